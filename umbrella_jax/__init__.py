"""Rank tests for ordered groups whose response rises and then falls, and for location and scale.

Names are imported on first use, so that the command's `--help` need not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_PUBLIC = {
    "_statistics": (
        "AnsariBradley Brion ChenWolfe GoyalKumar HettmanspergerNorton Jonckheere Klotz KruskalWallis "
        "LocationScale MackWolfe MaxOf Mood Shan Statistic VanDerWaerden Zhang"
    ),
    "_homogeneity": "HomogeneityResult homogeneity_test",
    "_null_distribution": "NullDistribution null_distribution",
    "_screen": "ScreenResult screen",
    "_isotonic_cdfs": "IsotonicCDFs isotonic_cdfs",
    "_design": "Design",
    "_distributions": "ContaminatedNormal Empirical LogDensity LogF StudentT",
    "_power": "PowerResult power",
    "_efficiency": "are are_bounds asymptotic_power best_subsamples efficacy optimal_allocation",
    "_sample_size": "SampleSizeResult sample_size",
    "_peak": "PeakResult locate_peak",
    "_pairwise": "PairwiseResult pairwise",
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted(_MODULE_OF)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "plots":
            return importlib.import_module(".plots", __name__)
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value = getattr(importlib.import_module(f".{_MODULE_OF[name]}", __name__), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__", "plots"]
