"""Most of the tests' time goes to compiling code that then runs once."""

import jax

from umbrella_jax._core import xla


def quick_jit(function):
    return jax.jit(function, compiler_options=xla.without_optimising() | xla.emitter(is_quick=True))
