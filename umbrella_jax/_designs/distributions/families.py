"""Families whose shape parameters can be differentiated."""

from __future__ import annotations

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from umbrella_jax._core.arrays import Array, ArrayOrNumber, namespace
from umbrella_jax._core.checks import check_positive, check_probability
from umbrella_jax._core.public import public

from .base import Distribution, Profile, check_parameter
from .inversion import Axis, invert
from .record import brief

HOST_PANELS = 4096


class Family(Distribution):
    """A smooth density on the real line with its mode at zero."""

    traced_panels: ClassVar[int] = 48

    @staticmethod
    def log_density(x: Array, *parameters: Array) -> Array:
        """Up to a constant."""
        raise NotImplementedError

    @staticmethod
    def spread(*parameters: Array) -> Array:
        """The width of the density's narrowest feature; NaN for parameters out of range."""
        raise NotImplementedError

    def profile(self, p: np.ndarray) -> Profile:
        if self.traced:
            return self._traced_profile(p)
        with np.errstate(all="ignore"):
            profile = self._invert(
                [np.asarray(v, dtype=np.float64) for v in self._children()], p, HOST_PANELS
            )
        if np.isnan(profile.quantiles).any():
            raise ValueError(f"{self} has parameters out of range, or tails too heavy for floating point.")
        return profile

    @jax.jit
    def _traced_profile(self, p: Array) -> Profile:
        with jax.default_matmul_precision("highest"):
            return self._invert(
                [jnp.asarray(v, dtype=float) for v in self._children()], p, self.traced_panels
            )

    def _invert(self, parameters: list[Array], p: Array, panels: int) -> Profile:
        spread = self.spread(*parameters)
        return invert(lambda x: self.log_density(x, *parameters), Axis(0 * spread, spread), p, panels)

    def __repr__(self) -> str:
        shown = (f"{name}={brief(getattr(self, name))}" for name in self.numeric_fields)
        return f"{type(self).__name__}({', '.join(shown)})"


@public
class StudentT(Family):
    """Heavy-tailed errors: Student's t, whose density is proportional to (1 + x^2 / df)^(-(df + 1) / 2).

    Args:
        df: The degrees of freedom, any positive number. 1 is Cauchy; large values approach the normal.

    >>> from umbrella_jax import Design
    >>> Design((5, 5), distribution=StudentT(3))
    Design(sizes=(5, 5), distribution=StudentT(df=3))

    See Also:
        Design: Which takes it as `distribution`.
        ContaminatedNormal: Another model of heavy tails.
    """

    df: ArrayOrNumber
    numeric_fields = ("df",)

    def __init__(self, df: ArrayOrNumber) -> None:
        vars(self).update(df=check_parameter("df", df, check_positive))

    @staticmethod
    def log_density(x: Array, *parameters: Array) -> Array:
        (df,) = parameters
        return -(df + 1) / 2 * namespace(x).log1p(x**2 / df)

    @staticmethod
    def spread(*parameters: Array) -> Array:
        (df,) = parameters
        return _nan_unless(df > 0, namespace(df).minimum(df, 1) ** 0.5)


@public
class LogF(Family):
    """The logarithm of an F variate: left-skewed if df1 < df2, right-skewed if df1 > df2.

    The density is proportional to exp(df1 x / 2) / (df2 + df1 exp(x))^((df1 + df2) / 2), so
    `LogF(2, 2)` is the logistic distribution.

    Args:
        df1, df2: The degrees of freedom of the numerator and of the denominator.

    >>> from umbrella_jax import Design
    >>> Design((5, 5), distribution=LogF(10, 2))
    Design(sizes=(5, 5), distribution=LogF(df1=10, df2=2))

    See Also:
        Design: Which takes it as `distribution`.
    """

    df1: ArrayOrNumber
    df2: ArrayOrNumber
    numeric_fields = ("df1", "df2")

    def __init__(self, df1: ArrayOrNumber, df2: ArrayOrNumber) -> None:
        vars(self).update(
            df1=check_parameter("df1", df1, check_positive), df2=check_parameter("df2", df2, check_positive)
        )

    @staticmethod
    def log_density(x: Array, *parameters: Array) -> Array:
        xp, (df1, df2) = namespace(x), parameters
        # Measured from the mode and from the side of the smaller df, large terms do not cancel.
        x, smaller = xp.where(df1 < df2, x, -x), xp.where(df1 < df2, df1, df2)
        # Past 60 the logarithm rises as x does, and the exponential would overflow float32.
        near = xp.minimum(x, 60)
        log_mean = xp.log1p(smaller / (df1 + df2) * xp.expm1(near)) + (x - near)
        return (smaller * x - (df1 + df2) * log_mean) / 2

    @staticmethod
    def spread(*parameters: Array) -> Array:
        df1, df2 = parameters
        return _nan_unless((df1 > 0) & (df2 > 0), namespace(df1).minimum(2 / df1 + 2 / df2, 4) ** 0.5)


@public
class ContaminatedNormal(Family):
    """Tukey's model of outliers: the mixture (1 - fraction) N(0, 1) + fraction N(0, scale^2).

    Args:
        fraction: The share of contaminated observations, from 0 to 1.
        scale: Their standard deviation.

    >>> from umbrella_jax import Design
    >>> Design((5, 5), distribution=ContaminatedNormal(0.1, 3))
    Design(sizes=(5, 5), distribution=ContaminatedNormal(fraction=0.1, scale=3))

    See Also:
        Design: Which takes it as `distribution`.
        StudentT: Another model of heavy tails.
    """

    fraction: ArrayOrNumber
    scale: ArrayOrNumber
    numeric_fields = ("fraction", "scale")
    # The density turns sharply where one component takes over from the other.
    traced_refinement = 3
    traced_panels = 96

    def __init__(self, fraction: ArrayOrNumber, scale: ArrayOrNumber) -> None:
        vars(self).update(
            fraction=check_parameter("fraction", fraction, _check_fraction),
            scale=check_parameter("scale", scale, check_positive),
        )

    @staticmethod
    def log_density(x: Array, *parameters: Array) -> Array:
        xp, (fraction, scale) = namespace(x), parameters
        clean, dirty = -(x**2) / 2, -((x / scale) ** 2) / 2 - xp.log(scale)
        # Weights stay outside the logarithms, so that a fraction of 0 has a gradient. The cap only
        # binds on a component of weight 0, which must not set the level.
        level = xp.maximum(xp.where(fraction < 1, clean, dirty), xp.where(fraction > 0, dirty, clean))
        clean, dirty = (xp.exp(xp.minimum(part - level, 60)) for part in (clean, dirty))
        return level + xp.log((1 - fraction) * clean + fraction * dirty)

    @staticmethod
    def spread(*parameters: Array) -> Array:
        fraction, scale = parameters
        return _nan_unless(
            (fraction >= 0) & (fraction <= 1) & (scale > 0), namespace(scale).minimum(scale, 1)
        )


def _check_fraction(name: str, value: object) -> float:
    try:
        return check_probability(name, value)
    except ValueError:
        if value in (0, 1):
            return float(value == 1)
        raise ValueError(f"`{name}={value!r}` must lie between 0 and 1.") from None


def _nan_unless(valid: Array, value: Array) -> Array:
    return namespace(valid).where(valid, value, np.nan)
