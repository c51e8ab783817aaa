"""What every statistic is, and how it is evaluated on padded arrays and on the host."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Arrangement, Margins, margins_of_sorted, run_openings
from umbrella_jax._core.arrays import Array, ArrayOrNumber, Numbers, is_traced, namespace
from umbrella_jax._core.checks import BlockWeights, Label, label_index
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Totals, Wanted
from umbrella_jax._core.walk import Labels, walk, walk_on_host

from .forms import Form, PeakChoice
from .pure import check_padded, of_padded
from .selections import Evaluation, Selection, ZScores

# A pytree of arrays whose last axis is the lanes. Each statistic defines its own.
Constants: TypeAlias = Any
# The null distribution of a score in large samples. "joint normal" is a selection among several z-scores,
# "isotonic" is Zhang's, and "given" is a function that the statistic brings along.
LimitFamily: TypeAlias = Literal["normal", "joint normal", "chi-square", "student", "isotonic", "given"]
CensoredScores: TypeAlias = Literal["gehan", "logrank"]
# From `values[k, n_max]` and `sizes[k]` to one number.
PaddedFunction: TypeAlias = Callable[[jax.Array, jax.Array], ArrayLike]
# From values x of a statistic and the groups' sizes to P(T >= x), alone or with its numerical error.
TailFunction: TypeAlias = Callable[[np.ndarray, tuple[int, ...]], np.ndarray | tuple[np.ndarray, np.ndarray]]
_T = TypeVar("_T", bound=type)


@public
class Statistic:
    """A test statistic: a small immutable object that every verb accepts.

    Make one of its subclasses, such as `ChenWolfe()`, and pass it to `homogeneity_test`, `screen` or `power`.
    Large values speak for the alternative. Calling it gives its value on padded data, as a pure JAX function.

    >>> from umbrella_jax import MackWolfe
    >>> float(MackWolfe(peak=1)([[1, 2], [5, 6], [2, 5]], [2, 2, 2]))
    7.5

    See Also:
        ChenWolfe: The default statistic.
        CustomStatistic: A function of your own as a statistic.
    """

    # The engine calls `by_sizes`, `by_ties`, `tallies` and `evaluate`, in that order. The properties are how
    # the rest of the package learns what it is, without asking for its class.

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

    @property
    def peak_choice(self) -> PeakChoice:
        return "largest z"

    def form(self, sizes: Float[Array, "group *lane"]) -> Form | None:
        """What it is, as data, or None if it is opaque. The sizes may be shares, and may be traced."""
        return None

    @property
    def is_one_sum(self) -> bool:
        """Whether it is a single sum over the walk, up to a constant and a factor."""
        return self.limit == "normal"

    @property
    def is_combination(self) -> bool:
        """Whether it is the smallest of its `members`' p-values."""
        return False

    @property
    def is_additive(self) -> bool:
        """Whether it is made from terms that can be added up over blocks."""
        return False

    @property
    def is_blocked(self) -> bool:
        """Whether it is made for data in two or more blocks."""
        return False

    @property
    def adds_over_blocks(self) -> bool:
        """Whether it is blocked, and made from the sums of terms that each block gives on its own."""
        return False

    @property
    def block_weights(self) -> BlockWeights:
        return "equal"

    @property
    def unblocked(self) -> Statistic:
        """The statistic of a single block."""
        return self

    @property
    def one_sided(self) -> Statistic:
        """The statistic of a single block, in one direction if this one `looks_both_ways`."""
        return self

    @property
    def looks_both_ways(self) -> bool:
        """Whether it is the larger of `one_sided` on the data and on the negated data."""
        return False

    @property
    def censored_scores(self) -> CensoredScores | None:
        """The scores by which it takes values that are only bounds, if it takes them."""
        return None

    @property
    def user_function(self) -> PaddedFunction | None:
        """The function of the padded values that it is, if it is one."""
        return None

    @property
    def given_tail(self) -> TailFunction | None:
        return None

    @property
    def given_critical_value(self) -> float | None:
        return None

    @property
    def limit(self) -> LimitFamily | None:
        return None

    @property
    def has_exact_variance(self) -> bool:
        """Whether its z-scores or its quadratic form use the permutation variance, and not a limit's."""
        return True

    def limit_fault(self, sizes: Sequence[int], tied: bool) -> str | None:
        """What is wrong with its limit for such data, as the end of a sentence that starts "The limit"."""
        return None

    def joint_covariance(self, margins: Margins) -> Float[np.ndarray, "variable variable"]:
        """Of the variables behind a "joint normal" limit, for one lane on the host.

        They are its z-scores. With an estimated peak the preferences for the peaks follow, scaled to
        order 1. If it looks both ways, all that follows again for the negated data.
        """
        raise NotImplementedError

    def null_moments(self, margins: Margins) -> tuple[float, float] | None:
        """The mean and variance on its own scale, if it `is_one_sum`. For one lane."""
        return None

    def z_scores_of(self, arrangement: Arrangement) -> Float[np.ndarray, "row lane"]:
        """All the z-scores of which it is the largest."""
        constants = self.constants(arrangement.margins)
        return np.asarray(self.z_scores(walk_on_host(self.tallies(constants), arrangement), constants)[0])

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

    def warn_of_undefined(self, observed: Evaluation, margins: Margins) -> None:
        """A warning, if it has no value on some data sets that are not constant."""

    def unit(self, constants: Constants) -> ArrayOrNumber:
        """The size of the statistic's fluctuations, which sets that of its rounding errors."""
        return 1.0

    def rounding_scale(self, margins: Margins, constants: Constants) -> Float[Array, "#lane"]:
        """The size of the numbers that are rounded on the way to the statistic.

        A sum of N terms has a mean of about sqrt(N) standard deviations.
        """
        return margins.total**0.5 * self.unit(constants)

    def __dir__(self) -> list[str]:
        """Its settings. All else is for the verbs, and would bury them in tab completion."""
        settings = inspect.signature(type(self)).parameters
        return [name for name in super().__dir__() if name in settings or name.startswith("__")]

    def __repr__(self) -> str:
        shown = (
            f"{field.name}={_brief(getattr(self, field.name))}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if _brief(getattr(self, field.name)) != _brief(field.default)
        )
        return f"{type(self).__name__}({', '.join(shown)})"


class Derived(Statistic):
    """Made from another statistic, whose needs and whose peak it shares."""

    statistic: Statistic

    @property
    def one_sided(self) -> Statistic:
        return self.statistic.one_sided

    @property
    def least_size(self) -> int:
        return self.statistic.least_size

    @property
    def uses_values(self) -> bool:
        return self.statistic.uses_values

    @property
    def estimates_peak(self) -> bool:
        return self.statistic.estimates_peak

    def known_peak(self, n_groups: int) -> int | None:
        return self.statistic.known_peak(n_groups)

    @property
    def has_exact_variance(self) -> bool:
        return self.statistic.has_exact_variance

    def limit_fault(self, sizes: Sequence[int], tied: bool) -> str | None:
        return self.statistic.limit_fault(sizes, tied)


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
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return getattr(value, "__name__", None) or repr(value)
