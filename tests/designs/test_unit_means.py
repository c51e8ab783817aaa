import jax
import numpy as np
import pytest
import scipy.stats

import umbrella_jax as uj

TAILS = np.array([1e-5, 0.001, 0.05, 0.3, 0.5])


@pytest.mark.parametrize(
    ("errors", "size", "icc", "exact"),
    [
        ("normal", 10, 0.2, scipy.stats.norm(scale=(0.2 + 0.8 / 10) ** 0.5)),
        ("cauchy", 6, 0.3, scipy.stats.cauchy(scale=0.3**0.5 + 0.7**0.5)),
        ("exponential", 7, 0, scipy.stats.gamma(7, scale=1 / 7)),
        ("uniform", 2, 0, scipy.stats.triang(0.5)),
    ],
)
def test_a_units_mean_has_the_known_distribution(errors, size, icc, exact):
    mean = uj.Design((3, 3), distribution=errors, unit_size=size, icc=icc).distribution
    (lower, upper), densities = mean.profile(TAILS)
    np.testing.assert_allclose([exact.cdf(lower), exact.sf(upper)], [TAILS, TAILS], rtol=0.01)
    np.testing.assert_allclose(exact.cdf(lower), TAILS, atol=3e-4)
    np.testing.assert_allclose(densities, exact.pdf([lower, upper]), rtol=0.02)


def test_a_units_count_is_beta_binomial():
    design = uj.Design(4, distribution=scipy.stats.bernoulli([0, 0.3]), unit_size=10, icc=0.25)
    assert design.distributions[0].atoms().values.tolist() == [0]
    values, chances = design.distributions[1].atoms()
    assert chances @ values == pytest.approx(0.3)
    assert chances @ (values - 0.3) ** 2 == pytest.approx(0.3 * 0.7 / 10 * (1 + 9 * 0.25))


def test_power_is_that_of_simulated_individuals():
    generator, icc = np.random.default_rng(0), 0.3
    unit, own = generator.exponential(size=(2, 40_000, 8, 6))
    means = (icc**0.5 * unit[..., :1] + (1 - icc) ** 0.5 * own).mean(axis=2)
    # Of the 70 ways to choose 4 of 8, two have at least 15 wins, and four at least 14.
    expected = ((means[:, 4:, None] + 0.8 > means[:, None, :4]).sum(axis=(1, 2)) >= 15).mean()
    table = uj.power(uj.Design(4, (0, 0.8), 1, "exponential", unit_size=6, icc=icc), uj.Jonckheere())
    assert abs(table.power[0, 0] - expected) < 4 * np.hypot(0.0025, table.standard_error[0, 0])


def test_theory_sees_the_smaller_spread_of_a_mean():
    of_units, plain = uj.Design(20, (0, 0.3), unit_size=10, icc=0.2), uj.Design(20, (0, 0.3), 0.28**0.5)
    first, second = (float(uj.efficacy(uj.Jonckheere(), design)) for design in (of_units, plain))
    assert first == pytest.approx(second, rel=2e-3)


def test_a_design_keeps_its_units():
    design = uj.Design(4, (0, 1), distribution=["normal", "logistic"], unit_size=10, icc=0.2)
    assert repr(design).endswith("distribution=['normal', 'logistic'], unit_size=10, icc=0.2)")
    assert design.replace(sizes=5) == uj.Design(5, (0, 1), 1, ["normal", "logistic"], unit_size=10, icc=0.2)
    assert design.replace(distribution=design.distribution) == design != design.replace(icc=0.3)
    assert design.replace(distribution="cauchy").unit_size == 10
    assert design.replace(unit_size=1, icc=0.0) == uj.Design(4, (0, 1), 1, ["normal", "logistic"])
    assert jax.tree.map(lambda x: x, design).icc == 0.2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"icc": 1}, "`icc=1` must be at least 0"),
        ({"icc": "high"}, "`icc='high'`"),
        ({"unit_size": 2.5}, "`unit_size=2.5`"),
        ({"unit_size": 3, "resolution": 1}, "`resolution` cannot be combined"),
        ({"unit_size": 3, "distribution": scipy.stats.poisson(2)}, "continuous or two-valued"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        uj.Design((4, 4), **arguments)
