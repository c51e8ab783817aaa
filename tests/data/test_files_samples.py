"""Long and wide files give the clean file's samples, or a message that says what to do."""

import gzip

import numpy as np
import pandas as pd
import pytest

from umbrella_jax._data.files import ReadOptions, read_samples

SAMPLES = {"café": [1.5, 2.25, 1234.5], "mid": [-3.1, 4.0, 5.125], "high": [2.2, 0.7]}
LONG = "dose,weight\n" + "".join(f"{label},{x}\n" for label, values in SAMPLES.items() for x in values)
WIDE = "café,mid,high\n1.5,-3.1,2.2\n2.25,4,0.7\n1234.5,5.125,\n"
ROWS = "dose,rep1,rep2,rep3\ncafé,1.5,2.25,1234.5\nmid,-3.1,4,5.125\nhigh,2.2,0.7,\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        (file,) = read_samples(path, ReadOptions(**options))
        return file

    return read


def by_group(result):
    samples = {}
    for label, value in zip(result.groups, result.values.tolist(), strict=True):
        samples.setdefault(label, []).append(value)
    return samples


def each_cell(text, form, delimiter=","):
    return "".join(delimiter.join(map(form, line.split(","))) + "\n" for line in text.splitlines())


def european(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "clean": lambda text: text,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "single spaces": lambda text: text.replace(",", " "),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "decomposed accents": lambda text: text.replace("é", "e\u0301"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no final newline": str.rstrip,
    "ctrl-z": lambda text: text + "\x1a",
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": european,
    "decimal commas and tabs": lambda text: european(text).replace(";", "\t"),
    "decimal commas and spaces": lambda text: european(text).replace(";", " "),
    "quoted decimal commas": lambda text: each_cell(text, lambda cell: f'"{cell.replace(".", ",")}"'),
    "excel's delimiter hint": lambda text: "sep=;\n" + european(text),
    "thousands": lambda text: text.replace("1234.5", '"1,234.5"'),
    "european thousands": lambda text: european(text).replace("1234,5", "1.234,5"),
    "spaced thousands": lambda text: european(text).replace("1234,5", "1\u202f234,5"),
    "minus sign": lambda text: text.replace("-", "\N{MINUS SIGN}"),
    "full-width digits": lambda text: text.replace("1.5", "\uff11\uff0e\uff15"),
    "quoted": lambda text: each_cell(text, '"{}"'.format),
    "stray spaces": lambda text: each_cell(text, " {}\u00a0 ".format),
    "title": lambda text: "Weights in the second trial\n" + text,
    "padded title": lambda text: "Weights,,\n,,\n" + text,
    "title with a comma": lambda text: "Weights, second trial\n\n" + text,
    "title over semicolons": lambda text: "Weights, second trial\n" + european(text),
    "comments": lambda text: "# made by a, b, c and d\n# version 2\n" + text,
    "key and value lines": lambda text: "Operator,Ann\nYear,2024\n\n" + text,
    "markdown fence": lambda text: f"```csv\n{text}```\n",
    "footnote": lambda text: text + "\nWeighed on day 3\n",
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n,\n"),
    "blank margins": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "repeated header": lambda text: text + text.splitlines()[0],
}


@pytest.mark.parametrize("clean", [LONG, WIDE, ROWS], ids=["long", "wide", "rows"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, clean, form):
    result = read(FORMS[form](clean))
    assert list(by_group(result).items()) == list(SAMPLES.items())
    assert result.n_missing == 0
    assert result.order == (tuple(SAMPLES) if clean == WIDE else None)
    assert result.values.dtype == np.float64


@pytest.mark.parametrize("clean", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("settings", [{}, {"index_label": False}, {"sep": ";", "decimal": ","}, {"sep": " "}])
def test_a_data_frames_index_is_not_data(read, tmp_path, clean, settings):
    (tmp_path / "clean").write_text(clean, encoding="utf-8")
    frame = pd.read_csv(tmp_path / "clean")
    assert by_group(read(frame.to_csv(**settings))) == SAMPLES


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("dose,y\n0,1.5\n0,2\n10,3\n10,4\n", {"0": [1.5, 2], "10": [3, 4]}),
        ("y,Dose (mg/kg)\n1.5,0\n2,0\n3,10\n4,10\n", {"0": [1.5, 2], "10": [3, 4]}),
        ("id,arm,y\n1,a,5\n2,a,6\n3,b,7\n4,b,8\n", {"a": [5, 6], "b": [7, 8]}),
        ("rep,dose,y\n1,0,5\n2,0,6\n1,3,7\n2,3,8\n", {"0": [5, 6], "3": [7, 8]}),
        ("sample,y\na,5\na,6\nb,7\nb,8\n", {"a": [5, 6], "b": [7, 8]}),
        ("a,5\na,6\nb,7\nb,8\n", {"a": [5, 6], "b": [7, 8]}),
        ("a,5\nb,7\nb,8\n", {"a": [5], "b": [7, 8]}),
        ("g,y\nnone,5\nnone,6\n-,7\nsome,8\n", {"none": [5, 6], "-": [7], "some": [8]}),
        ("g,y\n<30,5\n<30,6\n30-50,7\nold,8\nold,9\n", {"<30": [5, 6], "30-50": [7], "old": [8, 9]}),
        ("g,y\nlow  dose,5\nlow dose,6\nb,-Inf\n", {"low dose": [5, 6], "b": [-np.inf]}),
        ("dose;y\n1;5,5\n1.0;6\n1,0;7\n0,5;8\n" + "0,5;9\n" * 4, {"1": [5.5, 6, 7], "0.5": [8, 9, 9, 9, 9]}),
        ("dose;y\n0;5,5\n0;6\n1,223;7\n1,223;8\n", {"0": [5.5, 6], "1.223": [7, 8]}),
        (
            "control,treatment\n1,3\n2,3\n5,4\n6,4\n7,\n",
            {"control": [1, 2, 5, 6, 7], "treatment": [3, 3, 4, 4]},
        ),
        ("a,b\n1,3\n2,4\n5\n", {"a": [1, 2, 5], "b": [3, 4]}),
        ("id,a,b,c\n1,5,6,7\n2,8,9,3\n", {"a": [5, 8], "b": [6, 9], "c": [7, 3]}),
        ("0,10,100\n1.5,2.5,3.5\n4.5,5.5,6.5\n", {"0": [1.5, 4.5], "10": [2.5, 5.5], "100": [3.5, 6.5]}),
        ("a,b,c,Notes\n1,2,3,\n4,5,6,late\n", {"a": [1, 4], "b": [2, 5], "c": [3, 6]}),
        ("dose,r1,r2\n0,5,6\n10,7,8\n0,9\n", {"0": [5, 6, 9], "10": [7, 8]}),
        (",Rep1,Rep2\nControl,5,6\nlow,7,8\n", {"Control": [5, 6], "low": [7, 8]}),
        ("Cage,0,10\n101,1.5,2\n104,3,4\n", {"0": [1.5, 3], "10": [2, 4]}),
        ("a,a,b,b\n1,2,3,4\n5,6,7,8\n", {"a": [1, 5, 2, 6], "b": [3, 7, 4, 8]}),
        ("My long title here\n  g    y\n  a  1.5\n  b   12\n  b    3\n", {"a": [1.5], "b": [12, 3]}),
    ],
)
def test_plain_layouts_need_no_flag(read, content, expected):
    assert by_group(read(content)) == expected


TWO_NUMERIC = "u,v\n1,5\n1,6\n2,7\n2,8\n"
AS_LONG = {"1": [5, 6], "2": [7, 8]}
A_AND_B = {"a": [1, 2], "b": [3]}


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (TWO_NUMERIC, "--value.*--group", {"value": ("v",), "group": "U"}, AS_LONG),
        (TWO_NUMERIC, "--value.*--group", {"value": ("2",)}, AS_LONG),
        (TWO_NUMERIC, "--layout wide", {"layout": "wide"}, {"u": [1, 1, 2, 2], "v": [5, 6, 7, 8]}),
        ("u,v,w\n1,5,2\n1,6,9\n2,7,4\n2,8,3\n", "--value", {"value": ("v",)}, AS_LONG),
        ("dose,v,w\n1,5,2\n1,6,9\n2,7,4\n2,8,3\n", "--value", {"value": ("v",)}, AS_LONG),
        ("sex,u,v\nf,1,5\nm,1,6\nf,2,7\nm,2,8\n", "--group", {"value": ("v",), "group": "u"}, AS_LONG),
        ("1,5\n1,6\n2,7\n2,8\n", "Row 1.*--header-row 0", {"header_row": 0, "group": "1"}, AS_LONG),
        ("1,2\n5,7\n6,8\n", "--header-row 1", {"header_row": 1}, AS_LONG),
        (
            "g,y\na,1\na,2\nb,<0.5\nb,3\n",
            r"Row 4, column 2 \('y'\): '<0.5'.*--below-limit '<0.5'",
            {"below_limit": ("<0.5",)},
            {"a": [1, 2], "b": [-np.inf, 3]},
        ),
        ("g,y\na,1\na,2\nb,#DIV/0!\nb,3\n", "Row 4, column 2.*--na '#DIV/0!'", {"na": ("#div/0!",)}, A_AND_B),
        ("g,y\na,1\na,2\nb,lost\nb,3\n", "Row 4, column 2.*--na lost", {"na": ("lost",)}, A_AND_B),
        ("g,y\na,1\nA,2\nb,3\n", "Row 3, column 1.*--order", {"order": ("a", "b")}, A_AND_B),
        ("g,y\nAa,1\naa,2\n", "only in case", {"order": ("aa", "Aa")}, {"Aa": [1], "aa": [2]}),
        ("g,y\na,1\na,2\n,9\nb,3\n", "Row 4, column 1.*blank", {"ignore_rows": (range(4, 5),)}, A_AND_B),
        ("g,y\na,1\nNA,2\n", "Row 3.*--order", {"order": ("a", "NA")}, {"a": [1], "NA": [2]}),
        ("g,y\na,1\na,2\nb,3\nTotal,6\n", "--ignore-rows 5", {"ignore_rows": (range(5, 6),)}, A_AND_B),
        ("g,y\n,kg\na,1\na,2\nb,3\n", "Row 2.*--ignore-rows", {"ignore_rows": (range(2, 3),)}, A_AND_B),
        ("a,b,Sum\n1,3,4\n2,,2\n", "--ignore-columns Sum", {"ignore_columns": ("Sum",)}, A_AND_B),
        (
            'g,y\na,"1,234"\nb,987\n',
            "Row 2, column 2.*--decimal",
            {"decimal": "."},
            {"a": [1234], "b": [987]},
        ),
        ("g;y\na;1.234\nb;987\n", "Row 2, column 2.*--decimal", {"decimal": ","}, {"a": [1234], "b": [987]}),
        ("g;y\na;1,234\nb;2.5\n", "Row 2, column 2.*--decimal", {"decimal": "."}, {"a": [1234], "b": [2.5]}),
        (
            "dose;y\n1.000;1,5\n1.000;2\n2;3\n2;4\n",
            "Row 2, column 1.*--decimal",
            {"decimal": ","},
            {"1000": [1.5, 2], "2": [3, 4]},
        ),
        ("g\ty\na\t1.500\nb\t7\n", "Row 2, column 2.*--decimal", {"decimal": ","}, {"a": [1500], "b": [7]}),
        ("dose,u,v\n1,5,6\n2,7,8\n", "--layout rows", {"layout": "rows"}, AS_LONG),
        ("kind,r1,r2\na,1,2\nb,3,\n", "--layout rows", {"layout": "rows"}, A_AND_B),
        ("dose,1,2,3\na,1,2,\nb,3,,\n", "--header-row|--layout rows", {"layout": "rows"}, A_AND_B),
        ("a,1.5,0.5\nb,3,2\n", "--header-row", {"layout": "rows"}, {"a": [1.5, 0.5], "b": [3, 2]}),
        (
            "dose,r1,r2,Mean\n1,5,6,5.5\n2,7,8,7.5\n",
            "--ignore-columns Mean",
            {"ignore_columns": ("Mean",)},
            AS_LONG,
        ),
        (
            "Pen,1,2\n31,5,7\n17,6,8\n",
            "--ignore-columns Pen",
            {"ignore_columns": ("Pen",), "header_row": 1, "layout": "wide"},
            AS_LONG,
        ),
        (
            "sample,control,b\nx,1,3\ny,2,\nMean weight,1.5,3\nCV (%),9,0\n",
            "--ignore-rows 4,5",
            {"ignore_rows": (range(4, 6),)},
            {"control": [1, 2], "b": [3]},
        ),
        (
            "a,b,c\n0,1,10\n1.5,2.5,3.5\n",
            "--ignore-rows 2",
            {"ignore_rows": (range(2, 3),)},
            {"a": [1.5], "b": [2.5], "c": [3.5]},
        ),
        (
            "g,y\na,1\na,2\nb,3\n\ng,y\na,70\nb,80\n",
            "--ignore-rows 6-8",
            {"ignore_rows": (range(6, 9),)},
            A_AND_B,
        ),
        (
            "g,y\na,1\n\ng,y\na,2\nb,3\n",
            "--ignore-rows 4 to pool",
            {"ignore_rows": (range(4, 5),)},
            A_AND_B,
        ),
        ("gene,a,a,b\ng1,1,2,3\n", "`screen`", {"layout": "wide"}, A_AND_B),
        ("g:y\na:1\na:2\nb:3\n", "--delimiter", {"delimiter": ":"}, A_AND_B),
        (
            "g,y\nŤ,1\nb,3\n".encode("cp1250"),
            "Row 2.*--encoding",
            {"encoding": "cp1250"},
            {"Ť": [1], "b": [3]},
        ),
    ],
)
def test_the_flag_in_the_message_settles_the_file(read, content, message, options, expected):
    with pytest.raises(ValueError, match=f"(?s){message}"):
        read(content)
    assert by_group(read(content, **options)) == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no data"),
        ("g,y\n", {}, "no data below the header"),
        (",dose\n1,0\n2,0\n3,5\n4,5\n", {}, "Only one column"),
        ("y\n1\n2\n", {}, "Only one column"),
        ("g,y\na,1\na,2\n", {}, "two groups"),
        ("g,y\na,1\nb,NA\nc,2\n", {}, "'b' has no values"),
        ("a,b,c\n1,,2\n3,,4\n", {}, "'b' has no values"),
        ("a,b,c\n1,2\n3,4\n", {}, "'c' has no values"),
        ("a,b,c\n1,2,3\n4,5,x\n6,7,8\n", {}, r"Row 3, column 3 \('c'\)"),
        ("g,y\na,1,5\na,2,5\nb,3,5\nb,4,5\n", {}, "Row 2 has 3 cells.*quotes"),
        ("a  b  c\n1  2  3\n4     6\n", {}, "Row 3 has 2 cells.*NA"),
        ("g;y\na;1,5\nb;2.5\n", {}, "Row 3, column 2.*decimal comma"),
        ("g,y\na,1_000\nb,2\nb,3\n", {}, "'1_000' is not a number"),
        ("g,y,note\n\na,oops\na,2\nb,3\n", {"value": ("y",), "group": "g"}, "Row 3, column 2.*'oops'"),
        ("g,y\né,1\n".encode() + "é,2\nb,3\n".encode("cp1252"), {}, "Row 3 is not UTF-8"),
        ("g,y\n\x1b[32ma,1\nb,2\n", {}, "Row 2, column 1.*control characters"),
        ("control,a,b,c\n1,2,3,dead\n4,5,6,dead\n", {}, "Row 2, column 4.*'dead'"),
        ("g,y\na,1\na,ND\nb,3\n", {}, "biases the test"),
        ("day,control,a,b\n3,2,3,5\n7,5,6,9\n", {}, "more than one way"),
        ("g,y\na,1e999\nb,2\n", {}, "too large"),
        ('g,y,note\na,1,"oops\nb,2,\nb,3,\n', {}, "Row 2 opens a quotation mark"),
        ('g,y,note\na,1,"\na,2,"\nb,3,\n', {}, "Row 2 opens a quotation mark"),
        ("g,y\n" + "".join(f"g{i},1\n" for i in range(101)), {}, "101 groups"),
        (LONG, {"value": ("mass",)}, "--value 'mass' is not among the columns 'dose', 'weight'"),
        (LONG, {"value": ("dose",), "group": "dose"}, "both name"),
        ("g,y,y\na,1,2\nb,3,4\n", {"value": ("y",)}, "names 2 columns"),
        (LONG, {"order": ("café", "mid")}, "leaves out 'high'"),
        (LONG, {"order": ("café", "mid", "top")}, "--order names 'top'"),
        (LONG, {"order": ("café", "mid", "mid", "high")}, "twice"),
        (LONG, {"header_row": 40}, "--header-row 40"),
        (LONG, {"encoding": "klingon"}, "--encoding 'klingon'"),
        (LONG, {"sheet": "a"}, "--sheet applies"),
        (WIDE, {"layout": "wide", "value": ("mid",)}, "describe a long file"),
        ('{"a": [1, 2], "b": [3, 4]}', {}, "JSON"),
    ],
)
def test_mistakes_are_named(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "#N/A", "null", "None", ".", "-", " ? "])
def test_missing_values_are_dropped_and_counted(read, spelling):
    long = read(f"g,y\na,1\na,{spelling}\na,2\nb,3\n")
    wide = read(f"a,b,c\n1,3,4\n{spelling},,5\n2,,\n")
    assert (by_group(long), long.n_missing) == (A_AND_B, 1)
    assert (by_group(wide), wide.n_missing) == (A_AND_B | {"c": [4, 5]}, 1)


def test_a_numeric_code_is_missing_only_when_stated(read):
    content = "g,y\na,1\na,2\nb,-999.0\nb,3\n"
    assert "--na=-999" in " ".join(read(content).notes)
    assert by_group(read(content, na=("-999",))) == A_AND_B


def test_order_is_matched_by_number(read):
    assert read("dose,y\n2.0,1\n2.0,3\n0.5,2\n0.5,4\n", order=("2", "0,50")).order == ("2.0", "0.5")


def test_huge_whole_numbers_do_not_tie(read):
    result = read(f"g,y\na,{2**53}\na,NA\nb,{2**53 + 1}\nb,3.0\n")
    assert result.values.dtype == np.int64
    assert result.values.tolist() == [2**53, 2**53 + 1, 3]


def test_false_ties_beyond_int64_are_reported(read):
    assert "count as ties" in read(f"g,y\na,{2**70}\nb,{2**70 + 1}\n").notes[-1]


def test_notes_say_what_was_inferred(read):
    notes = " ".join(read(("Trial two\n" + european(LONG)).encode("cp1252")).notes)
    for inference in ("Windows-1252", "row 1 as a title", "decimal marks", "column 2 ('weight')"):
        assert inference in notes


def test_a_comment_may_span_lines(read):
    assert by_group(read('g,y,note\na,1,"late,\nwet"\na,2,\nb,3,\n', group="g")) == A_AND_B
