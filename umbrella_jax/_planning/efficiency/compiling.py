"""Compiling the theory, which takes far longer to optimise than to run."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import is_traced

_Tree = TypeVar("_Tree")


def compiled(function: Callable[..., _Tree]) -> Callable[..., _Tree]:
    """`jax.jit` for a function whose last argument is static, and is called `setting`.

    Concrete arguments give NumPy results in float64, even beneath a caller's `jit` with x64 off.
    """
    within_trace = jax.jit(function, static_argnames="setting")

    @functools.cache
    def on_its_own() -> Callable[..., _Tree]:
        options = xla.without_optimising() | xla.emitter(is_quick=True)
        return jax.jit(function, static_argnames="setting", compiler_options=options)

    @functools.wraps(function)
    def call(*arguments: object) -> _Tree:
        if is_traced(arguments):
            return within_trace(*arguments)
        with jax.core.eval_context(), jax.enable_x64(True):
            return jax.tree.map(np.asarray, on_its_own()(*arguments))

    return call
