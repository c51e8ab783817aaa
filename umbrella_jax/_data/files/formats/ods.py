"""The cells of an OpenDocument spreadsheet."""

from __future__ import annotations

import re
import zipfile
from dataclasses import replace

from .sheets import UNCALCULATED, Sheet, check_extent, choose_sheet, with_part

_TAG = re.compile(rb"<table:(table|table-row|table-column|(?:covered-)?table-cell)((?:\s[^>]*?)?)(/?)>")
_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d{1,12})""")
_SPANNED = re.compile(rb"""number-rows-spanned=["'](\d{1,12})""")
_HIDDEN = re.compile(rb"visibility=.(?:collapse|filter)")
_FORMULA_CELL = re.compile(
    rb"<table:table-cell\s([^>]*?\bformula=[^>]*?|[^>]*?value-type=.error[^>]*?)(?:/>|>(.*?)</table:table-cell>)",
    re.DOTALL,
)
_ERROR = re.compile(rb"<text:p>(#[^<]+|Err:\d+)</text:p>")


def read_ods(archive: zipfile.ZipFile, wanted: str | None, notes: list[str]) -> Sheet:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    xml = _FORMULA_CELL.sub(_with_error_as_text, archive.read("content.xml"))
    sheets = _survey(xml)
    book = CalamineWorkbook.from_filelike(with_part(archive, "content.xml", xml))

    def holds_table(name: str) -> bool:
        sheet = book.get_sheet_by_name(name)
        return sheet.height > 1 and sheet.width > 1

    is_visible = {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in book.sheets_metadata}
    name = choose_sheet(is_visible, holds_table, wanted, notes)
    cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    return replace(dict(zip(is_visible, sheets)).get(name, Sheet()), cells=cells)


def _with_error_as_text(cell: re.Match[bytes]) -> bytes:
    """An error is stored as empty text or as the number 0, and only shown as what it is."""
    attributes, shown = cell[1], cell[2] or b""
    if error := _ERROR.search(shown):
        text = error[1]
    elif re.search(rb"value-type=.error", attributes):  # in any language
        text = re.sub(rb"<[^>]*>", b"", shown).strip() or b"#VALUE!"
    elif not shown and b"value-type" not in attributes:
        text = UNCALCULATED.encode()
    else:
        return cell[0]
    repeats = _REPEATS.search(attributes)
    return (
        b'<table:table-cell table:number-columns-repeated="%s" office:value-type="string">'
        b"<text:p>%s</text:p></table:table-cell>" % (repeats[1] if repeats else b"1", text)
    )


def _survey(xml: bytes) -> list[Sheet]:
    """Every sheet, without its cells.

    All extents are checked, since calamine loads all sheets and a few bytes can repeat a cell endlessly.
    """
    sheets = [Sheet()]
    row = column = width = 0
    for tag, attributes, is_empty in (match.groups() for match in _TAG.finditer(xml)):
        count = int(repeats[1]) if (repeats := _REPEATS.search(attributes)) else 1
        if tag == b"table":
            sheets.append(Sheet())
            row = column = width = 0
        elif tag == b"table-row":
            sheets[-1].hidden_rows += [range(row + 1, row + count + 1)] if _HIDDEN.search(attributes) else []
            row, column = row + count, 0
        elif tag == b"table-column":
            sheets[-1].hidden_columns += [range(column, column + count)] if _HIDDEN.search(attributes) else []
            column += count
        else:
            if spanned := _SPANNED.search(attributes):
                sheets[-1].merged[row, column] = row + int(spanned[1]) - 1
            column += count
            if not is_empty or b"value-type" in attributes:
                width = max(width, column)
                check_extent(row, width)
    return sheets[1:]
