"""The parts of the kernels, each against an independent definition."""

import functools

import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from compiling import quick_jit

import umbrella_jax as uj
from umbrella_jax._core import sorting, xla
from umbrella_jax._core.arrangement import Arrangement, margins_of_ties
from umbrella_jax._designs.distributions import as_distribution
from umbrella_jax._engine import batches, kernel, keys as order_keys, sampler
from umbrella_jax._engine.evaluation import cast, evaluate_arrangement, prepare
from umbrella_jax._engine.permutations import draw_from_urn


def test_the_generator_is_jaxs_threefry():
    key, x, y = (np.random.default_rng(n).integers(2**32, size=n, dtype=np.uint32) for n in (2, 999, 999))
    expected = jax.extend.random.threefry2x32_p.bind(*np.broadcast_arrays(*key, x, y[::-1]))
    np.testing.assert_array_equal(jax.jit(batches.threefry)(*key, x, y[::-1]), expected)


@pytest.mark.parametrize("n", [1, 7, 2**16, 2**16 + 1, 999_983])
def test_picks_equal_the_high_word_of_the_product(n):
    words = np.append(np.random.default_rng(n).integers(2**32, size=9999), [0, 2**32 - 1])
    picks = batches.scaled_words(words.astype(np.uint32), np.uint32(n), n)
    np.testing.assert_array_equal(picks, words * n >> 32)


@pytest.mark.parametrize("rows", [4, 13, 28, 104, 1088])
def test_the_network_sorts(rows):
    keys = np.random.default_rng(rows).integers(-rows, rows, size=(rows, 64), dtype=np.int32)
    np.testing.assert_array_equal(jax.jit(sorting.sort_lanes)(keys), np.sort(keys, axis=0))


@pytest.mark.parametrize("rows", [2, 13, 50, 51, 52, 104, 1088])
def test_sorting_in_registers_sorts(rows):
    keys = np.random.default_rng(rows).integers(-rows, rows, size=(rows, 64), dtype=np.int16)
    np.testing.assert_array_equal(jax.jit(sorting.sort_lanes_in_long_run)(keys), np.sort(keys, axis=0))


def test_one_compiled_network_sorts_any_number_of_rows():
    sort = jax.jit(sorting.sort_by)
    for used in (2, 3, 15, 16, 17, 100, 239, 240):
        keys = np.random.default_rng(used).integers(-used, used, size=(240, 64), dtype=np.int16)
        ordered, _ = sort(sorting.network_for(used, 240), keys, keys)
        np.testing.assert_array_equal(ordered[:used], np.sort(keys[:used], axis=0))


def test_a_compiler_option_that_xla_does_not_know_is_left_out(monkeypatch):
    known = {"xla_backend_optimization_level": 0}
    assert xla.known_options({"xla_no_such_option": True} | known) == known
    monkeypatch.setitem(kernel._CPU_OPTIONS, "xla_no_such_option", 1)
    assert kernel.Kernel(lambda spec, shared, job: 2 * job, None, 1)(None, np.arange(3)).tolist() == [0, 2, 4]


@pytest.mark.parametrize("rows", [7, 240, 512])
def test_the_urn_makes_every_arrangement_equally_likely(rows):
    def picks(batch):
        return draw_from_urn(batch, jnp.array([[2.0], [3.0], [2.0]]), rows, 256).numbers[:7]

    drawn = jax.jit(lambda all_: jax.lax.map(picks, all_))(batches.Batch.covering(1, range(400_000), 256))
    edges, codes = np.array([2, 5, 7])[:, None, None], 0
    for pick in np.moveaxis(drawn, 1, 0)[::-1]:
        edges, codes = edges - (pick < edges), 3 * codes + (pick >= edges).sum(axis=0)
    counts = np.unique(codes, return_counts=True)[1]
    assert len(counts) == 210
    assert scipy.stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("normal", scipy.stats.norm()),
        ("cauchy", scipy.stats.cauchy()),
        ("laplace", scipy.stats.laplace()),
        ("exponential", scipy.stats.expon()),
        ("gumbel", scipy.stats.gumbel_r()),
        (uj.StudentT(2.5), scipy.stats.t(2.5)),
        (scipy.stats.gamma(0.5, loc=100), scipy.stats.gamma(0.5, loc=100)),
    ],
)
def test_tabulated_quantiles_are_within_3e_6_in_probability(ours, theirs):
    table, centre, spread = sampler._tabulated(as_distribution(ours))
    words = np.random.default_rng(0).integers(2**32, size=50_000, dtype=np.uint32)
    chance = (words + 0.5) / 2**32
    reached = theirs.cdf(centre + spread * table.draw(words).astype(float))
    central = abs(chance - 0.5) < 0.49
    np.testing.assert_allclose(reached[central], chance[central], atol=3e-6, rtol=0)


def test_values_that_float32_confuses_favour_no_group():
    keys = jnp.tile(jnp.arange(256, dtype=jnp.int32), (16, 1))
    labels = order_keys.arrange_keys(keys, jnp.full((3, 1), 1.0), tied=False).labels[:3]
    np.testing.assert_array_equal(labels.mean(axis=1), [1, 1, 1])


@pytest.mark.parametrize("total", [49, 50, 255, 256, 362, 363, 2046, 2047])
@pytest.mark.parametrize("statistic", [uj.MackWolfe(1), uj.Shan(1)], ids=str)
def test_narrow_integers_hold_the_most_extreme_untied_arrangements(statistic, total):
    sizes = total // 2, total - total // 2
    margins, rising = margins_of_ties(sizes), np.repeat([0, 1], sizes)
    arrangement = Arrangement(
        jnp.stack([rising, rising[::-1]], axis=1), jax.tree.map(jnp.asarray, cast(margins))
    )
    prepared = prepare([statistic], margins, ties_vary=False)
    (found,) = quick_jit(functools.partial(evaluate_arrangement, [statistic], ties_vary=False))(
        prepared, arrangement
    )
    most = sizes[0] * sizes[1] * (total / 2 if isinstance(statistic, uj.Shan) else 1)
    assert found.statistic.tolist() == pytest.approx([most, 0], abs=1e-6 * most)
