"""Exact nulls of additive statistics, by recursion over how many of each group have been placed.

A state is a vector of placed counts, and an edge places one run of ties. The statistic's own tally
terms give what each edge adds; each state holds the distribution of the sum so far, on a lattice.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import cumulative_edges
from umbrella_jax._core.tally import Counts, Step
from umbrella_jax._statistics.base import Constants, Statistic

from .table import Table

_SECONDS_PER_RUN = 3e-4
_SECONDS_PER_EDGE = 3e-6
_SECONDS_PER_CELL = 1e-9
# The cost is known only once the edges are listed. These keep that, and a refusal, to a second or two.
_MOST_RUNS = 4000
_MOST_EDGE_EFFORT = 1.5e7
_MOST_LATTICE_POINTS = 1e7
_MOST_CELLS_HELD = 1e8


class _Edges(NamedTuple):
    """The ways to place one run, each from a state before it to a state after it."""

    source: Int[np.ndarray, " edge"]
    target: Int[np.ndarray, " edge"]
    chance: Float[np.ndarray, " edge"]
    increment: np.ndarray  # [edge] what the statistic gains


@dataclass(frozen=True)
class Recursion:
    runs: list[_Edges]  # increments are lattice offsets into the target's cells
    widths: list[np.ndarray]  # of the targets of each run
    lowest: float
    spacing: float
    seconds: float

    def solve(self) -> Table:
        states = [np.ones(1)]
        for edges, widths in zip(self.runs, self.widths):
            reached = [np.zeros(width) for width in widths.tolist()]
            for source, target, chance, offset in zip(*(column.tolist() for column in edges)):
                cells = states[source]
                reached[target][offset : offset + len(cells)] += chance * cells
            states = reached
        attained = np.flatnonzero(states[0])
        return Table(self.lowest + self.spacing * attained, states[0][attained])


def run_lengths(margins: Margins) -> Int[np.ndarray, " run"]:
    """Of the runs of ties in one lane, from the smallest value up."""
    return np.asarray(margins.stop - margins.start)[np.asarray(margins.ends)].astype(int)


def plan_recursion(statistic: Statistic, margins: Margins, budget: float) -> Recursion | None:
    """The recursion for one lane, unless it takes over `budget` seconds or its values lie on no lattice."""
    sizes, lengths = np.asarray(margins.sizes[:, 0], dtype=int), run_lengths(margins)
    overhead = _SECONDS_PER_RUN * len(lengths)
    if len(lengths) > _MOST_RUNS or overhead >= budget:
        return None
    n_edges = _edge_bound(sizes, lengths)
    if n_edges * _SECONDS_PER_EDGE > budget - overhead or n_edges > _MOST_EDGE_EFFORT:
        return None
    constants = statistic.constants(margins)
    if n_edges * sum(tally.effort(len(sizes)) for tally in statistic.tallies(constants)) > _MOST_EDGE_EFFORT:
        return None
    runs, origin = _edges(statistic, constants, margins, lengths)
    floors = [edges.increment.min() for edges in runs]
    rises = [edges.increment - floor for edges, floor in zip(runs, floors)]
    spacing = _lattice_spacing(np.unique(np.concatenate(rises)), abs(origin) + np.abs(floors).max())
    if spacing is None:
        return None

    low = high = np.zeros(1, dtype=np.int64)
    planned, widths, seconds = [], [], overhead
    for edges, rise in zip(runs, rises):
        steps = np.rint(rise / spacing).astype(np.int64)
        first, last = low[edges.source] + steps, high[edges.source] + steps
        low, high = (np.full(edges.target.max() + 1, start) for start in (last.max(), first.min()))
        np.minimum.at(low, edges.target, first)
        np.maximum.at(high, edges.target, last)
        planned.append(edges._replace(increment=first - low[edges.target]))
        widths.append(high - low + 1)
        seconds += _SECONDS_PER_EDGE * len(steps) + _SECONDS_PER_CELL * float((last - first).sum())
        if seconds > budget or widths[-1].sum() > _MOST_CELLS_HELD:
            return None
    return Recursion(planned, widths, origin + math.fsum(floors) + spacing * low[0], spacing, seconds)


def _edge_bound(sizes: np.ndarray, lengths: np.ndarray) -> float:
    """At most how many edges there are: the states before each run times the ways to fill it."""
    states = np.ones(1)
    for size in sizes:
        # Multiplying by 1 + x + ... + x^size counts the states with each number placed.
        sums = np.cumsum(np.append(states, np.zeros(size)))
        states = sums - np.append(np.zeros(size + 1), sums)[: len(sums)]
        if states.max() > _MOST_EDGE_EFFORT:
            return math.inf
    # The last run takes whatever is left.
    return float(states[np.cumsum(lengths) - lengths] @ np.append(states[lengths[:-1]], 1))


def _edges(
    statistic: Statistic, constants: Constants, margins: Margins, lengths: np.ndarray
) -> tuple[list[_Edges], float]:
    sizes = np.asarray(margins.sizes, dtype=np.int64)
    radix = np.cumprod(np.append(1, sizes[:-1] + 1))
    log_factorial = scipy.special.gammaln(np.arange(sizes.sum() + 1) + 1)

    def log_binomial(n: np.ndarray, chosen: np.ndarray | int) -> np.ndarray:
        return log_factorial[n] - log_factorial[chosen] - log_factorial[n - chosen]

    def value(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        below, through, whole = (Counts.of_edges(cumulative_edges(1.0 * x)) for x in (before, after, sizes))
        step = Step(below, through, whole)
        first = before.sum(axis=0)  # the position at which the run starts
        totals = {
            tally: tally.term(step if scores is None else step._replace(scores=scores[:, first, 0]))
            for tally, scores in statistic.tallies(constants).items()
        }
        return np.asarray(statistic.evaluate(totals, constants).statistic)

    states, runs = 0 * sizes, []
    origin = float(value(states, states)[0])
    ways = {length: fillings(length, sizes[:, 0]) for length in set(lengths[:-1].tolist())}
    for number, length in enumerate(lengths.tolist(), start=1):
        if number == len(lengths):
            source, placed = np.arange(states.shape[1]), sizes - states
        else:
            fits = (states[:, :, None] + ways[length][:, None] <= sizes[:, None]).all(axis=0)
            source, filling = np.nonzero(fits)
            placed = ways[length][:, filling]
        before = states[:, source]
        after = before + placed
        log_ways = log_binomial(sizes - before, placed).sum(axis=0)
        log_all_ways = log_binomial((sizes - before).sum(axis=0), length)
        _, first, target = np.unique(radix @ after, return_index=True, return_inverse=True)
        runs.append(_Edges(source, target, np.exp(log_ways - log_all_ways), value(before, after) - origin))
        states = after[:, first]
    return runs, origin


def fillings(length: int, sizes: np.ndarray) -> np.ndarray:
    """[group, way] counts with which the groups can fill a run."""
    ways = np.zeros((0, 1), dtype=np.int64)
    for size, later in zip(sizes, sizes.sum() - np.cumsum(sizes)):
        left = length - ways.sum(axis=0)
        fewest, most = np.maximum(left - later, 0), np.minimum(left, size)
        counts = list(itertools.chain.from_iterable(map(range, fewest, most + 1)))
        ways = np.vstack([np.repeat(ways, most - fewest + 1, axis=1), counts])
    return ways


def _lattice_spacing(rises: np.ndarray, magnitude: float) -> float | None:
    """The largest number of which all the rising `rises` are whole multiples, but for rounding."""
    largest = rises[-1]
    tolerance = 2e-14 * (magnitude + largest)
    if largest <= tolerance:
        return 1.0
    points = 1
    while points <= _MOST_LATTICE_POINTS:
        multiples = rises * (points / largest)
        off_lattice = np.abs(multiples - np.rint(multiples)) > tolerance * points / largest
        if not off_lattice.any():
            return float(largest / points)
        fraction = Fraction(multiples[off_lattice.argmax()]).limit_denominator(
            int(_MOST_LATTICE_POINTS / points)
        )
        if fraction.denominator == 1:
            break
        points *= fraction.denominator
    return None
