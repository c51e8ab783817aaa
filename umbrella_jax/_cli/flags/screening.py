"""The flags of the command `screen`."""

from __future__ import annotations

import argparse

from umbrella_jax._cli.file_options import add_file_options

from .shared import add_calibration, add_cluster, add_output, add_statistic


def add_screen(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", help="a row per feature and a column per sample, with doses in the header or in --samples"
    )
    add_statistic(parser, "LABEL", "the peak group's label")
    add_calibration(parser, "the most resamples for a feature (default: enough to survive the correction)")
    parser.add_argument(
        "--adjust",
        choices=("bh", "by", "holm", "min-p", "max-t"),
        default="bh",
        help="Benjamini-Hochberg (default), Benjamini-Yekutieli, Holm, or permutation min-P or max-T",
    )
    parser.add_argument(
        "--normalize",
        choices=("median-ratio", "total", "none"),
        help="remove each sample's sequencing depth from raw counts (default: none, but warn)",
    )
    add_output(parser, output="a row per feature (default: standard output)", plot="a summary of the screen")
    add_file_options(parser, matrix=True)
    add_cluster(parser)
