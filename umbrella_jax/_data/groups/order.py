"""The one check of the groups' order and meaning, which every route and every verb passes."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence, Set
from datetime import date, datetime, time, timedelta
from typing import Literal

import numpy as np

from umbrella_jax._core.checks import Label, as_number, label_index, warn
from umbrella_jax._data.advice import ARGUMENTS, Wording
from umbrella_jax._data.names import is_missing_label, letters_of, names_summary

from .doses import CONTROL, IN_WORDS, Dose, names_no_dose, read_doses
from .renaming import surely_renamed

# How the labels came: as keys or columns, whose order is kept; as runs of rows; or in rows that mix them.
Listing = Literal["columns", "runs", "mixed"]


def settle_order(
    labels: Sequence[Label],
    order: Iterable[Label] | None,
    *,
    listing: Listing,
    order_matters: bool,
    categories: Sequence[Label] = (),
    wording: Wording = ARGUMENTS,
) -> list[int]:
    """The positions in `labels` of the groups from first to last.

    An explicit `order` is obeyed in silence. Otherwise the numbers or times that label rows are sorted,
    other labels stay as they came, and a warning says if the result may not be what was meant.
    `categories` are those of an unordered categorical, which may still show what was meant.
    """
    if order is not None:
        return _given_order(labels, order)
    _check_names(labels, listing, wording)
    natural = None if listing == "columns" else _natural_order(labels)
    ranking = natural or list(range(len(labels)))
    used = [labels[g] for g in ranking]
    declared = [category for category in categories if category in labels]
    # Sorted categories are the ones that pandas makes up by itself.
    if declared == sorted(declared, key=str) or _natural_order(declared) == list(range(len(declared))):
        declared = []
    if listing == "mixed" and natural is None and order_matters:
        raise ValueError(
            f"The rows mix the groups {used}, so their order is not known, and the test depends on it. "
            f"Pass {wording.order(declared or _by_dose(used))}, if that lists them from first to last."
        )
    if doubt := _doubt(used, declared, order_matters, wording):
        warn(doubt)
    return ranking


def _doubt(used: list[Label], declared: list[Label], order_matters: bool, wording: Wording) -> str | None:
    """What may be wrong with testing these groups in this order, with the remedy."""
    strays = [label for label in used if _is_no_dose(label)]
    doses = [label for label in used if not _is_no_dose(label)]
    likelier = [label for label in declared if label in doses] or _by_dose(doses)
    tested = f"The groups are tested in the order {used}"
    if strays and len(doses) > 1:
        disorder = f" The others are out of order: by dose they run {likelier}."
        return (
            f"{tested}, but a positive control, a blank or a summary is no dose: {_named(strays)}."
            f"{disorder if order_matters and likelier != doses else ''} {wording.drop(strays, likelier)}. "
            "To keep every group, list them all in the order."
        )
    if not order_matters or strays:
        return None
    if declared:
        reason = f"their categories, which are not marked as ordered, run {likelier}"
    elif _is_zero_among_logarithms(used):
        likelier, reason = [used[-1], *used[:-1]], "if these are logarithms, 0 stands for the control"
    elif words := _words_among_doses(used):
        rest = _by_dose([label for label in used if label not in words])
        return (
            f"{tested}, but there is no dose in {_named(words)}. {wording.drop(words, rest)}. "
            "To keep every group, list them all in the order."
        )
    elif obstacle := _why_unordered(used):
        return (
            f"{tested}. They look like doses, but cannot be ordered: {obstacle}. "
            f"Pass {wording.order(likelier)}, if that lists them from first to last."
        )
    elif likelier == used[::-1]:
        reason = "that runs downwards, from the highest dose"
    else:
        reason = f"by dose they run {likelier}"
    if likelier == used:
        return None
    return f"{tested}, but {reason}. Pass {wording.order(likelier)}; any order that you state is obeyed."


def _given_order(labels: Sequence[Label], order: Iterable[Label]) -> list[int]:
    if isinstance(order, str | Set) or not isinstance(order, Iterable):
        raise TypeError(f"`order={order!r}` must list the groups' labels from first to last.")
    ranking = [label_index("order", label, labels, "Every group in it needs data.") for label in order]
    for g, label in enumerate(labels):
        if ranking.count(g) != 1:
            fault = "repeats" if g in ranking else "leaves out"
            raise ValueError(
                f"`order` {fault} the group {label!r}. It must name each of {list(labels)} once."
            )
    return ranking


def _natural_order(labels: Sequence[Label]) -> list[int] | None:
    """The order of labels that are all numbers, or all times or intervals of one kind."""
    for read in (_as_time, as_number):
        keys = [read(label) for label in labels]
        if all(key == key for key in keys):
            try:
                return sorted(range(len(labels)), key=keys.__getitem__)
            except TypeError:
                return None
    return None


def _as_time(label: Label) -> Label:
    """A label as something that sorts by time, or NaN. A workbook's dates and times come as ISO text."""
    is_time = isinstance(label, date | time | timedelta | np.datetime64 | np.timedelta64)
    if is_time or type(label).__name__ in ("Period", "Interval"):
        return label
    if not isinstance(label, str):
        return math.nan
    if clock := re.fullmatch(r"(\d{1,6}):(\d\d):(\d\d(?:\.\d+)?)", label):
        return timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=float(clock[3]))
    try:
        return datetime.fromisoformat(label) if re.match(r"\d{4}-\d\d-\d\d", label) else math.nan
    except ValueError:
        return math.nan


def _by_dose(labels: Sequence[Label]) -> list[Label]:
    """The labels in their likeliest order: by rising dose, and then those that spell no dose."""
    if natural := _natural_order(labels):
        return [labels[g] for g in natural]
    doses = _doses(labels)
    # A few numbers among words are parts of names.
    are_names = sum(dose not in (None, CONTROL) for dose in doses) <= doses.count(None)
    if are_names or len(_scales(doses)) > 1:
        doses = [dose if dose and dose.scale is None else None for dose in doses]
    positions = [dose.position if dose else (math.inf, 0) for dose in doses]
    return [labels[g] for g in sorted(range(len(labels)), key=positions.__getitem__)]


def _doses(labels: Sequence[Label]) -> list[Dose | None]:
    if all(isinstance(label, tuple) for label in labels):
        # Of a label with several levels, as pandas' pivot makes, only the parts that vary say anything.
        varying = [level for level in zip(*labels) if len(set(level)) > 1]
        labels = [" ".join(map(str, parts)) for parts in zip(*varying)] or labels
    doses = read_doses(labels)
    placed = [dose for dose in doses if dose]
    # An unknown word before doses that lack a control, as in "WT, 1, 10", is taken for the control.
    if placed == doses[1:] and all(dose.scale is not None for dose in placed):
        doses[0] = CONTROL
    # One between rising levels, as in "low, standard, high", is taken for a level.
    for g, (before, dose, after) in enumerate(zip(doses, doses[1:], doses[2:]), 1):
        if dose is None and before and after and before.scale == after.scale == IN_WORDS and before < after:
            doses[g] = Dose((before.amount + after.amount) / 2, scale=IN_WORDS)
    return doses


def _scales(doses: Sequence[Dose | None]) -> set[str]:
    return {dose.scale for dose in doses if dose and dose.scale is not None}


def _evident(doses: Sequence[Dose | None]) -> list[Dose]:
    return [dose for dose in doses if dose and dose.is_evident and dose != CONTROL]


def _words_among_doses(labels: Sequence[Label]) -> list[Label]:
    """Such as a reference drug, or a column of body weights. The number in "Triton X-100" is no dose."""
    doses = [] if _natural_order(labels) else _doses(labels)
    if len(_evident(doses)) < 2:
        return []
    scales = Counter(dose.scale for dose in doses if dose)
    return [
        label
        for label, dose in zip(labels, doses)
        if dose is None or (not dose.is_evident and scales[dose.scale] == 1)
    ]


def _is_zero_among_logarithms(labels: Sequence[Label]) -> bool:
    """As in -9, -8, -7, 0, where the last is not a molar solution."""
    *logarithms, last = map(as_number, labels)
    steps = np.diff(logarithms)
    is_molar = all(-15 <= logarithm <= -3 for logarithm in logarithms)
    return last == 0 and is_molar and len(steps) > 0 and bool(0 < 2 * steps.max() < -logarithms[-1])


def _why_unordered(labels: Sequence[Label]) -> str | None:
    """What keeps labels that look like doses from having one order, if anything does."""
    doses = [] if _natural_order(labels) else _doses(labels)
    series = Counter(dose.scale for dose in doses if dose and dose.scale is not None)
    if len(series) > 1 and min(series.values()) > 1 and not _evident(doses):
        return "they form several series, which need a test each"
    if len(evident := _evident(doses)) < 2:
        return None
    if len(_scales(doses)) > 1:
        return "they are not in units of one kind"
    if twins := [label for label, dose in zip(labels, doses) if dose and evident.count(dose) > 1]:
        return f"{_named(twins)} are the same dose"
    return None


def _check_names(labels: Sequence[Label], listing: Listing, wording: Wording) -> None:
    """Look for one group that has come under several names."""
    numbers = [number for number in map(as_number, labels) if number == number]
    if listing != "columns" and len(set(numbers)) < len(numbers) == len(labels):
        raise ValueError(
            f"Some of the groups {list(labels)} are one number written two ways. Write it one way."
        )
    texts = [label for label in labels if isinstance(label, str)]
    order = wording.order(labels if listing == "columns" else _by_dose(labels))
    remedy = f"Give each group one name, or pass {order} if they are all different groups."
    original = surely_renamed(texts) or []
    # Melted columns all have their repeats. Actual times such as 2 and 2.1 are neighbours by chance.
    is_chance = listing != "columns" and len(numbers) == len(labels) and 1 in Counter(original).values()
    if original and not is_chance:
        message = f"The groups {list(labels)} look like repeated names that R or pandas numbered. {remedy}"
        if listing == "columns":
            raise ValueError(message)
        warn(message)
    letters = [letters_of(text) for text in texts]
    if alike := [text for text, key in zip(texts, letters) if letters.count(key) > 1]:
        warn(f"The groups {_named(alike)} differ only in case or spaces. {remedy}")


def _is_no_dose(label: Label) -> bool:
    if not isinstance(label, str):
        return False
    is_summary = label == "All" or (names_summary(label) and label.casefold() != "average")
    return is_summary or is_missing_label(label.strip()) or names_no_dose(label)


def _named(labels: Sequence[Label]) -> str:
    return " and ".join(map(repr, labels))
