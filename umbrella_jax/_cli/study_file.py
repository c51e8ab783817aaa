"""Study files: grids of designs and a list of tests, in TOML."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from umbrella_jax._core.checks import warn
from umbrella_jax._data.files import MEBIBYTE, choose_encoding, read_bytes
from umbrella_jax._designs.design import Design
from umbrella_jax._designs.distributions import Distribution, as_distribution
from umbrella_jax._output import FilePath, Json
from umbrella_jax._planning.power.columns import Calibrated, Column, Test
from umbrella_jax._planning.power.design_columns import short_labels
from umbrella_jax._statistics import MaxOf, Statistic

from .catalogue import (
    check_known,
    is_effective_dose,
    make_distribution,
    make_effective_dose,
    make_statistic,
    statistic_options,
)
from .study_code import StudyCode

VERSION = 1
MOST_DESIGNS = 20_000
_GRID = (
    *("distributions", "resolutions", "scales", "unit_sizes", "iccs"),
    *("block_weights", "blocks", "sizes", "patterns", "effects"),
)
_OF_COLUMN = ("name", "alpha", "alternative", "method")
_OPTIONS = ("alpha", "alternative", "method", "n_simulations", "n_resamples", "target_error", "seed")


def read_study(path: FilePath, *, allow_code: bool = False) -> dict[str, Json]:
    """The arguments of `power`."""
    with _located(str(path)):
        text = _text(path)
        try:
            study = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(f"This is not valid TOML: {error}{_lookalike(text, str(error))}") from None
        if study.get("version", VERSION) != VERSION:
            raise ValueError(
                f"It has version {study['version']!r}, and this release reads version {VERSION}."
            )
        for key in study:
            check_known("key", key, [*_GRID, "designs", "tests", *_OPTIONS, "version"])
        if "designs" in study:
            _require(study, ["tests"])
            designs = _listed_designs(study)
        else:
            _require(study, [*_needed_by_grid(study), "tests"])
            designs = _grid(study, MOST_DESIGNS)
        every = list(designs.values()) if isinstance(designs, dict) else designs
        if "block_weights" in study:
            _require_blocks(every)
        options = {key: study[key] for key in _OPTIONS if key in study}
        levels = options.pop("alpha") if isinstance(options.get("alpha"), list) else None
        code = StudyCode(Path(path).parent, every, is_allowed=allow_code)
        return {"designs": designs, "statistics": _columns(study["tests"], levels, code), **options}


def _lookalike(text: str, error: str) -> str:
    """Text that is pasted from a paper or a web page holds characters that only look like TOML's."""
    if found := re.search(r"line (\d+), column (\d+)", error):
        line = text.split("\n")[int(found[1]) - 1]
        for character in line[max(0, int(found[2]) - 2) :][:3]:
            if not character.isascii() and unicodedata.category(character)[0] in "ZPSC":
                name = unicodedata.name(character, "control character").lower()
                return f". There is a {name} (U+{ord(character):04X}) there. Retype it as plain text."
    return ""


def _require(keys: dict[str, Json], needed: list[str]) -> None:
    if missing := [key for key in needed if key not in keys]:
        raise ValueError(f"It needs {' and '.join(f'`{key}`' for key in missing)}.")


def _needed_by_grid(keys: dict[str, Json]) -> list[str]:
    return ["sizes"] if "distributions" in keys else ["sizes", "patterns"]


def _require_blocks(designs: list[Design]) -> None:
    if all(design.blocks is None for design in designs):
        raise ValueError("It has `block_weights`, but no `blocks`.")


def _text(path: FilePath) -> str:
    content, guesses = read_bytes(path, 4 * MEBIBYTE), list[str]()
    try:
        encoding = choose_encoding(content, None, guesses)
    except ValueError:
        # Its remedy is a flag that study files do not have.
        raise ValueError("This is not text in a known encoding. Save the study as UTF-8 TOML.") from None
    if guesses:
        warn(f"{path} is not UTF-8 and was read as Windows-1252. If a name looks wrong, save it as UTF-8.")
    return re.sub("\r\n?", "\n", content.decode(encoding))


def _listed_designs(study: dict[str, Json]) -> list[Design] | dict[str, Design]:
    """The grids of all `[[designs]]`, each of which takes the keys that it lacks from the top level."""
    grids: list[tuple[str | None, list[Design]]] = []
    for number, entry in enumerate(_entries("designs", study["designs"]), 1):
        with _located(f"entry {number} of `designs`"):
            if not isinstance(entry, dict):
                raise ValueError(f"{entry!r} is not a table. Start each entry with [[designs]].")
            for key in entry:
                if key in (*_OPTIONS, "tests"):
                    raise ValueError(
                        f"`{key}` applies to the whole study. Put it above the first [[designs]]."
                    )
                check_known("key", key, [*_GRID, "name"])
            _require(keys := study | entry, _needed_by_grid(keys))
            grids.append((_name(entry), _grid(keys, MOST_DESIGNS - sum(len(grid) for _, grid in grids))))
            if "block_weights" in entry:
                _require_blocks(grids[-1][1])
    if not any(name for name, _ in grids):
        return [design for _, grid in grids for design in grid]
    named: dict[str, Design] = {}
    for number, (name, grid) in enumerate(grids, 1):
        title = name or f"designs {number}"
        for design, label in zip(grid, short_labels(grid)):
            if named.setdefault(key := f"{title}: {label}" if len(grid) > 1 else title, design) != design:
                raise ValueError(f"Two `designs` are called {key!r}. Give each entry its own `name`.")
    return named


def _name(entry: dict[str, Json]) -> str | None:
    if isinstance(name := entry.get("name"), list | dict):
        raise ValueError(f"`name` holds {name!r} where it needs text.")
    return str(name) if name else None


def _grid(study: dict[str, Json], most: int) -> list[Design]:
    distributions = list(map(_distribution, _entries("distributions", study.get("distributions", "normal"))))
    if "patterns" not in study and ("effects" in study or any(len(d.members) == 1 for d in distributions)):
        raise ValueError(
            "It needs `patterns`, unless each distribution differs by group and there are no `effects`."
        )
    axes: list[list[Json]] = [
        distributions,
        [r or None for r in _numbers("resolutions", _entries("resolutions", study.get("resolutions", 0)))],
        _vectors("scales", study["scales"]) if "scales" in study else [1],
        _numbers("unit_sizes", _entries("unit_sizes", study.get("unit_sizes", 1))),
        _numbers("iccs", _entries("iccs", study.get("iccs", 0))),
        _entries("block_weights", study.get("block_weights", "van-elteren")),
        [b or None for b in _numbers("blocks", _entries("blocks", study.get("blocks", 0)))],
        _entries("sizes", study["sizes"]),
        _vectors("patterns", study["patterns"]) if "patterns" in study else [None],
        _numbers("effects", _entries("effects", study.get("effects", 1))),
    ]
    if (count := math.prod(map(len, axes))) > most:
        count += MOST_DESIGNS - most
        raise ValueError(f"The grid has {count:,} designs; the limit is {MOST_DESIGNS:,}. Split the study.")
    designs = []
    for errors, step, scales, size, icc, weights, blocks, sizes, pattern, effect in itertools.product(*axes):
        pattern = [0] * len(errors.members) if pattern is None else pattern
        with _located(f"sizes {sizes} with the pattern {pattern}"):
            locations = [effect * location + 0 for location in _numbers("patterns", pattern)]
            each = sizes if isinstance(sizes, list) else [sizes] * len(locations)
            nesting = {"blocks": blocks, "block_weights": weights, "unit_size": size, "icc": icc}
            designs.append(Design(each, locations, scales, errors, step, **nesting))
    return designs


def _columns(entries: Json, levels: list[Json] | None, code: StudyCode) -> dict[str, Column]:
    """A column for each test at each of its levels. `levels` are those of the top level, if it lists some."""
    columns: dict[str, Column] = {}
    for number, entry in enumerate(_entries("tests", entries), 1):
        with _located(f"test {number}"):
            keys = dict(entry) if isinstance(entry, dict) else {"statistic": entry}
            name, alpha = _name(keys), keys.pop("alpha", levels)
            settings = {key: keys.pop(key) for key in ("alternative", "method") if key in keys}
            keys.pop("name", None)
            test, alphas = _test(keys, code), _entries("alpha", alpha)
            for level in alphas:
                column = Calibrated(test, alpha=level, **settings) if settings or level is not None else test
                title = str(column) if name is None else f"{name}, alpha = {level:g}" if alphas[1:] else name
                if columns.setdefault(title, column) is not column:
                    raise ValueError(f"An earlier test is also called {title!r}. Give each its own `name`.")
    return columns


def _test(entry: dict[str, Json], code: StudyCode) -> Test:
    if is_effective_dose(entry.get("statistic")):
        return make_effective_dose({key: value for key, value in entry.items() if key != "statistic"})
    return _statistic(entry, code)


def _statistic(entry: Json, code: StudyCode) -> Statistic:
    if not isinstance(entry, dict):
        return make_statistic(entry, {})
    if "max_of" in entry:
        for key in entry:
            check_known("key beside `max_of`", key, ["max_of", "name"])
        return MaxOf(*(_statistic(member, code) for member in _entries("max_of", entry["max_of"])))
    if "function" in entry:
        return code.statistic(entry)
    if "statistic" not in entry:
        raise ValueError(
            f'It needs a `statistic`, such as "mack-wolfe", a `function`, or `max_of`; '
            f"it has {', '.join(entry)}."
        )
    options = {key: value for key, value in entry.items() if key != "statistic"}
    known = statistic_options(entry["statistic"])
    for key in options.keys() - {*known, *_OF_COLUMN}:
        check_known(f"option of {entry['statistic']}", key, [*known, *_OF_COLUMN])
    return make_statistic(entry["statistic"], options)


def _distribution(entry: Json) -> Distribution:
    """A name, a table of a name and parameters, or a list of these with one for each group."""
    with _located("distributions"):
        if isinstance(entry, list):
            return as_distribution(list(map(_named_distribution, entry)))
        return _named_distribution(entry)


def _named_distribution(entry: Json) -> Distribution:
    if not isinstance(entry, dict):
        return make_distribution(entry, {})
    if "name" not in entry:
        raise ValueError(f'{entry} needs a `name`, as in {{name = "student-t", df = 3}}.')
    return make_distribution(entry["name"], {key: value for key, value in entry.items() if key != "name"})


def _entries(key: str, value: Json) -> list[Json]:
    if value == []:
        raise ValueError(f"`{key}` is empty.")
    return value if isinstance(value, list) else [value]


def _vectors(key: str, value: Json) -> list[Json]:
    """Lists with a number for each group; one such list may stand alone."""
    entries = _entries(key, value)
    return entries if any(isinstance(entry, list) for entry in entries) or value is not entries else [entries]


def _numbers(key: str, value: Json) -> list[float]:
    if not isinstance(value, list) or not all(type(number) in (int, float) for number in value):
        raise ValueError(f"`{key}` holds {value!r} where it needs a list of numbers.")
    return value


@contextlib.contextmanager
def _located(where: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{where}: {error}") from None
