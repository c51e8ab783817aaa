"""Rank scores, and the chi-square tests on the group means of one or two of them (Rublik 2007)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy
from jaxtyping import Bool, Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, namespace, reciprocal_root
from umbrella_jax._core.checks import check_choice
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Step, Tally, Totals, Wanted
from umbrella_jax._core.user_function import UserFunction

from .base import Evaluation, LimitFamily, Statistic, statistic_class
from .forms import QuadraticForm, ScoreFunction
from .selections import Selection, SumOfSquares, ZScores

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
LOCATION_SCALE_SCORES: dict[str, tuple[ScoreFunction, ...]] = {
    "lepage": (wilcoxon, ansari_bradley),
    "normal": (normal, klotz),
    "mood": (wilcoxon, mood),
}


def users_scores(function: ScoreFunction) -> UserFunction:
    return UserFunction(function, np.linspace(0.001, 0.998, 64))


@dataclass(frozen=True)
class ScoreSums(Tally):
    """[score, group] sums of the position scores."""

    functions: tuple[ScoreFunction, ...]

    def term(self, step: Step) -> Float[Array, "score group ..."]:
        assert step.scores is not None
        return step.scores[:, None] * step.placed

    def term_bound(self, rows: int, untied: bool) -> int:
        return rows


class Scores(NamedTuple):
    whitened: Float[Array, "score position #lane"]  # centred, uncorrelated, of variance 1 or 0
    sizes: Float[Array, "group #lane"]
    df: Float[Array, "#lane"]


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
) -> list[Float[Array, "position #lane"]]:
    """Each function's centred scores, of mean square 1 unless they are constant."""
    centred = (centred_scores(function, sizes, rows) for function in functions)
    return [each * reciprocal_root((each**2).sum(axis=0) / sizes.sum(axis=0)) for each in centred]


def whitened_scores(
    untied: list[Float[Array, "position #lane"]], margins: Margins
) -> tuple[Float[Array, "score position #lane"], Float[Array, "#lane"]]:
    """The scores averaged over ties, uncorrelated and of variance 1 or 0; and how many have variance 1."""
    xp, total = namespace(margins), margins.total
    whitened: list[Array] = []
    rank = 0 * total
    for scores in untied:
        scores = average_over_ties(scores, margins)
        # Heavy ties leave so little variance that the rounding of the first centring would show.
        scores = scores - margins.present * scores.sum(axis=0) / total
        for earlier in whitened:
            scores = scores - earlier * (earlier * scores).sum(axis=0) / (total - 1)
        variance = (scores**2).sum(axis=0) / (total - 1)
        # Well above what long sums round to, and below the 3 / N that one odd observation leaves.
        informative = variance > _noise(scores) * total**0.5 + _LEAST_VARIANCE
        whitened.append(scores * reciprocal_root(xp.where(informative, variance, 0)))
        rank = rank + informative
    return xp.stack(whitened), rank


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


class ScoreStatistic(Statistic):
    """The quadratic form of the groups' score sums in their permutation covariance.

    Tied observations share the average of their scores. The scores are then made uncorrelated, which
    brings in Rublik's cross term. A score that the ties leave constant, or a linear function of the
    first, drops out with its degrees of freedom.
    """

    directional: ClassVar[bool] = False

    @property
    def score_functions(self) -> tuple[ScoreFunction, ...]:
        raise NotImplementedError

    def form(self, sizes: Array) -> QuadraticForm:
        return QuadraticForm(self.score_functions)

    @property
    def limit(self) -> LimitFamily:
        return "chi-square"

    def by_sizes(self, sizes: Array, rows: int) -> list[Array]:
        return untied_scores(self.score_functions, sizes, rows)

    def by_ties(self, untied: list[Array], margins: Margins) -> Scores:
        whitened, rank = whitened_scores(untied, margins)
        return Scores(whitened, margins.sizes, rank * (len(margins.sizes) - 1))

    def tallies(self, scores: Scores) -> Wanted:
        return {ScoreSums(self.score_functions): scores.whitened}

    @property
    def selection(self) -> Selection:
        return SumOfSquares()

    def z_scores(self, totals: Totals, scores: Scores) -> ZScores:
        return list(totals[ScoreSums(self.score_functions)] / scores.sizes**0.5)

    def evaluate(self, totals: Totals, scores: Scores) -> Evaluation:
        return self.selection(self.z_scores(totals, scores), len(scores.sizes))._replace(df=scores.df)


@public
@statistic_class
class KruskalWallis(ScoreStatistic):
    """Kruskal and Wallis's H, corrected for ties: any difference in location. Scores u = R / (N + 1)."""

    score_functions: ClassVar[tuple[ScoreFunction, ...]] = (wilcoxon,)


@public
@statistic_class
class VanDerWaerden(ScoreStatistic):
    """Van der Waerden's test for any difference in location, on normal quantiles of R / (N + 1)."""

    score_functions: ClassVar[tuple[ScoreFunction, ...]] = (normal,)


@public
@statistic_class
class AnsariBradley(ScoreStatistic):
    """The Ansari-Bradley test for any difference in scale, on min(u, 1 - u) with u = R / (N + 1)."""

    score_functions: ClassVar[tuple[ScoreFunction, ...]] = (ansari_bradley,)


@public
@statistic_class
class Mood(ScoreStatistic):
    """Mood's test for any difference in scale, on (R / (N + 1) - 1/2)^2."""

    score_functions: ClassVar[tuple[ScoreFunction, ...]] = (mood,)


@public
@statistic_class
class Klotz(ScoreStatistic):
    """Klotz's test for any difference in scale, on squared normal quantiles of R / (N + 1)."""

    score_functions: ClassVar[tuple[ScoreFunction, ...]] = (klotz,)


@public
@statistic_class
class LocationScale(ScoreStatistic):
    """Rublik's (2007) tests for any difference in location or scale, with 2 (k - 1) degrees of freedom.

    Args:
        scores: "lepage" is T (Wilcoxon and Ansari-Bradley scores), "normal" is T_Phi (van der Waerden
            and Klotz), and "mood" is T_SQ (Wilcoxon and Mood). Or two elementwise functions on (0, 1),
            for location and for scale; write them in `jax.numpy` to use the statistic under `jit`.
    """

    scores: Literal["lepage", "normal", "mood"] | tuple[ScoreFunction, ScoreFunction] = "lepage"

    def __post_init__(self) -> None:
        if isinstance(self.scores, str):
            check_choice("scores", self.scores, LOCATION_SCALE_SCORES)
        elif isinstance(self.scores, tuple | list) and [*map(callable, self.scores)] == [True, True]:
            object.__setattr__(self, "scores", tuple(map(users_scores, self.scores)))
        else:
            raise TypeError(f"`scores={self.scores!r}` must be a name or a pair of functions on (0, 1).")

    @property
    def score_functions(self) -> tuple[ScoreFunction, ...]:
        return LOCATION_SCALE_SCORES[self.scores] if isinstance(self.scores, str) else self.scores

    @property
    def is_concrete(self) -> bool:
        return all(map(is_concrete_function, self.score_functions))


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
