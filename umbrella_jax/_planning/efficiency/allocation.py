"""Dividing a fixed number of observations among the groups."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import numpy as np
import scipy.special
from jaxtyping import Float

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import Array, is_traced
from umbrella_jax._core.checks import MAX_OBSERVATIONS, Alternative, check_integer, warn
from umbrella_jax._designs.design import Design
from umbrella_jax._statistics import Statistic

from .arguments import checked
from .compiling import compiled
from .design_limit import Problem, Setting, limit_power
from .limit_power import power_problem, warn_if_untrusted
from .projection import rows_in_one_sample
from .rejection import Approximation
from .selection import clipped
from .undefined import NoTheoryError

# From real sizes to a number that rises with the power, and its gradient.
Merit: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]

# Beyond this power, allocations are compared with weaker evidence, where they still differ.
_SATURATED_POWER = 0.9999
# A gain in the normal quantile of the power that is no more than rounding.
_NO_GAIN = 1e-4
_RANDOM_STARTS = 6
# The multiple of the level from which a test without a shift is warned of.
_LIBERAL = 1.5
# Every start is followed far enough to tell its summit's height, and only the best one to the top.
_ROUGH, _FINE = {"ftol": 1e-5, "maxiter": 25}, {"ftol": 1e-10, "maxiter": 50}
# Single observations are moved among this many groups with the lowest and the highest gradient.
_MOVE_CANDIDATES = 6


@xla.standard_jax()
def optimal_allocation(
    statistic: Statistic,
    design: Design,
    *,
    total: int | None = None,
    min_size: int | Sequence[int] | None = None,
    alternative: Alternative = "greater",
    alpha: float = 0.05,
) -> Design:
    """The design with the whole sizes that maximise `asymptotic_power` for a fixed total.

    The shares are found by sequential quadratic programming on the gradient of the power, from
    several starts, since it need not be concave. They are rounded, and single observations are then
    moved between groups while that helps.

    The optimum tends to put all it can into the highest and the lowest groups, and trusts the
    design's pattern to say which those are. Set `min_size` to what each group needs for its own sake.

    Args:
        statistic: Any test that `asymptotic_power` takes.
        design: The locations, scales and errors to plan for. It must be concrete.
        total: The number of observations. By default, the design's own.
        min_size: The floor of every group, or one floor per group. By default 2, or the least that
            the statistic needs if that is more.
        alternative: The direction of a z-test: "greater", "less" or "two-sided".
        alpha: The level.

    Returns:
        The design with the new sizes. There is a warning if its approximate power cannot be trusted, or if
        unequal spreads would make the test reject too often without any shift.

    >>> from umbrella_jax import MackWolfe
    >>> optimal_allocation(MackWolfe(peak=1), Design(20, (0, 1, 0.5)), min_size=10).sizes
    (24, 26, 10)

    See Also:
        sample_size: The total that reaches a power, in given proportions.
        power: Confirms the allocation by simulation.
    """
    statistic, design = checked(statistic, design)
    problem, setting = power_problem(statistic, design, alpha, alternative)
    if is_traced((problem, design)):
        raise TypeError("`optimal_allocation` returns whole numbers, so its arguments cannot be traced.")
    if design.blocks is not None:
        raise ValueError(
            "`optimal_allocation` takes no design with blocks. Compare the blocks that you could use with "
            "`asymptotic_power`, or allocate for `Design(...)` without them as a guide."
        )
    if total is None:
        total = round(float(np.sum(design.sizes)))
    total = check_integer("total", total, most=MAX_OBSERVATIONS)
    floors = _floors(min_size, statistic, design.n_groups)
    if floors.sum() > total:
        raise ValueError(
            f"The floors of the groups add up to {floors.sum():,}, more than `total={total}`. "
            "Raise `total` or lower `min_size`."
        )

    starts = _starts(floors, total)
    merit = _merit(statistic, problem, setting, starts)
    if merit is not None:
        rough = [_ascend(merit, start, floors, total, _ROUGH) for start in starts]
        real = _ascend(merit, max(rough, key=lambda x: merit(x)[0]), floors, total, _FINE)
        sizes = _polished(_rounded(real, floors, total), floors, merit)
        if merit(sizes)[0] > 0:
            best = design.replace(sizes=sizes)
            _warn_of_optimum(statistic, best, *power_problem(statistic, best, alpha, alternative))
            return best
    raise NoTheoryError(
        f"No allocation gives {statistic} a power above its level against {design} "
        f"with `alternative={alternative!r}`. Check the locations and the direction of the test."
    )


@compiled
def _probit(
    sizes: Float[Array, " group"], statistic: Statistic, problem: Problem, setting: Setting
) -> tuple[tuple[Array, Approximation], Array]:
    """The normal quantile of the power, which grows about as the root of the total does, and its gradient."""

    def probit(sizes: Array) -> tuple[Array, Approximation]:
        found = limit_power(problem._replace(rows=rows_in_one_sample(statistic, sizes), sizes=sizes), setting)
        return jax.scipy.special.ndtri(clipped(found.power, 1e-300, 1 - 1e-15)), found

    return jax.value_and_grad(probit, has_aux=True)(sizes)


def _warn_of_optimum(statistic: Statistic, best: Design, problem: Problem, setting: Setting) -> None:
    """An optimiser exploits whatever it is not told to keep, such as the level of the test."""

    def approximation(problem: Problem) -> Approximation:
        return _probit(problem.sizes, statistic, problem, setting)[0][1]

    warn_if_untrusted(statistic, best, approximation(problem))
    # Without a shift, or for a test of spread, the other differences are what is meant to be found.
    rises = np.diff(problem.score_tables[0]) >= -1e-9
    tests_location = problem.rows is not None or (len(problem.score_tables) == 1 and rises.all())
    if not (tests_location and np.ptp(problem.locations)):
        return
    level = approximation(problem._replace(locations=0 * problem.locations)).power
    if level > _LIBERAL * setting.alpha:
        warn(
            f"With the sizes {best.sizes} and no shift at all, {statistic} rejects about {level:.2g} of the "
            f"time and not {setting.alpha:g}, because the groups differ in spread or shape. Such an "
            "allocation buys power with level. Give the noisy groups more through `min_size`, or use "
            "`BrunnerMunzel`."
        )


def _merit(statistic: Statistic, problem: Problem, setting: Setting, starts: np.ndarray) -> Merit | None:
    """A merit of order 1 that is 0 where the power is the level; None if it is so at every start."""

    def probit(sizes: np.ndarray) -> tuple[Array, Array]:
        (value, _), gradient = _probit(
            sizes.astype(float), statistic, problem._replace(strength=strength), setting
        )
        return value, gradient

    strength, level = 1.0, scipy.special.ndtri(setting.alpha)
    while True:
        at_starts = np.array([probit(start)[0] for start in starts])
        if at_starts.max() < scipy.special.ndtri(_SATURATED_POWER) or strength < 1e-5:
            break
        strength /= 2**0.5
    # The optimiser's tolerance is absolute, so the size of the effect is divided out.
    unit = abs(at_starts - level).max()

    def merit(sizes: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = probit(sizes)
        return float((value - level) / unit), np.asarray(gradient / unit)

    return merit if unit > _NO_GAIN else None


def _floors(min_size: int | Sequence[int] | None, statistic: Statistic, n_groups: int) -> np.ndarray:
    if min_size is None:
        min_size = max(2, statistic.least_size)
    given = np.asarray(min_size).tolist() if np.ndim(min_size) else [min_size] * n_groups
    if len(given) != n_groups:
        raise ValueError(f"`min_size` has {len(given)} numbers, but there are {n_groups} groups.")
    least = statistic.least_size
    return np.array([check_integer("min_size", n, least=least, most=MAX_OBSERVATIONS) for n in given])


def _starts(floors: np.ndarray, total: int) -> np.ndarray:
    """[start, group] real sizes: the spare observations spread evenly, then in fixed uneven ways."""
    n_groups = len(floors)
    uneven = np.random.default_rng(0).dirichlet(np.full(n_groups, 0.7), _RANDOM_STARTS)
    return floors + (total - floors.sum()) * np.vstack([np.full(n_groups, 1 / n_groups), uneven])


def _ascend(
    merit: Merit, start: np.ndarray, floors: np.ndarray, total: int, options: dict[str, float]
) -> np.ndarray:
    from scipy.optimize import minimize

    def sizes_of(spare_shares: np.ndarray) -> np.ndarray:
        return floors + spare * np.maximum(spare_shares, 0)

    def loss(spare_shares: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = merit(sizes_of(spare_shares))
        return -value, -spare * gradient

    spare = total - floors.sum()
    if spare == 0:
        return start
    found = minimize(
        loss,
        (start - floors) / spare,
        jac=True,
        method="SLSQP",
        constraints=[
            {"type": "eq", "fun": lambda shares: shares.sum() - 1, "jac": np.ones_like},
            {"type": "ineq", "fun": lambda shares: shares, "jac": lambda shares: np.eye(len(shares))},
        ],
        options=options,
    )
    shares = np.maximum(found.x, 0)
    return sizes_of(shares / shares.sum())


def _rounded(real: np.ndarray, floors: np.ndarray, total: int) -> np.ndarray:
    """Whole sizes with the same total, by largest remainders."""
    whole = np.maximum(np.floor(real).astype(np.int64), floors)
    whole[np.argsort(whole - real, kind="stable")[: total - whole.sum()]] += 1
    return whole


def _polished(sizes: np.ndarray, floors: np.ndarray, merit: Merit) -> np.ndarray:
    """The sizes after every move of one observation that improves the merit."""
    one = np.eye(len(sizes), dtype=sizes.dtype)
    while True:
        present, gradient = merit(sizes)
        order = np.argsort(gradient, kind="stable")
        donors = order[(sizes > floors)[order]][:_MOVE_CANDIDATES]
        moves = [sizes - one[g] + one[h] for g in donors for h in order[-_MOVE_CANDIDATES:] if g != h]
        moved = max(moves, key=lambda x: merit(x)[0], default=sizes)
        if not merit(moved)[0] > present + 1e-9 * abs(present):
            return sizes
        sizes = moved
