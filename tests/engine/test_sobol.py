"""The shifted Sobol sequences that simulated data come from."""

import jax
import numpy as np
import pytest
import scipy.stats

from umbrella_jax._engine import sobol
from umbrella_jax._engine.batches import Batch

DIMENSIONS = np.arange(sobol.MOST_DIMENSIONS)


def sequences(stream=7):
    return sobol.sequences_for(stream, len(DIMENSIONS), len(DIMENSIONS))


@pytest.mark.parametrize("bits", [3, 8, 11])
def test_the_points_of_a_fold_put_one_word_into_each_equal_interval(bits):
    words = sequences().words_on_host(5 + sobol.N_FOLDS * np.arange(2**bits), DIMENSIONS)
    assert (np.sort(words >> (32 - bits), axis=1) == np.arange(2**bits)).all()


def test_one_draw_is_a_random_sample():
    draw, pair = np.array([12_345]), np.array([3, 900])
    words = np.hstack([sobol.sequences_for(s, 901, 901).words_on_host(draw, pair) for s in range(400)])
    assert scipy.stats.chisquare(np.bincount(4 * (words[0] >> 30) + (words[1] >> 30))).pvalue > 1e-3


@pytest.mark.parametrize("first", [0, 2**20 - 96, 2**32 - 96])
def test_a_kernel_and_the_host_make_the_same_words(first):
    batch = jax.tree.map(lambda x: x[0], Batch.numbered(7, np.array([first // 96]), range(2**33), 96))
    start = first // 96 * 96
    words = jax.jit(
        lambda own, batch: own.words(batch, 144, 192, np.int32(144) + 0 * batch.first, lambda w: w)
    )
    expected = sequences().words_on_host(start + np.arange(192), np.arange(144))
    np.testing.assert_array_equal(words(sequences(), batch), expected)


def test_a_fold_that_has_used_all_its_points_does_not_repeat_them():
    first, again = (sequences().words_on_host(np.array([lap * 2**20]), DIMENSIONS) for lap in (0, 1))
    assert abs(np.mean((first ^ again) >> 31) - 0.5) < 0.07


def test_larger_samples_get_independent_words():
    assert sobol.sequences_for(7, len(DIMENSIONS) + 1, 2048) is None
