"""`asymptotic_power` beside simulation, at 40 observations in the smallest group."""

import numpy as np
from scipy import stats

import umbrella_jax as uj

from .report import Report

# In points of power. A cell misses if it is out by this and three standard errors of the simulation.
MOST_ERROR = 3
TENT = np.array([0, 0.5, 1, 0.5, 0])
TESTS = [
    uj.MackWolfe(peak=2),
    uj.MackWolfe(),
    uj.ChenWolfe(),
    uj.Shan(),
    uj.LinearRank("normal"),
    uj.KruskalWallis(),
]
DESIGNS = {
    "normal": uj.Design(40, 0.55 * TENT),
    "Cauchy, late peak": uj.Design(40, (0, 0.3, 0.6, 0.9, 0.4), distribution="cauchy"),
    "exponential, unequal sizes": uj.Design((80, 40, 40, 40, 40), 0.3 * TENT, distribution="exponential"),
    "peak with scale 3": uj.Design(40, 0.96 * TENT, (1, 1, 3, 1, 1)),
    "rising scales": uj.Design(40, TENT, (1, 1.5, 2, 2.5, 3)),
    "different shapes": uj.Design(
        40, 0.4 * TENT, distribution=["normal", "laplace", "gumbel", "logistic", "normal"]
    ),
    "rounded": uj.Design(40, 0.6 * TENT, resolution=1),
    "binary": uj.Design(40, distribution=stats.bernoulli(0.3 + 0.27 * TENT)),
    "rare binary": uj.Design(40, distribution=stats.bernoulli(0.05 + 0.2 * TENT)),
    "ordinal": uj.Design(40, distribution=[uj.Ordinal([0.6 - x, 0.3, 0.1 + x]) for x in 0.2 * TENT]),
    "counts": uj.Design(40, distribution=stats.nbinom(2, 2 / (4 + 1.4 * TENT))),
}
IN_BLOCKS = {
    "normal, 40 blocks": uj.Design(1, 0.6 * TENT, blocks=40),
    "peak with scale 3, 40 blocks": uj.Design(1, TENT, (1, 1, 3, 1, 1), blocks=40),
    "exponential, 40 blocks": uj.Design(1, 0.4 * TENT, distribution="exponential", blocks=40),
}
TIED_IN_BLOCKS = {
    f"{name}, 40 blocks": DESIGNS[name].replace(sizes=1, blocks=40) for name in ("binary", "ordinal")
}


def compare_with_simulation(report: Report, n_draws: int, is_short: bool) -> None:
    if is_short:
        designs = {name: DESIGNS[name] for name in ("normal", "peak with scale 3", "binary")}
        _compare(report, n_draws, designs, [uj.MackWolfe(peak=2), uj.KruskalWallis()])
        return
    _compare(report, n_draws, DESIGNS, TESTS)
    _compare(
        report, n_draws, IN_BLOCKS, [uj.MackWolfe(), uj.Shan(), uj.LinearRank("normal"), uj.KruskalWallis()]
    )
    _compare(report, n_draws, TIED_IN_BLOCKS, [uj.MackWolfe(peak=2), uj.KruskalWallis()])


def _compare(report: Report, n_draws: int, designs: dict[str, uj.Design], tests: list[uj.Statistic]) -> None:
    table = uj.power(designs, tests, n_simulations=n_draws)
    simulated = 100 * table.power
    theory = 100 * np.array([[uj.asymptotic_power(t, d) for t in tests] for d in designs.values()])
    errors = abs(theory - simulated)
    holds = errors <= MOST_ERROR + 300 * table.standard_error
    report.header("Theory / simulation, %", *(f"`{test}`" for test in tests))
    for name, *columns in zip(designs, theory, simulated, holds):
        report.row(name, *(report.checked(f"{a:.1f} / {b:.1f}", ok) for a, b, ok in zip(*columns)))
    d, t = np.unravel_index(errors.argmax(), errors.shape)
    print(
        f"\nMean error {errors.mean():.1f} points; worst {errors.max():.1f}: {tests[t]}, {list(designs)[d]}."
    )
