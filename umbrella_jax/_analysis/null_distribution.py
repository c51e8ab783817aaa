"""The null distribution of a statistic as an object to query."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeGuard, cast, overload

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import margins_of_cells
from umbrella_jax._core.arrays import Array, slack
from umbrella_jax._core.checks import (
    MAX_OBSERVATIONS,
    BlockWeights,
    Method,
    Seed,
    check_flag,
    check_integer,
    check_probability,
    check_seed,
    check_sizes,
    warn_of_strict_count,
)
from umbrella_jax._core.public import public
from umbrella_jax._designs.cells import check_cells
from umbrella_jax._engine.permutations import ResamplingMethod
from umbrella_jax._inference import (
    Null,
    Resampling,
    Table,
    at_most,
    check_method,
    choose_null,
    limit_is_accurate,
    resampled_null,
    warn_of_rough_limit,
)
from umbrella_jax._output import Json, Report, jsonable, listed
from umbrella_jax._statistics import ChenWolfe, Statistic
from umbrella_jax._statistics.blocks import blocks_in_words, in_blocks
from umbrella_jax._statistics.custom import PaddedFunction, as_statistic
from umbrella_jax._statistics.names import name_in_words

# Whole numbers, or a sequence of them for each block.
_Counts: TypeAlias = Sequence[int] | Sequence[Sequence[int]] | Array
_REPORTED_LEVELS = (0.1, 0.05, 0.01)


class CriticalValue(float):
    """A critical value c, which is a float. `attained_alpha` is P(T >= c), the level of the test."""

    attained_alpha: float

    def __new__(cls, value: float, attained_alpha: float) -> CriticalValue:
        self = super().__new__(cls, value)
        vars(self)["attained_alpha"] = float(attained_alpha)
        return self

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A critical value is immutable.")

    def __getnewargs__(self) -> tuple[float, float]:  # type: ignore[override]
        return float(self), self.attained_alpha


@public
@dataclass(frozen=True, repr=False, eq=False)
class NullDistribution(Report):
    """The distribution of a statistic when all groups have one distribution.

    Ask it for a tail with `pvalue`, and for the border of a test with `critical_value`.

    Attributes:
        test: The statistic.
        sizes: The size of each group. With blocks, its total over all of them.
        method: "exact", "permutation", "bootstrap" or "asymptotic": the one that ran.
        n_resamples: Behind a Monte Carlo distribution, else None.
        mean, variance: Of the statistic.
        support, probabilities: The values that occur, and their chances. None for a limit.
        n_blocks, block_weights: How many blocks there are and how they are weighted, or None without any.

    See Also:
        null_distribution: Makes one.
    """

    test: Statistic
    sizes: tuple[int, ...]
    method: Method
    n_resamples: int | None
    _law: Null = field(repr=False)
    # A limit's statistic is this origin plus this scale times its score. A table's scale is that of rounding.
    _scale: float = field(repr=False)
    _origin: float = field(default=0.0, repr=False)
    n_blocks: int | None = None
    block_weights: BlockWeights | None = None

    @property
    def mean(self) -> float:
        mean = self._law.moments()[0]
        return mean if isinstance(self._law, Table) else self._origin + self._scale * mean

    @property
    def variance(self) -> float:
        return self._law.moments()[1] * (1 if isinstance(self._law, Table) else self._scale**2)

    @property
    def support(self) -> Float[np.ndarray, " value"] | None:
        return self._law.values.copy() if isinstance(self._law, Table) else None

    @property
    def probabilities(self) -> Float[np.ndarray, " value"] | None:
        return self._law.weights / self._law.weights.sum() if isinstance(self._law, Table) else None

    @overload
    def pvalue(self, x: float, *, strict: bool = False) -> float: ...
    @overload
    def pvalue(self, x: Array | Sequence[float], *, strict: bool = False) -> np.ndarray: ...
    def pvalue(self, x: ArrayLike | Sequence[float], *, strict: bool = False) -> float | np.ndarray:
        """P(T >= x), the p-value of a statistic that has the value `x`.

        Args:
            x: A number or an array. An outcome within rounding of `x` counts as `x`, so pass the statistic
                with all its digits.
            strict: Give P(T > x), with a warning: that is not a valid p-value.

        Returns:
            A probability for each `x`. From B resamples of which b reach `x`, it is (b + 1) / (B + 1).
        """
        given = np.asarray(x)
        if given.dtype.kind not in "iuf":
            raise TypeError(f"`x={x!r}` must be a number or an array of numbers.")
        if check_flag("strict", strict):
            warn_of_strict_count()
        points = given.astype(np.float64)
        if isinstance(self._law, Table):
            is_single = (self._law.method != "exact") | _may_be_single(given)
            margin = np.where(is_single, *(slack(points, self._scale, t) for t in (np.float32, np.float64)))
            tail = self._law.tail(np.nextafter(points + margin, np.inf) if strict else points - margin)
        else:
            tail = np.asarray(self._law.tail((points - self._origin) / self._scale))
        tail = np.where(np.isnan(points), np.nan, tail)
        return tail if tail.ndim else float(tail)

    def critical_value(self, alpha: float) -> CriticalValue:
        """The value from which on a test rejects.

        Args:
            alpha: The level of the test.

        Returns:
            The least attainable c with P(T >= c) <= `alpha`, or infinity if there is none. It is a float,
            whose `attained_alpha` is P(T >= c).
        """
        alpha = check_probability("alpha", alpha)
        if not isinstance(self._law, Table):
            value = self._origin + self._scale * float(self._law.critical_value(alpha))
            return CriticalValue(value, alpha if value < math.inf else 0)
        levels = self.pvalue(self._law.values)
        rejected = np.flatnonzero(at_most(levels, alpha))
        if not len(rejected):
            return CriticalValue(math.inf, 0)
        return CriticalValue(self._law.values[rejected[0]], levels[rejected[0]])

    def to_dict(self) -> dict[str, Json]:
        """A summary as plain values, ready for JSON."""
        names = "test", "sizes", "method", "n_resamples", "mean", "variance", "n_blocks", "block_weights"
        return jsonable({name: getattr(self, name) for name in names})

    def _report(self) -> str:
        method = f"{self.method}, {self.n_resamples:,} resamples" if self.n_resamples else self.method
        lines = [
            f"Null distribution of the {name_in_words(self.test)} for sizes {listed(self.sizes)} ({method})",
            f"  mean {self.mean:.6g}, variance {self.variance:.6g}",
            *([f"  blocks: {blocks_in_words(self.n_blocks, self.block_weights)}"] if self.n_blocks else []),
        ]
        return "\n".join(lines + [f"  {critical_value_in_words(self, alpha)}" for alpha in _REPORTED_LEVELS])


def critical_value_in_words(null: NullDistribution, alpha: float) -> str:
    critical = null.critical_value(alpha)
    if critical == math.inf:
        return f"alpha = {alpha:g}: no outcome is rare enough to reject"
    return (
        f"alpha = {alpha:g}: reject at {critical:.7g} or more (level attained {critical.attained_alpha:.4g})"
    )


def null_distribution(
    statistic: Statistic | PaddedFunction | None = None,
    sizes: _Counts | None = None,
    *,
    ties: _Counts | None = None,
    method: Method = "auto",
    n_resamples: int = 99_999,
    seed: Seed = 0,
    blocks: int | None = None,
    block_weights: BlockWeights = "van-elteren",
) -> NullDistribution:
    """The null distribution of a rank statistic, from the group sizes and the ties alone.

    Use it in place of a printed table: for a critical value, for the level that a small design really
    attains, or for the p-value of a statistic that a paper reports without its data. With the data at hand,
    use `homogeneity_test`. The groups are labelled 0 to k - 1, and a known peak is one of these numbers.

    Args:
        statistic: By default `ChenWolfe()`. `MaxOf` and `Downturn` have no such distribution.
        sizes: The size of each group. For unequal blocks, `sizes[block][group]`.
        ties: How often each distinct value occurs in the pooled sample, from the smallest up: the counts
            of `numpy.unique`. With blocks, one such list for each. By default there are no ties.
        method: "exact", "permutation", "bootstrap", "asymptotic", or "auto": the limit where all groups are
            large, else exact where that takes about a second, else permutations.
        n_resamples: How many resamples stand for the distribution, if it is resampled.
        seed: Equal seeds give equal resamples.
        blocks: The number of blocks, if each has these sizes.
        block_weights: "van-elteren" or "equal", as in `homogeneity_test`.

    Returns:
        A `NullDistribution`, which gives p-values, critical values and moments.

    >>> from umbrella_jax import MackWolfe
    >>> null = null_distribution(MackWolfe(peak=2), [3] * 5)
    >>> critical = null.critical_value(0.05)
    >>> critical, round(critical.attained_alpha, 4), round(null.pvalue(45), 4)
    (41.0, 0.0385, 0.0086)

    See Also:
        homogeneity_test: The p-value of a data set.
        power: How often the test rejects under an alternative.

    References:
        Phipson, B. and Smyth, G. K. (2010). Permutation p-values should never be zero. Statistical
        Applications in Genetics and Molecular Biology 9(1).
    """
    test, cells = ChenWolfe() if statistic is None else as_statistic(statistic), _whole_cells(sizes, blocks)
    if test.is_combination:
        raise TypeError(
            "`MaxOf` has no scale of its own to tabulate. Ask for the null distribution of each member."
        )
    if not test.tests_equal_groups:
        raise TypeError(
            "`Downturn()` has no one null distribution, since its null hypothesis is any monotone response. "
            "`homogeneity_test` gives its p-value."
        )
    if test.uses_values and method != "asymptotic":
        raise TypeError(
            f"The null distribution of {test} depends on the values, and not on the sizes and ties "
            "alone. Pass the data to `homogeneity_test`, or use `CustomStatistic(function, ranks=True)`."
        )
    n_resamples, seed = check_integer("n_resamples", n_resamples), check_seed(seed)
    totals, block_sizes = check_sizes(cells.sum(axis=0)), cells.sum(axis=1)
    has_blocks = blocks is not None or _is_nested(sizes)
    resolved = in_blocks(test.resolved(range(len(totals))), block_sizes, block_weights)
    margins = margins_of_cells(cells.tolist(), _check_ties(ties, block_sizes.tolist()))
    if margins.constant[0]:
        raise ValueError("No block has two groups and two distinct values, so there is nothing to permute.")
    test.check_sizes(totals)
    check_method(method, resolved, sum(totals))
    law: Null
    # A saddlepoint gives single tails, and not the whole distribution that is wanted here.
    if route := choose_null(resolved, margins, method, n_tails=math.inf):
        law = route.solve()
    else:
        resampling: ResamplingMethod = "bootstrap" if method == "bootstrap" else "permutation"
        law = resampled_null(resolved, margins, resampling, Resampling(n_resamples, seed))
    if isinstance(law, Table):
        origin, scale = 0.0, float(resolved.rounding_scale(margins, resolved.constants(margins))[0])
        law = _distinct(law, scale) if route else law
    else:
        origin, variance = resolved.null_moments(margins) or (0.0, 1.0)
        scale = variance**0.5
        if not limit_is_accurate(resolved, margins)[0]:
            warn_of_rough_limit(resolved, method, cells.min(axis=0).tolist(), bool(margins.tied[0]))
    return NullDistribution(
        test,
        totals,
        cast(Method, law.method),
        None if route else n_resamples,
        law,
        scale,
        origin,
        n_blocks=len(cells) if has_blocks else None,
        block_weights=block_weights if has_blocks else None,
    )


def _may_be_single(x: np.ndarray) -> np.ndarray:
    """Whether x may carry float32's rounding, as `float(statistic(values, sizes))` does. Counts are exact."""
    with np.errstate(over="ignore", invalid="ignore"):
        return (x.dtype == np.float32) | ((x.astype(np.float32) == x) & (x % 0.5 != 0))


def _distinct(table: Table, scale: float) -> Table:
    """The table with values that differ only by rounding made one."""
    # Far less than the slack of a comparison, so that a dense support does not chain into one value.
    is_new = np.diff(table.values, prepend=-np.inf) > slack(table.values, scale, np.float64) / 1000
    firsts = np.flatnonzero(is_new)
    return Table(table.values[firsts], np.add.reduceat(table.weights, firsts))


def _is_nested(counts: _Counts | None) -> TypeGuard[Sequence[Sequence[int]]]:
    return isinstance(counts, Iterable) and any(np.ndim(entry) for entry in counts)


def _whole_cells(sizes: _Counts | None, blocks: int | None) -> Int[np.ndarray, "block group"]:
    n_blocks = 1 if blocks is None else check_integer("blocks", blocks, most=MAX_OBSERVATIONS)
    if not _is_nested(sizes):
        return np.tile(check_sizes(sizes), (n_blocks, 1))
    return np.array([[check_integer("sizes", n, least=0) for n in row] for row in check_cells(sizes, blocks)])


def _check_ties(ties: _Counts | None, totals: list[int]) -> Int[np.ndarray, " run"] | None:
    """The runs of all blocks, one after another. A single list serves every block."""
    if ties is None:
        return None
    by_block = [np.asarray(each) for each in (ties if _is_nested(ties) else [ties] * len(totals))]
    if len(by_block) != len(totals):
        raise ValueError(f"`ties` has {len(by_block)} lists, but there are {len(totals)} blocks.")
    least = 2 if len(totals) == 1 else 1
    for counts, total in zip(by_block, totals):
        is_whole = counts.ndim == 1 and counts.dtype.kind in "iu" and len(counts) >= least
        if not is_whole or counts.min() < 1 or counts.sum() != total:
            raise ValueError(
                f"`ties={counts.tolist()!r}` must be {'two or more ' * (least - 1)}positive whole numbers "
                f"that add up to {total}."
            )
    return np.concatenate(by_block).astype(np.intp)
