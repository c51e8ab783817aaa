"""`pairwise`, `effective_dose`, `locate_peak` and `Downturn` with blocks, against enumeration."""

import itertools
import math

import numpy as np
import pytest
from oracles import regroupings, share_at_least
from scipy import stats

import umbrella_jax as uj
from umbrella_jax._analysis.shifts import PairBlocks, shift_with_bounds
from umbrella_jax._inference.nulls import score_sums
from validation.follow_ups import DRAWS, LITTERS, in_blocks, most_errors

# [block][group]: ties, unequal and empty cells, and a block with one group.
TIED = [[[0, 1], [1], [3, 1]], [[51], [52, 53], [52]], [[], [-7], [-6]], [[9, 8], [], []]]
UNTIED = [[[0, 1], [4], [2, 3]], [[51], [53, 54], [52]], [[], [-5], [-6]], [[9, 8], [], []]]
WEIGHTS = {"van-elteren": lambda n: 1 / (n + 1), "equal": lambda n: 1}


def as_arguments(table):
    values = [[x for block in table for x in block[g]] for g in range(len(table[0]))]
    return values, [[b for b, block in enumerate(table) for _ in block[g]] for g in range(len(table[0]))]


def run(verb, table, *arguments, **options):
    values, blocks = as_arguments(table)
    return verb(values, *arguments, blocks=blocks, **options)


def of_groups(table, groups):
    return [[block[g] for g in groups] for block in table]


def enumerated(statistic, table):
    """The share of all regroupings within blocks that reach the table's statistic."""
    each = [list(regroupings([np.array(cell) for cell in block])) for block in table]
    return share_at_least(np.array([statistic(t) for t in itertools.product(*each)]), statistic(table))


def net_wins(block):
    return sum(np.sign(np.subtract.outer(y, x)).sum() for x, y in itertools.combinations(block, 2))


def trend(table, weight=WEIGHTS["van-elteren"]):
    return sum(weight(sum(map(len, block))) * net_wins(block) for block in table)


def rank_sum_z(table):
    """Van Elteren's, for two groups."""
    variance = sum(
        4 * stats.rankdata([*x, *y]).var(ddof=1) * len(x) * len(y) / (n := len(x) + len(y)) / (n + 1) ** 2
        for x, y in table
        if len(x) and len(y)
    )
    return trend(table) / variance**0.5 if variance else 0.0


@pytest.mark.parametrize("weights", WEIGHTS)
def test_each_pair_is_ranked_and_relabelled_within_blocks(weights):
    results = [run(uj.pairwise, TIED, alternative=a, block_weights=weights) for a in ("greater", "less")]
    for pair, groups in enumerate(itertools.combinations(range(3), 2)):
        table, weight = of_groups(TIED, groups), WEIGHTS[weights]
        for result, sign in zip(results, (1, -1)):
            expected = enumerated(lambda t, sign=sign, weight=weight: sign * trend(t, weight), table)
            assert result.unadjusted_pvalue[pair] == pytest.approx(expected)
        repeats = [round(60 * weight(len(x) + len(y))) for x, y in table]
        differences = np.concatenate(
            [np.repeat(np.subtract.outer(y, x), n) for (x, y), n in zip(table, repeats)]
        )
        assert results[0].shift[pair] == np.median(differences)
        assert results[0].effect[pair] == pytest.approx(np.mean(np.sign(differences) + 1) / 2)
    assert (results[0].n_blocks, results[0].block_weights) == (4, weights)


def test_an_interval_holds_the_shifts_that_the_test_does_not_reject():
    rng = np.random.default_rng(0)
    table = [
        [rng.normal(100 * b, 1, n) for n in cells] for b, cells in enumerate([(2, 3), (4, 3), (1, 1), (2, 4)])
    ]
    result = run(uj.pairwise, table, confidence_level=0.9)
    differences = np.concatenate([np.subtract.outer(y, x).ravel() for x, y in table])
    for shift in [*(differences - 1e-7), *(differences + 1e-7)]:
        pvalue = run(uj.pairwise, [[x, y - shift] for x, y in table]).pvalue[0]
        assert (result.shift_low[0] <= shift <= result.shift_high[0]) == (pvalue > 0.1)


@pytest.mark.parametrize(("n", "method"), [(40, "exact"), (4000, "asymptotic")])
def test_one_value_in_each_cell_gives_the_sign_test(n, method):
    rng = np.random.default_rng(1)
    before = rng.normal(0, 100, n)
    change = rng.normal(2 / n**0.5, 1, n)
    result = uj.pairwise([before, before + change], blocks=range(n))
    assert result.method == (method,)
    expected = stats.binomtest(int((change > 0).sum()), n).pvalue
    assert result.pvalue[0] == pytest.approx(expected, rel=1e-9 if method == "exact" else 0.01)
    assert result.shift[0] == pytest.approx(np.median(change))


def test_blocks_that_are_too_costly_to_convolve_are_resampled(monkeypatch):
    exact = run(uj.pairwise, TIED, alternative="greater")
    monkeypatch.setattr(score_sums, "_SECONDS_PER_PRODUCT", 1.0)
    resampled = run(uj.pairwise, TIED, alternative="greater")
    assert set(resampled.method) == {"permutation"}
    assert resampled.unadjusted_pvalue == pytest.approx(exact.unadjusted_pvalue, abs=0.02)


def test_selection_finds_the_weighted_differences_of_large_blocks():
    rng, weights = np.random.default_rng(2), np.array([3, 1, 2])
    first, second = rng.integers(3, size=700), rng.integers(3, size=800)
    x, y = (rng.normal(50 * blocks).round(2) for blocks in (first, second))
    ordered = np.sort(np.repeat(y - x[:, None], ((first[:, None] == second) * weights[second]).ravel()))
    found = shift_with_bounds(x, y, 100_000, PairBlocks(first, second, weights))
    assert found == (np.median(ordered), ordered[99_999], ordered[-100_000])


@pytest.mark.parametrize("adjust", ["holm", "max-t"])
def test_groups_that_share_no_block_are_not_compared(adjust):
    result = run(uj.pairwise, [[[1, 2], [3, 4], []], [[], [1, 2], [3, 4]]], adjust=adjust)
    assert result.unadjusted_pvalue.tolist() == pytest.approx([1 / 3, 1, 1 / 3])
    assert (result.pvalue[1], result.shift_low[1], result.shift_high[1]) == (1, -math.inf, math.inf)
    assert np.isnan([result.shift[1], result.effect[1]]).all()


def test_max_t_follows_its_definition():
    result = run(uj.pairwise, TIED, control=0, alternative="greater", adjust="max-t")
    scores = [rank_sum_z(of_groups(TIED, (0, g))) for g in (1, 2)]
    assert result.zscore == pytest.approx(scores)
    first = enumerated(lambda t: max(rank_sum_z(of_groups(t, (0, g))) for g in (1, 2)), TIED)
    second = enumerated(rank_sum_z, of_groups(TIED, (0, 1 + np.argmin(scores))))
    assert result.pvalue[np.argsort(scores)[::-1]] == pytest.approx([first, max(first, second)])


def chen(table):
    pooled = ([[np.concatenate(block[:g]), block[g]] for block in table] for g in range(1, len(table[0])))
    return max(map(rank_sum_z, pooled))


@pytest.mark.parametrize(("procedure", "statistic"), [("chen", chen), ("jonckheere", trend)])
def test_each_step_for_a_dose_permutes_its_groups_within_blocks(procedure, statistic):
    result = run(uj.effective_dose, TIED, procedure=procedure)
    expected = [enumerated(statistic, of_groups(TIED, range(stop))) for stop in (2, 3)]
    assert result.unadjusted_pvalue == pytest.approx(expected)
    assert "in 4 blocks" in result.sentence() and "1 / (its size + 1)" in repr(result)


def test_shirleys_steps_use_the_mean_ranks_within_blocks():
    def shirley(table):
        ranks = np.mean([stats.rankdata(np.concatenate(block)) for block in table], axis=0)
        return max(ranks[u:].mean() for u in range(1, len(ranks))) - ranks[0]

    table = [[[1], [3], [2]], [[10], [10], [12]], [[21], [20], [23]]]
    expected = [enumerated(shirley, of_groups(table, range(stop))) for stop in (2, 3)]
    assert run(uj.effective_dose, table, procedure="shirley").unadjusted_pvalue == pytest.approx(expected)


def largest_rise(table, weights):
    """Without ties. Van Elteren's weights are rounded to five binary digits."""
    rounded = {2: 21 / 64, 3: 1 / 4, 4: 26 / 128, 5: 21 / 128}
    w = np.array([rounded[sum(map(len, block))] if weights == "van-elteren" else 1 for block in table])
    scores = []
    for stop in range(2, len(table[0]) + 1):
        n = np.array([[len(cell) for cell in block[:stop]] for block in table])
        variances = (n.sum(axis=1) ** 2 * (2 * n.sum(axis=1) + 3) - (n**2 * (2 * n + 3)).sum(axis=1)) / 18
        scores.append(w @ [net_wins(block[:stop]) for block in table] / (w**2 @ variances) ** 0.5)
    return max(scores)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_ends_are_tested_as_peaks_by_the_exact_null_of_the_largest_rise(weights):
    result = run(uj.locate_peak, UNTIED, block_weights=weights)
    for end, table in [(0, UNTIED), (2, of_groups(UNTIED, (2, 1, 0)))]:
        assert result.peak_pvalues[end] == pytest.approx(
            enumerated(lambda t: largest_rise(t, weights), table) / 0.975
        )
    assert (result.peak, result.n_blocks, result.block_weights) == (1, 4, weights)


def test_the_level_of_a_rise_holds_exactly_for_binary_data_in_unlike_blocks():
    cells = np.array([(3, 1, 2), (1, 1, 3)])
    outcomes = np.array(list(itertools.product(*(range(n + 1) for n in cells.ravel()))))
    tables = (
        [[np.arange(n) < x for n, x in zip(*block)] for block in zip(cells, ones.reshape(2, 3))]
        for ones in outcomes
    )
    pvalues = np.array([run(uj.locate_peak, table).rise_pvalue for table in tables])
    never_rising = list(itertools.combinations_with_replacement(np.linspace(0.9, 0.1, 5), 3))
    assert pvalues.min() < 0.05
    for first, second in itertools.product(never_rising, repeat=2):
        probabilities = stats.binom.pmf(outcomes, cells.ravel(), first + second).prod(axis=1)
        assert all(probabilities[pvalues <= level].sum() <= level for level in (0.02, 0.05, 0.1))


def litters(errors, locations, n_rows, sizes=LITTERS):
    rng, totals = np.random.default_rng(3), np.sum(sizes, axis=0)
    groups = [DRAWS[errors](rng, mean, (n_rows, n)) for mean, n in zip(locations, totals)]
    data, options = in_blocks(groups, sizes)
    return np.hstack(data), {
        "groups": np.repeat(range(5), totals),
        "blocks": np.concatenate(options["blocks"]),
    }


@pytest.mark.parametrize("errors", ["normal", "rounded normal"])
@pytest.mark.parametrize("sizes", [LITTERS, ((3, 0, 2, 2, 1), (0, 2, 3, 1, 2))])
def test_downturn_is_the_same_test_in_every_verb(errors, sizes):
    matrix, options = litters(errors, (0, -1, -2, -1, 0), 6, sizes)
    matrix[0, -1], matrix[1] = np.nan, -matrix[1]
    options |= {"alternative": "less", "nan_policy": "omit"}
    expected = [uj.locate_peak(row, **options).pvalue for row in matrix]
    assert [uj.homogeneity_test(row, uj.Downturn(), **options).pvalue for row in matrix] == pytest.approx(
        expected
    )
    assert uj.screen(matrix, uj.Downturn(), **options).pvalue == pytest.approx(expected)


def test_downturn_holds_its_level_on_a_plateau_and_has_the_power_that_was_planned():
    shapes = (0, 9, 9, 9, 9), (0, 1, 2, 1, 0)
    planned = uj.power([uj.Design(LITTERS, shape) for shape in shapes], uj.Downturn(), n_simulations=2000)
    rates = []
    for shape in shapes:
        matrix, options = litters("normal", shape, 2000)
        rates.append(np.mean(uj.screen(matrix, uj.Downturn(), **options).pvalue <= 0.05))
    assert 0.03 <= rates[0] <= most_errors(2000)
    assert (abs(planned.power[:, 0] - rates) <= 4 * 2**0.5 * planned.standard_error[:, 0]).all()


@pytest.mark.parametrize(
    ("verb", "options"),
    [(uj.pairwise, {}), (uj.pairwise, {"adjust": "max-t"}), (uj.effective_dose, {}), (uj.locate_peak, {})],
)
def test_one_block_gives_the_result_without_blocks(verb, options):
    table = [[[0, 1, 1], [1, 3], [3, 4]]]
    expected = verb(table[0], **options).to_dict()
    assert run(verb, table, **options).to_dict() == expected | {"n_blocks": 1, "block_weights": "van-elteren"}


@pytest.mark.parametrize(
    ("verb", "options", "message"),
    [
        (uj.pairwise, {"test": "dunn"}, "one ranking of all observations"),
        (uj.pairwise, {"scores": "mood"}, "one ranking of all observations"),
        (uj.effective_dose, {"method": "bootstrap"}, "bootstrap pools"),
        (uj.locate_peak, {"block_weights": "size"}, "`block_weights='size'`"),
    ],
)
def test_what_cannot_be_blocked_is_refused_with_the_reason(verb, options, message):
    with pytest.raises(ValueError, match=message):
        run(verb, TIED, **options)
