"""Units of dose and of time, as far as is needed to compare two labels."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

_MU = "\N{GREEK SMALL LETTER MU}"
_PREFIXES = {"": 1.0, "k": 1e3, "d": 0.1, "c": 0.01, "m": 1e-3, "u": 1e-6, _MU: 1e-6, "mc": 1e-6}
_PREFIXES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15}
_PREFIXES |= {"kilo": 1e3, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
# Case is ignored, as people ignore it. So metres pass for molar, which orders them just as well.
_BASES = {"m": "mol/l", "molar": "mol/l", "gram": "g", "grams": "g", "iu": "u"}
_BASES |= {
    base: base for base in ("g", "l", "mol", "u", "s", "gy", "sv", "bq", "ci", "pa", "hz", "w", "j", "v")
}
_MEGA = re.compile(r"M(Bq|Pa|Hz|W|J|V|I?U)")
_UNIT_ENDING = re.compile(r"\D+?(?:[(\[](\D+)[)\]]|[_.]([^\W\d]{2,}|g))")
_DAY = 86_400
_SECONDS_IN = {
    "sec secs second seconds": 1,
    "min mins minute minutes": 60,
    "h hr hrs hour hours": 3600,
    "d day days": _DAY,
    "wk wks week weeks": 7 * _DAY,
    "mo month months": 30.4375 * _DAY,
    "y yr yrs year years": 365.25 * _DAY,
}
_FRACTIONS = {"%": 1e-2, "\N{PER MILLE SIGN}": 1e-3, "ppm": 1e-6, "ppb": 1e-9}


class Unit(NamedTuple):
    """Two amounts can be compared if their dimensions are equal, after multiplying each by its factor."""

    factor: float
    dimension: str


_UNITS = {p + name: Unit(factor, base) for p, factor in _PREFIXES.items() for name, base in _BASES.items()}
_UNITS |= {name: Unit(seconds, "s") for names, seconds in _SECONDS_IN.items() for name in names.split()}
_UNITS |= {name: Unit(factor, "fraction") for name, factor in _FRACTIONS.items()}


def leading_unit(text: str) -> tuple[Unit | None, str]:
    """The unit with which a text starts, such as "mg/kg", "ug_L" or "mg kg-1", and the rest of the text."""
    text = re.sub(r"[ .]([^\W\d]+)\^?-1\b", r"/\1", text)
    factor, dimensions, end = 1.0, list[str](), 0
    step = re.compile(r"(?:\s*/\s*|\s+per\s+|[_. ]|^)([^\W\d_]+|[%\N{PER MILLE SIGN}])")
    while (match := step.match(text, end)) and (unit := _simple_unit(match[1])):
        factor = factor / unit.factor if dimensions else unit.factor
        dimensions.append(unit.dimension)
        end = match.end()
    return (Unit(factor, "/".join(dimensions)) if dimensions else None), text[end:]


def _simple_unit(word: str) -> Unit | None:
    if mega := _MEGA.fullmatch(word):
        return Unit(1e6, _BASES[mega[1].casefold()])
    return _UNITS.get(word.casefold())


def name_different_units(names: Sequence[str]) -> bool:
    """Whether these name measurements in different units, as "Length (mm)" and "weight_mg" do."""
    endings = (_UNIT_ENDING.fullmatch(name) for name in names)
    units = [leading_unit(ending[1] or ending[2]) for ending in endings if ending]
    return len({unit for unit, rest in units if unit and not rest}) > 1


def are_units(cells: Sequence[str]) -> bool:
    """Whether a row under a header gives units, with a dash for each column that has none: "mg/L, -, -"."""
    texts = [cell.strip("()[] ") for cell in cells]
    dashes = [text for text in texts if text in ("-", "\N{EN DASH}", "\N{EM DASH}")]
    units = [text for text in texts if (found := leading_unit(text))[0] and not found[1]]
    # A row of missing values may well open with the label "M" or "g".
    is_plain = len(texts[0]) != 1 or texts[0] in dashes
    return bool(dashes) and is_plain and len(dashes) + len(units) + texts.count("") == len(texts)
