"""The observations group by group again, for statistics that are a user's function of padded values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from . import xla
from .arrays import Array, cumulative_edges, namespace
from .sorting import sort_lanes
from .tally import Tally


@dataclass(frozen=True)
class Regrouped(Tally):
    """The score of each position, in a slot of the position's group. Unused slots hold zero.

    It is asked for like any tally, but found by sorting the labels and not by adding up terms.
    """

    n_slots: int
    of_ranks: bool  # whether the scores are mid-ranks, and not the values themselves

    is_per_group: ClassVar[bool] = False

    def effort(self, n_groups: int) -> int:
        return 8 * n_groups

    def of_labels(
        self,
        labels: Int[Array, "position lane"],
        scores: Float[Array, "position #lane"],
        sizes: Float[Array, "group #lane"],
    ) -> Float[Array, "group slot lane"]:
        rows, xp = len(labels), namespace(labels, scores)
        bits = (rows - 1).bit_length()
        dtype = np.int16 if (len(sizes) + 1) << bits <= 2**15 else np.int32
        # Each position rides in the low bits of its label. Padding goes last.
        position = np.arange(rows, dtype=dtype)[:, None]
        labels = xp.where(position < xla.over("add", sizes), labels, len(sizes)).astype(dtype)
        keys = (labels << bits) | position
        lined_up = (np.sort(keys, axis=0) if xp is np else sort_lanes(keys)) & (2**bits - 1)
        return self.of_lined_up(_taken(scores, lined_up.astype(np.int32)), sizes)

    def of_lined_up(
        self,
        values: Float[Array, "position lane"],
        sizes: Float[Array, "group #lane"],
    ) -> Float[Array, "group slot lane"]:
        """From values that come group after group."""
        xp, whole = namespace(values, sizes), sizes.astype(np.int32)
        slot = np.arange(self.n_slots, dtype=np.int32)[:, None]
        rows = xp.minimum(cumulative_edges(whole)[:-1, None] + slot, len(values) - 1)
        taken = _taken(values, rows.reshape(-1, rows.shape[-1])).reshape(*rows.shape[:2], -1)
        return xp.where(slot < whole[:, None], taken, 0)


def labels_of_picks(
    picks: Int[Array, "position lane"], sizes: Float[Array, "group 1"]
) -> Int[Array, "position lane"]:
    """The groups that draws from an urn come to, from the highest position down."""
    edges = cumulative_edges(sizes).astype(picks.dtype)[1:]

    def place(unplaced: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        pick, position = row
        is_among = ((pick < unplaced) & (position < edges[-1])).astype(picks.dtype)
        return unplaced - is_among, len(edges) - xla.over("add", is_among)

    if namespace(picks, sizes) is np:
        labels, unplaced = np.empty_like(picks), edges
        for position in reversed(range(len(picks))):
            unplaced, labels[position] = place(unplaced, (picks[position], np.array(position)))
        return labels
    everything: Array = jnp.broadcast_to(edges, (len(edges), picks.shape[1]))
    rows: tuple[Array, Array] = picks, lax.iota(picks.dtype, len(picks))
    return lax.scan(place, everything, rows, reverse=True)[1]


def _taken(
    table: Float[Array, "row #lane"],
    index: Int[Array, "position #lane"],
) -> Float[Array, "position lane"]:
    """Each lane's rows of the table. Where one side is shared by all lanes, that is much less work."""
    if table.shape[1] == 1:
        return xla.look_up(table[:, 0], index)
    if index.shape[1] == 1:
        return xla.take_rows(table, index[:, 0])
    return namespace(table, index).take_along_axis(table, index, axis=0)
