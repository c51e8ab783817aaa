"""The 48 IRBU cells of Zhang's Table 4, beside a compiled bootstrap nested in a compiled simulation.

The loop runs the paper's recipe in full, on all cores. It is timed on one cell and scaled by the cells'
sizes. It resamples without sorting, allocates nothing per resample, and fits all peaks together in k^2 steps.
Most of the gap is therefore one of method: untied draws can share one null, and `power` lets them.
"""

import math

import numba
import numpy as np

import umbrella_jax as uj
from umbrella_jax._reproduce.paper import published_rows
from umbrella_jax._reproduce.zhang import plan

from .loops import on_all_cores
from .timing import header, row, timed

DRAWS = RESAMPLES = 1000
K = 4
ALPHA = 0.05
TIMED_CELL = uj.Design(30, (1, 1.5, 1.3, 1))


@numba.njit(nogil=True, fastmath=True)
def irbu(counts: np.ndarray, inverse: np.ndarray, work: np.ndarray) -> float:
    """Over sqrt(N), from [value, group] counts and the reciprocal sizes of the runs of groups."""
    work[:] = 0
    gaps, losses, seen = work[:K], work[K], work[K + 1]
    ending, starting, top, fit = work[K + 2], work[K + 3], work[K + 4], work[K + 5]
    for value in range(len(counts)):
        placed = 0
        for g in range(K):
            seen[g] += counts[value, g]
            placed += counts[value, g]
            ending[g] = starting[g] = top[g] = 2
        if placed == 0:
            continue
        for first in range(K):
            total = 0.0
            for last in range(first, K):
                total += seen[last]
                fit[last] = total * inverse[first, last]
                ending[last] = min(ending[last], fit[last])
            for last in range(K - 1, first - 1, -1):
                starting[first] = min(starting[first], fit[last])
                top[last] = min(top[last], starting[first])
        for peak in range(K):
            fit[peak], left, right, loss = top[peak], ending[peak], starting[peak], 0.0
            for g in range(peak - 1, -1, -1):
                fit[g] = left = max(left, ending[g])
            for g in range(peak + 1, K):
                fit[g] = right = max(right, starting[g])
            for g in range(K):
                loss += (fit[g] - seen[g] * inverse[g, g]) ** 2
            for g in range(K - 1):
                gaps[peak, g] = max(gaps[peak, g], abs(fit[g + 1] - fit[g]))
            losses[peak] = max(losses[peak], loss)
    best = K - 1
    while losses[best] > losses.min() + 1e-12:
        best -= 1
    return gaps[best].sum()


@numba.njit(nogil=True, fastmath=True)
def nested_rejections(
    generator: np.random.Generator,
    draws: int,
    resamples: int,
    groups: np.ndarray,
    locations: np.ndarray,
    inverse: np.ndarray,
) -> int:
    total, rejections = len(groups), 0
    counts, work = np.empty((total, K), np.int32), np.empty((K + 6, K))
    for _ in range(draws):
        counts[:] = 0
        for rank, i in enumerate(np.argsort(locations[groups] + generator.standard_normal(total))):
            counts[rank, groups[i]] = 1
        observed, reached = irbu(counts, inverse, work), 0
        for _ in range(resamples):
            counts[:] = 0
            for g in groups:
                counts[int(generator.random() * total), g] += 1
            reached += irbu(counts, inverse, work) >= observed - 1e-9
        rejections += (reached + 1) / (resamples + 1) <= ALPHA
    return rejections


def check_statistic(groups: np.ndarray, inverse: np.ndarray) -> None:
    """On tied data, as resamples are. Equal power alone would not show that the work is the same."""
    generator, total = np.random.default_rng(0), len(groups)
    for _ in range(20):
        ranks, counts = generator.integers(total, size=total), np.zeros((total, K), np.int32)
        np.add.at(counts, (ranks, groups), 1)
        theirs = math.sqrt(total) * irbu(counts, inverse, np.empty((K + 6, K)))
        ours = float(uj.Zhang()(ranks.reshape(K, -1), np.array(TIMED_CELL.sizes)))
        if not math.isclose(theirs, ours, rel_tol=1e-5):
            raise SystemExit(f"The loop's statistic is {theirs}, and ours is {ours}.")


def main(draws: int = DRAWS, resamples: int = RESAMPLES) -> None:
    rows = published_rows("zhang2026", "rejection_rates")
    designs = [plan(cell).design for cell in rows if (cell["table"], cell["test"]) == ("4", "IRBU")]
    ours = timed(
        lambda: uj.power(
            designs, uj.Zhang(), alpha=ALPHA, method="bootstrap", n_simulations=draws, progress=False
        )
    )

    groups, edges = np.repeat(np.arange(K), TIMED_CELL.sizes), np.cumsum([0, *TIMED_CELL.sizes])
    inverse = 1 / (edges[1:] - edges[:-1, None]).clip(1)
    arguments = resamples, groups, np.array(TIMED_CELL.locations), inverse
    compiling = timed(lambda: nested_rejections(np.random.default_rng(0), 0, *arguments), repeats=0)
    loop = timed(lambda: on_all_cores(nested_rejections, draws, *arguments), repeats=0)

    check_statistic(groups, inverse)
    at = designs.index(TIMED_CELL), 0
    our_power = ours.answer.power[at]
    error = math.sqrt(ours.answer.standard_error[at] ** 2 + our_power * (1 - our_power) / draws)
    if abs(loop.answer - our_power) > 4 * error:
        raise SystemExit(f"The loop's power is {loop.answer}, and ours is {our_power}.")

    warm = loop.warm * sum(sum(design.sizes) for design in designs) / len(groups)
    cold = warm + compiling.cold
    title = f"Zhang's Table 4: {len(designs)} cells, {draws:,} draws"
    header(title, "cold (s)", "warm (s)", "power in the timed cell")
    row(f"numba, {resamples:,} resamples a draw, scaled", f"{cold:.0f}", f"{warm:.0f}", f"{loop.answer:.3f}")
    row("umbrella_jax", f"{ours.cold:.2f}", f"{ours.warm:.2f}", f"{our_power:.3f}")
    row("Times faster", f"{cold / ours.cold:.0f}x", f"{warm / ours.warm:.0f}x", "")


if __name__ == "__main__":
    main()
