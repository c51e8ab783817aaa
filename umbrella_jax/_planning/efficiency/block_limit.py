"""The normal limit of a statistic in many blocks under the design itself, and the power that follows.

A block's mean is exact at its own size. So is the part of its covariance that single observations explain,
which follows from the mean's derivative. The small rest is taken to be what it is without an effect.
Skewness and kurtosis are taken from the same observations without blocks, which have nearly the same.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Float

from umbrella_jax._core.arrays import Array, namespace, reciprocal_root
from umbrella_jax._designs.design import Design
from umbrella_jax._statistics import Statistic

from .block_sums import BlockSums, Chances, SumsOfPairs, kinds_of_block
from .compiling import compiled
from .design_limit import (
    DIRECTIONS,
    Problem,
    Setting,
    multinomial_covariance,
    pooled_kurtosis,
    pooled_z_scores,
)
from .rejection import Approximation, Steps, ZMoments, chi_square_power, z_test_power
from .slopes import whitening
from .undefined import NoTheoryError


class StackedKinds(NamedTuple):
    sums: BlockSums  # with a leading axis for the kinds of block
    counts: Float[Array, " kind"]
    # For a chi-square test, from the rows to as many independent sums as it has degrees of freedom.
    independent: Float[Array, "df row"] | None


def blocks_of(statistic: Statistic, design: Design, setting: Setting) -> StackedKinds:
    kinds = kinds_of_block(statistic, design, DIRECTIONS[setting.alternative])
    first, tied = kinds.sums[0], design.resolution is not None or not design.distribution.continuous
    if tied and (not isinstance(first, SumsOfPairs) or first.of_leads):
        raise NoTheoryError(
            f"With ties in blocks there is a theory for counts of pairs and rank sums, not {statistic}."
        )
    sums = jax.tree.map(lambda *leaves: namespace(leaves).stack(leaves), *kinds.sums)
    return StackedKinds(
        sums, kinds.counts, None if statistic.directional else whitening(kinds.null_covariance())
    )


@compiled
def power_in_blocks(blocks: StackedKinds, problem: Problem, setting: Setting) -> Approximation:
    with jax.default_matmul_precision("highest"):
        chances, tied = problem.chances(setting), problem.is_tied(setting)
        by_kind = jax.lax.map(lambda sums: _moments(sums, chances, tied), blocks.sums)
        mean, covariance, null = (jnp.tensordot(blocks.counts, part, 1) for part in by_kind)
        if (to_z := blocks.independent) is not None:
            # Data that always tie have no variance at all.
            root = jnp.linalg.cholesky(to_z @ null @ to_z.T + 1e-7 * jnp.eye(len(to_z)))
            to_z = jax.scipy.linalg.solve_triangular(root, to_z, lower=True)
            critical, kurtosis = (
                scipy.special.chdtri(len(to_z), setting.alpha),
                pooled_kurtosis(problem, chances, setting),
            )
            found = chi_square_power(to_z @ mean, to_z @ covariance @ to_z.T, len(to_z), critical, kurtosis)
            return found.with_rare_events(problem.sizes @ chances)
        rows = problem.rows
        assert rows is not None
        variances = jnp.diag(null).reshape(len(DIRECTIONS[setting.alternative]), -1)
        to_z = jax.scipy.linalg.block_diag(*map(rows.standardising, variances))
        moments = ZMoments(to_z @ mean, to_z @ covariance @ to_z.T, to_z @ null @ to_z.T)
        spacings = (_spacings(blocks, chances, tied) * reciprocal_root(jnp.diag(null)))[: rows.n_reported]
        steps = Steps(tied=spacings) if tied else Steps(untied=spacings)
        shapes = pooled_z_scores(rows, problem, chances, setting)[1]
        found = z_test_power(rows, moments, shapes, steps, setting.alpha)
        return found.with_rare_events(problem.sizes @ chances)


def _moments(sums: BlockSums, chances: Chances, tied: bool) -> tuple[Array, Array, Array]:
    """One block's mean deviations, their covariance, and the null covariance that the test will use."""

    def first_order(chances: Chances) -> tuple[Array, Array]:
        slopes, mean = jax.jacrev(lambda chances: (sums.mean(chances),) * 2, has_aux=True)(chances)
        return mean, multinomial_covariance(slopes, chances, jnp.maximum(sums.sizes, 1))

    alike = jnp.broadcast_to(sums.sizes @ chances / sums.sizes.sum(), chances.shape)
    means, explained = jax.vmap(first_order)(jnp.stack([chances, alike]))
    rest = sums.null_covariance(alike if tied else None) - explained[1]
    return means[0] - means[1], explained[0] + rest, sums.null_covariance(chances if tied else None)


def _spacings(blocks: StackedKinds, chances: Chances, tied: bool) -> Float[Array, " row"]:
    """The step between the values of each sum, if they are evenly spaced. In small blocks it is coarse."""
    if not isinstance(blocks.sums, SumsOfPairs):
        return jnp.zeros(())

    def spacing(*, binary: bool) -> Array:
        moves = abs(jax.vmap(lambda sums: sums.moves(binary=binary))(blocks.sums))
        widest = moves.max(axis=(0, 2, 3), keepdims=True)
        least = jnp.where(moves > widest / 100, moves, widest).min(axis=(0, 2, 3), keepdims=True)
        multiples = moves / (least + 1e-15)
        # Moves that are not whole multiples of the least blur the steps, and more so in more blocks.
        blur = blocks.counts @ ((multiples - jnp.rint(multiples)) ** 2).mean(axis=(2, 3))
        return least.ravel() * jnp.exp(-(np.pi**2) * blur)

    if not tied:
        return spacing(binary=False)
    on_two_values = jax.lax.top_k(chances.mean(axis=0), 2)[0].sum()
    is_binary = jnp.exp(-blocks.counts @ blocks.sums.sizes.sum(axis=1) * abs(1 - on_two_values))
    # A tied pair counts half.
    return is_binary * spacing(binary=True) + (1 - is_binary) * spacing(binary=False) / 2
