"""The chi-square tests on the group means of one or two rank scores (Rublik 2007)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber
from umbrella_jax._core.checks import BlockWeights, check_choice
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Step, Tally, Totals, Wanted

from .additive import Additive
from .base import Evaluation, LimitFamily, statistic_class
from .forms import QuadraticForm, ScoreFunction
from .scores import (
    UntiedScores,
    WhitenedScores,
    Whitening,
    ansari_bradley,
    is_concrete_function,
    klotz,
    mood,
    normal,
    untied_scores,
    users_scores,
    whitened_scores,
    whitening,
    wilcoxon,
)
from .selections import Selection, SumOfSquares, ZScores

LOCATION_SCALE_SCORES: dict[str, tuple[ScoreFunction, ...]] = {
    "lepage": (wilcoxon, ansari_bradley),
    "normal": (normal, klotz),
    "mood": (wilcoxon, mood),
}


@dataclass(frozen=True)
class ScoreSums(Tally):
    """[score, group] sums of the position scores."""

    functions: tuple[ScoreFunction, ...]

    def term(self, step: Step) -> Float[Array, "score group ..."]:
        assert step.scores is not None
        return step.scores[:, None] * step.placed

    def term_bound(self, rows: int, untied: bool) -> int:
        return rows


class _Constants(NamedTuple):
    scores: WhitenedScores
    sizes: Float[Array, "group #lane"]


class ScoreStatistic(Additive):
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

    def by_sizes(self, sizes: Array, rows: int) -> list[UntiedScores]:
        return untied_scores(self.score_functions, sizes, rows)

    def by_ties(self, untied: list[UntiedScores], margins: Margins) -> _Constants:
        return _Constants(whitened_scores(untied, margins), margins.sizes)

    def tallies(self, constants: _Constants) -> Wanted:
        return {ScoreSums(self.score_functions): constants.scores.whitened}

    @property
    def selects(self) -> Selection:
        return SumOfSquares()

    def z_scores(self, totals: Totals, constants: _Constants) -> ZScores:
        # In a single block the whitening is known, and needs no matrix.
        return list(totals[ScoreSums(self.score_functions)] / constants.sizes**0.5)

    def evaluate(self, totals: Totals, constants: _Constants) -> Evaluation:
        n_groups = len(constants.sizes)
        selected = self.selects(self.z_scores(totals, constants), n_groups)
        return selected._replace(df=constants.scores.rank * (n_groups - 1))

    def block_factor(self, constants: _Constants, margins: Margins, weights: BlockWeights) -> Array:
        # Its scores are of R / (N + 1), and not of R.
        return super().block_factor(constants, margins, weights) * (margins.total + 1)

    def terms(self, totals: Totals, constants: _Constants, factor: ArrayOrNumber) -> Array:
        """The sums of each function's own scores, in every group but the last."""
        loadings = factor * constants.scores.loadings[:, :, None]
        sums = xla.over("add", loadings * totals[ScoreSums(self.score_functions)][:, :-1], axis=1)
        return sums.reshape(-1, sums.shape[-1])

    def null_terms(self, constants: _Constants, factor: ArrayOrNumber) -> Float[Array, "term term #lane"]:
        sizes, total = constants.sizes[:-1], xla.over("add", constants.sizes)
        loadings = factor * constants.scores.loadings
        of_scores = (loadings[:, None] * loadings).sum(axis=2)
        of_groups = sizes[:, None] * (np.eye(len(sizes), dtype=sizes.dtype)[..., None] - sizes / total)
        n_terms = len(of_scores) * len(sizes)
        return (of_scores[:, None, :, None] * of_groups[:, None]).reshape(n_terms, n_terms, -1)

    def standardiser(self, covariance: Float[Array, "term term #lane"]) -> Whitening:
        return whitening(covariance)

    def z_of_sums(self, sums: Array, standardiser: Whitening) -> ZScores:
        return [xla.over("add", standardiser.matrix * sums, axis=1)]

    def of_sums(self, sums: Array, standardiser: Whitening) -> Evaluation:
        return super().of_sums(sums, standardiser)._replace(df=standardiser.rank)


@public
@statistic_class
class KruskalWallis(ScoreStatistic):
    """Kruskal and Wallis's H, corrected for ties: any difference in location. Scores u = R / (N + 1).

    Use it when the groups have no order, or you expect no shape. The limit is chi-square with k - 1 degrees
    of freedom. With `blocks=` it is the test of Friedman, Durbin or van Elteren.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, KruskalWallis())
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (6.489, 0.0107)

    See Also:
        ChenWolfe: More powerful against an umbrella or a trend.
        pairwise: Which groups differ.

    References:
        Kruskal and Wallis (1952), Journal of the American Statistical Association 47, 583-621.
    """

    score_functions: ClassVar[tuple[ScoreFunction, ...]] = (wilcoxon,)


@public
@statistic_class
class VanDerWaerden(ScoreStatistic):
    """Van der Waerden's test for any difference in location, on normal quantiles of R / (N + 1).

    Use it in place of `KruskalWallis` for errors that are about normal, or have lighter tails.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, VanDerWaerden())
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (6.311, 0.0107)

    See Also:
        LinearRank: Normal scores for ordered groups.

    References:
        van der Waerden (1952), Indagationes Mathematicae 14, 453-458.
    """

    score_functions: ClassVar[tuple[ScoreFunction, ...]] = (normal,)


@public
@statistic_class
class AnsariBradley(ScoreStatistic):
    """The Ansari-Bradley test for any difference in scale, on min(u, 1 - u) with u = R / (N + 1).

    Use it to compare the spreads of groups with a common centre, for errors with heavy tails. A difference in
    location can hide one in scale, or pass for one.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[4, 5, 6], [1, 2, 9], [3, 7, 8]]
    >>> result = homogeneity_test(data, AnsariBradley())
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (6.971, 0.0071)

    See Also:
        LocationScale: If the centres may differ too.

    References:
        Ansari and Bradley (1960), Annals of Mathematical Statistics 31, 1174-1189.
    """

    score_functions: ClassVar[tuple[ScoreFunction, ...]] = (ansari_bradley,)


@public
@statistic_class
class Mood(ScoreStatistic):
    """Mood's test for any difference in scale, on (R / (N + 1) - 1/2)^2.

    Use it to compare the spreads of groups with a common centre, for errors with moderate tails. A difference
    in location can hide one in scale, or pass for one.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[4, 5, 6], [1, 2, 9], [3, 7, 8]]
    >>> result = homogeneity_test(data, Mood())
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (6.701, 0.0071)

    See Also:
        LocationScale: If the centres may differ too.

    References:
        Mood (1954), Annals of Mathematical Statistics 25, 514-522.
    """

    score_functions: ClassVar[tuple[ScoreFunction, ...]] = (mood,)


@public
@statistic_class
class Klotz(ScoreStatistic):
    """Klotz's test for any difference in scale, on squared normal quantiles of R / (N + 1).

    Use it to compare the spreads of groups with a common centre, for errors with light tails. A difference in
    location can hide one in scale, or pass for one.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[4, 5, 6], [1, 2, 9], [3, 7, 8]]
    >>> result = homogeneity_test(data, Klotz())
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (6.301, 0.0071)

    See Also:
        LocationScale: If the centres may differ too.

    References:
        Klotz (1962), Annals of Mathematical Statistics 33, 498-512.
    """

    score_functions: ClassVar[tuple[ScoreFunction, ...]] = (klotz,)


@public
@statistic_class
class LocationScale(ScoreStatistic):
    """Rublik's (2007) tests for any difference in location or scale, with 2 (k - 1) degrees of freedom.

    Use it when a treatment may change the centre of the response, its spread, or both.

    Args:
        scores: "lepage" is T (Wilcoxon and Ansari-Bradley scores), "normal" is T_Phi (van der Waerden
            and Klotz), and "mood" is T_SQ (Wilcoxon and Mood). Or two elementwise functions on (0, 1),
            for location and for scale; write them in `jax.numpy` to use the statistic under `jit`.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, LocationScale())
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (10.032, 0.0107)

    See Also:
        KruskalWallis: Location alone.
        AnsariBradley: Scale alone.

    References:
        Rublik (2007), Kybernetika 43(3).

        Lepage (1971), Biometrika 58, 213-217.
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
