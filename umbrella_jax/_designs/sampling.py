"""One data set from a design, as a pure JAX function of a key."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float, Int

from umbrella_jax._core.arrays import Array, Numbers, is_traced

from .distributions import Distribution
from .ties import rank_outcomes

# A continuous error is its quantile at the chance of a normal variate, read off a table at these variates.
_VARIATES = np.linspace(0, 6.3, 4097)


class Groups(NamedTuple):
    """How the observations of each group arise."""

    locations: Numbers
    scales: Numbers
    distributions: tuple[Distribution, ...]
    resolution: float | None


def sample(
    groups: Groups, cells: Int[np.ndarray, "block group"], key: Array
) -> Float[jax.Array, "block group slot"]:
    n_blocks, n_groups = cells.shape
    variates = jax.random.normal(key, (n_groups, n_blocks * cells.max()))
    if groups.distributions[0].continuous:
        errors = jnp.stack([_errors(each, row) for each, row in zip(groups.distributions, variates)])
        values = _observations(groups, errors)
    else:
        values = _discrete_observations(groups, jax.scipy.special.ndtr(variates))
    by_block = values.reshape(n_groups, n_blocks, -1).swapaxes(0, 1)
    return jnp.where(np.arange(cells.max()) < cells[..., None], by_block, 0.0)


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


def _observations(groups: Groups, errors: Float[Array, "group slot"]) -> Float[Array, "group slot"]:
    locations, scales = (jnp.asarray(x, dtype=float)[:, None] for x in (groups.locations, groups.scales))
    values = locations + scales * errors
    return values if groups.resolution is None else jnp.rint(values / groups.resolution) * groups.resolution


def _discrete_observations(groups: Groups, uniform: Float[Array, "group slot"]) -> Float[Array, "group slot"]:
    atoms = [support for each in groups.distributions if (support := each.atoms()) is not None]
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
    if is_traced((groups.locations, groups.scales)):
        return _observations(groups, jnp.asarray(errors)[chosen])
    locations, scales = (
        np.repeat(np.array(x, dtype=float), counts) for x in (groups.locations, groups.scales)
    )
    return jnp.asarray(rank_outcomes(locations, scales * errors, groups.resolution).values)[chosen]
