"""The normal-theory comparators of power studies. They use nothing but `CustomStatistic`'s arguments."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, Self, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float, Int, Real

from umbrella_jax._core.arrays import Array, Numbers, namespace
from umbrella_jax._core.checks import Label, check_choice
from umbrella_jax._core.public import public

from .base import statistic_class
from .custom import CustomStatistic

ContrastFamily: TypeAlias = Literal["dunnett", "williams", "umbrella"]
_SCRAMBLES, _LOG2_POINTS, _BINS = 8, 15, 512


class _OfMeans(CustomStatistic):
    is_built_in: ClassVar[bool] = True

    def check_sizes(self, sizes: Sequence[int]) -> None:
        if max(sizes) < 2:
            raise ValueError(f"{self} needs two observations in some group, to estimate the variance.")


@public
@statistic_class
class AnovaF(_OfMeans):
    """The F statistic of the one-way analysis of variance.

    Use it as the usual comparator of the rank tests in a power study.

    `method="asymptotic"` refers it to the F distribution, which is exact for normal errors of equal variance.
    The other methods permute or resample, as for any statistic.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, AnovaF())
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (12.882, 0.0107)

    See Also:
        KruskalWallis: Its counterpart on ranks.
        MaxContrast: For ordered groups.

    References:
        Fisher (1925), Statistical Methods for Research Workers.
    """

    def __init__(self) -> None:
        super().__init__(_f_ratio, directional=False, tail=_f_tail)

    def __repr__(self) -> str:
        return "AnovaF()"


@public
@statistic_class
class MaxContrast(_OfMeans):
    """The largest t statistic of several contrasts of the group means, with the pooled variance.

    Use it as the comparator, on means, of the rank tests for ordered groups.

    `method="asymptotic"` refers it to the multivariate t distribution, which is exact for normal errors of
    equal variance. A two-sided test takes the largest absolute t.

    Args:
        contrasts: A matrix with a row per contrast and a column per group, whose rows sum to zero. Or a name.
            These set the first group against doses pooled by their sizes: "dunnett" against each dose,
            "williams" against the doses from each one to the last, and "umbrella" against every span.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, MaxContrast("umbrella"))
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (5.05, 0.0036)

    See Also:
        WeightedPairs: The largest of several comparisons of ranks.

    References:
        Dunnett (1955), Journal of the American Statistical Association 50, 1096-1121.

        Williams (1971), Biometrics 27, 103-117.
    """

    contrasts: ContrastFamily | Numbers = "dunnett"

    def __init__(self, contrasts: ContrastFamily | Numbers) -> None:
        self._set(_Contrasts(_checked(contrasts), is_absolute=False))

    def __repr__(self) -> str:
        return f"MaxContrast({self.contrasts!r})"

    def in_both_directions(self) -> MaxContrast:
        both = MaxContrast(self.contrasts)
        both._set(_Contrasts(_checked(self.contrasts), is_absolute=True))
        return both

    def resolved(self, labels: Sequence[Label]) -> Self:
        if not isinstance(self.contrasts, str) and (columns := np.shape(self.contrasts)[1]) != len(labels):
            raise ValueError(f"`contrasts` has {columns} columns, but there are {len(labels)} groups.")
        return self

    def _set(self, contrasts: _Contrasts) -> None:
        super().__init__(contrasts.largest_t, directional=not contrasts.is_absolute, tail=contrasts.tail)
        vars(self).update(contrasts=contrasts.given, _fingerprint=contrasts)


@dataclass(frozen=True)
class _Contrasts:
    given: ContrastFamily | tuple[tuple[float, ...], ...]
    is_absolute: bool

    def weights(self, sizes: Real[Array, " group"]) -> Float[Array, "contrast group"]:
        """Scaled so that each contrast of the means has the variance of one observation."""
        xp, n_groups = namespace(sizes), len(sizes)
        if isinstance(self.given, str):
            first, last = np.triu_indices(n_groups - 1)
            is_wanted = {
                "dunnett": first == last,
                "williams": last == n_groups - 2,
                "umbrella": first <= last,
            }
            dose = np.arange(n_groups) - 1
            pooled = ((first[:, None] <= dose) & (dose <= last[:, None]))[is_wanted[self.given]] * sizes
            weights = pooled / pooled.sum(axis=1, keepdims=True) - (dose < 0)
        else:
            weights = xp.asarray(
                self.given / np.abs(self.given).max(axis=1, keepdims=True), dtype=sizes.dtype
            )
        weights = weights / xp.sqrt((weights**2 / sizes).sum(axis=1, keepdims=True))
        return xp.concatenate([weights, -weights]) if self.is_absolute else weights

    def largest_t(self, values: Float[jax.Array, "group slot"], sizes: Int[jax.Array, " group"]) -> jax.Array:
        means, variance = _means_and_variance(values, sizes)
        return (self.weights(sizes.astype(values.dtype)) * means).sum(axis=1).max() / jnp.sqrt(variance)

    def tail(self, x: np.ndarray, sizes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The standardised means are a radius times a direction, and independent of the pooled variance.

        Given the direction, the largest t is its largest contrast times the root of an F variable. That
        tail is averaged over quasi-random directions, and kept between the bounds that one t gives.
        """
        (rank, largest), df = _largest_by_direction(self, sizes), sum(sizes) - len(sizes)
        x = np.asarray(x, dtype=np.float64)
        estimates = np.zeros((_SCRAMBLES, *x.shape))
        for of_scrambles in largest.T:
            reach = of_scrambles.reshape(-1, *[1] * x.ndim)
            beyond = scipy.special.fdtrc(rank, df, (x / reach) ** 2 / rank)
            estimates += np.where(reach > 0, np.where(x > 0, beyond, 1), np.where(x > 0, 0, 1 - beyond))
        estimates /= largest.shape[1]
        single, n_contrasts = scipy.special.stdtr(df, -x), len(self.weights(np.array(sizes, dtype=float)))
        tail = estimates.mean(axis=0).clip(single, np.minimum(1, n_contrasts * single))
        return tail, estimates.std(axis=0, ddof=1) / _SCRAMBLES**0.5


@functools.lru_cache(maxsize=64)
def _largest_by_direction(
    contrasts: _Contrasts, sizes: tuple[int, ...]
) -> tuple[int, Float[np.ndarray, "scramble bin"]]:
    """The contrasts' rank, and the largest of them in random unit directions, as the means of equal bins."""
    from scipy.stats import qmc

    counts = np.array(sizes, dtype=float)
    left, lengths, _ = np.linalg.svd(contrasts.weights(counts) / counts**0.5, full_matrices=False)
    axes = (left * lengths)[:, lengths > 1e-9 * lengths[0]]
    binned = []
    for scramble in range(_SCRAMBLES):
        points = scipy.special.ndtri(
            qmc.Sobol(axes.shape[1], rng=scramble).random_base2(_LOG2_POINTS) + 2.0**-31
        )
        directions = points / np.linalg.norm(points, axis=1, keepdims=True)
        largest = np.concatenate([(part @ axes.T).max(axis=1) for part in np.split(directions, 32)])
        binned.append(np.sort(largest).reshape(_BINS, -1).mean(axis=1))
    return axes.shape[1], np.array(binned)


def _means_and_variance(
    values: Float[jax.Array, "group slot"], sizes: Int[jax.Array, " group"]
) -> tuple[Float[jax.Array, " group"], Float[jax.Array, ""]]:
    """The group means less the overall mean, and the pooled variance within groups."""
    used = jnp.arange(values.shape[1]) < sizes[:, None]
    # Taking off a value first makes constant data exactly zero, and keeps the digits of data far from zero.
    shifted = jnp.where(used, values - values[0, 0], 0)
    means = shifted.sum(axis=1) / sizes
    squares = jnp.where(used, (shifted - means[:, None]) ** 2, 0).sum()
    return means - shifted.sum() / sizes.sum(), squares / (sizes.sum() - len(sizes))


def _f_ratio(values: Float[jax.Array, "group slot"], sizes: Int[jax.Array, " group"]) -> jax.Array:
    means, variance = _means_and_variance(values, sizes)
    return (sizes * means**2).sum() / (len(sizes) - 1) / variance


def _f_tail(x: np.ndarray, sizes: tuple[int, ...]) -> np.ndarray:
    return scipy.special.fdtrc(len(sizes) - 1, sum(sizes) - len(sizes), np.maximum(x, 0))


def _checked(contrasts: object) -> ContrastFamily | tuple[tuple[float, ...], ...]:
    if isinstance(contrasts, str):
        check_choice("contrasts", contrasts, get_args(ContrastFamily))
        return contrasts  # type: ignore[return-value]
    try:
        matrix = np.atleast_2d(np.asarray(contrasts, dtype=np.float64))
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise TypeError(f"`contrasts={contrasts!r}` must be a name, or a matrix with a row per contrast.")
    size = np.abs(matrix).sum(axis=1)
    if (is_bad := (size == 0) | (np.abs(matrix.sum(axis=1)) > 1e-6 * size)).any():
        raise ValueError(f"Row {is_bad.argmax()} of `contrasts` must sum to zero, and not be all zeros.")
    return tuple(map(tuple, matrix.tolist()))
