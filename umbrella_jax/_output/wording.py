"""Phrases and layouts that reports, sentences and figures share."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping, Sequence

from umbrella_jax._core.checks import Label

from .formats import printable

# A notebook shows lines of this length without scrolling.
_WIDTH = 96
# Spaces at which a line should not break, as in "low (n = 7)".
_BINDING_SPACE = re.compile(r" (?=<?= |\(n = )|(?<==) |(?<=%) (?=at )|(?<=% at) ")


def headed_lines(title: str, lines: Mapping[str, object]) -> str:
    """A title, and under it a line for each entry that is not empty. A list gives a line for each item."""
    entries = [
        (name, text) for name, own in lines.items() for text in (own if isinstance(own, list) else [own])
    ]
    body = (wrapped(str(text), f"  {name:<12} ") for name, text in entries if text)
    return "\n".join([printable(title), *body])


def wrapped(text: str, heading: str = "") -> str:
    """Printable lines of a notebook's width. The first starts with `heading`, and the rest align."""
    lines = textwrap.fill(
        _BINDING_SPACE.sub("\0", printable(text)),
        _WIDTH,
        initial_indent=heading,
        subsequent_indent=" " * len(heading),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return lines.replace("\0", " ")


def as_further_sentence(remark: str) -> str:
    """A remark from a report, if there is one, to follow another sentence."""
    return remark and f" {remark[0].upper()}{remark[1:]}."


def groups_in_words(labels: Sequence[Label], sizes: Sequence[int]) -> str:
    return ", ".join(f"{label} (n = {size})" for label, size in zip(labels, sizes))


def within_blocks(n_blocks: int | None) -> str:
    """What follows the name of a test in a sentence."""
    return f" in {n_blocks:,} blocks" if n_blocks and n_blocks > 1 else ""


def pvalue_in_words(pvalue: float, error: float, method: str | None) -> str:
    """With its standard error, or as a bound if no resample reached the data."""
    if method == "bound" or is_floor(pvalue, error, method):
        return f"<= {pvalue:.4g}"
    return f"{pvalue:.4g} +/- {error:.1g}" if error > 0 else f"{pvalue:.4g}"


def p_equals(pvalue: float, error: float, method: str | None) -> str:
    """For a sentence: "p = 0.0123", or "p <= 0.0001"."""
    is_bound = method == "bound" or is_floor(pvalue, error, method)
    return f"p {'<=' if is_bound else '='} {pvalue:.3g}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def rounded_percent(share: float) -> str:
    """To three digits, or to as many more as keep it from reading 100%."""
    text = f"{100 * share:.3g}"
    return percent(share) if text.lstrip("-") == "100" else f"{text}%"


def is_floor(pvalue: float, error: float, method: str | None) -> bool:
    # 1 / (B + 1) is the one Monte Carlo p-value that equals its standard error.
    return method in ("permutation", "bootstrap") and abs(error / pvalue - 1) < 1e-3
