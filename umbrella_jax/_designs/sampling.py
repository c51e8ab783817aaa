"""One data set from a design, as a pure JAX function of a key."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float, Int

from umbrella_jax._core.arrays import Array, is_traced
from umbrella_jax._core.checks import check_sizes, check_total

from .distributions import Distribution
from .ties import rank_outcomes

if TYPE_CHECKING:
    from .design import Design

# A continuous error is its quantile at the chance of a normal variate, read off a table at these variates.
_VARIATES = np.linspace(0, 6.3, 4097)


def sample(design: Design, key: Array) -> Float[jax.Array, "*block group slot"]:
    if is_traced(design.sizes):
        raise TypeError(
            "The sizes are traced, but set the shape of a sample. Close over the design, and `replace` "
            "its locations, scales or distribution with traced ones."
        )
    sizes = np.array([check_sizes(design.sizes)] if design.blocks is None else whole_cells(design))
    variates = jax.random.normal(key, (design.n_groups, len(sizes) * sizes.max()))
    if design.distribution.continuous:
        errors = jnp.stack([_errors(each, row) for each, row in zip(design.distributions, variates)])
        values = _observations(design, errors)
    else:
        values = _discrete_observations(design, jax.scipy.special.ndtr(variates))
    by_block = values.reshape(design.n_groups, len(sizes), -1).swapaxes(0, 1)
    padded = jnp.where(np.arange(sizes.max()) < sizes[..., None], by_block, 0.0)
    return padded[0] if design.blocks is None else padded


def whole_cells(design: Design) -> Int[np.ndarray, "block group"]:
    """The cells of a design with blocks, checked for simulation."""
    cells = np.array(design.cells, dtype=np.float64)
    if (fractions := cells[cells % 1 != 0]).size:
        raise ValueError(f"Simulation needs whole numbers in `sizes`, not {fractions[0]:g}.")
    check_total(int(cells.sum()))
    return cells.astype(np.int64)


def _errors(distribution: Distribution, variates: Float[Array, " slot"]) -> Float[Array, " slot"]:
    tails = (
        distribution.profile(scipy.special.ndtr(-_VARIATES)).quantiles
        if distribution.traced
        else _tails(distribution)
    )
    # Copies, since JAX remembers the precision at which it first took an array, and x64 may come and go.
    lower, upper = (jnp.interp(jnp.abs(variates), _VARIATES.copy(), tail.copy()) for tail in tails)
    return jnp.where(variates < 0, lower, upper)


@functools.lru_cache(maxsize=64)
def _tails(distribution: Distribution) -> Float[np.ndarray, "2 variate"]:
    return np.stack(distribution.tail_quantiles(scipy.special.ndtr(-_VARIATES)))


def _observations(design: Design, errors: Float[Array, "group slot"]) -> Float[Array, "group slot"]:
    locations, scales = (jnp.asarray(x, dtype=float)[:, None] for x in (design.locations, design.scales))
    values = locations + scales * errors
    return values if design.resolution is None else jnp.rint(values / design.resolution) * design.resolution


def _discrete_observations(design: Design, uniform: Float[Array, "group slot"]) -> Float[Array, "group slot"]:
    atoms = [support for each in design.distributions if (support := each.atoms()) is not None]
    counts = [len(support.values) for support in atoms]
    firsts, errors = np.cumsum([0, *counts[:-1]]), np.concatenate([support.values for support in atoms])
    chosen = jnp.stack(
        [
            first + jnp.searchsorted(jnp.cumsum(support.probabilities)[:-1], row, side="right")
            if len(support.values) > 1
            else jnp.full(row.shape, first, jnp.int32)
            for first, support, row in zip(firsts.tolist(), atoms, uniform)
        ]
    )
    if is_traced((design.locations, design.scales)):
        return _observations(design, jnp.asarray(errors)[chosen])
    locations, scales = (
        np.repeat(np.array(x, dtype=float), counts) for x in (design.locations, design.scales)
    )
    return jnp.asarray(rank_outcomes(locations, scales * errors, design.resolution).values)[chosen]
