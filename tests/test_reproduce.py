"""A sample of every paper's cells; `umbrella-jax reproduce` runs them all."""

import json

import pytest

from umbrella_jax import _reproduce
from umbrella_jax._reproduce.cells import published_rows
from umbrella_jax._reproduce.report import FAILED, Reproduction

SAMPLES = {
    ("altunkaynak2021", "critical_values"): lambda row: row["sizes"].startswith("3"),
    ("altunkaynak2021", "rejection_rates"): lambda row: row["sizes"] in ("5 5 5 5 5", "3 3 3 3 13"),
    ("brion2007", "peak_choice"): lambda row: row["sizes"] in ("8 8 8 8 8", "10 8 14 7 11"),
    ("brion2007", "rejection_rates"): lambda row: (
        row["sizes"] in ("8 8 8 8 8", "10 8 14 7 11") and row["peak"] in "23"
    ),
    ("goyal2018", "are"): lambda row: True,
    ("goyal2018", "power"): lambda row: row["sizes"] == "10 10 10" and row["c_plus_d"] in "25",
    ("rublik2007", "efficiency"): lambda row: True,
    ("rublik2007", "rejection_rates"): lambda row: row["sizes"] in ("10 15 15", "15 15 15"),
    ("zhang2026", "rejection_rates"): lambda row: row["sizes"] == "20 20 20 20",
}


def recompute(paper, part, rows):
    return Reproduction(tuple(_reproduce.PAPERS[paper].PARTS[part](rows, 0)))


@pytest.mark.parametrize(("paper", "part"), SAMPLES)
def test_sampled_cells_match(paper, part):
    result = recompute(paper, part, list(filter(SAMPLES[paper, part], published_rows(paper, part))))
    assert len(result.cells) >= 18
    assert [cell for cell in result.cells if result.verdict(cell) == FAILED] == []


def test_every_table_is_sampled():
    assert set(SAMPLES) == {(name, part) for name, paper in _reproduce.PAPERS.items() for part in paper.PARTS}


@pytest.mark.parametrize("column", ["published", "recomputed"])
@pytest.mark.parametrize(
    ("paper", "part", "shift"),
    [
        ("rublik2007", "rejection_rates", 0.04),
        ("goyal2018", "are", 2e-4),
        ("altunkaynak2021", "critical_values", 9),
    ],
)
def test_a_wrong_value_fails(paper, part, shift, column):
    row = next(filter(SAMPLES[paper, part], published_rows(paper, part)[1:]))
    assert recompute(paper, part, [row]).passed
    assert not recompute(paper, part, [row | {column: f"{float(row[column]) + shift:.4f}"}]).passed


def test_the_command_shows_the_papers_mistakes_as_such(run_command, monkeypatch):
    rublik = _reproduce.PAPERS["rublik2007"]
    monkeypatch.setattr(rublik, "PARTS", {"efficiency": rublik.efficiencies})
    status, out, _ = run_command("reproduce", "Rublik")
    assert status == 0
    assert any("1.6500" in line and "1.6449" in line and "misprint" in line for line in out.splitlines())
    assert len(json.loads(run_command("reproduce", "rublik2007", "--json")[1])["cells"]) == 21
