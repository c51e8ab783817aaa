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
    assert first == [[0, 2], [1, 6], [2, 4]]
    # The line breaks where the block's value is off the scale.
    np.testing.assert_array_equal(second, [[0, 10], [1, np.nan], [2, 12]])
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


def test_grey_marks_say_which_groups_are_too_small_to_show_an_effect():
    def marked(ax, marker):
        return [list(line.get_xdata()) for line in ax.lines if line.get_marker() == marker]

    data = {dose: [2 * dose, 2 * dose + 1] for dose in range(4)}
    ax, legend = drawn(data, effective_dose=uj.effective_dose(data), pairwise=uj.pairwise(data, control=0))
    assert (marked(ax, "v"), marked(ax, "x")) == ([[3], [1, 2]], [])
    assert legend[-3::2] == ["too few values to compare pairs", "too few values to show an effect"]
    data = [range(6), [7], range(8, 14)]
    ax, legend = drawn(data, pairwise=uj.pairwise(data, control=0))
    assert marked(ax, "x") == [[1]] and legend[-1] == "too few values to compare"


def test_a_median_among_values_below_the_scale_is_not_drawn():
    data = [[1, 2, -np.inf], [4, 5, 6], [2, 3, 4], [-np.inf, 1.5]]
    ax, legend = drawn(data, uj.homogeneity_test(data, method="asymptotic"))
    assert [bar[0][1] for bar in ax.collections[-1].get_segments() if len(bar)] == [1, 5, 3]
    (fit,) = (line for line in ax.lines if line.get_linewidth() == 1.2)
    np.testing.assert_allclose(fit.get_ydata(), [1, 5, 3, np.nan], atol=1e-6)
    assert "below the scale" in legend
