"""Signs of a layout in a table's numbers and in the pattern of its header."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from umbrella_jax._data.groups.doses import are_doses
from umbrella_jax._data.names import are_row_numbers

from .numbers import value_of

# The columns under each title.
Spans = dict[str, list[int]]
_NUMBERED = re.compile(r"(.*?)(?:[ _.:#-]*(?:(?<![a-z])[yr]|rep|replicate)?[ _.]?(\d{1,3}))?", re.IGNORECASE)


def spans(names: Sequence[str], columns: Sequence[int]) -> Spans:
    """A title covers the columns that repeat it, and the unnamed ones next to it, as a merged cell does."""
    found: Spans = {}
    title = ""
    for column in columns:
        title = names[column] or (title if column - 1 in found.get(title, ()) else "")
        found.setdefault(title, []).append(column)
    return found


def titles_by_column(titled: Spans) -> list[str]:
    """Each column's title, from left to right."""
    return [title for _, title in sorted((c, title) for title, columns in titled.items() for c in columns)]


def numbered_sets(names: Mapping[int, str]) -> Spans:
    """The columns under each stem, if all the names count up from one, as "low_1, low_2" do."""
    sets: Spans = {}
    for column, name in names.items():
        stem, number = _NUMBERED.fullmatch(name).groups()  # type: ignore[union-attr]
        earlier = sets.setdefault(stem, [])
        first_is_bare = names[(earlier or [column])[0]] == stem
        if not stem or int(number or 0) != len(earlier) + (not first_is_bare):
            return {}
        earlier.append(column)
    is_one_series = len(sets) == 1 and are_doses(list(names.values()))  # "Day 1, Day 2"
    return sets if all(len(members) > 1 for members in sets.values()) and not is_one_series else {}


def is_dose_series(cells: Sequence[str], beside: Sequence[str] = ()) -> bool:
    """Whether numbers run one way as chosen doses do: in regular steps, or rounder than those beside them."""
    doses = [value for value in map(value_of, cells[:101]) if value is not None]
    doses = doses[::-1] if doses and doses[0] > doses[-1] else doses
    if not 3 <= len(doses) == len(cells) or any(a >= b for a, b in pairwise(doses)):
        return False
    is_regular = _is_regular(doses)
    measured = [value for value in map(value_of, beside) if value is not None]
    is_rounder = all(map(_is_round, doses)) and 2 * sum(map(_is_round, measured)) < len(measured)
    places = max(map(_decimal_places, doses))
    is_rounder |= 4 * sum(_decimal_places(value) > places for value in measured) > 3 * len(measured)
    return (is_regular and is_rounder) or (len(doses) > 3 and (is_regular or is_rounder))


def is_dose_row(first: Sequence[str], columns: Sequence[Sequence[str]]) -> bool:
    """Whether a row of rising numbers is plainly of another kind than the numbers below it."""
    doses = [value for value in map(value_of, first) if value is not None]
    if len(doses) < max(3, len(first)) or any(a > b for a, b in pairwise(doses)) or doses[0] == doses[-1]:
        return False
    below = [[value for value in map(value_of, cells) if value is not None] for cells in columns]
    if not all(below) or doses[0] in below[0] or are_row_numbers([first[0], *columns[0]]):
        return False
    # The doses may as well run down the first column, unless the row is the more like doses.
    down, beside = [first[0], *columns[0]], [cell for cells in columns[1:] for cell in cells]
    if is_dose_series(down, beside) and _choiceness(doses) <= _choiceness([doses[0], *below[0]]):
        return False
    pooled = [value for values in below for value in values]
    fractional = sum(not value.is_integer() for value in pooled) >= 0.7 * len(pooled)
    if doses[0] == 0:
        return fractional or min(below[0]) >= 5
    return fractional and all(dose.is_integer() for dose in doses)


def _is_regular(doses: Sequence[float]) -> bool:
    steps = {round(b - a, 9) for a, b in pairwise(doses)}
    return len(steps) == 1 or all(b >= 1.5 * a >= 0 for a, b in pairwise(doses))


def _choiceness(numbers: Sequence[float]) -> float:
    """How much rising numbers look chosen and not measured, from 0 to 3."""
    shares = (sum(map(is_so, numbers[1:])) / len(numbers[1:]) for is_so in (_is_round, float.is_integer))
    return _is_regular(numbers) + sum(shares)


def _decimal_places(number: float) -> int:
    return len(f"{number:.9f}".rstrip("0").partition(".")[2])


def _is_round(number: float) -> bool:
    """Whether it has one significant digit, or two of which the second is 5."""
    return f"{abs(number):.6e}"[2:8] in ("000000", "500000")
