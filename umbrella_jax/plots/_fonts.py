"""Finds an installed font for text that matplotlib's own cannot show, such as Chinese or Thai."""

from __future__ import annotations

import contextlib
import functools
import warnings
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ._matplotlib import matplotlib_module

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontProperties

_MOST_CHARACTERS_NAMED = 8
_warned: weakref.WeakSet[Figure] = weakref.WeakSet()


def use_installed_fonts(artist: Artist) -> str:
    """Give each text in `artist` the further fonts that it needs. Returns the characters that none has."""
    lacking: dict[str, None] = {}
    for text in artist.findobj(matplotlib_module("text").Text):
        for character in (c for c in text.get_text() if not c.isascii() and c.isprintable()):
            if _can_show(text.get_fontproperties(), character):
                continue
            if family := _family_with(character):
                text.set_fontfamily([*text.get_fontfamily(), family])
            else:
                lacking[character] = None
    return "".join(lacking)


def warn_of_lacking_fonts(figure: Figure, stacklevel: int) -> None:
    """Once for a figure."""
    if (lacking := use_installed_fonts(figure)) and figure not in _warned:
        _warned.add(figure)
        warnings.warn(
            f"No installed font has the characters {lacking[:_MOST_CHARACTERS_NAMED]!r}, so they are drawn "
            "as boxes. Install one that does, such as a Noto font, or save the figure as SVG, whose text is "
            "set by the program that shows it.",
            stacklevel=stacklevel + 1,
        )


@contextlib.contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """matplotlib warns of every character each time that it measures one, and names no remedy."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from|Matplotlib currently does not support")
        yield


def _can_show(properties: FontProperties, character: str) -> bool:
    for family in properties.get_family():
        single = properties.copy()
        single.set_family(family)
        with contextlib.suppress(ValueError):  # The user's style may name a font that is not installed.
            path = matplotlib_module("font_manager").findfont(single, fallback_to_default=False)
            if ord(character) in _characters_in(path):
                return True
    return False


@functools.cache
def _family_with(character: str) -> str | None:
    fonts = matplotlib_module("font_manager")
    _register_new_fonts()
    # A "Last Resort" font has a placeholder for every character. TrueType fonts embed best in a PDF.
    upright = (f for f in fonts.fontManager.ttflist if f.style == "normal" and "Last Resort" not in f.name)
    ranked = sorted(upright, key=lambda f: (not f.fname.endswith(".ttf"), "Sans" not in f.name, f.name))
    return next((f.name for f in ranked if ord(character) in _characters_in(f.fname)), None)


@functools.cache
def _register_new_fonts() -> None:
    """matplotlib lists the system's fonts once, so it does not know one that was installed on our advice."""
    fonts = matplotlib_module("font_manager")
    for path in set(fonts.findSystemFonts()) - {font.fname for font in fonts.fontManager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError):  # such as a font of coloured pictures
            fonts.fontManager.addfont(path)


@functools.lru_cache(maxsize=16)
def _characters_in(path: str) -> frozenset[int]:
    try:
        return frozenset(matplotlib_module("ft2font").FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()
