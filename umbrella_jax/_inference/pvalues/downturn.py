"""P-values of `Downturn`, whose null hypothesis is any monotone response, and not only a flat one."""

from __future__ import annotations

import numpy as np

from umbrella_jax._inference.nulls.largest_rise import DownturnNull, block_weights_of
from umbrella_jax._statistics import Statistic

from .observed import Observed
from .results import OneSidedResults


def downturn_pvalues(statistic: Statistic, observed: Observed) -> OneSidedResults:
    """The observed scores are on the scale of untied data, so their null depends on the sizes alone."""
    results, varying = (
        OneSidedResults.of_constant_data(statistic, observed, "auto"),
        np.flatnonzero(~observed.constant),
    )
    packed = observed.packed[varying]
    cells = packed.sizes[:, None] if packed.cells is None else packed.cells
    distinct, cells_of = np.unique(cells.astype(np.int64), axis=0, return_inverse=True)
    for number, own in enumerate(distinct):
        null, index = DownturnNull(own, block_weights_of(statistic)), varying[cells_of == number]
        results.record(index, null.method, null.pvalues(observed.score[0, index]))
    return results
