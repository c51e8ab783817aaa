"""A user's bare function as a test: its values on simulated data, and its critical value."""

from __future__ import annotations

from collections.abc import Iterator

import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float

from umbrella_jax._core.arrays import slack
from umbrella_jax._engine import draws
from umbrella_jax._engine.batches import Batch, batch_lanes, padded_rows, stream
from umbrella_jax._engine.decisions import Cutoffs
from umbrella_jax._engine.kernel import Kernel
from umbrella_jax._engine.sampler import Population, has_ties
from umbrella_jax._engine.spread import aligned_ranges, spread
from umbrella_jax._statistics.custom import PaddedFunction

from .cutoffs import Calibration
from .simulated_nulls import Summarise, simulated_quantiles
from .study import Study


class FunctionSimulator:
    """One of a study's functions on one of its designs."""

    def __init__(self, study: Study, design: int, test: int) -> None:
        given = study.tests[test]
        assert callable(given)
        self._study, self._design, self._function = study, study.designs[design], given
        self._sizes, self._directions = study.sizes[design], study.directions(self._function)
        rows, function = padded_rows(sum(self._sizes)), _ForOneStudy(self._function, study)
        spec = draws.FunctionSpec(rows, has_ties(self._design), function, max(self._sizes), self._directions)
        self._lanes = batch_lanes(rows)
        self._kernel = Kernel(draws.apply_to_draws, spec, len(self._sizes) * max(self._sizes) * self._lanes)
        self.draws_per_call = self._kernel.capacity * self._lanes

    def values(self, population: Population, source: int, part: range) -> Float[np.ndarray, "direction draw"]:
        by_batch = self._kernel(
            (population, population.sequences(source, self._kernel.spec.rows)),
            Batch.covering(source, part, self._lanes),
        )
        values = np.hstack(list(by_batch))[:, part.start % self._lanes :][:, : len(part)]
        if np.isnan(values).any():
            raise ValueError(f"The statistic {self._function!r} returned NaN on a draw from {self._design}.")
        return values

    def calibrate(self, null: Population) -> list[Calibration]:
        """A function need not be distribution-free, so its null is a design without effects."""
        source = stream(self._study.seed, "null draws", self._sizes)

        def sample(columns: list[int], resamples: range, summarise: Summarise) -> Iterator[np.ndarray]:
            parts = aligned_ranges(resamples, self.draws_per_call)
            summaries = spread(
                lambda part: [summarise(list(self.values(null, source, part)[columns]))], parts
            )
            return (summary for _, (summary,) in summaries)

        level, size, n_sides = self._study.level(self._function), self._study.null_size, len(self._directions)
        self._study.check_resolves(self._function, size)
        accepted = simulated_quantiles(
            sample, [level] * n_sides, [size] * n_sides, may_enlarge=self._study.n_resamples is None
        )
        levels = accepted + slack(accepted, 0, np.float32)
        method = "size-adjusted" if self._study.is_size_adjusted else "simulation"
        return [Calibration(method, Cutoffs(levels, np.array(False), np.zeros(0), np.zeros(0)))]


class _ForOneStudy:
    """A user's function as part of a kernel's key, whether or not it can be hashed.

    The next study compiles it afresh, since it may read variables that have changed by then.
    """

    def __init__(self, function: PaddedFunction, study: Study) -> None:
        self.function, self.study = function, study

    def __call__(self, values: jax.Array, sizes: jax.Array) -> ArrayLike:
        return self.function(values, sizes)

    @property
    def __name__(self) -> str:
        return getattr(self.function, "__name__", repr(self.function))

    def __repr__(self) -> str:
        return repr(self.function)

    def __hash__(self) -> int:
        return id(self.function)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, _ForOneStudy) and other.function is self.function and other.study is self.study
        )
