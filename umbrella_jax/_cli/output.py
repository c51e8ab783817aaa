"""Where a command's results go: standard output, a table file and a plot."""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import os
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from umbrella_jax._engine.hosts import is_first_process
from umbrella_jax._output import Json, TableReport, atomic_file, check_writable, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOT_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_TYPESET = (".tex", ".md")
_OTHER_TABLES = (".xlsx", ".xls", ".gz", ".zip", ".tsv", ".parquet")


def check_destinations(args: argparse.Namespace, *, can_typeset: bool = False) -> None:
    """Before the work, so that a long run is not lost to a typo and no input is overwritten."""
    named = {flag: getattr(args, flag, None) for flag in ("file", "samples", "checkpoint", "output", "plot")}
    taken: dict[str, str] = {}
    for flag, path in named.items():
        if path is None or path == "-":
            continue
        if (other := taken.setdefault(os.path.realpath(path), flag)) != flag and flag != "samples":
            raise ValueError(
                f"--{flag} {path} is also the {'input' if other == 'file' else other} file. Name another."
            )
        if flag in ("output", "plot") and is_first_process():
            check_writable(path)
    if Path(named["output"] or "").suffix.lower() in _OTHER_TABLES + (() if can_typeset else _TYPESET):
        formats = "CSV, JSON, LaTeX and Markdown" if can_typeset else "CSV and JSON"
        endings = ".csv, .json, .tex or .md" if can_typeset else ".csv or .json"
        raise ValueError(f"--output {named['output']}: the formats are {formats}. End the name in {endings}.")
    if named["plot"] is not None:
        if Path(named["plot"]).suffix.lower() not in _PLOT_FORMATS:
            raise ValueError(f"--plot {named['plot']} must end in one of {', '.join(_PLOT_FORMATS)}.")
        _check_matplotlib()


def note(text: str) -> None:
    if is_first_process():
        print(f"umbrella-jax: note: {printable(text)}", file=sys.stderr)


def emit(
    args: argparse.Namespace,
    text: Callable[[], str],
    fields: Callable[[], dict[str, Json]],
    *,
    table: TableReport | None = None,
    draw: Callable[[ModuleType, Axes], object] | None = None,
    typeset: Mapping[str, Callable[[], str]] | None = None,
) -> None:
    """Write a finished result. What cannot be written where it was meant to go is kept elsewhere.

    Args:
        text, fields, table: The result as a report, for JSON, and for CSV.
        draw: Takes the module of plots and the axes.
        typeset: The result as a table for a paper, by the ending of the file's name.
    """
    if not is_first_process():
        return
    output = getattr(args, "output", None)
    is_to_file = output not in (None, "-")
    is_json = str(output).lower().endswith(".json") if is_to_file else args.json

    def whole(as_json: bool) -> bytes:
        return (_json(fields()) if as_json or table is None else table.to_csv()).encode()

    unsaved: OSError | None = None
    if is_to_file:
        try:
            with atomic_file(str(output)) as file:
                for_paper = (typeset or {}).get(Path(str(output)).suffix.lower())
                file.write(for_paper().encode() if for_paper else whole(is_json))
        except OSError as error:
            unsaved = error
    try:
        if args.json or output == "-" or unsaved:
            _write_bytes(whole(args.json or is_json))
        else:
            print(text(), flush=True)
    except OSError as error:
        if isinstance(error, BrokenPipeError) and not unsaved:
            raise
        discard_standard_output()
        is_saved, suffix = is_to_file and not unsaved, ".json" if is_json or table is None else ".csv"
        place = output if is_saved else _rescued(whole(is_json), suffix)
        failure = unsaved or f"Cannot write to standard output: {error.strerror}."
        raise OSError(f"{failure} The result is in {place}.") from None
    if unsaved:
        raise OSError(f"{unsaved} The whole result went to standard output instead.")
    if draw is not None and args.plot is not None:
        _save_plot(args, draw)


def discard_standard_output() -> None:
    """Once a write has failed, Python would complain again when it flushes at exit."""
    with contextlib.suppress(io.UnsupportedOperation), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _write_bytes(content: bytes) -> None:
    """The bytes that a file would get, whatever the encoding and the line ending of standard output."""
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(content)
    else:
        sys.stdout.write(content.decode())
    sys.stdout.flush()


def _rescued(content: bytes, suffix: str) -> str:
    """Keep a result that has nowhere else to go, and say where it is."""
    try:
        with tempfile.NamedTemporaryFile(prefix="umbrella-jax-", suffix=suffix, delete=False) as file:
            file.write(content)
    except OSError:
        print(content.decode(), file=sys.stderr)
        return "the lines above"
    return file.name


def _save_plot(args: argparse.Namespace, draw: Callable[[ModuleType, Axes], object]) -> None:
    from umbrella_jax import plots
    from umbrella_jax.plots._command import draw_to_file

    title, inches = getattr(args, "plot_title", None), getattr(args, "plot_size", None)
    draw_to_file(args.plot, lambda ax: draw(plots, ax), title=title, inches=inches)


def _json(fields: dict[str, Json]) -> str:
    return json.dumps(fields, indent=2, allow_nan=False) + "\n"


def _check_matplotlib() -> None:
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        raise ImportError(
            "--plot needs matplotlib: install the package's `plot` extra, or matplotlib itself."
        ) from None
