"""From a statistic to its p-value. Other packages use the names that are listed here.

- `nulls`: the null distribution of one statistic, given the sizes and ties. `choose_null` picks it.
- `comparisons`: pairs of groups and rises, each against its own null.
- `pvalues`: the p-values of one data set, of a million, or of a series of steps, which share their resamples.
"""

from .comparisons.codes import Codes, split_by_group
from .comparisons.location_scale import PooledScores, range_critical_value
from .comparisons.rises import peak_tests, rise_and_fall
from .comparisons.two_samples import Pair, TwoSamples, dunn_zscores
from .nulls.base import METHODS_USED, SMALLEST_PVALUE, MethodUsed, Null, Resampling, Tail, at_most
from .nulls.choice import AUTO_SECONDS, REQUESTED_SECONDS, check_method, choose_null
from .nulls.costs import effort
from .nulls.largest_rise import DownturnNull
from .nulls.limit_accuracy import LIMIT_SIZE, limit_is_accurate, warn_of_rough_limit
from .nulls.limits import ChiSquare
from .nulls.smallest_p import SmallestP, rounding_scales, upper_quantiles
from .nulls.table import Table, tabulate
from .pvalues.dispatch import find_pvalues, is_small_design
from .pvalues.far_tails import refine_far_tails
from .pvalues.monte_carlo import FIRST_STAGE, Schedule, margin_streams, resampled_null
from .pvalues.observed import Observed, directions, observe
from .pvalues.results import CombinedResults, OneSidedResults, combine
from .pvalues.step_down import holm, holm_adjusted, max_t, run_step, run_steps, stepped_down, zscores

__all__ = [
    "AUTO_SECONDS",
    "FIRST_STAGE",
    "LIMIT_SIZE",
    "METHODS_USED",
    "REQUESTED_SECONDS",
    "SMALLEST_PVALUE",
    "ChiSquare",
    "Codes",
    "CombinedResults",
    "DownturnNull",
    "MethodUsed",
    "Null",
    "Observed",
    "OneSidedResults",
    "Pair",
    "PooledScores",
    "Resampling",
    "Schedule",
    "SmallestP",
    "Table",
    "Tail",
    "TwoSamples",
    "at_most",
    "check_method",
    "choose_null",
    "combine",
    "directions",
    "dunn_zscores",
    "effort",
    "find_pvalues",
    "holm",
    "holm_adjusted",
    "is_small_design",
    "limit_is_accurate",
    "margin_streams",
    "max_t",
    "observe",
    "peak_tests",
    "range_critical_value",
    "refine_far_tails",
    "resampled_null",
    "rise_and_fall",
    "rounding_scales",
    "run_step",
    "run_steps",
    "split_by_group",
    "stepped_down",
    "tabulate",
    "upper_quantiles",
    "warn_of_rough_limit",
    "zscores",
]
