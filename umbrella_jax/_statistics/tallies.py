"""Tallies of pairs. Wins less losses are whole numbers with ties too, so they compare exactly."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from jaxtyping import Float, Real

from umbrella_jax._core.arrays import Array, namespace
from umbrella_jax._core.tally import Counts, Step, Tally, Totals


class _NetWins(Tally):
    def total_bound(self, rows: int) -> int:
        return rows * rows // 4

    def term_bound(self, rows: int, untied: bool) -> int:
        return rows if untied else self.total_bound(rows)


@dataclass(frozen=True)
class NetWinsOverLater(_NetWins):
    """Pairs that the groups up to each one win, less those they lose, against the groups after it."""

    def term(self, step: Step) -> Real[Array, "group ..."]:
        # Pairs among themselves cancel, so they may as well be counted against all.
        below, above = step.before.total, step.whole.total - step.after.total
        return (step.after.through - step.before.through) * (below - above)

    def groups(self, n_groups: int) -> range:
        return range(n_groups - 1)


@dataclass(frozen=True)
class NetWinsOverEarlier(_NetWins):
    """Pairs that each group wins, less those it loses, against the groups before it."""

    def term(self, step: Step) -> Real[Array, "group ..."]:
        below, above = step.before.earlier, step.whole.earlier - step.after.earlier
        return step.placed * (below - above)

    def groups(self, n_groups: int) -> range:
        return range(1, n_groups)


@dataclass(frozen=True)
class NetWinsBetween(_NetWins):
    """[lower, upper] pairs that each group wins, less those it loses, against each other group."""

    def term(self, step: Step) -> Real[Array, "group group ..."]:
        below_less_above = step.before.own + step.after.own - step.whole.own
        return below_less_above[:, None] * step.placed

    def effort(self, n_groups: int) -> int:
        return n_groups**2


@dataclass(frozen=True)
class RankLead(Tally):
    """Twice the positive rank differences of each group over the earlier, or the later, groups.

    A pair's rank difference is the length of the walk with one of them placed and the other to come.
    """

    over_earlier: bool
    peak: int | None = None  # if it is known, only the groups on one side of it are read

    is_never_negative: ClassVar[bool] = True

    def term(self, step: Step) -> Real[Array, "group ..."]:
        def open_pairs(placed: Counts) -> Array:
            return (placed.earlier if self.over_earlier else placed.later) * (step.whole.own - placed.own)

        return step.twice_area(open_pairs)

    def groups(self, n_groups: int) -> range:
        if self.over_earlier:
            return range(1, n_groups if self.peak is None else max(2, self.peak + 1))
        return range(min(self.peak or 0, n_groups - 2), n_groups - 1)

    def general(self) -> RankLead:
        return RankLead(self.over_earlier)

    def total_bound(self, rows: int) -> int:
        # At most N^2 / 4 pairs, which differ by N / 2 on average when the groups do not overlap.
        return rows**3 // 4 + rows**2

    def term_bound(self, rows: int, untied: bool) -> int:
        return rows * rows // 2 if untied else self.total_bound(rows)


@dataclass(frozen=True)
class LeadsBetween(Tally):
    """[lower, upper] twice the positive rank differences of each group over each other group."""

    def term(self, step: Step) -> Real[Array, "group group ..."]:
        return step.twice_area(lambda placed: placed.own[:, None] * (step.whole.own - placed.own))

    def total_bound(self, rows: int) -> int:
        return rows**3

    def effort(self, n_groups: int) -> int:
        return n_groups**2


def net_wins_over_all(totals: Totals) -> Float[Array, "group lane"]:
    """Pairs that each group wins, less those it loses: twice its centred sum of mid-ranks."""
    through = totals[NetWinsOverLater()]
    xp = namespace(through)
    return through - xp.concatenate([xp.zeros_like(through[:1]), through[:-1]])
