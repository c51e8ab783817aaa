"""A statistic of data in blocks, in the form that the engine and the null distributions take."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Self, TypeVar

import jax
import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Arrangement, Margins
from umbrella_jax._core.arrays import Array, namespace
from umbrella_jax._core.blocks import (
    Blocks,
    block_places,
    block_sources,
    compares_groups,
    split_margins,
    split_rows,
)
from umbrella_jax._core.checks import BlockWeights, Label
from umbrella_jax._core.tally import Wanted
from umbrella_jax._core.walk import walk_on_host
from umbrella_jax._statistics.base import Constants, Evaluation, LimitFamily, Statistic, statistic_class
from umbrella_jax._statistics.custom import CustomStatistic

from .covariance import covariance_over_blocks
from .summands import LargestZSummand, NormalSummand, Summand

_Tree = TypeVar("_Tree")
_LEAST_BLOCK_SLOTS = 16


class BlockedConstants(NamedTuple):
    blocks: Blocks
    each: Constants  # of each block, with an axis over the blocks before the lanes
    whole: Constants  # of all blocks together; None while that waits for a draw's ties


class Blocked(Statistic):
    """Its margins have `cells`. It describes itself as the statistic of a single block does."""

    statistic: Statistic
    rows: int  # the most observations in a block

    finishes_on_host: ClassVar[bool] = False

    def __repr__(self) -> str:
        return f"{self.statistic} in blocks"

    @property
    def directional(self) -> bool:  # type: ignore[override]
        return self.statistic.directional

    @property
    def least_size(self) -> int:
        return self.statistic.least_size

    @property
    def uses_values(self) -> bool:
        return self.statistic.uses_values

    @property
    def estimates_peak(self) -> bool:
        return self.statistic.estimates_peak

    @property
    def is_blocked(self) -> bool:
        return True

    @property
    def unblocked(self) -> Statistic:
        return self.statistic

    @property
    def one_sided(self) -> Statistic:
        return self.statistic.one_sided

    @property
    def looks_both_ways(self) -> bool:
        return self.statistic.looks_both_ways

    @property
    def tests_equal_groups(self) -> bool:
        return self.statistic.tests_equal_groups

    @property
    def has_exact_variance(self) -> bool:
        return self.statistic.has_exact_variance

    def limit_fault(self, sizes: Sequence[int], tied: bool) -> str | None:
        return self.statistic.limit_fault(sizes, tied)

    def known_peak(self, n_groups: int) -> int | None:
        return self.statistic.known_peak(n_groups)

    def resolved(self, labels: Sequence[Label]) -> Self:
        return self

    def _assembled(
        self, margins: Margins, split: Margins, each: Constants, whole: Constants
    ) -> BlockedConstants:
        """`each` has the blocks side by side. Empty ones are added, so that a kernel serves many counts."""
        assert margins.cells is not None
        shape = len(margins.cells), margins.start.shape[1]
        extra = max(_LEAST_BLOCK_SLOTS, 2 ** (shape[0] - 1).bit_length()) - shape[0]

        def by_block(array: np.ndarray) -> np.ndarray:
            rest = array.shape[:-1]
            apart = np.broadcast_to(array, (*rest, shape[0] * shape[1])).reshape(*rest, *shape)
            return np.pad(apart, [(0, 0)] * len(rest) + [(0, extra), (0, 0)])

        sources = np.broadcast_to(block_sources(margins, self.rows), (self.rows, *shape))
        split, sources, each = jax.tree.map(by_block, (split, sources.reshape(self.rows, -1), each))
        blocks = Blocks(np.full(1, float(shape[0])), split, sources, block_places(margins, self.rows))
        return BlockedConstants(blocks, each, whole)


@statistic_class
class Summed(Blocked):
    """A statistic whose deviations add up over the blocks, each of which is a walk of its own."""

    summand: Summand
    rows: int

    @property
    def statistic(self) -> Statistic:  # type: ignore[override]
        return self.summand.statistic

    @property
    def adds_over_blocks(self) -> bool:
        return True

    @property
    def block_weights(self) -> BlockWeights:
        return self.summand.weights

    @property
    def limit(self) -> LimitFamily | None:
        return self.statistic.limit

    def joint_covariance(self, margins: Margins) -> Float[np.ndarray, "variable variable"]:
        return covariance_over_blocks(self.summand, margins)

    def null_moments(self, margins: Margins) -> tuple[float, float] | None:
        if not self.is_one_sum:
            return None
        assert isinstance(self.summand, NormalSummand)
        mean, variance = self.summand.statistic.reported_moments(self.constants(margins).whole)
        return float(mean[0]), float(variance[0])

    def z_scores_of(self, arrangement: Arrangement) -> Float[np.ndarray, "row lane"]:
        assert isinstance(self.summand, LargestZSummand)
        return np.asarray(
            self.summand.scores(self.sums_on_host(arrangement, self.constants(arrangement.margins)))
        )

    def terms_of_block(self, block: Arrangement) -> Float[np.ndarray, "term lane"]:
        """What arrangements of one block add to the sums."""
        own = self._of_block(block.margins)
        return np.asarray(self.summand.terms(walk_on_host(self.summand.tallies(own), block), own))

    def spread_of_block(self, block: Margins) -> float:
        """If it `is_one_sum`, a block's one term is this times the z-score of that block alone."""
        return float(np.sqrt(self.summand.null_terms(self._of_block(block)).variance[0, 0]))

    def of_sums(self, sums: Float[np.ndarray, "term lane"], margins: Margins) -> Evaluation:
        """From the terms of all blocks added up."""
        return self.summand.evaluate(sums, self.constants(margins).whole)

    def _of_block(self, block: Margins) -> Constants:
        with jax.enable_x64(True):
            return self.summand.by_ties(self.summand.by_sizes(block.sizes, len(block.start)), block)

    def constants_of_sizes(self, margins: Margins) -> BlockedConstants:
        split = split_margins(margins, self.rows)
        return self._assembled(
            margins, split, _quietly(lambda: self.summand.by_sizes(split.sizes, self.rows)), None
        )

    def constants(self, margins: Margins) -> BlockedConstants:
        split, summand = split_margins(margins, self.rows), self.summand
        self._check_cells(split.sizes)
        each = _quietly(lambda: summand.by_ties(summand.by_sizes(split.sizes, self.rows), split))
        null_sums = _added_up(lambda: summand.null_terms(each), split.sizes, margins.start.shape[1])
        return self._assembled(margins, split, each, summand.standardiser(null_sums))

    def tallies(self, constants: BlockedConstants) -> Wanted:
        """Those of the first block. Every block has the same, with scores of its own."""
        return self.summand.tallies(jax.tree.map(lambda array: array[..., 0, :], constants.each))

    def sums_on_host(
        self, arrangement: Arrangement, constants: BlockedConstants
    ) -> Float[np.ndarray, "term lane"]:
        blocks, lanes = constants.blocks, arrangement.labels.shape[1]
        margins, each = _side_by_side((blocks.margins, constants.each), blocks, lanes)
        labels = split_rows(np.asarray(arrangement.labels), _sources(blocks))
        labels = np.where(margins.present, labels, len(margins.sizes)).astype(np.int8)

        def terms() -> Array:
            totals = walk_on_host(self.summand.tallies(each), Arrangement(labels, margins))
            return self.summand.terms(totals, each)

        return np.asarray(_added_up(terms, margins.sizes, lanes))

    def evaluate_on_host(self, arrangement: Arrangement, constants: BlockedConstants) -> Evaluation:
        return self.summand.evaluate(self.sums_on_host(arrangement, constants), constants.whole)

    def rounding_scale(self, margins: Margins, constants: BlockedConstants) -> Float[Array, "#lane"]:
        # Each block is rounded apart, and a sum of scores by more than one of whole numbers.
        return (margins.total**0.5 + self.rows / 16) * self.summand.unit(constants.whole)

    def _check_cells(self, sizes: Float[Array, "group block"]) -> None:
        least = self.one_sided.least_cell
        if (compares_groups(sizes) & (sizes.min(axis=0) < least)).any():
            raise ValueError(
                f"{self.statistic} compares sub-samples of neighbouring groups, so every block needs "
                f"at least {least} in every group. Use a statistic that takes any cells, such as `MackWolfe`."
            )


@statistic_class
class Pooled(Blocked):
    """A user's function need not add up over blocks. It sees all observations, permuted within each block."""

    statistic: CustomStatistic
    rows: int
    weights: BlockWeights  # van Elteren's stretch the ranks of every block to one range

    @property
    def block_weights(self) -> BlockWeights:
        return self.weights

    def constants_of_sizes(self, margins: Margins) -> BlockedConstants:
        return self.constants(margins)

    def constants(self, margins: Margins) -> BlockedConstants:
        assert margins.cells is not None
        split = split_margins(margins, self.rows)
        mean_total = np.broadcast_to(margins.total / len(margins.cells), margins.start.shape[1:])
        stretch = (np.tile(mean_total, len(margins.cells)) + 1) / (split.total + 1)
        whole = self.statistic.by_sizes(margins.sizes, len(margins.start))
        return self._assembled(
            margins, split, stretch if self.weights == "van-elteren" else np.ones(1), whole
        )

    def tallies(self, constants: BlockedConstants) -> Wanted:
        return self.statistic.tallies(constants.whole)

    def block_scores(self, margins: Margins, stretch: Float[Array, "#lane"]) -> Float[Array, "row #lane"]:
        """What the function is given for each position of a block."""
        if self.statistic.ranks:
            return stretch * (margins.start + margins.stop + 1) / 2
        assert margins.values is not None
        return margins.values

    def of_positions(
        self, labels: Int[Array, "position lane"], scores: Float[Array, "position #lane"], whole: Constants
    ) -> Evaluation:
        return self.statistic.of_positions(labels, scores, whole)

    def evaluate_on_host(self, arrangement: Arrangement, constants: BlockedConstants) -> Evaluation:
        return self.of_positions(arrangement.labels, self._scores(constants), constants.whole)

    def rounding_scale(self, margins: Margins, constants: BlockedConstants) -> Float[Array, "#lane"]:
        whole = constants.whole._replace(scores=self._scores(constants)[None])
        return self.statistic.rounding_scale(margins, whole)

    def _scores(self, constants: BlockedConstants) -> Float[np.ndarray, "position #lane"]:
        scores = np.asarray(self.block_scores(constants.blocks.margins, constants.each)).swapaxes(0, 1)
        places = np.asarray(constants.blocks.places, dtype=np.intp)
        return np.take_along_axis(scores.reshape(-1, scores.shape[-1]), places, axis=0)


def where_groups_are_compared(terms: _Tree, sizes: Float[Array, "group #lane"]) -> _Tree:
    """Zeros for a block with one group or none, whose formulas may divide by zero."""
    is_used = compares_groups(sizes)
    return jax.tree.map(lambda x: namespace(x, is_used).where(is_used, x, 0), terms)


def _quietly(compute: Callable[[], _Tree]) -> _Tree:
    with np.errstate(all="ignore"), jax.enable_x64(True):
        return jax.tree.map(lambda x: np.nan_to_num(x, posinf=0, neginf=0), compute())


def _added_up(
    compute: Callable[[], _Tree], sizes: Float[Array, "group blocks_and_lanes"], lanes: int
) -> _Tree:
    with np.errstate(all="ignore"):
        terms = where_groups_are_compared(compute(), sizes)
    return jax.tree.map(lambda x: x.reshape(*x.shape[:-1], -1, lanes).sum(axis=-2), terms)


def _side_by_side(tree: _Tree, blocks: Blocks, lanes: int) -> _Tree:
    count = int(blocks.n_blocks[0])

    def flat(array: np.ndarray) -> np.ndarray:
        rest = array.shape[:-2]
        return np.broadcast_to(array[..., :count, :], (*rest, count, lanes)).reshape(*rest, -1)

    return jax.tree.map(flat, tree)


def _sources(blocks: Blocks) -> Int[np.ndarray, "row block #lane"]:
    return np.asarray(blocks.sources[:, : int(blocks.n_blocks[0])], dtype=np.intp)
