"""Compact letter displays."""

from __future__ import annotations

import string

import numpy as np
from jaxtyping import Bool


def letter_display(differs: Bool[np.ndarray, "group group"]) -> list[str]:
    """Letters for each group, such that two groups share one exactly when they are not shown to differ.

    Each pair that still lacks a common letter gets a new one, and so does every group that can join them.
    """
    shares, sets = np.zeros_like(differs), []
    for first, second in [*np.argwhere(np.triu(~differs, 1)), *np.argwhere(np.eye(len(differs)))]:
        if shares[first, second]:
            continue
        members = {int(first), int(second)}
        for group in range(len(differs)):
            if not differs[group, list(members)].any():
                members.add(group)
        sets.append(sorted(members))
        shares[np.ix_(sets[-1], sets[-1])] = True
    # Beyond the alphabet the sets are numbered.
    has_letters = len(sets) <= len(string.ascii_letters)
    names = list(string.ascii_letters) if has_letters else [str(n + 1) for n in range(len(sets))]
    named, separator = list(zip(names, sorted(sets))), "" if has_letters else ","
    return [separator.join(name for name, held in named if g in held) for g in range(len(differs))]
