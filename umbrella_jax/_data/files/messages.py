"""Wording that the reader's errors, warnings and notes share."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped

from umbrella_jax._core.checks import warn
from umbrella_jax._data.oddities import missing_code
from umbrella_jax._data.unused import Doubt

from .options import FilePath


class Suggestion(NamedTuple):
    """Flags to add to the command, and how the file is read with them."""

    flags: str
    meaning: str


def choice_error(doubt: str, suggestions: Iterable[Suggestion]) -> ValueError:
    lines = [f"\n  {flags}\n      {meaning}" for flags, meaning in suggestions]
    return ValueError(f"{doubt} Add the flags that say what you mean:{''.join(lines)}")


def summaries_error(names: str) -> ValueError:
    return ValueError(
        f"{names} look like means and spreads. A rank test needs the single values that they summarise."
    )


@contextmanager
def naming(subject: str, advice: str = "") -> Iterator[None]:
    """Start each complaint with the name of what it is about."""
    try:
        yield
    except ValueError as error:
        if not subject:
            raise
        raise ValueError(f"{subject}: {error}{advice}") from error


def report(doubt: Doubt | None, notes: list[str], dismissal: str) -> None:
    """A warning that names the flag that ends it, or else a note."""
    if doubt and doubt.is_grave:
        warn(f"{doubt.text}. If the column does not matter, pass {dismissal}.")
    elif doubt:
        notes.append(f"{doubt.text}.")


def note_missing_code(values: Shaped[np.ndarray, "..."], notes: list[str]) -> None:
    if (code := missing_code(values)) is not None:
        notes.append(f"{code} was read as a number; if it marks a missing value, pass --na={code}.")


def file_name(path: FilePath) -> str:
    return "Standard input" if path == "-" else os.fspath(path)
