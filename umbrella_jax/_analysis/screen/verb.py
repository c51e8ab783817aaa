"""The test of every row of a matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int, Shaped

from umbrella_jax._core.checks import (
    ALTERNATIVES,
    NAN_POLICIES,
    Alternative,
    BlockWeights,
    Label,
    Method,
    NanPolicy,
    Seed,
    check_choice,
    check_integer,
    check_seed,
    warn,
)
from umbrella_jax._data.inputs.matrix import Matrix, as_matrix, by_unit
from umbrella_jax._data.inputs.types import ColumnGroups, FeatureMatrix, Features, Order, UnitSummary
from umbrella_jax._engine.hosts import check_same_inputs
from umbrella_jax._engine.progress import Progress
from umbrella_jax._inference import METHODS_USED, CombinedResults, check_method, directions
from umbrella_jax._output import frozen
from umbrella_jax._statistics import ChenWolfe, Statistic
from umbrella_jax._statistics.blocks import in_blocks
from umbrella_jax._statistics.custom import as_statistic
from umbrella_jax._statistics.either_direction import for_alternative

from .adjust import ADJUSTMENTS, JOINT_ADJUSTMENTS, REPORTED_LEVEL, Adjustment, adjusted, factors
from .calibration import Calibration, TestedRows, row_slices
from .normalizing import normalized
from .reach import remarks_on_reach
from .result import BOUND_NOTE, CONSTANT_NOTE, ScreenResult
from .shapes import supported_shapes
from .size_factors import Normalization, SizeFactors, checked_normalization
from .step_down import StepDown

_JOINT_RESAMPLES = 9999


def screen(
    matrix: FeatureMatrix,
    statistic: Statistic | None = None,
    *,
    groups: ColumnGroups,
    features: Features | None = None,
    order: Order | None = None,
    blocks: ColumnGroups | None = None,
    block_weights: BlockWeights = "van-elteren",
    units: ColumnGroups | None = None,
    unit_summary: UnitSummary = "rank",
    censored: None = None,
    alternative: Alternative = "greater",
    method: Method = "auto",
    adjust: Adjustment = "bh",
    normalize: Normalization | SizeFactors | None = None,
    n_resamples: int | None = None,
    seed: Seed = 0,
    nan_policy: NanPolicy = "omit",
    progress: bool | None = None,
) -> ScreenResult:
    """Test every row of a matrix, such as every gene, and adjust for their number.

    Use it in place of a loop over `homogeneity_test`. It is far quicker, since features with the same sizes
    and ties share a null distribution, and it finds p-values small enough to survive the adjustment.

    Args:
        matrix: Features in rows and samples in columns: an array, a mapping from names to rows, or a data
            frame, whose names are its index or a first column of text.
        statistic: The test, by default `ChenWolfe()`. With about three samples a group, prefer `Shan()`.
        groups: Each column's label; for a data frame, also a mapping from column names to labels.
        features: A name for each row, or the name of the frame's column that holds them.
        order, block_weights, unit_summary, alternative, method: As in `homogeneity_test`.
        blocks: Each column's block, such as its batch or its donor, given like `groups`. Samples are then
            ranked and permuted within their blocks.
        units: Each column's animal or culture, given like `groups`, if some columns are technical
            replicates. After any normalising, each unit becomes one value.
        censored: Not possible in a screen, and refused with advice.
        adjust: "bh" (Benjamini-Hochberg) or "by" (Benjamini-Yekutieli) for the false discovery rate;
            "holm", or Westfall and Young's "min-p" or "max-t", for the familywise error.
        normalize: How to remove sequencing depth from raw counts: "median-ratio", "total", or a size factor
            for each column, given like `groups`. Low counts are thinned at random to the shallowest depth.
            "none" tests the values as they are. So does None, but it warns of counts of unequal depth.
        n_resamples: The most for any feature. By default a small p-value is followed as far as it goes; with
            this, no resampled one is below 1 / (n_resamples + 1). For "min-p" and "max-t" it is also the
            number of joint permutations, 9,999 by default.
        seed: For the resampling and the thinning.
        nan_policy: "omit" tests a row on the values it has, "propagate" gives it no p-value, or "raise".
        progress: Whether a long run shows a bar. By default it does in a terminal or a notebook.

    Returns:
        A `ScreenResult`, with a p-value, a q-value and a shape for each feature.

    >>> genes = {"up": range(12), "bump": [1, 2, 3, 4, 9, 10, 11, 12, 5, 6, 7, 8], "flat": [1, 4, 2, 3] * 3}
    >>> result = screen(genes, groups=[0] * 4 + [1] * 4 + [10] * 4)
    >>> list(result.shape), (result.qvalue <= 0.05).tolist()
    (['rising', 'umbrella', None], [True, True, False])

    See Also:
        homogeneity_test: One feature, with a full report.
        Downturn: The statistic whose discoveries are the features that turn.

    References:
        Benjamini and Hochberg (1995), Journal of the Royal Statistical Society B 57, 289-300.
        Westfall and Young (1993), Resampling-Based Multiple Testing, Wiley.
        Anders and Huber (2010), Genome Biology 11, R106.
    """
    test = ChenWolfe() if statistic is None else as_statistic(statistic)
    if censored is not None or any(member.censored_scores for member in test.members):
        raise ValueError(
            "`screen` takes no censored values: each feature would need scores of its own, and could share "
            "no null distribution. If a feature has one limit, give all values beyond it one value, so that "
            "they tie, and use a plain rank test. Otherwise test it with `homogeneity_test(..., censored=)`."
        )
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    if n_resamples is not None:
        n_resamples = check_integer("n_resamples", n_resamples)
    seed = check_seed(seed)
    raw = as_matrix(
        matrix, groups, features, order, blocks=blocks, units=units, order_matters=test.directional
    )
    scaling = checked_normalization(normalize, raw)
    check_same_inputs(
        lambda: {
            "the matrix": raw.values,
            "the groups": [raw.groups, raw.labels],
            "the blocks": [raw.blocks, block_weights],
            "the units": [raw.units, unit_summary],
            "the statistic": test,
            "the seed": seed,
            "the options": [alternative, method, adjust, n_resamples, nan_policy],
            "the normalisation": scaling,
        }
    )
    is_incomplete = _incomplete(raw, nan_policy)
    levelled = normalized(raw, scaling, seed)
    data = by_unit(raw if levelled is None else levelled.data, unit_summary)

    resolved, sizes = for_alternative(test.resolved(data.labels), alternative), np.bincount(data.groups)
    resolved = in_blocks(resolved, None if data.blocks is None else np.bincount(data.blocks), block_weights)
    test.check_sizes(sizes.tolist())
    check_method(method, resolved, len(data.groups))
    if adjust in JOINT_ADJUSTMENTS:
        check_method("permutation", resolved, len(data.groups))
    n_used, notes = _usable(data, test.least_size)
    notes[is_incomplete] = "missing values"
    rows, columns, remarks = np.flatnonzero(notes == ""), _blank_columns(len(notes)), list[str]()
    if len(rows):
        with Progress(progress, " resamples") as bar:
            sides = directions(resolved, alternative)
            calibration = Calibration(resolved, sides, method, n_resamples, seed, bar)
            tested = calibration.test(data, rows, worst_factor=factors(len(notes), adjust)[0])
            qvalues = _qvalues(calibration, data, rows, tested, adjust)
            remarks += remarks_on_reach(
                test, calibration, data, alternative, adjust, int(tested.varies.sum())
            )
        if remarks and qvalues["qvalue"].min() > REPORTED_LEVEL:
            warn(f"Nothing was found. {remarks[0]}")
        for column, values in (_described(test, data.labels, tested) | qvalues).items():
            columns[column][rows] = values
        columns["shape"][rows] = _shapes(test, data, rows, tested.combined, block_weights)
        notes[rows[~tested.varies]] = CONSTANT_NOTE
        notes[rows[tested.one_sided.is_bound[tested.combined.entry]]] = BOUND_NOTE
    if levelled is not None:
        doubts = levelled.doubts + levelled.doubts_of_low_rows(columns["qvalue"] <= REPORTED_LEVEL)
        for doubt in doubts:
            warn(doubt)
        remarks += doubts
    if adjust not in JOINT_ADJUSTMENTS:
        del columns["qvalue_error"]
    columns.update(features=data.features, n_used=n_used, note=notes)
    return ScreenResult(
        **{name: frozen(array) for name, array in columns.items()},
        test=test,
        alternative=alternative,
        adjust=adjust,
        labels=data.labels,
        sizes=tuple(sizes.tolist()),
        normalize=scaling if isinstance(scaling, str | None) else "given",
        sample_sizes=None if units is None else tuple(np.bincount(raw.groups).tolist()),
        unit_summary=None if units is None else unit_summary,
        size_factors=None if levelled is None else frozen(levelled.factors),
        normalize_steps=() if levelled is None else tuple(levelled.steps),
        remarks=tuple(remarks),
        n_blocks=len(data.block_labels) if data.block_labels else None,
        block_weights=block_weights if data.block_labels else None,
    )


def _incomplete(data: Matrix, nan_policy: NanPolicy) -> Bool[np.ndarray, " feature"]:
    """The rows that the policy leaves untested for a missing value."""
    if nan_policy == "omit":
        return np.zeros(len(data.values), dtype=bool)
    has_gap = np.isnan(data.values).any(axis=1)
    if nan_policy == "raise" and has_gap.any():
        raise ValueError(
            f'Feature {data.features[has_gap.argmax()]} holds NaN. Pass `nan_policy="omit"` to test it on '
            "its other values."
        )
    return has_gap


def _usable(
    data: Matrix, least_size: int
) -> tuple[Int[np.ndarray, " feature"], Shaped[np.ndarray, " feature"]]:
    """How many values each row has, and why it cannot be tested, if it cannot."""
    n_rows, n_samples = data.values.shape
    n_used, notes = np.full(n_rows, n_samples), np.full(n_rows, "", dtype=object)
    for part in row_slices(n_rows, n_samples):
        present = ~np.isnan(data.values[part])
        if present.all():
            continue
        n_used[part] = present.sum(axis=1)
        for g, label in reversed(list(enumerate(data.labels))):
            lack = "no values" if least_size == 1 else f"fewer than {least_size} values"
            notes[part][present[:, data.groups == g].sum(axis=1) < least_size] = f"group {label} has {lack}"
    return n_used, notes


def _qvalues(
    calibration: Calibration, data: Matrix, rows: np.ndarray, tested: TestedRows, adjust: Adjustment
) -> dict[str, np.ndarray]:
    """The q-values, with their errors if permutations gave them. Constant rows do not count as tests."""
    pvalues = tested.combined.pvalue
    if adjust in JOINT_ADJUSTMENTS:
        step_down = StepDown(
            data,
            rows,
            calibration.directions,
            tested.observed,
            is_min_p=adjust == "min-p",
            n_resamples=calibration.n_resamples or _JOINT_RESAMPLES,
            seed=calibration.seed,
            progress=calibration.progress,
        )
        joint = step_down.adjusted(calibration.statistic, pvalues, tested.combined.error)
        return {"qvalue": joint.qvalue, "qvalue_error": joint.error}
    qvalues = np.ones(len(rows))
    qvalues[tested.varies] = adjusted(pvalues[tested.varies], adjust)
    return {"qvalue": qvalues}


def _blank_columns(n_rows: int) -> dict[str, np.ndarray]:
    return {
        **{
            name: np.full(n_rows, np.nan)
            for name in ("statistic", "pvalue", "qvalue", "pvalue_error", "qvalue_error")
        },
        **{name: np.full(n_rows, None) for name in ("peak", "direction", "method", "leader", "shape")},
        "n_resamples": np.zeros(n_rows, dtype=int),
        "by_splitting": np.zeros(n_rows, dtype=bool),
    }


def _described(test: Statistic, labels: tuple[Label, ...], tested: TestedRows) -> dict[str, np.ndarray]:
    """The columns of the tested rows."""
    found, varies = tested.combined, tested.varies
    is_directional = np.array([member.directional for member in test.members])[found.leader]
    peak, has_peak, is_valley = found.peaks.argmax(axis=0), found.peaks.sum(axis=0) > 0, found.is_valley
    return {
        "statistic": found.statistic,
        "pvalue": found.pvalue,
        "pvalue_error": found.error,
        "peak": _picked(labels, peak, has_peak),
        "direction": _picked(("greater", "less"), is_valley.astype(int), is_directional & varies),
        "method": _picked(METHODS_USED, tested.one_sided.method[found.entry], np.ones_like(varies)),
        "n_resamples": tested.one_sided.n_resamples[found.entry],
        "by_splitting": tested.is_split[found.entry],
        "leader": _picked(test.members, found.leader, test.is_combination & varies),
    }


def _shapes(
    test: Statistic, data: Matrix, rows: np.ndarray, found: CombinedResults, block_weights: BlockWeights
) -> Shaped[np.ndarray, " row"]:
    """Of the significant rows. A test shows the shape only if its peak is an end, or if it is `Downturn`."""
    is_significant, is_valley = found.pvalue <= REPORTED_LEVEL, found.is_valley
    if not test.tests_equal_groups:
        return _picked(("umbrella", "valley"), is_valley.astype(int), is_significant)
    peak, has_shape = found.peaks.argmax(axis=0), found.peaks.any(axis=0) & is_significant
    shapes = _picked(("rising", "falling"), ((peak == 0) != is_valley).astype(int), has_shape)
    inner = has_shape & (peak > 0) & (peak < len(data.labels) - 1)
    shapes[inner] = supported_shapes(data, rows[inner], is_valley[inner], block_weights)
    return shapes


def _picked(
    options: Sequence[object], index: Int[np.ndarray, " row"], applies: Bool[np.ndarray, " row"]
) -> Shaped[np.ndarray, " row"]:
    """The indexed options, and None where none applies."""
    return np.fromiter([*options, None], dtype=object)[np.where(applies, index, -1)]
