"""Mann-Whitney counts with any weights on the pairs of groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import field
from typing import ClassVar, Literal, Self, TypeAlias, get_args

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrays import Array, Numbers, is_traced, namespace
from umbrella_jax._core.checks import Label, check_choice
from umbrella_jax._core.public import public

from .base import statistic_class
from .forms import PairForm, umbrella_pairs, with_lanes
from .pairs import PairStatistic

NamedWeights: TypeAlias = Literal["distance", "effects", "distance-effects"]


@public
@statistic_class
class WeightedPairs(PairStatistic):
    """The z-score of a weighted sum of Mann-Whitney counts between groups.

    Use it for an order that is no plain umbrella, such as a control below all doses, or to give some pairs
    of groups more say. The sum is that of weights[g][h] U_gh, where U_gh counts the pairs in which group g
    has the lower value and group h the higher, a tie as a half. Its mean and variance are exact, with ties.

    Args:
        weights: A k x k matrix, whose diagonal is ignored. Or a stack of them, for the largest of their
            z-scores. Or a name, which weights the pairs of an umbrella: "distance" by abs(h - g), as in
            the modified Jonckheere and Mack-Wolfe tests; "effects" by 1 / (n_g n_h), so that all pairs of
            groups count alike whatever their sizes; and "distance-effects" by the product of the two.
        peak: For named weights, the label of the peak group. None takes the largest z-score over the peaks.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, WeightedPairs([[0, 1, 1], [0, 0, 0], [0, 0, 0]]))
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (2.066, 0.0238)

    See Also:
        MackWolfe: The weight 1 on every pair of an umbrella.
        CustomStatistic: Any function of the data.

    References:
        Tryon and Hettmansperger (1973), Annals of Statistics 1, 1061-1070.
    """

    weights: NamedWeights | Numbers
    peak: Label = field(default=None, kw_only=True)

    standardised: ClassVar[bool] = True
    numeric_fields: ClassVar[tuple[str, ...]] = ("weights",)

    def __post_init__(self) -> None:
        if isinstance(self.weights, str):
            check_choice("weights", self.weights, get_args(NamedWeights))
        elif self.peak is not None:
            raise ValueError("Pass `peak` only with named weights: a matrix sets the weight of every pair.")
        else:
            object.__setattr__(self, "weights", _checked(self.weights))

    @property
    def estimates_peak(self) -> bool:
        return isinstance(self.weights, str) and self.peak is None

    @property
    def has_several_rows(self) -> bool:
        return self.estimates_peak if isinstance(self.weights, str) else len(self._stack()) > 1

    @property
    def some_group_count(self) -> int:
        return super().some_group_count if isinstance(self.weights, str) else self._stack().shape[-1]

    def resolved(self, labels: Sequence[Label]) -> Self:
        if not isinstance(self.weights, str) and (size := self.some_group_count) != len(labels):
            raise ValueError(f"`weights` is {size} x {size}, but there are {len(labels)} groups.")
        return super().resolved(labels)

    def form(self, sizes: Float[Array, "group *lane"]) -> PairForm:
        if not isinstance(self.weights, str):
            # Only the difference between a pair's two weights matters, and a z-score ignores their scale.
            net = self._stack() - self._stack().swapaxes(1, 2)
            return PairForm(with_lanes(net / namespace(net).abs(net).max(axis=(1, 2), keepdims=True), sizes))
        (lower, upper), xp = np.indices((len(sizes),) * 2), namespace(sizes)
        distances = 1 if self.weights == "effects" else abs(upper - lower)
        weights = with_lanes(umbrella_pairs(len(sizes), self.candidates(len(sizes))) * distances, sizes)
        if self.weights == "distance":
            return PairForm(weights)
        # Against the mean size, so that a block keeps the weight that a plain count would give it.
        inverse = sizes.mean(axis=0) / xp.where(sizes > 0, sizes, np.inf)
        return PairForm(weights * inverse[:, None] * inverse)

    def _stack(self) -> Float[Array, "row lower upper"]:
        weights = namespace(self.weights).asarray(self.weights)
        return weights.reshape(-1, *weights.shape[-2:])


def _checked(given: Numbers) -> Numbers:
    """As nested tuples, which can be hashed, unless they are traced."""
    try:
        weights = jnp.asarray(given) if is_traced(given) else np.asarray(given)
    except ValueError:
        raise ValueError("The rows of `weights` differ in length. It must be a k x k matrix.") from None
    if weights.dtype.kind not in "biuf":
        raise TypeError(f"`weights={given!r}` must be a matrix of numbers, or a name such as 'distance'.")
    if weights.ndim not in (2, 3) or weights.shape[-1] != weights.shape[-2] or not weights.size:
        raise ValueError(
            f"`weights` has the shape {weights.shape}. It must be k x k for k groups, or a stack of those."
        )
    if is_traced(weights):
        return 1.0 * weights
    if not np.isfinite(weights).all():
        raise ValueError("`weights` must hold finite numbers, but has NaN or an infinity.")
    weights = weights.astype(np.float64)
    is_constant = np.isclose(weights, weights.swapaxes(-1, -2), rtol=1e-12, atol=0).all(axis=(-1, -2))
    if is_constant.any():
        which = "`weights`" if weights.ndim == 2 else f"`weights[{is_constant.argmax()}]`"
        raise ValueError(
            f"{which} is symmetric, so the sum has no variance: U_gh + U_hg is the same for all data. "
            "Weight [g][h] more than [h][g] where group g should lie below group h."
        )
    return _as_tuples(np.asarray(weights))


def _as_tuples(array: np.ndarray) -> tuple:
    return tuple(array.tolist() if array.ndim == 1 else map(_as_tuples, array))
