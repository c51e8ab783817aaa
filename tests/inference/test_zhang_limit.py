"""Zhang's simulated limit, against closed forms and against permutations."""

import numpy as np
import pytest
from scipy import stats

import umbrella_jax as uj


def test_two_groups_give_the_one_sided_kolmogorov_smirnov_limit():
    m, n = 30_000, 90_000
    limit = uj.null_distribution(uj.Zhang(1), (m, n), method="asymptotic")
    x = np.array([1.0, 2.0, 2.8, 3.5])
    expected = np.exp(-2 * x**2 * m * n / (m + n) ** 2)
    assert (abs(limit.pvalue(x) - expected) < 4 * np.sqrt(expected * (1 - expected) / 2**14)).all()


def test_two_values_give_a_normal_difference_of_proportions():
    limit = uj.null_distribution(uj.Zhang(1), (5000, 5000), ties=(9000, 1000), method="asymptotic")
    assert limit.pvalue(0) == 1
    assert limit.critical_value(0.05) == pytest.approx(2 * 0.3 * stats.norm.isf(0.05), rel=0.03)


def test_more_than_a_million_observations_take_the_limit():
    rng = np.random.default_rng(0)
    x, y = rng.random(260_000), rng.random(780_000) + 0.002
    result = uj.homogeneity_test([x, y], uj.Zhang(1))
    assert result.method == "asymptotic"
    expected = np.exp(-2 * result.statistic**2 * 3 / 16)
    assert abs(result.pvalue - expected) < 4 * result.pvalue_error + 1e-4


def test_auto_keeps_to_permutations_while_they_are_possible():
    data = list(np.random.default_rng(1).random((2, 600)))
    assert uj.homogeneity_test(data, uj.Zhang(1), n_resamples=9).method == "permutation"


def test_a_level_below_the_draws_is_refused():
    limit = uj.null_distribution(uj.Zhang(1), (1000, 3000), method="asymptotic")
    with pytest.raises(ValueError, match="16,384 draws"):
        limit.critical_value(1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statistic", "ties"),
    [(uj.Zhang(1), None), (uj.Zhang(), None), (uj.Zhang(), [3000] + [30] * 100)],
    ids=str,
)
def test_at_2000_a_group_it_is_within_a_hundredth_of_permutations(statistic, ties):
    limit = uj.null_distribution(statistic, [2000] * 3, ties=ties, method="asymptotic")
    permuted = uj.null_distribution(statistic, [2000] * 3, ties=ties, method="permutation", n_resamples=9999)
    assert permuted.pvalue(limit.critical_value(0.05)) == pytest.approx(0.05, abs=0.01)
