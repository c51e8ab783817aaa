"""A 10,000-point efficiency surface with its gradients, beside loops over `scipy.integrate.quad`.

The surface is the efficiency of Goyal and Kumar's test on medians of three, relative to Mack-Wolfe,
over both shapes of the log-F distribution. Every point has its own distribution, so none shares
an integral with another. The loops are timed on a sample of the points and scaled.
"""

import math
import time

import jax
import numpy as np
from scipy import integrate, special, stats

import umbrella_jax as uj

SHAPES = np.geomspace(1, 30, 100)
STEP = 1e-3


def efficiency(shapes):
    design = uj.Design(10, (0, 1, 0), distribution=uj.LogF(shapes[0], shapes[1]))
    return uj.are(uj.GoyalKumar(peak=1, c=3, d=3, i=2, j=2), uj.MackWolfe(peak=1), design)


@jax.jit
def surface(points):
    # Batches of this size stay in the cache.
    return jax.lax.map(jax.value_and_grad(efficiency), points, batch_size=50)


def with_scipy_stats(df1, df2):
    variate = stats.f(df1, df2)
    return lambda x: math.exp(x) * variate.pdf(math.exp(x)), lambda x: variate.cdf(math.exp(x))


def with_scipy_special(df1, df2):
    a, b, shift, log_beta = df1 / 2, df2 / 2, math.log(df1 / df2), float(special.betaln(df1 / 2, df2 / 2))
    return (
        lambda x: math.exp(a * (x + shift) - (a + b) * math.log1p(math.exp(x + shift)) - log_beta),
        lambda x: special.fdtr(df1, df2, math.exp(x)),
    )


def by_quad(functions, df1, df2):
    """With three equal groups the two tests weigh the groups alike, and only their scores differ."""
    pdf, cdf = functions(df1, df2)

    def weighted(x):
        u = cdf(x)
        return 30 * (u * (1 - u) * pdf(x)) ** 2

    medians, pairs = (integrate.quad(f, -40, 40, points=[0])[0] for f in (weighted, lambda x: pdf(x) ** 2))
    # The variances of the two scores, I_u(3, 3) and u, are 131 / 924 and 1 / 12.
    return (medians / pairs) ** 2 * 77 / 131


def loop(functions, points):
    """[point, 3] values and central differences."""
    return [
        [by_quad(functions, *point)]
        + [
            (by_quad(functions, *point + h) - by_quad(functions, *point - h)) / (2 * STEP)
            for h in STEP * np.eye(2)
        ]
        for point in points
    ]


def timed(function, *arguments):
    start = time.perf_counter()
    result = jax.block_until_ready(function(*arguments))
    return time.perf_counter() - start, result


def main():
    points = np.stack(np.meshgrid(SHAPES, SHAPES), axis=-1).reshape(-1, 2)
    cold, found = timed(surface, points)
    warm = min(timed(surface, points)[0] for _ in range(3))
    print(f"Efficiency and its gradient at {len(points):,} log-F distributions")
    print(f"{'umbrella_jax':<24}cold {cold:.2f} s, warm {warm:.3f} s")
    for name, functions, count in (
        ("quad on scipy.stats", with_scipy_stats, 8),
        ("quad on scipy.special", with_scipy_special, 200),
    ):
        sample = np.random.default_rng(0).choice(len(points), count, replace=False)
        seconds, expected = timed(loop, functions, points[sample])
        difference = abs(np.column_stack(found)[sample] - expected).max()
        if not difference < 1e-5:
            raise SystemExit(f"The answers differ from those of {name} by {difference:.1e}.")
        seconds *= len(points) / count
        print(
            f"{name:<24}{seconds:,.0f} s, scaled from {count} points: {seconds / cold:,.0f}x cold, "
            f"{seconds / warm:,.0f}x warm; answers within {difference:.0e}"
        )


if __name__ == "__main__":
    main()
