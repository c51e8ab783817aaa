"""The distributions that have a name and no parameter."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from umbrella_jax._core.checks import check_choice

from .base import Distribution, Profile


def _symmetric(lower: np.ndarray, density: np.ndarray, centre: float = 0.0) -> Profile:
    return Profile(np.stack([lower, 2 * centre - lower]), np.stack([density, density]))


def _normal(p: np.ndarray) -> Profile:
    z = scipy.special.ndtri(p)
    return _symmetric(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))


def _logistic(p: np.ndarray) -> Profile:
    return _symmetric(scipy.special.logit(p), p * (1 - p))


def _laplace(p: np.ndarray) -> Profile:
    return _symmetric(np.log(2 * p), p)


def _cauchy(p: np.ndarray) -> Profile:
    sine = np.sin(np.pi * p)
    return _symmetric(np.sin(np.pi * (p - 0.5)) / sine, sine**2 / np.pi)


def _uniform(p: np.ndarray) -> Profile:
    return _symmetric(p, np.ones_like(p), centre=0.5)


def _exponential(p: np.ndarray) -> Profile:
    return Profile(-np.stack([np.log1p(-p), np.log(p)]), np.stack([1 - p, p]))


def _gumbel(p: np.ndarray) -> Profile:
    minus_log_cdf = -np.stack([np.log(p), np.log1p(-p)])
    return Profile(-np.log(minus_log_cdf), np.stack([p, 1 - p]) * minus_log_cdf)


def _u_quadratic(p: np.ndarray) -> Profile:
    """The density 12 (x - 1/2)^2 on (0, 1)."""
    root = np.cbrt(1 - 2 * p)
    # This is (1 - root) / 2, without its cancellation at small p.
    return _symmetric(p / (1 + root + root**2), 3 * root**2, centre=0.5)


PROFILES: dict[str, Callable[[np.ndarray], Profile]] = {
    "normal": _normal,
    "logistic": _logistic,
    "laplace": _laplace,
    "cauchy": _cauchy,
    "uniform": _uniform,
    "exponential": _exponential,
    "gumbel": _gumbel,
    "u_quadratic": _u_quadratic,
}


class Named(Distribution):
    """A distribution in SciPy's standard form, known in closed form."""

    name: str

    def __init__(self, name: str) -> None:
        check_choice("distribution", name, PROFILES)
        vars(self).update(name=str(name))

    def _value(self) -> tuple[object, ...]:
        return type(self), self.name

    def profile(self, p: np.ndarray) -> Profile:
        return PROFILES[self.name](p)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return repr(self.name)
