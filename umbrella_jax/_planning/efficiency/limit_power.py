"""Power from the normal limit of a statistic under a design."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import is_traced
from umbrella_jax._core.checks import ALTERNATIVES, Alternative, check_choice, warn
from umbrella_jax._designs.design import Design
from umbrella_jax._statistics import Statistic

from .arguments import check_concrete_probability, checked, vector
from .block_limit import blocks_of, power_in_blocks
from .cells import error_tables
from .design_limit import Problem, Setting, limit_power
from .projection import form_of, rows_in_one_sample, score_functions
from .rejection import Approximation
from .score_tables import score_tables

# The error in the power from which a warning is given.
_TOLERATED_ERROR = 0.05


@xla.standard_jax()
def asymptotic_power(
    statistic: Statistic, design: Design, alpha: float = 0.05, *, alternative: Alternative = "greater"
) -> jax.Array:
    """The approximate power of a test, without simulation, and differentiable.

    Use it to sweep or optimise over many designs, or at levels too small to simulate. The effects need not be
    small. The peak may be estimated, the data may tie, and the groups may differ in scale or in distribution.
    For continuous data, a known peak and 20 or more a group, it is usually within a few points of `power`
    down to `alpha=1e-6`. It warns if it may be more than 5 points off, unless its arguments are traced.

    It is differentiable in all that `efficacy` is, in the sizes, and in the chances of an `Ordinal`.

    Args:
        statistic: A rank test that sums over pairs or scores. Not `Zhang`, `Downturn`, `MaxOf`,
            `BrunnerMunzel` or a function of your own.
        design: Its sizes need not be whole, unless it has blocks. Then the limit is that of many blocks,
            and with ties the test must count pairs or add ranks.
        alpha: The level, a concrete number.
        alternative: "greater", "less" (the test of the negated data) or "two-sided".
            A chi-square test has no direction.

    Returns:
        The chance that the permutation test rejects, as a JAX scalar.

    >>> from umbrella_jax import MackWolfe
    >>> round(float(asymptotic_power(MackWolfe(peak=1), Design(50, (0, 0.4, 0)))), 2)
    0.73

    See Also:
        power: Simulates any test, at any size.
        optimal_allocation: The sizes that maximise this.
    """
    statistic, design = checked(statistic, design)
    found = _approximation(statistic, design, alpha, alternative)
    if not is_traced(found):
        warn_if_untrusted(statistic, design, found)
    return jnp.asarray(found.power)


@xla.standard_jax()
def approximate_power(
    statistic: Statistic, design: Design, alpha: float = 0.05, *, alternative: Alternative = "greater"
) -> jax.Array:
    """`asymptotic_power` without its warning, for searches that only start from it."""
    return jnp.asarray(_approximation(*checked(statistic, design), alpha, alternative).power)


def warn_if_untrusted(statistic: Statistic, design: Design, found: Approximation) -> None:
    if found.error > _TOLERATED_ERROR:
        warn(
            f"The approximate power of {statistic} for {design} is {found.power:.2f}, but may be off by "
            f"more than {_TOLERATED_ERROR}: at this level, the groups are too small or the outcomes too few "
            "for a normal limit. Use `power` to simulate it."
        )


def power_problem(
    statistic: Statistic, design: Design, alpha: float, alternative: Alternative
) -> tuple[Problem, Setting]:
    """The arguments of `limit_power`, for a statistic and a design that were `checked`."""
    alpha = check_concrete_probability("alpha", alpha)
    check_choice("alternative", alternative, ALTERNATIVES)
    sizes, locations = vector(design.sizes), vector(design.locations)
    if design.cells is not None and not is_traced(sizes):
        sizes = np.array(design.cells, dtype=np.float64).sum(axis=0)
    tables = score_tables(score_functions(form_of(statistic, sizes)))
    if design.distribution.continuous:
        # Differences are taken first, at the caller's precision.
        step = design.resolution
        locations = locations - (locations[0] if step is None else locations[0] // step * step)
    errors, scales = error_tables(design.distribution), vector(design.scales)
    setting = Setting(alpha, alternative if statistic.directional else "greater", design.resolution)
    return Problem(rows_in_one_sample(statistic, sizes), tables, errors, locations, scales, sizes), setting


def _approximation(
    statistic: Statistic, design: Design, alpha: float, alternative: Alternative
) -> Approximation:
    with jax.default_matmul_precision("highest"):
        problem, setting = power_problem(statistic, design, alpha, alternative)
    if design.blocks is None:
        found = limit_power(problem, setting)
    else:
        found = power_in_blocks(blocks_of(statistic, design, setting), problem, setting)
    if not is_traced((problem.sizes, problem.scales)):
        return found
    # A factor, unlike a selection, makes the gradient NaN as well.
    is_sound = (problem.sizes > 0).all() & (problem.scales > 0).all()
    return found._replace(power=found.power * jnp.where(is_sound, 1, jnp.nan))
