"""The power of a test on jointly normal variables, as a differentiable function of their moments."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import lax
from jax.scipy.special import gammaincc, gammaln, ndtr, ndtri
from jaxtyping import Float, Int

from umbrella_jax._core.arrays import Array, ArrayOrNumber

from .selection import clipped, least
from .undefined import NoTheoryError

# Added to each variance. The z-scores of several peaks are linearly dependent, and this lets Cholesky's
# factor, which is differentiable, exist in float32.
JITTER = 1e-4
# Quasi-random points: as many as keep points times comparisons within the budget.
_FEWEST_POINTS, _MOST_POINTS, _BUDGET = 256, 4096, 2**21
_MOST_COMPARISONS = 60_000
_POISSON_TERMS = 240


class Choices(NamedTuple):
    """The ways in which a test may come to report one of its variables. Just one of them happens."""

    reported: Int[np.ndarray, " choice"]
    # The choice is made if each of its winners exceeds the loser beside it.
    winners: Int[np.ndarray, "choice comparison"]
    losers: Int[np.ndarray, "choice comparison"]


def choices_of(n_peaks: int, n_directions: int, *, has_preferences: bool) -> Choices:
    """The variables come by direction: its z-scores, and then any preferences among the peaks."""

    def above_all(variable: int, rivals: range) -> list[tuple[int, int]]:
        return [(variable, rival) for rival in rivals if rival != variable]

    peaks, for_peaks, troughs, for_troughs = (range(n * n_peaks, (n + 1) * n_peaks) for n in range(4))
    if not has_preferences:
        scores = range(n_peaks * n_directions)
        choices = [(score, above_all(score, scores)) for score in scores]
    elif n_directions == 1:
        choices = [(peak, above_all(for_peaks[peak], for_peaks)) for peak in peaks]
    elif 4 * n_peaks**3 > _MOST_COMPARISONS:
        raise NoTheoryError(f"A peak and a trough can be chosen in too many ways among {n_peaks} groups.")
    else:
        choices = [
            (
                larger,
                [
                    *above_all(for_peaks[p], for_peaks),
                    *above_all(for_troughs[t], for_troughs),
                    (larger, smaller),
                ],
            )
            for p, t in itertools.permutations(peaks, 2)
            for larger, smaller in itertools.permutations((peaks[p], troughs[t]))
        ]
    pairs = np.array([pairs for _, pairs in choices], dtype=np.int32).reshape(len(choices), -1, 2)
    return Choices(np.array([reported for reported, _ in choices]), pairs[..., 0], pairs[..., 1])


def chance_above(
    critical: ArrayOrNumber,
    choices: Choices,
    mean: Float[Array, " variable"],
    covariance: Float[Array, "variable variable"],
) -> Float[Array, ""]:
    """The chance that the reported variable exceeds the critical value, which may differ by choice."""
    deviation = jnp.sqrt(jnp.diag(covariance)[choices.reported] + JITTER)
    beyond = ndtr((mean[choices.reported] - critical * (1 + JITTER) ** 0.5) / deviation)
    return _share_within(beyond, _intervals(choices, mean, covariance))


def critical_score(alpha: float, choices: Choices, correlation: Float[Array, "variable variable"]) -> Array:
    """What the reported z-score exceeds with the chance alpha, if all the means are zero."""
    intervals = _intervals(choices, jnp.zeros(len(correlation)), correlation)
    constant = lax.stop_gradient(intervals)

    def improve(_: int, tail: Array) -> Array:
        # The test's level is nearly proportional to the tail of a single z-score.
        return jnp.minimum(tail * alpha / _share_within(tail, constant), 1)

    tail = lax.fori_loop(0, 40, improve, jnp.asarray(alpha, dtype=correlation.dtype))
    # One step of Newton's method from the root gives it the derivative of the implicit function.
    slope = jax.grad(_share_within)(tail, constant)
    return -ndtri(tail - (_share_within(tail, intervals) - alpha) / slope)


def chance_of_squares_above(
    critical: ArrayOrNumber, mean: Float[Array, " variable"], covariance: Float[Array, "variable variable"]
) -> Float[Array, ""]:
    """For the sum of squares, taken as the multiple of a non-central chi-square with its mean and variance.

    That is exact if the covariance is a multiple of a projection, as it is near the null.
    """
    trace, squares = jnp.trace(covariance) + 1e-6, mean @ mean
    scale = ((covariance**2).sum() + 2 * mean @ covariance @ mean + 1e-9) / (trace + 2 * squares)
    return noncentral_chi_square_tail(critical / scale, trace / scale, squares / scale)


def noncentral_chi_square_tail(x: ArrayOrNumber, df: ArrayOrNumber, noncentrality: Array) -> Float[Array, ""]:
    """A Poisson mixture of central chi-squares with df + 2 j degrees of freedom."""
    # Beyond this the tail is 1, or else x is so large that only the side on which the mean lies matters.
    shrink = jnp.minimum(1, 1e4 / (noncentrality + 1))
    mean, x = noncentrality * shrink / 2, x * shrink
    j = jnp.maximum(jnp.floor(mean) - _POISSON_TERMS // 2, 0) + np.arange(_POISSON_TERMS)
    # One power of the mean stays outside the logarithm, so that the null has finite derivatives.
    logs = jnp.maximum(j - 1, 0) * jnp.log(clipped(mean, 1e-15, np.inf)) - gammaln(j + 1)
    poisson = jnp.exp(logs - lax.stop_gradient(logs.max())) * jnp.where(j > 0, mean, 1)
    return poisson @ _upper_gamma(df * shrink / 2 + j, x / 2) / poisson.sum()


def _upper_gamma(a: Float[Array, " term"], x: ArrayOrNumber) -> Float[Array, " term"]:
    """`gammaincc`, with two derivatives in `a` from differences. JAX has only the first."""
    centre = lax.stop_gradient(a)
    step = jnp.minimum(centre / 4, 0.05)
    far_below, below, value, above, far_above = gammaincc(centre + step * np.arange(-2, 3)[:, None], x)
    slope = (8 * (above - below) - (far_above - far_below)) / (12 * step)
    return value + (a - centre) * (slope + (a - centre) * (above - 2 * value + below) / (2 * step**2))


class _Intervals(NamedTuple):
    """The upper tails of the reported variable at the ends of the interval in which the choice is made."""

    at_low: Float[Array, "point choice"]
    at_high: Float[Array, "point choice"]


def _intervals(choices: Choices, mean: Array, covariance: Array) -> _Intervals:
    """Given all that is independent of the reported variable, each comparison bounds it on one side.

    The chance of the interval that is left is known, so only the rest is averaged over fixed points.
    """
    reported, winners, losers = choices
    if not winners.size:
        return _Intervals(jnp.ones((1, 1)), jnp.zeros((1, 1)))
    covariance = covariance + JITTER * jnp.eye(len(mean))
    n_points = int(np.clip(2 ** (_BUDGET // winners.size).bit_length(), _FEWEST_POINTS, _MOST_POINTS))
    noise = _normal_points(len(mean), n_points) @ jnp.linalg.cholesky(covariance).T
    values, deviation = mean + noise, jnp.sqrt(jnp.diag(covariance)[reported])[:, None]
    slope = (covariance[winners, reported[:, None]] - covariance[losers, reported[:, None]]) / deviation
    slope = jnp.where(abs(slope) < 1e-6, 1e-6, slope)
    crossing = noise[:, reported, None] / deviation - (values[:, winners] - values[:, losers]) / slope
    low, high = -least(jnp.where(slope > 0, -crossing, 40)), least(jnp.where(slope < 0, crossing, 40))
    return _Intervals(ndtr(-clipped(low, -40, 40)), ndtr(-clipped(high, -40, 40)))


def _share_within(tail: Array, intervals: _Intervals) -> Array:
    """The share of the intervals' chance that lies within an upper tail of this size."""

    def within(size: ArrayOrNumber) -> Array:
        return jax.nn.relu(clipped(intervals.at_low, 0, size) - intervals.at_high).sum()

    return within(tail) / within(2.0)


def _normal_points(dimensions: int, n_points: int) -> Float[np.ndarray, "point dimension"]:
    from scipy.stats import qmc

    half = scipy.special.ndtri(qmc.Sobol(dimensions, rng=0).random(n_points // 2) + 2.0**-31)
    # With their mirror images, the points favour neither direction.
    return np.vstack([half, -half])
