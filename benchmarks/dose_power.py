"""The cost of a draw without ties for `EffectiveDose`, beside that for `ChenWolfe`."""

import functools

import umbrella_jax as uj

from .timing import header, row, timed

DRAWS = 500_000
DESIGNS = {
    "rising": uj.Design(10, (0, 0.3, 0.6, 0.9, 1.2)),
    "stimulated, then inhibited": uj.Design(10, (0, -1, -1, 0.5, 1.5)),
}
TESTS = [uj.ChenWolfe(), *map(uj.EffectiveDose, ("chen", "jonckheere", "shirley"))]

if __name__ == "__main__":
    header("Design", "Test", "First call (s)", "ns per draw", "Relative")
    for name, design in DESIGNS.items():
        timings = [timed(functools.partial(uj.power, design, test, n_simulations=DRAWS)) for test in TESTS]
        for test, timing in zip(TESTS, timings):
            cost, ratio = 1e9 * timing.warm / DRAWS, timing.warm / timings[0].warm
            row(name, f"`{test}`", f"{timing.cold:.1f}", f"{cost:.0f}", f"{ratio:.1f}x")
