"""The step-down procedures that find the lowest effective dose, each with the statistic of its steps."""

from __future__ import annotations

from typing import Literal, TypeAlias

from .base import Statistic
from .largest_z import EachAgainstEarlier, TopGroupsAgainstFirst
from .mack_wolfe import Jonckheere

Procedure: TypeAlias = Literal["chen", "jonckheere", "shirley"]

STEP_STATISTICS: dict[Procedure, Statistic] = {
    "chen": EachAgainstEarlier(),
    "jonckheere": Jonckheere(),
    "shirley": TopGroupsAgainstFirst(),
}
