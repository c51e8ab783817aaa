"""Where the groups stand on the x axis: evenly, or by the logarithm of their doses."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.checks import Label, as_number
from umbrella_jax._data.groups.doses import CONTROL, IN_WORDS, read_doses

from ._canvas import Style
from ._matplotlib import matplotlib_module
from ._text import label_categories

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# How far a dose of 0 stands from the lowest dose, in mean steps between the doses.
_STEPS_TO_ZERO = 1.3


class GroupAxis(NamedTuple):
    labels: Sequence[Label]
    places: Float[np.ndarray, " group"]
    break_at: float | None = None

    @classmethod
    def even(cls, labels: Sequence[Label]) -> GroupAxis:
        return cls(labels, np.arange(len(labels), dtype=np.float64))

    @classmethod
    def by_dose(cls, labels: Sequence[Label]) -> GroupAxis:
        doses = _amounts(labels)
        is_zero, steps = doses == 0, np.diff(doses)
        # Several controls, such as water and a solvent, may stand together.
        steps = steps[~(is_zero[1:] & is_zero[:-1])]
        is_ordered = len(steps) > 0 and ((steps > 0).all() or (steps < 0).all())
        if not (np.isfinite(doses).all() and doses.min() >= 0 and is_ordered):
            raise ValueError(
                "A logarithmic axis needs labels that are controls or doses of 0 or more, in order, not "
                f"{list(labels)}. Without it the groups are spaced evenly."
            )
        logarithms = np.log10(doses[~is_zero])
        if not is_zero.any():
            return cls(labels, logarithms)
        step = np.ptp(logarithms) / (len(logarithms) - 1) if len(logarithms) > 1 else 1
        nearest, places = logarithms.min() - _STEPS_TO_ZERO * step, np.empty(len(doses))
        outwards = nearest - step * np.arange(is_zero.sum())
        places[~is_zero], places[is_zero] = logarithms, outwards[::-1] if is_zero[0] else outwards
        return cls(labels, places, float(nearest + logarithms.min()) / 2)

    @property
    def gap(self) -> float:
        """Between the closest two groups."""
        return float(np.abs(np.diff(self.places)).min())

    def places_of(self, labels: Iterable[Label]) -> list[float]:
        return [float(self.places[self.labels.index(label)]) for label in labels]

    def span_of(self, label: Label) -> tuple[float, float]:
        """The stretch of the axis that belongs to a group: half way to each neighbour."""
        (at,) = self.places_of([label])
        below = max(self.places[self.places < at], default=at - self.gap)
        above = min(self.places[self.places > at], default=at + self.gap)
        return (below + at) / 2, (at + above) / 2

    def draw(self, ax: Axes) -> None:
        label_categories(ax, self.labels, self.places)
        if self.break_at is not None:
            slashes = matplotlib_module("path").Path([(-1, -1), (-0.2, 1), (0.2, -1), (1, 1)], [1, 2, 1, 2])
            style: Style = {"color": "black", "markersize": 6, "markeredgewidth": 0.8, "clip_on": False}
            ax.plot(
                self.break_at,
                0,
                marker=slashes,
                transform=ax.get_xaxis_transform(),
                scalex=False,
                scaley=False,
                **style,
            )


def _amounts(labels: Sequence[Label]) -> Float[np.ndarray, " group"]:
    """The doses that labels such as "10 mg/L" spell, in one unit. A control is 0, and any other label NaN."""
    numbers = np.array([as_number(label) for label in labels], dtype=np.float64)
    if not np.isnan(numbers).any():
        return numbers
    doses = read_doses(labels)
    scales = {dose.scale for dose in doses if dose} - {None}
    if len(scales) > 1 or IN_WORDS in scales:
        return np.full(len(labels), np.nan)
    return np.array(
        [0 if dose == CONTROL else dose.amount if dose and dose.is_evident else np.nan for dose in doses]
    )
