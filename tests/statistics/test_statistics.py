"""Every statistic against its literal definition, on the host and as a pure JAX function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiling import quick_jit
from on_host import evaluated, statistic_of
from oracles import (
    CHI_SQUARE,
    UNKNOWN_PEAK,
    at_peak,
    literal,
    literal_peaks,
    padded,
    quadratic_form,
    random_groups,
    survival_functions,
)

import umbrella_jax as uj

CUSTOM_SCORES = uj.LocationScale((lambda u: u**3, lambda u: abs(u - 0.3)))


def variants(k):
    pattern = (0.3, 2, -1, 1.1, 0.5, 4)[:k]
    return [
        uj.Jonckheere(),
        uj.MackWolfe(tie_correction=False),
        uj.ChenWolfe(tie_correction=False),
        uj.HettmanspergerNorton(pattern=pattern),
        uj.HettmanspergerNorton(tie_correction=False),
        uj.Brion(peak_rule="raw"),
        uj.Brion(approach=2, variance="asymptotic"),
        uj.GoyalKumar(weights="equal"),
        uj.GoyalKumar(1, c=2, d=2, j=2, pattern=pattern),
        uj.GoyalKumar(0, d=2, weights=pattern[1:]),
        uj.Zhang(fit="least_squares"),
        CUSTOM_SCORES,
    ]


def everything(k):
    return [*UNKNOWN_PEAK, *CHI_SQUARE, *variants(k), *(s for peak in range(k) for s in at_peak(peak))]


@pytest.mark.parametrize("levels", [None, 2, 4])
@pytest.mark.parametrize("k", [2, 3, 4, 6])
def test_host_values_and_peaks_are_the_literal_ones(k, levels):
    rng = np.random.default_rng([k, levels or 0])
    for _ in range(3):
        sizes = rng.integers(2, 6 if k < 6 else 4, size=k)
        groups = random_groups(rng, sizes, levels)
        for statistic in [*everything(k), *(uj.Zhang(peak, "least_squares") for peak in range(k))]:
            found = evaluated(statistic, np.concatenate(groups), sizes)
            assert found.statistic[0] == pytest.approx(literal(statistic, groups), abs=1e-10), statistic
            if statistic.estimates_peak:
                assert np.flatnonzero(found.chosen).tolist() == literal_peaks(statistic, groups), statistic


@pytest.mark.parametrize("sizes", [(1, 1), (1, 2), (1, 1, 1), (2, 1, 1), (1, 5, 1, 1)])
@pytest.mark.parametrize("levels", [None, 2])
def test_groups_of_one(sizes, levels):
    groups = random_groups(np.random.default_rng(sizes), sizes, levels)
    for statistic in everything(len(sizes)):
        if statistic.least_size == 1:
            assert statistic_of(statistic, groups) == pytest.approx(literal(statistic, groups), abs=1e-10)


@pytest.mark.parametrize("subsamples", [(3, 2, 1, 1), (3, 3, 2, 2), (4, 2, 3, 1), (1, 4, 1, 2), (5, 5, 5, 1)])
@pytest.mark.parametrize("levels", [None, 3])
def test_counting_equals_listing_the_subsamples(subsamples, levels):
    groups = random_groups(np.random.default_rng(subsamples), (5, 7, 6), levels)
    for peak in (0, 1, 2, None):
        statistic = uj.GoyalKumar(peak, *subsamples)
        assert statistic_of(statistic, groups) == pytest.approx(literal(statistic, groups), abs=1e-10)


@pytest.mark.parametrize("x64", [False, True])
def test_jit_and_vmap_with_traced_sizes_and_any_padding(x64):
    rng = np.random.default_rng(1)
    # Each family's peak is known at one of the three groups. Shan's test alone tallies differently at each.
    known = [at_peak(family % 3)[family] for family in range(len(at_peak(0)))] + [uj.Shan(0), uj.Shan(2)]
    statistics = [*UNKNOWN_PEAK, *CHI_SQUARE, *variants(3), *known]
    if x64:
        statistics = [uj.MackWolfe(), *at_peak(1)[1:], uj.LocationScale("normal")]
    data_sets = [random_groups(rng, rng.integers(2, 7, size=3), levels) for levels in [None, 2, 3, 5] * 3]
    data_sets += [[np.ones(3)] * 3, [[-np.inf, 0.0, np.inf], [np.inf, np.inf, -0.0], [-np.inf, 1.0]]]
    fillers = [np.nan, np.nan, np.inf, -np.inf, 0.0] * 3
    values, sizes = map(np.array, zip(*(padded(g, 6, filler) for g, filler in zip(data_sets, fillers))))
    bad_sizes = [[0, 2, 2], [2, 7, 2], [2, -1, 2], [2, 2, 2]]
    bad_values = np.tile(rng.normal(size=(3, 6)), (4, 1, 1))
    bad_values[-1, 1, 0] = np.nan

    with jax.enable_x64(x64):
        function = quick_jit(jax.vmap(lambda v, n: jnp.stack([s(v, n) for s in statistics])))
        found = np.asarray(function(np.vstack([values, bad_values]), np.vstack([sizes, bad_sizes])))
    assert found.dtype == (np.float64 if x64 else np.float32)
    expected, tolerance = [[literal(s, g) for s in statistics] for g in data_sets], 1e-10 if x64 else 5e-6
    np.testing.assert_allclose(found[: len(data_sets)], expected, rtol=tolerance, atol=tolerance)
    assert np.isnan(found[len(data_sets) :]).all()


def test_a_large_nested_batch_takes_the_same_values():
    """Its first 256 data sets sort with their labels in their keys. The others span too wide a range."""
    rng = np.random.default_rng(2)
    values, sizes = rng.normal(size=(300, 3, 5)).round(1), rng.integers(1, 6, size=(300, 3))
    values[-1, :, 0], values[-2, 1, 0] = [1e-30, -np.inf, 1e30], np.nan
    found = jax.jit(jax.vmap(jax.vmap(uj.ChenWolfe())))(
        values.reshape(3, 100, 3, 5), sizes.reshape(3, 100, 3)
    )
    expected = [
        literal(uj.ChenWolfe(), [row[:n] for row, n in zip(*each)])
        for each in zip(np.nan_to_num(values), sizes)
    ]
    expected[-2] = np.nan
    np.testing.assert_allclose(found.ravel(), expected, atol=5e-6)


RANKS = np.array([[0, 2, 2], [5, 3, 4], [1, 3, 0]])


@pytest.mark.parametrize(
    "values",
    [
        2**60 + RANKS,
        np.uint64(2**63) + RANKS.astype(np.uint64),
        1 + RANKS * 1e-15,
        RANKS * 1e300,
        RANKS * 5e-324,
        ((RANKS - 2) * 1.5e-45).astype(np.float32),
        jnp.asarray(((RANKS - 2) * 1.5e-45).astype(np.float32)),
        jnp.asarray(2**30 + RANKS),
        jnp.asarray(RANKS - 2, dtype=jnp.bfloat16),
        (2**70 + RANKS.astype(object)).tolist(),
        [[-0.5, 2**60, 2**60], [2**60 + 3, 2**60 + 1, 2**60 + 2], [0.5, 2**60 + 1, -0.5]],
    ],
)
def test_values_rank_at_their_own_precision(values):
    assert uj.Jonckheere()(values, [3, 3, 3]) == literal(uj.Jonckheere(), list(RANKS))


def test_booleans_rank():
    assert uj.Jonckheere()(RANKS > 2, [3, 3, 3]) == literal(uj.Jonckheere(), list(1 * (RANKS > 2)))


def test_masked_entries_are_missing():
    masked = np.ma.masked_equal(RANKS, 4)
    assert np.isnan(uj.Jonckheere()(masked, [3, 3, 3]))
    assert uj.Jonckheere()(masked, [3, 2, 3]) == literal(uj.Jonckheere(), [[0, 2, 2], [5, 3], [1, 3, 0]])


def test_pure_functions_count_beyond_int32():
    rng, sizes = np.random.default_rng(2), (70_000, 60_000, 50_000)
    groups = [np.round(rng.normal(shift, size=n), 2) for shift, n in zip((0, 0.3, 0.1), sizes)]
    assert statistic_of(uj.MackWolfe(1), groups) > 2**31
    for statistic in (uj.MackWolfe(1), uj.Shan(), uj.LocationScale()):
        assert statistic(*padded(groups)) == pytest.approx(statistic_of(statistic, groups), rel=1e-5)


def test_one_event_in_a_million_is_not_taken_for_rounding():
    groups = [np.zeros(500_000), np.append(np.zeros(499_999), 1)]
    # With two distinct values the statistic is (N - 1) / N times Pearson's chi-square.
    assert uj.LocationScale()(*padded(groups)) == pytest.approx(1, rel=1e-5)


def test_a_pattern_can_be_traced_and_differentiated():
    groups, pattern = random_groups(np.random.default_rng(3), (4, 3, 5)), np.array([0.0, 2.0, 0.5])
    gradient = jax.grad(lambda p: uj.HettmanspergerNorton(pattern=p)(*padded(groups)))(pattern)
    up, down = (
        np.array([literal(uj.HettmanspergerNorton(pattern=p), groups) for p in pattern + step * np.eye(3)])
        for step in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(gradient, (up - down) / 2e-6, atol=1e-5)


@pytest.mark.parametrize(
    ("groups", "statistic", "df"),
    [
        ([[0, 0, 1], [1, 1, 0, 1], [0, 1]], uj.LocationScale(), 2),
        ([[0, 0, 1], [1, 1, 0]], uj.LocationScale("normal"), 1),
        ([[0, 0, 1], [1, 1, 0]], uj.AnsariBradley(), 0),
        ([[0], [1]], uj.Klotz(), 0),
        ([[0, 0, 1], [1, 2, 0]], uj.LocationScale("mood"), 2),
        ([[3, 5, 1], [4, 2, 0]], uj.LocationScale((lambda u: u, lambda u: 3 - 2 * u)), 1),
        ([[3, 5, 1], [4, 2, 0]], uj.LocationScale((lambda u: 0 * u + 0.1, lambda u: u)), 1),
    ],
)
def test_a_singular_score_drops_out_with_its_degrees_of_freedom(groups, statistic, df):
    result = uj.homogeneity_test(groups, statistic, method="asymptotic")
    assert result.df == df
    assert result.statistic == pytest.approx(literal(statistic, groups), abs=1e-12)
    assert (result.pvalue == 1) == (df == 0)


def test_scores_written_in_jax_keep_the_hosts_precision():
    groups = random_groups(np.random.default_rng(4), (5, 6, 4), 6)
    result = uj.homogeneity_test(groups, uj.LocationScale((jnp.log, jnp.exp)), method="asymptotic")
    assert result.statistic == pytest.approx(quadratic_form(groups, (np.log, np.exp))[0], rel=1e-11)


@pytest.mark.parametrize("fit", ["paper", "least_squares"])
@pytest.mark.parametrize("levels", [None, 4])
def test_isotonic_cdfs_are_the_literal_fits(fit, levels):
    groups = random_groups(np.random.default_rng(5), (3, 5, 2, 4), levels)
    for peak in (0, 1, 2, 3, None):
        cdfs = uj.isotonic_cdfs(groups, peak, fit=fit)
        assert cdfs.peak == (literal_peaks(uj.Zhang(fit=fit), groups)[0] if peak is None else peak)
        empirical, fitted = 1 - np.array([*survival_functions(groups, cdfs.peak, fit)], float).transpose(
            1, 2, 0
        )
        np.testing.assert_array_equal(cdfs.x, np.unique(np.concatenate(groups)))
        np.testing.assert_allclose([cdfs.empirical, cdfs.fitted], [empirical, fitted], atol=1e-14)
        valley = uj.isotonic_cdfs([-group for group in groups], peak, fit=fit, alternative="less")
        assert valley.peak == cdfs.peak
        np.testing.assert_allclose(valley.fitted[:, :-1], 1 - fitted[:, -2::-1], atol=1e-14)


@pytest.mark.parametrize(
    ("values", "sizes", "error", "message"),
    [
        ([[1, 2]], [2], ValueError, "two groups"),
        ([[1, 2], [3, 4]], [2, 0], ValueError, r"sizes\[1\]=0"),
        ([[1, 2], [3, 4]], [2, 1.5], ValueError, "whole number"),
        ([[1, 2], [3, 4]], [2, 3], ValueError, "exceeds the 2 slots"),
        ([[1, 2], [3, 4]], [2, 2, 2], ValueError, r"\[k, n_max\]"),
        ([[1, 2], [3]], [2, 1], ValueError, "ragged"),
        (np.zeros((4, 2, 2)), np.ones((4, 2)), ValueError, "vmap"),
        ([[1, "x"], [3, 4]], [2, 2], TypeError, "text 'x'"),
        (np.ones((2, 2), complex), [2, 2], TypeError, "real numbers"),
        (jnp.ones((2, 2), jnp.complex64), [2, 2], TypeError, "real numbers"),
        (np.zeros((101, 1)), [1] * 101, ValueError, "limit is 100"),
        (np.broadcast_to(0.0, (2, 10**9)), [2, 2], ValueError, "limit is 16,000,000"),
    ],
)
def test_bad_arrays_are_refused(values, sizes, error, message):
    with pytest.raises(error, match=message):
        uj.ChenWolfe()(values, sizes)


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (uj.MackWolfe(peak=3), r"peak=3.*\[0, 1, 2\]"),
        (uj.Shan(peak=-1), "peak=-1"),
        (uj.Zhang(peak=True), "peak=True"),
        (uj.HettmanspergerNorton(pattern=(1, 2)), "3 groups need 3"),
        (uj.GoyalKumar(1, weights=(1, 2, 3)), "3 groups need 2"),
        (uj.GoyalKumar(1, c=4), "at least 4 observations"),
    ],
)
def test_a_statistic_that_does_not_fit_the_groups_is_refused(statistic, message):
    with pytest.raises(ValueError, match=message):
        statistic(RANKS, [3, 3, 3])
    with pytest.raises(ValueError, match=message):
        uj.homogeneity_test(RANKS, statistic)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (uj.MackWolfe, {"tie_correction": "no"}, "True or False"),
        (uj.HettmanspergerNorton, {"peak": 1, "pattern": (1, 2)}, "not both"),
        (uj.HettmanspergerNorton, {"pattern": (1, 1)}, "flat"),
        (uj.HettmanspergerNorton, {"pattern": (1, np.nan)}, "finite"),
        (uj.HettmanspergerNorton, {"pattern": "up"}, "sequence of numbers"),
        (uj.Brion, {"approach": 3}, "approach=3"),
        (uj.Brion, {"variance": "thesis"}, "variance="),
        (uj.GoyalKumar, {"c": 2, "i": 3}, "i=3"),
        (uj.GoyalKumar, {"d": 31}, "d=31"),
        (uj.GoyalKumar, {"weights": (0, 0)}, "all zero"),
        (uj.GoyalKumar, {"weights": (1e-30, 1e-30)}, "Rescale"),
        (uj.GoyalKumar, {"peak": 1, "pattern": (0, 1e40, 0)}, "Rescale"),
        (uj.GoyalKumar, {"pattern": (0, 1, 0)}, "known `peak`"),
        (uj.Zhang, {"fit": "pava"}, "fit="),
        (uj.LocationScale, {"scores": np.log}, "pair of functions"),
    ],
)
def test_bad_options_are_refused(kind, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kind(**options)
