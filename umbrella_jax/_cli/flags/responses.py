"""The flags of the command `test`."""

from __future__ import annotations

import argparse

from umbrella_jax._cli.file_options import add_file_options
from umbrella_jax._core.checks import ALTERNATIVES

from .shared import add_calibration, add_cluster, add_output, add_statistic


def add_test(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", help="a row per value with its group, or a column per group; - reads standard input"
    )
    add_statistic(parser, "LABEL", "the peak group's label")
    add_calibration(parser, "resamples for a Monte Carlo p-value (default: 9999)")
    parser.add_argument(
        "--far-tail",
        action="store_true",
        help="estimate a p-value that is too small for the resamples to reach",
    )
    _add_follow_ups(parser)
    add_output(
        parser, output="a row per endpoint and subset", plot="the data, the umbrella fit and the p-value"
    )
    parser.add_argument("--sentence", action="store_true", help="add each finding as a sentence for a paper")
    parser.add_argument("--log-dose", action="store_true", help="give --plot a logarithmic axis of doses")
    add_file_options(parser, matrix=False)
    add_cluster(parser)


def _add_follow_ups(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("further analysis")
    add = group.add_argument
    add(
        "--locate-peak",
        action="store_true",
        help="a confidence set for the peak, and a test for a real downturn",
    )
    add(
        "--effective-dose",
        action="store_true",
        help="the lowest dose that differs from the first group (LOEC, with the NOEC), on the side that "
        "--alternative names",
    )
    add(
        "--procedure",
        choices=("chen", "jonckheere", "shirley"),
        help="for the effective dose; chen (default) survives a downturn",
    )
    add("--pairwise", action="store_true", help="which pairs of groups differ, by how much, and letters")
    add("--control", metavar="LABEL", help="each group against this one only")
    add(
        "--pairwise-alternative",
        choices=ALTERNATIVES,
        help="greater if the later group, or the one that is not the control, is to be shown larger "
        "(default: two-sided)",
    )
    add("--pairwise-test", choices=("rank-sum", "dunn"), help="(default: rank-sum)")
    add(
        "--pairwise-adjust",
        choices=("holm", "max-t"),
        help="holm (default), or max-t, which with --control is Steel's test",
    )
    level = group.add_mutually_exclusive_group().add_argument
    level(
        "--confidence-level",
        metavar="P",
        type=float,
        default=0.95,
        help="of sets and intervals (default: 0.95)",
    )
    level("--alpha", metavar="A", type=float, help="of significance, 1 - P (default: 0.05)")
