"""A null distribution, with the observed value."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from umbrella_jax._analysis.homogeneity import HomogeneityResult
from umbrella_jax._analysis.null_distribution import NullDistribution
from umbrella_jax._core.arrays import ArrayOrNumber, slack
from umbrella_jax._output import within_blocks
from umbrella_jax._statistics import name_in_words

from ._canvas import GREY, VERMILION, axes_or_new, check_type, fit_height, inches_wide, plot
from ._text import Entry, add_legend, p_of_test, set_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SPIKES = 100
_LIMIT_POINTS, _SMOOTH_POINTS = 150, 4000
# In standard deviations. It adds 1% to the variance, and evens out the ripple of ties and resampling.
_BANDWIDTH = 0.1
# The chance beyond each end of the range drawn.
_CUT_OFF = 1e-4
_CRITICAL_STYLES = ":", "-.", "--", "-"


@plot
def null_distribution(
    null: NullDistribution,
    observed: ArrayOrNumber | HomogeneityResult | None = None,
    *,
    alpha: float | Sequence[float] = (),
    ax: Axes | None = None,
) -> Axes:
    """Draw the distribution of a statistic under the null, and colour the tail from the observed value on.

    Up to 100 possible values are drawn as spikes, and more as a density. That is smoothed with a normal
    kernel whose width is a tenth of the standard deviation or the usual gap between values, if that is more.

    Args:
        null: From `null_distribution`.
        observed: A value of the statistic, or a `HomogeneityResult` of the same test and sizes. A result
            is shown with its own p-value, which differs from the coloured tail if it is two-sided or if
            `null` was not given the data's ties.
        alpha: Levels whose critical values are marked, where they can be attained.
        ax: Where to draw. By default, on a new figure.

    Returns:
        The matplotlib axes.

    >>> import umbrella_jax as uj
    >>> ax = uj.plots.null_distribution(uj.null_distribution(uj.MackWolfe(peak=2), [3] * 5), 45)
    >>> ax.get_legend().get_texts()[0].get_text()
    'observed 45, p = 0.00862'

    See Also:
        null_distribution: Computes the distribution.
    """
    check_type("null", null, NullDistribution, "null_distribution")
    value, caption = _observation(null, observed)
    critical = {level: float(null.critical_value(level)) for level in np.atleast_1d(alpha).tolist()}
    ax = axes_or_new(ax)
    support, probabilities = null.support, null.probabilities
    if support is None or probabilities is None:
        _draw_limit(ax, null, value)
    else:
        # A sampled null is held in float32, so its value may lie a rounding below the same one observed.
        n_below = int(np.sum(support + slack(support, null.variance**0.5, np.float32) < value))
        draw = _draw_spikes if len(support) <= _MOST_SPIKES else _draw_smoothed
        draw(ax, support, probabilities, n_below)
    ax.set_xlabel("Smallest p-value of the tests" if null.test.is_combination else "Test statistic")
    ax.set_ylim(bottom=0)
    entries = []
    if caption:
        entries.append(
            Entry(ax.axvline(value, color=VERMILION, linestyle="--", linewidth=1, zorder=0), caption)
        )
    for (level, at), style in zip(critical.items(), itertools.cycle(_CRITICAL_STYLES)):
        if math.isfinite(at):
            line = ax.axvline(at, color="black", linestyle=style, linewidth=0.8)
            entries.append(Entry(line, f"critical value {at:.5g} at level {level:g}"))
    test = observed.test if isinstance(observed, HomogeneityResult) else null.test
    method = f"{null.method}, {null.n_resamples:,} resamples" if null.n_resamples else null.method
    sizes = ", ".join(map(str, null.sizes)) + within_blocks(null.n_blocks)
    set_title(ax, [name_in_words(test), f"Null distribution for sizes {sizes} ({method})"])
    if entries:
        add_legend(ax, entries)
    fit_height(ax)
    return ax


def _observation(
    null: NullDistribution, observed: ArrayOrNumber | HomogeneityResult | None
) -> tuple[float, str]:
    """The value to mark, and its caption."""
    if observed is None:
        return math.inf, ""
    if isinstance(observed, HomogeneityResult):
        tests = observed.test.resolved(observed.labels), null.test.resolved(range(len(null.sizes)))
        if observed.sizes != null.sizes or repr(tests[0]) != repr(tests[1]):
            raise ValueError(
                f"`observed` is of {tests[0]} with sizes {observed.sizes}, but `null` is of {tests[1]} with "
                f"sizes {null.sizes}. Pass the null distribution of the same test and sizes."
            )
        found, given = (within_blocks(each.n_blocks) for each in (observed, null))
        if found != given or (found and observed.block_weights != null.block_weights):
            raise ValueError(
                f"`observed` is of a test{found or ' without blocks'}, and `null` of one"
                f"{given or ' without blocks'}. Pass the null distribution of the same blocks and weights."
            )
        is_doubled = observed.alternative == "two-sided" and observed.test.directional
        value, tail = observed.statistic, ("two-sided " if is_doubled else "") + p_of_test(observed)
    else:
        number = np.asarray(observed).item() if getattr(observed, "shape", None) == () else observed
        if isinstance(number, bool) or not isinstance(number, Real):
            raise TypeError(f"`observed={observed!r}` must be a number, or what `homogeneity_test` returns.")
        value, tail = float(number), f"p = {null.pvalue(np.asarray(observed)):.3g}"
    if not math.isfinite(value):
        raise ValueError(f"`observed` has the value {value}. Pass a finite one, or leave it out.")
    return value, f"observed {value:.5g}, {tail}"


def _draw_spikes(
    ax: Axes, support: Float[np.ndarray, " value"], probabilities: Float[np.ndarray, " value"], n_below: int
) -> None:
    """The first `n_below` values are outside the tail."""
    width = float(np.clip(40 * inches_wide(ax) / len(support), 1, 6))
    colours = [GREY] * n_below + [VERMILION] * (len(support) - n_below)
    ax.vlines(support, 0, probabilities, colors=colours, linewidth=width)
    ax.set_ylabel("Probability")


def _draw_smoothed(
    ax: Axes, support: Float[np.ndarray, " value"], probabilities: Float[np.ndarray, " value"], n_below: int
) -> None:
    from scipy.ndimage import gaussian_filter1d

    low, high = support[np.searchsorted(probabilities.cumsum(), [_CUT_OFF, 1 - _CUT_OFF])]
    if low == high:
        _draw_spikes(ax, support, probabilities, n_below)
        return
    deviation = math.sqrt(probabilities @ (support - probabilities @ support) ** 2)
    usual_gap = probabilities @ np.gradient(support)
    masses, edges = np.histogram(support, _SMOOTH_POINTS, (low, high), weights=probabilities)
    step = edges[1] - edges[0]
    # The filter reflects at the ends, so no chance spills beyond a bound such as a chi-square's 0.
    density = gaussian_filter1d(masses / step, max(_BANDWIDTH * deviation, usual_gap) / step)
    # The tail starts half way to the value before it, so that its area is close to its chance.
    bounded = np.concatenate([[-np.inf], support, [np.inf]])
    _draw_density(ax, edges[1:] - step / 2, density, bounded[n_below : n_below + 2].mean())


def _draw_limit(ax: Axes, null: NullDistribution, value: float) -> None:
    low, high = (float(null.critical_value(level)) for level in (1 - 10 * _CUT_OFF, _CUT_OFF))
    if not low < high < math.inf:
        _draw_spikes(ax, np.array([null.mean]), np.ones(1), int(null.mean < value))
        return
    edges = np.linspace(low, high, _LIMIT_POINTS)
    x, density = (edges[1:] + edges[:-1]) / 2, np.maximum(-np.diff(null.pvalue(edges)) / np.diff(edges), 0)
    _draw_density(ax, x, density, value)


def _draw_density(
    ax: Axes, x: Float[np.ndarray, " point"], density: Float[np.ndarray, " point"], tail_start: float
) -> None:
    ax.fill_between(x, density, color=GREY, alpha=0.6, linewidth=0)
    if tail_start < x[-1]:
        tail = np.linspace(max(tail_start, x[0]), x[-1], len(x))
        ax.fill_between(tail, np.interp(tail, x, density), color=VERMILION, linewidth=0)
    ax.set_ylabel("Probability density")
