import pytest
import scipy.stats

import umbrella_jax as uj


@pytest.mark.parametrize(
    ("test", "design", "target"),
    [
        (uj.MackWolfe("design"), uj.Design(8, (0, 500, 100), 3), 0.8),
        (uj.Calibrated(uj.ChenWolfe(), alpha=0.01), uj.Design(8, (0, 0.01, 0), distribution="cauchy"), 0.9),
        (uj.EffectiveDose(by=1), uj.Design(8, (0, 1, 1), unit_size=5, icc=0.2), 0.5),
    ],
)
def test_fresh_draws_give_the_target_power(test, design, target):
    found = uj.detectable_effect(test, design, target)
    assert found.design == design.replace(locations=[found.effect * x for x in design.locations])
    fresh = uj.power(found.design, test, seed=1)
    assert abs(fresh.power[0, 0] - target) < 4 * 2**0.5 * fresh.standard_error[0, 0]


def test_the_standard_error_is_the_spread_over_seeds():
    found = [
        uj.detectable_effect(uj.MackWolfe(1), uj.Design(8, (0, 1, 0)), n_simulations=2000, seed=s)
        for s in range(12)
    ]
    spread = scipy.stats.tstd([each.effect for each in found])
    assert 0.5 < spread / scipy.stats.tmean([each.standard_error for each in found]) < 1.7


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (uj.Design(2, (0, 1, 0)), "No effect of this shape reaches the target power of 0.8.* at most 0.000"),
        (uj.Design(8, (1, 0, 1)), "No effect of this shape"),
        (uj.Design(8, (2, 2, 2)), "all equal"),
        (uj.Design(8, (0, 1, 0), (1, 50, 1), "exponential"), "next to no shift"),
        (uj.Design(8, (0, 1, 0), distribution=scipy.stats.poisson(3)), "breaks its ties"),
    ],
)
def test_a_target_that_no_effect_reaches_is_an_error(design, message):
    with pytest.raises(ValueError, match=message):
        uj.detectable_effect(uj.MackWolfe(1), design, n_simulations=500)


def test_the_commands_plan_for_units_and_doses(run_command):
    flags = ["--locations", "0,1,1", "--unit-size", 5, "--icc", 0.2, "--statistic", "effective-dose by=1"]
    test, design = uj.EffectiveDose(by=1), uj.Design(8, (0, 1, 1), unit_size=5, icc=0.2)
    assert run_command("detectable-effect", "--sizes", 8, *flags) == (
        0,
        f"{uj.detectable_effect(test, design)}\n",
        "",
    )
    status, text, _ = run_command("sample-size", *flags)
    assert (status, text) == (0, f"{uj.sample_size(test, design)}\n")
    assert "units of 5, or" in text
