"""The mean error of a unit, such as a tank or a litter, whose individuals resemble each other."""

from __future__ import annotations

import functools
from typing import TypeAlias

import numpy as np
import scipy
from jaxtyping import Float

from .base import Distribution, Profile, Support

MOST_INDIVIDUALS = 10_000
# A continuous distribution is held as its quantiles at the chances of these normal variates.
_VARIATES = np.linspace(-6.4, 6.4, 641)
_QuantileTable: TypeAlias = Float[np.ndarray, " variate"]


class UnitMean(Distribution):
    """Of `size` individuals, each with the error sqrt(icc) x the unit's + sqrt(1 - icc) x its own.

    If the errors take two values, the unit's count of the higher is beta-binomial with that correlation.
    """

    individual: Distribution
    size: int
    icc: float

    def __init__(self, individual: Distribution, size: int, icc: float) -> None:
        if individual.traced:
            raise TypeError("`distribution` is traced, but `unit_size` and `icc` need concrete parameters.")
        if (atoms := individual.atoms()) is not None and len(atoms.values) > 2:
            raise ValueError(
                f"`unit_size` and `icc` need continuous or two-valued errors, since no one model correlates "
                f"those of {individual}. Give the distribution of a whole unit's result instead."
            )
        vars(self).update(individual=individual, size=size, icc=icc)

    @property
    def continuous(self) -> bool:
        return self.individual.continuous

    def atoms(self) -> Support | None:
        individual = self.individual.atoms()
        if individual is None or len(individual.values) == 1:
            return individual
        import scipy.stats

        (low, high), shares, counts = individual.values, individual.probabilities, np.arange(self.size + 1)
        if self.icc:
            chances = scipy.stats.betabinom.pmf(counts, self.size, *shares[::-1] * (1 / self.icc - 1))
        else:
            chances = scipy.stats.binom.pmf(counts, self.size, shares[1])
        return Support((low + (high - low) * counts / self.size)[chances > 0], chances[chances > 0])

    def profile(self, p: np.ndarray) -> Profile:
        curve, z = _quantile_curve(self), scipy.special.ndtri(p).clip(_VARIATES[0])
        variates = np.stack([z, -z])
        heights = np.exp(-(variates**2) / 2) / np.sqrt(2 * np.pi)
        return Profile(curve(variates), heights / curve(variates, 1).clip(np.finfo(float).tiny))

    def __repr__(self) -> str:
        return f"mean of {self.size} {self.individual} (icc {self.icc:g})"


@functools.lru_cache(maxsize=64)
def _quantile_curve(mean: UnitMean) -> scipy.interpolate.PchipInterpolator:
    one = _quantiles(mean.individual)
    table = np.sqrt(1 - mean.icc) * _sum_of_copies(mean.individual, mean.size) / mean.size
    return scipy.interpolate.PchipInterpolator(
        _VARIATES, _sum(table, mean.icc**0.5 * one) if mean.icc else table
    )


def _quantiles(errors: Distribution) -> _QuantileTable:
    lower, upper = errors.tail_quantiles(scipy.special.ndtr(-np.abs(_VARIATES)).clip(max=0.5))
    return np.maximum.accumulate(np.where(_VARIATES < 0, lower, upper))


@functools.lru_cache(maxsize=256)
def _sum_of_copies(errors: Distribution, count: int) -> _QuantileTable:
    if count == 1:
        return _quantiles(errors)
    first = 1 if count % 2 else count // 2
    return _sum(_sum_of_copies(errors, first), _sum_of_copies(errors, count - first))


def _sum(x: _QuantileTable, y: _QuantileTable) -> _QuantileTable:
    """Of two independent variables. Each tail is found from its own end, to keep its precision."""
    below, above = _chance_below(x, y), _chance_below(-x[::-1], -y[::-1])[::-1]
    share = np.minimum(below, above) / (below + above)
    variates = np.where(below < above, 1, -1) * scipy.special.ndtri(share)
    rising, first = np.unique(np.maximum.accumulate(variates), return_index=True)
    return scipy.interpolate.PchipInterpolator(rising, (x + y)[first])(_VARIATES.clip(*rising[[0, -1]]))


def _chance_below(x: _QuantileTable, y: _QuantileTable) -> Float[np.ndarray, " variate"]:
    """That X + Y is at most the sum of their two quantiles at each variate.

    Either both lie below their quantiles, or one lies above and the other far enough below. Split like this,
    the integrands stay smooth however heavy the tails are.
    """
    masses = np.exp(-(_VARIATES**2) / 2)
    # The trapezoid rule, from each variate upwards.
    weights = (np.tri(len(x)).T - np.eye(len(x)) / 2) * masses / masses.sum()
    chance = scipy.special.ndtr(_VARIATES) ** 2
    for higher, lower in ((x, y), (y, x)):
        variates = np.interp((x + y)[:, None] - higher, lower, _VARIATES, left=-np.inf)
        chance += (weights * scipy.special.ndtr(variates)).sum(axis=1)
    return chance
