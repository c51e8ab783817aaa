"""The cells that the papers simulated, gathered into few power tables."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from umbrella_jax import Design, PowerResult, Statistic, power
from umbrella_jax._core.checks import Method
from umbrella_jax._engine.progress import Progress

from .cells import Cell, Row, make_cell
from .distances import Rate, between_rates, printed_rate


class Plan(NamedTuple):
    """How one cell is simulated."""

    design: Design
    statistic: Statistic
    method: Method
    alpha: float = 0.05
    chosen_peak: int | None = None  # the cell is how often this peak is chosen, and not a rejection rate
    # The paper resampled each draw afresh, so its draws do not share the error of one critical value.
    is_nested_in_paper: bool = False

    @property
    def simulated_level(self) -> float | None:
        return None if self.method == "asymptotic" else self.alpha


class _Settings(NamedTuple):
    method: Method
    alpha: float
    n_simulations: int


def simulated_cells(
    rows: list[Row], plan_of: Callable[[Row], Plan], seed: int, progress: Progress
) -> list[Cell]:
    plans = list(map(plan_of, rows))
    # A cell does not depend on its table, so each design gets only the tests that the paper gave it.
    rows_of = defaultdict[tuple[_Settings, Design], list[int]](list)
    for index, (row, plan) in enumerate(zip(rows, plans)):
        rows_of[_Settings(plan.method, plan.alpha, int(row["reps"])), plan.design].append(index)
    # But each set of statistics that are not linear is compiled anew, which costs more than a spare cell.
    compiled = {plan.statistic for plan in plans if plan.statistic.selection is None}
    tables = defaultdict[tuple[_Settings, tuple[Statistic, ...]], list[list[int]]](list)
    for (settings, _), indices in rows_of.items():
        tests = {plans[index].statistic for index in indices}
        tables[settings, tuple(sorted(tests | compiled if tests & compiled else tests, key=repr))].append(
            indices
        )

    cells = {}
    for (settings, statistics), by_design in tables.items():
        designs = [plans[indices[0]].design for indices in by_design]
        with warnings.catch_warnings():
            # The papers use their limits in small groups too, and so must we.
            warnings.filterwarnings("ignore", "The limit of")
            table = power(designs, statistics, **settings._asdict(), seed=seed, progress=False)
        for design, indices in enumerate(by_design):
            for index in indices:
                plan = plans[index]
                ours = _our_rate(table, design, statistics.index(plan.statistic), plan.chosen_peak)
                cells[index] = _rate_cell(rows[index], plan, ours)
            progress.advance(len(indices))
    return [cells[index] for index in range(len(rows))]


def published_rate(row: Row, plan: Plan) -> Rate:
    level = None if plan.is_nested_in_paper else plan.simulated_level
    return printed_rate(row["published"], int(row["reps"]), level)


def _our_rate(table: PowerResult, design: int, test: int, chosen_peak: int | None) -> Rate:
    draws = int(table.n_simulations[design, test])
    if chosen_peak is None:
        rate, error = float(table.power[design, test]), float(table.standard_error[design, test])
    else:
        rate = float(table.peak_frequencies[design, test, chosen_peak])
        error = math.sqrt(max(rate * (1 - rate), 0.5 / draws) / draws)
    return Rate(rate, draws, reported_error=error)


def _rate_cell(row: Row, plan: Plan, ours: Rate) -> Cell:
    recomputed = printed_rate(row["recomputed"], int(row["recomputed_reps"]), plan.simulated_level)
    distances = between_rates(ours, published_rate(row, plan)), between_rates(ours, recomputed)
    return make_cell(row, ours.value, ours.reported_error, *distances)
