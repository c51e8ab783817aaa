"""From a statistic to its p-value. Other packages use the names that are listed here.

- `nulls`: the null distribution of one statistic, given the sizes and ties. `choose_null` picks it.
- `pvalues`: the p-values of one data set or a million, which share their nulls and resamples.
- `comparisons`: the tests that follow a rejection.
"""

from .comparisons.codes import Codes, split_by_group
from .comparisons.location_scale import PooledScores, range_critical_value
from .comparisons.rises import peak_tests, rise_and_fall
from .comparisons.step_down import holm, holm_adjusted, max_t, run_step, run_steps, stepped_down, zscores
from .comparisons.subset_sums import SMALLEST_PVALUE, Resampling, Tail
from .comparisons.two_samples import Pair, TwoSamples, dunn_zscores
from .nulls.choice import LIMIT_SIZE, check_method
from .nulls.costs import effort
from .nulls.exact import AUTO_SECONDS
from .nulls.table import Table, at_most, tabulate
from .pvalues.dispatch import find_pvalues, is_small_design
from .pvalues.far_tails import refine_far_tails
from .pvalues.monte_carlo import FIRST_STAGE, Schedule, margin_streams
from .pvalues.observed import Observed, directions, observe
from .pvalues.results import METHODS_USED, CombinedResults, MethodUsed, OneSidedResults, combine

__all__ = [
    "AUTO_SECONDS",
    "FIRST_STAGE",
    "LIMIT_SIZE",
    "METHODS_USED",
    "SMALLEST_PVALUE",
    "Codes",
    "CombinedResults",
    "MethodUsed",
    "Observed",
    "OneSidedResults",
    "Pair",
    "PooledScores",
    "Resampling",
    "Schedule",
    "Table",
    "Tail",
    "TwoSamples",
    "at_most",
    "check_method",
    "combine",
    "directions",
    "dunn_zscores",
    "effort",
    "find_pvalues",
    "holm",
    "holm_adjusted",
    "is_small_design",
    "margin_streams",
    "max_t",
    "observe",
    "peak_tests",
    "range_critical_value",
    "refine_far_tails",
    "rise_and_fall",
    "run_step",
    "run_steps",
    "split_by_group",
    "stepped_down",
    "tabulate",
    "zscores",
]
