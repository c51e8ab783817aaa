"""Power by simulation."""

from .columns import Calibrated, EffectiveDose
from .result import PowerResult
from .saved import read_power
from .verb import power

__all__ = ["Calibrated", "EffectiveDose", "PowerResult", "power", "read_power"]
