import io
import json
import logging
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import umbrella_jax as uj
from umbrella_jax._engine import progress as _progress, sampler
from umbrella_jax._engine.sampler import Population
from umbrella_jax._planning.power import cutoffs, simulated_nulls

SIZES, LOCATIONS = (6, 9, 5, 7), np.array([0, 0.9, 0.5, 0])
GROUPS = np.repeat(np.arange(4), SIZES)
PEAK_1 = [uj.MackWolfe(peak=1), uj.HettmanspergerNorton(peak=1), uj.KruskalWallis()]


def assert_within_error(ours, error, theirs, n):
    assert np.all(
        np.abs(ours - theirs) <= 4 * np.sqrt(error**2 + np.maximum(theirs * (1 - theirs), 1 / n) / n)
    )


def asymptotic_rejections(x):
    """Of PEAK_1 on [draw, observation] data, from pairs and SciPy's ranks, corrected for ties."""
    n, ranks = len(GROUPS), scipy.stats.rankdata(x, axis=1)
    centred = ranks - (n + 1) / 2
    g, h = GROUPS[:, None], GROUPS
    ordered = ((g < h) & (h <= 1)) | ((g > h) & (h >= 1))
    weights, signs = ordered - 1.0 * ordered.T, np.sign(x[:, None, :] - x[:, :, None])
    # Daniels's variance of a generalised correlation.
    rows_w, all_w = (weights.sum(axis=1) ** 2).sum(), (weights**2).sum()
    rows_s, all_s = (signs.sum(axis=2) ** 2).sum(axis=1), (signs**2).sum(axis=(1, 2))
    variance = 4 * (rows_w - all_w) * (rows_s - all_s) / (n * (n - 1) * (n - 2)) + 2 * all_w * all_s / (
        n * (n - 1)
    )
    mack_wolfe = (weights * signs).sum(axis=(1, 2)) / np.sqrt(variance)
    scores = -np.abs(GROUPS - 1) + np.abs(GROUPS - 1).mean()
    linear = centred @ scores / np.sqrt((scores**2).sum() * (centred**2).sum(axis=1) / (n - 1))
    kruskal = scipy.stats.kruskal(*np.split(x, np.cumsum(SIZES)[:-1], axis=1), axis=1).pvalue
    return np.mean([*(scipy.stats.norm.sf([mack_wolfe, linear])), kruskal] <= np.float64(0.05), axis=1)


PILOT = [0.1, 0.2, 0.2, 0.7, 1.1, 1.6, 3.0]
ERRORS = {
    "normal": ("normal", lambda rng, shape: rng.normal(size=shape), None),
    "cauchy": ("cauchy", lambda rng, shape: rng.standard_cauchy(shape), None),
    "exponential": ("exponential", lambda rng, shape: rng.exponential(size=shape), None),
    "log-F": (uj.LogF(1, 20), lambda rng, shape: np.log(rng.f(1, 20, shape)), None),
    "scipy": (scipy.stats.weibull_min(0.8, 1e6), lambda rng, shape: 1e6 + rng.weibull(0.8, shape), None),
    "rounded": ("logistic", lambda rng, shape: rng.logistic(size=shape), 2.0),
    "poisson": (scipy.stats.poisson(2), lambda rng, shape: rng.poisson(2, shape), 0.5),
    "pilot": (uj.Empirical(PILOT), lambda rng, shape: rng.choice(PILOT, shape), None),
}


@pytest.mark.filterwarnings("ignore:A shift of")
@pytest.mark.parametrize("name", ERRORS)
def test_power_matches_a_plain_numpy_simulation(name):
    distribution, draw, resolution = ERRORS[name]
    scales = np.array([1, 1, 1, 1] if name == "scipy" else [1, 1, 2, 1])
    x = LOCATIONS[GROUPS] + scales[GROUPS] * draw(np.random.default_rng(1), (10_000, len(GROUPS)))
    x = np.rint(x / resolution) if resolution else x.round(9)
    design = uj.Design(SIZES, LOCATIONS, scales, distribution, resolution)
    table = uj.power(design, PEAK_1, method="asymptotic", n_simulations=40_000)
    assert_within_error(table.power[0], table.standard_error[0], asymptotic_rejections(x), len(x))


EVERY_TEST = [
    uj.MackWolfe(),
    uj.MackWolfe(peak=1),
    uj.ChenWolfe(),
    uj.Jonckheere(),
    uj.HettmanspergerNorton(),
    uj.Shan(),
    uj.Brion(approach=2),
    uj.GoyalKumar(c=2, d=2),
    uj.Zhang(),
    uj.Zhang(peak=1, fit="least_squares"),
    uj.KruskalWallis(),
    uj.VanDerWaerden(),
    uj.AnsariBradley(),
    uj.Mood(),
    uj.Klotz(),
    uj.LocationScale("normal"),
    uj.MaxOf(uj.ChenWolfe(), uj.Shan(), uj.Mood()),
]


def test_every_level_holds_in_small_and_unequal_samples():
    table = uj.power(
        [uj.Design((2, 3, 2)), uj.Design((2, 2, 7)), uj.Design((2, 11, 17))], EVERY_TEST, n_simulations=20_000
    )
    assert (table.power <= 0.05 + 4 * np.sqrt(0.05 * 0.95 * (1 / 20_000 + 1 / 200_000))).all()
    assert (table.power[2] > 0.035).all()


@pytest.mark.slow
def test_every_level_holds_under_heavy_ties():
    rounded, nearly_binary = uj.Design((2, 5, 8), resolution=1), uj.Design((7, 3, 5), 1.5, resolution=4)
    table = uj.power([rounded, nearly_binary], EVERY_TEST, n_simulations=4000, n_resamples=199)
    assert (table.power <= 0.05 + 3.7 * np.sqrt(0.05 * 0.95 / 4000)).all()
    assert (table.power[0] > 0.015).all()


def test_an_exact_test_rejects_at_its_attained_level():
    statistic, sizes = uj.MackWolfe(peak=1), (2, 4, 6)
    table = uj.power(uj.Design(sizes), statistic, method="exact", n_simulations=400_000)
    attained = uj.null_distribution(statistic, sizes).critical_value(0.05).attained_alpha
    assert abs(table.power[0, 0] - attained) < 4 * table.standard_error[0, 0]


@pytest.mark.filterwarnings("ignore:Nothing was found")
@pytest.mark.parametrize("resolution", [None, 1.0])
@pytest.mark.parametrize("statistic", [uj.Shan(), uj.MaxOf(uj.ChenWolfe(), uj.Shan(), uj.Mood())], ids=repr)
@pytest.mark.slow
def test_power_is_the_rejection_rate_of_the_test_itself(statistic, resolution):
    sizes, locations = (4, 6, 5), np.array([0.5, -1, 0])
    groups = np.repeat(np.arange(3), sizes)
    x = locations[groups] + np.random.default_rng(2).normal(size=(4000, len(groups)))
    options = {"alternative": "two-sided", "method": "permutation"}
    x, n_resamples = (x[:2000].round(), 1999) if resolution else (x, 40_000)
    screen = uj.screen(x, statistic, groups=groups, n_resamples=n_resamples, **options)
    table = uj.power(
        uj.Design(sizes, locations, resolution=resolution), statistic, n_simulations=4000, **options
    )
    assert_within_error(table.power[0, 0], table.standard_error[0, 0], np.mean(screen.pvalue <= 0.05), len(x))
    assert abs(table.peak_frequencies[0, 0, 1] - np.mean(screen.peak[screen.direction != None] == 1)) < 0.07  # noqa: E711


def test_a_valley_is_the_umbrella_of_the_negated_data():
    options = {"method": "asymptotic", "n_simulations": 40_000}
    umbrella = uj.power(uj.Design(SIZES, LOCATIONS, distribution="gumbel"), PEAK_1, **options)
    valley = uj.power(
        uj.Design(SIZES, -LOCATIONS, distribution=scipy.stats.gumbel_l()),
        PEAK_1,
        alternative="less",
        **options,
    )
    assert_within_error(valley.power, valley.standard_error, umbrella.power, 40_000)


def test_peak_frequencies_match_the_largest_standardised_statistic():
    x = LOCATIONS[GROUPS] + np.random.default_rng(3).normal(size=(10_000, len(GROUPS)))
    scores = -np.abs(GROUPS - np.arange(4)[:, None])
    z = scipy.stats.rankdata(x, axis=1) @ scipy.stats.zscore(scores, axis=1).T
    table = uj.power(
        uj.Design(SIZES, LOCATIONS), [uj.HettmanspergerNorton(), uj.Jonckheere()], method="asymptotic"
    )
    assert_within_error(table.peak_frequencies[0, 0], 0.005, np.bincount(z.argmax(axis=1)) / len(x), len(x))
    assert np.isnan(table.peak_frequencies[0, 1]).all()


def test_a_max_of_reports_which_member_led():
    designs = [uj.Design((12, 12, 12), locations=(0, 2, 0)), uj.Design((12, 12, 12), scales=(1, 9, 1))]
    leaders = uj.power(designs, uj.MaxOf(uj.ChenWolfe(), uj.Mood())).leader_frequencies[:, 0]
    assert leaders[0, 0] > 0.9 and leaders[1, 1] > 0.8
    np.testing.assert_allclose(leaders.sum(axis=1), 1)


def contrast(values, sizes):
    means = values.sum(axis=1) / sizes
    return means[1] - means[0]


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_a_users_function_has_the_power_of_the_z_test_that_it_is(alternative):
    design = uj.Design((4, 9), locations=(50, 51), scales=2)
    table = uj.power(design, contrast, alternative=alternative, n_simulations=40_000)
    drift, level = 1 / (2 * np.sqrt(1 / 4 + 1 / 9)), 0.025 if alternative == "two-sided" else 0.05
    up, down = scipy.stats.norm.sf(scipy.stats.norm.isf(level) + np.array([-drift, drift]))
    expected = {"greater": up, "less": down, "two-sided": up + down}[alternative]
    assert abs(table.power[0, 0] - expected) < 4 * table.standard_error[0, 0]
    assert table.statistic_names == ("contrast",)


def test_a_users_function_sees_the_draws_that_the_other_tests_see():
    statistic = uj.MackWolfe(peak=1)
    # Two narrow groups need fine keys. With coarse ones, a few pairs in 10,000 are put in a random order.
    fine = uj.Design((2, 4, 6, 3, 3), (0, 1, 0, 0.5, 0.5), (1, 1, 1, 1e-3, 1e-3))
    coarse = fine.replace(scales=1)
    assert [Population.of(design).key_kind(tied=False) for design in (fine, coarse)] == ["fine", "coarse"]
    critical = uj.null_distribution(statistic, fine.sizes).critical_value(0.05)
    own = uj.CustomStatistic(lambda values, sizes: statistic(values, sizes), critical_value=critical)
    table = uj.power(fine, [statistic, own])
    assert table.power[0, 0] == table.power[0, 1]


def test_coarse_keys_change_a_few_draws_and_no_power(monkeypatch):
    def table():
        return uj.power(uj.Design(SIZES, LOCATIONS), PEAK_1, method="asymptotic", n_simulations=100_000)

    coarse = table()
    monkeypatch.setattr(sampler, "_MOST_COARSE_TOTAL", 0)
    # Of 100,000 draws some tens change, in either direction. The sampling error is 150 draws.
    assert 0 < abs(coarse.power - table().power).max() * 100_000 <= 30


@pytest.mark.slow
def test_standard_errors_cover_the_spread_between_seeds():
    design = uj.Design((12, 12, 12), locations=(0, 0.7, 0))
    tables = [uj.power(design, uj.Shan(), n_resamples=2000, seed=seed) for seed in range(40)]
    spread, reported = np.std([t.power for t in tables], ddof=1), np.mean([t.standard_error for t in tables])
    assert spread > 2 * np.sqrt(0.25 / 10_000), "the shared null should dominate here"
    assert 0.7 < reported / spread < 1.5


def test_a_null_taken_in_rounds_gives_the_quantiles_of_the_whole(monkeypatch):
    arguments = uj.Design((12, 12, 12), locations=(0, 0.7, 0)), uj.Shan()
    whole = uj.power(*arguments)
    monkeypatch.setattr(simulated_nulls, "_FIRST_ROUND", 3000)
    cutoffs._remembered.clear()
    assert uj.power(*arguments).to_dict() == whole.to_dict()


def test_a_null_is_simulated_once_in_a_process(monkeypatch):
    first = uj.power(uj.Design((12, 12, 12), locations=(0, 0.7, 0)), uj.Shan())
    monkeypatch.setattr(simulated_nulls, "CommonPermutations", None)
    assert uj.power(uj.Design((12, 12, 12), locations=(0, 0.9, 0)), uj.Shan()).power > first.power


@pytest.mark.parametrize(
    ("alternative", "distribution"),
    [("greater", "normal"), pytest.param("two-sided", "gumbel", marks=pytest.mark.slow)],
)
def test_statistics_as_data_decide_as_their_own_code_does(alternative, distribution, monkeypatch):
    tests = [uj.MackWolfe(), uj.ChenWolfe(), uj.Shan(peak=1), uj.Brion(peak_rule="raw"), uj.LocationScale()]
    arguments = uj.Design(SIZES, LOCATIONS, distribution=distribution), tests
    options = {"alternative": alternative, "method": "asymptotic", "n_simulations": 3000}
    as_data = uj.power(*arguments, **options)
    monkeypatch.setattr("umbrella_jax._planning.power.scores.can_be_common", lambda _: False)
    compiled = uj.power(*arguments, **options)
    # Rounding may put one draw on the other side of a cutoff.
    np.testing.assert_allclose(as_data.power, compiled.power, atol=1.5 / 3000)
    np.testing.assert_allclose(as_data.peak_frequencies, compiled.peak_frequencies, atol=1.5 / 3000)


def test_a_cell_does_not_depend_on_the_rest_of_its_table():
    design = uj.Design(SIZES, LOCATIONS)
    others = [uj.Design((8, 8, 8, 8)), *(uj.Design(SIZES, h * LOCATIONS) for h in range(2, 12))]
    alone = uj.power(design, PEAK_1[0], method="asymptotic", n_simulations=50_001)
    among = uj.power([*others, design], PEAK_1, method="asymptotic", n_simulations=50_001)
    assert alone.power[0, 0] == among.power[-1, 0]
    assert uj.power(design, PEAK_1[0], method="asymptotic", n_simulations=50_001, seed=1).power != alone.power


def test_x64_changes_nothing():
    design = uj.Design(SIZES, LOCATIONS)
    with jax.enable_x64(True):
        wide = uj.power(design, PEAK_1, method="asymptotic")
    assert wide.to_dict() == uj.power(design, PEAK_1, method="asymptotic").to_dict()


def test_units_do_not_matter():
    designs = [
        uj.Design(SIZES, origin + unit * LOCATIONS, unit)
        for origin, unit in [(0, 1), (1e12, 1), (0, 1e-60), (5, 1e60)]
    ]
    assert np.ptp(uj.power(designs, PEAK_1, method="asymptotic").power, axis=0).max() <= 3e-4


def compilations(caplog):
    return sum("Finished XLA compilation" in record.getMessage() for record in caplog.records)


def test_a_table_of_a_hundred_cells_compiles_a_handful_of_times(caplog):
    designs = [
        uj.Design(
            (n, n + 1, n, n + 2, n, n), np.array([0, 1, 2, 1, 0, 0]) * h, (1, 1, 1 + h, 1, 1, 1), distribution
        )
        for n in (5, 7, 9, 12, 17)
        for h in (0, 0.1, 0.2, 0.3, 0.4)
        for distribution in ("normal", "cauchy", uj.StudentT(4), scipy.stats.gamma(2))
    ]
    with caplog.at_level(logging.DEBUG, "jax._src.dispatch"):
        uj.power(designs, [uj.ChenWolfe(), uj.Shan()], n_simulations=300)
    assert compilations(caplog) <= 5, "two kernels for the draws, and three for the nulls"


def test_another_peak_statistic_size_or_number_of_groups_compiles_nothing(caplog):
    for statistic in (uj.Shan(peak=2), uj.ChenWolfe()):
        uj.power(uj.Design(10, (0, 1, 2, 1, 0)), statistic, n_simulations=300, method="permutation", seed=71)
    with caplog.at_level(logging.DEBUG, "jax._src.dispatch"):
        for statistic in (
            uj.Shan(peak=1),
            uj.Shan(),
            uj.MackWolfe(peak=1),
            uj.HettmanspergerNorton(),
            uj.Brion(),
        ):
            designs = [uj.Design(30, (0, 1, 0)), uj.Design(6, range(8))]
            uj.power(designs, statistic, n_simulations=300, method="permutation")
    assert compilations(caplog) == 0


def test_a_target_error_stops_each_design_when_it_is_reached():
    designs = [uj.Design(SIZES, 0 * LOCATIONS), uj.Design(SIZES, LOCATIONS)]
    table = uj.power(designs, PEAK_1, method="asymptotic", n_simulations=1000, target_error=0.002)
    assert (table.standard_error <= 0.002).all()
    # It does not go on long after that: with half of the draws, the target would not have been reached.
    for design, n_draws in zip(designs, table.n_simulations[:, 0]):
        earlier = uj.power(design, PEAK_1, method="asymptotic", n_simulations=int(n_draws) // 2)
        assert earlier.standard_error.max() > 0.002
    assert 3 * table.n_simulations[0, 0] < table.n_simulations[1, 0]


def test_large_samples_keep_their_level():
    table = uj.power(
        uj.Design((1200, 900, 1500)),
        [uj.MackWolfe(peak=1), uj.Shan(), uj.LocationScale()],
        n_simulations=3000,
    )
    assert set(table.methods[0]) == {"asymptotic"}
    assert_within_error(table.power, 0, 0.05, 3000)


def test_the_table_as_text_csv_json_and_frame():
    designs = {"=flat": uj.Design(SIZES), "<b>hill</b>": uj.Design(SIZES, -LOCATIONS[::-1] - 1)}
    table = uj.power(designs, dict(zip(["MW", "HN", "+KW"], PEAK_1)), method="asymptotic")
    assert f"{table.power[1, 2]:.4f}" in str(table)
    assert "<b>" not in table._repr_html_()
    read = pd.read_csv(io.StringIO(table.to_csv()))
    assert list(read.design[::3]) == ["'=flat", "<b>hill</b>"] and read.statistic[2] == "'+KW"
    np.testing.assert_array_equal(read.power, table.to_pandas().power)
    assert json.loads(json.dumps(table.to_dict(), allow_nan=False))["power"] == table.power.tolist()
    with pytest.raises(ValueError, match="read-only"):
        table.power[0, 0] = 1


def test_progress_goes_to_stderr_when_asked_for(capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", -1)
    for progress in (True, None):
        uj.power(uj.Design(SIZES), PEAK_1, method="asymptotic", progress=progress)
        out, err = capsys.readouterr()
        assert (out, "draws" in err) == ("", progress is True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": 0}, "alpha"),
        ({"alpha": 5}, "alpha"),
        ({"n_simulations": 0}, "n_simulations"),
        ({"method": "magic"}, "method"),
        ({"designs": []}, "empty"),
        ({"designs": [(5, 5)]}, "Design"),
        ({"designs": uj.Design((2.5, 3))}, "whole number"),
        ({"designs": uj.Design((10**6, 10**6))}, "limit"),
        ({"designs": uj.Design((5,) * 5, (0, 0, 0, 1e9, 1e9))}, "float32"),
        ({"designs": uj.Design((50,) * 4, resolution=1), "method": "exact"}, "out of reach"),
        ({"designs": uj.Design((50,) * 4), "method": "exact"}, "out of reach"),
        ({"statistics": uj.MackWolfe(peak=4)}, r"\[0, 1, 2, 3\]"),
        ({"statistics": uj.MackWolfe}, "Call it"),
        ({"statistics": "mack-wolfe"}, "not a statistic"),
        ({"statistics": uj.GoyalKumar(c=6)}, "at least 6"),
        ({"statistics": uj.MaxOf(uj.Shan(), uj.Mood()), "method": "asymptotic"}, "no limit"),
        ({"statistics": lambda values, sizes: values[0]}, "one number"),
        ({"statistics": lambda values, sizes: jnp.log(values[0, 0])}, "NaN"),
        ({"n_resamples": 10}, "cannot give a p-value"),
        ({"target_error": 0}, "target_error"),
    ],
)
def test_bad_arguments_name_their_cause(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        uj.power(**{"designs": uj.Design(SIZES), "statistics": uj.ChenWolfe()} | changes)


def test_a_function_is_run_with_the_present_values_of_what_it_reads():
    def contrast(values, sizes):
        return sign * (values[1].sum() - values[0].sum())

    powers = []
    for sign in (1, -1):  # noqa: B007
        powers.append(uj.power(uj.Design(8, (0, 3)), contrast, n_simulations=500).power[0, 0])
    assert powers[0] > 0.99 and powers[1] == 0


@pytest.mark.parametrize("distribution", ["normal", uj.Empirical([0, 1, 2])], ids=str)
def test_a_function_is_not_given_values_that_float32_has_rounded_away(distribution):
    with pytest.raises(ValueError, match="Subtract a constant"):
        uj.power(uj.Design(8, (1e7, 1e7 + 1), distribution=distribution), lambda values, _: values[1].sum())


def test_a_pickled_table_stays_immutable():
    table = uj.power(uj.Design(4, (0, 1)), method="asymptotic", n_simulations=100)
    restored = pickle.loads(pickle.dumps(table))
    assert restored.to_dict() == table.to_dict() and not restored.power.flags.writeable
