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

if TYPE_CHECKING:
    from . import plots as plots
    from ._design import Design as Design
    from ._distributions import (
        ContaminatedNormal as ContaminatedNormal,
        Empirical as Empirical,
        LogDensity as LogDensity,
        LogF as LogF,
        StudentT as StudentT,
    )
    from ._efficiency import (
        are as are,
        are_bounds as are_bounds,
        asymptotic_power as asymptotic_power,
        best_subsamples as best_subsamples,
        efficacy as efficacy,
        optimal_allocation as optimal_allocation,
    )
    from ._homogeneity import HomogeneityResult as HomogeneityResult, homogeneity_test as homogeneity_test
    from ._isotonic_cdfs import IsotonicCDFs as IsotonicCDFs, isotonic_cdfs as isotonic_cdfs
    from ._null_distribution import (
        NullDistribution as NullDistribution,
        null_distribution as null_distribution,
    )
    from ._pairwise import PairwiseResult as PairwiseResult, pairwise as pairwise
    from ._peak import PeakResult as PeakResult, locate_peak as locate_peak
    from ._power import PowerResult as PowerResult, power as power
    from ._sample_size import SampleSizeResult as SampleSizeResult, sample_size as sample_size
    from ._screen import ScreenResult as ScreenResult, screen as screen
    from ._statistics import (
        AnsariBradley as AnsariBradley,
        Brion as Brion,
        ChenWolfe as ChenWolfe,
        GoyalKumar as GoyalKumar,
        HettmanspergerNorton as HettmanspergerNorton,
        Jonckheere as Jonckheere,
        Klotz as Klotz,
        KruskalWallis as KruskalWallis,
        LocationScale as LocationScale,
        MackWolfe as MackWolfe,
        MaxOf as MaxOf,
        Mood as Mood,
        Shan as Shan,
        Statistic as Statistic,
        VanDerWaerden as VanDerWaerden,
        Zhang as Zhang,
    )
else:

    def __getattr__(name: str) -> Any:
        if name == "plots":
            return importlib.import_module(".plots", __name__)
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value = getattr(importlib.import_module(f".{_MODULE_OF[name]}", __name__), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__", "plots"]
