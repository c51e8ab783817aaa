"""`units=` and `censored=` in the verbs on one data set."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import regroupings, share_at_least

import umbrella_jax as uj
from umbrella_jax._statistics.censoring import scores_of_censored

CASES = json.loads((Path(__file__).parent / "units-censoring.json").read_text(encoding="utf-8"))["cases"]
VERBS = [uj.homogeneity_test, uj.locate_peak, uj.effective_dose, uj.pairwise]
TIMES = {"a": [2, 3, 3, 7], "b": [3, 5, 8, 9], "c": [1, 4, 6, 6]}
ALIVE = {"a": [False, True, False, False], "b": [True, False, True, False], "c": [False, False, True, False]}


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['capability']}-{case['name']}")
def test_the_reference_values(case):
    inputs = case["inputs"]
    for entry in case["results"]:
        peak = entry["options"]["peak"]
        if case["capability"] == "nested":
            statistic = uj.ChenWolfe() if peak is None else uj.MackWolfe(peak=peak)
            options = {"units": inputs["units"], "unit_summary": entry["test"].removeprefix("unit_")}
            options["groups"] = np.array(inputs["unit_groups"])[inputs["units"]]
        else:
            statistic = uj.LinearRank(entry["test"], peak=peak)
            options = {"censored": np.equal(inputs["observed"], 0), "censoring": inputs["side"]}
            options["groups"] = inputs["groups"]
        method = "exact" if entry["method"] == "exact" else "asymptotic"
        result = uj.homogeneity_test(inputs["values"], statistic, method=method, **options)
        assert result.zscore == pytest.approx(entry["statistic"], rel=1e-9, abs=1e-9), entry
        assert result.pvalue == pytest.approx(entry["pvalue"], rel=1e-9, abs=entry.get("atol", 1e-9)), entry


def findings(result):
    return {name: value for name, value in result.to_dict().items() if name != "cautions"}


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("data", [TIMES, {"a": [0, 0, 0, 1], "b": [1, 1, 1, 1], "c": [0, 1, 0, 0]}])
def test_one_individual_a_unit_is_the_plain_test(verb, data):
    for summary in ("rank", "mean", "median"):
        assert findings(verb(data, units=range(4), unit_summary=summary)) == findings(verb(data))


def test_nothing_censored_is_the_plain_test():
    for verb in VERBS[1:]:
        assert findings(verb(TIMES, censored=[False] * 12)) == findings(verb(TIMES))
    gehan = uj.homogeneity_test(TIMES, censored=[False] * 12, method="exact")
    plain = uj.homogeneity_test(TIMES, uj.LinearRank("wilcoxon"), method="exact")
    assert (gehan.statistic, gehan.pvalue) == pytest.approx((plain.statistic, plain.pvalue))
    assert uj.pairwise(TIMES, scores="gehan").pvalue == pytest.approx(uj.pairwise(TIMES).pvalue)


@pytest.fixture(scope="module")
def tanks():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"dose": np.repeat([0, 1, 10], 20), "tank": np.tile(np.repeat(list("ABCD"), 5), 3)})
    return frame.assign(length=frame.dose.map({0: 20, 1: 30, 10: 24}) + rng.normal(size=60))


@pytest.mark.parametrize("verb", VERBS)
def test_units_are_tested_as_their_means_and_reported_with_their_individuals(verb, tanks):
    result = verb(tanks, groups="dose", values="length", units="tank", unit_summary="mean")
    means = {dose: own.groupby("tank").length.mean().to_numpy() for dose, own in tanks.groupby("dose")}
    assert result.pvalue == pytest.approx(verb(means).pvalue)
    assert (result.sizes, result.summary.n_individuals) == ((4, 4, 4), (20, 20, 20))
    assert result.summary.least.tolist() == tanks.groupby("dose").length.min().tolist()
    assert "12 units with 60 individuals" in result.sentence() and "60 individuals" in repr(result)


def test_estimates_from_units_are_on_the_scale_of_the_data(tanks):
    columns = {"groups": "dose", "values": "length", "units": "tank"}
    assert uj.pairwise(tanks, **columns).shift == pytest.approx([10, 4, -6], abs=1)
    means = tanks.groupby(["dose", "tank"]).length.mean()
    assert uj.isotonic_cdfs(tanks, **columns).x == pytest.approx(sorted(means))


def test_deaths_in_tanks_get_no_interval_that_assumes_independent_fish():
    dead = {0: [0] * 14 + [1], 1: [1] * 12 + [0] * 3}
    result = uj.pairwise(dead, units=np.arange(15) // 3)
    assert result.difference is None and np.isnan(result.summary.proportion_low).all()
    assert result.summary.proportion == pytest.approx([1 / 15, 0.8])


def gehan_wins(groups):
    """The second group's sure wins less its sure losses, from rows of (time, is censored)."""

    def beats(x, y):
        return not y[1] and (x[0] > y[0] or (x[0] == y[0] and x[1]))

    return sum(int(beats(y, x)) - int(beats(x, y)) for x in groups[0] for y in groups[1])


def test_censored_pairs_follow_gehans_definition():
    result = uj.pairwise(TIMES, censored=ALIVE, alternative="greater")
    for p, pair in enumerate(zip(result.first, result.second)):
        rows = [row for label in pair for row in zip(TIMES[label], ALIVE[label])]

        def wins(groups, rows=rows):
            return gehan_wins([[rows[int(i)] for i in group] for group in groups])

        places = [np.arange(4), np.arange(4, 8)]
        null = np.array([wins(each) for each in regroupings(places)])
        assert result.unadjusted_pvalue[p] == pytest.approx(share_at_least(null, wins(places)))
        assert result.effect[p] == pytest.approx(0.5 + wins(places) / 32)
    assert np.isnan(result.shift).all() and "Gehan's scores" in result.sentence()


def test_left_censoring_mirrors_right_censoring():
    negated = {label: -np.array(times) for label, times in TIMES.items()}
    for scores in ("gehan", "logrank"):
        right = uj.pairwise(TIMES, censored=ALIVE, scores=scores, alternative="greater")
        left = uj.pairwise(negated, censored=ALIVE, censoring="left", scores=scores, alternative="less")
        assert left.pvalue == pytest.approx(right.pvalue) and left.zscore == pytest.approx(-right.zscore)


def test_censored_pairs_in_blocks_ignore_the_levels_of_the_blocks():
    lifted = {label: np.add(times, [0, 0, 100, 100]) for label, times in TIMES.items()}
    first, second = (uj.pairwise(data, censored=ALIVE, blocks=[0, 0, 1, 1]) for data in (TIMES, lifted))
    assert (first.pvalue.tolist(), first.effect.tolist()) == (second.pvalue.tolist(), second.effect.tolist())


def test_a_report_gives_the_shares_censored_and_the_meaning_of_greater():
    result = uj.homogeneity_test(TIMES, censored=ALIVE, method="exact")
    assert result.test == uj.LinearRank("gehan")
    assert "25% at a, 50% at b, 25% at c" in repr(result) and '"greater" means higher values' in repr(result)
    assert "33.3% right-censored" in result.sentence()
    assert result.summary.is_bound.tolist() == [[False, True, True], [True, True, True], [False, False, True]]


@pytest.mark.parametrize(
    "verb", [uj.locate_peak, uj.effective_dose, lambda *a, **k: uj.pairwise(*a, adjust="max-t", **k)]
)
def test_ranks_take_one_last_day_and_refuse_bounds_among_the_values(verb):
    capped = {label: np.minimum(times, 6) for label, times in TIMES.items()}
    alive = {label: np.greater(times, 6) for label, times in TIMES.items()}
    tied = {label: np.where(alive[label], math.inf, times) for label, times in TIMES.items()}
    assert verb(capped, censored=alive).pvalue == pytest.approx(verb(tied).pvalue)
    with pytest.raises(ValueError, match="their order is not known"):
        verb(TIMES, censored=ALIVE)


def test_what_cannot_use_bounds_says_why():
    with pytest.raises(ValueError, match=r"order is not known.*gehan"):
        uj.homogeneity_test(TIMES, uj.Jonckheere(), censored=ALIVE)
    with pytest.raises(ValueError, match="needs the values themselves"):
        uj.homogeneity_test(TIMES, uj.AnovaF(), censored=ALIVE)
    with pytest.raises(ValueError, match="needs every value"):
        uj.isotonic_cdfs(TIMES, censored=ALIVE)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Nothing was found")
@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize("correlation", [0.05, 0.2, 0.5])
def test_four_tanks_of_ten_hold_the_level(correlation, is_binary):
    rng, tank = np.random.default_rng(2), np.arange(160) // 10
    rows = correlation**0.5 * rng.normal(size=(4000, 16))[:, tank]
    rows += (1 - correlation) ** 0.5 * rng.normal(size=rows.shape)
    rows, design = 1.0 * (rows > 0.5) if is_binary else rows, {"groups": tank // 4, "units": tank}
    # Untied rows share their permutations, so the error of too few of them would not average out.
    found = uj.screen(rows, n_resamples=9999, **design)
    assert abs(np.mean(found.pvalue <= 0.05) - 0.05) <= 0.015
    assert uj.homogeneity_test(rows[0], **design).statistic == pytest.approx(found.statistic[0])


@pytest.mark.slow
@pytest.mark.parametrize("censoring", ["right", "left"])
@pytest.mark.parametrize("limits", [(3, 2, 1, 0.5), (0.5, 1, 2, 3), (3, 0.7, 0.7, 3)])
def test_gehans_scores_hold_the_level_under_unequal_censoring(limits, censoring):
    rng, groups = np.random.default_rng(3), np.arange(40) // 10
    truth = rng.exponential(size=(4000, 40))
    bounds = np.take(limits, groups) * (rng.uniform(0, 2, truth.shape) if censoring == "right" else 1 / 3)
    censored = truth > bounds if censoring == "right" else truth < bounds
    values = np.where(censored, bounds, truth)
    scores = np.array([scores_of_censored(*row, "gehan", censoring) for row in zip(values, censored)])
    # The permutation test of the largest z, for all draws at once. A few are checked against the verb.
    tents = -abs(groups - np.arange(4)[:, None])
    tents = (tents - tents.mean(axis=1, keepdims=True)) / tents.std(axis=1, keepdims=True)
    scores /= np.sqrt(40 * scores.var(axis=1, ddof=1, keepdims=True))
    observed = (scores @ tents.T).max(axis=1)
    reached = sum(
        (scores[:, rng.permutation(40)] @ tents.T).max(axis=1) >= observed - 1e-9 for _ in range(999)
    )
    pvalues = (reached + 1) / 1000
    assert 0.03 <= np.mean(pvalues <= 0.05) <= 0.065
    for row in range(3):
        alone = uj.homogeneity_test(values[row], groups=groups, censored=censored[row], censoring=censoring)
        assert alone.statistic == pytest.approx(observed[row])
        assert alone.pvalue == pytest.approx(pvalues[row], abs=0.06)
