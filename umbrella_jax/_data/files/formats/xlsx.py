"""The cells of an xlsx workbook."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from .sheets import UNCALCULATED, Sheet, check_extent, choose_sheet, with_part

_ROW_OR_CELL = re.compile(rb"<(?:\w+:)?(row|c)((?:\s[^>]*?)?)(/?)>")
_ADDRESS = re.compile(rb"""\sr=["']([A-Z]{0,4})(\d{1,9})["']""")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^>]*?)\bt=["']e["']""")
# A formula, followed by no value or an empty one.
_NO_RESULT = re.compile(
    rb"<((?:\w+:)?)c((?:\s[^>]*)?)(?<!/)>\s*<\1f(?:\s[^>]*)?(?:/>|>[^<]*</\1f>)\s*"
    rb"(?:<\1v\s*/>|<\1v>\s*</\1v>)?\s*</\1c>"
)
_RESULT = re.compile(
    rb"""(?P<formula><((?:\w+:)?)c\s[^>]*?\br=["'](?P<column>[A-Z]+)[^>]*(?<!/)>\s*"""
    rb"<\2f(?:\s[^>]*)?(?:/>|>[^<]*</\2f>))\s*<\2v>(?P<result>[^<]+)</\2v>"
)
_AWAITS_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?(row|col)(?=\s[^>]*?\bhidden=["'](?:1|true))([^>]*)>""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,9}):[A-Z]+(\d{1,9})""")


def read_xlsx(archive: zipfile.ZipFile, wanted: str | None, notes: list[str]) -> Sheet:
    from python_calamine import CalamineWorkbook

    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts, is_visible = {}, {}
    workbook = archive.read("xl/workbook.xml")
    for sheet in ElementTree.fromstring(workbook).iterfind("{*}sheets/{*}sheet"):
        attributes = {key.rpartition("}")[2]: value for key, value in sheet.items()}
        name, target = attributes["name"], targets[attributes["id"]]
        parts[name] = target[1:] if target.startswith("/") else f"xl/{target}"
        is_visible[name] = sheet.get("state", "visible") == "visible"
    name = choose_sheet(is_visible, lambda name: _could_hold_table(archive.read(parts[name])), wanted, notes)

    xml = archive.read(parts[name])
    n_rows = n_columns = 0
    for row, column in _filled_cells(xml):
        n_rows, n_columns = max(n_rows, row), max(n_columns, column)
    check_extent(n_rows, n_columns)
    xml = _without_placeholders(xml) if _AWAITS_CALCULATION.search(workbook) else xml
    book = CalamineWorkbook.from_filelike(with_part(archive, parts[name], _with_errors_as_text(xml)))
    return _as_shown(Sheet(book.get_sheet_by_name(name).to_python(skip_empty_area=False)), xml)


def _as_shown(sheet: Sheet, xml: bytes) -> Sheet:
    for tag, attributes in _HIDDEN.findall(xml) if b"hidden=" in xml else ():
        numbers = {
            key: int(number) for key, number in re.findall(rb"""\s(r|min|max)=["'](\d+)""", attributes)
        }
        if tag == b"row" and b"r" in numbers:
            sheet.hidden_rows.append(range(numbers[b"r"], numbers[b"r"] + 1))
        elif tag == b"col":
            sheet.hidden_columns.append(range(numbers[b"min"] - 1, numbers[b"max"]))
    for letters, first, last in _MERGED.findall(xml):
        sheet.merged[int(first), _column_number(letters) - 1] = int(last)
    return sheet


def _without_placeholders(xml: bytes) -> bytes:
    """Some programs save 0 as every formula's result. A column with any other result was calculated."""
    calculated = {cell["column"] for cell in _RESULT.finditer(xml) if cell["result"] != b"0"}
    return _RESULT.sub(lambda cell: cell[0] if cell["column"] in calculated else cell["formula"], xml)


def _with_errors_as_text(xml: bytes) -> bytes:
    """Calamine gives errors and uncalculated formulas as empty cells, which would pass for missing values.

    It also fails on the errors that it does not know, such as #SPILL!.
    """

    def marked(cell: re.Match[bytes]) -> bytes:
        prefix, attributes = cell[1], cell[2]
        if (kind := _TYPE.search(attributes)) and kind[1] == b"str":  # a result of "" is saved so
            return cell[0]
        value = b"<%sv>%s</%sv>" % (prefix, UNCALCULATED.encode(), prefix)
        return b'<%sc%s t="str">%s</%sc>' % (prefix, _TYPE.sub(b"", attributes), value, prefix)

    if re.search(rb"<(?:\w+:)?f[\s>/]", xml):
        xml = _NO_RESULT.sub(marked, xml)
    return _ERROR_TYPE.sub(rb'\1t="str"', xml) if b'"e"' in xml or b"'e'" in xml else xml


def _filled_cells(xml: bytes) -> Iterator[tuple[int, int]]:
    """Rows and columns, from 1. A cell or row without an address follows the one before it."""
    row = column = 0
    for tag, attributes, is_empty in (match.groups() for match in _ROW_OR_CELL.finditer(xml)):
        address = _ADDRESS.search(attributes)
        if tag == b"row":
            row, column = int(address[2]) if address else row + 1, 0
            continue
        row, column = (int(address[2]), _column_number(address[1])) if address else (row, column + 1)
        if not is_empty:
            yield row, column


def _could_hold_table(xml: bytes) -> bool:
    rows, columns = set(), set()
    for row, column in _filled_cells(xml):
        rows.add(row)
        columns.add(column)
        if len(rows) > 1 and len(columns) > 1:
            return True
    return False


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
