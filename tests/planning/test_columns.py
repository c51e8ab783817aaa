"""Columns with settings of their own, peaks that follow the design, and what `power` warns of."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import umbrella_jax as uj

DESIGN = uj.Design(8, (0, 1, 0))
DRAWS = {"n_simulations": 2000}


def middle(values, sizes):
    means = values.sum(axis=1) / sizes
    return means[1] - (means[0] + means[2]) / 2


def test_a_calibrated_column_is_the_table_with_those_settings():
    designs = [DESIGN, uj.Design(4, distribution=scipy.stats.bernoulli([0.2, 0.8, 0.2]))]
    settings = [{}, {"alpha": 0.01}, {"alternative": "less"}, {"method": "asymptotic", "alpha": 0.1}]
    table = uj.power(designs, [uj.Calibrated(uj.MackWolfe(1), **own) for own in settings], **DRAWS)
    for column, own in enumerate(settings):
        alone = uj.power(designs, uj.MackWolfe(1), **own, **DRAWS)
        np.testing.assert_array_equal(table.power[:, column], alone.power[:, 0])
        assert table.methods[:, column].tolist() == alone.methods[:, 0].tolist()
    assert table.alphas == (0.05, 0.01, 0.05, 0.1)
    assert "MackWolfe(peak=1), alpha = 0.01" in table.statistic_names
    assert [row.split(",")[-5] for row in table.to_csv().splitlines()[1:5]] == ["greater"] * 2 + [
        "less",
        "greater",
    ]


def test_a_checkpoint_keeps_columns_apart_and_notices_their_settings(tmp_path):
    def run(alpha, **options):
        tests = [uj.MackWolfe(1), uj.Calibrated(uj.MackWolfe(1), alpha=alpha), uj.EffectiveDose()]
        return uj.power(DESIGN, tests, **options)

    run(0.01, n_simulations=1000, checkpoint=tmp_path / "c.json")
    resumed, whole = run(0.01, checkpoint=tmp_path / "c.json", **DRAWS), run(0.01, **DRAWS)
    np.testing.assert_array_equal(resumed.power, whole.power)
    np.testing.assert_array_equal(resumed.dose_frequencies, whole.dose_frequencies)
    with pytest.raises(ValueError, match="differs in statistics"):
        run(0.02, checkpoint=tmp_path / "c.json", **DRAWS)


@pytest.mark.parametrize(
    ("peak", "alternative", "expected"),
    [
        ("design", "greater", [1, 0, 2, 1, 2]),
        ("design", "less", [0, 2, 0, 1, 0]),
        ("last", "greater", [2, 2, 3, 2, 2]),
    ],
)
def test_a_peak_follows_the_design(peak, alternative, expected):
    designs = [uj.Design(8, shape) for shape in [(0, 1, 0.2), (1, 0.5, 0), (0, 0.5, 1, 0.5), (0, 0, 0)]]
    designs.append(uj.Design(4, distribution=scipy.stats.bernoulli([0.2, 0.3, 0.4])))
    options = {"alternative": alternative, "alpha": 0.2, **DRAWS}
    table = uj.power(designs, uj.MackWolfe(peak), **options)
    for row, (design, position) in enumerate(zip(designs, expected)):
        assert table.power[row, 0] == uj.power(design, uj.MackWolfe(position), **options).power[0, 0]


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_size_adjusted_power_is_that_of_a_plain_simulation(alternative):
    sizes, scales, shift = (16, 8), (1, 4), 3
    generator = np.random.default_rng(0)
    first, second = (scale * generator.normal(size=(60_000, n)) for n, scale in zip(sizes, scales))
    null, shifted = (
        (second[:, :, None] + x > first[:, None]).sum(axis=(1, 2)) - np.prod(sizes) / 2 for x in (0, shift)
    )
    if alternative == "two-sided":
        null, shifted = abs(null), abs(shifted)
    critical = np.quantile(null, 0.95, method="higher")
    designs = [uj.Design(sizes, (0, x), scales) for x in (0, shift)] + [uj.Design(sizes)]
    tests = [uj.Jonckheere(), uj.Calibrated(uj.Jonckheere(), method="size-adjusted")]
    table = uj.power(designs, tests, alternative=alternative)
    assert table.power[0, 0] > 0.08
    expected = [(null > critical).mean(), (shifted > critical).mean()]
    assert (abs(table.power[:2, 1] - expected) < 0.007 + 4 * table.standard_error[:2, 1]).all()
    assert 0.035 < table.power[2, 1] < 0.056
    assert table.methods[0].tolist() == ["exact", "size-adjusted"]


@pytest.mark.slow
def test_size_adjusted_tests_have_their_level_with_ties_blocks_and_values():
    designs = [uj.Design((8, 3, 8), 0, (1, 4, 1), **more) for more in ({"resolution": 1}, {"blocks": 3})]
    table = uj.power(designs, [uj.ChenWolfe(), middle], method="size-adjusted")
    assert (table.power < 0.05 + 4 * table.standard_error).all()
    assert (table.power > 0.035).all()


@pytest.mark.parametrize(
    ("design", "test", "message"),
    [
        (DESIGN, uj.MaxOf(uj.ChenWolfe(), uj.Shan()), "has several"),
        (DESIGN, uj.EffectiveDose(), "has several"),
        (uj.Design(5, distribution=scipy.stats.bernoulli([0.2, 0.8])), uj.ChenWolfe(), "leaves the effect"),
    ],
)
def test_what_cannot_be_size_adjusted_is_refused(design, test, message):
    with pytest.raises(ValueError, match=message):
        uj.power(design, test, method="size-adjusted")


@pytest.mark.slow
def test_a_bare_function_does_not_depend_on_a_blocked_design_beside_it():
    plain, blocked = uj.Design(4, (0, 5, 0), distribution="cauchy"), uj.Design(2, (0, 1, 0), blocks=3)
    together = uj.power([plain, blocked], middle, n_simulations=500)
    for row, design in enumerate([plain, blocked]):
        assert together.power[row, 0] == uj.power(design, middle, n_simulations=500).power[0, 0]


def test_a_rough_limit_is_warned_of_as_in_the_test_itself():
    with pytest.warns(UserWarning, match="understates the variance of small groups"):
        uj.power(uj.Design((2, 2, 11)), uj.GoyalKumar(2, c=2, d=2, i=2, j=1), method="asymptotic", **DRAWS)


def test_a_design_too_small_to_reject_says_so():
    # The two highest of six values fall to the middle group in one of 15 ways.
    with pytest.warns(UserWarning, match="can never reject.* is 0.0667"):
        assert uj.power(uj.Design(2, (0, 9, 0)), uj.MackWolfe(1), **DRAWS).power[0, 0] == 0
    with pytest.warns(UserWarning, match="can never reject"):
        uj.power(uj.Design(2, (0, 9)), uj.EffectiveDose(), **DRAWS)
    assert uj.power(uj.Design(8, (0, -9, 0)), uj.MackWolfe(1), **DRAWS).power[0, 0] == 0


def test_a_statistic_that_returns_nan_says_so():
    undefined = uj.CustomStatistic(lambda values, _: jnp.log(-abs(values).sum()), critical_value=1)
    with pytest.warns(UserWarning, match="returned NaN"):
        uj.power(DESIGN, undefined, n_simulations=100)


@pytest.mark.slow
def test_a_statistic_of_values_in_unequal_blocks_says_what_it_assumes():
    with pytest.warns(UserWarning, match="assumes that there are no block effects"):
        uj.power(uj.Design([[4, 1, 1], [1, 1, 4]], (0, 1, 0)), uj.AnovaF(), n_simulations=100)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: uj.Calibrated(uj.Shan(), alpha=5), "`alpha=5`"),
        (lambda: uj.Calibrated(uj.Shan(), method="adjusted"), "`method='adjusted'`"),
        (lambda: uj.Calibrated(uj.Calibrated(uj.Shan())), "has settings already"),
        (lambda: uj.EffectiveDose("williams"), "`procedure='williams'`"),
        (lambda: uj.EffectiveDose(by=0), "`by=0`"),
        (lambda: uj.power(DESIGN, uj.EffectiveDose), "Call it"),
        (lambda: uj.power(DESIGN, uj.EffectiveDose(by=3)), "`by=3` is not a dose"),
        (
            lambda: uj.power(uj.Design([[2, 2, 0], [0, 2, 2]]), uj.EffectiveDose()),
            "group 2 .* shares no block",
        ),
        (
            lambda: uj.power(uj.Design((5, 5), distribution=scipy.stats.poisson(1e12))),
            "spreads over more than",
        ),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
