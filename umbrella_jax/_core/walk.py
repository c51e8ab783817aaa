"""The walk along the pooled order, which turns an arrangement into the totals of its tallies.

In JAX it goes from the largest value down, a *segment* of positions at a time. A segment's steps are
spelled out, so that XLA fuses them into one loop over the lanes and the counts stay in registers.
"""

from __future__ import annotations

import functools
import itertools
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Bool, Float, Int

from . import xla
from .arrangement import Arrangement
from .arrays import Array, column, cumulative_edges
from .regrouping import Regrouped, labels_of_picks
from .tally import Counts, Step, Tally, Totals, Wanted

_Counts = TypeVar("_Counts")
# A longer segment saves passes over memory, and takes longer to compile.
_SHORT_SEGMENT, _LONG_SEGMENT = 10, 50
_MOST_ROWS_FOR_LONG_SEGMENTS = 232
# Beyond this many terms a plain float32 sum would drift by more than `rounding_slack` allows.
_PLAIN_SUM_ROWS = 256
_HOST_SLAB_ELEMENTS = 2**17


class Labels(NamedTuple):
    """What tells the walk each position's group."""

    numbers: Int[Array, "position lane"]
    # False: the numbers are the groups. True: each picks one of the observations that are not yet placed,
    # lined up group by group. That is a draw from an urn, so a random permutation needs no sort.
    are_picks: bool = False


class _Positions(NamedTuple):
    """The positions of a segment, or without the first axis one of them."""

    below: Int[Array, "..."]  # how many observations lie below the position
    numbers: Int[Array, "..."]
    opens: Bool[Array, "..."] | None
    scores: Float[Array, "..."] | None = None


class _Place(NamedTuple, Generic[_Counts]):
    """Where the walk stands."""

    unplaced: _Counts  # the observations below it
    to_run_end: _Counts | None  # those up to the end of the run of ties that it is in; None without ties


class _Total(NamedTuple):
    value: Array
    excess: Array | None  # what rounding has added to a long float32 sum


class _Plan(NamedTuple):
    """What is known of a walk while it is traced."""

    rows: int
    n_groups: int
    are_picks: bool
    working: DTypeLike  # the float type


def walk(
    wanted: Wanted,
    labels: Labels,
    sizes: Float[Array, "group #lane"],
    opens: Bool[Array, "position #lane"] | None,
) -> Totals:
    """The totals, in the type of `sizes`. Positions beyond the sum of the sizes are padding.

    `opens` marks the first position of each run of ties. None promises that there are no ties.
    """
    added, regrouped = _by_kind(wanted)
    totals = _add_up(added, labels, sizes, opens) if added else {}
    if regrouped:
        groups = labels_of_picks(labels.numbers, sizes) if labels.are_picks else labels.numbers
        totals.update((tally, tally.of_labels(groups, scores, sizes)) for tally, scores in regrouped.items())
    return totals


def walk_on_host(wanted: Wanted, arrangement: Arrangement) -> Totals:
    """The same totals in NumPy float64, with nothing to compile."""
    added, regrouped = _by_kind(wanted)
    totals = _add_up_on_host(added, arrangement) if added else {}
    sizes = arrangement.margins.sizes
    return totals | {tally: tally.of_labels(arrangement.labels, x, sizes) for tally, x in regrouped.items()}


def is_counted_exactly(tally: Tally, rows: int) -> bool:
    """Whether `walk` adds the tally up in integers, and so gives the very totals of `walk_on_host`."""
    return _narrowest(tally.total_bound(rows), jnp.float32) != jnp.float32


def _by_kind(wanted: Wanted) -> tuple[Wanted, dict[Regrouped, Array]]:
    added = {tally: scores for tally, scores in wanted.items() if not isinstance(tally, Regrouped)}
    return added, {t: s[0] for t, s in wanted.items() if isinstance(t, Regrouped) and s is not None}


def _add_up(
    wanted: Wanted,
    labels: Labels,
    sizes: Float[Array, "group #lane"],
    opens: Bool[Array, "position #lane"] | None,
) -> Totals:
    (rows, lanes), untied = labels.numbers.shape, opens is None
    plan, dtype = _Plan(rows, len(sizes), labels.are_picks, sizes.dtype), _narrowest(rows + 1, jnp.int32)
    edges, length = cumulative_edges(sizes.astype(dtype)), _segment_length(list(wanted), labels, opens)
    scores = [None if each is None else jnp.moveaxis(each, 1, 0) for each in wanted.values()]
    is_one_segment = length == rows
    highest = edges[-1].max().astype(jnp.int32).clip(max=rows) if xla.on_cpu() else jnp.int32(rows)
    n_segments = (highest + length - 1) // length

    def segment_below(top: Array) -> tuple[Array, _Positions, list[Array | None]]:
        """How many observations lie below `top`, the segment that ends there, and each tally's scores in it.

        The lowest segment overlaps the one above it. Positions from `top` on therefore place nothing.
        """
        first = jnp.int32(0) if is_one_segment else jnp.maximum(top - length, 0)
        n_unplaced = jnp.minimum(jnp.maximum(top, 0).astype(dtype), edges[-1])
        index = first.astype(dtype) + np.arange(length, dtype=dtype)[:, None]
        numbers, own_opens, own_scores = jax.tree.map(
            lambda x: xla.slice_rows(x, first, length), (labels.numbers, opens, scores)
        )
        numbers = jnp.where(index < n_unplaced, numbers.astype(dtype), np.iinfo(dtype).max)
        own_opens = None if untied else own_opens & (index < n_unplaced)
        return n_unplaced, _Positions(jnp.minimum(index, n_unplaced), numbers, own_opens), own_scores

    @jax.jit
    def walk_segment(
        start: _Place[Array], n_unplaced: Array, segment: _Positions, scores: list[Array | None]
    ) -> tuple[_Place[Array], list[Array]]:
        positions = _downwards(segment)
        gains = [
            _gain(tally, plan, edges, start, n_unplaced, _with_scores(positions, own))
            for tally, own in zip(wanted, scores)
        ]
        return start if is_one_segment else _place_below(plan, start, positions), gains

    def next_segment(
        number: Array, state: tuple[_Place[Array], list[_Total]]
    ) -> tuple[_Place[Array], list[_Total]]:
        top = highest - (n_segments - 1 - number) * length
        place, gains = xla.apart(walk_segment, state[0], *segment_below(top), index=number)
        return place, [_include(tally, total, gain) for tally, total, gain in zip(wanted, state[1], gains)]

    everything = edges if is_one_segment else jnp.broadcast_to(edges, (len(edges), lanes))
    start = _Place(everything, None if untied else everything)
    gains = walk_segment.eval_shape(start, *segment_below(highest))[1]
    zeros = [_zero(tally, gain.shape, plan) for tally, gain in zip(wanted, gains)]
    _, totals = xla.repeat(next_segment, (start, zeros), needed=n_segments, most=-(-rows // length))
    return {tally: _for_all_groups(tally, total.value, plan) for tally, total in zip(wanted, totals)}


def _add_up_on_host(wanted: Wanted, arrangement: Arrangement) -> Totals:
    """Many positions at a time."""
    labels, margins = arrangement
    rows, lanes = labels.shape
    edges = cumulative_edges(margins.sizes)[:, None]
    ends = np.broadcast_to(margins.ends, labels.shape)
    boundaries = column(np.arange(len(edges), dtype=labels.dtype), edges)
    width = max(tally.effort(len(margins.sizes)) for tally in wanted)
    slab = max(1, _HOST_SLAB_ELEMENTS // (lanes * width))
    counts = closed = np.zeros((len(edges), 1, lanes))
    totals: Totals = dict.fromkeys(wanted, np.zeros(()))
    for first in range(0, rows, slab):
        part = slice(first, first + slab)
        moved = counts + np.cumsum(labels[part] < boundaries, axis=1, dtype=np.int32)
        path = np.concatenate([closed, moved], axis=1)
        if not ends[part].all():
            # Counts never fall, so the running maximum holds those of the last finished run.
            path[:, 1:] *= ends[part]
            path = np.maximum.accumulate(path, axis=1)
        before, after, whole = map(Counts.of_edges, (path[:, :-1], path[:, 1:], edges))
        for tally, scores in wanted.items():
            term = tally.term(Step(before, after, whole, None if scores is None else scores[:, part]))
            combine = np.maximum if tally.is_maximum else np.add
            totals[tally] = combine(totals[tally], combine.reduce(term, axis=-2))
        counts, closed = moved[:, -1:], path[:, -1:]
    return totals


def _segment_length(tallies: list[Tally], labels: Labels, opens: Bool[Array, "position #lane"] | None) -> int:
    if not all(tally.is_per_group or tally.is_light for tally in tallies):
        return 1
    (rows, lanes), untied = labels.numbers.shape, opens is None
    if opens is None:
        may_be_long = rows <= _MOST_ROWS_FOR_LONG_SEGMENTS
    else:
        # Ties double the arithmetic to compile. It pays where many lanes share them and one segment will do.
        may_be_long = opens.shape[1] < lanes and rows <= _LONG_SEGMENT
    longest = _LONG_SEGMENT if may_be_long and xla.on_cpu() else _SHORT_SEGMENT
    limits = [_terms_in_16_bits(tally, rows, untied) for tally in tallies]
    longest = min([longest, *(limit for limit in limits if limit >= _SHORT_SEGMENT)])
    return -(-rows // -(-rows // longest))


def _terms_in_16_bits(tally: Tally, rows: int, untied: bool) -> int:
    """How many of the tally's terms can be summed before they must be widened."""
    total, term = tally.total_bound(rows), tally.term_bound(rows, untied)
    if total is None or term is None or term >= 2**15:
        return 0
    return rows if total < 2**15 else (2**16 - 1 if tally.is_never_negative else 2**15 - 1) // term


def _narrowest(bound: int | None, working: DTypeLike) -> DTypeLike:
    """Twice as many lanes fit a vector in 16 bits. A partial result may wrap round if the final one fits."""
    fitting = (t for t in (jnp.int16, jnp.int32) if bound is not None and bound <= jnp.iinfo(t).max)
    return next(fitting, working)


def _remove(plan: _Plan, counts: Array, boundaries: range, number: Array) -> Array:
    """Take one observation from the counts of the groups before each of the boundaries."""
    limits = counts if plan.are_picks else np.array(boundaries, dtype=counts.dtype)[:, None]
    return counts - (number < limits).astype(counts.dtype)


def _downwards(segment: _Positions) -> list[_Positions]:
    fields = (itertools.repeat(None) if field is None else jnp.unstack(field) for field in segment)
    return list(map(_Positions, *fields))[::-1]


def _with_scores(downwards: list[_Positions], scores: Array | None) -> list[_Positions]:
    if scores is None:
        return downwards
    return [position._replace(scores=own) for position, own in zip(downwards, jnp.unstack(scores)[::-1])]


def _place_below(plan: _Plan, start: _Place[Array], segment: list[_Positions]) -> _Place[Array]:
    unplaced, to_run_end = start
    for position in segment:
        unplaced = _remove(plan, unplaced, range(plan.n_groups + 1), position.numbers)
        if position.opens is not None and to_run_end is not None:
            to_run_end = jnp.where(position.opens, unplaced, to_run_end)
    return _Place(unplaced, to_run_end)


def _gain(
    tally: Tally,
    plan: _Plan,
    edges: Array,
    start: _Place[Array],
    n_unplaced: Array,
    segment: list[_Positions],
) -> Array:
    """A segment's terms combined. A fused loop has one output, so each tally keeps its own counts."""
    untied, groups = start.to_run_end is None, tally.groups(plan.n_groups)
    following, term_dtype = (
        range(groups.start + 1, groups.stop + 1),
        _narrowest(tally.term_bound(plan.rows, untied), plan.working),
    )

    def of_groups(counts: Array, total: Array) -> Counts:
        return Counts(counts[groups.start : groups.stop], counts[following.start : following.stop], total)

    @jax.jit
    def step(at: _Place[Counts], position: _Positions, whole: Counts) -> tuple[_Place[Counts], Array]:
        earlier = _remove(plan, at.unplaced.earlier, groups, position.numbers)
        through = _remove(plan, at.unplaced.through, following, position.numbers)
        before = unplaced = Counts(earlier, through, position.below)
        after = at.to_run_end or at.unplaced
        if position.opens is not None:
            before = Counts(*(jnp.where(position.opens, new, old) for new, old in zip(unplaced, after)))
        ends = (before, after) if tally.is_per_group or tally.is_light else xla.in_memory((before, after))
        below, up_to_end, in_all = jax.tree.map(lambda count: count.astype(term_dtype), (*ends, whole))
        return _Place(unplaced, None if untied else before), tally.term(
            Step(below, up_to_end, in_all, position.scores, untied)
        )

    to_run_end = None if start.to_run_end is None else of_groups(start.to_run_end, start.to_run_end[-1])
    at, whole, terms = (
        _Place(of_groups(start.unplaced, n_unplaced), to_run_end),
        of_groups(edges, edges[-1]),
        [],
    )
    for position in segment:
        at, term = step(at, position, whole)
        terms.append(term)
    if tally.is_maximum:
        return functools.reduce(jnp.maximum, terms)
    # XLA sizes a loop's vectors by the widest type that it stores, so the sum stays in 16 bits if it can.
    if len(terms) > _terms_in_16_bits(tally, plan.rows, untied):
        terms = [term.astype(_narrowest(tally.total_bound(plan.rows), plan.working)) for term in terms]
    return functools.reduce(jnp.add, terms)


def _zero(tally: Tally, shape: tuple[int, ...], plan: _Plan) -> _Total:
    zero = jnp.zeros(shape, _narrowest(tally.total_bound(plan.rows), plan.working))
    is_compensated = zero.dtype == jnp.float32 and plan.rows > _PLAIN_SUM_ROWS and not tally.is_maximum
    return _Total(zero, zero if is_compensated else None)


def _for_all_groups(tally: Tally, total: Array, plan: _Plan) -> Array:
    """A total as floats, with zeros for the groups that the tally leaves out."""
    groups = tally.groups(plan.n_groups)
    widths = [(0, 0)] * (total.ndim - 2) + [(groups.start, plan.n_groups - groups.stop), (0, 0)]
    return jnp.pad(total.astype(plan.working), widths)


def _include(tally: Tally, total: _Total, gain: Array) -> _Total:
    if tally.is_never_negative and gain.dtype == jnp.int16:
        gain = gain.view(jnp.uint16)
    gain = gain.astype(total.value.dtype)
    if tally.is_maximum:
        return _Total(
            xla.from_comparable(jnp.maximum(xla.comparable(total.value), xla.comparable(gain))), None
        )
    if total.excess is None:
        return _Total(total.value + gain, None)
    # Kahan's compensated sum: the error does not grow with the number of terms.
    corrected = gain - total.excess
    updated = total.value + corrected
    return _Total(updated, (updated - total.value) - corrected)
