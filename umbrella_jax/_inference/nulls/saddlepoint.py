"""Upper tails of a sum of scores drawn without replacement, by exponential tilting.

Drawing m of N scores is tossing a coin for each and conditioning on m heads. Tilting the coins until
the count and the sum are those observed gives both Skovgaard's approximation and Chernoff's bound.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

# Merging scores within this many equal bins changes their variance by about one part in its square.
_BINS = 4096
# The approximation is 0 / 0 at the mean, so it is interpolated within this many standard deviations.
_CENTRE = 0.1
_NEWTON_STEPS = 100


class TiltedSum:
    """The sum of `size` draws from distinct rising `scores`, which occur `counts` times."""

    def __init__(self, scores: np.ndarray, counts: np.ndarray, size: int) -> None:
        self.size, self.total = size, int(counts.sum())
        self.origin = float(np.average(scores, weights=counts))
        self.unit = float(np.average((scores - self.origin) ** 2, weights=counts)) ** 0.5
        self.scores, self.counts = (scores - self.origin) / self.unit, counts.astype(np.float64)
        self.deviation = math.sqrt(size * (self.total - size) / (self.total - 1))
        self.largest_gap = float(np.diff(self.scores).max())

    def bound(self, threshold: float) -> float:
        """A number that P(sum >= threshold) provably does not exceed."""
        target = self._standardised(threshold)
        if target <= 0:
            return 1.0
        exponent, slope, _ = self._tilt(target)
        log_subsets = (
            scipy.special.gammaln(self.total + 1)
            - scipy.special.gammaln(self.size + 1)
            - scipy.special.gammaln(self.total - self.size + 1)
        )
        return math.exp(min(0.0, exponent - log_subsets)) if slope >= 0 else 1.0

    def approximate(self, threshold: float) -> float:
        """P(sum >= threshold), erring upwards where ties make the sum move in steps.

        The usual continuity correction is half a step. Here it is the whole of the largest gap, since a
        rare score between two common ones halves the gap without smoothing the steps.
        """
        target, edge = self._standardised(threshold) - self.largest_gap, _CENTRE * self.deviation
        if abs(target) < edge:
            return float(np.interp(target, [-edge, edge], [self._tail(-edge), self._tail(edge)]))
        return self._tail(target)

    def coarsen(self) -> None:
        """Make `approximate` cost the same at any sample size. It voids `bound`."""
        if len(self.scores) > _BINS:
            bins = ((self.scores - self.scores[0]) * (_BINS / np.ptp(self.scores))).astype(np.intp)
            counts, sums = np.bincount(bins, self.counts), np.bincount(bins, self.counts * self.scores)
            self.counts = counts[counts > 0].astype(np.float64)
            self.scores = sums[counts > 0] / self.counts

    def _standardised(self, threshold: float) -> float:
        return (threshold - self.size * self.origin) / self.unit

    def _extreme_sum(self, step: int) -> float:
        taken = np.diff(np.minimum(np.cumsum(self.counts[::step]), self.size), prepend=0)
        return float(taken @ self.scores[::step])

    def _tail(self, target: float) -> float:
        # No tilt reaches the extreme sums. Keeping clear of them can only raise the tail.
        margin = np.diff(self.scores).max() / 2
        if target < self._extreme_sum(1) + margin:
            return 1.0
        exponent, slope, determinant = self._tilt(min(target, self._extreme_sum(-1) - margin))
        share = self.size / self.total
        untilted = -self.size * math.log(share) - (self.total - self.size) * math.log1p(-share)
        root = math.copysign(math.sqrt(2 * (untilted - exponent)), slope)
        wald = slope * math.sqrt(determinant / (self.size * (1 - share)))
        return float(scipy.special.ndtr(-root - math.log(wald / root) / root))

    def _tilt(self, target: float) -> tuple[float, float, float]:
        """The least Chernoff exponent, the slope that attains it, and the Hessian's determinant there."""
        design, wanted = np.stack([np.ones_like(self.scores), self.scores]), np.array([self.size, target])

        def exponent(point: np.ndarray) -> float:
            return float(self.counts @ np.logaddexp(0, point @ design) - point @ wanted)

        point = np.array([math.log(self.size / (self.total - self.size)), 0.0])
        value = exponent(point)
        for _ in range(_NEWTON_STEPS):
            logit = point @ design
            gradient = design @ (self.counts * scipy.special.expit(logit)) - wanted
            hessian = (
                design * (self.counts * scipy.special.expit(logit) * scipy.special.expit(-logit))
            ) @ design.T
            step = np.linalg.lstsq(hessian, gradient)[0]
            while (lower := exponent(point - step)) > value and step @ gradient > 1e-10:
                step /= 2
            if step @ gradient <= 1e-10:
                break
            point, value = point - step, lower
        return value, float(point[1]), float(np.linalg.det(hessian))
