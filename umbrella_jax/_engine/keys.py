"""From integer keys in the order of simulated values to arrangements, by one sort.

Each observation's group rides in the low bits of its key, so no index needs sorting along with it.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Arrangement, margins_of_sorted, untied_margins
from umbrella_jax._core.arrays import Array, cumulative_edges, namespace
from umbrella_jax._core.sorting import sort_lanes, sort_lanes_in_long_run


def label_bits(n_groups: int) -> int:
    """The same for up to eight groups, so that empty groups added as padding change no key."""
    return max(3, (n_groups - 1).bit_length())


def fine_keys(values: Float[Array, "*shape"], n_groups: int) -> Int[Array, "*shape"]:
    """Integers in the order of float32 values, less the low bits that the labels will take."""
    bits = values.view(np.int32)
    return (bits ^ ((bits >> 31) & 0x7FFFFFFF)) >> label_bits(n_groups)


def coarse_keys(values: Float[Array, "*shape"], n_groups: int) -> Int[Array, "*shape"]:
    """Keys that fit 16 bits with their labels, and so sort twice as fast, for values of about unit spread.

    x / (1 + |x|) spreads light and heavy tails alike over the few thousand keys. The values must be finite.
    """
    squeezed = values / (1 + namespace(values).abs(values))
    return xla.rounded_to_int16(squeezed * np.float32(2 ** (15 - label_bits(n_groups)) - 1))


def arrange_keys(
    keys: Int[Array, "position lane"], sizes: Float[Array, "group 1"], *, tied: bool
) -> Arrangement:
    """Arrange keys that come group by group. Unless `tied`, equal keys are taken as distinct values."""
    rows, n_groups = len(keys), len(sizes)
    groups = groups_of_positions(sizes, rows).astype(keys.dtype)
    labelled = with_labels(keys, groups, n_groups)
    # Only long runs have kernels of their own, and so keys of 16 bits.
    ordered = sort_lanes_in_long_run(labelled) if keys.dtype == jnp.int16 else sort_lanes(labelled)
    labels = jnp.where(groups < n_groups, labels_of_sorted(ordered, n_groups), n_groups)
    margins = (
        margins_of_sorted(sizes, ordered >> label_bits(n_groups)) if tied else untied_margins(sizes, rows)
    )
    return Arrangement(labels, margins)


def with_labels(
    keys: Int[Array, "position lane"], groups: Int[Array, "position 1"], n_groups: int
) -> Int[Array, "position lane"]:
    """The keys with their groups in the low bits. Padding, whose group is k, gets the largest key of all."""
    labelled = (keys << label_bits(n_groups)) | _alternating(keys, groups.astype(keys.dtype), n_groups)
    # A choice between whole rows would put a branch into XLA's loop.
    limits = np.iinfo(keys.dtype)
    return jnp.maximum(labelled, jnp.where(groups < n_groups, limits.min, limits.max).astype(keys.dtype))


def labels_of_sorted(ordered: Int[Array, "position lane"], n_groups: int) -> Int[Array, "position lane"]:
    """The groups that `with_labels` put in. Padding gets any label."""
    return _alternating(ordered >> label_bits(n_groups), ordered, n_groups)


def _alternating(keys: Array, labels: Array, n_groups: int) -> Array:
    """Odd keys put their labels in reverse, so values that share a key by chance favour no group."""
    return (labels ^ -(keys & 1)) & (2 ** label_bits(n_groups) - 1)


def groups_of_positions(sizes: Float[Array, "group 1"], rows: int) -> Int[Array, "position 1"]:
    """The group of each observation when they come group by group, and k for padding."""
    is_beyond = namespace(sizes).arange(rows, dtype=sizes.dtype) >= cumulative_edges(sizes)[1:]
    return xla.over("add", is_beyond.astype(np.int32)).astype(np.int32)[:, None]
