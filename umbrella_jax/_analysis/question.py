"""What every verb on one data set is asked, once it has been checked."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np
from jaxtyping import Bool, Shaped

from umbrella_jax._core.checks import (
    ALTERNATIVES,
    BLOCK_WEIGHTS,
    Alternative,
    BlockWeights,
    Direction,
    Label,
    NanPolicy,
    Seed,
    check_choice,
    check_integer,
    check_seed,
)
from umbrella_jax._core.numbers import sortable
from umbrella_jax._data.inputs.samples import Samples, as_samples
from umbrella_jax._data.inputs.types import (
    Blocks,
    Censored,
    Censoring,
    ColumnName,
    Data,
    Groups,
    Order,
    Units,
    UnitSummary,
)
from umbrella_jax._inference import Codes, Resampling

from .summary import GroupSummary, summarise


class SharedFields(TypedDict):
    """The fields of a result that describe its data."""

    labels: tuple[Label, ...]
    sizes: tuple[int, ...]
    n_missing: int
    n_blocks: int | None
    block_weights: BlockWeights | None
    summary: GroupSummary


@dataclass(frozen=True)
class Question:
    """The data, with one value for each unit, and the settings that the verbs share."""

    samples: Samples
    alternative: Alternative
    block_weights: BlockWeights
    resampling: Resampling
    is_undecided: bool  # values are missing, and `nan_policy` asks for NaN results

    @classmethod
    def of(
        cls,
        data: Data,
        *,
        groups: Groups | None,
        values: ColumnName | None,
        order: Order | None,
        units: Units | None,
        unit_summary: UnitSummary,
        censored: Censored | None,
        censoring: Censoring,
        alternative: Alternative,
        nan_policy: NanPolicy,
        blocks: Blocks | None = None,
        block_weights: BlockWeights = "van-elteren",
        n_resamples: int = 9999,
        seed: Seed = 0,
        order_matters: bool = True,
    ) -> Question:
        check_choice("alternative", alternative, ALTERNATIVES)
        check_choice("block_weights", block_weights, BLOCK_WEIGHTS)
        resampling = Resampling(check_integer("n_resamples", n_resamples), check_seed(seed))
        samples = as_samples(
            data,
            groups=groups,
            values=values,
            order=order,
            blocks=blocks,
            units=units,
            unit_summary=unit_summary,
            censored=censored,
            censoring=censoring,
            nan_policy=nan_policy,
            order_matters=order_matters,
        )
        is_undecided = samples.n_missing > 0 and nan_policy == "propagate"
        return cls(samples, alternative, block_weights, resampling, is_undecided)

    @property
    def labels(self) -> tuple[Label, ...]:
        return self.samples.labels

    @property
    def sides(self) -> tuple[Direction, ...]:
        return ("greater", "less") if self.alternative == "two-sided" else (self.alternative,)

    @property
    def has_bounds(self) -> bool:
        """Whether any value is censored."""
        return self.samples.censored is not None and bool(self.samples.censored.any())

    @property
    def can_be_ranked(self) -> bool:
        return bounds_lie_beyond(self.samples.values, self.samples.censored, self.samples.censoring)

    @cached_property
    def summary(self) -> GroupSummary:
        return summarise(self.samples)

    def shared_fields(self) -> SharedFields:
        samples = self.samples
        return SharedFields(
            labels=samples.labels,
            sizes=samples.sizes,
            n_missing=samples.n_missing,
            n_blocks=samples.n_blocks,
            block_weights=self.block_weights if samples.n_blocks else None,
            summary=self.summary,
        )

    def ranked(self, asker: str, remedy: str) -> Samples:
        """The samples, for a procedure that must know the order of every two values."""
        samples = self.samples
        if not self.has_bounds:
            return samples
        if not self.can_be_ranked:
            raise ValueError(
                f"{asker} ranks the values, but some are censored among the observed ones, so their order "
                f"is not known. {remedy}"
            )
        codes = np.unique(sortable(samples.values), return_inverse=True)[1]
        beyond = codes.max() + 1 if samples.censoring == "right" else -1
        return dataclasses.replace(samples, values=np.where(np.asarray(samples.censored), beyond, codes))

    def codes(self, asker: str, remedy: str) -> Codes:
        """The order of the values in each block. The arguments are those of `ranked`."""
        return Codes.of(self.ranked(asker, remedy), self.block_weights)

    def about(self, groups: Sequence[int]) -> Question:
        """The same question about some of the groups, in the order given."""
        samples = self.samples
        number = np.full(len(samples.labels), -1)
        number[list(groups)] = range(len(groups))
        kept = number[samples.groups] >= 0
        blocks = block_labels = None
        if samples.blocks is not None and samples.block_labels is not None:
            used, blocks = np.unique(samples.blocks[kept], return_inverse=True)
            block_labels = tuple(samples.block_labels[b] for b in used)
        chosen = Samples(
            samples.values[kept],
            number[samples.groups[kept]],
            tuple(samples.labels[g] for g in groups),
            samples.n_missing,
            blocks,
            block_labels,
            censored=None if samples.censored is None else samples.censored[kept],
            censoring=samples.censoring,
        )
        return dataclasses.replace(self, samples=chosen)


def bounds_lie_beyond(
    values: Shaped[np.ndarray, " value"], censored: Bool[np.ndarray, " value"] | None, censoring: Censoring
) -> bool:
    """Whether every censored value lies beyond all observed ones, as with one limit or one last day.

    They then tie with each other at one end, and Gehan's scores are the ranks.
    """
    if censored is None or censored.all() or not censored.any():
        return True
    bounds, observed = sortable(values)[censored], sortable(values)[~censored]
    return bool(bounds.min() >= observed.max() if censoring == "right" else bounds.max() <= observed.min())
