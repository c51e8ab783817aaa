"""Pieces of messages, written so that a user can paste them into a call or a shell."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


class Note(UserWarning):
    """A lesser warning, which the command prints as a note."""


def quoted(text: str) -> str:
    """A cell cut short, with control characters escaped so that they cannot reach a terminal."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Iterable[object], most: int = 12) -> str:
    items = [str(text) for text in texts]
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + more


def flag(name: str, value: object) -> str:
    """A flag with its value, which is quoted if this platform's shell needs it."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))
    if re.fullmatch(r"[\w+=:,./-]+", text):
        word = text
    elif sys.platform == "win32":  # where single quotes are ordinary characters
        word = '"{}"'.format(re.sub(r'(\\+)(?="|$)', r"\1\1", text).replace('"', '""'))
    else:
        word = "'{}'".format(text.replace("'", "'\\''"))
    # After a space, a value that starts with a hyphen would be taken for another flag.
    return f"{name}{'=' if text.startswith('-') else ' '}{word}"


def list_flag(name: str, items: Iterable[object]) -> str:
    """A flag that takes a list. An item that holds a separator is put in double quotes, as in CSV."""
    texts = ['"{}"'.format(t.replace('"', '""')) if set(t) & set(',;"') else t for t in map(str, items)]
    return flag(name, ",".join(texts))


@dataclass(frozen=True)
class Wording:
    """Advice as the library's arguments, or as the command's flags."""

    uses_flags: bool = False

    def argument(self, name: str, value: object) -> str:
        return flag(f"--{name}", value) if self.uses_flags else f"`{name}={value!r}`"

    def order(self, labels: Sequence[object]) -> str:
        return list_flag("--order", labels) if self.uses_flags else f"`order={list(labels)}`"

    def drop(self, dropped: Sequence[object], order: Sequence[object]) -> str:
        if self.uses_flags:
            return f"Pass {list_flag('--drop-groups', dropped)} {self.order(order)}"
        return f"Remove {' and '.join(map(repr, dropped))} from the data, and pass {self.order(order)}"

    def leave_out(self, groups: Sequence[object]) -> str:
        return f"pass {list_flag('--drop-groups', groups)}" if self.uses_flags else "remove its rows"

    def choose(self) -> str:
        return "--where chooses among them" if self.uses_flags else "keep only the rows that you mean"

    def censored(self, column: str) -> str:
        if self.uses_flags:
            return f"{flag('--censored', column)} (1 is a bound) or {flag('--event', column)} (0 is a bound)"
        return "`censored=`, which is True for each bound"


ARGUMENTS, FLAGS = Wording(), Wording(uses_flags=True)
