"""A sample of every paper's cells, and the verdicts' power to fail. The command runs all the cells."""

import csv
import functools
import json
import math
import re
from collections import Counter

import numpy as np
import pytest
from conftest import ROOT
from scipy.special import ndtr, ndtri

import umbrella_jax as uj
from umbrella_jax._cli.flags import planning
from umbrella_jax._engine.progress import Progress
from umbrella_jax._reproduce import PAPERS, all_published_rows, altunkaynak, find_paper, reproduce, simulation
from umbrella_jax._reproduce.distances import Rate, between_rates, printed_rate
from umbrella_jax._reproduce.paper import published_rows
from umbrella_jax._reproduce.report import Reproduction
from umbrella_jax._reproduce.verdicts import FAILED, allowed_distance

# Each keeps to one number of groups and one octave of N, so that little is compiled.
SAMPLES = {
    ("altunkaynak2021", "critical_values"): lambda row: True,
    ("altunkaynak2021", "rejection_rates"): lambda row: (
        row["sizes"] == "5 5 5 5 5" and row["table"] in ("5", "8")
    ),
    ("brion2007", "peak_choice"): lambda row: row["sizes"] in ("8 8 8 8 8", "10 8 14 7 11"),
    ("brion2007", "rejection_rates"): lambda row: (
        row["sizes"] in ("8 8 8 8 8", "10 8 14 7 11") and row["peak"] in ("2", "3")
    ),
    ("goyal2018", "are"): lambda row: True,
    ("goyal2018", "power"): lambda row: row["sizes"] == "10 10 10" and row["c"] + row["d"] in ("11", "32"),
    ("rublik2007", "efficiency"): lambda row: True,
    ("rublik2007", "rejection_rates"): lambda row: row["sizes"] == "10 15 15",
    ("zhang2026", "rejection_rates"): lambda row: row["sizes"] == "20 20 20 20" and row["peak"] != "2",
}
RUBLIK_RATES = "rublik2007", "rejection_rates"
ALLOWED = allowed_distance(all_published_rows())


def sample(paper, part):
    return list(filter(SAMPLES[paper, part], published_rows(paper, part)))


def recompute(paper, part, rows, seed=0):
    cells = PAPERS[paper].parts[part](rows, seed, Progress(False, ""))
    return Reproduction((PAPERS[paper],), tuple(cells), seed, ALLOWED)


@functools.cache
def sampled(paper, part):
    return recompute(paper, part, sample(paper, part))


def shifted(row, column, shift):
    decimals = len(row[column].partition(".")[2])
    return row | {column: f"{float(row[column]) + shift:.{decimals}f}"}


@pytest.fixture
def rublik_efficiencies_only(monkeypatch):
    paper = PAPERS["rublik2007"]
    parts = paper.parts | {"rejection_rates": lambda *_: []}
    monkeypatch.setitem(PAPERS, paper.name, paper._replace(parts=parts))


@pytest.mark.parametrize(("paper", "part"), SAMPLES)
def test_sampled_cells_match(paper, part):
    assert len(sampled(paper, part).cells) >= 18
    assert sampled(paper, part).failures == []


def test_every_table_is_sampled_and_every_paper_is_offered():
    assert set(SAMPLES) == {(name, part) for name, paper in PAPERS.items() for part in paper.parts}
    assert tuple(PAPERS) == planning.PAPERS


def test_all_of_goyals_efficiencies_are_judged():
    result = sampled("goyal2018", "are")
    verdicts = Counter(map(result.verdict, result.cells))
    assert verdicts == {"agrees": 731, "misprint in the paper": 4, "not in the paper": 315}


@pytest.mark.parametrize("column", ["published", "recomputed"])
@pytest.mark.parametrize(
    ("paper", "part", "shift"),
    [
        (*RUBLIK_RATES, 0.03),
        ("brion2007", "peak_choice", 0.03),
        ("goyal2018", "are", 1e-4),
        ("rublik2007", "efficiency", 0.01),
        ("altunkaynak2021", "critical_values", -9),
    ],
)
def test_a_wrong_figure_fails_and_does_not_move_ours(paper, part, shift, column):
    first, *others = sample(paper, part)[:60]
    result = recompute(paper, part, [shifted(first, column, shift), *others])
    assert result.failures == [result.cells[0]]
    assert result.cells[0].ours == sampled(paper, part).cells[0].ours


def test_a_library_with_the_wrong_level_fails(monkeypatch):
    def too_liberal(*arguments, alpha, **options):
        return uj.power(*arguments, alpha=1.2 * alpha, **options)

    monkeypatch.setattr(simulation, "power", too_liberal)
    result = recompute(*RUBLIK_RATES, sample(*RUBLIK_RATES))
    assert len(result.failures) > len(result.cells) / 4


def test_a_cell_that_the_paper_got_wrong_must_still_match_the_recomputation():
    row = next(row for row in sample("goyal2018", "are") if row["status"] == "misprint")
    assert recompute("goyal2018", "are", [row]).passed
    assert not recompute("goyal2018", "are", [shifted(row, "recomputed", 1e-4)]).passed


def test_nan_fails():
    result = sampled(*RUBLIK_RATES)
    distance = between_rates(Rate(math.nan, 100), Rate(0.5, 100))
    for field in ("from_published", "from_recomputed"):
        assert result.verdict(result.cells[0]._replace(**{field: distance})) == FAILED


def test_a_chance_agreement_is_overruled_by_the_recheck_and_never_by_our_value():
    part = "altunkaynak2021", "rejection_rates"
    rows = [row for row in sample(*part) if row["test"] == "MW" and row["rechecked"]]
    (lucky,) = (row for row in rows if row["published"] == "0.2529")
    assert lucky["status"] == "agrees"
    assert altunkaynak.with_rechecked_status(lucky)["status"] == "not_reproducible"
    assert recompute(*part, [lucky]).passed
    assert not recompute(*part, [lucky | {"rechecked": lucky["published"]}]).passed


@pytest.mark.parametrize("drift", [0.0, 1.0, 2.5])
def test_distances_are_standard_normal_when_one_side_simulates_its_critical_value(drift):
    generator, draws, alpha = np.random.default_rng(1), 10_000, 0.05
    # A z-test's level at a simulated critical value is an order statistic of uniform numbers.
    levels = generator.beta(alpha * draws, (1 - alpha) * draws + 1, size=4000)
    with_simulated = generator.binomial(draws, ndtr(drift + ndtri(levels))) / draws
    with_exact = generator.binomial(draws, ndtr(drift + ndtri(alpha)), size=len(levels)) / draws
    distances = [
        between_rates(Rate(a, draws, simulated_level=alpha), Rate(b, draws))
        for a, b in zip(with_simulated, with_exact)
    ]
    assert np.sqrt(np.mean(np.square(distances))) == pytest.approx(1, abs=0.05)


def test_rounding_is_no_distance_and_certain_rates_have_one():
    assert between_rates(Rate(0.344, 10**6), printed_rate("0.34", 10**6)) == 0
    assert between_rates(Rate(0.344, 10**6), printed_rate("0.340", 10**6)) > 5
    assert between_rates(Rate(1.0, 1000), Rate(1.0, 1000)) == 0
    assert between_rates(Rate(1.0, 1000), Rate(0.0, 1000)) > 40


def test_only_comparisons_with_monte_carlo_error_widen_the_allowance():
    one = sample(*RUBLIK_RATES)[:1]
    assert allowed_distance(one) == pytest.approx(-ndtri(0.01 / 4))
    assert allowed_distance(one * 1000) == pytest.approx(-ndtri(0.01 / 4000))
    assert allowed_distance(one + sample("goyal2018", "are")) == allowed_distance(one)


def test_the_seed_decides_our_values():
    def ours(seed):
        return [cell.ours for cell in recompute(*RUBLIK_RATES, sample(*RUBLIK_RATES), seed).cells]

    assert ours(0) == [cell.ours for cell in sampled(*RUBLIK_RATES).cells] != ours(1)


@pytest.mark.parametrize("name", ["rublik2007", "RUBLIK2007", "Rublik", "Rublík"])
def test_a_paper_is_found_by_its_author(name):
    assert find_paper(name).name == "rublik2007"


@pytest.mark.parametrize("name", ["", "rub", "rublik2008", "2007", 2007])
def test_an_unknown_paper_is_refused_with_the_known_ones(name):
    with pytest.raises(ValueError, match=f"Unknown paper {name!r}.*brion2007"):
        reproduce(name)


def test_the_text_has_a_line_for_each_cell_with_the_tables_in_order():
    result = sampled("brion2007", "peak_choice")
    text, cell = result.to_text(), result.cells[0]
    assert re.findall(r"brion2007, Table ([0-9.]+)", text) == ["5.1", "5.2", "5.3", "5.4", "5.11"]
    lines = [line.split() for line in text.splitlines() if line.startswith(("T1 ", "T2 "))]
    assert len(lines) == len(result.cells)
    assert lines[0][-5:] == [
        cell.published,
        cell.recomputed,
        f"{cell.ours:.4f}",
        f"{cell.error:.4f}",
        "agrees",
    ]
    assert text.endswith(result.summary())


@pytest.mark.usefixtures("rublik_efficiencies_only")
def test_the_command_shows_the_papers_mistakes_as_such(run_command, tmp_path):
    status, out, _ = run_command("reproduce", "Rublik", "--output", tmp_path / "cells.csv")
    assert status == 0
    assert re.search(r"1\.65 +1\.644934 +1\.64493\d +- +misprint in the paper", out)
    document = json.loads(run_command("reproduce", "rublik2007", "--json")[1])
    assert (document["passed"], document["allowed"]) == (True, ALLOWED)
    assert document["papers"]["rublik2007"]["verdicts"]["agrees"] == 20
    rows = csv.DictReader((tmp_path / "cells.csv").read_text().splitlines())
    assert [(float(row["ours"]), row["verdict"]) for row in rows] == [
        (cell["ours"], cell["verdict"]) for cell in document["cells"]
    ]


@pytest.mark.usefixtures("rublik_efficiencies_only")
def test_the_command_fails_and_its_summary_names_the_cells(run_command, monkeypatch):
    monkeypatch.setattr("umbrella_jax._reproduce.rublik.efficacy", lambda *both: 1.001 * uj.efficacy(*both))
    status, out, _ = run_command("reproduce", "rublik", "--summary")
    assert status == 1
    assert "3 of 21 cells FAILED" in out
    assert "gamma_lo" in out


@pytest.mark.parametrize("paper", PAPERS)
def test_the_manual_counts_the_published_figures_rightly(paper):
    rows = [row for part in PAPERS[paper].parts for row in published_rows(paper, part)]
    statuses = Counter(
        (altunkaynak.with_rechecked_status(row) if "rechecked" in row else row)["status"] for row in rows
    )
    line = re.search(
        rf"^\| `{paper}` \| [0-9,]+ \|.*", (ROOT / "docs" / "papers.md").read_text(), re.MULTILINE
    )
    counts = [int(text.replace(",", "")) for text in line[0].split("|")[3:6]]
    assert counts == [statuses["agrees"], statuses["misprint"], statuses["not_reproducible"]]
