"""A finished screen."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from umbrella_jax._core.checks import Alternative, BlockWeights, Label
from umbrella_jax._core.public import public
from umbrella_jax._data.inputs.types import UnitSummary
from umbrella_jax._output import Json, TableReport, groups_in_words, is_floor, jsonable, printable, text_table
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.blocks import blocks_in_words
from umbrella_jax._statistics.names import name_in_words
from umbrella_jax._statistics.wording import alternative_in_words

from .adjust import ADJUSTMENTS, REPORTED_LEVEL, Adjustment
from .size_factors import Normalization

CONSTANT_NOTE = "constant"
BOUND_NOTE = "pvalue is an upper bound"
_ROWS_SHOWN = 10
_REPORT_WIDTH = 100


@public
@dataclass(frozen=True, repr=False, eq=False)
class ScreenResult(TableReport):
    """A test of every feature. Arrays have an entry per feature, in the matrix's order.

    Attributes:
        features: Their names, or their row numbers.
        statistic, pvalue, pvalue_error, peak, direction, method, n_resamples, leader: As in
            `HomogeneityResult`. Where one does not apply it is NaN, None or 0.
        qvalue: The p-value adjusted for all features that were tested. Constant rows are not among those.
        qvalue_error: Its Monte Carlo standard error, for "min-p" and "max-t"; otherwise None.
        n_used: How many values the row had; with `units`, how many units.
        note: Why a row has no p-value, or is constant, or lies too far out to estimate; otherwise empty.
        test, alternative, adjust, unit_summary: As asked for. The last is None without `units`.
        labels, sizes: The groups in the order used, and their numbers of samples, or of units.
        sample_sizes: With `units`, the groups' numbers of samples; otherwise None.
        shape: For a row with a p-value of at most 0.05, if the test has a peak or is `Downturn()`. It is
            "umbrella" or "valley" only if the row's turn is itself significant at 0.05. Otherwise it is
            "rising" or "falling" if the row shows such a trend, and else None.
        by_splitting: Whether the p-value is a far tail from multilevel splitting. `n_resamples` then
            counts the plain permutations that came first.
        normalize: As asked for, or "given" for size factors of your own.
        size_factors: Each sample's depth, or None if the values were tested as they are.
        normalize_steps: Sentences on what normalising did besides dividing.
        remarks: Sentences on what limits this screen.
        n_blocks, block_weights: How many blocks there were and how they were weighted, or None without any.

    See Also:
        screen: Makes it.
    """

    features: Shaped[np.ndarray, " feature"]
    statistic: Float[np.ndarray, " feature"]
    pvalue: Float[np.ndarray, " feature"]
    qvalue: Float[np.ndarray, " feature"]
    pvalue_error: Float[np.ndarray, " feature"]
    peak: Shaped[np.ndarray, " feature"]
    direction: Shaped[np.ndarray, " feature"]
    n_used: Int[np.ndarray, " feature"]
    method: Shaped[np.ndarray, " feature"]
    n_resamples: Int[np.ndarray, " feature"]
    leader: Shaped[np.ndarray, " feature"]
    note: Shaped[np.ndarray, " feature"]
    test: Statistic
    alternative: Alternative
    adjust: Adjustment
    labels: tuple[Label, ...]
    sizes: tuple[int, ...]
    shape: Shaped[np.ndarray, " feature"] | None = None
    by_splitting: Bool[np.ndarray, " feature"] | None = None
    normalize: Normalization | Literal["given"] | None = None
    size_factors: Float[np.ndarray, " sample"] | None = None
    remarks: tuple[str, ...] = ()
    n_blocks: int | None = None
    block_weights: BlockWeights | None = None
    qvalue_error: Float[np.ndarray, " feature"] | None = None
    normalize_steps: tuple[str, ...] = ()
    sample_sizes: tuple[int, ...] | None = None
    unit_summary: UnitSummary | None = None

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON."""
        return jsonable(vars(self))

    def _columns(self) -> dict[str, np.ndarray]:
        columns = {
            "feature": self.features,
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "qvalue": self.qvalue,
            "pvalue_error": self.pvalue_error,
            "peak": self.peak,
            "direction": self.direction,
            "n_used": self.n_used,
            "method": self.method,
            "n_resamples": self.n_resamples,
        }
        if self.test.is_combination:
            columns["leader"] = np.array([leader and repr(leader) for leader in self.leader], dtype=object)
        last = {
            "note": self.note,
            "shape": self.shape,
            "by_splitting": self.by_splitting,
            "qvalue_error": self.qvalue_error,
        }
        return columns | {name: column for name, column in last.items() if column is not None}

    def _report(self) -> str:
        # The statistic of a `MaxOf` is itself a p-value.
        weakness = self.statistic if self.test.is_combination else -self.statistic
        strongest = np.lexsort((weakness, self.pvalue))[:_ROWS_SHOWN]
        described = {
            name: column[strongest]
            for name, column in {"shape": self.shape, "peak": self.peak}.items()
            if column is not None and any(entry is not None for entry in column[strongest])
        }
        numbers = {"statistic": ".5g", "pvalue": ".3g", "pvalue_error": ".1g", "qvalue": ".3g"}
        if self.qvalue_error is not None:
            numbers["qvalue_error"] = ".1g"
        shown = {
            name: [f"{x:{form}}" for x in getattr(self, name)[strongest]] for name, form in numbers.items()
        }
        for place, row in enumerate(strongest):
            if is_floor(self.pvalue[row], self.pvalue_error[row], self.method[row]):
                shown["pvalue"][place] = f"<= {shown['pvalue'][place]}"
        cells = [
            self.features[strongest],
            *shown.values(),
            *(["-" if x is None else x for x in column] for column in described.values()),
        ]
        paragraphs = [
            f"{name_in_words(self.test)} on {_features(len(self.features))}",
            "\n".join(map(_wrapped, self._findings())),
            text_table(["feature", *numbers, *described], zip(*cells)),
            _wrapped(" ".join(self._legend(set(described)))),
        ]
        return "\n\n".join([printable(paragraphs[0]), *paragraphs[1:]])

    def _findings(self) -> Iterator[str]:
        yield f"The groups, in order, are {groups_in_words(self.labels, self.sizes)}."
        if self.sample_sizes is not None:
            summary = "mean rank" if self.unit_summary == "rank" else self.unit_summary
            yield (
                f"These are {sum(self.sizes):,} units, made of {sum(self.sample_sizes):,} samples. "
                f"Each unit counts once, by its {summary}."
            )
        if self.n_blocks:
            yield f"Blocks: {blocks_in_words(self.n_blocks, self.block_weights)}."
        if self.size_factors is not None:
            yield (
                f"Each sample was divided by its {self.normalize} size factor, from "
                f"{self.size_factors.min():.2f} to {self.size_factors.max():.2f}."
            )
        yield from self.normalize_steps
        yield f"The alternative is that {alternative_in_words(self.test, self.alternative, self.labels)}."
        is_found = self.qvalue <= REPORTED_LEVEL
        shapes = Counter([] if self.shape is None else filter(None, self.shape[is_found]))
        by_shape = ", ".join(f"{count:,} {shape}" for shape, count in shapes.most_common())
        found = (
            f"Found at q <= {REPORTED_LEVEL} ({ADJUSTMENTS[self.adjust]}): {_features(int(is_found.sum()))}"
        )
        yield f"{found} ({by_shape})." if by_shape else f"{found}."
        for note, count in Counter(self.note[self.note != ""]).most_common():
            if note == CONSTANT_NOTE:
                yield f"Left out of the adjustment for being constant: {_features(count)}."
            elif note == BOUND_NOTE:
                yield f"For {_features(count)} the p-value is too far out to estimate, and is an upper bound."
            else:
                yield f"Not tested ({note}): {_features(count)}."
        if self.qvalue_error is not None and (n_unsure := self._n_near_the_level(self.qvalue_error)):
            yield (
                f"For {_features(n_unsure)} the qvalue is within two Monte Carlo errors of {REPORTED_LEVEL}, "
                "so another seed could decide otherwise. More resamples would settle it."
            )
        yield from self.remarks

    def _n_near_the_level(self, errors: Float[np.ndarray, " feature"]) -> int:
        return int(np.count_nonzero(abs(self.qvalue - REPORTED_LEVEL) < 2 * errors))

    def _legend(self, described: set[str]) -> Iterator[str]:
        yield "These are the smallest p-values, and pvalue_error is their Monte Carlo error."
        if self.adjust in ("bh", "by"):
            yield "Keeping the features with a qvalue up to 0.05 makes at most 5% of them false, on average."
        else:
            yield "Keeping the features with a qvalue up to 0.05 has at most a 5% chance of any false one."
        if "peak" in described:
            is_estimated = any(member.estimates_peak for member in self.test.members)
            known = "estimated" if is_estimated else "assumed"
            yield f"The peak is the group {known} to be at the top, or at the bottom of a trough."
        if "shape" in described and self.test.tests_equal_groups:
            yield (
                "A feature is an umbrella or a valley only if its own turn is significant at 0.05, without "
                "adjustment. One that is rising or falling may still level off or turn."
            )


def _wrapped(sentences: str) -> str:
    return textwrap.fill(printable(sentences), _REPORT_WIDTH, break_on_hyphens=False, break_long_words=False)


def _features(count: int) -> str:
    return "1 feature" if count == 1 else f"{count:,} features"
