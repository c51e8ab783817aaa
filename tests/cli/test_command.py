import dataclasses
import io
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import umbrella_jax as uj
from umbrella_jax import _output
from umbrella_jax._cli.catalogue import STATISTICS

WECHSLER = ROOT / "examples" / "wechsler.csv"
STUDY = """
sizes = [4, 5]
patterns = [0, 1, 0]
tests = ["chen-wolfe"]
method = "asymptotic"
n_simulations = 2000
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture
def matrix(tmp_path):
    rows = [
        "gene,0,0,0,1,1,1,10,10,10",
        "=cmd(),1,2,3,7,8,9,4,5,6",
        "flat,1,1,1,1,1,1,1,1,1",
        "gap,1,2,NA,3,4,5,6,7,8",
    ]
    (tmp_path / "matrix.csv").write_text("\n".join(rows))
    return tmp_path / "matrix.csv"


@pytest.mark.parametrize(
    "command", ["", "test", "screen", "power", "critical-value", "sample-size", "reproduce"]
)
def test_help_needs_neither_jax_nor_numpy(command):
    script = "import sys; sys.modules.update(jax=None, numpy=None); import umbrella_jax._cli as c; c.main()"
    assert "usage:" in subprocess.check_output(
        [sys.executable, "-c", script, *command.split(), "--help"], text=True
    )


def test_importing_changes_no_jax_setting(command_environment):
    script = "import jax; old = dict(jax.config.values); from umbrella_jax import *"
    script += "; assert old == jax.config.values"
    subprocess.run([sys.executable, "-c", script], check=True, env=command_environment)


def test_json_has_the_results_fields(run_command):
    status, out, _ = run_command("test", WECHSLER, "--statistic", "mack-wolfe", "--peak", "35-54", "--json")
    result = json.loads(out)
    assert status == 0
    assert set(result) == {field.name for field in dataclasses.fields(uj.HomogeneityResult)} | {"cautions"}
    assert (result["statistic"], result["peak"], result["method"]) == (45, "35-54", "exact")
    assert result["pvalue"] == pytest.approx(0.008620879121, abs=1e-12)


def test_options_reach_the_statistics_that_have_them(run_command):
    flags = "--statistic", "goyal-kumar", "--peak", "35-54", "--option", "c=3", "--option", "d=2", "--json"
    assert json.loads(run_command("test", WECHSLER, *flags)[1])["statistic"] == pytest.approx(1.08)
    combined = json.loads(run_command("test", WECHSLER, "--statistic", "mood", *flags)[1])
    assert combined["test"] == "MaxOf(Mood(), GoyalKumar(peak='35-54', c=3, d=2))"
    flags = "--statistic", "hettmansperger-norton", "--option", "pattern=1,2,3,2,1", "--json"
    assert json.loads(run_command("test", WECHSLER, *flags)[1])["statistic"] == pytest.approx(2.391701924)


def test_each_statistic_can_have_options_of_its_own(run_command):
    flags = "--statistic", "goyal-kumar c=2", "--statistic", "goyal-kumar", "--option", "d=2", "--json"
    combined = json.loads(run_command("test", WECHSLER, *flags)[1])
    assert combined["test"] == "MaxOf(GoyalKumar(c=2, d=2), GoyalKumar(d=2))"


def test_plots_show_the_files_names_and_the_critical_values(run_command, tmp_path):
    (path := tmp_path / "data.csv").write_text("Dose (mg),Cost $x^$\n0,1\n0,2\n5,3\n5,4\n")
    run_command("test", path, "--plot", plot := tmp_path / "plot.svg")
    assert "Dose (mg)" in plot.read_text() and "Cost $x^$" in plot.read_text()
    run_command("critical-value", "--sizes", "3,3,3,3,3", "--peak", "2", "--plot", plot)
    assert re.search(r"<text[^>]*>[^<]*(0\.05[^<]*41|41[^<]*0\.05)", plot.read_text())


def test_the_example_matrix_has_discoveries(run_command):
    table = pd.read_csv(io.StringIO(run_command("screen", ROOT / "examples" / "counts.csv")[1]))
    is_found = table.groupby(table.feature.str.startswith("flat")).qvalue.apply(lambda q: (q <= 0.05).mean())
    assert is_found[False] > 0.8 and is_found[True] < 0.03


def test_a_warning_is_one_line(run_command):
    status, _, err = run_command("test", WECHSLER, "--statistic", "goyal-kumar", "--method", "asymptotic")
    assert status == 0
    assert "umbrella-jax: warning: The limit" in err and "--method auto" in err


def test_dropped_values_are_counted(run_command, tmp_path):
    (path := tmp_path / "data.csv").write_text(WECHSLER.read_text().replace("9.94", "NA"))
    assert json.loads(run_command("test", path, "--peak", "70+", "--json")[1])["n_missing"] == 1
    assert "missing      1" in run_command("test", path, "--peak", "70+")[1]


def test_further_analyses_and_the_plot(run_command, tmp_path):
    flags = "--locate-peak", "--control", "16-19", "--plot", tmp_path / "plot.png"
    result = json.loads(run_command("test", WECHSLER, *flags, "--json")[1])
    assert "35-54" in result["locate_peak"]["confidence_set"]
    assert result["pairwise"]["control"] == "16-19"
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_power_prints_and_writes_one_table(run_command, study, tmp_path):
    expected = uj.power(
        [uj.Design(n, (0, 1, 0)) for n in (4, 5)], method="asymptotic", n_simulations=2000
    ).power
    _, out, _ = run_command(
        "power", study, "--output", tmp_path / "table.csv", "--plot", tmp_path / "plot.svg"
    )
    run_command("power", study, "--output", tmp_path / "table.json")
    assert all(f"{value:.4f}" in out for value in expected.ravel())
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "table.csv").power, expected.ravel())
    assert json.loads((tmp_path / "table.json").read_text())["power"] == expected.tolist()
    assert "<svg" in (tmp_path / "plot.svg").read_text()


def test_screen_writes_a_row_per_feature_and_keeps_names_as_text(run_command, matrix, tmp_path):
    status, out, err = run_command(
        "screen", matrix, "--peak", "1", "-o", tmp_path / "out.csv", "--plot", tmp_path / "p.pdf"
    )
    table = pd.read_csv(tmp_path / "out.csv")
    assert status == 0 and "3 features" in out and "1 missing" in err
    assert list(table.feature) == ["'=cmd()", "flat", "gap"] and list(table.n_used) == [9, 9, 8]
    assert table.pvalue[0] == pytest.approx(1 / 84, rel=0.3)
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(run_command("screen", matrix, "--peak", "1")[1])), table
    )


def test_critical_values(run_command):
    result = json.loads(run_command("critical-value", "--sizes", "3,3,3,3,3", "--peak", "2", "--json")[1])
    assert [row["critical_value"] for row in result["critical_values"]] == [38, 41, 45]
    assert result["critical_values"][2]["attained_alpha"] == pytest.approx(0.008620879121)


def test_sample_size(run_command):
    flags = (
        "--locations",
        "0,1.5,0",
        "--peak",
        "1",
        "--distribution",
        "student-t",
        "--parameter",
        "df=5",
        "--blocks",
        "--simulations",
        "1000",
        "--json",
    )
    design = uj.Design(1, (0, 1.5, 0), distribution=uj.StudentT(5), blocks=1)
    expected = uj.sample_size(uj.MackWolfe(peak=1), design, n_simulations=1000)
    assert json.loads(run_command("sample-size", *flags)[1]) == expected.to_dict()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("test", "absent.csv"), "absent.csv: No such file"),
        (("test", ROOT), "directory"),
        (("test", WECHSLER, "--peak", "3"), "--peak 3 is not among the groups"),
        (("test", WECHSLER, "--statistic", "chen-wolfe", "--peak", "70+"), "takes no --peak"),
        (("test", WECHSLER, "--statistic", "anova"), "Unknown statistic"),
        (("test", WECHSLER, "--option", "c=2"), "Unknown option"),
        (("test", WECHSLER, "--resamples", "0"), "--resamples 0"),
        (("test", WECHSLER, "--plot", "plot.docx"), "must end in"),
        (("test", WECHSLER, "--process-id", "0"), "together"),
        (("test", WECHSLER, "--block-weights", "equal"), "only with --blocks"),
        (("test", WECHSLER, "--blocks", "rows", "--value", "score"), "--blocks rows"),
        (("test", WECHSLER, "--effective-dose", "--control", "70+"), "against the first group"),
        (("test", WECHSLER, "--far-tail", "--method", "asymptotic"), "--far-tail needs permutations"),
        (("screen", WECHSLER, "--output", WECHSLER), "also the input"),
        (("screen", WECHSLER, "--output", "absent/out.csv"), "does not exist"),
        (("screen", WECHSLER, "--output", "out.xlsx"), "CSV and JSON"),
        (("power", WECHSLER), "not valid TOML"),
        (("critical-value", "--sizes", "3"), "two groups"),
        (("critical-value", "--sizes", "3,3", "--alpha", "5"), "between 0 and 1"),
        (("test", WECHSLER, "--statistic", "shan", "--statistic", "Shan"), "given twice"),
        (
            ("test", WECHSLER, "--statistic", "goyal-kumar", "--option", "c=2", "--option", "c=3"),
            "two values",
        ),
        (("sample-size",), "--locations"),
        (("sample-size", "--locations", "0,1,0", "--scales", "1,2"), "--locations has 3, --scales has 2"),
        (("sample-size", "--locations", "0,1", "--distribution", "lognormal"), "scipy.lognorm"),
        (("sample-size", "--locations", "1,1,1"), "cannot be reached"),
        (("reproduce", "nobody1999"), "nobody1999"),
    ],
)
def test_a_mistake_is_a_message_and_a_failing_status(arguments, message, run_command):
    status, out, err = run_command(*arguments)
    assert (status, out) == (1, "")
    assert message in err


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "table.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), _output.atomic_file(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("text", "is_escaped"),
    [
        ("=1+1", True),
        ("@a", True),
        ("-1+2", True),
        (" =x", True),
        ("\t1", True),
        ("-inf", True),
        ("-0.5", False),
        ("a=b", False),
    ],
)
def test_only_what_a_spreadsheet_would_run_is_escaped(text, is_escaped):
    _output.write_csv(file := io.StringIO(), {"name": [text]})
    assert file.getvalue().splitlines()[1] == "'" * is_escaped + text


def test_every_statistic_that_takes_no_function_has_a_name():
    classes = [getattr(uj, name) for name in uj.__all__]
    names = {cls.__name__ for cls in classes if isinstance(cls, type) and issubclass(cls, uj.Statistic)}
    assert names - set(STATISTICS.values()) == {"Statistic", "MaxOf", "CustomStatistic"}


def test_friedmans_critical_value(run_command):
    flags = "--sizes 1,1,1 --blocks 4 --statistic kruskal-wallis --alpha 0.05"
    out = run_command("critical-value", *flags.split())[1]
    # Of the 6^3 ways to rank three further blocks, 9 give 6.5 or more.
    assert "1 1 1 in each of 4 blocks" in out and f"6.5 or more (level attained {9 / 216:.4g})" in out
