"""What every statistic is, and how it is evaluated on padded arrays and on the host."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Arrangement, Margins, margins_of_sorted, run_openings
from umbrella_jax._core.arrays import Array, ArrayOrNumber, Numbers, is_traced, namespace
from umbrella_jax._core.checks import Label, label_index
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Totals, Wanted
from umbrella_jax._core.walk import Labels, walk, walk_on_host

from .pure import check_padded, of_padded
from .selections import Evaluation, Selection, ZScores

# A pytree of arrays whose last axis is the lanes. Each statistic defines its own.
Constants: TypeAlias = Any
_T = TypeVar("_T", bound=type)


@public
class Statistic:
    """A test statistic: a small immutable object that every verb accepts.

    Calling it is a pure JAX function of padded data. The other methods are the engine's view of it,
    in the order in which they run: `by_sizes`, `by_ties`, `tallies`, `evaluate`.
    """

    # Whether it points one way, so that the order of the groups and `alternative` matter.
    directional: ClassVar[bool] = True
    # Whether `evaluate` is plain arithmetic, which NumPy can do after a common kernel.
    finishes_on_host: ClassVar[bool] = True
    # The fewest observations that it needs of each group in a block.
    least_cell: ClassVar[int] = 0
    # Fields that hold numbers which may be traced, and so are leaves of the pytree.
    numeric_fields: ClassVar[tuple[str, ...]] = ()

    def __call__(self, values: Numbers, sizes: Numbers) -> Float[jax.Array, ""]:
        """The statistic of `values[k, n_max]`, of which group g fills the first `sizes[g]` slots.

        The padding has no effect. NaN among the data, or a traced size out of range, gives NaN.
        """
        with xla.standard_jax():
            padded, counts = check_padded(values, sizes)
            if not is_traced(counts):
                self.check_sizes(counts.tolist())
            return of_padded(self.resolved(range(len(padded))), padded, counts, self.is_concrete)

    def of_sorted(
        self,
        ordered: Int[Array, "position lane"],
        labels: Int[Array, "position lane"],
        sizes: Float[Array, "group lane"],
    ) -> Float[Array, " lane"]:
        """The statistic of data sets in JAX, each with its own sizes and ties."""
        margins = margins_of_sorted(sizes, ordered)
        constants = self.constants(margins)
        totals = walk(self.tallies(constants), Labels(labels), sizes, run_openings(ordered))
        return self.evaluate(totals, constants).statistic

    @property
    def is_concrete(self) -> bool:
        """Whether none of its parameters is traced."""
        return not is_traced(self)

    def resolved(self, labels: Sequence[Label]) -> Self:
        """This statistic, checked against the groups, with its peak as an index and not a label."""
        peak = getattr(self, "peak", None)
        if peak is None:
            return self
        index = label_index("peak", peak, labels, "Name one of them, or give no peak to estimate it.")
        return dataclasses.replace(self, peak=index)  # type: ignore[type-var]

    def check_sizes(self, sizes: Sequence[int]) -> None:
        if min(sizes) < self.least_size:
            raise ValueError(
                f"{self} needs at least {self.least_size} observations in every group, "
                f"but the sizes are {tuple(sizes)}."
            )

    @property
    def least_size(self) -> int:
        return 1

    @property
    def members(self) -> tuple[Statistic, ...]:
        """The statistics that a kernel evaluates for this one."""
        return (self,)

    @property
    def uses_values(self) -> bool:
        """Whether it reads the values themselves, and not only their order."""
        return any(member.uses_values for member in self.members if member is not self)

    @property
    def estimates_peak(self) -> bool:
        return False

    def in_both_directions(self) -> Statistic | None:
        """A statistic of its own for the two-sided test, if it has one."""
        return None

    @property
    def tests_equal_groups(self) -> bool:
        """Whether its null hypothesis is that the groups are alike, so that permuting them calibrates it."""
        return True

    def at_each_peak(self, n_groups: int) -> list[Statistic]:
        """Statistics with known peaks and exact tails, of which this one is the largest z-score."""
        return []

    def known_peak(self, n_groups: int) -> int | None:
        return getattr(self, "peak", None)

    def by_sizes(
        self,
        sizes: Float[Array, "group #lane"],
        rows: int,
    ) -> Constants:
        """What depends on the sizes alone, and so is shared by draws with different ties."""
        return None

    def by_ties(self, by_sizes: Constants, margins: Margins) -> Constants:
        """The constants of `evaluate`: all that is the same in every permutation."""
        raise NotImplementedError

    def constants_of_sizes(self, margins: Margins) -> Constants:
        return self.by_sizes(margins.sizes, len(margins.start))

    def constants(self, margins: Margins) -> Constants:
        # A user's score function written in JAX must not lower the host's precision.
        if namespace(margins) is np:
            margins = margins.sharing_sizes()
            with jax.enable_x64(True):
                return self.by_ties(self.constants_of_sizes(margins), margins)
        return self.by_ties(self.constants_of_sizes(margins), margins)

    def tallies(self, constants: Constants) -> Wanted:
        """What the walk must count for `evaluate`."""
        raise NotImplementedError

    def evaluate(self, totals: Totals, constants: Constants) -> Evaluation:
        """The statistic from the totals of its tallies, in NumPy or in JAX."""
        raise NotImplementedError

    @property
    def selection(self) -> Selection | None:
        """What makes the score from `z_scores`, if it has that form. Kernels then take it as data."""
        return None

    def z_scores(self, totals: Totals, constants: Constants) -> ZScores:
        """What `selection` selects from. They are linear in the totals, plus a constant."""
        raise NotImplementedError

    def reported_scale(self, constants: Constants) -> tuple[ArrayOrNumber, ArrayOrNumber]:
        """With a `selection`, the statistic is the first of these plus the second times its score."""
        return 0.0, 1.0

    def evaluate_on_host(self, arrangement: Arrangement, constants: Constants) -> Evaluation:
        return self.evaluate(walk_on_host(self.tallies(constants), arrangement), constants)

    def unit(self, constants: Constants) -> ArrayOrNumber:
        """The size of the statistic's fluctuations, which sets that of its rounding errors."""
        return 1.0

    def rounding_scale(self, margins: Margins, constants: Constants) -> Float[Array, "#lane"]:
        """The size of the numbers that are rounded on the way to the statistic.

        A sum of N terms has a mean of about sqrt(N) standard deviations.
        """
        return margins.total**0.5 * self.unit(constants)

    def __repr__(self) -> str:
        shown = (
            f"{field.name}={_brief(getattr(self, field.name))}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if _brief(getattr(self, field.name)) != _brief(field.default)
        )
        return f"{type(self).__name__}({', '.join(shown)})"


class _Static(NamedTuple):
    leaf_names: tuple[str, ...]
    other_fields: tuple[tuple[str, object], ...]


@dataclass_transform(frozen_default=True)
def statistic_class(cls: _T) -> _T:
    """Make a subclass of `Statistic` a frozen dataclass and a pytree."""
    frozen: Any = dataclasses.dataclass(frozen=True, repr=False)(cls)
    names = [field.name for field in dataclasses.fields(frozen)]

    def flatten(self: Statistic) -> tuple[list[object], _Static]:
        fields = {name: getattr(self, name) for name in names}
        numeric = tuple(name for name in frozen.numeric_fields if not isinstance(fields[name], str))
        return [fields.pop(name) for name in numeric], _Static(numeric, tuple(fields.items()))

    def unflatten(static: _Static, leaves: Iterable[object]) -> Statistic:
        # JAX rebuilds pytrees around gradients and placeholders, which must not be validated.
        self = object.__new__(frozen)
        vars(self).update([*zip(static.leaf_names, leaves), *static.other_fields])
        return self

    jax.tree_util.register_pytree_node(frozen, flatten, unflatten)
    return frozen


def check_numbers(name: str, numbers: Numbers) -> tuple[float, ...] | jax.Array:
    """A vector of finite numbers as a hashable tuple, or a traced vector as it is."""
    if is_traced(numbers):
        return jnp.asarray(numbers)
    vector = np.asarray(numbers)
    if vector.ndim != 1 or vector.dtype.kind not in "biuf":
        raise TypeError(f"`{name}={numbers!r}` must be a sequence of numbers.")
    if not np.isfinite(vector).all():
        raise ValueError(f"`{name}={numbers!r}` must hold finite numbers.")
    return tuple(vector.astype(np.float64).tolist())


def check_length(name: str, numbers: Numbers, expected: int, n_groups: int) -> None:
    if (length := np.shape(numbers)[0]) != expected:
        raise ValueError(f"`{name}` has {length} numbers, but {n_groups} groups need {expected}.")


def _brief(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_brief, value))})"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return getattr(value, "__name__", None) or repr(value)
