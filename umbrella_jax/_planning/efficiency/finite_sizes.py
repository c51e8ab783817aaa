"""How far a z-score is from normal at the sizes of a study, and what that does to its critical value.

Ranks are bounded, so a permutation null has short tails: at a level of 1e-6, three groups of 10 reject at a
z of 4.1 and not 4.75, which they could never reach. Under a large effect the z-score is skewed as well. The
skewness and kurtosis are found here to their leading order, from the derivatives of the statistic.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrays import Array, ArrayOrNumber

from .selection import clipped

# Derivatives are differences over this share of a standard deviation, which float32 resolves.
_STEP = 0.5
# Expansions in the cumulants mean nothing beyond these.
_MOST_SKEWNESS, _KURTOSIS_RANGE = 2.5, (-2.0, 6.0)
# With this power the variance function also has the sixth cumulant and the range of Wilcoxon's sum.
_VARIANCE_POWER, _LEAST_BASE = 4 / 3, 0.05
# The critical value is sought up to this multiple of the normal one, in so many steps.
_WIDEST, _N_STEPS = 3.0, 384


class Shapes(NamedTuple):
    """Standardised cumulants of each z-score."""

    null_skewness: Float[Array, " z"]  # under permutation
    null_kurtosis: Float[Array, " z"]  # likewise, in excess of the normal's
    skewness: Float[Array, " z"]  # under the design


def shapes_of(
    z_scores: Callable[[Float[Array, "group cell"]], Float[Array, " z"]],
    curvature: Callable[[Float[Array, "z group cell"]], Float[Array, "z group cell"]],
    mean: Float[Array, " z"],
    slopes: Float[Array, "2 z group cell"],
    chances: Float[Array, "group cell"],
    sizes: Float[Array, " group"],
) -> Shapes:
    """For z-scores that are functions of the groups' shares in the cells, and equal `mean` at the chances.

    `slopes` has their first derivatives with equal groups, and at the chances. `curvature` multiplies the
    second derivatives with equal groups by a direction for each z-score.

    Let psi be one observation's effect on a z-score of variance 1. Tilt the chances by t psi, and let primes
    be derivatives in t. With sums over the observations, the skewness is sum(psi^3) + 3 z''. With both
    margins fixed, the kurtosis is 4 z''' + sum(3 [psi^2 + 2 psi']^2 - 2 psi^4), where [ ] centres within
    groups and within cells. Both come from expanding the chance of a large deviation.
    """
    shares, n_scores = sizes / sizes.sum(), len(mean)
    pooled = shares @ chances
    bases = jnp.stack([jnp.broadcast_to(pooled, chances.shape), chances])[:, None]
    counts = sizes[:, None] * bases

    def within_cells(x: Array) -> Array:
        return x - (shares @ x)[..., None, :]

    def within_groups(x: Array, given: Array) -> Array:
        return x - (x * given).sum(axis=-1, keepdims=True)

    effects = slopes / sizes[:, None]
    effects = within_groups(jnp.stack([within_cells(effects[0]), effects[1]]), bases)
    variances = (counts * effects**2).sum(axis=(2, 3))
    scales = jax.lax.rsqrt(variances + 1e-8)
    psi = effects * scales[..., None, None]
    tilted = bases * (1 + _STEP * jnp.stack([psi, -psi]))
    moved = jax.vmap(z_scores)(tilted.reshape(-1, *chances.shape)).reshape(2, 2, n_scores, n_scores)
    above, below = (moved * np.eye(n_scores)).sum(axis=3) - jnp.stack([0 * mean, mean])
    second = scales * (above + below) / _STEP**2
    third = 6 * scales[0] * ((above[0] - below[0]) / 2 - _STEP * variances[0] * scales[0]) / _STEP**3
    skewness = clipped((counts * psi**3).sum(axis=(2, 3)) + 3 * second, -_MOST_SKEWNESS, _MOST_SKEWNESS)
    turned = curvature(pooled * psi[0]) * scales[0, :, None, None] / sizes[:, None]
    centred = within_groups(within_cells(psi[0] ** 2 + 2 * turned), pooled)
    kurtosis = 4 * third + (counts[0] * (3 * centred**2 - 2 * psi[0] ** 4)).sum(axis=(1, 2))
    return Shapes(skewness[0], clipped(kurtosis, *_KURTOSIS_RANGE), skewness[1])


def kurtosis_of_squares(
    scores: Float[Array, "score cell"], pooled: Float[Array, " cell"], sizes: Float[Array, " group"]
) -> Float[Array, ""]:
    """That of the z-scores whose squares a chi-square test adds, on average over all their directions.

    The scores are uncorrelated, and have the variance 1 or 0.
    """
    lengths, n_contrasts = (scores**2).sum(axis=0), len(sizes) - 1
    n_scores, shares = jnp.maximum(lengths @ pooled, 1), sizes / sizes.sum()
    of_scores = 3 * lengths**2 @ pooled / (n_scores * (n_scores + 2))
    of_groups = 3 * (1 / shares - 1) ** 2 @ shares / (n_contrasts * (n_contrasts + 2))
    kurtosis = (3 * (of_scores - 1) * (of_groups - 1) - 2 * of_scores * of_groups) / sizes.sum()
    return clipped(kurtosis, *_KURTOSIS_RANGE)


def permutation_quantile(normal: ArrayOrNumber, skewness: ArrayOrNumber, kurtosis: Array) -> Array:
    """What a z-score with these cumulants exceeds as often as a normal one exceeds `normal`.

    A polynomial correction would turn back in the far tail. This takes the exponential family whose variance
    at the mean m is (1 + a m + b m^2)^(4/3), and inverts Barndorff-Nielsen's saddlepoint tail r* on a grid.
    """
    a = skewness / _VARIANCE_POWER
    b = ((kurtosis - skewness**2) / _VARIANCE_POWER - (_VARIANCE_POWER - 1) * a**2) / 2
    # The saddlepoint tail is 0 / 0 at the mean, and near it the correction hardly changes.
    target = clipped(jnp.asarray(normal, dtype=kurtosis.dtype), 0.5, np.inf)
    step = _WIDEST * target / _N_STEPS
    means = step * np.arange(_N_STEPS + 1)
    base = 1 + a * means + b * means**2
    variances = jnp.where(jnp.cumsum(base < _LEAST_BASE) > 0, _LEAST_BASE, base) ** _VARIANCE_POWER

    def integral(y: Array) -> Array:
        return step * (jnp.cumsum(y) - (y + y[0]) / 2)

    tilts = integral(1 / variances)
    roots = jnp.sqrt(2 * integral(tilts)[1:])
    deviates = roots + jnp.log(tilts[1:] * jnp.sqrt(variances[1:]) / roots) / roots
    before = jnp.argmax((deviates[1:] >= target).at[-1].set(True))
    low, high = deviates[before], deviates[before + 1]
    return step * (before + 1 + clipped((target - low) / (high - low), 0, 1)) + normal - target


def normal_deviate(x: Array, skewness: Array) -> Array:
    """The normal deviate with the tail that a skewed z-score has at x, by Wilson and Hilferty's cube root."""
    root = jnp.cbrt(clipped(1 + skewness * x / 2, 1e-6, np.inf))
    return 3 * x / (root**2 + root + 1) + skewness / 6


def skewed_deviate(normal: ArrayOrNumber, skewness: Array) -> Array:
    """The inverse of `normal_deviate`."""
    shifted = normal - skewness / 6
    root = clipped(1 + skewness * shifted / 6, 1e-2, np.inf)
    return shifted * (root**2 + root + 1) / 3
