"""Zhang's umbrella-ordered estimates of the groups' distribution functions."""

from __future__ import annotations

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
from umbrella_jax._data.inputs.samples import as_samples
from umbrella_jax._data.inputs.types import ColumnName, Data, Groups, Order
from umbrella_jax._output import Json, TableReport, frozen, jsonable, printable
from umbrella_jax._statistics import Zhang
from umbrella_jax._statistics.isotonic import umbrella_fit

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
    """

    x: Shaped[np.ndarray, " point"]
    empirical: Float[np.ndarray, "group point"]
    fitted: Float[np.ndarray, "group point"]
    peak: Label
    labels: tuple[Label, ...]
    fit: str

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
        return printable(
            f"Isotonic CDFs of {groups} at {len(self.x):,} points, with the peak at {self.peak} "
            f"(fit={self.fit!r}); the ordering moves them by at most {moved:.3g}"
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
) -> IsotonicCDFs:
    """Estimate the groups' distribution functions under a stochastic umbrella ordering (Zhang 2026).

    Args:
        data, groups, values, order: As in `homogeneity_test`.
        peak: The label of the largest group, or None to estimate it as `Zhang()` does.
        alternative: "greater" for an umbrella, "less" for a valley.
        fit: "paper" follows the paper's Steps 1-3. "least_squares" is the closest ordered fit.
        nan_policy: "raise" or "omit".
    """
    check_choice("alternative", alternative, ("greater", "less"))
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    samples = as_samples(data, groups=groups, values=values, order=order, nan_policy=nan_policy)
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
    )
