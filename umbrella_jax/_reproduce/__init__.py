"""The tables of the five source papers, recomputed through the public interface."""

from __future__ import annotations

from .._progress import Progress
from . import altunkaynak, brion, goyal, rublik, zhang
from .cells import published_rows
from .report import Reproduction

PAPERS = {
    "altunkaynak2021": altunkaynak,
    "brion2007": brion,
    "goyal2018": goyal,
    "rublik2007": rublik,
    "zhang2026": zhang,
}


def reproduce(paper: str | None = None, *, seed: int = 0, progress: bool | None = None) -> Reproduction:
    names = [name for name in PAPERS if paper is None or paper.lower() in (name, name[:-4])]
    if not names:
        raise ValueError(f"Unknown paper {paper!r}. Use one of: {', '.join(PAPERS)}.")
    parts = [(name, *part) for name in names for part in PAPERS[name].PARTS.items()]
    cells = []
    with Progress(progress, " tables", len(parts)) as bar:
        for name, part, recompute in parts:
            cells += recompute(published_rows(name, part), seed)
            bar.advance(1)
    return Reproduction(tuple(cells))
