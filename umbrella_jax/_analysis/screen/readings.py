"""What kind of numbers a matrix holds: counts or measurements, and whether they have a floor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from umbrella_jax._data.inputs.matrix import Matrix

_ROWS_INSPECTED = 5000
# Estimated counts are fractional where reads are ambiguous, but many stay whole.
_LEAST_WHOLE_SHARE = 0.25
# A least value that recurs in so many rows and cells was put there. Up to 1 it takes less to suspect that.
_FLOOR_ROWS, _FLOOR_CELLS, _PSEUDOCOUNT_CELLS = 3, 20, 5


class Readings(NamedTuple):
    values: Float[np.ndarray, "feature sample"]  # without any pseudocount
    are_counts: bool
    step: float  # between neighbouring values that can occur
    floor: float  # what stands for anything too small to be read
    pseudocount: float  # what was taken off


def readings_of(data: Matrix) -> Readings:
    """An error if the values cannot be amounts."""
    if (is_bad := ((data.values < 0) | np.isinf(data.values)).any(axis=1)).any():
        raise ValueError(
            f"`normalize` is for counts, but feature {data.features[is_bad.argmax()]} has a negative or "
            "infinite value. Logarithms are usually normalised already: leave `normalize` out."
        )
    values = data.values.astype(np.float64)
    floor, some = _floor(values), some_rows(values)
    above = some[some > floor]
    if floor <= 1 and _are_mostly_whole(above - floor):
        return Readings(np.subtract(values, floor, out=values), True, 1.0, 0.0, floor)
    if floor <= 1 and _are_mostly_whole(above):
        # The zeros alone were replaced.
        return Readings(np.where(values == floor, 0, values), True, 1.0, 0.0, floor)
    gaps = np.diff(np.unique(above))
    return Readings(values, False, float(gaps.min()) if len(gaps) else 0.0, floor, 0.0)


def some_rows(values: Shaped[np.ndarray, "feature ..."]) -> Shaped[np.ndarray, "some ..."]:
    """Enough to judge the whole matrix by, evenly spaced."""
    return values[:: max(1, len(values) // _ROWS_INSPECTED)]


def _floor(values: Float[np.ndarray, "feature sample"]) -> float:
    least = float(np.fmin.reduce(values, axis=None))
    cells = np.count_nonzero(values == least, axis=1)
    is_repeated = cells.sum() >= (_PSEUDOCOUNT_CELLS if least <= 1 else _FLOOR_CELLS)
    return least if is_repeated and np.count_nonzero(cells) >= _FLOOR_ROWS else 0.0


def _are_mostly_whole(values: Float[np.ndarray, " value"]) -> bool:
    return bool(np.count_nonzero(abs(values - np.rint(values)) < 1e-6) >= _LEAST_WHOLE_SHARE * len(values))
