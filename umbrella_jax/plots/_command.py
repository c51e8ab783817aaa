"""What the command needs besides the public plots: a figure in a file, and several results in one figure."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from umbrella_jax._output import atomic_file

from ._canvas import COLUMN_INCHES, new_axes, new_figure, own_figure, split
from ._fonts import without_glyph_warnings
from ._power import check_drawable
from ._text import add_legend, legend_entries, letter_panels, name_axes, prefix_title, retitle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Panel", "check_drawable", "draw_panels", "draw_to_file"]

_DOTS_PER_INCH = 300
_ROW_INCHES, _LEGEND_INCHES = 2.9, 0.6


class Panel(NamedTuple):
    draw: Callable[[Axes], object]  # a call of `groups`
    group_name: str
    endpoint: str
    subset: str = ""  # such as "sex = female"


def draw_to_file(
    path: str | Path,
    draw: Callable[[Axes], object],
    *,
    title: str | None = None,
    inches: tuple[float, float] | None = None,
) -> None:
    """In the format that the path's ending names. Without `inches` the figure grows to fit what is drawn."""
    figure = new_figure(inches or COLUMN_INCHES, in_pyplot=False)
    with without_glyph_warnings():
        draw(new_axes(figure, may_grow=inches is None))
    if title is not None:
        retitle(figure, title)
    with atomic_file(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=_DOTS_PER_INCH)


def draw_panels(ax: Axes, panels: Sequence[Panel]) -> None:
    """Each result at the size that it would have alone. Those of one endpoint share their scale."""
    n_columns = math.ceil(math.sqrt(len(panels)))
    inches = COLUMN_INCHES[0] * n_columns, _ROW_INCHES * math.ceil(len(panels) / n_columns) + _LEGEND_INCHES
    places = split(ax, len(panels), n_columns, inches)
    by_endpoint: dict[tuple[str, str], list[Axes]] = {}
    for panel, place in zip(panels, places):
        panel.draw(place)
        name_axes(place, panel.group_name, panel.endpoint)
        if heading := panel.subset or (panel.endpoint if len(panels) > 1 else ""):
            prefix_title(place, heading)
        # A subset that happens to have two values is drawn as proportions, which its label says.
        by_endpoint.setdefault((panel.endpoint, place.get_ylabel()), []).append(place)
    if len(panels) == 1:
        return
    for alike in by_endpoint.values():
        lows, highs = zip(*(place.get_ylim() for place in alike))
        for place in alike:
            place.set_ylim(min(lows), max(highs))
    letter_panels(places)
    _merge_legends(places)


def _merge_legends(places: Sequence[Axes]) -> None:
    """One legend beneath all panels, unless a symbol means different things in two of them."""
    own = [legend_entries(place) for place in places]
    # The symbols of blocks go by their order within a panel.
    if len({tuple(e.label for e in each if str(e.label).startswith("block ")) for each in own}) > 1:
        return
    entries = {str(entry.label): entry for each in own for entry in each}
    for legend in filter(None, (place.get_legend() for place in places)):
        legend.remove()
    # That one panel has no star or arrow shows in that panel.
    kept = [
        entry
        for label, entry in entries.items()
        if label.removesuffix(": none") not in entries.keys() - {label}
    ]
    add_legend(places[-1], kept, under=own_figure(places[0]))
