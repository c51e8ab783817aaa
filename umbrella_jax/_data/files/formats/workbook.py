"""Rows of cells from a workbook of any format."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Iterator
from itertools import groupby
from xml.etree import ElementTree

from umbrella_jax._data.advice import list_flag
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.files.source import MEBIBYTE, SAVE_AS, check_size

from .delimited import Row
from .ods import read_ods
from .sheets import Merged, Sheet, as_text
from .xls import XLS_SIGNATURE, read_xls
from .xlsx import read_xlsx

MAX_WORKBOOK_BYTES = 256 * MEBIBYTE
_ZIP_SIGNATURE = b"PK\x03\x04"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP_SIGNATURE, XLS_SIGNATURE))


def read_workbook(
    content: bytes, options: ReadOptions, limit: int, notes: list[str]
) -> tuple[Iterator[Row], Merged]:
    limit, decimal = min(limit, MAX_WORKBOOK_BYTES), options.decimal or "."
    check_size(len(content), limit)
    if content.startswith(XLS_SIGNATURE):
        sheet = read_xls(content, options.sheet, notes)
    else:
        sheet = _read_archive(content, options.sheet, limit, notes)
    _note_hidden(sheet, options, notes)
    rows = ((number, [as_text(value, decimal) for value in row]) for number, row in enumerate(sheet.cells, 1))
    return rows, sheet.merged


def _note_hidden(sheet: Sheet, options: ReadOptions, notes: list[str]) -> None:
    """People hide or filter what they mean to leave out, but also what is merely in their way."""
    n_rows, width = len(sheet.cells), max(map(len, sheet.cells), default=0)
    rows = [
        row
        for span in sheet.hidden_rows
        for row in range(max(span.start, options.header_row or 1), min(span.stop, n_rows + 1))
        if any(cell != "" for cell in sheet.cells[row - 1]) and not any(row in s for s in options.ignore_rows)
    ]
    if rows:
        runs = [[row for _, row in run] for _, run in groupby(enumerate(sorted(rows)), lambda x: x[1] - x[0])]
        spans = ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
        remedy = (
            f"--ignore-rows {spans} leaves them out"
            if len(runs) <= 200
            else "delete them if they are not data"
        )
        notes.append(f"Hidden rows were read ({len(rows):,} in all); {remedy}.")
    columns = [c for span in sheet.hidden_columns for c in range(span.start, min(span.stop, width))]
    columns = [c for c in columns if any(c < len(row) and row[c] != "" for row in sheet.cells)]
    if not options.value and (
        names := [f"#{c + 1}" for c in columns if f"#{c + 1}" not in options.ignore_columns]
    ):
        notes.append(f"Hidden columns were read; {list_flag('--ignore-columns', names)} leaves them out.")


def _read_archive(content: bytes, sheet: str | None, limit: int, notes: list[str]) -> Sheet:
    from python_calamine import CalamineError

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(part.file_size for part in archive.infolist()), limit)
            is_xlsx = "xl/workbook.xml" in archive.namelist()
            if not is_xlsx and "content.xml" not in archive.namelist():
                raise ValueError(f"This is a zip archive but not an xlsx workbook, nor an ods one. {SAVE_AS}")
            # A part that outgrows its declared size fails its checksum here, before calamine expands it.
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(damaged)
            return (read_xlsx if is_xlsx else read_ods)(archive, sheet, notes)
    except (
        CalamineError,
        ElementTree.ParseError,
        EOFError,
        KeyError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ValueError(f"The workbook is damaged or protected ({error}). Save it again.") from error
