"""Power that is summed over all outcomes, against sums that share no code with it."""

import itertools
import math

import numpy as np
import pytest
import scipy.stats

import umbrella_jax as uj

SIZES, CHANCES = (5, 6, 4), (0.2, 0.8, 0.3)
BINARY = uj.Design(SIZES, distribution=scipy.stats.bernoulli(CHANCES))


def every_table(sizes, chances):
    """Each table of binary outcomes as data, with its chance."""
    for ones in itertools.product(*(range(n + 1) for n in sizes)):
        data = [[1] * x + [0] * (n - x) for x, n in zip(ones, sizes)]
        yield ones, data, math.prod(scipy.stats.binom.pmf(ones, sizes, chances))


def pair_count(data, peak):
    """Mack and Wolfe's count, as they define it."""
    ordered = [
        (g, h) for g, h in itertools.permutations(range(len(data)), 2) if g < h <= peak or peak <= h < g
    ]
    return sum((a < b) + (a == b) / 2 for g, h in ordered for a in data[g] for b in data[h])


def conditional_pvalues(statistic):
    """For each table: its chance, and the hypergeometric chance of a statistic that is at least its own."""
    tables = list(every_table(SIZES, CHANCES))
    values = np.array([statistic(data) for _, data, _ in tables])
    totals = np.array([sum(ones) for ones, _, _ in tables])
    ways = np.array([math.prod(map(math.comb, SIZES, ones)) for ones, _, _ in tables])
    is_alike = totals[:, None] == totals
    pvalues = ((values >= values[:, None] - 1e-9) & is_alike) @ ways / (is_alike @ ways)
    return np.array([chance for _, _, chance in tables]), pvalues


def test_binary_power_is_the_sum_over_all_tables():
    chances, pvalues = conditional_pvalues(lambda data: pair_count(data, 1))
    table = uj.power(BINARY, uj.MackWolfe(peak=1))
    assert table.power[0, 0] == pytest.approx(chances @ (pvalues <= 0.05), abs=1e-12)
    assert (table.standard_error[0, 0], table.n_simulations[0, 0], table.methods[0, 0]) == (0, 0, "exact")
    assert "summed over all outcomes" in str(table)


def test_a_test_with_few_resamples_has_its_own_power():
    chances, pvalues = conditional_pvalues(lambda data: pair_count(data, 1))
    # With 99 resamples, a p-value of at most 0.05 means that at most four reach the observed count.
    expected = chances @ scipy.stats.binom.cdf(4, 99, pvalues.clip(max=1))
    table = uj.power(BINARY, uj.MackWolfe(peak=1), method="permutation", n_resamples=99)
    assert table.power[0, 0] == pytest.approx(expected, abs=1e-12)


def test_two_binary_groups_have_the_power_of_fishers_test():
    sizes, rates = (14, 11), (0.2, 0.65)
    expected = sum(
        chance
        for (a, b), _, chance in every_table(sizes, rates)
        if scipy.stats.fisher_exact([[b, sizes[1] - b], [a, sizes[0] - a]], "greater").pvalue <= 0.05
    )
    design = uj.Design(sizes, distribution=scipy.stats.bernoulli(rates))
    assert uj.power(design, uj.Jonckheere()).power[0, 0] == pytest.approx(expected, abs=1e-12)


def test_the_limit_is_summed_as_well():
    expected = sum(
        chance
        for ones, data, chance in every_table(SIZES, CHANCES)
        if 0 < sum(ones) < sum(SIZES) and scipy.stats.kruskal(*data).pvalue <= 0.05
    )
    table = uj.power(BINARY, uj.KruskalWallis(), method="asymptotic")
    assert table.power[0, 0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("test", "alternative"),
    [
        (uj.ChenWolfe(), "two-sided"),
        (uj.Shan(peak=1), "two-sided"),
        (uj.LinearRank("savage", peak=0), "less"),
        (uj.Zhang(), "greater"),
        (uj.MaxOf(uj.ChenWolfe(), uj.KruskalWallis()), "greater"),
    ],
    ids=repr,
)
def test_graded_outcomes_have_the_power_of_testing_every_data_set(test, alternative):
    sizes, grades = (2, 3, 2), np.array([[0.6, 0.3, 0.1], [0.1, 0.2, 0.7], [0.5, 0.5, 0]])
    groups = np.repeat(np.arange(3), sizes)
    rows = np.array(list(itertools.product(range(3), repeat=len(groups))))
    options = {"alternative": alternative, "method": "exact"}
    pvalues = uj.screen(rows - 0.5, test, groups=groups, **options).pvalue
    expected = grades[groups, rows].prod(axis=1) @ (pvalues <= 0.2 + 1e-12)
    design = uj.Design(sizes, distribution=[uj.Ordinal(own) for own in grades])
    assert expected > 0.05
    assert uj.power(design, test, alpha=0.2, **options).power[0, 0] == pytest.approx(expected, abs=1e-12)


def test_summed_peaks_and_power_are_those_that_simulation_finds(monkeypatch):
    summed = uj.power(BINARY, method="asymptotic")
    monkeypatch.setattr("umbrella_jax._planning.power.outcomes._MOST_TABLES", 0)
    drawn = uj.power(BINARY, method="asymptotic", n_simulations=40_000)
    assert 0 < abs(drawn.power - summed.power) < 4 * drawn.standard_error
    np.testing.assert_allclose(drawn.peak_frequencies, summed.peak_frequencies, atol=0.01)


@pytest.mark.parametrize("test", [uj.BrunnerMunzel(peak=1), uj.Zhang(peak=1)], ids=repr)
def test_a_limit_that_depends_on_the_table_is_not_taken_for_the_exact_test(test, monkeypatch):
    def planned(study, summed, *_):
        raise LookupError(summed)

    monkeypatch.setattr("umbrella_jax._planning.power.verb.plan_sections", planned)
    monkeypatch.setattr("umbrella_jax._planning.power.verb.warn_before", lambda _: None)
    with pytest.raises(LookupError, match=r"^\{\}$"):
        uj.power(BINARY, test, method="asymptotic")


def test_a_summed_cell_does_not_depend_on_its_table():
    others = [BINARY.replace(distribution=scipy.stats.bernoulli([p, 0.5, 1e-9])) for p in (0.01, 0.99)]
    table = uj.power([*others, BINARY, uj.Design(SIZES)], n_simulations=500)
    assert table.power[2, 0] == pytest.approx(uj.power(BINARY).power[0, 0], abs=1e-14)
    assert table.difference((2, 0), (3, 0))[1] == table.standard_error[3, 0]
