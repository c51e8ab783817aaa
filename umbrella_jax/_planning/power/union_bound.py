"""Critical values of a largest z-score at levels too small to simulate, from the exact null at each peak.

Far out, two peaks' z-scores are rarely large together, so the sum of their tails bounds the tail of the
largest closely. It serves only where the normal limit says that it overshoots by little.
"""

from __future__ import annotations

import numpy as np
import scipy
from jaxtyping import Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._engine.decisions import LEVEL_SHIFTS
from umbrella_jax._inference.nulls.exact import exact_route
from umbrella_jax._inference.nulls.table import Table, at_most
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.normal import NormalStatistic

# From here on a simulated null would need twenty million resamples, and still be off by 7% of the level.
_LARGEST_LEVEL = 1e-5
_MOST_OVERSHOOT = 0.07


def accepted_by_union_bound(
    test: Statistic, margins: Margins, alpha: float, seconds: float
) -> Float[np.ndarray, " level"] | None:
    """The largest values that the test accepts, with the overshoot as the level's error; or None."""
    at_peaks = test.at_each_peak(len(margins.sizes))
    if alpha > _LARGEST_LEVEL or not at_peaks or not isinstance(test, NormalStatistic):
        return None
    covariance = test.covariance(margins)
    deviations = np.sqrt(np.diag(covariance))
    overshoot = _overshoot(covariance / np.outer(deviations, deviations), alpha)
    routes = [exact_route(statistic, margins, seconds / len(at_peaks)) for statistic in at_peaks]
    nulls = [route.solve() for route in routes if route] if overshoot <= _MOST_OVERSHOOT else []
    if len(nulls) < len(at_peaks):
        return None
    # Rounding makes the z-scores that different peaks share equal.
    summed = Table.merged(
        np.array(
            [((null.values - null.moments()[0]) / deviation).round(10), null.weights / null.weights.sum()]
        )
        for null, deviation in zip(nulls, deviations)
    )
    tails, values = len(nulls) * summed.tails, np.concatenate([[-np.inf], summed.values, [np.inf]])
    return values[[np.count_nonzero(~at_most(tails, a)) for a in alpha * (1 + overshoot * LEVEL_SHIFTS)]]


def _overshoot(correlations: Float[np.ndarray, "peak peak"], alpha: float) -> float:
    """The share of the summed tails that counts a result twice, at most, in the limit."""
    critical = -scipy.special.ndtri(alpha / len(correlations))
    pairs = correlations[np.triu_indices(len(correlations), 1)].clip(-0.999999, 1)
    both = scipy.special.ndtr(-critical) - 2 * scipy.special.owens_t(
        critical, np.sqrt((1 - pairs) / (1 + pairs))
    )
    return float(both.sum() / alpha)
