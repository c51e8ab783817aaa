"""Figures of data and results. Each function draws on `ax`, or on a new figure, and returns the axes.

They need matplotlib, which the `plot` extra installs.
"""

from ._cdfs import cdfs
from ._groups import groups
from ._null import null_distribution
from ._power import power_curves
from ._screen import screen_summary

__all__ = ["cdfs", "groups", "null_distribution", "power_curves", "screen_summary"]
