"""Chen and Wolfe's test on five groups of 10, beside a compiled loop, SciPy and scikit-posthocs.

The slow peers run fewer replicates, and their times are scaled. Every answer must agree with ours.
"""

import itertools

import numpy as np
import scikit_posthocs
import scipy.stats

import umbrella_jax as uj

from . import loops
from .timing import Timing, header, row, timed

K, N = 5, 10
MEAN, DEVIATION = loops.mack_wolfe_moments(K, N)
GROUPS = np.repeat(np.arange(K, dtype=np.int32), N)
TENT = np.array([0, 0.5, 1, 0.5, 0])


def chen_wolfe(*groups: np.ndarray, axis: int = -1) -> np.ndarray:
    """Vectorised over resamples, as SciPy prefers."""
    pairs = itertools.combinations(range(K), 2)
    rising = {
        (i, j): (groups[i][..., :, None] < groups[j][..., None, :]).sum(axis=(-1, -2)) for i, j in pairs
    }
    counts = [
        sum(u if j <= p else N * N - u if i >= p else 0 for (i, j), u in rising.items()) for p in range(K)
    ]
    return ((np.stack(counts, axis=-1) - MEAN) / DEVIATION).max(axis=-1)


def compare(task: str, replicates: int, ours: Timing, peers: dict[str, tuple[Timing, int]]) -> None:
    header(task, "cold (s)", "warm (s)", "ours is faster, cold", "warm")
    row("umbrella_jax", f"{ours.cold:.2f}", f"{ours.warm:.3f}", "", "")
    for name, (peer, run) in peers.items():
        error = np.sqrt(ours.answer * (1 - ours.answer) * (1 / run + 1 / replicates))
        if (np.abs(peer.answer - ours.answer) > 5 * error + 2 / run).any():
            raise SystemExit(f"{name} gives {peer.answer}, and we give {ours.answer}.")
        warm = peer.warm * replicates / run
        cold = warm + max(0, peer.cold - peer.warm)
        row(name, f"{cold:.2f}", f"{warm:.3f}", f"{cold / ours.cold:,.1f}x", f"{warm / ours.warm:,.1f}x")
    print()


def power(draws: int = 200_000, scipy_draws: int = 10_000) -> None:
    patterns = [height * TENT for height in np.linspace(0, 1, 6)]
    designs = [uj.Design(N, pattern) for pattern in patterns]
    ours = timed(lambda: uj.power(designs, n_simulations=draws, method="asymptotic").power[:, 0])
    critical = float(uj.null_distribution(uj.ChenWolfe(), [N] * K, method="asymptotic").critical_value(0.05))
    generator = np.random.default_rng(1)

    def by_loop(pattern: np.ndarray) -> np.ndarray:
        return loops.on_all_cores(loops.rejections, draws, GROUPS, pattern, MEAN, DEVIATION, critical)

    def by_scipy(pattern: np.ndarray) -> float:
        def pvalue(*groups: np.ndarray, axis: int = -1) -> np.ndarray:
            return 1.0 * (chen_wolfe(*groups) <= critical)

        samplers = [
            lambda size, location=location: generator.normal(location, size=size) for location in pattern
        ]
        return scipy.stats.power(pvalue, samplers, [N] * K, n_resamples=scipy_draws, batch=2000).power

    peers = {
        "numba loop": (timed(lambda: np.array(list(map(by_loop, patterns)))), draws),
        "`scipy.stats.power`": (timed(lambda: np.array(list(map(by_scipy, patterns)))), scipy_draws),
    }
    compare(f"Power: 6 designs x {draws:,} draws", draws, ours, peers)


def permutation(
    resamples: int = 1_000_000, scipy_resamples: int = 50_000, posthocs_resamples: int = 5000
) -> None:
    data = np.random.default_rng(2).normal(0.3 * TENT[:, None], size=(K, N))
    ordered = GROUPS[np.argsort(data, axis=None)]
    ours = timed(lambda: uj.homogeneity_test(data, method="permutation", n_resamples=resamples).pvalue)
    options = {"n_resamples": scipy_resamples, "alternative": "greater", "batch": 2000, "rng": 0}
    peers = {
        "numba loop": (
            timed(lambda: loops.on_all_cores(loops.exceedances, resamples, ordered, MEAN, DEVIATION)),
            resamples,
        ),
        "`scipy.stats.permutation_test`": (
            timed(lambda: scipy.stats.permutation_test(data, chen_wolfe, **options).pvalue),
            scipy_resamples,
        ),
        "`scikit_posthocs.test_mackwolfe`": (
            timed(
                lambda: scikit_posthocs.test_mackwolfe(list(data), n_perm=posthocs_resamples)[0], repeats=1
            ),
            posthocs_resamples,
        ),
    }
    compare(f"One test: {resamples:,} permutations", resamples, ours, peers)


if __name__ == "__main__":
    power()
    permutation()
