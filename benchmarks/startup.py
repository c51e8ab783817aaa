"""The whole `umbrella-jax test` command on the Wechsler data, beside importing JAX."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .timing import header, row

WECHSLER = Path(__file__).parent.parent / "examples" / "wechsler.csv"


def seconds(arguments: list[str], cache: str) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | {"XDG_CACHE_HOME": cache},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start


if __name__ == "__main__":
    test = ["-m", "umbrella_jax", "test", str(WECHSLER)]
    commands = {
        '`python -c "import jax"`': ["-c", "import jax"],
        "`test` (Chen-Wolfe, permutations)": test,
        "`test --peak 35-54` (exact)": [*test, "--peak", "35-54"],
        "`--help`": ["-m", "umbrella_jax", "--help"],
    }
    with tempfile.TemporaryDirectory() as cache:
        # The commands take turns, so that a slow spell of the machine falls on all alike.
        rounds = [[seconds(arguments, cache) for arguments in commands.values()] for _ in range(10)]
    warm = [statistics.median(column) for column in zip(*rounds[1:])]
    header("Command", "cold (s)", "warm (s)", "cold, to importing JAX", "warm")
    for name, first, later in zip(commands, rounds[0], warm):
        row(name, f"{first:.2f}", f"{later:.2f}", f"{first / warm[0]:.1f}x", f"{later / warm[0]:.1f}x")
