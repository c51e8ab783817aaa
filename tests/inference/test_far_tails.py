import dataclasses
import itertools

import numpy as np
import pytest
import scipy.stats

import umbrella_jax as uj
from umbrella_jax._core.arrangement import arrange_rows
from umbrella_jax._engine.splitting import split_tails
from umbrella_jax._inference.nulls.contingency import null_of_tables
from umbrella_jax._inference.nulls.exact import exact_route
from umbrella_jax._inference.pvalues.dispatch import find_pvalues
from umbrella_jax._inference.pvalues.far_tails import refine_far_tails
from umbrella_jax._inference.pvalues.monte_carlo import Schedule
from umbrella_jax._inference.pvalues.observed import Observed, observe

GROUPS = np.repeat(np.arange(3), 12)
LEVELS = 10.0 ** -np.arange(4, 13)


def observed_at_levels(statistic, ties):
    """Data sets with these runs of ties whose exact p-values are near `LEVELS`, and those p-values."""
    arrangement = arrange_rows(np.repeat(np.arange(len(ties)), ties)[None], GROUPS, 3)
    null = exact_route(statistic, arrangement.margins, 10).solve()
    values = null.values[np.searchsorted(-null.tails, -LEVELS).clip(max=len(null.values) - 1)]
    observed = Observed.joined([observe(statistic, arrangement, "greater")] * len(LEVELS))
    observed = dataclasses.replace(observed, statistic=values[None])
    return observed, null.tail(observed.thresholds(np.float64)[0])


@pytest.mark.parametrize(
    ("statistic", "ties", "furthest"),
    [
        (uj.Jonckheere(), [1, 2, 3] * 6, 1e-12),
        (uj.ChenWolfe(), [15, 7, 6, 5, 3], 1e-11),
        (uj.KruskalWallis(), [7, 15, 8, 6], 2e-10),  # its null goes no further
    ],
    ids=str,
)
def test_far_tails_agree_with_exact_ones_within_their_error(statistic, ties, furthest):
    observed, exact = observed_at_levels(statistic, ties)
    results = find_pvalues(statistic, observed, "permutation", Schedule(1024, 0))
    assert refine_far_tails(statistic, observed, results, 0).all() and exact[-1] <= furthest
    assert (np.abs(results.pvalue - exact) < 3.5 * results.error).all()
    assert (results.error < 0.25 * exact).all()


def test_a_lone_population_is_unbiased_and_knows_its_error():
    statistic, n = uj.ChenWolfe(), 150
    observed, exact = observed_at_levels(statistic, [15, 7, 6, 5, 3])
    thresholds = [observed.thresholds(np.float32)[0]] * n
    tails = split_tails(statistic, observed.packed[np.zeros(n, int)], range(n), thresholds)
    probability, concentration, is_reached = map(np.array, zip(*tails))
    ratios, variance = probability * is_reached / exact, concentration / (1 - concentration).clip(0.25)
    assert (np.abs(ratios.mean(axis=0) - 1) < 3.5 * scipy.stats.sem(ratios)).all()
    np.testing.assert_allclose(np.sqrt(variance.mean(axis=0)), ratios.std(axis=0), rtol=0.3)
    # How much too often a null feature would get a p-value below a small level.
    assert (np.mean(exact / (probability * (1 + variance)), axis=0) < 1.15).all()


@pytest.mark.slow
def test_far_tails_do_not_depend_on_threads_or_chunks(monkeypatch):
    matrix = np.random.default_rng(0).poisson(5 + 9 * (GROUPS == 1), (3, len(GROUPS)))
    usual = uj.screen(matrix, groups=GROUPS)
    monkeypatch.setenv("UMBRELLA_JAX_THREADS", "1")
    monkeypatch.setenv("UMBRELLA_JAX_CHUNK", "2")
    assert usual.by_splitting.all() and uj.screen(matrix, groups=GROUPS).to_dict() == usual.to_dict()


def test_a_sparse_row_in_the_far_tail_is_exact():
    row = 1 * (GROUPS == 1)
    result = uj.screen(np.vstack([row, np.random.default_rng(0).poisson(5, (600, 36))]), groups=GROUPS)
    # No other table of these ties reaches it.
    assert result.pvalue[0] == pytest.approx(1 / scipy.special.comb(36, 12)) and result.method[0] == "exact"


@pytest.mark.parametrize("statistic", [uj.ChenWolfe(), uj.Shan(), uj.Mood()], ids=str)
def test_tables_give_the_null_of_all_arrangements(statistic):
    values, groups = np.array([0, 1, 1, 1, 2, 2, 3]), np.array([0, 0, 1, 1, 1, 2, 2])
    every = arrange_rows(np.array(list(itertools.permutations(values))), groups, 3)
    statistics = observe(statistic, every, "greater").statistic[0]
    null = null_of_tables(statistic, every.margins.lanes([0]))
    thresholds = np.unique(statistics) - 1e-9
    np.testing.assert_allclose(null.tail(thresholds), (statistics >= thresholds[:, None]).mean(axis=1))
