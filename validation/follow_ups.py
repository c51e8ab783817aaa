"""The error rates of the follow-up analyses and of small screens.

A rate that should hold a level misses if it is more than three standard errors beyond it.
"""

import warnings

import numpy as np
from scipy.stats import false_discovery_control

import umbrella_jax as uj

LEVEL = 0.05
EVEN, UNEVEN, TENT = (8,) * 5, (3, 12, 5, 15, 4), np.array([0, 0.5, 1, 0.5, 0])
# Sizes [block][group], with empty cells.
LITTERS = ((2, 1, 3, 1, 2), (4, 3, 2, 4, 3), (1, 2, 0, 2, 1), (3, 3, 4, 2, 3))
DRAWS = {
    "normal": lambda rng, mean, n: rng.normal(mean, 1, n),
    "Cauchy": lambda rng, mean, n: mean + rng.standard_cauchy(n),
    "rounded normal": lambda rng, mean, n: rng.normal(mean, 1, n).round(),
    "rounded Cauchy": lambda rng, mean, n: (mean + rng.standard_cauchy(n)).round(),
    "binary": lambda rng, mean, n: rng.normal(mean, 1, n) > 0.8,
    "floored normal": lambda rng, mean, n: rng.normal(mean, 1, n).clip(0),
}
# Errors, sizes and locations.
MONOTONE = [
    ("normal", EVEN, (0, 0, 0, 0, 0)),
    ("binary", (2, 30, 3, 25, 4), (0, 0, 0, 0, 0)),
    ("Cauchy", UNEVEN, (0, 0.5, 1, 1.5, 2)),
    ("normal", EVEN, (0, 4, 4, 4, 4)),
    ("rounded normal", UNEVEN, (0, 3, 3, 3, 3)),
    ("rounded Cauchy", UNEVEN, (5, 5, 5, 4.9, 0)),
    ("binary", (20, 4, 30, 10), (-2, 1, 1, 1)),
    ("normal", (6,) * 12, (0, 2, *[4] * 10)),
    ("floored normal", (8, 8, 8, 20, 20), (3, 3, 3, -9, -9)),
    ("normal", LITTERS, (0, 4, 4, 4, 4)),
    ("rounded normal", LITTERS, (0, 4, 4, 4, 4)),
]
UMBRELLAS = [
    ("normal", (5,) * 5, (0, 1.5, 3, 1.5, 0)),
    ("normal", (10,) * 5, (0, 1, 2, 1, 0)),
    ("rounded normal", UNEVEN, (0, 3, 3, 3, 0)),
    ("Cauchy", (10,) * 5, (0, 5, 3, 1, 0)),
    ("normal", (5,) * 12, (0, 0.5, 1, 1.5, 2, 2.5, 3, 2.4, 1.8, 1.2, 0.6, 0)),
    ("normal", LITTERS, (0, 1, 2, 1, 0)),
]
TENTS = [("normal", (n,) * 5, tuple((h * TENT).tolist())) for n, h in [(4, 2.5), (5, 2.2), (10, 1.5)]]
PARTIAL_NULLS = [
    ("normal", (4, 4, 4, 4), (0, 0, 0, 0)),
    ("normal", (5, 5, 5, 5), (0, 0, 0, 4)),
    ("rounded normal", (12, 3, 6, 4), (0, 0, 3, 3)),
    ("floored normal", (8, 3, 5, 12), (1, 1, 1, -9)),
    ("rounded normal", tuple(block[:4] for block in LITTERS), (0, 0, 0, 3)),
]
# Errors, sizes, locations, scales and the options of `pairwise`. Shifts of rounded errors are whole.
PAIRS = [
    ("normal", (10,) * 4, (0, 0, 0, 0), 1, {}),
    ("Cauchy", (5, 14, 8, 11), (0, 0, 30, 30), 1, {}),
    ("rounded normal", (5, 14, 8, 11), (0, 0, 0, 4), 1, {}),
    ("binary", (3, 40, 20), (0, 0, 2), 1, {}),
    ("normal", (8, 8, 30), (0, 0, 0), (20, 20, 1), {}),
    ("rounded normal", (15, 4, 6, 9), (0, 0, 0, -1), 1, {"control": 0, "alternative": "greater"}),
    ("normal", (8, 8, 30), (0, 0, 0), (20, 20, 1), {"scores": "mood", "control": 0}),
    ("rounded normal", (6, 12, 9), (0, 0, 3), 1, {"scores": "lepage"}),
    ("normal", LITTERS, (0, 0, 0, 0, 3), 1, {"control": 0}),
    ("rounded normal", LITTERS, (0, 0, 0, 0, 3), 1, {"control": 0}),
]
KIDNEY_SIZES = (2, 3, 3, 3, 3)


def in_blocks(groups, sizes):
    """The data and options for a verb. Each block, if there are any, lies 100 above the one before."""
    if np.ndim(sizes) == 1:
        return groups, {}
    blocks = [np.repeat(range(len(sizes)), own) for own in np.transpose(sizes)]
    return [values + 100 * own for values, own in zip(groups, blocks)], {"blocks": blocks}


def draws(errors, sizes, locations, n_draws):
    rng, totals = np.random.default_rng(2007), np.atleast_2d(sizes).sum(axis=0)
    for _ in range(n_draws):
        yield in_blocks([DRAWS[errors](rng, mean, n) for mean, n in zip(locations, totals)], sizes)


def peak_rates(errors, sizes, locations, n_draws):
    """The share with a downturn, the coverage of the least covered true peak, and the mean set size."""
    results = [uj.locate_peak(data, **blocks) for data, blocks in draws(errors, sizes, locations, n_draws)]
    tops = [g for g, mean in enumerate(locations) if mean == max(locations)]
    return (
        np.mean([result.pvalue <= LEVEL for result in results]),
        min(np.mean([top in result.confidence_set for result in results]) for top in tops),
        np.mean([len(result.confidence_set) for result in results]),
    )


def step_down_errors(errors, sizes, locations, n_draws):
    """The familywise errors of the three procedures for a dose, and of max-T against the control."""
    is_null, wrong = np.array(locations[1:]) == locations[0], np.zeros(4)
    for seed, (data, blocks) in enumerate(draws(errors, sizes, locations, n_draws)):
        options = {"method": "permutation", "n_resamples": 199, "seed": seed, **blocks}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The response turns back")
            results = [
                uj.effective_dose(data, procedure=p, **options) for p in ("chen", "jonckheere", "shirley")
            ]
        results.append(uj.pairwise(data, control=0, alternative="greater", adjust="max-t", **options))
        wrong += [(result.pvalue[is_null] <= LEVEL).any() for result in results]
    return wrong / n_draws


def pair_rates(errors, sizes, locations, scales, options, n_draws):
    """The familywise error, and the joint coverage of the pairs that differ by a shift."""
    rng, totals, wrong, covered = np.random.default_rng(2007), np.atleast_2d(sizes).sum(axis=0), 0, 0
    locations, scales = np.array(locations), np.broadcast_to(scales, len(totals))
    for _ in range(n_draws):
        groups = [a + b * DRAWS[errors](rng, 0, n) for n, a, b in zip(totals, locations, scales)]
        data, blocks = in_blocks(groups, sizes)
        result = uj.pairwise(data, **options, **blocks)
        first, second = list(result.first), list(result.second)
        shift, is_shifted = locations[second] - locations[first], scales[first] == scales[second]
        is_null = is_shifted & (shift <= 0 if result.alternative == "greater" else shift == 0)
        wrong += (result.pvalue[is_null] <= LEVEL).any()
        covered += ((result.shift_low <= shift) & (shift <= result.shift_high))[is_shifted].all()
    return wrong / n_draws, covered / n_draws


def most_errors(n_draws):
    """The highest rate that is put down to chance."""
    return LEVEL + 3 * (LEVEL * (1 - LEVEL) / n_draws) ** 0.5


def peaks(report, n_draws, is_short):
    report.header("Errors", "Sizes", "Locations", "Downturn", "Coverage", "Set size")
    for case in MONOTONE[4:5] if is_short else MONOTONE + UMBRELLAS + TENTS:
        found, covered, size = peak_rates(*case, n_draws)
        downturn = _checked(report, found, found * (case in MONOTONE), n_draws)
        report.row(
            *_described(*case), downturn, _checked(report, covered, 1 - covered, n_draws), f"{size:.2f}"
        )


def steps(report, n_draws, is_short):
    report.header("Errors", "Sizes", "Locations", "Chen", "Jonckheere", "Shirley", "Max-T")
    for case in PARTIAL_NULLS[1:2] if is_short else PARTIAL_NULLS:
        rates = step_down_errors(*case, n_draws)
        report.row(*_described(*case), *(_checked(report, rate, rate, n_draws) for rate in rates))


def pairs(report, n_draws, is_short):
    report.header("Errors", "Sizes", "Locations", "Scales", "Options", "Familywise error", "Joint coverage")
    for case in PAIRS[2:3] if is_short else PAIRS:
        wrong, covered = pair_rates(*case, n_draws)
        rates = _checked(report, wrong, wrong, n_draws), _checked(report, covered, 1 - covered, n_draws)
        report.row(*_described(*case[:3]), case[3], case[4] or "", *rates)


def small_screens(report, n_draws, is_short):
    """Of 10 x `n_draws` normal features, 5% respond, a quarter of them in each of four shapes.

    The last column screens the null features with 16 of the responders at a time.
    """
    shapes = {
        "umbrella": TENT,
        "early": [0, 1, 0.7, 0.3, 0],
        "late": [0, 0.3, 0.7, 1, 0.3],
        "rising": np.arange(5) / 4,
    }
    groups, each = np.repeat(range(5), KIDNEY_SIZES), 4 * (n_draws // 32)
    matrix = np.random.default_rng(2007).normal(size=(10 * n_draws, len(groups)))
    matrix[: 4 * each] += 5 * np.repeat(np.array(list(shapes.values()))[:, groups], each, axis=0)
    perfect = -np.abs(groups - 2) + np.arange(len(groups)) % 3 / 4 + (groups > 2) / 8
    report.header(
        "Statistic",
        "p of a perfect umbrella",
        *(f"Found, {name}" for name in shapes),
        "False discoveries",
        "Found, if few respond",
    )
    statistics = uj.ChenWolfe(), uj.MackWolfe(), uj.HettmanspergerNorton(), uj.Shan(), uj.KruskalWallis()
    for statistic in statistics[:1] if is_short else statistics:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Nothing was found")
            result = uj.screen(np.vstack([matrix, perfect]), statistic, groups=groups, progress=False)
        is_hit = result.qvalue[:-1] <= LEVEL
        found = is_hit[: 4 * each].reshape(4, each).mean(axis=1)
        nulls, few = result.pvalue[4 * each : -1], result.pvalue[: 4 * each].reshape(16, -1).T
        among_few = np.mean([false_discovery_control([*own, *nulls])[:16] <= LEVEL for own in few])
        false = is_hit[4 * each :].sum() / max(1, is_hit.sum())
        report.row(
            f"`{statistic}`",
            f"{result.pvalue[-1]:.1e}",
            *(f"{share:.2f}" for share in found),
            _checked(report, false, false, max(1, is_hit.sum())),
            f"{among_few:.2f}",
        )


def _described(errors, sizes, locations):
    if np.ndim(sizes) == 2:
        counts = f"{len(sizes)} unequal blocks"
    else:
        counts = f"{len(sizes)} x {sizes[0]}" if len(set(sizes)) == 1 else ", ".join(map(str, sizes))
    return errors, counts, ", ".join(f"{location:g}" for location in locations)


def _checked(report, rate, error_rate, n_draws):
    return report.checked(f"{rate:.3f}", error_rate <= most_errors(n_draws))
