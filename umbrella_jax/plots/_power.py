"""Power curves with error bands."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from umbrella_jax._designs.design import Design, check_design
from umbrella_jax._planning.power import PowerResult
from umbrella_jax._planning.power.study import named
from umbrella_jax._statistics import Statistic, short_name

from ._canvas import (
    BLUE,
    GREEN,
    GREY,
    LITERAL,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Style,
    axes_or_new,
    check_type,
    fit_height,
    own_figure,
    plot,
    split,
)
from ._power_layout import Layout, lay_out
from ._text import Entry, add_legend, label_categories, letter_panels, set_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_COLOURS = BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "black"
_MARKERS = "osD^vP*X<>"
_LINE_STYLES = "-", "--", ":", "-."
_LEVEL_STYLES = ":", "--", "-."
_MOST_PANELS = 64
_NORMAL_QUANTILE = 1.96


@plot
def power_curves(
    result: PowerResult, x: ArrayLike | None = None, *, x_label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a curve of power for each test, with a band of 1.96 standard errors and a line at the level.

    Designs that differ in anything but x get panels of their own. These divide the space of `ax`, which
    becomes the first of them; a figure that holds nothing else grows to fit them.

    Args:
        result: From `power`.
        x: A number per design. By default the total size or the height of the effect (the range of the
            locations), whichever makes longer curves; if neither makes any, the designs side by side.
        x_label: The name of the x axis.
        ax: Where to draw. By default, on a new figure.

    Returns:
        The matplotlib axes of the first panel. The others are in `ax.figure.axes`.

    >>> import umbrella_jax as uj
    >>> designs = [uj.Design(3, (0, height, 0)) for height in (0, 1, 2)]
    >>> ax = uj.plots.power_curves(uj.power(designs, uj.MackWolfe(peak=1), n_simulations=100))
    >>> ax.get_xlabel()
    'Effect (range of the locations)'

    See Also:
        power: Makes the table.
    """
    check_type("result", result, PowerResult, "power")
    layout = _checked(lay_out(result.designs, result.design_names, x))
    count, n_columns = len(layout.panels), layout.n_columns
    n_rows = math.ceil(count / n_columns)
    width, height = (max(2.2, min(0.4 * len(layout.categories), 7)), 2.9) if layout.categories else (2.2, 1.9)
    legend_height = 0.17 * math.ceil((len(result.statistics) + len(_levels(result))) / n_columns)
    panels = split(
        axes_or_new(ax), count, n_columns, (width * n_columns + 0.3, height * n_rows + legend_height)
    )
    for index, (panel, (title, designs)) in enumerate(zip(panels, layout.panels)):
        lines = _draw_panel(panel, result, layout, designs)
        set_title(panel, title)
        if index % n_columns == 0:
            panel.set_ylabel("Power")
        if index + n_columns >= count:
            panel.set_xlabel(layout.x_name if x_label is None else x_label, **LITERAL)
    names = [
        # A name that the user chose stays.
        short_name(test) if isinstance(test, Statistic) and name == repr(test) else name
        for test, name in zip(result.statistics, result.statistic_names)
    ]
    entries = list(map(Entry, lines, [*names, *(f"level {level:g}" for level in _levels(result))]))
    letter_panels(panels)
    add_legend(panels[-1], entries, under=own_figure(panels[0]) if count > 1 else None)
    if count == 1:
        fit_height(panels[0])
    return panels[0]


def check_drawable(designs: Iterable[Design] | Mapping[str, Design]) -> None:
    """Fail before the power of these designs is simulated, if it could not be drawn."""
    _checked(lay_out(*named("designs", designs, check_design), None))


def _checked(layout: Layout) -> Layout:
    if len(layout.panels) > _MOST_PANELS:
        raise ValueError(
            f"These designs would need {len(layout.panels):,} panels; the limit is {_MOST_PANELS}. "
            "Compute the power of fewer kinds of design for one figure."
        )
    return layout


def _levels(result: PowerResult) -> list[float]:
    return sorted(set(result.alphas), reverse=True)


def _draw_panel(ax: Axes, result: PowerResult, layout: Layout, designs: Sequence[int]) -> list[Line2D]:
    """Returns the line of each test, and then those of the levels."""
    chosen = sorted(designs, key=layout.x.__getitem__)
    x, n_tests, handles = layout.x[chosen], len(result.statistics), []
    for test in range(n_tests):
        power, error = result.power[chosen, test], _NORMAL_QUANTILE * result.standard_error[chosen, test]
        low, high = np.clip(power - error, 0, 1), np.clip(power + error, 0, 1)
        colour = _COLOURS[test % len(_COLOURS)]
        style: Style = {
            "color": colour,
            "marker": _MARKERS[test % len(_MARKERS)],
            "markersize": 3,
            "linewidth": 1.1,
        }
        if layout.categories or len(x) == 1:
            places = x + (0.6 * (test - (n_tests - 1) / 2) / n_tests if layout.categories else 0)
            ax.vlines(places, low, high, color=colour)
            handles += ax.plot(places, power, linestyle="none", **style)
        else:
            ax.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
            handles += ax.plot(
                x, power, linestyle=_LINE_STYLES[test // len(_COLOURS) % len(_LINE_STYLES)], **style
            )
    for level, dashes in zip(_levels(result), itertools.cycle(_LEVEL_STYLES)):
        handles.append(ax.axhline(level, color=GREY, linestyle=dashes, linewidth=1))
    ax.set_ylim(0, 1.02)
    ax.grid(axis="y", alpha=0.25)
    if layout.categories:
        label_categories(ax, layout.categories)
    return handles
