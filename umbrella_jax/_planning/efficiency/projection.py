"""A statistic's form as the theory reads it, and the linear rank statistic that it approaches."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.special import betainc

from umbrella_jax._core.arrays import Array, is_traced, namespace, reciprocal_root, rounding_slack
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.forms import (
    Form,
    PairKernel,
    PeakChoice,
    QuadraticForm,
    ScoreForm,
    ScoreFunction,
    Subsamples,
)
from umbrella_jax._statistics.scores import mood, wilcoxon

from .undefined import NoTheoryError, refuse_if


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """The sums of a z-test at given sizes, as data, so that tests of one shape share their compiled code.

    First come those whose z-scores the test may report: one, or one for each candidate peak. If the peak is
    chosen against the rest, a sum for each group follows.
    """

    # On each pair of observations from a lower and an upper group; for "scores", on each group's scores.
    weights: Float[Array, "row lower upper"] | Float[Array, "row group"]
    kernel: PairKernel | Literal["scores"] = field(metadata={"static": True})
    choice: PeakChoice = field(metadata={"static": True})

    @property
    def n_reported(self) -> int:
        return len(self.weights) // (2 if self.choice == "against the rest" else 1)

    def factors(self, shares: Float[Array, " group"]) -> Float[Array, "score row group"]:
        """Those of its `Projection` on the scores of `score_functions`, up to a constant and a shift."""
        if self.kernel == "scores":
            return self.weights[None]
        # Let shares a and b of the sample be weighted above and below a group. An observation at u adds
        # b u + a (1 - u) to the wins, and b u^2 / 2 + a (1 - u)^2 / 2 to the leads. Up to a constant
        # these are (b - a) u and (b - a) u / 2 + (a + b) (u - 1/2)^2 / 2.
        below, above = shares @ self.weights, self.weights @ shares
        by_score = [below - above, below + above] if self.kernel == "lead" else [below - above]
        return namespace(below).stack(by_score)

    def standardising(self, variances: Float[Array, " row"]) -> Float[Array, "variable row"]:
        return standardising(variances, self.choice)


class Projection(NamedTuple):
    """For each of some `Rows`, a sum over the observations of a factor for the group times a score."""

    factors: Float[Array, "score row group"]  # centred under the groups' shares
    covariance: Float[Array, "row row"]  # under the null, per observation

    @classmethod
    def of(cls, factors: Array, shares: Array, score_covariance: Float[Array, "score score"]) -> Projection:
        centred = factors - (factors @ shares)[..., None]
        xp = namespace(centred, score_covariance)
        return cls(centred, xp.einsum("srg,tqg,st->rq", centred * shares, centred, score_covariance))


@dataclass(frozen=True)
class SubsampleScore:
    """I_u(r, s) + I_u(s, r), to which the projection of Goyal and Kumar's U is proportional."""

    r: int
    s: int

    @classmethod
    def of(cls, c: int, d: int, i: int, j: int) -> SubsampleScore:
        r, s = sorted((i + j - 1, c + d - i - j + 1))
        return cls(r, s)

    def __call__(self, u: Array) -> Array:
        return betainc(self.r, self.s, u) + betainc(self.s, self.r, u)


def form_of(statistic: Statistic, sizes: Float[Array, " group"]) -> Form:
    """An error, with the reason, if it has none."""
    if (form := statistic.form(jnp.asarray(sizes) if is_traced(statistic) else sizes)) is not None:
        return form
    if statistic.is_combination:
        reason = "is a maximum of several tests"
    elif statistic.limit == "student":
        reason = (
            "estimates its own variance. Against small shifts of equal spreads it does as well as the "
            "plain count of pairs, but otherwise it is no fixed sum over pairs or scores"
        )
    else:
        reason = "is no fixed sum over pairs or scores of ranks"
    raise NoTheoryError(f"{statistic} {reason}, so there is no theory for it here.")


def score_functions(form: Form) -> tuple[ScoreFunction, ...]:
    """The functions of u = R / (N + 1) that a statistic of this form sums in large samples."""
    if isinstance(form, QuadraticForm):
        return form.functions
    if isinstance(form, ScoreForm):
        return (form.function,)
    if isinstance(form.kernel, Subsamples):
        return (SubsampleScore.of(*form.kernel),)
    return (wilcoxon, mood) if form.kernel == "lead" else (wilcoxon,)


def rows_of(statistic: Statistic, sizes: Float[Array, " group"]) -> Rows | None:
    """None for a chi-square test."""
    form, choice = form_of(statistic, sizes), statistic.peak_choice
    if isinstance(form, QuadraticForm):
        return None
    if isinstance(form, ScoreForm):
        weights, against_the_rest = form.group_scores, np.eye(len(sizes))
    else:
        is_mean = isinstance(form.kernel, Subsamples)
        weights = form.weights / (sizes[:, None] * sizes) if is_mean else form.weights
        against_the_rest = np.eye(len(sizes))[:, None, :] - np.eye(len(sizes))[:, :, None]
    if choice == "against the rest":
        weights = namespace(weights).concatenate([weights, against_the_rest])
    return Rows(weights, "scores" if isinstance(form, ScoreForm) else form.kernel, choice)


def rows_in_one_sample(statistic: Statistic, sizes: Float[Array, " group"]) -> Rows | None:
    """With weights of about 1, since a z-score ignores their scale and their squares might overflow."""
    if (rows := rows_of(statistic, sizes)) is None:
        return None
    shares, weights = sizes / sizes.sum(), rows.weights
    if rows.kernel == "scores":
        weights = weights - (weights @ shares)[:, None]
    xp = namespace(weights, shares)
    rows = Rows(weights / xp.abs(weights).max(), rows.kernel, rows.choice)
    spreads = xp.abs(rows.factors(shares)).max(axis=(0, 2))
    magnitudes = xp.abs(rows.weights).reshape(len(weights), -1)
    factor = refuse_if(
        (spreads <= rounding_slack(spreads.dtype) * shares.min() * magnitudes.max(axis=1)).any(),
        lambda: (
            f"At these sizes the weights of {statistic} cancel for every group, as those of a cycle do, so "
            "it has no normal limit."
        ),
    )
    return Rows(factor * rows.weights, rows.kernel, rows.choice)


def standardising(variances: Float[Array, " row"], choice: PeakChoice) -> Float[Array, "variable row"]:
    """From the rows to their z-scores, and then to any preferences on a like scale."""
    xp = namespace(variances)
    to_z = xp.diag(reciprocal_root(variances))
    if choice != "largest sum":
        return to_z
    return xp.concatenate([to_z, np.eye(len(variances)) * reciprocal_root(variances.mean())])
