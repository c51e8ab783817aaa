"""Our reading of the five papers, where it differs from the printed text. Peaks count from 0."""

import math

import numpy as np
import pytest
from on_host import evaluated, statistic_of
from oracles import (
    WECHSLER,
    hajek_variance,
    neighbour_covariance,
    quadratic_form,
    random_groups,
    zhang_loss,
)
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._statistics.subsamples import projection_variance


def shuffled(total, n):
    return np.random.default_rng(total).permuted(np.tile(np.arange(total), (n, 1)), axis=1)


def limit(statistic, sizes):
    return uj.null_distribution(statistic, sizes, method="asymptotic")


@pytest.mark.parametrize(
    ("statistic", "value", "z", "pvalue"),
    [
        (uj.MackWolfe(2), 45, 2.353393622, 0.008620879121),
        (uj.HettmanspergerNorton(2), 2.391701924, 2.391701924, 0.006783692498),
        (uj.Shan(2), 285, 2.444735487, 0.0114286428),
        (uj.Brion(2), 0.6458333333, 2.391701924, 0.006783692498),
        (uj.Brion(2, approach=2), 0.6732142857, 2.392024119, 0.006105798963),
        (uj.GoyalKumar(2, c=3, d=2), 1.08, 3.833490860, 0.000637802674),
        (uj.GoyalKumar(2, weights="equal"), 6.222222222, 2.721655270, 0.01038002474),
    ],
)
def test_wechsler_statistics_and_exact_pvalues(statistic, value, z, pvalue):
    result = uj.homogeneity_test(WECHSLER, statistic)
    assert result.method == "exact"
    assert (result.statistic, result.zscore, result.pvalue) == pytest.approx((value, z, pvalue), rel=1e-8)


def test_wechsler_moments_and_chi_squares():
    for statistic, moments in {uj.MackWolfe(2): (27, 58.5), uj.Shan(2): (144, 3326.4)}.items():
        result = uj.homogeneity_test(WECHSLER, statistic, method="asymptotic")
        assert (result.null_mean, result.null_variance) == pytest.approx(moments, rel=1e-12)
    for scores, value in {"lepage": 8.733333333, "normal": 9.048348382, "mood": 8.574962293}.items():
        result = uj.homogeneity_test(WECHSLER, uj.LocationScale(scores), method="asymptotic")
        assert (result.statistic, result.df) == pytest.approx((value, 8), rel=1e-9)


def test_zhangs_example_needs_the_peak_group_to_be_the_largest():
    losses = [float(zhang_loss(WECHSLER, peak, "paper")) for peak in range(5)]
    assert losses == [8 / 27, 1 / 18, 0, 2 / 9, 2 / 3]
    assert statistic_of(uj.Zhang(), WECHSLER) == pytest.approx(9.036961141, rel=1e-9)
    assert uj.isotonic_cdfs(WECHSLER).peak == 2
    assert statistic_of(uj.Zhang(2), -np.array(WECHSLER)) < 5


def test_zhangs_steps_are_not_least_squares():
    groups = [[0, 1], [0, 0], [1, 1]]
    assert (1 - uj.isotonic_cdfs(groups, 1).fitted[:, 0]).tolist() == [1 / 4, 1 / 2, 1 / 2]
    assert (1 - uj.isotonic_cdfs(groups, 1, fit="least_squares").fitted[:, 0]).tolist() == [1 / 2] * 3


def test_the_last_of_zhangs_tied_peaks_wins():
    assert uj.isotonic_cdfs([[1, 2], [3, 4], [3, 4], [1, 2]]).peak == 2


@pytest.mark.parametrize(("peak", "at_least", "beyond"), [(2, 0.0267, 0.0113), (None, 0.0499, 0.0230)])
def test_zhangs_four_bootstrap_pvalues(peak, at_least, beyond):
    options = {"method": "bootstrap", "n_resamples": 199_999}
    valid = uj.homogeneity_test(WECHSLER, uj.Zhang(peak), **options)
    with pytest.warns(UserWarning, match="not a valid p-value"):
        strict = uj.homogeneity_test(WECHSLER, uj.Zhang(peak), strict=True, **options)
    assert valid.pvalue == pytest.approx(at_least, abs=4 * valid.pvalue_error)
    assert strict.pvalue == pytest.approx(beyond, abs=4 * strict.pvalue_error)
    assert "not a valid p-value" in " ".join(repr(strict).split())
    assert "valid" not in repr(valid)


def test_holding_zhangs_estimated_peak_fixed_inflates_the_level():
    sizes = (10,) * 4
    rows = shuffled(40, 1500)
    searched = evaluated(uj.Zhang(), rows, sizes)
    cutoffs = np.array([np.quantile(evaluated(uj.Zhang(p), rows, sizes).statistic, 0.95) for p in range(4)])
    assert np.mean(searched.statistic > cutoffs[searched.chosen.argmax(axis=0)] + 1e-9) > 0.12


@pytest.mark.parametrize(("sizes", "peak"), [((2, 3, 4), 1), ((3, 1, 2, 4), 2), ((2, 3, 2, 2), 3)])
def test_the_moments_of_su_in_closed_form(sizes, peak):
    n, k, total = np.array(sizes), len(sizes), sum(sizes)
    is_below = np.array([[g < h <= peak or peak <= h < g for h in range(k)] for g in range(k)])
    above, below = is_below @ n, n @ is_below
    m, p, q = n @ above, n @ (above * (above - 1) + below * (below - 1)) / 2, n @ (above * below)
    cov_a, cov_b = (2 * total**2 + total - 1) / 90, (-7 * total**2 - 11 * total - 4) / 360
    printed = m * ((total**2 + total) / 12 - (total + 1) ** 2 / 36) + 2 * p * cov_a + 2 * q * cov_b
    expected = m * (total + 1) / 6, printed - (math.comb(m, 2) - p - q) * (total + 1) / 90
    for null in (uj.null_distribution(uj.Shan(peak), sizes, method="exact"), limit(uj.Shan(peak), sizes)):
        assert (null.mean, null.variance) == pytest.approx(expected, rel=1e-11)


def test_hettmansperger_norton_is_equation_15():
    groups = random_groups(np.random.default_rng(0), (3, 5, 4, 2))
    shares, scores = np.array([3, 5, 4, 2]) / 14, np.array([1, 2, 1, 0])
    mean_ranks = [part.mean() for part in np.split(stats.rankdata(np.concatenate(groups)), [3, 8, 12])]
    centred = scores - shares @ scores
    expected = math.sqrt(12 / 15) * (shares * centred) @ mean_ranks / math.sqrt(shares @ centred**2)
    assert statistic_of(uj.HettmanspergerNorton(1), groups) == pytest.approx(expected)


@pytest.mark.parametrize("subsamples", [(1, 1, 1, 1), (3, 2, 1, 1), (3, 3, 2, 2), (5, 4, 2, 4), (9, 7, 3, 2)])
def test_the_limit_variance_of_u_is_that_of_its_projection(subsamples):
    assert projection_variance(*subsamples) == pytest.approx(hajek_variance(*subsamples), rel=1e-10)


def test_ties_move_the_null_mean_of_u():
    null = uj.null_distribution(uj.GoyalKumar(1, c=3, d=2, weights="equal"), (4, 4), ties=(5, 2, 1))
    assert abs(null.mean - 1) > 1e-3


def test_optimal_weights_maximise_the_efficacy_and_can_be_negative():
    sizes, peak = np.array([30.0, 5, 5, 8]), 2
    weights, covariance = uj.GoyalKumar(peak).pair_weights(sizes)[0], neighbour_covariance(sizes, peak)
    rivals = np.vstack([weights, weights + 0.05 * np.random.default_rng(1).normal(size=(500, 3))])
    assert (rivals.sum(axis=1) / np.sqrt((rivals @ covariance * rivals).sum(axis=1))).argmax() == 0
    assert uj.GoyalKumar(1).pair_weights(np.array([5.0, 5, 5, 5, 5])).min() < 0


@pytest.mark.parametrize(("peak", "factor"), [(0, 2), (2, 6), (4, 2)])
def test_the_variance_of_v_depends_on_whether_the_peak_is_at_an_end(peak, factor):
    null = limit(uj.GoyalKumar(peak, c=2, weights="equal"), [100] * 5)
    assert 500 * null.variance == pytest.approx(factor * 5 * hajek_variance(2, 1, 1, 1))


def test_v_of_single_observations_is_not_mack_wolfe():
    # V compares neighbours only, and the two data sets differ only in how the first and last groups compare.
    data_sets = [[1], [3], [2]], [[2], [3], [1]]
    assert len({statistic_of(uj.GoyalKumar(2, weights="equal"), groups) for groups in data_sets}) == 1
    assert len({statistic_of(uj.MackWolfe(2), groups) for groups in data_sets}) == 2


def test_goyal_and_kumars_normal_tail_is_too_small_in_small_samples():
    statistic = uj.GoyalKumar(2, c=3, d=2)
    with pytest.warns(UserWarning, match="understates"):
        normal = limit(statistic, [3] * 5)
    assert normal.pvalue(1.08) == pytest.approx(0.0000632, abs=5e-8)
    assert 0.07 < uj.null_distribution(statistic, [3] * 5).pvalue(normal.critical_value(0.05)) < 0.125


@pytest.mark.parametrize("approach", [1, 2])
def test_brions_exact_variance_is_smaller_than_the_thesiss(approach):
    exact = uj.null_distribution(uj.Brion(1, approach), (2, 4, 3), method="exact")
    thesis = limit(uj.Brion(1, approach, variance="asymptotic"), (2, 4, 3))
    assert exact.variance == pytest.approx(9 / 10 * thesis.variance)


def test_brions_raw_rule_favours_the_ends():
    def shares(rule):
        chosen = evaluated(uj.Brion(peak_rule=rule), shuffled(15, 20_000), [3] * 5).chosen
        return (chosen / chosen.sum(axis=0)).mean(axis=1)

    assert shares("raw")[[0, 2, 4]] == pytest.approx([0.31, 0.12, 0.31], abs=0.015)
    assert np.ptp(shares("standardised")) < np.ptp(shares("raw"))


def test_rubliks_statistic_needs_its_cross_term_only_with_ties():
    def cross_term(groups):
        parts = statistic_of(uj.KruskalWallis(), groups) + statistic_of(uj.AnsariBradley(), groups)
        return statistic_of(uj.LocationScale(), groups) - parts

    assert cross_term(WECHSLER) == pytest.approx(0, abs=1e-12)
    assert abs(cross_term([[0, 0, 0, 1], [0, 0, 2, 3], [0, 1, 1, 0]])) > 0.1


def test_ties_share_the_average_score_and_not_the_score_of_the_midrank():
    groups = [[0, 1, 1], [1, 1, 2, 3]]
    of_midranks = quadratic_form(groups, [lambda u: (np.array([1, 3.5, 3.5, 3.5, 3.5, 6, 7]) / 8 - 0.5) ** 2])
    of_ranks = quadratic_form(groups, [lambda u: (u - 0.5) ** 2])
    assert statistic_of(uj.Mood(), groups) == pytest.approx(of_ranks[0])
    assert of_ranks[0] != pytest.approx(of_midranks[0])


def test_two_distinct_values_leave_the_location_part():
    groups = [[0, 0, 1], [1, 1, 0, 1], [0, 0]]
    result = uj.homogeneity_test(groups, uj.LocationScale(), method="asymptotic")
    assert (result.statistic, result.pvalue, result.df) == pytest.approx((*stats.kruskal(*groups), 2))
