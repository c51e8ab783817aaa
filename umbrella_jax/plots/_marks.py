"""What the follow-up analyses found, marked on the figure of the groups."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from umbrella_jax._analysis.effective_dose import EffectiveDoseResult
from umbrella_jax._analysis.pairwise import PairwiseResult
from umbrella_jax._analysis.peak import PeakResult
from umbrella_jax._core.checks import Label, as_number
from umbrella_jax._inference import at_most

from ._canvas import GREEN, GREY, ORANGE, Style
from ._dose_axis import GroupAxis
from ._matplotlib import matplotlib_module
from ._text import AT_MOST, Entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Marks stand in rows of this height above the axes, where they hide no value.
ROW_POINTS = 9
# A longer name would be cut short in the legend.
_LONGEST_REFERENCE = 12
_TURNS = {"greater": "peak", "less": "trough", "two-sided": "turning point"}
_NOT_COMPARED = "shares no block with the control"
_RELATIONS = {"greater": "above", "less": "below", "two-sided": "differs from"}


def shade_peak_set(ax: Axes, axis: GroupAxis, peak: PeakResult) -> list[Entry]:
    bands = [
        ax.axvspan(*axis.span_of(label), color=ORANGE, alpha=0.18, linewidth=0, zorder=0)
        for label in peak.confidence_set
    ]
    name = f"{100 * peak.confidence_level:.10g}% set for the {_TURNS[peak.alternative]}"
    return [Entry(band, name) for band in bands[:1]]


def mark_comparisons(ax: Axes, axis: GroupAxis, result: PairwiseResult, *, row: int) -> list[Entry]:
    control = result.labels[0] if result.control is None else result.control
    level = round(1 - result.confidence_level, 12)
    pairs = zip(result.first, result.second, result.pvalue)
    differing = [second for first, second, pvalue in pairs if first == control and at_most(pvalue, level)]
    stars = _mark(ax, axis, differing, row, {"marker": (6, 2, 0), "color": "black", "markeredgewidth": 0.8})
    # "differs from 0" would be read as being about the values.
    reference = control if math.isnan(as_number(control)) else f"group {control}"
    if len(str(reference)) > _LONGEST_REFERENCE:
        reference = "first group" if control == result.labels[0] else "control"
    # Scores may compare spreads, so that a star says nothing of the level of the values.
    relation = (
        _RELATIONS[result.alternative]
        if result.location_statistic is None
        else "location or spread differs from"
    )
    name = f"{relation} {reference}, adj. p {AT_MOST} {level:g}"

    def against_control(pairs: Iterable[tuple[Label, Label]]) -> list[Label]:
        return [second for first, second in pairs if first == control]

    too_few, apart = against_control(result.beyond_reach), against_control(result.not_compared)
    too_few = [label for label in too_few if label not in apart]
    other_way = [label for label in against_control(result.other_way) if label not in too_few]
    if len(too_few) == len(result.labels) - 1:
        return [Entry(stars, "too few values to compare pairs")]
    return [
        Entry(stars, name if differing else f"{name}: none"),
        *_mark_in_grey(ax, axis, too_few, row, "x", "too few values to compare"),
        *_mark_in_grey(ax, axis, apart, row, "_", _NOT_COMPARED),
        *_mark_in_grey(
            ax, axis, other_way, row, "o", f"{_other_side(result.alternative)} {reference} (side not tested)"
        ),
    ]


def mark_effective_dose(ax: Axes, axis: GroupAxis, result: EffectiveDoseResult, *, row: int) -> list[Entry]:
    found = [] if result.lowest_effective is None else [result.lowest_effective]
    arrow = _mark(ax, axis, found, row, {"marker": "v", "color": GREEN})
    name = "lowest effective dose" if found else "lowest effective dose: none"
    if found and result.is_unconfirmed:
        name += " (not shown against the control alone)"
    opposite = [] if result.opposite_effective is None else [result.opposite_effective]
    too_few = [label for label in result.beyond_reach if label not in (*result.not_compared, *opposite)]
    side = _other_side(result.direction or result.alternative)
    return [
        Entry(arrow, name),
        *_mark_in_grey(ax, axis, too_few, row, "v", "too few values to show an effect"),
        *_mark_in_grey(ax, axis, result.not_compared, row, "_", _NOT_COMPARED),
        *_mark_in_grey(ax, axis, opposite, row, "s", f"effect the other way, {side} control"),
    ]


def _other_side(side: str) -> str:
    return "above" if side == "less" else "below"


def _mark_in_grey(
    ax: Axes, axis: GroupAxis, labels: Sequence[Label], row: int, marker: str, name: str
) -> list[Entry]:
    """Without this, a group that could never get a star or an arrow would seem to have no effect."""
    style: Style = {"marker": marker, "color": GREY, "markerfacecolor": "none", "markeredgewidth": 0.8}
    return [Entry(_mark(ax, axis, labels, row, style), name)] if labels else []


def _mark(ax: Axes, axis: GroupAxis, labels: Iterable[Label], row: int, style: Style) -> Line2D:
    places = axis.places_of(labels)
    raised = matplotlib_module("transforms").offset_copy(
        ax.get_xaxis_transform(), ax.figure, y=ROW_POINTS * (row + 0.6), units="points"
    )
    (marks,) = ax.plot(
        places,
        [1] * len(places),
        linestyle="none",
        markersize=5,
        transform=raised,
        scalex=False,
        scaley=False,
        **style,
    )
    # Unclipped marks count in the layout, where an empty set of them would lie at the figure's origin.
    marks.set(clip_on=False, in_layout=bool(places))
    return marks
