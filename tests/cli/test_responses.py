"""The command `test` on real exports: its warnings, their advice, and several results at once."""

import io
import json
import re
import shlex

import pandas as pd
import pytest
from conftest import ROOT
from scipy import stats

import umbrella_jax as uj

LITTERS = ROOT / "examples" / "litters.csv"
EXPORTS = ROOT / "tests" / "data" / "exports"
FISH = (
    "test",
    EXPORTS / "fish.csv",
    "--group",
    "Treatment",
    "--statistic",
    "kruskal-wallis",
    "--method",
    "asymptotic",
)


@pytest.mark.parametrize(
    ("name", "flags", "warning", "pvalue"),
    [
        ("mixed_units.csv", ["--statistic", "jonckheere"], "by dose", pytest.approx(2.706e-06, rel=1e-3)),
        (
            "blank_group.csv",
            ["--statistic", "jonckheere"],
            "'BLANK'.*out of order",
            pytest.approx(2.706e-06, rel=1e-3),
        ),
        ("positive_control.csv", [], "no dose: 'Positive control'", pytest.approx(0.457, abs=0.015)),
    ],
)
def test_the_advice_of_a_warning_gives_the_right_result(run_command, name, flags, warning, pvalue):
    err = run_command("test", EXPORTS / name, *flags, "--method", "asymptotic")[2]
    assert len(re.findall(f"warning: .*{warning}", err)) == 1
    advice = shlex.split(re.search(r"Pass (--.*?)[.;] ", err)[1])
    _, out, err = run_command("test", EXPORTS / name, *flags, *advice, "--json")
    assert json.loads(out)["pvalue"] == pvalue and "warning" not in err


@pytest.mark.parametrize("command", ["test", "screen"])
def test_the_advised_order_can_be_pasted_whatever_the_labels(run_command, tmp_path, command):
    header = "id;2,5 o'C;2,5 o'C;-10 o'C;-10 o'C;20 o'C;20 o'C"
    (path := tmp_path / "data.csv").write_text(f"{header}\nx;1;2;3;4;5;6\n")
    arguments = command, path, "--method", "asymptotic", "--statistic", "jonckheere", "--json"
    advice = shlex.split(re.search(r"Pass (--order.*'); ", run_command(*arguments)[2])[1])
    _, out, err = run_command(*arguments, *advice)
    assert json.loads(out)["labels"] == ["-10 o'C", "2,5 o'C", "20 o'C"] and "warning" not in err


@pytest.mark.parametrize("name", ["dose_beside_replicates.csv", "blank_subcolumns.csv"])
def test_prism_tables(run_command, name):
    result = json.loads(run_command("test", EXPORTS / name, "--method", "asymptotic", "--json")[1])
    assert result["statistic"] == pytest.approx(3.53009, abs=1e-5)


def test_survivors_are_single_animals(run_command):
    flags = "--count survived --total exposed --statistic jonckheere --alternative less --method asymptotic"
    result = json.loads(run_command("test", EXPORTS / "survivors.csv", *flags.split(), "--json")[1])
    assert (result["endpoint"], result["sizes"]) == ("survived out of exposed", [20] * 5)
    assert result["pvalue"] == pytest.approx(9e-11, abs=5e-12)


def test_endpoints_and_subsets_make_one_table(run_command, tmp_path):
    endpoints = "Length (mm)", "VTG (ng/mL)"
    flags = "--value", endpoints[0], "--value", endpoints[1], "--by", "Sex", "--below-limit", "<LOD"
    flags += "--ignore-columns", "Tank"
    _, out, err = run_command(*FISH, *flags, "--output", tmp_path / "out.csv", "--plot", tmp_path / "out.svg")
    table, fish = pd.read_csv(tmp_path / "out.csv"), pd.read_csv(EXPORTS / "fish.csv", dtype=str)
    assert list(zip(table.endpoint, table.Sex)) == [(name, sex) for name in endpoints for sex in "MF"]
    for row in table.itertuples():
        rows = fish[fish.Sex == row.Sex].replace("<LOD", "-1")
        groups = [values.astype(float) for _, values in rows.groupby("Treatment")[row.endpoint]]
        assert row.pvalue == pytest.approx(stats.kruskal(*groups).pvalue)
        assert f"{row.endpoint}, Sex = {row.Sex}\n" in out
        assert f"Sex = {row.Sex}" in (tmp_path / "out.svg").read_text()
    assert "not adjusted" in err and "warning" not in err
    results = json.loads(run_command(*FISH, *flags, "--json")[1])["results"]
    assert [result["subset"] for result in results] == [{"Sex": sex} for sex in "MFMF"]
    assert [result["pvalue"] for result in results] == pytest.approx(list(table.pvalue))


def test_a_steady_decline_is_called_a_trend(run_command, tmp_path):
    (path := tmp_path / "fall.csv").write_text("0,1,10\n9.5,6.5,3.5\n8.5,5.5,2.5\n7.5,4.5,1.5\n")
    out = run_command("test", path, "--method", "asymptotic", "--effective-dose")[1]
    assert "a falling trend, with no turn" in out and "only a rise was sought" in out


def test_blocks_give_friedmans_test_from_a_long_and_a_wide_file(run_command, tmp_path):
    wide = pd.read_csv(LITTERS).pivot(index="litter", columns="dose", values="gain")
    wide.to_csv(tmp_path / "wide.csv")
    flags = "--blocks", "litter", "--statistic", "kruskal-wallis", "--method", "asymptotic", "--output", "-"
    for path in (LITTERS, tmp_path / "wide.csv"):
        _, out, err = run_command("test", path, *flags, "--block-weights", "equal")
        (row,) = pd.read_csv(io.StringIO(out)).itertuples()
        assert row.pvalue == pytest.approx(stats.friedmanchisquare(*wide.to_numpy().T).pvalue)
        assert (row.n_blocks, row.block_weights) == (8, "equal") and "warning" not in err


def test_the_follow_ups_get_their_options_and_the_blocks(run_command, tmp_path):
    flags = "--blocks litter --statistic jonckheere --method asymptotic --alpha 0.1 --locate-peak --sentence"
    flags += " --procedure chen --control 0 --pairwise-alternative greater --pairwise-adjust max-t --json"
    result = json.loads(run_command("test", LITTERS, *flags.split(), "--plot", tmp_path / "plot.svg")[1])
    data = pd.read_csv(LITTERS, dtype={"dose": str})
    shared = {"groups": "dose", "blocks": "litter"}
    expected = {
        "locate_peak": uj.locate_peak(data, confidence_level=0.9, **shared),
        "effective_dose": uj.effective_dose(data, alpha=0.1, method="asymptotic", **shared),
        "pairwise": uj.pairwise(
            data,
            control="0",
            alternative="greater",
            adjust="max-t",
            method="asymptotic",
            confidence_level=0.9,
            **shared,
        ),
    }
    for name, found in expected.items():
        assert result[name] == found.to_dict() and found.sentence("gain") in result["sentence"]
    drawn = (tmp_path / "plot.svg").read_text()
    assert all(f">{text}" in drawn for text in ("block", "lowest effective dose", "above group 0"))


def test_the_table_has_the_letters_and_the_effective_dose(run_command):
    flags = "--value", "Length (mm)", "--drop-groups", "Solvent control", "--output", "-"
    out = run_command(*FISH, *flags, "--pairwise-test", "dunn", "--effective-dose")[1]
    (row,) = pd.read_csv(io.StringIO(out)).itertuples()
    letters = dict(zip(row.labels.split("; "), map(set, row.letters.split("; ")), strict=True))
    assert (row.lowest_effective, row.highest_without_effect) == ("0.1 mg/L", "Control")
    assert letters["Control"] & letters["10 mg/L"] and not letters["1 mg/L"] & letters["100 mg/L"]


def test_the_units_reach_every_analysis(run_command):
    columns = {"groups": "Dose (mg/L)", "values": "Length (mm)", "units": "Tank", "unit_summary": "median"}
    flags = (
        "--group",
        columns["groups"],
        "--value",
        columns["values"],
        "--units",
        "Tank",
        "--unit-summary",
        "median",
    )
    flags += "--method", "asymptotic", "--locate-peak", "--effective-dose", "--pairwise"
    result = json.loads(run_command("test", ROOT / "examples" / "tanks.csv", *flags, "--json")[1])
    assert [own["sizes"] for own in (result, result["locate_peak"], result["effective_dose"])] == [
        [6] * 6
    ] * 3
    assert result["summary"]["n_individuals"] == [30] * 6
    expected = uj.pairwise(pd.read_csv(ROOT / "examples" / "tanks.csv"), **columns)
    assert result["pairwise"]["shift"] == pytest.approx(expected.shift)


@pytest.mark.parametrize(
    ("flags", "statistic"),
    [
        ([], uj.LinearRank("gehan")),
        (["--statistic", "jonckheere"], uj.LinearRank("gehan", peak="2")),
        (["--peak", "1"], uj.LinearRank("gehan", peak="1")),
        (["--statistic", "linear-rank scores=logrank"], uj.LinearRank("logrank")),
    ],
)
def test_censored_values_get_scores(run_command, tmp_path, flags, statistic):
    frame = pd.DataFrame({"dose": list("000111222"), "day": [2, 4, 9, 5, 7, 9, 1, 3, 6]})
    frame.assign(alive=[0, 1, 0, 1, 0, 1, 0, 0, 0]).to_csv(path := tmp_path / "days.csv", index=False)
    columns = "--group", "dose", "--value", "day", "--censored", "alive"
    _, out, err = run_command("test", path, *columns, *flags, "--pairwise", "--json")
    expected = uj.homogeneity_test(
        frame.day, statistic, groups=frame.dose, censored=pd.read_csv(path).alive == 1
    )
    assert json.loads(out)["pvalue"] == pytest.approx(expected.pvalue)
    assert json.loads(out)["pairwise"]["scores"] == statistic.scores
    assert ("Gehan's test of the same shape" in err) == ("jonckheere" in flags)


def test_a_screen_takes_its_blocks_from_the_sample_sheet(run_command, tmp_path):
    litters = pd.read_csv(LITTERS).rename(index="pup{}".format).rename_axis("sample")
    litters[["gain"]].T.to_csv(tmp_path / "matrix.csv")
    litters[["litter", "dose"]][::-1].to_csv(sheet := tmp_path / "sheet.csv")
    flags = "--blocks", "litter", "--statistic", "kruskal-wallis", "--method", "asymptotic", "--json"
    result = json.loads(run_command("screen", tmp_path / "matrix.csv", "--samples", sheet, *flags)[1])
    expected = stats.friedmanchisquare(*litters.groupby("dose").gain.apply(list)).pvalue
    assert result["pvalue"] == pytest.approx([expected])


def test_a_screen_can_normalize(run_command, tmp_path):
    (path := tmp_path / "counts.csv").write_text("gene,0,0,1,1\na,10,20,30,40\nb,100,200,300,400\n")
    flags = "screen", path, "--statistic", "jonckheere", "--method", "asymptotic", "--json", "--normalize"
    raw, scaled = (json.loads(run_command(*flags, way)[1])["pvalue"] for way in ("none", "total"))
    assert max(raw) < 0.1 and scaled == [1, 1]


def test_a_second_control_is_pointed_out(run_command, tmp_path):
    (path := tmp_path / "two.csv").write_text("Control,Solvent control,1 mg/L,10 mg/L\n1,2,5,3\n2,3,6,4\n")
    assert "'Solvent control' is tested as a dose after 'Control'" in run_command("test", path)[2]
    for flags in (("--drop-groups", "Control"), ("--statistic", "kruskal-wallis")):
        status, _, notes = run_command("test", path, *flags)
        assert status == 0 and "as a dose" not in notes
