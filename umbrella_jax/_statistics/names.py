"""The names of tests and their statistics in words, for reports and figures."""

from __future__ import annotations

import dataclasses
import inspect
import re

import numpy as np

from .base import Statistic

# By the name of the class. Any other is named after its class: `KruskalWallis` gives "Kruskal-Wallis".
_NAMES = {
    "AnovaF": "ANOVA F",
    "CustomStatistic": "Custom",
    "Jonckheere": "Jonckheere-Terpstra",
    "LinearRank": "Linear rank",
    "LocationScale": "Location-scale",
    "MaxContrast": "Maximum contrast",
    "OfGivenScores": "Linear rank",
    "VanDerWaerden": "Van der Waerden",
    "WeightedPairs": "Weighted pairs",
}


def short_name(test: Statistic) -> str:
    """The name alone, with the settings that are not the default, as in a legend.

    >>> from umbrella_jax import AnovaF, MackWolfe, MaxContrast
    >>> short_name(MackWolfe(peak="mid")), short_name(AnovaF()), short_name(MaxContrast("dunnett"))
    ('Mack-Wolfe (peak at mid)', 'ANOVA F', 'Maximum contrast (contrasts = dunnett)')
    """
    return _named(test, "")


def name_in_words(test: Statistic) -> str:
    """The name as a heading or the subject of a sentence.

    >>> from umbrella_jax import ChenWolfe, GoyalKumar, MaxOf
    >>> name_in_words(GoyalKumar(c=3, d=3))
    'Goyal-Kumar test (c = 3, d = 3)'
    >>> name_in_words(MaxOf(ChenWolfe(), GoyalKumar()))
    'Combined test of Chen-Wolfe and Goyal-Kumar'
    """
    return _named(test, " test")


def _named(test: Statistic, noun: str) -> str:
    if test.is_combination:
        *others, last = map(short_name, test.members)
        members = f"{', '.join(others)} and {last}" if others else last
        return f"Combined test of {members}" if noun else f"{members} combined"
    if own_name := getattr(test, "name", None):
        return f"{own_name}{noun}"
    kind, settings = type(test).__name__, ", ".join(_settings(test))
    name = _NAMES.get(kind) or re.sub(r"(?<=[a-z])(?=[A-Z])", "-", kind)
    return f"{name}{noun} ({settings})" if settings else f"{name}{noun}"


def _settings(test: Statistic) -> list[str]:
    settings: list[str] = []
    instance: object = test
    # A subclass may fix some fields, which are then no settings of its own.
    arguments = inspect.signature(type(test).__init__).parameters
    for field in dataclasses.fields(instance) if dataclasses.is_dataclass(instance) else ():
        if field.name not in arguments or field.name == "tail":
            continue
        value, name = getattr(test, field.name), field.name.replace("_", " ")
        if _in_words(value) == _in_words(arguments[field.name].default):
            continue
        if name == "peak":
            settings.append(f"peak at {_in_words(value)}")
        elif isinstance(value, bool):
            settings.append(name if value else f"not {name}" if name == "directional" else f"no {name}")
        elif name == "function":
            settings.append(_in_words(value))
        else:
            settings.append(f"{name} = {_in_words(value)}")
    return settings


def _in_words(value: object) -> str:
    if isinstance(value, tuple):
        depth = np.ndim(value) if value and isinstance(value[0], tuple) else 1
        return (" ", "; ", " | ")[depth - 1].join(map(_in_words, value))
    if isinstance(value, float):
        return f"{value:.10g}"
    return getattr(value, "__name__", None) or str(value)
