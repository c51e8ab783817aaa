"""Results of R and Python packages on public data, read from a folder beside the repository."""

import json

import pytest
from conftest import SHARED

import umbrella_jax as uj

REFERENCE = SHARED / "peers" / "reference.json"
if not REFERENCE.exists():
    pytest.skip("../shared/peers/reference.json is absent", allow_module_level=True)
PEERS = json.loads(REFERENCE.read_text(encoding="utf-8"))
CHI_SQUARE = {
    "kruskal_wallis": uj.KruskalWallis(),
    "van_der_waerden": uj.VanDerWaerden(),
    "ansari_bradley": uj.AnsariBradley(),
    "mood": uj.Mood(),
    "klotz": uj.Klotz(),
    "lepage": uj.LocationScale(),
    "location_scale_wilcoxon_mood": uj.LocationScale("mood"),
    "location_scale_normal_klotz": uj.LocationScale("normal"),
}


def ours(entry, peak, k):
    """Our statistic for an entry, whose peak counts from 1."""
    corrected = "untied_variance" not in entry["method"]
    ordered = {
        "mack_wolfe": uj.MackWolfe(peak and peak - 1, corrected),
        "mack_wolfe_unknown_peak": uj.MackWolfe(tie_correction=False),
        "chen_wolfe_max": uj.ChenWolfe(tie_correction=False),
        "jonckheere": uj.Jonckheere(corrected),
        "modified_jonckheere": uj.WeightedPairs("distance", peak=k - 1),
        "shan": uj.Shan(k - 1),
        "cuzick": uj.HettmanspergerNorton(pattern=range(k), tie_correction=corrected),
        "hettmansperger_norton": uj.HettmanspergerNorton(pattern=entry.get("weights")),
    }
    return (ordered | CHI_SQUARE)[entry["test"]]


def entries(field):
    return [
        pytest.param(case, entry, id=f"{case['name']}-{entry['peer']}-{entry['test']}-{entry['method']}")
        for case in PEERS["cases"]
        for entry in case[field]
        # `WeightedPairs` always corrects its variance for ties, and npordtests never does.
        if not (entry["test"] == "modified_jonckheere" and case["has_ties"])
    ]


def assert_matches(case, entry, expected):
    result = uj.homogeneity_test(
        case["groups"],
        ours(entry, case["peak"], len(case["groups"])),
        method="exact" if entry["method"].startswith("exact") else "asymptotic",
    )
    found = {"statistic": result.statistic, "z": result.zscore, "pvalue": result.pvalue, "df": result.df}
    found["estimated_peaks"] = [peak + 1 for peak in result.tied_peaks]
    if entry["test"] == "modified_jonckheere":
        del found["statistic"]  # Theirs is the weighted count, and ours its z-score.
    wanted = {name: expected[name] for name in found if expected.get(name) is not None}
    assert wanted
    for name, value in wanted.items():
        assert found[name] == pytest.approx(value, rel=1e-9, abs=1e-13), name


@pytest.mark.parametrize(("case", "entry"), entries("results"))
def test_results_match(case, entry):
    assert_matches(case, entry, entry)


@pytest.mark.parametrize(("case", "entry"), entries("divergent"))
def test_where_a_peer_is_at_fault_we_follow_the_definition(case, entry):
    if entry["test"] == "shan" and case["has_ties"]:
        # That reference standardises by the moments without ties, which `Shan` does not offer.
        sizes = [len(group) for group in case["groups"]]
        statistic = uj.Shan(len(sizes) - 1)
        untied = uj.null_distribution(statistic, sizes, method="asymptotic")
        value = uj.homogeneity_test(case["groups"], statistic, method="asymptotic").statistic
        assert untied.pvalue(value) == pytest.approx(entry["by_definition"]["pvalue"], rel=1e-9)
    else:
        assert_matches(case, entry, entry["by_definition"])


@pytest.mark.parametrize("entry", PEERS["critical_values"], ids=lambda e: f"{e['sizes']}-{e['alpha']}")
def test_critical_values_match(entry):
    statistic = ours(entry, entry["peak"], len(entry["sizes"]))
    critical = uj.null_distribution(statistic, entry["sizes"], method="exact").critical_value(entry["alpha"])
    assert round(critical, 5) == entry["critical_value"]
    assert critical.attained_alpha == pytest.approx(entry["attained_alpha"], rel=1e-9)


def test_omitting_missing_values_gives_the_complete_cases():
    (case,) = (case for case in PEERS["cases"] if "groups_with_missing" in case)
    omitted = uj.homogeneity_test(case["groups_with_missing"], method="asymptotic", nan_policy="omit")
    assert omitted.n_missing > 0
    assert omitted.pvalue == uj.homogeneity_test(case["groups"], method="asymptotic").pvalue
