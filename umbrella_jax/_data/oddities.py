"""Numbers that are probably not what they seem: codes for missing values, and ties that rounding broke."""

from __future__ import annotations

import numpy as np
from jaxtyping import Shaped

from umbrella_jax._core.checks import warn

from .advice import Note

_CODES = {sign * (10**digits - 1) for sign in (1, -1) for digits in range(2, 8)} | {-9}
_ENOUGH_VALUES = 10_000


def missing_code(values: Shaped[np.ndarray, "..."]) -> int | None:
    """A number such as -99 or 999 that is the least or the greatest value, and far from all the others."""
    if values.dtype.kind not in "if" or not len(finite := values[np.isfinite(values)]):
        return None
    for extreme in (float(finite.min()), float(finite.max())):
        if extreme in _CODES and len(rest := finite[finite != extreme]):
            low, high = float(rest.min()), float(rest.max())
            is_far = max(low - extreme, extreme - high) > 2 * (high - low) > 0
            if is_far or extreme < 0 <= low or extreme <= -999:
                return int(extreme)
    return None


def warn_of_broken_ties(values: Shaped[np.ndarray, " value"]) -> None:
    """Differences of rounded numbers, such as 20.3 - 20.2 and 5.1 - 5.0, differ in their last bits."""
    if values.dtype != np.float64:
        return
    distinct = np.unique(values[:: 1 + len(values) // _ENOUGH_VALUES])
    distinct = distinct[np.abs(distinct) < 2**52]
    if len(gaps := np.diff(distinct)) < 2:
        return
    sizes = np.abs(distinct)
    # Noise about zero has no digits of its own: it shows by the gulf between it and the other values.
    is_zero = (sizes < 1e-13) & (sizes[sizes >= 1e-13].min(initial=np.inf) > 1e-4)
    is_noise = (gaps <= 1e-11 * sizes[1:]) | (is_zero[1:] & is_zero[:-1])
    # Values that really have so many digits are close by chance, or are all close.
    if is_noise.mean() > 0.01 and gaps[~is_noise].max(initial=0) > 1e6 * gaps[is_noise].max():
        low, high = distinct[is_noise.argmax() :][:2].tolist()
        warn(
            Note(
                f"Some values, such as {low!r} and {high!r}, are equal to about 12 digits but are ranked as "
                "different. If arithmetic made them differ, round them to the digits that were measured."
            )
        )
