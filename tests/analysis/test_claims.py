"""Reports, sentences and tables say only what was tested and shown."""

import io
import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._analysis.effective_dose import _Search
from umbrella_jax._data.inputs.samples import as_samples
from umbrella_jax._engine.progress import Progress
from umbrella_jax._inference import Codes, Resampling

YIELD = {0: [55, 58, 53, 60], 1: [57, 54, 59, 52], 10: [31, 35, 28, 33], 100: [2, 1, 4, 3]}
DEAD = {dose: [1] * n + [0] * (50 - n) for dose, n in {0: 1, 1: 8, 3: 22, 10: 15, 30: 4}.items()}
# Every plate holds the dose 0, and one of the others.
PLATES = pd.DataFrame(
    [(f"{dose}-{p}", own, 100 + p + 5 * own) for dose in (1, 10) for p in range(9) for own in (0, dose)],
    columns=["plate", "dose", "signal"],
)
ON_PLATES = {"groups": "dose", "values": "signal", "blocks": "plate"}


def stacked(heights, size=4):
    """Groups that do not overlap unless their heights are close."""
    return {g: height + np.arange(size) / 10 + g / 1000 for g, height in enumerate(heights)}


def in_blocks(n_blocks):
    """Four groups that lie in order in every block."""
    return {"data": {g: 100.0 * g + np.arange(n_blocks) for g in range(4)}, "blocks": range(n_blocks)}


def words(result):
    return " ".join(repr(result).split())


@pytest.fixture
def run_test(run_command, tmp_path):
    def run(data, *flags):
        if isinstance(data, dict):
            data = pd.DataFrame([(g, x) for g, own in data.items() for x in own], columns=["dose", "y"])
        data.to_csv(tmp_path / "data.csv", index=False)
        status, out, err = run_command("test", tmp_path / "data.csv", *flags)
        assert status == 0, err
        return pd.read_csv(io.StringIO(out)).iloc[0] if "--output" in flags else " ".join(out.split())

    return run


@pytest.mark.parametrize(("sign", "side"), [(1, "less"), (-1, "greater")])
def test_a_return_to_the_control_is_no_effect_and_a_fall_below_it_is(sign, side):
    back = uj.effective_dose(stacked(sign * np.array([0, 5, 5, 0]), 8), alternative=side, method="asymptotic")
    assert (back.lowest_effective, back.highest_without_effect, back.opposite_effective) == (None, None, 1)
    assert back.set_aside == (1, 2) and (back.pvalue > 0.05).all() and back.unadjusted_pvalue[-1] < 0.05
    below = uj.effective_dose(
        stacked(sign * np.array([0, 5, 0, -5]), 8), alternative=side, method="asymptotic"
    )
    assert (below.lowest_effective, below.highest_without_effect) == (3, 2)
    assert (np.diff(below.pvalue) <= 0).all() and not below.is_unconfirmed


def test_a_dose_that_needs_the_help_of_lower_doses_gets_a_caution():
    data = {0: [2, 7, 8, 9], 1: [7.5, 8.5, 10, 6], 2: [6.5, 7.2, 8.2, 11], 3: [1, 3, 4, 5]}
    result = uj.effective_dose(data, alternative="less")
    assert uj.pairwise(data, control=0, alternative="less").unadjusted_pvalue[-1] > 0.05
    assert (result.lowest_effective, result.is_unconfirmed) == (3, True)
    assert "Compared with 0 alone, 3 shows no significant fall" in result.sentence()


def clear_falls(locations, n_draws):
    """The dose named without a caution in each draw. The search alone takes a fraction of the verb's time."""
    draws = np.random.default_rng(0).normal(np.array(locations)[:, None], size=(n_draws, len(locations), 10))
    search = _Search("chen", "asymptotic", Resampling(1, 0), 0.05, Progress(False, ""))
    doses = [search.clear_dose(Codes.of(as_samples(-draw))) for draw in draws]
    for draw, dose in zip(draws[:10], doses):
        result = uj.effective_dose(draw, alternative="less", method="asymptotic")
        assert dose == (None if result.is_unconfirmed else result.lowest_effective)
    return doses


@pytest.mark.slow
@pytest.mark.parametrize(
    "locations", [(0, 2, 2, 2, 0), (0, 1, 2, 1, 0), (0, 0.6, 0.6, 0.6, 0), (0, 1, 0, 0, 0), (0, 1, 1, 0, 0)]
)
def test_hormesis_is_seldom_called_a_fall(locations):
    assert np.mean([dose is not None for dose in clear_falls(locations, 400)]) <= 0.08


@pytest.mark.slow
def test_a_real_fall_after_a_rise_is_found():
    assert np.mean([dose == 4 for dose in clear_falls((0, 2, 2, 0, -2), 100)]) >= 0.85


def test_a_search_on_the_wrong_side_names_no_noec(run_test):
    result = uj.effective_dose(YIELD)
    assert (result.highest_without_effect, result.opposite_effective) == (None, 10)
    assert "lowered at 10" in result.sentence() and "NOEC cannot be told" in words(result)
    fall = uj.effective_dose(YIELD, alternative="less")
    assert (fall.lowest_effective, fall.highest_without_effect, fall.cautions) == (10, 1, ())
    row = run_test(YIELD, "--effective-dose", "--output", "-")
    assert math.isnan(row.highest_without_effect) and "lowered at 10" in row.cautions


@pytest.mark.parametrize("options", [{}, {"adjust": "max-t"}, {"test": "dunn"}])
def test_one_sided_pairs_name_their_side_and_point_to_the_other(options):
    result = uj.pairwise(YIELD, control=0, alternative="greater", **options)
    assert (0, 100) in result.other_way and (0, 1) not in result.other_way
    assert "one-sided for a group above 0" in result.sentence() and "100 lies below 0" in result.sentence()
    assert result.to_pandas().caution.iloc[-1] == "points the other way"
    assert uj.pairwise(YIELD, control=0, alternative="less", **options).other_way == ()


@pytest.mark.parametrize(
    "statistic", [uj.ChenWolfe(), uj.MackWolfe(peak=1), uj.Downturn(), uj.Zhang(), uj.Zhang(peak=1)], ids=repr
)
def test_a_test_for_an_umbrella_points_to_a_valley(statistic):
    result = uj.homogeneity_test(stacked([5, 0, 5]), statistic)
    assert result.points_other_way and 'use the alternative "less"' in result.sentence()
    for heights in ([0, 0, 0], [0, 5, 0]):
        assert not uj.homogeneity_test(stacked(heights), statistic).points_other_way


def test_a_search_for_a_peak_points_to_a_trough():
    result = uj.locate_peak(stacked([5, 0, 5], 6))
    assert result.peak is None and "the response fell and then rose" in result.cautions[0]
    assert not uj.locate_peak(stacked([0, 5, 10], 6)).points_other_way


def test_few_blocks_put_pairs_and_doses_beyond_reach():
    pairs = uj.pairwise(control=0, **in_blocks(6))
    assert len(pairs.beyond_reach) == 3 and pairs.least_pvalue == pytest.approx(pairs.pvalue)
    assert "p cannot be below 0.0938" in pairs.sentence()
    dose = uj.effective_dose(**in_blocks(4))
    assert (dose.beyond_reach, dose.lowest_effective, dose.highest_without_effect) == ((1,), 2, None)
    assert "p cannot be below 0.0625" in dose.sentence()
    assert uj.pairwise(control=0, **in_blocks(7)).cautions == uj.effective_dose(**in_blocks(5)).cautions == ()


def test_max_t_knows_the_least_pvalue_of_its_family():
    options = {"control": 0, "alternative": "greater", "adjust": "max-t"}
    best, flat = (uj.pairwise(stacked(heights, 3), **options) for heights in ([0, 5, 10], [0, 0, 0]))
    assert len(flat.beyond_reach) == 2 and flat.least_pvalue == pytest.approx(best.pvalue)


def test_a_test_that_could_not_reject_says_so():
    best, flat = (
        uj.homogeneity_test(stacked(heights, 2), uj.MackWolfe(peak=1)) for heights in ([0, 5, 0], [0] * 3)
    )
    assert flat.least_pvalue == pytest.approx(best.pvalue) == 1 / 15
    assert "no result could be significant at 0.05" in flat.sentence() and not flat.cautions_at(0.1)
    assert "could be significant" in words(uj.homogeneity_test([[0, 0, 0], [0, 1, 0], [0, 0, 0]]))
    assert "could be significant" in uj.homogeneity_test(stacked([0, 5, 0], 3), uj.Downturn()).sentence()


@pytest.mark.parametrize("heights", [(0, 5, 10, 15, 0), (0, 15, 10, 5, 0), (0, 5, 10, 0), (0, 5, 0)])
def test_a_perfect_peak_beside_an_end_is_beyond_reach_with_three_a_group(heights):
    result = uj.locate_peak(stacked(heights, 3))
    assert result.pvalue > 0.05 and np.argmax(heights) in result.beyond_reach
    assert "could be significant" in result.sentence() and "estimated at" not in result.sentence()
    assert uj.locate_peak(stacked(heights, 5)).shows_turn


def test_no_peak_is_named_if_no_umbrella_fits():
    result = uj.locate_peak(stacked([5, 10, 0, 5.05], 12))
    assert (result.peak, result.confidence_set, result.shows_turn) == (None, (), False)
    assert result.sentence().endswith("no umbrella fits the data, so no peak is named.")


def test_a_turn_is_named_only_on_evidence_of_one():
    plateau = stacked([0, 5.3, 5, 5.1, 5], 10)
    assert "does not show a turn" in uj.homogeneity_test(plateau, method="asymptotic").sentence()
    assert not uj.locate_peak(plateau).shows_turn and "no turn is shown" in words(uj.locate_peak(plateau))
    assert "not shown to differ" in words(uj.homogeneity_test(stacked([0, 0, 0])))


def test_one_report_has_one_peak(run_test):
    # The long rise draws the estimate of the first test to the end.
    data, flags = stacked([0, 1, 2, 3, 4, 6, 5], 8), ["--method", "asymptotic", "--locate-peak"]
    assert (uj.homogeneity_test(data, method="asymptotic").peak, uj.locate_peak(data).peak) == (6, 5)
    out = run_test(data, *flags, "--sentence")
    assert out.count("(estimated)") == out.count("estimated at") == 1 and "estimated at 5" in out
    assert "trend" not in out and run_test(data, *flags, "--output", "-").peak == 5


def test_groups_that_share_no_block_were_not_compared(run_test):
    pairs = uj.pairwise(PLATES, **ON_PLATES)
    assert (pairs.not_compared, pairs.letters, pairs.beyond_reach) == (((1, 10),), None, ())
    assert "were not compared" in pairs.sentence() and "share a letter" not in words(pairs)
    flags = "--value signal --group dose --blocks plate --pairwise --output -"
    assert "10 vs 1: not compared" in run_test(PLATES, *flags.split()).pairwise_pvalues
    dose = uj.effective_dose(PLATES, order=[1, 0, 10], **ON_PLATES)
    assert (dose.not_compared, dose.lowest_effective, dose.highest_without_effect) == ((10,), None, None)


def test_two_valued_data_are_reported_as_proportions():
    result = uj.pairwise(DEAD, control=0)
    assert result.summary.proportion == pytest.approx([0.02, 0.16, 0.44, 0.3, 0.08])
    wilson = stats.binomtest(22, 50).proportion_ci(method="wilson")
    assert (result.summary.proportion_low[2], result.summary.proportion_high[2]) == pytest.approx(wilson)
    assert result.difference == pytest.approx([0.14, 0.42, 0.28, 0.06])
    assert "0 and 3 (2% and 44%, a difference of 42 points" in result.sentence()
    assert "shift" not in result.sentence() + repr(result) and result.to_pandas()["shift"].isna().all()
    assert "2% at 0, 16% at 1, 44% at 3" in uj.homogeneity_test(DEAD, method="asymptotic").sentence()
    assert "16% against 2% at 0" in uj.effective_dose(DEAD, method="asymptotic").sentence()


def test_a_proportion_names_its_value_unless_that_is_one():
    grades = {0: [1] * 8, 1: [2] * 8}
    for verb in (uj.homogeneity_test, uj.effective_dose, uj.pairwise):
        assert "with the value 2" in verb(grades).sentence()


def test_the_interval_of_a_difference_joins_two_wilson_intervals():
    result = uj.pairwise([[1] * 48 + [0] * 32, [1] * 56 + [0] * 14])
    (low1, high1), (low2, high2) = (
        stats.binomtest(*own).proportion_ci(method="wilson") for own in [(48, 80), (56, 70)]
    )
    expected = 0.2 - math.hypot(0.8 - low2, high1 - 0.6), 0.2 + math.hypot(high2 - 0.8, 0.6 - low1)
    assert (result.difference_low[0], result.difference_high[0]) == pytest.approx(expected)


def test_a_difference_in_blocks_compares_within_them():
    # The block with the high rate is mostly of the second group, but within a block the groups are alike.
    data = [[0] * 8 + [1] * 2, [0] * 2 + [1] * 8]
    result = uj.pairwise(data, blocks=data)
    assert result.difference[0] == 0 and result.difference_low[0] < 0 < result.difference_high[0]


def test_a_significant_pair_is_not_described_by_a_shift_of_zero():
    result = uj.pairwise([[0] * 28 + [1, 2], [0] * 17 + [1, 2] * 6 + [1]])
    assert result.shift[0] == 0 and "(higher in 1, p = " in result.sentence()


def test_a_difference_in_spread_is_called_one():
    noise = stats.norm.ppf(np.arange(1, 15) / 15)
    assert (
        "(mainly in spread: spread ratio 10, " in uj.pairwise([noise, 10 * noise], scores="mood").sentence()
    )
    apart = uj.pairwise([noise, noise + 10, noise + 20], scores="mood")
    assert "(spread ratio 1, shift 10" in apart.sentence() and "mainly" not in apart.sentence()


def test_the_table_of_what_was_tested_shows_a_code_for_missing(run_test):
    data = {0: [4.1, 3.8, 4.6, 4.0], 1: [5.0, -99, 5.4, 5.2]}
    summary = uj.homogeneity_test(data).summary
    assert summary.to_pandas().to_numpy().tolist() == [[0, 4, 3.8, 4.05, 4.6], [1, 4, -99, 5.1, 5.4]]
    assert "1 4 -99 5.1 5.4" in run_test(data)
    assert json.loads(run_test(data, "--json"))["summary"]["least"] == [3.8, -99]


def test_a_bound_on_a_pvalue_is_not_given_as_its_value():
    result = uj.pairwise([np.arange(12), 20 + np.arange(3000)])
    assert result.method == ("bound",) and "p <= " in result.sentence() and "<= " in repr(result)


def test_reports_fit_a_notebook():
    data = {f"{dose} mg/L": own for dose, own in stacked([9, 5, 0, 0, 1, 2, 5, 9], 30).items()}
    for result in uj.homogeneity_test(data), uj.locate_peak(data), uj.pairwise(data, alternative="less"):
        assert max(map(len, repr(result).splitlines())) <= 96 and "7 mg/L (n = 30)" in words(result)
