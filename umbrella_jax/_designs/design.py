"""A study as it is planned: the size, location and scale of each group, and the law of the errors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Set
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import Array, ArrayOrNumber, is_traced
from umbrella_jax._core.checks import (
    BLOCK_WEIGHTS,
    MAX_OBSERVATIONS,
    BlockWeights,
    check_choice,
    check_group_count,
    check_integer,
    check_positive,
    check_probability,
    check_sizes,
    check_total,
    plain,
)
from umbrella_jax._core.public import public

from .cells import Cells, check_cells, lists_blocks
from .distributions import Distribution, DistributionLike, PerGroup, as_distribution
from .distributions.record import Record, brief
from .distributions.unit_mean import MOST_INDIVIDUALS, UnitMean
from .sampling import Groups, sample
from .ties import DiscreteGroup, warn_if_shift_breaks_ties

# What a caller may give: one number for all groups, or one for each.
Numbers: TypeAlias = ArrayOrNumber | Sequence[ArrayOrNumber]
# What a design holds: a tuple of Python numbers, or an array once JAX has traced or mapped over it.
GroupNumbers: TypeAlias = Any
_LARGEST_INTEGER = 2**63


@public
class Design(Record):
    """A study as planned: an observation of group g is `locations[g] + scales[g] * error`.

    Pass it to `power`, `sample_size`, `detectable_effect` or the efficiency functions. Its groups have no
    labels, so a statistic's `peak` is a position, counted from 0.

    A design is an immutable pytree. Its sizes, locations and scales, and the parameters of its
    distribution, may be traced. Concrete ones are kept as tuples of Python numbers.

    Args:
        sizes: The observations in each group. Simulation needs whole numbers; efficiencies do not.
            `sizes[block][group]` lists blocks that differ, whose cells may be empty. Here and in `locations`
            and `scales`, one number serves for every group.
        locations: The shift of each group.
        scales: The positive factor on each group's errors.
        distribution: "normal", "logistic", "laplace", "cauchy", "uniform", "exponential", "gumbel" or
            "u_quadratic"; a `StudentT`, `LogF`, `ContaminatedNormal`, `Ordinal`, `Empirical` or `LogDensity`;
            or a distribution of `scipy.stats`. A list gives one for each group, and so does a SciPy
            distribution with vector parameters, such as `bernoulli([0.3, 0.5, 0.3])`.
        resolution: If given, observations are rounded to a multiple of it, which makes ties.
        blocks: The number of independent blocks, each with these `sizes`. Tests rank within blocks, so a
            shift of a whole block would change nothing, and a design states none.
        block_weights: How tests add the blocks up, as in `homogeneity_test`.
        unit_size: The individuals in each tank, litter or other unit that receives a dose. `sizes` then
            count units, the units' means are tested, and `design.distribution` is that of a mean.
        icc: The correlation of two individuals in one unit, from 0 to below 1. An individual's error is
            sqrt(icc) x its unit's + sqrt(1 - icc) x its own. With two-valued errors a unit's count is
            beta-binomial.

    Examples:
        >>> Design(10, locations=(0, 0.5, 0), distribution="logistic")
        Design(sizes=(10, 10, 10), locations=(0, 0.5, 0), distribution='logistic')
        >>> Design((1, 1, 2), blocks=2).cells
        ((1, 1, 2), (1, 1, 2))

    See Also:
        power: The power of tests on designs.
        sample_size: The size that reaches a given power.
        detectable_effect: The effect that is found with a given power.
    """

    locations: GroupNumbers
    scales: GroupNumbers
    distribution: Distribution
    resolution: float | None
    # A design without blocks stores none of these three.
    blocks: int | None = None
    block_weights: BlockWeights = "van-elteren"
    _lists_blocks: bool = False
    numeric_fields = ("sizes", "locations", "scales", "distribution")

    def __init__(
        self,
        sizes: Numbers | Sequence[Sequence[float]],
        locations: Numbers = 0,
        scales: Numbers = 1,
        distribution: DistributionLike | Sequence[DistributionLike] = "normal",
        resolution: float | None = None,
        *,
        blocks: int | None = None,
        block_weights: BlockWeights = "van-elteren",
        unit_size: int = 1,
        icc: float = 0,
    ) -> None:
        self._fill(sizes, locations, scales, distribution, resolution, blocks, block_weights, unit_size, icc)
        self._warn_of_broken_ties()

    def _fill(
        self,
        sizes: GroupNumbers,
        locations: Numbers,
        scales: Numbers,
        distribution: DistributionLike | Sequence[DistributionLike],
        resolution: float | None,
        blocks: int | None = None,
        block_weights: BlockWeights = "van-elteren",
        unit_size: int = 1,
        icc: float = 0,
    ) -> None:
        for name, value in (("resolution", resolution), ("blocks", blocks)):
            if value is not None and is_traced(value):
                raise TypeError(f"`{name}` is traced, but must be a concrete number.")
        check_choice("block_weights", block_weights, BLOCK_WEIGHTS)
        blocks = None if blocks is None else check_integer("blocks", blocks, most=MAX_OBSERVATIONS)
        cells = check_cells(sizes, blocks) if lists_blocks(sizes) else None
        given = {
            "sizes": sizes if cells is None else _totals(cells),
            "locations": locations,
            "scales": scales,
        }
        numbers = {name: _check_numbers(name, value) for name, value in given.items()}
        errors = _of_units(as_distribution(distribution), unit_size, icc, resolution)
        n_groups = _count_groups(numbers, errors)
        is_shared = len(errors.members) == 1 or (not errors.traced and len(set(errors.members)) == 1)
        vars(self).update(
            {name: _per_group(value, n_groups) for name, value in numbers.items()},
            distribution=errors.members[0] if is_shared else errors,
            resolution=None if resolution is None else check_positive("resolution", resolution),
        )
        if cells is not None:
            vars(self).update(sizes=cells, blocks=len(cells), block_weights=block_weights, _lists_blocks=True)
        elif blocks is not None:
            vars(self).update(blocks=blocks, block_weights=block_weights)

    def _warn_of_broken_ties(self) -> None:
        if not (self.distribution.continuous or is_traced(self)):
            groups = list(map(DiscreteGroup, self.locations, self.scales, self.distributions))
            warn_if_shift_breaks_ties(groups, self.resolution)

    @property
    def sizes(self) -> GroupNumbers:
        """The size of each group: in one block with `blocks=b`, and in all of them if they were listed."""
        given = vars(self)["sizes"]
        return _totals(given) if self._lists_blocks else given

    @property
    def cells(self) -> Cells | None:
        """The sizes as `[block][group]`, or None without blocks."""
        if self.blocks is None:
            return None
        return vars(self)["sizes"] if self._lists_blocks else (self.sizes,) * self.blocks

    @property
    def n_groups(self) -> int:
        return len(self.locations) if isinstance(self.locations, tuple) else np.shape(self.locations)[-1]

    @property
    def distributions(self) -> tuple[Distribution, ...]:
        """The distribution of each group's errors."""
        members = self.distribution.members
        return members * self.n_groups if len(members) == 1 else members

    @property
    def unit_size(self) -> int:
        """The individuals in each unit; 1 without units."""
        return errors.size if isinstance(errors := self.distribution.members[0], UnitMean) else 1

    @property
    def icc(self) -> float:
        """The correlation of two individuals in one unit."""
        return errors.icc if isinstance(errors := self.distribution.members[0], UnitMean) else 0

    def replace(self, **changes: Any) -> Design:
        """A copy with some of the constructor's arguments changed."""
        arguments = {name: value for name, value in vars(self).items() if name != "_lists_blocks"}
        arguments |= {"unit_size": self.unit_size, "icc": self.icc}
        arguments["distribution"] = of_individuals(self.distribution)
        if isinstance(changes.get("distribution"), Distribution) and (self.unit_size, self.icc) != (1, 0):
            changes["distribution"] = of_individuals(changes["distribution"])
        if "sizes" in changes and "blocks" not in changes:
            if lists_blocks(changes["sizes"]):
                arguments["blocks"] = self.blocks if is_traced(changes["sizes"]) else None
            elif self._lists_blocks:
                raise ValueError(
                    "This design lists its blocks, so new sizes for the groups are ambiguous. Give "
                    "`sizes[block][group]`, or `blocks` too: a number, or None for no blocks."
                )
        if changes.keys() - {"sizes", "blocks"}:
            return Design(**arguments | changes)
        # New sizes give no new cause for a warning.
        resized = object.__new__(Design)
        resized._fill(**arguments | changes)
        return resized

    def sample(self, key: Array) -> Float[jax.Array, "*block group slot"]:
        """One data set as `values[k, n_max]`, padded with zeros: what a statistic is called on.

        With blocks it is `values[b, k, n_max]`.

        It is pure, so it works under `jit` and `vmap`, and continuous values are differentiable in the
        locations, the scales and the distribution's parameters. The sizes must be concrete and whole.

        >>> Design((2, 3), (0, 1)).sample(jax.random.key(0)).shape
        (2, 3)
        """
        if is_traced(self.sizes):
            raise TypeError(
                "The sizes are traced, but set the shape of a sample. Close over the design, and `replace` "
                "its locations, scales or distribution with traced ones."
            )
        groups = Groups(self.locations, self.scales, self.distributions, self.resolution)
        with xla.standard_jax():
            values = sample(groups, whole_cells(self), key)
            return values[0] if self.blocks is None else values

    def _children(self) -> list[object]:
        # One float leaf per vector, so that `jax.grad` accepts a design with whole sizes.
        return [np.array(c, dtype=np.float64) if isinstance(c, tuple) else c for c in super()._children()]

    def __repr__(self) -> str:
        shown = [f"sizes={brief(vars(self)['sizes'])}"]
        for name, default in (("locations", 0), ("scales", 1)):
            value = getattr(self, name)
            if not isinstance(value, tuple) or set(value) != {default}:
                shown.append(f"{name}={brief(value)}")
        if str(errors := of_individuals(self.distribution)) != "normal":
            shown.append(f"distribution={errors!r}")
        if self.resolution is not None:
            shown.append(f"resolution={brief(self.resolution)}")
        if self.blocks is not None and not self._lists_blocks:
            shown.append(f"blocks={self.blocks}")
        if self.block_weights != Design.block_weights:
            shown.append(f"block_weights={self.block_weights!r}")
        if (self.unit_size, self.icc) != (1, 0):
            shown.append(f"unit_size={self.unit_size}, icc={brief(self.icc)}")
        return f"Design({', '.join(shown)})"


def whole_cells(design: Design) -> Int[np.ndarray, "block group"]:
    """The design's cells, checked for simulation. Without blocks there is one row."""
    if design.blocks is None:
        return np.array([check_sizes(design.sizes)])
    cells = np.array(design.cells, dtype=np.float64)
    if (fractions := cells[cells % 1 != 0]).size:
        raise ValueError(f"Simulation needs whole numbers in `sizes`, not {fractions[0]:g}.")
    check_total(int(cells.sum()))
    return cells.astype(np.int64)


def without_effect(design: Design) -> Design:
    """The design in which every group is like the first."""
    return design.replace(
        locations=design.locations[0], scales=design.scales[0], distribution=design.distributions[0]
    )


def of_groups(design: Design, groups: list[int]) -> Design:
    """Some of the groups as a design of their own, in the blocks that hold any of them."""
    cells = whole_cells(design)[:, groups]
    cells = cells[cells.any(axis=1)]
    locations, scales = ([each[g] for g in groups] for each in (design.locations, design.scales))
    errors = [design.distributions[g] for g in groups]
    # The whole design has given any warning that is due.
    part = object.__new__(Design)
    sizes = cells[0] if design.blocks is None else cells
    part._fill(sizes, locations, scales, errors, design.resolution, None, design.block_weights)
    return part


def of_individuals(errors: Distribution) -> Distribution:
    """A design's errors as they were given, before they became those of its units' means."""
    if isinstance(errors, PerGroup) and isinstance(errors.members[0], UnitMean):
        return PerGroup(list(map(of_individuals, errors.members)))
    return errors.individual if isinstance(errors, UnitMean) else errors


def _of_units(errors: Distribution, unit_size: int, icc: float, resolution: float | None) -> Distribution:
    if type(unit_size) is int and type(icc) is int and (unit_size, icc) == (1, 0):
        return errors
    if is_traced((unit_size, icc)):
        raise TypeError("`unit_size` or `icc` is traced, but both must be concrete numbers.")
    unit_size = check_integer("unit_size", unit_size, most=MOST_INDIVIDUALS)
    try:
        icc = 0 if icc == 0 and icc is not False else check_probability("icc", icc)
    except ValueError:
        raise ValueError(f"`icc={icc!r}` must be at least 0, and below 1.") from None
    if (unit_size, icc) == (1, 0):
        return errors
    if resolution is not None:
        raise ValueError(
            "`resolution` cannot be combined with `unit_size` or `icc`: individuals would be rounded, but "
            "only their means are simulated, and those hardly tie. Leave `resolution` out."
        )
    means = [UnitMean(of_individuals(member), unit_size, icc) for member in errors.members]
    return PerGroup(means) if isinstance(errors, PerGroup) else means[0]


def repeated(design: Design, times: int) -> Design:
    """The design with this many blocks, or with the blocks that it lists this many times over."""
    if design._lists_blocks:
        return design.replace(sizes=vars(design)["sizes"] * times)
    return design.replace(blocks=times)


def count_observations(design: Design) -> float:
    return sum(design.sizes) * (1 if design._lists_blocks else design.blocks or 1)


def check_design(design: object) -> Design:
    if not isinstance(design, Design):
        raise TypeError(
            f"`design={design!r}` is not a design. Pass one such as `Design((10, 10, 10), (0, 1, 0))`."
        )
    return design


def _check_numbers(name: str, given: Numbers) -> Numbers:
    """A Python number, a tuple of them, or a traced scalar or vector."""
    # A grid has thousands of designs, and ordinary numbers need neither NumPy nor JAX.
    least, is_listed = -_LARGEST_INTEGER if name == "locations" else 0, isinstance(given, list | tuple)
    entries: tuple[Any, ...] = tuple(given) if is_listed else (given,)  # type: ignore[arg-type]
    if all(type(entry) in (int, float) and least < entry < _LARGEST_INTEGER for entry in entries):
        return entries if is_listed else given
    expected = f"`{name}={given!r}` must be a number, or a sequence of one number per group."
    if isinstance(given, str | bytes | Mapping | Set):
        raise TypeError(expected)
    if is_traced(given):
        traced = jnp.asarray(given)
        if traced.ndim > 1:
            raise ValueError(f"`{name}` has the shape {traced.shape}. Use `jax.vmap` for several designs.")
        return traced

    def number(value: object) -> int | float:
        array = np.asarray(value)
        if array.ndim or array.dtype.kind not in "iuf":
            raise TypeError(expected)
        if not math.isfinite(array):
            raise ValueError(f"`{name}={given!r}` must be finite.")
        if name != "locations" and array <= 0:
            raise ValueError(f"`{name}={given!r}` must be positive in every group.")
        return plain(array[()])

    listed = np.asarray(given)[()] if hasattr(given, "__array__") else given
    return (
        tuple(map(number, listed))
        if isinstance(listed, list | tuple | range | np.ndarray)
        else number(listed)
    )


def _totals(cells: GroupNumbers) -> GroupNumbers:
    return tuple(map(sum, zip(*cells))) if isinstance(cells, tuple) else cells.sum(axis=-2)


def _count_groups(numbers: dict[str, GroupNumbers], distribution: Distribution) -> int:
    lengths = {
        name: len(value)
        for name, value in numbers.items()
        if isinstance(value, tuple) or getattr(value, "shape", None)
    }
    if isinstance(distribution, PerGroup):
        lengths["distribution"] = len(distribution.members)
    if not lengths:
        raise ValueError(
            f"`sizes={brief(numbers['sizes'])}` does not say how many groups there are. "
            "List one size per group, such as (10, 10, 10)."
        )
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"`{name}` has {length}" for name, length in lengths.items())
        raise ValueError(f"The lengths differ: {found}. Give one number per group, or one for all.")
    check_group_count(n_groups := max(lengths.values()))
    return n_groups


def _per_group(value: GroupNumbers, n_groups: int) -> GroupNumbers:
    if isinstance(value, int | float):
        return (value,) * n_groups
    return value if isinstance(value, tuple) else jnp.broadcast_to(value, (n_groups,))
