"""The functions that a study file names. Loading one runs its file, so it needs the user's leave."""

from __future__ import annotations

import ast
import contextlib
import functools
import hashlib
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path

from umbrella_jax._designs.design import Design
from umbrella_jax._output import Json
from umbrella_jax._planning.power.probes import probe_values
from umbrella_jax._statistics import CustomStatistic

from .catalogue import check_known

_ARGUMENTS = ("function", "directional", "ranks", "critical_value", "tail")
_NAME_CODE = ("function", "tail")


class StudyCode:
    """The Python files of one study, each run at most once."""

    def __init__(self, folder: Path, designs: list[Design], *, is_allowed: bool) -> None:
        self._folder, self._is_allowed, self._module = folder, is_allowed, functools.cache(_run)
        self._trial_designs = {design.n_groups: design for design in designs}.values()

    def statistic(self, entry: dict[str, Json]) -> CustomStatistic:
        """From `function = "file.py:name"` and the other arguments of `CustomStatistic`."""
        for key in entry:
            check_known("key beside `function`", key, [*_ARGUMENTS, "name", "alpha", "alternative", "method"])
        places = {key: self._place(key, entry[key]) for key in _NAME_CODE if key in entry}
        if not self._is_allowed:
            raise ValueError(
                f"`function` would run the code in {places['function'][0]}. "
                "If you trust it, pass --allow-code."
            )
        functions: dict[str, Json] = {key: self._function(key, *place) for key, place in places.items()}
        # A checkpoint is to notice any change but one of comments or layout.
        state = [self._module(path)[1] for path, _ in places.values()], sorted(entry.items())
        functions["function"].source_digest = hashlib.sha256(repr(state).encode()).hexdigest()
        statistic = CustomStatistic(**entry | functions)
        for design in self._trial_designs:
            with _failing_in(places["function"][0], f"`function` fails on {design.n_groups} groups"):
                probe_values(functions["function"], design)
        return statistic

    def _place(self, key: str, reference: Json) -> tuple[Path, str]:
        file, _, name = str(reference).rpartition(":")
        if not (isinstance(reference, str) and file and name.isidentifier()):
            raise ValueError(
                f'`{key}` is {reference!r}, but must name a file and a function: "mine.py:spike".'
            )
        if not (path := self._folder / file).is_file():
            raise ValueError(f"`{key}` names {path}, which is not a file. It is looked for beside the study.")
        return path, name

    def _function(self, key: str, path: Path, name: str) -> Callable[..., Json]:
        with _failing_in(path, f"`{key}` cannot be loaded"):
            defined = vars(self._module(path)[0])
        own = [found for found, value in defined.items() if callable(value) and not isinstance(value, type)]
        check_known(f"`{key}` in {path.name}:", name, own)
        # A copy, since two tests may use one function with different arguments.
        return functools.update_wrapper(functools.partial(defined[name]), defined[name], updated=())


def _run(path: Path) -> tuple[types.ModuleType, str]:
    """The module, and its source without comments."""
    tree = ast.parse(path.read_bytes(), str(path))
    module = types.ModuleType(f"_study_code_{path.stem}")
    module.__file__ = str(path)
    # Dataclasses look their module up by its name.
    sys.modules[module.__name__] = module
    exec(compile(tree, str(path), "exec", dont_inherit=True), vars(module))
    return module, ast.unparse(tree)


@contextlib.contextmanager
def _failing_in(path: Path, what: str) -> Iterator[None]:
    """The user's code may raise anything. It becomes one line, with its place in the user's file."""
    try:
        yield
    except Exception as error:
        raised = [each for each in (error, error.__cause__) if each is not None]
        frames = [frame for each in raised for frame in traceback.extract_tb(each.__traceback__)]
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f" at line {lines[-1]} of {path.name}" if lines else ""
        reason = " ".join(str(error).splitlines()[:2]).removesuffix(" Mask the padding:")
        raise ValueError(f"{what}{place}: {type(error).__name__}: {reason}") from None
