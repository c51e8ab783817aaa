"""The theory for many blocks against classical efficiencies, and against every order of a block's ranks."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiling import quick_jit
from scipy import stats

import umbrella_jax as uj

KRUSKAL = uj.KruskalWallis()
CELLS = ((2, 1, 2), (1, 1, 1), (0, 2, 1), (1, 1, 1), (0, 0, 2))
SHIFTS = np.array([0, 1, 0.3])


@pytest.mark.parametrize("k", [2, 3, 7])
@pytest.mark.parametrize("errors", ["normal", "cauchy", "exponential"])
def test_friedman_has_k_over_k_plus_one_of_the_efficiency_of_kruskal_wallis(k, errors):
    pooled = uj.Design(1, np.sin(np.arange(k)), distribution=errors)
    assert uj.are(KRUSKAL, KRUSKAL, pooled.replace(blocks=10), design_b=pooled) == pytest.approx(k / (k + 1))


def test_durbins_test_has_van_elteren_and_noethers_efficiency():
    # Seven groups in blocks of three: 3 / 4 for ranking in threes, and 7 / 9 for the incomplete blocks.
    cells = [np.roll([1, 1, 0, 1, 0, 0, 0], shift) for shift in range(7)]
    incomplete, pooled = uj.Design(cells, np.sin(range(7))), uj.Design(3, np.sin(range(7)))
    assert uj.are(KRUSKAL, KRUSKAL, incomplete, design_b=pooled) == pytest.approx(3 / 4 * 7 / 9)


@pytest.mark.parametrize(
    "test", [uj.MackWolfe(1), uj.Shan(1), uj.LinearRank("normal", peak=1), uj.LocationScale()], ids=str
)
def test_large_blocks_lose_nothing(test):
    pooled = uj.Design((900, 600, 500), SHIFTS, (1, 1.2, 1), "gumbel")
    assert uj.are(test, test, pooled.replace(blocks=2), design_b=pooled) == pytest.approx(1, abs=0.005)


def sum_of_pairs(kernel):
    def statistic(ranks, groups):
        pairs = (groups[:, None] != 1) & (groups == 1)
        return (pairs * kernel(ranks[:, None] - ranks[..., None])).sum(axis=(1, 2))[:, None] / (
            len(groups) + 1
        )

    return statistic


def sums_of_scores(patterns, *functions):
    def statistic(ranks, groups):
        return np.hstack([f(ranks / (len(groups) + 1)) @ np.array(patterns)[:, groups].T for f in functions])

    return statistic


LITERAL = {
    uj.MackWolfe(1): sum_of_pairs(lambda lead: lead > 0),
    uj.Shan(1): sum_of_pairs(lambda lead: lead.clip(0)),
    uj.HettmanspergerNorton(pattern=(0, 3, 1)): sums_of_scores([(0, 3, 1)], lambda u: u),
    uj.LinearRank("savage", peak=1): sums_of_scores([(0, 1, 0)], lambda u: -np.log(1 - u)),
    KRUSKAL: sums_of_scores(np.eye(3), lambda u: u),
    uj.LocationScale("normal"): sums_of_scores(np.eye(3), stats.norm.ppf, lambda u: stats.norm.ppf(u) ** 2),
}


def outcomes(test, log_scales, weights="van-elteren", negated=False):
    """For each of `CELLS`, the chance of every order and its centred sums. Exponential data run a race."""
    for cells in CELLS:
        groups = np.repeat(range(3), cells)
        orders = np.array(list(itertools.permutations(range(len(groups)))))
        rates = np.exp(-log_scales)[groups][orders]
        chances = (rates / np.cumsum(rates[:, ::-1], axis=1)[:, ::-1]).prod(axis=1)
        ranks = (orders[:, ::-1] if negated else orders).argsort(axis=1) + 1
        values = LITERAL[test](ranks, groups) * (len(groups) + 1 if weights == "equal" else 1)
        yield chances, values - values.mean(axis=0)


def exact_moments(blocks):
    """The mean of the sums over the blocks, and their null covariance."""
    moments = [(chances @ values, values.T @ values / len(values)) for chances, values in blocks]
    return map(sum, zip(*moments))


@pytest.mark.parametrize("weights", ["van-elteren", "equal"])
@pytest.mark.parametrize("test", LITERAL, ids=str)
def test_efficacy_is_that_of_every_order_of_the_ranks(test, weights):
    mean, null = exact_moments(outcomes(test, 1e-7 * SHIFTS, weights))
    expected = 1e14 * mean @ np.linalg.pinv(null, 1e-10) @ mean / np.sum(CELLS)
    shifted = uj.Design(CELLS, SHIFTS, distribution=stats.gumbel_l(), block_weights=weights)
    stretched = uj.Design(CELLS, 0, 1 + 1e-6 * SHIFTS, "exponential", block_weights=weights)
    assert [uj.efficacy(test, shifted), 1e12 * uj.efficacy(test, stretched)] == pytest.approx(
        [expected] * 2, 1e-5
    )


@pytest.mark.parametrize(
    ("test", "alternative"),
    [
        (uj.Shan(1), "two-sided"),
        (uj.LinearRank("savage", peak=1), "less"),
        (uj.LocationScale("normal"), "greater"),
    ],
    ids=str,
)
def test_power_is_that_of_drawing_the_orders(test, alternative):
    repeats, effect = 12, 0.6 * SHIFTS * (-1 if alternative == "less" else 1)
    blocks, generator = list(outcomes(test, effect, negated=alternative == "less")), np.random.default_rng(0)
    _, null = exact_moments(blocks)

    def statistics(*, is_null):
        sums = sum(
            values[generator.choice(len(values), 100_000, p=None if is_null else chances)]
            for chances, values in blocks * repeats
        )
        return sums[:, 0] if test.directional else (sums @ np.linalg.pinv(null, 1e-10) * sums).sum(axis=1)

    # A two-sided test has half the level on this side, and next to no power on the other.
    level = 0.025 if alternative == "two-sided" else 0.05
    critical = np.quantile(statistics(is_null=True), 1 - level, method="higher")
    expected = np.mean(statistics(is_null=False) > critical + 1e-9)
    design = uj.Design(CELLS * repeats, 0, np.exp(effect), "exponential")
    assert 0.4 < expected < 0.9
    assert uj.asymptotic_power(test, design, alternative=alternative) == pytest.approx(expected, abs=0.012)


def test_binary_pairs_have_the_power_of_mcnemars_exact_test():
    rises, falls, n = 0.7 * 0.5, 0.3 * 0.5, np.arange(61)
    critical = stats.binom.isf(0.05, n, 0.5)
    exact = stats.binom.pmf(n, 60, rises + falls) @ stats.binom.sf(critical, n, rises / (rises + falls))
    design = uj.Design(1, distribution=stats.bernoulli([0.3, 0.5]), blocks=60)
    assert uj.asymptotic_power(uj.Jonckheere(), design) == pytest.approx(exact, abs=0.02)


@pytest.mark.slow
def test_gradients_match_finite_differences():
    def function(v):
        design = uj.Design(CELLS[:2] * 12, v[0] * SHIFTS, jnp.array([1, v[1], 1]), "gumbel")
        test = uj.LinearRank(lambda u: u ** v[2], pattern=jnp.array([0, 1, v[3]]))
        return jnp.stack([uj.efficacy(test, design), uj.asymptotic_power(test, design)])

    point = np.array([0.6, 1.3, 2, 0.5])
    with jax.enable_x64(True):
        values = [function(point + h) - function(point - h) for h in 1e-5 * np.eye(len(point))]
        slopes = np.array(values).T / 2e-5
    for found, expected in zip(quick_jit(jax.jacfwd(function))(point), slopes):
        np.testing.assert_allclose(found, expected, rtol=0, atol=2e-3 * abs(expected).max())


BLOCKED = uj.Design(1, SHIFTS, blocks=10)
PAIRS = uj.Design(1, scales=(1, 2), blocks=10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: uj.efficacy(uj.GoyalKumar(1), BLOCKED), "no theory in blocks.*`power`"),
        (lambda: uj.asymptotic_power(uj.Shan(), BLOCKED.replace(resolution=1)), "ties in blocks.*`power`"),
        (lambda: uj.asymptotic_power(uj.Mood(), BLOCKED.replace(resolution=1)), "ties in blocks.*`power`"),
        (lambda: uj.efficacy(uj.Mood(), PAIRS), "constant"),
        (
            lambda: uj.are(uj.Shan(1), uj.Jonckheere(), BLOCKED.replace(locations=(0, math.e, 0))),
            "no efficacy",
        ),
        (lambda: uj.efficacy(KRUSKAL, BLOCKED.replace(sizes=1.5)), "whole numbers"),
        (lambda: jax.jit(uj.efficacy)(KRUSKAL, BLOCKED), "blocks are traced"),
        (lambda: jax.jit(uj.efficacy)(KRUSKAL, uj.Design(CELLS, SHIFTS)), "blocks are traced"),
        (lambda: uj.optimal_allocation(KRUSKAL, BLOCKED), "no design with blocks"),
    ],
)
def test_what_has_no_theory_in_blocks_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
