"""A power table typeset, as a frame, and read back."""

import dataclasses
import json
import shutil
import subprocess

import numpy as np
import pytest
import scipy.stats

import umbrella_jax as uj

AWKWARD = "[a]_b & 5% \\input{x} ~^<|>$#* -- \N{GREEK SMALL LETTER ALPHA} \N{MICRO SIGN}g größer `q`\n"


@pytest.fixture(scope="module")
def table():
    designs = [
        uj.Design(n, (0, x, 0), 1, errors)
        for errors in ("normal", uj.StudentT(3))
        for n in (6, 8)
        for x in (0.5, 1)
    ]
    tests = {"MW": uj.MackWolfe(1), "strict": uj.Calibrated(uj.MackWolfe(1), alpha=0.01)}
    return uj.power(designs, tests, n_simulations=1000)


def test_labels_say_what_differs(table):
    assert table.design_labels[0] == "normal, n = 6, locations 0 0.5 0"
    assert table.difference((table.design_labels[1], "MW"), (0, 0)) == table.difference((1, 0), (0, 0))


def test_a_frame_has_numbers_to_plot_against(table):
    frame = table.to_pandas()
    assert frame.loc[7, ["n_groups", "total", "size", "effect", "alpha"]].tolist() == [3, 24, 8, 1, 0.01]


def test_typeset_tables_hold_the_powers(table):
    first = [f"{p:.2f}" for p in table.power[0]]
    assert (
        " & ".join(["normal", "6 6 6", "0 0.5 0", *first]) + " \\\\" in table.to_latex(digits=2).splitlines()
    )
    header, rule, row, *_, note = table.to_markdown(digits=2).splitlines()
    assert header == "| distribution | sizes | locations | MW | strict |"
    assert (rule.count("---"), row.strip("| ").split(" | ")[-2:]) == (5, first)
    assert f"umbrella\\_jax {uj.__version__}" in note


def test_names_stay_text(table):
    named = dataclasses.replace(table, design_names=(AWKWARD,) * 8, statistic_names=(AWKWARD, "b"))
    assert r"{[}a{]}\_b \& 5\% \textbackslash{}input\{x\}" in named.to_latex()
    assert r"\[a\]\_b \& 5% \\input{x} \~^\<\|\>\$#\*" in named.to_markdown()
    assert len(named.to_latex().splitlines()) == len(table.to_latex().splitlines())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(table, tmp_path):
    dataclasses.replace(table, design_names=(AWKWARD,) * 8).to_latex(tmp_path / "table.tex")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "paper"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout.decode(errors="replace")


def test_a_saved_table_is_the_same_table(table, tmp_path):
    table.to_json(tmp_path / "table.json")
    back = uj.read_power(tmp_path / "table.json")
    assert (back.to_csv(), back.to_latex(), repr(back)) == (table.to_csv(), table.to_latex(), repr(table))
    assert back.to_dict() == table.to_dict()
    assert back.difference((1, "MW"), (0, "strict")) == table.difference((1, "MW"), (0, "strict"))
    assert back.designs[0] == table.designs[0]
    assert len(uj.plots.power_curves(back).figure.axes) == 4
    with pytest.raises(ValueError, match=r"only the name of StudentT\(df=3\)"):
        uj.power(back.designs[-1])


def test_blocks_units_and_discrete_errors_are_read_back(table, tmp_path):
    designs = [
        uj.Design(2, (0, 1, 0), blocks=3),
        uj.Design([[2, 1, 1], [1, 1, 2]], block_weights="equal"),
        uj.Design(4, (0, 1, 0), unit_size=5, icc=0.1),
        uj.Design(4, distribution=scipy.stats.bernoulli([0.1, 0.5, 0.1]), unit_size=5),
    ]
    varied = dataclasses.replace(table, designs=tuple(2 * designs))
    varied.to_json(tmp_path / "table.json")
    back = uj.read_power(tmp_path / "table.json")
    assert list(back.designs[:3]) == designs[:3]
    assert back.to_csv() == varied.to_csv()


def test_a_table_of_an_earlier_release_is_read(table, tmp_path):
    newer = "version", "counts", "alphas", "alternatives", "dose_frequencies"
    (tmp_path / "old.json").write_text(
        json.dumps({k: v for k, v in table.to_dict().items() if k not in newer})
    )
    back = uj.read_power(tmp_path / "old.json")
    assert (back.version, back.alphas) == (None, (0.05, 0.05))
    assert back.difference((1, 0), (0, 0))[1] == pytest.approx(np.hypot(*table.standard_error[:2, 0]))


@pytest.mark.parametrize(
    ("text", "message"), [("a,b", "is not JSON"), ("{}", "lacks 'designs'"), ("[]", "does not hold")]
)
def test_another_file_is_refused(text, message, tmp_path):
    (tmp_path / "other.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        uj.read_power(tmp_path / "other.json")
