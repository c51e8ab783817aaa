"""Empirical and isotonic distribution functions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from umbrella_jax._analysis.isotonic_cdfs import IsotonicCDFs

from ._canvas import GREY, axes_or_new, check_type, evenly, fit_height, plot
from ._matplotlib import matplotlib_module
from ._text import Entry, add_legend, set_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 4000
_MOST_GROUPS_NAMED = 14


@plot
def cdfs(result: IsotonicCDFs, *, ax: Axes | None = None) -> Axes:
    """Draw each group's distribution function as observed (dotted) and in umbrella order (solid).

    The two differ only where the data contradict that order.
    Colours follow the order of the groups. Of more than 14 groups, the legend names evenly spaced ones.

    Args:
        result: From `isotonic_cdfs`.
        ax: Where to draw. By default, on a new figure.

    Returns:
        The matplotlib axes.

    >>> import umbrella_jax as uj
    >>> ax = uj.plots.cdfs(uj.isotonic_cdfs({0: [4, 3, 5], 1: [6, 5, 7], 10: [4, 6, 2]}, peak=1))
    >>> ax.get_title().splitlines()
    ['Distribution functions', 'ordered around 1 (bold)']

    See Also:
        isotonic_cdfs: Makes the estimates.
    """
    check_type("result", result, IsotonicCDFs, "isotonic_cdfs")
    n_groups, points = len(result.labels), result.x.astype(np.float64)
    ax = axes_or_new(ax)
    finite = np.flatnonzero(np.isfinite(points))
    kept = finite[evenly(len(finite), _MOST_STEPS)]
    low, high = (points[kept[0]], points[kept[-1]]) if len(kept) else (0.0, 0.0)
    margin = 0.04 * (high - low) or 0.5
    x = np.concatenate([[low - margin], points[kept], [high + margin]])

    def steps(cdf: np.ndarray) -> np.ndarray:
        heights = np.append(cdf[0] if points[0] == -np.inf else 0, cdf[kept])
        return np.append(heights, heights[-1])

    # The yellow end of this map is too pale for thin lines.
    colours = matplotlib_module("cm").plasma(np.linspace(0, 0.85, n_groups))
    lines = []
    for label, empirical, fitted, colour in zip(result.labels, result.empirical, result.fitted, colours):
        ax.step(x, steps(empirical), ":", where="post", color=colour, linewidth=1)
        lines += ax.step(
            x, steps(fitted), where="post", color=colour, linewidth=2.2 if label == result.peak else 1.1
        )
    line = matplotlib_module("lines").Line2D
    entries = [Entry(lines[g], result.labels[g]) for g in evenly(n_groups, _MOST_GROUPS_NAMED)]
    entries.append(Entry(line([], [], color=GREY, linewidth=1.1), "ordered fit"))
    entries.append(Entry(line([], [], color=GREY, linewidth=1, linestyle=":"), "observed"))
    ax.set_xlabel("Value")
    ax.set_ylabel("Share at or below the value")
    ax.set_ylim(-0.02, 1.02)
    ax.margins(x=0)
    set_title(ax, ["Distribution functions", f"ordered around {result.peak} (bold)"])
    add_legend(ax, entries)
    fit_height(ax)
    return ax
