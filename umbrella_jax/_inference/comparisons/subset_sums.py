"""Former names, until their last users have switched."""

from umbrella_jax._inference.nulls.base import Resampling, Tail  # noqa: F401
from umbrella_jax._inference.nulls.score_sums import sum_tail
from umbrella_jax._inference.nulls.subset_sums import Stratum


def upper_tail(scores, counts, size, resampling):  # type: ignore[no-untyped-def]
    return sum_tail([Stratum(scores, counts, size)], resampling)
