"""The group of each sample, from the header, a row that describes the samples, a flag or a sample sheet."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

from umbrella_jax._data.advice import flag, list_flag, listed, quoted
from umbrella_jax._data.files.evidence import numbered_sets, spans
from umbrella_jax._data.files.formats.delimited import Row
from umbrella_jax._data.files.labels import crossed, resolve_labels, select, set_labels
from umbrella_jax._data.files.messages import Suggestion, choice_error, file_name, naming
from umbrella_jax._data.files.numbers import NumberReader, is_number, spell, value_of
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.files.table import Table
from umbrella_jax._data.groups.renaming import before_renaming
from umbrella_jax._data.names import are_distinct, names_groups, repeat_like_labels

from .descriptions import cells_of, described_by, named_row
from .sample_sheet import SampleSheet

_GIVE_GROUPS = "Give each column's group with --column-groups A,A,B,B, or a sample sheet with --samples."


@dataclass(frozen=True)
class SampleGroups:
    # The columns that are tested, from left to right, and the group of each.
    labels: dict[int, str]
    order: tuple[str, ...] | None
    blocks: list[str] | None
    units: list[str] | None


@dataclass(frozen=True)
class _Source:
    """Each column's group as it is written, in the order in which the source lists the columns."""

    cells: dict[int, str]
    place: Callable[[int], str]
    numbers: NumberReader
    file: str = ""


def sample_groups(
    table: Table, samples: list[int], sheet: SampleSheet | None, options: ReadOptions
) -> SampleGroups:
    source = _source(table, samples, sheet, options)
    kept = list(source.cells)
    if options.drop_groups:
        dropped = select("--drop-groups", options.drop_groups, source.cells.values())
        kept = [c for c in kept if source.cells[c] not in dropped]
    for name, wanted in options.where:
        cells = described_by("--where", name, table, samples, sheet)
        matched = select(f"--where {name}", wanted, cells.values())
        kept = [c for c in kept if cells[c] in matched]
    with naming(source.file):
        labels, order = resolve_labels(
            [source.cells[c] for c in kept],
            lambda i: source.place(kept[i]),
            options,
            source.numbers,
            table.notes,
        )
    by_column = dict(sorted(zip(kept, labels)))
    if order is None and not all(map(is_number, labels)):
        in_source, in_matrix = _order_of_runs(labels), _order_of_runs(list(by_column.values()))
        if in_source and in_matrix and in_source != in_matrix:
            raise ValueError(
                f"The groups run {listed(in_matrix)} in the matrix but {listed(in_source)} in the sample "
                "sheet. Give their order with --order."
            )
        order = None if in_matrix else in_source
    columns = list(by_column)

    def sets(kind: str, name: str) -> list[str]:
        cells = list(described_by(f"--{kind}s", name, table, columns, sheet).values())
        return set_labels(cells, kind, lambda i: f"The sample in {table.describe(columns[i])}")

    blocks = crossed([sets("block", name) for name in options.blocks])
    return SampleGroups(by_column, order, blocks, crossed([sets("unit", name) for name in options.units]))


def _source(table: Table, samples: list[int], sheet: SampleSheet | None, options: ReadOptions) -> _Source:
    if sheet is not None:
        return _from_sheet(table, samples, sheet, options)
    if options.column_groups is not None:
        return _from_flag(table, samples, options.column_groups)
    if table.header_row is None:
        raise ValueError("Without a header, give each column's group with --column-groups A,A,B,B.")
    row, cells = table.header_row, {c: table.names[c] for c in samples}
    if options.group is not None or (table.sample_rows and are_distinct(list(cells.values()))):
        chosen = _row_of_groups(table, samples, options)
        row, cells = chosen[0], cells_of(chosen, samples)
        table.notes.append(f"Groups are from {quoted(chosen[1][0])} in row {row}.")
    else:
        dropped = select("--drop-groups", options.drop_groups, cells.values())
        _refuse_names_that_are_not_groups(
            table, row, [c for c in samples if cells[c] not in dropped], options
        )
    return _Source(cells, lambda c: table.place(row, c), table.numbers)


def _from_flag(table: Table, samples: list[int], labels: tuple[str, ...]) -> _Source:
    if len(labels) != len(samples):
        raise ValueError(
            f"--column-groups lists {len(labels)} groups, but there are {len(samples)} "
            f"columns of values, from {table.describe(samples[0])} to {table.describe(samples[-1])}."
        )
    # Typed on the command line, so the file's decimal mark says nothing about them.
    mark = "," if any("," in label for label in labels) else "."
    numbers = NumberReader(ReadOptions(decimal=mark), None, [])
    return _Source(
        dict(zip(samples, labels)), lambda c: f"Item {samples.index(c) + 1} of --column-groups", numbers
    )


def _from_sheet(table: Table, samples: list[int], sheet: SampleSheet, options: ReadOptions) -> _Source:
    counts = Counter(table.names[c] for c in samples)
    for column in samples:
        place = table.place(table.header_row or 1, column)
        if table.names[column] not in sheet.entries:
            raise ValueError(
                f"{place} is not in the sample sheet. Add it there, or pass "
                f"{flag('--ignore-columns', table.reference(column))}."
            )
        if counts[table.names[column]] > 1:
            raise ValueError(
                f"{place} shares its name with another column, so the sample sheet cannot tell them apart. "
                "Rename one, or drop --samples if the header holds the groups."
            )
    rows = {c: sheet.entries[table.names[c]] for c in samples}
    return _Source(
        {c: rows[c][1][sheet.group_column] for c in sorted(samples, key=lambda c: rows[c][0])},
        lambda c: sheet.table.place(rows[c][0], sheet.group_column),
        sheet.table.numbers,
        file_name(options.samples or ""),
    )


def _row_of_groups(table: Table, samples: list[int], options: ReadOptions) -> Row:
    if options.group is not None:
        return named_row("--group", options.group, table)
    filtered = {named_row("--where", name, table)[1][0] for name, wanted in options.where if len(wanted) == 1}
    filtered |= {named_row("--blocks", name, table)[1][0] for name in options.blocks}
    filtered |= {named_row("--units", name, table)[1][0] for name in options.units}
    constant_first = sorted(table.sample_rows, key=lambda row: len(set(row[1][1:])) > 1)
    values = {row[1][0]: list(cells_of(row, samples).values()) for row in constant_first}
    varying = [name for name, cells in values.items() if repeat_like_labels(cells) and name not in filtered]
    named = [name for name in varying if names_groups(name)]
    if len(named) == 1:
        if others := [name for name in varying if name not in named]:
            table.notes.append(f"The samples also differ in {listed(others)}; --where chooses among them.")
        return named_row("--group", named[0], table)
    if not varying:
        raise ValueError(f"None of {listed(values)} divides the samples into groups. {_GIVE_GROUPS}")
    raise choice_error(
        "It is not plain what the groups are.",
        (
            Suggestion(flag("--group", name), f"the groups {listed(dict.fromkeys(values[name]), 6)}")
            for name in named or varying
        ),
    )


def _refuse_names_that_are_not_groups(
    table: Table, row: int, samples: list[int], options: ReadOptions
) -> None:
    names = [table.names[c] for c in samples]
    titled = spans(table.names, samples)
    if "" in names and "" not in titled and all(len(span) > 1 for span in titled.values()):
        merged = list_flag("--column-groups", (title for title, span in titled.items() for _ in span))
        raise ValueError(
            f"{table.place(row, samples[names.index('')])} has values but no name. If each name also covers "
            f"the unnamed columns after it, pass {merged}."
        )
    if "" in names:
        raise ValueError(
            f"{table.place(row, samples[names.index('')])} has values but no name. Repeat the dose "
            f"above each sample, or leave the column out with --ignore-columns. Otherwise: {_GIVE_GROUPS}"
        )
    keys = [float(spelling) if (spelling := spell(name.replace(",", "."), ".")) else name for name in names]
    counts = Counter(keys)
    if options.order is not None and len(options.order) == len(counts):
        return
    # Compared as text, since eleven renamed controls include both 0.1 and 0.10.
    if original := before_renaming(names):
        raise ValueError(
            f"Row {row} ({listed(names, 6)}) looks like repeated doses that R or pandas renamed. If so, and "
            f"this list is right, pass {list_flag('--column-groups', original)}. If the names are "
            "the doses as they stand, list them in --order."
        )
    alone = [c for c, key in zip(samples, keys) if counts[key] == 1]
    below, first = table.preview[0][0], [table.preview_column(c)[0] for c in samples]
    doses = [value for value in map(value_of, first) if value is not None]
    if (
        2 * len(alone) > len(names)
        and repeat_like_labels(first)
        and sorted(doses) == doses
        and len(doses) == len(first)
    ):
        raise ValueError(
            f"Row {below} ({listed(first, 6)}) could be the doses. If so, pass --header-row {below}. "
            "If it is a feature, the groups must be given: see --help."
        )
    if len(sets := numbered_sets(dict(zip(samples, names)))) > 1 and not all(map(is_number, names)):
        stems = {c: stem for stem, columns in sets.items() for c in columns}
        raise ValueError(
            f"Row {row} ({listed(names, 6)}) looks like numbered samples. If the names hold their groups, "
            f"pass {list_flag('--column-groups', map(stems.get, samples))}. Otherwise: {_GIVE_GROUPS}"
        )
    if 2 * len(alone) > len(names):
        raise ValueError(
            f"The names in row {row} ({listed(names, 6)}) mostly occur once, so they seem not to be groups. "
            f"{_GIVE_GROUPS} If each column is a group of its own, list the names in --order. "
            "If they name features, transpose the table: features must be in rows."
        )
    for column in alone:
        if not is_number(table.names[column]):
            raise ValueError(
                f"{table.place(row, column)} is the only column of its name. If it is not a sample, pass "
                f"{flag('--ignore-columns', table.names[column])}; if it is a group, use --order."
            )


def _order_of_runs(labels: list[str]) -> tuple[str, ...] | None:
    runs = tuple(label for label, _ in groupby(labels))
    return runs if len(runs) == len(set(labels)) else None
