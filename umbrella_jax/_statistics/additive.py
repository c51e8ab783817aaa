"""Statistics that are made from sums, and so serve data in blocks as they serve a single block."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import ArrayOrNumber, reciprocal_root
from umbrella_jax._core.blocks import block_weight
from umbrella_jax._core.checks import BlockWeights
from umbrella_jax._core.tally import Totals

from .base import Constants, Statistic
from .selections import Evaluation, Selection, ZScores

# A pytree of [row, lane] arrays.
Terms: TypeAlias = Any


class Additive(Statistic):
    """A block's `terms` are its weighted deviations, and its `null_terms` their means and variances.

    Both add up over the blocks. The sums give z-scores, from which a selection makes the score. Data
    without blocks are one block, with the weight 1.
    """

    @property
    def is_additive(self) -> bool:
        return True

    def block_factor(self, constants: Constants, margins: Margins, weights: BlockWeights) -> ArrayOrNumber:
        """What a block's deviations are multiplied by. This one suits sums of ranks and counts of pairs."""
        return block_weight(margins.total, weights)

    def terms(self, totals: Totals, constants: Constants, factor: ArrayOrNumber) -> Terms:
        raise NotImplementedError

    def null_terms(self, constants: Constants, factor: ArrayOrNumber) -> Constants:
        """All that adds up over the blocks and that no permutation changes."""
        return None

    def standardiser(self, null_sums: Constants) -> Constants:
        """What turns the sums of the terms into z-scores. It is computed once for all permutations."""
        return null_sums

    def z_of_sums(self, sums: Terms, standardiser: Constants) -> ZScores:
        raise NotImplementedError

    @property
    def selects(self) -> Selection:
        raise NotImplementedError

    def of_sums(self, sums: Terms, standardiser: Constants) -> Evaluation:
        z = self.z_of_sums(sums, standardiser)
        return self.selects(z, len(z[0]))

    def standard_deviations(
        self, constants: Constants, factor: ArrayOrNumber
    ) -> Float[np.ndarray, " variable"]:
        """In one block, of the terms behind the variables of `joint_covariance`."""
        raise NotImplementedError

    def block_covariance(
        self, block: Margins, weights: BlockWeights
    ) -> Float[np.ndarray, "variable variable"]:
        """Of those terms. It adds up over the blocks."""
        constants = self.constants(block)
        spreads = self.standard_deviations(constants, self.block_factor(constants, block, weights))
        return correlation(self.joint_covariance(block)) * np.outer(spreads, spreads)

    @property
    def selection(self) -> Selection | None:
        return self.selects

    def z_scores(self, totals: Totals, constants: Constants) -> ZScores:
        return self.z_of_sums(*self._as_one_block(totals, constants))

    def evaluate(self, totals: Totals, constants: Constants) -> Evaluation:
        return self.of_sums(*self._as_one_block(totals, constants))

    def _as_one_block(self, totals: Totals, constants: Constants) -> tuple[Terms, Constants]:
        return self.terms(totals, constants, 1), self.standardiser(self.null_terms(constants, 1))


def correlation(covariance: Float[np.ndarray, "variable variable"]) -> Float[np.ndarray, "variable variable"]:
    scale = reciprocal_root(np.diag(covariance))
    return np.asarray(covariance * np.outer(scale, scale))
