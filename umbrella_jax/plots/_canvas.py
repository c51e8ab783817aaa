"""Figures, panels and colours for all plots. No global setting of matplotlib is changed."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias

import numpy as np
from jaxtyping import Int

from ._fonts import use_installed_fonts, warn_of_lacking_fonts, without_glyph_warnings
from ._matplotlib import matplotlib_module

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.gridspec import GridSpecBase

# Keyword arguments for matplotlib.
Style: TypeAlias = dict[str, Any]
_Arguments = ParamSpec("_Arguments")

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
GREY = "#8C8C8C"
# A label such as "$5 to $10" is not a formula.
LITERAL: Style = {"parse_math": False, "usetex": False}
# One column of a journal's page, and type that can be read there.
COLUMN_INCHES = 3.5, 3.0
_FONT_POINTS = 8
_PANEL_INCHES = 1.9
# The figures that were styled here, and whether each may still grow.
_may_grow: weakref.WeakKeyDictionary[object, bool] = weakref.WeakKeyDictionary()


def plot(draw: Callable[_Arguments, Axes]) -> Callable[_Arguments, Axes]:
    """Marks a public plot: its text gets the fonts that it needs, or one warning."""

    @functools.wraps(draw)
    def drawn(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Axes:
        with without_glyph_warnings():
            ax = draw(*arguments, **options)
        warn_of_lacking_fonts(ax.figure.figure, stacklevel=2)
        return ax

    return drawn


def new_figure(inches: tuple[float, float], *, in_pyplot: bool) -> Figure:
    """A figure `in_pyplot` is shown by a notebook or by `pyplot.show()`. Any other needs no display."""
    maker = matplotlib_module("pyplot" if in_pyplot else "figure")
    from ._figure import JournalFigure

    if in_pyplot:
        return maker.figure(figsize=inches, dpi=150, layout="constrained", FigureClass=JournalFigure)
    return JournalFigure(figsize=inches, layout="constrained")


def axes_or_new(ax: Axes | None, width: float = COLUMN_INCHES[0]) -> Axes:
    if ax is None:
        return new_axes(new_figure((width, COLUMN_INCHES[1]), in_pyplot=True))
    if not isinstance(ax, matplotlib_module("axes").Axes):
        raise TypeError(f"`ax={ax!r}` must be one matplotlib `Axes`, or None for a new figure.")
    return ax


def new_axes(figure: Figure, *, may_grow: bool = True) -> Axes:
    _may_grow[figure] = may_grow
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    _set_font_size(ax, _FONT_POINTS)
    return ax


def own_figure(ax: Axes) -> Figure | None:
    """The figure of `ax` if it was made here, and so holds nothing of the user's."""
    return ax.figure.figure if ax.figure in _may_grow else None


def fit_height(ax: Axes) -> None:
    """Make room for the title, labels and legend of a lone panel, so that they take none from the data."""
    if _may_grow.get(ax.figure) and len(ax.figure.axes) == 1:
        use_installed_fonts(ax)
        around = ((ax.get_tightbbox() or ax.bbox).height - ax.bbox.height) / ax.figure.dpi
        ax.figure.figure.set_figheight(_PANEL_INCHES + around + 0.1)


def split(ax: Axes, count: int, n_columns: int, inches: tuple[float, float]) -> list[Axes]:
    """Divide the space of `ax` into panels, row by row. The first is `ax` itself.

    A figure that holds nothing else grows to `inches`, since only here is it known how much is to fit.
    These are for our own type, and larger type gets more.
    """
    if count == 1:
        return [ax]
    figure = ax.figure.figure
    if ax.figure is figure and len(figure.axes) == 1 and _may_grow.get(figure, True):
        width, height = (length * font_size(ax) / _FONT_POINTS for length in inches)
        figure.set_size_inches(max(width, figure.get_figwidth()), max(height, figure.get_figheight()))
    shape, cell = (-(-count // n_columns), n_columns), ax.get_subplotspec()
    grid: GridSpecBase
    if cell is None:
        left, bottom, right, top = ax.get_position().extents
        grid = ax.figure.add_gridspec(*shape, left=left, bottom=bottom, right=right, top=top)
    else:
        grid = cell.subgridspec(*shape)
    ax.set_subplotspec(grid[0])
    others = [ax.figure.add_subplot(grid[index]) for index in range(1, count)]
    for panel in others:
        if own_figure(ax):
            _set_font_size(panel, font_size(ax))
        for name, spine in ax.spines.items():
            panel.spines[name].set_visible(spine.get_visible())
    return [ax, *others]


def evenly(count: int, most: int) -> Int[np.ndarray, " _"]:
    """At most so many positions among `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def check_type(name: str, value: object, expected: type, verb: str) -> None:
    if not isinstance(value, expected):
        raise TypeError(f"`{name}` is of type {type(value).__name__}. Pass what `{verb}` returns.")


def font_size(ax: Axes) -> float:
    """In points. All text follows the axis labels, so that the user's own axes keep their style."""
    return ax.xaxis.label.get_fontproperties().get_size_in_points()


def inches_wide(ax: Axes) -> float:
    return ax.bbox.width / ax.figure.dpi


def _set_font_size(ax: Axes, points: float) -> None:
    ax.tick_params(which="both", labelsize=points)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(points)
        axis.get_offset_text().set_fontsize(points)
