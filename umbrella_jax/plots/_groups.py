"""The data by group, with what the tests found."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from umbrella_jax._analysis.effective_dose import EffectiveDoseResult
from umbrella_jax._analysis.finding import Finding
from umbrella_jax._analysis.homogeneity import HomogeneityResult
from umbrella_jax._analysis.pairwise import PairwiseResult
from umbrella_jax._analysis.peak import PeakResult
from umbrella_jax._core.checks import NanPolicy, check_flag, check_probability
from umbrella_jax._data.inputs.samples import Samples, as_samples
from umbrella_jax._data.inputs.types import (
    Blocks,
    Censored,
    Censoring,
    ColumnName,
    Data,
    Groups,
    Order,
    Units,
    UnitSummary,
)
from umbrella_jax._inference import at_most
from umbrella_jax._statistics import name_in_words

from ._canvas import COLUMN_INCHES, axes_or_new, check_type, fit_height, plot
from ._dose_axis import GroupAxis
from ._fit import draw_fit, supported_shape
from ._marks import ROW_POINTS, mark_comparisons, mark_effective_dose, shade_peak_set
from ._text import UNNAMED_GROUPS, UNNAMED_VALUES, add_legend, name_axes, p_of_test, set_title
from ._values import draw_data

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OTHER_WAY = {"greater": "a valley or fall", "less": "a peak or rise"}


@plot
def groups(
    data: Data,
    result: HomogeneityResult | None = None,
    *,
    peak: PeakResult | None = None,
    pairwise: PairwiseResult | None = None,
    effective_dose: EffectiveDoseResult | None = None,
    alpha: float = 0.05,
    log_dose: bool = False,
    groups: Groups | None = None,
    values: ColumnName | None = None,
    blocks: Blocks | None = None,
    units: Units | None = None,
    unit_summary: UnitSummary = "rank",
    censored: Censored | None = None,
    censoring: Censoring = "right",
    order: Order | None = None,
    nan_policy: NanPolicy = "raise",
    ax: Axes | None = None,
) -> Axes:
    """Draw each group's values, and what the tests found.

    Without results it shows the data alone, with the medians. Data that take only two values are drawn as
    proportions with their 95% intervals, and censored or infinite values as triangles. A group of more than
    300 values shows that many of its quantiles.

    A significant result adds the umbrella closest to the medians in weighted least squares. Its peak is
    marked only if a turn was shown, as by `locate_peak`.

    Args:
        data, groups, values, order, nan_policy, censored, censoring: As in `homogeneity_test`. The order is
            by default that of the results.
        result: From `homogeneity_test` on the same data. Its p-value is shown.
        peak: From `locate_peak` on the same data. Its p-value is shown, and its set is shaded if this or
            `result` is significant. The fit then turns at its estimate, and not at the peak of `result`.
        pairwise: From `pairwise` on the same data. A star marks each group that differs from the control,
            or from the first group if there is none, at the result's level.
        effective_dose: From `effective_dose` on the same data. An arrow marks the lowest effective dose.
            Grey marks say why a group could get no star or arrow.
        alpha: The level at which `result` counts as significant.
        log_dose: Space the groups by the logarithm of the doses that their labels spell. A dose of 0
            stands to the left of a break in the axis.
        blocks: A thin line joins each block's medians, for up to 60 blocks spread evenly from the lowest
            to the highest. Up to four blocks get a symbol each.
        units, unit_summary: Each unit is drawn at its mean or median, among its individuals in grey.
        ax: Where to draw. By default, on a new figure.

    Returns:
        The matplotlib axes. Save the figure with `ax.figure.savefig("figure.pdf")`.

    >>> import umbrella_jax as uj
    >>> growth = {0: [4.1, 3.8, 4.6], 1: [6.1, 5.6, 6.8], 10: [4.8, 5.1, 4.2]}
    >>> ax = uj.plots.groups(growth, uj.homogeneity_test(growth))
    >>> ax.get_title()
    'Chen-Wolfe test: p = 0.0333'

    See Also:
        homogeneity_test, locate_peak, pairwise, effective_dose: The results that it can show.
    """
    results = {
        "result": (result, HomogeneityResult, "homogeneity_test"),
        "peak": (peak, PeakResult, "locate_peak"),
        "pairwise": (pairwise, PairwiseResult, "pairwise"),
        "effective_dose": (effective_dose, EffectiveDoseResult, "effective_dose"),
    }
    for name, (given, expected, verb) in results.items():
        if given is not None:
            check_type(name, given, expected, verb)
            order = given.labels if order is None else order
    samples = as_samples(
        data,
        groups=groups,
        values=values,
        blocks=blocks,
        units=units,
        unit_summary=unit_summary,
        censored=censored,
        censoring=censoring,
        order=order,
        nan_policy=nan_policy,
    )
    for name, (given, _, _) in results.items():
        if given is not None:
            _check_same_data(name, given, samples)
    alpha = check_probability("alpha", alpha)
    axis = (
        GroupAxis.by_dose(samples.labels)
        if check_flag("log_dose", log_dose)
        else GroupAxis.even(samples.labels)
    )

    ax = axes_or_new(ax, width=COLUMN_INCHES[0] if len(samples.labels) <= 12 else 2 * COLUMN_INCHES[0])
    centres, entries, scale = draw_data(ax, axis, samples)
    if shape := supported_shape(result, peak, alpha):
        entries += draw_fit(ax, axis, centres, samples.sizes, shape)
    titles = [] if result is None else list(_test_in_words(result, alpha))
    if peak and peak.direction:
        entries += shade_peak_set(ax, axis, peak) if shape else []
        titles += _turn_in_words(peak)
    rows = [mark_comparisons(ax, axis, pairwise, row=0)] if pairwise else []
    rows += [mark_effective_dose(ax, axis, effective_dose, row=len(rows))] if effective_dose else []
    axis.draw(ax)
    ax.set_xlabel("Dose (logarithmic scale)" if log_dose else UNNAMED_GROUPS)
    ax.set_ylabel(UNNAMED_VALUES + scale)
    name_axes(ax, *(name if isinstance(name, str) else "" for name in (groups, values)))
    set_title(ax, titles, pad=6 + ROW_POINTS * len(rows))
    entries += [entry for row in rows for entry in row]
    add_legend(ax, list({entry.label: entry for entry in entries}.values()))
    fit_height(ax)
    return ax


def _check_same_data(name: str, found: Finding, samples: Samples) -> None:
    if (found.labels, found.sizes) != (samples.labels, samples.sizes):
        raise ValueError(
            f"`{name}` is of the groups {found.labels} with sizes {found.sizes}, but the data have "
            f"{samples.labels} with sizes {samples.sizes}. Pass the same data and units, in the same order."
        )
    summary = found.summary
    has_bounds = summary and any(summary.n_censored or ())
    if summary and has_bounds and (samples.censored is None or samples.censoring != summary.censoring):
        raise ValueError(
            f"`{name}` is of {summary.censoring}-censored data. Pass the same `censored` and `censoring`, so "
            "that bounds are drawn as bounds."
        )


def _test_in_words(result: HomogeneityResult, alpha: float) -> Iterator[str]:
    is_doubled = result.direction is not None and result.alternative == "two-sided"
    side = ", two-sided" if is_doubled else ", for a valley or fall" if result.direction == "less" else ""
    yield f"{name_in_words(result.test)}{side}: {p_of_test(result)}"
    if at_most(result.pvalue, alpha):
        return
    if result.points_other_way and result.alternative != "two-sided":
        yield f"The data point the other way ({_OTHER_WAY[result.alternative]}), which was not tested"
    if not at_most(result.least_pvalue, alpha):
        yield f"With these sizes and ties, p cannot be below {result.least_pvalue:.3g}"


def _turn_in_words(peak: PeakResult) -> Iterator[str]:
    yield f"Test for both a rise and a fall: p = {peak.pvalue:.3g}"
    if peak.points_other_way:
        yield f"The data show a {'peak' if peak.direction == 'less' else 'trough'}, which was not sought"
    elif not peak.confidence_set:
        yield "The data rule out every group as the turning point"
    elif peak.beyond_reach and len(peak.beyond_reach) == len(peak.labels) - 2:
        yield "Too few values for a turn to be significant"
