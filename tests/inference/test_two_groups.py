"""Two groups get the nulls of a rank sum, whichever verb and statistic asks."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._core.arrangement import margins_of_cells, margins_of_ties
from umbrella_jax._inference import Resampling, choose_null
from umbrella_jax._inference.nulls import exact
from umbrella_jax._inference.nulls.score_sums import sum_tail
from umbrella_jax._inference.nulls.subset_sums import Stratum
from umbrella_jax._inference.nulls.table import Table, convolved
from umbrella_jax._inference.nulls.two_groups import rank_sum_route
from umbrella_jax._statistics.blocks import in_blocks
from umbrella_jax._statistics.either_direction import for_alternative

OF_THE_RANK_SUM = [
    uj.Jonckheere(),
    uj.MackWolfe(0),
    uj.MackWolfe(),
    uj.ChenWolfe(),
    uj.ChenWolfe(tie_correction=False),
    for_alternative(uj.ChenWolfe(), "two-sided"),
    uj.HettmanspergerNorton(1),
    uj.Brion(),
    uj.KruskalWallis(),
]


def shifted(m, n, shift, decimals=12):
    rng = np.random.default_rng(m + n)
    return [rng.normal(size=m).round(decimals), (rng.normal(size=n) + shift).round(decimals)]


@pytest.mark.parametrize("statistic", OF_THE_RANK_SUM, ids=str)
@pytest.mark.parametrize(
    ("cells", "ties"),
    [
        ([[4, 6]], None),
        ([[7, 3]], [1, 4, 2, 1, 2]),
        ([[2, 3], [3, 1], [2, 3]], [1, 2, 2, 3, 1, 1, 1, 1, 1, 1]),
    ],
)
def test_the_rank_sum_gives_the_null_of_full_enumeration(statistic, cells, ties):
    margins = margins_of_cells(cells, ties)
    statistic = in_blocks(statistic, np.sum(cells, axis=1), "van-elteren")
    route, expected = rank_sum_route(statistic, margins, 1, 1), exact._enumerated(statistic, margins)
    if statistic.is_blocked and statistic.unblocked == uj.Brion():
        assert route is None  # its scores change with a block's sizes
        return
    points = np.concatenate([expected.values - 1e-9, expected.values + 1e-9])
    np.testing.assert_allclose(route.solve().tail(points), expected.tail(points), atol=1e-13)


@pytest.mark.parametrize("statistic", [uj.Shan(1), uj.VanDerWaerden(), uj.Zhang(1), uj.GoyalKumar(1, c=2)])
def test_other_statistics_do_not_get_it(statistic):
    assert rank_sum_route(statistic, margins_of_ties((5, 5)), 1, 1) is None


def test_two_separated_groups_get_one_pvalue_from_every_verb():
    data, expected = [np.arange(40), 100 + np.arange(40)], 1 / math.comb(80, 40)
    one_sided = [
        uj.pairwise(data, alternative="greater").pvalue[0],
        uj.pairwise(data, alternative="greater", adjust="max-t").pvalue[0],
        uj.homogeneity_test(data, uj.Jonckheere()).pvalue,
        uj.effective_dose(data, method="exact").pvalue[0],
        *(uj.effective_dose(data, procedure=each).pvalue[0] for each in ("chen", "jonckheere", "shirley")),
    ]
    np.testing.assert_allclose(one_sided, expected, rtol=1e-9)
    either_way = [uj.pairwise(data).pvalue[0], uj.homogeneity_test(data).pvalue]
    np.testing.assert_allclose(either_way, 2 * expected, rtol=1e-9)


@pytest.mark.parametrize("procedure", ["chen", "shirley"])
def test_a_refusal_names_nothing_private(procedure):
    data = np.random.default_rng(0).normal(size=(3, 40)).round(1)
    with pytest.raises(ValueError, match=f"{procedure.title()}'s statistic for the sizes .* out of reach"):
        uj.effective_dose(list(data), procedure=procedure, method="exact")


@pytest.mark.parametrize(
    ("data", "method"),
    [
        (shifted(40, 30, 1, 1), "exact"),
        (shifted(150, 200, 0.2, 2), "saddlepoint"),
        (shifted(150, 200, 1, 2), "saddlepoint"),
        (shifted(12, 1500, 3, 1), "bound"),
    ],
)
def test_tied_groups_get_the_method_and_the_pvalue_of_pairwise(data, method):
    pair = uj.pairwise(data, alternative="greater")
    test, dose = uj.homogeneity_test(data, uj.Jonckheere()), uj.effective_dose(data)
    assert pair.method[0] == dose.method[0] == method
    assert dose.pvalue[0] == pytest.approx(pair.pvalue[0], rel=1e-9, abs=0)
    # A single test may spend longer than one of many pairs, and so reach the exact null.
    assert test.method == "exact"
    assert test.pvalue <= pair.pvalue[0] * (1 + 1e-9)
    assert method == "bound" or test.pvalue > 0.8 * pair.pvalue[0]


def test_the_saddlepoint_of_a_two_sided_statistic_is_close_to_the_exact_tail():
    data = shifted(100, 110, -0.6)
    expected = stats.mannwhitneyu(*data, method="exact").pvalue
    for statistic in (uj.ChenWolfe(), uj.KruskalWallis()):
        found = uj.homogeneity_test(data, statistic)
        assert found.method == "saddlepoint"
        assert expected <= found.pvalue <= 1.02 * expected


def test_the_critical_value_of_a_saddlepoint_divides_its_tails():
    null = choose_null(uj.ChenWolfe(), margins_of_ties((100, 110)), "auto").solve()
    critical = null.critical_value(0.05)
    assert null.tail(critical) > 0.05 >= null.tail(critical + 1e-6) > 0.049


def test_a_null_distribution_is_whole_where_a_test_takes_the_saddlepoint():
    assert uj.null_distribution(uj.ChenWolfe(), (100, 110), n_resamples=99).support is not None


@pytest.mark.parametrize("units", [(1, 1, 1), (3, 5, 7), (1, 10**6, 10**9)])
def test_convolution_adds_independent_numbers_however_far_apart(units):
    tables = [Table(unit * np.array([-2, 0, 1, 5]), np.array([0.1, 0.2, 0.3, 0.4])) for unit in units]
    expected = {}
    for outcome in itertools.product(*(zip(table.values, table.weights) for table in tables)):
        values, chances = zip(*outcome)
        expected[sum(values)] = expected.get(sum(values), 0) + math.prod(chances)
    found = convolved(tables)
    assert dict(zip(found.values, found.weights)) == pytest.approx(expected)
    assert convolved(tables, most_products=10) is None


def test_subsets_too_many_for_float64_get_no_exact_null():
    tail = sum_tail([Stratum(np.array([-1, 0, 1]), np.array([500, 500, 500]), 750)], Resampling(999, 0))
    assert tail(0).method != "exact"
    with pytest.raises(ValueError, match="out of reach"):
        choose_null(uj.ChenWolfe(), margins_of_ties((4000, 4000), [2000] * 4), "exact")
