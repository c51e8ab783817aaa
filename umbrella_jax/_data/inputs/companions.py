"""The arguments that say something about each value: its block, its unit, and whether it is only a bound."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Shaped

from umbrella_jax._core.checks import Label, plain, warn
from umbrella_jax._data.advice import listed
from umbrella_jax._data.names import letters_of, tidy_label

from .frames import as_series, columns_of, index_of, series_entries
from .grouping import UNLABELLED, factorise


class Companion(NamedTuple):
    """An entry for each value, as an index into `labels`, or `UNLABELLED` where it is missing."""

    codes: Int[np.ndarray, " value"]
    labels: list[Label]

    def take(self, chosen: Shaped[np.ndarray, " _"]) -> Companion:
        return Companion(self.codes[chosen], self.labels)


def as_companion(given: object, argument: str) -> Companion:
    """From one flat list. Texts that differ only in stray spaces are one label, and a blank one is none."""
    codes, labels = factorise(given, argument)
    if not any(isinstance(label, str) for label in labels):
        return Companion(codes, labels)
    tidy = [tidy_label(label) or None if isinstance(label, str) else label for label in labels]
    merged, labels = factorise(tidy, argument)
    first_spelling: dict[str, str] = {}
    for label in (label for label in labels if isinstance(label, str)):
        if (earlier := first_spelling.setdefault(letters_of(label), label)) != label:
            alike = listed([earlier, label])
            warn(f"The {argument} {alike} are kept apart. If they are one, spell them alike.")
            break
    return Companion(np.append(merged, UNLABELLED)[codes], labels)


def companion_of_groups(
    given: object, argument: str, labels: Sequence[Label], sizes: Sequence[int]
) -> tuple[Companion, bool]:
    """The entries for groups that came separately, end to end, and whether there was one for each row.

    `given` is shaped like the data, or is one list: an entry per row, or per value in the order given.
    """
    if (parts := _parts(given, argument, labels)) is not None:
        for label, size, part in zip(labels, sizes, parts):
            if len(part) != size:
                raise ValueError(
                    f"Group {label!r} has {size:,} values but {len(part):,} labels in `{argument}`."
                )
        given = [entry for part in parts for entry in part]
    companion = as_companion(given, argument)
    n_entries = len(companion.codes)
    # A row's values share a subject, but there is no reason for them to be censored together.
    if set(sizes) == {n_entries} and argument != "censored":
        return Companion(np.tile(companion.codes, len(sizes)), companion.labels), True
    if n_entries != sum(sizes):
        per_row = "" if argument == "censored" else ", or per row if the groups are columns of one length"
        hint = " Each row of an array is a group: transpose it." if n_entries == len(sizes) else ""
        raise ValueError(
            f"`{argument}` has {n_entries:,} labels for groups of sizes {tuple(sizes)}. "
            f"Give a label per value{per_row}.{hint}"
        )
    return companion, False


def _parts(given: object, argument: str, labels: Sequence[Label]) -> list[list[Label]] | None:
    """Each group's own entries, or None if `given` is one flat list."""
    if (columns := columns_of(given)) is not None:
        given = dict(columns)
    elif index_of(given) is not None and hasattr(given, "items") and _is_nested(given):
        given = dict(given.items())
    if isinstance(given, Mapping):
        named = {plain(label): part for label, part in given.items()}
        if absent := [label for label in labels if not _is_list(named.get(label))]:
            raise ValueError(f"`{argument}` must list a label per value of each group, but lacks {absent}.")
        return [_entries(named[label]) for label in labels]
    if not _is_nested(given) or len(parts := _entries(given)) != len(labels):
        return None
    return [_entries(part) for part in parts]


def _is_list(entry: object) -> bool:
    return (
        isinstance(entry, Iterable) and not isinstance(entry, str | bytes) and getattr(entry, "ndim", 1) > 0
    )


def _is_nested(given: object) -> bool:
    # The tuples of a pandas MultiIndex are labels.
    if hasattr(given, "nlevels") or not isinstance(given, Iterable):
        return False
    return _is_list(next(iter(given), None))


def _entries(given: object) -> list[Label]:
    series = as_series(given)
    entries = given if series is None else series_entries(series)
    return list(entries) if isinstance(entries, Iterable) else [entries]


def settle_blocks(
    blocks: Companion, groups: Int[np.ndarray, " value"], labels: Sequence[Label]
) -> tuple[Int[np.ndarray, " value"], tuple[Label, ...]]:
    """Number the blocks that hold values from 0, and refuse blocks within which no groups meet."""
    _refuse_unlabelled(blocks, groups, labels, "block label", "Values are ranked within their block")
    used, indices = np.unique(blocks.codes, return_inverse=True)
    if len(used) == len(indices):
        raise ValueError(
            "Every value is in a block of its own, so no block holds two groups to compare. "
            "A block is what values of different groups share, such as a plate, a litter or a subject."
        )
    if len(np.unique(indices * len(labels) + groups)) == len(used):
        raise ValueError(
            "The blocks are confounded with the groups: no block holds two groups to compare, as each of "
            f"{listed((blocks.labels[b] for b in used), 6)} has only one. If a whole block, such as a tank, "
            "was given one treatment, name it with `units=` and not with `blocks=`."
        )
    return indices, tuple(blocks.labels[b] for b in used)


def settle_units(
    units: Companion,
    groups: Int[np.ndarray, " value"],
    labels: Sequence[Label],
    blocks: Int[np.ndarray, " value"] | None,
) -> Int[np.ndarray, " value"]:
    """Number the units from 0, group by group. "Tank A" in two groups is two units."""
    _refuse_unlabelled(units, groups, labels, "unit", "The values of a unit are tested as one")
    keys = groups * len(units.labels) + units.codes
    _, first, indices = np.unique(keys, return_index=True, return_inverse=True)
    if blocks is not None and (is_astray := blocks != blocks[first][indices]).any():
        value = is_astray.argmax()
        raise ValueError(
            f"The unit {units.labels[units.codes[value]]!r} of the group {labels[groups[value]]!r} lies in "
            "more than one block, so it cannot become one value of a block. If it was measured in each, "
            "leave out `blocks=`. If these are different units, give them different labels."
        )
    return indices


def settle_censored(
    marks: Companion, groups: Int[np.ndarray, " value"], labels: Sequence[Label]
) -> Bool[np.ndarray, " value"]:
    _refuse_unlabelled(marks, groups, labels, "entry in `censored`", "A value is either measured or a bound")
    if others := [marks.labels[code] for code in np.unique(marks.codes) if marks.labels[code] not in (0, 1)]:
        raise ValueError(
            f"`censored` holds {others[0]!r}. It must be True or 1 where the value is only a bound, and "
            "False or 0 where it was measured."
        )
    return np.array([label == 1 for label in marks.labels])[marks.codes]


def _refuse_unlabelled(
    companion: Companion, groups: Int[np.ndarray, " value"], labels: Sequence[Label], what: str, reason: str
) -> None:
    if (unlabelled := companion.codes == UNLABELLED).any():
        raise ValueError(
            f"A value of the group {labels[groups[unlabelled.argmax()]]!r} has no {what} "
            f"({unlabelled.sum():,} in all). {reason}, so each needs one."
        )
