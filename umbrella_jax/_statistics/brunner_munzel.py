"""Mack and Wolfe's count, divided by a standard error that allows each group its own spread."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float, Real

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, column, namespace, reciprocal_root
from umbrella_jax._core.checks import Label
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Step, Tally, Totals, Wanted

from .base import Constants, Evaluation, LimitFamily, Statistic, statistic_class
from .mack_wolfe import ChenWolfe
from .selections import best_groups

# In place of an estimate of zero. Two separated groups have it once a single pair is exchanged.
_VARIANCE_OF_SEPARATED = 2.0
_LEAST_SIZE_FOR_LIMIT = 10


@dataclass(frozen=True)
class Agreements(Tally):
    """[peak, group] sums over the observations of their net agreement with an umbrella, or of its square.

    That is the number of an observation's pairs that agree with the umbrella, less those that contradict it.
    """

    peak: int | None
    squared: bool

    is_per_group: ClassVar[bool] = False
    is_light: ClassVar[bool] = True

    def term(self, step: Step) -> Real[Array, "peak group ..."]:
        # Of some groups' observations, those below the run less those above it.
        earlier, through, total = (a + b - c for a, b, c in zip(step.before, step.after, step.whole))
        group = np.arange(len(earlier))
        peaks = slice(None) if self.peak is None else slice(self.peak, self.peak + 1)
        rising, falling = (
            column(side.astype(earlier.dtype), earlier[None])
            for side in (group <= group[peaks, None], group >= group[peaks, None])
        )
        net = (
            (rising - falling) * (earlier + through)
            - rising * through[peaks, None]
            + falling * (total + earlier[peaks, None])
        )
        return step.placed * (net * net if self.squared else net)

    def total_bound(self, rows: int) -> int:
        # The largest n (N - n)^2, or n (N - n).
        return 4 * rows**3 // 27 + 1 if self.squared else rows**2 // 4

    def term_bound(self, rows: int, untied: bool) -> int:
        return rows ** (1 + self.squared) if untied else self.total_bound(rows)

    def effort(self, n_groups: int) -> int:
        return 2 * n_groups * (n_groups if self.peak is None else 1)


class _Constants(NamedTuple):
    sizes: Float[Array, "group #lane"]
    null_variance: Float[Array, "peak #lane"] | None  # of the plain count, if it must choose the peak


@public
@statistic_class
class BrunnerMunzel(Statistic):
    """The umbrella or trend test for groups with unequal spreads: Mack and Wolfe's count as a t statistic.

    Use it when some groups are noisier than others. The other rank tests take that for evidence, and may
    reject twice as often as they should. This one estimates the count's variance within each group, afresh
    in every permutation. It is exact if the groups are alike, and holds its level closely from about 10
    a group if they only balance, with each as likely to lie above another as below it. For two groups it is
    Brunner and Munzel's test. It needs two observations a group, and takes no blocks.

    With `peak=None` the statistic is the largest t over the peaks, and the reported peak is that of
    `ChenWolfe`, which is right more often. With a known peak, `method="asymptotic"` uses Student's t with
    Satterthwaite's degrees of freedom. A variance of zero, as for separated groups, is replaced by 2.

    Args:
        peak: The label of the peak group, or None to estimate it. The last group gives a test of trend.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[4, 5, 6], [3, 12, 20], [2, 5, 7]]
    >>> result = homogeneity_test(data, BrunnerMunzel(peak=1))
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (0.784, 0.2202)

    See Also:
        MackWolfe: The same count, with its variance for groups that are alike.

    References:
        Brunner and Munzel (2000), Biometrical Journal 42, 17-25.

        Neubert and Brunner (2007), Computational Statistics and Data Analysis 51, 5192-5204.
    """

    peak: Label = None

    @property
    def least_size(self) -> int:
        return 2

    @property
    def estimates_peak(self) -> bool:
        return self.peak is None

    @property
    def limit(self) -> LimitFamily | None:
        return None if self.estimates_peak else "student"

    def limit_fault(self, sizes: Sequence[int], tied: bool) -> str | None:
        is_small = min(sizes) < _LEAST_SIZE_FOR_LIMIT
        return f"is rough with fewer than {_LEAST_SIZE_FOR_LIMIT} in a group" if is_small else None

    def by_sizes(self, sizes: Float[Array, "group #lane"], rows: int) -> Constants:
        return ChenWolfe().by_sizes(sizes, rows) if self.estimates_peak else None

    def by_ties(self, by_sizes: Constants, margins: Margins) -> _Constants:
        plain = ChenWolfe().by_ties(by_sizes, margins).variance if self.estimates_peak else None
        return _Constants(margins.sizes, plain)

    def tallies(self, constants: _Constants) -> Wanted:
        return dict.fromkeys([Agreements(self.peak, squared=False), Agreements(self.peak, squared=True)])

    def evaluate(self, totals: Totals, constants: _Constants) -> Evaluation:
        (sums, squares), sizes = (totals[tally] for tally in self.tallies(constants)), constants.sizes
        xp, freedom = namespace(sums), (sizes - 1).clip(1)
        # A pair counts a half either way from its mean, and is counted at both its ends.
        deviation = xla.over("add", sums, axis=1) / 4
        spread = sizes * squares - sums**2
        is_spread = spread > 4 * float(np.finfo(sums.dtype).eps) * sizes * squares
        by_group = xp.where(is_spread, spread, 0) / (4 * freedom)
        variance = xla.over("add", by_group, axis=1)
        variance, is_estimated = xp.where(variance > 0, variance, _VARIANCE_OF_SEPARATED), variance > 0
        t = xla.over("maximum", deviation / xp.sqrt(variance))
        if constants.null_variance is not None:
            plain = deviation * reciprocal_root(constants.null_variance)
            return Evaluation(t, t, best_groups(plain, len(sizes)))
        inverse = xla.over("add", (by_group[0] / variance[0]) ** 2 / freedom)
        # Without an estimate, the fewest degrees of freedom that Satterthwaite's formula can give.
        return Evaluation(t, t, df=1 / xp.where(is_estimated[0], inverse, 1 / freedom.min(axis=0)))
