"""What decides tests on simulated data, and the kernel of their own for those that no common one serves."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import jax
import numpy as np

from umbrella_jax._engine import draws
from umbrella_jax._engine.batches import Batch
from umbrella_jax._engine.decisions import N_TURNS, Cutoffs, Decisions, total_decisions
from umbrella_jax._engine.devices import is_accelerator
from umbrella_jax._engine.evaluation import (
    prepare,
    stacked,
)
from umbrella_jax._engine.kernel import Kernel
from umbrella_jax._engine.sampler import Population
from umbrella_jax._engine.spread import aligned_ranges


class Simulator(Protocol):
    """For designs with the same sizes and errors."""

    def draws_per_call(self, n_draws: int) -> int: ...

    def compilations(self, n_draws: int) -> Iterator[Callable[[], object]]:
        """Chores that get the kernels ready for a run of so many draws, without waiting for the cutoffs."""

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
        may_take_turns: bool,
    ) -> None:
        self._first, self._stream, self._is_graded = populations[0], stream, is_graded
        self._lanes, self._n_turns = spec.lanes, N_TURNS if may_take_turns and not is_graded else 1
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

    def compilations(self, n_draws: int) -> Iterator[Callable[[], object]]:
        blank = [Cutoffs.blank(test, is_graded=self._is_graded) for test in self._kernel.spec.tests]
        part = range(min(n_draws, self.draws_per_call(n_draws)))
        yield lambda: self._kernel.compile(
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

        def summed(by_batch: Decisions) -> Decisions:
            return total_decisions(
                Decisions(*(x[:, : len(populations)] for x in by_batch)), part, self._lanes
            )

        return [summed(test) for test in jax.tree.map(lambda *calls: np.concatenate(calls), *results)]

    def _family(self, populations: Sequence[Population], cutoffs: Sequence[list[Cutoffs]]) -> draws.Family:
        chosen = np.arange(self._slots).clip(max=len(populations) - 1)
        observations = stacked([populations[d].observations for d in chosen])
        by_design = stacked([[own.for_kernel(self._n_turns) for own in cutoffs[d]] for d in chosen])
        n_designs = np.array(len(populations), np.int32)
        population = self._first._replace(observations=observations, cells=None)
        sequences = self._first.sequences(self._stream, self._kernel.spec.rows)
        return draws.Family(population, sequences, n_designs, self._prepared, by_design)
