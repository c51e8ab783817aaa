"""Each tank, litter or animal becomes one value."""

import numpy as np
import pandas as pd
import pytest
from reading import reader  # noqa: F401
from scipy.stats import rankdata

from umbrella_jax._data.inputs.matrix import as_matrix, by_unit
from umbrella_jax._data.inputs.samples import as_samples


@pytest.mark.parametrize("summary", ["rank", "mean", "median"])
@pytest.mark.parametrize("has_blocks", [False, True])
def test_summaries_follow_their_definitions(summary, has_blocks):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {"dose": rng.integers(3, size=90), "tank": rng.integers(4, size=90), "y": rng.poisson(4, 90)}
    )
    blocks = frame.tank % 2 if has_blocks else frame.tank * 0
    samples = as_samples(
        frame,
        groups="dose",
        values="y",
        units="tank",
        unit_summary=summary,
        blocks=blocks if has_blocks else None,
    )
    tested = frame.y.groupby(blocks).transform(rankdata) if summary == "rank" else frame.y
    average = "median" if summary == "median" else "mean"
    expected, shown = (y.groupby([frame.dose, frame.tank]).agg(average) for y in (tested, frame.y))
    found = np.lexsort((samples.values, samples.groups))
    assert samples.sizes == (4, 4, 4) and sum(samples.individuals.sizes) == 90
    np.testing.assert_allclose(samples.values[found], np.concatenate([sorted(expected[g]) for g in range(3)]))
    for g, values in enumerate(samples.by_group()):
        np.testing.assert_allclose(sorted(values), sorted(shown[g]))
    assert (samples.groups[samples.individuals.units] == samples.individuals.groups).all()


def test_means_that_differ_by_rounding_tie():
    data = [[0.1, 0.2, 0.3, 0.1, 0.2, -0.3], [0.3, 0.2, 0.1, 0.0, 0.0, 0.0]]
    values = as_samples(data, units=list("aaabbb"), unit_summary="mean").values
    assert values[0] == values[2] and values[1] == values[3] and values[0] > values[1]


@pytest.mark.parametrize("summary", ["rank", "mean", "median"])
def test_units_of_one_keep_their_values(summary):
    data = {"a": [3.5, -np.inf], "b": [7.25, 2.0]}
    assert as_samples(data, units=[1, 2], unit_summary=summary).values.tolist() == [3.5, -np.inf, 7.25, 2.0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"units": ["a", None, "b", "b"]}, "has no unit"),
        ({"units": ["a", " ", "b", "b"]}, "has no unit"),
        ({"units": list("aabb"), "blocks": [1, 2, 1, 2]}, "more than one block"),
        ({"unit_summary": "median"}, "needs `units=`"),
        ({"units": list("aabb"), "unit_summary": "mean"}, "no mean"),
        ({"units": list("aabb"), "censored": [0, 0, 1, 0, 0, 0, 0, 0]}, "cannot be combined"),
        ({"censored": [0, 0, 1, 0]}, "a label per value\\."),
        ({"censored": [1, 2] * 4}, "holds 2"),
        ({"censored": [True, None] * 4}, "no entry in `censored`"),
        ({"censoring": "left"}, "needs `censored=`"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        as_samples([[1, 2, 3, np.inf], [5, 6, 7, 8]], **arguments)


def test_marks_follow_their_values_through_order_and_omission():
    data, marks = {"b": [4, None, 6], "a": [1, 2]}, {"a": [True, False], "b": [0, None, 1]}
    samples = as_samples(data, order=["a", "b"], censored=marks, nan_policy="omit")
    assert samples.values[samples.censored].tolist() == [1, 6]


@pytest.mark.parametrize(
    ("sizes", "follow"), [([10, 10, 9, 10, 5, 6, 4, 5], True), ([10, 4, 9, 12, 5, 11, 4, 7], False)]
)
def test_sizes_that_follow_the_dose_get_a_warning(sizes, follow, recwarn):
    units = np.repeat(np.arange(8), sizes)
    as_samples(np.arange(len(units)), groups=units // 4, units=units)
    assert any("follow the dose" in str(warning.message) for warning in recwarn) == follow


def test_technical_replicates_are_averaged_without_the_missing():
    values = [[1, 3, 10, 20, 5, 7, np.nan, np.nan], [4, np.nan, 1, 2, 8, 8, 3, 5]]
    matrix = as_matrix(values, [0] * 4 + [1] * 4, None, None, order_matters=True, units=list("aabbaabb"))
    np.testing.assert_allclose(by_unit(matrix, "mean").values, [[2, 15, 6, np.nan], [4, 1.5, 8, 4]])
    np.testing.assert_allclose(by_unit(matrix).values, [[1.5, 5.5, 3.5, np.nan], [4, 1.5, 6.5, 4]])
    assert by_unit(matrix).groups.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (
            "tank,dose,y / A,0,1 / A,0,0 / B,0,1 / B,0,1 / A,5,0 / A,5,0 / B,5,1 / B,5,0",
            "--group dose --units tank",
        ),
        ("dose,alive,n / 0,1,2 / 0,2,2 / 5,0,2 / 5,1,2", "--count alive --total n --units rows"),
        ("dose,r1,r2 / 0,1,0 / 0,1,1 / 5,0,0 / 5,1,0", "--units rows"),
        ("0,0,5,5 / 1,1,0,1 / 0,1,0,0", "--header-row 1 --units columns"),
    ],
)
def test_every_layout_gives_units(read_file, content, flags):
    file = read_file(content, flags)
    samples = as_samples(file.values, groups=file.groups, units=file.units, unit_summary="mean")
    assert [group.tolist() for group in samples.by_group()] == [[0.5, 1], [0, 0.5]]


def test_pooled_vessels_get_a_warning_unless_blocks_tell_them_apart(read_file):
    content, flags = "run,dose,alive,n / a,0,1,2 / b,0,2,2 / a,5,0,2 / b,5,1,2", "--count alive --total n"
    with pytest.warns(UserWarning, match="--units rows"):
        read_file(content, flags)
    read_file(content, f"{flags} --blocks run")


def test_a_sample_sheet_gives_units_and_size_factors(read_file):
    matrix = "gene,a,b,c,d,e,f,g,h / x,1,2,3,4,5,6,7,8"
    rows = map(",".join, zip("hgfedcba", "55550000", "44332211", "87654321"))
    sheet = " / ".join(["sample,dose,mouse,depth", *rows])
    with pytest.warns(UserWarning, match="--units mouse"):
        read_file(matrix, "--group dose", matrix=True, sheet=sheet)
    read_file(matrix, "--group dose --ignore-columns mouse", matrix=True, sheet=sheet)
    for factors in ("depth", "1,2,3,4,5,6,7,8"):
        file = read_file(
            matrix, f"--group dose --units mouse --size-factors {factors}", matrix=True, sheet=sheet
        )
        assert file.units == list("11223344") and file.size_factors == list(range(1, 9))
