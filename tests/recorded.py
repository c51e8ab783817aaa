"""Seeded calls over the statistics and verbs, on made-up data.

`python tests/recorded.py` prints their results.
What a release prints is kept in `stored/`, where `test_released_results.py` holds later code to it.
The quick cases have one set of sizes, so that they share their compiled kernels.
"""

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import umbrella_jax as uj

N_RESAMPLES = 1999
N_SIMULATIONS = 4000
SIZES = (4, 5, 4, 5)
# Wording and the names of routes may improve. The numbers, and what they select, may not change unnoticed.
FIELDS = {
    *("statistic", "zscore", "df", "null_mean", "null_variance", "peak", "tied_peaks", "direction"),
    *("pvalue", "unadjusted_pvalue", "qvalue", "peak_pvalues", "rise_pvalue", "fall_pvalue"),
    *("confidence_set", "lowest_effective", "highest_without_effect", "effect", "shift", "shift_low"),
    *("shift_high", "location_statistic", "scale_statistic", "n_used", "size_factors", "fitted"),
}


@dataclass(frozen=True)
class Case:
    compute: Callable[[], dict]
    is_quick: bool


def _made_up(sizes, locations, *, seed, step=None, blocks=None):
    """Arguments for a verb. `RandomState`, since NumPy promises to keep its stream."""
    random = np.random.RandomState(seed)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    values = np.asarray(locations, float)[groups] + random.standard_normal(len(groups))
    arguments = {"groups": groups}
    if blocks:
        arguments["blocks"] = np.concatenate([np.arange(size) % blocks for size in sizes])
        values = values + 3 * arguments["blocks"]
    return {"data": np.round(values / step) * step if step else np.round(values, 6)} | arguments


UMBRELLA = (0, 0.7, 1.4, 0.3)
DATA = {
    "untied": _made_up(SIZES, UMBRELLA, seed=1),
    "tied": _made_up(SIZES, UMBRELLA, seed=2, step=1),
    "blocks": _made_up((6,) * 4, UMBRELLA, seed=3, blocks=3),
    "tied unequal blocks": _made_up((5, 7, 4, 6), UMBRELLA, seed=4, step=1, blocks=3),
    "large tied": _made_up((30, 25, 40, 35, 30), (0, 0.2, 0.5, 0.3, 0), seed=5, step=0.25),
}
STATISTICS = {
    "MackWolfe(2)": uj.MackWolfe(peak=2),
    "MackWolfe": uj.MackWolfe(),
    "ChenWolfe": uj.ChenWolfe(),
    "Jonckheere": uj.Jonckheere(),
    "HettmanspergerNorton(2)": uj.HettmanspergerNorton(peak=2),
    "HettmanspergerNorton": uj.HettmanspergerNorton(),
    "KruskalWallis": uj.KruskalWallis(),
    "Shan(2)": uj.Shan(peak=2),
    "Shan": uj.Shan(),
    "Brion(2)": uj.Brion(peak=2),
    "Brion": uj.Brion(),
    "Brion approach 2": uj.Brion(approach=2),
    "GoyalKumar(2)": uj.GoyalKumar(peak=2, c=2, d=2, i=2, j=1),
    "Zhang(2)": uj.Zhang(peak=2),
    "Zhang": uj.Zhang(),
    "LinearRank": uj.LinearRank("savage"),
    "MaxContrast": uj.MaxContrast("williams"),
    "VanDerWaerden": uj.VanDerWaerden(),
    "AnsariBradley": uj.AnsariBradley(),
    "Mood": uj.Mood(),
    "Klotz": uj.Klotz(),
    "LocationScale": uj.LocationScale(),
    "AnovaF": uj.AnovaF(),
    "Downturn": uj.Downturn(),
    "MaxOf": uj.MaxOf(uj.ChenWolfe(), uj.Mood()),
}
# One of each mechanism: pair counts, the largest of them, scores, and a quadratic form.
COMMON = ("MackWolfe(2)", "ChenWolfe", "HettmanspergerNorton(2)", "KruskalWallis")


def _fields(result):
    return {name: getattr(result, name) for name in sorted(FIELDS) if hasattr(result, name)}


def _verb(verb, **arguments):
    result = verb(**arguments, n_resamples=N_RESAMPLES, seed=7)
    error = getattr(result, "pvalue_error", None)
    return _fields(result) | {"is_resampled": verb is uj.locate_peak or bool(np.any(np.asarray(error) > 0))}


def _tests():
    for data, arguments in DATA.items():
        for name, statistic in STATISTICS.items():
            test = partial(_verb, uj.homogeneity_test, statistic=statistic, **arguments)
            is_small, is_common = data in ("untied", "tied"), name in COMMON
            if is_small or is_common or data == "tied unequal blocks":
                is_quick = (is_common and data == "tied") or (name, data) == ("ChenWolfe", "blocks")
                yield f"test {name}, {data}, permutation", partial(test, method="permutation"), is_quick
            is_quick = data == "tied" or (is_common and data != "large tied")
            yield f"test {name}, {data}, asymptotic", partial(test, method="asymptotic"), is_quick
            if is_common or name in ("Jonckheere", "Shan(2)", "Downturn"):
                is_quick = name == "MackWolfe(2)" and data != "large tied"
                yield f"test {name}, {data}, auto", test, is_quick
                for side in ("less", "two-sided"):
                    yield f"test {name}, {data}, {side}", partial(test, alternative=side), is_quick


def _follow_ups():
    calls = {
        "pairwise": (uj.pairwise, {}),
        "pairwise control": (uj.pairwise, {"control": 0, "alternative": "greater"}),
        "pairwise max-t asymptotic": (uj.pairwise, {"adjust": "max-t", "method": "asymptotic"}),
        "pairwise max-t": (uj.pairwise, {"adjust": "max-t"}),
        "pairwise dunn": (uj.pairwise, {"test": "dunn"}),
        "pairwise lepage": (uj.pairwise, {"scores": "lepage"}),
        "effective_dose": (uj.effective_dose, {}),
        "effective_dose shirley": (uj.effective_dose, {"procedure": "shirley"}),
        "effective_dose jonckheere": (uj.effective_dose, {"procedure": "jonckheere"}),
        "locate_peak": (uj.locate_peak, {}),
    }
    for data, arguments in DATA.items():
        for name, (verb, options) in calls.items():
            is_quick = data == "tied" or (data == "blocks" and name == "pairwise")
            yield f"{name}, {data}", partial(_verb, verb, **arguments, **options), is_quick
    yield "isotonic_cdfs, tied", lambda: _fields(uj.isotonic_cdfs(**DATA["tied"])), True


def _screens():
    groups = DATA["untied"]["groups"]
    random = np.random.RandomState(6)
    means = np.outer(np.linspace(0, 2, 12), UMBRELLA)[:, groups]
    untied = np.round(means + random.standard_normal(means.shape), 6)
    counts = random.poisson(40 * np.exp(means / 4) * np.linspace(1, 1.5, len(groups))).astype(float)
    with_gaps = np.where(random.uniform(size=means.shape) < 0.02, np.nan, np.round(untied))
    known = {"statistic": uj.MackWolfe(peak=2)}
    calls = {
        "default": (untied, {}),
        "known peak": (untied, known),
        "counts, asymptotic": (counts, {"method": "asymptotic"}),
        "counts, permutation": (counts, {"method": "permutation", "alternative": "two-sided"}),
        "gaps": (with_gaps, known),
        "min-p": (untied, {"adjust": "min-p"}),
        "blocks": (untied, known | {"blocks": np.arange(len(groups)) % 2}),
        "median-ratio": (counts, known | {"normalize": "median-ratio"}),
    }
    for name, (matrix, options) in calls.items():
        is_quick = name in ("default", "known peak", "counts, asymptotic")
        yield f"screen {name}", partial(_verb, uj.screen, matrix=matrix, groups=groups, **options), is_quick


def _nulls():
    def null(statistic, **options):
        found = uj.null_distribution(statistic, SIZES, n_resamples=N_RESAMPLES, seed=7, **options)
        critical = [found.critical_value(alpha) for alpha in (0.1, 0.05, 0.01)]
        return {
            "critical_value": critical,
            "pvalue": [found.pvalue(value) for value in critical],
            "is_resampled": bool(found.n_resamples),
        }

    ties = (3, 1, 4, 2, 5, 1, 2)
    for name in (*COMMON, "Jonckheere", "Shan(2)", "Zhang"):
        for kind, options in {"auto": {}, "ties": {"ties": ties}, "limit": {"method": "asymptotic"}}.items():
            is_quick = name in COMMON[:2]
            yield f"null {name}, {kind}", partial(null, STATISTICS[name], **options), is_quick


def _theory():
    def value(function, *arguments, **options):
        return {"value": function(*arguments, **options)}

    known = STATISTICS["MackWolfe(2)"]
    designs = {
        "normal": uj.Design(20, np.multiply(UMBRELLA, 0.5)),
        "unequal logistic": uj.Design((30, 15, 20, 25), UMBRELLA, distribution="logistic"),
        "blocks": uj.Design(2, np.multiply(UMBRELLA, 0.5), blocks=10),
    }
    for kind, design in designs.items():
        for name in (*COMMON, "Shan(2)", "GoyalKumar(2)", "AnovaF"):
            statistic, is_quick = STATISTICS[name], kind == "normal" and name == "MackWolfe(2)"
            for function in (uj.efficacy, uj.asymptotic_power):
                yield (
                    f"{function.__name__} {name}, {kind}",
                    partial(value, function, statistic, design),
                    is_quick,
                )
            yield f"are {name}, {kind}", partial(value, uj.are, statistic, known, design), False
    yield "are_bounds", partial(value, uj.are_bounds, uj.KruskalWallis(), uj.VanDerWaerden()), False
    yield (
        "optimal_allocation",
        lambda: {"sizes": uj.optimal_allocation(known, designs["normal"]).sizes},
        False,
    )


def _power():
    def table(design, names):
        found = uj.power(design, [STATISTICS[name] for name in names], n_simulations=N_SIMULATIONS, seed=7)
        return {"power": found.power, "standard_error": found.standard_error}

    designs = {
        "normal": uj.Design(SIZES, UMBRELLA),
        "null": uj.Design(SIZES),
        "rounded": uj.Design(SIZES, UMBRELLA, resolution=1),
        "cauchy spreads": uj.Design(SIZES, UMBRELLA, (1, 1, 2, 1), "cauchy"),
        "blocks": uj.Design(2, UMBRELLA, blocks=3),
    }
    for kind, design in designs.items():
        yield f"power, {kind}", partial(table, design, COMMON), False
    others = ("Shan", "Brion", "Zhang", "GoyalKumar(2)", "LocationScale", "AnovaF", "MaxOf")
    yield "power of other statistics", partial(table, designs["normal"], others), False


CASES = {
    name: Case(compute, is_quick)
    for part in (_tests, _follow_ups, _screens, _nulls, _theory, _power)
    for name, compute, is_quick in part()
}


def result(name):
    """A case's fields as plain values."""
    with warnings.catch_warnings(action="ignore"):
        return json.loads(json.dumps(CASES[name].compute(), default=lambda array: np.asarray(array).tolist()))


if __name__ == "__main__":
    for name in CASES:
        try:
            fields = {field: value for field, value in result(name).items() if value not in (None, [])}
        except (ValueError, TypeError):
            continue  # Not every statistic has every method, and a later release may accept more.
        print(json.dumps({"case": name} | fields), flush=True)
