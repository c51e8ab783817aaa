"""Blocks are found in every layout, and a column that ties values together is never ignored in silence."""

import argparse
import re
import shlex

import pytest

from umbrella_jax._cli.file_options import add_file_options, read_options
from umbrella_jax._data.files import read_matrix, read_samples
from umbrella_jax._data.inputs.samples import as_samples

LONG = "dog,dose,y / a,0,1.5 / b,5,4.5 / b,0,2.5 / a,5,3.5 / a,50,NA / b,50,6.5"
WIDE = " / a,1.5,3.5, / b,2.5,4.5,6.5"
BLOCKS = [[("0", 1.5), ("5", 3.5)], [("0", 2.5), ("5", 4.5), ("50", 6.5)]]
SHEET = "sample,cd,dog / v,50,b / w,0,a / x,5,b / y,0,b / z,5,a"


@pytest.fixture
def read(tmp_path):
    """The first data set of a file. Slashes stand for the ends of lines."""

    def read(content, flags=""):
        for name, text in (("data", content), ("sheet", SHEET)):
            (tmp_path / name).write_text(text.replace(" / ", "\n"))
        is_matrix = content.startswith("gene,")
        add_file_options(parser := argparse.ArgumentParser(), matrix=is_matrix)
        arguments = [str(tmp_path / word) if word == "sheet" else word for word in shlex.split(flags)]
        options = read_options(parser.parse_args(arguments))
        path = tmp_path / "data"
        return read_matrix(path, options) if is_matrix else read_samples(path, options)[0]

    return read


def by_block(file):
    cells = list(zip(file.blocks, file.groups, file.values.ravel().tolist(), strict=True))
    return sorted(sorted(cell[1:] for cell in cells if cell[0] == block) for block in set(file.blocks))


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (LONG, "--blocks dog"),
        (LONG, "--blocks 1 --value y --group dose --order 50,5,0"),
        ("Dog,0,5,50" + WIDE, "--blocks dog"),
        (",0,5,50" + WIDE, "--blocks rows"),
        ("0,5,50 / 1.5,3.5, / 2.5,4.5,6.5", "--blocks rows"),
        ("Dose,Rex,Fido / 0,1.5,2.5 / 5,3.5,4.5 / 50,,6.5", "--blocks columns"),
        ("gene,z,y,x,w,v / g,3.5,2.5,4.5,1.5,6.5", "--samples sheet --blocks dog"),
        ("gene,0,0,5,5,50 / Donor,a,b,a,b,b / g,1.5,2.5,3.5,4.5,6.5", "--blocks donor"),
    ],
)
def test_each_value_gets_its_block(read, content, flags):
    assert by_block(read(content, flags)) == BLOCKS


def test_several_columns_make_a_block_of_each_combination(read):
    file = read("day,cage,0,5 / 1,1,1.5,2.5 / 1,2,3.5,4.5 / 2,1,5.5,6.5", "--blocks day --blocks cage")
    assert by_block(file) == [[("0", y), ("5", y + 1)] for y in (1.5, 3.5, 5.5)]


def test_counted_subjects_get_the_block_of_their_row(read):
    file = read("run,dose,k,n / a,0,1,2 / b,0,0,1 / a,5,1,1 / b,5,2,2", "--count k --total n --blocks run")
    assert by_block(file) == [[("0", 0), ("0", 1), ("5", 1)], [("0", 0), ("5", 1), ("5", 1)]]


def test_a_missing_block_is_placed_and_a_misspelt_one_is_noticed(read):
    with pytest.raises(ValueError, match=r"Row 4, column 1 \('dog'\): the block is blank"):
        read(LONG.replace("b,0", ",0"), "--blocks dog")
    with pytest.warns(UserWarning, match="'b', 'B' are kept apart"):
        file = read(LONG.replace("b,0", "B,0"), "--blocks dog")
        as_samples(file.values, groups=file.groups, blocks=file.blocks)


@pytest.mark.parametrize("name", ["Subject", "litter", "Patient ID", "animal_no", "Block"])
@pytest.mark.parametrize("content", [LONG, "dog,0,5,50" + WIDE], ids=["long", "wide"])
def test_ignored_subjects_get_a_warning_whose_advice_works(read, name, content):
    content = content.replace("dog", name)
    with pytest.warns(UserWarning, match="tested as independent") as caught:
        read(content)
    blocks, dismissal = re.findall(r"--[\w-]+ (?:'.*?'|\w+)", str(caught[0].message))
    assert by_block(read(content, blocks)) == BLOCKS
    assert read(content, dismissal).blocks is None


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (LONG, "--value y --group dose"),
        ("gene,z,y,x,w,v / g,3.5,2.5,4.5,1.5,6.5", "--samples sheet --group cd"),
    ],
)
def test_any_column_that_crosses_the_groups_gets_a_note(read, content, flags):
    assert "--blocks dog" in " ".join(read(content, flags).notes)


@pytest.mark.parametrize(
    ("header", "numbers"), [("Dog,control,low,high", (101, 105, 102, 120)), ("Judge,A,B,C", (1, 2, 3, 4))]
)
def test_numbered_subjects_are_not_a_group(read, header, numbers):
    with pytest.raises(ValueError, match=f"--blocks {header.split(',')[0]}"):
        read(" / ".join([header, *(f"{number},{5 + number % 3},7,{9 - number % 4}" for number in numbers)]))


@pytest.mark.parametrize(
    ("name", "cells", "message"),
    [
        ("animal", "1 1 2 2 3 3 4 4", "pass --units animal"),
        ("endpoint", "mm mg mm mg mm mg mm mg", "tested together"),
        ("Conc unit", "uM uM uM uM mM mM mM mM", "one unit"),
        ("Content", "Blank Blank X X X X X X", "'Blank'"),
        ("count", "9 4 2 1 3 5 6 7", "Each row is one value"),
    ],
)
def test_other_columns_that_change_the_meaning_get_a_warning(read, name, cells, message):
    rows = map(",".join, zip(cells.split(), "00005555", "12341234"))
    content = " / ".join([f"{name},dose,y", *rows])
    with pytest.warns(UserWarning, match=message):
        read(content, "--value y --group dose")
    assert len(read(content, f"--value y --group dose --ignore-columns '{name}'").values) == 8


def test_columns_that_tie_nothing_together_stay_quiet(read):
    content = "animal,compound,code,dose,y / 1,none,A,0,1 / 2,none,A,0,2 / 3,Cd,B,5,3 / 4,Cd,B,5,4"
    assert read(content, "--value y --group dose").notes == ()
