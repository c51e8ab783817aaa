"""Permutations of the samples that many features share, so that their correlation is kept."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array
from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._core.walk import Labels
from umbrella_jax._statistics.base import Constants, Statistic

from .batches import batch_lanes, snug_rows
from .evaluation import cast, evaluate_walk, lanes_first, prepare
from .kernel import Kernel


class _Spec(NamedTuple):
    statistic: Statistic
    tied: bool


class _Feature(NamedTuple):
    order: Int[Array, "*job position"]  # the samples from the smallest value up, block after block
    margins: Margins
    constants: list[Constants]


class JointPermutations:
    """`n_resamples` shuffles of the groups within blocks, and the scores of any features under them."""

    def __init__(
        self,
        statistic: Statistic,
        packed: PackedMargins,
        groups: Int[np.ndarray, " sample"],
        blocks: Int[np.ndarray, " sample"] | None,
        n_resamples: int,
        stream: int,
    ) -> None:
        self._statistic, self._packed, self._n_resamples = statistic, packed, n_resamples
        self._rows = snug_rows(len(groups))
        lanes, generator = batch_lanes(self._rows), np.random.default_rng(stream)
        block_of = np.zeros_like(groups) if blocks is None else blocks
        self._batches = [
            shuffled_in_blocks(groups.astype(np.int8), block_of, lanes, generator)
            for _ in range(-(-n_resamples // lanes))
        ]
        spec = _Spec(statistic, packed.any_tied)
        self._kernel = Kernel(_score_feature, spec, self._rows * lanes, double=statistic.uses_values)

    @property
    def capacity(self) -> int:
        """The most features in one call of `scores`."""
        return self._kernel.capacity

    def scores(
        self, index: Int[np.ndarray, " feature"], order: Int[np.ndarray, "feature sample"]
    ) -> Float[np.ndarray, "feature permutation"]:
        """For the features with these of the margins, whose values rise in this order of the samples."""
        margins = self._packed.margins(index, self._rows)
        padded = np.pad(order.astype(np.int32), [(0, 0), (0, self._rows - order.shape[1])])
        features = _Feature(padded, *prepared_jobs(self._statistic, margins))
        return np.hstack([self._kernel(batch, features) for batch in self._batches])[:, : self._n_resamples]


def shuffled_in_blocks(
    labels: Int[np.ndarray, " position"],
    blocks: Int[np.ndarray, " position"],
    lanes: int,
    generator: np.random.Generator,
) -> Int[np.ndarray, "position lane"]:
    order = np.argsort(blocks + generator.random((lanes, len(labels))) / 2, axis=1)
    shuffled = np.empty((len(labels), lanes), labels.dtype)
    shuffled[np.argsort(blocks, kind="stable")] = labels[order.T]
    return shuffled


def prepared_jobs(statistic: Statistic, margins: Margins) -> tuple[Margins, list[Constants]]:
    """The margins and constants with a job for each lane. Raw values may need all their digits."""
    dtype = np.float64 if statistic.uses_values else np.float32
    constants = prepare([statistic], margins, ties_vary=False, dtype=dtype)
    return lanes_first((cast(margins, dtype), constants), margins.start.shape[1])


def _score_feature(
    spec: _Spec, groups: Int[Array, "sample lane"], feature: _Feature
) -> Float[Array, " lane"]:
    labels = Labels(jnp.take(groups, feature.order, axis=0, mode="clip"))
    (found,) = evaluate_walk([spec.statistic], feature.constants, labels, feature.margins, tied=spec.tied)
    return found.score.astype(jnp.float32)
