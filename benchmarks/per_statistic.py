"""The cost of a simulated draw and of a permutation for every statistic, on five groups of 10."""

import numpy as np

import umbrella_jax as uj

from .timing import header, row, timed

STATISTICS = [
    uj.MackWolfe(peak=2),
    uj.MackWolfe(),
    uj.ChenWolfe(),
    uj.Jonckheere(),
    uj.HettmanspergerNorton(),
    uj.Shan(peak=2),
    uj.Shan(),
    uj.Brion(),
    uj.Brion(approach=2),
    uj.GoyalKumar(),
    uj.GoyalKumar(c=3, d=3, i=2, j=2),
    uj.Zhang(peak=2),
    uj.Zhang(),
    uj.KruskalWallis(),
    uj.VanDerWaerden(),
    uj.AnsariBradley(),
    uj.Mood(),
    uj.Klotz(),
    uj.LocationScale(),
]
REPLICATES = 500_000
DESIGN = uj.Design(10, (0, 0.5, 1, 0.5, 0))
DATA = np.random.default_rng(0).normal(size=(5, 10))


def costs(statistic: uj.Statistic) -> tuple[float, float, float, float]:
    """Seconds for the first call; nanoseconds per draw, per permutation, and per permutation with ties."""
    # The null is kept too small to count.
    draws = timed(
        lambda: uj.power(DESIGN, statistic, n_simulations=REPLICATES, method="permutation", n_resamples=255)
    )
    options = {"method": "permutation", "n_resamples": REPLICATES}
    untied = timed(lambda: uj.homogeneity_test(DATA, statistic, **options))
    tied = timed(lambda: uj.homogeneity_test(DATA.round(), statistic, **options))
    return draws.cold, *(1e9 * timing.warm / REPLICATES for timing in (draws, untied, tied))


if __name__ == "__main__":
    header("Statistic", "cold (s)", "draw (ns)", "to Mack-Wolfe", "permutation (ns)", "with ties (ns)")
    baseline = None
    for statistic in STATISTICS:
        cold, draw, untied, tied = costs(statistic)
        baseline = baseline or draw
        row(
            f"`{statistic}`",
            f"{cold:.1f}",
            f"{draw:.0f}",
            f"{draw / baseline:.1f}x",
            f"{untied:.0f}",
            f"{tied:.0f}",
        )
