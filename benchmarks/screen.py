"""Whole screens, compilation included, each in a fresh process: a real matrix, and simulated ones.

    python -m benchmarks.screen [MATRIX] [--against CHECKOUT]

MATRIX is by default the mouse kidney counts of the R package DRomics (Zhou et al. 2017), if they are present.
With the path of another checkout, only the tied screen is timed: in that version, in this one, and in this
one at ten times the features.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from .timing import header, in_checkout, peak_megabytes, row

ROOT = Path(__file__).parent.parent
KIDNEY = ROOT.parent / "shared" / "data" / "kidney_counts.tsv.gz"
# One feature in twenty responds, by up to `height` standard deviations.
SIMULATED = """
import numpy as np, umbrella_jax as uj
generator, dose = np.random.default_rng(0), np.repeat(np.arange(5), 10)
matrix = generator.standard_normal(({rows}, 50), dtype=np.float32)
matrix[::20] += generator.uniform(0, {height}, ({rows} // 20, 1)) * np.array([0, 0.5, 1, 0.5, 0])[dose]
if {tied}:
    matrix *= 4
    np.rint(matrix, out=matrix)
uj.screen(matrix, groups=dose)
"""


def real(path: Path, n_genes: int = 5) -> None:
    import scikit_posthocs

    table = pd.read_csv(path, sep="\t", header=None, index_col=0)
    doses, matrix = table.iloc[0].to_numpy(), table.iloc[1:].to_numpy()
    varying = matrix[np.ptp(matrix, axis=1) > 0]
    start = time.perf_counter()
    for gene in np.random.default_rng(0).choice(varying, n_genes):
        scikit_posthocs.test_mackwolfe([gene[doses == dose] for dose in np.unique(doses)], n_perm=10_000)
    each = (time.perf_counter() - start) / n_genes

    header(
        f"{len(matrix):,} genes, {len(varying):,} not constant",
        "seconds",
        "times faster",
        "skipping constant genes",
    )
    row("`scikit_posthocs.test_mackwolfe`, scaled", f"{each * len(matrix):,.0f}", "", "")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "umbrella_jax", "screen", str(path), "--output", f"{folder}/out.csv"]
        for cache in ("cold", "warm"):
            start = time.perf_counter()
            subprocess.run(
                command, env=os.environ | {"XDG_CACHE_HOME": folder}, check=True, capture_output=True
            )
            ours = time.perf_counter() - start
            ratios = (f"{each * len(genes) / ours:,.0f}x" for genes in (matrix, varying))
            row(f"`umbrella-jax screen`, {cache}", f"{ours:.1f}", *ratios)
    print()


def simulated() -> None:
    header("Features x 50 samples", "seconds", "per feature (us)", "peak memory (MB)")
    for kind, tied, height, counts in [
        ("untied", False, 2, (20_000, 200_000, 1_000_000)),
        ("tied, none responds", True, 0, (20_000, 200_000)),
        ("tied", True, 2, (20_000, 200_000)),
    ]:
        for rows in counts:
            row(f"{rows:,}, {kind}", *_measured(ROOT, rows, tied, height)[1])


def compared(checkout: Path) -> None:
    header("Tied features x 50 samples", "seconds", "per feature (us)", "peak memory (MB)", "times as fast")
    # A short run feels the machine's changing load far more than a long one, so ours runs before and after.
    runs = [_measured(ROOT, 20_000, True, 2) for _ in range(2)]
    theirs, cells = _measured(checkout, 20_000, True, 2)
    runs += [_measured(ROOT, 20_000, True, 2) for _ in range(3)]
    row(f"20,000, {checkout.name}", *cells, "")
    (least, _), _, (median, cells), _, (most, _) = sorted(runs)
    row(
        f"20,000, this version: median of five, from {least:.1f} to {most:.1f} s",
        *cells,
        f"{theirs / median:.1f}",
    )
    row("200,000, this version", *_measured(ROOT, 200_000, True, 2)[1], "")


def _measured(checkout: Path, rows: int, tied: bool, height: float) -> tuple[float, list[str]]:
    script = in_checkout(checkout, SIMULATED.format(rows=rows, tied=tied, height=height))
    start = time.perf_counter()
    memory = peak_megabytes(script)
    seconds = time.perf_counter() - start
    return seconds, [f"{seconds:.1f}", f"{1e6 * seconds / rows:.0f}", f"{memory:.0f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.screen", description=__doc__)
    parser.add_argument("matrix", nargs="?", type=Path, default=KIDNEY, metavar="MATRIX")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    args = parser.parse_args()
    if args.against:
        compared(args.against)
    else:
        if args.matrix.exists():
            real(args.matrix)
        else:
            print(f"No real matrix at {args.matrix}.\n")
        simulated()
