"""The limit power against SciPy's distributions near the null, and against simulation anywhere."""

import jax
import numpy as np
import pytest
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._planning.efficiency.normal_power import noncentral_chi_square_tail

TAILS = jax.jit(jax.vmap(noncentral_chi_square_tail, (None, None, 0)))
SIZES = (300, 700, 400, 600)
SHIFTS, STRETCHES = np.array([0, 0.08, 0.16, 0.02]), np.array([0, -0.04, 0.06, 0.03])
Z_TESTS = [
    uj.MackWolfe(2),
    uj.HettmanspergerNorton(pattern=(0, 3, 4, 0)),
    uj.Shan(2),
    uj.Brion(1, approach=2),
    uj.GoyalKumar(2, 1, 3, 1, 2, weights="equal"),
]
CHI_SQUARE_TESTS = [uj.KruskalWallis(), uj.Klotz(), uj.LocationScale()]


def assert_agrees_with_simulation(designs, tests, alternative="greater"):
    table = uj.power(designs, tests, alternative=alternative, method="asymptotic", n_simulations=4000)
    limit = np.array([[uj.asymptotic_power(t, d, alternative=alternative) for t in tests] for d in designs])
    standard_error = np.sqrt(limit * (1 - limit) / 4000)
    np.testing.assert_array_less(abs(table.power - limit), 4 * standard_error)
    return limit


@pytest.mark.slow
def test_every_statistic_agrees_with_simulation():
    designs = [
        uj.Design(SIZES, 2 * SHIFTS, distribution="logistic"),
        uj.Design(SIZES, SHIFTS, 1 + STRETCHES, "gumbel"),
        uj.Design(SIZES, 0, 1 + 1.5 * STRETCHES, uj.LogF(4, 20)),
    ]
    limit = assert_agrees_with_simulation(designs, Z_TESTS + CHI_SQUARE_TESTS)
    assert (limit.max(axis=0) > 2 * 0.05).sum() >= len(Z_TESTS + CHI_SQUARE_TESTS) - 1


def test_su_responds_to_spread_alike_in_both_directions():
    sizes, scales = (200, 200, 1400, 200), (0.9, 0.9, 1.1, 0.9)
    designs = [uj.Design(sizes, -SHIFTS / 2, scales), uj.Design(sizes, 0, scales)]
    assert_agrees_with_simulation(designs, [uj.Shan(3)], "two-sided")


TENT = np.array([0, 1, 0.4])
BEYOND_SHIFTS = [
    uj.Design(40, 0.9 * TENT, (1, 3, 1)),
    uj.Design(40, 0.4 * TENT, distribution=["normal", "gumbel", "laplace"]),
    uj.Design(40, -0.6 * TENT, resolution=1),
    uj.Design(40, distribution=[uj.Ordinal([0.6 - x, 0.3, 0.1 + x]) for x in 0.25 * TENT]),
]


@pytest.mark.parametrize(
    ("test", "alternative", "designs"),
    [
        (uj.MackWolfe(), "two-sided", BEYOND_SHIFTS[:2]),
        (uj.LinearRank("savage"), "less", BEYOND_SHIFTS[2:3]),
        (uj.Shan(), "greater", BEYOND_SHIFTS[3:]),
    ],
    ids=["scales and shapes", "rounded", "ordinal"],
)
@pytest.mark.slow
def test_estimated_peaks_are_within_three_points_from_forty_a_group(test, alternative, designs):
    table = uj.power(designs, test, alternative=alternative, n_simulations=5000)
    limit = [uj.asymptotic_power(test, design, alternative=alternative) for design in designs]
    np.testing.assert_allclose(limit, table.power[:, 0], atol=0.03)


@pytest.mark.parametrize("chances", [(0.3, 0.5, 0.3), (0.1, 0.3, 0.1), (0.5, 0.8, 0.5)])
def test_binary_power_is_that_of_fishers_exact_test(chances):
    in_middle, outside = np.indices((41, 81))
    chance = stats.binom.pmf(in_middle, 40, chances[1]) * stats.binom.pmf(outside, 80, chances[0])
    exact = chance[stats.hypergeom.sf(in_middle - 1, 120, in_middle + outside, 40) <= 0.05].sum()
    design = uj.Design(40, distribution=stats.bernoulli(chances))
    assert uj.asymptotic_power(uj.MackWolfe(1), design) == pytest.approx(exact, abs=0.02)


def test_small_effects_have_the_power_of_their_signed_drift():
    test, design = uj.MackWolfe(2), uj.Design(1e4 * np.array(SIZES), -SHIFTS / 100)
    shift = np.sqrt(sum(design.sizes) * float(uj.efficacy(test, design)))
    found = [uj.asymptotic_power(test, design, alternative=a) for a in ("greater", "less", "two-sided")]
    one, two = stats.norm.isf([0.05, 0.025])
    expected = [stats.norm.sf(one + shift), stats.norm.sf(one - shift), stats.ncx2.sf(two**2, 1, shift**2)]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_two_sided_su_counts_a_double_rejection_once():
    design = uj.Design((1e4, 1e4, 1e4, 1e5), scales=(1.2, 1.2, 1.2, 1))
    assert uj.asymptotic_power(uj.Shan(3), design, alternative="two-sided") == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("df", [2, 198])
@pytest.mark.parametrize("alpha", [0.5, 0.05, 1e-8])
def test_the_noncentral_tail_is_scipys(df, alpha):
    critical, noncentrality = stats.chi2.isf(alpha, df), np.geomspace(1e-3, 1e6, 12)
    with jax.enable_x64(True):
        found = TAILS(critical, float(df), noncentrality)
    np.testing.assert_allclose(found, stats.ncx2.sf(critical, df, noncentrality), rtol=1e-9)


def test_small_effects_have_the_chi_square_power_of_their_efficacy():
    test, design = uj.LocationScale(), uj.Design(1e4 * np.array(SIZES), SHIFTS / 100, 1 + STRETCHES / 100)
    expected = stats.ncx2.sf(stats.chi2.isf(0.05, 6), 6, sum(design.sizes) * float(uj.efficacy(test, design)))
    assert uj.asymptotic_power(test, design) == pytest.approx(expected, abs=1e-3)
