"""A distribution given by a user's own log-density."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import Array, is_traced
from umbrella_jax._core.public import public
from umbrella_jax._core.user_function import UserFunction

from .base import Distribution, Profile
from .families import HOST_PANELS
from .inversion import find_axis, invert
from .record import brief

# A number, an array or any pytree of them.
Parameters: TypeAlias = Any


@public
class LogDensity(Distribution):
    """The continuous distribution with a density proportional to `exp(log_density(x, params))`.

    Args:
        log_density: An elementwise `jax.numpy` function, finite inside the support. It need not be
            normalised. Without `params` it is called with x alone.
        params: A number, an array or any pytree of them. Efficiencies are differentiable in it.
        support: The two ends of the interval on which the density is positive; either may be infinite.

    >>> import jax.numpy as jnp
    >>> def power_exponential(x, power):
    ...     return -jnp.abs(x) ** power
    >>> LogDensity(power_exponential, params=1.5)
    LogDensity(power_exponential, params=1.5)

    See Also:
        Design: Which takes it as `distribution`.
    """

    log_density: Callable[..., Array]
    params: Parameters
    support: tuple[float, float]
    numeric_fields = ("params",)
    # A kink could be anywhere, and only a fine rule is accurate across one.
    traced_refinement = 16

    def __init__(
        self,
        log_density: Callable[..., Array],
        params: Parameters = None,
        support: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        if not callable(log_density):
            raise TypeError(f"`log_density={log_density!r}` must be a function of x, or of x and params.")
        params, support = jax.tree.map(_check_leaf, params), _check_support(support)
        with xla.standard_jax():
            function = UserFunction(log_density, *_probe(params, support))
        vars(self).update(log_density=function, params=params, support=support)

    @property
    def traced(self) -> bool:
        if is_traced(self):
            return True
        # The function may close over a traced value in place of taking it as `params`.
        with xla.standard_jax(), jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
            return is_traced(self._evaluate(jnp.full(2, np.clip(0.5, *self.support))))

    def profile(self, p: np.ndarray) -> Profile:
        if self.traced:
            return self._traced_profile(p)

        def on_host(x: Array) -> np.ndarray:
            return np.asarray(self._evaluate(jnp.asarray(x)), dtype=np.float64)

        with (
            xla.standard_jax(),
            jax.ensure_compile_time_eval(),
            jax.enable_x64(True),
            np.errstate(all="ignore"),
        ):
            profile = invert(on_host, find_axis(on_host, self.support, np.ones(())), p, HOST_PANELS)
        if np.isnan(profile.quantiles).any():
            raise ValueError(
                f"{self} cannot be normalised on {brief(self.support)}. The log-density must be finite "
                "there and its density integrable. If the density ends somewhere, pass that as `support`."
            )
        return profile

    @jax.jit
    def _traced_profile(self, p: Array) -> Profile:
        with jax.default_matmul_precision("highest"):
            axis = find_axis(self._evaluate, self.support, jnp.ones((), dtype=float))
            return invert(self._evaluate, axis, p, HOST_PANELS // 2)

    def _evaluate(self, x: Array) -> Array:
        value = self.log_density(x) if self.params is None else self.log_density(x, self.params)
        if jnp.shape(value) != x.shape:
            raise ValueError(
                f"`log_density` must work elementwise, but maps shape {x.shape} to {jnp.shape(value)}."
            )
        return jnp.asarray(value, dtype=x.dtype)

    def __repr__(self) -> str:
        shown = [getattr(self.log_density, "__name__", type(self.log_density).__name__)]
        if self.params is not None:
            shown.append(f"params={brief(self.params)}")
        if not np.isinf(self.support).all():
            shown.append(f"support={brief(self.support)}")
        return f"LogDensity({', '.join(shown)})"


def _probe(params: Parameters, support: tuple[float, float]) -> list[Parameters]:
    """Arguments that do not depend on the values of `params`, so that pytrees of them share a structure."""
    x = np.tan(np.linspace(math.atan(support[0]), math.atan(support[1]), 66)[1:-1])
    return [x] if params is None else [x, jax.tree.map(lambda leaf: np.full(np.shape(leaf), 0.7), params)]


def _check_leaf(leaf: Parameters) -> Parameters:
    if is_traced(leaf):
        return leaf
    if np.asarray(leaf).dtype.kind not in "biuf":
        raise TypeError(f"`params` must hold numbers, but holds {leaf!r}.")
    array = np.array(leaf, dtype=np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"`params` must hold finite numbers, but holds {leaf!r}.")
    array.flags.writeable = False
    return array if array.ndim else float(array)


def _check_support(support: object) -> tuple[float, float]:
    ends = support.tolist() if hasattr(support, "tolist") and not is_traced(support) else support
    if not isinstance(ends, tuple | list) or [isinstance(end, Real) for end in ends] != [True, True]:
        raise TypeError(f"`support={support!r}` must be two concrete numbers, such as (0, math.inf).")
    if not ends[0] < ends[1]:
        raise ValueError(f"`support={support!r}` must run from a lower end to a higher one.")
    return float(ends[0]), float(ends[1])
