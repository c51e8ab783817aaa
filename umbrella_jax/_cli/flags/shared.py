"""The flags that several commands have, and the forms of their values."""

from __future__ import annotations

import argparse
import math
import tomllib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from umbrella_jax._cli.catalogue import STATISTICS
from umbrella_jax._core.checks import ALTERNATIVES, BLOCK_WEIGHTS, METHODS


class Command(NamedTuple):
    """A command as `--help` lists it. `example` is what follows its name on a command line."""

    name: str
    summary: str
    example: str
    add_flags: Callable[[argparse.ArgumentParser], None]


def add_statistic(parser: argparse.ArgumentParser, peak: str, peak_help: str, more_help: str = "") -> None:
    add = parser.add_argument_group("the statistic").add_argument
    add(
        "--statistic",
        metavar="NAME",
        type=_statistic,
        action="append",
        help=f"one of {', '.join(STATISTICS)}. Default: chen-wolfe, or mack-wolfe with --peak. "
        "Repeat it to combine tests, which holds the level. Options of its own may follow the name, "
        f"as in 'goyal-kumar c=3 d=3'{more_help}",
    )
    add("--peak", metavar=peak, help=f"{peak_help} (default: estimate it)")
    add(
        "--option",
        metavar="KEY=VALUE",
        type=option,
        action="append",
        default=[],
        help="an argument of the statistic, such as c=3, scores=normal or pattern=1,2,2; repeatable",
    )


def add_calibration(
    parser: argparse.ArgumentParser,
    resamples: str | None,
    *,
    alternative: bool = True,
    methods: Sequence[str] = METHODS,
) -> None:
    add = parser.add_argument_group("the p-value").add_argument
    if alternative:
        add(
            "--alternative",
            choices=ALTERNATIVES,
            default="greater",
            help="an umbrella (default), a valley, or either",
        )
    add("--method", choices=methods, default="auto", help="auto (default) is exact where that is quick")
    if resamples:
        add("--resamples", metavar="N", type=count, help=resamples)
    add(
        "--block-weights",
        choices=BLOCK_WEIGHTS,
        help="with --blocks: van-elteren (default) weights a block of n values by 1 / (n + 1)",
    )
    add("--seed", metavar="N", type=int, default=0, help="(default: 0)")


def add_output(
    parser: argparse.ArgumentParser, *, output: str | None = None, plot: str | None = None
) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON, with the result's field names as keys")
    if output:
        add("--output", "-o", metavar="FILE", help=f"write CSV, or JSON if FILE ends in .json: {output}")
        add("--quiet", action="store_true", help="show no progress")
    if plot:
        add("--plot", metavar="FILE", help=f"draw {plot} (.png, .pdf or .svg; needs matplotlib)")
        add("--plot-title", metavar="TEXT", help="in place of the figure's own title; '' for none")
        add("--plot-size", metavar="WxH", type=_inches, help="in inches, such as 7x4 (default: one column)")


def add_cluster(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "several machines",
        "Start the same command on each. Process 0 is the coordinator and writes the output.",
    ).add_argument
    add("--coordinator", metavar="HOST:PORT", help="the address on which process 0 listens")
    add("--num-processes", metavar="N", type=int, help="how many processes there are")
    add("--process-id", metavar="I", type=int, help="this one's index, from 0")
    add(
        "--cluster",
        action="store_true",
        help="take these from the environment of Slurm, Open MPI and the like; JAX then gives each "
        "process one GPU, so start a task per GPU or set JAX_LOCAL_DEVICE_IDS",
    )
    add(
        "--lost-after",
        metavar="SECONDS",
        type=int,
        default=60,
        help="end the run when a process is silent this long",
    )


def _inches(text: str) -> tuple[float, float]:
    try:
        width, height = map(float, text.lower().replace(",", "x").split("x"))
    except ValueError:
        width = height = math.nan
    if not (1 <= width <= 40 and 1 <= height <= 40):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a width and a height from 1 to 40 inches, such as 7x4"
        )
    return width, height


def count(text: str) -> float:
    """The library checks that it is whole; a float lets people write 1e6."""
    (number,) = numbers(text) if "," not in text else [math.nan]
    if math.isnan(number):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, such as 10000 or 1e6")
    return number


def numbers(text: str) -> list[float]:
    try:
        return [
            int(item) if item.lstrip("-").isdecimal() else float(item)
            for item in text.replace(",", " ").split()
        ]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, or numbers separated by commas"
        ) from None


def _statistic(text: str) -> tuple[str, dict[str, object]]:
    name, *options = text.split() or [""]
    return name, dict(map(option, options))


def option(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    literal = f"[{value}]" if "," in value and not value.startswith("[") else value.lower()
    try:
        return key.strip().replace("-", "_"), tomllib.loads(f"value = {literal}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip().replace("-", "_"), value
