"""From a common kernel's totals to scores and decisions, with the statistics as data.

Nearly every statistic is a selection among z-scores that are linear in its tallies. The host finds their
weights once for each set of sizes, and small kernels apply them. Those know only the kind of selection, so
a new statistic, peak, pattern or size compiles nothing.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Arrangement, margins_of_ties
from umbrella_jax._core.arrays import Array
from umbrella_jax._core.tally import Tally, Totals, Wanted
from umbrella_jax._core.walk import walk_on_host
from umbrella_jax._statistics.base import Constants, Statistic
from umbrella_jax._statistics.selections import Evaluation, Selection

from .batches import Batch
from .decisions import Cutoffs, Decisions, decide
from .evaluation import cast

# Statistics with fewer tallies repeat one, and so share the kernels of those with this many.
_LEAST_TALLIES = 2
# Up to this many terms a sum is spelled out, which is quicker than a product of matrices.
_MOST_SPELLED_TERMS = 32


class Weights(NamedTuple):
    """A statistic's z-scores as a linear function of its totals, laid end to end."""

    slopes: list[Float[Array, "row term"]]  # for each set of z-scores
    intercepts: list[Float[Array, "row 1"]]
    # The statistic is origin + unit * score.
    origin: Float[Array, ""]
    unit: Float[Array, ""]


class _AsWritten(NamedTuple):
    """For a statistic that is no selection, and so is compiled as it is."""

    constants: Constants
    groups: Int[Array, " group"]  # only its length matters, since the kernel may have slots for more


class Finish(NamedTuple):
    """How a statistic on groups of given sizes follows from the totals of a common kernel."""

    reads: tuple[Tally, ...]  # of the common kernel, in the order in which the rule takes their totals
    shapes: list[tuple[int, ...]]  # of those totals, without the lanes
    rule: Selection | Statistic
    numbers: Weights | _AsWritten


class Column(NamedTuple):
    """One member of a test in one direction, as a kernel gets it."""

    numbers: Weights | _AsWritten
    known_peak: Bool[Array, "group 1"]


class DecidingSpec(NamedTuple):
    rules: tuple[Selection | Statistic, ...]  # for each column
    n_directions: int
    counts_peaks: bool


class DecidingInputs(NamedTuple):
    columns: list[Column]
    cutoffs: Cutoffs
    n_groups: Int[Array, ""]


class Tallied(NamedTuple):
    """Batches that a common kernel has tallied. Only the first `n_used` are in use."""

    totals: list[list[Float[Array, "batch ..."]]]  # for each column, those that it reads
    batches: Batch
    n_used: Int[Array, ""]


def wanted_on(statistic: Statistic, sizes: tuple[int, ...], rows: int) -> Wanted:
    """The tallies of a statistic without ties, with scores for so many rows."""
    return _prepared(statistic, sizes, rows)[0]


@functools.lru_cache(maxsize=1024)
def finish_for(statistic: Statistic, sizes: tuple[int, ...], rows: int, n_slots: int) -> Finish:
    """Without ties, after a common kernel with so many rows, and with slots for so many groups."""
    wanted, constants = _prepared(statistic, sizes, rows)
    reads = tuple(tally.general() for tally in wanted)
    shapes = _shapes_of_totals(wanted, sizes, rows, n_slots)
    if statistic.selection is None:
        return Finish(
            reads,
            list(shapes.values()),
            statistic,
            _AsWritten(cast(constants), np.zeros(len(sizes), np.int8)),
        )
    order = list(range(len(reads))) + [0] * (_LEAST_TALLIES - len(reads))
    weights = _weights(statistic, constants, shapes, len(sizes), n_slots, len(order) - len(reads))
    listed = list(shapes.values())
    return Finish(tuple(reads[i] for i in order), [listed[i] for i in order], statistic.selection, weights)


def decide_batches(spec: DecidingSpec, inputs: DecidingInputs, tallied: Tallied) -> Decisions:
    """A kernel's job: one test's decisions, with a first axis over the batches."""

    def of_batch(totals: list[list[Array]], batch: Batch) -> Decisions:
        evaluations = [
            _finished(rule, column.numbers, own, inputs.n_groups)
            for rule, column, own in zip(spec.rules, inputs.columns, totals)
        ]
        peaks = [column.known_peak for column in inputs.columns] if spec.counts_peaks else None
        return decide(evaluations, spec.n_directions, peaks, inputs.cutoffs, batch)

    return xla.map_rows(of_batch, tallied.totals, tallied.batches, needed=tallied.n_used)


def finish_batches(
    rule: Selection | Statistic, inputs: tuple[Weights | _AsWritten, Int[Array, ""]], tallied: Tallied
) -> Float[Array, "batch lane"]:
    """A kernel's job: one column's statistic, from its numbers and the number of groups."""
    numbers, n_groups = inputs

    def of_batch(totals: list[Array]) -> Array:
        return _finished(rule, numbers, totals, n_groups).statistic

    return xla.map_rows(of_batch, tallied.totals[0], needed=tallied.n_used)


def _finished(
    rule: Selection | Statistic, numbers: Weights | _AsWritten, totals: list[Array], n_groups: Int[Array, ""]
) -> Evaluation:
    if isinstance(rule, Statistic):
        assert isinstance(numbers, _AsWritten)
        constants, groups = numbers
        own = zip(rule.tallies(constants), totals)
        return rule.evaluate(
            {t: x[..., : len(groups), :] if t.is_per_group else x for t, x in own}, constants
        )
    assert isinstance(numbers, Weights)
    by_tally = [total.reshape(-1, total.shape[-1]) for total in totals]

    def z_scores(slopes: Array, intercepts: Array) -> Array:
        if slopes.shape[1] > _MOST_SPELLED_TERMS:
            return intercepts + jnp.dot(slopes, jnp.concatenate(by_tally), precision=lax.Precision.HIGHEST)
        terms = [term for rows in by_tally for term in jnp.unstack(rows)]
        return sum((slope[:, None] * term for slope, term in zip(jnp.unstack(slopes.T), terms)), intercepts)

    z = list(map(z_scores, numbers.slopes, numbers.intercepts))
    evaluation = rule(xla.in_memory(z, index=n_groups) if len(z[0]) > 1 else z, n_groups)
    return evaluation._replace(statistic=numbers.origin + numbers.unit * evaluation.score)


@functools.lru_cache(maxsize=256)
def _prepared(statistic: Statistic, sizes: tuple[int, ...], rows: int) -> tuple[Wanted, Constants]:
    constants = statistic.constants(margins_of_ties(sizes, rows=rows))
    return statistic.tallies(cast(constants)), constants


def _weights(
    statistic: Statistic,
    constants: Constants,
    shapes: Mapping[Tally, tuple[int, ...]],
    n_groups: int,
    n_slots: int,
    n_repeats: int,
) -> Weights:
    """Found by giving the statistic totals that are all zero, and then zero but for one term."""
    edges = np.cumsum([0, *(np.prod(shape) for shape in shapes.values())])
    # A power of two far above any total, so that subtracting the intercept loses no digits.
    step = 2.0**60
    probes = step * np.eye(edges[-1], edges[-1] + 1)
    totals: Totals = {
        tally: probes[first:stop].reshape(*shape, -1)[..., :n_groups, :]
        if tally.is_per_group
        else probes[first:stop].reshape(*shape, -1)
        for (tally, shape), first, stop in zip(shapes.items(), edges, edges[1:])
    }
    selection = statistic.selection
    assert selection is not None

    def padded(z: Array) -> np.ndarray:
        extra = 0 if len(z) == 1 else max(0, n_slots - len(z))
        return np.vstack([z, *[z[-1:] * (not selection.pads_with_zeros)] * extra])

    sets = [padded(z) for z in statistic.z_scores(totals, constants)]
    unread = [np.zeros((len(z), n_repeats * edges[1])) for z in sets]
    slopes: list[Array] = [
        np.hstack([(z[:, :-1] - z[:, -1:]) / step, zeros]) for z, zeros in zip(sets, unread)
    ]
    origin, unit = (np.reshape(x, ()) for x in statistic.reported_scale(constants))
    return cast(Weights(slopes, [z[:, -1:] for z in sets], origin, unit))


def _shapes_of_totals(
    wanted: Wanted, sizes: tuple[int, ...], rows: int, n_slots: int
) -> Mapping[Tally, tuple[int, ...]]:
    """In the common kernel, without the lanes. The first position of any arrangement shows them."""
    margins = margins_of_ties(sizes + (0,) * (n_slots - len(sizes)), rows=rows)
    first = Arrangement(
        np.zeros((1, 1), np.int8), margins._replace(start=margins.start[:1], stop=margins.stop[:1])
    )
    totals = walk_on_host({t: None if x is None else x[:, :1] for t, x in wanted.items()}, first)
    return {tally: totals[tally].shape[:-1] for tally in wanted}
