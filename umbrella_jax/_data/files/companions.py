"""The blocks and the units that --blocks and --units name."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from umbrella_jax._core.checks import warn
from umbrella_jax._data.advice import listed, quoted
from umbrella_jax._data.names import is_missing_label, tidy_label

from .numbers import value_of


def set_labels(cells: Sequence[str], kind: str, place: Callable[[int], str]) -> list[str]:
    """The labels of blocks or of units, as `kind` says."""
    labels = list(map(tidy_label, cells))
    first_spelling: dict[float, str] = {}
    for label in dict.fromkeys(labels):
        if is_missing_label(label):
            raise ValueError(
                f"{place(labels.index(label))}: the {kind} is {quoted(label) if label else 'blank'}. "
                "Every value needs one, so fill it in, or leave the value out."
            )
        number = value_of(label)
        if number is not None and (earlier := first_spelling.setdefault(number, label)) != label:
            warn(f"The {kind}s {listed([earlier, label])} are kept apart. If they are one, spell them alike.")
    return labels


def crossed(columns: Sequence[Sequence[str]]) -> list[str] | None:
    """A label for each combination of the labels in several columns."""
    return [" / ".join(labels) for labels in zip(*columns)] if columns else None
