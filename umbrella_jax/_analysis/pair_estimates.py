"""By how much two groups differ: the estimates beside the p-values of `pairwise`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.blocks import block_weight
from umbrella_jax._engine.progress import Progress
from umbrella_jax._inference import Codes, Pair, TwoSamples, split_by_group
from umbrella_jax._statistics.censoring import scores_of_censored

from .proportions import difference_with_bounds
from .question import Question
from .shifts import PairBlocks, shift_with_bounds


class PairEstimates(NamedTuple):
    shifts: Float[np.ndarray, "pair 4"]  # the effect, the shift and its bounds
    differences: Float[np.ndarray, "pair 3"] | None = None  # of proportions, with their bounds

    @classmethod
    def unknown(cls, n_pairs: int) -> PairEstimates:
        return cls(np.full((n_pairs, 4), math.nan))


def estimate_pairs(
    question: Question, codes: Codes, pairs: Sequence[Pair], alpha: float, progress: Progress
) -> PairEstimates:
    """With intervals that all cover with a chance of 1 - alpha."""
    samples, summary, side = question.samples, question.summary, question.alternative
    values = split_by_group(samples.measured if samples.unit_summary == "rank" else samples.values, samples)
    tail, n_censored = alpha / len(pairs) / len(question.sides), summary.n_censored or [0] * len(codes)
    shifts = np.full((len(pairs), 4), math.nan)
    for row, (i, j) in zip(shifts, counted(pairs, progress)):
        if n_censored[i] or n_censored[j]:
            row[0] = _gehan_effect(question.about((i, j)))
            continue
        pair = TwoSamples(codes[i, j])
        blocks = PairBlocks(codes.block_of[codes.groups[i]], codes.block_of[codes.groups[j]], pair.weights)
        n_outside = pair.rare_count(tail, question.resampling)
        shift, low, high = shift_with_bounds(values[i], values[j], n_outside, blocks)
        row[:] = (
            pair.effect,
            shift,
            -math.inf if side == "less" else low,
            math.inf if side == "greater" else high,
        )
    # Individuals of one unit are not independent. The shift of the units' proportions serves for them.
    if summary.two_values is None or summary.n_individuals not in (None, summary.sizes):
        return PairEstimates(shifts)

    is_higher = split_by_group(samples.values == samples.values.max(), samples)
    if samples.individuals is not None:
        is_higher = split_by_group(samples.measured == summary.two_values[1], samples)
    counts = np.column_stack(
        [
            np.bincount(codes.block_of[own[higher]], minlength=len(codes.cells))
            for own, higher in zip(codes.groups, is_higher)
        ]
    )
    differences = np.empty((len(pairs), 3))
    for row, pair_of_groups in zip(differences, pairs):
        sizes = codes.cells[:, pair_of_groups]
        weights = sizes.prod(axis=1) * block_weight(sizes.sum(axis=1), codes.block_weights)
        difference, low, high = difference_with_bounds(counts[:, pair_of_groups], sizes, weights, tail)
        row[:] = difference, -1 if side == "less" else low, 1 if side == "greater" else high
    return PairEstimates(shifts, differences)


def spread_ratios(question: Question, pairs: Sequence[Pair]) -> Float[np.ndarray, " pair"]:
    """The second group's interquartile range over the first's."""
    if question.has_bounds or question.is_undecided:
        return np.full(len(pairs), math.nan)
    with np.errstate(all="ignore"):
        ranges = np.array([np.ptp(np.quantile(own, [0.25, 0.75])) for own in question.samples.by_group()])
        return np.array([ranges[j] / ranges[i] for i, j in pairs])


def counted(pairs: Sequence[Pair], progress: Progress) -> Iterator[Pair]:
    progress.expect(len(pairs))
    for pair in pairs:
        yield pair
        progress.advance(1)


def _gehan_effect(two_groups: Question) -> float:
    """The weighted share of pairs that the second group wins. One of unknown order counts half."""
    samples = two_groups.samples
    blocks = np.zeros(len(samples.values), int) if samples.blocks is None else samples.blocks
    # Gehan's score of a value is the number that surely lie below it, less those surely above.
    scores = scores_of_censored(samples.values, samples.censored, "gehan", samples.censoring, samples.blocks)
    sizes, n_second = np.bincount(blocks), np.bincount(blocks, samples.groups)
    weights = block_weight(sizes, two_groups.block_weights) * np.ones(len(sizes))
    n_pairs = weights @ (n_second * (sizes - n_second))
    return (
        float(0.5 + weights @ np.bincount(blocks, scores * samples.groups) / (2 * n_pairs))
        if n_pairs
        else math.nan
    )
