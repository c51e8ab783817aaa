"""Zhang (2026): the level and power of IRB and IRBU, beside Mack-Wolfe and Chen-Wolfe."""

from __future__ import annotations

from .._design import Design
from .._statistics import ChenWolfe, MackWolfe, Zhang
from .cells import Cell, Plan, Row, numbers, simulated_cells


def plan(row: Row) -> Plan:
    sizes, parameters, errors = numbers(row["sizes"]), numbers(row["params"]), row["distribution"]
    # An exponential is given by its mean, and every other family by its location.
    design = (
        Design(sizes, 0, parameters, errors)
        if errors == "exponential"
        else Design(sizes, parameters, 1, errors)
    )
    peak, alpha = None if row["peak"] == "unknown" else int(row["peak"]) - 1, float(row["alpha"])
    if row["test"] == "MW":
        return Plan(design, MackWolfe(peak), "asymptotic", alpha)
    if row["test"] == "CW":
        return Plan(design, ChenWolfe(), "permutation", alpha)
    return Plan(design, Zhang(peak), "bootstrap", alpha)


def rejection_rates(rows: list[Row], seed: int) -> list[Cell]:
    return simulated_cells(rows, plan, seed)


PARTS = {"rejection_rates": rejection_rates}
