"""The figure of the groups shows the blocks, the lowest effective dose, and which groups are too small."""

import numpy as np
from matplotlib.figure import Figure

import umbrella_jax as uj
from umbrella_jax import plots


def drawn(*arguments, **options):
    ax = plots.groups(*arguments, ax=Figure(figsize=(8, 5), layout="constrained").subplots(), **options)
    return ax, [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_line_joins_the_medians_of_each_block():
    data = {"low": [1, 3, 10], "mid": [5, np.inf, 7], "high": [4, 12]}
    ax, legend = drawn(data, blocks=[["a", "a", "b"], ["a", "b", "a"], ["a", "b"]])
    first, second = (line.get_xydata().tolist() for line in ax.lines if line.get_linewidth() == 0.5)
    assert (first, second) == ([[0, 2], [1, 6], [2, 4]], [[0, 10], [2, 12]])
    assert legend[:2] == ["block a", "block b"]
    assert sorted(ax.collections[1].get_offsets()[:, 1]) == [10, 12]


def test_of_many_blocks_some_are_drawn_and_the_legend_says_so():
    levels = np.arange(500.0)
    ax, legend = drawn([levels, levels + 1], blocks=range(500))
    starts = [line.get_ydata()[0] for line in ax.lines if line.get_linewidth() == 0.5]
    assert (len(starts), min(starts), max(starts)) == (60, 0, 499) and "block (60 of 500)" in legend


def test_an_arrow_marks_the_lowest_effective_dose():
    data = {0: [1, 4, 6], 1: [2, 3, 5], 10: [10, 11, 12], 100: [0, 7, 8]}
    for alpha, places, name in (
        (0.05, [2], "lowest effective dose"),
        (1e-4, [], "lowest effective dose: none"),
    ):
        ax, legend = drawn(data, effective_dose=uj.effective_dose(data, alpha=alpha, method="asymptotic"))
        (arrow,) = (line for line in ax.lines if line.get_marker() == "v")
        assert list(arrow.get_xdata()) == places and name in legend


def test_a_ring_marks_groups_too_small_to_show_an_effect():
    data = {dose: [2 * dose, 2 * dose + 1] for dose in range(4)}
    ax, legend = drawn(data, effective_dose=uj.effective_dose(data), pairwise=uj.pairwise(data, control=0))
    assert [list(line.get_xdata()) for line in ax.lines if line.get_marker() == "o"] == [[1, 2, 3], [1, 2]]
    assert legend.count("too few values to tell") == 1
