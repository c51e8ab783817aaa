"""A published cell beside ours, and how far apart they are."""

from __future__ import annotations

import csv
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from importlib import resources
from typing import Any, NamedTuple, TypeAlias

from scipy.special import ndtri

from .._design import Design
from .._power import power
from .._statistics import Statistic

Row: TypeAlias = dict[str, str]


class Cell(NamedTuple):
    paper: str
    table: str
    test: str
    setting: str
    status: str  # of the published value: "agrees", "misprint", "not_reproducible", or "unpublished"
    published: float
    recomputed: float  # independently of this library
    ours: float
    error: float  # our Monte Carlo standard error
    # In combined standard errors. Where nothing is simulated, 0 for a match and infinity otherwise.
    from_published: float
    from_recomputed: float


class Plan(NamedTuple):
    """How one cell is simulated."""

    design: Design
    statistic: Statistic
    method: str
    alpha: float = 0.05
    peak: int | None = None  # the cell is how often this peak is chosen, and not a rejection rate


def published_rows(paper: str, part: str) -> list[Row]:
    text = (resources.files(__package__) / "published" / f"{paper}_{part}.csv").read_text(encoding="utf-8")
    return [row | {"paper": paper} for row in csv.DictReader(text.splitlines())]


def numbers(text: str) -> tuple[float, ...]:
    return tuple(int(part) if part.isdecimal() else float(part) for part in text.split())


def simulated_cells(rows: list[Row], plan_of: Callable[[Row], Plan], seed: int) -> list[Cell]:
    """Cells with the same method, level and replications go through one power table."""
    plans, tables = list(map(plan_of, rows)), defaultdict[Any, list[int]](list)
    for index, (row, plan) in enumerate(zip(rows, plans)):
        tables[plan.method, plan.alpha, int(row["reps"])].append(index)

    def of_table(method: str, alpha: float, draws: int, indices: list[int]) -> Iterator[tuple[int, Cell]]:
        designs = list(dict.fromkeys(plans[i].design for i in indices))
        tests = list(dict.fromkeys(plans[i].statistic for i in indices))
        table = power(
            designs, tests, alpha=alpha, method=method, n_simulations=draws, seed=seed, progress=False
        )
        for i in indices:
            at, peak = (designs.index(plans[i].design), tests.index(plans[i].statistic)), plans[i].peak
            ours = table.power[at] if peak is None else table.peak_frequencies[at][peak]
            error = table.standard_error[at] if peak is None else math.sqrt(ours * (1 - ours) / draws)
            yield i, rate_cell(rows[i], float(ours), float(error), None if method == "asymptotic" else alpha)

    cells = dict(cell for key, indices in tables.items() for cell in of_table(*key, indices))  # type: ignore[call-arg]
    return [cells[index] for index in range(len(rows))]


def rate_cell(row: Row, ours: float, error: float, simulated_level: float | None) -> Cell:
    """`simulated_level` is alpha if the others' critical values were simulated too, with error."""
    our_draws = int(row["reps"])

    def distance(text: str, draws: int) -> float:
        theirs = float(text)
        rate = (ours * our_draws + theirs * draws + 1) / (our_draws + draws + 2)
        variance = max(error**2, rate * (1 - rate) / our_draws) + rate * (1 - rate) / draws
        if simulated_level is not None:
            # How fast a normal test's power moves with its level, times the error of that level.
            squared_slope = math.exp(ndtri(simulated_level) ** 2 - ndtri(rate) ** 2)
            variance += squared_slope * simulated_level * (1 - simulated_level) / draws
        return max(0.0, abs(ours - theirs) - _rounding(text)) / math.sqrt(variance)

    distances = (
        distance(row["published"], our_draws),
        distance(row["recomputed"], int(row["recomputed_reps"])),
    )
    return make_cell(row, ours, error, *distances)


def computed_cell(row: Row, ours: float) -> Cell:
    """A value without Monte Carlo error must match the printed digits, and the recomputation to four."""

    def distance(text: str, rounding: float) -> float:
        # Efficiencies come back in float32.
        return 0.0 if text and abs(ours - float(text)) <= rounding + 1e-6 * abs(ours) else math.inf

    published = distance(row["published"], min(_rounding(row["published"]), 0.005))
    return make_cell(row, ours, 0.0, published, distance(row["recomputed"], 5e-5))


def make_cell(row: Row, ours: float, error: float, from_published: float, from_recomputed: float) -> Cell:
    skipped = "paper", "table", "test", "status", "published", "recomputed", "reps", "recomputed_reps"
    setting = "; ".join(f"{name} {value}" for name, value in row.items() if value and name not in skipped)
    values = float(row["published"] or "nan"), float(row["recomputed"]), ours, error
    return Cell(
        row["paper"],
        row["table"],
        row["test"],
        setting,
        row["status"],
        *values,
        from_published,
        from_recomputed,
    )


def _rounding(text: str) -> float:
    return 0.5 * 10.0 ** -len(text.partition(".")[2])
