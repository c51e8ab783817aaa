"""Compiled loops of the kind that one would write by hand, for equal groups without ties, on all cores."""

import os
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np


def on_all_cores(loop, draws: int, *arguments) -> np.ndarray:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    generators = np.random.default_rng(0).spawn(cores)
    with ThreadPoolExecutor(cores) as pool:
        counts = pool.map(lambda generator: loop(generator, draws // cores, *arguments), generators)
    return sum(counts) / (draws // cores * cores)


def mack_wolfe_moments(k: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation at each peak (Altunkaynak et al. 2021, eqs. 11 and 12)."""
    up, down = n * np.arange(1.0, k + 1), n * np.arange(k, 0.0, -1)
    cubes = 2 * (up**3 + down**3) + 3 * (up**2 + down**2) - (k + 1) * n**2 * (2 * n + 3)
    return (up**2 + down**2 - (k + 1) * n**2) / 4, np.sqrt((cubes + 12 * n * up * down - 12 * k * n**3) / 72)


@numba.njit(nogil=True, fastmath=True)
def _chen_wolfe(ordered_groups, mean, deviation, work):
    work[:] = 0
    earlier_seen, over_earlier, over_later = work[0], work[1], work[2]
    k = len(mean)
    for placed, g in enumerate(ordered_groups):
        over_earlier[g] += earlier_seen[g]
        over_later[g] += placed - earlier_seen[g + 1]
        for h in range(g + 1, k + 1):
            earlier_seen[h] += 1
    count, largest = over_later.sum(), -1e30
    for peak in range(k):
        count += over_earlier[peak]
        largest = max(largest, (count - mean[peak]) / deviation[peak])
        count -= over_later[peak]
    return largest


@numba.njit(nogil=True, fastmath=True)
def rejections(generator, draws, groups, locations, mean, deviation, critical):
    """How often Chen and Wolfe's statistic exceeds `critical` on normal data."""
    values, ordered = np.empty(len(groups), np.float32), groups.copy()
    work, count = np.empty((3, len(mean) + 1), np.int32), 0
    for _ in range(draws):
        for i, g in enumerate(groups):
            values[i] = locations[g] + generator.standard_normal()
        # At these sizes counting smaller values vectorises, and is faster than sorting.
        for i, g in enumerate(groups):
            smaller = np.int32(0)
            for j in range(len(values)):
                smaller = np.int32(smaller + (values[j] < values[i]))
            ordered[smaller] = g
        count += _chen_wolfe(ordered, mean, deviation, work) > critical
    return count


@numba.njit(nogil=True, fastmath=True)
def exceedances(generator, draws, ordered_groups, mean, deviation):
    """How many random permutations reach the observed statistic."""
    shuffled, work = ordered_groups.copy(), np.empty((3, len(mean) + 1), np.int32)
    observed, count = _chen_wolfe(shuffled, mean, deviation, work), 0
    for _ in range(draws):
        for i in range(len(shuffled) - 1, 0, -1):
            j = int(generator.random() * (i + 1))
            shuffled[i], shuffled[j] = shuffled[j], shuffled[i]
        count += _chen_wolfe(shuffled, mean, deviation, work) > observed - 1e-9
    return count
