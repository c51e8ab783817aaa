"""The list of commands. Importing this loads neither NumPy nor JAX, so that `--help` is instant."""

from __future__ import annotations

import argparse

from umbrella_jax import __version__

from .flags import planning
from .flags.responses import add_test
from .flags.screening import add_screen
from .flags.shared import Command


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="umbrella-jax",
        description="Rank tests for a response that rises and then falls, and for location and scale.",
        epilog="`umbrella-jax COMMAND --help` describes each command.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, example, add_flags in [
        Command("test", "test one data set", "data.csv --statistic mack-wolfe --peak 35-54", add_test),
        Command("screen", "test every row of a matrix", "counts.tsv.gz --output results.csv", add_screen),
        *planning.commands(),
    ]:
        description, epilog = f"{summary.capitalize()}.", f"example: umbrella-jax {name} {example}"
        add_flags(
            commands.add_parser(
                name, help=summary, description=description, epilog=epilog, allow_abbrev=False
            )
        )
    return parser
