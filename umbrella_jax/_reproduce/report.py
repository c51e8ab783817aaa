"""The recomputed cells as text, JSON and CSV."""

from __future__ import annotations

import math
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from umbrella_jax._output import Json, TableReport, jsonable, text_table

from .cells import Cell
from .paper import Paper
from .verdicts import FAILED, VERDICTS, verdict

_WIDTH = 110
_MOST_FAILURES_LISTED = 20


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction(TableReport):
    """Published cells beside ours. It prints as its summary; `to_text` shows every cell."""

    papers: tuple[Paper, ...]
    cells: tuple[Cell, ...]
    seed: int
    allowed: float  # the distance, in combined standard errors, beyond which a cell fails

    def verdict(self, cell: Cell) -> str:
        return verdict(cell, self.allowed)

    @property
    def failures(self) -> list[Cell]:
        return [cell for cell in self.cells if self.verdict(cell) == FAILED]

    @property
    def passed(self) -> bool:
        return not self.failures

    def summary(self) -> str:
        groups = {paper.name: self._cells_of(paper) for paper in self.papers}
        if len(groups) > 1:
            groups["all"] = list(self.cells)
        rows = [
            [name, len(cells), *self._counts(cells).values(), *_typical_and_largest_distance(cells)]
            for name, cells in groups.items()
        ]
        rule = (
            '"rms" and "largest" are the distances of our simulated cells from the independent '
            f"recomputation, in combined standard errors. A cell fails beyond {self.allowed:.1f} of them, "
            "from the recomputation or from a published value that the recomputation confirms."
        )
        table = text_table(["paper", "cells", *VERDICTS, "rms", "largest"], rows)
        return "\n".join([table, "", textwrap.fill(rule, _WIDTH), *self._conclusion()])

    def to_text(self) -> str:
        sections = []
        for paper in self.papers:
            readings = (f"- {reading}" for reading in (*paper.readings, "Peaks count from 1."))
            lines = (textwrap.fill(t, _WIDTH, subsequent_indent="  ") for t in (paper.citation, *readings))
            sections.append("\n".join(lines))
            tables = defaultdict[str, list[Cell]](list)
            for cell in self._cells_of(paper):
                tables[cell.table].append(cell)
            sections += [self._table(tables[name]) for name in sorted(tables, key=_printed_order)]
        return "\n\n".join([*sections, self.summary()])

    def to_dict(self) -> dict[str, Json]:
        """Plain values, ready for JSON."""
        papers = {
            paper.name: {
                "citation": paper.citation,
                "readings": paper.readings,
                "verdicts": self._counts(self._cells_of(paper)),
            }
            for paper in self.papers
        }
        overall = {"passed": self.passed, "allowed": self.allowed, "seed": self.seed}
        return jsonable(overall | {"papers": papers, "cells": list(map(self._record, self.cells))})

    def _columns(self) -> dict[str, list[object]]:
        records = [self._record(cell) | {"setting": _in_words(cell.setting)} for cell in self.cells]
        return {name: [record[name] for record in records] for name in records[0]}

    def _report(self) -> str:
        return self.summary()

    def _cells_of(self, paper: Paper) -> list[Cell]:
        return [cell for cell in self.cells if cell.paper == paper.name]

    def _counts(self, cells: list[Cell]) -> dict[str, int]:
        counts = Counter(map(self.verdict, cells))
        return {name: counts[name] for name in VERDICTS}

    def _record(self, cell: Cell) -> dict[str, object]:
        fields = cell._asdict()
        as_numbers = {name: float(fields[name] or "nan") for name in ("published", "recomputed")}
        return fields | as_numbers | {"verdict": self.verdict(cell)}

    def _table(self, cells: list[Cell]) -> str:
        """What all cells have in common goes in the title, and the rest of their settings in columns."""
        first, names = cells[0], dict.fromkeys(name for cell in cells for name in cell.setting)
        varying = [name for name in names if len({cell.setting.get(name) for cell in cells}) > 1]
        common = _in_words({name: value for name, value in first.setting.items() if name not in varying})
        rows = (
            [
                cell.test,
                *(cell.setting.get(name, "-") for name in varying),
                *(cell.published or "-", cell.recomputed, _our_value(cell)),
                f"{cell.error:.4f}" if cell.error else "-",
                self.verdict(cell),
            ]
            for cell in cells
        )
        header = ["test", *varying, "published", "recomputed", "ours", "error", "verdict"]
        title = f"{_place(first)}: {common}" if common else _place(first)
        return f"{title}\n{text_table(header, rows, n_left=1 + len(varying))}"

    def _conclusion(self) -> Iterator[str]:
        failures = self.failures
        if not failures:
            yield f"No cell failed (seed {self.seed})."
            return
        yield f"{len(failures):,} of {len(self.cells):,} cells {FAILED} (seed {self.seed}):"
        for cell in failures[:_MOST_FAILURES_LISTED]:
            yield (
                f"  {_place(cell)}, {cell.test} ({_in_words(cell.setting)}): "
                f"published {cell.published or '-'}, recomputed {cell.recomputed}, ours {_our_value(cell)}"
            )
        if len(failures) > _MOST_FAILURES_LISTED:
            yield f"  and {len(failures) - _MOST_FAILURES_LISTED:,} more"


def _typical_and_largest_distance(cells: list[Cell]) -> tuple[str, str]:
    """A bias too small to fail any one cell can still lift the first well above 1."""
    distances = [cell.from_recomputed for cell in cells if cell.error]
    if not distances:
        return "-", "-"
    return f"{math.hypot(*distances) / math.sqrt(len(distances)):.2f}", f"{max(distances):.1f}"


def _printed_order(table: str) -> tuple[float, ...]:
    """5.2 comes before 5.10, and figures from the running text come last."""
    return tuple(int(part) if part.isdecimal() else math.inf for part in table.split("."))


def _place(cell: Cell) -> str:
    return f"{cell.paper}, Table {cell.table}" if cell.table[0].isdecimal() else f"{cell.paper}, {cell.table}"


def _our_value(cell: Cell) -> str:
    """A simulated rate to four decimals, and an exact value to those of the recomputation."""
    return f"{cell.ours:.{4 if cell.error else len(cell.recomputed.partition('.')[2])}f}"


def _in_words(setting: dict[str, str]) -> str:
    return "; ".join(f"{name} {value}" for name, value in setting.items())
