"""What every null distribution can do, and the p-values that it gives."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import ClassVar, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Bool, Float

from umbrella_jax._core.arrays import Array, ArrayOrNumber
from umbrella_jax._core.checks import METHODS, Method

# How a p-value was found: by a method that can be asked for, or by one that only "auto" takes.
MethodUsed: TypeAlias = Method | Literal["saddlepoint", "bound"]
METHODS_USED: tuple[MethodUsed, ...] = (*METHODS, "saddlepoint", "bound")
# A probability below the range of float64 is still not zero.
SMALLEST_PVALUE = float(np.finfo(np.float64).tiny)


class Null:
    """The distribution of a statistic under its null hypothesis.

    A new one sets `method`, and defines `tail_with_error`, `critical_value` and `moments`.
    """

    method: MethodUsed
    # Whether it is the distribution of the statistic's score, such as its z, and not of the statistic.
    on_score: ClassVar[bool] = False

    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        """P(T >= x), and its standard error. For a `MaxOf` the first axis of `x` runs over the members."""
        raise NotImplementedError

    def critical_value(self, alpha: float) -> ArrayOrNumber:
        """A test at level alpha rejects exactly the values above this one. A `MaxOf` has one per member."""
        raise NotImplementedError

    def moments(self) -> tuple[float, float]:
        """The mean and the variance."""
        raise NotImplementedError

    def tail(self, x: ArrayOrNumber) -> Array:
        return self.tail_with_error(x)[0]

    @property
    def least_pvalue(self) -> float:
        """The p-value of the most extreme outcome, or 0 if that is not known."""
        return 0.0

    def member_tails(self, x: Float[np.ndarray, "member n"]) -> Float[np.ndarray, "member n"] | None:
        """For a `MaxOf`, each member's p-value on its own."""
        return None

    def member_quantiles(self, count: int) -> Float[np.ndarray, "member quantile"]:
        """Of several members, at common levels. The member that exceeds most of its own leads."""
        return np.empty((1, 0))

    def border(self, alpha: float, accepted: float, rejected: float) -> float:
        """`critical_value` by bisection, from a value on either side of it."""
        while not math.isclose(accepted, rejected, abs_tol=1e-9):
            middle = (accepted + rejected) / 2
            if at_most(self.tail(middle), alpha):
                rejected = middle
            else:
                accepted = middle
        return accepted


_Null = TypeVar("_Null", bound=Null, covariant=True)


class Route(NamedTuple, Generic[_Null]):
    """A way to a null distribution, with its cost in the seconds of `costs`."""

    seconds: float
    solve: Callable[[], _Null]


class Resampling(NamedTuple):
    n_resamples: int
    seed: int


class Tail(NamedTuple):
    """One p-value, its Monte Carlo standard error, and how it was found. Tails compare by their p-values."""

    pvalue: float
    error: float = 0.0
    method: str = "exact"

    def times(self, factor: float) -> Tail:
        product = factor * self.pvalue
        return Tail(min(1.0, product), factor * self.error if product < 1 else 0.0, self.method)


def at_most(probability: ArrayOrNumber, alpha: ArrayOrNumber) -> Bool[np.ndarray, "..."]:
    """`probability <= alpha`, where a sum that is alpha but for rounding counts as alpha."""
    return np.less_equal(probability, alpha * (1 + 1e-12))
