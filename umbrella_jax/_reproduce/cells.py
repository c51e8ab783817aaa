"""A published cell beside ours."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

from .distances import between_exact_values, rounding_of

Row: TypeAlias = dict[str, str]

_FOUR_DECIMALS = 5e-5
# Rublik prints an efficiency of 1.00 as 1.
_TWO_DECIMALS = 5e-3
_NOT_SETTINGS = (
    *("paper", "table", "test", "status", "reps"),
    *("published", "recomputed", "recomputed_reps", "rechecked", "are_against_true_mack_wolfe"),
)


class Cell(NamedTuple):
    paper: str
    table: str
    test: str
    setting: dict[str, str]
    status: str  # of the published value: "agrees", "misprint", "not_reproducible" or "unpublished"
    published: str  # as printed
    recomputed: str  # independently of this library
    ours: float
    error: float  # our Monte Carlo standard error, or 0 if we did not simulate
    # In combined standard errors. Where neither side simulated, 0 for a match and infinity otherwise.
    from_published: float
    from_recomputed: float


def make_cell(row: Row, ours: float, error: float, from_published: float, from_recomputed: float) -> Cell:
    return Cell(
        paper=row["paper"],
        table=row["table"],
        test=row["test"],
        setting={name: value for name, value in row.items() if value and name not in _NOT_SETTINGS},
        status=row["status"],
        published=row["published"],
        recomputed=row["recomputed"],
        ours=ours,
        error=error,
        from_published=from_published,
        from_recomputed=from_recomputed,
    )


def efficiency_cell(row: Row, ours: float) -> Cell:
    """It must match the paper's printed digits, and the recomputation to four decimals."""
    printed, from_published = row["published"], math.nan
    if printed:
        from_published = between_exact_values(ours, float(printed), min(rounding_of(printed), _TWO_DECIMALS))
    from_recomputed = between_exact_values(ours, float(row["recomputed"]), _FOUR_DECIMALS)
    return make_cell(row, ours, 0.0, from_published, from_recomputed)
