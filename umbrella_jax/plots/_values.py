"""The data in the figure of the groups: values, bounds, units, blocks, and medians or proportions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._analysis.summary import GroupSummary, summarise
from umbrella_jax._data.inputs.samples import Samples

from ._canvas import BLUE, GREY, Style, evenly
from ._dose_axis import GroupAxis
from ._text import Entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection

_MOST_POINTS = 300
_MOST_BLOCKS = 60
# How much of the gap between two groups the points of one may take, and half of what its bar takes.
_SPREAD, _HALF_BAR = 0.45, 0.33
_FILLED: Style = {"color": BLUE, "linewidths": 0}
_OPEN: Style = {"facecolors": "white", "edgecolors": BLUE, "linewidths": 0.7}
# For the values, or for each of a few blocks.
_MARKERS = (_FILLED, _OPEN, _FILLED | {"marker": "s"}, _OPEN | {"marker": "s"})
_BOUNDS = {"right": ("^", "at least"), "left": ("v", "at most")}
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Drawn(NamedTuple):
    centres: Float[np.ndarray, " group"]  # the medians or proportions; NaN where one is not known
    entries: list[Entry]
    scale: str = ""  # what the name of the y axis must add


def draw_data(ax: Axes, axis: GroupAxis, samples: Samples) -> Drawn:
    summary = summarise(samples)
    if summary.two_values and np.isfinite(summary.two_values).all():
        return _draw_proportions(ax, axis, samples, summary, summary.two_values)
    heights, name = samples.measured, "values"
    if samples.individuals is not None:
        is_median = samples.unit_summary == "median" or np.isinf(samples.individuals.measured).any()
        name = f"units' {'medians' if is_median else 'means'}"
    places = _places(axis, samples, heights)
    entries = _draw_points(ax, samples, places, heights, name)
    entries += _draw_individuals(ax, samples, places)
    medians, bars = _draw_medians(ax, axis, samples, summary)
    return Drawn(medians, entries + bars + _draw_blocks(ax, axis, samples, heights, "medians"))


def _draw_proportions(
    ax: Axes, axis: GroupAxis, samples: Samples, summary: GroupSummary, two_values: tuple[float, float]
) -> Drawn:
    individuals = samples.individuals or samples
    heights, entries = (individuals.measured == two_values[1]).astype(np.float64), []
    if individuals.units is not None:
        heights = np.bincount(individuals.units, heights) / np.bincount(individuals.units)
    if summary.sizes != individuals.sizes:
        name = f"units ({len(individuals.values):,} individuals)"
        entries += _draw_points(ax, samples, _places(axis, samples, heights), heights, name)
    shares, low, high = np.array([summary.proportion, summary.proportion_low, summary.proportion_high], float)
    if np.isnan(low).any():
        # The individuals of a unit are not independent. The units themselves show the spread.
        entries.append(Entry(_bars(ax, axis, shares), "proportion of all individuals"))
    else:
        style: Style = {"color": BLUE, "markersize": 4, "elinewidth": 1, "capsize": 2, "zorder": 3}
        reach = np.maximum([shares - low, high - shares], 0)
        entries.append(
            Entry(ax.errorbar(axis.places, shares, reach, fmt="o", **style), "proportion, 95% interval")
        )
    entries += _draw_blocks(ax, axis, samples, heights, "proportions")
    ax.update_datalim([(axis.places[0], 0)])
    ax.autoscale_view()
    return Drawn(
        shares, entries, " (proportion)" if two_values == (0, 1) else f" (proportion at {two_values[1]:g})"
    )


def _places(
    axis: GroupAxis, samples: Samples, heights: Float[np.ndarray, " value"]
) -> Float[np.ndarray, " value"]:
    """Where each value stands on the x axis. NaN for those of a large group that its quantiles leave out."""
    # Where a block has one value a group, its line must pass through them.
    spread = 0 if _has_single_values(samples) else _SPREAD * axis.gap
    places = np.full(len(heights), np.nan)
    for g, centre in enumerate(axis.places):
        members = np.flatnonzero(samples.groups == g)
        if samples.individuals is not None and len(members) <= _MOST_POINTS:
            # Each unit has a column for its individuals, in an order that suggests no trend.
            places[members] = centre + 1.3 * spread * ((np.arange(len(members)) + 0.5) / len(members) - 0.5)
            continue
        shown = members[np.argsort(heights[members])][evenly(len(members), _MOST_POINTS)]
        # Steps of the golden ratio keep neighbours apart, with no random numbers.
        places[shown] = centre + spread * ((np.arange(len(shown)) * _GOLDEN_RATIO + 0.5) % 1 - 0.5)
    return places


def _draw_points(
    ax: Axes, samples: Samples, x: Float[np.ndarray, " value"], y: Float[np.ndarray, " value"], name: str
) -> list[Entry]:
    is_shown = ~np.isnan(x) & np.isfinite(y)
    is_bound = np.zeros(len(y), bool) if samples.censored is None else samples.censored
    kinds = {name if max(samples.sizes) <= _MOST_POINTS else f"quantiles of the {name}": is_shown & ~is_bound}
    if samples.blocks is not None and 1 < len(names := samples.block_labels or ()) <= len(_MARKERS):
        of_what = "" if samples.individuals is None else f", {name}"
        kinds = {
            f"block {block}{of_what}": is_shown & ~is_bound & (samples.blocks == b)
            for b, block in sorted(enumerate(names), key=lambda item: str(item[1]))
        }
    # The values lie on top of all else. Only a crowd of them is faint enough to let the median through.
    style: Style = {"s": 11, "alpha": 0.75} if max(samples.sizes) <= 30 else {"s": 3, "alpha": 0.35}
    entries = [
        Entry(ax.scatter(x[chosen], y[chosen], zorder=3, **style, **marker), kind)
        for (kind, chosen), marker in zip(kinds.items(), _MARKERS)
    ]
    if (chosen := is_shown & is_bound).any():
        symbol, words = _BOUNDS[samples.censoring]
        bounds = ax.scatter(x[chosen], y[chosen], s=style["s"] + 6, marker=symbol, zorder=3, **_OPEN)
        entries.append(Entry(bounds, f"censored: {words} this"))
    return entries + _draw_infinite(ax, x, y)


def _draw_infinite(ax: Axes, x: Float[np.ndarray, " value"], y: Float[np.ndarray, " value"]) -> list[Entry]:
    entries = []
    for infinity, edge, marker, side in ((np.inf, 0.975, "^", "above"), (-np.inf, 0.025, "v", "below")):
        if len(at := x[(y == infinity) & ~np.isnan(x)]):
            style: Style = {"color": BLUE, "markersize": 4, "transform": ax.get_xaxis_transform()}
            (marks,) = ax.plot(at, [edge] * len(at), marker, **style)
            ax.margins(y=0.1)
            entries.append(Entry(marks, f"{side} the scale"))
    return entries


def _draw_individuals(ax: Axes, samples: Samples, unit_places: Float[np.ndarray, " unit"]) -> list[Entry]:
    individuals = samples.individuals
    if individuals is None or individuals.units is None:
        return []
    x, y = unit_places[individuals.units], individuals.measured
    order = np.lexsort((y, individuals.groups))
    shown = order[evenly(len(order), 2 * _MOST_POINTS * len(samples.labels))]
    points = ax.scatter(x[shown], y[shown], s=3, color=GREY, alpha=0.6, linewidths=0, zorder=1.5)
    name = "individuals" if len(shown) == len(y) and not np.isnan(x).any() else "some of the individuals"
    return [Entry(points, name), *_draw_infinite(ax, x[shown], y[shown])]


def _draw_medians(
    ax: Axes, axis: GroupAxis, samples: Samples, summary: GroupSummary
) -> tuple[Float[np.ndarray, " group"], list[Entry]]:
    """A median that rests on an infinite value is left out, and one that bounds leave open is dashed."""
    medians = np.array([_finite_median(group) for group in samples.by_group()])
    is_bound = summary.is_bound[:, 1] & ~np.isnan(medians)
    known = np.where(is_bound, np.nan, medians)
    entries = []
    if not np.isnan(known).all():
        entries.append(
            Entry(_bars(ax, axis, known), "median" if samples.individuals is None else "median unit")
        )
    if is_bound.any():
        bars = _bars(ax, axis, np.where(is_bound, medians, np.nan), linestyle=(0, (2, 1.5)))
        entries.append(Entry(bars, f"median: {_BOUNDS[samples.censoring][1]} this"))
    return known, entries


def _bars(ax: Axes, axis: GroupAxis, heights: Float[np.ndarray, " group"], **style: Any) -> LineCollection:
    half = _HALF_BAR * axis.gap
    return ax.hlines(heights, axis.places - half, axis.places + half, color="black", linewidth=1.1, **style)


def _finite_median(values: Float[np.ndarray, " value"]) -> float:
    middle = np.sort(values)[[(len(values) - 1) // 2, len(values) // 2]]
    return float(np.median(middle)) if np.isfinite(middle).all() else np.nan


def _has_single_values(samples: Samples) -> bool:
    return (
        samples.blocks is not None
        and np.bincount(samples.blocks * len(samples.labels) + samples.groups).max() == 1
    )


def _draw_blocks(
    ax: Axes, axis: GroupAxis, samples: Samples, heights: Float[np.ndarray, " value"], centres: str
) -> list[Entry]:
    """A line through each block's "medians" or "proportions". It breaks where a median is not known."""
    if samples.blocks is None or (
        centres == "proportions" and _has_single_values(samples) and not samples.individuals
    ):
        return []
    members = np.split(np.argsort(samples.blocks), np.cumsum(np.bincount(samples.blocks))[:-1])
    # A middle value and not the median, which two infinite values would leave undefined.
    members.sort(key=lambda block: np.sort(heights[block])[len(block) // 2])
    farthest = heights
    if samples.censored is not None:
        farthest = np.where(samples.censored, np.inf if samples.censoring == "right" else -np.inf, heights)

    def centre(cell: Int[np.ndarray, " _"]) -> float:
        if centres == "proportions":
            return float(heights[cell].mean())
        median = _finite_median(heights[cell])
        return median if median == _finite_median(farthest[cell]) else np.nan

    shown = evenly(len(members), _MOST_BLOCKS)
    for block in (members[b] for b in shown):
        present = np.unique(samples.groups[block])
        found = [centre(block[samples.groups[block] == g]) for g in present]
        (line,) = ax.plot(axis.places[present], found, color=GREY, linewidth=0.5, alpha=0.7, zorder=0.5)
    name = "block" if _has_single_values(samples) else f"block's {centres}"
    return [Entry(line, name if len(shown) == len(members) else f"{name} ({len(shown)} of {len(members):,})")]
