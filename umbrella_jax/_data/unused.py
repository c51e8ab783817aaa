"""Columns that the test does not use, though they change what its result means.

A column is judged by how its entries lie among the groups and the values. Its name only settles doubts.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from umbrella_jax._core.checks import as_number

from . import names
from .advice import Wording, listed, quoted
from .groups.doses import names_control, names_no_dose

_YES_OR_NO = [{"0", "1"}, {"true", "false"}, {"yes", "no"}, {"y", "n"}, {"t", "f"}]


@dataclass(frozen=True)
class Tested:
    """What the test does use, with an entry for each value. A matrix has no single `values`."""

    groups: Sequence[str]
    blocks: Sequence[Hashable] | None = None
    units: Sequence[Hashable] | None = None
    values: Sequence[float] = ()
    value_name: str = ""


class Doubt(NamedTuple):
    """It is grave if the result is likely to be wrong, and not just possibly so."""

    text: str
    is_grave: bool


def doubt_about(name: str, cells: Sequence[str], tested: Tested, wording: Wording) -> Doubt | None:
    """What an unused column, with a cell for each value, says against the test as it was asked for."""
    void = {cell for cell in set(cells) if names.is_missing_label(cell) or names.is_spreadsheet_error(cell)}
    cells = ["" if cell in void else cell for cell in cells]
    if len(set(cells)) < 2:
        return None
    if names.names_remarks(name):
        marks = [cell if names.names_exclusion(cell) else "" for cell in cells]
        return _marks_values(name, marks, wording) if any(marks) else None
    if mixture := _mixes_kinds(name, cells, tested, wording):
        return mixture
    if _is_constant_within(tested.groups, cells):
        return _sets_groups_apart(name, cells, tested, wording)
    doubts = _flags_values(name, cells, tested, wording), _ties_values(name, cells, tested, wording)
    return max(filter(None, doubts), key=lambda doubt: doubt.is_grave, default=None)


def _mixes_kinds(name: str, cells: Sequence[str], tested: Tested, wording: Wording) -> Doubt | None:
    """Several endpoints, compounds or units of measure, or a blank or a reference item among the doses."""
    labels = list(filter(None, dict.fromkeys(cells)))[:100]
    no_doses = set(filter(names_no_dose, labels))
    # A group that is called so itself has had its own warning.
    strays = {group: cell for cell, group in zip(cells, tested.groups) if cell in no_doses}
    if strays := {group: cell for group, cell in strays.items() if not names_no_dose(group)}:
        group, cell = next(iter(strays.items()))
        whole = all(other == cell for other, own in zip(cells, tested.groups) if own == group)
        return Doubt(
            f"{quoted(name)} calls {'' if whole else 'some of '}the group {quoted(group)} {quoted(cell)}, "
            f"which is no dose; {wording.leave_out([group]) if whole else wording.choose()}",
            True,
        )
    kinds = [label for label in labels if not _is_untreated(label)]
    if not names.names_quantities(name) or not 1 < len(kinds) <= 0.75 * len(cells):
        return None
    remedy = "convert them to one unit" if "unit" in name.casefold() else wording.choose()
    return Doubt(
        f"Values that differ in {quoted(name)} ({listed(labels, 4)}) are tested together; {remedy}", True
    )


def _sets_groups_apart(name: str, cells: Sequence[str], tested: Tested, wording: Wording) -> Doubt | None:
    """One label for each group, which some doses share and others do not, as a second compound has."""
    label_of = dict(zip(tested.groups, cells))
    # Where a group has a single row, every other endpoint and every count is constant within it.
    if all(map(_is_number, cells)) and (len(cells) == len(label_of) or names.names_total(name)):
        return None
    controls = [group for group in label_of if _is_untreated(group)] or list(label_of)[:1]
    doses = {group: label for group, label in label_of.items() if group not in controls}
    counts = Counter(doses.values())
    if not 1 < len(counts) < len(doses):
        return None
    usual = counts.most_common(1)[0][0]
    if len(odd := [group for group, label in doses.items() if label != usual]) == 1:
        return Doubt(
            f"The group {quoted(odd[0])} has {quoted(doses[odd[0]])} in {quoted(name)}, where the other "
            f"doses have {quoted(usual)}; if it is no dose of the same series, {wording.leave_out(odd)}",
            True,
        )
    if all(map(_is_number, counts)) and not names.names_blocks(name):
        return None
    return Doubt(f"The groups differ in {quoted(name)} ({listed(counts, 4)}) as well as in dose", False)


def _flags_values(name: str, cells: Sequence[str], tested: Tested, wording: Wording) -> Doubt | None:
    """A few marks, or a yes or no, which may say that a value is only a bound or is not to be used."""
    counts = Counter(cells)
    if len(counts) > 4 or names.names_blocks(name) or not tested.values:
        return None
    is_two_valued = len(counts) == 2
    is_yes_or_no = {label.casefold() for label in counts} in _YES_OR_NO
    if (
        any(map(names.names_bound, counts))
        or names.names_censoring(name)
        or (is_yes_or_no and names.names_duration(tested.value_name))
        or (is_two_valued and any(_are_bounds(label, cells, tested) for label in counts))
    ):
        return Doubt(
            f"Every value is tested as measured, whatever {quoted(name)} ({listed(counts, 4)}) says. If it "
            "marks values that are only bounds, such as the times of survivors, pass "
            f"{wording.censored(name)}",
            True,
        )
    is_sparse = 2 * counts[""] > len(cells) and all(label == "1" or not _is_number(label) for label in counts)
    if is_sparse or names.names_exclusion(name) or any(map(names.names_exclusion, counts)):
        return _marks_values(name, cells, wording)
    if is_yes_or_no and len(set(Counter(zip(cells, tested.groups)).values())) > 1:
        return Doubt(
            f"{quoted(name)} may flag values; if they are bounds, pass {wording.censored(name)}", False
        )
    return None


def _marks_values(name: str, cells: Sequence[str], wording: Wording) -> Doubt:
    marks = listed(filter(None, dict.fromkeys(cells)), 4)
    return Doubt(
        f"Values are tested whatever {quoted(name)} ({marks}) says of them; {wording.choose()}", True
    )


def _are_bounds(label: str, cells: Sequence[str], tested: Tested) -> bool:
    """Whether the values with this label are a few limits, each at the same end of its group."""
    marked, others = defaultdict[str, list[float]](list), defaultdict[str, list[float]](list)
    for cell, group, value in zip(cells, tested.groups, tested.values):
        (marked if cell == label else others)[group].append(value)
    limits = [value for values in marked.values() for value in values]
    measured = [value for values in others.values() for value in values]
    if len(limits) < 3 * len(set(limits)) or len(set(measured)) <= max(3, len(measured) / 10):
        return False
    mixed = marked.keys() & others.keys()
    are_above = all(min(marked[group]) >= max(others[group]) for group in mixed)
    return are_above or all(max(marked[group]) <= min(others[group]) for group in mixed)


def _ties_values(name: str, cells: Sequence[str], tested: Tested, wording: Wording) -> Doubt | None:
    """Labels that several values share: units if each lies in one group, and blocks if they cross groups."""
    rows = list(zip(cells, tested.groups, tested.blocks or [None] * len(cells)))
    if tested.units is not None:
        units = list(zip(tested.groups, tested.units))
        if not _is_constant_within(units, cells):
            return None
        rows = list(dict(zip(units, rows)).values())
    rows = [row for row in rows if row[0]]
    sizes = Counter((label, group) for label, group, _ in rows)
    n_groups_of, n_groups = Counter(label for label, _ in sizes), len(set(tested.groups))
    # A few repeats among the names of subjects are slips.
    if len(n_groups_of) > 0.75 * len(rows) or len(sizes) <= n_groups:
        return None
    shared = f"Values that share a label in {quoted(name)} are tested as independent"
    as_units = f"if each received its dose as a whole, pass {wording.argument('units', name)}"

    if sum(count > 1 for count in n_groups_of.values()) <= len(n_groups_of) / 10:
        # The numbers of another endpoint also keep to their groups if the effect is large, but few repeat.
        repeats = sum(size for size in sizes.values() if size > 1) >= 0.8 * len(rows)
        return Doubt(f"{shared}; {as_units}", True) if repeats or names.names_blocks(name) else None
    if tested.blocks is not None and _is_constant_within(tested.blocks, cells):
        return None
    is_balanced = len(sizes) == len(n_groups_of) * n_groups and len(set(sizes.values())) == 1
    if not (names.names_blocks(name) or is_balanced or not any(map(_is_number, n_groups_of))):
        return None
    as_blocks = f"{wording.argument('blocks', name)} compares the groups within each"
    text = f"{shared}; if a label means the same in every group, {as_blocks}"
    # "Tank A" recurs in every group, and is another tank each time.
    if 2 * len(sizes) <= len(rows) and names.names_units(name):
        return Doubt(f"{text}, and {as_units}", True)
    return Doubt(text, names.names_subjects(name))


def _is_constant_within(sets: Iterable[Hashable], cells: Iterable[str]) -> bool:
    label_of: dict[Hashable, str] = {}
    return all(label_of.setdefault(key, cell) == cell for key, cell in zip(sets, cells))


def _is_untreated(label: str) -> bool:
    return label == "-" or as_number(label) == 0 or names_control(label)


def _is_number(label: str) -> bool:
    number = as_number(label.replace(",", "."))
    return number == number
