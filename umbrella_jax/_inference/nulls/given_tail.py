"""The null distribution that a `CustomStatistic` states in theory, as a limit like the built-in ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from umbrella_jax._core.arrays import Array, ArrayOrNumber
from umbrella_jax._statistics.base import TailFunction

from .base import Null

_MOST_DOUBLINGS = 1000
_LEAST_TAIL = 1e-10


@dataclass
class GivenTail(Null):
    method = "asymptotic"
    on_score = True

    function: TailFunction
    sizes: tuple[int, ...]

    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        x = np.asarray(x, dtype=np.float64)
        given = self.function(x, self.sizes)
        tail, error = map(np.asarray, given if isinstance(given, tuple) else (given, np.zeros_like(x)))
        if tail.shape != x.shape or not ((tail >= 0) & (tail <= 1)).all():
            raise ValueError(f"`tail` must give a probability for each x, but it gives {tail} for {x}.")
        return tail, error

    def critical_value(self, alpha: float) -> float:
        from scipy.optimize import brentq

        def excess(x: float) -> float:
            return float(self.tail(x)) - alpha

        for reach in 2.0 ** np.arange(_MOST_DOUBLINGS):
            if excess(-reach) >= 0 >= excess(reach):
                return float(brentq(excess, -reach, reach, xtol=1e-300, rtol=1e-13, maxiter=2000))
        raise ValueError(f"`tail` never crosses {alpha:g}. It must fall from 1 to 0.")

    def moments(self) -> tuple[float, float]:
        """By summing over a grid that is fine near the median, and reaches far into both tails."""
        low, quartile, median, high = map(self.critical_value, (1 - _LEAST_TAIL, 0.75, 0.5, _LEAST_TAIL))
        unit = median - quartile
        first, last = np.arcsinh([(low - median) / unit, (high - median) / unit])
        edges = median + unit * np.sinh(np.linspace(first, last, 2001))
        middles, masses = (edges[1:] + edges[:-1]) / 2, -np.diff(self.tail(edges))
        mean = np.average(middles, weights=masses)
        return float(mean), float(np.average((middles - mean) ** 2, weights=masses))
