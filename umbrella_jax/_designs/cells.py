"""The sizes of a design that lists its blocks one by one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from umbrella_jax._core.arrays import is_traced
from umbrella_jax._core.checks import plain

Cells = tuple[tuple[float, ...], ...]


def lists_blocks(sizes: object) -> bool:
    if isinstance(sizes, list | tuple):
        return any(isinstance(row, (list, tuple, range)) or getattr(row, "ndim", 0) for row in sizes)
    return getattr(sizes, "ndim", 0) > 1


def check_cells(sizes: Sequence[Sequence[float]], blocks: int | None) -> Cells:
    """`sizes[block][group]` as Python numbers. A cell may be empty; a block or a group may not."""
    if is_traced(sizes):
        if np.shape(sizes)[:-1] != (blocks,):
            raise ValueError(
                f"`sizes` is traced and has the shape {np.shape(sizes)}. Use `jax.vmap` for several designs, "
                "or give their number as `blocks` if the rows are blocks."
            )
        return sizes  # type: ignore[return-value]
    rows = [np.asarray(row) for row in (sizes if isinstance(sizes, list | tuple) else np.asarray(sizes))]
    if any(row.ndim != 1 or row.dtype.kind not in "iuf" for row in rows):
        raise TypeError("`sizes[block][group]` must list a number for each group in each block.")
    if len(lengths := {len(row) for row in rows}) != 1:
        raise ValueError(
            f"The blocks of `sizes` list {' or '.join(map(str, sorted(lengths))) or 'no'} groups. "
            "List every group in every block, with 0 where it is absent."
        )
    if blocks not in (None, len(rows)):
        raise ValueError(f"`sizes` lists {len(rows)} blocks, but `blocks={blocks}`. Leave `blocks` out.")
    cells = np.array(rows, dtype=np.float64)
    if not (np.isfinite(cells) & (cells >= 0)).all():
        raise ValueError("`sizes[block][group]` must be finite, and none may be negative.")
    for name, totals in (("Block", cells.sum(axis=1)), ("Group", cells.sum(axis=0))):
        if not totals.all():
            raise ValueError(f"{name} {np.argmin(totals)} of `sizes` has no observations. Leave it out.")
    if (np.count_nonzero(cells, axis=1) < 2).all():
        raise ValueError(
            "No block of `sizes` has two groups, so blocks are confounded with groups and nothing can be "
            "compared. Each row of `sizes` is a block, and each column a group."
        )
    return tuple(tuple(map(plain, row)) for row in rows)
