"""Westfall and Young's step-down adjustments, which permute the samples for all features at once.

Max-T compares the features by their scores. A sparse row's score has a heavy tail, so a few hundred such
rows supply the largest score of every permutation. Min-P first puts each feature on the scale of its own
permutations, where no feature can dominate.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from umbrella_jax._core.arrays import slack
from umbrella_jax._core.checks import Direction
from umbrella_jax._data.inputs.matrix import Matrix
from umbrella_jax._engine.batches import stream
from umbrella_jax._engine.joint_permutations import JointPermutations
from umbrella_jax._engine.progress import Progress
from umbrella_jax._engine.spread import split_range, spread
from umbrella_jax._inference import Observed
from umbrella_jax._statistics import Statistic

_MOST_SCORES_HELD = 2**21
# The share of a feature's permutations whose spread sets the scale of its upper tail, and their least number.
_TAIL_SHARE, _LEAST_TAIL = 0.01, 3
# The relative error of a rank that is read from that scale, beyond all of a feature's permutations.
_TAIL_ERROR = 0.2


class Adjusted(NamedTuple):
    qvalue: Float[np.ndarray, " row"]
    error: Float[np.ndarray, " row"]  # the Monte Carlo standard error of each


class _Evidence(NamedTuple):
    """On a scale that all features share, and on which larger is stronger."""

    observed: Float[np.ndarray, " entry"]
    permuted: Float[np.ndarray, "entry permutation"]


@dataclass(frozen=True)
class StepDown:
    """The joint permutations of a screen, and the adjusted p-values that they give.

    An *entry* is a row in one direction: `observed` has all rows in the first, then all in the second.
    """

    matrix: Matrix
    rows: Int[np.ndarray, " row"]  # of the matrix that are in `observed`
    directions: tuple[Direction, ...]
    observed: Observed
    is_min_p: bool
    n_resamples: int
    seed: int
    progress: Progress

    def adjusted(
        self, statistic: Statistic, pvalues: Float[np.ndarray, " row"], errors: Float[np.ndarray, " row"]
    ) -> Adjusted:
        """Familywise-adjusted p-values of the rows, from their own p-values and standard errors.

        Rows with missing values cannot share the permutations, so they keep Bonferroni's share of alpha.
        The members of a `MaxOf` have no common scale, so each is adjusted alone and Bonferroni joins them.
        """
        varies, entries = ~self.observed.constant[: len(pvalues)], self._entries
        found = np.stack([pvalues, errors]) * np.count_nonzero(varies)
        if n_complete := len(complete := entries[entries < len(pvalues)]):
            by_member = [
                self._step_down(member, scores, self._score_scales(member, scales))
                for member, scores, scales in zip(statistic.members, self.observed.score, self.observed.scale)
            ]
            qvalues, evidence = (np.reshape(each, (-1, n_complete)) for each in zip(*by_member))
            least = qvalues.argmin(axis=0), np.arange(n_complete)
            joint = qvalues[least], self._errors(qvalues[least], evidence[least], pvalues[complete])
            found[:, complete] = np.stack(joint) * len(by_member) * np.count_nonzero(varies) / n_complete
        qvalue = np.where(varies, found[0], 1).clip(pvalues, 1)
        return Adjusted(qvalue, np.where(qvalue < 1, np.where(qvalue == pvalues, errors, found[1]), 0))

    @cached_property
    def _entries(self) -> Int[np.ndarray, " entry"]:
        """Those that share the permutations."""
        is_complete = self.observed.packed.sizes.sum(axis=1) == len(self.matrix.groups)
        return np.flatnonzero(is_complete & ~self.observed.constant)

    def _step_down(
        self, statistic: Statistic, scores: np.ndarray, scales: np.ndarray
    ) -> tuple[Float[np.ndarray, " entry"], Float[np.ndarray, " entry"]]:
        """Each entry's adjusted p-value, and the evidence that was observed for it."""
        entries, n_resamples, n_sides = self._entries, self.n_resamples, len(self.directions)
        permutations = JointPermutations(
            statistic,
            self.observed.packed,
            self.matrix.groups,
            self.matrix.blocks,
            n_resamples,
            stream(self.seed, "max-t"),
        )
        at_once = min(permutations.capacity, max(1, _MOST_SCORES_HELD // n_resamples))
        parts = list(split_range(len(entries), at_once))

        def evidence(index: np.ndarray) -> _Evidence:
            found = _Evidence(scores[index], permutations.scores(index, self._sample_order(index)))
            return self._by_own_ranks(found, scales[index]) if self.is_min_p else found

        self.progress.expect(len(entries) * n_resamples * (2 if self.is_min_p else 1))
        observed = scores[entries]
        if self.is_min_p:
            # The order of the steps needs every feature's ranks, and its scores are too many to keep.
            for part, (ranked,) in spread(lambda part: [evidence(entries[part]).observed], parts):
                observed[part] = ranked
                self.progress.advance(len(part) * n_resamples)
        # A feature's two directions are one hypothesis, and leave the family together.
        observed = np.tile(observed.reshape(n_sides, -1).max(axis=0), n_sides)
        rising = np.argsort(observed, kind="stable")
        lowest = observed if self.is_min_p else observed - slack(observed, scales[entries], np.float32)
        thresholds = lowest[rising, None]

        def work(part: range) -> list[np.ndarray]:
            """Returns a bit for each entry and permutation, and each permutation's strongest evidence.

            The bit says whether, in that permutation, this entry or a weaker one of the part has evidence
            as strong as this entry's observed one.
            """
            running = np.maximum.accumulate(evidence(entries[rising[part]]).permuted, axis=0)
            return [np.packbits(running >= thresholds[part], axis=1), running[-1].copy()]

        counts, weaker = np.empty(len(entries)), np.full(n_resamples, -np.inf)
        for part, (reached, largest) in spread(work, parts):
            within = np.unpackbits(reached, axis=1, count=n_resamples).view(bool)
            counts[rising[part]] = (within | (weaker >= thresholds[part])).sum(axis=1)
            weaker = np.maximum(weaker, largest)
            self.progress.advance(len(part) * n_resamples)
        counts[rising[::-1]] = np.maximum.accumulate(counts[rising[::-1]])
        return (counts + 1) / (n_resamples + 1), observed

    def _errors(self, qvalues: np.ndarray, evidence: np.ndarray, pvalues: np.ndarray) -> np.ndarray:
        """A q-value is a share of the permutations. For min-P the feature's own rank is random as well.

        That rank is a Poisson count, and the q-value grows with it as 1 - exp(-constant * rank). With many
        features a small q-value needs a rank of about 1, so this error is much the larger.
        """
        variances = qvalues * (1 - qvalues) / self.n_resamples
        if self.is_min_p:
            ranks = -evidence
            expected = np.minimum(self.n_resamples * pvalues / len(self.directions), ranks)
            slopes = scipy.special.xlogy(1 - qvalues, 1 - qvalues)
            variances += slopes**2 * (expected / ranks**2 + (ranks < 1) * _TAIL_ERROR**2)
        return np.sqrt(variances)

    def _sample_order(self, entries: Int[np.ndarray, " entry"]) -> Int[np.ndarray, "entry sample"]:
        side, row = np.divmod(entries, len(self.rows))
        order = np.argsort(self.matrix.values[self.rows[row]], axis=1)
        if (blocks := self.matrix.blocks) is not None:
            order = np.take_along_axis(order, np.argsort(blocks[order], axis=1, kind="stable"), axis=1)
        return np.where(np.array(self.directions)[side, None] == "less", order[:, ::-1], order)

    def _score_scales(self, statistic: Statistic, scales: np.ndarray) -> np.ndarray:
        """Of the rounding errors in each entry's score. A user's statistic is its own score."""
        if statistic.unblocked.user_function is not None:
            return scales
        return np.full(len(scales), len(self.matrix.groups) ** 0.5 * max(1, len(self.matrix.labels) / 8))

    def _by_own_ranks(self, scores: _Evidence, scales: np.ndarray) -> _Evidence:
        """Minus the number of an entry's scores that are at least each one: its p-value, as a count.

        With more features than permutations, every permutation is the very best of some feature. So a lone
        best score gains up to one more, by how far out in its tail it lies. The observed score is treated
        as one more permutation throughout, which keeps the adjustment valid.
        """
        pooled = np.hstack([scores.observed[:, None], scores.permuted], dtype=np.float32)
        ranked = np.empty(pooled.shape)
        n_tail = min(max(_LEAST_TAIL, int(_TAIL_SHARE * self.n_resamples)), self.n_resamples - 1)
        for own, scale, result in zip(pooled, scales, ranked):
            order = np.argsort(own)
            ordered = own[order]
            lowest_equal = ordered - slack(ordered, scale, np.float32)
            result[order] = np.searchsorted(ordered, lowest_equal) - len(own)
            base = ordered[-2 - n_tail]
            if result[order[-1]] == -1 and np.isfinite([base, ordered[-1]]).all():
                excess = ordered[lowest_equal > base] - base
                result[order[-1]] = -excess.mean() / excess[-1]
        return _Evidence(ranked[:, 0], ranked[:, 1:])
