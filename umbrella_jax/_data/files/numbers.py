"""Numbers and missing values as people write them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from jaxtyping import Bool, Float

from umbrella_jax._core.checks import warn
from umbrella_jax._data.advice import flag, quoted
from umbrella_jax._data.names import letters_of

from .formats.sheets import UNCALCULATED
from .options import ReadOptions

# "ND" and "BLQ" are absent on purpose: a value below detection is low, not missing.
MISSING_SPELLINGS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "#n/a", "#na", "<na>", "\\n"}
    | {".", "?", "-", "--", "\N{EN DASH}", "\N{EM DASH}"}
)
_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    # East Asian keyboards type full-width forms of the ASCII characters.
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
)
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?")
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ '{other}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_BELOW_LIMIT = re.compile(
    r"[<\u2264]=?\s*(?:-?[\d.,]+|[a-z]{2,4})|n\.?d\.?"
    r"|b[dlq][lq]|bl?lo[dq]|l?lo[dq]|(?:not |un|non-?)detect\w*",
    re.I,
)
_ABOVE_LIMIT = re.compile(
    r"[>\u2265]=?\s*(?:-?[\d.,]+|[a-z]{2,5})|ove?r(?:flo?w| ?range)?|tntc|a?ulo[dq]|a[lq][lq]|saturated", re.I
)
_SIGNS = {"<": -math.inf, "\u2264": -math.inf, ">": math.inf, "\u2265": math.inf}
_FAILED_MEASUREMENT = re.compile(
    rf"[<>\u2264\u2265~]=?\s*-?[\d.,]+|#[A-Z/0]+[!?]|-?[\d.,]+\s*(?:\u00b1|\+/-)\s*[\d.,]+"
    rf"|{_BELOW_LIMIT.pattern}|ovrflw|overflow|tntc",
    re.I,
)


def _tidy(cell: str) -> str:
    text = (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip()
    # Exporters write '12 or ="12" to stop a spreadsheet from reformatting a number.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'")


def spell(cell: str, mark: str) -> str | None:
    """The number as Python writes it, if the cell is one under this decimal mark."""
    text = _tidy(cell)
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if _OTHER_MARK[mark] in text:
        return None
    text = text.replace(mark, ".")
    return text if _PLAIN.fullmatch(text) else None


def value_of(cell: str) -> float | None:
    """The number under either decimal mark: good for telling a cell's role, not for reading data."""
    spelling = spell(cell, ".") or spell(cell, ",")
    return None if spelling is None else float(spelling)


def is_number(cell: str) -> bool:
    return bool(spell(cell, ".") or spell(cell, ",") or _INFINITY.fullmatch(cell))


def is_measurement(cell: str) -> bool:
    """A number, or something such as <0.5 that stands where one should be."""
    return is_number(cell) or bool(_FAILED_MEASUREMENT.fullmatch(cell)) or cell == UNCALCULATED


class NumberReader:
    """Converts one file's cells, holding the file to one decimal mark."""

    def __init__(self, options: ReadOptions, delimiter: str | None, notes: list[str]) -> None:
        self._mark = options.decimal
        self._stated = options.decimal is not None
        # 1,234 among decimal points may be a slip of the hand, until 1,234.5 shows it to be a habit.
        self._groups_thousands = self._stated
        # Where points group thousands, commas do not delimit; and workbooks store numbers ungrouped.
        self._points_are_decimal = delimiter in (",", None)
        self._notes = notes
        self._beyond = _beyond_limits(options)
        self._stated_missing = {text.strip().casefold() for text in options.na}
        spellings = MISSING_SPELLINGS | self._stated_missing
        self._as_nan = {case(text): "nan" for text in spellings for case in (str, str.upper, str.title)}
        codes = (spell(text, options.decimal or ".") or spell(text, ",") for text in options.na)
        self._missing_codes = [float(code) for code in codes if code]

    def is_missing(self, cell: str) -> bool:
        return cell.strip().casefold() in MISSING_SPELLINGS or self.is_stated_missing(cell)

    def is_value(self, cell: str) -> bool:
        return is_measurement(cell) or self._infinity_for(cell) is not None

    def is_stated_missing(self, cell: str) -> bool:
        return cell.strip().casefold() in self._stated_missing

    def read(
        self, cells: Sequence[str], place: Callable[[int], str], labels: Sequence[str] = ()
    ) -> Float[np.ndarray, " cell"]:
        """The cells' values, NaN where missing and infinite where beyond a limit.

        Numeric `labels` help to tell the decimal mark.
        """
        if self._beyond:
            beyond = {cell: str(side) for cell in set(cells) if (side := self._infinity_for(cell))}
            cells = [beyond.get(cell, cell) for cell in cells]
        joined = "\0".join(cells)
        if self._mark is None and ("." in joined or "," in joined):
            self._settle_mark(cells, place, labels)
        values = self._read_plain(cells, joined)
        if values is None:
            self._groups_thousands = self._groups_thousands or any(
                cell.count(",") + cell.count(".") > 1 and spell(cell, self._mark or ".") for cell in cells
            )
            known: dict[str, float] = {}
            for index, cell in enumerate(cells):
                if cell not in known:
                    known[cell] = self._read_cell(cell, index, place)
            values = np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
        for index in np.flatnonzero(np.isinf(values)).tolist():
            values[index] = self._read_cell(cells[index], index, place)
        values[np.isin(values, self._missing_codes)] = np.nan
        return values

    def _infinity_for(self, cell: str) -> float | None:
        """What stands for the cell, if the flags say that it is beyond a limit."""
        if not self._beyond:
            return None
        text = letters_of(_tidy(cell))
        sign = text[:1].replace("\u2264", "<").replace("\u2265", ">")
        keys = text, value_of(text), sign if sign in _SIGNS else None
        return next((self._beyond[key] for key in keys if key in self._beyond), None)

    def limit(self, cell: str) -> float:
        """The number in a cell such as "<0.5", or NaN if it has none."""
        sign, number = _tidy(cell)[:1], _tidy(cell)[1:].lstrip("= ")
        if sign not in _SIGNS or not is_number(number):
            return math.nan
        return float(self.read([number], lambda _: f"The limit in {quoted(cell)}")[0])

    def note_ties(self, values: Float[np.ndarray, "..."]) -> None:
        for side, word in ((-math.inf, "below"), (math.inf, "above")):
            if side in self._beyond.values() and side in values:
                self._notes.append(f"Values {word} the limit tie with each other, {word} all the rest.")

    def learn_mark(self, cells: Sequence[str]) -> None:
        """Take the decimal mark from these cells, if it is still open and they show it."""
        if self._mark is None:
            self._adopt(_first_evident_mark(cells))

    def spelling(self, cell: str) -> str | None:
        """A value that `read` accepted, as Python writes it."""
        return spell(cell, self._mark or ".")

    def label_spelling(self, label: str, others: Sequence[str], place: str) -> str | None:
        """A numeric label as Python writes it. R leaves points in the header of a decimal-comma file."""
        text = _tidy(label)
        if not _EITHER_WAY.fullmatch(text):
            return spell(text, ".") or spell(text, ",")
        written = "." if "." in text else ","
        mark = _first_evident_mark(others) or self._mark
        if mark is None and written == "." and self._points_are_decimal:
            mark = "."
        if mark is None or (mark == "," and written == "." and not self._stated):
            raise _either_way_error(label, place)
        return spell(text, mark)

    def _read_plain(self, cells: Sequence[str], joined: str) -> Float[np.ndarray, " cell"] | None:
        """The fast path: None unless every cell is a plain number or a missing value."""
        if "_" in joined or (self._mark == "," and "." in joined):
            return None
        texts = joined.replace(",", ".").split("\0") if self._mark == "," else cells
        if len(texts) == len(cells):
            for attempt in (texts, map(self._as_nan.get, texts, texts)):
                with suppress(ValueError):
                    return np.fromiter(map(float, attempt), np.float64, len(cells))
        return None

    def _settle_mark(self, cells: Sequence[str], place: Callable[[int], str], labels: Sequence[str]) -> None:
        mark = _first_evident_mark(cells)
        if mark is None:
            present = [(i, _tidy(cell)) for i, cell in enumerate(cells) if not self.is_missing(cell)]
            doubtful = [(i, text) for i, text in present if _EITHER_WAY.fullmatch(text)]
            if not doubtful:
                return
            written = {text[-4] for _, text in doubtful}
            # Where every value but 0 has three decimals, both readings give the same ranks.
            harmless = len(doubtful) == sum(text != "0" for _, text in present)
            usual = written == {"."} and self._points_are_decimal
            if len(written) > 1 or not (usual or harmless or written == {_first_evident_mark(labels)}):
                index, text = next((item for item in doubtful if "," in item[1]), doubtful[0])
                raise _either_way_error(text, place(index))
            mark = written.pop()
        self._adopt(mark)

    def _adopt(self, mark: str | None) -> None:
        self._mark = mark
        if mark == ",":
            self._notes.append("Commas in numbers were read as decimal marks.")

    def _read_cell(self, cell: str, index: int, place: Callable[[int], str]) -> float:
        text, mark = _tidy(cell), self._mark or "."
        if self.is_missing(cell) or self.is_missing(text):
            return math.nan
        if _INFINITY.fullmatch(text):
            return float(text)
        if _OTHER_MARK[mark] in text and _EITHER_WAY.fullmatch(text) and not self._groups_thousands:
            raise _either_way_error(text, place(index))
        spelling = spell(text, mark)
        if spelling is not None and math.isfinite(value := float(spelling)):
            return value
        raise ValueError(f"{place(index)}: {quoted(cell.strip())} {_why_unreadable(cell.strip(), mark)}")


def _beyond_limits(options: ReadOptions) -> dict[str | float | None, float]:
    """The infinity that stands for each text, numeric code or opening sign that the flags name."""
    beyond: dict[str | float | None, float] = {}
    if options.censoring:
        sign = "<" if options.censoring == "left" else ">"
        beyond[sign] = _SIGNS[sign]
    for word, texts, side, opposite in (
        ("below", options.below_limit, -math.inf, _ABOVE_LIMIT),
        ("above", options.above_limit, math.inf, _BELOW_LIMIT),
    ):
        for text in map(_tidy, texts):
            key = letters_of(text) if (code := value_of(text)) is None else code
            is_opposite = opposite.fullmatch(text) or _SIGNS.get(text[:1]) == -side
            if is_opposite or beyond.setdefault(key, side) != side:
                other = flag("--above-limit" if side < 0 else "--below-limit", text)
                raise ValueError(f"{quoted(text)} is not {word} a limit, it seems. Pass {other} alone.")
    for text in map(_tidy, options.na):
        if text[:1] in _SIGNS or _ABOVE_LIMIT.fullmatch(text):
            kept = flag("--below-limit" if _SIGNS.get(text[:1], 0) < 0 else "--above-limit", text)
            warn(f"{quoted(text)} is extreme and not missing, so dropping it biases the test. Pass {kept}.")
    return beyond


def _why_unreadable(cell: str, mark: str) -> str:
    text = _tidy(cell)
    if spell(text, mark) is not None:
        return "is too large for a 64-bit number. Rescale the values."
    if is_number(text):
        return (
            f"does not fit the decimal {_MARK_NAMES[mark]} of this file. "
            f"Correct the cell, or pass --decimal {_MARK_NAMES[_OTHER_MARK[mark]]}."
        )
    if text == UNCALCULATED:
        return "cannot be read. Open the workbook in a spreadsheet, recalculate it and save it."
    for word, pattern, sign in (("below", _BELOW_LIMIT, "<"), ("above", _ABOVE_LIMIT, ">")):
        if pattern.fullmatch(text) or _SIGNS.get(text[0]) == _SIGNS[sign]:
            every = f", or {flag(f'--{word}-limit', sign)} for all such cells" if text[0] in _SIGNS else ""
            return (
                f"is not a number. If it is {word} a limit, pass {flag(f'--{word}-limit', cell)}{every}. "
                "Dropping them biases the test."
            )
    if "\N{PLUS-MINUS SIGN}" in text or "+/-" in text:
        return "looks like a mean and a spread. A rank test needs the single values."
    if is_number(text.removesuffix("*")):
        return f"is not a number. If Prism excluded it, pass {flag('--na', cell)}."
    if re.match(r"[-+~(]?[.,]?\d", text):
        return "is not a number. Write the number alone."
    advice = f"is not a number. Correct it, or if the value is missing pass {flag('--na', cell)}."
    return (
        advice
        if is_measurement(text)
        else (
            f"{advice} If it is beyond a limit, see --below-limit and --above-limit. "
            "If it is no part of the data, see --header-row, --ignore-rows, --ignore-columns."
        )
    )


def _first_evident_mark(cells: Sequence[str]) -> str | None:
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if spell(cell, mark)]
            if len(marks) == 1:
                return marks[0]
    return None


def _either_way_error(text: str, place: str) -> ValueError:
    return ValueError(
        f"{place}: {quoted(text)} could mean {spell(text, '.')} or {spell(text, ',')}. "
        "Pass --decimal point for the first or --decimal comma for the second."
    )


def lie_beyond_limits(
    values: Float[np.ndarray, "*row value"], limits: Float[np.ndarray, "*row value"], side: float
) -> Bool[np.ndarray, "*row"]:
    """Whether some measured value is beyond another's limit, so that the order of the two is not known.

    `side` is the infinity that stands for values beyond the limits in question.
    """
    sign = np.sign(side)
    farthest = np.where(np.isfinite(values), sign * values, -np.inf).max(axis=-1)
    nearest = np.where((values == side) & ~np.isnan(limits), sign * limits, np.inf).min(axis=-1)
    return np.asarray(farthest > nearest)
