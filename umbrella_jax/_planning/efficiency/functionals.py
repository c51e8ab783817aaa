"""Each statistic as a function of the groups' chances in ordered cells: its value in an endless sample."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Float

from umbrella_jax._core.arrangement import margins_of_ties
from umbrella_jax._core.arrays import Array, reciprocal_root
from umbrella_jax._statistics.forms import PairKernel, Subsamples
from umbrella_jax._statistics.pair_moments import distance_sums, weighted_covariance

from .projection import Projection, Rows

# Exact variances at this total and at twice it show how fast they approach their limit.
_TRIAL_TOTAL = 250
# From the chances of some lower and some upper groups, and the pooled ones, to a mean over their pairs.
PairMean: TypeAlias = Callable[[Array, Array, Array], Float[Array, "lower upper"]]


class Deviations(NamedTuple):
    """A z-test's sums less their permutation means: a row for each peak, then any that choose among them."""

    values: Float[Array, " row"]
    # Under permutation, a row behaves as the mean over the observations of sum(factors * scores).
    factors: Float[Array, "score row group"]
    scores: Float[Array, "score cell"]

    def projection(self, shares: Array, pooled: Array) -> Projection:
        centred = self.scores - (self.scores @ pooled)[:, None]
        return Projection.of(self.factors, shares, centred * pooled @ centred.T)


def score_deviations(rows: Rows, chances: Array, shares: Array, scores: Float[Array, "1 cell"]) -> Deviations:
    """For group scores that are centred under the shares."""
    return Deviations(rows.weights * shares @ (chances @ scores[0]), rows.weights[None], scores)


def pair_deviations(rows: Rows, chances: Array, sizes: Array) -> Deviations:
    """For a weighted sum, over pairs of groups, of the mean of some kernel."""
    assert rows.kernel != "scores"
    kernel, shares = _pair_mean(rows.kernel), sizes / sizes.sum()
    weights, pooled = rows.weights * (shares[:, None] * shares), shares @ chances

    def among_all(lower: Array, upper: Array) -> Array:
        return kernel(lower[None], upper[None], pooled)[0, 0]

    mean, scores = jax.value_and_grad(among_all, argnums=(0, 1))(pooled, pooled)
    excess = kernel(chances, chances, pooled) - mean
    if rows.kernel == "lead":
        excess = excess - lead_shortfall(chances) / sizes.sum()
    factors = jnp.stack([weights.sum(axis=2), weights.sum(axis=1)]) / shares
    return Deviations(jnp.tensordot(weights, excess, 2), factors, jnp.stack(scores))


def pair_curvature(
    rows: Rows, pooled: Array, shares: Array, changes: Float[Array, "row group cell"]
) -> Float[Array, "row group cell"]:
    """How the slopes of the first rows' deviations move as equal groups change, each row's in its own way."""
    assert rows.kernel != "scores"
    kernel = _pair_mean(rows.kernel)

    def of_row(weights: Array, change: Array) -> Array:
        slopes = jax.grad(lambda chances: (weights * kernel(chances, chances, pooled)).sum())
        if not isinstance(rows.kernel, Subsamples):
            # These slopes are linear in the chances.
            return slopes(change)
        return jax.jvp(slopes, (jnp.broadcast_to(pooled, change.shape),), (change,))[1]

    return jax.vmap(of_row)(rows.weights[: len(changes)] * (shares[:, None] * shares), changes)


def variance_ratios(rows: Rows, sizes: Array) -> Float[Array, " row"]:
    """Each row's exact null variance without ties over that of its limit, which is 1 + a constant / N."""
    if rows.kernel == "scores":
        return jnp.full(len(rows.weights), 1 + 1 / sizes.sum())
    if rows.kernel != "lead":
        # Exact for wins. Sub-samples are taken to be like them, though their ratio is larger.
        net = rows.weights - rows.weights.swapaxes(1, 2)
        return 1 + net**2 @ sizes @ sizes / (2 * (net @ sizes) ** 2 @ sizes)

    def variances(total: int) -> Array:
        scaled, untied = sizes * (total / sizes.sum()), distance_sums(margins_of_ties([total]))
        return jnp.diag(weighted_covariance(rows.weights, rows.weights, scaled, untied)) / float(total) ** 5

    return 1 + (variances(_TRIAL_TOTAL) / variances(2 * _TRIAL_TOTAL) - 1) * 2 * _TRIAL_TOTAL / sizes.sum()


def whitened(scores: Float[Array, "score cell"], pooled: Array, total: Array) -> tuple[Array, Array]:
    """Uncorrelated scores of variance 1, or 0 where the ties leave nothing of one, and how many are left."""
    found, rank = list[Array](), 0
    for row in scores:
        row = row - row @ pooled
        for earlier in found:
            row = row - earlier * (earlier * row @ pooled)
        # A score that varies only by values that few samples hold will mostly drop out.
        variance = row**2 @ pooled
        informative = variance > jnp.minimum(0.1 / total, 1e-3)
        found.append(row * reciprocal_root(jnp.where(informative, variance, 0)))
        rank = rank + informative.astype(jnp.int32)
    return jnp.stack(found), jnp.asarray(rank)


def _pair_mean(kernel: PairKernel) -> PairMean:
    if not isinstance(kernel, Subsamples):
        return rank_lead if kernel == "lead" else lambda lower, upper, _: wins(lower, upper)
    c, d, i, j = kernel

    def of_subsamples(lower: Array, upper: Array, pooled: Array) -> Array:
        smallest = wins(_order_statistic(lower, i, c), _order_statistic(upper, j, d))
        return smallest + wins(_order_statistic(lower, c - i + 1, c), _order_statistic(upper, d - j + 1, d))

    return of_subsamples


def wins(lower: Array, upper: Array) -> Array:
    """The chance that the upper observation is the larger, with half the chance of a tie."""
    return (jnp.cumsum(lower, axis=1) - lower / 2) @ upper.T


def rank_lead(lower: Array, upper: Array, pooled: Array) -> Array:
    """The mean of the upper observation's mid-rank less the lower one's, where that is positive."""
    ranks = jnp.cumsum(pooled) - pooled / 2
    return (ranks * jnp.cumsum(lower, axis=1) - jnp.cumsum(ranks * lower, axis=1)) @ upper.T


def lead_shortfall(chances: Array) -> Float[Array, "lower upper"]:
    """The ranks that `rank_lead` counts too many: a pair's own members cannot come between them."""
    cdfs = jnp.cumsum(chances, axis=1) - chances / 2
    return (cdfs**2 @ chances.T - 2 * cdfs @ (cdfs * chances).T + (cdfs**2 * chances).sum(axis=1)) / 2


def _order_statistic(chances: Array, order: int, size: int) -> Array:
    """The chances of the `order`-th smallest of `size` observations."""
    cdf = jnp.cumsum(chances, axis=1)
    reached = sum(
        float(math.comb(size, m)) * cdf**m * (1 - cdf) ** (size - m) for m in range(order, size + 1)
    )
    return jnp.diff(reached, axis=1, prepend=0.0)
