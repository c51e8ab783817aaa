import numpy as np
import pytest
import scipy.stats

import umbrella_jax as uj


@pytest.mark.parametrize(
    ("statistic", "design"),
    [
        (uj.MackWolfe(peak=1), uj.Design((1, 2, 1), (0, 0.6, 0.1))),
        (uj.Zhang(), uj.Design(50, (0, 2.5, 0), distribution="cauchy")),
    ],
    ids=lambda value: str(value)[:20],
)
def test_the_sizes_reach_the_target_and_one_step_less_does_not(statistic, design):
    result = uj.sample_size(statistic, design, n_simulations=3000)
    ratios = np.array(design.sizes) / max(design.sizes)
    smaller = design.replace(sizes=np.rint((max(result.sizes) - 1) * ratios))
    table = uj.power([result.design, smaller], statistic, n_simulations=3000)
    assert table.power[0, 0] == result.power >= 0.8 > table.power[1, 0]
    assert result.standard_error == table.standard_error[0, 0]
    np.testing.assert_allclose(result.sizes, max(result.sizes) * ratios, atol=0.5)


def test_the_number_of_pairs_is_that_of_the_sign_test():
    def exact(blocks):
        critical = scipy.stats.binom.isf(0.05, blocks, 0.5)
        return scipy.stats.binom.sf(critical, blocks, scipy.stats.norm.cdf(1.1 / 2**0.5))

    result = uj.sample_size(uj.Jonckheere(), uj.Design(1, (0, 1.1), blocks=3))
    assert (result.sizes, result.total, result.design.blocks) == ((1, 1), 2 * result.blocks, result.blocks)
    assert exact(result.blocks) >= 0.8 > exact(result.blocks - 1)
    assert f"1 1 in each of {result.blocks} blocks" in str(result)


@pytest.mark.slow
def test_listed_blocks_are_repeated_as_a_set():
    cells, test = ((1, 1, 0), (0, 1, 1), (1, 0, 1)), uj.MackWolfe(1)
    result = uj.sample_size(test, uj.Design(cells, (0, 0.6, 0.2)), method="asymptotic")
    assert result.design.cells == cells * (result.blocks // 3)
    assert result.total == sum(result.sizes) == 2 * result.blocks
    assert result.power >= 0.8
    # Two blocks in three are a sign test of the middle group.
    wins = np.random.default_rng(0).binomial(
        result.blocks // 3, scipy.stats.norm.cdf(np.array([0.6, 0.4]) / 2**0.5), (40_000, 2)
    )
    z = (wins.sum(axis=1) - result.blocks / 3) / np.sqrt(result.blocks / 6)
    assert np.mean(z > scipy.stats.norm.isf(0.05)) == pytest.approx(result.power, abs=0.015)
    with pytest.raises(ValueError, match="no room for these blocks"):
        uj.sample_size(test, uj.Design(cells, (0, 0.6, 0.2)), max_total=5)


def test_a_z_test_gets_the_textbook_size():
    def difference(values, sizes):
        return (values[1] - values[0]).sum()

    result = uj.sample_size(difference, uj.Design(1, (0, 1)), power=0.9, alpha=0.025, n_simulations=40_000)
    assert abs(result.sizes[0] - 2 * scipy.stats.norm.ppf([0.9, 0.975]).sum() ** 2) <= 1.5
    assert f"N = {result.total}" in str(result)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (uj.Design((5, 5, 5)), {}, "all alike"),
        (uj.Design(5, (1, 0, 1)), {"max_total": 60}, r"cannot be reached.*\(20, 20, 20\).*power 0.00"),
        (uj.Design(5, (0, 0.01, 0)), {"max_total": 60}, "cannot be reached"),
        (uj.Design(5, (0, 1, 0)), {"power": 0.04}, "must exceed"),
        (uj.Design(5, (0, 1, 0)), {"power": 1}, "between 0 and 1"),
        (uj.Design(5, (0, 1, 0)), {"max_total": 2}, "no room"),
    ],
)
def test_an_unreachable_target_is_said_to_be(design, options, message):
    with pytest.raises(ValueError, match=message):
        uj.sample_size(uj.MackWolfe(peak=1), design, **options)


@pytest.mark.slow
def test_the_first_size_that_suffices_is_given_with_the_one_from_which_all_do():
    # Pairs make the sign test, whose power is binomial and does not rise with every pair.
    pairs = np.arange(5, 60)
    exact = scipy.stats.binom.sf(
        scipy.stats.binom.isf(0.05, pairs, 0.5), pairs, scipy.stats.norm.cdf(0.5**0.5)
    )
    found = uj.sample_size(uj.Jonckheere(), uj.Design(1, (0, 1), blocks=1))
    assert (
        (found.blocks, found.steady_blocks)
        == (pairs[exact >= 0.8][0], pairs[exact < 0.8][-1] + 1)
        == (23, 26)
    )
    assert "stays above it from 1 1 in each of 26 blocks" in repr(found)


def test_a_power_that_rises_steadily_gets_no_note():
    found = uj.sample_size(uj.Calibrated(uj.MackWolfe("design"), alpha=0.01), uj.Design(1, (0, 1, 0)))
    assert (found.steady_sizes, found.alpha) == (None, 0.01)
    assert found.sizes == uj.sample_size(uj.MackWolfe(1), uj.Design(1, (0, 1, 0)), alpha=0.01).sizes
