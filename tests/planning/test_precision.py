"""Standard errors: of power with ties, of differences, and as a target."""

import functools
import itertools

import numpy as np
import pytest
import scipy.stats

import umbrella_jax as uj
from umbrella_jax._planning.power import simulated_nulls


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
        of_independent_cells = np.sqrt(2 * tables[0].power * (1 - tables[0].power) / 3000).mean()
        assert errors.mean() < 0.6 * of_independent_cells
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


HILL = np.array([0, 0.5, 1, 0.5, 0])


def over_seeds(n_seeds, *arguments, **options):
    """The mean power of each cell, its variance between seeds, and its mean squared standard error."""
    tables = [uj.power(*arguments, seed=seed, **options) for seed in range(n_seeds)]
    powers, errors = (np.array([getattr(t, name) for t in tables]) for name in ("power", "standard_error"))
    return powers.mean(axis=0), powers.var(axis=0, ddof=1), (errors**2).mean(axis=0)


def lehmann_power(sizes, locations, critical):
    """Of Mack-Wolfe's count with the middle of three groups as the peak, under shifts of Gumbel errors.

    The largest of the observations that are left is each one with a chance proportional to exp(location).
    """
    rates = np.exp(locations)

    @functools.cache
    def chance(left, needed):
        if needed <= 0 or not any(left):
            return float(needed <= 0)
        wins = [0, left[0] + left[2], 0]
        return sum(
            left[g]
            * rates[g]
            / (rates @ left)
            * chance((*left[:g], left[g] - 1, *left[g + 1 :]), needed - wins[g])
            for g in range(3)
            if left[g]
        )

    return chance(sizes, critical)


@pytest.mark.slow
def test_draws_are_unbiased_and_worth_more_than_two_independent_ones_with_an_exact_null():
    sizes, test, n_seeds = (10, 10, 10), uj.MackWolfe(peak=1), 200
    shifts = [np.array([0, height, 0]) for height in (0, 0.6, 0.8, 1, 1.2, 2.6)]
    mean, variance, reported = over_seeds(
        n_seeds, [uj.Design(sizes, x, distribution="gumbel") for x in shifts], test
    )
    critical = round(float(uj.null_distribution(test, sizes).critical_value(0.05)))
    known = np.array([[lehmann_power(sizes, x, critical)] for x in shifts])
    assert (abs(mean - known) < 4 * np.sqrt(reported / n_seeds)).all()
    assert known[-1] > 0.995, "the error must be honest near 1 as well"
    assert (abs(np.sqrt(variance / reported) - 1) < 0.15).all()
    worth = known * (1 - known) / 10_000 / variance
    assert worth[(known > 0.3) & (known < 0.9)].mean() >= 2.2
    assert worth.min() > 0.75, "no cell is worse than independent draws, beyond the 10% noise of 200 seeds"


@pytest.mark.slow
def test_a_default_table_is_worth_nearly_twice_its_draws_with_the_error_of_its_null():
    mean, variance, reported = over_seeds(200, [uj.Design(10, h * HILL) for h in (0, 0.7, 0.9, 1.1, 1.3)])
    assert (abs(np.sqrt(variance / reported) - 1) < 0.15).all()
    worth = mean * (1 - mean) / 10_000 / variance
    assert mean[1] > 0.3 and mean[-1] < 0.9 and worth[1:].mean() >= 1.8 and worth.min() > 1


@pytest.mark.parametrize("n_draws", [1, 20, 127])
def test_a_very_short_run_has_the_error_of_independent_draws(n_draws):
    table = uj.power(uj.Design(10, HILL), uj.MackWolfe(peak=2), n_simulations=n_draws)
    rate = np.clip(table.power, 0.5 / n_draws, 1 - 0.5 / n_draws)
    np.testing.assert_allclose(table.standard_error, np.sqrt(rate * (1 - rate) / n_draws))


def test_a_power_of_one_still_has_an_error():
    table = uj.power(uj.Design(10, 50 * HILL), uj.MackWolfe(peak=2))
    assert table.power == 1 and 0.5e-4 < table.standard_error < 1e-4


def test_a_simulated_null_gives_the_level_of_the_test_with_resamples_of_its_own():
    """Its exact null has a large step just above alpha, which that test crosses nearly half of the time."""
    sizes, test = (4, 4), uj.MackWolfe(peak=1)
    counts = [sum(ranks) - 6 for ranks in itertools.combinations(range(8), 4)]
    pvalues = np.mean(np.array(counts) >= np.array(counts)[:, None], axis=1)
    alpha = 0.057
    expected = scipy.stats.binom.cdf(569, 9999, pvalues).mean()
    assert 2 / 70 + 0.01 < expected < 4 / 70 - 0.01
    table = uj.power(uj.Design(sizes), test, alpha=alpha, method="permutation", n_simulations=100_000)
    assert abs(table.power - expected) < 4 * table.standard_error < 0.007


@pytest.mark.parametrize(
    ("chances", "grows"),
    [([0.949, 0.021, 0.03], True), ([0.94, 0.03, 0.03], False), (np.full(10_000, 1e-4), False)],
    ids=["step at alpha", "step far off", "smooth"],
)
def test_a_null_without_turns_grows_until_it_is_clear_on_which_side_of_alpha_a_step_lies(chances, grows):
    asked = []

    def sample(columns, resamples, summarise):
        asked.append(len(resamples))
        uniform = np.random.default_rng(resamples.start).random(len(resamples))
        yield summarise([np.searchsorted(np.cumsum(chances), uniform).astype(np.float32)])

    accepted = simulated_nulls.simulated_quantiles(sample, [0.05], [50_000], may_enlarge=True)
    assert (sum(asked) > 50_000) == grows
    assert accepted[0, 0] == pytest.approx(np.searchsorted(np.cumsum(chances), 0.95), rel=0.005)


@pytest.mark.slow
def test_the_bound_from_exact_tails_has_nearly_the_level_of_a_simulated_null():
    design, options = uj.Design(10, 2.5 * HILL), {"alpha": 1e-5, "n_simulations": 40_000}
    bounded, simulated = uj.power(design, **options), uj.power(design, method="permutation", **options)
    assert (bounded.methods[0, 0], simulated.methods[0, 0]) == ("bound", "permutation")
    assert abs(bounded.power - simulated.power) < 3 * np.hypot(
        bounded.standard_error, simulated.standard_error
    )
    assert 0.2 < bounded.power < 0.8 and bounded.standard_error < simulated.standard_error
