"""Tallies: what a statistic counts along the pooled order.

A tally adds up (or maximises) one term per run of ties. The term sees only how many observations of each
group lie below the run and how many up to its end, so one definition serves real data, resamples,
simulated draws and the exact recursion.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, TypeAlias

from jaxtyping import Float, Real

from .arrays import Array


class Counts(NamedTuple):
    """How many of some observations belong to each group, and to the groups on either side of it."""

    earlier: Real[Array, "group ..."]  # to the groups before it
    through: Real[Array, "group ..."]  # to those and to the group itself
    total: Real[Array, "..."]  # to any group

    @classmethod
    def of_edges(cls, edges: Real[Array, "edge ..."]) -> Counts:
        """From the k + 1 running totals over the groups, which start at zero."""
        return cls(edges[:-1], edges[1:], edges[-1])

    @property
    def own(self) -> Real[Array, "group ..."]:
        return self.through - self.earlier

    @property
    def later(self) -> Real[Array, "group ..."]:
        return self.total - self.through


class Step(NamedTuple):
    """One run of ties. Every other position of the run gives an empty step, with `before == after`."""

    before: Counts  # of the observations below the run
    after: Counts  # of those up to its end
    whole: Counts  # of the whole sample
    scores: Float[Array, "score ..."] | None = None  # of the run, for a tally that asked for scores
    untied: bool = False  # known while tracing: every run is one observation

    @property
    def placed(self) -> Real[Array, "group ..."]:
        """The observations of each group in the run."""
        return self.after.own - self.before.own

    def twice_area(self, height: Callable[[Counts], Array]) -> Array:
        """Twice the trapezoid under `height`, which must be zero at both ends of the walk."""
        width = self.after.total - self.before.total
        if self.untied:
            # Trapezoids of equal width add up to the same as rectangles.
            return 2 * width * height(self.after)
        return width * (height(self.before) + height(self.after))


class Tally:
    """Subclasses are frozen dataclasses, so statistics that ask for equal tallies share one."""

    # Whether the total is the largest term and not their sum. Such terms are real, and never negative.
    is_maximum: ClassVar[bool] = False
    is_never_negative: ClassVar[bool] = False
    # Whether a group's total stays the same if empty groups are added after the last. One kernel then
    # serves the tally for any smaller number of groups.
    is_per_group: ClassVar[bool] = True
    # Whether it is not per group, and yet its term is so short that many steps can be fused into one loop,
    # as they are for a tally per group. That is several times faster.
    is_light: ClassVar[bool] = False

    def term(self, step: Step) -> Array:
        """What the step adds to the tally. An empty step must change nothing."""
        raise NotImplementedError

    def groups(self, n_groups: int) -> range:
        """The groups whose totals a kernel must compute. The others are zero, or are never read."""
        return range(n_groups)

    def general(self) -> Tally:
        """The same tally for every group that any statistic might read, which a common kernel computes."""
        return self

    def total_bound(self, rows: int) -> int | None:
        """The largest size of a whole-number total over `rows` observations, or None for a real total."""
        return None

    def term_bound(self, rows: int, untied: bool) -> int | None:
        """The largest size of the whole numbers in one term, or None if it needs its counts as floats."""
        return self.total_bound(rows)

    def effort(self, n_groups: int) -> int:
        """Roughly how many numbers a term handles, which sets its time and its memory."""
        return n_groups


# The tallies that a statistic asks for, each with the scores of the positions if its term reads them.
Wanted: TypeAlias = Mapping[Tally, Float[Array, "score position #lane"] | None]
Totals: TypeAlias = dict[Tally, Array]
