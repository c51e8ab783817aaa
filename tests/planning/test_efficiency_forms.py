"""Theory follows from a statistic's form, whatever its class."""

import numpy as np
import pytest

import umbrella_jax as uj

UMBRELLA = np.array([[0, 1, 0], [0, 0, 0], [0, 1, 0]])
TREND = np.triu(np.ones((3, 3)), 1)
PLAIN = uj.Design((20, 30, 25), (0, 0.6, 0.2), distribution="logistic")
BLOCKED = PLAIN.replace(sizes=(1, 2, 1), blocks=25)


@pytest.mark.parametrize("design", [PLAIN, BLOCKED], ids=["plain", "blocked"])
def test_mack_and_wolfes_weights_have_their_theory(design):
    given, named = uj.WeightedPairs(7 * UMBRELLA), uj.MackWolfe(1)
    assert uj.efficacy(given, design) == pytest.approx(float(uj.efficacy(named, design)), rel=1e-6)
    assert uj.are(given, named, design) == pytest.approx(1, rel=1e-6)
    assert uj.asymptotic_power(given, design) == pytest.approx(
        float(uj.asymptotic_power(named, design)), rel=1e-6
    )


@pytest.mark.slow
def test_mack_and_wolfes_weights_have_their_allocation():
    assert uj.optimal_allocation(uj.WeightedPairs(UMBRELLA), PLAIN) == uj.optimal_allocation(
        uj.MackWolfe(1), PLAIN
    )


@pytest.mark.slow
def test_a_stack_of_every_umbrella_is_chen_and_wolfes_test():
    stack = uj.WeightedPairs([TREND.T, UMBRELLA, TREND])
    assert uj.asymptotic_power(stack, PLAIN) == pytest.approx(
        float(uj.asymptotic_power(uj.ChenWolfe(), PLAIN)), rel=1e-5
    )
    assert uj.are(uj.WeightedPairs([UMBRELLA, TREND]), uj.ChenWolfe(), PLAIN) > 1


@pytest.mark.parametrize("name", ["distance", "effects", "distance-effects"])
def test_named_weights_have_the_efficacy_of_their_projection(name):
    shares, shifts = np.array(PLAIN.sizes) / 75, np.array(PLAIN.locations)
    weights = TREND * (abs(np.subtract(*np.indices((3, 3)))) if "distance" in name else 1)
    weights = weights / (np.outer(shares, shares) if "effects" in name else 1)
    scores = shares @ (weights - weights.T)
    # The integral of the logistic density's square is 1 / 6.
    expected = 12 * (shares * scores @ shifts / 6) ** 2 / (shares @ scores**2)
    assert uj.efficacy(uj.WeightedPairs(name, peak=2), PLAIN) == pytest.approx(expected, rel=1e-5)


def test_units_enter_through_the_spread_of_their_means():
    tanks = uj.Design(20, (0, 0.4, 0), unit_size=10, icc=0.2)
    means = uj.Design(20, (0, 0.4, 0), (0.2 + 0.8 / 10) ** 0.5)
    for theory in (uj.efficacy, uj.asymptotic_power):
        assert theory(uj.MackWolfe(1), tanks) == pytest.approx(
            float(theory(uj.MackWolfe(1), means)), rel=5e-3
        )


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (uj.BrunnerMunzel(1), "estimates its own variance"),
        (uj.WeightedPairs(np.roll(np.eye(3), 1, axis=1)), "cancel for every group"),
    ],
    ids=["studentised", "cyclic"],
)
@pytest.mark.parametrize("theory", [uj.efficacy, uj.asymptotic_power, uj.optimal_allocation])
def test_a_statistic_without_a_linear_limit_is_refused_with_the_reason(theory, test, message):
    with pytest.raises(ValueError, match=message):
        theory(test, uj.Design(10, (0, 1, 0), distribution="logistic"))
