"""The distributions of `scipy.stats`: frozen ones, and those of its newer classes."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from .base import SMALLEST_TAIL, Distribution, Profile, Support
from .families import HOST_PANELS
from .inversion import find_axis, invert
from .modern_scipy import AsFrozen, is_modern
from .per_group import PerGroup
from .record import brief

MAX_ATOMS = 1_000_000
# SciPy exports no type for a frozen distribution.
Frozen: TypeAlias = Any
# Tail probabilities at which a distribution is recognised, or its quantiles are checked.
_PROBES = np.array([1e-4, 0.01, 0.1, 0.3, 0.45])


@runtime_checkable
class ScipyDistribution(Protocol):
    """What SciPy's older and newer distributions have in common."""

    def support(self) -> object: ...


@dataclass(frozen=True)
class Source:
    """A frozen distribution that compares by its family and parameters, as SciPy's own do not."""

    identity: Hashable
    frozen: Frozen = field(compare=False)
    label: str = field(compare=False)


class ScipyContinuous(Distribution):
    source: Source

    def __init__(self, source: Source) -> None:
        vars(self).update(source=source)

    def tail_quantiles(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frozen = self.source.frozen
        with np.errstate(all="ignore"):
            integrated = _quantiles_from_density(frozen, p) if _lacks_quantile_formula(frozen) else None
            lower, upper = (frozen.ppf(p), frozen.isf(p)) if integrated is None else integrated
        if not np.isfinite([lower, upper]).all():
            raise ValueError(f"SciPy gives no finite quantiles in the far tails of {self}.")
        return np.minimum(lower, upper), upper

    def profile(self, p: np.ndarray) -> Profile:
        # The density may be infinite, or reported as zero, at the very end of the support.
        ends = np.array(self.source.frozen.support(), dtype=np.float64)
        quantiles = np.clip(np.stack(self.tail_quantiles(p)), *np.nextafter(ends, ends[::-1]))
        with np.errstate(all="ignore"):
            return Profile(quantiles, self.source.frozen.pdf(quantiles))

    def __repr__(self) -> str:
        return self.source.label


class ScipyDiscrete(Distribution):
    source: Source

    def __init__(self, source: Source) -> None:
        vars(self).update(source=source)

    @property
    def continuous(self) -> bool:
        return False

    def atoms(self) -> Support:
        return _atoms(self.source)

    def __repr__(self) -> str:
        return self.source.label


def from_scipy(candidate: Frozen) -> Distribution | None:
    """The wrapped distribution, or None if the candidate is not one of SciPy's.

    Parameters that are vectors give a distribution for each group.
    """
    import scipy.stats

    families = scipy.stats.rv_continuous | scipy.stats.rv_discrete
    if isinstance(candidate, families):
        if candidate.numargs:
            raise TypeError(
                f"`distribution` is SciPy's family {candidate.name}. "
                f"Freeze it with its parameters: `{candidate.name}({candidate.shapes})`."
            )
        candidate = candidate()
    if is_modern(candidate):
        shape, wrap = np.shape(candidate.support()[0]), _from_modern
    elif isinstance(getattr(candidate, "dist", None), families):
        shape, wrap = (
            np.broadcast_shapes(*map(np.shape, _vector_parameters(candidate).values())),
            _from_frozen,
        )
    else:
        return None
    if len(shape) > 1:
        raise ValueError(
            f"`distribution` is a batch of distributions with the shape {shape}. "
            "Give each parameter one value, or one for each group."
        )
    return PerGroup([wrap(candidate, g) for g in range(shape[0])]) if shape else wrap(candidate, None)


def _from_frozen(frozen: Frozen, index: int | None) -> Distribution:
    import scipy.stats

    family, parameters = frozen.dist, _parameters(frozen)
    if index is not None:
        vectors = _vector_parameters(frozen)
        parameters |= {name: x[index] for name, x in zip(vectors, np.broadcast_arrays(*vectors.values()))}
        frozen = family(**parameters)
    shown = (
        f"{name}={brief(value)}"
        for name, value in parameters.items()
        if not np.array_equal(value, {"loc": 0, "scale": 1}.get(name, np.nan))
    )
    built_in = type(getattr(scipy.stats, family.name, None)) is type(family)
    label = f"{family.name if built_in else type(family).__name__}({', '.join(shown)})"
    _check_parameters(frozen, label)
    values = tuple(tuple(np.ravel(value).tolist()) for value in parameters.values())
    source = Source((type(family), values, None if built_in else _contents(family)), frozen, label)  # type: ignore[arg-type]
    return ScipyDiscrete(source) if isinstance(family, scipy.stats.rv_discrete) else ScipyContinuous(source)


def _from_modern(variable: Frozen, index: int | None, /) -> Distribution:
    frozen = AsFrozen(variable, index)
    label = " ".join(str(variable).split()) + ("" if index is None else f"[{index}]")
    _check_parameters(frozen, label)
    # These have no public list of their parameters, and print them rounded.
    quantiles = np.concatenate([frozen.ppf(_PROBES), frozen.isf(_PROBES)])
    heights = frozen.pmf(quantiles) if frozen.is_discrete else frozen.pdf(quantiles)
    source = Source((type(variable), label, quantiles.tobytes(), heights.tobytes()), frozen, label)  # type: ignore[arg-type]
    return ScipyDiscrete(source) if frozen.is_discrete else ScipyContinuous(source)


def _check_parameters(frozen: Frozen, label: str) -> None:
    with np.errstate(all="ignore"):
        if np.isnan(np.asarray(frozen.support(), dtype=np.float64)).any():
            raise ValueError(f"`distribution={label}` has parameters that SciPy does not allow.")


def _lacks_quantile_formula(frozen: Frozen) -> bool:
    """Whether SciPy would search for each quantile in turn, which takes half a minute for a table of them."""
    import scipy.stats

    return hasattr(frozen, "dist") and type(frozen.dist)._ppf is scipy.stats.rv_continuous._ppf


def _quantiles_from_density(frozen: Frozen, p: np.ndarray) -> np.ndarray | None:
    """Both tails' quantiles by integrating the density, or None if SciPy's own chances disagree with them."""
    low, high = map(float, frozen.support())
    try:
        axis = find_axis(frozen.logpdf, (low, high), np.ones(()))
        quantiles = np.asarray(invert(frozen.logpdf, axis, np.append(_PROBES, p), HOST_PANELS).quantiles)
    except (ArithmeticError, ValueError, RuntimeError):
        return None  # the search for the mass goes further out than some of SciPy's formulas can
    (lower, upper), wanted = np.split(quantiles, [len(_PROBES)], axis=1)
    if np.isfinite(quantiles).all() and np.allclose(
        [frozen.cdf(lower), frozen.sf(upper)], _PROBES, 1e-6, 1e-9
    ):
        return wanted.reshape(2, *np.shape(p))
    return None


@functools.lru_cache(maxsize=256)
def _atoms(source: Source) -> Support:
    frozen = source.frozen
    shift = 0 if isinstance(frozen, AsFrozen) else _parameters(frozen)["loc"]
    if isinstance(frozen, AsFrozen):
        values, probabilities = _lattice(frozen, source.label)
    elif hasattr(frozen.dist, "xk"):
        values, probabilities = frozen.dist.xk, frozen.dist.pk
    else:
        # A shift that is not whole would round points off SciPy's lattice.
        values, probabilities = _lattice(frozen.dist(**{**_parameters(frozen), "loc": 0}), source.label)
    kept = probabilities > 0
    return Support(values[kept].astype(np.float64) + shift, probabilities[kept] / probabilities.sum())


def _lattice(frozen: Frozen, label: str) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers that hold all but the far tails, and their chances."""
    # SciPy's search for a far quantile can exhaust memory, so a window grows from a near one.
    low, high = frozen.support()
    centre, reach = (low if high - low < MAX_ATOMS else frozen.ppf(0.01)), 64
    # SciPy gives up on the quantiles of a vast distribution, with NaN.
    while np.isfinite(centre):
        values = np.arange(max(low, centre - reach), min(high, centre + reach) + 1)
        if len(values) > 2 * MAX_ATOMS:
            break
        if max(frozen.cdf(values[0] - 1), frozen.sf(values[-1])) < SMALLEST_TAIL / 16:
            mass = frozen.pmf(values)
            kept = (np.cumsum(mass) >= SMALLEST_TAIL) & (np.cumsum(mass[::-1])[::-1] >= SMALLEST_TAIL)
            if kept.sum() > MAX_ATOMS:
                break
            return values[kept], mass[kept]
        reach *= 2
    raise ValueError(
        f"{label} spreads over more than {MAX_ATOMS:,} values. "
        "Use a continuous distribution with `resolution=1`, or `Empirical` on a sample of it."
    )


def _vector_parameters(frozen: Frozen) -> dict[str, np.ndarray]:
    """The parameters with more than one value. One Poisson binomial takes a whole vector of chances."""
    own_axes = {"p": 1} if frozen.dist.name == "poisson_binom" else {}
    given = _parameters(frozen).items()
    return {name: np.asarray(x) for name, x in given if np.ndim(x) > own_axes.get(name, 0)}


def _parameters(frozen: Frozen) -> dict[str, float | np.ndarray]:
    """Every parameter by name, however it was passed."""
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    defaults = {"loc": 0, "scale": 1} if hasattr(frozen, "pdf") else {"loc": 0}
    names = [*shapes, *defaults]
    given = {**defaults, **dict(zip(names, frozen.args)), **frozen.kwds}
    return {name: given[name] for name in names}


def _contents(family: Frozen) -> Hashable:
    """What tells apart two members of a class that holds data, or that a user wrote."""
    if hasattr(family, "xk"):
        return tuple(family.xk.tolist()), tuple(family.pk.tolist())
    if hasattr(family, "_hbins") and hasattr(family, "_hpdf"):
        return family._hbins.tobytes(), family._hpdf.tobytes()
    return family
