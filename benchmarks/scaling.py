"""How time grows with the sample and the groups, and that memory does not grow with the draws."""

import math
from functools import partial

import numpy as np

import umbrella_jax as uj

from .timing import header, peak_megabytes, row, timed

RUN = "import umbrella_jax as uj; uj.power(uj.Design(5, (0, 1, 0)), n_simulations={}, method={!r})"


def by_sample_size() -> None:
    header("N, in five groups", "cold (s)", "per draw (us)", "over N log2(N)^2 (ps)")
    for total in (50, 200, 1000, 3000, 10_000):
        design, draws = uj.Design(total // 5, (0, 0.1, 0.2, 0.1, 0)), 100_000_000 // total
        timing = timed(
            partial(uj.power, design, uj.MackWolfe(2), n_simulations=draws, method="asymptotic"), 1
        )
        each = timing.warm / draws
        relative = each / (total * math.log2(total) ** 2)
        row(f"{total:,}", f"{timing.cold:.1f}", f"{1e6 * each:.2f}", f"{1e12 * relative:.0f}")


def with_many_groups() -> None:
    header("24 groups of 4; 9,999 permutations", "cold (s)", "warm (s)")
    data = np.random.default_rng(0).normal(size=(24, 4))
    for statistic in (uj.ChenWolfe(), uj.Shan(), uj.GoyalKumar(), uj.LocationScale(), uj.Zhang()):
        timing = timed(partial(uj.homogeneity_test, data, statistic), 1)
        row(f"`{statistic}`", f"{timing.cold:.2f}", f"{timing.warm:.3f}")


def memory() -> None:
    header("Draws of three groups of 5", "Null", "peak memory (MB)", "to the first")
    for method, counts in (("permutation", (10**5, 10**7)), ("exact", (10**6, 10**9))):
        peaks = [peak_megabytes(RUN.format(draws, method)) for draws in counts]
        for draws, peak in zip(counts, peaks):
            row(f"{draws:,}", method, f"{peak:.0f}", f"{peak / peaks[0]:.2f}x")


if __name__ == "__main__":
    for benchmark in (by_sample_size, with_many_groups, memory):
        benchmark()
        print()
