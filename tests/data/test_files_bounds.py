"""Values beyond a limit tie where that is all that is known, and are censored where it is not."""

import numpy as np
import pytest
from reading import reader  # noqa: F401

INF = np.inf


def table(cells, **others):
    columns = {"dose": "0 0 0 5 5 5", "y": cells, **others}
    rows = zip(*(column.split(" ") for column in columns.values()))
    return " / ".join(map(",".join, [columns, *rows]))


@pytest.mark.parametrize(
    ("cells", "flags", "values"),
    [
        ("1 2 3 OVRFLW 4 ovrflw", "--above-limit OVRFLW", [1, 2, 3, INF, 4, INF]),
        ("<1 2 3 >4.0 4 >4", "--above-limit '>' --below-limit '<1'", [-INF, 2, 3, INF, 4, INF]),
        ("<1 <2 3 4 2 6", "--below-limit '<'", [-INF, -INF, 3, 4, 2, 6]),
        ("1 2 3 9.99 4 9.990", "--above-limit 9.99", [1, 2, 3, INF, 4, INF]),
    ],
)
def test_values_beyond_all_others_tie(read_file, cells, flags, values):
    file = read_file(table(cells), f"--value y --group dose {flags}")
    assert file.values.tolist() == values and file.censored is None


@pytest.mark.parametrize(
    ("cells", "flags", "side", "values"),
    [
        ("<5 <5 1 2 <0.5 3", "--below-limit '<5' --below-limit '<0.5'", "left", [5, 5, 1, 2, 0.5, 3]),
        ("<5 ND 1 2 <0.5 3", "--below-limit '<' --below-limit ND", "left", [5, 5, 1, 2, 0.5, 3]),
        ("<1 \N{LESS-THAN OR EQUAL TO}1 4 2 <=1 3", "--censoring left", "left", [1, 1, 4, 2, 1, 3]),
        (">28 >28 20 9 >14 3", "--censoring right", "right", [28, 28, 20, 9, 14, 3]),
        (">28 >28 20 9 >14 3", "--above-limit '>'", "right", [28, 28, 20, 9, 14, 3]),
    ],
)
def test_several_limits_are_censored(read_file, cells, flags, side, values):
    file = read_file(table(cells), f"--value y --group dose {flags}")
    assert (file.values.tolist(), file.censoring) == (values, side)
    assert np.flatnonzero(file.censored).tolist() == [0, 1, 4]


@pytest.mark.parametrize(
    ("marks", "flags", "side"),
    [
        ("1 1 0 0 1 0", "--censored m", "right"),
        ("0 0 1 1 0 1", "--event m", "right"),
        ("TRUE True FALSE false TRUE FALSE", "--censored m --censoring left", "left"),
        ("yes yes   yes ", "--censored m", "right"),
        ("< < = = < =", "--censored m", "left"),
        ("1 1 2 2 1 2", "--event m=2", "right"),
        ("alive lost dead dead alive dead", "--censored m=alive,lost", "right"),
    ],
)
def test_a_column_marks_the_bounds(read_file, marks, flags, side):
    file = read_file(table("9 9 1 2 7 3", m=marks), f"--value y --group dose {flags}")
    assert (np.flatnonzero(file.censored).tolist(), file.censoring) == ([0, 1, 4], side)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (table("1 2 3 OVRFLW 4 5"), "", "--above-limit OVRFLW"),
        (table("1 2 3 >4.0 4 2"), "--below-limit '>4.0'", "not below a limit"),
        (table("1 2 3 ND 4 2"), "--above-limit ND", "not above a limit"),
        (
            table("<3 <1 2 >4 >6 5"),
            "--below-limit '<' --above-limit '>'",
            "both on the left and on the right",
        ),
        (table("1 2 3 4 5 6", m="1 2 1 2 1 2"), "--event m", "Row 3.*--event m=2"),
        (table("1 2 3 4 5 6", m="1 0  0 1 0"), "--event m", "Row 4.*Fill it in"),
        (table("1 2 3 4 5 6", m="     "), "--event m", "Row 2.*Fill it in"),
        (table("1 2 3 4 5 6", nondetect="1 0 0 0 1 0"), "--censored nondetect", "--censoring left"),
        (table("1 2 3 4 5 6", m="< = = = > ="), "--censored m", "one side"),
    ],
)
def test_mistakes_are_named(read_file, content, flags, message):
    with pytest.raises(ValueError, match=message):
        read_file(content, f"--value y --group dose {flags}")


def test_dropping_extreme_values_gets_a_warning(read_file):
    with pytest.warns(UserWarning, match="--above-limit OVRFLW"):
        read_file(table("1 2 3 OVRFLW 4 5"), "--na OVRFLW")


def test_a_screen_warns_only_of_limits_that_cross_within_a_feature(read_file):
    flags = "--below-limit '<'"
    file = read_file("gene,0,0,5,5 / a,<5,6,7,8 / b,<1,2,3,4", flags, matrix=True)
    assert file.values[:, 0].tolist() == [-INF, -INF]
    with pytest.warns(UserWarning, match="order is not known"):
        read_file("gene,0,0,5,5 / a,<5,<5,2,<1", flags, matrix=True)
