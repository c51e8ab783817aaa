import statistics

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from conftest import ROOT, SHARED

import umbrella_jax as uj

DOSE = np.repeat([0, 1, 10, 100], 6)
FIVE_DOSES = np.repeat(np.arange(5), 20)
INPUTS = ROOT / "tests" / "analysis" / "screen_inputs"
# The limit is enough to tell what depth does, and needs no kernel.
QUICK = {"statistic": uj.Jonckheere(), "groups": DOSE, "method": "asymptotic", "alternative": "two-sided"}


def negative_binomial(n_rows, depth, seed=0, effects=0, log_mean=3.0):
    generator = np.random.default_rng(seed)
    means = generator.lognormal(log_mean, 2, (n_rows, 1)) * depth * np.exp(effects)
    return generator.negative_binomial(10, 10 / (10 + means))


def rising_depth(ratio):
    return np.repeat(np.geomspace(1, ratio, 4), 6)


def test_size_factors_match_their_definitions():
    matrix = np.random.default_rng(0).gamma(10, 5 * rising_depth(1.8), (101, len(DOSE)))
    ratios = [[x / statistics.geometric_mean(row) for x in row] for row in matrix.tolist()]
    result = uj.screen(matrix, normalize="median-ratio", **QUICK)
    np.testing.assert_allclose(result.size_factors, [statistics.median(column) for column in zip(*ratios)])
    np.testing.assert_array_equal(result.pvalue, uj.screen(matrix / result.size_factors, **QUICK).pvalue)
    matrix[0, 3] = np.nan
    totals = matrix[1:].sum(axis=0)
    by_totals = uj.screen(matrix, normalize="total", **QUICK)
    np.testing.assert_allclose(by_totals.size_factors, totals / statistics.geometric_mean(totals))
    assert by_totals.n_used[0] == 23


@pytest.mark.parametrize("normalize", ["median-ratio", "total"])
def test_depth_that_goes_with_the_dose_is_warned_of_and_removed(normalize):
    matrix = negative_binomial(200, rising_depth(2.5), log_mean=6) + 1
    with pytest.warns(UserWarning, match='normalize="median-ratio"'):
        raw = uj.screen(matrix, **QUICK)
    assert np.mean(raw.qvalue <= 0.05) > 0.8
    assert uj.screen(matrix, normalize="none", **QUICK).to_csv() == raw.to_csv()
    assert not (uj.screen(matrix, normalize=normalize, **QUICK).qvalue <= 0.05).any()


def screened(name, **options):
    table = pd.read_csv(INPUTS / name, header=None, index_col=0)
    return uj.screen(table[1:], **QUICK | {"groups": table.iloc[0]} | options)


def hits(result):
    return list(result.features[result.qvalue <= 0.05])


def test_the_file_in_which_only_depth_changes_has_no_hits():
    with pytest.warns(UserWarning, match="sequencing depth"):
        assert len(hits(screened("depth_only.csv"))) > 180
    assert not hits(screened("depth_only.csv", normalize="median-ratio"))


def test_size_factors_do_not_rest_on_the_one_row_without_a_zero():
    assert hits(screened("few_positive_rows.csv", normalize="median-ratio")) == ["t0"]


@pytest.mark.parametrize("normalize", ["median-ratio", "total"])
def test_a_pseudocount_does_not_take_on_the_depth(normalize):
    result = screened("pseudocounts.csv", normalize=normalize)
    assert not hits(result) and "pseudocount" in str(result)


def sparse_and_abundant(depth, seed=0, n_sparse=1000, n_abundant=500):
    means = np.repeat([1.5, 500], [n_sparse, n_abundant])[:, None]
    return np.random.default_rng(seed).poisson(means * depth)


def null_shares(matrix, normalize="median-ratio", **options):
    """Of the first thousand rows and of the others, the shares with p <= 0.05."""
    result = uj.screen(matrix, normalize=normalize, **QUICK | {"groups": FIVE_DOSES} | options)
    return np.array([np.mean(part <= 0.05) for part in np.split(result.pvalue, [1000])])


@pytest.mark.parametrize(
    "recorded",
    [
        pytest.param(lambda counts: counts, id="counts"),
        pytest.param(lambda counts: counts + 1, id="plus 1"),
        pytest.param(lambda counts: counts + 0.5, id="plus 0.5"),
        pytest.param(lambda counts: np.maximum(counts, 0.5), id="0.5 for 0"),
        pytest.param(
            lambda counts: np.where(np.arange(100) % 3, counts, 0.9 * counts + 0.15 * (counts > 0)),
            id="estimated",
        ),
    ],
)
@pytest.mark.parametrize("ratio", [1.03, 2])
def test_size_factors_do_not_break_ties_in_the_order_of_the_doses(recorded, ratio):
    assert null_shares(recorded(sparse_and_abundant(ratio ** (FIVE_DOSES / 4)))).max() < 0.08


def test_rounded_measurements_with_a_detection_limit_hold_their_level():
    amounts = np.random.default_rng(0).lognormal(0, 0.3, (1500, 100)) * 1.03 ** (FIVE_DOSES / 4)
    with pytest.warns(UserWarning, match="No value is below 0.9, .* detection limit"):
        assert null_shares(np.maximum(amounts.round(1), 0.9), 1.03 ** (FIVE_DOSES / 4)).max() < 0.08


def test_a_matrix_of_sparse_rows_alone_is_normalised_by_their_sums():
    depth = 1.5 ** (FIVE_DOSES / 4)
    matrix = sparse_and_abundant(depth, n_sparse=1500, n_abundant=0)
    factors = uj.screen(matrix, normalize="median-ratio", **QUICK | {"groups": FIVE_DOSES}).size_factors
    assert np.std(np.log(factors / depth)) < 0.04 and null_shares(matrix).max() < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0, 0.1, 0.3])
@pytest.mark.parametrize("rise", [0.02, 0.1, 0.5])
def test_sparse_rows_hold_their_level_however_the_depth_rises_and_varies(rise, spread):
    shares, generator = [], np.random.default_rng(1)
    for seed in range(4):
        depth = (1 + rise * FIVE_DOSES / 4) * generator.lognormal(0, spread, 100)
        matrix = sparse_and_abundant(depth, seed)
        matrix[:500] = negative_binomial(500, depth, seed, log_mean=-1)
        shares += [null_shares(matrix, normalize, seed=seed) for normalize in ("median-ratio", depth)]
    assert np.mean(shares, axis=0).max() <= 0.07


@pytest.mark.parametrize("share", [0.1, 0.35])
def test_features_that_rise_do_not_make_the_others_fall(share):
    n_real = int(1500 * share)
    means = np.full((1500, 100), 200.0)
    means[:n_real] *= 2.5 ** (FIVE_DOSES / 4)
    matrix, options = np.random.default_rng(0).poisson(means), QUICK | {"groups": FIVE_DOSES}
    found = uj.screen(matrix, normalize="median-ratio", **options).qvalue <= 0.05
    assert found[:n_real].all() and found[n_real:].sum() / found.sum() < 0.08
    with pytest.warns(UserWarning, match="totals part from the typical feature"):
        uj.screen(matrix, normalize="total", **options)


def test_size_factors_are_doubted_if_most_features_respond_or_few_are_read():
    generator = np.random.default_rng(0)
    matrix = generator.poisson(500 * np.exp(generator.normal(size=(200, 1)) * np.repeat([0, 1, 2, 1], 6) / 2))
    with pytest.warns(UserWarning, match="half or more seem to"):
        uj.screen(matrix, normalize="median-ratio", **QUICK)
    with pytest.warns(UserWarning, match="Only 5 of the features"):
        uj.screen(generator.poisson(100, (5, 24)), normalize="median-ratio", **QUICK)


def test_a_sparse_response_survives_thinning_and_the_seed_repeats_it():
    matrix = sparse_and_abundant(1.5 ** (FIVE_DOSES / 4))
    matrix[:50] = np.random.default_rng(1).poisson(4 * 0.4 ** (FIVE_DOSES / 4), (50, 100))
    first, again = (
        uj.screen(matrix, normalize="median-ratio", **QUICK | {"groups": FIVE_DOSES}) for _ in "12"
    )
    assert (first.qvalue[:50] <= 0.05).mean() > 0.9 and first.to_csv() == again.to_csv()


def test_counts_are_thinned_only_to_the_shallowest_sample_of_their_own_block():
    batch, matrix = np.arange(24) % 2, np.random.default_rng(0).random((5, 24)).argsort(axis=1)
    plain = uj.screen(matrix, blocks=batch, normalize="none", **QUICK)
    np.testing.assert_allclose(
        uj.screen(matrix, blocks=batch, normalize=1 + batch, **QUICK).pvalue, plain.pvalue
    )


def test_own_size_factors_are_matched_by_position_or_by_name():
    depth, names = rising_depth(2), [f"s{i}" for i in range(24)]
    frame = pd.DataFrame(np.random.default_rng(0).gamma(10, depth, (20, 24)), columns=names)
    expected = uj.screen(frame / depth, **QUICK).pvalue
    for given in (depth, list(100 * depth), pd.Series(depth, names)[::-1], dict(zip(names, depth))):
        result = uj.screen(frame, normalize=given, **QUICK)
        np.testing.assert_array_equal(result.pvalue, expected)
        assert result.normalize == "given"


def test_a_few_abundant_responders_are_not_taken_for_depth():
    matrix = np.random.default_rng(0).poisson(100, (300, len(DOSE)))
    matrix[:3, DOSE == 100] *= 100
    assert uj.screen(matrix, **QUICK).size_factors is None


def test_the_false_discovery_rate_is_held_with_unequal_depths():
    proportions, found, is_real = [], [], np.arange(1000) < 100
    effects = (is_real * np.resize([1, -1], 1000))[:, None] * np.repeat([0, 0.8, 1.2, 0.4], 6)
    for seed in range(5):
        depth = rising_depth(1.5) * np.random.default_rng(seed).lognormal(0, 0.2, len(DOSE))
        matrix = negative_binomial(1000, depth, seed, effects)
        options = {"alternative": "two-sided", "n_resamples": 1024, "seed": seed}
        called = uj.screen(matrix, groups=DOSE, normalize="median-ratio", **options).qvalue <= 0.1
        proportions.append(called[~is_real].sum() / max(1, called.sum()))
        found.append(called[is_real].mean())
    assert np.mean(proportions) <= 0.1 * 0.9 + 3 * scipy.stats.sem(proportions)
    assert np.mean(found) > 0.5


def test_low_values_that_still_follow_the_depth_are_pointed_out():
    counts = sparse_and_abundant(3 ** (FIVE_DOSES / 4))
    # Small values were set to zero, which thinning cannot know.
    with pytest.warns(UserWarning, match="low values go with the groups' depth"):
        null_shares(np.where(counts < 3, 0, counts))


def test_a_shallow_sample_is_named():
    matrix = negative_binomial(300, np.where(np.arange(len(DOSE)) == 7, 0.02, 1), log_mean=6)
    with pytest.warns(UserWarning, match=r"sample 8 of 24 \(replicate 2 of group 1\) has [12]\.\d%"):
        uj.screen(matrix, normalize="median-ratio", **QUICK)


def test_a_constant_row_does_not_take_on_the_depth():
    matrix = np.vstack([np.ones(len(DOSE)), negative_binomial(200, rising_depth(1.8))])
    assert uj.screen(matrix, normalize="total", **QUICK).note[0] == "constant"


@pytest.mark.parametrize(
    ("matrix", "normalize", "message"),
    [
        (-np.ones((2, 24)), "total", "feature 0 has a negative"),
        (np.eye(24) / 3, "median-ratio", "positive in most samples"),
        (np.eye(24), np.ones(23), "23 size factors, but there are 24"),
        (np.eye(24), np.arange(24), r"sample 1 of 24 .* the size factor 0"),
        (np.eye(24)[1:], "total", "no counts in sample 1 of 24"),
        (np.eye(24), "tmm", "median-ratio"),
    ],
)
def test_what_cannot_be_normalised_names_its_cause(matrix, normalize, message):
    with pytest.raises(ValueError, match=message):
        uj.screen(matrix, normalize=normalize, **QUICK)


def test_the_modestly_unequal_depths_of_the_kidney_counts_are_warned_of():
    if not (path := SHARED / "data" / "kidney_counts.tsv.gz").exists():
        pytest.skip("../shared/data/kidney_counts.tsv.gz is absent")
    table = pd.read_csv(path, sep="\t", header=None, index_col=0).to_numpy()
    with pytest.warns(UserWarning, match="sequencing depth"):
        uj.screen(table[1:], uj.KruskalWallis(), groups=table[0], method="asymptotic")
