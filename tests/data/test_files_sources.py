"""Workbooks, pipes, size limits and the reader's flags."""

import argparse
import dataclasses
import datetime
import gzip
import io
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

from umbrella_jax._cli.file_options import add_file_options, read_options
from umbrella_jax._data.files import ReadOptions, read_matrix, read_samples, samples
from umbrella_jax._data.inputs.samples import as_samples

ROWS = [["dose", "y"], [0, 1.5], [0, 2], [0.125, 3.125], [0.125, 4]]
TEXT = b"dose,y\n0,1.5\n0,2\n0.125,3.125\n0.125,4\n"


def assert_clean(files):
    (result,) = files
    assert result.values.tolist() == [1.5, 2, 3.125, 4]
    assert result.groups == ["0", "0", "0.125", "0.125"]


@pytest.fixture
def workbook(tmp_path):
    def workbook(cells=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        for address, value in (cells or {}).items():
            sheet[address] = value
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def test_a_workbook_gives_the_clean_result(workbook):
    assert_clean(read_samples(workbook(data=ROWS)))
    offset = [["Trial two"], [], *([None, *row] for row in ROWS)]
    assert_clean(read_samples(workbook(empty=[], about=[["Read me"], ["first"]], data=offset)))


def test_a_matrix_and_its_sample_sheet_can_be_workbooks(workbook, tmp_path):
    sheet = workbook(samples=[["id", "dose"], [12, 5], [11, 0]]).rename(tmp_path / "samples.xlsx")
    path = workbook(data=[["gene", 11, 12], ["a", 1, None], [7157, 2.5, "#N/A"], ["c", 3, 4]])
    result = read_matrix(path, ReadOptions(samples=sheet))
    assert (result.features, result.groups, result.n_missing) == (["a", "7157", "c"], ["0", "5"], 2)


def test_a_matrix_and_its_sample_sheet_can_share_a_workbook(workbook, run_command):
    path = workbook(counts=[["gene", "s", "t"], ["a", 1, 2]], samples=[["id", "dose"], ["t", 5], ["s", 0]])
    flags = "screen", path, "--sheet", "counts", "--samples", path
    assert "Choose one with --samples-sheet" in run_command(*flags)[2]
    assert run_command(*flags, "--samples-sheet", "samples")[0] == 0
    options = ReadOptions(sheet="counts", samples=path, samples_sheet="samples")
    assert read_matrix(path, options).groups == ["0", "5"]


def test_several_tables_need_a_sheet(workbook):
    path = workbook(pilot=ROWS[:3], main=ROWS)
    with pytest.raises(ValueError, match=r"'pilot', 'main'.*--sheet"):
        read_samples(path)
    with pytest.raises(ValueError, match="'third' is not among"):
        read_samples(path, ReadOptions(sheet="third"))
    for sheet in ("Main", "2"):
        assert_clean(read_samples(path, ReadOptions(sheet=sheet)))


@pytest.mark.parametrize(
    ("value", "message"),
    [("#DIV/0!", "#DIV/0!"), ("=1+1", "formula"), (datetime.date(2024, 1, 5), "2024-01-05"), (True, "True")],
)
def test_cells_that_are_no_numbers_do_not_pass_for_missing(workbook, value, message):
    with pytest.raises(ValueError, match=f"Row 5, column 2.*{message}"):
        read_samples(workbook({"B5": value}, data=ROWS))


def test_stored_numbers_are_unaffected_by_the_decimal_mark(workbook):
    assert_clean(read_samples(workbook({"B2": "1,5"}, data=ROWS), ReadOptions(decimal=",")))


def test_a_cell_in_the_far_corner_is_refused(workbook):
    with pytest.raises(ValueError, match="stray cells"):
        read_samples(workbook({"XFD1048576": 1}, data=ROWS))


def zipped(name, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


LARGE = TEXT + b"0,1\n" * 5000


@pytest.mark.parametrize(
    "content",
    [
        LARGE,
        gzip.compress(LARGE),
        gzip.compress(LARGE) + gzip.compress(b"0,1\n"),
        zipped("xl/workbook.xml", LARGE),
    ],
    ids=["plain", "gzip", "gzip that understates its size", "xlsx"],
)
def test_size_is_limited_after_expansion(tmp_path, monkeypatch, content):
    monkeypatch.setattr(samples, "MAX_SAMPLE_BYTES", 10_000)
    (tmp_path / "large").write_bytes(content)
    with pytest.raises(ValueError, match="the limit of"):
        read_samples(tmp_path / "large")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(TEXT)[:-10], "cut short"),
        (zipped("data.csv", TEXT), "not an xlsx workbook"),
        (zipped("xl/workbook.xml", TEXT), "damaged"),
        (zipped("xl/workbook.xml", TEXT)[:40], "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
        (bytes(range(256)), "not a text file"),
        (b"1" * 2**22, "longer than the limit"),
    ],
    ids=["gzip", "zip", "no sheets", "half a zip", "xls", "binary", "endless line"],
)
def test_other_files_are_refused_by_name(tmp_path, content, message):
    (tmp_path / "odd").write_bytes(content)
    with pytest.raises(ValueError, match=f"odd: .*{message}"):
        read_samples(tmp_path / "odd")


def test_a_missing_file_is_an_os_error(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_samples(tmp_path / "absent.csv")


def test_a_dash_reads_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT))))
    assert_clean(read_samples("-"))


def parse(*flags, matrix=False):
    parser = argparse.ArgumentParser()
    add_file_options(parser, matrix=matrix)
    return parser.parse_args(flags)


def test_every_option_has_a_flag_whose_default_is_detection():
    flags = vars(parse()).keys() | vars(parse(matrix=True)).keys()
    assert flags == {*dataclasses.asdict(ReadOptions()), "unit_summary"}
    assert read_options(parse()) == read_options(parse(matrix=True)) == ReadOptions()


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--order", 'low, mid,"a,b"'], {"order": ("low", "mid", "a,b")}),
        (["--order", "0;0,5;1"], {"order": ("0", "0,5", "1")}),
        (["--ignore-rows", "2,7-9"], {"ignore_rows": (range(2, 3), range(7, 10))}),
        (["--na=-999", "--na", "ND"], {"na": ("-999", "ND")}),
        (["--delimiter", "tab", "--decimal", "comma"], {"delimiter": "\t", "decimal": ","}),
        (["--header-row", "0"], {"header_row": 0}),
    ],
)
def test_flags_become_options(flags, expected):
    assert read_options(parse(*flags)) == ReadOptions(**expected)


@pytest.mark.parametrize("flags", [["--order", "a,,b"], ["--ignore-rows", "9-2"], ["--decimal", "dot"]])
def test_malformed_flags_are_usage_errors(flags, capsys):
    with pytest.raises(SystemExit):
        parse(*flags)
    assert f"argument {flags[0]}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("_cli.file_options", {"numpy", "jax"}),
        ("_data.files", {"jax", "clevercsv", "python_calamine", "xlrd"}),
    ],
)
def test_imports_stay_light(module, heavy):
    code = f"import sys, umbrella_jax.{module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not heavy & set(loaded.split())


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, change(content) if "worksheets/" in name else content)
    return path


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#REF!"])
def test_any_error_may_stand_in_an_unused_column(workbook, error):
    path = workbook({"C1": "ratio", "C3": "#DIV/0!"}, data=ROWS)
    rewritten(path, lambda xml: xml.replace(b"#DIV/0!", error.encode()))
    assert_clean(read_samples(path, ReadOptions(value=("y",), group="dose")))
    with pytest.raises(ValueError, match=f"Row 3, column 3.*{error}"):
        read_samples(path, ReadOptions(value=("ratio",), group="dose"))


@pytest.mark.parametrize(("value", "message"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "formula")])
def test_cells_need_no_addresses(workbook, value, message):
    def unaddressed(cells):
        path = workbook(cells, about=[["Read me"]], data=ROWS)
        return rewritten(path, lambda xml: re.sub(rb' r="\w+"', b"", xml))

    assert_clean(read_samples(unaddressed({})))
    with pytest.raises(ValueError, match=f"Row 5, column 2.*{message}"):
        read_samples(unaddressed({"B5": value}))


@pytest.mark.parametrize(
    "times",
    [
        [datetime.date(2024, 10, 1), datetime.date(2023, 12, 5), datetime.date(2024, 2, 1)],
        [datetime.datetime(2024, 1, 2), datetime.datetime(2024, 1, 1, 8), datetime.datetime(2024, 1, 1, 20)],
        [datetime.timedelta(hours=hours) for hours in (120, 2, 24)],
    ],
)
def test_dates_and_durations_go_in_their_own_order(workbook, times):
    rows = [[time, 10 * place + i] for time, place in zip(times, (2, 0, 1)) for i in range(2)]
    (file,) = read_samples(workbook(data=[["when", "y"], *rows]))
    assert [list(group) for group in as_samples(file.values, groups=file.groups).by_group()] == [
        [0, 1],
        [10, 11],
        [20, 21],
    ]


def test_xls_is_read_with_its_errors_and_dates():
    path = Path(__file__).parent / "exports" / "book.xls"
    assert_clean(read_samples(path, ReadOptions(value=("y",), group="dose")))
    assert read_samples(path, ReadOptions(value=("y",), group="day"))[0].groups[0] == "2024-01-20"
    with pytest.raises(ValueError, match=r"Row 4, column 3.*#DIV/0!"):
        read_samples(path, ReadOptions(value=("ratio",), group="dose"))


def ods(path, rows, last_row=""):
    def cell(value):
        kind = 'string"' if isinstance(value, str) else f'float" office:value="{value}"'
        return f'<table:table-cell office:value-type="{kind}><text:p>{value}</text:p></table:table-cell>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    prefix = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{name}="{prefix}:{name}:1.0"' for name in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            '<table:table table:name="data">'
            f"{body}{last_row}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


def test_ods_is_read_with_its_errors_and_within_the_limit(tmp_path):
    def read(cell, n_rows=1):
        last = f'<table:table-row table:number-rows-repeated="{n_rows}">{cell}</table:table-row>'
        return read_samples(ods(tmp_path / "book.ods", ROWS, last))

    assert_clean(read('<table:table-cell table:number-columns-repeated="1024"/>', 1_000_000))
    zero = 'office:value-type="float" office:value="0"'
    with pytest.raises(ValueError, match=r"Row 6, column 2.*#DIV/0!"):
        read(
            f'<table:table-cell {zero}/><table:table-cell table:formula="of:=1/0" {zero}>'
            "<text:p>#DIV/0!</text:p></table:table-cell>"
        )
    with pytest.raises(ValueError, match="the limit is"):
        read(f'<table:table-cell table:number-columns-repeated="1024" {zero}/>', 1_000_000)
