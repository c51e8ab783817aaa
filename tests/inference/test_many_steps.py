"""The steps of max-T and of `effective_dose` share their work, and keep the p-values that each has alone."""

import numpy as np
import pytest

import umbrella_jax as uj
from umbrella_jax._engine import kernel, resampling_run
from umbrella_jax._inference import holm_adjusted
from umbrella_jax._inference.pvalues import step_down


def kernels_made():
    return kernel._compiled.cache_info().misses


@pytest.mark.parametrize(
    ("sizes", "decimals", "n_blocks", "options"),
    [
        ((6, 9, 7), 9, None, {"alternative": "less"}),
        pytest.param((100, 90, 110), 1, None, {"control": 1}, marks=pytest.mark.slow),
        pytest.param((9, 12, 10), 0, 3, {}, marks=pytest.mark.slow),
    ],
)
def test_shared_permutations_are_those_of_the_kernel(monkeypatch, sizes, decimals, n_blocks, options):
    rng, groups = np.random.default_rng(1), np.repeat(np.arange(len(sizes)), sizes)
    values = (rng.normal(size=len(groups)) - 0.1 * groups).round(decimals)
    blocks = n_blocks and rng.integers(n_blocks, size=len(groups))
    options = {"adjust": "max-t", "method": "permutation", "n_resamples": 2999, "blocks": blocks, **options}
    shared = uj.pairwise(values, groups=groups, **options)
    monkeypatch.setattr(step_down, "_may_share_permutations", lambda *_: False)
    alone = uj.pairwise(values, groups=groups, **options)
    np.testing.assert_allclose(shared.pvalue, alone.pvalue, rtol=1e-12)
    np.testing.assert_allclose(shared.pvalue_error, alone.pvalue_error, rtol=1e-12)


def test_max_t_of_twelve_groups_compiles_nothing():
    before = kernels_made()
    uj.pairwise(list(np.random.default_rng(2).normal(size=(12, 8))), adjust="max-t", n_resamples=99)
    assert kernels_made() == before


def test_a_kernel_for_many_groups_serves_fewer_with_the_same_result(monkeypatch):
    data = list(np.random.default_rng(3).normal(size=(14, 3)).round(1))
    monkeypatch.setattr(resampling_run, "HOST_STEPS", 0)
    uj.homogeneity_test(data, n_resamples=999)
    before = kernels_made()
    padded = [uj.homogeneity_test(data[:k], n_resamples=999).pvalue for k in (13, 9)]
    assert kernels_made() == before
    monkeypatch.setattr(resampling_run, "HOST_STEPS", np.inf)
    assert padded == [uj.homogeneity_test(data[:k], n_resamples=999).pvalue for k in (13, 9)]


def test_holm_takes_the_error_of_the_step_that_leads():
    pvalues, errors = holm_adjusted(np.array([0.011, 0.6, 0.01, 0.7]), np.array([0.002, 0.01, 0.001, 0.01]))
    np.testing.assert_allclose(pvalues, [0.04, 1, 0.04, 1])
    np.testing.assert_allclose(errors, [0.004, 0, 0.004, 0])
