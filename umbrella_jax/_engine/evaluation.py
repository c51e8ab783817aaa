"""Several statistics on one batch of arrangements, from one walk.

A long run evaluates them inside its kernel. A short one on a CPU uses a *common* kernel, which only
tallies: it is padded to serve many shapes, and knows nothing of peaks or weights. The host then finishes
with the same `evaluate`, so that a new peak, statistic or size needs no compilation.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Float

from umbrella_jax._core.arrangement import Arrangement, Margins
from umbrella_jax._core.arrays import Array
from umbrella_jax._core.regrouping import Regrouped
from umbrella_jax._core.tally import Tally, Totals, Wanted
from umbrella_jax._core.walk import Labels, walk
from umbrella_jax._statistics.base import Constants, Evaluation, Statistic
from umbrella_jax._statistics.tallies import NetWinsOverEarlier, NetWinsOverLater

from .blocks import blocks_of_labels, evaluate_blocks
from .devices import is_accelerator

_Tree = TypeVar("_Tree")
# With fewer steps than this in all, NumPy finishes before a kernel would have compiled.
HOST_STEPS = 1_500_000
# From about here on, a kernel that is compiled for the one run earns back the second that this takes.
_LONG_RUN_REPLICATES = 500_000
_LONG_RUN_STEPS = 2 * 10**8
COMMON_GROUPS = 8
# A common kernel returns every tally, so its calls are kept small.
COMMON_JOBS = 64
# Most statistics want one or both of these, and the two cost about as much as one.
_COMMON_TALLIES = NetWinsOverLater(), NetWinsOverEarlier()


def earns_own_kernel(replicates: int, total: int) -> bool:
    """On an accelerator every run gets a kernel of its own, so that little returns to the host."""
    return replicates >= _LONG_RUN_REPLICATES or replicates * total >= _LONG_RUN_STEPS or is_accelerator()


def prepare(
    statistics: Sequence[Statistic], margins: Margins, *, ties_vary: bool, dtype: DTypeLike = np.float32
) -> list[Constants]:
    """Each statistic's constants, computed on the host in float64 and rounded once.

    If the ties vary from replicate to replicate, only those that depend on the sizes alone.
    """
    with jax.enable_x64(True):
        prepared = [s.constants_of_sizes(margins) if ties_vary else s.constants(margins) for s in statistics]
    return cast(prepared, dtype)


def cast(tree: _Tree, dtype: DTypeLike = np.float32) -> _Tree:
    return jax.tree.map(lambda array: np.asarray(array, dtype=dtype), tree)


def stacked(trees: Sequence[_Tree]) -> _Tree:
    """Host arrays of like trees, along a new first axis."""
    return jax.tree.map(lambda *arrays: np.array(arrays), *trees)


def lanes_first(tree: _Tree, lanes: int) -> _Tree:
    """Host arrays with their lanes moved to the front, each leaving a lane of length one, to become jobs."""
    return jax.tree.map(
        lambda x: np.moveaxis(np.broadcast_to(x, (*x.shape[:-1], lanes)), -1, 0)[..., None], tree
    )


def wanted_by(statistics: Sequence[Statistic], constants: Sequence[Constants]) -> Wanted:
    """Statistics that ask for the same tally share it."""
    return {tally: scores for s, c in zip(statistics, constants) for tally, scores in s.tallies(c).items()}


def evaluate_walk(
    statistics: Sequence[Statistic],
    constants: Sequence[Constants],
    labels: Labels,
    margins: Margins,
    *,
    tied: bool,
    values: Float[Array, "position lane"] | None = None,
) -> list[Evaluation]:
    """`values` are the observations group after group, where they are not those of the margins permuted."""
    if statistics[0].is_blocked:
        source = blocks_of_labels(labels.numbers, constants[0].blocks)
        return evaluate_blocks(statistics, constants, source, tied=tied)
    wanted = dict(wanted_by(statistics, constants))
    totals: Totals = {}
    if values is not None:
        for tally in [tally for tally in wanted if isinstance(tally, Regrouped) and not tally.of_ranks]:
            totals[tally] = tally.of_lined_up(values, margins.sizes)
            del wanted[tally]
    totals |= walk(wanted, labels, margins.sizes, margins.opens if tied else None)
    return [s.evaluate(totals, c) for s, c in zip(statistics, constants)]


def evaluate_arrangement(
    statistics: Sequence[Statistic],
    prepared: Sequence[Constants],
    arrangement: Arrangement,
    *,
    ties_vary: bool,
    values: Float[Array, "position lane"] | None = None,
) -> list[Evaluation]:
    """For sorted draws, which either have no ties or each have their own."""
    labels, margins = arrangement
    constants = [s.by_ties(p, margins) for s, p in zip(statistics, prepared)] if ties_vary else prepared
    return evaluate_walk(statistics, constants, Labels(labels), margins, tied=ties_vary, values=values)


def stacked_statistics(evaluations: Sequence[Evaluation]) -> Float[Array, "statistic lane"]:
    return jnp.stack([evaluation.statistic for evaluation in evaluations])


def common_tallies(wanted: Wanted) -> tuple[Tally, ...]:
    """The tallies of the common kernel that serves these, in an order that does not depend on who asks."""
    general = {tally.general() for tally in wanted}
    others = sorted(general.difference(_COMMON_TALLIES), key=repr)
    return (*_COMMON_TALLIES, *others) if len(others) < len(general) else tuple(others)


def common_sizes(
    sizes: Float[Array, "group lane"], tallies: Sequence[Tally]
) -> Float[np.ndarray, "padded lane"]:
    """The sizes with empty groups added, if the tallies allow it."""
    may_pad = all(tally.is_per_group for tally in tallies)
    return np.pad(sizes, [(0, max(0, COMMON_GROUPS - len(sizes)) if may_pad else 0), (0, 0)])


def evaluate_totals(
    statistics: Sequence[Statistic],
    constants: Sequence[Constants],
    by_batch: dict[Tally, Float[Array, "batch ..."]],
    n_groups: int,
) -> list[Evaluation]:
    """Finish a common kernel's work on the host, with its batches end to end as lanes."""
    totals: Totals = {}
    for tally in wanted_by(statistics, constants):
        found = np.asarray(by_batch[tally.general()])
        used = found[..., :n_groups, :] if tally.is_per_group else found
        totals[tally] = np.moveaxis(used, 0, -2).reshape(*used.shape[1:-1], -1)
    return [s.evaluate(totals, c) for s, c in zip(statistics, constants)]
