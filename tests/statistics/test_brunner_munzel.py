"""The studentised count. The stored cases are made-up data, with results of SciPy or of full enumeration."""

import json

import numpy as np
import pytest
from conftest import ROOT
from on_host import evaluated
from oracles import padded, random_groups, regroupings, share_at_least, split

import umbrella_jax as uj

pytestmark = pytest.mark.filterwarnings("ignore:The limit of BrunnerMunzel")

LINES = (ROOT / "tests" / "stored" / "spreads.jsonl").read_text(encoding="utf-8").splitlines()
REFERENCES = [
    pytest.param(case["inputs"], result, id=f"{case['name']}-{result['options']['peak']}-{result['method']}")
    for case in map(json.loads, LINES)
    for result in case["results"]
]


def literal_t(groups, peak):
    values, labels = np.concatenate(groups), np.repeat(np.arange(len(groups)), list(map(len, groups)))
    own, other = labels[:, None], labels
    is_above = ((other < own) & (own <= peak)) | ((other > own) & (own >= peak))
    psi = ((1 * is_above - is_above.T) * np.sign(values[:, None] - values) / 2).sum(axis=1)
    variance = sum(len(group) * psi[labels == g].var(ddof=1) for g, group in enumerate(groups))
    return psi.sum() / 2 / np.sqrt(variance or 2)


@pytest.mark.parametrize(("inputs", "expected"), REFERENCES)
def test_reference_values(inputs, expected):
    statistic, method = uj.BrunnerMunzel(**expected["options"]), expected["method"]
    options = {"exact": {"method": "exact"}, "t": {"method": "asymptotic"}}.get(method, {"n_resamples": 99})
    result = uj.homogeneity_test(inputs["values"], statistic, groups=inputs["groups"], **options)
    assert result.statistic == pytest.approx(expected["statistic"], rel=1e-9)
    if method != "statistic_only":
        assert result.pvalue == pytest.approx(expected["pvalue"], rel=1e-9)
    if "df" in expected:
        assert result.df == pytest.approx(expected["df"], rel=1e-9)


@pytest.mark.parametrize("alternative", ["less", "two-sided"])
def test_an_unknown_trough_is_that_of_full_enumeration(alternative):
    groups = [np.array([5.0, 3, 3]), np.array([1.0, 3]), np.array([2.0, 6])]

    def largest(groups):
        signs = (-1,) if alternative == "less" else (1, -1)
        return max(literal_t([sign * g for g in groups], peak) for peak in range(3) for sign in signs)

    result = uj.homogeneity_test(groups, uj.BrunnerMunzel(), alternative=alternative, method="exact")
    expected = (
        largest(groups),
        share_at_least([largest(each) for each in regroupings(groups)], largest(groups)),
    )
    assert (result.statistic, result.pvalue) == pytest.approx(expected)


def test_the_reported_peak_is_that_of_the_plain_count():
    sizes = (4, 3, 5, 4)
    rows = np.random.default_rng(0).normal(size=(200, 16))
    own, plain = (evaluated(s, rows, sizes).chosen for s in (uj.BrunnerMunzel(), uj.ChenWolfe()))
    np.testing.assert_array_equal(own, plain)
    by_t = [np.argmax([literal_t(split(row, sizes), peak) for peak in range(4)]) for row in rows]
    assert not own[by_t, range(200)].all()


@pytest.mark.parametrize(
    ("sizes", "levels"), [((9, 14, 11), None), pytest.param((300, 500, 400), 4, marks=pytest.mark.slow)]
)
def test_the_walk_in_float32_gives_the_definition(sizes, levels):
    groups = random_groups(np.random.default_rng(1), sizes, levels)
    expected = max(literal_t(groups, peak) for peak in range(3))
    assert uj.BrunnerMunzel()(*padded(groups)) == pytest.approx(expected, rel=1e-5)


def test_a_screen_gives_each_row_its_own_test():
    rows, groups = np.random.default_rng(2).integers(5, size=(3, 8)), [0, 0, 0, 1, 1, 1, 2, 2]
    alone = [uj.homogeneity_test(row, uj.BrunnerMunzel(1), groups=groups).pvalue for row in rows]
    np.testing.assert_allclose(uj.screen(rows, uj.BrunnerMunzel(1), groups=groups).pvalue, alone)


def test_what_it_cannot_do_is_refused_or_warned_of():
    with pytest.raises(ValueError, match="at least 2 observations"):
        uj.homogeneity_test([[1], [2, 3]], uj.BrunnerMunzel())
    with pytest.raises(ValueError, match="cannot be used with blocks"):
        uj.homogeneity_test(range(8), uj.BrunnerMunzel(), groups=[0, 1] * 4, blocks=[0] * 4 + [1] * 4)
    with pytest.raises(ValueError, match="no limit"):
        uj.homogeneity_test([[1, 2], [3, 4]], uj.BrunnerMunzel(), method="asymptotic")
    with pytest.warns(UserWarning, match="fewer than 10"):
        uj.homogeneity_test([[1, 3], [2, 4]], uj.BrunnerMunzel(1), method="asymptotic")


@pytest.mark.slow
def test_the_level_holds_with_unequal_spreads_where_that_of_the_plain_count_does_not():
    spreads = [(1, 1, 1, 1), (1, 1, 4, 1), (4, 4, 1, 4), (1, 2, 3, 4), (4, 3, 2, 1), (4, 1, 1, 1)]
    designs = [uj.Design((10,) * 4, scales=scales) for scales in spreads]
    tests = [uj.BrunnerMunzel(2), uj.BrunnerMunzel(3), uj.BrunnerMunzel(), uj.MackWolfe(2)]
    levels = uj.power(designs, tests, n_simulations=40_000).power
    assert ((levels[:, :3] > 0.04) & (levels[:, :3] < 0.06)).all()
    assert levels[1, 3] > 0.07
