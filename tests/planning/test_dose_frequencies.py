"""`EffectiveDose` against a loop over `effective_dose`."""

import warnings

import numpy as np
import pytest
import scipy.stats

import umbrella_jax as uj
from umbrella_jax._designs.design import whole_cells
from umbrella_jax._engine.batches import stream
from umbrella_jax._engine.draws import arrange_on_host
from umbrella_jax._engine.sampler import Population, has_ties

PROCEDURES = ["chen", "jonckheere", "shirley"]
# The first dose lies on the other side of the control, so that doses are often set aside.
SHAPE = (0, -1.2, 0.9, 1.8)


def looped(design, n_draws, **options):
    """How often each group is the LOEC in the first draws of `power`, so that the two differ by little."""
    cells = whole_cells(design)
    shape = design.sizes if design.blocks is None else tuple(map(tuple, cells.tolist()))
    population = Population.within(design, list(range(design.n_groups)), stream(0, "shifted draws", shape))
    labels, margins = arrange_on_host(population, 0, np.arange(n_draws), tied=has_ties(design))
    blocks = None if design.blocks is None else np.repeat(np.arange(len(cells)), cells.sum(axis=1))
    options |= {"order": range(design.n_groups), "blocks": blocks, "block_weights": design.block_weights}
    with warnings.catch_warnings(action="ignore"):
        found = [
            uj.effective_dose(values, groups=groups, **options).lowest_effective
            for values, groups in zip(margins.values.T, labels.T)
        ]
    return np.array([found.count(group) for group in range(design.n_groups)]) / n_draws


def simulated(design, n_draws, procedure, **options):
    return uj.power(design, uj.EffectiveDose(procedure), n_simulations=n_draws, **options)


@pytest.mark.parametrize(
    "procedure", ["chen", *(pytest.param(p, marks=pytest.mark.slow) for p in PROCEDURES[1:])]
)
@pytest.mark.parametrize(
    "design",
    [
        uj.Design((6, 4, 5, 4), SHAPE),
        uj.Design(5, SHAPE, resolution=1),
        pytest.param(uj.Design([[2, 2, 1, 1], [2, 1, 2, 2], [3, 2, 2, 2]], SHAPE), marks=pytest.mark.slow),
        pytest.param(
            uj.Design(2, SHAPE, resolution=1, blocks=3, block_weights="equal"), marks=pytest.mark.slow
        ),
    ],
    ids=["plain", "ties", "blocks", "ties in blocks"],
)
def test_with_a_limit_every_draw_gets_the_loops_dose(design, procedure):
    expected = looped(design, 64, procedure=procedure, method="asymptotic")
    table = simulated(design, 64, procedure, method="asymptotic")
    np.testing.assert_allclose(table.dose_frequencies[0, 0], expected, atol=1.01 / 64)
    assert table.power[0, 0] == pytest.approx(table.dose_frequencies[0, 0].sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "alternative", "procedure"),
    [
        (uj.Design(3, (0, -1.5, 2)), "two-sided", "chen"),
        (uj.Design(8, distribution=scipy.stats.bernoulli([0.7, 0.4, 0.15])), "less", "shirley"),
        (uj.Design(1, (0, 1, 2), blocks=6), "greater", "jonckheere"),
        (uj.Design(1, (0, 1.5, 2), resolution=1, blocks=6), "greater", "chen"),
    ],
    ids=["plain", "ties", "blocks", "ties in blocks"],
)
def test_with_exact_nulls_the_frequencies_are_the_loops(design, alternative, procedure):
    options = {"alternative": alternative, "alpha": 0.1}
    expected = looped(design, 192, procedure=procedure, **options)
    # With ties, only some draws are really tested, and the others are estimated.
    tolerance = 0.1 if has_ties(design) else 1.01 / 192
    table = simulated(design, 4096 if has_ties(design) else 192, procedure, **options)
    np.testing.assert_allclose(table.dose_frequencies[0, 0], expected, atol=tolerance)


def test_by_counts_the_doses_up_to_it_and_the_table_shows_them():
    tests = [uj.EffectiveDose(by=2), uj.EffectiveDose(), uj.ChenWolfe()]
    table = uj.power([uj.Design((6, 4, 5, 4), SHAPE), uj.Design((6, 4, 5))], tests, n_simulations=2000)
    frequencies = table.dose_frequencies
    assert table.power[0, :2] == pytest.approx(frequencies[0, 0].cumsum()[2:])
    assert table.power[1, 1] < 0.05 + 3 * table.standard_error[1, 1]
    assert np.isnan(frequencies[:, 2]).all()
    assert np.isnan(frequencies[1, 0]).tolist() == [False, False, False, True]
    assert np.isnan(table.peak_frequencies[:, :2]).all()
    assert "How often EffectiveDose(by=2) names each group as the LOEC" in repr(table)
    assert table.to_csv().splitlines()[0].endswith("dose_2,dose_3")
