"""The umbrella through the groups' medians or proportions. It is drawn only for a significant result."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from umbrella_jax._analysis.homogeneity import HomogeneityResult
from umbrella_jax._analysis.peak import PeakResult
from umbrella_jax._core.arrays import cumulative_edges
from umbrella_jax._core.checks import Direction, Label
from umbrella_jax._core.tally import Counts
from umbrella_jax._inference import at_most
from umbrella_jax._statistics.isotonic import umbrella_fit

from ._canvas import VERMILION, Style
from ._dose_axis import GroupAxis
from ._text import Entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHAPES = {"greater": ("umbrella", "peak"), "less": ("valley", "trough")}


class Shape(NamedTuple):
    direction: Direction
    peak: Label
    doubt: str = ""  # why the peak is not marked


def supported_shape(result: HomogeneityResult | None, peak: PeakResult | None, alpha: float) -> Shape | None:
    """What the results allow a figure to show. If `peak` is given, no other peak appears."""
    source = peak if peak and peak.direction else result
    if source is None or source.direction is None or source.peak is None:
        return None
    if peak and peak.shows_turn:
        return Shape(source.direction, source.peak)
    if result is None or result.direction is None or not at_most(result.pvalue, alpha):
        return None
    if source is peak:
        return Shape(source.direction, source.peak, "turn not significant")
    # To reject equal groups is not to show a turn: a steady rise rejects them too.
    return Shape(source.direction, source.peak, "turn not tested" if result.test.tests_equal_groups else "")


def draw_fit(
    ax: Axes, axis: GroupAxis, centres: Float[np.ndarray, " group"], sizes: tuple[int, ...], shape: Shape
) -> list[Entry]:
    is_known = ~np.isnan(centres)
    sign, index = (1 if shape.direction == "greater" else -1), axis.labels.index(shape.peak)
    if (not is_known[index] and 0 < index < len(centres) - 1) or is_known.sum() < 2:
        return []
    # A group without a median has next to no weight in the fit, which is not drawn there.
    filled, weights = np.where(is_known, centres, np.nanmin(centres)), np.where(is_known, sizes, 1e-9)
    fit = np.where(is_known, sign * _umbrellas(sign * filled, weights)[index], np.nan)
    steps, rounding = np.diff(fit[is_known]), 1e-6 * np.ptp(filled)
    rises, falls = (steps > rounding).any(), (steps < -rounding).any()
    if not (rises or falls):
        return []
    (line,) = ax.plot(axis.places, fit, color=VERMILION, linewidth=1.2, zorder=1)
    name, extreme = _SHAPES[shape.direction]
    if not (rises and falls):
        return [Entry(line, "rising fit" if rises else "falling fit")]
    if shape.doubt:
        return [Entry(line, f"{name} fit ({shape.doubt})")]
    style: Style = {"color": VERMILION, "markerfacecolor": "none", "markersize": 7}
    (mark,) = ax.plot(axis.places[index], fit[index], "D", **style)
    return [Entry(line, f"{name} fit"), Entry(mark, extreme)]


def _umbrellas(
    centres: Float[np.ndarray, " group"], sizes: Float[np.ndarray, " group"]
) -> Float[np.ndarray, "peak group"]:
    """The least-squares umbrella for each peak.

    `umbrella_fit` orders distribution functions, which lie in [0, 1] and are smallest at the peak. So it is
    given each centre's distance below the largest, as a share of their range.
    """
    span = np.ptp(centres) or 1
    depths = cumulative_edges(sizes * (centres.max() - centres) / span)[:, None]
    fitted = umbrella_fit(
        Counts.of_edges(depths),
        Counts.of_edges(cumulative_edges(sizes)[:, None]),
        np.arange(len(sizes)),
        "least_squares",
    )
    return centres.max() - span * fitted[..., 0].T
