"""What one block adds to a test, with the moments that it has at its own size, however small.

Each row is a sum whose deviations add up over the blocks: one for each candidate peak and any that choose
among them, or one for each score and group of a chi-square test. The rows of the negated data follow, if
they are wanted.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrangement import margins_of_ties
from umbrella_jax._core.arrays import Array, is_traced, namespace
from umbrella_jax._designs.design import Design
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.forms import PairForm, Subsamples
from umbrella_jax._statistics.pair_moments import PairSums, distance_sums, sign_sums, weighted_covariance
from umbrella_jax._statistics.scores import wilcoxon

from .block_scores import covariance_of, expected_scores, rank_scores
from .functionals import lead_shortfall, rank_lead, wins
from .projection import form_of, rows_of, score_functions
from .score_tables import KNOTS, spline
from .undefined import NoTheoryError

Chances: TypeAlias = Float[Array, "group cell"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SumsOfPairs:
    """Sums over pairs of observations of a win, or of the lead in rank. Sums of ranks are of this form."""

    sizes: Float[Array, " group"]
    weights: Float[Array, "row lower upper"]  # zero within a group
    untied: PairSums
    of_leads: bool = field(metadata={"static": True})

    def factors(self) -> Float[Array, "row score group"]:
        """On an observation's Wilcoxon score, and then Mood's, in the sums' projection."""
        below, above = self.sizes @ self.weights, self.weights @ self.sizes
        if not self.of_leads:
            return (below - above)[:, None]
        return namespace(below).stack([below - above, below + above], axis=1) * self.sizes.sum() / 2

    def mean(self, chances: Chances) -> Float[Array, " row"]:
        """Up to a constant."""
        if self.of_leads:
            of_pair = rank_lead(chances, chances, self.sizes @ chances) - lead_shortfall(chances)
        else:
            of_pair = wins(chances, chances)
        return self.weights * of_pair @ self.sizes @ self.sizes

    def null_covariance(self, tied: Chances | None = None) -> Float[Array, "row row"]:
        """Under permutation; for wins, on average over the ties that these chances make."""
        sizes, weights, sums = self.sizes, self.weights, self.untied
        if tied is not None:
            first, second, third = (sizes @ tied**power for power in (1, 2, 3))
            pairs, triples = (first**2 - second).sum(), (first**3 - 3 * first * second + 2 * third).sum()
            sums = sums._replace(
                odd_rows=sums.odd_rows - (3 * pairs + triples) / 12, odd_squares=sums.odd_squares - pairs / 4
            )
        return weighted_covariance(weights, weights, sizes, sums)

    def moves(self, *, binary: bool) -> Float[Array, "row group group"]:
        """By how much each sum changes if neighbours in rank, or a 0 and a 1, change groups."""
        if binary:
            factors = self.factors()[:, 0] / 2
            changes = factors[:, :, None] - factors[:, None, :]
        else:
            changes = self.weights - self.weights.swapaxes(1, 2)
        return changes * (self.sizes[:, None] * self.sizes > 0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SumsOfScores:
    """Sums over the observations of a factor for the group times a score of the rank, without ties."""

    sizes: Float[Array, " group"]
    weights: Float[Array, "row score group"]
    covariance: Float[Array, "score score"]
    # Given the chance that another observation lies lower: the mean score, and its mean second difference.
    means: Float[Array, "score knot"]
    curvatures: Float[Array, "score knot"]

    def factors(self) -> Float[Array, "row score group"]:
        return self.weights

    def mean(self, chances: Chances) -> Float[Array, " row"]:
        """The others that lie lower are nearly binomial in number. Unequal chances make them vary less."""
        cdfs, n_others = jnp.cumsum(chances, axis=1) - chances / 2, self.sizes.sum() - 1
        lower = (self.sizes @ cdfs - cdfs) / n_others
        narrowing = self.sizes @ cdfs**2 - cdfs**2 - n_others * lower**2
        scores = spline(self.means, lower) - narrowing / 2 * spline(self.curvatures, lower)
        return (self.weights * (scores * chances).sum(axis=2)).sum(axis=1) @ self.sizes

    def null_covariance(self, tied: Chances | None = None) -> Float[Array, "row row"]:
        centred = self.weights - (self.weights @ self.sizes)[..., None] / self.sizes.sum()
        xp = namespace(centred, self.covariance)
        return xp.einsum("rsg,qtg,st->rq", centred * self.sizes, centred, self.covariance)


BlockSums: TypeAlias = SumsOfPairs | SumsOfScores


class Kinds(NamedTuple):
    """The distinct blocks of a design that hold a comparison."""

    sums: list[BlockSums]
    counts: Float[np.ndarray, " kind"]
    total: float  # of the observations in all blocks

    def sizes_for_slopes(self) -> list[int | None]:
        """None for sums over pairs, which move in a block of any size as they do in a large sample."""
        return [int(sums.sizes.sum()) if isinstance(sums, SumsOfScores) else None for sums in self.sums]

    def null_covariance(self) -> Float[Array, "row row"]:
        terms = [count * sums.null_covariance() for count, sums in zip(self.counts.tolist(), self.sums)]
        return namespace(terms).stack(terms).sum(axis=0)


def kinds_of_block(statistic: Statistic, design: Design, steps: Sequence[int] = (1,)) -> Kinds:
    """A step of 1 asks for the rows of the data, and -1 for those of the negated data."""
    assert design.cells is not None
    form = form_of(statistic, np.ones(design.n_groups))
    if isinstance(form, PairForm) and isinstance(form.kernel, Subsamples):
        raise NoTheoryError(f"{statistic} has no theory in blocks.")
    if is_traced(design.sizes):
        raise TypeError(
            "The sizes of a design with blocks are traced, but must be whole numbers. Close over the design, "
            "and `replace` its locations, scales or distribution with traced ones."
        )
    counts = Counter(design.cells)
    if any(size % 1 for cells in counts for size in cells):
        raise ValueError("Blocks keep their size in the limit, so `sizes` must be whole numbers.")
    useful = [cells for cells in counts if np.count_nonzero(cells) > 1]
    sums = [
        _sums(statistic, np.array(cells, float), design.block_weights == "equal", steps) for cells in useful
    ]
    if not statistic.directional and is_traced(sums):
        raise TypeError(
            "In blocks the scores of a chi-square test set its degrees of freedom, so they cannot be traced."
        )
    total = sum(count * sum(cells) for cells, count in counts.items())
    return Kinds(sums, np.array([counts[cells] for cells in useful], float), float(total))


def _sums(statistic: Statistic, sizes: np.ndarray, equal_weights: bool, steps: Sequence[int]) -> BlockSums:
    total, n_groups = int(sizes.sum()), len(sizes)
    functions, rows = score_functions(form_of(statistic, sizes)), rows_of(statistic, sizes)
    weight = total + 1 if equal_weights else 1
    if rows is None:
        factors: Array = np.eye(len(functions) * n_groups).reshape(-1, len(functions), n_groups)
    else:
        factors = rows.weights[:, None]
    if rows is not None and rows.kernel != "scores":
        pairs = rows.weights
    elif functions == (wilcoxon,):
        pairs = (factors - factors.swapaxes(1, 2)) / 2
    else:
        scores = rank_scores(functions, total)
        scores = namespace(scores).concatenate([scores[:, ::step] for step in steps])
        weights = weight * namespace(factors).kron(np.eye(len(steps))[..., None], factors)
        tables = (expected_scores(scores, KNOTS, differences) for differences in (0, 2))
        return SumsOfScores(sizes, weights, covariance_of(scores), *tables)
    weights = namespace(pairs).concatenate([pairs if step > 0 else pairs.swapaxes(1, 2) for step in steps])
    of_leads = rows is not None and rows.kernel == "lead"
    untied = (distance_sums if of_leads else sign_sums)(margins_of_ties([total]))
    return SumsOfPairs(sizes, weights * weight / (total + 1), untied, of_leads)
