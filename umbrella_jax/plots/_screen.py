"""A screen at a glance."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from umbrella_jax._analysis.screen import ScreenResult
from umbrella_jax._core.checks import Label, check_probability
from umbrella_jax._statistics import name_in_words

from ._canvas import GREY, VERMILION, Style, axes_or_new, check_type, fit_height, inches_wide, plot, split
from ._text import AT_MOST, Entry, add_legend, label_categories, letter_panels, set_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 2000
_SMALLEST_DRAWN = 1e-300
_LEAST_INCHES_SIDE_BY_SIDE = 5
_TURNS: dict[str, tuple[str, Style]] = {
    "greater": ("highest", {"facecolor": VERMILION}),
    "less": ("lowest", {"facecolor": "white", "hatch": "/////"}),
}


@plot
def screen_summary(result: ScreenResult, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """Draw a screen's p-values against their ranks, and where its discoveries are highest or lowest.

    Both axes are logarithmic, so that a few discoveries stand out among many thousand features. Constant and
    untested features are counted, not drawn. The second panel appears if the test estimates peaks, and takes
    half the space of `ax`.

    Args:
        result: From `screen`.
        alpha: A feature is a discovery if its q-value is at most this.
        ax: Where to draw. By default, on a new figure.

    Returns:
        The matplotlib axes of the first panel.

    >>> import umbrella_jax as uj
    >>> matrix = [[1, 2, 3, 7, 8, 9, 4, 5, 6], [5, 1, 9, 2, 8, 4, 7, 3, 6]]
    >>> ax = uj.plots.screen_summary(uj.screen(matrix, groups=[0, 0, 0, 1, 1, 1, 2, 2, 2]), alpha=0.1)
    >>> ax.get_title().splitlines()[1]
    '1 of 2 features have q ≤ 0.1'

    See Also:
        screen: Tests the features.
    """
    check_type("result", result, ScreenResult, "screen")
    alpha = check_probability("alpha", alpha)
    tested = np.isfinite(result.pvalue) & np.isfinite(result.qvalue) & (result.note != "constant")
    found = tested & (result.qvalue <= alpha)
    turns = Counter(
        (side, label) for side, label in zip(result.direction[found], result.peak[found]) if label is not None
    )
    has_peaks = bool(turns) and any(member.estimates_peak for member in result.test.members)
    ax = axes_or_new(ax)
    n_columns, inches = (2, (7.0, 3.2)) if inches_wide(ax) >= _LEAST_INCHES_SIDE_BY_SIDE else (1, (3.5, 5.4))
    panels = split(ax, 2 if has_peaks else 1, n_columns, inches)

    rule = f"q {AT_MOST} {alpha:g}"
    title = [name_in_words(result.test), f"{found.sum():,} of {tested.sum():,} features have {rule}"]
    if not tested.all():
        title.append(f"{np.count_nonzero(~tested):,} more are constant or untested")
    set_title(ax, title)
    _draw_pvalues(ax, result.pvalue[tested], found[tested], rule)
    if has_peaks:
        _draw_turns(panels[1], result, turns)
        n_turning = (
            0 if result.shape is None else sum(s in ("umbrella", "valley") for s in result.shape[found])
        )
        set_title(panels[1], [f"{n_turning:,} of the {found.sum():,} show a turn"])
        letter_panels(panels)
    else:
        fit_height(ax)
    return ax


def _draw_pvalues(
    ax: Axes, pvalues: Float[np.ndarray, " feature"], found: Bool[np.ndarray, " feature"], rule: str
) -> None:
    order, count = np.argsort(pvalues, kind="stable"), max(1, len(pvalues))
    ranks, heights, found = np.arange(1, len(order) + 1), pvalues[order].clip(_SMALLEST_DRAWN), found[order]
    # Where the ranks crowd together, some stand for all. Every discovery is drawn.
    is_drawn = (ranks <= _MOST_POINTS) | np.isin(ranks, np.geomspace(1, count, _MOST_POINTS).round())
    rest = is_drawn & ~found
    discoveries = ax.scatter(ranks[found], heights[found], s=12, color=VERMILION, linewidths=0, zorder=3)
    others = ax.scatter(ranks[rest], heights[rest], s=6, color=GREY, linewidths=0, zorder=2)
    ends = np.array([1, count])
    (uniform,) = ax.plot(ends, ends / (count + 1), color="black", linestyle=":", linewidth=1, zorder=1)
    ax.set(xscale="log", yscale="log", xlabel="Rank among the features", ylabel="p-value")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.minorticks_off()
    ax.set_xlim(0.75, max(10, 1.3 * count))
    ax.set_ylim(1.5, heights.min(initial=min(0.1, 1 / (count + 1))) ** 1.05 / 1.5)
    add_legend(ax, [Entry(discoveries, rule), Entry(others, "the rest"), Entry(uniform, "uniform p-values")])


def _draw_turns(ax: Axes, result: ScreenResult, turns: Counter[tuple[str, Label]]) -> None:
    sides = [side for side in _TURNS if result.alternative in (side, "two-sided")]
    width, entries = 0.8 / len(sides), []
    for index, side in enumerate(sides):
        name, style = _TURNS[side]
        places = np.arange(len(result.labels)) + (index + 0.5) * width - 0.4
        counts = [turns[side, label] for label in result.labels]
        entries.append(Entry(ax.bar(places, counts, width, edgecolor=VERMILION, **style), name))
    label_categories(ax, result.labels)
    ax.set_xlabel(f"Group where the fit is {' or '.join(entry.label for entry in entries)}")
    ax.set_ylabel("Discoveries")
    ax.locator_params(axis="y", integer=True)
    if len(entries) > 1:
        add_legend(ax, entries)
