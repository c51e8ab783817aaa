"""Exact permutation moments of a sum over the pairs that an umbrella orders, with or without ties.

The statistic is the sum of W(group of a, group of b) H(a, b) over pairs of observations, with W = 1
where the umbrella puts the first group below the second (Mantel's form). Both matrices split into
row effects and doubly centred symmetric and antisymmetric remainders, which are uncorrelated under
permutation. Summing those parts avoids the cancellation of the textbook formulas, so float32 will do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, cumulative_edges, namespace


class PairSums(NamedTuple):
    """Sums over the symmetric (even) and antisymmetric (odd) parts of H, which depend on the ties alone."""

    mean: Float[Array, "#lane"]
    even_rows: Float[Array, "#lane"]  # squares of the centred row sums of the symmetric part
    mixed_rows: Float[Array, "#lane"]  # their products with the row sums of the antisymmetric part
    odd_rows: Float[Array, "#lane"]  # squares of the latter
    even_squares: Float[Array, "#lane"]  # squares of the centred symmetric part
    odd_squares: Float[Array, "#lane"]  # squares of the antisymmetric part


class Umbrella(NamedTuple):
    """The same row sums of W, and the number of pairs that it orders. They depend on the sizes alone."""

    even: Float[Array, "... group #lane"]
    odd: Float[Array, "... group #lane"]
    pairs: Float[Array, "... #lane"]


def rank_squares(margins: Margins) -> Float[Array, "#lane"]:
    """The sum of squares of the centred mid-ranks."""
    return (_centred_ranks(margins) ** 2).sum(axis=0)


def sign_sums(margins: Margins) -> PairSums:
    """H(a, b) = 1 if a < b and 1/2 if they tie."""
    total = margins.total
    untied_pairs = (margins.present * (total - (margins.stop - margins.start))).sum(axis=0)
    zero = namespace(untied_pairs).zeros_like(untied_pairs)
    return PairSums(zero + 0.5, zero, zero, rank_squares(margins), zero, untied_pairs / 4)


def distance_sums(margins: Margins) -> PairSums:
    """H(a, b) = the mid-rank of b less that of a, where that is positive."""
    total, start, stop = margins.total, margins.start, margins.stop
    distances = margins.present * (start * stop + (total - start) * (total - stop)) / 4
    row_mean = distances.sum(axis=0) / total
    even, odd = margins.present * (distances - row_mean), -total * _centred_ranks(margins) / 2
    mean, squares = row_mean / (total - 1), total * rank_squares(margins) / 2
    row_products = ((x * y).sum(axis=0) for x, y in ((even, even), (even, odd), (odd, odd)))
    return PairSums(mean, *row_products, squares - total * row_mean * mean, squares)  # type: ignore[call-arg]


def umbrella(
    sizes: Float[Array, "group #lane"],
    peaks: Int[np.ndarray, " peak"],
) -> Umbrella:
    edges, total = cumulative_edges(sizes), sizes.sum(axis=0)
    group, peak = np.arange(len(sizes))[:, None], peaks[:, None, None]
    where = namespace(sizes).where
    below = where(group <= peak, edges[:-1], 0) + where(group >= peak, total - edges[1:], 0)
    above = where(group < peak, edges[peaks + 1, None] - edges[1:], 0)
    above = above + where(group > peak, edges[:-1] - edges[peaks, None], 0)
    pairs = (sizes * below).sum(axis=1)
    return Umbrella((above + below) / 2 - (pairs / total)[:, None], (above - below) / 2, pairs)


def row_sums(weights: Float[Array, "row lower upper #lane"], sizes: Float[Array, "group #lane"]) -> Umbrella:
    """For any weights. `umbrella` gives the same for an umbrella's, with less work."""
    below, above = (weights * sizes[:, None]).sum(axis=1), (weights * sizes).sum(axis=2)
    pairs = (sizes * below).sum(axis=1)
    return Umbrella((above + below) / 2 - (pairs / sizes.sum(axis=0))[:, None], (above - below) / 2, pairs)


def weighted_covariance(
    first: Float[Array, "row lower upper"],
    second: Float[Array, "column lower upper"],
    sizes: Float[Array, " group"],
    sums: PairSums,
) -> Float[Array, "row column"]:
    """Between the sums with two stacks of weights, for one lane."""
    rows, columns = (row_sums(weights[..., None], sizes[:, None]) for weights in (first, second))
    per_pair = (first * sizes[:, None] * sizes).reshape(len(first), -1)
    agreeing, opposed = (per_pair @ w.reshape(len(w), -1).T for w in (second, second.swapaxes(1, 2)))
    rows = Umbrella(*(part[:, None] for part in rows))
    return pair_covariance(rows, columns, agreeing[..., None], opposed[..., None], sizes[:, None], sums)[
        ..., 0
    ]


def pair_covariance(
    a: Umbrella, b: Umbrella, agreeing: Array, opposed: Array | int, sizes: Array, h: PairSums
) -> Array:
    xp, n = namespace(sizes, h), sizes.sum(axis=0)

    def dot(x: Array, y: Array) -> Array:
        return (sizes * x * y).sum(axis=-2)

    # The parts that would divide by zero for two or three observations vanish there.
    even_weight, odd_weight = 2 / xp.maximum(n - 2, 1), 2 / n
    even, odd = even_weight * dot(a.even, b.even), odd_weight * dot(a.odd, b.odd)
    mixed = even_weight * (dot(a.even, b.odd) + dot(a.odd, b.even))
    h_even, h_mixed, h_odd = even_weight * h.even_rows, odd_weight * h.mixed_rows, odd_weight * h.odd_rows
    # Dividing before multiplying keeps ten million observations within float32's range.
    rows = even / (n - 1) * h_even + mixed / (n - 1) * h_mixed + odd / (n - 1) * h_odd
    even_rest = (agreeing + opposed) / 2 - a.pairs / n * b.pairs / (n - 1) - even
    odd_rest = (agreeing - opposed) / 2 - odd
    return (
        rows
        + xp.where(n > 3, 2 * even_rest / n * (h.even_squares - h_even) / xp.maximum(n - 3, 1), 0)
        + xp.where(n > 2, odd_rest / (n - 1) * (h.odd_squares - h_odd) * even_weight, 0)
    )


def _centred_ranks(margins: Margins) -> Array:
    return margins.present * (margins.start - margins.total + margins.stop) / 2
