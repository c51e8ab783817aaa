"""Rank tests for ordered groups whose response rises and then falls, and for location and scale.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that the command's
`--help` need not wait for JAX.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# `from umbrella_jax import *` must work without matplotlib.
__all__ = [name for name in _names if name != "plots"]
