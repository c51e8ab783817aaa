"""`pairwise` with Holm's adjustment."""

import dataclasses
import itertools
import json
import math
from decimal import Decimal

import jax.scipy.special
import numpy as np
import pytest
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._analysis.shifts import shift_with_bounds
from umbrella_jax._inference import Resampling
from umbrella_jax._inference.nulls.score_sums import sum_tail
from umbrella_jax._inference.nulls.subset_sums import Stratum
from validation.follow_ups import PAIRS, most_errors, pair_rates

SCORES = {
    "lepage": (lambda u: u, lambda u: np.minimum(u, 1 - u)),
    "normal": (stats.norm.ppf, lambda u: stats.norm.ppf(u) ** 2),
    "mood": (lambda u: u, lambda u: (u - 0.5) ** 2),
}
RESAMPLING = Resampling(9999, 0)


def enumerated_pvalue(x, y, alternative="two-sided"):
    sums = np.array([sum(subset) for subset in itertools.combinations([*x, *y], len(y))])
    greater, less = np.mean(sums >= sum(y) - 1e-9), np.mean(sums <= sum(y) + 1e-9)
    return {"greater": greater, "less": less, "two-sided": min(1, 2 * min(greater, less))}[alternative]


def holm(pvalues):
    """By its definition as a closed test: the largest Bonferroni p-value of any family holding the pair."""
    families = [f for n in range(len(pvalues)) for f in itertools.combinations(range(len(pvalues)), n + 1)]
    return [
        min(1, max(len(f) * min(pvalues[j] for j in f) for f in families if i in f))
        for i in range(len(pvalues))
    ]


def sums_by_tallies(scores, counts, size):
    """Each possible sum of three distinct scores, and its multivariate hypergeometric chance."""
    a, b = (grid.ravel() for grid in np.mgrid[: size + 1, : size + 1])
    tallies = np.stack([a, b, size - a - b], axis=1)
    tallies = tallies[(tallies >= 0).all(axis=1) & (tallies <= counts).all(axis=1)]
    return tallies @ scores, stats.multivariate_hypergeom.pmf(tallies, counts, size)


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    return {label: rng.normal(mean, 1, n) for label, mean, n in zip("abcd", (0, 3, 1, 0), (7, 6, 8, 5))}


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("decimals", [0, 9])
def test_pvalues_and_estimates_follow_their_definitions(data, alternative, decimals):
    data = {label: values.round(decimals) for label, values in data.items()}
    result = uj.pairwise(data, alternative=alternative)
    assert list(zip(result.first, result.second)) == list(itertools.combinations("abcd", 2))
    unadjusted = []
    for pair, (x, y) in enumerate(itertools.combinations(data.values(), 2)):
        ranks, differences = stats.rankdata([*x, *y]), np.subtract.outer(y, x)
        unadjusted.append(enumerated_pvalue(ranks[: len(x)], ranks[len(x) :], alternative))
        assert result.effect[pair] == pytest.approx(np.mean((np.sign(differences) + 1) / 2))
        assert result.shift[pair] == np.median(differences)
    assert result.unadjusted_pvalue == pytest.approx(unadjusted, rel=1e-12)
    assert result.pvalue == pytest.approx(holm(unadjusted), rel=1e-12)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_intervals_hold_the_shifts_that_scipy_does_not_reject(data, alternative):
    result = uj.pairwise(data, control="c", alternative=alternative, confidence_level=0.9)
    assert (result.first, result.second, result.control) == (("c",) * 3, tuple("abd"), "c")
    for label, low, high in zip(result.second, result.shift_low, result.shift_high):
        differences = np.subtract.outer(data[label], data["c"]).ravel()
        for shift in np.concatenate([differences - 1e-9, differences + 1e-9]):
            test = stats.mannwhitneyu(data[label] - shift, data["c"], alternative=alternative, method="exact")
            assert (low <= shift <= high) == (test.pvalue > 0.1 / 3)


@pytest.mark.parametrize(("errors", "sizes", "locations", "scales", "options"), PAIRS)
@pytest.mark.slow
def test_familywise_error_and_joint_coverage(errors, sizes, locations, scales, options):
    wrong, covered = pair_rates(errors, sizes, locations, scales, options, 80)
    assert max(wrong, 1 - covered) <= most_errors(80)


@pytest.mark.parametrize("name", SCORES)
@pytest.mark.parametrize("decimals", [0, 9])
def test_rubliks_comparisons_follow_their_definition(data, name, decimals):
    groups = [values.round(decimals) for values in data.values()]
    pooled, result = np.concatenate(groups), uj.pairwise(groups, scores=name)
    ordered, u = np.sort(pooled), np.arange(1, len(pooled) + 1) / (len(pooled) + 1)
    pvalues = []
    for function, found in zip(SCORES[name], (result.location_statistic, result.scale_statistic)):
        scores = [np.array([function(u)[ordered == value].mean() for value in group]) for group in groups]
        variance, pairs = np.concatenate(scores).var(ddof=1), list(itertools.combinations(scores, 2))
        expected = [
            (y.mean() - x.mean()) * (2 / variance / (1 / len(x) + 1 / len(y))) ** 0.5 for x, y in pairs
        ]
        assert found == pytest.approx(expected, abs=1e-9)
        pvalues.append([enumerated_pvalue(x, y) for x, y in pairs])
    assert result.pvalue == pytest.approx(holm(np.minimum(1, 2 * np.min(pvalues, axis=0))), rel=1e-12)
    assert "D scale" in repr(result)


def test_rubliks_critical_value_is_a_quantile_of_the_normal_range(data):
    critical, x = uj.pairwise(data, scores="mood").critical_value, np.linspace(-9, 9, 2001)
    within = np.trapezoid(4 * stats.norm.pdf(x) * (stats.norm.cdf(x + critical) - stats.norm.cdf(x)) ** 3, x)
    assert within**2 == pytest.approx(0.95)


@pytest.mark.slow
def test_the_papers_rule_fails_under_a_partial_null():
    """The reason why p-values do not come from eq. 2.24."""
    rng = np.random.default_rng(2007)
    draws = ([rng.normal(0, 20, 4), rng.normal(0, 20, 4), rng.normal(0, 1, 24)] for _ in range(200))
    results = [uj.pairwise(data, scores="normal") for data in draws]
    by_rule = sum(abs(result.location_statistic[0]) > result.critical_value for result in results)
    assert sum(result.pvalue[0] <= 0.05 for result in results) <= stats.binom.ppf(0.99, 200, 0.05) < by_rule


def test_scores_see_a_difference_in_scale_that_rank_sums_miss():
    quantiles = stats.norm.ppf(np.linspace(0.03, 0.97, 24))
    groups = [quantiles, 1.01 * quantiles, 8 * quantiles]
    assert (uj.pairwise(groups).pvalue == 1).all()
    assert (uj.pairwise(groups, scores="mood").pvalue < 0.01).tolist() == [False, True, True]


def test_score_functions_written_in_jax_keep_full_precision(data):
    own = uj.pairwise(data, scores=(jax.scipy.special.ndtri, lambda u: jax.scipy.special.ndtri(u) ** 2))
    named = uj.pairwise(data, scores="normal")
    assert own.scale_statistic == pytest.approx(named.scale_statistic, abs=1e-12)
    assert own.pvalue == pytest.approx(named.pvalue)
    assert json.loads(json.dumps(own.to_dict()))["scores"] == "ndtri and <lambda>"


@pytest.mark.parametrize(
    ("m", "n", "method"), [(35, 40, "exact"), (70, 90, "saddlepoint"), (30, 500, "saddlepoint")]
)
def test_larger_samples_agree_with_scipys_exact_test(m, n, method):
    def with_count(u):
        # Each y lies above u // n of the x, or one more.
        return np.arange(m), (u + np.arange(n)) // n - np.linspace(0.9, 0.1, n)

    def exact(u):
        return stats.mannwhitneyu(*with_count(u), alternative="less", method="exact").pvalue

    for share in (0.42, 0.501, 0.58, 0.66, 0.74):
        u = int(share * m * n)
        result = uj.pairwise(with_count(u), alternative="greater")
        assert result.method == (method,)
        # The saddlepoint gives away half a step, so it lies between two neighbouring exact tails.
        assert exact(u) * (1 - 1e-9) <= result.pvalue[0] <= exact(u - (method != "exact")) * (1 + 1e-9)


@pytest.mark.parametrize(
    ("counts", "size"),
    [
        ((300, 500, 201), 150),
        ((700, 1, 300), 120),
        ((3000, 5000, 2001), 900),
        ((900, 150, 51), 300),
        ((990, 6, 5), 400),
        ((400, 301, 300), 20),
    ],
)
def test_heavy_ties_in_large_samples_never_understate_the_tail(counts, size):
    counts = np.array(counts)
    scores = 2 * counts.cumsum() - counts
    tail, mean = sum_tail([Stratum(scores, counts, size)], RESAMPLING), np.average(scores, weights=counts)
    deviation = (np.average((scores - mean) ** 2, weights=counts) * size * (1 - size / counts.sum())) ** 0.5
    sums, chances = sums_by_tallies(scores, counts, size)
    for z in (-1, 0, 1.5, 2, 2.3, 2.6, 3, 3.5, 5):
        threshold = int(size * mean + z * deviation)
        found, exact = tail(threshold), chances[sums >= threshold].sum()
        noise = 4 * (exact / RESAMPLING.n_resamples) ** 0.5 if found.method == "permutation" else 0
        assert found.pvalue >= exact * (1 - 1e-9) - noise
        if z <= 3:
            assert found.pvalue <= 1.25 * exact + noise + 1e-4


def test_binary_data_get_fishers_exact_test():
    x, y = np.arange(50_000) < 40, np.arange(30_000) < 45
    fisher = stats.fisher_exact([[45, 29_955], [40, 49_960]], alternative="greater").pvalue
    assert uj.pairwise([x, y], alternative="greater").pvalue[0] == pytest.approx(fisher, rel=1e-8)


@pytest.mark.parametrize("n", [1500, 2500])
def test_resampling_agrees_with_scipy_and_has_no_floor(n):
    x, y = np.arange(n) + 0.5, np.linspace(0.45 * n, n, 8).round()
    result, exact = uj.pairwise([x, y]), stats.mannwhitneyu(y, x, method="exact").pvalue
    assert result.method == ("permutation",)
    assert abs(result.pvalue[0] - exact) <= 4 * result.pvalue_error[0]
    apart = uj.pairwise([x, y + n])
    assert apart.method == ("bound",)
    assert 2 / math.comb(n + 8, 8) <= apart.pvalue[0] < 1e-15


@pytest.mark.parametrize("kind", ["continuous", "tied", "decimal", "infinite"])
def test_selection_finds_the_same_differences_as_sorting_them_all(kind):
    rng = np.random.default_rng(2)
    x, y = rng.standard_cauchy(1100), rng.standard_cauchy(900)
    if kind in ("tied", "decimal"):
        x, y = x.round(int(kind == "decimal")), y.round(int(kind == "decimal"))
    if kind == "infinite":
        x[:100], y[:100] = np.inf, -np.inf
    ordered = np.sort(np.subtract.outer(y, x).ravel())
    for outside in (1, 200_000, 470_001):
        assert shift_with_bounds(x, y, outside) == (
            np.median(ordered),
            ordered[outside - 1],
            ordered[-outside],
        )


def test_large_samples_need_no_table_of_differences():
    n = 100_000
    result = uj.pairwise([np.arange(n), np.arange(n) + 300.0])
    z = (result.effect[0] - 0.5) / ((2 * n + 1) / 12 / n**2) ** 0.5
    assert result.shift[0] == 300
    assert result.pvalue[0] == pytest.approx(2 * stats.norm.sf(z), rel=1e-3)
    assert result.shift_high[0] - 300 == pytest.approx(stats.norm.isf(0.025) * (n / 6) ** 0.5, abs=2)


def test_fifty_groups_can_be_told_apart_and_print_briefly():
    result = uj.pairwise([np.arange(10) + 10 * g for g in range(50)])
    assert result.pvalue == pytest.approx(1225 * 2 / math.comb(20, 10))
    assert "1,159 more pairs" in repr(result)


def test_an_interval_that_cannot_reach_the_level_is_unbounded():
    result = uj.pairwise([[1, 2, 3], [4, 5, 6]])
    assert (result.shift_low[0], result.shift[0], result.shift_high[0]) == (-math.inf, 3, math.inf)
    assert "unbounded" in repr(result)
    reached = uj.pairwise([[1, 2, 3], [4, 5, 6]], confidence_level=0.9)
    assert (reached.shift_low[0], reached.shift_high[0]) == (1, 5)


@pytest.mark.parametrize("scores", [None, "normal"])
def test_constant_data(scores):
    result = uj.pairwise([[0.1] * 8] * 3, scores=scores)
    assert (result.pvalue == 1).all()
    assert (result.effect == 0.5).all()
    assert not np.any([result.shift, result.shift_low, result.shift_high])
    assert scores is None or not np.any([result.location_statistic, result.scale_statistic])


def test_equal_infinities_tie_and_say_nothing_about_the_shift():
    result = uj.pairwise([[np.inf] * 6, [np.inf] * 6, range(6)], control=0)
    assert result.effect.tolist() == [0.5, 0]
    assert result.shift.tolist() == [0, -math.inf]
    assert (result.shift_low[0], result.shift_high[0]) == (-math.inf, math.inf)


@pytest.mark.parametrize(
    "moved",
    [
        lambda x: x + 2**62,
        lambda x: x - 2**62,
        lambda x: x.astype(np.uint64) + np.uint64(2**63),
        lambda x: x.astype(np.uint8),
        lambda x: [10**25 + int(value) for value in x],
        lambda x: [Decimal("0.1") + int(value) for value in x],
    ],
)
def test_shifts_are_exact_where_floats_would_round_or_integers_wrap(moved):
    groups = [np.array([9, 14, 11, 20, 13, 12]), np.array([1, 5, 2, 8, 10, 3, 4])]
    assert uj.pairwise(list(map(moved, groups))).to_dict() == uj.pairwise(groups).to_dict()


def test_the_ends_of_int64_do_not_overflow():
    assert uj.pairwise([np.array([-(2**63)]), np.array([2**63 - 1])]).shift[0] == 2.0**64


def test_mixed_rows_need_an_order_only_if_it_matters():
    values, labels = np.arange(12), ["x", "y", "z"] * 4
    assert len(uj.pairwise(values, groups=labels).pvalue) == 3
    assert uj.pairwise(values, groups=labels, control="y", alternative="less").first == ("y", "y")
    with pytest.raises(ValueError, match="order"):
        uj.pairwise(values, groups=labels, alternative="less")


def test_missing_values(data):
    holed = data | {"a": [*data["a"], math.nan]}
    assert uj.pairwise(holed, nan_policy="omit").to_csv() == uj.pairwise(data).to_csv()
    undecided = uj.pairwise(holed, nan_policy="propagate", scores="mood")
    assert np.isnan([undecided.pvalue, undecided.shift, undecided.scale_statistic]).all()
    assert "nan" in repr(undecided)


def test_the_result_is_an_immutable_table(data):
    result = uj.pairwise(data)
    assert result.to_pandas()["pvalue"].tolist() == json.loads(json.dumps(result.to_dict()))["pvalue"]
    assert result.to_csv().splitlines()[1].startswith("a,b,")
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.control = "a"
    with pytest.raises(ValueError, match="read-only"):
        result.pvalue[0] = 0


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"control": "z"}, ValueError, "`control='z'` is not among"),
        ({"scores": "wilcoxon"}, ValueError, "`scores='wilcoxon'`"),
        ({"scores": [abs]}, TypeError, "pair of functions"),
        ({"scores": "mood", "alternative": "less"}, ValueError, "no direction"),
        ({"confidence_level": 1}, ValueError, "`confidence_level=1`"),
    ],
)
def test_bad_arguments_are_named(data, options, error, message):
    with pytest.raises(error, match=message):
        uj.pairwise(data, **options)
