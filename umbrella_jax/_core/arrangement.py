"""Arrangements: the group labels in pooled sorted order, and where the ties are.

Every rank statistic depends on the data through its arrangement alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, Real, Shaped

from . import xla
from .arrays import Array, cumulative_edges, namespace


class Margins(NamedTuple):
    """What permuting the labels leaves unchanged: the sizes of the groups and of the runs of ties.

    They are the margins of the table of groups by distinct values, and all that a null distribution
    depends on. Position t lies in the run `start[t] <= t < stop[t]`. Positions beyond the total are
    padding, with `start == stop == total`. The arrays hold whole numbers in the working float type.

    With blocks, the positions come block after block, each in its own order, and no run spans two.
    """

    sizes: Float[Array, "group #lane"]
    start: Float[Array, "position #lane"]
    stop: Float[Array, "position #lane"]
    # The pooled values in rising order, where they are known. Only a statistic that `uses_values` reads them.
    values: Shaped[Array, "position #lane"] | None = None
    # The size of each group in each block, if there are blocks.
    cells: Float[Array, "block group #lane"] | None = None

    @property
    def total(self) -> Float[Array, "#lane"]:
        return xla.over("add", self.sizes)

    @property
    def present(
        self,
    ) -> Bool[Array, "position #lane"]:
        """Whether each position holds an observation, and is not padding."""
        return self.stop > self.start

    @property
    def opens(
        self,
    ) -> Bool[Array, "position #lane"]:
        """Whether each position is the first of its run."""
        return self.start == _positions(len(self.start), self.start)

    @property
    def ends(
        self,
    ) -> Bool[Array, "position #lane"]:
        """Whether each position is the last of its run."""
        return self.stop == _positions(len(self.stop), self.stop) + 1

    @property
    def tied(self) -> Bool[Array, "#lane"]:
        return namespace(self).any(self.stop - self.start > 1, axis=0)

    @property
    def constant(self) -> Bool[Array, "#lane"]:
        """Whether no permutation changes anything: all values are equal in every block with two groups."""
        if self.cells is None:
            return self.stop[0] == self.total
        edges, has_two_groups = self.block_edges, (self.cells > 0).sum(axis=1) > 1
        first_stops = np.take_along_axis(self.stop, edges[:-1].clip(max=len(self.stop) - 1), axis=0)
        return ~(has_two_groups & (first_stops < edges[1:])).any(axis=0)

    @property
    def sizes_by_block(self) -> Float[Array, "block group #lane"]:
        """The cells. Data without blocks are one block."""
        return self.sizes[None] if self.cells is None else self.cells

    @property
    def block_edges(self) -> Int[np.ndarray, "edge #lane"]:
        """Where each block starts, and then the total. On the host."""
        return np.asarray(cumulative_edges(self.sizes_by_block.sum(axis=1)), dtype=np.intp)

    @property
    def block_of_positions(self) -> Int[np.ndarray, "position #lane"]:
        """Padding gets the number after the last block's. On the host."""
        edges = self.block_edges[1:]
        ends = np.zeros((len(self.start) + 1, edges.shape[1]), dtype=np.intp)
        np.add.at(ends, (edges, np.arange(edges.shape[1])), 1)
        return np.cumsum(ends[:-1], axis=0)

    @property
    def lined_up(self) -> Int[np.ndarray, "position #lane"]:
        """The labels of observations that come group after group within each block. On the host."""
        cells = np.asarray(self.sizes_by_block, dtype=np.intp)
        groups, rows = np.tile(np.arange(len(self.sizes)), len(cells)), len(self.start)
        labels = np.full((cells.shape[-1], rows), len(self.sizes), dtype=np.int8)
        by_lane = np.moveaxis(cells, -1, 0).reshape(len(labels), -1)
        labels[np.arange(rows) < by_lane.sum(axis=1)[:, None]] = np.repeat(
            np.tile(groups, len(labels)), by_lane.ravel()
        )
        return labels.T

    def sharing_sizes(self) -> Margins:
        """With one lane of sizes if all lanes have the same, which saves most of the work on constants."""
        is_shared = self.cells is None and (self.sizes == self.sizes[:, :1]).all()
        return self._replace(sizes=self.sizes[:, :1]) if is_shared else self

    def without_ties(self) -> Margins:
        return untied_margins(self.sizes, len(self.start))._replace(cells=self.cells)

    def lanes(self, index: Int[np.ndarray, " chosen"] | list[int]) -> Margins:
        return jax.tree.map(lambda array: array[..., index], self)

    def padded(self, rows: int) -> Margins:
        """With `rows` positions, which must hold all the observations."""
        extra = np.zeros((max(0, rows - len(self.start)), self.start.shape[1]))
        start, stop = (np.concatenate([edge[:rows], extra + self.total]) for edge in (self.start, self.stop))
        values = None if self.values is None else np.concatenate([self.values[:rows], extra])
        return Margins(self.sizes, start, stop, values, self.cells)

    def reversed_rows(
        self,
        array: Shaped[Array, "position #lane"],
    ) -> Shaped[Array, "position #lane"]:
        """`array` with the observations in the opposite order, and the padding where it was."""
        xp, position = namespace(self, array), _positions(len(self.start), self.start)
        mirror = xp.where(position < self.total, self.total - 1 - position, position).astype(np.int32)
        return xp.take_along_axis(array, mirror, axis=0)

    def negated(self) -> Margins:
        """The margins of the data with their signs changed. The blocks then come in the opposite order."""
        where = namespace(self).where
        start, stop = (where(self.present, self.total - edge, self.total) for edge in (self.stop, self.start))
        values = None if self.values is None else self.reversed_rows(-1.0 * self.values)
        cells = None if self.cells is None else self.cells[::-1]
        return Margins(self.sizes, self.reversed_rows(start), self.reversed_rows(stop), values, cells)


class Arrangement(NamedTuple):
    labels: Int[Array, "position lane"]  # each position's group; padding has the label k
    margins: Margins

    def lanes(self, index: Int[np.ndarray, " chosen"] | list[int]) -> Arrangement:
        return Arrangement(self.labels[:, index], self.margins.lanes(index))

    def negated(self) -> Arrangement:
        """The arrangement of the data with their signs changed."""
        return Arrangement(self.margins.reversed_rows(self.labels), self.margins.negated())


def untied_margins(
    sizes: Float[Array, "group #lane"],
    rows: int,
) -> Margins:
    xp, total = namespace(sizes), xla.over("add", sizes)
    position = _positions(rows, sizes)
    return Margins(sizes, xp.minimum(position, total), xp.minimum(position + 1, total))


def margins_of_ties(
    sizes: Sequence[int], ties: Sequence[int] | np.ndarray | None = None, *, rows: int | None = None
) -> Margins:
    """One lane on the host, from the lengths of the runs of ties; or without ties, padded to `rows`."""
    counts = np.array(sizes, dtype=np.float64)[:, None]
    if ties is None:
        return untied_margins(counts, rows or sum(sizes))
    return margins_of_sorted(counts, np.repeat(np.arange(len(ties)), ties)[:, None])


def margins_of_cells(
    cells: Sequence[Sequence[int]], ties: Int[np.ndarray, " run"] | None = None, *, rows: int | None = None
) -> Margins:
    """Likewise from the size of each group in each block. The runs come block after block."""
    counts = np.array(cells, dtype=np.float64)[..., None]
    margins = margins_of_ties(counts.sum(axis=0)[:, 0].astype(int).tolist(), ties, rows=rows)
    return margins._replace(cells=counts) if len(counts) > 1 else margins


def margins_of_sorted(
    sizes: Float[Array, "group #lane"],
    ordered: Shaped[Array, "position #lane"],
) -> Margins:
    """The margins of values in rising order, whatever follows them as padding."""
    xp, total = namespace(sizes, ordered), xla.over("add", sizes)
    # The narrowest whole numbers are the quickest to compare.
    whole = np.int16 if len(ordered) < 2**15 else np.int32
    position = xp.arange(len(ordered), dtype=whole)[:, None]
    opens = run_openings(ordered) | (position >= total)
    closes = xp.concatenate([opens[1:], xp.ones_like(opens[:1])])
    start = xla.running("maximum", xp.where(opens, position, whole(0)))
    stop = xla.running("minimum", xp.where(closes, position + 1, whole(len(ordered))), reverse=True)
    return Margins(
        sizes, xp.minimum(start.astype(sizes.dtype), total), xp.minimum(stop.astype(sizes.dtype), total)
    )


def run_openings(ordered: Shaped[Array, "position lane"]) -> Bool[Array, "position lane"]:
    """Whether each of some sorted values is the first of its run."""
    position = np.arange(len(ordered), dtype=np.int32)
    return (ordered != xla.take_rows(ordered, (position - 1).clip(0))) | (position == 0)[:, None]


def arrange_rows(
    values: Shaped[np.ndarray, "lane observation"],
    groups: Int[np.ndarray, " observation"],
    n_groups: int,
    blocks: Int[np.ndarray, " observation"] | None = None,
) -> Arrangement:
    """Arrange each row on the host, at the values' own precision. NaN is left out, and becomes padding.

    A single block is the same as none.
    """
    n_blocks = 1 if blocks is None else int(blocks.max()) + 1
    order = np.argsort(values, axis=1)
    ordered = runs = np.take_along_axis(values, order, axis=1)
    block: Int[np.ndarray, "..."] = np.zeros(1, dtype=np.intp)
    if blocks is not None and n_blocks > 1:
        by_block = np.argsort(np.where(ordered == ordered, blocks[order], n_blocks), axis=1, kind="stable")
        order, ordered = (np.take_along_axis(x, by_block, axis=1) for x in (order, ordered))
        block = blocks[order]
        opens = (ordered[:, 1:] != ordered[:, :-1]) | (block[:, 1:] != block[:, :-1])
        runs = np.pad(np.cumsum(opens, axis=1), [(0, 0), (1, 0)])
    labels = np.where(ordered == ordered, groups[order], n_groups)
    shape = len(values), n_blocks, n_groups + 1
    cell = (np.arange(len(values))[:, None] * n_blocks + block) * (n_groups + 1) + labels
    counts = np.bincount(cell.ravel(), minlength=math.prod(shape)).reshape(shape)
    cells = np.moveaxis(counts[..., :-1], 0, -1).astype(np.float64)
    margins = margins_of_sorted(cells.sum(axis=0), runs.T)
    margins = margins._replace(values=ordered.T, cells=cells if n_blocks > 1 else None)
    return Arrangement(np.ascontiguousarray(labels.T, dtype=np.int8), margins)


def _positions(rows: int, like: Array) -> Real[Array, "position 1"]:
    return namespace(like).arange(rows, dtype=like.dtype)[:, None]
