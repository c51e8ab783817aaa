"""Blocked tests against R's results and against enumeration."""

import peers
import pytest

import umbrella_jax as uj

CASES = peers.cases("blocks")
WEIGHTS = {"1": "equal", "1/(N_b+1)": "van-elteren"}


def ours(entry):
    if entry["test"] == "page":
        return uj.HettmanspergerNorton(pattern=entry["scores"])
    if entry["test"] == "blocked_mack_wolfe":
        return uj.ChenWolfe() if entry["peak"] is None else uj.MackWolfe(entry["peak"])
    return uj.Jonckheere() if entry["test"] == "stratified_jonckheere" else uj.KruskalWallis()


def is_offered(entry, case):
    is_corrected = entry["variance"] != "untied" or not case["ties_within_blocks"]
    return entry["weighting"] in WEIGHTS and is_corrected and not entry.get("continuity")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_every_entry_with_our_weights_matches(case):
    entries = [entry for entry in case["results"] if is_offered(entry, case)]
    assert entries

    def run(statistic, entry):
        options = {name: case[name] for name in ("groups", "blocks")}
        weights = WEIGHTS[entry["weighting"]]
        return uj.homogeneity_test(
            case["values"], statistic, method=entry["method"], block_weights=weights, **options
        )

    for entry in entries:
        result = run(ours(entry), entry)
        # Page's L is reported as a z-score.
        wanted = {
            name: entry.get(name)
            for name in ("pvalue", "zscore", "df", "statistic")[: 4 - ("scores" in entry)]
        }
        for name, value in wanted.items():
            assert value is None or getattr(result, name) == pytest.approx(value, rel=1e-8, abs=1e-13), (
                name,
                entry,
            )
        for peak, z in enumerate(entry.get("peak_zscores", [])):
            assert run(uj.MackWolfe(peak), entry | {"method": "asymptotic"}).zscore == pytest.approx(
                z, abs=1e-9
            )
