# The public names. `lazy_loader` reads this file too, so it is their only list.

from . import plots as plots
from ._analysis.effective_dose import effective_dose as effective_dose
from ._analysis.effective_dose_result import EffectiveDoseResult as EffectiveDoseResult
from ._analysis.homogeneity import homogeneity_test as homogeneity_test
from ._analysis.homogeneity_result import HomogeneityResult as HomogeneityResult
from ._analysis.isotonic_cdfs import IsotonicCDFs as IsotonicCDFs, isotonic_cdfs as isotonic_cdfs
from ._analysis.null_distribution import (
    NullDistribution as NullDistribution,
    null_distribution as null_distribution,
)
from ._analysis.pairwise import pairwise as pairwise
from ._analysis.pairwise_result import PairwiseResult as PairwiseResult
from ._analysis.peak import PeakResult as PeakResult, locate_peak as locate_peak
from ._analysis.screen import ScreenResult as ScreenResult, screen as screen
from ._analysis.summary import GroupSummary as GroupSummary
from ._designs.design import Design as Design
from ._designs.distributions import (
    ContaminatedNormal as ContaminatedNormal,
    Empirical as Empirical,
    LogDensity as LogDensity,
    LogF as LogF,
    Ordinal as Ordinal,
    StudentT as StudentT,
)
from ._planning.detectable_effect import (
    DetectableEffectResult as DetectableEffectResult,
    detectable_effect as detectable_effect,
)
from ._planning.efficiency import (
    are as are,
    are_bounds as are_bounds,
    asymptotic_power as asymptotic_power,
    best_subsamples as best_subsamples,
    efficacy as efficacy,
    optimal_allocation as optimal_allocation,
)
from ._planning.power import (
    Calibrated as Calibrated,
    EffectiveDose as EffectiveDose,
    PowerResult as PowerResult,
    power as power,
    read_power as read_power,
)
from ._planning.sample_size import SampleSizeResult as SampleSizeResult, sample_size as sample_size
from ._statistics import (
    AnovaF as AnovaF,
    AnsariBradley as AnsariBradley,
    Brion as Brion,
    BrunnerMunzel as BrunnerMunzel,
    ChenWolfe as ChenWolfe,
    CustomStatistic as CustomStatistic,
    GoyalKumar as GoyalKumar,
    HettmanspergerNorton as HettmanspergerNorton,
    Jonckheere as Jonckheere,
    Klotz as Klotz,
    KruskalWallis as KruskalWallis,
    LinearRank as LinearRank,
    LocationScale as LocationScale,
    MackWolfe as MackWolfe,
    MaxContrast as MaxContrast,
    MaxOf as MaxOf,
    Mood as Mood,
    Shan as Shan,
    Statistic as Statistic,
    VanDerWaerden as VanDerWaerden,
    WeightedPairs as WeightedPairs,
    Zhang as Zhang,
)
from ._statistics.downturn import Downturn as Downturn

__version__: str
