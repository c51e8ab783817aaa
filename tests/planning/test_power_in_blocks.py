"""Simulated power with blocks, against NumPy draws that are tested one by one."""

import functools
import itertools

import numpy as np
import pytest
from scipy import stats

import umbrella_jax as uj

CELLS = np.array([[2, 1, 1], [1, 1, 2], [0, 2, 1], [1, 1, 1], [2, 2, 0], [1, 1, 1]])
BLOCKS, GROUPS = (np.repeat(index.ravel(), CELLS.ravel()) for index in np.indices(CELLS.shape))
LOCATIONS = np.array([0, 1.6, 0.4])


def middle_mean(values, sizes):
    return values[1].sum() / sizes[1]


def test_the_power_of_pages_test_is_that_of_numpy_draws():
    draws = np.random.default_rng(0).normal([0, 0.4, 0.8, 1.2], size=(40_000, 6, 4))
    page = stats.rankdata(draws, axis=2).sum(axis=1) @ [1, 2, 3, 4]
    of_one_block = np.bincount(np.array(list(itertools.permutations([1, 2, 3, 4]))) @ [1, 2, 3, 4]) / 24
    critical = np.argmax(np.cumsum(functools.reduce(np.convolve, [of_one_block] * 6)) >= 0.95) + 1
    design = uj.Design(1, (0, 0.4, 0.8, 1.2), blocks=6)
    table = uj.power(design, uj.HettmanspergerNorton(pattern=(1, 2, 3, 4)), n_simulations=40_000)
    assert table.methods[0, 0] == "exact" and table.to_dict()["designs"][0]["blocks"] == 6
    assert table.power[0, 0] == pytest.approx(np.mean(page >= critical), abs=0.012)


def one_by_one(draws, statistic):
    """The share of draws in which a statistic of [draw, observation] is significant within blocks."""
    rng = np.random.default_rng(1)
    shuffles = [np.argsort(BLOCKS + rng.random(len(BLOCKS))) for _ in range(999)]
    exceedances = sum(statistic(draws[:, order]) >= statistic(draws) - 1e-9 for order in shuffles)
    return np.mean((exceedances + 1) / 1000 <= 0.05)


@pytest.mark.parametrize("resolution", [None, 1.0])
@pytest.mark.slow
def test_unequal_blocks_agree_with_draws_tested_one_by_one(resolution):
    draws = np.random.default_rng(0).normal(LOCATIONS[GROUPS], size=(3000, len(GROUPS)))
    draws = draws.round() if resolution else draws
    ranks = np.hstack(
        [stats.rankdata(draws[:, b == BLOCKS], axis=1) / (n + 1) for b, n in enumerate(CELLS.sum(1))]
    )
    expected = [one_by_one(x, lambda x: x[:, GROUPS == 1].sum(axis=1)) for x in (ranks, draws)]
    designs = [uj.Design(CELLS, scale * LOCATIONS, resolution=resolution) for scale in (1, 0)]
    tests = [uj.HettmanspergerNorton(1), middle_mean, uj.KruskalWallis()]
    with pytest.warns(UserWarning, match="assumes that there are no block effects"):
        table = uj.power(designs, tests, n_simulations=4096, n_resamples=1999)
    np.testing.assert_allclose(table.power[0, :2], expected, atol=0.04)
    assert (table.power[1] < 0.05 + 3.5 * table.standard_error[1]).all() and (table.power[1] > 0.02).all()


def test_one_block_is_no_block():
    tables = [uj.power(uj.Design(4, (0, 1, 0), blocks=blocks), uj.Shan(1)) for blocks in (None, 1)]
    assert tables[0].power == tables[1].power
