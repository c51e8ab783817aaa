"""What results have in common: they print as reports, and some are tables too."""

from __future__ import annotations

import html
import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from .files import FilePath, atomic_file
from .formats import write_csv

if TYPE_CHECKING:
    import pandas


class Report:
    """A result that prints as a short report, in a terminal and in a notebook."""

    def _report(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._report()

    def __setstate__(self, state: dict[str, object]) -> None:
        # Pickling and copying make arrays writable.
        vars(self).update((k, frozen(v) if isinstance(v, np.ndarray) else v) for k, v in state.items())

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._report())}</pre>"


class TableReport(Report):
    """A result that is also a table."""

    def _columns(self) -> Mapping[str, Sequence[object] | np.ndarray]:
        raise NotImplementedError

    def to_pandas(self) -> pandas.DataFrame:
        """The table as a pandas `DataFrame`."""
        try:
            import pandas
        except ImportError:
            raise ImportError("`to_pandas` needs pandas: `pip install pandas`.") from None
        return pandas.DataFrame(self._columns())

    @overload
    def to_csv(self, path: None = None) -> str: ...
    @overload
    def to_csv(self, path: FilePath) -> None: ...
    def to_csv(self, path: FilePath | None = None) -> str | None:
        """Write the table to `path`, or return it as text.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        if path is None:
            write_csv(text := io.StringIO(), self._columns())
            return text.getvalue()
        with atomic_file(path) as file, io.TextIOWrapper(file, encoding="utf-8", newline="") as stream:
            write_csv(stream, self._columns())
        return None


def frozen(array: ArrayLike) -> np.ndarray:
    """A copy that cannot be changed."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy
