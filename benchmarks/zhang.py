"""The 48 IRBU cells of Zhang's Table 4, beside a compiled bootstrap nested in a compiled simulation.

The loop is timed on one cell, and scaled by the cells' sizes. It is given the same k^2 isotonic fit as ours.
"""

import numba
import numpy as np

import umbrella_jax as uj
from umbrella_jax._reproduce.cells import published_rows
from umbrella_jax._reproduce.zhang import plan

from .loops import on_all_cores
from .timing import header, row, timed

DRAWS = RESAMPLES = 1000
K = 4


@numba.njit(nogil=True, fastmath=True)
def irbu(counts, inverse, work):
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
def nested_rejections(generator, draws, groups, locations, inverse):
    total, rejections = len(groups), 0
    counts, work = np.empty((total, K), np.int32), np.empty((K + 6, K))
    for _ in range(draws):
        counts[:] = 0
        for rank, i in enumerate(np.argsort(locations[groups] + generator.standard_normal(total))):
            counts[rank, groups[i]] = 1
        observed, reached = irbu(counts, inverse, work), 0
        for _ in range(RESAMPLES):
            counts[:] = 0
            for g in groups:
                counts[int(generator.random() * total), g] += 1
            reached += irbu(counts, inverse, work) >= observed - 1e-9
        rejections += (reached + 1) / (RESAMPLES + 1) <= 0.05
    return rejections


def main() -> None:
    rows = published_rows("zhang2026", "rejection_rates")
    designs = [plan(cell).design for cell in rows if (cell["table"], cell["test"]) == ("4", "IRBU")]
    ours = timed(lambda: uj.power(designs, uj.Zhang(), method="bootstrap", n_simulations=DRAWS).power[:, 0])

    one = uj.Design(30, (1, 1.5, 1.3, 1))
    edges = np.cumsum([0, *one.sizes])
    arguments = (
        np.repeat(np.arange(K), one.sizes),
        np.array(one.locations),
        1 / (edges[1:] - edges[:-1, None]).clip(1),
    )
    compiling = timed(lambda: on_all_cores(nested_rejections, 64, *arguments), 1)
    loop = timed(lambda: on_all_cores(nested_rejections, DRAWS, *arguments), 1)
    if abs(loop.answer - ours.answer[designs.index(one)]) > 4 * np.sqrt(2 * 0.25 / DRAWS):
        raise SystemExit(f"The loop gives {loop.answer}, and we give {ours.answer[designs.index(one)]}.")
    warm = loop.warm * sum(sum(design.sizes) for design in designs) / sum(one.sizes)
    cold = warm + compiling.cold - compiling.warm
    header(f"Zhang's Table 4: {len(designs)} cells", "cold (s)", "warm (s)")
    row("Nested bootstrap in numba, scaled", f"{cold:.0f}", f"{warm:.0f}")
    row("umbrella_jax", f"{ours.cold:.2f}", f"{ours.warm:.2f}")
    row("Times faster", f"{cold / ours.cold:.0f}x", f"{warm / ours.warm:.0f}x")


if __name__ == "__main__":
    main()
