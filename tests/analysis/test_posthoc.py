"""Follow-up tests of R and Python packages."""

import itertools

import numpy as np
import peers
import pytest

import umbrella_jax as uj
from umbrella_jax._data.inputs.samples import as_samples
from umbrella_jax._inference import Codes, Resampling, run_step, zscores
from umbrella_jax._statistics.largest_z import PairsOfGroups

CASES = peers.cases("posthoc")
pytestmark = pytest.mark.filterwarnings("ignore:The response turns back")


def entries(*tests, keep=lambda case, entry: True):
    chosen = [
        pytest.param(case["groups"], entry, id=f"{case['name']}-{entry['test']}-{entry['method']}")
        for case in CASES
        for entry in case["results"]
        if entry["test"] in tests and keep(case, entry)
    ]
    return pytest.mark.parametrize(("groups", "entry"), chosen)


def close(expected, atol=1e-13):
    return pytest.approx(expected, rel=1e-9, abs=atol)


def effective_dose(groups, entry, procedure):
    method = "exact" if entry["method"] == "exact" else "asymptotic"
    return uj.effective_dose(groups, procedure=procedure, alternative=entry["alternative"], method=method)


def signed(result):
    return result.statistic * (-1 if result.direction == "less" else 1)


@entries("dunn_control", "dunn_all_pairs")
def test_dunn(groups, entry):
    control = 0 if entry["test"] == "dunn_control" else None
    result = uj.pairwise(groups, control=control, alternative=entry["alternative"], test="dunn")
    bonferroni = np.minimum(1, len(result.pvalue) * result.unadjusted_pvalue)
    assert (result.pvalue if entry["adjustment"] == "holm" else bonferroni) == close(entry["pvalues"])
    if "statistics" in entry:
        assert (abs(result.zscore) if control is None else result.zscore) == close(entry["statistics"])


@entries("letters")
def test_letters(groups, entry):
    def sharing(letters):
        return [[bool(set(a) & set(b)) for b in letters] for a in letters]

    assert sharing(uj.pairwise(groups, test="dunn").letters.values()) == sharing(entry["letters"])


def is_offered(case, entry):
    """Variances from the pooled ties, and a continuity correction, are not."""
    return entry.get("variant") != "pooled_ties" or not (case["has_ties"] or entry.get("continuity"))


def smallest_single_step_pvalue(entry):
    pvalues = entry.get("derived", {}).get("pvalues_by_quadrature") or entry.get("pvalues")
    return min(pvalues or [entry["global_pvalue"]])


@entries("steel", keep=is_offered)
def test_the_first_step_against_a_control_is_steels_test(groups, entry):
    result = uj.pairwise(
        groups, control=0, alternative=entry["alternative"], adjust="max-t", method=entry["method"]
    )
    if "statistics" in entry:
        assert abs(result.zscore) == close(np.abs(entry["statistics"]))
    first = result.pvalue.argmin()
    tolerance = 5 * result.pvalue_error[first] + entry.get("pvalue_atol", 0)
    assert result.pvalue[first] == close(smallest_single_step_pvalue(entry), tolerance)


@entries("dscf", keep=is_offered)
def test_the_first_step_among_all_pairs_is_the_steel_dwass_test(groups, entry):
    codes, pairs = Codes.of(as_samples(groups)), tuple(itertools.combinations(range(len(groups)), 2))
    ranges = 2**0.5 * abs(zscores(PairsOfGroups(pairs, two_sided=False), codes))
    if "statistics" in entry:
        assert ranges == close(np.abs(entry["statistics"]))
    tail = run_step(PairsOfGroups(pairs, two_sided=True), codes, entry["method"], Resampling(9999, 0)).tail
    expected, rounding = smallest_single_step_pvalue(entry), entry.get("pvalue_atol", 0)
    assert tail.pvalue == close(expected, 5 * tail.error + rounding)


@entries("chen_med")
def test_chen(groups, entry):
    result = effective_dose(groups, entry, "chen")
    assert signed(result) == close(entry["statistics"])
    if "derived" in entry:
        assert result.pvalue == close(entry["derived"]["adjusted_pvalues"])
        assert result.lowest_effective == entry["derived"]["med"]


@entries("step_down_jonckheere")
def test_step_down_jonckheere(groups, entry):
    result, derived = effective_dose(groups, entry, "jonckheere"), entry["derived"]
    assert result.unadjusted_pvalue == close(entry["pvalues"])
    assert result.pvalue == close(derived["adjusted_pvalues"])
    assert (result.highest_without_effect, result.lowest_effective) == (derived["noec"], derived["loec"])


@entries("shirley_williams")
def test_shirley_williams(groups, entry):
    result, derived = effective_dose(groups, entry, "shirley"), entry["derived"]
    assert result.statistic == close(entry["statistics"])
    # The reference is rounded to four decimals, and good to about 1e-4.
    assert result.unadjusted_pvalue == close(derived["limit_pvalues"], 2e-4)
    assert (result.highest_without_effect, result.lowest_effective) == (derived["noec"], derived["loec"])
