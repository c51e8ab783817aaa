"""Exact power where the outcomes are few, as a sum over every table of groups by outcomes.

Tables with the same total of each outcome share a null distribution, which they also make up. One pass
over all tables thus gives each its p-value, and a design only says how likely each table is.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from umbrella_jax._core.arrangement import Arrangement, Margins, margins_of_ties
from umbrella_jax._core.arrays import Array, cumulative_edges, slack
from umbrella_jax._core.checks import Direction
from umbrella_jax._core.tally import Counts as GroupCounts, Step
from umbrella_jax._engine.progress import Progress
from umbrella_jax._engine.sampler import OutcomeChances, outcome_chances
from umbrella_jax._engine.spread import spread
from umbrella_jax._inference import at_most, effort
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.base import Constants, Evaluation

from .cutoffs import Calibration, calibrate
from .study import Study

# About a second's work on two cores: Chen-Wolfe on five binary groups of 20, or on three grades at 5 x 5.
_MOST_STEPS, _MOST_TABLES, _MOST_MARGINS = 1.3e8, 5e6, 600
# Totals that are less likely than this under every design cannot show in a power.
_NEGLIGIBLE = 1e-15

_Tables: TypeAlias = Int[np.ndarray, "outcome group table"]


class SummedCell(NamedTuple):
    power: float
    peaks: Float[np.ndarray, " group"]  # how often each is the estimated peak
    leads: Float[np.ndarray, " member"]
    method: str


def summed_cells(study: Study, progress: Progress) -> dict[tuple[int, int], SummedCell]:
    """The cells of the table, as (design, test), whose power is summed and not simulated."""
    alike = defaultdict[tuple[int, Statistic, tuple[int, ...], Hashable], dict[int, OutcomeChances]](dict)
    for d, design in enumerate(study.designs):
        if design.blocks is None and (outcomes := outcome_chances(design)) is not None:
            for t, test in zip(study.built_in, study.statistics(d)):
                if _can_be_summed(study, test, study.sizes[d], len(outcomes.values)):
                    values = outcomes.values.tobytes() if test.uses_values else len(outcomes.values)
                    alike[t, test, study.sizes[d], values][d] = outcomes
    return {
        (d, t): cell
        for (t, test, sizes, _), designs in alike.items()
        for d, cell in zip(designs, _sum_over_tables(study, test, sizes, list(designs.values()), progress))
    }


def _can_be_summed(study: Study, test: Statistic, sizes: tuple[int, ...], n_outcomes: int) -> bool:
    if not study.has_one_cutoff(test):
        # A limit of each table's own, the bootstrap, and a combination's shared resamples do not follow
        # from the exact p-value.
        methods = ("auto", "exact") if len(test.members) > 1 else ("auto", "exact", "permutation")
        if study.method not in methods or not test.tests_equal_groups:
            return False
    n_tables = math.prod(math.comb(n + n_outcomes - 1, n) for n in sizes)
    if n_tables > _MOST_TABLES or math.comb(sum(sizes) + n_outcomes - 1, n_outcomes - 1) > _MOST_MARGINS:
        return False
    n_runs = n_outcomes if all(member.finishes_on_host for member in test.members) else sum(sizes)
    margins = margins_of_ties(sizes)._replace(values=np.arange(float(sum(sizes)))[:, None])
    return n_tables * n_runs * effort(test, margins) <= _MOST_STEPS


def _sum_over_tables(
    study: Study, test: Statistic, sizes: tuple[int, ...], designs: list[OutcomeChances], progress: Progress
) -> list[SummedCell]:
    values = designs[0].values
    rows = [_ways_to_split(n, len(values)) for n in sizes]
    # For each group: the chance of each of its rows under each design, and its number of arrangements.
    chances = [_multinomial(own, np.array([d.chances[g] for d in designs])) for g, own in enumerate(rows)]
    arrangements = [_multinomial(own, np.full((1, len(values)), 1 / len(values)))[0] for own in rows]
    if study.has_one_cutoff(test):
        (calibration,) = calibrate(study, margins_of_ties(sizes), [test], progress)
        method, verdicts = calibration.method, functools.partial(_by_cutoff, calibration)
    else:
        method = "permutation" if study.method == "permutation" else "exact"
        verdicts = functools.partial(_by_pvalue, study, test)

    def of_margins(numbers: Int[np.ndarray, " table"]) -> list[np.ndarray]:
        """[design, ...] the sums over these tables, which are all those with certain totals."""
        picks = np.unravel_index(numbers, [own.shape[1] for own in rows])
        weights = functools.reduce(np.multiply, (own.take(pick, axis=1) for own, pick in zip(chances, picks)))
        matters = weights.sum(axis=1, keepdims=True) > _NEGLIGIBLE
        if not matters.any():
            return [np.zeros((len(designs), n)) for n in (1, len(sizes), len(test.members))]
        tables = np.stack([own.take(pick, axis=1) for own, pick in zip(rows, picks)], axis=1)
        columns = [c for side in study.directions(test) for c in _evaluated(test, tables, values, side)]
        null = functools.reduce(np.multiply, (own[pick] for own, pick in zip(arrangements, picks)))
        rejection, is_leading = verdicts(columns, null / null.sum())
        by_table = rejection[None], *_peaks_and_leads(test, columns, is_leading, len(sizes))
        return [matters * np.einsum("dt,st->ds", weights, shares) for shares in by_table]

    by_margins = _tables_by_margins(rows)
    progress.expect(sum(map(len, by_margins)))
    sums = []
    for numbers, parts in spread(of_margins, by_margins):
        sums.append(parts)
        progress.advance(len(numbers))
    powers, peaks, leads = map(np.array, map(sum, zip(*sums)))
    return [
        SummedCell(float(np.clip(p[0], 0, 1)), peak, lead, method)
        for p, peak, lead in zip(powers, peaks, leads)
    ]


def _ways_to_split(total: int, n_parts: int) -> Int[np.ndarray, "part way"]:
    cuts = np.array(list(itertools.combinations_with_replacement(range(total + 1), n_parts - 1)), np.int16)
    return np.diff(cuts.T, axis=0, prepend=0, append=total).astype(np.int16)


def _multinomial(
    rows: Int[np.ndarray, "outcome row"], chances: Float[np.ndarray, "design outcome"]
) -> Float[np.ndarray, "design row"]:
    counts = rows.astype(np.float64)
    log_orders = scipy.special.gammaln(counts.sum(axis=0) + 1) - scipy.special.gammaln(counts + 1).sum(axis=0)
    return np.exp(log_orders + scipy.special.xlogy(counts, chances[..., None]).sum(axis=1))


def _tables_by_margins(rows: list[Int[np.ndarray, "outcome row"]]) -> list[Int[np.ndarray, " table"]]:
    """A table is numbered by its groups' rows, as an entry of an array with an axis for each group."""
    n_outcomes = len(rows[0])
    totals, code = np.zeros((n_outcomes, 1), np.int16), np.zeros(1, np.int16)
    for own in rows:
        sums = (totals[:, :, None] + own[:, None]).reshape(n_outcomes, -1)
        totals, code_of_sum = np.unique(sums, axis=1, return_inverse=True)
        code = code_of_sum.astype(np.int16).reshape(-1, own.shape[1])[code].ravel()
    return np.split(np.argsort(code, kind="stable"), np.cumsum(np.bincount(code))[:-1])


class _Column(NamedTuple):
    """One member of a test in one direction, on some tables."""

    found: Evaluation
    scale: Float[Array, "1"]  # of its rounding errors


def _evaluated(
    test: Statistic, tables: _Tables, values: Float[np.ndarray, " outcome"], direction: Direction
) -> Iterator[_Column]:
    lengths = tables[..., 0].sum(axis=1)
    order = np.flatnonzero(lengths)[:: 1 if direction == "greater" else -1]
    tables, lengths, values = (
        tables[order],
        lengths[order],
        values[order] * (1 if direction == "greater" else -1),
    )
    margins = margins_of_ties(tables[..., 0].sum(axis=0).tolist(), lengths)
    margins = margins._replace(values=np.repeat(values, lengths)[:, None])
    for member in test.members:
        constants = member.constants(margins)
        evaluate = _run_by_run if member.finishes_on_host else _observation_by_observation
        yield _Column(evaluate(member, tables, margins, constants), member.rounding_scale(margins, constants))


def _run_by_run(statistic: Statistic, tables: _Tables, margins: Margins, constants: Constants) -> Evaluation:
    """Each outcome is one run of ties, and so one step of the walk."""
    whole, wanted = GroupCounts.of_edges(cumulative_edges(margins.sizes)), statistic.tallies(constants)
    placed = np.zeros((len(margins.sizes) + 1, tables.shape[-1]))
    totals = dict.fromkeys(wanted, np.zeros(()))
    for run in tables:
        before, placed = placed, placed + cumulative_edges(run)
        for tally, scores in wanted.items():
            own = None if scores is None else scores[:, int(before[-1, 0])]
            term = tally.term(Step(GroupCounts.of_edges(before), GroupCounts.of_edges(placed), whole, own))
            totals[tally] = np.maximum(totals[tally], term) if tally.is_maximum else totals[tally] + term
    return statistic.evaluate(dict(totals), constants)


def _observation_by_observation(
    statistic: Statistic, tables: _Tables, margins: Margins, constants: Constants
) -> Evaluation:
    n_runs, n_groups, n_tables = tables.shape
    groups = np.tile(np.arange(n_groups, dtype=np.int8), n_tables * n_runs)
    labels = np.repeat(groups, np.moveaxis(tables, -1, 0).ravel()).reshape(n_tables, -1).T
    return statistic.evaluate_on_host(Arrangement(labels, margins), constants)


# The chance that the test rejects on each table, and whether each column leads there.
_Verdicts: TypeAlias = tuple[Float[np.ndarray, " table"], Bool[np.ndarray, "column table"]]


def _by_cutoff(calibration: Calibration, columns: Sequence[_Column], _: np.ndarray) -> _Verdicts:
    cutoffs, df = calibration.cutoffs, columns[0].found.df
    values = np.array([found.score if cutoffs.on_score else found.statistic for found, _ in columns])
    levels = cutoffs.levels[:, :1] if df is None or df != cutoffs.by_df[0] else cutoffs.by_df[1]
    return np.where((values > levels).any(axis=0), 1.0, 0.0), values == values.max(axis=0)


def _by_pvalue(
    study: Study, test: Statistic, columns: Sequence[_Column], null: Float[np.ndarray, " table"]
) -> _Verdicts:
    precision = np.float32 if test.uses_values else np.float64
    pvalues = np.array(
        [_tail(found.statistic, null, slack(found.statistic, scale, precision)) for found, scale in columns]
    )
    by_direction = pvalues.reshape(-1, len(test.members), len(null)).min(axis=1)
    if len(test.members) > 1:
        by_direction = np.array([_tail(-smallest, null, 1e-12 * smallest) for smallest in by_direction])
        is_leading = pvalues <= pvalues.min(axis=0) * (1 + 1e-12)
    else:
        scores = np.array([found.score for found, _ in columns])
        is_leading = scores == scores.max(axis=0)
    level = study.level(test)
    if study.method != "permutation":
        return 1.0 * at_most(by_direction.min(axis=0), level), is_leading
    # The resamples that reach the observed value are binomial, and the test rejects if they are few.
    n_resamples = study.resamples_per_draw
    study.check_resolves(test, n_resamples)
    distinct, index = np.unique(by_direction.clip(max=1), return_inverse=True)
    chances = scipy.special.bdtr(math.floor(level * (n_resamples + 1) + 1e-9) - 1, n_resamples, distinct)
    return 1 - (1 - chances[index]).prod(axis=0), is_leading


def _tail(
    values: Float[Array, " table"], chances: Float[np.ndarray, " table"], margin: np.ndarray
) -> Float[np.ndarray, " table"]:
    """The chance of a value that is at least each one, less its margin for rounding."""
    order = np.argsort(values)
    above, tails = np.cumsum(chances[order][::-1])[::-1], np.empty(len(values))
    tails[order] = above[np.searchsorted(values[order], (values - margin)[order])]
    return tails


def _peaks_and_leads(
    test: Statistic, columns: Sequence[_Column], is_leading: Bool[np.ndarray, "column table"], n_groups: int
) -> list[Float[np.ndarray, "choice table"]]:
    """Each table shared among the groups that are its estimated peak, and among the members that lead."""
    peaks = np.zeros((n_groups, is_leading.shape[1]), dtype=bool)
    for member, (found, _), leads in zip(itertools.cycle(test.members), columns, is_leading):
        known = np.arange(n_groups)[:, None] == member.known_peak(n_groups)
        peaks |= (known if found.chosen is None else found.chosen) & leads
    leaders = is_leading.reshape(-1, len(test.members), is_leading.shape[1]).any(axis=0)
    return [choices / choices.sum(axis=0).clip(1) for choices in (peaks, leaders)]
