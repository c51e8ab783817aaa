"""Figures that a journal takes: editable text, fonts for every script, honest abbreviations, and panels."""

import io
import re

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_pdf import PdfPages

import umbrella_jax as uj
from umbrella_jax import plots
from umbrella_jax.plots._canvas import new_axes, new_figure
from umbrella_jax.plots._command import Panel, draw_panels, draw_to_file
from umbrella_jax.plots._words import abridged

matplotlib.use("agg")
DATA = {"0.1% DMSO": [1, 2, 3], "1 mg/L": [7, 8, 9], "10 mg/L": [4, 5, 6]}


@pytest.fixture(autouse=True)
def leave_no_trace():
    before = dict(matplotlib.rcParams)
    yield
    pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


def saved(ax, kind):
    ax.figure.savefig(file := io.BytesIO(), format=kind, dpi=40)
    return file.getvalue()


def test_text_stays_text(tmp_path):
    ax = plots.groups(DATA)
    draw_to_file(tmp_path / "figure.pdf", lambda ax: plots.groups(DATA, ax=ax))
    for pdf in (saved(ax, "pdf"), (tmp_path / "figure.pdf").read_bytes()):
        assert b"/Type3" not in pdf and b"/FontFile2" in pdf
    assert b">0.1% DMSO</text>" in saved(ax, "svg")


def test_a_file_of_several_pages_keeps_its_own_settings(monkeypatch):
    # Its fonts are embedded later, and text that was encoded for another kind of font would be garbled.
    ax, kinds = plots.groups(DATA), set()
    ax.figure.canvas.mpl_connect("draw_event", lambda _: kinds.add(matplotlib.rcParams["pdf.fonttype"]))
    with PdfPages(io.BytesIO()) as pages:
        pages.savefig(ax.figure)
    assert kinds == {matplotlib.rcParams["pdf.fonttype"]}


def test_a_character_that_the_usual_font_lacks_comes_from_another():
    # One of matplotlib's own mathematical fonts has this letter, so it is installed everywhere.
    ax = plots.groups({"\N{SCRIPT SMALL G}": [1, 2], "b": [3, 4]})
    first, second = (label.get_fontfamily() for label in ax.get_xticklabels())
    assert first[:-1] == second
    # matplotlib's own method warns of a missing character.
    matplotlib.figure.Figure.draw(ax.figure, ax.figure.canvas.get_renderer())


def test_characters_that_no_font_has_get_one_warning_with_the_remedy(monkeypatch):
    monkeypatch.setattr(plots._fonts, "_family_with", lambda character: None)
    with pytest.warns(UserWarning, match="'对照低高'.*Install") as caught:
        saved(plots.groups({"对照": [1, 2], "低": [3, 4], "高": [5, 6]}), "png")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "dose",
    [
        "0.1% acetone",
        "0.001 mg/L",
        "1 000 mg/kg",
        "< 0.5 uM",
        "1 x 10^3 cfu",
        "2.5 mg a.i./L",
        "5 mg per kg",
        "1e-05 M",
    ],
)
@pytest.mark.parametrize("joint", [" ", "_"])
def test_a_shortened_label_keeps_its_dose_whole(dose, joint):
    before, after = "Solvent control of the second trial with", "DMSO in reconstituted hard water"
    label = joint.join([*before.split(), dose, *after.split()])
    for width in range(8, 50, 3):
        for n_lines in (1, 2):
            (short,) = abridged([label], width, n_lines)
            assert dose in " ".join(short.split()), (width, n_lines)
            assert set(re.split(r"[\s_…]+", short)) - {""} <= set(re.split(r"[\s_]", label))
    assert len(abridged([label], 24, 1)[0]) <= 24


def test_shortened_labels_keep_what_tells_them_apart():
    labels = [
        f"Extract of the liver {s9} activation at {c} mg/L" for s9 in ("with", "without") for c in (1, 10)
    ]
    short = abridged(labels, 24, 1)
    assert len(set(short)) == 4 and max(map(len, short)) <= 24
    assert all(f"{c} mg/L" in label for label, c in zip(short, (1, 10, 1, 10)))
    assert ["without" in label for label in short] == [False, False, True, True]


def test_text_without_spaces_is_shortened_too_but_not_within_a_number():
    (short,) = abridged(["x" * 90 + "0.000125mg/L" + "y" * 90], 24, 1)
    assert len(short) <= 24 and "0.000125mg/L" in short


def panels_of(*panels):
    draw_panels(ax := new_axes(new_figure((3.5, 3), in_pyplot=False)), panels)
    saved(ax, "png")
    return ax.figure


def panel(endpoint, subset, scale, **options):
    data = {label: scale * np.array(values) for label, values in DATA.items()}
    result = uj.homogeneity_test(data, method="asymptotic")
    return Panel(lambda ax: plots.groups(data, result, ax=ax, **options), "Dose", endpoint, subset)


def test_panels_have_letters_titles_one_legend_and_one_scale_for_an_endpoint():
    figure = panels_of(
        panel("mass", "sex = f", 1), panel("mass", "sex = m", 3), panel("length", "sex = f", 100)
    )
    assert [ax.texts[0].get_text() for ax in figure.axes] == ["A", "B", "C"]
    assert [ax.get_title().splitlines()[0] for ax in figure.axes] == ["sex = f", "sex = m", "sex = f"]
    assert [ax.get_ylabel() for ax in figure.axes] == ["mass", "mass", "length"]
    first, second, third = (ax.get_ylim() for ax in figure.axes)
    assert first == second and first[0] < 1 and 27 < first[1] < 30 and third[1] > 900
    assert len(figure.legends) == 1 and not any(ax.get_legend() for ax in figure.axes)


def test_panels_whose_symbols_mean_different_blocks_keep_their_legends():
    figure = panels_of(*(panel("mass", names, 1, blocks=[list(names)] * 3) for names in ("abc", "bcd")))
    assert not figure.legends and all(ax.get_legend() for ax in figure.axes)
