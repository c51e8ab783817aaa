"""A paper's grid beside a numba loop: 480 designs x 10,000 draws under three tests.

Cold is a whole fresh process, imports and compiling included. Warm runs take turns, each with a new seed.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np

from .timing import header, row

GROUPS, SIZES, DRAWS = (3, 4, 5, 6), (5, 10, 15, 20, 30), 10_000
ERRORS = ("normal", "laplace", "exponential", "cauchy")


def cells(k: int) -> list[tuple[int, np.ndarray, str]]:
    tent = 1 - np.abs(np.arange(k) - k // 2) / (k // 2)
    return [(n, height * tent, errors) for n in SIZES for errors in ERRORS for height in np.linspace(0, 1, 6)]


def by_loop(seed: int) -> np.ndarray:
    from .grid_loop import powers

    return np.array([powers(*cell, DRAWS) for k in GROUPS for cell in cells(k)])


def by_library(seed: int, *, is_default: bool = False, is_unequal: bool = False) -> np.ndarray:
    """`is_default` adds Chen-Wolfe, and lets every test have the null that it would have on data."""
    import umbrella_jax as uj

    def of_groups(k: int) -> np.ndarray:
        spread = is_unequal * np.rint(np.linspace(-3, 3, k)).astype(int)
        designs = [uj.Design(n + spread, locations, distribution=errors) for n, locations, errors in cells(k)]
        tests = [test(peak=k // 2) for test in (uj.MackWolfe, uj.HettmanspergerNorton, uj.Shan)]
        if is_default:
            return uj.power(designs, [*tests, uj.ChenWolfe()], seed=seed, progress=False).power
        return uj.power(designs, tests, method="asymptotic", seed=seed, progress=False).power

    return np.vstack([of_groups(k) for k in GROUPS])


def seconds(run: Callable[..., object], *arguments: object, **options: object) -> float:
    start = time.perf_counter()
    run(*arguments, **options)
    return time.perf_counter() - start


def cold(function: Callable[[int], np.ndarray]) -> float:
    script = f"from benchmarks import grid; grid.{function.__name__}(0)"
    environment = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    return seconds(subprocess.run, [sys.executable, "-c", script], check=True, env=environment)


def main() -> None:
    cold_loop, cold_ours = cold(by_loop), cold(by_library)
    theirs, ours = by_loop(0), by_library(0)
    if (abs(ours - theirs) > 5.5 * np.sqrt(2 * ours * (1 - ours) / DRAWS) + 20 / DRAWS).any():
        raise SystemExit("The loop and the library disagree.")
    first_default = seconds(by_library, 0, is_default=True)
    runs = [
        [seconds(by_loop, seed)]
        + [
            seconds(by_library, seed, **options)
            for options in ({}, {"is_unequal": True}, {"is_default": True})
        ]
        for seed in (1, 2, 3)
    ]
    loop, plain, unequal, default = map(statistics.median, zip(*runs))
    header(f"{len(ours)} designs x {DRAWS:,} draws", "cold (s)", "warm (s)")
    row("numba loop", f"{cold_loop:.1f}", f"{loop:.2f}")
    row("umbrella_jax", f"{cold_ours:.1f}", f"{plain:.2f}")
    row("ours is faster", f"{cold_loop / cold_ours:.1f}x", f"{loop / plain:.1f}x")
    row("... with unequal sizes", "", f"{unequal:.2f}")
    row('... with Chen-Wolfe as well, and `method="auto"`', "", f"{default:.2f}")
    print(f"\nThe first run of the last, which finds the exact nulls, took {first_default:.1f} s.")


if __name__ == "__main__":
    main()
