"""One batch of simulated data sets, inside a kernel.

Designs with the same sizes get the same random numbers, so that differences between them are measured
more precisely, and a cell's result does not depend on what else is in its table.
"""

from __future__ import annotations

import functools
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Real

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Arrangement, Margins, arrange_rows
from umbrella_jax._core.arrays import Array
from umbrella_jax._core.checks import Direction
from umbrella_jax._core.regrouping import Regrouped
from umbrella_jax._core.walk import Labels
from umbrella_jax._statistics.base import Constants, Evaluation, Statistic
from umbrella_jax._statistics.custom import PaddedFunction, apply_function

from .batches import Batch, batch_lanes, block_words_on_host, words_on_host
from .blocks import Block, evaluate_blocks
from .decisions import Cutoffs, Decisions, TestSpec, decide, known_peaks
from .evaluation import evaluate_arrangement
from .keys import arrange_keys, groups_of_positions
from .sampler import KeyKind, Outcomes, Population, Shifts
from .sobol import Sequences

# The most designs that share one batch of errors.
FAMILY_SIZE = 8
# A batch of errors, and the group that each position falls to.
_Errors: TypeAlias = tuple[Real[Array, "position lane"], Int[Array, "position 1"]]


class CountingSpec(NamedTuple):
    rows: int
    keys: KeyKind
    tests: tuple[TestSpec, ...]
    lanes: int

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return tuple(dict.fromkeys(member for test in self.tests for member in test.members))


class Family(NamedTuple):
    """Designs with the same sizes and errors, and the tests that they all get."""

    population: Population  # whose observations have a first axis over the designs
    sequences: Sequences | None
    n_designs: Int[Array, ""]  # in use; on a CPU the others are padding, and are skipped
    prepared: list[Constants]  # for each of the spec's statistics
    cutoffs: list[Cutoffs]  # for each test, with a first axis over the designs


class FunctionSpec(NamedTuple):
    rows: int
    tied: bool
    function: PaddedFunction
    n_slots: int
    directions: tuple[Direction, ...]


def count_rejections(spec: CountingSpec, family: Family, batch: Batch) -> list[Decisions]:
    """Each test's decisions, with a first axis over the designs."""
    tied, prepared = spec.keys == "tied", dict(zip(spec.statistics, family.prepared))
    has_blocks, n_groups = spec.statistics[0].is_blocked, len(family.population.sizes)

    def errors_of(population: Population, batch: Batch, rows: int) -> _Errors:
        return batch_of_errors(population, family.sequences, batch, rows, spec.lanes)

    shared_errors = None if has_blocks else errors_of(family.population, batch, spec.rows)

    def arranged(population: Population, errors: _Errors, direction: Direction) -> Block:
        keys, values = population.keys(*errors, spec.keys), None
        if any(statistic.uses_values for statistic in prepared):
            values = (1 if direction == "greater" else -1) * population.observations.values(*errors, tied)
        labels, margins = arrange_keys(keys if direction == "greater" else ~keys, population.sizes, tied=tied)
        return Block(Labels(labels), margins, values)

    def evaluated(population: Population, direction: Direction, members: list[Statistic]) -> list[Evaluation]:
        def of_block(index: Array, margins: Margins) -> Block:
            block, rows = population._replace(sizes=margins.sizes), len(margins.start)
            return arranged(block, errors_of(block, batch.of_block(index, rows), rows), direction)

        own = [prepared[member] for member in members]
        if shared_errors is None:
            return evaluate_blocks(members, own, of_block, tied=tied, ties_vary=tied)
        labels, margins, values = arranged(population, shared_errors, direction)
        arrangement = Arrangement(labels.numbers, margins)
        return evaluate_arrangement(members, own, arrangement, ties_vary=tied, values=values)

    def of_design(observations: Shifts | Outcomes, cutoffs: list[Cutoffs]) -> list[Decisions]:
        population = family.population._replace(observations=observations)
        evaluations = {
            (member, direction): evaluation
            for direction, members in TestSpec.members_by_direction(spec.tests).items()
            for member, evaluation in zip(members, evaluated(population, direction, members))
        }
        return [
            decide(
                [evaluations[column] for column in test.columns],
                len(test.directions),
                known_peaks(test, n_groups, n_groups) if test.counts_peaks else None,
                own,
                batch,
            )
            for test, own in zip(spec.tests, cutoffs)
        ]

    return xla.map_rows(of_design, family.population.observations, family.cutoffs, needed=family.n_designs)


def apply_to_draws(
    spec: FunctionSpec, source: tuple[Population, Sequences | None], batch: Batch
) -> Float[Array, "direction lane"]:
    """A user's function of `(values, sizes)`, which gets the values padded with zeros."""
    population, sequences = source
    errors = batch_of_errors(population, sequences, batch, spec.rows, batch_lanes(spec.rows))
    values = population.observations.values(*errors, spec.tied)
    padded = Regrouped(spec.n_slots, of_ranks=False).of_lined_up(values, population.sizes)
    sizes = population.sizes[:, 0].astype(jnp.int32)
    of_lanes = jax.vmap(lambda lane: apply_function(spec.function, lane, sizes), in_axes=2)
    return jnp.stack(
        [of_lanes(padded if direction == "greater" else -padded) for direction in spec.directions]
    )


def arrange_on_host(
    population: Population, stream: int, draws: Int[np.ndarray, " draw"], *, tied: bool
) -> Arrangement:
    """Some numbered draws, made again in NumPy from the same random numbers."""
    untied, blocks = population.margins(), None
    groups = untied.lined_up.astype(np.int32)
    if population.cells is None:
        dimensions = np.arange(len(groups))
    else:
        totals, rows = population.cells.sum(axis=1), population.block_rows
        blocks, dimensions = (
            untied.block_of_positions[:, 0],
            np.flatnonzero(np.arange(rows) < totals[:, None]),
        )
    if (sequences := population.sequences(stream, len(groups))) is not None:
        words = sequences.words_on_host(draws, dimensions)
    elif population.cells is None:
        words = words_on_host(stream, draws, len(groups))
    else:
        words = block_words_on_host(stream, draws, totals, rows)
    errors = population.errors.draw(words, groups)
    values = np.asarray(population.observations.values(errors, groups, tied), dtype=np.float64)
    # Far from zero, float32 values may tie where the keys do not.
    keys = np.asarray(population.keys(errors, groups, "tied")) if tied else values
    labels, margins = arrange_rows(keys.T, groups[:, 0], len(population.sizes), blocks)
    if blocks is None:
        return Arrangement(labels, margins._replace(values=np.sort(values, axis=0)))
    order = np.lexsort((values, np.broadcast_to(blocks[:, None], values.shape)), axis=0)
    return Arrangement(labels, margins._replace(values=np.take_along_axis(values, order, axis=0)))


def batch_of_errors(
    population: Population, sequences: Sequences | None, batch: Batch, rows: int, lanes: int
) -> _Errors:
    groups = jnp.minimum(groups_of_positions(population.sizes, rows), len(population.sizes) - 1)
    total = population.sizes.sum().astype(jnp.int32)
    words = batch.words if sequences is None else functools.partial(sequences.words, batch)
    return population.draw_errors(lambda finish: words(rows, lanes, total, finish), groups), groups
