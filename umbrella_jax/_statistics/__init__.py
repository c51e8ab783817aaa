"""The test statistics, a module per family.

Other packages ask a statistic for its properties (`base`) or its form (`forms`), and never for its class.
"""

from .base import Constants, Evaluation, PaddedFunction, Statistic, TailFunction
from .brunner_munzel import BrunnerMunzel
from .censoring import for_censored, scores_of_censored
from .chi_square import AnsariBradley, Klotz, KruskalWallis, LocationScale, Mood, VanDerWaerden
from .custom import CustomStatistic, apply_function, as_statistic
from .downturn import Downturn
from .either_direction import for_alternative
from .goyal_kumar import GoyalKumar
from .largest_z import EachAgainstEarlier, PairsOfGroups
from .linear import Brion, HettmanspergerNorton, LinearRank
from .mack_wolfe import ChenWolfe, Jonckheere, MackWolfe
from .max_of import MaxOf
from .names import name_in_words, short_name
from .parametric import AnovaF, MaxContrast
from .shan import Shan
from .weighted_pairs import WeightedPairs
from .wording import alternative_in_words
from .zhang import Zhang

__all__ = [
    "AnovaF",
    "AnsariBradley",
    "Brion",
    "BrunnerMunzel",
    "ChenWolfe",
    "Constants",
    "CustomStatistic",
    "Downturn",
    "EachAgainstEarlier",
    "Evaluation",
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
    "PaddedFunction",
    "PairsOfGroups",
    "Shan",
    "Statistic",
    "TailFunction",
    "VanDerWaerden",
    "WeightedPairs",
    "Zhang",
    "alternative_in_words",
    "apply_function",
    "as_statistic",
    "for_alternative",
    "for_censored",
    "name_in_words",
    "scores_of_censored",
    "short_name",
]
