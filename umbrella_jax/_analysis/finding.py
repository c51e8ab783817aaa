"""What the results of the tests on one data set share: how they describe the data, and their cautions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from umbrella_jax._core.checks import BlockWeights, Direction, Label
from umbrella_jax._output import (
    Json,
    Report,
    as_further_sentence,
    groups_in_words,
    headed_lines,
    jsonable,
    rounded_percent,
)
from umbrella_jax._statistics.blocks import blocks_in_words

from .summary import GroupSummary

NO_TEST = "No test was made, since values are missing."
OTHER_SIDE: dict[Direction, Direction] = {"greater": "less", "less": "greater"}
_UNIT_VALUES = {"rank": "mean rank", "mean": "mean", "median": "median"}
_MEANINGS_OF_GREATER = {
    "right": 'a censored value lies above its limit; "greater" means higher values, such as longer times, '
    "and not a higher risk",
    "left": 'a censored value lies below its limit; "greater" means higher values',
}
_MOST_NAMED = 4


@dataclass(frozen=True, repr=False, eq=False)
class Finding(Report):
    if TYPE_CHECKING:  # each result has these fields, in the places that it was released with

        @property
        def labels(self) -> tuple[Label, ...]: ...
        @property
        def sizes(self) -> tuple[int, ...]: ...
        @property
        def n_missing(self) -> int: ...
        @property
        def n_blocks(self) -> int | None: ...
        @property
        def block_weights(self) -> BlockWeights | None: ...

    summary: GroupSummary | None = field(default=None, kw_only=True, compare=False)

    @property
    def cautions(self) -> tuple[str, ...]:
        """What a reader must know beside the p-values. The report and the sentence include them."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON. The `summary` has a `to_dict` of its own."""
        fields = {name: value for name, value in vars(self).items() if name != "summary"}
        return jsonable(fields | {"cautions": self.cautions})

    def _headed(self, title: str, alternative: str, lines: Mapping[str, object]) -> str:
        """A report: what was sought, in which data, then `lines`, then the cautions."""
        about_data = {
            "alternative": alternative,
            "groups": groups_in_words(self.labels, self.sizes),
            "blocks": blocks_in_words(self.n_blocks, self.block_weights),
        }
        summary = self.summary
        if summary and summary.n_individuals and summary.unit_summary:
            about_data["units"] = (
                f"n counts units: {sum(self.sizes):,} of them, with {sum(summary.n_individuals):,} "
                f"individuals, each tested by its {_UNIT_VALUES[summary.unit_summary]}"
            )
        if summary and summary.n_censored and summary.censoring:
            shares = [n / size for n, size in zip(summary.n_censored, self.sizes)]
            about_data["censored"] = self._shares_in_words(shares)
            about_data["bounds"] = _MEANINGS_OF_GREATER[summary.censoring]
        if summary and summary.two_values and summary.proportion is not None:
            shares_of_higher = self._shares_in_words(summary.proportion.tolist())
            about_data["proportions"] = f"{shares_of_higher}, of the value {summary.two_values[1]:.7g}"
        return headed_lines(
            title, {**about_data, "missing": self.n_missing, **lines, "caution": list(self.cautions)}
        )

    def _shares_in_words(self, shares: Sequence[float]) -> str:
        return ", ".join(f"{rounded_percent(share)} at {label}" for label, share in zip(self.labels, shares))

    def _of_which(self) -> str:
        """What follows a proportion, unless it is plainly that of ones among zeros."""
        two_values = self.summary and self.summary.two_values
        return f" with the value {two_values[1]:.7g}" if two_values and two_values != (0, 1) else ""

    def _data_details(self) -> list[str]:
        """What a sentence adds to the name of the test, about units and censoring."""
        summary, details = self.summary, []
        if summary and summary.n_individuals and summary.unit_summary:
            details.append(
                f"on the {_UNIT_VALUES[summary.unit_summary]}s of {sum(self.sizes):,} units with "
                f"{sum(summary.n_individuals):,} individuals"
            )
        if summary and summary.n_censored:
            share = rounded_percent(sum(summary.n_censored) / sum(self.sizes))
            details.append(f"{share} {summary.censoring}-censored")
        return details

    def _too_few(self) -> str:
        """Why a result could not have been significant."""
        if self.n_blocks and self.n_blocks > 1:
            return "with so few values in each block, and so few blocks"
        return f"with so few {'units' if self.summary and self.summary.n_individuals else 'values'}"


def with_cautions(sentence: str, cautions: Sequence[str]) -> str:
    return sentence + "".join(map(as_further_sentence, cautions))


def some_of(names: Sequence[object], conjunction: str) -> str:
    """The first few, and how many more there are."""
    more = [f"{len(names) - _MOST_NAMED:,} more"] if len(names) > _MOST_NAMED else []
    *others, last = [*map(str, names[:_MOST_NAMED]), *more]
    return f"{', '.join(others)} {conjunction} {last}" if others else last
