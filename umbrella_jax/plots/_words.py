"""Wraps and shortens labels between words. A dose stays whole, with its unit, or goes whole."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from umbrella_jax._output import printable

_ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"
# Text without spaces is divided after an underscore, and a very long run before a number or every so often.
_WORD = re.compile(r"(?:[^\s_]|(?<=\d)_(?=\d))+_*\s*|_+\s*")
_LONGEST_WORD = 24
_NUMBER = r"[-+~<>≤≥\N{MINUS SIGN}]?[.,]?\d"
_PART_OF_LONG_WORD = re.compile(rf"(?:{_NUMBER}(?:\S{{0,6}}\d)*\S{{0,8}}|(?:(?!{_NUMBER})\S){{1,4}})\s*")
# Words that belong to the number after them, and those that join two parts of a dose.
_QUALIFIERS = {"<", ">", "<=", ">=", "≤", "≥", "~", "-", "+", "\N{MINUS SIGN}"}
_JOINTS = {"/", "per", "x", "\N{MULTIPLICATION SIGN}", "*", "to", "-", "\N{EN DASH}", "±"}
# Doses are dropped from a label only if it would otherwise be this many times too long.
_MOST_OVERFLOW = 3


def width_of(text: str) -> int:
    """In characters, of which Chinese, Japanese and Korean ones count twice."""
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)


def lines_of(text: str, width: int) -> list[str]:
    """A word that is longer than `width` gets a line of its own."""
    lines: list[str] = []
    for word in _words(text):
        if lines and width_of(lines[-1] + word.rstrip()) <= width:
            lines[-1] += word
        else:
            lines.append(word)
    return [line.rstrip() for line in lines]


def wrapped(text: object, width: int, most_lines: int = 3) -> str:
    return abridged([printable(text)], width, most_lines)[0]


def abridged(texts: Sequence[str], width: int, n_lines: int) -> list[str]:
    """Labels that fit and stay distinct. A long one loses first what it shares with most of the others."""
    phrases = [_phrases(text) for text in texts]
    uses = Counter(phrase for own in phrases for phrase in {phrase.strip() for phrase in own})
    short = [_shortened(own, uses, width, n_lines) for own in phrases]
    meanings = Counter(label for label, _ in set(zip(short, texts)))
    return [
        "\n".join(lines_of(label if meanings[label] == 1 else text, width))
        for label, text in zip(short, texts)
    ]


def _shortened(phrases: list[str], uses: Counter[str], width: int, n_lines: int) -> str:
    def is_own_dose(index: int) -> bool:
        return _has_digit(phrases[index]) and uses[phrases[index].strip()] == 1

    def importance(index: int) -> tuple[int, bool, int]:
        # Of equals the middle goes first, since a label's two ends say most.
        from_end = min(index, len(phrases) - index)
        return -uses[phrases[index].strip()], _has_digit(phrases[index]), -from_end

    kept, text = set(range(len(phrases))), "".join(phrases)
    for index in sorted(kept, key=importance)[:-1]:
        lines = lines_of(text, width)
        if len(lines) <= n_lines * (_MOST_OVERFLOW if is_own_dose(index) else 1):
            break
        kept.remove(index)
        text = "".join(
            phrase if i in kept else f"{_ELLIPSIS} " if i == 0 or i - 1 in kept else ""
            for i, phrase in enumerate(phrases)
        )
    return text.rstrip()


def _words(text: str) -> list[str]:
    """Each with the space after it."""
    words: list[str] = []
    for word in _WORD.findall(text):
        words += _PART_OF_LONG_WORD.findall(word) if width_of(word.strip()) > _LONGEST_WORD else [word]
    return words


def _phrases(text: str) -> list[str]:
    """The words, with those of a dose such as "< 1 x 10^3 mg a.i./kg" kept together."""
    phrases: list[str] = []
    last = ""
    for word in _words(text):
        own = word.strip("_ ")
        continues_dose = (
            bool(phrases)
            and _has_digit(phrases[-1])
            and (
                last[-1:].isdigit()
                or last.endswith("%")
                or last in _JOINTS
                or own in _JOINTS
                or "/" in own
                or own.endswith("-1")
            )
        )
        if continues_dose or (last in _QUALIFIERS and _has_digit(own)):
            phrases[-1] += word
        else:
            phrases.append(word)
        last = own
    return phrases


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
