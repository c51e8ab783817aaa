import dataclasses
import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import optimize, stats

import umbrella_jax as uj
from umbrella_jax import plots

matplotlib.use("agg")

LABELS = ["_control", r"$\nonsense$", "$5 to $10", "high"]


@pytest.fixture(autouse=True)
def leave_no_trace():
    before = dict(matplotlib.rcParams)
    yield
    pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


@pytest.fixture
def ax():
    return Figure(figsize=(8, 5), layout="constrained").subplots()


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    return {label: rng.normal(mean, 1, n) for label, mean, n in zip(LABELS, (1, 0, 5, 1), (4, 6, 5, 5))}


@pytest.fixture(scope="module")
def result(data):
    return uj.homogeneity_test(data, uj.MackWolfe(peak="$5 to $10"))


def rendered(ax):
    """Drawing fails on a label that is read as a formula, and warns if the layout collapses."""
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)
    return ax


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def power_table(designs):
    """Made-up powers that tell the designs apart, since only the drawing is under test."""
    power = np.linspace(0.1, 0.9, 2 * len(designs)).reshape(-1, 2)
    unused = dict.fromkeys(
        ["peak_frequencies", "leader_frequencies", "n_simulations", "methods", "design_names"]
    )
    return uj.PowerResult(
        power=power,
        standard_error=np.full_like(power, 0.01),
        designs=tuple(designs),
        statistics=(uj.ChenWolfe(), uj.Shan()),
        statistic_names=tuple(LABELS[:2]),
        alpha=0.05,
        alternative="greater",
        seed=0,
        **unused,
    )


def test_groups_shows_the_data_the_fit_the_set_and_the_pvalues(data, result, ax):
    peak = uj.locate_peak(data)
    assert rendered(plots.groups(data, result, peak=peak, ax=ax)) is ax
    assert [label.get_text() for label in ax.get_xticklabels()] == LABELS
    assert sorted(ax.collections[0].get_offsets()[:, 1]) == sorted(np.concatenate(list(data.values())))
    medians, sizes = [np.median(v) for v in data.values()], [len(v) for v in data.values()]
    rising = optimize.isotonic_regression(medians[:3], weights=sizes[:3]).x
    assert rising[0] == rising[1]
    assert ax.lines[0].get_ydata() == pytest.approx([*rising, medians[3]])
    assert [band.get_x() + 0.5 for band in ax.patches] == [LABELS.index(g) for g in peak.confidence_set]
    assert f"Mack-Wolfe test (peak at $5 to $10): p = {result.pvalue:.3g}" in ax.get_title()
    assert f"p = {peak.pvalue:.3g}" in ax.get_title()


def test_a_valley_is_fitted_upside_down():
    data = {dose: np.arange(6) + shift for dose, shift in enumerate((1, 0, 20, 9))}
    negated = {label: -values for label, values in data.items()}
    valley = plots.groups(negated, peak=uj.locate_peak(negated, alternative="two-sided"))
    umbrella = plots.groups(data, peak=uj.locate_peak(data))
    assert valley.lines[0].get_ydata() == pytest.approx(-umbrella.lines[0].get_ydata())
    assert "trough" in legend_of(valley)


def test_a_test_without_direction_gets_no_fit_and_lends_its_order(data, ax):
    frame = pd.DataFrame([(g, x) for g in data for x in data[g]], columns=["$dose$", "y"]).sort_values("y")
    columns = {"groups": "$dose$", "values": "y"}
    result = uj.homogeneity_test(frame, uj.KruskalWallis(), order=LABELS[::-1], n_resamples=99, **columns)
    plots.groups(frame, result, ax=ax, **columns)
    assert not ax.lines
    assert [label.get_text() for label in ax.get_xticklabels()] == LABELS[::-1]


@pytest.mark.parametrize(
    "groups", [[[1, 1], [1, 1]], [[np.inf], [-np.inf]], [[1, 2, np.inf], [-np.inf, 0, 3]]]
)
def test_constant_and_infinite_data_are_drawn(groups):
    ax = rendered(plots.groups(groups))
    assert ("above the scale" in legend_of(ax)) == (np.max(groups) == np.inf)
    curves = rendered(plots.cdfs(uj.isotonic_cdfs(groups, peak=1)))
    assert curves.lines[2].get_ydata()[0] == np.mean(np.isneginf(groups[1]))


@pytest.mark.parametrize(
    "label",
    [
        "Tetrachloroethylene in corn oil by gavage, {} mg/kg",
        "Ethinylestradiol, pure {} ng/L in 0.01% methanol",
    ],
)
def test_twelve_long_labels_stay_distinct_and_inside_the_figure(ax, label):
    groups = {label.format(g): np.arange(2000) + g for g in range(12)}
    plots.groups(groups, ax=ax).figure.draw_without_rendering()
    assert len({label.get_text() for label in ax.get_xticklabels()}) == 12
    assert all(ax.figure.bbox.contains(*label.get_window_extent().min) for label in ax.get_xticklabels())
    assert len(ax.collections[0].get_offsets()) == 12 * 300


def test_cdfs_draws_both_estimates_of_every_group(data, ax):
    estimates = uj.isotonic_cdfs(data)
    assert rendered(plots.cdfs(estimates, ax=ax)) is ax
    assert legend_of(ax)[:4] == LABELS
    for g, values in enumerate(data.values()):
        x, empirical = ax.lines[2 * g].get_data()
        assert empirical == pytest.approx(stats.ecdf(values).cdf.evaluate(x))
        assert ax.lines[2 * g + 1].get_ydata()[1:-1] == pytest.approx(estimates.fitted[g])


def test_the_coloured_spikes_add_up_to_the_pvalue(result, ax):
    null = uj.null_distribution(uj.MackWolfe(peak=2), result.sizes)
    assert rendered(plots.null_distribution(null, result, ax=ax)) is ax
    spikes = ax.collections[0]
    is_coloured = (spikes.get_colors() != spikes.get_colors()[0]).any(axis=1)
    assert np.array(spikes.get_segments())[is_coloured, 1, 1].sum() == pytest.approx(result.pvalue)


@pytest.mark.parametrize(
    ("statistic", "observed"), [(uj.MackWolfe(peak=2), 250), (uj.ChenWolfe(), 2.3), (uj.KruskalWallis(), 9)]
)
def test_a_fine_support_is_a_smooth_density_whose_tail_is_the_pvalue(statistic, observed):
    null = uj.null_distribution(statistic, [8] * 5)
    whole, tail = (
        area.get_paths()[0].vertices.T for area in plots.null_distribution(null, observed).collections
    )
    assert abs(np.trapezoid(*whole[::-1])) == pytest.approx(1, abs=0.005)
    assert abs(np.trapezoid(*tail[::-1])) == pytest.approx(null.pvalue(observed), rel=0.04)
    # A curve with one summit and no ripple goes up and down its height once.
    assert np.abs(np.diff(whole[1])).sum() < 2.05 * whole[1].max()


def test_attainable_critical_values_are_marked():
    ax = plots.null_distribution(uj.null_distribution(uj.MackWolfe(peak=2), [3] * 5), alpha=[0.01, 1e-12])
    assert legend_of(ax) == ["critical value 45 at level 0.01"]


def test_a_limit_is_drawn_as_its_density():
    null = uj.null_distribution(uj.KruskalWallis(), [200] * 5, method="asymptotic")
    x, y = rendered(plots.null_distribution(null)).collections[0].get_paths()[0].vertices.T
    assert y[y > 0] == pytest.approx(stats.chi2.pdf(x[y > 0], 4), abs=1e-3)


def test_power_against_size_has_a_panel_for_each_shape_and_distribution(ax):
    designs = [
        uj.Design(n, shape, distribution=errors)
        for errors in ("normal", "cauchy", "logistic")
        for n in (20, 5, 10)
        for shape in ((0, 1, 0), (1, 0.5, 0))
    ]
    table = power_table(designs)
    assert rendered(plots.power_curves(table, ax=ax)) is ax
    panels = ax.figure.axes
    assert len({panel.get_title() for panel in panels}) == 6
    assert ax.get_title() == "pattern 0 1 0\nnormal errors"
    assert ax.lines[1].get_xydata().T.tolist() == [[15, 30, 60], table.power[[2, 4, 0], 1].tolist()]
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == pytest.approx(table.power[4, 1] + 0.0196)
    assert legend_of(panels[-1]) == [*LABELS[:2], "level 0.05"]


def test_each_level_of_a_table_has_its_line(ax):
    table = dataclasses.replace(power_table([uj.Design(5, (0, 1))]), alphas=(0.01, 0.05))
    plots.power_curves(table, ax=ax)
    assert legend_of(ax)[2:] == ["level 0.05", "level 0.01"]
    assert [line.get_ydata()[0] for line in ax.lines[2:]] == [0.05, 0.01]


def test_a_flat_design_starts_the_curve_of_every_shape():
    shapes = np.array([(0, 1, 0), (1, 0.3, 0)])
    designs = [uj.Design(5, (0, 0, 0)), *(uj.Design(5, h * shape) for shape in shapes for h in (0.7, 2))]
    panels = plots.power_curves(power_table(designs)).figure.axes
    assert [panel.lines[0].get_xdata().tolist() for panel in panels] == [[0, 0.7, 2]] * 2


@pytest.mark.parametrize(
    ("blocked", "title"), [([(1, 4), (1, 8)], "blocks of 3"), ([(2, 2), (4, 2)], "2 blocks")]
)
def test_blocks_count_in_the_total_size_and_get_a_panel_of_their_own(blocked, title):
    designs = [uj.Design(n, (0, 1, 0), blocks=b) for n, b in [*blocked, (4, None), (8, None)]]
    panels = plots.power_curves(power_table(designs)).figure.axes
    assert [panel.get_title() for panel in panels] == [title, "no blocks"]
    assert [panel.lines[0].get_xdata().tolist() for panel in panels] == [[12, 24]] * 2


def test_a_null_without_the_results_blocks_is_refused():
    test, columns = uj.Jonckheere(), {"groups": [0, 1, 2] * 2, "blocks": [0] * 3 + [1] * 3}
    result = uj.homogeneity_test([1, 2, 3, 5, 4, 6], test, **columns)
    with pytest.raises(ValueError, match="same blocks"):
        plots.null_distribution(uj.null_distribution(test, [2, 2, 2]), result)
    ax = plots.null_distribution(uj.null_distribution(test, [1, 1, 1], blocks=2), result)
    assert "2, 2, 2 in 2 blocks" in " ".join(ax.get_title().split())


def test_a_given_x_still_separates_what_else_varies():
    designs = [uj.Design(n, (0, 0, 0), (1, s, 1)) for n in (5, 9) for s in (1, 2, 4)]
    panels = plots.power_curves(power_table(designs), x=[1, 2, 4] * 2).figure.axes
    assert [panel.get_title() for panel in panels] == ["N = 15", "N = 27"]


@pytest.mark.parametrize("names", [["normal"], ["normal", "cauchy", "laplace"]])
def test_designs_that_form_no_curve_stand_side_by_side(names):
    ax = rendered(
        plots.power_curves(power_table([uj.Design(5, (0, 1), distribution=name) for name in names]))
    )
    assert len(ax.get_xticklabels()) == len(ax.lines[0].get_xdata()) == len(names)
    assert ax.lines[0].get_linestyle() == "None"


def test_panels_stay_within_the_axes_given():
    figure = Figure(figsize=(8, 5))
    ax = figure.subplots(1, 2)[1]
    plots.power_curves(power_table([uj.Design(n, s) for n in (5, 9) for s in ((0, 1), (1, 0))]), ax=ax)
    assert [panel.get_position().x0 > 0.5 for panel in figure.axes] == [False, True, True]
    assert figure.get_size_inches().tolist() == [8, 5]


def test_screen_summary_counts_pvalues_and_peaks(ax):
    matrix = np.random.default_rng(2).normal(size=(60, 16))
    matrix[:12, 4:8] += 6
    matrix[-3:] = 1
    screened = uj.screen(matrix, groups=np.repeat(LABELS, 4), n_resamples=999)
    assert rendered(plots.screen_summary(screened, alpha=0.2, ax=ax)) is ax
    found = screened.qvalue <= 0.2
    assert [len(points.get_offsets()) for points in ax.collections] == [found.sum(), 57 - found.sum()]
    peaks = ax.figure.axes[1].containers[0].datavalues
    assert peaks.tolist() == [np.sum(screened.peak[found] == label) for label in LABELS]
    assert len(plots.screen_summary(screened, alpha=1e-12).figure.axes) == 1


def test_every_discovery_is_drawn_among_thirty_thousand_features():
    screened = uj.screen([[1, 2, 5, 6, 3, 4]], uj.Jonckheere(), groups=[0, 0, 1, 1, 2, 2])
    pvalues = np.random.default_rng(0).uniform(size=30_000)
    pvalues[:3] = 0, 1e-9, 1e-8
    columns = {name: np.repeat(x, 30_000) for name, x in vars(screened).items() if isinstance(x, np.ndarray)}
    columns |= {"pvalue": pvalues, "qvalue": stats.false_discovery_control(pvalues)}
    ax = rendered(plots.screen_summary(dataclasses.replace(screened, **columns), alpha=0.001))
    pixels = ax.transData.transform(ax.collections[0].get_offsets())
    assert len(pixels) == 3 and all(ax.bbox.contains(*point) for point in pixels)
    assert np.diff(pixels[:, 0]).min() > 0.02 * ax.bbox.width


def test_stars_mark_the_groups_that_differ_from_the_control():
    groups = {dose: np.arange(6) + shift for dose, shift in {0: 0, 1: 0.5, 10: 9, 100: -9}.items()}
    for control, differing in ((None, [2, 3]), (10, [0, 1, 3])):
        ax = rendered(plots.groups(groups, pairwise=uj.pairwise(groups, control=control)))
        assert list(ax.lines[-1].get_xdata()) == differing
        assert ax.lines[-1].get_window_extent().y0 > ax.bbox.y1 - 1


def test_a_logarithmic_dose_axis_sets_zero_apart():
    ax = rendered(plots.groups({dose: [1, 2] for dose in (0, 0.1, 1, 100)}, log_dose=True))
    assert ax.get_xticks()[1:].tolist() == [-1, 0, 2] and ax.get_xticks()[0] < -2
    in_units = plots.groups(
        {dose: [1, 2] for dose in ("Control", "100 ug/L", "1 mg/L", "0.1 g/L")}, log_dose=True
    )
    assert np.diff(in_units.get_xticks()) == pytest.approx(np.diff(ax.get_xticks()))
    for labels in (
        ["low", "high"],
        [-1, 0, 1],
        [1, 10, 5],
        ["1 uM", "2 mg/L"],
        ["control", "1 uM", "vehicle"],
    ):
        with pytest.raises(ValueError, match="doses of 0 or more, in order"):
            plots.groups({label: [1, 2] for label in labels}, order=labels, log_dose=True)


@pytest.mark.parametrize("step", [1, -1])
def test_two_controls_stand_together_left_of_the_break(step):
    labels = ["Control", "Solvent control", "0.1 mg/L", "1 mg/L", "100 mg/L"][::step]
    ax = rendered(plots.groups({label: [1, 2] for label in labels}, order=labels, log_dose=True))
    assert np.diff(ax.get_xticks()[::step]) == pytest.approx([1.5, 1.3 * 1.5, 1, 2])


def test_a_pvalue_that_no_resample_reached_is_a_bound():
    groups = [np.arange(9), np.arange(9) + 20, np.arange(9) + 10]
    result = uj.homogeneity_test(groups, method="permutation")
    assert plots.groups(groups, result).get_title() == "Chen-Wolfe test: p \N{LESS-THAN OR EQUAL TO} 0.0001"
    estimated = dataclasses.replace(result, pvalue=3e-9, pvalue_error=4e-10)
    assert plots.groups(groups, estimated).get_title() == "Chen-Wolfe test: p = 3e-09"


def test_figures_fit_one_column_with_labelled_axes_and_a_legend_that_hides_nothing(data, result):
    screened = uj.screen([np.r_[0:4, 20:24, 10:14]], groups=np.repeat([0, 1, 2], 4))
    for ax in (
        plots.groups(data, result, peak=uj.locate_peak(data), pairwise=uj.pairwise(data)),
        plots.cdfs(uj.isotonic_cdfs(data)),
        plots.null_distribution(uj.null_distribution(uj.MackWolfe(peak=2), result.sizes), result),
        plots.power_curves(power_table([uj.Design(5, (0, 1), distribution=d) for d in ("normal", "cauchy")])),
        plots.screen_summary(screened),
    ):
        figure = ax.figure
        figure.draw_without_rendering()
        assert figure.get_figwidth() == 3.5
        drawn = figure.get_tightbbox()
        assert (drawn.min >= 0).all() and (drawn.max <= figure.get_size_inches()).all()
        for panel in figure.axes:
            assert panel.get_xlabel() and panel.get_ylabel() and "()" not in panel.get_title()
            assert panel.bbox.height > 1.5 * figure.dpi
        assert ax.get_legend().get_window_extent().y1 <= ax.xaxis.get_tightbbox().y0


def test_mismatched_or_mistyped_arguments_are_named(data, result):
    null = uj.null_distribution(uj.Jonckheere(), result.sizes)
    with pytest.raises(ValueError, match="same data"):
        plots.groups({label: values[1:] for label, values in data.items()}, result)
    with pytest.raises(ValueError, match="same test"):
        plots.null_distribution(null, result)
    with pytest.raises(TypeError, match="`observed='3'`"):
        plots.null_distribution(null, "3")
    with pytest.raises(ValueError, match="each of the 1 designs"):
        plots.power_curves(power_table([uj.Design((5, 5))]), x=[1, 2])
    with pytest.raises(TypeError, match="locate_peak"):
        plots.groups(data, peak="high")
    with pytest.raises(TypeError, match="`ax="):
        plots.groups(data, ax=Figure())
    for plot in (plots.cdfs, plots.null_distribution, plots.power_curves, plots.screen_summary):
        with pytest.raises(TypeError, match="HomogeneityResult"):
            plot(result)
    assert not pyplot.get_fignums()


def test_without_matplotlib_the_import_works_and_drawing_names_the_extra():
    code = "import sys, umbrella_jax as uj; sys.modules['matplotlib'] = None; uj.plots.groups([[1], [2]])"
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert finished.stderr.splitlines()[-1].startswith(
        "ImportError: Plots need matplotlib, from the `plot` extra"
    )
