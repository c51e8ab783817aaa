"""Efficiencies under `grad`, `jit` and `vmap`."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiling import quick_jit

import umbrella_jax as uj

SIZES, LOCATIONS, SCALES = (20, 35, 25, 30), (0, 0.3, 0.5, 0.1), (1, 1.1, 0.8, 1)
LEPAGE, NORMAL_SCORES = uj.LocationScale(), uj.LocationScale("normal")


def design(distribution="gumbel", **changes):
    return uj.Design(SIZES, LOCATIONS, SCALES, distribution).replace(**changes)


def skew_logistic(x, params):
    return -x - (params["shape"] + 1) * jnp.logaddexp(0, -x)


def gamma_kernel(x, shape):
    return (shape - 1) * jnp.log(x) - x


def laplace_kernel(x, rate):
    return -rate * jnp.abs(x)


FUNCTIONS = {
    "locations": (lambda v: uj.are(uj.Shan(2), uj.MackWolfe(2), design(locations=v)), LOCATIONS),
    "scales": (lambda v: uj.efficacy(NORMAL_SCORES, design(scales=v)), SCALES),
    "scores": (
        lambda v: uj.efficacy(uj.LinearRank(lambda u: jnp.tanh(v[0] * (u - v[1])), peak=2), design()),
        (3, 0.4),
    ),
    "sizes of Brion": (lambda v: uj.are(uj.Brion(1, approach=2), uj.GoyalKumar(2), design(sizes=v)), SIZES),
    "weights": (lambda v: uj.efficacy(uj.GoyalKumar(2, 3, 2, weights=v), design()), (1, 0.5, 2)),
    "pattern": (lambda v: uj.efficacy(uj.HettmanspergerNorton(pattern=v), design()), (0, 1, 3, 2)),
    "pattern of weights": (lambda v: uj.efficacy(uj.GoyalKumar(2, pattern=v), design()), (0, 1, 3, 2)),
    "Student": (lambda v: uj.are(NORMAL_SCORES, LEPAGE, design(uj.StudentT(v[0]))), (1,)),
    "contaminated": (lambda v: uj.efficacy(NORMAL_SCORES, design(uj.ContaminatedNormal(*v))), (0.1, 3)),
    "bounds": (lambda v: sum(uj.are_bounds(NORMAL_SCORES, LEPAGE, uj.LogF(*v))), (5, 2)),
    "own density": (
        lambda v: uj.efficacy(LEPAGE, design(uj.LogDensity(skew_logistic, {"shape": v[0]}))),
        (3,),
    ),
    "half-line": (
        lambda v: uj.efficacy(LEPAGE, design(uj.LogDensity(gamma_kernel, v[0], (0, math.inf)))),
        (3,),
    ),
    "closure": (
        lambda v: uj.efficacy(LEPAGE, design(uj.LogDensity(lambda x: laplace_kernel(x, v[0])))),
        (2,),
    ),
}
# A traced distribution is slow to compile, so each is tried in one precision.
X64 = dict.fromkeys(["Student", "own density"], (True,))
X64 |= dict.fromkeys(["contaminated", "bounds", "half-line", "closure", "scores"], (False,))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_gradients_match_finite_differences_with_x64_on_and_off(name):
    function, point = FUNCTIONS[name]
    point = np.array(point, dtype=np.float64)
    with jax.enable_x64(True):
        value = float(function(point))
        steps = 1e-4 * np.eye(len(point))
        slopes = np.array([float(function(point + h) - function(point - h)) / 2e-4 for h in steps])
    for x64 in X64.get(name, (True, False)):
        tolerance = 1e-6 if x64 else 1e-4
        with jax.enable_x64(x64):
            found, gradient = quick_jit(jax.value_and_grad(function))(point)
        assert found.dtype == gradient.dtype == (np.float64 if x64 else np.float32)
        assert float(found) == pytest.approx(value, rel=tolerance / 10)
        np.testing.assert_allclose(gradient, slopes, rtol=0, atol=tolerance * abs(slopes).max())


POWERS = {
    "chi-square": (
        lambda v: uj.asymptotic_power(NORMAL_SCORES, design(uj.LogF(v[4], 2), scales=v[:4])),
        (*SCALES, 5),
    ),
    "estimated peak": (
        lambda v: uj.asymptotic_power(
            uj.MackWolfe(), design(sizes=20 * v[:4], locations=v[4:], resolution=0.5)
        ),
        (1, 1.7, 1.2, 1.5, *LOCATIONS),
    ),
    "chances and scores": (
        lambda v: uj.asymptotic_power(
            uj.LinearRank(lambda u: u ** v[0], peak=1),
            uj.Design(40, distribution=[uj.Ordinal([0.6, 0.3, 0.1]), uj.Ordinal([0.7 - v[1], 0.3, v[1]])]),
        ),
        (2, 0.25),
    ),
    "ratio of sizes": (lambda v: uj.are(uj.ChenWolfe(), uj.MackWolfe(2), design(locations=v)), LOCATIONS),
}


@pytest.mark.parametrize("name", POWERS)
@pytest.mark.slow
def test_gradients_of_power_match_finite_differences(name):
    function, point = POWERS[name]
    point = np.array(point, dtype=np.float64)
    with jax.enable_x64(True):
        steps = 1e-5 * np.eye(len(point))
        slopes = np.array([float(function(point + h) - function(point - h)) / 2e-5 for h in steps])
    value, gradient = quick_jit(jax.value_and_grad(function))(point)
    assert value == pytest.approx(float(function(point)), abs=1e-4)
    np.testing.assert_allclose(gradient, slopes, rtol=0, atol=2e-3 * abs(slopes).max())


def test_log_f_keeps_its_precision_at_large_degrees_of_freedom():
    def function(df):
        return uj.efficacy(LEPAGE, design(uj.LogF(df, df)))

    value, slope = quick_jit(jax.value_and_grad(function))(1e5)
    assert value == pytest.approx(float(function(1e5)), rel=1e-4)
    assert slope == pytest.approx(float(function(1.1e5) - function(0.9e5)) / 2e4, rel=1e-3)


def test_second_derivatives_in_a_shape():
    def function(df):
        return uj.efficacy(uj.VanDerWaerden(), design(uj.StudentT(df)))

    with jax.enable_x64(True):
        expected = float(function(3.001) - 2 * function(3.0) + function(2.999)) / 1e-6
    assert quick_jit(jax.jacfwd(jax.jacfwd(function)))(3.0) == pytest.approx(expected, rel=1e-4)


def test_a_sweep_of_tail_weights_matches_single_calls():
    def function(df):
        return uj.are(NORMAL_SCORES, LEPAGE, design(uj.StudentT(df)))

    dfs = np.geomspace(0.5, 1e5, 12)
    values, gradients = quick_jit(jax.vmap(jax.value_and_grad(function)))(dfs)
    np.testing.assert_allclose(values, [function(df) for df in dfs], rtol=1e-5)
    assert np.isfinite(gradients).all()
    with jax.enable_x64(True):
        slopes = [float(function(1.001 * df) - function(0.999 * df)) / (0.002 * df) for df in dfs[:6:2]]
    np.testing.assert_allclose(gradients[:6:2], slopes, rtol=1e-2, atol=1e-6)


def test_concrete_calls_keep_their_precision_beneath_jit():
    def function():
        scores = uj.LocationScale((lambda u: jax.scipy.special.logit(u), lambda u: jnp.abs(u - 0.3)))
        return uj.efficacy(scores, design(uj.LogDensity(lambda x: -jnp.cosh(x))))

    assert quick_jit(function)() == function()


def test_the_null_design_has_its_level_and_a_finite_gradient():
    def function(design):
        return uj.asymptotic_power(LEPAGE, design, 0.01, alternative="two-sided")

    value, gradient = quick_jit(jax.value_and_grad(function))(uj.Design((10, 10)))
    assert value == pytest.approx(0.01, rel=1e-5)
    np.testing.assert_allclose(jax.tree.leaves(gradient), 0, atol=1e-7)


def test_undefined_traced_values_give_nan():
    def function(df, size, scale):
        return uj.efficacy(uj.Shan(1), uj.Design((5, size), (0, 1), (3, scale), uj.StudentT(df)))

    cases = np.array([[3, 5, 1], [-3, 5, 1], [0.01, 5, 1], [3, -1, 1], [3, 5, -1]], dtype=np.float32)
    assert np.isnan(quick_jit(jax.vmap(function))(*cases.T)).tolist() == [False, True, True, True, True]
    assert np.isnan(quick_jit(uj.efficacy)(uj.VanDerWaerden(), design("uniform")))
    assert np.isnan(quick_jit(uj.are)(uj.Shan(1), uj.Jonckheere(), uj.Design(5, (0, 1, 0))))


def test_gradient_ascent_recovers_goyal_and_kumars_optimal_weights():
    k, p = 7, 4
    tent = uj.Design(10, [-abs(g + 1 - p) for g in range(k)], distribution="logistic")

    def step(_, weights):
        ascent = jax.grad(lambda w: jnp.log(uj.efficacy(uj.GoyalKumar(p - 1, 3, 2, weights=w), tent)))(
            weights
        )
        return (weights + 0.02 * ascent) / jnp.linalg.norm(weights + 0.02 * ascent)

    found = jax.lax.fori_loop(0, 2000, step, jnp.ones(k - 1))
    # Section 4 of the paper, without the common factor.
    rising = [g * (k * (p - g) - (p - 1)) for g in range(1, p)]
    falling = [(k - g) * (k * (g + 1 - p) - (p - 1)) for g in range(p, k)]
    np.testing.assert_allclose(
        found, np.array(rising + falling) / np.linalg.norm(rising + falling), atol=1e-5
    )


@pytest.mark.filterwarnings("ignore:.*limit:UserWarning")
def test_functions_are_taken_with_the_values_that_they_read_when_wrapped():
    def log_density(x):
        return -(jnp.abs(x) ** power)

    def score(u):
        return jnp.abs(u - 0.5) ** power

    data, found = ([[1.0, 5, 9], [4, 6, 2]], [3, 3]), []
    for power in (1.0, 2.0):  # noqa: B007
        design = uj.Design(10, (0, 1, 0), distribution=uj.LogDensity(log_density))
        statistic = uj.LocationScale((jnp.positive, score))
        found.append((uj.efficacy(uj.MackWolfe(1), design), statistic(*data)))
    laplace, normal = (uj.Design(10, (0, 1, 0), s, d) for s, d in ((1, "laplace"), (0.5**0.5, "normal")))
    expected = [
        (
            uj.efficacy(uj.MackWolfe(1), design),
            uj.homogeneity_test(data[0], uj.LocationScale(scores), method="asymptotic").statistic,
        )
        for design, scores in ((laplace, "lepage"), (normal, "mood"))
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.slow
def test_the_curvature_of_power_is_finite_at_the_null():
    hessian = quick_jit(jax.hessian(lambda x: uj.asymptotic_power(uj.KruskalWallis(), uj.Design(20, x))))
    np.testing.assert_allclose(hessian(jnp.zeros(3)), hessian(jnp.array([0, 1e-3, 0])), rtol=1e-3)
