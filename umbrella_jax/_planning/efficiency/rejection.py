"""From the moments of a test's variables to its chance of rejecting, and how far that can be trusted.

The critical value of the normal limit is moved to where the permutation test has it. The error of the result
is judged by how much the power would change if a share of that correction, or of a step of the statistic,
were wrong. The shares were set by comparison with simulation.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Float

from umbrella_jax._core.arrays import Array, ArrayOrNumber
from umbrella_jax._statistics.forms import Subsamples

from .finite_sizes import Shapes, normal_deviate, permutation_quantile, skewed_deviate
from .normal_power import JITTER, chance_above, chance_of_squares_above, choices_of, critical_score
from .projection import Rows

# The doubted share of the correction to a critical value: for one z-score, and for a choice or a sum of
# several, or one of sub-samples, whose exact variance is unknown. With ties it is larger, since the critical
# value then varies from one data set to the next.
_DOUBTED_OF_ONE, _DOUBTED_OF_SEVERAL, _DOUBTED_FOR_TIES = 0.06, 0.25, 0.2
# From this critical value on, the steps of two-valued data no longer average out.
_FAR_OUT = 4.5
_ERROR_AT_ONE_EVENT = 0.1


class Approximation(NamedTuple):
    power: Float[Array, ""]
    error: Float[Array, ""]  # a rough bound

    def with_rare_events(self, counts: Float[Array, " cell"]) -> Approximation:
        """If few observations are expected to differ from the commonest value, no limit applies."""
        n_events = counts.sum() - counts.max()
        return self._replace(error=jnp.maximum(self.error, _ERROR_AT_ONE_EVENT / (jnp.abs(n_events) + 1e-9)))


class ZMoments(NamedTuple):
    """The variables come by direction: its z-scores, and then any preferences among them."""

    mean: Float[Array, " variable"]
    covariance: Float[Array, "variable variable"]
    null_covariance: Float[Array, "variable variable"]


class Steps(NamedTuple):
    """The spacing of the values that each z-score can take. Data with ties have the second kind."""

    untied: Float[Array, " row"] | None = None  # on a grid that is the same for all data
    tied: Float[Array, " row"] | None = None  # on one that moves with the ties, and so averages out


def z_test_power(rows: Rows, moments: ZMoments, shapes: Shapes, steps: Steps, alpha: float) -> Approximation:
    mean, covariance, null_covariance = moments
    n_rows, n_directions = rows.n_reported, len(shapes.skewness) // rows.n_reported
    choices = choices_of(n_rows, n_directions, has_preferences=rows.choice != "largest z")
    if n_rows > 1:
        normal = critical_score(alpha, choices, null_covariance)
    else:
        normal = -scipy.special.ndtri(alpha / n_directions)
    critical = jax.vmap(permutation_quantile, (None, 0, 0))(
        normal, shapes.null_skewness, shapes.null_kurtosis
    )
    is_plain = n_rows == 1 and not (isinstance(rows.kernel, Subsamples) and rows.kernel.c * rows.kernel.d > 1)
    share = _DOUBTED_OF_ONE if is_plain else _DOUBTED_OF_SEVERAL
    if steps.tied is not None:
        share += _DOUBTED_FOR_TIES
    # The second term is half the effect of the squared skewness, where the expansion starts to fail.
    doubt = share * jnp.abs(critical - normal) + shapes.null_skewness**2 * jnp.abs(normal) ** 3 / 144
    if n_rows > 1:
        critical = jnp.full_like(critical, critical.mean())
    # A permutation test rejects beyond a whole step, which on average loses it half of one. The steps of
    # different peaks interleave, unless the peaks are mirror images.
    untied, tied = (0.0 if each is None else each.mean() / 2 / -(-n_rows // 2) for each in steps)
    doubt = doubt + untied + tied * (normal / _FAR_OUT) ** 2

    direction, row = np.divmod(choices.reported, len(mean) // n_directions)
    own = direction * n_rows + row
    centre, spread = mean[choices.reported], jnp.sqrt(jnp.diag(covariance)[choices.reported] + JITTER)
    # Near the null the z-score has the null's short tail too, and only a skewness is allowed for below. So
    # the critical value fades to the one that gives the level exactly.
    at_null = skewed_deviate(normal, shapes.null_skewness[own])
    critical = critical[own] + untied
    critical = critical + (at_null - critical) * jnp.exp(-(mean**2).sum() / len(mean) / 2) + tied

    def power_beyond(limit: Array) -> Array:
        deviate = normal_deviate((limit - centre) / spread, shapes.skewness[own])
        return chance_above(centre + spread * deviate, choices, mean, covariance)

    return _bracketed(jax.vmap(power_beyond)(critical + np.array([[0], [-1], [1]]) * doubt[own]))


def chi_square_power(
    mean: Float[Array, " term"],
    covariance: Float[Array, "term term"],
    df: ArrayOrNumber,
    critical: ArrayOrNumber,
    kurtosis: Float[Array, ""],
) -> Approximation:
    """For a sum of squared terms, with the `critical` value of the chi-square limit."""
    normal = jnp.sqrt(critical)
    # The root of the sum is corrected like a z-score, less what keeps the mean of the sum at `df`.
    shift = permutation_quantile(normal, 0.0, kurtosis) * (1 - kurtosis * (df - 1) / 24) - normal
    root = normal + shift * -jnp.expm1(-mean @ mean / 2)
    # The skewness under the design is not allowed for. In small groups it matters about as the kurtosis does.
    limits = root + np.array([0, -1, 1]) * (_DOUBTED_OF_SEVERAL * jnp.abs(shift) + jnp.abs(kurtosis) / 2)
    return _bracketed(jax.vmap(lambda limit: chance_of_squares_above(limit**2, mean, covariance))(limits))


def _bracketed(powers: Float[Array, "3"]) -> Approximation:
    """From the power at the critical value, and at the two ends of its range of doubt."""
    return Approximation(powers[0], jax.lax.stop_gradient(jnp.abs(powers[1:] - powers[0]).max()))
