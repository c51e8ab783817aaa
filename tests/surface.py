"""The public surface of the package, in plain values. `python tests/surface.py` prints it.

What a release prints is kept in `stored/`, where `test_released_surface.py` holds later code to it.
"""

import argparse
import contextlib
import csv
import dataclasses
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import umbrella_jax as uj
from umbrella_jax import _reproduce
from umbrella_jax._cli import main, runtime
from umbrella_jax._cli.parser import build_parser

GROUPS = {"0": [1.0, 2.5, 2.0], "1": [5.0, 4.0, 6.0], "2": [3.0, 1.5, 3.5]}
FILES = {
    "data.csv": "dose,y\n" + "".join(f"{dose},{y}\n" for dose, ys in GROUPS.items() for y in ys),
    "matrix.csv": "gene,0,0,1,1,2,2\na,1,2,5,6,3,4\nb,2,6,1,4,5,3\n",
    "study.toml": 'sizes = 3\npatterns = [[0, 1, 0]]\ntests = ["chen-wolfe"]\nn_simulations = 100\n',
}
COMMANDS = [
    "test data.csv --locate-peak --pairwise --effective-dose",
    "screen matrix.csv",
    "power study.toml",
    "critical-value --sizes 3,3,3 --peak 1",
    "sample-size --locations 0,3,0 --peak 1 --simulations 200",
    "reproduce rublik2007",
]
WITH_TABLE = ("screen", "power", "reproduce")


def signature(function):
    """Names, kinds and defaults, as they would be written after `def f`."""
    parameters = inspect.signature(function).parameters.values()
    public = (p for p in parameters if p.name != "self" and not p.name.startswith("_"))
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in public]))


def calls():
    found = {name: getattr(uj, name) for name in uj.__all__}
    found |= {f"plots.{name}": getattr(uj.plots, name) for name in uj.plots.__all__}
    for name, members in attributes().items():
        methods = {member: getattr(found[name], member, None) for member in members}
        found |= {f"{name}.{member}": f for member, f in methods.items() if inspect.isfunction(f)}
    return {name: signature(function) for name, function in found.items() if callable(function)}


def attributes():
    """Of statistics and distributions only the fields: their methods are the engine's."""

    def of_class(cls):
        fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
        if issubclass(cls, uj.Statistic):
            return [*fields, "__call__"]
        if cls in examples:
            fields = [name for name in inspect.signature(cls).parameters if hasattr(examples[cls], name)]
        others = dir(cls) if hasattr(cls, "to_dict") or cls is uj.Design else []
        names = dict.fromkeys([*fields, *others])
        return [name for name in names if not name.startswith("_") and name != "numeric_fields"]

    examples = {type(example): example for example in [uj.Design((3, 3)), *distributions()]}
    classes = {name: getattr(uj, name) for name in uj.__all__}
    return {name: of_class(cls) for name, cls in classes.items() if isinstance(cls, type)}


def distributions():
    return [uj.StudentT(3), uj.LogF(2, 4), uj.ContaminatedNormal(0.1, 3), uj.Empirical([1.0, 2.0, 4.0])]


def _actions():
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [f"<{action.dest}>"]:
                yield f"{command} {flag}", action


def flags():
    def described(action):
        if action.nargs == 0:
            return "switch"
        return "required" if action.required else f"default {action.default!r}"

    return {name: described(action) for name, action in _actions()}


def choices():
    return {name: list(action.choices) for name, action in _actions() if action.choices}


def outputs():
    """The JSON keys and CSV columns of each command and result."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in FILES.items():
            Path(name).write_text(text)
        for command in COMMANDS:
            name = command.split()[0]
            table = " --output table.csv" if name in WITH_TABLE else ""
            found[f"{name} --json"] = _keys(json.loads(_printed(f"{command} --json{table}")))
            if table:
                found[f"{name} --output"] = _header(Path("table.csv").read_text(encoding="utf-8"))
    for result in results():
        found[f"{type(result).__name__}.to_dict"] = _keys(result.to_dict())
        if hasattr(result, "to_csv"):
            found[f"{type(result).__name__}.to_csv"] = _header(result.to_csv())
    return found


def results():
    """One of each public class of result."""
    design, statistic = uj.Design(3, (0, 3, 0)), uj.MackWolfe(peak=1)
    with warnings.catch_warnings(action="ignore"):
        return [
            *(verb(GROUPS) for verb in (uj.homogeneity_test, uj.locate_peak, uj.pairwise, uj.isotonic_cdfs)),
            uj.effective_dose(GROUPS),
            uj.null_distribution(statistic, (3, 3, 3)),
            uj.screen([[1, 2, 5, 6, 3, 4]], groups=[0, 0, 1, 1, 2, 2]),
            uj.power(design, statistic, n_simulations=100),
            uj.sample_size(statistic, design, n_simulations=200),
        ]


def _printed(command):
    # One cell of each of a paper's tables shows all the columns.
    published = _reproduce.published_rows
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        mock.patch.object(runtime, "start"),
        mock.patch.object(_reproduce, "published_rows", lambda *names: published(*names)[:1]),
    ):
        assert main(command.split()) == 0
    return out.getvalue()


def _header(table):
    return next(csv.reader(io.StringIO(table)))


def _keys(value, prefix=""):
    """Nested keys are joined by dots."""
    if isinstance(value, list):
        return list(dict.fromkeys(key for item in value for key in _keys(item, prefix)))
    if not isinstance(value, dict):
        return []
    return [path for key, item in value.items() for path in [prefix + key, *_keys(item, f"{prefix}{key}.")]]


if __name__ == "__main__":
    for part in (calls, attributes, flags, choices, outputs):
        print(f"[{part.__name__}]")
        print(*(f"{json.dumps(key)} = {json.dumps(value)}" for key, value in part().items()), "", sep="\n")
