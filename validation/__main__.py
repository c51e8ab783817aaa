"""Simulate the manual's tables of error rates, and compare theory with simulation.

A cell that misses its bound gets a star, and the exit status is then 1.
"""

import argparse
import sys

from . import follow_ups, theory
from .report import Report

# Each with the draws of its full and of its short form.
STUDIES = {
    "peaks": (follow_ups.peaks, 1000, 100),
    "steps": (follow_ups.steps, 1000, 100),
    "pairs": (follow_ups.pairs, 1000, 100),
    "small-screens": (follow_ups.small_screens, 800, 160),
    "theory": (theory.compare_with_simulation, 10_000, 4000),
}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"of {', '.join(STUDIES)} (default: all)")
    parser.add_argument("--draws", type=int, help="for each row")
    parser.add_argument("--short", action="store_true", help="a few rows and draws, to find gross faults")
    args = parser.parse_args(arguments)
    if unknown := set(args.names) - set(STUDIES):
        parser.error(f"unknown studies: {', '.join(sorted(unknown))}")
    if args.draws is not None and args.draws < 32:
        parser.error("--draws must be at least 32")
    report = Report()
    for name in args.names or STUDIES:
        study, full, short = STUDIES[name]
        study(report, args.draws or (short if args.short else full), is_short=args.short)
    print(f"\nCells that miss their bound: {report.n_misses}.")
    return 1 if report.n_misses else 0


if __name__ == "__main__":
    sys.exit(main())
