"""Workarounds for XLA, JAX's compiler, each with its reason. Formulas elsewhere need not know of them.

A CPU and an accelerator want the same arithmetic in different loops. On a CPU a loop's trip count may
be traced for free, and a condition is the only way to stop XLA from fusing too much. On a GPU either
makes the host wait for the device. Code is traced for a CPU unless `for_accelerator` says otherwise.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int, Real, Shaped

from .arrays import Array, column, namespace

Operation: TypeAlias = Literal["add", "minimum", "maximum"]
OptionValue: TypeAlias = int | bool | str
_Tree = TypeVar("_Tree")
# Up to this many rows are combined by spelling the steps out, which XLA fuses into one loop.
_SHORT_AXIS, _MOST_SPELLED_FOLDS = 12, 24
_MOST_ROWS_FOR_PASSES, _LEAST_LANES = 256, 64
_MOST_ROWS_AT_ONCE, SLAB_ROWS = 128, 16

# JAX keys its caches of traced functions on this value, so the two forms of a function never mix.
for_accelerator = jax.make_user_context(False)


def on_cpu() -> bool:
    return not for_accelerator.value


def for_each_platform(function: Callable[..., _Tree], *arguments: object) -> _Tree:
    """Call `function` in the form that suits wherever the caller's own `jit` compiles it."""

    def traced(accelerator: bool, *given: object) -> _Tree:
        with for_accelerator(accelerator):
            return function(*given)

    cpu, other = functools.partial(traced, False), functools.partial(traced, True)
    return lax.platform_dependent(*arguments, cpu=cpu, default=other)


@contextlib.contextmanager
def standard_jax() -> Iterator[None]:
    """JAX's usual rules, within the library's own code. The user's stricter ones go on applying to theirs."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.disable_jit(False),
    ):
        yield


def known_options(wanted: Mapping[str, OptionValue]) -> dict[str, OptionValue]:
    """Those of the compiler's options that this release of XLA accepts. They only ever change speed."""
    if _accepts(tuple(wanted.items())):
        return dict(wanted)
    return dict(option for option in wanted.items() if _accepts((option,)))


@functools.cache
def _accepts(options: tuple[tuple[str, OptionValue], ...]) -> bool:
    try:
        jax.jit(lambda: None, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def emitter(*, is_quick: bool) -> dict[str, OptionValue]:
    """The option that chooses how XLA writes a CPU's loops, in the releases that have two ways.

    The older way compiles in about half the time, and its code is mostly up to a fifth slower.
    """
    return known_options({"xla_cpu_use_fusion_emitters": not is_quick})


def without_optimising() -> dict[str, OptionValue]:
    """The option for code that would take far longer to optimise than to run."""
    return known_options({"xla_backend_optimization_level": 0})


def repeat(
    step: Callable[[Int[Array, ""], _Tree], _Tree], state: _Tree, *, needed: Int[Array, ""] | None, most: int
) -> _Tree:
    """`state = step(i, state)` for i from `needed` - 1 down to 0. An accelerator starts from `most` - 1.

    The steps from `needed` on must therefore change nothing.
    """
    if most == 1:
        return step(jnp.int32(0) if needed is None else jnp.minimum(needed, 0), state)
    if needed is None or not on_cpu():
        indices = np.arange(most, dtype=np.int32)
        return lax.scan(lambda state, i: (step(i, state), None), state, indices, reverse=True)[0]
    return lax.fori_loop(jnp.int32(0), needed, lambda i, state: step(needed - 1 - i, state), state)


def apart(function: Callable[..., _Tree], *arguments: object, index: Int[Array, ""]) -> _Tree:
    """`function(*arguments)`, fused with nothing before or after it. `index` is any traced number >= 0.

    XLA's CPU backend fuses a slice or a generator into each loop that reads it, which repeats the work and
    keeps the loop from vectorising. It removes an `optimization_barrier` first, but cannot see that
    this condition always holds.
    """
    if not on_cpu():
        return function(*arguments)
    jitted = jax.jit(function)
    shapes = jitted.eval_shape(*arguments)
    return lax.cond(index >= 0, jitted, lambda *_: jax.tree.map(jnp.zeros_like, shapes), *arguments)


def in_memory(tree: _Tree, *, index: Array | None = None) -> _Tree:
    """Arrays computed once, where XLA would recompute them in every reader.

    `index` is as in `apart`. By default it is the first entry, which must then not be negative.
    """
    if namespace(tree) is np:
        return tree
    index = jax.tree.leaves(tree)[0].ravel()[0] if index is None else index
    return apart(lambda same: same, tree, index=index.astype(jnp.int32))


def passes(
    step: Callable[[_Tree, Array], _Tree], x: _Tree, tables: Int[np.ndarray, "pass table row"]
) -> _Tree:
    """`x = step(x, tables[i])` for an even number of passes, each of which reads whole rows of x."""

    def two_passes(x: _Tree, tables: Array) -> tuple[_Tree, None]:
        # They write to two buffers in turn. One pass per iteration would have to copy its input first.
        return step(apart(step, x, tables[0], index=tables[0, 0, 0]), tables[1]), None

    return lax.scan(two_passes, jax.tree.map(jnp.asarray, x), tables.reshape(-1, 2, *tables.shape[1:]))[0]


def running(
    operation: Operation, x: Shaped[Array, "row *rest"], *, reverse: bool = False
) -> Shaped[Array, "row *rest"]:
    """The cumulative sum, minimum or maximum along the first axis."""
    if namespace(x) is np:
        order = slice(None, None, -1 if reverse else 1)
        return getattr(np, operation).accumulate(x[order], axis=0, dtype=x.dtype)[order]
    combine = getattr(jnp, operation)
    first = jnp.zeros_like(x[0]) if operation == "add" else x[-1 if reverse else 0]
    if not on_cpu():
        return lax.associative_scan(combine, x, reverse=reverse)
    if (
        operation != "add"
        and _SHORT_AXIS < len(x) <= _MOST_ROWS_FOR_PASSES
        and x.size >= _LEAST_LANES * len(x)
    ):
        # Each pass looks four times as far back. That is more arithmetic than a scan, in far fewer loops.
        reaches = (
            4 ** np.arange(2 * -(-(len(x) - 1).bit_length() // 4))[:, None, None] * np.arange(1, 4)[:, None]
        )
        rows = (np.arange(len(x)) + (reaches if reverse else -reaches)).clip(0, len(x) - 1).astype(np.int32)
        return passes(lambda x, rows: functools.reduce(combine, (take_rows(x, r) for r in rows), x), x, rows)
    # A scan keeps the lanes vectorised, which XLA's own cumulative reductions do not.
    return lax.scan(lambda total, row: (combine(total, row),) * 2, first, x, reverse=reverse)[1]


def comparable(x: Float[Array, "*shape"]) -> Real[Array, "*shape"]:
    """Numbers that are never negative, in the form that is quickest to compare. `from_comparable` undoes it.

    XLA's minimum and maximum of floats take several instructions, to pass on NaN. The bits of such floats,
    read as integers, are in the same order.
    """
    return x if namespace(x) is np else x.view(f"int{8 * x.dtype.itemsize}")


def from_comparable(x: Real[Array, "*shape"]) -> Float[Array, "*shape"]:
    return x if namespace(x) is np else x.view(f"float{8 * x.dtype.itemsize}")


def only_where(operation: Literal["minimum", "maximum"], is_used: Array, x: Array) -> Array:
    """Comparable numbers, with those that are not used made irrelevant to a minimum or a maximum.

    A choice between whole rows would put a branch into XLA's loop, so this is done with bits.
    """
    if namespace(x) is np:
        return np.where(is_used, x, np.inf if operation == "minimum" else 0)
    all_bits = np.iinfo(x.dtype).max
    return (
        x | (all_bits * ~is_used).astype(x.dtype)
        if operation == "minimum"
        else x & (all_bits * is_used).astype(x.dtype)
    )


def running_extreme(operation: Literal["minimum", "maximum"], x: Array, *, reverse: bool = False) -> Array:
    """`running` of comparable numbers. Over a few rows, passes that fuse into one loop beat a scan."""
    if namespace(x) is np or len(x) > _SHORT_AXIS:
        return running(operation, x, reverse=reverse)
    rows = np.arange(len(x))
    reached = (only_where(operation, column(rows <= r if reverse else rows >= r, x), x[r]) for r in rows)
    return functools.reduce(getattr(jnp, operation), reached)


def over(operation: Operation, x: Array, axis: int = 0) -> Array:
    """The sum, minimum or maximum along an axis.

    XLA's CPU reductions are library calls, which cost more to start than a few rows take to combine.
    """
    xp = namespace(x)
    if xp is np or x.shape[axis] > _SHORT_AXIS:
        return getattr(xp, {"add": "sum", "minimum": "min", "maximum": "max"}[operation])(x, axis=axis)
    rows = (lax.index_in_dim(x, row, axis, keepdims=False) for row in range(x.shape[axis]))
    return functools.reduce(getattr(xp, operation), rows)


def take_rows(table: Array, index: Int[Array, "*shape"]) -> Array:
    """`table[index]` for indices that are known to be in range, without JAX's checks of each."""
    if namespace(table, index) is np:
        return table[index]
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def in_registers(reorder: Callable[[list[Array]], list[Array]], rows: Sequence[Array]) -> list[Array]:
    """`reorder(rows)` as one loop over the lanes, for an elementwise function that may be applied twice.

    A fused CPU loop has one output, so every row would repeat the whole function or take a pass over memory.
    A reduction may have many. This one runs over two copies of the rows, and its step reorders its right
    operand unless that is the start value. The copies must meet in some step, so any order of evaluation
    gives the right result, and the compiler drops the first of the two steps as unused.
    """

    def step(left: list[Array], right: list[Array]) -> list[Array]:
        is_data = right[0] != 0
        return [
            left[0] | right[0],
            *(lax.select(is_data, b, a) for a, b in zip(left[1:], reorder(list(right[1:])))),
        ]

    copies = [jnp.broadcast_to(row, (2, *row.shape)) for row in (jnp.ones_like(rows[0]), *rows)]
    return lax.reduce(copies, [np.zeros((), rows[0].dtype)] * len(copies), step, (0,))[1:]


def look_up(table: Array, index: Int[Array, "*shape"]) -> Array:
    """`take_rows` for many scattered indices, in a loop of its own, since a look-up does not vectorise."""
    if namespace(table, index) is np:
        return table[index]
    return apart(take_rows, table, index, index=index.ravel()[0])


def rounded_to_int16(x: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
    """The nearest whole numbers to float32 values that fit.

    Beside 1.5 * 2**23 a float has no fraction left, so its last bits are the answer. XLA's own conversion
    checks each value for overflow and NaN, which costs more than the arithmetic before it.
    """
    return (x + np.float32(1.5 * 2**23)).view(np.int32).astype(np.int16)


def slice_rows(array: Array, first: Int[Array, ""], length: int, axis: int = 0) -> Array:
    """`length` rows from a traced `first`, without JAX's wrapping of negative indices."""
    return lax.dynamic_slice_in_dim(array, first, length, axis, allow_negative_indices=False)


def put_rows(array: Array, rows: Array, first: Int[Array, ""]) -> Array:
    """`array` with `rows` in place from a traced `first` on."""
    return lax.dynamic_update_slice_in_dim(array, rows, first, 0, allow_negative_indices=False)


def map_rows(function: Callable[..., _Tree], *arguments: object, needed: Int[Array, ""]) -> _Tree:
    """`function` over the first axis of the arguments: side by side on an accelerator, else in turn.

    A CPU computes only the first `needed` rows, and leaves zeros in the others.
    """
    if not on_cpu():
        return jax.vmap(function)(*arguments)
    jitted, most = jax.jit(function), len(jax.tree.leaves(arguments)[0])

    def row(index: Array) -> tuple[object, ...]:
        return jax.tree.map(lambda x: slice_rows(x, index, 1)[0], arguments)

    def store(index: Array, results: _Tree) -> _Tree:
        new = jitted(*apart(row, index, index=index))
        return jax.tree.map(
            lambda table, x: lax.dynamic_update_index_in_dim(table, x, index, 0), results, new
        )

    shapes = jitted.eval_shape(*row(jnp.int32(0)))
    return repeat(
        store, jax.tree.map(lambda x: jnp.zeros((most, *x.shape), x.dtype), shapes), needed=needed, most=most
    )


def fold_lanes(x: Shaped[Array, "*rest lane"], width: int) -> Int[Array, "*rest fold"]:
    """Sums of the lanes that lie `width` apart, or the lanes as they are if that does not divide them."""
    lanes, x = x.shape[-1], x.astype(np.int32)
    if lanes % width:
        return x
    if namespace(x) is np or lanes > _MOST_SPELLED_FOLDS * width:
        return x.reshape(*x.shape[:-1], lanes // width, width).sum(axis=-2, dtype=np.int32)
    return functools.reduce(jnp.add, (x[..., first : first + width] for first in range(0, lanes, width)))


def count_lanes(x: Shaped[Array, "*rest lane"]) -> Int[Array, "*rest"]:
    """The sum of small whole numbers over the lanes. XLA's own reduction would add them one by one."""
    if namespace(x) is np:
        return np.asarray(x.sum(axis=-1))
    return (fold_lanes(x, 32) if on_cpu() else x).sum(axis=-1, dtype=jnp.int32)


def two_outputs(generate: Callable[[], tuple[Array, Array]], *, index: Int[Array, ""]) -> tuple[Array, Array]:
    """Two arrays of 32-bit words from one loop.

    A fused CPU loop has one output, so the two leave it as the halves of a complex number.
    """
    if not on_cpu():
        return generate()
    pair = apart(lambda: lax.complex(*(word.view(jnp.float32) for word in generate())), index=index)
    return pair.real.view(jnp.uint32), pair.imag.view(jnp.uint32)


def fill_rows(make: Callable[[Array, int], Array], rows: int, *, needed: Int[Array, ""]) -> Array:
    """`rows` rows from `make(first row, number of rows)`, both of which are multiples of 8.

    On a CPU a long array is made in slabs, and is left zero well beyond the `needed` rows.
    """
    zero = jnp.int32(0)
    if not on_cpu() or rows <= _MOST_ROWS_AT_ONCE:
        return make(zero, -(-rows // 8) * 8)[:rows]
    make_slab = jax.jit(lambda first: make(first, SLAB_ROWS))
    like = make_slab.eval_shape(zero)
    empty = jnp.zeros((-(-rows // SLAB_ROWS) * SLAB_ROWS, *like.shape[1:]), like.dtype)
    return refill_rows(empty, make_slab, needed=needed)[:rows]


def refill_rows(array: Array, make_slab: Callable[[Array], Array], *, needed: Int[Array, ""]) -> Array:
    """An array of whole slabs, with those of the `needed` rows made anew from their first row's number.

    A loop that hands the same array on from step to step thus never pays for the rows that it does not use.
    """

    def fill(slab: Array, array: Array) -> Array:
        return put_rows(array, make_slab(slab * SLAB_ROWS), slab * SLAB_ROWS)

    return repeat(fill, array, needed=(needed + SLAB_ROWS - 1) // SLAB_ROWS, most=len(array) // SLAB_ROWS)
