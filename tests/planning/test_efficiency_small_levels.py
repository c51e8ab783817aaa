"""Approximate power at the levels of a screen and in small groups: it is close, or it warns."""

import warnings

import jax
import numpy as np
import pytest
from compiling import quick_jit
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._planning.efficiency import approximate_power

# With three groups this is Mann and Whitney's test of the middle one against the others.
MIDDLE, BUMP = uj.MackWolfe(peak=1), np.array([0, 1, 0])


def close_or_warned(test, design, alpha, truth):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = float(uj.asymptotic_power(test, design, alpha))
    return abs(found - truth) <= 0.06 or any("may be off" in str(each.message) for each in caught)


def test_power_rises_from_the_level_to_one_where_the_normal_critical_value_is_out_of_reach():
    powers = [float(approximate_power(MIDDLE, uj.Design(10, s * BUMP), 2.5e-6)) for s in np.arange(33) / 4]
    assert powers[0] == pytest.approx(2.5e-6, rel=1e-3) and powers[24] == pytest.approx(1, abs=1e-3)
    assert (np.diff(powers) >= 0).all()
    assert uj.asymptotic_power(MIDDLE, uj.Design(10, 3 * BUMP), 2.5e-6) == pytest.approx(0.89, abs=0.02)


def test_tiny_groups_get_their_power_with_a_warning():
    with pytest.warns(UserWarning, match="may be off by more than 0.05.*`power`"):
        assert uj.asymptotic_power(MIDDLE, uj.Design(5, 3 * BUMP), 0.001) == pytest.approx(0.79, abs=0.03)


def test_rare_events_in_a_small_group_have_their_exact_power():
    design = uj.Design((100, 10, 10), distribution=stats.bernoulli([0.01, 0.2, 0.01]))
    assert approximate_power(MIDDLE, design) == pytest.approx(0.594, abs=0.02)


@pytest.mark.parametrize(
    "alpha", [0.05, pytest.param(1e-3, marks=pytest.mark.slow), pytest.param(1e-6, marks=pytest.mark.slow)]
)
def test_binary_power_is_near_that_of_fishers_test_or_warns(alpha):
    missed = []
    for inner, outer in [(8, 8), (20, 20), (20, 100), (60, 60)]:
        middle, rest = np.indices((inner + 1, 2 * outer + 1))
        rejects = stats.hypergeom.sf(middle - 1, inner + 2 * outer, middle + rest, inner) <= alpha
        for low, high in [(0.01, 0.15), (0.01, 0.4), (0.1, 0.5), (0.1, 0.8), (0.3, 0.7), (0.3, 0.95)]:
            chances = stats.binom.pmf(middle, inner, high) * stats.binom.pmf(rest, 2 * outer, low)
            design = uj.Design((outer, inner, outer), distribution=stats.bernoulli([low, high, low]))
            if not close_or_warned(MIDDLE, design, alpha, chances[rejects].sum()):
                missed.append(design)
    assert not missed


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [1e-3, 1e-6])
def test_a_known_peak_is_within_six_points_from_twenty_a_group(alpha):
    designs = [
        uj.Design(sizes, effect * scale * BUMP, scales, distribution)
        for sizes, scales, distribution, scale in [
            (20, 1, "normal", 1),
            (20, 1, "cauchy", 3),
            (20, 1, "exponential", 0.7),
            (20, (1, 3, 1), "normal", 2),
            ((60, 20, 30), 1, "logistic", 1.6),
        ]
        for effect in (0.6, 1, 1.4, 1.8, 2.5)
    ]
    simulated = uj.power(designs, MIDDLE, alpha=alpha, method="exact", n_simulations=4000).power[:, 0]
    assert np.count_nonzero((simulated > 0.15) & (simulated < 0.85)) >= 5
    np.testing.assert_allclose([uj.asymptotic_power(MIDDLE, d, alpha) for d in designs], simulated, atol=0.06)
    small = [uj.Design(n, effect * BUMP) for n in (3, 5, 8, 12) for effect in (1.5, 2.5, 4)]
    with warnings.catch_warnings(action="ignore"):  # of designs that can never reject
        simulated = uj.power(small, MIDDLE, alpha=alpha, method="exact", n_simulations=4000).power[:, 0]
    assert [d for d, truth in zip(small, simulated) if not close_or_warned(MIDDLE, d, alpha, truth)] == []


@pytest.mark.slow
def test_the_gradient_at_a_small_level_matches_finite_differences():
    def function(v):
        return approximate_power(MIDDLE, uj.Design(10 * v[:3], v[3] * BUMP), 1e-6)

    point = np.array([2, 1.5, 2.5, 1.8])
    with jax.enable_x64(True):
        slopes = np.array([float(function(point + h) - function(point - h)) / 2e-4 for h in 1e-4 * np.eye(4)])
    np.testing.assert_allclose(quick_jit(jax.grad(function))(point), slopes, atol=5e-3 * abs(slopes).max())


@pytest.mark.slow
def test_an_allocation_that_buys_power_with_level_is_warned_of():
    with pytest.warns(UserWarning, match=r"no shift at all.* rejects about 0\.1\d.* buys power with level"):
        uj.optimal_allocation(MIDDLE, uj.Design(10, 0.2 * BUMP, (1, 3, 1)))
