"""The smallest effect that a study of a given size finds with a given power."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from umbrella_jax._core.checks import Alternative, Seed
from umbrella_jax._core.public import public
from umbrella_jax._designs.design import Design, check_design
from umbrella_jax._output import Json, Report, jsonable, printable

from .power.columns import Column, PowerMethod, Settings, name_of_test
from .power_target import Attained, PowerTarget

# The search spans these doublings of an effect whose range is that of the middle half of the errors.
_MOST_HALVINGS, _MOST_DOUBLINGS = 16, 9
# The power's slope is measured over this share of the effect, to either side.
_SLOPE_STEP = 0.05


@public
@dataclass(frozen=True, repr=False)
class DetectableEffectResult(Report):
    """What `detectable_effect` found.

    Attributes:
        effect: The multiple of the given design's locations at which the test has the target power.
        standard_error: Of `effect`, from the simulation.
        design: The design with its locations multiplied by `effect`.
        power: Attained there, in the draws of the search.
        test, target, alpha: As asked for.

    See Also:
        detectable_effect: Which makes it.
    """

    effect: float
    standard_error: float
    design: Design
    power: float
    test: Column
    target: float
    alpha: float

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON."""
        return jsonable(vars(self) | {"test": name_of_test(self.test), "locations": self.design.locations})

    def _report(self) -> str:
        return (
            f"Detectable effect for {printable(name_of_test(self.test))}: "
            f"power {self.target:g} at alpha = {self.alpha:g}\n"
            f"  effect     {self.effect:.4g} +/- {self.standard_error:.2g} times the locations given\n"
            f"  locations  {' '.join(f'{location:.3g}' for location in self.design.locations)}"
        )


def detectable_effect(
    statistic: Column,
    design: Design,
    power: float = 0.8,
    alpha: float = 0.05,
    *,
    alternative: Alternative = "greater",
    method: PowerMethod = "auto",
    n_simulations: int = 10_000,
    seed: Seed = 0,
) -> DetectableEffectResult:
    """How large an effect must be for a study of this size to find it with the target power.

    Use it when the size of a study is fixed, or to say what a study that found nothing could have missed.
    Every effect that is tried gets the same random errors.

    Args:
        statistic: Anything that `power` accepts, such as a statistic or an `EffectiveDose`.
        design: Its locations give the shape of the effect, and are multiplied. The rest stays as it is.
        power: The target.
        alpha, alternative, method, n_simulations, seed: As in `power`.

    Returns:
        A `DetectableEffectResult`, whose `effect` is that multiple.

    Raises:
        ValueError: If no effect of this shape reaches the target, or the design's errors are discrete.

    Examples:
        >>> from umbrella_jax import Design, MackWolfe
        >>> round(detectable_effect(MackWolfe(peak=1), Design(10, (0, 1, 0))).effect, 1)
        1.0

    See Also:
        sample_size: Holds the effect fixed, and seeks the size.
        power: The power of tests on designs.
    """
    target = PowerTarget.checked(
        statistic, power, Settings.checked(alpha, alternative, method), n_simulations, seed
    )
    design = check_design(design)
    if not design.distribution.continuous:
        raise ValueError(
            f"A shift of {design.distribution} mainly breaks its ties, so no multiple of it states an "
            "effect. Compare designs with a distribution for each group in `power`."
        )
    if len(set(design.locations)) == 1:
        raise ValueError("The design's locations are all equal. Give a shape, such as (0, 1, 0).")

    def scaled(effect: float) -> Design:
        return design.replace(locations=[effect * location + 0 for location in design.locations])

    attained = functools.cache(lambda effect: target.attained(scaled(effect)))
    low, high = _bracket(target, attained, _error_spread(design) / float(np.ptp(design.locations)))
    tolerance = 0.1 / math.sqrt(max(target.n_simulations, 100))
    effect = float(
        scipy.optimize.brentq(lambda x: attained(x).power - target.power, low, high, rtol=tolerance)
    )
    step = _SLOPE_STEP * effect
    slope = (attained(effect + step).power - attained(effect - step).power) / (2 * step)
    found = attained(effect)
    error = math.hypot(found.error, found.power - target.power) / slope if slope > 0 else math.inf
    return DetectableEffectResult(
        effect, error, scaled(effect), found.power, statistic, target.power, target.settings.alpha
    )


def _error_spread(design: Design) -> float:
    quartiles = (errors.tail_quantiles(np.array([0.25])) for errors in design.distributions)
    spreads = [scale * float(upper[0] - lower[0]) for scale, (lower, upper) in zip(design.scales, quartiles)]
    return max(*spreads, design.resolution or 0)


def _bracket(target: PowerTarget, attained: Callable[[float], Attained], start: float) -> tuple[float, float]:
    """An effect that falls short, and twice that effect, which suffices."""
    name = name_of_test(target.test)
    if attained(start).power >= target.power:
        for effect in (start / 2**n for n in range(1, _MOST_HALVINGS)):
            if attained(effect).power < target.power:
                return effect, 2 * effect
        raise ValueError(
            f"{name} has a power of {attained(effect).power:.3f} with next to no shift, so there is no "
            "smallest one. The groups differ in their scales or their distributions too."
        )
    larger = [start * 2**n for n in range(1, _MOST_DOUBLINGS)]
    for effect in larger:
        if attained(effect).power >= target.power:
            return effect / 2, effect
    best = max(attained(effect).power for effect in [start, *larger])
    raise ValueError(
        f"No effect of this shape reaches the target power of {target.power:g}: up to {larger[-1]:.3g} "
        f"times the locations, {name} has at most {best:.3f}. Use larger groups, or check that the test "
        "looks for the design's pattern and side."
    )
