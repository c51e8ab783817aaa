"""How tests and designs compare in large samples, without simulation.

`local_limit` takes a design as a small effect, which gives Pitman's efficiencies. `design_limit` takes it as
it is, which gives the power. Both read a statistic's form and never its class: `projection` turns
the form into rows of weights, and `functionals` into a function of the groups' distributions. In blocks it
enters through `block_sums` and `block_limit`. `rejection` turns moments into power, with the corrections
of `finite_sizes`.
"""

from .allocation import optimal_allocation
from .bounds import are_bounds
from .limit_power import approximate_power, asymptotic_power
from .pitman import are, efficacy
from .subsample_choice import best_subsamples
from .undefined import NoTheoryError

__all__ = [
    "NoTheoryError",
    "approximate_power",
    "are",
    "are_bounds",
    "asymptotic_power",
    "best_subsamples",
    "efficacy",
    "optimal_allocation",
]
