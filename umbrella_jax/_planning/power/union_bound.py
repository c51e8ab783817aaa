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
from umbrella_jax._inference import Table, at_most, choose_null
from umbrella_jax._statistics import Statistic

# From here on a simulated null would need twenty million resamples, and still be off by 7% of the level.
_LARGEST_LEVEL = 1e-5
_MOST_OVERSHOOT = 0.07


def accepted_by_union_bound(
    test: Statistic, margins: Margins, alpha: float, seconds: float
) -> Float[np.ndarray, " level"] | None:
    """The largest values that the test accepts, with the overshoot as the level's error; or None."""
    at_peaks = test.at_each_peak(len(margins.sizes))
    if alpha > _LARGEST_LEVEL or not at_peaks:
        return None
    overshoot = _overshoot(test.joint_covariance(margins)[: len(at_peaks), : len(at_peaks)], alpha)
    if overshoot > _MOST_OVERSHOOT:
        return None
    routes = [
        choose_null(each, margins, "auto", seconds / len(at_peaks), n_tails=np.inf) for each in at_peaks
    ]
    nulls = [null for route in routes if route and isinstance(null := route.solve(), Table)]
    if len(nulls) < len(at_peaks):
        return None
    # Rounding makes the z-scores that different peaks share equal.
    summed = Table.merged(
        np.array([((null.values - mean) / variance**0.5).round(10), null.weights / null.weights.sum()])
        for null, (mean, variance) in zip(nulls, (each.null_moments(margins) or (0, 1) for each in at_peaks))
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
