"""matplotlib is imported on first use, since it is an extra."""

import importlib
from types import ModuleType


def matplotlib_module(name: str) -> ModuleType:
    try:
        return importlib.import_module(f"matplotlib.{name}")
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, from the `plot` extra or from `pip install matplotlib`."
        ) from error
