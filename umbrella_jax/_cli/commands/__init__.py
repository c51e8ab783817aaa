"""The commands, each a thin layer over a verb. They import only the verb they need."""

from .planning import critical_value, detectable_effect, power, reproduce, sample_size
from .responses import test
from .screening import screen

__all__ = ["critical_value", "detectable_effect", "power", "reproduce", "sample_size", "screen", "test"]
