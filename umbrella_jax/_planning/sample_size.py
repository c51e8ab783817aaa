"""The smallest sample that reaches a given power."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from umbrella_jax._core.checks import MAX_RESAMPLED_OBSERVATIONS, Alternative, Seed, check_integer
from umbrella_jax._core.public import public
from umbrella_jax._designs.design import Design, check_design, count_observations, repeated
from umbrella_jax._output import Json, Report, jsonable, listed, printable
from umbrella_jax._statistics import Statistic

from .efficiency import NoTheoryError, approximate_power
from .power.columns import Column, PowerMethod, Settings, name_of_test, peak_of_design, with_peak_in
from .power_target import Attained, PowerTarget

# A power counts as below another only by this many standard errors.
_CLEAR = 2
# The neighbours of a size that suffices are tried until this many in a row are well clear of the target.
_PATIENCE, _MOST_NEIGHBOURS = 3, 40
_MOST_GROWTH = 4


@public
@dataclass(frozen=True, repr=False)
class SampleSizeResult(Report):
    """What `sample_size` found: the first sizes that reach the target.

    Attributes:
        sizes: Whole numbers, in the design's proportions but for rounding. With blocks, `design.sizes`.
        total: The number of observations in all; with `unit_size`, of units.
        blocks: The number of blocks, or None without them.
        power, standard_error: Attained at those sizes, by simulation.
        design: The design at those sizes.
        test, target, alpha: As asked for.
        steady_sizes, steady_blocks: If the power dips below the target again in a larger study, the `sizes`
            and `blocks` from which it stays above; else None. A discrete test's level moves in steps.

    See Also:
        sample_size: Which makes it.
    """

    sizes: tuple[int, ...]
    total: int
    power: float
    standard_error: float
    design: Design
    test: Column
    target: float
    alpha: float
    blocks: int | None = None
    steady_sizes: tuple[int, ...] | None = None
    steady_blocks: int | None = None

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON."""
        return jsonable(vars(self) | {"test": name_of_test(self.test)})

    def _report(self) -> str:
        total = f"N = {self.total:,}"
        if self.design.unit_size > 1:
            total += (
                f" units of {self.design.unit_size}, or {self.total * self.design.unit_size:,} individuals"
            )
        lines = [
            f"Sample size for {printable(name_of_test(self.test))}: "
            f"power {self.target:g} at alpha = {self.alpha:g}",
            f"  sizes  {self._in_words(self.sizes, self.blocks)} ({total})",
            f"  power  {self.power:.3f} +/- {self.standard_error:.3f}",
        ]
        if self.steady_sizes is not None:
            lines.append(
                f"  note   the power dips below {self.target:g} again in some larger studies, and stays "
                f"above it from {self._in_words(self.steady_sizes, self.steady_blocks)}"
            )
        return "\n".join(lines)

    def _in_words(self, sizes: tuple[int, ...], blocks: int | None) -> str:
        if blocks is None:
            return listed(sizes)
        how = "over" if sum(self.sizes) == self.total else "in each of"
        return f"{listed(sizes)} {how} {blocks:,} block{'s' * (blocks > 1)}"


def sample_size(
    statistic: Column,
    design: Design,
    power: float = 0.8,
    alpha: float = 0.05,
    *,
    alternative: Alternative = "greater",
    method: PowerMethod = "auto",
    n_simulations: int = 10_000,
    max_total: int = 20_000,
    seed: Seed = 0,
) -> SampleSizeResult:
    """The first size at which a test reaches the target power on a design.

    The search starts from `asymptotic_power` where the statistic has one, and every step is simulated.
    Power need not rise with every step, so the neighbouring sizes are tried too.

    Args:
        statistic: Anything that `power` accepts.
        design: Its sizes give only the groups' proportions. With blocks the cells stay as they are,
            and the number of blocks is sought. Blocks that are listed are repeated as a whole set.
        power: The target.
        alpha, alternative, method, n_simulations, seed: As in `power`.
        max_total: The largest total to consider.

    Returns:
        A `SampleSizeResult`. Its sizes can be a step off where the simulation's error spans the target.

    Raises:
        ValueError: If no total up to `max_total` reaches the target.

    Examples:
        >>> from umbrella_jax import Design, MackWolfe
        >>> sample_size(MackWolfe(peak=1), Design(1, (0, 1.1, 0))).sizes
        (9, 9, 9)

    See Also:
        detectable_effect: Holds the size fixed, and seeks the effect.
        power: The power of tests on designs.
    """
    target = PowerTarget.checked(
        statistic, power, Settings.checked(alpha, alternative, method), n_simulations, seed
    )
    design = check_design(design)
    max_total = check_integer("max_total", max_total, most=MAX_RESAMPLED_OBSERVATIONS)
    if len(set(design.locations)) == len(set(design.scales)) == len(design.distribution.members) == 1:
        raise ValueError(
            "The target power cannot be reached: the design's groups are all alike. Give it an effect."
        )

    # A design is known by a count: the size of its largest group, or how often its blocks are repeated.
    ratios = np.array(design.sizes) / max(design.sizes)
    least = getattr(target.test, "least_size", 1) if design.blocks is None else 1

    def unrounded(count: int) -> Design:
        return design.replace(sizes=count * ratios) if design.blocks is None else repeated(design, count)

    def scaled(count: int) -> Design:
        if design.blocks is not None:
            return repeated(design, count)
        return design.replace(sizes=np.rint(count * ratios).clip(least).astype(int).tolist())

    most = int(max_total / count_observations(unrounded(1)))
    while most >= least and count_observations(scaled(most)) > max_total:
        most -= 1
    if most < least:
        needed = f"{design.n_groups} groups" if design.blocks is None else "these blocks"
        raise ValueError(f"`max_total={max_total}` leaves no room for {needed}.")
    allowed, results = range(least, most + 1), dict[int, Attained]()
    failing, reaching = least - 1, most + 1
    trial = _from_theory(target, unrounded, allowed) or max(least, 10)
    while reaching - failing > 1:
        trial = min(max(trial, failing + 1), reaching - 1)
        results[trial] = target.scouted(scaled(trial))
        failing, reaching = (failing, trial) if results[trial].power >= target.power else (trial, reaching)
        trial = _next_trial(trial, results[trial].power, target, len(results), failing, reaching, most)
    if reaching > most:
        last = scaled(most)
        reached = f"at the sizes {last.sizes}" if last.blocks is None else f"in {last.blocks:,} blocks"
        raise ValueError(
            f"The target power of {target.power:g} cannot be reached within `max_total={max_total}`: "
            f"{reached}, {name_of_test(statistic)} has power {results[most].power:.3f}. "
            "Check that the test looks for the design's pattern, or raise `max_total`."
        )
    near = _neighbours(reaching, allowed, target.power, lambda n: results.get(n) or target.scouted(scaled(n)))
    first = min(n for n, attained in near.items() if attained.power >= target.power)
    dips = [
        n for n, (attained, error) in near.items() if n > first and attained + _CLEAR * error < target.power
    ]
    found, steady = scaled(first), scaled(max(dips) + 1) if dips else None
    return SampleSizeResult(
        found.sizes,
        int(count_observations(found)),
        *near[first],
        found,
        statistic,
        target.power,
        target.settings.alpha,
        found.blocks,
        steady_sizes=steady.sizes if steady else None,
        steady_blocks=steady.blocks if steady else None,
    )


def _neighbours(
    crossing: int, allowed: range, target: float, simulated: Callable[[int], Attained]
) -> dict[int, Attained]:
    """The powers round a count that suffices, as far out as the test's steps could cross the target again."""
    found = {crossing: simulated(crossing)}

    def largest_fall() -> float:
        pairs = itertools.pairwise(found[count] for count in sorted(found))
        falls = ((a.power - b.power, math.hypot(a.error, b.error)) for a, b in pairs)
        return max((fall for fall, error in falls if fall > _CLEAR * error), default=0)

    def next_count(side: int) -> int | None:
        outermost = sorted(found, reverse=side > 0)[:_PATIENCE]
        is_clear = all(side * (found[count].power - target) > largest_fall() for count in outermost)
        return None if is_clear or outermost[0] + side not in allowed else outermost[0] + side

    while len(found) < _MOST_NEIGHBOURS and (counts := list(filter(None, map(next_count, (-1, 1))))):
        found |= {count: simulated(count) for count in counts}
    return found


def _from_theory(target: PowerTarget, design_at: Callable[[int], Design], allowed: range) -> int | None:
    """The least count at which the test's limit reaches the target."""
    if not isinstance(target.test, Statistic):
        return None
    (alpha, alternative, _), design = target.settings, design_at(1)
    test = with_peak_in(target.test, design.n_groups, peak_of_design(design, alternative))

    def reaches(count: int) -> bool:
        return (
            float(approximate_power(test, design_at(count), alpha, alternative=alternative)) >= target.power
        )

    try:
        first = bisect.bisect_left(allowed, True, key=reaches)
    except NoTheoryError:
        return None
    return allowed[first] if first < len(allowed) else None


def _next_trial(
    trial: int,
    attained: float,
    target: PowerTarget,
    n_trials: int,
    failing: int,
    reaching: int,
    most: int,
) -> int:
    """The drift of a test grows as the root of the size. Where that keeps misleading, bisect or double."""
    if n_trials > 4 and n_trials % 2:
        return 2 * failing if reaching > most else (failing + reaching) // 2
    drift, needed = (
        ndtri(np.clip(p, 1e-4, 1 - 1e-4)) - ndtri(target.settings.alpha) for p in (attained, target.power)
    )
    factor = (needed / drift) ** 2 if drift > 0 else math.inf
    return round(trial * float(np.clip(factor, 1 / _MOST_GROWTH, _MOST_GROWTH)))
