"""Files and frames give the data that were meant, or say what speaks against them."""

import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reading import reader  # noqa: F401

from umbrella_jax._data.advice import flag, list_flag
from umbrella_jax._data.inputs.samples import as_samples

DOSES = [dose for dose in (0, 1, 2, 4) for _ in range(6)]
Y = [round(10 + 7.3 * np.sin(i * i), 2) for i in range(24)]
TIMES = [28 if i % 3 else 3 + i for i in range(24)]


def by_dose(*labels):
    return np.repeat(labels, 6).tolist()


@pytest.fixture(params=["file", "pandas", "polars"])
def load(request, read_file):
    """Load a long table with the columns dose and y, and with others in the roles that are given."""

    def load(columns, **roles):
        columns = {"dose": DOSES, "y": Y} | columns
        if request.param != "file":
            frame = (pd if request.param == "pandas" else pl).DataFrame(columns)
            return as_samples(frame, groups="dose", values="y", **roles)
        flags = " ".join(f"--{role} {name}" for role, name in roles.items())
        return read_file(pd.DataFrame(columns).to_csv(index=False), f"--value y --group dose {flags}")

    return load


NESTED, DAYS = [f"k{i // 3}" for i in range(24)], [7, 14, 21] * 8


@pytest.mark.parametrize(
    ("columns", "roles", "message"),
    [
        ({"Becken": NESTED}, {}, "units.'?Becken"),
        ({"w": [100 + i // 3 for i in range(24)]}, {}, "units.'?w"),
        ({"animal": NESTED, "day": DAYS}, {"blocks": "day"}, "units.'?animal"),
        ({"fish": list(range(24)), "box": NESTED}, {"units": "fish"}, "units.'?box"),
        ({"aquarium": list("AAABBB") * 4}, {}, "blocks.'?aquarium.*units.'?aquarium"),
        ({"patient": list("abcdef") * 4, "day": [1, 2] * 12}, {"blocks": "day"}, "blocks.'?patient"),
        ({"kind": by_dose("Control", "Reference item", "Test", "Test")}, {}, "'1' 'Reference item'"),
        ({"stoff": by_dose("Wasser", "Cd", "Zn", "Cd")}, {}, "group '2' has 'Zn'"),
        ({"dmso": by_dose(0.0, 0.1, 0.1, 1.5)}, {}, "group '4' has '1.5'"),
        ({"status": [i % 5 > 0 for i in range(24)]}, {}, "only bounds"),
        ({"y": TIMES, "z": ["a" if time == 28 else "b" for time in TIMES]}, {}, "only bounds"),
        ({"q": ["<" if i % 7 == 0 else "" for i in range(24)]}, {}, "only bounds"),
        ({"q": ["x" if i % 11 == 0 else None for i in range(24)]}, {}, "whatever 'q'"),
        ({"Notes": ["outlier, exclude", "late"] + [""] * 22}, {}, "whatever 'Notes'"),
    ],
)
def test_an_unused_column_is_judged_by_its_structure(load, columns, roles, message):
    with pytest.warns(UserWarning, match=message) as caught:
        load(columns, **roles)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("columns", "roles"),
    [
        ({"id": list(range(24)), "other": Y[::-1], "sex": [0, 1] * 12, "score": [1, 2, 3, 5] * 6}, {}),
        ({"kind": by_dose("Wasser", "Cd", "Cd", "Cd"), "measured": by_dose(0.01, 0.9, 2.2, 3.8)}, {}),
        ({"animal": NESTED, "day": DAYS}, {"units": "animal"}),
        ({"high": [y > 10 for y in Y], "notes": ["late"] + [""] * 23}, {}),
        ({"status": [i % 5 == 0 for i in range(24)]}, {"censored": "status"}),
    ],
)
def test_harmless_columns_give_no_warning(load, columns, roles, recwarn):
    load(columns, **roles)
    assert not recwarn.list


@pytest.mark.parametrize("code", [-99, 999, -9999, 99])
def test_a_code_among_the_values_is_named(read_file, code):
    frame = pd.DataFrame({"dose": DOSES, "y": [*Y[1:], code]})
    assert f"--na={code}" in read_file(frame.to_csv(index=False)).notes[-1]
    with pytest.warns(UserWarning, match=f"^{code} is tested as a number"):
        as_samples(frame, groups="dose")
    as_samples(frame.assign(y=np.linspace(code / 2, code, 24) if code > -999 else Y), groups="dose")


@pytest.mark.parametrize("steps", [[0.1, 0.2, 0.3], [0.0, 1.0]])
def test_ties_that_arithmetic_broke_get_a_warning(steps):
    changes = (np.array(Y) + np.resize(steps, 24) + 0.7) - np.array(Y) - 0.7
    with pytest.warns(UserWarning, match="equal to about 12 digits"):
        as_samples(changes, groups=DOSES)
    for values in (changes.round(6), 1e12 + np.array(Y), 10.0 ** -np.arange(24)):
        as_samples(values, groups=DOSES)


def test_stray_spaces_do_not_split_a_block():
    frame = pd.DataFrame(
        {"dose": DOSES, "y": Y, "litter": list("abcdef") * 2 + [f"{x} " for x in "abcdef"] * 2}
    )
    assert as_samples(frame, groups="dose", blocks="litter").block_labels == tuple("abcdef")


@pytest.mark.parametrize(
    "columns",
    [
        {"judge": [1, 2, 3, 4], "A": [5, 3, 6, 2], "B": [7, 7, 1, 4], "C": [2, 9, 8, 8]},
        {"dog": [101, 140, 102], "0": [5.5, 3.1, 6.2], "10": [7.1, 7.3, 1.2], "30": [2.2, 9.1, 8.4]},
    ],
)
def test_a_frames_column_of_subjects_is_no_group(columns):
    frame, subjects = pd.DataFrame(columns), next(iter(columns))
    with pytest.raises(ValueError, match=f"'{subjects}' seems to identify the rows"):
        as_samples(frame)
    assert as_samples(frame, blocks=subjects).labels == tuple(columns)[1:]


def test_chunks_with_different_dictionaries_keep_the_declared_order():
    def chunk(*labels):
        return pa.DictionaryArray.from_arrays(list(range(len(labels))), list(labels), ordered=True)

    groups = pa.chunked_array([chunk("x", "z"), chunk("w", "x", "y", "z")])
    assert as_samples(range(6), groups=groups).labels == ("w", "x", "y", "z")


def test_actual_times_are_not_taken_for_renamed_columns():
    as_samples(range(10), groups=["0", "1", "2", "4.2", "0", "1.1", "2.1", "4", "0.4", "4.1"])
    with pytest.warns(UserWarning, match=re.escape("order=['1', '1.1', '2', '2.1']")):
        as_samples(range(4), groups=["1", "2", "1.1", "2.1"])


@pytest.mark.parametrize(("platform", "quote"), [("linux", "'"), ("win32", '"')])
def test_advice_is_quoted_only_where_needed_and_as_the_platform_does(monkeypatch, platform, quote):
    monkeypatch.setattr(sys, "platform", platform)
    assert list_flag("--column-groups", "ccll") == "--column-groups c,c,l,l"
    for text in ("Root length (mm)", "<0.5", "#2", "a&b"):
        assert flag("--value", text) == f"--value {quote}{text}{quote}"


ROWS = [["dose", "y"], [0, 1.5], [0, 2.5], [0, 9.5], [5, 3.5], [5, 4.5], [5, 0.5]]


def xlsx(path, rows, change=lambda sheet: None, edit=lambda xml: xml):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(path := path / "book.xlsx")
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, edit(content))
    return path


def ods(path, rows):
    """Each row is its attributes and its cells, and a cell is a number, a text or its own XML."""

    def cell(value):
        kind = 'string"' if isinstance(value, str) else f'float" office:value="{value}"'
        plain = f'<table:table-cell office:value-type="{kind}><text:p>{value}</text:p></table:table-cell>'
        return value if str(value).startswith("<") else plain

    body = "".join(f"<table:table-row {a}>{''.join(map(cell, row))}</table:table-row>" for a, *row in rows)
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext"))
    with zipfile.ZipFile(path := path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="a">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


def test_hidden_rows_and_columns_get_a_note_whose_flag_leaves_them_out(tmp_path, read_file):
    def hide(sheet):
        sheet.row_dimensions[4].hidden = sheet.row_dimensions[7].hidden = True

    filtered = [['table:visibility="filter"' * (i in (3, 6)), *row] for i, row in enumerate(ROWS)]
    for path in (xlsx(tmp_path, ROWS, hide), ods(tmp_path, filtered)):
        assert "--ignore-rows 4,7 " in read_file(path).notes[0]
        file = read_file(path, "--ignore-rows 4,7")
        assert file.values.tolist() == [1.5, 2.5, 3.5, 4.5] and "Hidden" not in " ".join(file.notes)
    wide = [["control", "low", "high"], [1.5, 2.5, 3.5], [2.5, 4.5, 1.5]]
    path = xlsx(tmp_path, wide, lambda sheet: setattr(sheet.column_dimensions["B"], "hidden", True))
    assert "--ignore-columns" in read_file(path).notes[0] and "#2" in read_file(path).notes[0]


def test_a_merged_label_holds_for_its_rows_but_a_merged_value_counts_once(tmp_path, read_file):
    def merge(sheet):
        for cells in ("A2:A4", "A5:A7", "B6:B7"):
            sheet.merge_cells(cells)

    def top(value, n_rows):
        kind = f'office:value-type="float" office:value="{value}"'
        return f'<table:table-cell table:number-rows-spanned="{n_rows}" {kind}/>'

    below = "<table:covered-table-cell/>"
    rows = [ROWS[0], [top(0, 3), 1.5], [below, 2.5], [below, 9.5], [top(5, 3), 3.5], [below, 4.5]]
    for path in (xlsx(tmp_path, ROWS, merge), ods(tmp_path, [["", *row] for row in rows])):
        file = read_file(path, "--value y --group dose")
        assert (file.groups, file.values.tolist()) == (list("00055"), [1.5, 2.5, 9.5, 3.5, 4.5])


def test_zeros_that_stand_for_uncalculated_formulas_are_refused(tmp_path, read_file):
    def saved(*results):
        results = list(results)
        rows = [*ROWS[:5], [5, "=1-1"], [5, "=2*2"]]
        empty = rb"</f><v\s*(?:/>|></v>)"
        return xlsx(
            tmp_path, rows, edit=lambda xml: re.sub(empty, lambda _: b"</f><v>%d</v>" % results.pop(0), xml)
        )

    with pytest.raises(ValueError, match=r"Row 6, column 2.*recalculate"):
        read_file(saved(0, 0))
    assert read_file(saved(0, 4)).values.tolist()[-2:] == [0, 4]


@pytest.mark.parametrize("shown", ["Fehler:502", "Errore:503", "#WERT!"])
def test_an_error_in_any_language_is_no_missing_value(tmp_path, read_file, shown):
    error = (
        '<table:table-cell table:formula="of:=SQRT(-1)" office:value-type="string" office:string-value="" '
        f'calcext:value-type="error"><text:p>{shown}</text:p></table:table-cell>'
    )
    with pytest.raises(ValueError, match=f"Row 8, column 2.*{shown}"):
        read_file(ods(tmp_path, [["", *row] for row in [*ROWS, [5, error]]]))


def geo(second, end=" / !series_matrix_table_end", channel="ch2"):
    def row(channel, doses):
        return "\t".join([f"!Sample_characteristics_{channel}", *(f'"dose: {dose}"' for dose in doses)])

    table = "!series_matrix_table_begin / ID_REF\ta\tb\tc\td / p\t1\t2\t3\t4"
    return f"!Series_title\tt / {row('ch1', '0055')} / {row(channel, second)} / {table}{end}"


@pytest.mark.parametrize("channel", ["ch1", "ch2"])
@pytest.mark.parametrize("flags", ["", "--group dose"])
def test_a_name_for_two_rows_of_a_series_is_refused_if_they_disagree(read_file, channel, flags):
    with pytest.raises(ValueError, match="rows 2 and 3"):
        read_file(geo("5500", channel=channel), flags, matrix=True)
    assert read_file(geo("5500"), f"{flags} --ignore-rows 2", matrix=True).groups == list("5500")
    for second in ("0055", "0000"):
        assert read_file(geo(second), flags, matrix=True).groups == list("0055")


def test_a_series_that_is_cut_short_is_refused(read_file):
    with pytest.raises(ValueError, match="cut short"):
        read_file(geo("0055", end=""), matrix=True)


@pytest.mark.parametrize(
    ("header", "units", "flags"),
    [
        ("id,dose,y", ",-,-", ""),
        ("id,dose,y", "-,mg/L,[-]", ""),
        ("id,dose,y", ",(mg/L),-", "--value y --group dose"),
    ],
)
def test_a_row_of_units_with_dashes_is_skipped(read_file, header, units, flags):
    file = read_file(f"{header} / {units} / 1,0,2 / 2,0,3 / 3,5,5 / 4,5,7", flags)
    assert (file.values.tolist(), file.n_missing) == ([2, 3, 5, 7], 0) and "row 2" in file.notes[0]


def test_cells_full_of_semicolons_do_not_make_them_the_delimiter(read_file):
    rows = [
        "\t".join([f"g{n}", *(";".join([x] * n) for x in ("chr1", "1", "2", "+")), *"91234"])
        for n in (40_000, 30)
    ]
    header = "# Program:featureCounts / Geneid\tChr\tStart\tEnd\tStrand\tLength\t0\t0\t5\t5"
    assert read_file(" / ".join([header, *rows]), matrix=True).values.tolist() == [[1, 2, 3, 4]] * 2


@pytest.mark.parametrize("parts", ["brood1,brood2", "early,late"])
def test_a_sum_of_parts_is_offered_as_the_response(read_file, parts):
    rows = [f"{dose},{i % 7},{i % 5},{i % 7 + i % 5}" for i, dose in enumerate(DOSES)]
    with pytest.raises(ValueError) as refusal:
        read_file(" / ".join([f"conc,{parts},total", *rows]))
    assert re.findall("^  (--.*)", str(refusal.value), re.M) == ["--value total --group conc"]


@pytest.mark.parametrize("flags", ["", "--group conc"])
def test_outcomes_that_add_up_are_offered_as_counts(read_file, flags):
    with pytest.raises(ValueError, match="--count dead --total total"):
        read_file("conc,alive,dead,total / 0,19,1,20 / 1,12,7,19 / 5,3,17,20", flags)


BODY = " / 1.5,4.5,7.5,2.5 / 2.25,6.25,5.5,4.25 / 3.5,3.75,8.25,1.25"


@pytest.mark.parametrize(
    ("content", "groups"),
    [
        ("0,5,20,100" + BODY, "0 5 20 100"),
        ("Dose,,, / 0,5,20,100" + BODY, "0 5 20 100"),
        ("Weights,,2024 / A,B,C,D" + BODY, "A B C D"),
        ("E1,E2,P1,P2" + BODY, "E1 E2 P1 P2"),
        ("Control,Sham,Drug,Experiment" + BODY, "Control Sham Drug Experiment"),
        ("N,P,K / 9,4,5 / 7,6,2 / 8,3,6", "N P K"),
        ("A,B,C / 1,5,9 / 2,7,3 / 3,4,8 / 4,9,6", "A B C"),
        ("a,a,b,b / 1,2,1,2 / 2,1,3,3 / 1,3,2,4", "a b"),
        ("dose,score / 0,1 / 5,1 / 0,2 / 5,2 / 0,3 / 5,3", "0 5"),
    ],
)
def test_tables_that_the_first_release_read_need_no_flag(read_file, content, groups):
    assert list(dict.fromkeys(read_file(content).groups)) == groups.split()


def test_a_spreadsheets_error_is_no_group(read_file):
    with pytest.raises(ValueError, match=r"Row 2.*the group is '#DIV/0!'"):
        read_file("dose,y / #DIV/0!,1 / 0,2 / 0,3 / 5,4 / 5,6", "--value y --group dose")


def test_a_row_of_sums_is_no_feature(read_file):
    assert read_file("gene,0,0,5,5 / a,1,2,3,4 / b,1,1,1,1 / Total,2,3,4,5", matrix=True).features == [
        "a",
        "b",
    ]


def test_groups_and_other_data_sets_are_not_unused_columns(read_file, recwarn):
    read_file("drug,y / Cd,1 / Cd,2 / Zn,3 / Zn,5")
    read_file("Dose,WT,WT,KO,KO / 0,1,2,0,0 / 1,3,4,0,1 / 2,5,6,0,1 / 4,7,8,1,1")
    read_file("Dose,WT,WT,KO,KO / 0,1,2,9,8 / 0,3,4,7,6 / 5,5,6,5,4 / 5,7,8,3,2")
    read_file("gene,a,b,c,d / g,1,2,3,4", matrix=True, sheet="sample,drug / a,Cd / b,Cd / c,Zn / d,Zn")
    assert not recwarn.list


def test_a_frame_may_hold_columns_of_any_type():
    others = {"lists": [[1], []] * 12, "dates": pd.date_range("2024", periods=24), "nothing": [None] * 24}
    for library in (pd, pl):
        frame = library.DataFrame({"dose": DOSES, "y": Y, **{k: list(v) for k, v in others.items()}})
        assert as_samples(frame, groups="dose", values="y", censored=[False] * 24).sizes == (6,) * 4
