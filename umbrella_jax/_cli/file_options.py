"""The flags that say how to read a file. Importing this loads neither NumPy nor JAX."""

from __future__ import annotations

import argparse
import csv
import dataclasses
import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from umbrella_jax._data.files import ReadOptions

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def add_file_options(parser: argparse.ArgumentParser, *, matrix: bool) -> None:
    """Add the reader's flags, for a feature matrix or for the samples of one test."""
    _add_choice_of_data(parser, matrix=matrix)
    _add_bounds(parser, matrix=matrix)
    add = parser.add_argument_group(
        "reading the file",
        "CSV, TSV, space-separated, gzip, xlsx, xls or ods. The form is detected, and a message names the "
        "flag to use where it is ambiguous. COL is a column's name or position. Rows and columns count "
        "from 1.",
    ).add_argument
    if matrix:
        add("--samples", metavar="FILE", help="sample sheet with a row for each column name and its group")
        add("--samples-sheet", metavar="NAME", help="its tab in a workbook, which may be the matrix's own")
        add("--group", metavar="COL", help="the sample sheet's column of groups, or a GEO characteristic")
        add("--sample-column", metavar="COL", help="the sample sheet's column of sample names")
        add(
            "--size-factors",
            metavar="COL",
            help="divide each sample by its number in this column of the sample sheet, in place of "
            "--normalize; or the numbers themselves from left to right, as 1,0.8,1.2",
        )
        add(
            "--column-groups",
            metavar="A,A,B,B",
            type=_items,
            help="each sample's group from left to right, in place of the header or a sample sheet",
        )
    else:
        add("--group", metavar="COL", help="the column of groups, in a long file")
        add("--column-groups", metavar="A,A,B,B", type=_items, help="each column's group, in a wide file")
        add(
            "--layout",
            choices=("long", "wide", "rows"),
            help="long: a row per measurement, with its group; wide: a column per group; rows: a row per "
            "group, its label first",
        )
    add(
        "--order",
        metavar="A,B,C",
        type=_items,
        help="every group, first to last; separate with ; if labels contain commas "
        "(default: the file's order, or numeric order for doses" + (")" if matrix else " in a long file)"),
    )
    add("--header-row", metavar="N", type=int, help="the row of column names, or 0 if there is none")
    add("--ignore-rows", metavar="N,N-M", type=_row_spans, action="extend", help="rows to leave out")
    add("--ignore-columns", metavar="COL,COL", type=_items, action="extend", help="columns to leave out")
    add(
        "--na",
        metavar="TEXT",
        action="append",
        help="a further spelling of a missing value, such as --na=-999; may be repeated",
    )
    add("--decimal", metavar="{point,comma}", type=_decimal_mark, help="the decimal mark")
    add("--delimiter", metavar="CHAR", type=_delimiter, help="comma, semicolon, tab, space or one character")
    add("--encoding", metavar="NAME", help="such as cp1250 (default: UTF-8, UTF-16 or Windows-1252)")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or position")


def _add_choice_of_data(parser: argparse.ArgumentParser, *, matrix: bool) -> None:
    add = parser.add_argument_group("choosing the data").add_argument
    if not matrix:
        add(
            "--value",
            metavar="COL",
            action="append",
            help="the column of measurements, or a set of replicates; repeat it for several endpoints",
        )
        add("--count", metavar="COL", help="in place of --value: how many responded, such as the survivors")
        add("--total", metavar="COL", help="out of how many, such as the exposed")
        add("--by", metavar="COL", action="append", help="a result for each value in this column; repeatable")
    add(
        "--blocks",
        metavar="COL",
        action="append",
        help="compare the groups within each subject, litter or plate that this column "
        + (
            "of the sample sheet names; repeat it to combine columns"
            if matrix
            else "names; repeat it to combine columns. `rows` or `columns` makes each of those a block"
        ),
    )
    add(
        "--units",
        metavar="COL",
        action="append",
        help="test one value for each tank, litter or animal that this column "
        + (
            "of the sample sheet names, in place of its technical replicates"
            if matrix
            else "names. `rows` or `columns` makes each of those a unit, as for counts by vessel"
        )
        + "; repeat it to combine columns",
    )
    add(
        "--unit-summary",
        choices=("rank", "mean", "median"),
        help="a unit's value: the mean rank of its individuals (default), their mean or their median",
    )
    add(
        "--where",
        metavar="COL=A,B",
        type=_condition,
        action="append",
        help=f"keep the {'samples' if matrix else 'rows'} that have one of these values; repeatable",
    )
    add(
        "--drop-groups",
        metavar="A,B",
        type=_items,
        action="extend",
        help="such as blanks and positive controls",
    )


def _add_bounds(parser: argparse.ArgumentParser, *, matrix: bool) -> None:
    add = parser.add_argument_group("values that are only bounds").add_argument
    several = "" if matrix else " Several limits are censored and not tied."
    for side, example, sign in (("below", "<LOD", "<"), ("above", "OVRFLW", ">")):
        add(
            f"--{side}-limit",
            metavar="TEXT",
            action="append",
            help=f"cells such as '{example}', which then tie {side} all other values; '{sign}' stands for "
            f"every cell that starts so.{several} Repeatable",
        )
    if matrix:
        return
    add("--censored", metavar="COL", help="a column with 1 or yes where the value is a bound; or COL=A,B")
    add("--event", metavar="COL", help="the reverse: 1 or yes where the event was seen; or COL=A,B")
    add(
        "--censoring",
        choices=("right", "left"),
        help="the truth is above a bound (right, the default) or below it (left). By itself, this reads "
        "cells such as '>4' or '<0.5' as bounds",
    )


def read_options(args: argparse.Namespace) -> ReadOptions:
    """The parsed flags as the reader takes them. Flags that conflict raise ValueError."""
    from umbrella_jax._data.files import ReadOptions

    given = {}
    for field in dataclasses.fields(ReadOptions):
        if (value := getattr(args, field.name, None)) is not None:
            given[field.name] = tuple(value) if isinstance(value, list) else value
    return ReadOptions(**given)  # type: ignore[arg-type]


def _items(text: str) -> list[str]:
    delimiter = ";" if ";" in re.sub(r'"[^"]*"', "", text) else ","
    reader = csv.reader([" ".join(text.splitlines())], delimiter=delimiter, skipinitialspace=True)
    items = [item.strip() for item in next(reader)]
    if not items or not all(items):
        raise argparse.ArgumentTypeError(f"{text!r} has an empty item; write a list such as low,mid,high")
    return items


def _condition(text: str) -> tuple[str, tuple[str, ...]]:
    name, equals, values = text.partition("=")
    if not (equals and name.strip() and values.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form COL=A,B, such as Sex=F")
    return name.strip(), tuple(_items(values))


def _row_spans(text: str) -> list[range]:
    spans = []
    for item in _items(text):
        match = re.fullmatch(r"([1-9]\d*)(?:-(\d+))?", item)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else None
        if not span:
            raise argparse.ArgumentTypeError(f"{item!r} is not a row or a span of rows, such as 2 or 40-42")
        spans.append(span)
    return spans


def _decimal_mark(text: str) -> str:
    if text not in _DECIMAL_MARKS:
        raise argparse.ArgumentTypeError(f"{text!r} must be point or comma")
    return _DECIMAL_MARKS[text]


def _delimiter(text: str) -> str:
    return _DELIMITERS.get(text, text)
