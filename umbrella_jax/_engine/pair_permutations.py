"""The rank-sum z-scores of all pairs of groups under permutation, from products of matrices in NumPy.

The steps of max-T each take the largest of some of these. A kernel would be compiled for every number of
groups, and in blocks for every step, and would walk the same permutations again and again.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import reciprocal_root
from umbrella_jax._core.blocks import block_weight
from umbrella_jax._core.checks import BlockWeights

from .batches import common_rows
from .permutations import permute_on_host
from .spread import split_range, spread

_LABELS_AT_ONCE, _MOST_LANES, _COUNTS_AT_ONCE = 2**22, 2500, 2**16


def permuted_pair_scores(
    margins: Margins, block_weights: BlockWeights, stream: int, n_resamples: int
) -> Iterator[Float[np.ndarray, "lane first second"]]:
    """The z-score of each second group against each first, in the permutations that a kernel would draw."""
    edges, cells = margins.block_edges[:, 0], np.asarray(margins.sizes_by_block)
    rows = common_rows(int(edges[-1])) if margins.cells is None else int(np.diff(edges).max())
    opens = np.asarray(margins.opens[:, 0])

    def work(resamples: range) -> list[np.ndarray]:
        wins, variances = np.zeros((2, len(resamples), len(margins.sizes), len(margins.sizes)))
        for block, sizes in enumerate(cells):
            labels = permute_on_host(stream, np.array(resamples), sizes, rows, block)
            runs, totals = np.cumsum(opens[edges[block] : edges[block + 1]]) - 1, sizes + sizes.T
            weights = block_weight(totals, block_weights)
            of_spread = weights**2 * sizes * sizes.T / (totals * (totals - 1)).clip(1) / 3
            for part in split_range(
                len(resamples), max(1, _COUNTS_AT_ONCE // labels[:, 0].size // len(sizes))
            ):
                lanes = slice(part.start, part.stop)
                own_wins, cubes = _wins_and_cubes(labels[:, lanes], runs, sizes[:, 0])
                wins[lanes] += weights * own_wins
                variances[lanes] += of_spread * (totals**3 - cubes)
        return [(wins * reciprocal_root(variances)).astype(np.float32)]

    lanes = max(1, min(_MOST_LANES, _LABELS_AT_ONCE // rows))
    return (scores for _, (scores,) in spread(work, split_range(n_resamples, lanes)))


def _wins_and_cubes(
    labels: Int[np.ndarray, "position lane"],
    runs: Int[np.ndarray, " position"],
    sizes: Float[np.ndarray, " group"],
) -> tuple[Float[np.ndarray, "lane first second"], Float[np.ndarray, "#lane first second"]]:
    """The second group's net wins over the first, and the sum of the cubes of the pair's runs of ties."""
    n_lanes, n_runs, n_groups = labels.shape[1], runs[-1] + 1, len(sizes)
    places = (runs[:, None] * n_lanes + np.arange(n_lanes)) * n_groups + labels
    counts = np.bincount(places.ravel(), minlength=n_runs * n_lanes * n_groups).reshape(
        n_runs, n_lanes, n_groups
    )
    below_less_above = 2 * counts.cumsum(axis=0) - counts - sizes
    placed = counts.astype(np.float64).swapaxes(0, 1)
    wins = below_less_above.transpose(1, 2, 0) @ placed
    if n_runs == len(runs):
        return wins, (sizes + sizes[:, None])[None]
    # (a + b)^3 = a^3 + 3 a^2 b + 3 a b^2 + b^3
    mixed = (placed * placed).swapaxes(1, 2) @ placed
    half = 3 * mixed + np.diagonal(mixed, axis1=1, axis2=2)[..., None]
    return wins, half + half.swapaxes(1, 2)
