"""Allocations and sub-samples against exhaustive search."""

import itertools

import numpy as np
import pytest

import umbrella_jax as uj
from umbrella_jax._planning.efficiency import approximate_power


@pytest.mark.slow
def test_no_allocation_has_more_power():
    test, design = uj.MackWolfe(2), uj.Design(10, (0, 0.5, 0.6, 0.2), (1, 1.2, 1, 0.9), "gumbel")
    best = uj.optimal_allocation(test, design, total=23, min_size=(3, 2, 2, 4))
    assert sum(best.sizes) == 23
    assert best.replace(sizes=10) == design
    spare = np.array([(*n, 12 - sum(n)) for n in itertools.product(range(13), repeat=3) if sum(n) <= 12])
    allowed = spare + np.array([3, 2, 2, 4])
    assert list(best.sizes) in allowed.tolist()
    powers = [float(approximate_power(test, design.replace(sizes=sizes))) for sizes in allowed]
    assert uj.asymptotic_power(test, best) == pytest.approx(max(powers), rel=1e-5)


@pytest.mark.slow
def test_a_noisy_peak_gets_an_allocation_that_simulation_confirms():
    test, design = uj.MackWolfe(peak=2), uj.Design(20, (0, 0.48, 0.96, 0.48, 0), (1, 1, 3, 1, 1))
    best = uj.optimal_allocation(test, design, min_size=5)
    rng = np.random.default_rng(0)

    def simulated(sizes):
        def counts(locations, scales):
            x = [rng.normal(*law, (20_000, n)) for *law, n in zip(locations, scales, sizes)]
            pairs = [(0, 1), (0, 2), (1, 2), (3, 2), (4, 2), (4, 3)]
            return sum((x[low][:, None] < x[high][..., None]).sum(axis=(1, 2)) for low, high in pairs)

        return np.mean(counts(design.locations, design.scales) > np.quantile(counts([0] * 5, [1] * 5), 0.95))

    # Taking the effects as small gives (35, 5, 21, 5, 34), and promises 0.85.
    found, equal, by_small_effects = map(simulated, [best.sizes, design.sizes, (35, 5, 21, 5, 34)])
    assert found > 0.63 > max(equal, by_small_effects)
    assert uj.asymptotic_power(test, best) == pytest.approx(found, abs=0.03)


def test_an_effect_that_any_allocation_finds_still_has_a_best_one():
    best = uj.optimal_allocation(uj.MackWolfe(2), uj.Design(2500, (0, 1, 1, 1)), min_size=100)
    at_a_hundredth = uj.optimal_allocation(uj.MackWolfe(2), uj.Design(25, (0, 1, 1, 1)), min_size=1)
    assert uj.asymptotic_power(uj.MackWolfe(2), best) == 1
    np.testing.assert_allclose(np.array(best.sizes) / 100, at_a_hundredth.sizes, atol=3)


def test_a_trend_puts_its_observations_at_the_two_ends():
    design = uj.Design(20_000, np.linspace(0, 1e-4, 14))
    best = uj.optimal_allocation(uj.HettmanspergerNorton(13), design, min_size=100)
    assert best.sizes == (139_400, *[100] * 12, 139_400)


def test_floors_that_use_the_whole_total_are_the_answer():
    with pytest.warns(UserWarning, match="groups are too small"):
        assert uj.optimal_allocation(uj.MackWolfe(2), uj.Design(2, (0, 0, 1, 0))).sizes == (2, 2, 2, 2)


@pytest.mark.parametrize(
    ("test", "locations", "options", "message"),
    [
        (uj.Shan(1), (0, 1, 0), {"min_size": 11}, "more than `total=30`"),
        (uj.Shan(1), (0, 1, 0), {"min_size": (2, 2)}, "3 groups"),
        (uj.Shan(1), (0, 1, 0), {"total": 30.5}, "whole"),
        (uj.GoyalKumar(1, 3, 3), (0, 1, 0), {"min_size": 2}, "min_size"),
        (uj.MackWolfe(2), (0, 0, -1, 0), {}, "No allocation"),
        (uj.MackWolfe(2), (0, 0, 0, 0), {}, "No allocation"),
        (uj.Zhang(), (0, 1, 0), {}, "`power`"),
    ],
)
def test_impossible_allocations_are_explained(test, locations, options, message):
    with pytest.raises(ValueError, match=message):
        uj.optimal_allocation(test, uj.Design(10, locations), **options)


@pytest.mark.parametrize(
    "distribution", ["normal", "logistic", "laplace", "uniform", uj.LogF(1, 20)], ids=str
)
def test_no_sub_samples_are_more_efficient(distribution):
    design = uj.Design((5, 9, 7), (0, 1, 0.4), distribution=distribution)
    best = uj.best_subsamples(distribution, max_size=4, peak=1)
    orders = [(size, order) for size in range(1, 5) for order in range(1, size + 1)]
    members = [uj.GoyalKumar(1, c, d, i, j) for (c, i), (d, j) in itertools.product(orders, repeat=2)]
    assert best in members
    assert max(uj.are(member, best, design) for member in members) == pytest.approx(1)


def test_wilcoxons_scores_are_kept_where_they_are_optimal():
    assert uj.best_subsamples("logistic", max_size=6) == uj.GoyalKumar()
