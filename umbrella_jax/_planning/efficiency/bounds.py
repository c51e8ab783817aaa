"""The range of a relative efficiency over all alternatives in location and scale."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import Array, namespace
from umbrella_jax._designs.distributions import Distribution, DistributionLike, as_one_distribution
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.custom import as_statistic

from .local_limit import infinite_integral, zero_tolerance
from .projection import form_of, score_functions
from .slopes import slopes_of, whitening
from .undefined import NoTheoryError, refuse_if


@xla.standard_jax()
def are_bounds(
    a: Statistic, b: Statistic, distribution: DistributionLike = "normal"
) -> tuple[jax.Array, jax.Array]:
    """The least and the greatest `are(a, b, design)` over all designs with these errors.

    A chi-square test's efficacy is a quadratic form in each group's offset in (location, scale), so
    the bounds are the two eigenvalues of one form relative to the other, whatever the number of
    groups and their shares. This extends the ranges of Rublik (2007, after Theorem 2.2) to any scores
    and to skewed errors. Tests on a single score see one mixture of location and scale each: their
    ratio is a constant if the mixtures agree, and ranges from 0 to infinity otherwise.

    Args:
        a, b: Two chi-square tests on the same number of scores.
        distribution: Anything continuous that `Design` accepts. Its parameters may be traced.

    Returns:
        The lower and the upper bound, as JAX scalars. The upper may be infinite.

    >>> from umbrella_jax import LocationScale
    >>> [round(float(bound), 4) for bound in are_bounds(LocationScale("mood"), LocationScale("lepage"))]
    [1.0, 1.25]

    See Also:
        are: The efficiency at one design.

    References:
        Rublik (2007), Theorem 2.2.
    """
    distribution = as_one_distribution(distribution)
    (first, first_size), (second, second_size) = (_sensitivity(s, distribution) for s in (a, b))
    if len(first) != len(second):
        raise NoTheoryError(f"{a} and {b} differ in their degrees of freedom, so they have no ratio.")
    xp, tolerance = namespace(first, second), zero_tolerance(first)
    if len(first) == 1:
        (first,), (second,) = first, second
        factor = refuse_if(
            (xp.abs(second) <= tolerance * second_size[0]).all(),
            lambda: f"{b} detects no change in location or scale of {distribution} errors.",
        )
        crossed = _determinant(xp.stack([first, second]))
        parallel = xp.abs(crossed) <= tolerance * _permanent(xp.concatenate([first_size, second_size]))
        ratio = (first**2).sum() / (second**2).sum()
        lower, upper = xp.where(parallel, ratio, 0), xp.where(parallel, ratio, np.inf)
    else:
        factor = refuse_if(
            xp.abs(_determinant(second)) <= tolerance * _permanent(second_size),
            lambda: f"{b} is blind to some change in location and scale of {distribution} errors.",
        )
        (p, q), (r, s) = second
        adjugate = xp.stack([xp.stack([s, -q]), xp.stack([-r, p])])
        (p, q), (r, s) = (first[:, :, None] * adjugate).sum(axis=1) / _determinant(second)
        # The singular values of a 2 x 2 matrix are half the sum and difference of these two lengths.
        rotation, reflection = _length(p + s, q - r), _length(p - s, q + r)
        lower, upper = (rotation - reflection) ** 2 / 4, (rotation + reflection) ** 2 / 4
    return jnp.asarray(factor * lower), jnp.asarray(factor * upper)


def _sensitivity(statistic: Statistic, distribution: Distribution) -> tuple[Array, Array]:
    """[rank, 2] slopes of the whitened scores, and their magnitudes."""
    statistic = as_statistic(statistic)
    if statistic.directional and statistic.limit is not None:
        raise NoTheoryError(
            f"{statistic} is a z-test, which is blind to some patterns, so no bounds hold over all of them. "
            "`are` compares z-tests at one design."
        )
    slopes = slopes_of(score_functions(form_of(statistic, np.ones(2))), distribution)
    factor = refuse_if(slopes.infinite.any(), lambda: infinite_integral(statistic, distribution))
    whiten = whitening(slopes.covariance)
    with jax.default_matmul_precision("highest"):
        return factor * (whiten @ slopes.values), namespace(whiten).abs(whiten) @ slopes.magnitudes


def _determinant(matrix: Array) -> Array:
    return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]


def _permanent(matrix: Array) -> Array:
    return matrix[0, 0] * matrix[1, 1] + matrix[0, 1] * matrix[1, 0]


def _length(x: Array, y: Array) -> Array:
    """The hypotenuse, with a gradient of zero and not NaN at the origin."""
    xp, square = namespace(x), x**2 + y**2
    return xp.where(square == 0, 0, xp.sqrt(xp.where(square == 0, 1, square)))
