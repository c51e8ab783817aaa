"""A distribution for each group, SciPy's newer classes, smooth pilot data, and samples of a design."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._designs.distributions import as_distribution

TEN_VALUES = [2.1, 3.4, 1.9, 2.8, 4.0, 5.2, 3.1, 6.3, 4.9, 2.5]
GRADES = [(0.6, 0.3, 0.1, 0), (0.3, 0.3, 0.2, 0.2), (0.5, 0.2, 0.2, 0.1)]
# What a design is given, and SciPy's own sampler for each group.
OUTCOMES = {
    "binary": (stats.bernoulli([0.3, 0.6, 0.4]), [stats.bernoulli(p) for p in (0.3, 0.6, 0.4)]),
    "ordinal": ([uj.Ordinal(p) for p in GRADES], [stats.rv_discrete(values=(range(4), p)) for p in GRADES]),
    "counts": ([stats.poisson(3), stats.nbinom(2, 0.25), stats.binom(9, 0.4)],) * 2,
    "shapes": ([stats.norm(), stats.expon(), stats.logistic(0.3)],) * 2,
}


def z_of_rank_sum(values, group):
    """Of the middle group against the others, which is Mack and Wolfe's test at a peak of 1."""
    ranks = stats.rankdata(values, axis=1)
    n, total = (group == 1).sum(), len(group)
    variance = ranks.var(axis=1, ddof=1) * n * (total - n) / total
    return (ranks[:, group == 1].sum(axis=1) - n * (total + 1) / 2) / np.sqrt(variance)


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_power_agrees_with_numpy_draws(outcome):
    (given, samplers), sizes, draws = OUTCOMES[outcome], (18, 22, 20), 20_000
    rng = np.random.default_rng(0)
    values = np.hstack([s.rvs(size=(draws, n), random_state=rng) for s, n in zip(samplers, sizes)])
    expected = np.mean(z_of_rank_sum(values, np.repeat(range(3), sizes)) > stats.norm.isf(0.05))
    design = uj.Design(sizes, distribution=given)
    table = uj.power(design, uj.MackWolfe(peak=1), method="asymptotic", n_simulations=draws)
    assert 0.2 < expected < 0.9
    assert abs(table.power[0, 0] - expected) < 4 * np.sqrt(2 * expected * (1 - expected) / draws)


def test_binary_power_is_that_of_fishers_exact_test():
    in_middle, outside = np.indices((21, 41))
    chance = stats.binom.pmf(in_middle, 20, 0.5) * stats.binom.pmf(outside, 40, 0.3)
    exact = chance[stats.hypergeom.sf(in_middle - 1, 60, in_middle + outside, 20) <= 0.05].sum()
    design = uj.Design(20, distribution=stats.bernoulli([0.3, 0.5, 0.3]))
    table = uj.power(design, uj.MackWolfe(peak=1), n_simulations=8000)
    assert exact == pytest.approx(0.34, abs=0.01)
    assert table.power[0, 0] == pytest.approx(exact, abs=1e-12)


def test_a_shift_that_only_breaks_ties_warns():
    with pytest.warns(UserWarning, match=r"breaks the ties.*smooth=True"):
        uj.Design(100, (0, 1e-9, 0), distribution=uj.Empirical(TEN_VALUES))
    with pytest.warns(UserWarning, match=r"breaks the ties.*bernoulli\(\[0.3, 0.5, 0.3\]\)"):
        design = uj.Design(20, (0, 0.2, 0), distribution=stats.bernoulli(0.3))
    # Warnings are errors here: none of these has one.
    design.replace(sizes=30)
    uj.Design(20, (0, 1, 0), distribution=stats.poisson(4))
    uj.Design(20, (0, 2.05, 0), distribution=uj.Empirical(TEN_VALUES))


def test_smooth_pilot_data_give_a_tiny_shift_no_power():
    design = uj.Design(100, (0, 1e-9, 0), distribution=uj.Empirical(TEN_VALUES, smooth=True))
    table = uj.power(design, uj.MackWolfe(peak=1), method="asymptotic")
    assert table.power[0, 0] == pytest.approx(0.05, abs=0.009)


@pytest.mark.parametrize("values", [TEN_VALUES, [0, 0, 0, 0, 0, 1], [*TEN_VALUES, 1e4]])
def test_the_smooth_form_is_a_kernel_estimate_with_the_pilots_moments(values):
    values = np.array(values, dtype=float)
    bandwidth = 0.9 * min(values.std(), stats.iqr(values) / 1.34 or np.inf) * len(values) ** -0.2
    shrink = values.std() / np.hypot(values.std(), bandwidth)
    kernels = stats.norm(values.mean() + shrink * (values - values.mean()), shrink * bandwidth)
    p = np.array([1e-9, 1e-3, 0.15, 0.45])
    (lower, upper), densities = uj.Empirical(values, smooth=True).profile(p)
    np.testing.assert_allclose(kernels.cdf(lower[:, None]).mean(axis=1), p, rtol=1e-3)
    np.testing.assert_allclose(kernels.sf(upper[:, None]).mean(axis=1), p, rtol=1e-3)
    np.testing.assert_allclose(kernels.pdf(lower[:, None]).mean(axis=1), densities[0], rtol=1e-3)


def test_quantiles_without_a_formula_need_no_search(monkeypatch):
    frozen, p = stats.exponnorm(1.5), np.geomspace(1e-9, 0.5, 50)
    monkeypatch.setattr(frozen, "ppf", None)
    lower, upper = as_distribution(frozen).tail_quantiles(p)
    np.testing.assert_allclose([frozen.cdf(lower), frozen.sf(upper)], [p, p], rtol=1e-6)


def test_scipys_newer_classes_are_their_older_ones():
    p = np.array([1e-6, 0.2])
    pairs = [
        (stats.Normal(), stats.norm()),
        (2 * stats.Uniform(a=0, b=1) + 1, stats.uniform(1, 2)),
        (stats.Normal(mu=[0, 1], sigma=2), stats.norm([0, 1], 2)),
    ]
    if hasattr(stats, "Binomial"):
        pairs.append((stats.Binomial(n=9, p=[0.3, 0.4]), stats.binom(9, [0.3, 0.4])))
    for new, old in pairs:
        for a, b in zip(as_distribution(new).members, as_distribution(old).members, strict=True):
            assert a.continuous == b.continuous
            np.testing.assert_allclose(a.tail_quantiles(p), b.tail_quantiles(p))
    assert as_distribution(stats.Normal(mu=1)) == as_distribution(stats.Normal(mu=1))
    assert as_distribution(stats.Normal(mu=1)) != as_distribution(stats.Normal(mu=1 + 1e-10))
    assert uj.efficacy(uj.Jonckheere(), uj.Design(5, (0, 1), distribution=stats.Normal())) == pytest.approx(
        0.75 / np.pi
    )


def test_a_list_of_equal_distributions_is_that_distribution():
    assert uj.Design(5, distribution=["cauchy"] * 3) == uj.Design((5, 5, 5), distribution="cauchy")
    design = uj.Design(5, distribution=stats.poisson([1, 2]))
    assert design == uj.Design(5, distribution=[stats.poisson(1), stats.poisson(2)])
    assert repr(design) == "Design(sizes=(5, 5), distribution=[poisson(mu=1), poisson(mu=2)])"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: uj.Design((5, 5, 5), distribution=["normal", "cauchy"]), "`distribution` has 2"),
        (lambda: uj.Design(5, distribution=["normal", stats.poisson(1)]), "mixes continuous and discrete"),
        (lambda: uj.Design(5, distribution=[stats.poisson([1, 2])] * 2), "where one is needed"),
        (lambda: uj.Design(5, distribution=stats.bernoulli([0.5, 1.5])), "does not allow"),
        (lambda: uj.Design(5, distribution=[]), "At least two groups"),
        (lambda: uj.Design((5, 5), distribution=stats.Normal), "Call it"),
        (lambda: uj.Ordinal([3, 4]), "add up to 1"),
        (lambda: uj.Ordinal([np.nan, 1]), "add up to 1"),
        (lambda: uj.Ordinal(GRADES), "an `Ordinal` for each"),
        (lambda: jax.jit(uj.Design.sample)(uj.Design((2, 2)), jax.random.key(0)), "sizes are traced"),
    ],
)
def test_bad_distributions_are_explained(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("outcome", ["ordinal", "counts", "shapes"])
def test_samples_follow_each_groups_distribution(outcome):
    (given, laws), sizes, keys = OUTCOMES[outcome], (3, 5, 4), jax.random.split(jax.random.key(0), 4000)
    values = np.asarray(jax.jit(jax.vmap(uj.Design(sizes, 1, 2, given).sample))(keys))
    for group, (size, law) in enumerate(zip(sizes, laws)):
        assert not values[:, group, size:].any()
        points = law.ppf([0.05, 0.3, 0.5, 0.8, 0.97])
        below = (values[:, group, :size].reshape(-1, 1) <= 1 + 2 * points).mean(axis=0)
        np.testing.assert_allclose(below, law.cdf(points), atol=0.015)


def test_samples_are_rounded_and_differentiable():
    key = jax.random.key(1)
    assert not (np.asarray(jax.jit(uj.Design((9, 9), resolution=0.5).sample)(key)) % 0.5).any()
    slope = jax.jit(jax.grad(lambda shift: uj.Design((2, 3), jnp.array([0, shift])).sample(key).sum()))(1.0)
    assert slope == 3
