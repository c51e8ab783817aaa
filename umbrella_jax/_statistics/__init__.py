"""The test statistics, a module per family."""

from .base import Statistic
from .brunner_munzel import BrunnerMunzel
from .custom import CustomStatistic
from .goyal_kumar import GoyalKumar
from .linear import Brion, HettmanspergerNorton, LinearRank
from .mack_wolfe import ChenWolfe, Jonckheere, MackWolfe
from .max_of import MaxOf
from .parametric import AnovaF, MaxContrast
from .scores import AnsariBradley, Klotz, KruskalWallis, LocationScale, Mood, VanDerWaerden
from .shan import Shan
from .weighted_pairs import WeightedPairs
from .zhang import Zhang

__all__ = [
    "AnovaF",
    "AnsariBradley",
    "Brion",
    "BrunnerMunzel",
    "ChenWolfe",
    "CustomStatistic",
    "GoyalKumar",
    "HettmanspergerNorton",
    "Jonckheere",
    "Klotz",
    "KruskalWallis",
    "LinearRank",
    "LocationScale",
    "MackWolfe",
    "MaxContrast",
    "MaxOf",
    "Mood",
    "Shan",
    "Statistic",
    "VanDerWaerden",
    "WeightedPairs",
    "Zhang",
]
