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

# These compare a dose with the lower doses too, so lower doses on the other side of the control can make a
# return to the control's level look like an effect. Shirley's statistic compares with the control alone.
CHECKS_POOL: frozenset[Procedure] = frozenset({"chen", "jonckheere"})
# The lower doses are set aside if their pooled rank-sum z against the control is below minus this, as it is
# by chance in a tenth of data sets.
OTHER_SIDE_Z = 1.28
