"""`MaxOf` against the smallest p-value, found by brute force."""

import numpy as np
import pytest
from oracles import literal, random_groups, regroupings, share_at_least

import umbrella_jax as uj
from umbrella_jax._inference.nulls.smallest_p import SmallestP

MEMBERS = uj.ChenWolfe(), uj.Shan(1), uj.Mood()


def member_pvalues(values):
    """[member, arrangement] p-values of [member, arrangement] statistics."""
    return np.array([[share_at_least(row, value) for value in row] for row in values])


@pytest.mark.parametrize("levels", [None, 3])
def test_exact_pvalue_is_the_share_of_smaller_minima(levels):
    dealt = list(regroupings(random_groups(np.random.default_rng(0), (2, 3, 2), levels)))
    pvalues = member_pvalues([[literal(member, groups) for groups in dealt] for member in MEMBERS])
    smallest = pvalues.min(axis=0)
    for n in range(0, len(dealt), 9):
        result = uj.homogeneity_test(dealt[n], uj.MaxOf(*MEMBERS))
        assert result.method == "exact"
        assert (result.statistic, result.pvalue) == pytest.approx(
            (smallest[n], np.mean(smallest <= smallest[n]))
        )
        assert pvalues[MEMBERS.index(result.leader), n] == smallest[n]


def test_resamples_are_ranked_together_with_the_observation():
    rng = np.random.default_rng(1)
    for _ in range(100):
        values = rng.integers(12, size=(3, 30)).astype(float)
        smallest = member_pvalues(values).min(axis=0)
        null, observed = SmallestP(values[:, 1:], 1e-9), values[:, :1]
        extreme = null.as_extreme(observed, null.counts(observed - 1e-9).min(axis=0))
        assert extreme[0] + 1 == np.count_nonzero(smallest <= smallest[0])


def test_permutations_approach_the_exact_pvalue():
    groups, test = [[1, 2, 4], [3, 6, 5, 6], [4, 2, 3]], uj.MaxOf(*MEMBERS)
    exact = uj.homogeneity_test(groups, test, method="exact")
    sampled = uj.homogeneity_test(groups, test, method="permutation", n_resamples=99_999)
    assert abs(sampled.pvalue - exact.pvalue) < 4 * sampled.pvalue_error
    assert sampled.leader == exact.leader


def test_the_leader_gives_the_peak_by_its_label():
    data = {"low": [1, 3, 2], "mid": [7, 9, 8], "high": [4, 6, 5]}
    result = uj.homogeneity_test(data, uj.MaxOf(uj.MackWolfe("low"), uj.MackWolfe("mid")))
    assert (result.leader, result.peak) == (uj.MackWolfe("mid"), "mid")
    assert "from Mack-Wolfe (peak at mid)" in repr(result)


def test_one_member_is_that_test_and_nesting_flattens():
    groups = random_groups(np.random.default_rng(2), (3, 2, 3))
    alone, combined = (uj.homogeneity_test(groups, test) for test in (uj.Shan(), uj.MaxOf(uj.Shan())))
    assert combined.pvalue == pytest.approx(alone.pvalue)
    assert uj.MaxOf(uj.MaxOf(*MEMBERS[:2]), *MEMBERS[1:]) == uj.MaxOf(*MEMBERS)


def test_what_needs_a_single_statistic_refuses_it():
    test, groups = uj.MaxOf(*MEMBERS), [[1, 2], [3, 4]]
    with pytest.raises(TypeError, match="need resamples"):
        test(groups, [2, 2])
    with pytest.raises(TypeError, match="each member"):
        uj.null_distribution(test, [2, 2])
    with pytest.raises(ValueError, match="strict"):
        uj.homogeneity_test(groups, test, strict=True)
    with pytest.raises(ValueError, match="at least one"):
        uj.MaxOf()
    with pytest.raises(TypeError, match="Call it"):
        uj.MaxOf(uj.Shan)


@pytest.mark.parametrize(
    ("groups", "members"),
    [
        ([[0] * 18 + [1] * 2, [0] * 12 + [1] * 8], (uj.MackWolfe(1), uj.MackWolfe(0))),
        (np.random.default_rng(0).normal([[0], [0.8], [0]], size=(3, 12)), (*MEMBERS, uj.Zhang())),
    ],
    ids=["equal nulls", "smooth"],
)
@pytest.mark.slow
def test_the_reported_error_is_the_spread_over_seeds(groups, members):
    results = [uj.homogeneity_test(groups, uj.MaxOf(*members), seed=seed) for seed in range(60)]
    spread, errors = np.std([r.pvalue for r in results]), np.array([r.pvalue_error for r in results])
    assert 0.6 < np.sqrt(np.mean(errors**2)) / spread < 1.6
