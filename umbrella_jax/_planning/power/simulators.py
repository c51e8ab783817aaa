"""The two ways to decide tests on simulated data: in a kernel of their own, or after a common one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import jax
import numpy as np

from umbrella_jax._core.checks import Direction
from umbrella_jax._engine import draws
from umbrella_jax._engine.batches import Batch, batch_lanes, common_rows
from umbrella_jax._engine.decisions import Cutoffs, Decisions, TestSpec, decide
from umbrella_jax._engine.devices import is_accelerator
from umbrella_jax._engine.evaluation import (
    COMMON_JOBS,
    cast,
    common_sizes,
    common_tallies,
    evaluate_totals,
    prepare,
    stacked,
    wanted_by,
)
from umbrella_jax._engine.kernel import Kernel
from umbrella_jax._engine.sampler import KeyKind, Population
from umbrella_jax._engine.spread import aligned_ranges
from umbrella_jax._statistics.base import Evaluation, Statistic

from .counts import N_LEVELS, folded
from .cutoffs import N_QUANTILES, NO_DF


class Simulator(Protocol):
    """For designs with the same sizes and errors."""

    def draws_per_call(self, n_draws: int) -> int: ...

    def compile(self, n_draws: int) -> None:
        """Get the kernel ready for a run of so many draws, without waiting for the cutoffs."""

    def decisions(
        self, populations: Sequence[Population], cutoffs: Sequence[list[Cutoffs]], part: range
    ) -> list[Decisions]:
        """Each test's decisions on the numbered draws, with a first axis over the designs."""


class OwnKernel:
    """Everything up to the counts in one kernel, for long runs, ties and accelerators."""

    def __init__(
        self,
        spec: draws.CountingSpec,
        populations: Sequence[Population],
        stream: int,
        *,
        is_graded: bool,
        is_tuned: bool,
    ) -> None:
        self._first, self._stream, self._is_graded = populations[0], stream, is_graded
        self._lanes = spec.lanes
        # A CPU skips unused designs, so one kernel serves any number. An accelerator would compute them.
        self._slots = len(populations) if is_accelerator() else draws.FAMILY_SIZE
        at_once = self._slots if is_accelerator() else self._slots // 2
        self._kernel = Kernel(
            draws.count_rejections, spec, spec.rows * self._lanes * at_once, is_tuned=is_tuned
        )
        margins = self._first.margins(spec.rows)
        self._prepared = prepare(spec.statistics, margins, ties_vary=spec.keys == "tied")

    def draws_per_call(self, n_draws: int) -> int:
        return self._kernel.jobs_per_call(-(-n_draws // self._lanes)) * self._lanes

    def compile(self, n_draws: int) -> None:
        blank = [_blank_cutoffs(test, self._is_graded) for test in self._kernel.spec.tests]
        part = range(min(n_draws, self.draws_per_call(n_draws)))
        self._kernel.compile(
            self._family([self._first], [blank]), Batch.covering(self._stream, part, self._lanes)
        )

    def decisions(
        self, populations: Sequence[Population], cutoffs: Sequence[list[Cutoffs]], part: range
    ) -> list[Decisions]:
        family, calls = (
            self._family(populations, cutoffs),
            aligned_ranges(part, self._kernel.capacity * self._lanes),
        )
        results = [self._kernel(family, Batch.covering(self._stream, call, self._lanes)) for call in calls]
        counted = slice(part.start % self._lanes, part.start % self._lanes + len(part))

        def summed(by_batch: Decisions) -> Decisions:
            used = Decisions(*(np.asarray(array[:, : len(populations)]) for array in by_batch))
            return Decisions(
                used.rejections.sum(axis=0, dtype=np.int64),
                folded(np.hstack(list(used.by_fold)), part.start - counted.start),
                used.peaks.sum(axis=0, dtype=np.int64),
                used.leads.sum(axis=0, dtype=np.int64),
                np.hstack(list(used.grades))[:, counted],
            )

        return [summed(test) for test in jax.tree.map(lambda *calls: np.concatenate(calls), *results)]

    def _family(self, populations: Sequence[Population], cutoffs: Sequence[list[Cutoffs]]) -> draws.Family:
        chosen = np.arange(self._slots).clip(max=len(populations) - 1)
        observations = stacked([populations[d].observations for d in chosen])
        by_design = stacked([list(map(_in_float32, cutoffs[d])) for d in chosen])
        n_designs = np.array(len(populations), np.int32)
        return draws.Family(
            self._first._replace(observations=observations, cells=None), n_designs, self._prepared, by_design
        )


class CommonKernel:
    """For short runs without ties on a CPU. The kernel only tallies, and the host finishes."""

    def __init__(self, tests: tuple[TestSpec, ...], populations: Sequence[Population], stream: int) -> None:
        self._tests, self._first, self._stream = tests, populations[0], stream
        rows, members = (
            common_rows(int(self._first.sizes.sum())),
            list(dict.fromkeys(m for test in tests for m in test.members)),
        )
        prepared = prepare(members, self._first.margins(rows), ties_vary=False)
        self._constants, wanted = dict(zip(members, prepared)), wanted_by(members, prepared)
        self._lanes, self._tallies = batch_lanes(rows), common_tallies(wanted)
        self._scores = [wanted.get(tally) for tally in self._tallies]
        self._kernel = Kernel(
            draws.tally_draws, draws.TallyingSpec(rows, self._tallies), rows * self._lanes, COMMON_JOBS
        )

    def draws_per_call(self, n_draws: int) -> int:
        return self._kernel.jobs_per_call(-(-n_draws // self._lanes)) * self._lanes

    def compile(self, n_draws: int) -> None:
        self._kernel.compile(
            self._design(self._first, "greater"), Batch.covering(self._stream, range(1), self._lanes)
        )

    def decisions(
        self, populations: Sequence[Population], cutoffs: Sequence[list[Cutoffs]], part: range
    ) -> list[Decisions]:
        batches = Batch.covering(self._stream, part, self._lanes)
        counted, n_groups = batches.counted(self._lanes).ravel(), len(self._first.sizes)

        def of_design(population: Population, cutoffs: list[Cutoffs]) -> list[Decisions]:
            evaluations = dict(self._evaluations(population, batches))
            return [
                decide(t, evaluations, _in_float32(c), counted, n_groups)
                for t, c in zip(self._tests, cutoffs)
            ]

        first = part.start - part.start % self._lanes
        by_test = stacked(list(map(of_design, populations, cutoffs)))
        return [each._replace(by_fold=folded(np.asarray(each.by_fold), first)) for each in by_test]

    def _evaluations(
        self, population: Population, batches: Batch
    ) -> Iterator[tuple[tuple[Statistic, Direction], Evaluation]]:
        for direction, members in TestSpec.members_by_direction(self._tests).items():
            totals = dict(zip(self._tallies, self._kernel(self._design(population, direction), batches)))
            found = evaluate_totals(
                members, [self._constants[m] for m in members], totals, len(population.sizes)
            )
            yield from (((member, direction), each) for member, each in zip(members, found))

    def _design(self, population: Population, direction: Direction) -> draws.TalliedDesign:
        padded = population.with_sizes(common_sizes(np.asarray(population.sizes), self._tallies))
        return draws.TalliedDesign(padded, np.array(direction == "less"), self._scores)


def key_kind(populations: Sequence[Population], *, tied: bool) -> KeyKind:
    return "tied" if tied else "coarse" if all(p.has_coarse_keys for p in populations) else "either"


def _blank_cutoffs(test: TestSpec, is_graded: bool) -> Cutoffs:
    columns = len(test.members) * len(test.directions)
    quantiles = np.zeros((columns, N_QUANTILES if len(test.members) > 1 else 0))
    return Cutoffs(
        np.zeros((columns, N_LEVELS)),
        np.array(True),
        NO_DF,
        quantiles,
        np.ones(columns) if is_graded else None,
    )


def _in_float32(cutoffs: Cutoffs) -> Cutoffs:
    return cast(cutoffs)._replace(on_score=np.asarray(cutoffs.on_score, dtype=bool))
