"""Brion (2007): the power of T1 and T2 at each peak, and how often each peak is chosen."""

from __future__ import annotations

import math

from scipy.special import ndtr

from .._design import Design
from .._null_distribution import null_distribution
from .._statistics import Brion
from .cells import Cell, Plan, Row, numbers, simulated_cells

_CUTOFF = 1.645
# Each with the scale that gives it variance 1.
_ERRORS = {
    "normal": ("normal", 1.0),
    "laplace": ("laplace", 1 / math.sqrt(2)),
    "logistic": ("logistic", math.sqrt(3) / math.pi),
    "shifted_exponential": ("exponential", 1.0),
}


def rejection_rates(rows: list[Row], seed: int) -> list[Cell]:
    def plan(row: Row) -> Plan:
        design, cutoff = _design(row), _CUTOFF
        statistic = Brion(int(row["peak"]) - 1, int(row["test"][1]), variance="asymptotic")
        if row["variance"].startswith("equal_size"):
            # Standardising by the variance of equal groups only moves the cutoff.
            equal = [sum(design.sizes) // design.n_groups] * design.n_groups
            used, true = (
                null_distribution(statistic, n, method="asymptotic").variance for n in (equal, design.sizes)
            )
            cutoff *= math.sqrt(used / true)
        return Plan(design, statistic, "asymptotic", float(ndtr(-cutoff)))

    return simulated_cells(rows, plan, seed)


def peak_choice(rows: list[Row], seed: int) -> list[Cell]:
    def plan(row: Row) -> Plan:
        statistic = Brion(approach=int(row["test"][1]), peak_rule="raw")
        return Plan(_design(row), statistic, "asymptotic", peak=int(row["peak"]) - 1)

    return simulated_cells(rows, plan, seed)


def _design(row: Row) -> Design:
    distribution, scale = _ERRORS[row["distribution"]]
    return Design(numbers(row["sizes"]), numbers(row["locations"]), scale, distribution)


PARTS = {"peak_choice": peak_choice, "rejection_rates": rejection_rates}
