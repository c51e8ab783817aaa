"""A user's own statistic and the normal-theory tests, against SciPy."""

from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import umbrella_jax as uj

GROUPS = [[3.1, 0.4, 2.2], [5.0, 2.2, 9.5, 4.4], [1.7, 3.3, 0.9]]
LARGER = list(np.random.default_rng(0).normal([[0], [1.7], [0.7], [0]], size=(4, 9)))


def bulge(values, sizes):
    means = values.sum(axis=1) / sizes
    return means[1] - (means[0] + means[-1]) / 2


def bulge_in_numpy(*groups, axis=-1):
    return np.mean(groups[1], axis) - (np.mean(groups[0], axis) + np.mean(groups[-1], axis)) / 2


def scipy_pvalue(groups, **options):
    return scipy.stats.permutation_test(groups, bulge_in_numpy, vectorized=True, **options).pvalue


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize("offset", [0, 1e4])
def test_exact_pvalues_are_scipys(alternative, offset):
    result = uj.homogeneity_test([np.add(g, offset).round(1) for g in GROUPS], bulge, alternative=alternative)
    assert result.pvalue == pytest.approx(scipy_pvalue(GROUPS, alternative=alternative), rel=1e-12)
    assert (result.method, result.df) == ("exact", None)
    assert abs(result.statistic) == pytest.approx(bulge_in_numpy(*GROUPS))


@pytest.mark.parametrize("offset", [0, 1e9])
def test_permutation_pvalues_are_scipys(offset):
    result = uj.homogeneity_test(np.add(LARGER, offset), uj.CustomStatistic(bulge), n_resamples=99_999)
    expected = scipy_pvalue(LARGER, alternative="greater", n_resamples=99_999, rng=0)
    assert 0.001 < expected < 0.2
    assert abs(result.pvalue - expected) < 4 * 2**0.5 * result.pvalue_error


def test_the_bootstrap_resamples_the_values():
    result = uj.homogeneity_test(GROUPS, bulge, method="bootstrap", n_resamples=99_999)
    rng, pooled = np.random.default_rng(0), np.concatenate(GROUPS)
    null = bulge_in_numpy(*(rng.choice(pooled, (99_999, len(g))) for g in GROUPS))
    assert abs(result.pvalue - np.mean(null >= result.statistic - 1e-9)) < 4 * 2**0.5 * result.pvalue_error


@pytest.mark.parametrize("method", ["exact", "permutation"])
def test_a_rank_sum_of_ones_own_is_the_built_in_test(method):
    own = uj.CustomStatistic(lambda ranks, sizes: ranks[1].sum(), ranks=True)
    built_in = uj.HettmanspergerNorton(pattern=(0, 1, 0))
    results = [uj.homogeneity_test(GROUPS, test, method=method) for test in (own, built_in)]
    assert results[0].pvalue == pytest.approx(results[1].pvalue, rel=1e-12)
    assert results[0].statistic == scipy.stats.rankdata(np.concatenate(GROUPS))[3:7].sum()
    padded = np.array([[*g, 99][:4] for g in GROUPS])
    assert jax.jit(own)(padded, np.array([3, 4, 3])) == results[0].statistic


def test_it_joins_a_max_of_and_a_screen():
    alone = uj.homogeneity_test(GROUPS, bulge).pvalue
    assert uj.homogeneity_test(GROUPS, uj.MaxOf(bulge, lambda v, n: 2 * bulge(v, n))).pvalue == alone
    # The same order and ties, but other values: the rows must not share a null.
    rows = np.array([np.concatenate(GROUPS), np.exp(np.concatenate(GROUPS)), -1 / np.concatenate(GROUPS)])
    found = uj.screen(rows, bulge, groups=[0, 0, 0, 1, 1, 1, 1, 2, 2, 2], method="exact").pvalue
    expected = [scipy_pvalue(np.split(row, [3, 7]), alternative="greater") for row in rows]
    assert len(set(expected)) > 1
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_a_function_that_reads_a_changed_variable_is_not_served_stale():
    weights = np.array([0.0, 1, 0])
    statistic = uj.CustomStatistic(lambda values, sizes: (weights * values.sum(axis=1)).sum())
    first = uj.homogeneity_test(GROUPS, statistic).statistic
    weights = np.array([1.0, 0, 0])
    assert (first, uj.homogeneity_test(GROUPS, statistic).statistic) == pytest.approx((21.1, 5.7))


@pytest.mark.parametrize(
    "function",
    [
        lambda values, sizes: values[0, : sizes[0]].mean(),
        lambda values, sizes: np.median(values),
        lambda values, sizes: values[values > 0].sum(),
        lambda values, sizes: 1.0 if values[0, 0] > 0 else 0.0,
    ],
)
def test_a_function_that_cannot_be_traced_is_shown_how_to_mask(function):
    with pytest.raises(TypeError, match=r"(?s)cannot trace.*used = jnp.arange"):
        uj.homogeneity_test(GROUPS, function)


def test_a_statistic_far_from_zero_is_warned_of():
    with pytest.warns(UserWarning, match="Subtract a constant"):
        uj.homogeneity_test(np.add(LARGER, 1e6), lambda values, sizes: values[1].sum(), n_resamples=99)


def test_values_have_no_null_distribution_without_data():
    with pytest.raises(TypeError, match="depends on the values"):
        uj.null_distribution(uj.CustomStatistic(bulge), (3, 3, 3))


def test_anova_is_scipys():
    result, expected = (
        uj.homogeneity_test(GROUPS, uj.AnovaF(), method="asymptotic"),
        scipy.stats.f_oneway(*GROUPS),
    )
    assert (result.statistic, result.pvalue) == pytest.approx(
        (expected.statistic, expected.pvalue), rel=1e-12
    )
    exact = scipy.stats.permutation_test(
        GROUPS, lambda *g, axis: scipy.stats.f_oneway(*g, axis=axis).statistic, alternative="greater"
    )
    assert uj.homogeneity_test(GROUPS, uj.AnovaF(), alternative="two-sided").pvalue == pytest.approx(
        exact.pvalue
    )
    null = uj.null_distribution(uj.AnovaF(), (9, 9, 9), method="asymptotic")
    assert (null.mean, null.variance) == pytest.approx(scipy.stats.f(2, 24).stats(), rel=1e-3)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_dunnetts_test_is_scipys(alternative):
    groups = [LARGER[0], LARGER[1][:5], LARGER[2], LARGER[3][:7] - 1]
    result = uj.homogeneity_test(
        groups, uj.MaxContrast("dunnett"), method="asymptotic", alternative=alternative
    )
    expected = scipy.stats.dunnett(*groups[1:], control=groups[0], alternative=alternative, rng=0)
    assert result.statistic == pytest.approx(abs(expected.statistic[expected.pvalue.argmin()]))
    # SciPy integrates at random, to about 1e-4.
    assert result.pvalue == pytest.approx(expected.pvalue.min(), abs=5e-4)


@pytest.mark.parametrize(
    ("name", "matrix"),
    [
        ("williams", [[-1, 0, 1], [-1, 4 / 7, 3 / 7]]),
        ("umbrella", [[-1, 1, 0], [-1, 0, 1], [-1, 4 / 7, 3 / 7]]),
    ],
)
def test_named_contrasts_pool_doses_by_their_sizes(name, matrix):
    groups = [GROUPS[0], GROUPS[1], np.add(GROUPS[2], 3)]
    named, given = (
        uj.homogeneity_test(groups, uj.MaxContrast(c), method="asymptotic") for c in (name, matrix)
    )
    sizes, means = np.array([3, 4, 3]), np.array([np.mean(g) for g in groups])
    variance = sum(len(g) * np.var(g) for g in groups) / 7
    largest = max(row @ means / np.sqrt(variance * (row**2 / sizes).sum()) for row in np.array(matrix))
    assert (named.statistic, given.statistic) == pytest.approx((largest, largest))
    assert named.pvalue == pytest.approx(given.pvalue, rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: uj.MaxContrast("tukey"), "dunnett"),
        (lambda: uj.MaxContrast([[1, 1, 0]]), "sum to zero"),
        (lambda: uj.homogeneity_test(GROUPS, uj.MaxContrast([[1, -1]])), "2 columns"),
        (lambda: uj.homogeneity_test([[1], [2]], uj.AnovaF()), "two observations"),
        (lambda: uj.homogeneity_test(GROUPS, bulge, method="asymptotic"), "no limit"),
        (lambda: uj.CustomStatistic("bulge"), "must be a function"),
    ],
)
def test_bad_arguments_name_their_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def assert_power(table, expected, cell=(0, 0), error=0):
    assert abs(table.power[cell] - expected) < 4 * np.hypot(table.standard_error[cell], error)


def test_the_power_of_anova_is_that_of_the_non_central_f():
    designs = [uj.Design(8, (0, 1, 0.5)), uj.Design(8, (0, 0, 0))]
    table = uj.power(designs, uj.AnovaF(), method="asymptotic", alternative="two-sided", n_simulations=40_000)
    assert_power(table, scipy.stats.ncf.sf(scipy.stats.f.isf(0.05, 2, 21), 2, 21, 8 * 0.5))
    assert_power(table, 0.05, (1, 0))


def test_a_bare_f_statistic_is_not_halved_by_two_sides():
    table = uj.power(uj.Design((8, 8, 8)), lambda v, n: uj.AnovaF()(v, n), alternative="two-sided")
    assert_power(table, 0.05)


@pytest.mark.slow
def test_permuted_power_is_that_of_testing_each_draw_and_does_not_depend_on_the_first_group():
    designs = [uj.Design(6, (0, 1.2, 0), scales) for scales in ((1, 1, 2), (2, 1, 1))]
    table = uj.power(designs, uj.CustomStatistic(bulge), n_resamples=199, n_simulations=8000)
    rng = np.random.default_rng(0)
    draws = rng.normal([[0], [1.2], [0]], [[1], [1], [2]], size=(4000, 3, 6))
    null = rng.permuted(np.repeat(draws.reshape(1, -1, 18), 199, axis=0), axis=-1)
    exceeding = (bulge_in_numpy(*np.split(null, 3, axis=-1)) >= bulge_in_numpy(*draws.swapaxes(0, 1))).sum(
        axis=0
    )
    for design in range(2):
        assert_power(table, np.mean((exceeding + 1) / 200 <= 0.05), (design, 0), error=0.5 / 4000**0.5)
    with pytest.warns(UserWarning, match="CustomStatistic"):
        uj.power(designs[0], bulge, n_simulations=100)


def test_ranks_share_one_null_and_a_critical_value_is_taken_as_given():
    def rank_sum(ranks, sizes):
        return ranks[1].sum()

    critical = uj.null_distribution(uj.CustomStatistic(rank_sum, ranks=True), (3, 3, 3)).critical_value(0.05)
    tests = [
        uj.HettmanspergerNorton(pattern=(0, 1, 0)),
        uj.CustomStatistic(rank_sum, ranks=True),
        uj.CustomStatistic(rank_sum, ranks=True, critical_value=critical, name="fixed"),
    ]
    table = uj.power(uj.Design(3, (0, 1, 0)), tests)
    assert table.methods.tolist() == [["exact", "exact", "fixed"]]
    assert table.power[0, 0] == table.power[0, 1] == table.power[0, 2]
    assert table.difference((0, 0), (0, "fixed")) == (0, 0)


def test_it_can_be_differentiated():
    gradient = jax.grad(uj.CustomStatistic(bulge))(jnp.ones((3, 2)), np.array([2, 1, 2]))
    np.testing.assert_allclose(gradient, [[-0.25, -0.25], [1, 0], [-0.25, -0.25]])


@pytest.mark.parametrize("offset", [1e6, 1e9, 1e12, Decimal("0.1")])
def test_a_constant_that_the_function_cancels_changes_no_pvalue(offset):
    def last_less_first(values, sizes):
        means = values.sum(axis=1) / sizes
        return means[-1] - means[0]

    groups = [[0, 1, 1], [2, 1, 3], [4, 3, 1]]
    moved = [[x + offset for x in group] for group in groups]
    expected = uj.homogeneity_test(groups, last_less_first)
    result = uj.homogeneity_test(moved, last_less_first)
    assert (result.method, result.pvalue) == ("exact", pytest.approx(expected.pvalue))
    assert result.statistic == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("ranks", [True, False])
def test_a_function_that_pairs_values_by_slot_is_warned_of(ranks):
    paired = uj.CustomStatistic(lambda values, sizes: jnp.sign(values[1] - values[0]).sum(), ranks=ranks)
    with pytest.warns(UserWarning, match="depends on the order of the slots"):
        uj.homogeneity_test([[1, 6, 3, 8], [2, 7, 4, 5]], paired)


def test_a_function_that_returns_nan_says_so():
    of_values = uj.CustomStatistic(lambda values, sizes: jnp.log(values[1].sum()))
    with pytest.warns(UserWarning, match="returned NaN or -inf on the data"):
        assert uj.homogeneity_test([[1, 6], [-2, 1]], of_values).pvalue == 1
    of_ranks = uj.CustomStatistic(lambda ranks, sizes: jnp.log(-ranks.sum()), ranks=True)
    with pytest.warns(UserWarning, match="returned NaN or -inf") as caught:
        uj.homogeneity_test([[1, 6], [-2, 1]], of_ranks)
    assert "on all the ranks that it was tried on" in str(caught[0].message)
