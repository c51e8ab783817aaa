"""The normal limit of a statistic under the design itself, and the power that follows from it.

A statistic is a smooth function of the groups' shares in ordered cells. Its mean is that function of their
chances, and its covariance follows from the function's derivative, by the delta method.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Float

from umbrella_jax._core.arrays import Array
from umbrella_jax._core.checks import Alternative

from .cells import Continuous, Discrete, cell_chances
from .compiling import compiled
from .finite_sizes import Shapes, kurtosis_of_squares, shapes_of
from .functionals import (
    Deviations,
    pair_curvature,
    pair_deviations,
    score_deviations,
    variance_ratios,
    whitened,
)
from .projection import Rows
from .rejection import Approximation, Steps, ZMoments, chi_square_power, z_test_power
from .score_tables import cell_scores

# The directions in which a test reads the cells. Negating the data reverses them.
DIRECTIONS: dict[Alternative, tuple[int, ...]] = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}


class Setting(NamedTuple):
    """What is fixed when the power is compiled."""

    alpha: float
    alternative: Alternative
    resolution: float | None


class Problem(NamedTuple):
    """A test and a design as arrays."""

    rows: Rows | None  # None for a chi-square test
    score_tables: Float[Array, "score knot"]
    errors: Continuous | Discrete
    locations: Float[Array, " group"]
    scales: Float[Array, " group"]
    sizes: Float[Array, " group"]
    # What the means of the z-scores are multiplied by, to compare designs whose power is too near 1.
    strength: float = 1.0

    def chances(self, setting: Setting) -> Float[Array, "group cell"]:
        return cell_chances(self.errors, self.locations, self.scales, setting.resolution)

    def is_tied(self, setting: Setting) -> bool:
        return setting.resolution is not None or isinstance(self.errors, Discrete)


@compiled
def limit_power(problem: Problem, setting: Setting) -> Approximation:
    with jax.default_matmul_precision("highest"):
        chances = problem.chances(setting)
        if problem.rows is None:
            found = _chi_square_power(problem, chances, setting)
        else:
            moments, shapes, steps = pooled_z_scores(problem.rows, problem, chances, setting)
            moments = moments._replace(mean=problem.strength * moments.mean)
            found = z_test_power(problem.rows, moments, shapes, steps, setting.alpha)
        return found.with_rare_events(problem.sizes @ chances)


def _chi_square_power(problem: Problem, chances: Array, setting: Setting) -> Approximation:
    sizes = problem.sizes

    def terms(chances: Array) -> tuple[Array, tuple[Array, Array]]:
        """Those whose squares add up to the statistic."""
        scores, rank = _whitened_scores(problem, chances, setting)
        values = (jnp.sqrt(sizes) * (scores @ chances.T)).ravel()
        return values, (values, rank)

    slopes, (mean, rank) = jax.jacrev(terms, has_aux=True)(chances)
    possible_df = (len(sizes) - 1) * np.arange(len(problem.score_tables) + 1).clip(1)
    return chi_square_power(
        problem.strength * mean / jnp.sqrt(1 + 1 / sizes.sum()),
        multinomial_covariance(slopes, chances, sizes),
        jnp.asarray(possible_df)[rank],
        jnp.asarray(scipy.special.chdtri(possible_df, setting.alpha))[rank],
        pooled_kurtosis(problem, chances, setting),
    )


def pooled_kurtosis(problem: Problem, chances: Array, setting: Setting) -> Float[Array, ""]:
    """Of a chi-square test's terms, without blocks."""
    scores, sizes = _whitened_scores(problem, chances, setting)[0], problem.sizes
    return kurtosis_of_squares(scores, sizes @ chances / sizes.sum(), sizes)


def _whitened_scores(problem: Problem, chances: Array, setting: Setting) -> tuple[Array, Array]:
    total = problem.sizes.sum()
    pooled = problem.sizes @ chances / total
    return whitened(
        cell_scores(problem.score_tables, pooled, total, tied=problem.is_tied(setting)), pooled, total
    )


def pooled_z_scores(
    rows: Rows, problem: Problem, chances: Array, setting: Setting
) -> tuple[ZMoments, Shapes, Steps]:
    """How a z-test's variables behave without blocks."""
    sizes, tied, directions = problem.sizes, problem.is_tied(setting), DIRECTIONS[setting.alternative]
    total = sizes.sum()
    shares = sizes / total

    def deviations(chances: Array) -> Deviations:
        if rows.kernel != "scores":
            return pair_deviations(rows, chances, sizes)
        scores = cell_scores(problem.score_tables, shares @ chances, total, tied=tied)
        return score_deviations(rows, chances, shares, scores)

    def variables(chances: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        """The z-scores and preferences; then those again, their slopes under permutation, and their scale."""
        values, null_slopes = [], []
        for way in directions:
            found = deviations(chances[:, ::way])
            projection = found.projection(shares, shares @ chances[:, ::way])
            to_z = jnp.sqrt(total) * rows.standardising(jnp.diag(projection.covariance))
            values.append(to_z @ found.values)
            by_row = jnp.einsum("srg,g,sc->rgc", projection.factors, shares, found.scores[:, ::way])
            null_slopes.append(jnp.tensordot(to_z, by_row, 1))
        return jnp.concatenate(values), (jnp.concatenate(values), jnp.concatenate(null_slopes), to_z)

    slopes, (mean, null_slopes, to_z) = jax.jacrev(variables, has_aux=True)(chances)
    pooled, n = shares @ chances, rows.n_reported
    reported = np.arange(len(mean)).reshape(len(directions), -1)[:, :n].ravel()
    moments = ZMoments(
        mean / jnp.resize(jnp.sqrt(variance_ratios(rows, sizes)), mean.shape),
        multinomial_covariance(slopes, chances, sizes),
        multinomial_covariance(null_slopes, pooled[None], sizes),
    )

    def curvature(changes: Float[Array, "z group cell"]) -> Float[Array, "z group cell"]:
        """Sums of scores are linear in the chances, once the pooled ones are fixed."""
        if rows.kernel == "scores":
            return 0 * changes
        by_way = zip(directions, changes.reshape(len(directions), n, *chances.shape))
        parts = [
            pair_curvature(rows, pooled[::way], shares, own[..., ::way])[..., ::way] for way, own in by_way
        ]
        return jnp.concatenate(parts) * jnp.tile(jnp.diag(to_z)[:n], len(directions))[:, None, None]

    both_slopes = jnp.stack([null_slopes, slopes])[:, reported]
    shapes = shapes_of(
        lambda at: variables(at)[0][reported], curvature, mean[reported], both_slopes, chances, sizes
    )
    if tied:
        return moments, shapes, Steps(tied=_binary_steps(null_slopes[:n], pooled, sizes))
    if rows.kernel == "scores":
        scores = deviations(chances).scores[0]
        moves = (rows.weights[:n, :, None] - rows.weights[:n, None, :]) * _score_step(scores, pooled, total)
    elif rows.kernel == "wins":
        moves = (rows.weights[:n] - rows.weights[:n].swapaxes(1, 2)) / total
    else:
        return moments, shapes, Steps()
    return moments, shapes, Steps(_least_move(moves) * jnp.diag(to_z)[:n] / total)


def _score_step(scores: Float[Array, " cell"], pooled: Array, total: Array) -> Array:
    """The gap between scores that take two values, as the median test's do; else that of Wilcoxon's."""
    centred = scores - scores @ pooled
    variance, third, fourth = (centred**power @ pooled for power in (2, 3, 4))
    # Pearson's inequality says that this is at least 0, and is 0 just for two values.
    slack = fourth / variance**2 - third**2 / variance**3 - 1
    return jnp.where(
        slack < 0.1, jnp.sqrt(4 * variance + (third / variance) ** 2), jnp.sqrt(12 * variance) / total
    )


def _least_move(moves: Float[Array, "row group group"]) -> Float[Array, " row"]:
    """The step of a sum that makes these moves, if all are multiples of the least, and else about 0."""
    moves = jnp.abs(moves)
    widest = moves.max(axis=(1, 2), keepdims=True)
    least = jnp.where(moves > widest / 100, moves, widest).min(axis=(1, 2), keepdims=True)
    multiples = moves / (least + 1e-30)
    return least.ravel() * jnp.exp(-100 * ((multiples - jnp.rint(multiples)) ** 2).sum(axis=(1, 2)))


def multinomial_covariance(
    slopes: Float[Array, "variable group cell"], chances: Float[Array, "#group cell"], sizes: Array
) -> Float[Array, "variable variable"]:
    """Of functions with these slopes in the groups' observed shares, which are multinomial."""
    centred = slopes - (slopes * chances).sum(axis=2, keepdims=True)
    return jnp.einsum("vgc,wgc->vw", centred * chances / sizes[:, None], centred)


def _binary_steps(
    slopes: Float[Array, "row group cell"], pooled: Array, sizes: Array
) -> Float[Array, " row"]:
    """The spacing of each z-score's values, given the margins, times the chance that they are so spaced.

    They are if the data take just two values, and the groups' weights are whole multiples of one gap.
    Otherwise the steps are of many sizes, and too fine to matter.
    """
    (common, other), cells = jax.lax.top_k(pooled, 2)
    weights = (slopes[..., cells[0]] - slopes[..., cells[1]]) / sizes
    gaps = abs(weights[:, :, None] - weights[:, None, :])
    widest = gaps.max(axis=(1, 2), keepdims=True)
    gap = jnp.where(gaps > widest / 10, gaps, widest).min(axis=(1, 2))
    multiples = (weights - weights[:, :1]) / (gap[:, None] + 1e-15)
    misses = multiples - jnp.rint(multiples)
    misses = misses - (misses @ sizes / sizes.sum())[:, None]
    # The modulus of the z-score's characteristic function at the frequency of the lattice.
    sharpness = jnp.exp(-2 * np.pi**2 * common * other * (misses**2 @ sizes))
    return gap * sharpness * jnp.exp(-sizes.sum() * abs(1 - common - other))
