"""Each sample's sequencing depth, as a size factor, and warnings where depth would mislead."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias, cast, get_args

import numpy as np
import scipy
from jaxtyping import Bool, Float, Real

from umbrella_jax._core.checks import Label, check_choice, warn
from umbrella_jax._core.numbers import as_numbers
from umbrella_jax._data.inputs.matrix import Matrix, matched_by_name

from .adjust import adjusted
from .readings import Readings, some_rows

Normalization: TypeAlias = Literal["median-ratio", "total", "none"]
NORMALIZATIONS: tuple[Normalization, ...] = get_args(Normalization)
# A positive number for each sample, by position or by the name of the frame's column.
SizeFactors: TypeAlias = Iterable[float] | Mapping[Label, float]

SHALLOW_SHARE = 0.2  # of the median sample's depth
# Ratios of depth that are warned of: between any two samples, and between the means of two groups.
_SAMPLE_RATIO, _GROUP_RATIO = 1.25, 1.1
# Fewer rows or counts than these say more about the features than about the depth.
_LEAST_ROWS, _LEAST_TOTAL, _LEAST_REFERENCES = 50, 2000, 20
# A reference feature has this mean count, since the median of small counts is not in proportion to the
# depth, and is read in this share of the samples.
_REFERENCE_COUNT, _REFERENCE_SHARE = 20.0, 0.75
_MOST_POOLS = 200
# The false discovery rate at which a reference is set aside as responding, and the steps of that search.
_RESPONSE_LEVEL, _SEARCH_STEPS = 0.1, 10
# Totals mislead if they part from the typical feature by this ratio between groups, and this surely.
_DISTORTION_RATIO, _DISTORTION_LEVEL = 1.02, 0.001


def checked_normalization(
    normalize: Normalization | SizeFactors | None, data: Matrix
) -> Normalization | Float[np.ndarray, " sample"] | None:
    """The name of a method, or the user's factors in the order of the columns."""
    if normalize is None:
        return None
    if isinstance(normalize, str) or not isinstance(normalize, Iterable):
        check_choice("normalize", normalize, NORMALIZATIONS)
        return cast(Normalization, normalize)
    if data.samples is None and isinstance(normalize, Mapping):
        raise TypeError("`normalize` names its samples, but `matrix` has no column names. Pass a list.")
    given = normalize if data.samples is None else matched_by_name(normalize, list(data.samples), "normalize")
    factors = as_numbers(given, "`normalize`").astype(np.float64)
    if len(factors) != len(data.groups):
        raise ValueError(
            f"`normalize` has {len(factors):,} size factors, but there are {len(data.groups):,} samples."
        )
    if not (is_sound := (factors > 0) & (factors < np.inf)).all():
        sample = int(is_sound.argmin())
        raise ValueError(
            f"`normalize` gives {_sample_in_words(data, sample)} the size factor {factors[sample]:g}. "
            "Each must be a positive number, in proportion to the sample's depth, and not its logarithm."
        )
    return factors


def estimated_factors(
    data: Matrix, readings: Readings, method: Normalization
) -> tuple[Float[np.ndarray, " sample"], list[str]]:
    """The size factors, and any reasons to doubt them."""
    totals = _totals(readings.values)
    if not totals.all():
        raise ValueError(
            f"There are no counts in {_sample_in_words(data, int(totals.argmin()))}, among the features "
            "that no sample is missing, so it cannot be normalised. Drop it."
        )
    by_totals, logs = totals / np.exp(np.log(totals).mean()), _reference_logs(readings)
    responds = _responding(data, logs)
    typical = _median_ratios(logs[~responds])
    if method == "total":
        is_judged = typical is not None and len(logs) >= _LEAST_REFERENCES
        return by_totals, _doubts_of_totals(data, by_totals / typical) if is_judged else []
    if typical is None:
        raise ValueError(
            '`normalize="median-ratio"` needs features that are positive in most samples, and there are '
            'too few. Drop the shallowest samples, or pass `normalize="total"`.'
        )
    remedy = "Pass size factors of your own, such as those of spike-ins or of features known to be steady."
    if np.count_nonzero(responds) >= max(1, len(logs) // 2):
        return typical, [
            f"Size factors assume that most features do not respond, but half or more seem to. {remedy}"
        ]
    if len(logs) < _LEAST_REFERENCES:
        return typical, [
            f"Only {len(logs)} of the features have the counts to set size factors by, so a response in "
            f"those would pass for depth, and appear in all others. {remedy}"
        ]
    return typical, []


def warn_of_raw_counts(data: Matrix) -> None:
    """For a matrix that is about to be tested as it is."""
    some = some_rows(data.values).astype(np.float64)
    some = some[(some == some).all(axis=1)]
    are_counts = ((some >= 0) & (some < np.inf) & (some == np.rint(some))).all()
    if not are_counts or len(some) < _LEAST_ROWS or np.median(totals := _totals(data.values)) < _LEAST_TOTAL:
        return

    def is_uneven(depths: np.ndarray) -> bool:
        return _ratio(depths) >= _SAMPLE_RATIO or _ratio(group_means(data, depths)) >= _GROUP_RATIO

    # A few strong responders move the totals too, but not the typical feature.
    positive = some[(some > 0).all(axis=1)]
    typical = _median_ratios(_centred_logs(positive)) if len(positive) >= _LEAST_REFERENCES else None
    if is_uneven(totals) and (typical is None or is_uneven(typical)):
        warn(
            f"The matrix holds counts, and the samples' totals run from {totals.min():,.0f} to "
            f"{totals.max():,.0f}. Unequal sequencing depth can create discoveries and hide real ones. "
            'Pass `normalize="median-ratio"`, or `normalize="none"` to test the counts as they are.'
        )
    for doubt in doubts_of_shallow_samples(data, totals):
        warn(doubt)


def doubts_of_shallow_samples(data: Matrix, depths: Float[np.ndarray, " sample"]) -> list[str]:
    shares = depths / np.median(depths)
    if not len(shallow := np.flatnonzero(shares < SHALLOW_SHARE)):
        return []
    named = "; ".join(f"{_sample_in_words(data, s)} has {shares[s]:.1%}" for s in shallow[:5].tolist())
    more = f"; and {len(shallow) - 5} more samples are shallow" if len(shallow) > 5 else ""
    return [
        f"Of the median sample's depth, {named}{more}. So shallow a sample is mostly zeros and noise, "
        "which normalising does not repair. Consider dropping it."
    ]


def group_means(data: Matrix, values: Float[np.ndarray, "*row sample"]) -> Float[np.ndarray, "*row group"]:
    return values @ (np.eye(len(data.labels)) / np.bincount(data.groups))[data.groups]


def _totals(values: Real[np.ndarray, "feature sample"]) -> Float[np.ndarray, " sample"]:
    """Over the features that no sample is missing."""
    return values.sum(axis=0, dtype=np.float64, where=(values == values).all(axis=1, keepdims=True))


def _reference_logs(readings: Readings) -> Float[np.ndarray, "reference sample"]:
    """The centred logarithms of the well-read features. If those are few, sums of the others join them."""
    values, least = readings.values, _REFERENCE_COUNT * readings.are_counts

    def are_well_read(rows: np.ndarray) -> Bool[np.ndarray, " row"]:
        is_read = np.mean(rows > readings.floor, axis=1) >= _REFERENCE_SHARE
        return is_read & (np.nansum(rows, axis=1) >= least * rows.shape[1])

    is_reference = are_well_read(values)
    references = values[is_reference]
    if len(references) < _LEAST_ROWS:
        rest = values[~is_reference & (values == values).all(axis=1)]
        n_pools = min(_MOST_POOLS, len(rest))
        if least:
            n_pools = min(n_pools, max(1, int(rest.sum() / rest.shape[1] / (1.5 * least))))
        pools = np.reshape(
            [rest[first::n_pools].sum(axis=0) for first in range(n_pools)], (-1, rest.shape[1])
        )
        references = np.vstack([references, pools[np.mean(pools > 0, axis=1) >= _REFERENCE_SHARE]])
    return _centred_logs(references)


def _centred_logs(rows: Float[np.ndarray, "row sample"]) -> Float[np.ndarray, "row sample"]:
    """Of the ratios to each row's geometric mean. A zero stays the lowest ratio, and is not left out."""
    with np.errstate(divide="ignore"):
        logs = np.log(rows)
    logs -= logs.mean(axis=1, keepdims=True, where=np.isfinite(logs))
    return logs


def _median_ratios(logs: Float[np.ndarray, "row sample"]) -> Float[np.ndarray, " sample"] | None:
    """Anders and Huber's (2010) size factors, or None if some sample has none."""
    if not np.isfinite(logs).any(axis=0).all():
        return None
    medians = np.nanmedian(np.exp(logs), axis=0, overwrite_input=True)
    return medians if medians.all() else None


def _responding(data: Matrix, logs: Float[np.ndarray, "row sample"]) -> Bool[np.ndarray, " row"]:
    """The rows, at most half, whose group means part from the typical row's. They would pull the medians.

    The typical row is that of the half which agree best. It is sought in steps, because the median of all
    rows is already pulled, and against it every steady row may seem to respond.
    """
    if len(logs) < 3 or (medians := _median_ratios(logs)) is None:
        return np.zeros(len(logs), dtype=bool)
    means, noise = _means_and_noise(data, np.where(np.isfinite(logs), logs - np.log(medians), 0))
    is_steady = np.ones(len(logs), dtype=bool)
    for _ in range(_SEARCH_STEPS):
        ratios = _variance_ratios(data, means - np.median(means[is_steady], axis=0), noise)
        is_steady = ratios <= np.median(ratios)
    return ~is_steady & (adjusted(_pvalues_of_ratios(data, ratios), "bh") <= _RESPONSE_LEVEL)


def _doubts_of_totals(data: Matrix, to_typical: Float[np.ndarray, " sample"]) -> list[str]:
    means, noise = _means_and_noise(data, np.log(to_typical)[None])
    ratio = np.exp(np.ptp(means))
    pvalue = _pvalues_of_ratios(data, _variance_ratios(data, means, noise))[0]
    if ratio < _DISTORTION_RATIO or pvalue > _DISTORTION_LEVEL:
        return []
    return [
        f"Between the groups, the totals part from the typical feature by up to {ratio - 1:.0%}. Features "
        "that respond have moved them, and steady ones will seem to go the other way. "
        'Pass `normalize="median-ratio"`.'
    ]


def _means_and_noise(
    data: Matrix, logs: Float[np.ndarray, "row sample"]
) -> tuple[Float[np.ndarray, "row group"], Float[np.ndarray, " row"]]:
    """The first half of an analysis of variance: the group means, and the variance within the groups."""
    means = group_means(data, logs)
    squares = ((logs - means[:, data.groups]) ** 2).sum(axis=1)
    return means, squares / max(1, len(data.groups) - len(data.labels))


def _variance_ratios(
    data: Matrix, means: Float[np.ndarray, "row group"], noise: Float[np.ndarray, " row"]
) -> Float[np.ndarray, " row"]:
    sizes = np.bincount(data.groups)
    between = (means - (means @ sizes / sizes.sum())[:, None]) ** 2 @ sizes / (len(sizes) - 1)
    return between / (noise + 1e-12)


def _pvalues_of_ratios(data: Matrix, ratios: Float[np.ndarray, " row"]) -> Float[np.ndarray, " row"]:
    within = len(data.groups) - len(data.labels)
    return scipy.special.fdtrc(len(data.labels) - 1, within, ratios) if within else np.ones(len(ratios))


def _sample_in_words(data: Matrix, sample: int) -> str:
    group = data.groups[sample]
    replicate = np.count_nonzero(data.groups[: sample + 1] == group)
    return f"sample {sample + 1} of {len(data.groups)} (replicate {replicate} of group {data.labels[group]})"


def _ratio(depths: np.ndarray) -> float:
    return float(depths.max() / depths.min()) if depths.min() > 0 else np.inf
