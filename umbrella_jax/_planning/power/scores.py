"""The choice of a kernel for some statistics on some designs, and their scores on single draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from umbrella_jax._engine.batches import batch_lanes, padded_rows, wide_draw_lanes
from umbrella_jax._engine.blocks import lanes_for_blocks
from umbrella_jax._engine.common_runs import CommonDraws, can_be_common
from umbrella_jax._engine.decisions import GRADES_PER_WIDTH, Cutoffs
from umbrella_jax._engine.draws import CountingSpec
from umbrella_jax._engine.sampler import Population, has_ties
from umbrella_jax._engine.spread import aligned_ranges
from umbrella_jax._statistics import Statistic

from .simulators import OwnKernel, Simulator
from .study import Study

# Whole batches of this many make up the draws of an audit.
_MOST_BLOCK_LANES = 1024
# From here on a run earns back wide batches, and a longer compilation.
_DRAWS_FOR_TUNING = 100_000


def choose_simulator(
    study: Study,
    design: int,
    populations: list[Population],
    statistics: Sequence[Statistic],
    stream: int,
    *,
    is_audited: bool = False,
) -> Simulator:
    """For populations with the sizes and errors of the numbered design."""
    sizes, tied, tests = study.sizes[design], has_ties(study.designs[design]), study.test_specs(statistics)
    members, keys = [member for test in tests for member in test.members], populations[0].key_kind(tied=tied)
    if (rows := study.own_rows(sizes, may_be_common=not tied and can_be_common(members))) is None:
        return CommonDraws(tests, populations, stream, keys)
    lanes = batch_lanes(rows)
    is_tuned = not is_audited and study.planned_draws >= _DRAWS_FOR_TUNING
    if members[0].is_blocked:
        rows = padded_rows(sum(sizes))
        lanes = lanes_for_blocks(members, study.n_simulations, most=_MOST_BLOCK_LANES) or lanes
    elif is_tuned:
        lanes = wide_draw_lanes(rows)
    spec = CountingSpec(rows, keys, tests, lanes)
    return OwnKernel(
        spec,
        populations,
        stream,
        is_graded=is_audited,
        is_tuned=is_tuned,
        may_take_turns=study.method != "asymptotic",
    )


class DrawScores:
    """Each statistic's score on each draw of one population. Of two directions, the larger score.

    Where `on_score` is false it gives the statistic itself, as a `Cutoffs` of that kind would compare it.
    """

    def __init__(
        self,
        study: Study,
        design: int,
        population: Population,
        statistics: Sequence[Statistic],
        stream: int,
        on_score: Sequence[bool],
    ) -> None:
        self._population = population
        self._simulator = choose_simulator(study, design, [population], statistics, stream)
        self.draws_per_call = self._simulator.draws_per_call(study.null_size)
        # A draw's grade is its distance from the cutoff, which these make the score itself.
        self._cutoffs = [
            Cutoffs.blank(test, is_graded=True)._replace(
                on_score=np.array(own), widths=np.full(len(test.columns), GRADES_PER_WIDTH, np.float32)
            )
            for test, own in zip(study.test_specs(statistics), on_score)
        ]

    def __call__(self, draws: range) -> Float[np.ndarray, "statistic draw"]:
        by_part = (
            self._simulator.decisions([self._population], [self._cutoffs], part)
            for part in aligned_ranges(draws, self.draws_per_call)
        )
        return np.hstack([[decisions.grades[0] for decisions in by_test] for by_test in by_part])
