"""Run the benchmarks, each in a fresh process so that its cold figures are cold."""

import argparse
import os
import platform
import subprocess
import sys

BENCHMARKS = (
    "grid",
    "precision",
    "peers",
    "per_statistic",
    "linear_rank",
    "forms",
    "dose_power",
    "steps",
    "custom",
    "blocks",
    "scaling",
    "startup",
    "zhang",
    "efficiency",
    "screen",
    "gpu",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(BENCHMARKS)} (default: all)")
    names = parser.parse_args().names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"unknown benchmarks: {', '.join(sorted(unknown))}")
    # Asked in a child, since a process that starts JAX keeps most of a GPU's memory.
    query = "import jax as j; print('JAX', j.__version__, 'on', j.device_count(), j.devices()[0].device_kind)"
    devices = subprocess.check_output([sys.executable, "-c", query], text=True).strip()
    print(f"{devices}; {os.cpu_count()} {platform.machine()} cores; Python {platform.python_version()}")
    for name in names:
        print(f"\n## {name}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)


if __name__ == "__main__":
    main()
