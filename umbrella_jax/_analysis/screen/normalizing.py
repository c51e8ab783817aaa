"""Making samples of unequal depth exchangeable, which is what a rank test needs.

Dividing by size factors equalises the means, and no more. It breaks ties in the order of the depths, so that
a difference of 3% can decide every tied pair, and it leaves a shallow sample its extra zeros. So:

- Low counts are thinned: each read is kept with the chance that brings its sample down to the shallowest.
  Poisson and negative binomial counts then have one distribution in all samples.
- In a row with ties, each value is first spread at random over its own step, such as 7 over 6.5 to 7.5.
- Values that the shallowest sample could not have told from nothing all tie.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from umbrella_jax._data.inputs.matrix import Matrix
from umbrella_jax._engine.batches import stream

from .calibration import row_slices
from .readings import Readings, readings_of, some_rows
from .size_factors import (
    SHALLOW_SHARE,
    Normalization,
    doubts_of_shallow_samples,
    estimated_factors,
    group_means,
    warn_of_raw_counts,
)

# A row is low if this share of its counts would be below this one in the shallowest sample.
_LOW_SHARE, _LOW_COUNT = 0.25, 10.0
# Low rows follow the depth if their z-scores for it, each kept within 2, average this, and 4 standard errors.
_LARGEST_Z, _DRIFT, _DRIFT_ERRORS = 2.0, 0.3, 4.0


class Normalized(NamedTuple):
    data: Matrix
    factors: Float[np.ndarray, " sample"]
    is_low: Bool[np.ndarray, " feature"]
    steps: list[str]  # sentences on what was done besides dividing
    doubts: list[str]  # and on why the result may still mislead

    def doubts_of_low_rows(self, is_hit: Bool[np.ndarray, " feature"]) -> list[str]:
        """Whether low rows still go with the groups' depth, as they do if they are not plain counts."""
        n_hits, depths = np.count_nonzero(is_hit & self.is_low), np.log(self.factors)
        trend = group_means(self.data, depths - depths.mean())[self.data.groups]
        if not n_hits or not trend.any():
            return []
        rows = self.data.values[some_rows(np.flatnonzero(self.is_low))]
        is_high = rows > np.nanmean(rows, axis=1, keepdims=True)
        is_high = is_high[is_high.any(axis=1) & ~is_high.all(axis=1)]
        z = is_high @ trend / (is_high.std(axis=1) * np.linalg.norm(trend))
        if abs(z.clip(-_LARGEST_Z, _LARGEST_Z).sum()) <= max(_DRIFT * len(z), _DRIFT_ERRORS * len(z) ** 0.5):
            return []
        return [
            f"Even after normalising, the features with low values go with the groups' depth, and {n_hits:,} "
            "of the discoveries are among them. Give raw counts, or leave out such features before screening."
        ]


def normalized(
    data: Matrix, normalize: Normalization | Float[np.ndarray, " sample"] | None, seed: int
) -> Normalized | None:
    """`normalize` names a method, or holds the size factors. None if the values are to stay as they are."""
    if normalize is None:
        warn_of_raw_counts(data)
    if normalize is None or (isinstance(normalize, str) and normalize == "none"):
        return None
    readings, steps = readings_of(data), list[str]()
    if isinstance(normalize, str):
        factors, doubts = estimated_factors(data, readings, normalize)
    else:
        factors, doubts = normalize, []
    doubts += doubts_of_shallow_samples(data, factors)
    generator, shallowest = np.random.default_rng(stream(seed, "normalize")), _shallowest(data, factors)
    values, is_low = readings.values, np.zeros(len(data.values), dtype=bool)
    if np.ptp(factors) <= 1e-12 * factors.max():
        return Normalized(data, factors, is_low, steps, doubts)
    for part in row_slices(*values.shape):
        values[part], is_low[part] = _levelled(values[part], readings, factors, shallowest, generator)
    if readings.pseudocount:
        steps.append(
            f"No count is 0 and many are {readings.pseudocount:g}, which was removed as a pseudocount."
        )
    if readings.floor:
        doubts.append(
            f"No value is below {readings.floor:g}, and many equal it, so it was taken for a detection "
            "limit. If it is a pseudocount, subtract it before screening."
        )
    if readings.are_counts and is_low.any():
        steps.append(
            f"Low counts were thinned at random to the shallowest depth, in {is_low.sum():,} of the features."
        )
    return Normalized(dataclasses.replace(data, values=values), factors, is_low, steps, doubts)


def _shallowest(data: Matrix, factors: Float[np.ndarray, " sample"]) -> Float[np.ndarray, " sample"]:
    """The least factor in each sample's block. A failed sample is passed over, or it would cost all reads."""
    blocks = np.zeros(len(factors), dtype=int) if data.blocks is None else data.blocks
    least = np.full(blocks.max() + 1, np.inf)
    np.minimum.at(least, blocks, np.where(factors < SHALLOW_SHARE * np.median(factors), np.inf, factors))
    return np.where(np.isinf(least[blocks]), factors, least[blocks])


def _levelled(
    values: Float[np.ndarray, "row sample"],
    readings: Readings,
    factors: Float[np.ndarray, " sample"],
    shallowest: Float[np.ndarray, " sample"],
    generator: np.random.Generator,
) -> tuple[Float[np.ndarray, "row sample"], Bool[np.ndarray, " row"]]:
    """The rows on one scale, and which of them are low. A constant row stays so: it shows no response."""
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    kept = np.minimum(shallowest / factors, 1)
    is_small = values * kept < _LOW_COUNT if readings.are_counts else values <= readings.floor
    is_low = varies & (is_small.mean(axis=1) >= _LOW_SHARE)
    has_ties = (np.diff(np.sort(values, axis=1), axis=1) == 0).any(axis=1)

    amounts, is_thinned = values.copy(), is_low & readings.are_counts
    fractions, wholes = np.modf(np.nan_to_num(values[is_thinned]))
    thinned = generator.binomial(wholes.astype(np.int64), kept)
    thinned += generator.random(wholes.shape) < fractions * kept
    amounts[is_thinned] = np.where(np.isnan(values[is_thinned]), np.nan, thinned)
    is_unread, is_spread = amounts <= readings.floor, has_ties | is_thinned
    amounts[is_spread] += readings.step * generator.uniform(-0.5, 0.5, amounts[is_spread].shape)
    amounts /= np.where(is_thinned[:, None], factors * kept, factors)
    is_unread |= amounts * shallowest < readings.floor + readings.step / 2
    amounts = np.where(is_unread, readings.floor / shallowest, amounts)
    return np.where(varies[:, None], amounts, values), is_low
