"""Limit distributions of the statistics' scores."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy
from jaxtyping import Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber, reciprocal_root
from umbrella_jax._statistics import CustomStatistic, LinearRank, Shan, Statistic
from umbrella_jax._statistics.blocks import Summed, unblocked
from umbrella_jax._statistics.either_direction import EitherDirection, changes_sign
from umbrella_jax._statistics.largest_z import LargestZ
from umbrella_jax._statistics.normal import NormalStatistic
from umbrella_jax._statistics.pair_moments import Umbrella, distance_sums, pair_covariance, umbrella
from umbrella_jax._statistics.scores import ScoreStatistic

from .block_covariance import covariance_over_blocks
from .given_tail import GivenTail

_SCRAMBLES = 8
# Up to so many comparisons in all, a limit gets the most quasi-random points. Beyond, it gets fewer.
_COMPARISONS_AT_FULL_PRECISION = 1024


class Limit(Protocol):
    def tail(self, score: ArrayOrNumber) -> tuple[Array, Array]:
        """P(S >= score), and its numerical error."""

    def critical_score(self, alpha: float) -> float: ...

    def moments(self) -> tuple[float, float]: ...


class Normal:
    def tail(self, score: ArrayOrNumber) -> tuple[Array, Array]:
        return scipy.special.ndtr(-score), np.zeros_like(score)

    def critical_score(self, alpha: float) -> float:
        return float(-scipy.special.ndtri(alpha))

    def moments(self) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True)
class ChiSquare:
    df: ArrayOrNumber

    def tail(self, score: ArrayOrNumber) -> tuple[Array, Array]:
        tail = np.where(
            self.df > 0,
            scipy.special.chdtrc(np.maximum(self.df, 1), np.maximum(score, 0)),
            1.0 * (score <= 0),
        )
        return tail, np.zeros_like(score)

    def critical_score(self, alpha: float) -> float:
        return float(scipy.special.chdtri(self.df, alpha)) if self.df > 0 else np.inf

    def moments(self) -> tuple[float, float]:
        return float(self.df), 2 * float(self.df)


class _KnownByItsTail:
    def tail(self, score: ArrayOrNumber) -> tuple[Array, Array]:
        raise NotImplementedError

    def critical_score(self, alpha: float) -> float:
        from scipy.optimize import brentq

        if self.tail(-40.0)[0] <= alpha:
            return -np.inf
        return float(brentq(lambda score: self.tail(score)[0] - alpha, -40, 40, xtol=1e-12))

    def moments(self) -> tuple[float, float]:
        edges = np.linspace(-9, 9, 3601)
        middles, masses = (edges[1:] + edges[:-1]) / 2, -np.diff(self.tail(edges)[0])
        mean = np.average(middles, weights=masses)
        return float(mean), float(np.average((middles - mean) ** 2, weights=masses))


@dataclass(frozen=True)
class LargestOfIndependent(_KnownByItsTail):
    """The largest of `count` independent standard normals."""

    count: int

    def tail(self, score: ArrayOrNumber) -> tuple[Array, Array]:
        return -np.expm1(self.count * scipy.special.log_ndtr(score)), np.zeros_like(score)


class Choice(NamedTuple):
    """The variable numbered `reported` is the statistic if, in each of `orders`, the first is the larger.

    Of two variables that are always equal, the one with the lower number counts as the larger.
    """

    reported: int
    orders: list[tuple[int, int]]


class ChosenNormal(_KnownByItsTail):
    """One of several jointly normal variables, chosen by comparing them: the largest z-score, for one.

    Given all that is independent of a variable, it is chosen just when it lies in an interval, whose
    normal probability is known. Averaging that over quasi-random points gives every tail at once, to
    a small *relative* error however far out it lies.
    """

    def __init__(self, covariance: Float[np.ndarray, "variable variable"], choices: Sequence[Choice]) -> None:
        variances, axes = np.linalg.eigh(covariance)
        kept = np.flatnonzero(variances > 1e-12 * variances[-1])[::-1]
        load = sum(len(choice.orders) for choice in choices) / _COMPARISONS_AT_FULL_PRECISION
        points = _normal_points(len(kept), max(5, 13 - math.ceil(math.log2(max(load, 1)))))
        variables = points @ (axes[:, kept] * np.sqrt(variances[kept])).T
        self._n_points = points.shape[1]
        by_deviation: dict[float, list[np.ndarray]] = {}
        for choice in choices:
            deviation = round(math.sqrt(covariance[choice.reported, choice.reported]), 10)
            by_deviation.setdefault(deviation, []).append(_interval(choice, variables, covariance))
        self._parts = [_Intervals(np.concatenate(x, axis=-1), sd) for sd, x in by_deviation.items()]

    def tail(self, score: ArrayOrNumber) -> tuple[Array, Array]:
        estimates = np.sum([part.chances_above(score) for part in self._parts], axis=0) / self._n_points
        return np.clip(estimates.mean(axis=0), 0, 1), estimates.std(axis=0, ddof=1) / _SCRAMBLES**0.5


class _Intervals:
    """Intervals of a centred normal variable, sorted so that any tail is a look-up."""

    def __init__(self, ends: Float[np.ndarray, "2 scramble interval"], deviation: float) -> None:
        self._deviation = deviation or np.finfo(np.float64).eps
        self._ends = np.sort(ends, axis=-1) / self._deviation
        beyond = np.cumsum(scipy.special.ndtr(-self._ends[..., ::-1]), axis=-1)[..., ::-1]
        self._beyond = np.pad(beyond, [(0, 0), (0, 0), (0, 1)])

    def chances_above(self, score: ArrayOrNumber) -> Float[np.ndarray, "scramble ..."]:
        """The sum, over the intervals, of the chance of lying in one and at or above the score."""
        z = score / self._deviation

        def above(end: int, scramble: int) -> Array:
            passed = np.searchsorted(self._ends[end, scramble], z)
            return passed * scipy.special.ndtr(-z) + self._beyond[end, scramble, passed]

        return np.array([above(0, s) - above(1, s) for s in range(_SCRAMBLES)])


def _interval(
    choice: Choice,
    variables: Float[np.ndarray, "scramble point variable"],
    covariance: Float[np.ndarray, "variable variable"],
) -> Float[np.ndarray, "2 scramble point"]:
    """The values for which the reported variable is chosen, given all that is independent of it."""
    own, (larger, smaller) = choice.reported, np.array(choice.orders, dtype=np.intp).reshape(-1, 2).T
    slope = (covariance[larger, own] - covariance[smaller, own]) / (covariance[own, own] or 1)
    lead = variables[..., larger] - variables[..., smaller] - slope * variables[..., own, None]
    is_flat = np.abs(slope) < 1e-9
    crossing = -lead / np.where(is_flat, 1, slope)
    lost = (is_flat & (lead < np.where(smaller < larger, 1e-9, -1e-9))).any(axis=-1)
    low = crossing[..., ~is_flat & (slope > 0)].max(axis=-1, initial=-np.inf)
    high = crossing[..., ~is_flat & (slope < 0)].min(axis=-1, initial=np.inf)
    return np.where(lost | (low > high), np.inf, [low, high])


def has_limit(statistic: Statistic) -> bool:
    if isinstance(statistic, Summed):
        return has_limit(statistic.statistic)
    if isinstance(statistic, CustomStatistic):
        return statistic.tail is not None
    if isinstance(statistic, EitherDirection):
        return changes_sign(statistic.one_sided) or isinstance(statistic.one_sided, Shan | LinearRank)
    return isinstance(statistic, NormalStatistic | ScoreStatistic | LargestZ)


def has_joint_limit(statistic: Statistic) -> bool:
    """Whether the limit is that of one among several z-scores, and so depends on their covariance."""
    return isinstance(unblocked(statistic), LargestZ) or (has_limit(statistic) and statistic.estimates_peak)


def limit_of(statistic: Statistic, margins: Margins) -> Limit:
    """For one lane whose values are not all equal."""
    if isinstance(statistic, CustomStatistic):
        return GivenTail.of(statistic, margins.sizes[:, 0].astype(int).tolist())
    if has_joint_limit(statistic):
        return joint_limit(statistic, joint_covariance(statistic, margins))
    if isinstance(unblocked(statistic), NormalStatistic):
        return Normal()
    constants = statistic.constants(margins)
    return ChiSquare((constants.whole if isinstance(statistic, Summed) else constants).df[0])


def joint_covariance(statistic: Statistic, margins: Margins) -> Float[np.ndarray, "variable variable"]:
    """Of the normal variables behind a statistic with a joint limit.

    With an estimated peak they are the z-scores at all peaks, and then the preferences for those peaks,
    scaled to order 1. A two-sided test has the same again for the negated data.
    """
    if isinstance(statistic, Summed):
        return covariance_over_blocks(statistic.summand, margins, joint_covariance)
    if isinstance(statistic, LargestZ):
        return statistic.covariance(np.asarray(margins.sizes[:, 0]))
    if isinstance(statistic, EitherDirection):
        own = joint_covariance(statistic.one_sided, margins)
        if changes_sign(statistic.one_sided):
            return np.block([[own, -own], [-own, own]])
        if isinstance(statistic.one_sided, Shan):
            across = np.tile(_shan_peaks_with_troughs(margins), (2, 2))
        else:
            # A linear statistic keeps its group scores, and only its rank scores change.
            both = statistic.tallies(statistic.constants(margins)).values()
            scores = np.vstack([rows[0, margins.present[:, 0], 0] for rows in both if rows is not None])
            across = own * np.corrcoef(scores)[0, 1]
        return np.block([[own, across], [across.T, joint_covariance(statistic.one_sided, margins.negated())]])
    assert isinstance(statistic, NormalStatistic)
    covariance = statistic.covariance(margins)
    scale = reciprocal_root(np.diag(covariance))
    correlation = covariance * scale * scale[:, None]
    if (given := statistic.preference_covariances(margins)) is None:
        return np.tile(correlation, (2, 2))
    variance = np.diag(given[0]).max()
    across = given[1] * scale / np.sqrt(variance)
    return np.block([[correlation, across.T], [across, given[0] / variance]])


def joint_limit(statistic: Statistic, covariance: Float[np.ndarray, "variable variable"]) -> Limit:
    """From the statistic's `joint_covariance`."""
    n, statistic = len(covariance), unblocked(statistic)
    if isinstance(statistic, LargestZ):
        if np.allclose(covariance, np.eye(n), rtol=0, atol=1e-12):
            return LargestOfIndependent(n)
        return ChosenNormal(covariance, [Choice(v, _above_all(v, range(n))) for v in range(n)])
    if isinstance(statistic, EitherDirection):
        return ChosenNormal(covariance, list(_choices_in_either_direction(covariance)))
    k = n // 2
    return ChosenNormal(covariance, [Choice(peak, _above_all(k + peak, range(k, n))) for peak in range(k)])


def _above_all(variable: int, rivals: Sequence[int]) -> list[tuple[int, int]]:
    return [(variable, rival) for rival in rivals if rival != variable]


def _choices_in_either_direction(covariance: Float[np.ndarray, "variable variable"]) -> Iterator[Choice]:
    k = len(covariance) // 4
    at_peaks, for_peaks, at_troughs, for_troughs = (range(n * k, (n + 1) * k) for n in range(4))
    if np.array_equal(covariance[at_peaks], covariance[for_peaks]):
        # The z-scores are their own preferences, so the statistic is the largest of them all.
        scores = [*at_peaks, *at_troughs]
        yield from (Choice(score, _above_all(score, scores)) for score in scores)
        return
    for peak, trough in itertools.permutations(range(k), 2):
        chosen = _above_all(for_peaks[peak], for_peaks) + _above_all(for_troughs[trough], for_troughs)
        for larger, smaller in itertools.permutations((at_peaks[peak], at_troughs[trough])):
            yield Choice(larger, [*chosen, (larger, smaller)])


def _shan_peaks_with_troughs(margins: Margins) -> Float[np.ndarray, "peak trough"]:
    """The correlations of Shan's z-scores with those of the negated data, which turn every pair round."""
    sizes, sums = margins.sizes, distance_sums(margins)
    peaks = np.arange(len(sizes))
    shape = umbrella(sizes, peaks)
    edges, squares = (np.cumsum([0, *x[:, 0]])[:, None] for x in (sizes, sizes**2))

    def pairs_among(first: np.ndarray | int, last: np.ndarray | int) -> np.ndarray:
        return ((edges[last + 1] - edges[first]) ** 2 - (squares[last + 1] - squares[first])) / 2

    low, high = np.minimum.outer(peaks, peaks), np.maximum.outer(peaks, peaks)
    opposed = pairs_among(0, low) + pairs_among(high, len(sizes) - 1)
    umbrellas, valleys = Umbrella(*(part[:, None] for part in shape)), shape._replace(odd=-shape.odd)
    covariance = pair_covariance(umbrellas, valleys, pairs_among(low, high), opposed, sizes, sums)[..., 0]
    scales = [reciprocal_root(np.diag(Shan().covariance(each))) for each in (margins, margins.negated())]
    return np.asarray(covariance * scales[0][:, None] * scales[1])


@functools.lru_cache(maxsize=4)
def _normal_points(dimensions: int, log2_points: int) -> np.ndarray:
    """[scramble, point, dimension]; fixed, so that asymptotic p-values are repeatable."""
    from scipy.stats import qmc

    uniform = [
        qmc.Sobol(dimensions, rng=scramble).random_base2(log2_points) for scramble in range(_SCRAMBLES)
    ]
    return scipy.special.ndtri(np.array(uniform) + 2.0**-31)
