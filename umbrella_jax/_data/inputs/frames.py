"""Data frames and series of any library, through narwhals."""

from __future__ import annotations

import sys
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Shaped

from umbrella_jax._core.checks import Label
from umbrella_jax._core.numbers import as_numbers

_LIBRARIES = ("pandas", "polars", "pyarrow", "modin", "cudf", "narwhals")
# A frame, series or index of a library that may not be installed, so that its class has no name here.
Foreign: TypeAlias = Any


def as_frame(data: object) -> Foreign:
    """A narwhals frame, or None for anything that is not a data frame."""
    wrapped = _wrap(data)
    return wrapped if hasattr(wrapped, "get_column") else None


def as_series(data: object) -> Foreign:
    """A narwhals series, or None for anything that is not a series."""
    wrapped = _wrap(data)
    return None if hasattr(wrapped, "get_column") else wrapped


def named_column(frame: Foreign, argument: str, name: object) -> Foreign:
    if isinstance(name, bool) or not isinstance(name, str | int | float) or name not in frame.columns:
        raise ValueError(f"`{argument}={name!r}` is not among the frame's columns {frame.columns}.")
    return frame.get_column(name).to_native()


def columns_of(data: Foreign) -> list[tuple[Label, Foreign]] | None:
    """A frame's columns with their names, which in pandas may repeat. None for anything else."""
    if index_of(data) is not None and hasattr(data, "columns"):
        return list(data.items())
    frame = as_frame(data)
    return None if frame is None else [(name, frame.get_column(name).to_native()) for name in frame.columns]


def index_of(data: object) -> Foreign:
    """The row labels of a pandas frame or series."""
    pandas = sys.modules.get("pandas")
    return data.index if pandas and isinstance(data, pandas.DataFrame | pandas.Series) else None


def check_aligned(data: object, labels: object, argument: str) -> None:
    """Values pair with labels by position, which must not contradict what pandas would do by index."""
    ours, theirs = index_of(data), index_of(labels)
    if ours is None or theirs is None or len(ours) != len(theirs) or ours.equals(theirs):
        return
    if ours.isin(theirs).all():
        raise ValueError(
            f"`data` and `{argument}` have the same index in different orders. Pass "
            f"`{argument}.reindex(data.index)` to pair them by index, or `{argument}.to_numpy()` by position."
        )


def ordered_categories(data: object) -> list[Label] | None:
    series = as_series(data)
    if series is None:
        return None
    import narwhals.stable.v2 as narwhals

    native = series.to_native()
    if hasattr(getattr(native, "dtype", None), "pyarrow_dtype"):  # pandas, with Arrow's storage
        series = as_series(sys.modules["pyarrow"].array(native))
        native = series.to_native()
    if hasattr(native, "unify_dictionaries"):  # pyarrow
        is_ordered = getattr(native.type, "ordered", False) and native.num_chunks
        return _merged([chunk.dictionary.to_pylist() for chunk in native.chunks]) if is_ordered else None
    # From the type, since early versions of narwhals ask polars for categories in a way that it has removed.
    return list(series.dtype.categories) if isinstance(series.dtype, narwhals.Enum) else None


def _merged(orders: list[list[Label]]) -> list[Label] | None:
    """The one order that agrees with all of these, each of which may lack some labels; or None."""
    sorter = TopologicalSorter[Label]()
    for order in orders:
        for index, label in enumerate(order):
            sorter.add(label, *order[max(0, index - 1) : index])
    try:
        merged = list(sorter.static_order())
    except CycleError:
        return None
    return merged if set(pairwise(merged)) <= {pair for order in orders for pair in pairwise(order)} else None


def unordered_categories(data: object) -> list[Label]:
    """The categories of a pandas categorical, which a user may have listed without `ordered=True`."""
    series = as_series(data)
    if series is None or index_of(series.to_native()) is None:
        return []
    return list(getattr(series.to_native().dtype, "categories", ()))


def series_entries(series: Foreign) -> Foreign:
    """The entries as an array, or as a list with None for the missing where an array would round them."""
    if series.dtype.is_float() or (series.dtype.is_integer() and not series.null_count()):
        return series.to_numpy()
    return [None if null else entry for entry, null in zip(series.to_list(), series.is_null().to_list())]


def _wrap(data: Foreign) -> Foreign:
    if not any(kind.__module__.partition(".")[0] in _LIBRARIES for kind in type(data).__mro__):
        return None
    import narwhals.stable.v2 as narwhals

    if type(data).__module__.startswith("narwhals") and hasattr(data, "to_native"):
        data = data.to_native()
    pandas, pyarrow = sys.modules.get("pandas"), sys.modules.get("pyarrow")
    if pyarrow and isinstance(data, pyarrow.Array):
        data = pyarrow.chunked_array([data])
    if pandas and isinstance(data, pandas.Index | pandas.api.extensions.ExtensionArray):
        data = pandas.Series(data)
    if pandas and isinstance(data, pandas.DataFrame) and not data.columns.is_unique:
        raise ValueError("The frame has repeated column names. Give each column its own.")
    wrapped = narwhals.from_native(data, eager_only=True, allow_series=True, pass_through=True)
    return None if wrapped is data else wrapped


def as_measurements(data: object, what: str) -> Shaped[np.ndarray, " value"]:
    """`as_numbers` for a vector that may be a series. Ordered categories become their positions."""
    if (series := as_series(data)) is not None:
        categories, entries = ordered_categories(data), series_entries(series)
        if categories is not None:
            codes = {category: code for code, category in enumerate(categories)}
            entries = [codes.get(entry) for entry in entries]
        return as_numbers(entries, what)
    return as_numbers(data, what)
