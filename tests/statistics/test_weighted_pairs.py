"""`WeightedPairs`, and that a statistic gets all else from its form."""

import itertools

import jax
import numpy as np
import pytest
from oracles import WECHSLER, padded, random_groups, regroupings, share_at_least

import umbrella_jax as uj
from umbrella_jax._core.arrangement import margins_of_ties
from umbrella_jax._statistics.base import statistic_class
from umbrella_jax._statistics.forms import PairForm, umbrella_pairs, with_lanes
from umbrella_jax._statistics.mack_wolfe import PairCount
from umbrella_jax._statistics.pairs import PairStatistic

WEIGHTS = np.array([[7, 1, 2.5], [0.5, 0, -1], [0, 3, 0]])
STACK = np.array([WEIGHTS, [[0, 1, 0], [0, 0, 1], [0, 0, 0]]])
TIED = [np.array([1.0, 2, 2]), np.array([4.0, 3]), np.array([2.0, 4])]


def sums(stack, groups):
    counts = [[(np.sign(high - low[:, None]) + 1).sum() / 2 for high in groups] for low in groups]
    return (np.reshape(stack, (-1, len(groups), len(groups))) * counts).sum(axis=(1, 2))


def named(name, sizes, peaks):
    stack = np.zeros((len(peaks), len(sizes), len(sizes)))
    for (row, p), g, h in itertools.product(enumerate(peaks), range(len(sizes)), range(len(sizes))):
        if g < h <= p or p <= h < g:
            stack[row, g, h] = abs(h - g) if "distance" in name else 1
            stack[row, g, h] /= sizes[g] * sizes[h] if "effects" in name else 1
    return stack


def enumerated_test(observed, null, alternative):
    """The largest z-score of some sums, and its p-value, from their values in every arrangement."""
    z, null = ((x - null.mean(axis=0)) / null.std(axis=0) for x in (observed, null))
    turned = {"greater": np.positive, "less": np.negative, "two-sided": np.abs}[alternative]
    return turned(z).max(), share_at_least(turned(null).max(axis=1), turned(z).max())


@pytest.mark.parametrize(
    ("statistic", "stack", "alternative"),
    [
        (uj.WeightedPairs(WEIGHTS), WEIGHTS, "greater"),
        (uj.WeightedPairs(WEIGHTS), WEIGHTS, "less"),
        (uj.WeightedPairs(STACK), STACK, "greater"),
        (uj.WeightedPairs(STACK), STACK, "two-sided"),
        (uj.WeightedPairs("distance", peak=2), named("distance", (3, 2, 2), [2]), "greater"),
        (uj.WeightedPairs("effects", peak=1), named("effects", (3, 2, 2), [1]), "greater"),
        (uj.WeightedPairs("distance-effects"), named("distance-effects", (3, 2, 2), [0, 1, 2]), "greater"),
    ],
)
@pytest.mark.parametrize("levels", [None, 3])
def test_statistic_and_p_value_are_those_of_full_enumeration(statistic, stack, alternative, levels):
    groups = random_groups(np.random.default_rng(2), (3, 2, 2), levels)
    null = np.array([sums(stack, each) for each in regroupings(groups)])
    result = uj.homogeneity_test(groups, statistic, alternative=alternative, method="exact")
    expected = enumerated_test(sums(stack, groups), null, alternative)
    assert (result.statistic, result.pvalue) == pytest.approx(expected)


@pytest.mark.parametrize("block_weights", ["van-elteren", "equal"])
@pytest.mark.parametrize(("stack", "alternative"), [(WEIGHTS, "greater"), (STACK, "two-sided")])
def test_in_blocks_with_ties_and_an_empty_cell_too(stack, alternative, block_weights):
    blocks = [[[1, 2], [4], [2, 3]], [[5], [7, 5], [6]], [[1], [], [0, 1]]]
    blocks = [[np.array(cell, dtype=float) for cell in block] for block in blocks]

    def weighted(block):
        return sums(stack, block) / (sum(map(len, block)) + 1 if block_weights == "van-elteren" else 1)

    by_block = [[weighted(each) for each in regroupings(block)] for block in blocks]
    null = np.array([sum(parts) for parts in itertools.product(*by_block)])
    rows = [(y, g, b) for b, block in enumerate(blocks) for g, cell in enumerate(block) for y in cell]
    values, groups, labels = map(list, zip(*rows))
    result = uj.homogeneity_test(
        values,
        uj.WeightedPairs(stack),
        groups=groups,
        blocks=labels,
        block_weights=block_weights,
        alternative=alternative,
        method="exact",
    )
    expected = enumerated_test(sum(map(weighted, blocks)), null, alternative)
    assert (result.statistic, result.pvalue) == pytest.approx(expected)


def test_the_joint_limit_has_the_correlations_of_full_enumeration():
    margins = margins_of_ties((3, 2, 2), (1, 3, 1, 2))
    null = np.array([sums(STACK, each) for each in regroupings(TIED)])
    np.testing.assert_allclose(uj.WeightedPairs(STACK).joint_covariance(margins), np.corrcoef(null.T))


MACK_WOLFE = uj.WeightedPairs(named("", (1,) * 5, [2])[0])


@pytest.mark.parametrize("method", ["auto", "asymptotic", "permutation"])
@pytest.mark.parametrize(("sizes", "levels"), [((3,) * 5, None), ((3,) * 5, 4), ((20,) * 5, None)])
def test_with_mack_wolfes_weights_it_has_their_p_value(method, sizes, levels):
    groups = random_groups(np.random.default_rng(3), sizes, levels)
    own, plain = (uj.homogeneity_test(groups, s, method=method) for s in (MACK_WOLFE, uj.MackWolfe(2)))
    assert own.method == plain.method
    assert (own.pvalue, own.zscore) == pytest.approx((plain.pvalue, plain.zscore))


def test_and_with_every_peaks_weights_chen_wolfes():
    stack = uj.WeightedPairs(named("", (1,) * 5, range(5)))
    for method in ("permutation", "asymptotic"):
        own, plain = (uj.homogeneity_test(WECHSLER, s, method=method) for s in (stack, uj.ChenWolfe()))
        assert own.pvalue == pytest.approx(plain.pvalue, rel=1e-9 if method == "permutation" else 2e-3)


def test_and_their_power():
    designs = [uj.Design(sizes, (0, 0.5, 1, 0.5, 0)) for sizes in (5, (3, 7, 4, 6, 5))]
    own, plain = (uj.power(designs, s, n_simulations=2000).power for s in (MACK_WOLFE, uj.MackWolfe(2)))
    np.testing.assert_allclose(own, plain)
    assert own.min() > 0.3


@pytest.mark.parametrize("blocks", [None, 4])
def test_and_their_efficiency(blocks):
    design = uj.Design((3, 7, 4, 6, 5), (0, 0.2, 0.5, 0.3, 0), distribution="logistic", blocks=blocks)
    assert uj.are(MACK_WOLFE, uj.MackWolfe(2), design) == pytest.approx(1)
    assert uj.efficacy(MACK_WOLFE, design) == pytest.approx(uj.efficacy(uj.MackWolfe(2), design))


def test_new_weights_a_new_peak_and_a_new_number_of_groups_compile_nothing_in_power(caplog):
    uj.power(uj.Design(5, (0, 0.5, 1, 0.5, 0)), MACK_WOLFE, n_simulations=2000, method="asymptotic")
    with jax.log_compiles():
        for statistic, sizes in [
            (uj.WeightedPairs(WEIGHTS), (9, 8, 7)),
            (uj.WeightedPairs("effects", peak=1), (6,) * 4),
        ]:
            level = uj.power(uj.Design(sizes), statistic, n_simulations=2000, method="asymptotic").power
            assert level == pytest.approx(0.05, abs=0.02)
    assert "Compiling" not in caplog.text


@pytest.mark.slow
def test_it_is_a_pure_function_too():
    expected = uj.homogeneity_test(TIED, uj.WeightedPairs(STACK)).statistic
    assert uj.WeightedPairs(STACK)(*padded(TIED)) == pytest.approx(expected, rel=1e-5)


def test_a_screen_and_a_null_distribution_agree_with_the_test_of_one_data_set():
    rows, groups = np.random.default_rng(2).normal(size=(3, 7)), [0, 0, 0, 1, 1, 2, 2]
    statistic = uj.WeightedPairs(STACK)
    alone = [uj.homogeneity_test(row, statistic, groups=groups) for row in rows]
    np.testing.assert_allclose(uj.screen(rows, statistic, groups=groups).pvalue, [r.pvalue for r in alone])
    null = uj.null_distribution(statistic, (3, 2, 2))
    assert [null.pvalue(r.statistic) for r in alone] == pytest.approx([r.pvalue for r in alone])


@statistic_class
class _Neighbours(PairCount):
    """Like Jonckheere's statistic in all but its form."""

    tie_correction: bool = True

    def known_peak(self, n_groups):
        return n_groups - 1

    def form(self, sizes):
        return PairForm(with_lanes(np.eye(len(sizes), k=1)[None], sizes))


def test_a_subclass_with_other_weights_does_not_get_jonckheeres_null():
    groups = [np.array([1.0, 2, 5]), np.array([3.0, 6]), np.array([4.0, 7])]
    null = [sums(STACK[1], each)[0] for each in regroupings(groups)]
    result = uj.homogeneity_test(groups, _Neighbours())
    assert (result.method, result.statistic) == ("exact", sums(STACK[1], groups)[0])
    assert result.pvalue == pytest.approx(share_at_least(null, result.statistic))
    assert (result.null_mean, result.null_variance) == pytest.approx((np.mean(null), np.var(null)))


@statistic_class
class _LeadsSpeltOut(PairStatistic):
    """Shan's statistic, without saying that its weights are an umbrella's."""

    peak: int | None = None

    def form(self, sizes):
        return PairForm(with_lanes(umbrella_pairs(len(sizes), self.candidates(len(sizes))), sizes), "lead")


@pytest.mark.parametrize("peak", [1, None])
def test_rank_differences_take_any_weights_too(peak):
    own, plain = (
        uj.homogeneity_test(TIED, s, alternative="two-sided") for s in (_LeadsSpeltOut(peak), uj.Shan(peak))
    )
    assert (own.statistic, own.pvalue) == pytest.approx((plain.statistic, plain.pvalue))


def test_weights_that_go_round_in_a_circle_do_not_get_the_normal_limit():
    circle = uj.WeightedPairs(np.roll(np.eye(3), 1, axis=1))
    groups = random_groups(np.random.default_rng(0), (500,) * 3)
    with pytest.warns(UserWarning, match="is not normal"):
        uj.homogeneity_test(groups, circle, method="asymptotic")
    assert uj.homogeneity_test(groups, circle, n_resamples=99).method == "permutation"


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 2, 3], r"shape \(3,\)"),
        (np.ones((2, 3)), r"shape \(2, 3\)"),
        ([[0, 1], [0]], "differ in length"),
        ([[0, 1], [0, 0]], "is 2 x 2, but there are 3 groups"),
        (WEIGHTS + np.nan, "finite"),
        (np.zeros((3, 3)), "no variance"),
        ([WEIGHTS, WEIGHTS + WEIGHTS.T], r"weights\[1\]` is symmetric"),
        ("distant", "distance-effects"),
        (None, "matrix of numbers"),
    ],
)
def test_bad_weights_are_refused_with_the_reason(weights, message):
    with pytest.raises((TypeError, ValueError), match=message):
        uj.homogeneity_test(TIED, uj.WeightedPairs(weights))


def test_a_matrix_takes_no_peak():
    with pytest.raises(ValueError, match="only with named weights"):
        uj.WeightedPairs(WEIGHTS, peak=1)
