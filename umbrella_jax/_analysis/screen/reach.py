"""Whether a small design lets the statistic reach the level that the adjustment asks for."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from umbrella_jax._core.checks import Alternative
from umbrella_jax._data.inputs.matrix import Matrix
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.forms import PairForm
from umbrella_jax._statistics.names import name_in_words

from .adjust import REPORTED_LEVEL, Adjustment, factors
from .calibration import Calibration

# With more samples or fewer features than these, the statistic is not what limits a screen.
_MOST_SAMPLES, _LEAST_FEATURES = 24, 100


def remarks_on_reach(
    test: Statistic,
    calibration: Calibration,
    data: Matrix,
    alternative: Alternative,
    adjust: Adjustment,
    n_tested: int,
) -> Iterator[str]:
    """A remark, if a feature with a perfect response would not be a discovery on its own."""
    if len(data.groups) > _MOST_SAMPLES or n_tested < _LEAST_FEATURES or not test.directional:
        return
    n_groups = len(data.labels)
    takes_any_peak = test.estimates_peak or not test.tests_equal_groups
    peak = n_groups // 2 if takes_any_peak else test.resolved(data.labels).known_peak(n_groups)
    if peak is None:
        return
    # No two values tie, and groups at the same distance from the peak interleave.
    replicate = np.array([np.count_nonzero(data.groups[:s] == g) for s, g in enumerate(data.groups)])
    heights = -np.abs(data.groups - peak) + (replicate + 0.5 * (data.groups > peak)) / len(data.groups)
    perfect = dataclasses.replace(data, values=(-heights if alternative == "less" else heights)[None])
    multipliers = factors(n_tested, adjust)
    pvalue = calibration.test(perfect, np.arange(1), worst_factor=multipliers[0]).combined.pvalue[0]
    if pvalue * multipliers[0] <= REPORTED_LEVEL:
        return
    is_enough = pvalue * multipliers <= REPORTED_LEVEL
    if adjust in ("bh", "by") and is_enough.any():
        consequence = f"it takes about {is_enough.argmax() + 1:,} such features to make them discoveries"
    else:
        consequence = f"among {n_tested:,} features it is unlikely to be a discovery"
    remedies = "more replicates, or leave out features with few counts"
    if calibration.n_resamples and pvalue * (calibration.n_resamples + 1) <= 2 * len(calibration.directions):
        remedies = "a larger `n_resamples`, or leave it out"
    elif _counts_pairs(test.resolved(data.labels), n_groups) and 0 < peak < n_groups - 1:
        remedies = f"`Shan()`, which reaches smaller p-values, or {remedies}"
    yield (
        f"With these group sizes the {name_in_words(test)} gives only p = {pvalue:.2g} to a perfect response "
        f"with its extreme at {data.labels[peak]}, so {consequence}. Use {remedies}."
    )


def _counts_pairs(test: Statistic, n_groups: int) -> bool:
    """Such a statistic gives its largest value to many arrangements, as groups across the peak can swap."""
    form = test.form(np.ones(n_groups))
    return isinstance(form, PairForm) and form.kernel == "wins"
