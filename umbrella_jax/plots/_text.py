"""Titles, legends and the names of groups, fitted to the room that they have. Users' text stays literal."""

from __future__ import annotations

import math
import string
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from umbrella_jax._analysis.homogeneity import HomogeneityResult
from umbrella_jax._core.checks import Label
from umbrella_jax._output import p_equals, printable

from ._canvas import LITERAL, Style, font_size, inches_wide
from ._fonts import use_installed_fonts
from ._matplotlib import matplotlib_module
from ._words import abridged, lines_of, width_of, wrapped

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container
    from matplotlib.figure import Figure, SubFigure
    from matplotlib.legend import Legend

AT_MOST = "\N{LESS-THAN OR EQUAL TO}"
# The mean width of a character, as a share of the font's size.
_CHARACTER_WIDTH = 0.55
# Titles and legends may be this much wider than the axes, which the layout widens afterwards.
_OVERHANG = 1.12
_MOST_LEGEND_COLUMNS = 5
# How far left of its axes a panel's letter stands, in font sizes: clear of an overhanging title.
_LETTER_OFFSET = 3.2
_LONGEST_AXIS_NAME = 40
# What an axis is called while its name is unknown.
UNNAMED_GROUPS, UNNAMED_VALUES = "Group", "Value"
# A legend keeps its entries under this name. Its own handles are simplified copies, and its labels cut short.
_ENTRIES = "umbrella_jax_entries"


class Entry(NamedTuple):
    """Of a legend."""

    handle: Artist | Container
    label: Label


def set_title(ax: Axes, lines: Iterable[str], *, pad: float = 6) -> None:
    width = max(24, _characters(ax, _OVERHANG * inches_wide(ax)))
    text = "\n".join(wrapped(line, width) for line in lines)
    ax.set_title(text, fontsize=font_size(ax), pad=pad, **LITERAL)


def prefix_title(ax: Axes, heading: str) -> None:
    lines = wrapped(heading, max(24, _characters(ax, inches_wide(ax))), 2), ax.get_title()
    ax.title.set_text("\n".join(filter(None, lines)))


def name_axes(ax: Axes, groups: str, values: str) -> None:
    """Name the axes of `groups`, and keep what follows a name, such as "(proportion)"."""
    for label, unnamed, name in (
        (ax.xaxis.label, UNNAMED_GROUPS, groups),
        (ax.yaxis.label, UNNAMED_VALUES, values),
    ):
        if name:
            text = label.get_text()
            remark = text.removeprefix(unnamed) if text.startswith(unnamed) else ""
            label.set(text=wrapped(name, _LONGEST_AXIS_NAME, 2) + remark, **LITERAL)


def retitle(figure: Figure, title: str) -> None:
    """Replace the title of a lone panel, or put one above several."""
    first, *others = figure.axes
    text = wrapped(title, _characters(first, 0.8 * figure.get_figwidth()), most_lines=6)
    if not others:
        first.title.set_text(text)
    elif text:
        figure.suptitle(text, fontsize=font_size(first), **LITERAL)


def letter_panels(panels: Sequence[Axes]) -> None:
    """A, B, ... left of the titles, unless the figure has other axes, which its author will letter."""
    if not 1 < len(panels) == len(panels[0].figure.figure.axes):
        return
    for index, ax in enumerate(panels):
        round_, place = divmod(index, len(string.ascii_uppercase))
        ax.annotate(
            string.ascii_uppercase[place] * (round_ + 1),
            (0, 1),
            xycoords=("axes fraction", ax.title),
            xytext=(-_LETTER_OFFSET * font_size(ax), 0),
            textcoords="offset points",
            verticalalignment="top",
            fontsize=1.2 * font_size(ax),
            fontweight="bold",
            annotation_clip=False,
        )


def add_legend(ax: Axes, entries: Sequence[Entry], *, under: Figure | SubFigure | None = None) -> None:
    """A legend beneath the x axis, or `under` a whole figure. It hides no data and takes no width."""
    if under is None:
        use_installed_fonts(ax.xaxis)
        decorations = ax.xaxis.get_tightbbox() or ax.bbox
        depth = (ax.bbox.y0 - decorations.y0) / ax.figure.dpi
        lowered = matplotlib_module("transforms").offset_copy(ax.transAxes, ax.figure, y=-depth)
        place: Style = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": lowered}
    else:
        place = {"loc": "outside lower center"}
    owner = under or ax
    room = owner.bbox.width * (1 if under else _OVERHANG)
    width = max(16, _characters(ax, room / ax.figure.dpi) - 4)
    labels = abridged([printable(entry.label) for entry in entries], width, 2 if len(entries) <= 8 else 1)

    def in_columns(count: int, labels: list[str]) -> Legend:
        # Labels are set afterwards, since matplotlib drops those that start with an underscore.
        legend = owner.legend(
            [entry.handle for entry in entries],  # type: ignore[misc]  # matplotlib's stubs omit bars
            ["-"] * len(entries),
            ncols=count,
            frameon=False,
            fontsize=0.9 * font_size(ax),
            handlelength=1.6,
            handletextpad=0.5,
            columnspacing=1.1,
            borderpad=0,
            **place,
        )
        for text, label in zip(legend.get_texts(), labels):
            text.set(text=label, **LITERAL)
        use_installed_fonts(legend)
        return legend

    # No more columns than a number of rows needs, so that they fill evenly.
    counts = {math.ceil(len(entries) / n_rows) for n_rows in range(1, len(entries))}
    options = [(count, labels) for count in sorted(counts, reverse=True) if count <= _MOST_LEGEND_COLUMNS]
    if len(entries) > 3:
        # One long label would otherwise make the legend as tall as the data.
        options.append(
            (2, ["\n".join(lines_of(label.replace("\n", " "), 3 * width // 5)) for label in labels])
        )
    for count, texts in [*options, (1, labels)]:
        legend = in_columns(count, texts)
        if count == 1 or legend.get_window_extent().width <= room:
            setattr(legend, _ENTRIES, list(entries))
            return
        legend.remove()


def legend_entries(ax: Axes) -> list[Entry]:
    """As they were given to `add_legend`, before their labels were fitted."""
    return getattr(ax.get_legend(), _ENTRIES, [])


def label_categories(
    ax: Axes, labels: Sequence[Label], places: Float[np.ndarray, " label"] | None = None
) -> None:
    """Name the `places` on the x axis, by default 0, 1, ...: level if they fit, else slanted or thinned."""
    at = np.arange(len(labels), dtype=np.float64) if places is None else places
    gaps = np.diff(np.sort(at)) if len(at) > 1 else np.ones(1)
    ax.set_xlim(at.min() - gaps.mean() / 2, at.max() + gaps.mean() / 2)
    inches_per_unit = inches_wide(ax) / (np.ptp(at) + gaps.mean())
    texts, fitting = [printable(label) for label in labels], _characters(ax, inches_per_unit * gaps.min())
    longest_word = max((width_of(word) for text in texts for word in text.split()), default=0)
    if longest_word < fitting and max(map(width_of, texts)) <= 2.5 * fitting:
        level = abridged(texts, fitting - 1, 4)
        # If one dose needs a line for its unit, all get one.
        if any("\n" in text for text in level) and all(len(text.split()) <= 2 for text in texts):
            level = ["\n".join(text.split()) for text in texts]
        ax.set_xticks(at, level, **LITERAL)
        return
    # Slanted lines of text need about one and a half times their height.
    least_gap, named = 1.5 * font_size(ax) / 72 / inches_per_unit, [0]
    for index in range(1, len(at)):
        if abs(at[index] - at[named[-1]]) >= least_gap:
            named.append(index)
    shortened = abridged(texts, *((20, 2) if gaps.min() > 2 * least_gap else (22, 1)))
    slanted: Style = {"rotation": 45, "horizontalalignment": "right", "rotation_mode": "anchor"}
    ax.set_xticks(at[named], [shortened[index] for index in named], **slanted, **LITERAL)


def p_of_test(result: HomogeneityResult) -> str:
    """A p-value that no resample reached is only a bound."""
    return p_equals(result.pvalue, result.pvalue_error, result.method).replace("<=", AT_MOST)


def _characters(ax: Axes, inches: float) -> int:
    return int(72 * inches / (_CHARACTER_WIDTH * font_size(ax)))
