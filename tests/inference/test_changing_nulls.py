"""Power where a cutoff cannot tell the outcome: infinite scores, and limits that change with the draw."""

import numpy as np
import pytest
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._planning.power import outcomes


@pytest.mark.parametrize("is_summed", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_an_infinite_f_that_permutations_often_reach_has_no_power(monkeypatch, is_summed):
    # Separated groups of 3 have p = 3 / 84.
    if not is_summed:
        monkeypatch.setattr(outcomes, "_MOST_TABLES", 0)
    design = uj.Design(3, distribution=stats.bernoulli([0.01, 0.99, 0.01]))
    found = uj.power(design, uj.AnovaF(), alpha=0.01, n_simulations=4000)
    assert found.power[0, 0] < 0.002
    assert found.standard_error[0, 0] < 0.005


def test_students_limit_takes_each_data_sets_own_degrees_of_freedom():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(5, 32)) * np.repeat([1, 3], [12, 20])
    found = uj.screen(rows, uj.BrunnerMunzel(1), groups=np.repeat([0, 1], [12, 20]), method="asymptotic")
    expected = stats.brunnermunzel(rows[:, :12], rows[:, 12:], alternative="less", axis=1).pvalue
    np.testing.assert_allclose(found.pvalue, expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # it gives NaN for separated groups
def test_and_so_does_its_power():
    rng, n = np.random.default_rng(1), 40_000
    x, y = 4 * rng.normal(size=(n, 10)), rng.normal(size=(n, 30)) + 3.5
    expected = 1 - np.mean(stats.brunnermunzel(x, y, alternative="less", axis=1).pvalue > 0.01)
    design = uj.Design([10, 30], locations=[0, 3.5], scales=[4, 1])
    found = uj.power(design, uj.BrunnerMunzel(1), alpha=0.01, method="asymptotic", n_simulations=20_000)
    assert found.power[0, 0] == pytest.approx(expected, abs=4 * np.hypot(found.standard_error[0, 0], 0.0025))
