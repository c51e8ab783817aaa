"""Rows of cells from delimited text."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.files.source import choose_encoding

# The row's number as an editor shows it, and its cells.
Row = tuple[int, list[str]]

# Stands for any run of spaces and tabs, which leaves no way to write an empty cell.
WHITESPACE = "whitespace"
MAX_LINE_LENGTH = 2**22
_SAMPLE_LINES = 100
_QUOTED = re.compile(r'"[^"]*"')
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_NOT_A_DECIMAL_COMMA = re.compile(r"(?<!\d),|,(?!\d)|,[\d.]+,")
_END = "\ufffe"  # A noncharacter, so no text contains it.


def read_delimited(content: bytes, options: ReadOptions, notes: list[str]) -> tuple[Iterator[Row], str]:
    """The rows, lazily, and the delimiter."""
    encoding = choose_encoding(content, options.encoding, notes)
    sample = list(islice(filter(str.strip, _lines(content, encoding)), _SAMPLE_LINES))
    lines = _lines(content, encoding)
    delimiter = options.delimiter
    if sample and (hint := _EXCEL_HINT.fullmatch(sample[0])):
        delimiter = delimiter or hint[1]
        lines = ("" if line == sample[0] else line for line in lines)
    if options.header_row:
        from_header = islice(_lines(content, encoding), options.header_row - 1, None)
        evidence = list(islice(filter(str.strip, from_header), _SAMPLE_LINES))
    else:
        evidence = sample
    if re.match(r'\s*(<\?xml|<!doctype|<html|<table|\{\s*("|$)|\[\s*([\[{]|$))', "".join(sample[:1]), re.I):
        raise ValueError("This is JSON, XML or HTML. Save the table as CSV, TSV or xlsx.")
    if sample and sample[0].startswith("!Series_title\t"):  # GEO, whose first rows are prose
        delimiter = delimiter or "\t"
    delimiter = delimiter or _detect_delimiter(evidence)
    if delimiter == " " and not _single_spaces_delimit(evidence):
        delimiter = WHITESPACE
    return _split(lines, delimiter), delimiter


def extent(cells: Sequence[str]) -> int:
    """The number of cells up to the last one that is filled."""
    return next((column for column in range(len(cells), 0, -1) if cells[column - 1].strip()), 0)


def _lines(content: bytes, encoding: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(content), encoding)
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_LENGTH), ""), 1):
        if len(line) == MAX_LINE_LENGTH:
            raise ValueError(f"Row {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters.")
        # Joined files carry byte-order marks inside, and DOS programs end a file with Ctrl-Z.
        line = line.strip("\ufeff\x1a")
        yield "\n" if line.startswith("```") else line  # the fence of a table pasted from Markdown


def _detect_delimiter(sample: list[str]) -> str:
    lines = [_QUOTED.sub("q", line).strip(" \n") for line in sample if not line.startswith("#")]
    # No one types tabs within cells, whereas featureCounts fills its cells with semicolons.
    tabs = {line.count("\t") for line in lines}
    if len(tabs) == 1 and min(tabs) > 1 and not re.search("[;,|]", lines[0]):
        return "\t"
    reach = {mark: sum(mark in line for line in lines) for mark in "\t;,|"}
    spaced = sum(" " in line for line in lines)
    widest = max(reach.values())
    if widest == 0 or (widest <= spaced / 3 and sum(len(line.split()) > 1 for line in lines[-3:]) > 1):
        return " "
    candidates = [mark for mark, count in reach.items() if count >= 0.7 * widest]
    # Commas followed by a space are taken here for the prose of a title.
    if "," in candidates and not any(_NOT_A_DECIMAL_COMMA.search(x) for x in lines if ", " not in x):
        rivals = [mark for mark, count in reach.items() if mark != "," and count >= max(2, widest / 3)]
        if not rivals and spaced >= widest and sum(", " in line for line in lines) < widest / 2:
            return " "
        candidates = rivals or candidates
    if len(candidates) == 1:
        return candidates[0]

    from clevercsv import Detector

    dialect = Detector().detect("".join(sample)[:20_000], delimiters=candidates)
    if dialect is None or dialect.delimiter not in candidates:
        raise ValueError(
            f"The cells could be separated by {' or '.join(map(repr, candidates))}. "
            "Say which with --delimiter."
        )
    return str(dialect.delimiter)


def _single_spaces_delimit(sample: list[str]) -> bool:
    """Whether two spaces enclose an empty cell, as pandas and R write it, and do not just align."""
    rows = [_QUOTED.sub("q", line).rstrip("\n").split(" ") for line in sample]
    return (
        len({len(cells) for cells in rows}) == 1
        and all(rows[0][1:])
        and any(all(cells) for cells in rows[1:])
        and not any("\t" in line for line in sample)
    )


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    # An unclosed quote swallows every later row; the loss of this extra one gives it away.
    reader = csv.reader(
        chain(lines, [_END]),
        delimiter=" " if delimiter == WHITESPACE else delimiter,
        skipinitialspace=delimiter != " ",
    )
    number = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells == [_END]:
                    return
                break
            if reader.line_num > number and _swallows_rows(cells, reader.dialect.delimiter):
                break
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Row {number} cannot be split into cells ({error}). Check its quotation marks and --delimiter."
        ) from error
    raise ValueError(f"Row {number} opens a quotation mark that it does not close. Close or remove it.")


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like rows, caught between two stray quotes."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    row_like = re.compile(rf"{re.escape(delimiter)}[-\d]")
    return any(line.count(delimiter) >= len(cells) - 1 > 0 and row_like.search(line) for line in later_lines)
