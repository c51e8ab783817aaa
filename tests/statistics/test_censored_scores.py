"""Gehan's and the log-rank scores, and the statistic that adds them up unranked."""

import numpy as np
import pytest
from oracles import regroupings, share_at_least, split

import umbrella_jax as uj
from umbrella_jax._statistics.censoring import for_censored, scores_of_censored

VALUES = np.array([3.0, 1, 4, 1, 5, 9, 2, 5, 3, 5, 8, 2])
CENSORED = np.array([0, 1, 0, 0, 1, 1, 0, 0, 1, 0, 0, 0], dtype=bool)
GROUPS, BLOCKS = np.arange(12) % 3, np.repeat([0, 1], [5, 7])


def test_gehans_score_is_those_surely_below_less_those_surely_above():
    is_below = ~CENSORED & ((VALUES[:, None] > VALUES) | ((VALUES[:, None] == VALUES) & CENSORED[:, None]))
    expected = is_below.sum(axis=1) - is_below.sum(axis=0)
    np.testing.assert_allclose(scores_of_censored(VALUES, CENSORED, "gehan"), expected)
    np.testing.assert_allclose(scores_of_censored(-VALUES, CENSORED, "gehan", "left"), -expected)


def test_a_groups_log_rank_scores_add_up_to_its_expected_events_less_its_observed_ones():
    expected = sum((GROUPS[time <= VALUES] == 0).mean() for time in VALUES[~CENSORED])
    scores = scores_of_censored(VALUES, CENSORED, "logrank")
    assert scores[GROUPS == 0].sum() == pytest.approx(expected - (~CENSORED[GROUPS == 0]).sum())


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_the_scores_are_added_up_and_not_ranked_again(alternative):
    groups = split(scores_of_censored(VALUES[:7], CENSORED[:7], "logrank"), (2, 3, 2))
    tents = -abs(np.arange(3) - np.arange(3)[:, None])
    null = np.array([tents @ [group.sum() for group in each] for each in regroupings(groups)])
    turned = {"greater": np.positive, "less": np.negative, "two-sided": np.abs}[alternative]
    largest = turned(null / null.std(axis=0)).max(axis=1)
    result = uj.homogeneity_test(
        VALUES[:7],
        uj.LinearRank("logrank"),
        groups=np.repeat([0, 1, 2], (2, 3, 2)),
        censored=CENSORED[:7],
        alternative=alternative,
        method="exact",
    )
    assert (result.statistic, result.pvalue) == pytest.approx(
        (largest[0], share_at_least(largest, largest[0]))
    )


@pytest.mark.parametrize("block_weights", ["van-elteren", "equal"])
@pytest.mark.parametrize(("peak", "method"), [(1, "exact"), (None, "exact"), (None, "asymptotic")])
def test_with_nothing_censored_gehans_test_is_the_rank_test_in_blocks_too(block_weights, peak, method):
    options = {"groups": GROUPS, "blocks": BLOCKS, "block_weights": block_weights, "method": method}
    own = uj.homogeneity_test(VALUES, uj.LinearRank("gehan", peak=peak), censored=0 * GROUPS > 0, **options)
    plain = uj.homogeneity_test(VALUES, uj.HettmanspergerNorton(peak), **options)
    assert (own.statistic, own.pvalue) == pytest.approx((plain.statistic, plain.pvalue), rel=1e-3)


def test_permutations_of_the_scores_agree_with_enumeration():
    options = {"groups": GROUPS, "censored": CENSORED}
    exact, drawn = (
        uj.homogeneity_test(VALUES, uj.LinearRank("logrank"), method=m, **options)
        for m in ("exact", "permutation")
    )
    assert drawn.pvalue == pytest.approx(exact.pvalue, abs=4 * drawn.pvalue_error)


def test_what_cannot_take_bounds_says_why():
    with pytest.raises(ValueError, match="would take each bound for a value"):
        for_censored(uj.MaxOf(uj.LinearRank("gehan"), uj.Shan()))
    with pytest.raises(ValueError, match="need different scores"):
        for_censored(uj.MaxOf(uj.LinearRank("gehan"), uj.LinearRank("logrank")))
    with pytest.raises(ValueError, match="savage"):
        uj.power(uj.Design((3, 3)), uj.LinearRank("logrank"))
    with pytest.raises(ValueError, match="permutation"):
        uj.homogeneity_test(VALUES, groups=GROUPS, censored=CENSORED, method="bootstrap")
