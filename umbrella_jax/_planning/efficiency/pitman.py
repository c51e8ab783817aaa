"""Efficacy and asymptotic relative efficiency."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import scipy.special
from jax import lax

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import Array, is_traced, reciprocal_root
from umbrella_jax._core.checks import warn
from umbrella_jax._designs.design import Design
from umbrella_jax._statistics import Statistic

from .arguments import check_concrete_probability
from .compiling import compiled
from .local_limit import LocalLimit, local_limit
from .normal_power import chance_above, choices_of, critical_score, noncentral_chi_square_tail
from .undefined import NoTheoryError, refuse_if

# A shift is sought between exp(-9) and exp(9) standard deviations.
_LOG_RANGE = 9.0


@xla.standard_jax()
def efficacy(statistic: Statistic, design: Design) -> jax.Array:
    """The non-centrality per observation, with the design taken as a local alternative.

    To first order, the mean of a score phi(R / (N + 1)) in group g moves by

        e_g = (location_g A + scale_g B) / mean scale,  A = int phi'(F) f^2 dx,  B = int x phi'(F) f^2 dx.

    With shares w_g of the sample, and e and h centred under them, a chi-square test whose scores have
    the covariance V has the efficacy sum w_g e_g' V^-1 e_g (Rublik 2007, Theorem 3.1). A z-test with
    group scores h has the squared drift (sum w_g h_g e_g)^2 / (V sum w_g h_g^2). The square hides
    the direction of the drift, which `asymptotic_power` respects.

    It is a pure function for `jax.grad`, `jit` and `vmap`. Concrete arguments are computed in float64.

    Args:
        statistic: A test with a known peak, or a chi-square test.
        design: Only the shares of its sizes matter. Its errors must be continuous, unrounded and
            of one distribution. With blocks, the limit is that of ever more blocks like these, so
            their own sizes matter, and must be whole and concrete.

    Returns:
        The efficacy, as a JAX scalar. Times the total size, it approximates the non-centrality.

    Raises:
        ValueError: Where there is no efficacy. If that depends on a traced value, the result is NaN.

    >>> from umbrella_jax import Jonckheere
    >>> round(float(efficacy(Jonckheere(), Design((1, 1), (0, 1), distribution="logistic"))), 6)
    0.083333

    See Also:
        are: The ratio of two tests' sample sizes.
        asymptotic_power: The power against the design as it is.

    References:
        Rublik (2007), Theorem 3.1.
    """
    limit = local_limit(statistic, design)
    if limit.n_reported > 1:
        raise NoTheoryError(
            f"{statistic} searches over several peaks or weightings, so it has no Pitman efficacy; a test "
            "of just one, as with `peak=`, has. `are` and `asymptotic_power` take such searches."
        )
    return jnp.asarray(limit.efficacy)


@xla.standard_jax()
def are(
    a: Statistic,
    b: Statistic,
    design: Design,
    *,
    design_b: Design | None = None,
    alpha: float = 0.05,
    power: float = 0.8,
) -> jax.Array:
    """Pitman's asymptotic relative efficiency of `a` to `b`: a ratio of sample sizes.

    At a value of 2, `b` needs twice the observations of `a` for the same power against a small effect
    of the design's pattern. Like `efficacy`, it is differentiable.

    For two z-tests with known peaks, or two chi-square tests with equal degrees of freedom, it is the
    ratio of their efficacies. Otherwise, as with an estimated peak, it depends on `alpha` and `power`.
    A z-test is one-sided. One with a known peak that drifts the wrong way gets a warning if the
    arguments are concrete, and counts as if it pointed the other way.

    Args:
        a, b: The tests.
        design: As in `efficacy`.
        design_b: The design of `b`, if it is another. That compares an analysis in blocks with one
            without, or two allocations. The ratio is of the observations in all.
        alpha, power: The level and the power at which the sample sizes are compared.

    Returns:
        The observations that `b` needs for each one of `a`, as a JAX scalar.

    >>> from umbrella_jax import ChenWolfe, KruskalWallis, MackWolfe, VanDerWaerden
    >>> round(float(are(KruskalWallis(), VanDerWaerden(), Design(10, (0, 1, 0)))), 4)
    0.9549
    >>> round(float(are(ChenWolfe(), MackWolfe(peak=1), Design(10, (0, 1, 0)))), 2)
    0.71
    >>> pooled = Design(1, (0, 1, 0))
    >>> round(float(are(KruskalWallis(), KruskalWallis(), pooled.replace(blocks=20), design_b=pooled)), 4)
    0.75

    See Also:
        efficacy: One test's share of this ratio.
        are_bounds: Its range over all designs.
    """
    alpha, power = check_concrete_probability("alpha", alpha), check_concrete_probability("power", power)
    if power <= alpha:
        raise ValueError(
            f"`power={power!r}` must exceed `alpha={alpha!r}`, which a test has without any effect."
        )
    design_b = design if design_b is None else design_b
    first, second = local_limit(a, design), local_limit(b, design_b)
    factor = refuse_if(
        second.efficacy <= second.noise,
        lambda: (
            f"{b} has no efficacy against {design_b}, so the ratio is undefined. "
            "The groups must differ in a way that it detects."
        ),
    )
    for statistic, own, limit in ((a, design, first), (b, design_b, second)):
        if _drifts_the_wrong_way(limit):
            warn(
                f"{statistic} drifts the wrong way under {own}, so it has no power with "
                '`alternative="greater"`. The ratio counts it as if it pointed the other way.'
            )
    ratio = factor * first.efficacy / second.efficacy
    if max(first.n_reported, second.n_reported) > 1 or first.df != second.df:
        by_a, by_b = (
            _needed_noncentrality(limit, _Target(alpha, power, limit.n_reported, limit.df))
            for limit in (first, second)
        )
        ratio = ratio * by_b / by_a
    return jnp.asarray(ratio)


def _drifts_the_wrong_way(limit: LocalLimit) -> bool:
    if limit.drifts is None or len(limit.drifts) > 1 or is_traced(limit):
        return False
    return bool(limit.drifts[0] < 0 and limit.efficacy > limit.noise)


class _Target(NamedTuple):
    alpha: float
    power: float
    n_reported: int
    df: int | None


@compiled
def _needed_noncentrality(limit: LocalLimit, setting: _Target) -> Array:
    """N times the efficacy, for the N at which a test reaches the power."""
    alpha, power, n_reported, df = setting
    if df is not None:
        critical = scipy.special.chdtri(df, alpha)
        return _root(lambda shift: noncentral_chi_square_tail(critical, df, shift**2) - power) ** 2
    assert limit.drifts is not None and limit.covariance is not None
    drifts, covariance = limit.drifts * reciprocal_root(limit.efficacy), limit.covariance
    if len(drifts) == 1:
        return jnp.asarray((scipy.special.ndtri(power) - scipy.special.ndtri(alpha)) ** 2)
    with jax.default_matmul_precision("highest"):
        choices = choices_of(n_reported, 1, has_preferences=len(drifts) > n_reported)
        critical = critical_score(alpha, choices, covariance)
        return _root(lambda shift: chance_above(critical, choices, shift * drifts, covariance) - power) ** 2


def _root(rising: Callable[[Array], Array]) -> Array:
    """The zero of a function of a shift in standard deviations, or infinity if it has none."""

    def bisect(function: Callable[[Array], Array], log_shift: Array) -> Array:
        def halve(step: Array, middle: Array) -> Array:
            return middle - jnp.sign(function(middle)) * _LOG_RANGE / 2 * 0.5**step

        return lax.fori_loop(0, 40, halve, log_shift)

    log_shift = lax.custom_root(
        lambda x: rising(jnp.exp(x)), jnp.zeros(()), bisect, lambda slope, y: y / slope(1.0)
    )
    return jnp.where(log_shift < _LOG_RANGE - 1e-3, jnp.exp(log_shift), jnp.inf)
