"""What the verbs accept as data, for their signatures.

Frames and series are described by protocols, since no data frame library is a dependency.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal, Protocol, TypeAlias, runtime_checkable

from umbrella_jax._core.checks import Label


@runtime_checkable
class Frame(Protocol):
    """A data frame of pandas, polars, pyarrow or another library that narwhals reads."""

    @property
    def columns(self) -> object: ...


# Numbers in a list, an array or a series, with None or NaN for the missing. Ordered categories rank too.
Values: TypeAlias = Iterable[object]
ColumnName: TypeAlias = str | int
# A mapping or a sequence of groups; values, with `groups=`; or a frame.
Data: TypeAlias = Mapping[Label, Values] | Iterable[Values] | Values | Frame
# A label for each value, or the name of the frame's column that holds them.
Groups: TypeAlias = Iterable[Label] | ColumnName
# A label for each value, or a column's name. Separate groups also take one per row, or a list each.
Blocks: TypeAlias = Iterable[Label] | Iterable[Iterable[Label]] | Mapping[Label, Iterable[Label]] | ColumnName
# The tank, litter or animal that received the dose, for each value, in the forms of `Blocks`.
Units: TypeAlias = Blocks
UnitSummary: TypeAlias = Literal["rank", "mean", "median"]
# True for each value that is only a bound, or a column's name. Separate groups also take a list each.
Censored: TypeAlias = Blocks
# "right" if the truth is above a bound, as for a survivor's time; "left" if below, as for a non-detect.
Censoring: TypeAlias = Literal["right", "left"]
# The groups' labels from first to last.
Order: TypeAlias = Iterable[Label]
# Features in rows and samples in columns: an array, a mapping from names to rows, or a frame.
FeatureMatrix: TypeAlias = Mapping[Label, Values] | Iterable[Values] | Frame
# A label for each column of a matrix, by position or by the column's name. Also for blocks and units.
ColumnGroups: TypeAlias = Iterable[Label] | Mapping[Label, Label]
# A name for each row of a matrix, or the name of the frame's column that holds them.
Features: TypeAlias = Iterable[Label] | ColumnName
