"""What exact null distributions cost, in seconds of a typical two-core machine.

Costs are formulas and not timings: the method that "auto" picks must not depend on the machine or its load.
"""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Real

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array
from umbrella_jax._statistics import Statistic


def log_arrangements(margins: Margins) -> float:
    """The log of how many ways there are to arrange the labels of one lane, within their blocks."""
    cells = margins.sizes_by_block
    return log_factorials(cells.sum(axis=1)) - log_factorials(cells)


def log_factorials(counts: Real[Array, "..."]) -> float:
    """Their sum. Every test asks for some, and most would otherwise not need to import `scipy.special`."""
    distinct, times = np.unique(counts, return_counts=True)
    return math.fsum(n * math.lgamma(count + 1) for count, n in zip(distinct.tolist(), times.tolist()))


def effort(statistic: Statistic, margins: Margins) -> int:
    """About how many numbers one step of the walk handles."""
    tallies = {tally for member in statistic.members for tally in member.tallies(member.constants(margins))}
    return sum(tally.effort(len(margins.sizes)) for tally in tallies)


def host_seconds(steps: float, effort: int) -> float:
    return 1e-3 + steps * (6e-8 + 1e-8 * effort)
