"""The table of what was tested."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from umbrella_jax._core.checks import Label
from umbrella_jax._core.public import public
from umbrella_jax._data.inputs.samples import Samples
from umbrella_jax._data.inputs.types import Censoring, UnitSummary
from umbrella_jax._inference import split_by_group
from umbrella_jax._output import Json, TableReport, frozen, jsonable, rounded_percent, text_table

from .proportions import wilson_interval

_LANDMARKS = ("least", "median", "greatest")


@public
@dataclass(frozen=True, repr=False, eq=False)
class GroupSummary(TableReport):
    """What was tested: each group's size and its least, median and greatest value.

    It is the `summary` of the result of a test. Look at it before the p-value: a code for a missing value,
    such as -99, a slipped decimal point or a wrong order of the groups shows here at once.

    Attributes:
        labels, sizes: The groups in the order used, and how many values or units of each were tested.
        least, median, greatest: Of the individual values. A censored value counts as its limit.
        is_bound: [group, 3] whether each of those three is only a bound, because values are censored.
        n_individuals, unit_summary: With `units`, each group's individuals, and how a unit became a value.
        n_censored, censoring: With `censored`, each group's bounds, and their side.
        two_values: The lower and the higher value, if the data take only two.
        proportion: For such data, each group's share of the higher value.
        proportion_low, proportion_high: Its own 95% interval (Wilson's). NaN with units of several
            individuals, which are not independent.

    >>> import umbrella_jax as uj
    >>> uj.homogeneity_test({"control": [4.1, 3.8, 4.6], "dosed": [5.0, -99, 5.4]}).summary
    group    n  least  median  greatest
    control  3    3.8     4.1       4.6
    dosed    3    -99       5       5.4

    See Also:
        homogeneity_test: Its result has this table, as those of the tests that follow it do.
    """

    labels: tuple[Label, ...]
    sizes: tuple[int, ...]
    least: Float[np.ndarray, " group"]
    median: Float[np.ndarray, " group"]
    greatest: Float[np.ndarray, " group"]
    is_bound: Bool[np.ndarray, "group 3"]
    n_individuals: tuple[int, ...] | None = None
    unit_summary: UnitSummary | None = None
    n_censored: tuple[int, ...] | None = None
    censoring: Censoring | None = None
    two_values: tuple[float, float] | None = None
    proportion: Float[np.ndarray, " group"] | None = None
    proportion_low: Float[np.ndarray, " group"] | None = None
    proportion_high: Float[np.ndarray, " group"] | None = None

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON."""
        return jsonable(vars(self))

    def _columns(self) -> dict[str, Sequence[object] | np.ndarray]:
        names = "n_individuals", "n_censored", *_LANDMARKS, "proportion", "proportion_low", "proportion_high"
        columns = {"group": self.labels, "size": self.sizes} | {name: getattr(self, name) for name in names}
        return {name: column for name, column in columns.items() if column is not None}

    def _report(self) -> str:
        columns: dict[str, Sequence[object]] = {"group": self.labels}
        if self.n_individuals is None:
            columns["n"] = self.sizes
        else:
            columns |= {"units": self.sizes, "individuals": self.n_individuals}
        if self.n_censored is not None:
            columns["censored"] = [
                f"{n} ({rounded_percent(n / of)})" for n, of in zip(self.n_censored, self.sizes)
            ]
        sign = ">= " if self.censoring == "right" else "<= "
        for name, is_bound in zip(_LANDMARKS, self.is_bound.T):
            columns[name] = [f"{sign * int(b)}{value:.7g}" for value, b in zip(getattr(self, name), is_bound)]
        if self.two_values and self.proportion is not None:
            del columns["median"]
            columns[f"share of {self.two_values[1]:.7g}"] = list(map(rounded_percent, self.proportion))
            bounds = np.array([self.proportion_low, self.proportion_high], float).T
            if not np.isnan(bounds).any():
                columns["95% interval"] = [" to ".join(map(rounded_percent, own)) for own in bounds]
        return text_table(list(columns), zip(*columns.values()))


def summarise(samples: Samples) -> GroupSummary:
    individuals = samples.individuals or samples
    values = individuals.measured
    landmarks = _landmarks(values, individuals)
    is_bound, n_censored = np.zeros(landmarks.shape, bool), None
    if (censored := individuals.censored) is not None:
        n_censored = tuple(np.bincount(individuals.groups[censored], minlength=len(landmarks)).tolist())
        farthest = np.inf if samples.censoring == "right" else -np.inf
        is_bound = _landmarks(np.where(censored, farthest, values), individuals) != landmarks
    two_values = None if n_censored and any(n_censored) else _two_values(individuals.values, landmarks)
    shares = None if two_values is None else _proportions(individuals, individuals.sizes == samples.sizes)
    return GroupSummary(
        samples.labels,
        samples.sizes,
        least=frozen(landmarks[:, 0]),
        median=frozen(landmarks[:, 1]),
        greatest=frozen(landmarks[:, 2]),
        is_bound=frozen(is_bound),
        n_individuals=None if samples.individuals is None else individuals.sizes,
        unit_summary=samples.unit_summary,
        n_censored=n_censored,
        censoring=None if n_censored is None else samples.censoring,
        two_values=two_values,
        proportion=None if shares is None else frozen(shares[:, 0]),
        proportion_low=None if shares is None else frozen(shares[:, 1]),
        proportion_high=None if shares is None else frozen(shares[:, 2]),
    )


def _landmarks(values: Float[np.ndarray, " value"], samples: Samples) -> Float[np.ndarray, "group 3"]:
    rows = []
    for own in split_by_group(values, samples):
        places = [0, (len(own) - 1) // 2, len(own) // 2, len(own) - 1]
        least, below, above, greatest = np.partition(own, places)[places].tolist()
        rows.append((least, below / 2 + above / 2, greatest))
    return np.array(rows)


def _two_values(values: np.ndarray, landmarks: Float[np.ndarray, "group 3"]) -> tuple[float, float] | None:
    low, high = values.min(), values.max()
    is_two_valued = low != high and ((values == low) | (values == high)).all()
    return (float(landmarks[:, 0].min()), float(landmarks[:, 2].max())) if is_two_valued else None


def _proportions(samples: Samples, are_independent: bool) -> Float[np.ndarray, "group 3"]:
    shares = np.bincount(samples.groups, samples.values == samples.values.max()) / samples.sizes
    return np.array(
        [
            (share, *(wilson_interval(share, size, 0.025) if are_independent else (np.nan, np.nan)))
            for share, size in zip(shares.tolist(), samples.sizes)
        ]
    )
