"""Limit distributions of the statistics' scores."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from umbrella_jax._core.arrangement import Arrangement, Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber
from umbrella_jax._statistics import Statistic

from .base import Null
from .given_tail import GivenTail
from .zhang_limit import ZhangLimit

_SCRAMBLES = 8
# Up to so many comparisons in all, a limit gets the most quasi-random points. Beyond, it gets fewer.
_COMPARISONS_AT_FULL_PRECISION = 1024


class Limit(Null):
    method = "asymptotic"
    on_score = True


class Normal(Limit):
    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        return scipy.special.ndtr(-x), np.zeros_like(x)

    def critical_value(self, alpha: float) -> float:
        return float(-scipy.special.ndtri(alpha))

    def moments(self) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass
class ChiSquare(Limit):
    df: ArrayOrNumber

    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        tail = np.where(
            self.df > 0,
            scipy.special.chdtrc(np.maximum(self.df, 1), np.maximum(x, 0)),
            1.0 * (x <= 0),
        )
        return tail, np.zeros_like(x)

    def critical_value(self, alpha: float) -> float:
        return float(scipy.special.chdtri(self.df, alpha)) if self.df > 0 else np.inf

    def moments(self) -> tuple[float, float]:
        return float(self.df), 2 * float(self.df)


@dataclass
class Student(Limit):
    df: ArrayOrNumber

    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        return scipy.special.stdtr(self.df, -x), np.zeros_like(x)

    def critical_value(self, alpha: float) -> float:
        return float(-scipy.special.stdtrit(self.df, alpha))

    def moments(self) -> tuple[float, float]:
        return 0.0, float(self.df / (self.df - 2)) if self.df > 2 else math.inf


class _KnownByItsTail(Limit):
    def critical_value(self, alpha: float) -> float:
        from scipy.optimize import brentq

        if self.tail(-40.0) <= alpha:
            return -np.inf
        return float(brentq(lambda score: self.tail(score) - alpha, -40, 40, xtol=1e-12))

    def moments(self) -> tuple[float, float]:
        edges = np.linspace(-9, 9, 3601)
        middles, masses = (edges[1:] + edges[:-1]) / 2, -np.diff(self.tail(edges))
        mean = np.average(middles, weights=masses)
        return float(mean), float(np.average((middles - mean) ** 2, weights=masses))


@dataclass
class LargestOfIndependent(_KnownByItsTail):
    """The largest of `count` independent standard normals."""

    count: int

    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        return -np.expm1(self.count * scipy.special.log_ndtr(x)), np.zeros_like(x)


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

    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        estimates = np.sum([part.chances_above(x) for part in self._parts], axis=0) / self._n_points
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


def limit_of(statistic: Statistic, margins: Margins, df: ArrayOrNumber | None = None) -> Null:
    """For one lane whose values are not all equal. `df` are the data's degrees of freedom, if known."""
    match statistic.limit:
        case "normal":
            return Normal()
        case "joint normal":
            return _joint_limit(statistic, statistic.joint_covariance(margins))
        case "chi-square" | "student" as family:
            df = _typical_df(statistic, margins) if df is None else df
            return ChiSquare(df) if family == "chi-square" else Student(df)
        case "isotonic":
            return ZhangLimit(statistic, margins)
    assert statistic.given_tail is not None
    return GivenTail(statistic.given_tail, tuple(margins.sizes[:, 0].astype(int).tolist()))


def _typical_df(statistic: Statistic, margins: Margins) -> float:
    """Of groups that interleave evenly. Satterthwaite's vary around these, and a chi-square's do not vary."""
    cells = margins.sizes_by_block[..., 0].astype(int).ravel()
    places = np.concatenate([(np.arange(size) + 0.5) / size for size in cells])
    labels = margins.lined_up.copy()
    labels[: len(places)] = labels[np.lexsort((places, margins.block_of_positions[: len(places), 0]))]
    df = statistic.evaluate_on_host(Arrangement(labels, margins), statistic.constants(margins)).df
    assert df is not None
    return float(df[0])


def _joint_limit(statistic: Statistic, covariance: Float[np.ndarray, "variable variable"]) -> Limit:
    n = len(covariance)
    if not statistic.estimates_peak:
        if np.allclose(covariance, np.eye(n), rtol=0, atol=1e-12):
            return LargestOfIndependent(n)
        return ChosenNormal(covariance, [Choice(v, _above_all(v, range(n))) for v in range(n)])
    if statistic.looks_both_ways:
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


@functools.lru_cache(maxsize=4)
def _normal_points(dimensions: int, log2_points: int) -> np.ndarray:
    """[scramble, point, dimension]; fixed, so that asymptotic p-values are repeatable."""
    from scipy.stats import qmc

    uniform = [
        qmc.Sobol(dimensions, rng=scramble).random_base2(log2_points) for scramble in range(_SCRAMBLES)
    ]
    return scipy.special.ndtri(np.array(uniform) + 2.0**-31)
