"""Critical values at which a test has its level under a design's own errors and scales."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from umbrella_jax._core.arrays import slack
from umbrella_jax._engine.batches import stream
from umbrella_jax._engine.decisions import NO_DF, Cutoffs
from umbrella_jax._engine.sampler import Population
from umbrella_jax._engine.spread import aligned_ranges, spread
from umbrella_jax._statistics import Statistic

from .cutoffs import Calibration
from .scores import DrawScores
from .simulated_nulls import Summarise, simulated_quantiles
from .study import Study


def size_adjusted(study: Study, design: int, statistics: Sequence[Statistic]) -> list[Calibration]:
    """From the scores of the numbered design with its locations made equal."""
    null, sizes = Population.of(study.null_of(design)), study.sizes[design]
    source = stream(study.seed, "null draws", sizes)
    scores = DrawScores(study, design, null, statistics, source, [True] * len(statistics))

    def sample(columns: list[int], draws: range, summarise: Summarise) -> Iterator[np.ndarray]:
        parts = aligned_ranges(draws, scores.draws_per_call)
        return (found for _, (found,) in spread(lambda part: [summarise(list(scores(part)[columns]))], parts))

    for statistic in statistics:
        study.check_resolves(statistic, study.null_size)
    alphas, n_draws = [study.alpha] * len(statistics), [study.null_size] * len(statistics)
    accepted = simulated_quantiles(sample, alphas, n_draws, may_enlarge=study.n_resamples is None)

    def calibration(statistic: Statistic, own: np.ndarray) -> Calibration:
        # Equal scores may be rounded apart, by more the larger the sums behind them. A function's
        # scale is unknown.
        scale = 0 if statistic.unblocked.user_function else sum(sizes) ** 0.5
        levels = np.tile(own + slack(own, scale, np.float32), (len(study.directions(statistic)), 1))
        return Calibration("size-adjusted", Cutoffs(levels, np.array(True), NO_DF, levels[:, :0]))

    return list(map(calibration, statistics, accepted))
