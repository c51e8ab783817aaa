"""Step-down tests: hypotheses in a row, each rejected only if all before it are.

A step asks whether some of the groups are equal. It ranks and permutes those groups alone, so that its
null does not depend on groups that have been found to differ, or on their ties.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrangement import Arrangement, arrange_rows
from umbrella_jax._core.checks import Method
from umbrella_jax._engine.pair_permutations import permuted_pair_scores
from umbrella_jax._engine.progress import Progress
from umbrella_jax._inference.comparisons.codes import Codes
from umbrella_jax._inference.comparisons.two_samples import Pair
from umbrella_jax._inference.nulls.base import METHODS_USED, Resampling, Tail
from umbrella_jax._inference.nulls.choice import check_method
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.blocks import in_blocks
from umbrella_jax._statistics.largest_z import PairsOfGroups

from .dispatch import find_pvalues, record_without_resampling
from .monte_carlo import Schedule, counted_pvalues, margin_streams
from .observed import Observed, observe
from .results import OneSidedResults

_SMALL_SAMPLE = 1024


class _PendingStep(NamedTuple):
    pairs: tuple[Pair, ...]
    observed: Observed


class Step(NamedTuple):
    score: float
    tail: Tail


def run_step(statistic: Statistic, groups: Codes, method: Method, resampling: Resampling) -> Step:
    """Test that these groups are equal."""
    statistic, observed = _observed(statistic, groups, method)
    found = find_pvalues(statistic, observed, method, Schedule(*resampling))
    return Step(float(observed.score[0, 0]), _only_tail(found))


def run_steps(
    statistic: Statistic,
    groups: Codes,
    method: Method,
    resampling: Resampling,
    progress: Progress | None = None,
) -> list[Step]:
    """Test that the first two groups are equal, then the first three, and so on."""
    progress, steps = progress or Progress(False, ""), []
    progress.expect(len(groups) - 1)
    # From the top down, so that a kernel for many groups goes on to serve fewer.
    for top in reversed(range(1, len(groups))):
        steps.append(run_step(statistic, groups[: top + 1], method, resampling))
        progress.advance(1)
    return steps[::-1]


def stepped_down(tails: Iterable[Tail]) -> list[Tail]:
    """Adjusted p-values, from those of the steps in their order: each is the largest so far."""
    return list(itertools.accumulate(tails, max))


def zscores(statistic: Statistic, groups: Codes) -> Float[np.ndarray, " comparison"]:
    """All the scores of which the statistic is the largest."""
    computed, arrangement = _prepared(statistic, groups)
    return computed.z_scores_of(arrangement)[:, 0]


def holm_adjusted(
    pvalues: Float[np.ndarray, " test"], errors: Float[np.ndarray, " test"] | float = 0.0
) -> tuple[Float[np.ndarray, " test"], Float[np.ndarray, " test"]]:
    """Holm's adjusted p-values and their standard errors.

    Each step refers the smallest remaining p-value to Bonferroni's bound.
    """
    errors = np.broadcast_to(errors, pvalues.shape)
    order, steps = np.lexsort((errors, pvalues)), np.arange(len(pvalues))
    bounds, bound_errors = ((len(steps) - steps) * each[order] for each in (pvalues, errors))
    largest = np.maximum.accumulate(bounds)
    leading_step = np.maximum.accumulate(np.where(bounds == largest, steps, 0))
    places = np.argsort(order)
    return largest.clip(max=1)[places], np.where(largest < 1, bound_errors[leading_step], 0)[places]


def holm(tails: Sequence[Tail]) -> list[Tail]:
    """`holm_adjusted` for tails, each of which keeps its method."""
    adjusted = holm_adjusted(np.array([t.pvalue for t in tails]), np.array([t.error for t in tails]))
    return [Tail(float(p), float(error), tail.method) for p, error, tail in zip(*adjusted, tails)]


def max_t(
    groups: Codes,
    pairs: Sequence[Pair],
    scores: Float[np.ndarray, " pair"],
    method: Method,
    resampling: Resampling,
    *,
    two_sided: bool,
    progress: Progress | None = None,
) -> list[Tail]:
    """Each step refers the largest remaining score to the null of the largest among the remaining pairs."""
    order = np.argsort(-(np.abs(scores) if two_sided else scores), kind="stable").tolist()

    progress = progress or Progress(False, "")
    progress.expect(len(order))
    tails: dict[int, Tail] = {}
    waiting = defaultdict[bytes, dict[int, _PendingStep]](dict)  # by their margins
    for done in range(len(order)):
        remaining = sorted(pairs[i] for i in order[done:])
        # First groups come first, so that a control keeps the number 0.
        involved = list(dict.fromkeys([*(i for i, _ in remaining), *sorted(j for _, j in remaining)]))
        renumbered = tuple((involved.index(i), involved.index(j)) for i, j in remaining)
        statistic, observed = _observed(PairsOfGroups(renumbered, two_sided), groups[involved], method)
        if not _may_share_permutations(observed, len(remaining), method):
            found = find_pvalues(statistic, observed, method, Schedule(*resampling))
        else:
            found, pending = record_without_resampling(statistic, observed, method)
            if len(pending):
                waiting[observed.packed.names()[0].tobytes()][done] = _PendingStep(renumbered, observed)
                continue
        tails[done] = _only_tail(found)
        progress.advance(1)
    for steps in waiting.values():
        tails.update(zip(steps, _permuted_together([*steps.values()], groups, resampling, two_sided)))
        progress.advance(len(steps))
    adjusted = stepped_down(tails[done] for done in range(len(order)))
    return [adjusted[done] for done in np.argsort(order)]


def _may_share_permutations(observed: Observed, n_pairs: int, method: Method) -> bool:
    """A kernel is quicker for a large sample with few pairs or in blocks, and two groups have a formula."""
    n_groups, is_small = observed.packed.sizes.shape[1], observed.packed.rows <= _SMALL_SAMPLE
    has_many_pairs = n_pairs >= n_groups and observed.packed.cells is None
    return method != "bootstrap" and n_groups > 2 and (is_small or has_many_pairs)


def _permuted_together(
    steps: Sequence[_PendingStep], groups: Codes, resampling: Resampling, two_sided: bool
) -> list[Tail]:
    """For steps of max-T with the same margins, which therefore have the same permutations."""
    packed, exceedances = steps[0].observed.packed, np.zeros(len(steps), dtype=int)
    thresholds = [np.float32(step.observed.thresholds(np.float32)[0, 0]) for step in steps]
    (stream,) = margin_streams(packed, "permutation", resampling.seed)
    for scores in permuted_pair_scores(
        packed.single(0), groups.block_weights, stream, resampling.n_resamples
    ):
        by_pair = np.moveaxis(abs(scores) if two_sided else scores, 0, -1).copy()
        largest = (by_pair[tuple(zip(*step.pairs))].max(axis=0) for step in steps)
        exceedances += [np.count_nonzero(own >= least) for own, least in zip(largest, thresholds)]
    pvalues, errors = counted_pvalues(exceedances, resampling.n_resamples)
    return [Tail(pvalue, error, "permutation") for pvalue, error in zip(pvalues.tolist(), errors.tolist())]


def _only_tail(found: OneSidedResults) -> Tail:
    return Tail(float(found.pvalue[0]), float(found.error[0]), METHODS_USED[found.method[0]])


def _observed(statistic: Statistic, groups: Codes, method: Method) -> tuple[Statistic, Observed]:
    statistic, arrangement = _prepared(statistic, groups)
    check_method(method, statistic, len(arrangement.labels))
    return statistic, observe(statistic, arrangement, "greater")


def _prepared(statistic: Statistic, groups: Codes) -> tuple[Statistic, Arrangement]:
    """The statistic for the blocks that these groups occupy, and their arrangement."""
    codes, labels = np.concatenate(groups.groups), np.repeat(np.arange(len(groups)), groups.cells.sum(axis=0))
    _, blocks, block_sizes = np.unique(groups.block_of[codes], return_inverse=True, return_counts=True)
    arrangement = arrange_rows(codes[None], labels, len(groups), blocks)
    return in_blocks(statistic, block_sizes, groups.block_weights), arrangement
