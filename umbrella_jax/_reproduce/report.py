"""Verdicts on the cells, and their summary."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from scipy.special import ndtri

from .._output import TableReport, jsonable, text_table
from .cells import Cell

# The chance that a correct library fails any cell of a run.
FALSE_ALARM = 0.01
FAILED = "FAILED"
_VERDICTS = {
    "agrees": "agrees",
    "misprint": "misprint in the paper",
    "not_reproducible": "paper not reproducible",
    "unpublished": "not in the paper",
}


@dataclass(frozen=True, repr=False)
class Reproduction(TableReport):
    cells: tuple[Cell, ...]

    @functools.cached_property
    def allowed(self) -> float:
        """Standard errors, by Bonferroni's inequality over two two-sided comparisons per cell."""
        return float(-ndtri(FALSE_ALARM / (4 * len(self.cells))))

    def verdict(self, cell: Cell) -> str:
        distance = max(cell.from_recomputed, cell.from_published if cell.status == "agrees" else 0)
        return _VERDICTS[cell.status] if distance <= self.allowed else FAILED

    @property
    def passed(self) -> bool:
        return FAILED not in map(self.verdict, self.cells)

    def summary(self) -> str:
        verdicts, rows = [*_VERDICTS.values(), FAILED], []
        for paper, group in itertools.groupby(self.cells, key=lambda cell: cell.paper):
            cells = list(group)
            counts, worst = Counter(map(self.verdict, cells)), max(cell.from_recomputed for cell in cells)
            rows.append([paper, len(cells), *(counts[verdict] for verdict in verdicts), f"{worst:.1f}"])
        return (
            text_table(["paper", "cells", *verdicts, "largest distance"], rows)
            + f"\nA cell fails beyond {self.allowed:.1f} combined standard errors from the recomputation,"
            + "\nor from a published value that the recomputation confirms."
        )

    def to_text(self) -> str:
        sections = []
        for (paper, table), cells in itertools.groupby(self.cells, key=lambda cell: (cell.paper, cell.table)):
            rows = (
                [
                    c.test,
                    c.setting,
                    *map(_shown, (c.published, c.recomputed, c.ours)),
                    f"{c.error:.4f}",
                    self.verdict(c),
                ]
                for c in cells
            )
            header = [
                "test",
                "setting (peaks count from 1)",
                "published",
                "recomputed",
                "ours",
                "error",
                "verdict",
            ]
            sections.append(f"{paper}, table {table}\n{text_table(header, rows, n_left=2)}")
        return "\n\n".join([*sections, self.summary()])

    def to_dict(self) -> dict[str, Any]:
        cells = [cell._asdict() | {"verdict": self.verdict(cell)} for cell in self.cells]
        return jsonable({"passed": self.passed, "allowed": self.allowed, "cells": cells})

    def _columns(self) -> dict[str, Any]:
        return dict(zip(Cell._fields, zip(*self.cells))) | {"verdict": list(map(self.verdict, self.cells))}

    def _report(self) -> str:
        return self.summary()


def _shown(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.0f}" if value >= 20 else f"{value:.4f}"
