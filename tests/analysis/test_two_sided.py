"""Two-sided tests with an estimated peak, which refer the larger statistic of both directions to its null."""

import functools

import numpy as np
import pytest
from oracles import UNKNOWN_PEAK, literal, regroupings, share_at_least

import umbrella_jax as uj
from umbrella_jax._core.arrangement import arrange_rows, margins_of_ties
from umbrella_jax._inference.nulls.limits import limit_of
from umbrella_jax._inference.pvalues.observed import observe
from umbrella_jax._statistics import LinearRank
from umbrella_jax._statistics.either_direction import EitherDirection

TIED = [np.array(group) for group in ([3, 2], [0, 0], [1, 2, 2])]


def negated(groups):
    return [-np.asarray(group) for group in groups]


def two_sided(data, statistic=None, **options):
    return uj.homogeneity_test(data, statistic, alternative="two-sided", **options)


@pytest.mark.parametrize("statistic", UNKNOWN_PEAK, ids=str)
def test_the_pvalue_is_that_of_the_larger_statistic(statistic):
    def larger(groups):
        return max(literal(statistic, groups), literal(statistic, negated(groups)))

    result = two_sided(TIED, statistic)
    assert result.statistic == pytest.approx(larger(TIED))
    null = np.array([larger(groups) for groups in regroupings(TIED)])
    assert result.pvalue == pytest.approx(share_at_least(null, larger(TIED)))


@pytest.mark.parametrize(
    "statistic",
    [uj.Shan(), uj.Zhang(), LinearRank("savage"), uj.MaxOf(uj.ChenWolfe(), uj.Jonckheere())],
    ids=str,
)
def test_kernels_agree_with_enumeration(statistic):
    exact, resampled = (two_sided(TIED, statistic, method=method) for method in ("exact", "permutation"))
    assert resampled.pvalue == pytest.approx(exact.pvalue, abs=4 * resampled.pvalue_error)


def test_a_trend_counts_once():
    assert two_sided([[1, 2, 3, 4, 6, 8], [5, 7, 9, 10, 11, 12]]).pvalue == pytest.approx(14 / 924)


@pytest.mark.parametrize("statistic", UNKNOWN_PEAK, ids=str)
@pytest.mark.parametrize("first", [[0, 1], [1, 1]])
def test_a_trend_is_told_by_its_peak_with_ties_or_without(statistic, first):
    rising = [first, [2, 3], [4, 5]]
    for data, peak in ((rising, 2), (negated(rising), 0)):
        result = two_sided(data, statistic)
        assert (result.direction, result.peak) == ("greater", peak)


def test_power_finds_the_peak_of_a_trend_at_its_high_end():
    table = uj.power(uj.Design(10, (0, 1, 2, 3)), uj.ChenWolfe(), alternative="two-sided", n_simulations=1000)
    assert table.peak_frequencies[0, 0] == pytest.approx([0, 0, 0, 1], abs=0.01)


@pytest.mark.parametrize("kind", [uj.Shan, functools.partial(LinearRank, "savage")], ids=["Shan", "Savage"])
def test_peaks_and_troughs_have_the_correlations_of_all_regroupings(kind):
    every = arrange_rows(
        np.array([np.concatenate(g) for g in regroupings(TIED)]), np.repeat(range(3), (2, 2, 3)), 3
    )
    scores = [
        observe(kind(peak=peak), every, way).score[0] for way in ("greater", "less") for peak in range(3)
    ]
    margins = margins_of_ties((2, 2, 3), np.unique(np.concatenate(TIED), return_counts=True)[1])
    found = EitherDirection(kind()).joint_covariance(margins)[np.ix_(*[[0, 1, 2, 6, 7, 8]] * 2)]
    np.testing.assert_allclose(found, np.corrcoef(scores), atol=1e-12)


@pytest.mark.parametrize("statistic", [uj.ChenWolfe(), uj.MackWolfe(), uj.Shan()], ids=str)
def test_the_limit_has_the_tail_of_simulated_normals(statistic):
    both, margins, n = EitherDirection(statistic), margins_of_ties((60, 150, 80, 200)), 200_000
    draws = np.random.default_rng(0).multivariate_normal([0] * 16, both.joint_covariance(margins), n)
    sides = draws.reshape(n, 2, 2, 4)
    larger = np.take_along_axis(sides[:, :, 0], sides[:, :, 1].argmax(axis=-1)[..., None], -1).max(
        axis=(1, 2)
    )
    limit = limit_of(both, margins)
    for cut in (1.0, 2.0, 3.0):
        share = np.mean(larger >= cut)
        assert limit.tail(cut) == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / n))
