"""A finished power table."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, overload

import numpy as np
from jaxtyping import Float, Int, Shaped

from umbrella_jax._core.checks import Alternative, check_integer
from umbrella_jax._core.public import public
from umbrella_jax._designs.design import Design, of_individuals
from umbrella_jax._output import (
    FilePath,
    Json,
    TableReport,
    atomic_file,
    frozen,
    jsonable,
    printable,
    text_table,
)
from umbrella_jax._output.typeset import latex_table, markdown_table

from .columns import Column, name_of_test
from .counts import Counts
from .design_columns import (
    design_columns,
    has_blocks,
    has_units,
    numeric_columns,
    short_labels,
    telling_columns,
)

if TYPE_CHECKING:
    import pandas

# A design and a statistic, each by position or by name.
Cell: TypeAlias = tuple[int | str, int | str]
_MOST_ROWS_SHOWN = 200


@public
@dataclass(frozen=True, repr=False, eq=False)
class PowerResult(TableReport):
    """What `power` found: how often each test rejects on each design. Arrays are [design, statistic, ...].

    Attributes:
        power: The share of draws in which the test rejected.
        standard_error: Of `power`, counting the error of a simulated null as well.
        peak_frequencies: [design, statistic, group] how often each group was the estimated peak, over all
            draws, with ties shared. NaN for a test that estimates none, and beyond a design's groups.
        leader_frequencies: [design, statistic, member] how often each member of a `MaxOf` led; else NaN.
        n_simulations: The draws behind each cell; 0 where the power is an exact sum over all outcomes.
        methods: How each cell's test got its null distribution.
        designs, statistics: As given. In a table from `read_power` the statistics are names.
        design_names, statistic_names: The keys, if they were given as mappings. Statistics always have names.
        alpha, alternative, seed: As given to `power`.
        dose_frequencies: [design, statistic, group] for an `EffectiveDose`, how often each group was the
            LOEC. What they lack to 1 is how often none was. NaN for other tests.
        alphas, alternatives: Of each statistic, since a `Calibrated` one has its own.
        version: Of the package that made the table, or None for a saved one that does not say.

    See Also:
        power: Which makes it.
        read_power: Which reads a saved one.
    """

    power: Float[np.ndarray, "design statistic"]
    standard_error: Float[np.ndarray, "design statistic"]
    peak_frequencies: Float[np.ndarray, "design statistic group"]
    leader_frequencies: Float[np.ndarray, "design statistic member"]
    n_simulations: Int[np.ndarray, "design statistic"]
    methods: Shaped[np.ndarray, "design statistic"]
    designs: tuple[Design, ...]
    statistics: tuple[Column | str, ...]
    design_names: tuple[str, ...] | None
    statistic_names: tuple[str, ...]
    alpha: float
    alternative: Alternative
    seed: int
    _counts: Counts | None = None
    # What is left out of the next three is filled in, as for tests that have nothing of the kind.
    dose_frequencies: Float[np.ndarray, "design statistic group"] = None  # type: ignore[assignment]
    alphas: tuple[float, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    version: str | None = None

    def __post_init__(self) -> None:
        if self.dose_frequencies is None:
            vars(self).update(dose_frequencies=frozen(np.full(np.shape(self.peak_frequencies), np.nan)))
        vars(self).update(
            alphas=self.alphas or (self.alpha,) * len(self.statistics),
            alternatives=self.alternatives or (self.alternative,) * len(self.statistics),
        )

    @property
    def design_labels(self) -> tuple[str, ...]:
        """The designs' names, or else what sets each apart from the others, such as "logistic, n = 10"."""
        return self.design_names or short_labels(self.designs)

    def difference(self, first: Cell, second: Cell) -> tuple[float, float]:
        """The power in one cell less that in another, and the standard error of that difference.

        Tests share their draws, and so do designs of equal sizes, so it is usually far smaller than the two
        cells' own errors suggest. It is itself good to about 13%.

        Args:
            first, second: Each is `(design, statistic)`, by position or by name. A design's name may
                be its entry in `design_labels`.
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
            and self.methods[a] not in ("simulation", "size-adjusted")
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
            index(
                "design", cell[0], self.design_labels if isinstance(cell[0], str) else (), len(self.designs)
            ),
            index("statistic", cell[1], self.statistic_names, len(self.statistics)),
        )

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON. `counts` holds what `difference` needs."""
        names = ["sizes", "locations", "scales", "distribution", "resolution"]
        names += ["blocks", "block_weights", "cells"] * has_blocks(self.designs)
        names += ["unit_size", "icc"] * has_units(self.designs)
        designs = [
            {name: getattr(design, name) for name in names}
            | {"distribution": of_individuals(design.distribution)}
            for design in self.designs
        ]
        fields = vars(self) | {"designs": designs, "statistics": list(map(name_of_test, self.statistics))}
        del fields["_counts"]
        return jsonable(fields | {"counts": self._counts and self._counts._asdict()})

    @overload
    def to_json(self, path: None = None) -> str: ...
    @overload
    def to_json(self, path: FilePath) -> None: ...
    def to_json(self, path: FilePath | None = None) -> str | None:
        """Write the whole result to `path`, from where `read_power` reads it back, or return it as text."""
        return _written(json.dumps(self.to_dict(), allow_nan=False) + "\n", path)

    @overload
    def to_latex(self, path: None = None, *, digits: int = 3) -> str: ...
    @overload
    def to_latex(self, path: FilePath, *, digits: int = 3) -> None: ...
    def to_latex(self, path: FilePath | None = None, *, digits: int = 3) -> str | None:
        """Write a `tabular` with a row per design and a column per test to `path`, or return it as text.

        Rows are headed by the designs' names, or by what differs between them. Names are set as plain text.
        It needs no LaTeX package, but letters other than Latin and Greek need an engine that has them.
        """
        return _written(self._typeset(latex_table, digits), path)

    @overload
    def to_markdown(self, path: None = None, *, digits: int = 3) -> str: ...
    @overload
    def to_markdown(self, path: FilePath, *, digits: int = 3) -> None: ...
    def to_markdown(self, path: FilePath | None = None, *, digits: int = 3) -> str | None:
        """The table of `to_latex`, in Markdown."""
        return _written(self._typeset(markdown_table, digits), path)

    def _typeset(self, table: Callable[..., str], digits: int) -> str:
        digits = check_integer("digits", digits, most=15)
        columns = {"design": list(self.design_names)} if self.design_names else telling_columns(self.designs)
        rows = [
            [*described, *(f"{p:.{digits}f}" for p in powers)]
            for *described, powers in zip(*columns.values(), self.power)
        ]
        maker = f" Made by umbrella_jax {self.version}, with seed {self.seed}." if self.version else ""
        note = f"{self._heading()}. {self._precision()}{maker}"
        return table([*columns, *self.statistic_names], rows, n_left=len(columns), note=note)

    def to_pandas(self) -> pandas.DataFrame:
        """A row per cell, as in `to_csv`, and then columns to plot against.

        Those are `label`, `n_groups`, `total` (all observations), `size` (their mean number in a group) and
        `effect` (the range of the locations).
        """
        added = {"label": self.design_labels, **numeric_columns(self.designs)}
        return (
            super()
            .to_pandas()
            .assign(**{k: np.repeat(np.array(x), len(self.statistics)) for k, x in added.items()})
        )

    def _design_columns(self) -> dict[str, list[object]]:
        names: dict[str, list[object]] = {"design": list(self.design_names)} if self.design_names else {}
        return names | design_columns(self.designs)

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
            "alternative": self.alternatives * len(self.designs),
            "alpha": self.alphas * len(self.designs),
            "n_simulations": self.n_simulations.ravel(),
            "power": self.power.ravel(),
            "standard_error": self.standard_error.ravel(),
        }
        for name in ("peak", "leader", "dose"):
            if not np.isnan(shares := getattr(self, f"{name}_frequencies")).all():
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
        lines = [
            self._heading(),
            text_table([*columns, *self.statistic_names], rows[:max_rows], n_left=len(columns)),
        ]
        if max_rows and len(rows) > max_rows:
            lines.append(f"... and {len(rows) - max_rows:,} more designs")
        return "\n".join([*lines, self._precision(), *self._dose_tables(max_rows)])

    def _heading(self) -> str:
        drawn = self.n_simulations[self.n_simulations > 0].tolist()
        basis = "summed over all outcomes"
        if drawn:
            draws = " to ".join(f"{n:,}" for n in dict.fromkeys([min(drawn), max(drawn)]))
            basis = f"{draws} draws per cell" + f", or {basis}" * (len(drawn) < self.power.size)
        levels = " or ".join(f"{alpha:g}" for alpha in dict.fromkeys(self.alphas))
        return (
            f"Power at alpha = {levels}, alternative {' or '.join(dict.fromkeys(self.alternatives))}, {basis}"
        )

    def _precision(self) -> str:
        return (
            f"Standard errors are at most {self.standard_error.max():.2g}. "
            f"Null distributions: {', '.join(np.unique(self.methods))}."
        )

    def _dose_tables(self, max_rows: int | None) -> Iterator[str]:
        for name, shares in zip(self.statistic_names, self.dose_frequencies.swapaxes(0, 1)):
            if not np.isnan(shares).all():
                rows = [
                    [
                        label,
                        *("-" if np.isnan(x) else f"{x:.4f}" for x in [*own[1:], max(0, 1 - np.nansum(own))]),
                    ]
                    for label, own in zip(self.design_labels[:max_rows], shares)
                ]
                yield f"\nHow often {printable(name)} names each group as the LOEC"
                yield text_table(["design", *map(str, range(1, shares.shape[1])), "none"], rows)


def _written(text: str, path: FilePath | None) -> str | None:
    if path is None:
        return text
    with atomic_file(path) as file:
        file.write(text.encode())
    return None
