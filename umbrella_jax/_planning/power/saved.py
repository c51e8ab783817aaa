"""A power table that was saved as JSON, read back."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from umbrella_jax._designs.design import Design
from umbrella_jax._designs.distributions import Distribution
from umbrella_jax._designs.distributions.base import Profile
from umbrella_jax._designs.distributions.named import PROFILES
from umbrella_jax._output import FilePath, Json, frozen

from .counts import Counts
from .result import PowerResult


def read_power(path: FilePath) -> PowerResult:
    """A table that was saved as JSON, to plot it, typeset it or take differences without simulating again.

    The file holds the names of tests and distributions, and not their code. So `statistics` are names, and
    a design can be simulated again only if its distribution has no parameters, as "normal" has none.

    Args:
        path: A file from `PowerResult.to_json`, or from `umbrella-jax power --output table.json`.

    Returns:
        The `PowerResult`.

    Examples:
        >>> import pathlib, tempfile
        >>> from umbrella_jax import Design, MackWolfe, power
        >>> table = power(Design(10, (0, 1, 0)), MackWolfe(peak=1))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     table.to_json(path := pathlib.Path(folder, "table.json"))
        ...     read_power(path).statistic_names
        ('MackWolfe(peak=1)',)

    See Also:
        PowerResult: Whose `to_json` saves a table.
    """
    try:
        fields = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        raise ValueError(
            f"{path} is not JSON. Save the table with `to_json`, or `--output NAME.json`."
        ) from None
    try:
        return _result(fields)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{path} does not hold a table of `power`: {reason}.") from None


class _Recorded(Distribution):
    """A distribution of which only the name is known."""

    label: str

    def __init__(self, label: str) -> None:
        vars(self).update(label=label)

    def profile(self, p: np.ndarray) -> Profile:
        raise ValueError(f"A saved table has only the name of {self}. `replace` it with the distribution.")

    def __repr__(self) -> str:
        return self.label


def _result(fields: dict[str, Json]) -> PowerResult:
    designs, names = tuple(map(_design, fields["designs"])), tuple(map(str, fields["statistic_names"]))
    shape = len(designs), len(names)

    def array(name: str, dtype: type = float, source: dict[str, Json] = fields) -> np.ndarray:
        values: np.ndarray = np.array(source[name], dtype=dtype)
        if values.shape[:2] != shape:
            raise ValueError(f"`{name}` does not have an entry for each design and test")
        return frozen(values)

    peaks, stored = array("peak_frequencies"), fields.get("counts") or {}
    # Without the counts, as in files of other releases, a difference takes its cells as independent.
    has_counts = stored.keys() == set(Counts._fields)
    return PowerResult(
        power=array("power"),
        standard_error=array("standard_error"),
        peak_frequencies=peaks,
        leader_frequencies=array("leader_frequencies"),
        n_simulations=array("n_simulations", np.int64),
        methods=array("methods", str),
        designs=designs,
        statistics=tuple(map(str, fields["statistics"])),
        design_names=fields["design_names"] and tuple(map(str, fields["design_names"])),
        statistic_names=names,
        alpha=float(fields["alpha"]),
        alternative=fields["alternative"],
        seed=int(fields["seed"]),
        dose_frequencies=array("dose_frequencies")
        if "dose_frequencies" in fields
        else frozen(np.nan * peaks),
        alphas=tuple(map(float, fields.get("alphas", ()))),
        alternatives=tuple(fields.get("alternatives", ())),
        version=fields.get("version"),
        _counts=Counts(*(array(name, np.int64, stored) for name in Counts._fields)) if has_counts else None,
    )


def _design(fields: dict[str, Json]) -> Design:
    cells, label = fields.get("cells"), str(fields["distribution"])
    lists_blocks = cells is not None and cells[0] != fields["sizes"]
    return Design(
        fields["cells"] if lists_blocks else fields["sizes"],
        fields["locations"],
        fields["scales"],
        label if label in PROFILES else _Recorded(label),
        fields["resolution"],
        **{name: fields[name] for name in ("blocks", "block_weights", "unit_size", "icc") if name in fields},
    )
