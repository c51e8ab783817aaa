"""The figure of the groups claims only what was shown, and draws the data as what they are."""

import numpy as np
import pytest
from scipy import stats

import umbrella_jax as uj
from umbrella_jax import plots
from umbrella_jax.plots._canvas import new_axes, new_figure
from umbrella_jax.plots._text import legend_entries

NOISE = np.random.default_rng(4).normal(size=(4, 5))
LIMIT = {"method": "asymptotic"}


def around(*locations):
    return {dose: location + NOISE[dose] for dose, location in enumerate(locations)}


def drawn(*arguments, **options):
    """The axes, and what the legend names."""
    ax = plots.groups(*arguments, ax=new_axes(new_figure((7, 4), in_pyplot=False)), **options)
    return ax, [entry.label for entry in legend_entries(ax)]


def marked(ax, marker):
    return [x for line in ax.lines if line.get_marker() == marker for x in line.get_xdata()]


def title(ax):
    return " ".join(ax.get_title().split())


def test_noise_and_untested_data_get_no_fit_no_peak_and_no_band():
    data = around(0, 0, 0, 0)
    result = uj.homogeneity_test(data, **LIMIT)
    assert result.pvalue > 0.2
    for ax, legend in (drawn(data, result, peak=uj.locate_peak(data)), drawn(around(0, 9, 5, 0))):
        assert legend == ["values", "median"] and not ax.lines and not ax.patches


def test_the_level_decides_whether_there_is_a_fit():
    data = around(0, 9, 5, 0)
    result = uj.homogeneity_test(data, **LIMIT)
    assert "umbrella fit (turn not tested)" in drawn(data, result, alpha=2 * result.pvalue)[1]
    assert drawn(data, result, alpha=result.pvalue / 2)[1] == ["values", "median"]


def test_a_steady_rise_gets_no_peak_although_the_test_assumed_one():
    data = around(0, 9, 18, 27)
    result = uj.homogeneity_test(data, uj.MackWolfe(peak=2), **LIMIT)
    ax, legend = drawn(data, result)
    assert result.pvalue < 0.05 and legend[-1] == "rising fit" and not marked(ax, "D")


def test_one_figure_has_one_peak_and_marks_it_only_after_a_test_of_the_turn():
    data = around(0, 9, 18, 0)
    result = uj.homogeneity_test(data, uj.MackWolfe(peak=1), **LIMIT)
    assert not marked(drawn(data, result)[0], "D")
    ax, legend = drawn(data, result, peak=uj.locate_peak(data))
    assert marked(ax, "D") == [2] and np.argmax(ax.lines[0].get_ydata()) == 2 and "peak" in legend


def test_no_umbrella_is_fitted_where_the_data_rule_out_every_peak():
    data = {i: v + np.arange(12) / 10 for i, v in enumerate((5, 10, 0, 5.05))}
    ax, legend = drawn(data, uj.homogeneity_test(data, **LIMIT), peak=uj.locate_peak(data))
    assert legend == ["values", "median"] and "rule out every group" in title(ax)


def test_a_large_effect_on_the_other_side_is_named():
    data = around(0, -9, -18, -9)
    ax, legend = drawn(
        data,
        uj.homogeneity_test(data, uj.MackWolfe(peak=2)),
        pairwise=uj.pairwise(data, control=0, alternative="greater"),
        effective_dose=uj.effective_dose(data, **LIMIT),
    )
    assert "The data point the other way (a valley or fall)" in title(ax)
    assert (marked(ax, "o"), marked(ax, "s")) == ([1, 2, 3], [1])
    assert "below group 0 (side not tested)" in legend and not any("fit" in label for label in legend)


def test_groups_that_share_no_block_with_the_control_are_marked():
    data, blocks = around(0, 0, 40, 40), [[b] * 5 for b in "aabb"]
    ax, legend = drawn(data, blocks=blocks, pairwise=uj.pairwise(data, blocks=blocks, control=0))
    assert marked(ax, "_") == [2, 3] and "shares no block with the control" in legend


def test_two_valued_data_are_proportions_with_wilsons_intervals():
    dead = (1, 8, 22, 15, 4)
    data = [np.arange(50) < count for count in dead]
    ax, legend = drawn(data, uj.homogeneity_test(data, **LIMIT))
    points, _, (bars,) = ax.containers[0]
    assert points.get_ydata() == pytest.approx(np.divide(dead, 50))
    wilson = [stats.binomtest(count, 50).proportion_ci(method="wilson") for count in dead]
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 1], wilson)
    assert ax.lines[-1].get_ydata() == pytest.approx(np.divide(dead, 50), abs=1e-6)
    assert "median" not in legend and ax.get_ylabel() == "Value (proportion)" and ax.get_ylim()[0] <= 0


TANKS = {"groups": np.repeat([0, 1], 6), "units": list("aabbcc") * 2}


def test_units_stand_at_their_means_among_their_individuals():
    values = np.array([1, 3, 2, 6, 0, 1, 7, 9, 5, 8, 4, 11.0])
    ax, legend = drawn(values, uj.homogeneity_test(values, **TANKS, **LIMIT), **TANKS)
    units, individuals = (points.get_offsets() for points in ax.collections[:2])
    assert legend[:3] == ["units' means", "individuals", "median unit"]
    assert sorted(individuals[:, 1]) == sorted(values) and len(set(units[:, 0])) == 6
    for x, mean in units:
        assert individuals[individuals[:, 0] == x, 1].mean() == pytest.approx(mean)


def test_vessels_show_their_own_proportions_and_no_interval_that_assumes_independence():
    ax, legend = drawn([0, 0, 0, 1, 0, 0, 1, 1, 0, 1, 1, 1], **TANKS)
    assert ax.collections[0].get_offsets()[:, 1].tolist() == [0, 0.5, 0, 1, 0.5, 1]
    assert legend == ["units (12 individuals)", "proportion of all individuals"]


@pytest.mark.parametrize(("side", "sign", "words"), [("right", 1, "at least"), ("left", -1, "at most")])
def test_bounds_are_drawn_as_bounds(side, sign, words):
    data = sign * np.array([[1, 2, 9], [4, 9, 9]])
    bounds = {"censored": (abs(data) == 9).tolist(), "censoring": side}
    result = uj.homogeneity_test(data.tolist(), **bounds, **LIMIT)
    ax, legend = drawn(data.tolist(), result, **bounds)
    values, censored, known, open_ = ax.collections
    assert sorted(sign * values.get_offsets()[:, 1]) == [1, 2, 4]
    assert censored.get_offsets()[:, 1].tolist() == [sign * 9] * 3
    heights = [[bar[0][1] for bar in bars.get_segments() if len(bar)] for bars in (known, open_)]
    assert heights == [[sign * 2], [sign * 9]]
    assert legend == ["values", f"censored: {words} this", "median", f"median: {words} this"]
    with pytest.raises(ValueError, match="Pass the same `censored`"):
        drawn(data.tolist(), result)
