"""Step-down procedures with many steps, each in a fresh process: `python -m benchmarks.steps [CHECKOUT]`.

Give the path of another checkout to time it alongside.
"""

import subprocess
import sys
from pathlib import Path

from .timing import header, in_checkout, row

SCRIPT = """
import time
import numpy as np
import umbrella_jax as uj

data = np.random.default_rng(0).normal(size=({k}, {n})) + np.linspace(0, 2, {k})[:, None]
data = list(data.round({decimals}))
start = time.perf_counter()
uj.{call}
print(time.perf_counter() - start)
"""
MAX_T, CHEN = 'pairwise(data, adjust="max-t")', "effective_dose(data)"
# The call, the number of groups, their size, and the decimals of the data.
CASES = [(MAX_T, 12, 8, 12), (MAX_T, 12, 8, 1), (CHEN, 100, 3, 12), (CHEN, 100, 5, 12), (CHEN, 100, 5, 1)]

if __name__ == "__main__":
    checkouts = [Path(__file__).parent.parent, *map(Path, sys.argv[1:])]
    header("Call", "Groups", "Ties", "cold (s)", *(f"{checkout.name} (s)" for checkout in checkouts[1:]))
    for call, k, n, decimals in CASES:
        scripts = (in_checkout(c, SCRIPT.format(call=call, k=k, n=n, decimals=decimals)) for c in checkouts)
        seconds = [float(subprocess.check_output([sys.executable, "-c", script])) for script in scripts]
        row(f"`{call}`", f"{k} of {n}", "yes" if decimals == 1 else "no", *(f"{s:.1f}" for s in seconds))
