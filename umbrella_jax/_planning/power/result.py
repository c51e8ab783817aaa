"""A finished power table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int, Shaped

from umbrella_jax._core.checks import Alternative, check_integer
from umbrella_jax._core.output import Json, TableReport, jsonable, listed, text_table
from umbrella_jax._core.public import public
from umbrella_jax._designs.design import Design

from .counts import Counts
from .study import Test

# A design and a statistic, each by position or by name.
Cell: TypeAlias = tuple[int | str, int | str]
_MOST_ROWS_SHOWN = 200


@public
@dataclass(frozen=True, repr=False, eq=False)
class PowerResult(TableReport):
    """Rejection rates by simulation. Arrays are [design, statistic, ...].

    Attributes:
        power: The share of draws in which the test rejected.
        standard_error: Of `power`, counting the error of a simulated null as well.
        peak_frequencies: [design, statistic, group] how often each group was the estimated peak, over all
            draws, with ties shared. NaN for a test that estimates none, and beyond a design's groups.
        leader_frequencies: [design, statistic, member] how often each member of a `MaxOf` led; else NaN.
        n_simulations: The draws behind each cell; 0 where the power is an exact sum over all outcomes.
        methods: How each cell's test got its null distribution.
        designs, statistics: As given.
        design_names, statistic_names: The keys, if they were given as mappings. Statistics always have names.
        alpha, alternative, seed: As given.
    """

    power: Float[np.ndarray, "design statistic"]
    standard_error: Float[np.ndarray, "design statistic"]
    peak_frequencies: Float[np.ndarray, "design statistic group"]
    leader_frequencies: Float[np.ndarray, "design statistic member"]
    n_simulations: Int[np.ndarray, "design statistic"]
    methods: Shaped[np.ndarray, "design statistic"]
    designs: tuple[Design, ...]
    statistics: tuple[Test, ...]
    design_names: tuple[str, ...] | None
    statistic_names: tuple[str, ...]
    alpha: float
    alternative: Alternative
    seed: int
    _counts: Counts | None = None

    def difference(self, first: Cell, second: Cell) -> tuple[float, float]:
        """The power in one cell less that in another, and the standard error of that difference.

        Tests share their draws, and so do designs of equal sizes, so it is usually far smaller than the two
        cells' own errors suggest. It is itself good to about 13%.

        Args:
            first, second: Each is `(design, statistic)`, by position or by name.
        """
        a, b = self._position(first), self._position(second)
        difference = float(self.power[a] - self.power[b])
        variance = None if self._counts is None else self._counts.variance_of_difference(a, b)
        if self._counts is None or variance is None:
            return difference, float(np.hypot(self.standard_error[a], self.standard_error[b]))
        # One simulated null moves both cells the same way. Two are taken as independent, which errs high.
        from_null = self._counts.error_from_null
        is_one_null = (
            a[1] == b[1]
            and len({(d.sizes, d.cells, d.block_weights) for d in (self.designs[a[0]], self.designs[b[0]])})
            == 1
            and self.methods[a] != "simulation"
        )
        of_nulls = from_null[a] - from_null[b] if is_one_null else np.hypot(from_null[a], from_null[b])
        return difference, float(np.sqrt(variance + of_nulls**2))

    def _position(self, cell: Cell) -> tuple[int, int]:
        if not (isinstance(cell, tuple | list) and len(cell) == 2):
            raise TypeError(f"{cell!r} is not a cell. Pass `(design, statistic)`, such as `(0, 1)`.")

        def index(kind: str, given: int | str, names: Sequence[str], length: int) -> int:
            if isinstance(given, str):
                if given not in names:
                    raise ValueError(f"No {kind} is named {given!r}. The names are {list(names)}.")
                return names.index(given)
            return check_integer(kind, given, least=-length, most=length - 1) % length

        return (
            index("design", cell[0], self.design_names or (), len(self.designs)),
            index("statistic", cell[1], self.statistic_names, len(self.statistics)),
        )

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON."""
        fields = "sizes", "locations", "scales", "distribution", "resolution"
        of_blocks = ("blocks", "block_weights", "cells") if self._has_blocks else ()
        designs = [{name: getattr(design, name) for name in fields + of_blocks} for design in self.designs]
        public_fields = {name: value for name, value in vars(self).items() if name != "_counts"}
        return jsonable(
            public_fields | {"designs": designs, "statistics": list(map(name_of_test, self.statistics))}
        )

    @property
    def _has_blocks(self) -> bool:
        return any(design.blocks is not None for design in self.designs)

    def _design_columns(self) -> dict[str, list[object]]:
        columns: dict[str, list[object]] = {"design": list(self.design_names)} if self.design_names else {}
        columns["distribution"] = [str(design.distribution) for design in self.designs]
        for name in ("sizes", "locations", "scales"):
            columns[name] = [listed(getattr(design, name)) for design in self.designs]
        if self._has_blocks:
            columns["blocks"] = [design.blocks for design in self.designs]
            columns["block_weights"] = [design.blocks and design.block_weights for design in self.designs]
        return columns | {"resolution": [design.resolution for design in self.designs]}

    def _columns(self) -> dict[str, Sequence[object] | np.ndarray]:
        """A row per cell."""
        n_tests = len(self.statistics)
        columns = {
            name: [x for x in values for _ in range(n_tests)]
            for name, values in self._design_columns().items()
        }
        table: dict[str, Sequence[object] | np.ndarray] = {
            **columns,
            "statistic": list(self.statistic_names) * len(self.designs),
            "method": self.methods.ravel().tolist(),
            "alternative": [self.alternative] * self.power.size,
            "alpha": [self.alpha] * self.power.size,
            "n_simulations": self.n_simulations.ravel(),
            "power": self.power.ravel(),
            "standard_error": self.standard_error.ravel(),
        }
        for name, shares in (("peak", self.peak_frequencies), ("leader", self.leader_frequencies)):
            if not np.isnan(shares).all():
                table.update(
                    (f"{name}_{index}", shares[..., index].ravel()) for index in range(shares.shape[-1])
                )
        return table

    def _report(self) -> str:
        return self.to_text(_MOST_ROWS_SHOWN)

    def to_text(self, max_rows: int | None = None) -> str:
        """The printed table: a row per design and a column per test."""
        columns = self._design_columns()
        if not any(columns["resolution"]):
            del columns["resolution"]
        if all(set(design.scales) == {1} for design in self.designs):
            del columns["scales"]
        rows = [
            [*("-" if x is None else x for x in described), *(f"{p:.4f}" for p in powers)]
            for *described, powers in zip(*columns.values(), self.power)
        ]
        drawn = self.n_simulations[self.n_simulations > 0].tolist()
        basis = "summed over all outcomes"
        if drawn:
            draws = " to ".join(f"{n:,}" for n in dict.fromkeys([min(drawn), max(drawn)]))
            basis = f"{draws} draws per cell" + f", or {basis}" * (len(drawn) < self.power.size)
        lines = [
            f"Power at alpha = {self.alpha:g}, alternative {self.alternative}, {basis}",
            text_table([*columns, *self.statistic_names], rows[:max_rows], n_left=len(columns)),
            *(
                [f"... and {len(rows) - max_rows:,} more designs"]
                if max_rows and len(rows) > max_rows
                else []
            ),
            f"Standard errors are at most {self.standard_error.max():.2g}. "
            f"Null distributions: {', '.join(np.unique(self.methods))}.",
        ]
        return "\n".join(lines)


def name_of_test(test: Test) -> str:
    return getattr(test, "__name__", None) or repr(test)
