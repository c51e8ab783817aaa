"""The cells of an xls workbook, through xlrd, since calamine gives its errors as empty cells."""

from __future__ import annotations

import io
import struct
from typing import TYPE_CHECKING

from .sheets import Sheet, choose_sheet

if TYPE_CHECKING:
    from xlrd.sheet import Cell

XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_xls(content: bytes, wanted: str | None, notes: list[str]) -> Sheet:
    import xlrd
    from xlrd.compdoc import CompDocError

    try:
        book = xlrd.open_workbook(
            file_contents=content, ragged_rows=True, formatting_info=True, logfile=io.StringIO()
        )
    except (xlrd.XLRDError, CompDocError, struct.error, AssertionError, LookupError, UnicodeError) as error:
        raise ValueError(
            f"This is a damaged .xls workbook, or one with a password ({error}). Save it again without one."
        ) from error
    sheets = {sheet.name: sheet for sheet in book.sheets()}
    is_visible = {name: sheet.visibility == 0 for name, sheet in sheets.items()}

    def holds_table(name: str) -> bool:
        rows = enumerate(sheets[name].get_rows())
        filled = [(r, c) for r, row in rows for c, cell in enumerate(row) if cell.value != ""]
        return any(r for r, _ in filled) and any(c for _, c in filled)

    name = choose_sheet(is_visible, holds_table, wanted, notes)

    def value(cell: Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_900_000:  # until the year 9999
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.date() if cell.value.is_integer() else moment
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    sheet = sheets[name]
    return Sheet(
        [[value(cell) for cell in row] for row in sheet.get_rows()],
        [range(row + 1, row + 2) for row, info in sheet.rowinfo_map.items() if info.hidden],
        [range(column, column + 1) for column, info in sheet.colinfo_map.items() if info.hidden],
        {(first + 1, column): last for first, last, column, _ in sheet.merged_cells},
    )
