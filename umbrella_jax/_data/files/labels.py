"""The labels of groups, blocks and units: one spelling for each, and the order that the user asked for."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

from umbrella_jax._core.checks import check_group_count, warn
from umbrella_jax._data.advice import list_flag, listed, quoted
from umbrella_jax._data.names import is_missing_label, is_spreadsheet_error, letters_of, tidy_label

from .formats.sheets import UNCALCULATED
from .numbers import NumberReader, spell, value_of
from .options import ReadOptions


def resolve_labels(
    cells: Sequence[str],
    place: Callable[[int], str],
    options: ReadOptions,
    numbers: NumberReader,
    notes: list[str],
) -> tuple[list[str], tuple[str, ...] | None]:
    """Each cell's group, and --order in the same spellings."""
    order = options.order
    first_index: dict[str, int] = {}
    for index, cell in enumerate(cells):
        first_index.setdefault(cell, index)
    if len(first_index) > 1000:
        check_group_count(len(first_index))
    distinct = list(first_index)
    wanted = [tidy_label(str(label)) for label in order or ()]

    label_of: dict[str, str] = {}
    by_number: dict[Decimal, str] = {}
    by_letters: dict[str, str] = {}
    for cell, index in first_index.items():
        label = tidy_label(cell)
        _check_label(label, wanted, place(index))
        if spelling := numbers.label_spelling(label, distinct, place(index)):
            label = by_number.setdefault(Decimal(spelling), spelling)
            if label != spelling:
                notes.append(f"The labels {quoted(spelling)} and {quoted(label)} are one group.")
        elif order is not None:
            alike = [known for known in wanted if letters_of(known) == letters_of(label)]
            label = alike[0] if len(alike) == 1 else label
        elif (earlier := by_letters.setdefault(letters_of(label), label)) != label:
            raise ValueError(
                f"{place(index)}: {quoted(label)} differs from the group {quoted(earlier)} only in case "
                "or spaces. List the groups with --order: name one of the two to merge them, or both to "
                "keep them apart."
            )
        label_of[cell] = label

    labels = list(dict.fromkeys(label_of.values()))
    # Where rows or groups were chosen, --order may name groups that are not among them.
    is_part = bool(options.by or options.where or options.drop_groups)
    matched = None if order is None else _match_order(wanted, labels, by_number, is_part)
    check_group_count(len(labels))
    return [label_of[cell] for cell in cells], matched


def _check_label(label: str, wanted: list[str], place: str) -> None:
    if not label or ((is_missing_label(label) or is_spreadsheet_error(label)) and label not in wanted):
        raise ValueError(
            f"{place}: the group is {quoted(label) if label else 'blank'}. Fill it in, or leave "
            "it out with --ignore-rows or --ignore-columns"
            + (". If that is a group's name, list it in --order." if label else ".")
        )
    if label == UNCALCULATED:
        raise ValueError(f"{place} is a formula with no result. Recalculate the workbook and save it.")
    if any(unicodedata.category(character) == "Cc" for character in label):
        raise ValueError(f"{place}: the group {quoted(label)} has control characters. Retype it.")


def select(flag: str, wanted: Iterable[str], cells: Iterable[str]) -> set[str]:
    """The cells that a flag names: the same text but for case and spaces, or the same number."""
    known = {cell: (letters_of(tidy_label(cell)), value_of(cell)) for cell in dict.fromkeys(cells)}
    selected: set[str] = set()
    for item in wanted:
        letters, number = letters_of(tidy_label(item)), value_of(item)
        found = {
            cell
            for cell, key in known.items()
            if key[0] == letters or (number is not None and key[1] == number)
        }
        if not found:
            raise ValueError(f"{flag} names {quoted(item)}, which is not among {listed(known)}.")
        selected |= found
    return selected


def _match_order(
    wanted: list[str], labels: list[str], by_number: dict[Decimal, str], is_part: bool
) -> tuple[str, ...]:
    matched: list[str] = []
    for label in wanted:
        spellings = filter(None, (spell(label, mark) for mark in ".,"))
        readings = [label, *(by_number.get(Decimal(spelling)) for spelling in spellings)]
        found = next((reading for reading in readings if reading in labels), None)
        if found is None and is_part:
            continue
        if found is None:
            raise ValueError(f"--order names {quoted(label)}, but the groups are {listed(labels)}.")
        if found in matched:
            raise ValueError(f"--order names the group {quoted(found)} twice.")
        matched.append(found)
    if left_out := [label for label in labels if label not in matched]:
        raise ValueError(
            f"--order leaves out {listed(left_out)}. List every group, or pass "
            f"{list_flag('--drop-groups', left_out)}."
        )
    return tuple(matched)


def set_labels(cells: Sequence[str], kind: str, place: Callable[[int], str]) -> list[str]:
    """The labels of blocks or of units, as `kind` says."""
    labels = list(map(tidy_label, cells))
    first_spelling: dict[float, str] = {}
    for label in dict.fromkeys(labels):
        if is_missing_label(label) or is_spreadsheet_error(label) or label == UNCALCULATED:
            raise ValueError(
                f"{place(labels.index(label))}: the {kind} is {quoted(label) if label else 'blank'}. "
                "Every value needs one, so fill it in, or leave the value out."
            )
        number = value_of(label)
        if number is not None and (earlier := first_spelling.setdefault(number, label)) != label:
            warn(f"The {kind}s {listed([earlier, label])} are kept apart. If they are one, spell them alike.")
    return labels


def crossed(columns: Sequence[Sequence[str]]) -> list[str] | None:
    """A label for each combination of the labels in several columns."""
    return [" / ".join(labels) for labels in zip(*columns)] if columns else None
