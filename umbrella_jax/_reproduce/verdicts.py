"""Whether a cell is reproduced, allowing for how many are compared."""

from __future__ import annotations

from collections.abc import Iterable

from scipy.special import ndtri

from .cells import Cell, Row

# The chance that any comparison of two simulations of the same quantity fails, in a whole run.
FALSE_ALARM = 0.01
FAILED = "FAILED"
_BY_STATUS = {
    "agrees": "agrees",
    "misprint": "misprint in the paper",
    "not_reproducible": "paper not reproducible",
    "unpublished": "not in the paper",
}
VERDICTS = (*_BY_STATUS.values(), FAILED)


def allowed_distance(rows: Iterable[Row]) -> float:
    """By Bonferroni's inequality, which holds although cells share draws. Exact comparisons do not count."""
    comparisons = sum(
        ("recomputed_reps" in row) + ("reps" in row and row["status"] == "agrees") for row in rows
    )
    return float(-ndtri(FALSE_ALARM / (2 * comparisons)))


def verdict(cell: Cell, allowed: float) -> str:
    # Written so that a NaN fails.
    matches_paper = cell.status != "agrees" or cell.from_published <= allowed
    return _BY_STATUS[cell.status] if cell.from_recomputed <= allowed and matches_paper else FAILED
