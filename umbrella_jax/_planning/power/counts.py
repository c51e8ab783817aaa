"""What is counted in each cell of a power table, and the estimates that follow.

Everything is a whole number, so totals do not depend on the order in which the work is done.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from umbrella_jax._engine.decisions import LEVEL_SHIFTS, N_LEVELS
from umbrella_jax._engine.sobol import N_FOLDS

# A draw with ties counts as a real number, which is kept in these parts of one rejection.
WHOLE_REJECTION = 1024
# In a shorter run the draws are as good as independent, and the usual formula is the steadier.
_LEAST_PER_FOLD = 4
# An error that is estimated from the folds is itself uncertain by this factor.
_SAFETY = 1 + (2 * (N_FOLDS - 1)) ** -0.5


class Counts(NamedTuple):
    """The leading axes run over designs and tests."""

    draws: Int[np.ndarray, "*cell"]  # the draws with numbers below this one are counted
    rejections: Int[np.ndarray, "*cell level"]
    peaks: Int[np.ndarray, "*cell group"]  # in parts of a draw
    leads: Int[np.ndarray, "*cell member"]  # likewise
    # With ties, the rejections are only predicted. These turn their number into the sum of the draws'
    # unbiased estimates, in parts of a rejection, and into the sum of their squares, in squared parts.
    corrections: Int[np.ndarray, "*cell 2"]
    # The sum of the draws' counts in parts of a rejection again, split by the draws' numbers modulo the
    # number of folds. Folds are independent repeats, whose spread gives the error of a cell or a difference.
    by_fold: Int[np.ndarray, "*cell fold"]
    # The first so many draws are in no fold. They were independent, and came from an older checkpoint.
    unfolded: Int[np.ndarray, "*cell"]

    @classmethod
    def zeros(cls, cells: tuple[int, ...], n_groups: int, n_members: int) -> Counts:
        lengths = (), (N_LEVELS,), (n_groups,), (n_members,), (2,), (N_FOLDS,), ()
        return cls(*(np.zeros(cells + length, np.int64) for length in lengths))

    @property
    def power(self) -> Float[np.ndarray, "*cell"]:
        return self._moment(1).clip(0, 1)

    @property
    def standard_error(self) -> Float[np.ndarray, "*cell"]:
        return np.sqrt(self.variance_from_draws + self.error_from_null**2)

    @property
    def safe_error(self) -> Float[np.ndarray, "*cell"]:
        """By which a run stops. It would otherwise tend to stop just when the folds agree by chance."""
        return np.sqrt(_SAFETY**2 * self.variance_from_draws + self.error_from_null**2)

    @property
    def variance_from_draws(self) -> Float[np.ndarray, "*cell"]:
        draws = self.draws.clip(1)
        # A rate of 0 or 1 is not known without error, so half a draw is taken to differ from the others.
        rate = self.power.clip(0.5 / draws, 1 - 0.5 / draws)
        of_one_draw = np.maximum(self._moment(2) - self._moment(1) ** 2, rate * (1 - rate))
        of_total = _variance_of_sum(self._fold_deviations) + self.unfolded * of_one_draw
        return np.where(self._fills_folds, np.maximum(of_total, 0.5) / draws**2, of_one_draw / draws)

    @property
    def error_from_null(self) -> Float[np.ndarray, "*cell"]:
        """A simulated null's error moves the level. In a discrete null only a large move may show."""
        rates = self.rejections / self.draws.clip(1)[..., None]
        return (np.abs(rates[..., 2::2] - rates[..., 1::2]) / (2 * LEVEL_SHIFTS[2::2])).max(axis=-1)

    def variance_of_difference(self, first: tuple[int, int], second: tuple[int, int]) -> float | None:
        """From the draws alone. None where they are too few, or were not all counted by fold."""
        cells = Counts(*(array[tuple(zip(first, second))] for array in self))
        if not cells._fills_folds.all() or cells.unfolded.any():
            return None
        of_first, of_second = cells._fold_deviations / cells.draws[:, None]
        return float(_variance_of_sum(of_first - of_second))

    @property
    def _fills_folds(self) -> Bool[np.ndarray, "*cell"]:
        return self.draws - self.unfolded >= _LEAST_PER_FOLD * N_FOLDS

    @property
    def _fold_deviations(self) -> Float[np.ndarray, "*cell fold"]:
        """Each fold's rejections, less its share of those in all folds."""
        before, up_to_end = (
            -((np.arange(N_FOLDS) - n[..., None]) // N_FOLDS) for n in (self.unfolded, self.draws)
        )
        share = (up_to_end - before) / (self.draws - self.unfolded).clip(1)[..., None]
        return (self.by_fold - share * self.by_fold.sum(axis=-1, keepdims=True)) / WHOLE_REJECTION

    def _moment(self, order: int) -> Float[np.ndarray, "*cell"]:
        total = self.rejections[..., 0] + self.corrections[..., order - 1] / WHOLE_REJECTION**order
        return total / self.draws.clip(1)


def _variance_of_sum(deviations: Float[np.ndarray, "*cell fold"]) -> Float[np.ndarray, "*cell"]:
    return (deviations**2).sum(axis=-1) * N_FOLDS / (N_FOLDS - 1)
