"""Writes `umbrella_jax/_engine/sobol_directions.npy`: the Sobol dimensions that suit rank tests.

    python tools/choose_sobol_directions.py

Any choice gives unbiased draws. A good one gives a smaller error. In a shifted sequence of 2**m points, the
error comes from the Walsh terms of the integrand whose patterns, the rows of the generating matrices, add up
to zero in their first m bits. A test's outcome depends on all observations alike, and on each mostly through
the leading bits of its word. So each next dimension is the candidate whose leading rows coincide least with
those of one or two earlier dimensions.

Candidates are Joe and Kuo's dimensions, as SciPy has them, with the first eight points in any linear order.
Without that freedom all first rows would be odd, and terms in two observations would coincide twice as often
as by chance, which makes large samples worse off than independent draws.
"""

import itertools
from pathlib import Path

import numpy as np
from scipy.linalg import hadamard
from scipy.special import ndtri
from scipy.stats import qmc

N_DIMENSIONS, N_BITS, N_CANDIDATES, N_ROWS, N_REORDERED = 1024, 15, 3000, 4, 3
# How much each length 2**m of a fold matters. The default run has 2**8 points in a fold, and a few more.
WEIGHT_OF_LENGTH = {5: 1, 6: 1, 7: 1, 8: 6, 9: 2, 10: 2, 11: 1, 12: 1, 13: 1}
# Roughly the shares of a rejection's variance that lie in terms of two observations, and of three.
SHARE_OF_PAIRS, SHARE_OF_TRIPLES = 0.3, 0.1


def sobol_directions(n_dimensions: int) -> np.ndarray:
    """[dimension, bit] in 16 bits. In Gray's order, point 2**(b + 1) - 1 is direction number b."""
    sequence, directions = qmc.Sobol(n_dimensions, scramble=False), []
    for bit in range(N_BITS):
        sequence.fast_forward(2 ** (bit + 1) - 1 - sequence.num_generated)
        directions.append(sequence.random(1)[0] * 2**16)
    return np.array(directions).T.astype(np.int64)


def reorderings() -> np.ndarray:
    """[way, new, old] the invertible binary matrices of order three."""
    matrices = np.array(list(itertools.product((0, 1), repeat=9))).reshape(-1, 3, 3)
    return matrices[np.rint(np.linalg.det(matrices)) % 2 == 1]


def patterns_of(directions: np.ndarray) -> np.ndarray:
    """[candidate, term] the pattern of each Walsh term in the word's leading bits, the constant one first."""
    patterns = np.zeros((len(directions), 1), np.int64)
    for row in reversed(range(N_ROWS)):
        own = (((directions >> (15 - row)) & 1) << np.arange(N_BITS)).sum(axis=1)
        patterns = np.hstack([patterns, patterns ^ own[:, None]])
    return patterns


def shares_of_terms() -> np.ndarray:
    """[kind, term] of the variance of scores for location and for scale."""
    u = (np.arange(2**N_ROWS) + 0.5) / 2**N_ROWS
    scores = np.array([u + ndtri(u) / 4, abs(u - 0.5) + (u - 0.5) ** 2])
    spectra = (scores @ hadamard(2**N_ROWS))[:, 1:] ** 2
    return spectra / spectra.sum(axis=1, keepdims=True)


def choose() -> np.ndarray:
    rng, pool, orders = np.random.default_rng(0), sobol_directions(8192), reorderings()
    shares, chosen = shares_of_terms(), []
    # For each kind of scores, the share of the earlier dimensions, and of their pairs, at each pattern.
    singles, pairs = ({m: np.zeros((len(shares), 2**m)) for m in WEIGHT_OF_LENGTH} for _ in range(2))
    for n_earlier in range(N_DIMENSIONS):
        sources = rng.integers(len(pool), size=N_CANDIDATES)
        candidates, order = pool[sources], orders[rng.integers(len(orders), size=N_CANDIDATES)]
        candidates[:, :N_REORDERED] = np.bitwise_xor.reduce(order * candidates[:, None, :N_REORDERED], axis=2)
        patterns, n = patterns_of(candidates)[:, 1:], max(1, n_earlier)
        costs = np.zeros((len(shares), 2**N_BITS))
        for m, weight in WEIGHT_OF_LENGTH.items():
            clashes = SHARE_OF_PAIRS * singles[m] / n + SHARE_OF_TRIPLES * pairs[m] / (n * n / 2)
            costs += weight * 2**m * np.tile(clashes, 2 ** (N_BITS - m))
        best = np.argmin(sum(cost[patterns] @ share for cost, share in zip(costs, shares)))
        for m, (kind, share) in itertools.product(WEIGHT_OF_LENGTH, enumerate(shares)):
            own = patterns[best] % 2**m
            pairs[m][kind] += share @ singles[m][kind, own[:, None] ^ np.arange(2**m)]
            np.add.at(singles[m][kind], own, share)
        chosen.append(candidates[best])
        pool = np.delete(pool, sources[best], axis=0)
    return np.array(chosen)


if __name__ == "__main__":
    np.save(Path(__file__).parents[1] / "umbrella_jax/_engine/sobol_directions.npy", choose().astype("<u2"))
