"""Statistics of data in blocks, which are ranked and permuted within each block."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Self, TypeVar

import jax
import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Arrangement, Margins
from umbrella_jax._core.arrays import Array, namespace, reciprocal_root
from umbrella_jax._core.blocks import (
    Blocks,
    block_places,
    block_sources,
    block_weight,
    compares_groups,
    distinct_blocks,
    split_margins,
    split_rows,
)
from umbrella_jax._core.checks import BLOCK_WEIGHTS, BlockWeights, Label, check_choice
from umbrella_jax._core.tally import Totals, Wanted
from umbrella_jax._core.walk import walk_on_host

from .additive import Additive, Terms
from .base import Constants, Derived, Evaluation, LimitFamily, Statistic, statistic_class
from .custom import CustomStatistic
from .max_of import MaxOf
from .normal import NormalStatistic

_Tree = TypeVar("_Tree")
_LEAST_BLOCK_SLOTS = 16
# Every block is padded to the largest, and float32 must count the padded positions exactly.
_MOST_PADDED_POSITIONS = 2**24


def in_blocks(
    statistic: Statistic, block_sizes: Int[np.ndarray, " block"] | None, weights: BlockWeights
) -> Statistic:
    """What a verb computes on blocks of at most these sizes, for a statistic from `for_alternative`.

    With one block or none that is the statistic itself.
    """
    check_choice("block_weights", weights, BLOCK_WEIGHTS)
    if block_sizes is None or len(block_sizes) == 1:
        return statistic
    rows = max(2, int(block_sizes.max()))
    if rows * len(block_sizes) > _MOST_PADDED_POSITIONS:
        raise ValueError(
            f"There are {len(block_sizes):,} blocks, and the largest has {rows:,} observations. "
            f"The product of the two can be at most {_MOST_PADDED_POSITIONS:,}."
        )
    if statistic.is_combination:
        return MaxOf.of_members(in_blocks(member, block_sizes, weights) for member in statistic.members)
    if isinstance(statistic, CustomStatistic):
        return Pooled(statistic, rows, weights)
    if not (isinstance(statistic, Additive) and statistic.is_additive):
        raise ValueError(
            f"{statistic.one_sided} cannot be used with blocks: it is not a sum of deviations from a null "
            "mean, so it does not add up over them. Use `ChenWolfe()`, or another statistic that sums ranks "
            "or counts pairs."
        )
    return Summed(statistic, rows, weights)


def blocks_in_words(n_blocks: int | None, weights: BlockWeights | None) -> str:
    """For a report; empty without blocks."""
    if not n_blocks:
        return ""
    weighting = "each weighted by 1 / (its size + 1)" if weights == "van-elteren" else "weighted equally"
    return f"{n_blocks:,}, {weighting}" if n_blocks > 1 else "1"


class BlockedConstants(NamedTuple):
    blocks: Blocks
    each: Constants  # of each block, with an axis over the blocks before the lanes
    whole: Constants  # of all blocks together; None while that waits for a draw's ties


class Blocked(Derived):
    """Its margins have `cells`. It describes itself as the statistic of a single block does."""

    rows: int  # the most observations in a block
    weights: BlockWeights

    finishes_on_host: ClassVar[bool] = False

    def __repr__(self) -> str:
        return f"{self.statistic} in blocks"

    @property
    def directional(self) -> bool:  # type: ignore[override]
        return self.statistic.directional

    @property
    def is_blocked(self) -> bool:
        return True

    @property
    def block_weights(self) -> BlockWeights:
        return self.weights

    @property
    def unblocked(self) -> Statistic:
        return self.statistic

    @property
    def looks_both_ways(self) -> bool:
        return self.statistic.looks_both_ways

    @property
    def tests_equal_groups(self) -> bool:
        return self.statistic.tests_equal_groups

    def warn_of_undefined(self, observed: Evaluation, margins: Margins) -> None:
        self.statistic.warn_of_undefined(observed, margins)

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


class BlockConstants(NamedTuple):
    """Of a `Summed` statistic in one block, or in several side by side."""

    own: Constants
    factor: Constants


@statistic_class
class Summed(Blocked):
    """An additive statistic, with each block as a walk of its own."""

    statistic: Additive
    rows: int
    weights: BlockWeights

    @property
    def adds_over_blocks(self) -> bool:
        return True

    @property
    def limit(self) -> LimitFamily | None:
        return self.statistic.limit

    def by_ties(self, by_sizes: Constants, margins: Margins) -> BlockConstants:
        """For the margins of a block."""
        own = self.statistic.by_ties(by_sizes, margins)
        return BlockConstants(own, self.statistic.block_factor(own, margins, self.weights))

    def terms(self, totals: Totals, block: BlockConstants) -> Terms:
        return self.statistic.terms(totals, *block)

    def constants_of_sizes(self, margins: Margins) -> BlockedConstants:
        split = split_margins(margins, self.rows)
        return self._assembled(
            margins, split, _quietly(lambda: self.statistic.constants_of_sizes(split)), None
        )

    def constants(self, margins: Margins) -> BlockedConstants:
        split = split_margins(margins, self.rows)
        self._check_cells(split.sizes)
        each = self._constants_of_blocks(split)
        null_sums = _added_up(lambda: self.statistic.null_terms(*each), split.sizes, margins.start.shape[1])
        return self._assembled(margins, split, each, self.statistic.standardiser(null_sums))

    def tallies(self, constants: BlockedConstants) -> Wanted:
        """Those of the first block. Every block has the same, with scores of its own."""
        return self.statistic.tallies(jax.tree.map(lambda array: array[..., 0, :], constants.each.own))

    def evaluate_on_host(self, arrangement: Arrangement, constants: BlockedConstants) -> Evaluation:
        return self.statistic.of_sums(self._sums_on_host(arrangement, constants), constants.whole)

    def z_scores_of(self, arrangement: Arrangement) -> Float[np.ndarray, "row lane"]:
        constants = self.constants(arrangement.margins)
        sums = self._sums_on_host(arrangement, constants)
        return np.asarray(self.statistic.z_of_sums(sums, constants.whole)[0])

    def rounding_scale(self, margins: Margins, constants: BlockedConstants) -> Float[Array, "#lane"]:
        # Each block is rounded apart, and a sum of scores by more than one of whole numbers.
        return (margins.total**0.5 + self.rows / 16) * self.statistic.unit(constants.whole)

    def null_moments(self, margins: Margins) -> tuple[float, float] | None:
        if not self.is_one_sum:
            return None
        assert isinstance(self.statistic, NormalStatistic)
        mean, variance = self.statistic.reported_moments(self.constants(margins).whole)
        return float(mean[0]), float(variance[0])

    def joint_covariance(self, margins: Margins) -> Float[np.ndarray, "variable variable"]:
        blocks = distinct_blocks(margins, with_values=self.uses_values)
        covariance = np.sum([n * self.statistic.block_covariance(x, self.weights) for x, n in blocks], axis=0)
        variances = np.diag(covariance).copy()
        if self.one_sided.peak_choice == "largest sum":
            # Unstandardised sums are compared as they are, so they must keep a common scale.
            of_preferences = variances.reshape(-1, 2, len(margins.sizes))[:, 1]
            of_preferences[:] = of_preferences.max(axis=1, keepdims=True)
        scale = reciprocal_root(variances)
        return np.asarray(covariance * np.outer(scale, scale))

    def terms_of_block(self, block: Arrangement) -> Float[np.ndarray, "term lane"]:
        """What arrangements of one block add to the sums, laid end to end."""
        terms = self._terms_on_host(block, self._constants_of_blocks(block.margins))
        lanes = block.labels.shape[1]
        return np.concatenate([np.broadcast_to(x, (len(x), lanes)) for x in jax.tree.leaves(terms)])

    def spread_of_block(self, block: Margins) -> float:
        """If it `is_one_sum`, a block's one term is this times the z-score of that block alone."""
        return float(self.statistic.standard_deviations(*self._constants_of_blocks(block))[0])

    def of_sums(self, sums: Float[np.ndarray, "term lane"], margins: Margins) -> Evaluation:
        """From `terms_of_block`, added up over all blocks of one lane."""
        constants = self.constants(margins)
        # Any arrangement shows how the terms are laid out.
        parts, layout = jax.tree.flatten(
            self._sums_on_host(Arrangement(margins.lined_up, margins), constants)
        )
        apart = np.split(sums, np.cumsum([len(part) for part in parts])[:-1])
        return self.statistic.of_sums(jax.tree.unflatten(layout, apart), constants.whole)

    def _constants_of_blocks(self, blocks: Margins) -> BlockConstants:
        return _quietly(lambda: self.by_ties(self.statistic.constants_of_sizes(blocks), blocks))

    def _terms_on_host(self, blocks: Arrangement, each: BlockConstants) -> Terms:
        return self.terms(walk_on_host(self.statistic.tallies(each.own), blocks), each)

    def _sums_on_host(self, arrangement: Arrangement, constants: BlockedConstants) -> Terms:
        blocks, lanes = constants.blocks, arrangement.labels.shape[1]
        margins, each = _side_by_side((blocks.margins, constants.each), blocks, lanes)
        labels = split_rows(np.asarray(arrangement.labels), _sources(blocks))
        labels = np.where(margins.present, labels, len(margins.sizes)).astype(np.int8)
        return _added_up(
            lambda: self._terms_on_host(Arrangement(labels, margins), each), margins.sizes, lanes
        )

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

    def constants_of_sizes(self, margins: Margins) -> BlockedConstants:
        return self.constants(margins)

    def constants(self, margins: Margins) -> BlockedConstants:
        assert margins.cells is not None
        split = split_margins(margins, self.rows)
        mean_total = np.broadcast_to(margins.total / len(margins.cells), margins.start.shape[1:])
        mean_weight = block_weight(np.tile(mean_total, len(margins.cells)), self.weights)
        whole = self.statistic.by_sizes(margins.sizes, len(margins.start))
        return self._assembled(margins, split, block_weight(split.total, self.weights) / mean_weight, whole)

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
