"""A Gaussian kernel estimate of a sample's distribution, which keeps the sample's mean and variance."""

from __future__ import annotations

import numpy as np
import scipy
from jaxtyping import Float

from .base import Profile

# The estimate is tabulated at this many points to a bandwidth, out to so many bandwidths from each value.
_STEPS, _REACH = 32, 9
# More distinct values than this are first rounded, to a small part of the bandwidth.
_MOST_KERNELS = 500
_TERMS_AT_ONCE = 2**20


def smoothed_profile(values: Float[np.ndarray, " value"], p: Float[np.ndarray, " p"]) -> Profile:
    mean, deviation = values.mean(), values.std()
    # Silverman's rule of thumb. If most values are equal, the quartiles say nothing.
    robust = np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34
    bandwidth = 0.9 * min(deviation, robust or deviation) * len(values) ** -0.2
    centres = (values - mean) / bandwidth
    if len(np.unique(centres)) > _MOST_KERNELS:
        centres = np.rint(centres * 8) / 8
    (lower, lower_densities), (upper, upper_densities) = _lower_tail(centres, p), _lower_tail(-centres, p)
    # The kernels add their own variance, which this scale takes back.
    scale = deviation / np.sqrt(centres.var() + 1)
    return Profile(
        mean + scale * np.stack([lower, -upper]), np.stack([lower_densities, upper_densities]) / scale
    )


def _lower_tail(centres: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The quantiles of an even mixture of unit normals, and its density there."""
    centres, counts = np.unique(centres, return_counts=True)
    # Only the neighbourhoods of the values are tabulated, so a far outlier costs little.
    whole = np.unique(np.unique(np.rint(centres))[:, None] + np.arange(-_REACH, _REACH + 1))
    x = (whole[:, None] + np.arange(_STEPS) / _STEPS).ravel()
    weights, cdf, density = counts / counts.sum(), [], []
    for part in np.array_split(x, 1 + len(x) * len(centres) // _TERMS_AT_ONCE):
        distances = part[:, None] - centres
        cdf.append(scipy.special.ndtr(distances) @ weights)
        density.append(np.exp(-(distances**2) / 2) @ weights / np.sqrt(2 * np.pi))
    # On the scale of normal quantiles a tail is nearly a straight line.
    z = np.maximum.accumulate(scipy.special.ndtri(np.concatenate(cdf).clip(max=0.99)))
    quantiles = np.interp(scipy.special.ndtri(p), z, x)
    return quantiles, np.exp(np.interp(quantiles, x, np.log(np.concatenate(density))))
