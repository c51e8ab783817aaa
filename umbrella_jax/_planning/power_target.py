"""A test and the power that it should have: what `sample_size` and `detectable_effect` search with."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import NamedTuple

from umbrella_jax._core.checks import Seed, check_integer, check_probability, check_seed
from umbrella_jax._designs.design import Design

from .power import power
from .power.cautions import NEVER_REJECTS
from .power.columns import Column, Settings, Test, check_column, split_column

# Far from the target, this many draws tell which way to go.
_SCOUTING_DRAWS = 500


class Attained(NamedTuple):
    power: float
    error: float


@dataclass(frozen=True)
class PowerTarget:
    test: Test
    power: float
    settings: Settings
    n_simulations: int
    seed: int

    @classmethod
    def checked(
        cls, statistic: Column, power: float, settings: Settings, n_simulations: int, seed: Seed
    ) -> PowerTarget:
        test, settings = split_column(check_column(statistic), settings)
        if (target := check_probability("power", power)) <= settings.alpha:
            raise ValueError(
                f"`power={power!r}` must exceed `alpha={settings.alpha!r}`, "
                "which a test has without any effect."
            )
        return cls(test, target, settings, check_integer("n_simulations", n_simulations), check_seed(seed))

    def attained(self, design: Design) -> Attained:
        return self._simulated(design, self.n_simulations)

    def scouted(self, design: Design) -> Attained:
        """The same, but from a few draws if those show that it is far too low."""
        rough = self._simulated(design, min(_SCOUTING_DRAWS, self.n_simulations))
        is_enough = rough.power + 5 * rough.error < self.power or self.n_simulations <= _SCOUTING_DRAWS
        return rough if is_enough or not rough.error else self.attained(design)

    def _simulated(self, design: Design, n_draws: int) -> Attained:
        # A search tries designs that the user did not ask about, which need no comment.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f".*{NEVER_REJECTS}")
            table = power(design, self.test, **self.settings._asdict(), n_simulations=n_draws, seed=self.seed)
        return Attained(float(table.power[0, 0]), float(table.standard_error[0, 0]))
