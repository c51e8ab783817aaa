"""`locate_peak` and `Downturn`."""

import dataclasses
import functools
import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from oracles import regroupings, split
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._inference.nulls.largest_rise import LargestRise
from validation.follow_ups import DRAWS, MONOTONE, UMBRELLAS, UNEVEN, most_errors, peak_rates


def largest_rise(groups):
    """The largest Jonckheere z over the first 2, 3, ... groups, from the textbook's moments."""
    scores = []
    for stop in range(2, len(groups) + 1):
        n = np.array([len(group) for group in groups[:stop]])
        count = sum(np.less.outer(x, y).sum() for x, y in itertools.combinations(groups[:stop], 2))
        variance = (n.sum() ** 2 * (2 * n.sum() + 3) - n**2 @ (2 * n + 3)) / 72
        scores.append((count - (n.sum() ** 2 - n @ n) / 4) / variance**0.5)
    return max(scores)


@functools.cache
def all_rises(sizes):
    return np.array([largest_rise(groups) for groups in regroupings(split(np.arange(sum(sizes)), sizes))])


def rise_pvalue(groups, sizes=None):
    return np.mean(all_rises(sizes or tuple(map(len, groups))) >= largest_rise(groups) - 1e-9)


def literal_peak_pvalue(data, peak):
    sides = [side for side in (data[peak:], data[peak::-1]) if len(side) > 1]
    further = [side[start:] for side in sides for start in range(1, len(side) - 1)]
    pvalues = [rise_pvalue(side) * (len(data) - 1) / (len(side) - 1) for side in sides]
    if further:
        pvalues = [p / 0.975 for p in pvalues] + [
            rise_pvalue(side) * len(further) / 0.025 for side in further
        ]
    return min(1, *pvalues)


@pytest.fixture
def umbrella():
    rng = np.random.default_rng(1)
    return {label: rng.normal(mean, 1, 8) for label, mean in zip("abcde", (0, 2, 5, 2, 0))}


@pytest.mark.parametrize("sizes", [(4, 5), (2, 4, 3), (2, 2, 2, 2)])
def test_pvalues_follow_the_definition(sizes):
    rng = np.random.default_rng(len(sizes))
    for _ in range(6):
        data = [rng.normal(2.5 * (g == 1), 1, n) for g, n in enumerate(sizes)]
        result, expected = uj.locate_peak(data), [literal_peak_pvalue(data, g) for g in range(len(sizes))]
        assert result.peak_pvalues == pytest.approx(expected, rel=1e-12)
        assert result.confidence_set == tuple(g for g, p in enumerate(expected) if p > 0.05)
        share = 0.975 if len(sizes) > 2 else 1
        ends = [max(rise_pvalue(way, n) for n in (sizes, sizes[::-1])) / share for way in (data, data[::-1])]
        assert (result.rise_pvalue, result.fall_pvalue) == pytest.approx(np.minimum(ends, 1), rel=1e-12)
        assert result.pvalue == max(result.rise_pvalue, result.fall_pvalue)


def test_the_limit_for_large_groups_bounds_the_exact_tail_closely():
    exact, limit = LargestRise(((25,) * 5,)), LargestRise(((25,) * 5,))
    assert exact.is_exact
    limit.is_exact = False
    for score in (1.5, 2.1, 2.6):
        assert 1 <= limit.tail(score) / exact.tail(score) <= 1.12


@pytest.mark.parametrize("sizes", [(12, 2, 6), (2, 3, 14), (5, 5, 5)])
def test_the_level_holds_exactly_for_binary_data_that_never_rise(sizes):
    outcomes = np.array(list(itertools.product(*(range(n + 1) for n in sizes))))
    pvalues = np.array(
        [uj.locate_peak([np.arange(n) < x for n, x in zip(sizes, ones)]).rise_pvalue for ones in outcomes]
    )
    for chances in itertools.combinations_with_replacement(np.linspace(1, 0, 21), 3):
        probabilities = stats.binom.pmf(outcomes, sizes, chances).prod(axis=1)
        assert all(probabilities[pvalues <= level].sum() <= level for level in (0.01, 0.05, 0.1))


def test_a_second_rise_rules_out_the_higher_end_of_a_lopsided_valley():
    result = uj.locate_peak([np.arange(8) + 10 * height for height in (9, 8, 7, 0, 1)])
    assert result.confidence_set == ()
    assert result.pvalue > 0.5


@pytest.mark.parametrize("draw", ["normal", "rounded normal"])
@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_downturn_is_the_same_test_in_every_verb(draw, alternative):
    rng, sign = np.random.default_rng(8), 1 if alternative == "greater" else -1
    rows = [[sign * DRAWS[draw](rng, m, n) for m, n in zip((0, 1, 2, 1, 0), UNEVEN)] for _ in range(5)]
    expected = [uj.locate_peak(data, alternative=alternative).pvalue for data in rows]
    alone = [uj.homogeneity_test(data, uj.Downturn(), alternative=alternative).pvalue for data in rows]
    matrix, groups = np.array([np.concatenate(data) for data in rows]), np.repeat(range(5), UNEVEN)
    assert alone == pytest.approx(expected)
    assert uj.screen(matrix, uj.Downturn(), groups=groups, alternative=alternative).pvalue == pytest.approx(
        expected
    )


def test_downturn_has_power_on_a_tent_and_holds_its_level_on_a_plateau():
    tents = [uj.Design(n, h * np.array([0, 0.5, 1, 0.5, 0])) for n, h in [(4, 2.5), (5, 2.2), (10, 1.5)]]
    table = uj.power([*tents, uj.Design(10, (0, 9, 9, 9, 9))], uj.Downturn(), n_simulations=20_000)
    assert (table.power[:3, 0] >= 0.65).all()
    assert 0.03 <= table.power[3, 0] <= 0.05 + 3 * table.standard_error[3, 0]


def test_downturn_is_never_referred_to_the_null_of_equal_groups(umbrella):
    with pytest.raises(ValueError, match="any monotone response"):
        uj.homogeneity_test(umbrella, uj.Downturn(), method="permutation")
    with pytest.raises(ValueError, match="MaxOf"):
        uj.MaxOf(uj.Downturn(), uj.Shan())
    with pytest.raises(TypeError, match="any monotone response"):
        uj.null_distribution(uj.Downturn(), (3, 3, 3))


@pytest.mark.parametrize(("draw", "sizes", "means"), MONOTONE)
@pytest.mark.slow
def test_a_monotone_response_is_not_called_an_umbrella(draw, sizes, means):
    n_draws = 30 if np.size(sizes) > 5 else 80
    rejected, covered, _ = peak_rates(draw, sizes, means, n_draws)
    assert max(rejected, 1 - covered) <= most_errors(n_draws)


@pytest.mark.parametrize(("draw", "sizes", "means"), UMBRELLAS)
@pytest.mark.slow
def test_a_clear_umbrella_is_found_and_its_peak_covered(draw, sizes, means):
    rejected, covered, size = peak_rates(draw, sizes, means, 60)
    assert rejected >= 0.75
    assert 1 - covered <= most_errors(60)
    assert size <= means.count(max(means)) + len(means) / 2


@pytest.mark.parametrize("sizes", [(2, 9), (6, 3)])
def test_the_level_holds_exactly_for_stochastically_ordered_ties(sizes):
    """The proof for ties needs likelihood-ratio order. This sums over all outcomes under the weaker one."""
    tallies = [[c for c in itertools.product(range(n + 1), repeat=3) if sum(c) == n] for n in sizes]
    pvalues = np.array(
        [
            uj.locate_peak([np.repeat(range(3), first), np.repeat(range(3), second)]).rise_pvalue
            for first, second in itertools.product(*tallies)
        ]
    )
    order = np.argsort(pvalues)
    cdfs = list(itertools.combinations_with_replacement(np.linspace(0, 1, 17), 2))
    chances = [
        {cdf: stats.multinomial.pmf(tally, n, np.diff([0, *cdf, 1])) for cdf in cdfs}
        for tally, n in zip(tallies, sizes)
    ]
    for first, second in itertools.product(cdfs, repeat=2):
        if first[0] <= second[0] and first[1] <= second[1]:
            rejected = np.outer(chances[0][first], chances[1][second]).ravel()[order].cumsum()
            assert (rejected <= pvalues[order] + 1e-12).all()


def test_a_valley_is_the_umbrella_of_the_negated_data(umbrella):
    peak = uj.locate_peak(umbrella)
    trough = uj.locate_peak({label: -values for label, values in umbrella.items()}, alternative="less")
    assert peak.peak == trough.peak == "c"
    assert peak.peak_pvalues == trough.peak_pvalues
    assert (trough.fall_pvalue, trough.rise_pvalue) == (peak.rise_pvalue, peak.fall_pvalue)
    assert "trough" in repr(trough)
    assert trough.sentence("growth").startswith(
        "There was significant evidence that growth fell and then rose"
    )


def test_reversing_the_order_mirrors_the_result(umbrella):
    backward = uj.locate_peak(umbrella, order=list("edcba"))
    assert backward.peak_pvalues[::-1] == pytest.approx(uj.locate_peak(umbrella).peak_pvalues, rel=1e-12)


@pytest.mark.parametrize(("sign", "direction"), [(1, "greater"), (-1, "less")])
def test_two_sided_finds_either_shape_at_twice_the_pvalue(umbrella, sign, direction):
    data = {label: sign * values for label, values in umbrella.items()}
    either, known = (uj.locate_peak(data, alternative=side) for side in ("two-sided", direction))
    assert (either.peak, either.direction) == ("c", direction)
    assert either.pvalue == 2 * known.pvalue
    assert set(either.confidence_set) >= set(known.confidence_set)


def test_two_sided_holds_its_level_on_a_plateau():
    matrix, groups = np.random.default_rng(3).normal(np.repeat([0, 4], 16), 1, (4000, 32)), np.arange(32) // 8
    pvalues = uj.screen(matrix, uj.Downturn(), groups=groups, alternative="two-sided").pvalue
    assert np.mean(pvalues <= 0.05) <= most_errors(4000)


def test_a_deep_valley_leaves_the_set_of_peaks_empty():
    result = uj.locate_peak([np.arange(8) + 10 * abs(g - 2) for g in range(5)])
    assert result.confidence_set == ()
    assert "no umbrella fits" in repr(result)


def test_constant_data_rule_nothing_out():
    result = uj.locate_peak([[7] * 5] * 4)
    assert (result.pvalue, result.confidence_set) == (1, (0, 1, 2, 3))


def test_two_groups_cannot_both_rise_and_fall():
    result = uj.locate_peak([[1, 2, 3, 4], [5, 6, 7, 8]])
    assert (result.rise_pvalue, result.pvalue, result.confidence_set) == (pytest.approx(1 / 70), 1, (1,))


def test_a_pvalue_equal_to_the_level_leaves_the_set():
    assert uj.locate_peak([[1, 2, 3], [4, 5, 6]]).confidence_set == (1,)


def test_only_the_order_of_the_values_matters():
    ranks = [np.array([0, 3, 1, 2]), np.array([9, 11, 8, 10]), np.array([4, 7, 5, 6])]
    expected = uj.locate_peak(ranks)
    assert uj.locate_peak([group + 2**62 for group in ranks]) == expected
    assert uj.locate_peak([[10**30 + int(x) for x in group] for group in ranks]) == expected
    stretched = np.array([-np.inf, *range(10), np.inf])
    assert uj.locate_peak([stretched[group] for group in ranks]) == expected


@pytest.mark.parametrize(("n_groups", "size"), [(50, 6), (4, 30_000)])
def test_many_groups_and_large_groups(n_groups, size):
    rng, top = np.random.default_rng(4), n_groups // 2
    result = uj.locate_peak([rng.normal(-0.3 * abs(g - top), 1, size) for g in range(n_groups)])
    assert 0 < result.pvalue < 1e-6
    assert top in result.confidence_set
    assert len(result.confidence_set) <= n_groups / 3


def test_a_resampled_pvalue_has_an_error_and_follows_the_seed():
    rng = np.random.default_rng(5)
    data = [rng.normal(mean, 1, n).round() for mean, n in [(0, 5), (0.6, 40_000), (0, 5)]]
    first, again, other = (uj.locate_peak(data, seed=seed, n_resamples=1999) for seed in (1, 1, 2))
    assert first.method == "permutation"
    assert first == again
    assert 0 < abs(first.pvalue - other.pvalue) < 6 * first.pvalue_error


def test_a_data_frame_gives_the_same(umbrella):
    frame = pd.DataFrame(umbrella).melt(var_name="dose", value_name="response")
    assert uj.locate_peak(frame, groups="dose", values="response") == uj.locate_peak(umbrella)


def test_missing_values(umbrella):
    holed = umbrella | {"a": [*umbrella["a"], math.nan]}
    with pytest.raises(ValueError, match="nan_policy"):
        uj.locate_peak(holed)
    assert uj.locate_peak(holed, nan_policy="omit") == dataclasses.replace(
        uj.locate_peak(umbrella), n_missing=1
    )
    undecided = uj.locate_peak(holed, nan_policy="propagate")
    assert math.isnan(undecided.pvalue)
    assert (undecided.peak, undecided.confidence_set) == (None, tuple("abcde"))
    assert "nan" in repr(undecided)


def test_the_result_is_immutable_and_plain():
    result = uj.locate_peak({"<a>": [1, 2, 3], "b": [4, 5, 6]})
    assert json.loads(json.dumps(result.to_dict()))["confidence_set"] == ["b"]
    assert "&lt;a&gt;" in result._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.peak = "<a>"


@pytest.mark.parametrize(
    ("name", "value"), [("alternative", "up"), ("confidence_level", 95), ("n_resamples", 0), ("seed", -1)]
)
def test_bad_arguments_are_named(umbrella, name, value):
    with pytest.raises(ValueError, match=f"`{name}={value!r}`"):
        uj.locate_peak(umbrella, **{name: value})
