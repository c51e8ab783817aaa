"""Zhang's umbrella-ordered estimates of the groups' distribution functions."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float, Shaped

from umbrella_jax._core.arrays import cumulative_edges
from umbrella_jax._core.checks import Direction, Label, check_choice
from umbrella_jax._core.numbers import sortable
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Counts
from umbrella_jax._data.inputs.types import (
    Censored,
    Censoring,
    ColumnName,
    Data,
    Groups,
    Order,
    Units,
    UnitSummary,
)
from umbrella_jax._output import Json, TableReport, frozen, jsonable, wrapped
from umbrella_jax._statistics import Zhang
from umbrella_jax._statistics.isotonic import umbrella_fit

from .question import Question

_POINTS_AT_ONCE = 1024


@public
@dataclass(frozen=True, repr=False, eq=False)
class IsotonicCDFs(TableReport):
    """Step functions, each given by its value at every distinct pooled observation.

    Attributes:
        x: [point] the distinct values, rising.
        empirical, fitted: [group, point] estimates of P(X <= x), before and after the ordering.
        peak: The label of the group that the ordering makes largest (or, for a valley, smallest).
        labels: The groups in the order used.
        fit: "paper" or "least_squares".
        alternative: "greater" if the ordering is an umbrella, "less" if it is a valley.

    See Also:
        isotonic_cdfs: Returns this, and has an example.
    """

    x: Shaped[np.ndarray, " point"]
    empirical: Float[np.ndarray, "group point"]
    fitted: Float[np.ndarray, "group point"]
    peak: Label
    labels: tuple[Label, ...]
    fit: str
    alternative: Direction = "greater"

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON."""
        return jsonable(vars(self))

    def _columns(self) -> dict[str, list[Label] | np.ndarray]:
        return {
            "group": [label for label in self.labels for _ in self.x],
            "x": np.tile(self.x, len(self.labels)),
            "empirical": self.empirical.ravel(),
            "fitted": self.fitted.ravel(),
        }

    def _report(self) -> str:
        groups, moved = ", ".join(map(str, self.labels)), np.abs(self.fitted - self.empirical).max()
        extreme = "trough" if self.alternative == "less" else "peak"
        return wrapped(
            f"Isotonic CDFs of {groups} at {len(self.x):,} points, with the {extreme} at {self.peak} "
            f"(fit={self.fit!r}); the ordering is assumed, not tested, and moves them by at most {moved:.3g}"
        )


def isotonic_cdfs(
    data: Data,
    peak: Label = None,
    *,
    groups: Groups | None = None,
    values: ColumnName | None = None,
    order: Order | None = None,
    alternative: Direction = "greater",
    fit: Literal["paper", "least_squares"] = "paper",
    nan_policy: Literal["raise", "omit"] = "raise",
    units: Units | None = None,
    unit_summary: UnitSummary = "rank",
    censored: Censored | None = None,
    censoring: Censoring = "right",
) -> IsotonicCDFs:
    """Estimate the groups' distribution functions under a stochastic umbrella ordering.

    Use it to draw or compare whole distributions once you accept that they rise to a peak and fall. The
    ordering is imposed, and not tested.

    Args:
        data, groups, values, order: As in `homogeneity_test`.
        units, unit_summary: As there. The distributions are then those of the units' means, or medians.
        censored, censoring: Censored values are refused, since the estimates need every value.
        peak: The label of the largest group, or None to estimate it as `Zhang()` does.
        alternative: "greater" for an umbrella, "less" for a valley.
        fit: "paper" follows the paper's Steps 1-3. "least_squares" is the closest ordered fit.
        nan_policy: "raise" or "omit".

    Returns:
        An `IsotonicCDFs`, with each group's `empirical` and `fitted` function at the points `x`.

    >>> cdfs = isotonic_cdfs({"low": [1, 4], "mid": [3, 5], "high": [2, 6]}, peak="mid")
    >>> cdfs.empirical[1:, 4].tolist(), cdfs.fitted[1:, 4].tolist()
    ([1.0, 0.5], [0.75, 0.75])

    See Also:
        Zhang: The test that rests on these estimates.

    References:
        Zhang (2026). A non-parametric test of homogeneity for umbrella ordering alternative based on an
        isotonic estimators.
    """
    check_choice("alternative", alternative, ("greater", "less"))
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    question = Question.of(
        data,
        groups=groups,
        values=values,
        order=order,
        units=units,
        unit_summary=unit_summary,
        censored=censored,
        censoring=censoring,
        alternative=alternative,
        nan_policy=nan_policy,
    )
    if question.has_bounds:
        raise ValueError(
            "`isotonic_cdfs` needs every value, but some are censored: a bound does not say where a "
            "distribution function steps. `homogeneity_test` and `pairwise` take such data."
        )
    samples = question.samples
    if samples.unit_summary == "rank":
        samples = dataclasses.replace(samples, values=samples.measured)
    statistic, is_valley = Zhang(peak, fit).resolved(samples.labels), alternative == "less"
    index = statistic.peak
    if index is None:
        arrangement = samples.arrangement().negated() if is_valley else samples.arrangement()
        chosen = statistic.evaluate_on_host(arrangement, statistic.constants(arrangement.margins)).chosen
        assert chosen is not None
        index = chosen.argmax()

    _, first, point = np.unique(sortable(samples.values), return_index=True, return_inverse=True)
    counts = np.zeros((len(samples.labels), len(first)))
    np.add.at(counts, (samples.groups, point), 1)
    counts, sizes = counts.cumsum(axis=1), counts.sum(axis=1, keepdims=True)
    # The survival functions of a valley are ordered as the distribution functions of an umbrella.
    ordered = cumulative_edges(sizes - counts if is_valley else counts)
    size_edges = Counts.of_edges(cumulative_edges(sizes))
    pieces = np.array_split(ordered, math.ceil(len(first) / _POINTS_AT_ONCE), axis=1)
    fitted = np.hstack(
        [umbrella_fit(Counts.of_edges(piece), size_edges, np.array([index]), fit)[:, 0] for piece in pieces]
    )
    return IsotonicCDFs(
        x=frozen(samples.values[first]),
        empirical=frozen(counts / sizes),
        fitted=frozen(1 - fitted if is_valley else fitted),
        peak=samples.labels[index],
        labels=samples.labels,
        fit=fit,
        alternative=alternative,
    )
