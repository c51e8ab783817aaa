"""Columns on the left of a wide table, in a file or a frame, that describe its rows and are no groups."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

from umbrella_jax._data.names import are_alike

from .doses import are_doses, names_no_dose, read_doses


def count_leading_strangers(names: Sequence[str], columns: Sequence[Sequence[float]]) -> int:
    """How many columns are so, as "Judge" and "Age" are. `columns` has the first numbers of each."""
    doses = read_doses(names)
    n_words = next((i for i, name in enumerate(names) if doses[i] or names_no_dose(name)), len(names))
    starts_series = n_words < len(names) - 1 and (dose := doses[n_words]) is not None and dose.scale is None
    if starts_series and are_doses(names[n_words:]):
        # "Healthy" before "Vehicle" is a group if its values are like the others.
        series = [number for numbers in columns[n_words:] for number in numbers]
        if not all(are_alike(numbers, series) for numbers in columns[:n_words]):
            return n_words
    first, *others = columns
    if not n_words or len(others) < 2 or len(first) < 4 + is_one_of_a_series(names):
        return 0
    counts_up = first[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(first))
    return int(counts_up and not all(map(_are_whole_and_rising, others)))


def is_one_of_a_series(names: Sequence[str]) -> bool:
    """Whether the first name is formed like the next: "A, B", "Diet A, Diet B", "Site 1, Site 2"."""
    if [name.casefold() for name in names[:2]] == ["x", "y"]:
        return False
    stems = {re.sub(r"(?:\b|_|(?<=[a-z])(?=[A-Z]))[A-Za-z]$|\d+$", "#", name) for name in names[:2]}
    return len(stems) == 1 and stems.pop().endswith("#")


def _are_whole_and_rising(numbers: Sequence[float]) -> bool:
    return all(map(float.is_integer, numbers)) and all(a < b for a, b in pairwise(numbers))
