"""The data by group, with the umbrella fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._analysis.effective_dose import EffectiveDoseResult
from umbrella_jax._analysis.homogeneity import HomogeneityResult
from umbrella_jax._analysis.pairwise import PairwiseResult
from umbrella_jax._analysis.peak import PeakResult
from umbrella_jax._core.arrays import cumulative_edges
from umbrella_jax._core.checks import NanPolicy, check_flag
from umbrella_jax._core.tally import Counts
from umbrella_jax._data.inputs.samples import Samples, as_samples
from umbrella_jax._data.inputs.types import Blocks, ColumnName, Data, Groups, Order
from umbrella_jax._statistics.isotonic import umbrella_fit
from umbrella_jax._statistics.names import name_in_words

from ._canvas import (
    BLUE,
    COLUMN_INCHES,
    GREY,
    LITERAL,
    VERMILION,
    Style,
    axes_or_new,
    check_type,
    fit_height,
    plot,
)
from ._dose_axis import GroupAxis
from ._marks import ROW_POINTS, mark_comparisons, mark_effective_dose, shade_peak_set
from ._text import Entry, add_legend, p_of_test, set_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 300
_MOST_BLOCKS = 60
_FILLED: Style = {"color": BLUE, "linewidths": 0}
_OPEN: Style = {"facecolors": "white", "edgecolors": BLUE, "linewidths": 0.7}
# For the values, or for each of a few blocks.
_MARKERS = (_FILLED, _OPEN, _FILLED | {"marker": "s"}, _OPEN | {"marker": "s"})
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_SHAPES = {"greater": ("umbrella", "peak"), "less": ("valley", "trough")}


@plot
def groups(
    data: Data,
    result: HomogeneityResult | None = None,
    *,
    peak: PeakResult | None = None,
    pairwise: PairwiseResult | None = None,
    effective_dose: EffectiveDoseResult | None = None,
    log_dose: bool = False,
    groups: Groups | None = None,
    values: ColumnName | None = None,
    blocks: Blocks | None = None,
    order: Order | None = None,
    nan_policy: NanPolicy = "raise",
    ax: Axes | None = None,
) -> Axes:
    """Each group's values and median, and the umbrella closest to the medians in weighted least squares.

    The fit turns at the peak of `peak`, else at that of `result`, and with neither wherever it fits best.
    A test without a peak gets no fit. Infinite values are triangles at the edge, and a median among them
    is left out. A group of more than 300 values shows that many of its quantiles.

    With `blocks`, a thin line joins each block's medians,
    for up to 60 blocks spread evenly from the lowest to the highest. Up to four blocks get a symbol each.

    Args:
        data, groups, values, blocks, order, nan_policy: As in `homogeneity_test`. The order is by default
            that of the results.
        result: From `homogeneity_test` on the same data. Its p-value is shown.
        peak: From `locate_peak` on the same data. Its set is shaded, and its p-value shown.
        pairwise: From `pairwise` on the same data. A star marks each group that differs from the control,
            or from the first group if there is none, at the result's level.
        effective_dose: From `effective_dose` on the same data. An arrow marks the lowest effective dose.
            In place of a star or an arrow, a grey mark says that a group is too small ever to get one.
        log_dose: Space the groups by the logarithm of the doses that their labels spell. A dose of 0
            stands to the left of a break in the axis.
        ax: Where to draw.
    """
    results = {
        "result": (result, HomogeneityResult, "homogeneity_test"),
        "peak": (peak, PeakResult, "locate_peak"),
        "pairwise": (pairwise, PairwiseResult, "pairwise"),
        "effective_dose": (effective_dose, EffectiveDoseResult, "effective_dose"),
    }
    for name, (given, expected, verb) in results.items():
        if given is not None:
            check_type(name, given, expected, verb)
            order = given.labels if order is None else order
    samples = as_samples(
        data, groups=groups, values=values, blocks=blocks, order=order, nan_policy=nan_policy
    )
    for name, (given, _, _) in results.items():
        if given and (given.labels, given.sizes) != (samples.labels, samples.sizes):
            raise ValueError(
                f"`{name}` is of the groups {given.labels} with sizes {given.sizes}, but the data have "
                f"{samples.labels} with sizes {samples.sizes}. Pass the same data, in the same order."
            )
    axis = (
        GroupAxis.by_dose(samples.labels)
        if check_flag("log_dose", log_dose)
        else GroupAxis.even(samples.labels)
    )

    ax = axes_or_new(ax, width=COLUMN_INCHES[0] if len(samples.labels) <= 12 else 2 * COLUMN_INCHES[0])
    medians, entries = _draw_values(ax, axis, samples)
    entries += _draw_blocks(ax, axis, samples)
    entries += _draw_fit(ax, axis, medians, samples, peak if peak and peak.direction else result or peak)
    titles = [] if result is None else [_test_in_words(result)]
    if peak and peak.direction:
        entries += shade_peak_set(ax, axis, peak)
        titles.append(f"Both a rise and a fall: p = {peak.pvalue:.3g}")
        titles += [] if peak.confidence_set else ["The data rule out every group as the turning point"]
    rows = [mark_comparisons(ax, axis, pairwise, row=0)] if pairwise else []
    rows += [mark_effective_dose(ax, axis, effective_dose, row=len(rows))] if effective_dose else []
    axis.draw(ax)
    ax.set_xlabel(
        groups if isinstance(groups, str) else "Dose (logarithmic scale)" if log_dose else "Group", **LITERAL
    )
    ax.set_ylabel(values if isinstance(values, str) else "Value", **LITERAL)
    set_title(ax, titles, pad=6 + ROW_POINTS * len(rows))
    add_legend(ax, entries + [entry for row in rows for entry in row])
    fit_height(ax)
    return ax


def _test_in_words(result: HomogeneityResult) -> str:
    is_doubled = result.direction is not None and result.alternative == "two-sided"
    side = ", two-sided" if is_doubled else ", for a valley or fall" if result.direction == "less" else ""
    return f"{name_in_words(result.test)}{side}: {p_of_test(result)}"


def _draw_values(
    ax: Axes, axis: GroupAxis, samples: Samples
) -> tuple[Float[np.ndarray, " group"], list[Entry]]:
    """Returns the medians, which are NaN where they would rest on an infinite value, and legend entries."""
    by_group = samples.by_group()
    medians = np.array([_finite_median(group) for group in by_group])
    # Where a block has one value a group, its line must pass through them.
    spread = 0 if _has_single_values(samples) else 0.45
    places, drawn = [], []
    for g, centre in enumerate(axis.places):
        members = np.flatnonzero(samples.groups == g)
        shown = members[np.argsort(by_group[g])][_evenly(len(members), _MOST_POINTS)]
        # Steps of the golden ratio keep neighbours apart, with no random numbers.
        places.append(centre + spread * axis.gap * ((np.arange(len(shown)) * _GOLDEN_RATIO + 0.5) % 1 - 0.5))
        drawn.append(shown)
    x, shown = np.concatenate(places), np.concatenate(drawn)
    y = samples.values[shown].astype(np.float64)
    kinds = {"values" if max(samples.sizes) <= _MOST_POINTS else "quantiles": np.isfinite(y)}
    if samples.blocks is not None and 1 < len(names := samples.block_labels or ()) <= len(_MARKERS):
        kinds = {
            f"block {name}": np.isfinite(y) & (samples.blocks[shown] == b)
            for b, name in sorted(enumerate(names), key=lambda item: str(item[1]))
        }
    # The values lie on top of all else. Only a crowd of them is faint enough to let the median through.
    style: Style = {"s": 11, "alpha": 0.75} if max(samples.sizes) <= 30 else {"s": 3, "alpha": 0.35}
    entries = [
        Entry(ax.scatter(x[chosen], y[chosen], zorder=3, **style, **marker), name)
        for (name, chosen), marker in zip(kinds.items(), _MARKERS)
    ]
    for infinity, edge, marker, side in ((np.inf, 0.975, "^", "above"), (-np.inf, 0.025, "v", "below")):
        if len(at := x[y == infinity]):
            style = {"color": BLUE, "markersize": 4, "transform": ax.get_xaxis_transform()}
            (marks,) = ax.plot(at, [edge] * len(at), marker, **style)
            ax.margins(y=0.1)
            entries.append(Entry(marks, f"{side} the scale"))
    half = 0.33 * axis.gap
    bars = ax.hlines(medians, axis.places - half, axis.places + half, color="black", linewidth=1.1)
    return medians, [*entries, Entry(bars, "median")]


def _finite_median(values: Float[np.ndarray, " value"]) -> float:
    middle = np.sort(values)[[(len(values) - 1) // 2, len(values) // 2]]
    return float(np.median(middle)) if np.isfinite(middle).all() else np.nan


def _evenly(count: int, most: int) -> Int[np.ndarray, " _"]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _has_single_values(samples: Samples) -> bool:
    return (
        samples.blocks is not None
        and np.bincount(samples.blocks * len(samples.labels) + samples.groups).max() == 1
    )


def _draw_blocks(ax: Axes, axis: GroupAxis, samples: Samples) -> list[Entry]:
    if samples.blocks is None:
        return []
    values = samples.values.astype(np.float64)
    members = np.split(np.argsort(samples.blocks), np.cumsum(np.bincount(samples.blocks))[:-1])
    # A middle value and not the median, which two infinite values would leave undefined.
    members.sort(key=lambda block: np.sort(values[block])[len(block) // 2])
    shown = _evenly(len(members), _MOST_BLOCKS)
    for block in (members[b] for b in shown):
        block = block[np.isfinite(values[block])]
        present = np.unique(samples.groups[block])
        medians = [np.median(values[block][samples.groups[block] == g]) for g in present]
        (line,) = ax.plot(axis.places[present], medians, color=GREY, linewidth=0.5, alpha=0.7, zorder=0.5)
    name = "block" if _has_single_values(samples) else "block's medians"
    return [Entry(line, name if len(shown) == len(members) else f"{name} ({len(shown)} of {len(members):,})")]


def _draw_fit(
    ax: Axes,
    axis: GroupAxis,
    medians: Float[np.ndarray, " group"],
    samples: Samples,
    source: HomogeneityResult | PeakResult | None,
) -> list[Entry]:
    is_known = ~np.isnan(medians)
    if (source and (source.direction is None or source.peak is None)) or not is_known.any():
        return []
    direction = source.direction if source and source.direction else "greater"
    sign, sizes = (1 if direction == "greater" else -1), np.array(samples.sizes, dtype=np.float64)
    # A group without a median has next to no weight in the fit, which is not drawn there.
    medians, sizes = np.where(is_known, medians, np.nanmin(medians)), np.where(is_known, sizes, 1e-9)
    fits = sign * _umbrellas(sign * medians, sizes)
    errors = ((fits - medians) / (np.ptp(medians) or 1)) ** 2 @ sizes
    index = samples.labels.index(source.peak) if source else int(errors.argmin())
    fits = np.where(is_known, fits, np.nan)
    (line,) = ax.plot(axis.places, fits[index], color=VERMILION, linewidth=1.2, zorder=1)
    if index in (0, len(sizes) - 1):
        is_rising = (index > 0) == (direction == "greater")
        return [Entry(line, "rising fit" if is_rising else "falling fit")]
    style: Style = {"color": VERMILION, "markerfacecolor": "none", "markersize": 7}
    (mark,) = ax.plot(axis.places[index], fits[index, index], "D", **style)
    shape, extreme = _SHAPES[direction]
    return [Entry(line, f"{shape} fit"), Entry(mark, extreme)]


def _umbrellas(
    medians: Float[np.ndarray, " group"], sizes: Float[np.ndarray, " group"]
) -> Float[np.ndarray, "peak group"]:
    """The least-squares umbrella for each peak.

    `umbrella_fit` orders distribution functions, which lie in [0, 1] and are smallest at the peak. So it is
    given each median's distance below the largest, as a share of their range.
    """
    span = np.ptp(medians) or 1
    depths = cumulative_edges(sizes * (medians.max() - medians) / span)[:, None]
    fitted = umbrella_fit(
        Counts.of_edges(depths),
        Counts.of_edges(cumulative_edges(sizes)[:, None]),
        np.arange(len(sizes)),
        "least_squares",
    )
    return medians.max() - span * fitted[..., 0].T
