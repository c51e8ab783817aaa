"""Errors resampled from pilot data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from umbrella_jax._core.arrays import Array, is_traced
from umbrella_jax._core.checks import check_flag
from umbrella_jax._core.public import public

from .base import Distribution, Profile, Support
from .smoothing import smoothed_profile


@public
class Empirical(Distribution):
    """Draws with replacement from `values`, such as the residuals of a pilot study.

    The values are used as they are, neither centred nor scaled. Draws repeat, so samples have ties.

    Args:
        values: A sequence of finite numbers, at least two of them distinct.
        smooth: Draw from a continuous distribution fitted to the values, so that nothing ties and a
            small shift has a small effect. It is a Gaussian kernel estimate with Silverman's bandwidth,
            shrunk to keep the values' mean and variance.

    >>> Empirical([-1.2, -0.3, 0.1, 1.4], smooth=True)
    Empirical(4 values, smooth=True)

    See Also:
        Design: Which takes it as `distribution`.
    """

    # Bytes are immutable, hash once, and keep their precision through `jit`.
    _sorted: bytes
    smooth: bool = False

    def __init__(self, values: Sequence[float] | Array, smooth: bool = False) -> None:
        if is_traced(values):
            raise TypeError("`values` is traced, but `Empirical` needs concrete pilot data.")
        array = np.ma.compressed(values) if np.ma.isMaskedArray(values) else np.asarray(values)
        if array.ndim != 1 or array.dtype.kind not in "biuf":
            raise TypeError(
                f"`values` must be a flat sequence of numbers, but has the shape {array.shape} "
                f"and the type {array.dtype}."
            )
        if not np.isfinite(array).all():
            raise ValueError("`values` holds NaN or an infinity. Leave those out of the pilot data.")
        if array.dtype.name in ("float16", "float32"):
            # As they print, so that 0.1 shifted by 0.2 ties with 0.3.
            array = array.astype(str)
        ordered = np.sort(array.astype(np.float64)) + 0.0
        if len(ordered) == 0 or ordered[0] == ordered[-1]:
            raise ValueError("`values` must hold at least two distinct numbers.")
        vars(self).update(_sorted=ordered.tobytes(), smooth=check_flag("smooth", smooth))

    @property
    def values(self) -> np.ndarray:
        """The pilot data, sorted."""
        return np.frombuffer(self._sorted, dtype=np.float64)

    @property
    def continuous(self) -> bool:
        return self.smooth

    def profile(self, p: np.ndarray) -> Profile:
        return smoothed_profile(self.values, p)

    def atoms(self) -> Support | None:
        if self.smooth:
            return None
        distinct, counts = np.unique(self.values, return_counts=True)
        return Support(distinct, counts / counts.sum())

    def __repr__(self) -> str:
        return f"Empirical({len(self.values):,} values{', smooth=True' if self.smooth else ''})"
