"""Every public name has a docstring that makes a whole page of the reference, and a place in `help(uj)`."""

import builtins
import dataclasses
import doctest
import inspect
import re
import symtable
import tomllib

import pytest
from conftest import ROOT

import umbrella_jax as uj

PUBLIC = {name: getattr(uj, name) for name in uj.__all__}
PUBLIC |= {f"plots.{name}": getattr(uj.plots, name) for name in uj.plots.__all__}
# These stand for any statistic.
WITHOUT_A_PAPER = {"Statistic", "CustomStatistic"}


def sections(text):
    return dict(re.findall(r"^([A-Z][\w ]+):\n((?:    .*\n?|\n)+)", text, re.MULTILINE))


def entries(section):
    """The names that a section describes. Several may share a description."""
    heads = re.findall(r"^    ([\w.*]+(?:,\s+[\w.*]+)*):", section, re.MULTILINE)
    return {name.strip().lstrip("*") for head in heads for name in head.split(",")}


def gaps(name, value):
    text = inspect.cleandoc(value.__doc__ or "")
    found = sections(text)
    if not re.match(r".+[.?]\n\n", text):
        yield "a summary of one line"
    is_result = isinstance(value, type) and hasattr(value, "to_dict") and value is not uj.Design
    if is_result:
        heading, names = "Attributes", [field.name for field in dataclasses.fields(value)]
    else:
        heading, names = "Args", list(inspect.signature(value).parameters)
        if not any(example.want for example in doctest.DocTestParser().get_examples(text)):
            yield "an example with its output"
    yield from (f"the example does not import {each}" for each in undefined_names(text))
    described = entries(found.get(heading, "") + found.get("Attributes", ""))
    yield from (f"{heading}: {each}" for each in names if each not in described and each[0] != "_")
    if not isinstance(value, type) and "Returns" not in found:
        yield "Returns"
    see_also = found.get("See Also", "")
    if not (related := entries(see_also) or re.findall(r"`([\w.]+)`", see_also)):
        yield "See Also"
    yield from (f"See Also: {each} is not public" for each in related if not is_public(each))
    is_statistic = isinstance(value, type) and issubclass(value, uj.Statistic)
    if is_statistic and name not in WITHOUT_A_PAPER and "References" not in found:
        yield "References"


def undefined_names(text):
    """Besides public ones, whose import the page adds."""
    code = "".join(example.source for example in doctest.DocTestParser().get_examples(text))
    top = symtable.symtable(code, "example", "exec")
    defined = {s.get_name() for s in top.get_symbols() if s.is_imported() or s.is_assigned()}
    used = {
        s.get_name() for scope in (top, *top.get_children()) for s in scope.get_symbols() if s.is_global()
    }
    return sorted(used - defined - set(uj.__all__) - set(dir(builtins)))


def is_public(name):
    owner, _, member = name.partition(".")
    return name in PUBLIC or name == "plots" or (owner in PUBLIC and hasattr(PUBLIC[owner], member))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_whole_page(name):
    assert list(gaps(name, PUBLIC[name])) == []


def test_a_bare_docstring_has_every_gap():
    def bare(data):
        """Does something."""

    assert len(list(gaps("bare", bare))) == 5


def test_help_maps_every_public_name_and_no_other():
    assert [name for name in uj.__all__ if not re.search(rf"\b{name}\b", uj.__doc__)] == []
    named = re.findall(r"\b(?:[A-Z][a-z]+){2,}\b|\b[a-z]+_[a-z]+\b", uj.__doc__)
    assert set(named) - set(uj.__all__) <= {"SciPy", "to_dict", "umbrella_jax"}


def test_the_package_and_its_metadata_have_one_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert uj.__version__ == project["version"]
