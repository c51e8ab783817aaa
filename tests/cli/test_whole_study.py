"""Study files with lists of designs, settings for each test, and functions of the user's own."""

import csv

import numpy as np
import pytest
from conftest import ROOT

import umbrella_jax as uj
from umbrella_jax._cli.study_file import read_study

GRID = "sizes = 8\npatterns = [0, 1, 0]\n"
CODE = """
import pathlib
pathlib.Path(__file__).with_name("ran").touch()

def spike(ranks, sizes):
    return ranks[1].sum() / sizes[1]

def broken(ranks, sizes):
    return ranks.nothing
"""
OWN = GRID + 'n_simulations = 200\ntests = [{function = "mine.py:spike", ranks = true, critical_value = 16}]'


@pytest.fixture
def write(tmp_path):
    def written(text):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return tmp_path / "study.toml"

    (tmp_path / "mine.py").write_text(CODE)
    return written


def test_designs_are_all_the_entries_crosses(write):
    text = """
        sizes = [5, 10]
        alpha = [0.05, 0.01]
        tests = [
            {statistic = "mack-wolfe", peak = "design", name = "MW"},
            {statistic = "effective-dose", by = 1, alpha = 0.1, alternative = "less"},
        ]
        [[designs]]
        name = "three"
        patterns = [0, 1, 0]
        [[designs]]
        name = "tanks"
        sizes = 4
        patterns = [0, 1]
        unit_sizes = 10
        iccs = 0.2
        """
    assert read_study(write(text)) == {
        "designs": {
            "three: n = 5": uj.Design(5, (0, 1, 0)),
            "three: n = 10": uj.Design(10, (0, 1, 0)),
            "tanks": uj.Design(4, (0, 1), unit_size=10, icc=0.2),
        },
        "statistics": {
            "MW, alpha = 0.05": uj.Calibrated(uj.MackWolfe("design"), alpha=0.05),
            "MW, alpha = 0.01": uj.Calibrated(uj.MackWolfe("design"), alpha=0.01),
            "EffectiveDose(by=1), alpha = 0.1, less": uj.Calibrated(
                uj.EffectiveDose(by=1), alpha=0.1, alternative="less"
            ),
        },
    }


def entry(keys):
    return f'{GRID}tests = "shan"\n[[designs]]\n{keys}'


def one_test(keys):
    return f"{GRID}[[tests]]\n{keys}"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (entry("size = 3"), "entry 1 of `designs`: Unknown key 'size'. Did you mean 'sizes'?"),
        (entry("alpha = 0.1"), "`alpha` applies to the whole study"),
        (entry("name = [1]"), "`name` holds"),
        (entry('name = "a"\n[[designs]]\nname = "a"\nsizes = 3'), "Two `designs` are called 'a'"),
        (entry("iccs = 2"), "`icc=2`"),
        (entry('unit_sizes = "many"'), "`unit_sizes` holds"),
        (entry('block_weights = "equal"'), "but no `blocks`"),
        ('tests = "shan"\n[[designs]]\nsizes = 3', "It needs `patterns`"),
        ('tests = "shan"\ndesigns = [3]', "3 is not a table"),
        (GRID + 'tests = "shan"\nalpha = [0.05, 5]', "`alpha=5`"),
        (one_test('statistic = "shan"\nalpha = []'), "`alpha` is empty"),
        (one_test('statistic = "shan"\nname = "s"\nalpha = [0.1, "x"]'), "`alpha='x'`"),
        (one_test('statistic = "shan"\nalpah = 0.1'), "Did you mean 'alpha'?"),
        (one_test('statistic = "shan"\nalternative = "up"'), "`alternative='up'`"),
        (one_test('statistic = "shan"\nmethod = "adjusted"'), "`method='adjusted'`"),
        (one_test('statistic = "shan"\npeak = "highest"'), "`peak='highest'`"),
        (one_test('statistic = "effective-dose"\nby = 7'), "`by=7`"),
        (one_test('statistic = "effective-dose"\nprocedure = "x"'), "`procedure='x'`"),
        (one_test('statistic = "cuzick"'), "is hettmansperger-norton with the `pattern`"),
        (one_test('statistic = "Cochran_Armitage"'), "is hettmansperger-norton on data of 0 and 1"),
        (GRID + 'tests = "shan"\ndistributions = "lehmann"', "gumbel"),
        (one_test('function = "mine.py"'), "`function` is 'mine.py', but must name a file and a function"),
        (one_test('function = "other.py:spike"'), "other.py, which is not a file"),
        (one_test('function = "mine.py:spik"'), "Did you mean 'spike'?"),
        (
            one_test('function = "mine.py:broken"'),
            "`function` fails on 3 groups at line 9 of mine.py: AttributeError",
        ),
        (one_test('function = "mine.py:spike"\nrank = true'), "Did you mean 'ranks'?"),
        (one_test('function = "mine.py:spike"\nranks = "yes"'), "`ranks='yes'`"),
        (one_test('function = "mine.py:spike"\ntail = 3'), "`tail` is 3"),
        ("sizes =\N{NO-BREAK SPACE}8", "There is a no-break space (U+00A0)"),
        ("tests = \N{LEFT DOUBLE QUOTATION MARK}shan", "left double quotation mark"),
    ],
)
def test_a_mistake_gets_one_line_before_any_simulation(text, named, write, run_command, monkeypatch):
    monkeypatch.setattr("umbrella_jax._planning.power.verb.Checkpoint", None)
    status, out, err = run_command("power", write(text), "--allow-code")
    assert (status, out, len(err.splitlines())) == (1, "", 1)
    assert named in err


def test_code_runs_only_when_allowed_and_a_checkpoint_notices_a_change(write, run_command, tmp_path):
    command = "power", write(OWN), "--checkpoint", tmp_path / "counts.json", "--quiet"
    status, _, err = run_command(*command)
    assert (status, "pass --allow-code" in err, (tmp_path / "ran").exists()) == (1, True, False)
    first = run_command(*command, "--allow-code")
    (tmp_path / "mine.py").write_text(f"# A comment changes nothing.\n{CODE}")
    assert run_command(*command, "--allow-code") == first
    assert first[0] == 0
    # No fixed data set would show this change, which concerns other sizes.
    (tmp_path / "mine.py").write_text(CODE.replace("/ sizes[1]", "/ sizes[1].clip(max=50)"))
    assert "differs in statistics" in run_command(*command, "--allow-code")[2]


def test_the_ending_of_the_output_chooses_its_format(write, run_command, tmp_path):
    study = write(GRID + 'n_simulations = 200\ntests = "chen-wolfe"')
    for ending in ("tex", "md", "json"):
        assert run_command("power", study, "--quiet", "--output", tmp_path / f"t.{ending}")[0] == 0
    table = uj.read_power(tmp_path / "t.json")
    assert ((tmp_path / "t.tex").read_text(), (tmp_path / "t.md").read_text()) == (
        table.to_latex(),
        table.to_markdown(),
    )
    status, _, err = run_command("test", ROOT / "examples" / "wechsler.csv", "--output", tmp_path / "t.tex")
    assert (status, "the formats are CSV and JSON" in err) == (1, True)


def test_the_example_grid_has_a_papers_size():
    designs = read_study(ROOT / "examples" / "grid.toml")["designs"]
    assert (len(designs), {design.n_groups for design in designs}) == (480, {3, 4, 5, 6})


@pytest.mark.slow
def test_the_example_recomputes_the_sixth_papers_table():
    published = ROOT.parent / "shared" / "published" / "altunkaynak2020_rejection_rates.csv"
    if not published.exists():
        pytest.skip("needs ../shared")
    table = uj.power(**read_study(ROOT / "examples" / "ordered_tests.toml", allow_code=True))
    distances = []
    for row in csv.DictReader(published.read_text().splitlines()):
        sizes, locations = (list(map(float, row[name].split())) for name in ("sizes", "locations"))
        design = uj.Design(sizes, locations, distribution=uj.LogF(5, 5))
        cell, theirs = (
            (table.designs.index(design), table.statistic_names.index(row["test"])),
            float(row["recomputed"]),
        )
        error = np.hypot(table.standard_error[cell], (theirs * (1 - theirs) / 200_000) ** 0.5)
        distances.append((table.power[cell] - theirs) / error)
    assert len(distances) == table.power.size == 180
    assert np.abs(distances).max() < 4.5
    assert np.sqrt(np.mean(np.square(distances))) < 1.4
