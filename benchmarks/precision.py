"""How many independent draws one of ours is worth, from the spread of a table over seeds.

Each table has the level and three or four powers. The spread includes the error of a simulated null.
"""

import sys

import numpy as np

import umbrella_jax as uj

from .timing import header, row

HILL, DRAWS = np.array([0, 0.5, 1, 0.5, 0]), 10_000


def hills(heights: tuple[float, ...], size: int = 10, **options: object) -> list[uj.Design]:
    return [uj.Design(size, height * HILL, **options) for height in (0, *heights)]


def spreads(ratios: tuple[float, ...], size: int) -> list[uj.Design]:
    return [uj.Design(size, 0, ratio**HILL) for ratio in (1, *ratios)]


# The designs, the test, its method, and the share of the seeds that it gets.
TABLES = {
    "Mack-Wolfe, exact null": (hills((0.5, 0.7, 0.9, 1.1)), uj.MackWolfe(peak=2), "auto", 1),
    "Chen-Wolfe, simulated null": (hills((0.7, 0.9, 1.1, 1.3)), uj.ChenWolfe(), "auto", 1),
    "Ties, audited": (hills((0.8, 1.1, 1.3), resolution=1), uj.ChenWolfe(), "auto", 0.2),
    "Ten blocks": (hills((0.6, 0.9, 1.1), 1, blocks=10), uj.MackWolfe(peak=2), "auto", 0.5),
    "Zhang, simulated null": (hills((0.7, 1, 1.3)), uj.Zhang(peak=2), "auto", 0.25),
    "Mood, limit": (spreads((2, 3, 4), 10), uj.Mood(), "asymptotic", 0.5),
    "Chen-Wolfe, N = 1,000, limit": (hills((0.15, 0.22, 0.28), 200), uj.ChenWolfe(), "asymptotic", 0.2),
    "Mood, N = 1,000, limit": (spreads((1.2, 1.3), 200), uj.Mood(), "asymptotic", 0.2),
}


def main(most_seeds: int = 200) -> None:
    header("Five groups", "seeds", "worth at power 0.3 to 0.9", "at the level", "spread / reported error")
    for name, (designs, test, method, share) in TABLES.items():
        seeds = range(round(share * most_seeds))
        tables = [uj.power(designs, test, method=method, seed=seed, progress=False) for seed in seeds]
        powers, errors = (
            np.array([getattr(t, x)[:, 0] for t in tables]) for x in ("power", "standard_error")
        )
        mean, variance = powers.mean(axis=0), powers.var(axis=0, ddof=1)
        worth, honesty = mean * (1 - mean) / DRAWS / variance, np.sqrt(variance / (errors**2).mean(axis=0))
        middle = worth[(mean > 0.3) & (mean < 0.9)].mean()
        row(
            name,
            len(seeds),
            f"{middle:.2f}",
            f"{worth[0]:.2f}",
            f"{honesty.min():.2f} to {honesty.max():.2f}",
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
