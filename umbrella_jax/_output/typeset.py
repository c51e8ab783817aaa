"""Tables for a paper, in LaTeX and in Markdown. A user's text stays text in both."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from .formats import printable

_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    # After the end of a row, LaTeX would read these as its options.
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{MINUS SIGN}": "$-$",
}
_GREEK_CAPITALS = ["GAMMA", "DELTA", "THETA", "LAMDA", "XI", "PI", "SIGMA", "UPSILON", "PHI", "PSI", "OMEGA"]
_GREEK_OTHERS = ["ALPHA", "BETA", "EPSILON", "ZETA", "ETA", "IOTA", "KAPPA", "MU", "NU", "RHO", "TAU", "CHI"]
_GREEK_SMALL = _GREEK_CAPITALS + _GREEK_OTHERS
# pdfLaTeX knows accented Latin letters as they are, but Greek ones only by name.
_LATEX |= {
    unicodedata.lookup(f"GREEK {case} LETTER {name}"): f"$\\{spelled(name.replace('LAMDA', 'LAMBDA'))}$"
    for case, spelled, names in [("SMALL", str.lower, _GREEK_SMALL), ("CAPITAL", str.title, _GREEK_CAPITALS)]
    for name in names
}


def latex_table(header: Sequence[str], rows: Sequence[Sequence[str]], *, n_left: int, note: str) -> str:
    """A `tabular` that needs no package, with the note as a comment above it."""

    def line(cells: Sequence[str]) -> str:
        escaped = ("".join(_LATEX.get(c, c) for c in printable(cell)) for cell in cells)
        return " & ".join(re.sub("-(?=-)", "-{}", cell) for cell in escaped) + r" \\"

    opening = r"\begin{tabular}{" + "l" * n_left + "r" * (len(header) - n_left) + "}"
    body = [r"\hline", line(header), r"\hline", *map(line, rows), r"\hline"]
    return "\n".join([f"% {printable(note)}", opening, *body, r"\end{tabular}", ""])


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]], *, n_left: int, note: str) -> str:
    """A pipe table, with the note as a paragraph below it."""

    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$@]", r"\\\g<0>", printable(text))

    rule = [":---"] * n_left + ["---:"] * (len(header) - n_left)
    lines = [map(escaped, header), rule, *(map(escaped, row) for row in rows)]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines) + f"\n{escaped(note)}\n"
