"""A power table to be computed, with its arguments checked."""

from __future__ import annotations

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from umbrella_jax._core.arrays import is_traced
from umbrella_jax._core.checks import MAX_RESAMPLED_OBSERVATIONS, Alternative, Direction, Method, check_sizes
from umbrella_jax._designs.design import Design, whole_cells
from umbrella_jax._engine.batches import padded_rows, snug_rows, stream
from umbrella_jax._engine.decisions import TestSpec
from umbrella_jax._engine.devices import is_accelerator
from umbrella_jax._engine.evaluation import earns_own_kernel
from umbrella_jax._engine.permutations import ResamplingMethod
from umbrella_jax._engine.sampler import has_ties
from umbrella_jax._inference.nulls.choice import check_method
from umbrella_jax._inference.pvalues.observed import directions
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.blocks import in_blocks, unblocked
from umbrella_jax._statistics.custom import CustomStatistic, PaddedFunction, as_statistic
from umbrella_jax._statistics.either_direction import for_alternative

from .counts import Counts
from .probes import is_even

# A statistic, or a pure JAX function of `(values, sizes)` that is large under the alternative.
Test: TypeAlias = Statistic | PaddedFunction
# What the null of untied draws depends on: the sizes, or the blocks' weighting and each block's sizes.
Shape: TypeAlias = tuple[int | str | tuple[int, ...], ...]
_Item = TypeVar("_Item")

# From so many draws, designs earn back a kernel for their own total, and not one for its octave.
_DRAWS_FOR_OWN_TOTAL = 2_000_000
_DEFAULT_RESAMPLES = 9999
_CHEAP_RESAMPLES_PER_DRAW = 32


@dataclass(frozen=True)
class Study:
    designs: tuple[Design, ...]
    tests: tuple[Test, ...]
    alpha: float
    alternative: Alternative
    method: Method
    n_simulations: int
    n_resamples: int | None
    target_error: float | None
    seed: int

    def __post_init__(self) -> None:
        if is_traced((self.designs, self.tests)):
            raise TypeError(
                "`power` simulates, so it cannot be traced. Use `asymptotic_power` under `jit` or `grad`."
            )
        for design, sizes in enumerate(self.sizes):
            if sum(sizes) > MAX_RESAMPLED_OBSERVATIONS:
                raise ValueError(
                    f"A design has {sum(sizes):,} observations; the limit for simulation is "
                    f"{MAX_RESAMPLED_OBSERVATIONS:,}. Use `asymptotic_power`."
                )
            for test in self.statistics(design):
                test.check_sizes(sizes)
                if fixed_critical_value(test) is None:
                    check_method(self.method, test, sum(sizes))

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
        """Which of the tests are statistics, and not bare functions."""
        return [t for t, test in enumerate(self.tests) if isinstance(test, Statistic)]

    def statistics(self, design: int) -> list[Statistic]:
        """Those tests, as they are computed on the numbered design."""
        return self._statistics[design]

    @functools.cached_property
    def _statistics(self) -> list[list[Statistic]]:
        @functools.cache
        def resolved(n_groups: int) -> list[Statistic]:
            given = (test.resolved(range(n_groups)) for test in self.tests if isinstance(test, Statistic))
            return [for_alternative(test, self.alternative) for test in given]

        def of_design(design: Design) -> list[Statistic]:
            totals = None if design.blocks is None else whole_cells(design).sum(axis=1)
            return [in_blocks(test, totals, design.block_weights) for test in resolved(design.n_groups)]

        return list(map(of_design, self.designs))

    def is_audited(self, design: Design, test: Statistic) -> bool:
        """Whether each draw has a null distribution of its own."""
        return not self.has_one_cutoff(test) and (has_ties(design) or test.uses_values)

    def has_one_cutoff(self, test: Statistic) -> bool:
        """Whether the critical value is the same whatever the ties and the values."""
        return self.method == "asymptotic" or fixed_critical_value(test) is not None

    def directions(self, test: Test) -> tuple[Direction, ...]:
        if isinstance(test, Statistic):
            return directions(test, self.alternative)
        if self.alternative != "two-sided":
            return (self.alternative,)
        return ("greater",) if id(test) in self._even_functions else ("greater", "less")

    @functools.cached_property
    def _even_functions(self) -> set[int]:
        """Bare functions that negating the data leaves as they are. They already look both ways."""
        functions = (test for test in self.tests if not isinstance(test, Statistic))
        return {id(f) for f in functions if is_even(f, self.designs[0])}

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
        if is_accelerator() or self.planned_draws * totals[total] >= _DRAWS_FOR_OWN_TOTAL:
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
        return math.ceil(max(20_000, min(10 * n, 10**7), n, for_target, min(200 / self.alpha, 10**8)))

    def null_size_of(self, test: Test) -> int:
        """Permutations that a common kernel finishes as data are cheap enough to take more of."""
        size = self.null_size
        is_cheap = isinstance(test, Statistic) and test.selection is not None and self.method != "bootstrap"
        if is_cheap and self.n_resamples is None:
            size = max(size, min(_CHEAP_RESAMPLES_PER_DRAW * self.n_simulations, 10**7))
        self.check_resolves(test, size)
        return size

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
    test = unblocked(test)
    return test.critical_value if isinstance(test, CustomStatistic) else None


def check_test(test: object) -> Test:
    return test if callable(test) and not isinstance(test, type) else as_statistic(test)
