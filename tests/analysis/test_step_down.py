"""`effective_dose`, and `pairwise` with max-T, Dunn's test and letters."""

import itertools
import json
import math

import numpy as np
import pytest
from oracles import regroupings, share_at_least
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._output import letter_display

PROCEDURES = ("chen", "jonckheere", "shirley")
TIED = [np.array(group) for group in ([0, 1, 1], [1, 3], [3, 4])]
DOWNTURN = {
    dose: np.arange(5) / 10 + height for dose, height in {0: 0, 1: 0.05, 3: 5, 10: -1, 30: -2}.items()
}


def rank_sum_z(first, second):
    ranks = stats.rankdata([*first, *second])
    variance = ranks.var(ddof=1) * len(first) * len(second) / len(ranks)
    return (ranks[len(first) :] - ranks.mean()).sum() / variance**0.5 if variance else 0.0


def literal_statistic(procedure, groups):
    if procedure == "chen":
        return max(rank_sum_z(np.concatenate(groups[:g]), groups[g]) for g in range(1, len(groups)))
    if procedure == "jonckheere":
        return sum(np.sign(np.subtract.outer(y, x)).sum() for x, y in itertools.combinations(groups, 2))
    ranks = np.split(stats.rankdata(np.concatenate(groups)), np.cumsum([len(g) for g in groups])[:-1])
    return max(np.concatenate(ranks[u:]).mean() for u in range(1, len(groups))) - ranks[0].mean()


def enumerated(function, groups):
    return share_at_least(np.array([function(each) for each in regroupings(groups)]), function(groups))


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_each_step_permutes_the_groups_up_to_its_dose(procedure):
    expected = [enumerated(lambda g: literal_statistic(procedure, g), TIED[:stop]) for stop in (2, 3)]
    result = uj.effective_dose(TIED, procedure=procedure)
    assert result.unadjusted_pvalue == pytest.approx(expected)
    assert result.pvalue == pytest.approx([max(expected), expected[1]])
    resampled = uj.effective_dose(TIED, procedure=procedure, method="permutation")
    assert (abs(resampled.pvalue - result.pvalue) < 4 * resampled.pvalue_error).all()


def test_chens_rule_survives_a_downturn_and_the_others_warn():
    result = uj.effective_dose(DOWNTURN, method="permutation")
    assert (result.lowest_effective, result.highest_without_effect) == (3, 1)
    assert result.sentence("growth").startswith("The lowest dose that raised growth was 3 (Chen's")
    for procedure in PROCEDURES[1:]:
        with pytest.warns(UserWarning, match="turns back"):
            missed = uj.effective_dose(DOWNTURN, procedure=procedure, method="asymptotic")
        assert missed.lowest_effective is None and missed.turns_back
        assert missed.sentence().startswith("No dose up to 30")


def test_a_fall_is_found_by_less_and_by_two_sided_at_twice_the_pvalue():
    falling = [[9, 8, 7, 10], [3, 2, 1, 4]]
    less, both = (uj.effective_dose(falling, alternative=side) for side in ("less", "two-sided"))
    assert (less.pvalue[0], both.pvalue[0]) == pytest.approx((1 / 70, 2 / 70))
    assert (both.lowest_effective, both.highest_without_effect, both.direction) == (1, 0, "less")
    assert json.loads(json.dumps(both.to_dict()))["doses"] == [1]
    assert both.to_csv().startswith("dose,statistic,pvalue")


def test_constant_and_missing_values_show_no_effect():
    assert uj.effective_dose([[2, 2]] * 3).pvalue.tolist() == [1, 1]
    undecided = uj.effective_dose([[1, math.nan], [2, 3]], nan_policy="propagate")
    assert (undecided.lowest_effective, undecided.highest_without_effect) == (None, None)
    assert "nan" in repr(undecided)


@pytest.mark.parametrize(("control", "alternative"), [(0, "greater"), (2, "less"), (None, "two-sided")])
def test_max_t_follows_its_definition(control, alternative):
    result = uj.pairwise(TIED, control=control, alternative=alternative, adjust="max-t")
    orient = {"greater": np.positive, "less": np.negative, "two-sided": np.abs}[alternative]
    pairs = list(zip(result.first, result.second))
    assert result.zscore == pytest.approx([rank_sum_z(TIED[i], TIED[j]) for i, j in pairs])
    order, largest = np.argsort(-orient(result.zscore), kind="stable"), 0
    for done, index in enumerate(order):
        left = [pairs[p] for p in order[done:]]
        used = sorted({g for pair in left for g in pair})

        def statistic(groups, left=left, used=used):
            return max(orient(rank_sum_z(groups[used.index(i)], groups[used.index(j)])) for i, j in left)

        largest = max(largest, enumerated(statistic, [TIED[g] for g in used]))
        assert result.pvalue[index] == pytest.approx(largest)


def test_max_t_reaches_the_level_with_four_in_a_group():
    data, options = [np.arange(4) + 10 * g for g in range(5)], {"control": 0, "alternative": "greater"}
    assert uj.pairwise(data, **options).pvalue.min() > 0.05
    assert uj.pairwise(data, adjust="max-t", n_resamples=99_999, **options).pvalue.max() < 0.05


def test_groups_share_a_letter_exactly_when_they_do_not_differ():
    rng = np.random.default_rng(0)
    for k in (2, 3, 5, 8, 8, 8):
        upper = np.triu(rng.random((k, k)) < 0.5, 1)
        letters = letter_display(upper | upper.T)
        assert [[not set(a) & set(b) for b in letters] for a in letters] == (upper | upper.T).tolist()
    result = uj.pairwise({"x": range(8), "y": range(1, 9), "z": range(20, 28)})
    assert result.letters == {"x": "a", "y": "a", "z": "b"}
    assert "x (a), y (a), z (b)" in repr(result)
    assert "between x and z (shift 20" in result.sentence()
    assert uj.pairwise(TIED, control=0).letters is None


@pytest.mark.parametrize(
    "options", [{"test": "dunn", "adjust": "max-t"}, {"test": "dunn", "scores": "mood"}, {"method": "exact"}]
)
def test_options_that_do_not_go_together_are_refused(options):
    with pytest.raises(ValueError, match="Leave"):
        uj.pairwise(TIED, **options)


def test_the_report_names_the_doses_at_which_no_effect_could_be_significant():
    pairs = {dose: [2 * dose, 2 * dose + 1] for dose in range(4)}
    result = uj.effective_dose(pairs)
    assert (result.lowest_effective, result.pvalue[-1]) == (3, pytest.approx(1 / 28))
    assert "no effect at 1 or 2 could be significant" in str(result)
    assert "With so few values, no effect at 1 or 2 could be significant" in result.sentence()
    assert "NOEC         cannot be told" in str(result) and "cannot be told" in result.sentence()
    assert uj.effective_dose(DOWNTURN).beyond_reach == ()


def separated(sizes):
    """The data that are most significant for every pair."""
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("control", [0, None])
@pytest.mark.parametrize("sizes", [(2, 2, 2), (4, 4, 4, 4, 4), (4, 1, 9, 3), (6, 2, 6, 3), (5, 5, 5)])
def test_the_pairs_beyond_reach_are_those_that_the_best_data_leave_insignificant(sizes, control, alternative):
    best = uj.pairwise(separated(sizes), control=control, alternative=alternative)
    expected = tuple((i, j) for i, j, p in zip(best.first, best.second, best.pvalue) if p > 0.05 + 1e-12)
    noise = [np.random.default_rng(n).normal(size=n) for n in sizes]
    result = uj.pairwise(noise, control=control, alternative=alternative)
    assert result.beyond_reach == best.beyond_reach == expected
    assert ("could be significant" in str(result)) == ("could be" in result.sentence()) == bool(expected)


def test_a_caution_on_pairs_names_them_and_spares_what_another_procedure_can_reach():
    assert "no comparison could be significant" in uj.pairwise(separated((2, 2, 2))).sentence()
    assert "no comparison of 0 with 1 could be" in str(uj.pairwise(separated((6, 1, 6)), control=0))
    options = {"control": 0, "alternative": "greater"}
    assert len(uj.pairwise(separated([4] * 5), **options).beyond_reach) == 4
    assert uj.pairwise(separated([4] * 5), adjust="max-t", **options).beyond_reach == ()
    assert uj.pairwise(separated((2, 2, 2)), test="dunn").beyond_reach == ()


def test_the_report_of_a_fall_says_that_the_signs_are_turned():
    result = uj.effective_dose([-group for group in separated((4, 4, 4))], alternative="two-sided")
    assert (result.statistic > 0).all()
    assert "a fall is positive" in str(result) and "a dose lowers the response" in str(result)


def test_a_one_sided_sentence_that_finds_nothing_says_which_side_it_tested():
    falling = separated((4, 4, 4))[::-1]
    assert "No dose up to 2 significantly raised weight" in uj.effective_dose(falling).sentence("weight")
    sentence = uj.homogeneity_test(falling, uj.Jonckheere()).sentence()
    assert "looked only for evidence that the response rises from 0 to 2." in sentence
