"""Standard errors: of power with ties, of differences, and as a target."""

import numpy as np
import pytest
import scipy.stats

import umbrella_jax as uj


def nested_simulation(n_draws, n_resamples, alpha):
    """The rank sum of the second of two groups of 8 Poisson counts, permuted for each draw."""
    rng = np.random.default_rng(1)
    ranks = scipy.stats.rankdata(rng.poisson(2, (n_draws, 16)) + np.repeat([0, 1], 8), axis=1)
    exceeding = sum(
        rng.permuted(ranks, axis=1)[:, 8:].sum(axis=1) >= ranks[:, 8:].sum(axis=1) for _ in range(n_resamples)
    )
    return np.mean((exceeding + 1) / (n_resamples + 1) <= alpha)


@pytest.mark.slow
def test_power_with_ties_is_unbiased_and_its_error_is_its_spread():
    design, options = (
        uj.Design(8, (0, 1), distribution=scipy.stats.poisson(2)),
        {"method": "permutation", "n_resamples": 199},
    )
    tables = [
        uj.power(design, uj.Jonckheere(), n_simulations=2000, seed=seed, **options) for seed in range(30)
    ]
    powers, errors = (
        np.array([getattr(t, name)[0, 0] for t in tables]) for name in ("power", "standard_error")
    )
    expected = nested_simulation(20_000, 199, 0.05)
    assert abs(powers.mean() - expected) < 4 * np.hypot(errors.mean() / 30**0.5, 0.5 / 20_000**0.5)
    # The spread of 30 is itself uncertain by 13%.
    assert 0.6 < powers.std(ddof=1) / errors.mean() < 1.4


@pytest.mark.slow
def test_rounding_too_fine_to_matter_loses_no_power_at_a_small_level():
    designs = [uj.Design(6, (0, 1, 2, 1, 0), resolution=step) for step in (None, 1e-4)]
    table = uj.power(designs, alternative="two-sided", alpha=0.035 / 3, n_resamples=None)
    difference, error = table.difference((0, 0), (1, 0))
    assert abs(difference) < 4 * error < 0.08


def test_the_error_of_a_difference_is_its_spread_between_seeds():
    designs = {
        "weaker": uj.Design(10, (0, 0.6, 0)),
        "stronger": uj.Design(10, (0, 0.7, 0), distribution="logistic", scales=0.55),
    }
    tests = [uj.MackWolfe(peak=1), uj.HettmanspergerNorton(pattern=(0, 1, 0.3))]
    tables = [
        uj.power(designs, tests, method="asymptotic", n_simulations=3000, seed=seed) for seed in range(50)
    ]
    for cells in [((0, 0), (0, 1)), (("stronger", 0), ("weaker", 0))]:
        differences, errors = np.transpose([table.difference(*cells) for table in tables])
        assert 0.7 < differences.std(ddof=1) / errors.mean() < 1.3
        assert errors.mean() < 0.6 * 2**0.5 * tables[0].standard_error.mean()
    with pytest.raises(ValueError, match="weaker"):
        tables[0].difference(("weak", 0), (0, 0))


def test_a_target_error_is_reached_by_enlarging_a_null_with_large_steps():
    design, options = (
        uj.Design(6, (0, 1, 2, 1, 0)),
        {"alternative": "two-sided", "alpha": 0.01, "target_error": 0.003},
    )
    assert uj.power(design, **options).standard_error <= 0.003
    with pytest.warns(UserWarning, match="was not reached"):
        uj.power(design, n_resamples=2000, **options)
