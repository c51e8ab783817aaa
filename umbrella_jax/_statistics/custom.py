"""A user's own function as a statistic."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, Numbers, is_traced, namespace
from umbrella_jax._core.checks import Label, check_flag, warn
from umbrella_jax._core.public import public
from umbrella_jax._core.regrouping import Regrouped
from umbrella_jax._core.tally import Totals, Wanted

from .base import Evaluation, LimitFamily, PaddedFunction, Statistic, TailFunction, statistic_class
from .pure import check_padded

_TRACING_ERRORS = jax.errors.JAXTypeError, jax.errors.JAXIndexError, IndexError
_OF_NAN = (
    "That counts as no evidence at all, so the p-value is 1 and the test cannot reject. Look for 0 / 0, or "
    "for the logarithm or the root of a negative number, and remember that unused slots hold zeros."
)
_SHUFFLES = 7
# Resampled values within 2e-6 of their own size count as equal. That must stay far below their spread.
_MOST_SPREADS_FROM_ZERO = 2000
# For values this many standard deviations from zero, float64 rounds at a tenth of that share.
_HARMLESS_OFFSET = 1e9


class _Pooled(NamedTuple):
    sizes: Float[Array, "group #lane"]
    slots: Float[Array, "slot 1"]  # only its length matters, which must be known while tracing
    # Of the positions: mid-ranks or values. A simulated draw brings its values itself.
    scores: Float[Array, "1 position #lane"] | None = None


@public
@statistic_class
class CustomStatistic(Statistic):
    """Your own statistic, for every verb and for `MaxOf`. Its p-value comes from permuting the data.

    Args:
        function: A pure JAX function of `(values[k, n_max], sizes[k])` that is large under the alternative.
            Group g fills the first `sizes[g]` slots of its row, and the rest are zero. The order of the
            slots is not that of your data, and is often sorted, so the function must not depend on it: it
            cannot pair values by slot. A result of NaN counts as no evidence. Both faults give a warning.
        directional: False if the function answers to a difference in either direction, as an F statistic
            does. `alternative` then does not apply.
        ranks: Hand the function the pooled mid-ranks and not the values. Simulated draws without ties then
            share one null distribution, which makes `power` far faster.
        critical_value: In `power`, reject when the statistic is at least this, and permute nothing.
        name: For reports and tables. By default the function's.
        tail: The statistic's null distribution in theory, for `method="asymptotic"`: a NumPy function of
            `(x, sizes)` that gives P(T >= x) for an array x, or that and its numerical error.

    >>> from umbrella_jax import homogeneity_test
    >>> def bulge(values, sizes):
    ...     means = values.sum(axis=1) / sizes
    ...     return means[1] - (means[0] + means[2]) / 2
    >>> round(homogeneity_test([[1, 3], [8, 9], [2, 4]], CustomStatistic(bulge)).pvalue, 4)
    0.0667

    See Also:
        WeightedPairs: New weights on pairs of groups, with exact p-values, limits and theory.
        LinearRank: New rank scores or a new pattern, likewise.

    References:
        Phipson and Smyth (2010), Statistical Applications in Genetics and Molecular Biology 9(1), for the
        p-value from random permutations.
    """

    function: PaddedFunction = dataclasses.field(compare=False)
    _: dataclasses.KW_ONLY
    directional: bool = True  # type: ignore[misc]
    ranks: bool = False
    critical_value: float | None = None
    name: str | None = None
    tail: TailFunction | None = dataclasses.field(default=None, compare=False)
    # What the function computes, as of the last verb. It is part of every kernel's key.
    _fingerprint: Hashable = dataclasses.field(default=None, init=False)

    finishes_on_host: ClassVar[bool] = False
    # Whether the function is one of ours, and so needs no trial.
    is_built_in: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not callable(self.function) or isinstance(self.function, type):
            raise TypeError(f"`function={self.function!r}` must be a function of `(values, sizes)`.")
        if not (self.tail is None or callable(self.tail)):
            raise TypeError(f"`tail={self.tail!r}` must be a function of `(x, sizes)`.")
        if not (self.name is None or isinstance(self.name, str)):
            raise TypeError(f"`name={self.name!r}` must be text.")
        vars(self).update(
            directional=check_flag("directional", self.directional),
            ranks=check_flag("ranks", self.ranks),
            critical_value=None if self.critical_value is None else _finite(self.critical_value),
            _fingerprint=(id(self.function), id(self.tail)),
        )

    def __call__(self, values: Numbers, sizes: Numbers) -> Float[jax.Array, ""]:
        if self.ranks:
            return super().__call__(values, sizes)
        with xla.standard_jax():
            check_padded(values, sizes)
            padded, counts = jnp.asarray(values), jnp.asarray(sizes)
            is_used = jnp.arange(padded.shape[1]) < counts[:, None]
            return apply_function(self.function, jnp.where(is_used, padded, 0.0), counts.astype(jnp.int32))

    def __repr__(self) -> str:
        if self.name is not None:
            return self.name
        settings = {"directional": (self.directional, True), "ranks": (self.ranks, False)}
        settings["critical_value"] = self.critical_value, None  # type: ignore[assignment]
        changed = (f", {name}={value!r}" for name, (value, default) in settings.items() if value != default)
        return f"CustomStatistic({getattr(self.function, '__name__', self.function)}{''.join(changed)})"

    def resolved(self, labels: Sequence[Label]) -> Self:
        """In a notebook a function often reads a variable that a loop changes, so it is traced afresh."""
        current = copy.copy(self)
        vars(current)["_fingerprint"] = id(self.function), id(self.tail), _traced(self.function, len(labels))
        return current

    @property
    def uses_values(self) -> bool:
        return not self.ranks

    @property
    def user_function(self) -> PaddedFunction:
        return self.function

    @property
    def given_tail(self) -> TailFunction | None:
        return self.tail

    @property
    def given_critical_value(self) -> float | None:
        return self.critical_value

    @property
    def limit(self) -> LimitFamily | None:
        return None if self.tail is None else "given"

    @property
    def is_concrete(self) -> bool:
        return False  # the function may read traced variables

    def by_sizes(
        self,
        sizes: Float[Array, "group #lane"],
        rows: int,
    ) -> _Pooled:
        if is_traced(sizes):
            return _Pooled(sizes, np.zeros((rows // len(sizes), 1)))
        n_slots = int(sizes.max())
        is_tried = not self.is_built_in and namespace(sizes) is np
        if is_tried and (fault := _fault_on_trial(self, tuple(sizes[:, 0].astype(int).tolist()), n_slots)):
            warn(fault)
        return _Pooled(sizes, np.zeros((n_slots, 1)))

    def by_ties(self, pooled: _Pooled, margins: Margins) -> _Pooled:
        scores = (margins.start + margins.stop + 1) / 2 if self.ranks else margins.values
        if scores is None:
            return pooled
        return pooled._replace(scores=namespace(margins).where(margins.present, scores, 0.0)[None])

    def tallies(self, pooled: _Pooled) -> Wanted:
        return {Regrouped(len(pooled.slots), self.ranks): pooled.scores}

    def evaluate(self, totals: Totals, pooled: _Pooled) -> Evaluation:
        padded = totals[Regrouped(len(pooled.slots), self.ranks)]
        of_lanes = _on_host if namespace(padded) is np else _of_lanes
        value = of_lanes(self, padded, pooled.sizes.astype(np.int32))
        return Evaluation(value, value)

    def of_positions(
        self, labels: Int[Array, "position #lane"], scores: Float[Array, "position #lane"], pooled: _Pooled
    ) -> Evaluation:
        """From the group and the score of each observation, in any order."""
        tally = Regrouped(len(pooled.slots), self.ranks)
        return self.evaluate({tally: tally.of_labels(labels, scores, pooled.sizes)}, pooled)

    def warn_of_undefined(self, observed: Evaluation, margins: Margins) -> None:
        if not self.is_built_in and (np.isneginf(observed.statistic) & ~margins.constant).any():
            warn(f"{self} returned NaN or -inf on the data. {_OF_NAN}")

    def rounding_scale(self, margins: Margins, pooled: _Pooled) -> Float[Array, "#lane"]:
        """Nothing is known of the function's scale, so it is measured on a few fixed shuffles."""
        assert pooled.scores is not None
        scores, order = pooled.scores[0], np.random.default_rng(0).random((_SHUFFLES, len(margins.start), 1))
        shuffles, labels = np.argsort(margins.block_of_positions + order, axis=1), margins.lined_up
        shuffled = (np.take_along_axis(scores, shuffle, axis=0) for shuffle in shuffles)
        values = np.ma.masked_invalid(
            [self.of_positions(labels, each, pooled).statistic for each in shuffled]
        )
        centre = np.ma.median(values, axis=0)
        spread = np.ma.median(abs(values - centre), axis=0).filled(0)
        if (
            ((spread > 1e-9 * abs(centre)) & (abs(centre) > _MOST_SPREADS_FROM_ZERO * spread))
            .filled(False)
            .any()
        ):
            warn(
                f"The values of {self} lie thousands of times their spread from zero, so resamples that are "
                "close to the observed one count as equal to it, and the p-value is too large. Subtract a "
                "constant, such as the pooled mean, in the function."
            )
        # A function that cancels values far from zero is left with their rounding errors.
        is_used = np.broadcast_to(margins.present, scores.shape) & np.isfinite(scores)
        present = np.ma.masked_where(~is_used, np.where(is_used, scores, 0.0))
        offset = np.ma.filled(abs(present).max(axis=0) / present.std(axis=0), 0)
        return np.asarray(margins.total**0.5 * spread * (1 + offset / _HARMLESS_OFFSET))


def as_statistic(statistic: object) -> Statistic:
    """A statistic as it is, or a bare function as a `CustomStatistic`."""
    if isinstance(statistic, Statistic):
        return statistic
    if isinstance(statistic, type) and issubclass(statistic, Statistic):
        raise TypeError(f"`statistic` is the class {statistic.__name__}. Call it: `{statistic.__name__}()`.")
    if callable(statistic) and not isinstance(statistic, type):
        return CustomStatistic(statistic)
    raise TypeError(f"`statistic={statistic!r}` is not a statistic. Pass one such as `ChenWolfe()`.")


def apply_function(
    function: PaddedFunction, values: Float[Array, "group slot"], sizes: Int[Array, " group"]
) -> Float[jax.Array, ""]:
    """The function's value, or an error that says how to write it."""
    name = getattr(function, "__name__", repr(function))
    try:
        value = jnp.asarray(function(jnp.asarray(values), jnp.asarray(sizes)))
    except _TRACING_ERRORS as error:
        raise TypeError(
            f"JAX cannot trace the statistic {name}: {str(error).splitlines()[0]}\n"
            "Use `jax.numpy`, and do not slice by `sizes` or branch on the values. Mask the padding:\n"
            "    used = jnp.arange(values.shape[1]) < sizes[:, None]\n"
            "    means = jnp.mean(values, axis=1, where=used)\n"
            "    medians = jnp.nanmedian(jnp.where(used, values, jnp.nan), axis=1)"
        ) from error
    if value.shape != ():
        raise TypeError(f"A statistic must return one number, but {name} returns the shape {value.shape}.")
    return value.astype(values.dtype)


@functools.partial(jax.jit, static_argnums=0)
def _of_lanes(
    statistic: CustomStatistic,
    padded: Float[Array, "group slot lane"],
    sizes: Int[Array, "group #lane"],
) -> Float[jax.Array, " lane"]:
    function, is_shared = functools.partial(apply_function, statistic.function), sizes.shape[1] == 1
    of_each = jax.vmap(function, in_axes=(2, None if is_shared else 1))
    values = of_each(padded, sizes[:, 0] if is_shared else sizes)
    # The smallest possible value. A test of the statistic so defined is exact.
    return jnp.where(jnp.isnan(values), -jnp.inf, values)


def _on_host(
    statistic: CustomStatistic,
    padded: Float[Array, "group slot lane"],
    sizes: Int[Array, "group #lane"],
) -> Float[np.ndarray, " lane"]:
    """In float64, with the lanes padded to a power of 8 so that few shapes need compiling."""
    lanes = padded.shape[-1]
    chosen = (
        np.arange(min(8 ** math.ceil(math.log(lanes, 8) - 1e-9), max(lanes, 2**22 // padded[..., 0].size)))
        % lanes
    )
    with jax.enable_x64(True), xla.standard_jax(), jax.default_device(jax.local_devices(backend="cpu")[0]):
        own_sizes = sizes if sizes.shape[1] == 1 else sizes[:, chosen]
        return np.asarray(_of_lanes(statistic, padded[..., chosen].astype(np.float64), own_sizes))[:lanes]


@functools.lru_cache(maxsize=256)
def _fault_on_trial(statistic: CustomStatistic, sizes: tuple[int, ...], n_slots: int) -> str | None:
    """What is wrong with a function on shuffled ranks, if anything. One lane needs no code of its own."""
    counts, rng = np.array(sizes, dtype=np.int32)[:, None], np.random.default_rng(0)
    is_used = np.arange(n_slots) < counts

    def value(groups: Iterable[np.ndarray]) -> float:
        padded = np.zeros(is_used.shape)
        padded[is_used] = np.concatenate(list(groups))
        return float(_on_host(statistic, padded[..., None], counts)[0])

    trials = [np.split(rng.permutation(sum(sizes)) + 1.0, np.cumsum(sizes)[:-1]) for _ in range(_SHUFFLES)]
    shuffled, rising = np.array([(value(groups), value(map(np.sort, groups))) for groups in trials]).T
    # Ranks are what it will be given. Of values it may need another range.
    if statistic.ranks and min(sizes) > 0 and np.isneginf([shuffled, rising]).all():
        return f"{statistic} returned NaN or -inf on all the ranks that it was tried on. {_OF_NAN}"
    rounding = 1e-5 * (1 + abs(shuffled).max(initial=0, where=np.isfinite(shuffled)))
    if not np.allclose(shuffled, rising, rtol=0, atol=rounding):
        return (
            f"The value of {statistic} depends on the order of the slots within a group, which is not that "
            "of your data: they often come sorted. Its p-value and its power may be wrong. Treat each group "
            "as a set, and pass `blocks=` for values that belong together."
        )
    return None


def _traced(function: PaddedFunction, n_groups: int) -> Hashable:
    """The function's program and the numbers that it reads, on arrays of an arbitrary width."""
    shapes = jax.ShapeDtypeStruct((n_groups, 7), np.float32), jax.ShapeDtypeStruct((n_groups,), np.int32)
    try:
        with xla.standard_jax():
            # A new lambda each time, as JAX would otherwise return the program that it traced before.
            program = jax.make_jaxpr(lambda values, sizes: function(values, sizes))(*shapes)
        return str(program), tuple(np.asarray(constant).tobytes() for constant in program.consts)
    except Exception:
        # The shapes are ours. A real fault is reported where the function is used.
        return object()


def _finite(critical_value: object) -> float:
    number = np.asarray(critical_value)
    if number.ndim or number.dtype.kind not in "iuf" or not np.isfinite(number):
        raise TypeError(f"`critical_value={critical_value!r}` must be a finite number.")
    return float(number)
