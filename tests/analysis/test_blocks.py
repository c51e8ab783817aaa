"""Blocked tests against their literal definitions, over every arrangement within the blocks."""

import functools

import jax.numpy as jnp
import numpy as np
import oracles
import pandas as pd
import pytest
from scipy import stats

import umbrella_jax as uj

# Ties, unequal and empty cells, a constant block, and one with a single group.
RAGGED = [
    [[1.0, 4], [5], [4]],
    [[13], [], [12, 17]],
    [[-3], [-1], [-2]],
    [[7], [7], [7]],
    [[], [30, 31], []],
]
FULL = [[[1.0], [5, 3], [4]], [[13], [19], [12, 13]], [[-3], [-1], [-2]]]
SCORES = {
    "normal": stats.norm.ppf,
    "savage": lambda u: -np.log1p(-u),
    "klotz": lambda u: stats.norm.ppf(u) ** 2,
}


def long_form(blocks):
    rows = [(x, g, b) for b, block in enumerate(blocks) for g, cell in enumerate(block) for x in cell]
    values, groups, labels = zip(*rows)
    return {"data": values, "groups": groups, "blocks": labels}


def score_sums(groups, function):
    pooled = np.concatenate(groups)
    scores = function(stats.rankdata(pooled, method="ordinal") / (len(pooled) + 1))
    averaged = np.array([scores[pooled == x].mean() for x in pooled])
    return np.array([part.sum() for part in oracles.split(averaged, list(map(len, groups)))]) * (
        len(pooled) + 1
    )


def raw_sums(statistic, groups):
    """On the scale of ranks or pairs: the sum at each peak, then each group's rank sum; or the score sums."""
    if not statistic.directional:
        functions = (
            [lambda u: u] if isinstance(statistic, uj.KruskalWallis) else [SCORES["normal"], SCORES["klotz"]]
        )
        return np.concatenate([score_sums(groups, function) for function in functions])
    ranks, n = score_sums(groups, lambda u: u), sum(map(len, groups))
    if isinstance(statistic, uj.LinearRank | uj.HettmanspergerNorton):
        sums = score_sums(groups, SCORES[statistic.scores]) if isinstance(statistic, uj.LinearRank) else ranks
        return np.append(-abs(np.arange(3) - np.arange(3)[:, None]) @ sums, ranks)
    scale = n + 1 if isinstance(statistic, uj.Brion) else 1
    return np.append([scale * oracles.with_moments(statistic, groups, peak)[0] for peak in range(3)], ranks)


def literal_scores(statistic, blocks, weights):
    """The score of the data, and then of every arrangement."""
    sums, covariance = [], 0
    for block in blocks:
        groups = [np.array(cell, dtype=float) for cell in block]
        each = np.array([raw_sums(statistic, regrouped) for regrouped in oracles.regroupings(groups)])
        weight = 1 / (sum(map(len, groups)) + 1) if weights == "van-elteren" else 1
        deviations = weight * (each - each.mean(axis=0))
        sums.append(deviations)
        covariance = covariance + deviations.T @ deviations / len(deviations)
    total = functools.reduce(lambda a, b: (a[:, None] + b).reshape(-1, a.shape[1]), sums)
    if not statistic.directional:
        return np.einsum("ai,ij,aj->a", total, np.linalg.pinv(covariance, rcond=1e-10), total)
    z = total / np.sqrt(np.diag(covariance))
    if not statistic.estimates_peak:
        return z[:, statistic.known_peak(3)]
    merit = z[:, 3:] if isinstance(statistic, uj.MackWolfe) else z[:, :3]
    merit = total[:, :3] if getattr(statistic, "peak_rule", None) == "raw" else merit
    chosen = merit > merit.max(axis=1, keepdims=True) - 1e-10
    return (z[:, :3] * chosen).sum(axis=1) / chosen.sum(axis=1)


STATISTICS = [
    uj.Jonckheere(),
    uj.MackWolfe(1),
    uj.MackWolfe(),
    uj.ChenWolfe(),
    uj.Shan(1),
    uj.Shan(),
    uj.HettmanspergerNorton(),
    uj.LinearRank("savage"),
    uj.LinearRank("normal", peak=1),
    uj.Brion(1, approach=2),
    uj.Brion(peak_rule="raw"),
    uj.KruskalWallis(),
    uj.LocationScale("normal"),
]


@pytest.mark.parametrize("weights", ["van-elteren", "equal"])
@pytest.mark.parametrize("statistic", STATISTICS, ids=str)
def test_the_score_and_its_exact_pvalue_are_the_literal_ones(statistic, weights):
    scores = literal_scores(statistic, RAGGED, weights)
    result = uj.homogeneity_test(statistic=statistic, block_weights=weights, **long_form(RAGGED))
    assert (result.method, result.n_blocks, result.block_weights) == ("exact", 5, weights)
    assert (result.statistic if result.zscore is None else result.zscore) == pytest.approx(scores[0])
    assert result.pvalue == pytest.approx(oracles.share_at_least(scores, scores[0]))


@pytest.mark.parametrize("statistic", [uj.ChenWolfe(), uj.Shan(), uj.LinearRank("savage")], ids=str)
def test_two_sided_tests_take_the_larger_of_both_directions(statistic):
    negated = [[[-x for x in cell] for cell in block] for block in RAGGED]
    scores = np.maximum(*(literal_scores(statistic, blocks, "van-elteren") for blocks in (RAGGED, negated)))
    result = uj.homogeneity_test(statistic=statistic, alternative="two-sided", **long_form(RAGGED))
    assert (result.statistic, result.pvalue) == pytest.approx(
        (scores[0], oracles.share_at_least(scores, scores[0]))
    )
    valley = uj.homogeneity_test(statistic=statistic, alternative="less", **long_form(negated))
    assert valley.pvalue == pytest.approx(
        uj.homogeneity_test(statistic=statistic, **long_form(RAGGED)).pvalue
    )


def bulge(values, sizes):
    means = values.sum(axis=1) / sizes
    return means[1] - jnp.maximum(means[0], means[2])


@pytest.mark.parametrize("ranks", [False, True])
def test_a_custom_statistic_sees_all_values_permuted_within_blocks(ranks):
    def scored(block):
        groups = [np.array(cell, dtype=float) for cell in block]
        pooled = np.concatenate(groups)
        return (
            oracles.split(stats.rankdata(pooled) / (len(pooled) + 1), list(map(len, groups)))
            if ranks
            else groups
        )

    sums = [np.array([[g.sum() for g in each] for each in oracles.regroupings(scored(b))]) for b in RAGGED]
    means = functools.reduce(lambda a, b: (a[:, None] + b).reshape(-1, 3), sums) / [5, 5, 5]
    values = means[:, 1] - np.maximum(means[:, 0], means[:, 2])
    run = functools.partial(
        uj.homogeneity_test, statistic=uj.CustomStatistic(bulge, ranks=ranks), **long_form(RAGGED)
    )
    exact, resampled = run(), run(method="permutation")
    assert (exact.method, exact.pvalue) == ("exact", pytest.approx(oracles.share_at_least(values, values[0])))
    assert resampled.pvalue == pytest.approx(exact.pvalue, abs=4 * resampled.pvalue_error)


@pytest.mark.parametrize(
    ("statistic", "blocks"),
    [
        (uj.MaxOf(uj.Shan(), uj.LocationScale(), uj.LinearRank("savage"), bulge), RAGGED),
        (uj.MackWolfe(), RAGGED),
        (uj.GoyalKumar(1), FULL),
    ],
    ids=["MaxOf", "MackWolfe", "GoyalKumar"],
)
def test_permutations_agree_with_the_exact_null(statistic, blocks):
    run = functools.partial(
        uj.homogeneity_test, statistic=statistic, alternative="two-sided", **long_form(blocks)
    )
    resampled = run(method="permutation", n_resamples=40_000)
    assert resampled.pvalue == pytest.approx(run(method="exact").pvalue, abs=4 * resampled.pvalue_error)


def test_resampled_nulls_keep_the_atoms_of_the_exact_one():
    cells, ties = [[2, 1, 1], [1, 0, 2], [1, 1, 1]], [[1, 2, 1], [1, 1, 1], [2, 1]]
    exact = uj.null_distribution(uj.ChenWolfe(), cells, ties=ties)
    sampled = uj.null_distribution(uj.ChenWolfe(), cells, ties=ties, method="permutation")
    np.testing.assert_allclose(sampled.pvalue(exact.support), exact.pvalue(exact.support), atol=0.006)
    assert (exact.sizes, exact.n_blocks) == ((4, 2, 4), 3)


def test_friedmans_and_pages_tests_are_scipys():
    table = np.random.default_rng(0).normal(size=(9, 4)) + np.array([0, 0.3, 0.5, 0.9])
    run = functools.partial(uj.homogeneity_test, list(table.T), blocks=[range(9)] * 4)
    page = run(uj.HettmanspergerNorton(pattern=[1, 2, 3, 4]))
    assert page.pvalue == pytest.approx(stats.page_trend_test(table, method="exact").pvalue)
    frame = pd.DataFrame(table.round(), columns=[0, 1, 2, 5]).assign(subject=list("abcdefghi"))
    friedman = uj.homogeneity_test(frame, uj.KruskalWallis(), blocks="subject", method="asymptotic")
    assert (friedman.statistic, friedman.pvalue) == pytest.approx(stats.friedmanchisquare(*table.round().T))
    assert "9, each weighted by 1 / (its size + 1)" in str(friedman) and "in 9 blocks" in friedman.sentence()


@pytest.mark.parametrize("statistic", [uj.ChenWolfe(), uj.Shan(1), uj.GoyalKumar(), uj.Klotz()], ids=str)
def test_one_block_is_no_block(statistic):
    groups = [[1, 4, 2], [5, 9, 4], [3, 6]]
    expected = uj.homogeneity_test(groups, statistic).pvalue
    for blocks in ([groups], [groups, [[0], [0], [0]]])[: 1 if isinstance(statistic, uj.GoyalKumar) else 2]:
        assert uj.homogeneity_test(statistic=statistic, **long_form(blocks)).pvalue == pytest.approx(expected)


@pytest.mark.parametrize(
    ("statistic", "alternative"),
    [(uj.MackWolfe(), "greater"), (uj.Brion(peak_rule="raw"), "greater"), (uj.Shan(), "two-sided")],
    ids=str,
)
@pytest.mark.slow
def test_limits_hold_over_many_small_blocks(statistic, alternative):
    rng = np.random.default_rng(3)
    groups = np.tile([0, 1, 2, 3, 0, 0, 2, 1, 3, 3, 2, 1], 150)
    blocks = np.repeat(np.arange(450), np.tile([4, 3, 5], 150))
    values = rng.poisson(2 + 0.2 * (groups == 2)) + 100 * blocks
    run = functools.partial(
        uj.homogeneity_test, values, statistic, groups=groups, blocks=blocks, alternative=alternative
    )
    resampled = run(method="permutation", n_resamples=30_000)
    assert 0.01 < resampled.pvalue < 0.5
    assert run(method="asymptotic").pvalue == pytest.approx(resampled.pvalue, abs=4 * resampled.pvalue_error)


@pytest.mark.slow
def test_the_level_holds_with_large_block_effects_ties_and_unequal_cells():
    rng, n = np.random.default_rng(0), 200
    cells = np.array([[3, 1, 1], [1, 1, 2], [0, 2, 2], [1, 2, 0]])
    blocks, groups = (np.repeat(x.ravel(), cells.ravel()) for x in np.indices(cells.shape))
    draws = rng.poisson(2, (n, len(groups))) * (1 + blocks) + 50 * blocks
    pvalues = [uj.homogeneity_test(x, uj.Jonckheere(), groups=groups, blocks=blocks).pvalue for x in draws]
    assert 0.02 < np.mean(np.array(pvalues) <= 0.1) < 0.1 + 3 * (0.09 / n) ** 0.5


def test_auto_takes_the_limit_only_where_the_steps_are_fine():
    assert uj.null_distribution(uj.Jonckheere(), [1, 1, 1], blocks=10_000).method == "asymptotic"
    assert uj.null_distribution(uj.Jonckheere(), [1, 1], blocks=600).method == "exact"


def test_blocks_that_say_nothing_give_no_evidence():
    assert uj.homogeneity_test(**long_form([[[1], [1], [1]], [[2], [2], [2]], [[], [5, 6], []]])).pvalue == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": uj.Zhang()}, "does not add up over"),
        ({"statistic": uj.GoyalKumar()}, "at least 1 in every group"),
        ({"statistic": uj.AnovaF(), "method": "asymptotic"}, "in blocks has no limit"),
        ({"method": "bootstrap"}, "blocks forbid"),
        ({"block_weights": "size"}, "van-elteren"),
    ],
)
def test_what_cannot_be_blocked_is_refused_with_the_reason(options, message):
    with pytest.raises(ValueError, match=message):
        uj.homogeneity_test(**long_form(RAGGED), **options)
