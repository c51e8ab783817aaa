"""Exact nulls of heavily tied data, from every table of groups by distinct values.

Arrangements that differ only within runs of ties have the same table and the same statistic. A sparse row
of counts has few tables, however many arrangements it has.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Arrangement, Margins
from umbrella_jax._statistics.base import Statistic

from .costs import effort, host_seconds, log_arrangements, log_factorials
from .recursion import fillings, run_lengths
from .table import Table

_VALUES_AT_ONCE = 2**17
_MOST_CELLS_HELD = 1e7


def table_seconds(statistic: Statistic, margins: Margins) -> float:
    """At most what it costs to evaluate every table. The longest run takes whatever the others leave."""
    lengths, n_groups = np.sort(run_lengths(margins)), len(margins.sizes)
    others = lengths[:-1]
    log_count = (
        log_factorials(others + n_groups - 1) - log_factorials(others) - len(others) * math.lgamma(n_groups)
    )
    log_count = min(log_count, log_arrangements(margins))
    if log_count > np.log(_MOST_CELLS_HELD / (n_groups * len(lengths))):
        return np.inf
    return host_seconds(np.exp(log_count) * margins.total[0], effort(statistic, margins))


def null_of_tables(statistic: Statistic, margins: Margins) -> Table:
    """For one lane."""
    constants = statistic.constants(margins)
    return Table.merged(
        np.array([statistic.evaluate_on_host(arrangements, constants).statistic, chances])
        for arrangements, chances in every_table(margins)
    )


def every_table(margins: Margins) -> Iterator[tuple[Arrangement, Float[np.ndarray, " table"]]]:
    """Some tables of one lane at a time: an arrangement that has each, and its chance."""
    tables, total = _tables(margins), int(margins.total[0])
    (n_tables, n_runs, n_groups), chances = tables.shape, _relative_chances(tables)
    n_parts = min(n_tables, -(-n_tables * total // _VALUES_AT_ONCE))
    for part, own in zip(np.array_split(tables, n_parts), np.array_split(chances / chances.sum(), n_parts)):
        groups = np.tile(np.arange(n_groups, dtype=np.int8), len(part) * n_runs)
        labels = np.full((len(margins.start), len(part)), n_groups, dtype=np.int8)
        labels[:total] = np.repeat(groups, part.ravel()).reshape(len(part), total).T
        yield Arrangement(labels, margins), own


def _tables(margins: Margins) -> Int[np.ndarray, "table run group"]:
    sizes, lengths = np.asarray(margins.sizes[:, 0], dtype=np.int32), run_lengths(margins)
    tables, longest = np.zeros((1, len(lengths), len(sizes)), dtype=np.int32), int(lengths.argmax())
    for run in np.delete(np.arange(len(lengths)), longest):
        ways = fillings(lengths[run], sizes).T
        table, way = np.nonzero((tables.sum(axis=1)[:, None] + ways <= sizes).all(axis=2))
        tables = tables[table]
        tables[:, run] = ways[way]
    tables[:, longest] = sizes - tables.sum(axis=1)
    return tables


def _relative_chances(tables: Int[np.ndarray, "table run group"]) -> Float[np.ndarray, " table"]:
    """Given its margins, a table's chance is inversely proportional to the factorials of its cells."""
    log_products = scipy.special.gammaln(np.arange(tables.max() + 1) + 1)[tables].sum(axis=(1, 2))
    return np.exp(log_products.min() - log_products)
