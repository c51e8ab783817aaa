"""The float32 permutation and bootstrap kernels, against exact laws and NumPy's own resamples."""

import collections
import itertools

import numpy as np
import pytest
from compiling import quick_jit
from on_host import arranged, evaluated
from oracles import UNKNOWN_PEAK, split
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._core.arrangement import Arrangement
from umbrella_jax._core.arrays import slack
from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._engine import resampling_run
from umbrella_jax._engine.evaluation import (
    HOST_STEPS,
    cast,
    evaluate_arrangement,
    prepare,
    stacked_statistics,
)
from umbrella_jax._engine.resampling import Thresholds, count_exceedances, resample
from umbrella_jax._statistics.either_direction import EitherDirection

STATISTICS = (*UNKNOWN_PEAK, uj.MackWolfe(1), uj.Shan(1), uj.LocationScale("normal"))
FEW = uj.ChenWolfe(), uj.Shan(1), uj.Zhang(), uj.LocationScale()


def kernel_values(statistics, margins, method, n):
    streams = np.array([7], dtype=np.uint64)
    pieces = resample(
        statistics, PackedMargins.of(margins), streams, method, range(n), lambda _, values: values
    )
    return np.hstack([values for *_, values in pieces])


@pytest.fixture(autouse=True)
def always_in_a_kernel(monkeypatch):
    monkeypatch.setattr(resampling_run, "HOST_STEPS", 0)


def margin(statistic, values, margins):
    return slack(values, statistic.rounding_scale(margins, statistic.constants(margins)), np.float32)


def share_above(values, thresholds):
    return 1 - np.searchsorted(np.sort(values), thresholds) / len(values)


def test_float32_stays_within_the_slack_that_decides_equality():
    rng, sizes, n = np.random.default_rng(0), (800, 800, 1400), 3000
    shares = [(0.5, 0.5), (1 - 3 / n, 3 / n), (3 / n, 1 - 3 / n), (2 / n, 1 - 4 / n, 2 / n), [1 / n] * n]
    shares += [(0.5 - 1 / n, 2 / n, 0.5 - 1 / n)]
    rows = np.vstack([rng.choice(len(p), p=p, size=(8, n)) for p in shares])
    labels, margins = arranged(rows, sizes)
    statistics = (
        *STATISTICS,
        uj.LocationScale(),
        uj.GoyalKumar(1, 7, 7, 4, 4),
        uj.GoyalKumar(None, 12, 3, 1, 3),
    )

    @quick_jit
    def kernel(prepared, arrangement):
        return stacked_statistics(evaluate_arrangement(statistics, prepared, arrangement, ties_vary=True))

    single = Arrangement(labels, cast(margins._replace(sizes=margins.sizes[:, :1])))
    found = np.asarray(kernel(prepare(statistics, margins.lanes([0]), ties_vary=True), single))
    for statistic, values in zip(statistics, found):
        expected = evaluated(statistic, rows, sizes).statistic
        assert (abs(values - expected) <= margin(statistic, expected, margins)).all(), statistic


def test_permutations_of_rare_events_among_thousands_follow_the_hypergeometric_law():
    sizes, events, n = (600, 600, 800), 4, 4000
    tables = np.array([t for t in itertools.product(range(events + 1), repeat=3) if sum(t) == events])
    chances = stats.multivariate_hypergeom.pmf(tables, sizes, events)
    rows = [np.concatenate([np.arange(size) < m for size, m in zip(sizes, table)]) for table in tables]
    margins = arranged(rows[0], sizes).margins
    for statistic, values in zip(STATISTICS, kernel_values(STATISTICS, margins, "permutation", n)):
        atoms = evaluated(statistic, rows, sizes).statistic
        allowed = margin(statistic, atoms, margins)
        assert (abs(values[:, None] - atoms) <= allowed).any(axis=1).all(), statistic
        exact = (atoms >= atoms[:, None] - 1e-8) @ chances
        error = np.sqrt(abs(exact * (1 - exact)) / n) + 1e-12
        assert (abs(share_above(values, atoms - allowed) - exact) <= 4.5 * error).all(), statistic


@pytest.mark.parametrize(
    ("method", "levels"), [("permutation", 3), ("permutation", 12), ("bootstrap", 3), ("bootstrap", 12)]
)
def test_kernels_resample_as_numpy_does(method, levels):
    rng, sizes, n = np.random.default_rng(levels), (3, 5, 4), 10_000
    pooled = np.arange(12) % levels
    rows = (
        rng.choice(pooled, (n, 12))
        if method == "bootstrap"
        else rng.permuted(np.tile(pooled, (n, 1)), axis=1)
    )
    margins = arranged(pooled, sizes).margins
    for statistic, values in zip(FEW, kernel_values(FEW, margins, method, n)):
        expected = evaluated(statistic, rows, sizes).statistic
        atoms = np.unique(expected)
        found = share_above(values, atoms - margin(statistic, atoms, margins))
        # Two samples of one law are this far apart with a chance below 1e-5 (Kolmogorov-Smirnov).
        assert abs(found - share_above(expected, atoms - 1e-9)).max() < 2.5 * np.sqrt(2 / n), statistic


def test_monte_carlo_pvalues_count_the_observation_and_report_their_error():
    groups = split([1, 2, 2, 3, 3, 2, 3, 1, 1, 2, 2, 1], (4, 4, 4))
    exact = uj.homogeneity_test(groups, method="exact").pvalue
    result = uj.homogeneity_test(groups, method="permutation", n_resamples=99_999)
    assert abs(result.pvalue - exact) < 4 * result.pvalue_error
    assert result.pvalue_error == pytest.approx(np.sqrt(exact * (1 - exact) / 99_999), rel=0.02)
    assert result == uj.homogeneity_test(groups, method="permutation", n_resamples=99_999)
    assert (
        result.pvalue != uj.homogeneity_test(groups, method="permutation", n_resamples=99_999, seed=1).pvalue
    )
    null = uj.null_distribution(sizes=(4, 4, 4), ties=(4, 5, 3), method="permutation")
    assert null.pvalue(result.statistic) == result.pvalue
    perfect = [[1] * 5, [3] * 5, [2] * 5]
    assert uj.homogeneity_test(perfect, method="permutation", n_resamples=19).pvalue == 1 / 20


@pytest.mark.parametrize(
    ("sizes", "levels"), [((3, 5, 4, 1), 4), ((90, 7, 150), 9), ((3, 5, 4, 1), None), ((200, 1, 99), None)]
)
def test_the_host_gives_a_short_run_the_very_values_of_the_kernel(sizes, levels, monkeypatch):
    rng, total = np.random.default_rng(0), sum(sizes)
    rows = rng.integers(levels, size=(3, total)) if levels else rng.random((3, total))
    packed, streams = PackedMargins.of(arranged(rows, sizes).margins), np.arange(3, dtype=np.uint64)
    statistics = uj.ChenWolfe(), uj.MackWolfe(), uj.MackWolfe(1), uj.Shan(), EitherDirection(uj.Shan())

    def values():
        pieces = resample(statistics, packed, streams, "permutation", range(100, 700), lambda _, x: x)
        return np.hstack([piece.summary for piece in pieces])

    by_kernel = values()
    monkeypatch.setattr(resampling_run, "HOST_STEPS", np.inf)
    monkeypatch.setattr(resampling_run.Kernel, "__call__", None)
    assert by_kernel.shape == (5, 3 * 600)
    np.testing.assert_array_equal(values(), by_kernel)


@pytest.mark.parametrize("is_long_run", [False, True])
@pytest.mark.parametrize("each", [(1, 1, 1), (2, 1, 4), (1, 7, 2)])
def test_each_threshold_is_counted_among_the_resamples_of_its_own_margins(each, is_long_run):
    rng, statistic, resamples = np.random.default_rng(1), uj.ChenWolfe(), range(100, 3000)
    packed = PackedMargins.of(arranged(rng.integers(5, size=(3, 12)), (3, 5, 4)).margins)
    run = packed, np.arange(3, dtype=np.uint64), "permutation", resamples
    pieces = list(resample((statistic,), *run, lambda _, values: values[0]))
    values = [np.hstack([piece.summary for piece in pieces if piece.margins == m]) for m in range(3)]
    thresholds = Thresholds(rng.uniform(0, 2, sum(each)), np.repeat(np.arange(3), each))
    expected = [np.sum(values[margins] >= value) for value, margins in zip(*thresholds)]
    assert count_exceedances(statistic, *run, thresholds, is_long_run=is_long_run).tolist() == expected


def test_small_tests_compile_nothing_until_there_have_been_many(monkeypatch):
    monkeypatch.setattr(resampling_run, "_steps_taken", collections.Counter())
    monkeypatch.setattr(resampling_run, "HOST_STEPS", HOST_STEPS)
    calls, call = [], resampling_run.Kernel.__call__
    monkeypatch.setattr(resampling_run.Kernel, "__call__", lambda *given: calls.append(1) or call(*given))
    data, pvalues, used_a_kernel = np.random.default_rng(0).normal(size=(5, 10)), set(), []
    for _ in range(4):
        pvalues.add(uj.homogeneity_test(data).pvalue)
        used_a_kernel.append(bool(calls))
    assert used_a_kernel == [False, False, True, True] and len(pvalues) == 1
