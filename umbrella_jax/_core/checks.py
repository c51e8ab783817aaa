"""Checks of arguments that several verbs share, and the library's size limits."""

from __future__ import annotations

import hashlib
import inspect
import math
import warnings
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast, get_args

if TYPE_CHECKING:  # the command's `--help` reads this module, and must not wait for them
    import jax
    import numpy as np

MAX_GROUPS = 100
# Below 2**24, so that float32 counts every observation exactly.
MAX_OBSERVATIONS = 16_000_000
MAX_RESAMPLED_OBSERVATIONS = 1_000_000
MAX_REPLICATES = 10**12

Direction: TypeAlias = Literal["greater", "less"]
Alternative: TypeAlias = Literal["greater", "less", "two-sided"]
Method: TypeAlias = Literal["auto", "exact", "permutation", "bootstrap", "asymptotic"]
BlockWeights: TypeAlias = Literal["van-elteren", "equal"]
NanPolicy: TypeAlias = Literal["raise", "omit", "propagate"]
# The name of a group: a number, a text, a date or anything else that can be compared for equality.
Label: TypeAlias = Any
Seed: TypeAlias = "int | jax.Array | np.random.Generator"

ALTERNATIVES: tuple[Alternative, ...] = get_args(Alternative)
METHODS: tuple[Method, ...] = get_args(Method)
BLOCK_WEIGHTS: tuple[BlockWeights, ...] = get_args(BlockWeights)
NAN_POLICIES: tuple[NanPolicy, ...] = get_args(NanPolicy)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if isinstance(value, bool) or not isinstance(value, str | Integral) or value not in choices:
        raise ValueError(f"`{name}={value!r}` is not known. Use one of {', '.join(map(repr, choices))}.")


def check_flag(name: str, value: object) -> bool:
    if not isinstance(_scalar(value), bool):
        raise TypeError(f"`{name}={value!r}` must be True or False.")
    return bool(value)


def check_integer(name: str, value: object, *, least: int = 1, most: int = MAX_REPLICATES) -> int:
    """The value as an int. Whole floats pass, since people write 1e6."""
    number = _number(name, value, "a whole number")
    if not isinstance(number, Integral) and not float(number).is_integer():
        raise ValueError(f"`{name}={value!r}` must be a whole number.")
    if not least <= number <= most:
        raise ValueError(f"`{name}={value!r}` must be between {least:,} and {most:,}.")
    return int(number)


def check_seed(seed: object) -> int:
    """The seed as a whole number, which results report so that a run can be repeated.

    A NumPy generator gives its next 64 bits, and so moves on. A JAX key gives its own bits, which makes
    `jax.random.key(n)` the same as the seed n.
    """
    import jax
    import numpy as np

    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**64, dtype=np.uint64))
    if isinstance(seed, jax.core.Tracer):
        raise TypeError("`seed` is traced. Call this function outside `jit`, `vmap` and `grad`.")
    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        if seed.shape != ():
            raise ValueError(f"`seed` holds {seed.size} keys. Pass one of them.")
        seed = jax.random.key_data(seed)
    with jax.transfer_guard("allow"):
        given = np.asarray(seed) if isinstance(seed, jax.Array) else seed
    if isinstance(given, np.ndarray) and given.dtype == np.uint32 and given.shape in ((2,), (4,)):
        words = given.astype(">u4").tobytes()
        # The keys of JAX's other generators have 128 bits.
        return int.from_bytes(words if len(words) == 8 else hashlib.sha256(words).digest()[:8])
    _number("seed", given, "a whole number, a JAX key or a NumPy generator")
    return check_integer("seed", given, least=0, most=2**64 - 1)


def check_probability(name: str, value: object) -> float:
    number = _number(name, value, "a number between 0 and 1")
    if not 0 < number < 1:
        raise ValueError(f"`{name}={value!r}` must lie strictly between 0 and 1.")
    return float(plain(value))


def check_positive(name: str, value: object) -> float:
    number = _number(name, value, "a positive number")
    if not 0 < number < math.inf:
        raise ValueError(f"`{name}={value!r}` must be positive and finite.")
    return float(plain(value))


def check_group_count(count: int) -> None:
    if count < 2:
        raise ValueError(
            f"At least two groups are needed, but there {'is' if count == 1 else 'are'} {count}."
        )
    if count > MAX_GROUPS:
        raise ValueError(
            f"There are {count:,} groups; the limit is {MAX_GROUPS}. "
            "Check that the groups and the values are not swapped, or merge neighbouring groups."
        )


def check_total(total: int) -> None:
    if total > MAX_OBSERVATIONS:
        raise ValueError(f"There are {total:,} observations; the limit is {MAX_OBSERVATIONS:,}.")


def check_sizes(sizes: object) -> tuple[int, ...]:
    """Whole, positive group sizes within the limits."""
    listed = sizes.tolist() if hasattr(sizes, "tolist") else sizes
    if isinstance(listed, str) or not isinstance(listed, Sequence):
        raise TypeError(f"`sizes={sizes!r}` must list one size per group, such as (10, 10, 10).")
    check_group_count(len(listed))
    whole = tuple(check_integer(f"sizes[{g}]", n, most=MAX_OBSERVATIONS) for g, n in enumerate(listed))
    check_total(sum(whole))
    return whole


def label_index(name: str, label: Label, labels: Sequence[Label], remedy: str = "Name one of them.") -> int:
    """The position of a group's label. Numbers match however they are written: 2, 2.0 or "2"."""
    wanted = plain(label)
    comparable = [isinstance(known, bool) == isinstance(wanted, bool) for known in labels]
    for read in (lambda value: value, as_number):
        found = [g for g, known in enumerate(labels) if comparable[g] and _equal(read(known), read(wanted))]
        if len(found) == 1:
            return found[0]
    raise ValueError(f"`{name}={label!r}` is not among the groups {list(labels)}. {remedy}")


def warn(message: str | Warning) -> None:
    """A warning that points at the caller's line, however deep in the package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "umbrella_jax":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def warn_of_strict_count() -> None:
    warn(
        "`strict=True` leaves out the outcomes equal to the observed one, so the result is too small and is "
        "not a valid p-value. Use it only to reproduce a published figure."
    )


def plain(label: Label) -> Label:
    """A NumPy or JAX scalar as the Python value that prints the same."""
    if getattr(label, "shape", None) != () or label.dtype.kind in "mM":
        return label
    return float(str(label)) if label.dtype.name in ("float16", "float32") else label.item()


def as_number(label: Label) -> float:
    """The number that a label spells, or NaN."""
    if isinstance(label, Real):
        return cast(float, label)
    try:
        return float(label) if "_" not in str(label) else math.nan
    except (TypeError, ValueError):
        return math.nan


def _equal(a: Label, b: Label) -> bool:
    # Comparing with an array or a missing value gives no plain truth value.
    return _scalar(a == b) is True


def _scalar(value: Label) -> object:
    # A JAX random key has the shape of a scalar, but a type that is not NumPy's and no value.
    is_scalar = getattr(value, "shape", None) == () and hasattr(getattr(value, "dtype", None), "kind")
    return value.item() if is_scalar else value


def _number(name: str, value: object, expected: str) -> float:
    number = _scalar(value)
    if isinstance(number, bool) or not isinstance(number, Real):
        raise TypeError(f"`{name}={value!r}` must be {expected}.")
    return cast(float, number)  # an int stays one, since a float would round a large seed
