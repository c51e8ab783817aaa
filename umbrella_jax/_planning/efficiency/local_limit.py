"""The limit of a statistic under a design taken as a local alternative."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrays import Array, is_traced, namespace, rounding_slack
from umbrella_jax._designs.design import Design
from umbrella_jax._designs.distributions import Distribution
from umbrella_jax._statistics import Statistic

from .arguments import checked, vector
from .block_sums import Kinds, kinds_of_block
from .projection import Projection, form_of, rows_in_one_sample, score_functions, standardising
from .slopes import Slopes, slopes_of, whitening
from .undefined import NoTheoryError, refuse_if

# A form may hold terms of order 1 / N, which vanish at these totals in float32 and in float64.
_LIMIT_TOTALS = {4: 2.0**22, 8: 2.0**40}


class LocalLimit(NamedTuple):
    """Normal with the mean sqrt(N) drifts, or chi-square with the non-centrality N efficacy."""

    efficacy: Float[Array, ""]  # with an estimated peak, that of the best peak
    noise: Float[Array, ""]  # an efficacy up to this is zero but for rounding
    df: int | None = None
    # Each z-score that the test may report, and then any preferences among them.
    drifts: Float[Array, " variable"] | None = None
    covariance: Float[Array, "variable variable"] | None = None
    n_reported: int = 1


def local_limit(statistic: Statistic, design: Design) -> LocalLimit:
    """In NumPy float64 if nothing is traced, else in JAX."""
    statistic, design = checked(statistic, design)
    sizes, locations, scales = map(vector, (design.sizes, design.locations, design.scales))
    functions = score_functions(form_of(statistic, np.ones(len(sizes))))
    if design.resolution is not None:
        raise NoTheoryError(
            f"`resolution={design.resolution}` makes ties, and efficacies are for continuous data. "
            "`asymptotic_power` allows for ties."
        )
    if not is_traced(statistic):
        statistic = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=np.float64), statistic)
    with jax.default_matmul_precision("highest"), np.errstate(over="ignore"):
        kinds = None if design.blocks is None else kinds_of_block(statistic, design)
        block_sizes = [None] if kinds is None else kinds.sizes_for_slopes()
        by_size = {size: slopes_of(functions, design.distribution, size) for size in set(block_sizes)}
        slopes = [by_size[size] for size in block_sizes]
        # Differences are taken first, at the caller's precision.
        shifts, stretches = locations - locations[0], scales - scales[0]
        infinite = namespace(slopes).stack([each.infinite for each in by_size.values()]).any(axis=0)
        factor = refuse_if(
            (infinite[0] & (shifts != 0).any()) | (infinite[1] & (stretches != 0).any()),
            lambda: infinite_integral(statistic, design.distribution),
        )
        if is_traced((statistic, sizes, locations, scales, slopes)):
            sizes, sound = jnp.asarray(sizes), (sizes > 0).all() & (scales > 0).all()
            factor = factor * jnp.where(sound, 1, jnp.nan)
        shares = sizes / sizes.sum()
        offsets = namespace(sizes).stack([shifts, stretches]) * factor / (shares @ scales)
        if kinds is None:
            return _in_one_sample(statistic, slopes[0], shares, offsets)
        return _in_blocks(statistic, slopes, kinds, offsets)


def infinite_integral(statistic: Statistic, distribution: Distribution) -> str:
    return (
        f"The efficacy of {statistic} under {distribution} errors is an infinite integral, or converges "
        "too slowly to compute: the density is too high at an end of its support for these scores."
    )


def zero_tolerance(like: Array) -> float:
    """The share of a sum's magnitude below which quadrature and rounding cannot tell it from zero."""
    return max(rounding_slack(like.dtype), 1e-8)


def _in_one_sample(statistic: Statistic, slopes: Slopes, shares: Array, offsets: Array) -> LocalLimit:
    """Rublik's Theorem 3.1, for [2, group] offsets in location and in scale."""
    offsets = offsets - (offsets @ shares)[:, None]
    whiten = whitening(slopes.covariance)
    mean_scores = slopes.values @ offsets
    xp = namespace(offsets)
    ceiling = ((xp.abs(whiten) @ slopes.magnitudes @ xp.abs(offsets)) ** 2 @ shares).sum()
    noise = zero_tolerance(shares) ** 2 * ceiling
    if (rows := rows_in_one_sample(statistic, shares * _LIMIT_TOTALS[shares.dtype.itemsize])) is None:
        efficacy = ((whiten @ mean_scores) ** 2 @ shares).sum()
        return LocalLimit(efficacy, noise, df=len(whiten) * (len(shares) - 1))
    projection = Projection.of(rows.factors(shares), shares, slopes.covariance)
    means = ((projection.factors * mean_scores[:, None]) @ shares).sum(axis=0)
    return _of_z_test(statistic, means, projection.covariance, noise)


def _in_blocks(statistic: Statistic, slopes: list[Slopes], kinds: Kinds, offsets: Array) -> LocalLimit:
    """The blocks' means and covariances add up. Each group moves against the mean of its own block."""
    xp, terms, ceilings = namespace(offsets), [], []
    for sums, share, of_kind in zip(kinds.sums, (kinds.counts / kinds.total).tolist(), slopes):
        centred = offsets - (offsets @ sums.sizes)[:, None] / sums.sizes.sum()
        factors = share * sums.sizes * sums.factors()
        terms.append((factors * (of_kind.values @ centred)).sum(axis=(1, 2)))
        ceilings.append((abs(factors) * (of_kind.magnitudes @ xp.abs(offsets))).sum(axis=(1, 2)))
    means, covariance = xp.stack(terms).sum(axis=0), kinds.null_covariance() / kinds.total
    rows = (
        standardising(covariance.diagonal(), "largest z") if statistic.directional else whitening(covariance)
    )
    noise = zero_tolerance(means) ** 2 * ((xp.abs(rows) @ sum(ceilings)) ** 2).sum()
    if statistic.directional:
        return _of_z_test(statistic, means, covariance, noise)
    return LocalLimit(((rows @ means) ** 2).sum(), noise, df=len(rows))


def _of_z_test(statistic: Statistic, means: Array, covariance: Array, noise: Array) -> LocalLimit:
    """From the moments of its rows, per observation."""
    to_z = standardising(covariance.diagonal(), statistic.peak_choice)
    drifts, n_reported = to_z @ means, len(to_z) // (1 if statistic.peak_choice == "largest z" else 2)
    best = drifts[0]
    if n_reported > 1:
        best = drifts[drifts[:n_reported].argmax()]
        best = best * (best > 0)
    return LocalLimit(best**2, noise, None, drifts, to_z @ covariance @ to_z.T, n_reported)
