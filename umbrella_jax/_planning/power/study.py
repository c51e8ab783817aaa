"""A power table to be computed, with its arguments checked."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from umbrella_jax._core.arrays import is_traced
from umbrella_jax._core.checks import MAX_RESAMPLED_OBSERVATIONS, Alternative, Direction, Method, check_sizes
from umbrella_jax._designs.design import Design, whole_cells, without_effect
from umbrella_jax._engine.batches import padded_rows, snug_rows, stream
from umbrella_jax._engine.decisions import TestSpec
from umbrella_jax._engine.devices import is_accelerator
from umbrella_jax._engine.evaluation import earns_own_kernel
from umbrella_jax._engine.permutations import ResamplingMethod
from umbrella_jax._engine.sampler import has_ties
from umbrella_jax._inference import check_method, directions
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.blocks import in_blocks
from umbrella_jax._statistics.custom import as_statistic
from umbrella_jax._statistics.either_direction import for_alternative

from .columns import (
    EffectiveDose,
    Settings,
    Test,
    follows_design,
    is_bare_function,
    peak_of_design,
    with_peak_in,
)
from .counts import Counts
from .probes import is_even

# What the null of untied draws depends on: the sizes, or the blocks' weighting and each block's sizes.
Shape: TypeAlias = tuple[int | str | tuple[int, ...], ...]
_Item = TypeVar("_Item")

# From so many draws, designs earn back a kernel for their own total, and not one for its octave.
_DRAWS_FOR_OWN_TOTAL = 2_000_000
# A few such kernels take the place of the common one. Each further one must earn back all of its own cost.
_FEW_TOTALS, _DRAWS_FOR_EACH_OF_MANY_TOTALS = 4, 6_000_000
_DEFAULT_RESAMPLES = 9999


@dataclass(frozen=True)
class Study:
    """Where tests have settings of their own, it falls into `parts`, each of which computes some columns."""

    designs: tuple[Design, ...]
    tests: tuple[Test, ...]
    alpha: float
    alternative: Alternative
    method: Method
    n_simulations: int
    n_resamples: int | None
    target_error: float | None
    seed: int
    settings: tuple[Settings, ...] = ()  # of each test; by default the study's own
    # A size-adjusted test permutes nothing, and its `method` is given as "asymptotic".
    is_size_adjusted: bool = False
    least_null_size: int = 20_000  # raised where a trial shows that a target error needs more

    def __post_init__(self) -> None:
        if is_traced((self.designs, self.tests)):
            raise TypeError(
                "`power` simulates, so it cannot be traced. Use `asymptotic_power` under `jit` or `grad`."
            )
        for design in dict(zip(self.kinds, range(len(self.designs)))).values():
            sizes = self.sizes[design]
            if sum(sizes) > MAX_RESAMPLED_OBSERVATIONS:
                raise ValueError(
                    f"A design has {sum(sizes):,} observations; the limit for simulation is "
                    f"{MAX_RESAMPLED_OBSERVATIONS:,}. Use `asymptotic_power`."
                )
            for test in self.statistics(design):
                test.check_sizes(sizes)
                if fixed_critical_value(test) is None and not self.is_size_adjusted:
                    check_method(self.method, test, sum(sizes))
            for search in self.dose_searches.values():
                _check_doses(search, self.designs[design])
        if self.is_size_adjusted and self.columns:
            self._check_size_adjusted()

    def _check_size_adjusted(self) -> None:
        for test in (self.tests[t] for t in self.columns):
            if isinstance(test, EffectiveDose) or (isinstance(test, Statistic) and test.is_combination):
                raise ValueError(
                    f'`method="size-adjusted"` moves one critical value, but {test} has several. '
                    "Give it another `method`."
                )
        for errors in {design.distribution for design in self.designs}:
            if len(errors.members) > 1 and not errors.continuous:
                raise ValueError(
                    f'`method="size-adjusted"` makes the locations equal, but leaves the effect of '
                    f"{errors} as it is. Use another `method`."
                )

    @property
    def own_settings(self) -> Settings:
        return Settings(
            self.alpha, self.alternative, "size-adjusted" if self.is_size_adjusted else self.method
        )

    @functools.cached_property
    def parts(self) -> list[Study]:
        """A study for each of the distinct settings. Each has every test, so columns keep their numbers."""
        return [
            self if own == self.own_settings else dataclasses.replace(self, **as_fields(own))
            for own in dict.fromkeys(self.settings or [self.own_settings])
        ]

    @functools.cached_property
    def columns(self) -> list[int]:
        """The tests that have this study's own settings. The others are left to other parts."""
        return [
            t for t in range(len(self.tests)) if not self.settings or self.settings[t] == self.own_settings
        ]

    @functools.cached_property
    def sizes(self) -> list[tuple[int, ...]]:
        """Of each design's groups, over all its blocks."""
        checked = functools.cache(check_sizes)
        return [
            checked(d.sizes) if d.blocks is None else check_sizes(whole_cells(d).sum(axis=0))
            for d in self.designs
        ]

    @functools.cached_property
    def shapes(self) -> list[Shape]:
        return [
            sizes if (d.blocks or 1) == 1 else (d.block_weights, *map(tuple, whole_cells(d).tolist()))
            for d, sizes in zip(self.designs, self.sizes)
        ]

    @functools.cached_property
    def built_in(self) -> list[int]:
        """The columns whose tests are statistics."""
        return [t for t in self.columns if isinstance(self.tests[t], Statistic)]

    @functools.cached_property
    def functions(self) -> list[int]:
        """The columns whose tests are bare functions."""
        return [t for t in self.columns if is_bare_function(self.tests[t])]

    @functools.cached_property
    def dose_searches(self) -> dict[int, EffectiveDose]:
        return {t: test for t in self.columns if isinstance(test := self.tests[t], EffectiveDose)}

    def statistic_columns(self, design: int) -> list[int]:
        """On a design with blocks a bare function stands for its `CustomStatistic`."""
        return self.built_in if self.designs[design].blocks is None else self.built_in + self.functions

    def statistics(self, design: int) -> list[Statistic]:
        """The tests of those columns, as they are computed on the numbered design."""
        return self._statistics[design]

    @functools.cached_property
    def kinds(self) -> list[Hashable]:
        """For each design, all that its `statistics` depend on."""
        return list(zip(self.shapes, self._peaks, (design.blocks is None for design in self.designs)))

    @functools.cached_property
    def _peaks(self) -> list[int | None]:
        is_wanted = any(follows_design(self.tests[t]) for t in self.columns)
        return [peak_of_design(design, self.alternative) if is_wanted else None for design in self.designs]

    @functools.cached_property
    def _statistics(self) -> list[list[Statistic]]:
        @functools.cache
        def resolved(t: int, n_groups: int, peak: int | None) -> Statistic:
            test = with_peak_in(as_statistic(self.tests[t]), n_groups, peak)
            return for_alternative(test.resolved(range(n_groups)), self.alternative)

        def of_design(d: int) -> list[Statistic]:
            design = self.designs[d]
            totals = None if design.blocks is None else whole_cells(design).sum(axis=1)
            tests = (resolved(t, design.n_groups, self._peaks[d]) for t in self.statistic_columns(d))
            return [in_blocks(test, totals, design.block_weights) for test in tests]

        one_of_each = dict(zip(self.kinds, range(len(self.designs))))
        by_kind = {kind: of_design(d) for kind, d in one_of_each.items()}
        return [by_kind[kind] for kind in self.kinds]

    def null_of(self, design: int) -> Design:
        """Where a critical value is simulated from a design, and not by permuting: that design."""
        given = self.designs[design]
        return given.replace(locations=given.locations[0]) if self.is_size_adjusted else without_effect(given)

    def null_name(self, design: int) -> str:
        """What tells a shared null apart in a checkpoint, beyond its sizes and its columns."""
        if self.is_size_adjusted:
            return f", like design {self._first_with_null[design]}"
        return "" if self._peaks[design] is None else f", peak {self._peaks[design]}"

    @functools.cached_property
    def _first_with_null(self) -> list[int]:
        first: dict[Hashable, int] = {}
        return [first.setdefault((kind, self.null_of(d)), d) for d, kind in enumerate(self.kinds)]

    def is_audited(self, design: Design, test: Statistic) -> bool:
        """Whether each draw has a null distribution of its own."""
        has_own_df = self.method == "asymptotic" and test.limit == "student"
        return not self.has_one_cutoff(test) and (has_ties(design) or test.uses_values or has_own_df)

    def has_one_cutoff(self, test: Statistic) -> bool:
        """Whether the critical value is the same whatever the ties and the values."""
        has_one_limit = self.method == "asymptotic" and test.limit not in ("student", "isotonic")
        return has_one_limit or self.is_size_adjusted or fixed_critical_value(test) is not None

    def directions(self, test: Test) -> tuple[Direction, ...]:
        if isinstance(test, Statistic):
            return directions(test, self.alternative)
        if self.alternative != "two-sided":
            return (self.alternative,)
        return ("greater",) if id(test) in self._even_functions else ("greater", "less")

    @functools.cached_property
    def _even_functions(self) -> set[int]:
        """Bare functions that negating the data leaves as they are. They already look both ways."""
        functions = (self.tests[t] for t in self.functions)
        return {id(f) for f in functions if callable(f) and is_even(f, self.designs[0])}

    def test_specs(self, tests: Sequence[Statistic]) -> tuple[TestSpec, ...]:
        return tuple(TestSpec(test.members, self.directions(test)) for test in tests)

    def members_by_direction(self, tests: Sequence[Statistic]) -> dict[Direction, list[Statistic]]:
        return TestSpec.members_by_direction(self.test_specs(tests))

    def level(self, test: Test) -> float:
        """Of each one-sided test."""
        return self.alpha / len(self.directions(test))

    @property
    def resampling(self) -> ResamplingMethod:
        return "bootstrap" if self.method == "bootstrap" else "permutation"

    def draw_stream(self, design: int) -> int:
        # Designs that differ in their weights alone can share their draws too.
        return stream(
            self.seed,
            "shifted draws",
            tuple(part for part in self.shapes[design] if not isinstance(part, str)),
        )

    @property
    def planned_draws(self) -> int:
        """About how many draws a design will get."""
        return max(self.n_simulations, math.ceil(0.1 / self.target_error**2) if self.target_error else 0)

    @functools.cached_property
    def n_audited_designs(self) -> int:
        return sum(
            any(self.is_audited(d, t) for t in tests) for d, tests in zip(self.designs, self._statistics)
        )

    def own_rows(self, sizes: tuple[int, ...], *, may_be_common: bool) -> int | None:
        """The rows of the kernel compiled for these sizes, or None if a common kernel will do.

        Designs with equally many groups and totals in one octave share it, unless the run is very long.
        """
        total, totals = sum(sizes), self._totals_by_octave[len(sizes), padded_rows(sum(sizes))]
        n_totals = sum(map(len, self._totals_by_octave.values()))
        enough = _DRAWS_FOR_OWN_TOTAL if n_totals <= _FEW_TOTALS else _DRAWS_FOR_EACH_OF_MANY_TOTALS
        if is_accelerator() or self.planned_draws * totals[total] >= enough:
            return snug_rows(total)
        if may_be_common:
            return None
        is_long = earns_own_kernel(self.planned_draws * totals.total(), total)
        return snug_rows(max(totals)) if is_long else padded_rows(total)

    @functools.cached_property
    def _totals_by_octave(self) -> dict[tuple[int, int], Counter[int]]:
        octaves = defaultdict[tuple[int, int], Counter[int]](Counter)
        for sizes in self.sizes:
            octaves[len(sizes), padded_rows(sum(sizes))][sum(sizes)] += 1
        return octaves

    @property
    def null_size(self) -> int:
        """Resamples in a shared null.

        Its error adds a variance of at most about 0.8 / B to a power, where n draws add about 0.1 / n.
        """
        if self.n_resamples is not None:
            return self.n_resamples
        n = self.n_simulations
        for_target = 3 / self.target_error**2 if self.target_error else 0
        return math.ceil(
            max(self.least_null_size, min(10 * n, 10**7), n, for_target, min(200 / self.alpha, 10**8))
        )

    @property
    def resamples_per_draw(self) -> int:
        """For a draw with ties: as in `homogeneity_test`, and more where that would be few for alpha."""
        return self.n_resamples or max(_DEFAULT_RESAMPLES, 1000 * math.ceil(0.01 / self.alpha) - 1)

    def check_resolves(self, test: Test, n_resamples: int) -> None:
        if self.level(test) * (n_resamples + 1) < 1:
            raise ValueError(
                f"{n_resamples:,} resamples cannot give a p-value as small as `alpha={self.alpha:g}`. "
                'Raise `n_resamples`, or pass `method="asymptotic"`.'
            )

    @functools.cached_property
    def most_groups(self) -> int:
        return max(map(len, self.sizes))

    @functools.cached_property
    def most_members(self) -> int:
        return max(len(test.members) if isinstance(test, Statistic) else 1 for test in self.tests)

    def no_counts(self, n_designs: int, n_tests: int) -> Counts:
        return Counts.zeros((n_designs, n_tests), self.most_groups, self.most_members)


def named(
    argument: str, items: object, check: Callable[[object], _Item]
) -> tuple[tuple[_Item, ...], tuple[str, ...] | None]:
    """One item, a sequence of them or a mapping from names, as the items and their names if they have any."""
    if isinstance(items, Mapping):
        checked, names = tuple(map(check, items.values())), tuple(map(str, items))
    else:
        many = items if isinstance(items, Iterable) and not isinstance(items, str) else [items]
        checked, names = tuple(map(check, many)), None
    if not checked:
        raise ValueError(f"`{argument}` is empty. Pass at least one.")
    return checked, names


def fixed_critical_value(test: Statistic) -> float | None:
    return test.unblocked.given_critical_value


def as_fields(settings: Settings) -> dict[str, Any]:
    """The fields of a `Study` that state these settings."""
    is_adjusted = settings.method == "size-adjusted"
    method = "asymptotic" if is_adjusted else settings.method
    return settings._asdict() | {"method": method, "is_size_adjusted": is_adjusted}


def _check_doses(search: EffectiveDose, design: Design) -> None:
    if (search.by or 0) >= design.n_groups:
        raise ValueError(f"`by={search.by}` is not a dose of {design}, whose last is {design.n_groups - 1}.")
    cells = whole_cells(design)
    if not (shared := cells[cells[:, 0] > 0].any(axis=0)).all():
        raise ValueError(
            f"{search} compares each dose with the control, but group {shared.argmin()} of {design} shares "
            "no block with it."
        )
