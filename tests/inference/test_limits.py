"""Asymptotic p-values, above all those of a search over peaks."""

import numpy as np
import pytest
from on_host import evaluated
from oracles import random_groups
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._core.arrangement import margins_of_ties


def limit(statistic, sizes, **options):
    return uj.null_distribution(statistic, sizes, method="asymptotic", **options)


@pytest.mark.parametrize("statistic", [uj.ChenWolfe(), uj.Shan(), uj.HettmanspergerNorton(), uj.Brion()])
def test_the_largest_z_has_scipys_multivariate_normal_tail(statistic):
    sizes = (5, 9, 4, 7)
    correlation = statistic.joint_covariance(margins_of_ties(sizes))[:4, :4]
    normal, null = (
        stats.multivariate_normal(cov=correlation, allow_singular=True, seed=0),
        limit(statistic, sizes),
    )
    for z in (0.5, 1.5, 2.5):
        assert null.pvalue(z) == pytest.approx(1 - normal.cdf([z] * 4), rel=2e-3)


def test_far_tails_keep_their_relative_precision():
    z = np.array([0.5, 2, 8, 30])
    # With two groups the search is a two-sided test.
    for statistic in (uj.ChenWolfe(), uj.MackWolfe(), uj.Brion(peak_rule="raw")):
        np.testing.assert_allclose(limit(statistic, (6, 9)).pvalue(z), 2 * stats.norm.sf(z), rtol=1e-9)
    # Far out, two peaks almost never exceed together.
    assert limit(uj.ChenWolfe(), (9,) * 5).pvalue(30) == pytest.approx(5 * stats.norm.sf(30), rel=1e-3, abs=0)


@pytest.mark.parametrize(
    "statistic", [uj.MackWolfe(), uj.Brion(peak_rule="raw"), uj.GoyalKumar(weights=(1, 0, 2, 0))]
)
def test_the_z_at_a_chosen_peak_has_the_tail_of_simulated_normals(statistic):
    sizes, n = (600, 1500, 800, 600, 2000), 400_000
    covariance = statistic.joint_covariance(margins_of_ties(sizes))
    z, preference = np.split(np.random.default_rng(0).multivariate_normal([0] * 10, covariance, n), 2, axis=1)
    chosen, null = z[np.arange(n), preference.argmax(axis=1)], limit(statistic, sizes)
    for cut in (0, 1, 2, 3):
        share = np.mean(chosen >= cut)
        assert null.pvalue(cut) == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / n) + 1e-5)
    assert (null.mean, null.variance) == pytest.approx((chosen.mean(), chosen.var()), abs=5e-3)
    assert null.pvalue(null.critical_value(0.05)) == pytest.approx(0.05)


@pytest.mark.filterwarnings("ignore:The limit of GoyalKumar")
def test_limits_fit_the_statistics_of_shuffled_data():
    sizes, n = (40, 70, 30, 60), 4000
    rows = np.random.default_rng(1).permuted(np.tile(np.arange(200), (n, 1)), axis=1)
    for statistic in (uj.MackWolfe(), uj.Shan(), uj.GoyalKumar(c=2), uj.Brion(peak_rule="raw"), uj.Mood()):
        values = evaluated(statistic, rows, sizes).statistic
        assert stats.kstest(limit(statistic, sizes).pvalue(values), "uniform").statistic < 0.035, statistic


def test_far_apart_order_statistics_are_not_lost_in_rounding():
    # U differs from 1 by about 1e-17 here, and its standard deviation is smaller still.
    groups = random_groups(np.random.default_rng(2), (700, 700, 700))
    zscores = [
        uj.homogeneity_test(groups, uj.GoyalKumar(1, 30, 30, i, j), method="asymptotic").zscore
        for i, j in ((1, 30), (30, 1))
    ]
    # Each of the two is the other's mirror image, and U adds both.
    assert 0 < abs(zscores[0]) < 4
    assert zscores[0] == pytest.approx(zscores[1], rel=1e-6)


@pytest.mark.parametrize(("size", "levels", "message"), [(5, None, "small groups"), (50, 4, "ties")])
def test_goyal_and_kumars_limit_warns_at_the_callers_line(size, levels, message):
    groups = random_groups(np.random.default_rng(3), [size] * 3, levels)
    with pytest.warns(UserWarning, match=message) as caught:
        uj.homogeneity_test(groups, uj.GoyalKumar(1), method="asymptotic")
    assert caught[0].filename == __file__


def test_statistics_without_a_limit_say_so():
    for statistic in (
        uj.CustomStatistic(lambda values, sizes: values[0, 0]),
        uj.MaxOf(uj.ChenWolfe(), uj.Shan()),
    ):
        with pytest.raises(ValueError, match="no limit distribution"):
            uj.homogeneity_test([[1, 2], [3, 4]], statistic, method="asymptotic")
