"""Efficacies against published tables, closed forms and adaptive quadrature."""

import csv
import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiling import quick_jit
from conftest import SHARED
from scipy import integrate, special, stats

import umbrella_jax as uj

PUBLISHED = SHARED / "published"
RUBLIK = {"T": uj.LocationScale(), "T_Phi": uj.LocationScale("normal"), "T_SQ": uj.LocationScale("mood")}
SHIFT, STRETCH = {"locations": (-1, 1)}, {"scales": (0.5, 1.5)}


def published(name):
    if not (PUBLISHED / name).exists():
        pytest.skip(f"The published table {name} is not beside this checkout.")
    with open(PUBLISHED / name, newline="") as file:
        return list(csv.DictReader(file))


def tent(n_groups, distribution):
    return uj.Design(10, [-abs(g - n_groups // 2) for g in range(n_groups)], distribution=distribution)


def member(peak, size_sum, order_sum):
    i = min(order_sum - 1, size_sum // 2)
    return uj.GoyalKumar(peak, size_sum // 2, size_sum - size_sum // 2, i, order_sum - i)


def unit_efficacies(statistic, distribution):
    """Per unit variance of the locations, and of the relative scales."""
    shift, stretch = (uj.Design((1, 1), distribution=distribution, **effect) for effect in (SHIFT, STRETCH))
    return float(uj.efficacy(statistic, shift)), 4 * float(uj.efficacy(statistic, stretch))


@pytest.mark.slow
def test_every_cell_of_goyal_and_kumars_tables():
    rows = published("goyal2018_are.csv")
    assert len(rows) == 735
    for row in rows:
        design = tent(int(row["k"] or 5), row["distribution"])
        peak = design.n_groups // 2
        reference = {
            "MW": uj.GoyalKumar(peak, weights="equal"),
            "B": uj.GoyalKumar(peak),
            "P_1_1": uj.GoyalKumar(peak),
            "P_1_3": uj.GoyalKumar(peak, 1, 3, 1, 2),
            "P_3_3": uj.GoyalKumar(peak, 3, 3, 2, 2),
        }[row["reference_test"]]
        test = member(peak, int(row["c_plus_d"]), int(row["i_plus_j"]))
        assert uj.are(test, reference, design) == pytest.approx(float(row["recomputed"]), abs=5e-6), row
        if expected := row["are_against_true_mack_wolfe"]:
            assert uj.are(test, uj.MackWolfe(peak), design) == pytest.approx(float(expected), abs=5e-6), row


@pytest.mark.parametrize(
    ("size_sum", "order_sum", "n_groups", "printed"),
    [(2, 2, 5, 1.0500), (2, 2, 7, 1.2381), (4, 2, 3, 1.4615), (4, 3, 5, 0.4824), (5, 2, 7, 2.6315)],
)
def test_cells_of_goyal_and_kumar_2018_table_1(size_sum, order_sum, n_groups, printed):
    peak = n_groups // 2
    reference = uj.GoyalKumar(peak, weights="equal")
    found = uj.are(member(peak, size_sum, order_sum), reference, tent(n_groups, "u_quadratic"))
    assert found == pytest.approx(printed, abs=5e-5)


def test_rubliks_ranges_and_constants():
    for row in published("rublik2007_efficiency.csv"):
        test, distribution = RUBLIK[row["test"]], row["distribution"]
        if row["reference_test"]:
            found = uj.are_bounds(test, RUBLIK[row["reference_test"]], distribution)[
                "upper" in row["quantity"]
            ]
        else:
            location, scale = unit_efficacies(test, distribution)
            squares = {"gamma_lo": scale / 2, "gamma_1": location * math.pi / 2, "gamma_2": scale * math.pi}
            found = math.sqrt(squares[row["quantity"]])
        assert found == pytest.approx(float(row["recomputed"]), abs=1e-6), row


@pytest.mark.parametrize(
    ("name", "distribution", "expected"),
    [
        ("T", "normal", (3 / math.pi, 12 / math.pi**2)),
        ("T_Phi", "normal", (1, 2)),
        ("T_SQ", "normal", (3 / math.pi, 15 / math.pi**2)),
        ("T", "logistic", (1 / 3, (4 * math.log(2) - 1) ** 2 / 3)),
        ("T_SQ", "logistic", (1 / 3, 5 / 4)),
        ("T", "cauchy", (3 / math.pi**2, 48 / math.pi**4)),
        ("T_SQ", "cauchy", (3 / math.pi**2, 45 / math.pi**4)),
    ],
)
def test_closed_forms_of_rublik_2007_theorem_2_2(name, distribution, expected):
    with jax.enable_x64(True):
        assert unit_efficacies(RUBLIK[name], distribution) == pytest.approx(expected, rel=1e-8)


def normal_slope(u):
    return math.sqrt(2 * math.pi) * math.exp(special.ndtri(u) ** 2 / 2)


# Each test's score, as its derivative and its variance.
SCORES = {
    uj.KruskalWallis(): (lambda u: 1, 1 / 12),
    uj.VanDerWaerden(): (normal_slope, 1),
    uj.AnsariBradley(): (lambda u: np.sign(0.5 - u), 1 / 48),
    uj.Mood(): (lambda u: 2 * u - 1, 1 / 180),
    uj.Klotz(): (lambda u: 2 * special.ndtri(u) * normal_slope(u), 2),
}


def by_quad(slope, variance, pdf, cdf, breaks):
    def integral(power):
        def integrand(x):
            return slope(u) * x**power * pdf(x) ** 2 if 1e-300 < (u := cdf(x)) < 1 else 0

        return sum(
            integrate.quad(integrand, low, high, epsabs=1e-8, epsrel=1e-8, limit=200)[0]
            for low, high in itertools.pairwise(breaks)
        )

    return integral(0) ** 2 / variance, integral(1) ** 2 / variance


def scipy_case(distribution, truth, *kinks):
    return distribution, truth.pdf, truth.cdf, sorted({*truth.support(), truth.median(), *kinks})


def asymmetric_laplace(x, kappa):
    return -jnp.maximum(kappa * x, -x / kappa)


CASES = [
    scipy_case("laplace", stats.laplace()),
    scipy_case(uj.StudentT(0.7), stats.t(0.7)),
    scipy_case(stats.gamma(3), stats.gamma(3)),
    scipy_case(uj.LogDensity(asymmetric_laplace, 2), stats.laplace_asymmetric(2), 0),
    scipy_case(uj.LogDensity(lambda x, a: a * jnp.log(x) + 3 * jnp.log1p(-x), 2, (0, 1)), stats.beta(3, 4)),
    (
        uj.LogF(1, 20),
        lambda x: math.exp(x) * stats.f.pdf(math.exp(x), 1, 20),
        lambda x: special.fdtr(1, 20, math.exp(x)),
        [-80, math.log(stats.f.median(1, 20)), 10],
    ),
    (
        uj.ContaminatedNormal(0.1, 10),
        lambda x: (0.9 * math.exp(-(x**2) / 2) + 0.01 * math.exp(-(x**2) / 200)) / math.sqrt(2 * math.pi),
        lambda x: 0.9 * special.ndtr(x) + 0.1 * special.ndtr(x / 10),
        [-100, -5, 0, 5, 100],
    ),
]


@pytest.mark.parametrize(("distribution", "pdf", "cdf", "breaks"), CASES, ids=range(len(CASES)))
@pytest.mark.slow
def test_every_score_matches_adaptive_quadrature(distribution, pdf, cdf, breaks):
    # The five scores ask for the same points again and again.
    pdf, cdf = functools.cache(pdf), functools.cache(cdf)
    with np.errstate(over="ignore"):
        expected = [by_quad(*score, pdf, cdf, breaks) for score in SCORES.values()]
    np.testing.assert_allclose([unit_efficacies(s, distribution) for s in SCORES], expected, 1e-6, 1e-9)
    designs = [uj.Design((1, 1), distribution=distribution, **effect) for effect in (SHIFT, STRETCH)]
    tests = uj.VanDerWaerden(), uj.AnsariBradley()
    shifted, stretched = quick_jit(lambda designs: list(map(uj.efficacy, tests, designs)))(designs)
    np.testing.assert_allclose([shifted, 4 * stretched], [expected[1][0], expected[2][1]], 2e-5, 1e-7)


@pytest.mark.parametrize(
    ("distribution", "square_integral"),
    [
        ("uniform", 1),
        ("exponential", 1 / 2),
        ("u_quadratic", 9 / 5),
        ("gumbel", 1 / 4),
        (stats.gamma(0.7), math.gamma(0.4) / 2**0.4 / math.gamma(0.7) ** 2),
    ],
)
def test_wilcoxon_scores_at_the_edge_of_a_support(distribution, square_integral):
    found = unit_efficacies(uj.KruskalWallis(), distribution)[0]
    assert found == pytest.approx(12 * square_integral**2, rel=1e-6)


def test_scores_with_jumps_are_integrated_exactly():
    levels = np.array([0.5, 0.83])
    test = uj.LocationScale((lambda u: 1.0 * (u > levels[0]), lambda u: jnp.where(u > levels[1], 1.0, 0.0)))
    covariance = np.minimum.outer(levels, levels) - np.outer(levels, levels)
    x = stats.gumbel_r.ppf(levels)
    slopes = stats.gumbel_r.pdf(x) * [np.ones(2), x]
    expected = [slope @ np.linalg.solve(covariance, slope) for slope in slopes]
    assert unit_efficacies(test, "gumbel") == pytest.approx(expected, rel=1e-6)


def test_a_repeated_score_drops_out_with_its_degrees_of_freedom():
    repeated = uj.LocationScale((lambda u: u, lambda u: 3 - 2 * u))
    assert uj.are(repeated, uj.KruskalWallis(), tent(3, "gumbel")) == pytest.approx(1)


def test_the_ideal_pattern_attains_the_kruskal_wallis_noncentrality():
    pattern = (0, 0.7, 1, 0.1)
    design = uj.Design((3, 9, 5, 7), pattern, distribution="gumbel")
    expected = float(uj.efficacy(uj.KruskalWallis(), design))
    for test in (uj.HettmanspergerNorton(pattern=pattern), uj.GoyalKumar(2, pattern=pattern)):
        assert uj.efficacy(test, design) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("test", [uj.Shan(1), uj.Brion(1, approach=2), uj.LocationScale()], ids=str)
def test_efficacy_ignores_the_total_the_units_and_the_origin_of_the_errors(test):
    sizes, locations, scales = np.array([[2, 3, 4, 1], [0, 0.2, 0.1, 0], [1, 1.2, 0.9, 1]])
    expected = float(uj.efficacy(test, uj.Design(sizes, locations, scales, "gumbel")))
    moved = uj.Design(1000 * sizes, 1e9 + 7 * (locations - 5 * scales), 7 * scales, stats.gumbel_r(loc=5))
    assert uj.efficacy(test, moved) == pytest.approx(expected, rel=1e-6)


def test_bounds_are_attained_and_never_crossed_under_skewed_errors():
    a, b, errors = RUBLIK["T_Phi"], RUBLIK["T"], uj.LogF(20, 1)

    def ratio(angle):
        return uj.are(a, b, uj.Design((2, 5), (0, jnp.cos(angle)), (2, 2 + jnp.sin(angle)), errors))

    ratios = quick_jit(jax.vmap(ratio))(jnp.linspace(0, math.pi, 4000))
    np.testing.assert_allclose(uj.are_bounds(a, b, errors), [ratios.min(), ratios.max()], rtol=1e-5)


def test_bounds_of_single_scores():
    a, b = uj.KruskalWallis(), uj.VanDerWaerden()
    assert uj.are_bounds(a, b, "normal") == pytest.approx((3 / math.pi,) * 2)
    assert uj.are_bounds(a, b, "gumbel") == uj.are_bounds(a, uj.Mood()) == (0, math.inf)


def test_an_infinite_integral_matters_only_if_the_design_needs_it():
    # The stretch of an exponential is the shift of its logarithm, a mirrored Gumbel variate.
    stretched = uj.efficacy(uj.Klotz(), uj.Design((1, 1), distribution="exponential", **STRETCH))
    assert 4 * stretched == pytest.approx(unit_efficacies(uj.Klotz(), "gumbel")[0], rel=1e-6)


@pytest.mark.parametrize(
    ("scores", "distribution", "information"),
    [
        ("normal", "normal", 1),
        ("wilcoxon", "logistic", 1 / 3),
        ("median", "laplace", 1),
        ("savage", stats.gumbel_l(), 1),
    ],
)
def test_each_named_score_attains_fishers_information_under_its_own_errors(scores, distribution, information):
    design = uj.Design(1, (0, 2), distribution=distribution)
    assert uj.efficacy(uj.LinearRank(scores, peak=1), design) == pytest.approx(information, rel=1e-6)


def test_a_test_that_drifts_the_wrong_way_is_named():
    with pytest.warns(UserWarning, match=r"MackWolfe\(peak=2\) drifts the wrong way") as caught:
        uj.are(uj.MackWolfe(peak=2), uj.MackWolfe(peak=0), uj.Design(10, (1, 0.2, 0, 0.2, 0.5)))
    assert len(caught) == 1


@pytest.mark.parametrize("test", [uj.MackWolfe(), uj.Brion(peak_rule="raw"), uj.KruskalWallis()], ids=str)
@pytest.mark.slow
def test_the_ratio_of_sample_sizes_gives_equal_power(test):
    known, shares, pattern = uj.MackWolfe(1), np.array([2, 1, 1.5]) / 4.5, 0.001 * np.array([0, 1, 0.5])
    design = uj.Design(shares, pattern)
    needed = stats.norm.ppf([0.99, 0.7]).sum() ** 2 / float(uj.efficacy(known, design))
    total = needed / float(uj.are(test, known, design, alpha=0.01, power=0.7))
    assert uj.asymptotic_power(test, design.replace(sizes=total * shares), 0.01) == pytest.approx(
        0.7, abs=0.002
    )


DESIGN = tent(3, "normal")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: uj.efficacy(uj.Zhang(1), DESIGN), "no fixed sum"),
        (lambda: uj.efficacy(np.mean, DESIGN), "no fixed sum"),
        (lambda: uj.efficacy(uj.ChenWolfe(), DESIGN), "searches over several peaks"),
        (lambda: uj.asymptotic_power(uj.Zhang(), DESIGN), "no fixed sum"),
        (lambda: uj.efficacy(uj.Shan(1), tent(3, ["normal", "cauchy", "normal"])), "differs by group"),
        (lambda: uj.efficacy(uj.MaxOf(uj.Shan(1), uj.Mood()), DESIGN), "maximum"),
        (lambda: uj.are(uj.Shan(1), uj.Jonckheere(), DESIGN), "no efficacy"),
        (lambda: uj.are(uj.KruskalWallis(), uj.Klotz(), DESIGN), "no efficacy"),
        (lambda: uj.are(uj.Shan(1), uj.MackWolfe(1), uj.Design((5, 5, 5))), "no efficacy"),
        (lambda: uj.efficacy(uj.VanDerWaerden(), tent(3, "uniform")), "infinite integral"),
        (lambda: uj.efficacy(uj.Klotz(), tent(3, "exponential")), "infinite integral"),
        (lambda: uj.efficacy(uj.Shan(1), tent(3, stats.gamma(0.5))), "infinite integral"),
        (lambda: uj.efficacy(uj.Shan(1), tent(3, stats.arcsine())), "infinite integral"),
        (lambda: uj.efficacy(uj.Shan(1), DESIGN.replace(resolution=1)), "ties"),
        (lambda: uj.efficacy(uj.Shan(1), tent(3, uj.Empirical([1, 2]))), "discrete"),
        (lambda: uj.efficacy(uj.Shan(1), tent(3, stats.poisson(3))), "discrete"),
        (lambda: uj.efficacy(uj.LocationScale((np.sqrt, np.reciprocal)), DESIGN), "infinite variance"),
        (lambda: uj.are_bounds(uj.Shan(1), uj.MackWolfe(1)), "z-test"),
        (lambda: uj.are_bounds(uj.Mood(), uj.LocationScale()), "degrees of freedom"),
        (lambda: uj.are_bounds(RUBLIK["T_Phi"], RUBLIK["T"], "uniform"), "infinite integral"),
    ],
)
def test_undefined_cases_point_to_simulation(call, message):
    with pytest.raises(ValueError, match=f"{message}.*`power`"):
        call()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: uj.efficacy(uj.Shan(3), DESIGN), ValueError, "not among the groups"),
        (lambda: uj.efficacy(uj.GoyalKumar(1, weights=(1, 2, 3)), DESIGN), ValueError, "weights"),
        (lambda: uj.efficacy(DESIGN, uj.Shan(1)), TypeError, "not a design"),
        (lambda: uj.efficacy("shan", DESIGN), TypeError, "not a statistic"),
        (lambda: uj.efficacy(uj.Shan(1), jax.tree.map(np.negative, DESIGN)), ValueError, "positive"),
        (lambda: uj.efficacy(uj.Shan(1), jax.tree.map(np.atleast_2d, DESIGN)), ValueError, "vmap"),
        (lambda: uj.asymptotic_power(uj.Shan(1), DESIGN, 5), ValueError, "alpha"),
        (lambda: jax.jit(uj.asymptotic_power)(uj.Shan(1), DESIGN, 0.1), TypeError, "alpha"),
        (lambda: uj.asymptotic_power(uj.Shan(1), DESIGN, alternative="up"), ValueError, "alternative"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
