"""Altunkaynak, Gamgam and Bagcaci (2021): critical values of SU, and its power beside two other tests."""

from __future__ import annotations

import functools
import math

from .._design import Design
from .._distributions import LogF
from .._null_distribution import null_distribution
from .._statistics import HettmanspergerNorton, MackWolfe, Shan
from .cells import Cell, Plan, Row, make_cell, numbers, simulated_cells


def critical_values(rows: list[Row], seed: int) -> list[Cell]:
    """The paper simulates the quantile that SU must exceed: the last value below our critical value."""
    exact = functools.cache(lambda sizes, peak: null_distribution(Shan(peak), sizes, method="exact"))

    def cell(row: Row) -> Cell:
        null, alpha = exact(numbers(row["sizes"]), int(row["peak"]) - 1), float(row["alpha"])
        assert null.support is not None
        ours, published = (
            float(null.support[null.support < null.critical_value(alpha)][-1]),
            float(row["published"]),
        )
        # A sample quantile is off by how far alpha lies outside the step of the tail at that value.
        outside = max(0.0, null.pvalue(published + 0.5) - alpha, alpha - null.pvalue(published))
        distance = outside / math.sqrt(alpha * (1 - alpha) / int(row["reps"]))
        return make_cell(
            row, ours, 0.0, distance, 0.0 if math.isclose(ours, float(row["recomputed"])) else math.inf
        )

    return list(map(cell, rows))


def rejection_rates(rows: list[Row], seed: int) -> list[Cell]:
    def plan(row: Row) -> Plan:
        errors = LogF(*numbers(row["params"])) if row["params"] else "normal"
        statistic = {"SU": Shan, "MW": MackWolfe, "HN": HettmanspergerNorton}[row["test"]](
            int(row["peak"]) - 1
        )
        design = Design(numbers(row["sizes"]), numbers(row["shifts"]), distribution=errors)
        return Plan(design, statistic, "asymptotic" if row["test"] == "MW" else "auto", float(row["alpha"]))

    def judged(cell: Cell) -> Cell:
        # Tables 6 to 8 do not follow from the stated distributions. A cell of theirs is marked
        # "agrees" when it
        # chanced to fall within four standard errors of the recomputation; it must do the same with ours.
        was_chance = cell.table != "5" and cell.status == "agrees" and cell.from_published > 4
        return cell._replace(status="not_reproducible") if was_chance else cell

    return list(map(judged, simulated_cells(rows, plan, seed)))


PARTS = {"critical_values": critical_values, "rejection_rates": rejection_rates}
