"""Feature matrices, with their groups in the header or in a sample sheet."""

import gzip

import numpy as np
import pandas as pd
import pytest
from conftest import SHARED

from umbrella_jax._data.files import ReadOptions, read_matrix
from umbrella_jax._data.files.matrix import reader
from umbrella_jax._data.inputs.matrix import as_matrix

SHARED_DATA = SHARED / "data"
COUNTERS_NOTE = "Left out the counts of reads that belong to no feature"
BODY = "Müller,1.5,2,3,4\nNA,5,6.25,-7,8\n007,0,0,1,1200\n007,9,8,7,6.5\n"
CLEAN = "gene,0,0,0.22,0.22\n" + BODY
NAMED = "gene,s1,s2,s3,s4\n" + BODY
VALUES = [[1.5, 2, 3, 4], [5, 6.25, -7, 8], [0, 0, 1, 1200], [9, 8, 7, 6.5]]
FEATURES = ["Müller", "NA", "007", "007"]
GROUPS = ["0", "0", "0.22", "0.22"]
SHEET = "sample,dose\ns3,0.22\ns1,0\ns4,0.22\ns2,0\n"


@pytest.fixture
def read(tmp_path):
    def read(content, sample_sheet=None, **options):
        (tmp_path / "matrix").write_bytes(content.encode() if isinstance(content, str) else content)
        if sample_sheet is not None:
            options["samples"] = tmp_path / "sheet"
            options["samples"].write_text(sample_sheet, encoding="utf-8")
        return read_matrix(tmp_path / "matrix", ReadOptions(**options))

    return read


def assert_clean(result):
    assert (result.values.tolist(), result.features, result.groups) == (VALUES, FEATURES, GROUPS)
    assert result.n_missing == 0


def with_column(text, position, cells):
    rows = [line.split(",") for line in text.splitlines()]
    return "".join(
        ",".join([*row[:position], cell, *row[position:]]) + "\n" for row, cell in zip(rows, cells)
    )


FORMS = {
    "clean": CLEAN,
    "gzip with tabs": gzip.compress(CLEAN.replace(",", "\t").encode()),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces under a title": "Counts of the second trial in mice\n" + CLEAN.replace(",", " "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "points left in the header": "gene;0;0;0.22;0.22\n" + BODY.replace(",", ";").replace(".", ","),
    "quoted": '"' + CLEAN.rstrip().replace(",", '","').replace("\n", '"\n"') + '"',
    "stray spaces": CLEAN.replace(",", " , "),
    "titles and blank rows": "Kidney\nTrial 2, mice\n\n" + CLEAN.replace("\n", "\n,,,,\n"),
    "blank margins": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "header one short": CLEAN.removeprefix("gene,"),
    "unnamed first column": CLEAN.removeprefix("gene"),
    "commented header": "#" + CLEAN,
    "row numbers": with_column(CLEAN, 0, ["", "0", "1", "2", "3"]),
    "annotation": with_column(CLEAN, 1, ["symbol", "a", "b", "", "c"]),
    "doses spelled twice": "gene,0,0.0,0.22,0.220\n" + BODY,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    "sheet",
    [
        SHEET,
        SHEET.removeprefix("sample,dose\n"),
        "Samples of trial two\n" + SHEET.replace(",", ";").replace(".", ","),
        SHEET.upper(),
        SHEET + "s9,5\n",
        SHEET.removeprefix("sample,"),
        with_column(SHEET, 0, ["batch", "a", "a", "b", "b"]),
    ],
)
def test_a_sample_sheet_is_matched_by_name(read, sheet):
    assert_clean(read(NAMED, sheet))


def test_names_that_r_rewrote_are_matched(read):
    assert_clean(read("gene,X1.a,X1.b,X2.a,X2.b\n" + BODY, "id,dose\n1-a,0\n1-b,0\n2-a,0.22\n2-b,0.22\n"))


@pytest.mark.parametrize(
    "header",
    [
        "0,0.1,0.22,0.22.1",
        "X0,X0.1,X0.22,X0.22.1",
        "0...2,0...3,0.22...4,0.22...5",
        "0,0_duplicated_0,0.22,0.22_duplicated_0",
    ],
)
def test_renamed_repeats_are_not_taken_for_doses(read, header):
    with pytest.raises(ValueError, match=r"renamed.*--column-groups 0,0,0\.22,0\.22"):
        read(f"gene,{header}\n{BODY}")
    assert_clean(read(f"gene,{header}\n{BODY}", column_groups=tuple(GROUPS)))


def test_doses_that_occur_once_are_confirmed_by_order(read):
    doses = ("0", "0.1", "0.2", "1")
    content = f"gene,{','.join(doses)}\n{BODY}"
    with pytest.raises(ValueError, match="--order"):
        read(content)
    assert read(content, order=doses).groups == list(doses)


TWO_FACTORS = "sample,u,v\ns1,0,a\ns2,0,b\ns3,0.22,a\ns4,0.22,b\n"


@pytest.mark.parametrize(
    ("content", "sheet", "message", "options"),
    [
        (NAMED, None, "--column-groups.*--samples", {"column_groups": tuple(GROUPS)}),
        (BODY, None, "--column-groups", {"column_groups": tuple(GROUPS), "header_row": 0}),
        (
            with_column(CLEAN, 1, ["Length", *"1234"]),
            None,
            "--ignore-columns Length",
            {"ignore_columns": ("length",)},
        ),
        (
            with_column(NAMED, 1, ["s0", *"1234"]),
            SHEET,
            "column 2.*not in the sample sheet",
            {"ignore_columns": ("s0",)},
        ),
        (NAMED, TWO_FACTORS, "--group", {"group": "u"}),
        (
            NAMED,
            with_column(SHEET, 2, ["twin", "s1", "s2", "s3", "s4"]),
            "--sample-column",
            {"sample_column": "sample"},
        ),
        (
            CLEAN.replace("\n", "\ngene,s1,s2,s3,s4\n", 1),
            None,
            "(?s)second header.*--ignore-rows 2",
            {"ignore_rows": (range(2, 3),)},
        ),
        (CLEAN + "end,1\n", None, "Row 6 has 2 cells.*--ignore-rows 6", {"ignore_rows": (range(6, 7),)}),
    ],
)
def test_the_flag_in_the_message_settles_the_file(read, content, sheet, message, options):
    with pytest.raises(ValueError, match=message):
        read(content, sheet)
    assert_clean(read(content, sheet, **options))


@pytest.mark.parametrize(
    ("content", "sheet", "message"),
    [
        (CLEAN.replace("6.25", "<0.5"), None, r"Row 3, column 3 \('0'\): '<0.5'.*--below-limit"),
        (CLEAN.replace("6.25", "6,25"), None, "Row 3 has 6 cells"),
        ("gene,0,,1,\n" + BODY, None, "column 3 has values but no name"),
        ("gene,0,0,0,0\n" + BODY, None, "two groups"),
        ("dose,y\na,1\nb,2\n", None, "Fewer than two"),
        (NAMED, "sample,dose\na,0\nb,1\n", "sheet: No column of sample names matches"),
        (NAMED, SHEET + "s1,5\n", "Row 6.*also in row 3"),
        (NAMED, SHEET.replace("s1,0", "s1,"), "sheet: Row 3, column 2.*blank"),
        (NAMED, "sample,g\ns3,b\ns4,b\ns1,a\ns2,a\n", "in the matrix but.*--order"),
        (NAMED.replace("s2", "s1"), SHEET, "shares its name"),
    ],
)
def test_mistakes_are_named(read, content, sheet, message):
    with pytest.raises(ValueError, match=message):
        read(content, sheet)


def test_the_sheet_orders_groups_that_the_matrix_mixes(read):
    result = read(NAMED, "sample,g\ns2,low\ns4,low\ns1,high\ns3,high\n")
    assert (result.groups, result.order) == (["high", "low", "high", "low"], ("low", "high"))


def test_features_without_names_are_numbered(read):
    result = read("0,0,1,1\n1,2,3,4\n5,6,7,8\n")
    assert (result.features, result.values.shape) == (["1", "2"], (2, 4))


def test_missing_values_stay_in_place_and_are_counted(read):
    result = read("gene,0,0,1,1\na,1,NA,3,\nb,,,,\nc,-,2,3,4\n")
    nan = np.nan
    np.testing.assert_array_equal(result.values, [[1, nan, 3, nan], [nan] * 4, [nan, 2, 3, 4]])
    assert result.n_missing == 7


def test_pieces_join_and_errors_keep_their_row(read, monkeypatch):
    monkeypatch.setattr(reader, "_CELLS_AT_ONCE", 28)
    content = "gene;0;0;1;1\n" + "".join(f"g{i};{i};1;2;3\n" for i in range(300)) + "late;0,5;1;2;3\n"
    assert read(content).values[:, 0].tolist() == [*range(300), 0.5]
    with pytest.raises(ValueError, match="Row 310, column 4"):
        read(content + "g;1;2;3;4\n" * 7 + "g;1;2;3.5;4\n")


def test_too_many_values_are_refused(read, monkeypatch):
    monkeypatch.setattr(reader, "MAX_MATRIX_VALUES", 15)
    with pytest.raises(ValueError, match="beyond the limit"):
        read(CLEAN)


@pytest.mark.parametrize(
    ("name", "delimiter", "shape"),
    [
        ("kidney_counts.tsv.gz", "\t", (33_394, 14)),
        ("kidney_counts_sample.txt", " ", (999, 14)),
        ("algae_microarray.txt", "\t", (1000, 30)),
    ],
)
def test_real_matrices_read_unedited(name, delimiter, shape):
    if not (SHARED_DATA / name).exists():
        pytest.skip(f"../shared/data/{name} is absent")
    result = read_matrix(SHARED_DATA / name)
    expected = pd.read_csv(SHARED_DATA / name, sep=delimiter, header=None, dtype=str).to_numpy()
    is_counter = np.isin(expected[:, 0], ["no_feature", "ambiguous", "__no_feature", "__ambiguous"])
    expected = expected[~is_counter]
    assert result.values.shape == (shape[0] - is_counter.sum(), shape[1])
    np.testing.assert_array_equal(result.values, expected[1:, 1:].astype(float))
    assert (result.features, result.groups) == (list(expected[1:, 0]), list(expected[0, 1:]))
    assert [note.partition(":")[0] for note in result.notes] == [COUNTERS_NOTE] * is_counter.any().item()
    as_matrix(result.values, result.groups, result.features, None, order_matters=True)  # warnings are errors


def test_many_renamed_controls_are_not_taken_for_repeats(read):
    header = ["0", *(f"0.{i}" for i in range(1, 12)), "5", "5.1"]
    with pytest.raises(ValueError, match=f"--column-groups {'0,' * 12}5,5"):
        read(f"gene,{','.join(header)}\na{',1' * 14}\n")


def test_doses_with_points_survive_a_stated_decimal_comma(read):
    content = "gene;0.69;0.69;1.223;1.223\na;1,5;2;3;4\n"
    assert read(content, decimal=",").groups[-1] == "1.223"
    assert read(content, decimal=",", column_groups=("0", "0", "1.223", "1.223")).groups[-1] == "1.223"
