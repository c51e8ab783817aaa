"""Rank scores: their functions, and how ties and centring change them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy
from jaxtyping import Bool, Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, namespace, reciprocal_root
from umbrella_jax._core.user_function import UserFunction

from .forms import ScoreFunction

# NumPy sums lanes term by term, erring by N eps. Two ties of nearly equal length leave a variance of 1 / N^2.
_LEAST_VARIANCE = 1e-17


def wilcoxon(u: Array) -> Array:
    return u


def normal(u: Array) -> Array:
    return (scipy.special if namespace(u) is np else jax.scipy.special).ndtri(u)


def median(u: Array) -> Array:
    return namespace(u).sign(u - 0.5)


def savage(u: Array) -> Array:
    return -namespace(u).log1p(-u)


def ansari_bradley(u: Array) -> Array:
    return namespace(u).minimum(u, 1 - u)


def mood(u: Array) -> Array:
    return (u - 0.5) ** 2


def klotz(u: Array) -> Array:
    return normal(u) ** 2


LOCATION_SCORES: dict[str, ScoreFunction] = {
    "wilcoxon": wilcoxon,
    "normal": normal,
    "median": median,
    "savage": savage,
}
# With a(1 - u) = -a(u) once centred, so that negating the data negates them.
ODD_SCORES = wilcoxon, normal, median


def users_scores(function: ScoreFunction) -> UserFunction:
    return UserFunction(function, np.linspace(0.001, 0.998, 64))


class UntiedScores(NamedTuple):
    """One function's centred scores of the ranks."""

    standard: Float[Array, "position #lane"]  # of mean square 1, unless they are constant
    scale: Float[Array, "#lane"]  # what they were divided by

    @classmethod
    def of(cls, centred: Float[Array, "position #lane"], total: Float[Array, "#lane"]) -> UntiedScores:
        mean_square = (centred**2).sum(axis=0) / total
        return cls(centred * reciprocal_root(mean_square), mean_square**0.5)


class WhitenedScores(NamedTuple):
    """Some functions' scores, averaged over ties."""

    whitened: Float[Array, "score position #lane"]  # centred, uncorrelated, of variance 1 or 0
    loadings: Float[Array, "function score #lane"]  # which make each function's own scores from those
    rank: Float[Array, "#lane"]  # how many have the variance 1


class Whitening(NamedTuple):
    matrix: Float[Array, "sum sum #lane"]  # makes some sums uncorrelated, and of variance 1 or 0
    rank: Float[Array, "#lane"]


def centred_scores(
    function: ScoreFunction, sizes: Float[Array, "group #lane"], rows: int
) -> Float[Array, "position #lane"]:
    """The function's scores of the ranks less their mean, or zeros if they are constant."""
    xp, total = namespace(sizes), sizes.sum(axis=0)
    rank = xp.arange(1, rows + 1, dtype=sizes.dtype)[:, None]
    present = rank <= total
    u = xp.where(present, rank / (total + 1), 0.5)
    scores = xp.where(present, _apply(function, u, present), 0)
    centred = present * (scores - scores.sum(axis=0) / total)
    return xp.where((centred**2).sum(axis=0) > _noise(u) * (scores**2).sum(axis=0), centred, 0)


def untied_scores(
    functions: Sequence[ScoreFunction], sizes: Float[Array, "group #lane"], rows: int
) -> list[UntiedScores]:
    return [UntiedScores.of(centred_scores(f, sizes, rows), sizes.sum(axis=0)) for f in functions]


def whitened_scores(untied: Sequence[UntiedScores], margins: Margins) -> WhitenedScores:
    xp, total = namespace(margins), margins.total
    whitened, loadings, rank = list[Array](), list[Array](), 0 * total
    for scores, scale in untied:
        scores = average_over_ties(scores, margins)
        # Heavy ties leave so little variance that the rounding of the first centring would show.
        scores, own = scores - margins.present * scores.sum(axis=0) / total, []
        for earlier in whitened:
            own.append((earlier * scores).sum(axis=0) / (total - 1))
            scores = scores - earlier * own[-1]
        variance = (scores**2).sum(axis=0) / (total - 1)
        # Well above what long sums round to, and below the 3 / N that one odd observation leaves.
        informative = variance > _noise(scores) * total**0.5 + _LEAST_VARIANCE
        variance = xp.where(informative, variance, 0)
        whitened.append(scores * reciprocal_root(variance))
        later = [0 * variance] * (len(untied) - len(whitened))
        loadings.append(scale * xp.stack([*own, variance**0.5, *later]))
        rank = rank + informative
    return WhitenedScores(xp.stack(whitened), xp.stack(loadings), rank)


def whitening(covariance: Float[Array, "sum sum #lane"]) -> Whitening:
    """By Gram and Schmidt: each sum less its regression on the earlier ones, if any of it is left."""
    xp, left = namespace(covariance), covariance
    noise = float(np.finfo(covariance.dtype).eps) ** 0.6
    residuals = np.eye(len(covariance), dtype=covariance.dtype)[..., None] + 0 * covariance
    rows, rank = [], 0 * covariance[0, 0]
    for j in range(len(covariance)):
        is_new = left[j, j] > noise * covariance[j, j]
        scale = reciprocal_root(xp.where(is_new, left[j, j], 0))
        rows.append(residuals[j] * scale)
        loading = left[j] * scale
        left, residuals = left - loading[:, None] * loading, residuals - loading[:, None] * rows[-1]
        rank = rank + is_new
    return Whitening(xp.stack(rows), rank)


def average_over_ties(
    scores: Float[Array, "position #lane"], margins: Margins
) -> Float[Array, "position #lane"]:
    """Each score replaced by the mean over its run of ties."""
    xp, length = namespace(scores, margins), margins.stop - margins.start
    opens = margins.start == xp.arange(len(scores), dtype=length.dtype)[:, None]
    scores, opens, stop = xp.broadcast_arrays(scores, opens, margins.stop)
    # Each run is summed apart: a difference of running sums would round at the size of the whole sample.
    if xp is np:
        firsts = np.flatnonzero(opens.T)
        sums = np.add.reduceat(scores.T.ravel(), firsts)[np.cumsum(opens.T) - 1].reshape(opens.T.shape).T
    else:
        sums = xp.take_along_axis(_sums_since(opens, scores), stop.astype(np.int32) - 1, axis=0)
    return xp.where(length > 1, sums / xp.maximum(length, 1), scores)


def _sums_since(
    opens: Bool[Array, "position lane"], terms: Float[Array, "position lane"]
) -> Float[Array, "position lane"]:
    """Compensated running sums that start afresh wherever a run opens."""

    def step(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        total, excess = (jnp.where(row[0], 0, part) for part in state)
        corrected = row[1] - excess
        updated = total + corrected
        return (updated, (updated - total) - corrected), updated

    zero: Array = jnp.zeros_like(terms[0])
    return jax.lax.scan(step, (zero, zero), (opens, terms))[1]


def is_concrete_function(function: ScoreFunction) -> bool:
    """Whether a score function reads no traced parameter."""
    return not isinstance(function, UserFunction) or function.is_concrete


def _apply(function: ScoreFunction, u: Array, present: Array) -> Array:
    xp = namespace(u)
    scores = xp.asarray(function(u), dtype=u.dtype)
    if scores.shape != u.shape or (xp is np and not np.isfinite(scores[present]).all()):
        raise ValueError(f"The score function {function!r} must give a finite number for each u in (0, 1).")
    return scores


def _noise(like: Array) -> float:
    """The variance, relative to the scores' own, that rounding alone can produce."""
    return (32 * float(np.finfo(like.dtype).eps)) ** 2
