"""Rublik (2007): the level, power and efficiency of three location-scale tests."""

from __future__ import annotations

import math

from .._design import Design
from .._efficiency import are_bounds, efficacy
from .._statistics import LocationScale
from .cells import Cell, Plan, Row, computed_cell, numbers, simulated_cells

_TESTS = {"T": LocationScale("lepage"), "T_Phi": LocationScale("normal"), "T_SQ": LocationScale("mood")}
# A design with c1 = 1, or with c2 = 1/4, and the factor of the squared constant in its efficacy
# (eqs. 2.19, 2.21).
_CONSTANTS = {
    "gamma_lo": (Design(1, scales=(0.5, 1.5)), 2 / 4),
    "gamma_1": (Design(1, locations=(-1, 1)), 2 / math.pi),
    "gamma_2": (Design(1, scales=(0.5, 1.5)), 1 / (4 * math.pi)),
}


def efficiencies(rows: list[Row], seed: int) -> list[Cell]:
    def value(row: Row) -> float:
        test, errors = _TESTS[row["test"]], row["distribution"]
        if row["quantity"] in _CONSTANTS:
            design, factor = _CONSTANTS[row["quantity"]]
            return math.sqrt(efficacy(test, design.replace(distribution=errors)) / factor)
        return float(are_bounds(test, _TESTS[row["reference_test"]], errors)["upper" in row["quantity"]])

    return [computed_cell(row, value(row)) for row in rows]


def rejection_rates(rows: list[Row], seed: int) -> list[Cell]:
    def plan(row: Row) -> Plan:
        errors = row["distribution"].replace("any_continuous", "normal")
        design = Design(numbers(row["sizes"]), numbers(row["locations"]), numbers(row["scales"]), errors)
        return Plan(design, _TESTS[row["test"]], "asymptotic", float(row["alpha"]))

    return simulated_cells(rows, plan, seed)


PARTS = {"efficiency": efficiencies, "rejection_rates": rejection_rates}
