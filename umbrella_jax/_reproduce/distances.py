"""How far apart two values of one quantity are, in standard errors of their difference."""

from __future__ import annotations

import math
from typing import NamedTuple

from scipy.special import ndtri

# Efficiencies come back in float32.
_SINGLE_PRECISION = 2.0**-23


class Rate(NamedTuple):
    """A share of simulated draws."""

    value: float
    draws: int
    rounding: float = 0.0
    # The level of a critical value that all draws shared, simulated from as many null draws again.
    simulated_level: float | None = None
    reported_error: float = 0.0

    def variance(self, true_rate: float) -> float:
        per_draw = true_rate * (1 - true_rate)
        if (level := self.simulated_level) is not None:
            # How fast a normal test's power moves with its level, times the error of that level.
            per_draw += math.exp(ndtri(level) ** 2 - ndtri(true_rate) ** 2) * level * (1 - level)
        return max(per_draw / self.draws, self.reported_error**2)


def printed_rate(text: str, draws: int, simulated_level: float | None = None) -> Rate:
    return Rate(float(text), draws, rounding_of(text), simulated_level)


def between_rates(a: Rate, b: Rate) -> float:
    # One success and one failure more, since a rate of 0 or 1 is not known without error.
    pooled = (a.value * a.draws + b.value * b.draws + 1) / (a.draws + b.draws + 2)
    gap = max(abs(a.value - b.value) - a.rounding - b.rounding, 0.0)
    return gap / math.sqrt(a.variance(pooled) + b.variance(pooled))


def between_exact_values(ours: float, theirs: float, rounding: float) -> float:
    """Without Monte Carlo error, two values either match or are infinitely far apart."""
    return 0.0 if abs(ours - theirs) <= rounding + _SINGLE_PRECISION * abs(theirs) else math.inf


def of_sample_quantile(above: float, at_or_above: float, alpha: float, draws: int) -> float:
    """Of a simulated upper `alpha` quantile whose true tails are given: how far alpha is outside them."""
    return max(above - alpha, alpha - at_or_above, 0.0) / math.sqrt(alpha * (1 - alpha) / draws)


def rounding_of(text: str) -> float:
    """Half a unit of the last printed digit."""
    return 0.5 * 10.0 ** -len(text.partition(".")[2])
