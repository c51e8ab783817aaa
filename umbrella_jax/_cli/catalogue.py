"""Statistics and distributions by the names that the command and study files use."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import umbrella_jax

if TYPE_CHECKING:
    from umbrella_jax._designs.distributions import Distribution
    from umbrella_jax._output import Json
    from umbrella_jax._planning.power import EffectiveDose
    from umbrella_jax._statistics import Statistic

# Class names and not classes, so that `--help` can list these without importing JAX.
STATISTICS = {
    "chen-wolfe": "ChenWolfe",
    "mack-wolfe": "MackWolfe",
    "jonckheere": "Jonckheere",
    "hettmansperger-norton": "HettmanspergerNorton",
    "linear-rank": "LinearRank",
    "weighted-pairs": "WeightedPairs",
    "brunner-munzel": "BrunnerMunzel",
    "shan": "Shan",
    "brion": "Brion",
    "goyal-kumar": "GoyalKumar",
    "zhang": "Zhang",
    "kruskal-wallis": "KruskalWallis",
    "van-der-waerden": "VanDerWaerden",
    "ansari-bradley": "AnsariBradley",
    "mood": "Mood",
    "klotz": "Klotz",
    "location-scale": "LocationScale",
    "downturn": "Downturn",
    "anova-f": "AnovaF",
    "max-contrast": "MaxContrast",
}
# Tests that the package has under another name.
OTHER_NAMES = {
    "cochran-armitage": "hettmansperger-norton on data of 0 and 1, with the doses as its `pattern`",
    "cuzick": "hettmansperger-norton with the `pattern` 1, 2, ..., k",
    "modified-jonckheere": "weighted-pairs with the `weights` distance, and the last group as its peak",
    "gaur": "goyal-kumar with the last group as its peak, `d` and `i` equal to `c`, and `j` at 1",
}
_LEHMANN = (
    "A Lehmann alternative, with the distribution functions F^a, gives the same ranks as shifts of the "
    "distribution gumbel. Use that, with the logarithm of each group's a as its location."
)
_EXAMPLES = {"weights": "weights=distance", "scores": "scores=normal", "contrasts": "contrasts=umbrella"}
DISTRIBUTIONS = {
    "student-t": "StudentT",
    "log-f": "LogF",
    "contaminated-normal": "ContaminatedNormal",
    "empirical": "Empirical",
    "ordinal": "Ordinal",
}


def check_known(what: str, name: object, known: Collection[str]) -> None:
    if isinstance(name, str) and name in known:
        return
    close = difflib.get_close_matches(str(name), known, n=1)
    choices = f"Use one of: {', '.join(known)}." if known else "There are none."
    raise ValueError(
        f"Unknown {what} {name!r}. " + (f"Did you mean {close[0]!r}? " if close else "") + choices
    )


def statistic_options(name: object) -> list[str]:
    return list(inspect.signature(_statistic_class(name)).parameters)


def make_statistic(name: object, options: Mapping[str, Json]) -> Statistic:
    for key in options:
        check_known(f"option of {name}", key, statistic_options(name))
    if missing := [key for key in _required(_statistic_class(name)) if key not in options]:
        example = f", such as {_EXAMPLES[missing[0]]}" if missing[0] in _EXAMPLES else ""
        raise ValueError(f"The statistic {name} needs the option {' and '.join(missing)}{example}.")
    return _statistic_class(name)(**options)


def make_effective_dose(options: Mapping[str, Json]) -> EffectiveDose:
    for key in options:
        check_known(
            "option of effective-dose", key, list(inspect.signature(umbrella_jax.EffectiveDose).parameters)
        )
    return umbrella_jax.EffectiveDose(**options)


def is_effective_dose(name: object) -> bool:
    """Whether it names the search for a dose, which can be planned for like a statistic."""
    return _normalised(name).replace("-", "") == "effectivedose"


def make_distribution(name: object, parameters: Mapping[str, Json]) -> Distribution:
    """A named error, one of `DISTRIBUTIONS`, or "scipy.NAME", with its parameters."""
    from umbrella_jax._designs import distributions
    from umbrella_jax._designs.distributions.named import PROFILES

    if isinstance(name, str) and name.startswith("scipy."):
        import scipy.stats

        family = getattr(scipy.stats, name.removeprefix("scipy."), None)
        if not isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
            raise ValueError(f"{name!r} is not a distribution of scipy.stats.")
        shapes = family.shapes.split(", ") if family.shapes else []
        build, needed = family, shapes
        known = (
            [*shapes, "loc", "scale"] if isinstance(family, scipy.stats.rv_continuous) else [*shapes, "loc"]
        )
    elif (key := _normalised(name)) in DISTRIBUTIONS:
        build = getattr(umbrella_jax, DISTRIBUTIONS[key])
        known, needed = list(inspect.signature(build).parameters), _required(build)
    else:
        known = [*map(_normalised, PROFILES), *DISTRIBUTIONS]
        if key.startswith("lehman"):
            raise ValueError(_LEHMANN)
        if key not in known:
            raise ValueError(
                f"Unknown distribution {key!r}. Use one of: {', '.join(known)}; or one of scipy.stats, "
                f"such as {_closest_in_scipy(key)!r}."
            )
        if parameters:
            raise ValueError(
                f"Unknown parameter of {name} {next(iter(parameters))!r}. It has none: the locations and "
                "the scales shift and stretch it."
            )
        build, known, needed = lambda: key.replace("-", "_"), [], []
    for parameter in parameters:
        check_known(f"parameter of {name}", parameter, known)
    if missing := [parameter for parameter in needed if parameter not in parameters]:
        raise ValueError(f"The distribution {name} needs {' and '.join(missing)}.")
    return distributions.as_distribution(build(**parameters))


def statistic_name(name: object) -> str:
    """The catalogue's spelling of "mack_wolfe", "MackWolfe" and the like."""
    spellings = {key.replace("-", ""): key for key in STATISTICS}
    key = spellings.get(_normalised(name).replace("-", ""), str(name))
    if key not in STATISTICS:
        for close in difflib.get_close_matches(_normalised(key), [*STATISTICS, *OTHER_NAMES], n=1):
            if close in OTHER_NAMES:
                raise ValueError(f"Unknown statistic {key!r}. The {close} test is {OTHER_NAMES[close]}.")
    check_known("statistic", key, STATISTICS)
    return key


def _statistic_class(name: object) -> type[Statistic]:
    return getattr(umbrella_jax, STATISTICS[statistic_name(name)])


def _required(cls: type) -> list[str]:
    return [key for key, p in inspect.signature(cls).parameters.items() if p.default is p.empty]


def _closest_in_scipy(name: str) -> str:
    import scipy.stats

    kinds = scipy.stats.rv_continuous | scipy.stats.rv_discrete
    families = [key for key, value in vars(scipy.stats).items() if isinstance(value, kinds)]
    return "scipy." + next(iter(difflib.get_close_matches(name, families, n=1, cutoff=0.7)), "gamma")


def _normalised(name: object) -> str:
    return str(name).strip().lower().replace("_", "-")
