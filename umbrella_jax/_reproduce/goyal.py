"""Goyal and Kumar (2018): efficiencies of T, and the power of T and V."""

from __future__ import annotations

from .._design import Design
from .._efficiency import are
from .._statistics import GoyalKumar, MackWolfe
from .cells import Cell, Plan, Row, computed_cell, numbers, simulated_cells

# The tables' "MW" is V with c = d = 1. B is Bhat's test, and P is Patil's.
_REFERENCES = {
    "MW": (1, 1, 1, 1, "equal"),
    "B": (1, 1, 1, 1, "optimal"),
    "P_1_1": (1, 1, 1, 1, "optimal"),
    "P_1_3": (1, 3, 1, 2, "optimal"),
    "P_3_3": (3, 3, 2, 2, "optimal"),
}
_ANY_GROUPS = 5


def efficiencies(rows: list[Row], seed: int) -> list[Cell]:
    """The printed cells, and for those headed "MW" the efficiency against Mack and Wolfe's own test too."""
    cells = []
    for row in map(dict, rows):
        k, against_mack_wolfe = int(row["k"] or _ANY_GROUPS), row.pop("are_against_true_mack_wolfe")
        peak, sizes, orders = k // 2, int(row["c_plus_d"]), int(row["i_plus_j"])
        design = Design(1, [-abs(g - peak) for g in range(k)], distribution=row["distribution"])
        # The efficacy depends on the two sums alone.
        test = GoyalKumar(peak, sizes // 2, sizes - sizes // 2, orders // 2, orders - orders // 2)
        cells.append(
            computed_cell(
                row, float(are(test, GoyalKumar(peak, *_REFERENCES[row["reference_test"]]), design))
            )
        )
        if against_mack_wolfe:
            true = {
                "reference_test": "MackWolfe",
                "status": "unpublished",
                "published": "",
                "recomputed": against_mack_wolfe,
            }
            cells.append(computed_cell(row | true, float(are(test, MackWolfe(peak), design))))
    return cells


def rejection_rates(rows: list[Row], seed: int) -> list[Cell]:
    def plan(row: Row) -> Plan:
        c, d, i, j = (int(row[name]) for name in "cdij")
        statistic = GoyalKumar(int(row["peak"]) - 1, c, d, i, j, "optimal" if row["test"] == "T" else "equal")
        return Plan(
            Design(numbers(row["sizes"]), numbers(row["locations"])),
            statistic,
            "asymptotic",
            float(row["alpha"]),
        )

    return simulated_cells(rows, plan, seed)


PARTS = {"are": efficiencies, "power": rejection_rates}
