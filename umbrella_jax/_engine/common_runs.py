"""Simulations without ties on a CPU, by a few kernels that serve all of them.

A common kernel sorts and tallies, for any sizes and errors. Those of `finishing` take it from there.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import Array
from umbrella_jax._core.checks import Direction
from umbrella_jax._core.sorting import Network, network_for, sort_by
from umbrella_jax._core.tally import Tally
from umbrella_jax._core.walk import Labels, walk
from umbrella_jax._statistics.base import Statistic

from .batches import Batch, batch_lanes, common_rows
from .decisions import Cutoffs, Decisions, TestSpec, known_peaks, total_decisions
from .draws import FAMILY_SIZE, batch_of_errors
from .evaluation import COMMON_GROUPS, common_sizes, common_tallies, stacked
from .finishing import (
    Column,
    DecidingInputs,
    DecidingSpec,
    Tallied,
    decide_batches,
    finish_batches,
    finish_for,
    wanted_on,
)
from .kernel import Kernel
from .keys import groups_of_positions, labels_of_sorted, with_labels
from .permutations import draw_from_urn
from .sampler import KeyKind, Population, Shifts
from .sobol import Sequences

# The totals of a call's batches wait in memory for the next kernel, so a call takes only a few.
_MOST_BATCHES, _MOST_TOTALS, _MOST_OBSERVATIONS = 84, 2**21, 2**24
_SMALL_SAMPLE_LANES = 384
_FEW_GROUPS = 5


class _TallyingSpec(NamedTuple):
    rows: int
    lanes: int
    tallies: tuple[Tally, ...]
    keys: KeyKind | None = None  # permutations have none


class _TallyingInputs(NamedTuple):
    population: Population  # whose observations have a first axis over the designs
    sequences: Sequences | None
    n_designs: Int[Array, ""]
    is_negated: Bool[Array, ""]
    network: Network | None
    scores: list[Float[Array, "score position 1"] | None]  # for each tally


class _Work(NamedTuple):
    """The first batch of every design, then the second, and so on. Only the first `n_used` are in use."""

    batches: Batch
    n_used: Int[Array, ""]


class _Scratch(NamedTuple):
    """Arrays that are handed from design to design, since a new one would have to be cleared whole."""

    keys: Int[Array, "position lane"]
    labels: Int[Array, "position lane"]


def can_be_common(statistics: Sequence[Statistic]) -> bool:
    return all(statistic.finishes_on_host for statistic in statistics)


def counts_only_wins(statistic: Statistic, sizes: tuple[int, ...]) -> bool:
    """Whether its totals are no larger than a count of pairs, which makes them the cheapest to add up."""
    rows = common_rows(sum(sizes))
    return all(
        (tally.total_bound(rows) or math.inf) <= rows**2 for tally in wanted_on(statistic, sizes, rows)
    )


class _Common:
    """The shape of the common kernel that serves some statistics on groups of these sizes."""

    def __init__(self, statistics: Sequence[Statistic], sizes: tuple[int, ...]) -> None:
        self.rows = common_rows(sum(sizes))
        self.lanes = _SMALL_SAMPLE_LANES if self.rows <= 256 else batch_lanes(self.rows)
        wanted = {t: x for statistic in statistics for t, x in wanted_on(statistic, sizes, self.rows).items()}
        self.tallies = common_tallies(wanted)
        self.scores = [wanted.get(tally) for tally in self.tallies]
        self.sizes = common_sizes(np.array(sizes, np.float32)[:, None], self.tallies)
        self.finishes = {s: finish_for(s, sizes, self.rows, len(self.sizes)) for s in statistics}
        self.n_groups = np.array(len(sizes), np.int32)
        n_totals = sum(tally.effort(len(self.sizes)) for tally in self.tallies)
        fitting = min(_MOST_TOTALS // n_totals, _MOST_OBSERVATIONS // self.rows) // self.lanes
        self.most_batches = max(FAMILY_SIZE, min(fitting, _MOST_BATCHES))

    def read_by(self, statistic: Statistic, totals: list[Array]) -> list[Array]:
        return [totals[self.tallies.index(tally)] for tally in self.finishes[statistic].reads]

    def work(self, stream: int, part: range, n_designs: int = 1) -> _Work:
        """As a kernel's only job."""
        batches = Batch.covering(stream, part, self.lanes)
        count = len(batches.key) * n_designs
        assert count <= self.most_batches
        slots = np.minimum(np.arange(self.most_batches), count - 1)[None] // n_designs
        return _Work(Batch(*(x[slots] for x in batches[:3])), np.array([count], np.int32))

    def tallied_blank(self, columns: Sequence[Statistic]) -> Tallied:
        """Of the shape that the kernel after the common one takes, for compiling it."""
        shapes = [self.finishes[statistic].shapes for statistic in columns]
        zero = np.float32(0)
        totals: list[list[Array]] = [
            [np.broadcast_to(zero, (1, self.most_batches, *s, self.lanes)) for s in own] for own in shapes
        ]
        return Tallied(totals, *self.work(0, range(1)))

    def per_call(self, n_replicates: int, most_batches: int) -> int:
        """Replicates, in an even number of equal calls, so that even a short run takes two cores."""
        n_batches = -(-n_replicates // self.lanes)
        n_calls = 2 * -(-n_batches // (2 * most_batches))
        return -(-n_batches // n_calls) * self.lanes


class CommonDraws:
    """Tests on the draws of designs that have the same sizes and errors."""

    def __init__(
        self, tests: tuple[TestSpec, ...], populations: Sequence[Population], stream: int, keys: KeyKind
    ) -> None:
        self._tests, self._first, self._stream = tests, populations[0], stream
        self._n_designs, self._sizes = len(populations), tuple(self._first.sizes[:, 0].astype(int).tolist())
        members = list(dict.fromkeys(member for test in tests for member in test.members))
        self._common = common = _Common(members, self._sizes)
        spec = _TallyingSpec(common.rows, common.lanes, common.tallies, keys)
        self._tallying = Kernel(_tally_draws, spec, common.rows * common.lanes, most_jobs=1)
        self._deciding = [self._deciding_kernel(test) for test in tests]

    def draws_per_call(self, n_draws: int) -> int:
        return self._common.per_call(n_draws, self._common.most_batches // self._n_designs)

    def compilations(self, n_draws: int) -> Iterator[Callable[[], object]]:
        work = self._common.work(self._stream, range(1))
        yield lambda: self._tallying.compile(self._inputs([self._first], "greater"), work)
        for test, (kernel, columns) in zip(self._tests, self._deciding):
            inputs = DecidingInputs(
                columns, Cutoffs.blank(test, is_graded=False).for_kernel(), self._common.n_groups
            )
            tallied = self._common.tallied_blank([member for member, _ in test.columns])
            yield functools.partial(kernel.compile, inputs, tallied)

    def decisions(
        self, populations: Sequence[Population], cutoffs: Sequence[list[Cutoffs]], part: range
    ) -> list[Decisions]:
        """Without ties, all designs of the same sizes have the same cutoffs."""
        work, n_designs = self._common.work(self._stream, part, len(populations)), len(populations)
        totals = {
            direction: self._tallying(self._inputs(populations, direction), work)
            for direction in TestSpec.members_by_direction(self._tests)
        }

        def of_test(test: TestSpec, kernel: Kernel, columns: list[Column], own: Cutoffs) -> Decisions:
            read = [self._common.read_by(member, totals[direction]) for member, direction in test.columns]
            inputs = DecidingInputs(columns, own.for_kernel(), self._common.n_groups)
            used = (x[0, : work.n_used[0]] for x in kernel(inputs, Tallied(read, *work)))
            by_batch = Decisions(*(x.reshape(len(x) // n_designs, n_designs, x.shape[1]) for x in used))
            found = total_decisions(by_batch, part, self._common.lanes)
            return found._replace(peaks=found.peaks[:, : len(self._sizes)])

        return [
            of_test(t, *deciding, own) for t, deciding, own in zip(self._tests, self._deciding, cutoffs[0])
        ]

    def _deciding_kernel(self, test: TestSpec) -> tuple[Kernel, list[Column]]:
        finishes = [self._common.finishes[member] for member, _ in test.columns]
        peaks = known_peaks(test, len(self._sizes), len(self._common.sizes))
        spec = DecidingSpec(
            tuple(finish.rule for finish in finishes), len(test.directions), test.counts_peaks
        )
        kernel = Kernel(decide_batches, spec, self._common.lanes, most_jobs=1)
        return kernel, [Column(finish.numbers, peak) for finish, peak in zip(finishes, peaks)]

    def _inputs(self, populations: Sequence[Population], direction: Direction) -> _TallyingInputs:
        common, rows = self._common, self._common.rows
        observations = stacked([population.observations for population in populations])
        assert isinstance(observations, Shifts)
        padded = observations.padded(FAMILY_SIZE, len(common.sizes))
        return _TallyingInputs(
            Population(common.sizes, self._first.errors, padded),
            self._first.sequences(self._stream, rows),
            np.array(len(populations), np.int32),
            np.array(direction == "less"),
            network_for(sum(self._sizes), rows),
            common.scores,
        )


class CommonPermutations:
    """The values of statistics on random permutations of groups with these sizes."""

    def __init__(self, statistics: Sequence[Statistic], sizes: tuple[int, ...], stream: int) -> None:
        self._statistics, self._stream = statistics, stream
        self._common = common = _Common(statistics, sizes)
        spec = _TallyingSpec(common.rows, common.lanes, common.tallies)
        self._tallying = Kernel(_tally_permutations, spec, common.rows * common.lanes, most_jobs=1)

    def resamples_per_call(self, n_resamples: int) -> int:
        return self._common.per_call(n_resamples, self._common.most_batches)

    def values(self, part: range) -> Iterator[Float[np.ndarray, " resample"]]:
        common, work = self._common, self._common.work(self._stream, part)
        totals = self._tallying((common.sizes, common.scores), work)
        for statistic in self._statistics:
            finish, tallied = common.finishes[statistic], Tallied([common.read_by(statistic, totals)], *work)
            kernel = Kernel(finish_batches, finish.rule, common.lanes, most_jobs=1)
            values = kernel((finish.numbers, common.n_groups), tallied)
            yield np.asarray(values).ravel()[part.start % common.lanes :][: len(part)]


def _tally_draws(spec: _TallyingSpec, inputs: _TallyingInputs, work: _Work) -> list[Array]:
    """A kernel's job: the total of each tally in each batch of the work. Designs share their errors."""
    assert spec.keys is not None
    population, kind, shape = inputs.population, spec.keys, (spec.rows, spec.lanes)
    sizes, total = population.sizes, population.sizes.sum().astype(jnp.int32)
    owners = groups_of_positions(sizes, spec.rows)
    key_type = jnp.int16 if kind == "coarse" else jnp.int32

    def slab_of(array: Array, first: Array) -> Array:
        return xla.take_rows(array, first + lax.iota(np.int32, xla.SLAB_ROWS))

    @jax.jit
    def of_design(design: Array, errors: Array, scratch: _Scratch) -> tuple[list[Array], _Scratch]:
        shifts = jax.tree.map(lambda x: xla.slice_rows(x, design, 1)[0], population.observations)
        offset, slope = xla.in_memory(shifts.of_positions(owners), index=design)

        def keys_from(first: Array) -> Array:
            standard = slab_of(offset, first) + slab_of(slope, first) * slab_of(errors, first)
            keys = shifts.keys_of(standard, kind) ^ -inputs.is_negated.astype(key_type)
            return with_labels(keys, slab_of(owners, first), len(sizes))

        keys = xla.refill_rows(scratch.keys, keys_from, needed=total)
        ordered, spare = sort_by(inputs.network, keys, scratch.labels)
        labels = xla.refill_rows(
            spare, lambda first: labels_of_sorted(slab_of(ordered, first), len(sizes)), needed=total
        )
        return _totals(spec.tallies, inputs.scores, Labels(labels), sizes), _Scratch(ordered, labels)

    def add_batch(number: Array, state: tuple[list[Array], _Scratch]) -> tuple[list[Array], _Scratch]:
        first = number * inputs.n_designs
        batch = jax.tree.map(lambda x: xla.slice_rows(x, first, 1)[0], work.batches)
        errors, _ = batch_of_errors(population, inputs.sequences, batch, *shape)

        def add_design(design: Array, state: tuple[list[Array], _Scratch]) -> tuple[list[Array], _Scratch]:
            totals, scratch = of_design(design, errors, state[1])
            return [xla.put_rows(held, x[None], first + design) for held, x in zip(state[0], totals)], scratch

        return lax.fori_loop(jnp.int32(0), inputs.n_designs, add_design, state)

    scratch = _Scratch(jnp.full(shape, np.iinfo(key_type).max, key_type), jnp.zeros(shape, key_type))
    totals, _ = of_design.eval_shape(jnp.int32(0), jnp.zeros(shape, jnp.float32), scratch)
    empty: list[Array] = [jnp.zeros((len(work.batches.key), *x.shape), x.dtype) for x in totals]
    return lax.fori_loop(jnp.int32(0), work.n_used // inputs.n_designs, add_batch, (empty, scratch))[0]


def _tally_permutations(
    spec: _TallyingSpec,
    inputs: tuple[Float[Array, "group 1"], list[Float[Array, "score position 1"] | None]],
    work: _Work,
) -> list[Array]:
    """A kernel's job: the total of each tally in each batch of the work."""
    sizes, scores = inputs

    def of_batch(batch: Batch) -> list[Array]:
        return _totals(spec.tallies, scores, draw_from_urn(batch, sizes, spec.rows, spec.lanes), sizes)

    return xla.map_rows(of_batch, work.batches, needed=work.n_used)


def _totals(
    tallies: tuple[Tally, ...],
    scores: list[Float[Array, "score position 1"] | None],
    labels: Labels,
    sizes: Float[Array, "group 1"],
) -> list[Array]:
    """Most studies have few groups, so where the others are only padding, a second walk leaves them out."""

    def of_groups(n_groups: int) -> list[Array]:
        totals = walk(dict(zip(tallies, scores)), labels, sizes[:n_groups], None)
        return [totals[tally] for tally in tallies]

    def of_few() -> list[Array]:
        few = of_groups(_FEW_GROUPS)
        widths = ([(0, n - m) for n, m in zip(y.shape, x.shape)] for x, y in zip(few, of_all.eval_shape()))
        return list(map(jnp.pad, few, widths))

    of_all = jax.jit(functools.partial(of_groups, len(sizes)))
    if len(sizes) != COMMON_GROUPS or not all(tally.is_per_group for tally in tallies):
        return of_all()
    return lax.cond(sizes[_FEW_GROUPS, 0] == 0, of_few, of_all)
