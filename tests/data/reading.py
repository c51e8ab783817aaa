"""A fixture that reads a file as the command does."""

import argparse
import shlex

import pytest

from umbrella_jax._cli.file_options import add_file_options, read_options
from umbrella_jax._data.files import read_matrix, read_samples


@pytest.fixture(name="read_file")
def reader(tmp_path):
    """The first data set of a path or a text, given the command's flags. Slashes stand for ends of lines."""

    def read_file(content, flags="", *, matrix=False, sheet=None):
        path, arguments = content, shlex.split(flags)
        if isinstance(content, str):
            (path := tmp_path / "data").write_text(content.replace(" / ", "\n"), encoding="utf-8")
        if sheet is not None:
            (tmp_path / "sheet").write_text(sheet.replace(" / ", "\n"), encoding="utf-8")
            arguments += ["--samples", str(tmp_path / "sheet")]
        add_file_options(parser := argparse.ArgumentParser(), matrix=matrix)
        options = read_options(parser.parse_args(arguments))
        return read_matrix(path, options) if matrix else read_samples(path, options)[0]

    return read_file
