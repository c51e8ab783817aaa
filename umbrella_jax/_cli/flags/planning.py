"""The flags of the commands that plan a study, and of `reproduce`."""

from __future__ import annotations

import argparse
from collections.abc import Callable

from umbrella_jax._core.checks import METHODS

from .shared import Command, add_calibration, add_cluster, add_output, add_statistic, count, numbers, option

PAPERS = ("altunkaynak2021", "brion2007", "goyal2018", "rublik2007", "zhang2026")


def commands() -> list[Command]:
    return [
        Command(
            "power", "simulate a power table from a study file", "study.toml --output power.csv", add_power
        ),
        Command(
            "critical-value", "critical values for given sizes", "--sizes 4,4,5 --peak 1", add_critical_value
        ),
        Command(
            "sample-size",
            "the sizes that reach a given power",
            "--locations 0,0.5,1,0.5,0 --peak 2",
            add_sample_size,
        ),
        Command(
            "detectable-effect",
            "the effect that given sizes find with a given power",
            "--sizes 10 --locations 0,0.5,1,0.5,0 --peak 2",
            add_detectable_effect,
        ),
        Command("reproduce", "recompute the tables of the source papers", "brion2007", add_reproduce),
    ]


def add_power(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="STUDY.toml", help="a grid of sizes, patterns and distributions, and the tests"
    )
    parser.add_argument(
        "--simulations", metavar="N", type=count, help="draws per design, in place of the file's"
    )
    parser.add_argument(
        "--target-error", metavar="SE", type=float, help="go on until standard errors are this small"
    )
    parser.add_argument("--seed", metavar="N", type=int, help="in place of the file's")
    parser.add_argument(
        "--checkpoint", metavar="FILE", help="keep the counts here, and resume from it if it exists"
    )
    parser.add_argument(
        "--allow-code", action="store_true", help="run the Python files that the study names as a `function`"
    )
    add_output(parser, output="a row per cell. With .tex or .md, a table for a paper", plot="power curves")
    add_cluster(parser)


def add_critical_value(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sizes", metavar="N,N,N", type=numbers, required=True, help="the size of each group"
    )
    parser.add_argument("--blocks", metavar="N", type=count, help="this many blocks, each with those sizes")
    parser.add_argument(
        "--alpha",
        metavar="A,A",
        type=numbers,
        default=[0.1, 0.05, 0.01],
        help="levels (default: 0.1,0.05,0.01)",
    )
    add_statistic(parser, "INDEX", "the peak group, counting from 0")
    add_calibration(parser, "resamples for a Monte Carlo null (default: 99999)", alternative=False)
    add_output(parser, plot="the null distribution")


def add_sample_size(parser: argparse.ArgumentParser) -> None:
    add = _add_design(parser)
    add("--shares", metavar="X,X,X", type=numbers, help="the groups' proportions (default: equal)")
    add(
        "--blocks",
        action="store_true",
        help="find the number of blocks, each with --shares values a group (default: one)",
    )
    parser.add_argument(
        "--max-total", metavar="N", type=count, help="the largest total to try (default: 20000)"
    )
    _add_search(parser, "size")


def add_detectable_effect(parser: argparse.ArgumentParser) -> None:
    add = _add_design(parser)
    add("--sizes", metavar="N,N,N", type=numbers, required=True, help="of each group, or one size for all")
    add("--blocks", metavar="N", type=count, help="this many blocks, each with those sizes")
    _add_search(parser, "effect")


def _add_design(parser: argparse.ArgumentParser) -> Callable[..., argparse.Action]:
    """Returns what adds further flags to the design's."""
    add = parser.add_argument_group("the design", "An observation is location + scale x error.").add_argument
    add(
        "--locations",
        metavar="X,X,X",
        type=numbers,
        help="of the groups; write --locations=-1,0 if one leads with -",
    )
    add("--scales", metavar="X,X,X", type=numbers, help="of the groups (default: 1)")
    add(
        "--distribution",
        metavar="NAME",
        default="normal",
        help="of the errors, as in a study file (default: normal)",
    )
    add(
        "--parameter",
        metavar="KEY=VALUE",
        type=option,
        action="append",
        default=[],
        help="such as df=3; repeatable",
    )
    add("--resolution", metavar="X", type=float, help="round observations to multiples of this")
    add(
        "--unit-size",
        metavar="N",
        type=count,
        help="individuals in a tank or litter; sizes then count those units",
    )
    add("--icc", metavar="R", type=float, help="the correlation of two individuals in a unit (default: 0)")
    return add


def _add_search(parser: argparse.ArgumentParser, sought: str) -> None:
    parser.add_argument("--power", metavar="P", type=float, default=0.8, help="the target (default: 0.8)")
    parser.add_argument("--alpha", metavar="A", type=float, default=0.05, help="the level (default: 0.05)")
    parser.add_argument(
        "--simulations", metavar="N", type=count, help=f"draws at each {sought} tried (default: 10000)"
    )
    add_statistic(
        parser,
        "INDEX",
        "the peak group, counting from 0; or last; or design, for the highest location",
        ". Or effective-dose, to plan for finding a LOEC, as in 'effective-dose procedure=shirley by=2'",
    )
    add_calibration(parser, None, methods=[*METHODS, "size-adjusted"])
    add_output(parser)


def add_reproduce(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paper", nargs="?", metavar="PAPER", help=f"one of {', '.join(PAPERS)} (default: all)"
    )
    parser.add_argument("--summary", action="store_true", help="print only the summary, and not every cell")
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="(default: 0)")
    add_output(parser, output="a row per cell")
