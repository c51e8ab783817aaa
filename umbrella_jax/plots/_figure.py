"""The class of the figures that are made here. Importing this needs matplotlib."""

from typing import Any

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from ._fonts import use_installed_fonts, warn_of_lacking_fonts, without_glyph_warnings

# Journals refuse matplotlib's default of Type 3 fonts, and cannot edit text that has become outlines.
_EDITABLE_TEXT: dict[Any, object] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}


class JournalFigure(Figure):
    """Saves its text as text, in fonts that have its characters, and changes no global setting."""

    def draw(self, renderer: RendererBase) -> None:
        use_installed_fonts(self)
        with without_glyph_warnings():
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        from matplotlib.backends.backend_pdf import PdfPages

        warn_of_lacking_fonts(self, stacklevel=2)
        # A file of several pages embeds its fonts when it is closed, by the settings that hold then.
        settings = {} if isinstance(fname, PdfPages) else _EDITABLE_TEXT
        with matplotlib.rc_context(settings), without_glyph_warnings():
            super().savefig(fname, **options)
