"""The cost of a simulated draw with `BrunnerMunzel` and `WeightedPairs`, beside Mack-Wolfe's."""

import umbrella_jax as uj

from .linear_rank import nanoseconds_a_draw
from .timing import header, row


def main() -> None:
    header("Statistic, on five groups of 10", "draw (ns)", "to Mack-Wolfe")
    for peak in (2, None):
        baseline = nanoseconds_a_draw(uj.MackWolfe(peak))
        row(f"`{uj.MackWolfe(peak)}`", f"{baseline:.0f}", "1.00x")
        for statistic in (uj.BrunnerMunzel(peak), uj.WeightedPairs("distance", peak=peak)):
            cost = nanoseconds_a_draw(statistic)
            row(f"`{statistic}`", f"{cost:.0f}", f"{cost / baseline:.2f}x")


if __name__ == "__main__":
    main()
