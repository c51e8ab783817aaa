import io
import itertools
import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
from conftest import ROOT

import umbrella_jax as uj
from umbrella_jax._data.files import ReadOptions, read_matrix
from umbrella_jax._inference.pvalues import monte_carlo

DOSE = np.repeat([0, 1, 10, 100], [5, 7, 6, 6])
BUMP = np.repeat([0, 0.6, 1, 0.2], [5, 7, 6, 6])
COMBINED = uj.MaxOf(uj.ChenWolfe(), uj.Mood())


def counts(n_rows, effects=0, seed=0):
    """Tied rows; the first has the first effect."""
    heights = np.resize(np.asarray(effects, dtype=float), n_rows)[:, None]
    return np.random.default_rng(seed).poisson(3 * np.exp(heights * BUMP)).astype(float)


def assert_agrees(result, row, alone):
    """A row that stopped early is compared with its own error, which is at most a tenth of it."""
    error = np.hypot(result.pvalue_error[row], alone.pvalue_error)
    assert abs(result.pvalue[row] - alone.pvalue) <= 4.5 * error + 4 / (alone.n_resamples or 1e12)
    if not isinstance(result.test, uj.MaxOf) and (alone.pvalue < 0.2 or alone.alternative != "two-sided"):
        assert result.statistic[row] == pytest.approx(alone.statistic, rel=1e-9, abs=1e-9)
        assert result.peak[row] == alone.peak


@pytest.mark.parametrize(
    ("statistic", "options"),
    [
        (uj.ChenWolfe(), {}),
        (uj.ChenWolfe(), {"alternative": "two-sided"}),
        (uj.MackWolfe(), {"method": "asymptotic"}),
        (uj.MackWolfe(peak=10), {"method": "exact", "alternative": "less"}),
        (uj.Shan(), {"method": "bootstrap"}),
        (uj.Brion(approach=2), {"alternative": "less"}),
        (uj.GoyalKumar(peak=10, c=2), {"method": "permutation"}),
        (uj.Zhang(), {"n_resamples": 4096}),
        (uj.LocationScale("normal"), {"method": "asymptotic"}),
        (COMBINED, {"alternative": "two-sided"}),
    ],
    ids=str,
)
def test_rows_agree_with_the_test_of_each(statistic, options):
    matrix = counts(8, [0, 0.7, -0.7, 0.3])
    matrix[1, 3] = matrix[2, [8, 20]] = np.nan
    matrix[3, 0], matrix[4] = np.inf, np.random.default_rng(1).normal(size=len(DOSE))
    result = uj.screen(matrix, statistic, groups=DOSE, **options)
    for row, values in enumerate(matrix):
        alone = uj.homogeneity_test(values, statistic, groups=DOSE, nan_policy="omit", seed=1, **options)
        assert_agrees(result, row, alone)
        assert result.n_used[row] == sum(alone.sizes)


@pytest.mark.parametrize("name", ["kidney_counts_sample.txt", "algae_microarray.txt"])
def test_real_matrices_go_through_the_command(name, run_command, tmp_path):
    if not (path := ROOT.parent / "shared" / "data" / name).exists():
        pytest.skip(f"the real matrix ../shared/data/{name} is absent")
    assert run_command("screen", path, "--output", tmp_path / "out.csv")[0] == 0
    table, file = pd.read_csv(tmp_path / "out.csv", dtype={"feature": str}), read_matrix(path, ReadOptions())
    assert list(table.feature) == list(file.features)
    for row in [*np.random.default_rng(0).choice(len(table), 25), *table.pvalue.argsort()[:3]]:
        alone = uj.homogeneity_test(file.values[row], groups=file.groups, seed=1)
        assert table.statistic[row] == pytest.approx(alone.statistic, abs=1e-9)
        assert (
            abs(table.pvalue[row] - alone.pvalue)
            <= 4.5 * np.hypot(table.pvalue_error[row], alone.pvalue_error) + 3e-4
        )


@pytest.mark.parametrize(("statistic", "n_rows"), [(uj.ChenWolfe(), 5000), (COMBINED, 500)], ids=str)
@pytest.mark.slow
def test_null_pvalues_are_valid_and_not_wasteful(statistic, n_rows):
    matrix = counts(n_rows, seed=2)
    matrix[::3, 4] = np.nan
    result = uj.screen(matrix, statistic, groups=DOSE)
    for alpha in (0.002, 0.01, 0.05, 0.2, 0.5):
        error = np.sqrt(alpha * (1 - alpha) / n_rows)
        assert 0.85 * alpha - 3.5 * error <= np.mean(result.pvalue <= alpha) <= alpha + 3.5 * error
    stopped = (result.n_resamples > 0) & (result.n_resamples < result.n_resamples.max())
    assert (result.pvalue[stopped] * (result.n_resamples[stopped] + 1) > 100).all()
    assert np.median(result.n_resamples) <= 512


def test_the_false_discovery_rate_is_held_among_correlated_tied_features():
    generator, is_real, proportions, found = np.random.default_rng(3), np.arange(300) < 60, [], []
    for seed in range(6):
        # Features in sets of ten share a sample effect.
        shared = np.repeat(generator.normal(0, 0.25, (30, len(DOSE))), 10, axis=0)
        matrix = generator.poisson(3 * np.exp(shared + 1.2 * is_real[:, None] * BUMP))
        called = uj.screen(matrix, groups=DOSE, seed=seed, n_resamples=1024).qvalue <= 0.1
        proportions.append(called[~is_real].sum() / max(1, called.sum()))
        found.append(called[is_real].mean())
    assert np.mean(proportions) <= 0.1 * 0.8 + 3 * scipy.stats.sem(proportions)
    assert np.mean(found) > 0.6


@pytest.mark.parametrize(("statistic", "adjust"), [(uj.ChenWolfe(), "by"), (COMBINED, "bh")], ids=str)
def test_a_lone_strong_feature_survives_the_correction(statistic, adjust):
    matrix = counts(300, seed=4)
    matrix[7] = 100 * BUMP + matrix[7]
    result = uj.screen(matrix, statistic, groups=DOSE, adjust=adjust, alternative="two-sided")
    assert result.qvalue[7] <= 0.021 and (result.peak[7], result.direction[7]) == (10, "greater")
    assert np.count_nonzero(result.qvalue <= 0.05) == 1


def test_the_printed_features_are_the_strongest():
    dose, generator = np.repeat(np.arange(5), 6), np.random.default_rng(5)
    heights = np.append(generator.uniform(0.2, 1.5, 40), np.zeros(150))[:, None]
    matrix = generator.poisson(8 * np.exp(heights * np.array([0, 0.5, 1, 0.5, 0])[dose]))
    result = uj.screen(matrix, groups=dose, normalize="none")
    table = str(result).split("\n\n")[2].splitlines()
    rank = scipy.stats.rankdata(-result.statistic)
    assert max(rank[int(line.split()[0])] for line in table[1:]) <= 16 and len(table) == 11
    assert result.pvalue.min() < 1e-7 and not result.note.any()
    assert (result.pvalue_error[result.by_splitting] < 0.5 * result.pvalue[result.by_splitting]).all()


def test_giving_the_resamples_turns_the_far_tails_off():
    result = uj.screen(counts(2, 3), groups=DOSE, n_resamples=999)
    assert list(result.pvalue) == [0.001] * 2 and not result.by_splitting.any()
    assert str(result).count("<= 0.001") == 2


SHAPES = {"rising": [0, 1, 2, 3], "falling": [3, 2, 1, 0], "umbrella": [0, 2, 3, 1], "valley": [3, 1, 0, 2]}


def shaped_rows():
    matrix = 10.0 * np.repeat(list(SHAPES.values()), [5, 7, 6, 6], axis=1) + np.arange(len(DOSE)) % 7
    matrix[:, 1] = matrix[:, 0]
    return np.vstack([matrix, np.arange(len(DOSE)) % 2])


def test_each_hit_has_its_shape_in_words():
    result = uj.screen(shaped_rows(), groups=DOSE, alternative="two-sided", n_resamples=999)
    assert list(result.shape) == [*SHAPES, None] and list(result.to_pandas()["shape"][:4]) == list(SHAPES)
    assert (result.direction[0], result.peak[0]) == ("greater", 100)
    troughs = uj.screen(shaped_rows(), groups=DOSE, alternative="less", n_resamples=999)
    assert list(troughs.shape[[0, 1, 3]]) == ["rising", "falling", "valley"]


@pytest.mark.parametrize("blocks", [None, np.arange(40) % 2])
@pytest.mark.parametrize(
    ("statistic", "alternative", "means"),
    [
        (uj.MackWolfe(peak=3), "greater", [0, 1, 2, 3, 4]),
        (uj.MackWolfe(peak=2), "two-sided", [0, 2, 4, 4, 4]),
        (uj.ChenWolfe(), "two-sided", [0, 2, 4, 4, 4]),
        (uj.ChenWolfe(), "two-sided", [0, 0, 0, 2, 4]),
    ],
    ids=str,
)
def test_a_response_that_never_turns_is_seldom_said_to(statistic, alternative, means, blocks):
    dose = np.repeat(np.arange(5), 8)
    matrix = np.random.default_rng(0).normal(np.take(means, dose), size=(400, 40))
    matrix[::2] = matrix[::2].round()
    options = {"groups": dose, "blocks": blocks, "alternative": alternative, "method": "asymptotic"}
    result = uj.screen(matrix, statistic, **options)
    shapes = list(result.shape[result.pvalue <= 0.05])
    assert len(shapes) > 300 and shapes.count("rising") >= 0.93 * len(shapes)


def test_a_turn_is_named_just_where_locate_peak_finds_one():
    matrix = np.random.default_rng(0).normal(np.repeat([0, 2, 2, 1], [5, 7, 6, 6]), size=(30, len(DOSE)))
    matrix[::3, 0] = np.nan
    result = uj.screen(matrix, uj.MackWolfe(peak=10), groups=DOSE)
    turns = np.array([uj.locate_peak(row, groups=DOSE, nan_policy="omit").pvalue <= 0.05 for row in matrix])
    np.testing.assert_array_equal(result.shape == "umbrella", turns & (result.pvalue <= 0.05))
    assert 5 < turns.sum() < 25


@pytest.mark.parametrize("adjust", ["min-p", "max-t"])
def test_a_joint_qvalue_varies_from_seed_to_seed_by_about_its_error(adjust):
    matrix = np.random.default_rng(0).normal(np.linspace(0, 2.5, 100)[:, None] * BUMP, size=(100, len(DOSE)))
    options = {"groups": DOSE, "adjust": adjust, "n_resamples": 999, "method": "asymptotic"}
    results = [uj.screen(matrix, uj.MackWolfe(peak=10), seed=seed, **options) for seed in range(16)]
    qvalues, errors = np.array([(result.qvalue, result.qvalue_error) for result in results]).swapaxes(0, 1)
    matters = (qvalues.mean(axis=0) > 0.03) & (qvalues.mean(axis=0) < 0.5)
    ratios = (np.sqrt(np.mean(errors**2, axis=0)) / qvalues.std(axis=0, ddof=1).clip(1e-9))[matters]
    assert matters.sum() > 5 and 0.7 < np.median(ratios) < 1.6 and ratios.min() > 0.5
    assert list(results[0].to_pandas())[-1] == "qvalue_error" and "qvalue_error" in str(results[0])


def test_downturn_finds_only_the_features_that_turn():
    matrix = shaped_rows()
    result = uj.screen(matrix, uj.Downturn(), groups=DOSE, alternative="two-sided")
    assert list(result.shape) == [None, None, "umbrella", "valley", None]
    assert list(result.qvalue <= 0.05) == [False, False, True, True, False]
    alone = [uj.locate_peak(row, groups=DOSE, alternative="two-sided").pvalue for row in matrix]
    np.testing.assert_allclose(result.pvalue, alone)
    with pytest.raises(ValueError, match="does not permute"):
        uj.screen(matrix, uj.Downturn(), groups=DOSE, adjust="min-p")


def test_a_small_design_is_exact_throughout():
    groups = np.repeat(np.arange(3), 3)
    matrix = np.random.default_rng(8).poisson(4, (90, 9))
    result = uj.screen(matrix, uj.Jonckheere(), groups=groups)
    labels = np.array(sorted(set(itertools.permutations(groups))))
    is_ordered = (labels[:, :, None] < labels[:, None, :]).reshape(len(labels), -1)
    wins = np.sign(matrix[:, None, :] - matrix[:, :, None]).reshape(len(matrix), -1) @ is_ordered.T
    assert set(result.method) == {"exact"}
    np.testing.assert_allclose(result.pvalue, (wins >= wins[:, :1]).mean(axis=1))


def test_a_statistic_that_cannot_reach_the_threshold_is_pointed_out():
    groups = np.repeat(np.arange(5), [2, 3, 3, 3, 3])
    matrix = np.random.default_rng(9).normal(size=(1000, 14))
    matrix[0] -= 100 * np.abs(groups - 2)
    with pytest.warns(UserWarning, match=r"only p = 0\.000[23].* takes about [5-7] such .*Shan"):
        assert "perfect response" in str(uj.screen(matrix, groups=groups))
    with pytest.warns(UserWarning, match="Downturn test gives only p = .* more replicates"):
        uj.screen(matrix, uj.Downturn(), groups=groups)
    better = uj.screen(matrix, uj.Shan(), groups=groups)
    assert better.qvalue[0] <= 0.05 and not better.remarks


@pytest.mark.slow
def test_sparse_rows_cost_max_t_discoveries_that_min_p_keeps():
    dose, generator = np.repeat(np.arange(5), 6), np.random.default_rng(10)
    real = generator.poisson(8 * np.exp(np.array([0, 0.4, 0.8, 0.4, 0])[dose]), (60, 30))
    matrix = np.vstack([real, generator.poisson(0.15, (300, 30))])
    options = {"groups": dose, "normalize": "none"}
    found = {
        adjust: uj.screen(matrix, uj.Shan(), adjust=adjust, n_resamples=n, **options).qvalue <= 0.05
        for adjust, n in [("holm", None), ("max-t", 9999), ("min-p", 9999)]
    }
    assert found["min-p"][:60].sum() >= found["holm"][:60].sum() > found["max-t"][:60].sum()
    assert not found["min-p"][60:].any()


def test_min_p_holds_its_level_with_more_features_than_permutations():
    options = {"groups": DOSE, "adjust": "min-p", "n_resamples": 39, "method": "asymptotic"}
    smallest = [
        uj.screen(counts(60, seed=seed), uj.Jonckheere(), seed=seed, **options).qvalue.min()
        for seed in range(100)
    ]
    # Without breaking the ties among the best permutations, none would be this small.
    assert 0.1 < np.mean(np.array(smallest) <= 0.2) < 0.3


def test_dropping_the_lower_resamples_of_a_max_of_changes_nothing(monkeypatch):
    matrix = counts(4, [1.1, 1.3], seed=6)
    pruned = uj.screen(matrix, COMBINED, groups=DOSE, n_resamples=2**16)
    monkeypatch.setattr(monte_carlo, "_KEPT_PER_EXCEEDANCE", 10**6)
    assert pruned.n_resamples.max() > 2**15
    assert uj.screen(matrix, COMBINED, groups=DOSE, n_resamples=2**16).to_dict() == pruned.to_dict()


@pytest.mark.parametrize("adjust", ["bh", "by", "holm"])
def test_adjustments_match_their_definitions(adjust):
    result = uj.screen(
        counts(60, [0, 0.8, 1.5]), uj.Jonckheere(), groups=DOSE, method="asymptotic", adjust=adjust
    )
    p = result.pvalue
    if adjust == "holm":
        expected = [min(1, max(other * np.sum(p >= other) for other in p[p <= own])) for own in p]
    else:
        expected = scipy.stats.false_discovery_control(p, method=adjust)
    np.testing.assert_allclose(result.qvalue, expected, rtol=1e-12)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_max_t_matches_westfall_and_young_over_all_permutations(alternative):
    groups, generator = np.repeat(np.arange(3), 3), np.random.default_rng(7)
    # More features than one call takes, and correlated ones.
    base = generator.normal(size=(6, 9)) + 1.5 * groups * generator.choice([-1, 0, 1], size=(6, 1))
    matrix = (2 * np.repeat(base, 50, axis=0) + generator.normal(0, 0.4, size=(300, 9))).round()
    ranks = scipy.stats.zscore(scipy.stats.rankdata(matrix, axis=1), axis=1)
    z = np.array(sorted(set(itertools.permutations(groups)))) @ ranks.T
    z = {"greater": z, "less": -z, "two-sided": np.abs(z)}[alternative]
    step = np.array([np.mean(z[:, z[0] <= t + 1e-9].max(axis=1) >= t - 1e-9) for t in z[0]])
    expected = [step[z[0] >= t - 1e-9].max() for t in z[0]]
    options = {"groups": groups, "adjust": "max-t", "alternative": alternative, "method": "asymptotic"}
    result = uj.screen(matrix, uj.HettmanspergerNorton(peak=2), **options)
    np.testing.assert_allclose(result.qvalue, np.maximum(expected, result.pvalue), atol=0.02)


@pytest.mark.parametrize("adjust", ["bh", "max-t", "min-p"])
def test_constant_and_untestable_rows_affect_only_themselves(adjust):
    matrix, odd = counts(40, [0, 1]), np.ones((3, len(DOSE)))
    odd[1], odd[2, DOSE == 10] = np.nan, np.nan
    plain, mixed = (uj.screen(m, groups=DOSE, adjust=adjust) for m in (matrix, np.vstack([odd, matrix])))
    np.testing.assert_array_equal(mixed.pvalue, [1, np.nan, np.nan, *plain.pvalue])
    np.testing.assert_array_equal(mixed.qvalue, [1, np.nan, np.nan, *plain.qvalue])
    assert list(mixed.note[:4]) == ["constant", "group 0 has no values", "group 10 has no values", ""]
    assert list(mixed.n_used[:3]) == [24, 0, 18] and list(mixed.peak[:3]) == [None] * 3


@pytest.mark.parametrize("filler", [np.nan, 1.0])
@pytest.mark.parametrize("adjust", ["by", "max-t"])
def test_a_matrix_with_nothing_to_test_still_reports(filler, adjust):
    result = uj.screen(np.full((1, len(DOSE)), filler), groups=DOSE, adjust=adjust)
    np.testing.assert_array_equal(result.qvalue, [filler])
    assert result.note[0] in str(result) and json.dumps(result.to_dict(), allow_nan=False)


def test_missing_values_follow_the_policy():
    matrix = counts(3)
    matrix[1, 0] = np.nan
    result = uj.screen(matrix, groups=DOSE, nan_policy="propagate")
    assert np.isnan(result.pvalue).tolist() == [False, True, False] and result.note[1] == "missing values"
    joint = uj.screen(matrix, groups=DOSE, adjust="max-t")
    assert joint.qvalue[1] == min(1, 3 * joint.pvalue[1])
    with pytest.raises(ValueError, match="Feature b holds NaN"):
        uj.screen(matrix, groups=DOSE, features=["a", "b", "c"], nan_policy="raise")


MATRIX, NAMES, SAMPLES = counts(3, 1).astype(int), ["=a", "b", "c"], [f"s{i}" for i in range(len(DOSE))]
FRAME = pd.DataFrame(MATRIX, index=NAMES, columns=SAMPLES)
LEVELS = pd.Categorical.from_codes(
    np.unique(DOSE, return_inverse=True)[1], ["z", "y", "x", "w"], ordered=True
)
FORMS = {
    "jax": lambda: (jnp.asarray(MATRIX), {"features": NAMES}),
    "huge integers": lambda: (MATRIX + 2**60, {"features": np.array(NAMES)}),
    "fifteenth digit": lambda: (1 + 1e-15 * MATRIX, {"features": NAMES}),
    "mapping": lambda: (dict(zip(NAMES, MATRIX.tolist())), {}),
    "doses as headers": lambda: ((frame := FRAME.set_axis(DOSE, axis=1)), {"groups": frame.columns}),
    "nullable": lambda: (FRAME.astype("Int64"), {}),
    "sample sheet": lambda: (FRAME, {"groups": pd.Series(DOSE, index=SAMPLES)[::-1]}),
    "groups by name": lambda: (FRAME.iloc[:, ::-1], {"groups": dict(zip(SAMPLES, DOSE))}),
    "names last": lambda: (FRAME.assign(gene=NAMES).reset_index(drop=True), {"features": "gene"}),
    "polars": lambda: (pl.DataFrame({"gene": NAMES} | dict(zip(SAMPLES, MATRIX.T))), {}),
    "ordered categories": lambda: (FRAME.iloc[:, ::-1], {"groups": LEVELS[::-1]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_matrix_gives_one_result(form):
    matrix, options = FORMS[form]()
    result = uj.screen(matrix, **{"groups": DOSE} | options)
    np.testing.assert_array_equal(result.pvalue, uj.screen(MATRIX, groups=DOSE).pvalue)
    assert list(result.features) == list(result.to_pandas().feature) == NAMES
    assert pd.read_csv(io.StringIO(result.to_csv())).feature[0] == "'=a"


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (MATRIX.T, {}, "transpose"),
        (MATRIX[0], {}, "2 dimensions"),
        (MATRIX[:0], {}, "no rows"),
        (MATRIX, {"groups": np.zeros(24)}, "two groups"),
        (MATRIX, {"groups": np.where(DOSE == 1, np.nan, DOSE)}, "no label for column 5"),
        (MATRIX, {"features": NAMES[:2]}, "2 names"),
        (MATRIX, {"censored": MATRIX > 3}, "no censored values"),
        (MATRIX, {"adjust": "fdr"}, "adjust"),
        (FRAME.assign(s3="<0.5"), {}, "Column 's3' holds the text '<0.5'"),
        (FRAME, {"groups": dict(zip(SAMPLES[1:], DOSE))}, r"no entry for the columns \['s0'\]"),
    ],
)
def test_bad_input_names_its_cause(matrix, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        uj.screen(matrix, **{"groups": DOSE} | options)


REPLICATED = np.repeat(DOSE, 2), np.repeat(np.arange(len(DOSE)), 2)


@pytest.mark.parametrize("summary", ["rank", "mean"])
def test_technical_replicates_are_tested_as_their_units(summary):
    groups, units = REPLICATED
    matrix = np.random.default_rng(0).normal(np.repeat(counts(6, [0, 1]), 2, axis=1))
    matrix[1, 0] = matrix[2, :2] = np.nan
    options = {"statistic": uj.Jonckheere(), "method": "asymptotic"}
    result = uj.screen(matrix, groups=groups, units=units, unit_summary=summary, **options)
    ranked = pd.DataFrame(matrix.T).rank() if summary == "rank" else pd.DataFrame(matrix.T)
    by_hand = uj.screen(ranked.groupby(units).mean().to_numpy().T, groups=DOSE, **options)
    np.testing.assert_allclose(result.pvalue, by_hand.pvalue)
    assert result.sizes == (5, 7, 6, 6) and list(result.n_used[:3]) == [24, 24, 23]
    assert "24 units, made of 48 samples" in str(result)
    strict = uj.screen(matrix, groups=groups, units=units, nan_policy="propagate", **options)
    assert list(np.flatnonzero(np.isnan(strict.pvalue))) == [1, 2]


def test_replicates_of_unequal_depth_are_normalised_and_then_hold_the_level():
    (groups, units), generator = REPLICATED, np.random.default_rng(0)
    depth = generator.uniform(0.7, 1.3, 48) * (1 + (groups > 1))
    matrix = generator.poisson(generator.gamma(3, 20, (1000, 24))[:, units] * depth)
    options = {"groups": groups, "method": "asymptotic", "normalize": "median-ratio"}
    assert np.mean(uj.screen(matrix, uj.KruskalWallis(), units=units, **options).pvalue <= 0.05) < 0.065
    assert np.mean(uj.screen(matrix, uj.KruskalWallis(), **options).pvalue <= 0.05) > 0.2


def test_the_command_takes_units_and_size_factors_from_the_sample_sheet(run_command, tmp_path):
    (groups, units), names, depth = REPLICATED, [f"s{i}" for i in range(48)], np.linspace(1, 2, 48)
    matrix = np.random.default_rng(0).gamma(5, depth, (4, 48))
    pd.DataFrame(matrix, pd.Index(list("abcd"), name="gene"), names).to_csv(tmp_path / "m.csv")
    sheet = pd.DataFrame({"sample": names, "dose": groups, "mouse": units, "depth": depth})
    sheet[::-1].to_csv(tmp_path / "s.csv", index=False)
    flags = ["screen", tmp_path / "m.csv", "--samples", tmp_path / "s.csv", "--group", "dose"]
    flags += ["--units", "mouse", "--size-factors", "depth", "--output", tmp_path / "out.csv"]
    assert run_command(*flags, "--method", "asymptotic")[0] == 0
    expected = uj.screen(matrix / depth, groups=groups, units=units, method="asymptotic")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").pvalue, expected.pvalue)
    assert run_command(*flags, "--normalize", "total")[0] != 0
