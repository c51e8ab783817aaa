"""The power of tests over designs, by simulation."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from umbrella_jax import __version__
from umbrella_jax._core.checks import (
    Alternative,
    Label,
    Seed,
    check_integer,
    check_probability,
    check_seed,
    warn,
)
from umbrella_jax._designs.design import Design, check_design
from umbrella_jax._engine.hosts import check_same_inputs
from umbrella_jax._engine.progress import Progress
from umbrella_jax._engine.spread import aligned_ranges, spread
from umbrella_jax._output import FilePath, frozen
from umbrella_jax._statistics import ChenWolfe, Statistic
from umbrella_jax._statistics.custom import as_statistic

from .cautions import warn_before, warn_of_lost_power
from .checkpoint import Checkpoint
from .columns import (
    Column,
    EffectiveDose,
    PowerMethod,
    Settings,
    check_column,
    is_bare_function,
    name_of_test,
    split_column,
)
from .counts import Counts
from .description import agrees, describe
from .outcomes import SummedCell, summed_cells
from .result import PowerResult
from .sections import Section, plan_sections
from .study import Study, as_fields, named

# Milestones are multiples of this, here and in stored checkpoints.
_ROUND_MULTIPLE = 256
_SMALLEST_TARGET = 1e-5


def power(
    designs: Design | Iterable[Design] | Mapping[Label, Design],
    statistics: Column | Iterable[Column] | Mapping[Label, Column] | None = None,
    *,
    alpha: float = 0.05,
    alternative: Alternative = "greater",
    n_simulations: int = 10_000,
    method: PowerMethod = "auto",
    n_resamples: int | None = None,
    target_error: float | None = None,
    seed: Seed = 0,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> PowerResult:
    """How often each test rejects on data drawn from each design. All tests see the same draws.

    Use it to compare tests, to check a test's level, or to see what a planned study can find.

    Args:
        designs: A `Design`, a sequence of them, or a mapping from names to them.
        statistics: Likewise; by default `ChenWolfe()`. A `peak` is a position in the design, counted from 0,
            or "last", or "design" for each design's highest group (its lowest, if the alternative is "less").
            `Calibrated` gives a test settings of its own, and `EffectiveDose` asks which dose is found. For
            a statistic of your own use `CustomStatistic`. A bare function of `(values, sizes)` is not
            permuted: its null is simulated from the design with every group like the first. On a design
            with blocks it stands for `CustomStatistic(function)`.
        alpha, alternative: Those of the test whose power is asked for; see `homogeneity_test`.
        method: Likewise; or "size-adjusted", which simulates the critical value from the design with its
            locations made equal, so that a test gains no power by exceeding its level.
        n_simulations: Draws per design. Where outcomes are few, the power is summed exactly, with none.
        n_resamples: With ties, the resamples for each draw; by default 9,999. Without ties, if it is given,
            all draws of the same sizes share one critical value from so many resamples.
        target_error: Go on beyond `n_simulations` until each design's standard errors are this small.
        seed: On one kind of hardware it fixes the counts, however the work is divided.
        checkpoint: A file that keeps the counts. The same call resumes from it after an interruption, and
            one that asks for more draws extends it.
        progress: Whether a long run shows a bar. By default it does in a terminal or a notebook.

    Returns:
        A `PowerResult`, with a row for each design and a column for each test.

    Examples:
        >>> from umbrella_jax import Design, MackWolfe
        >>> table = power(Design((10, 10, 10), locations=(0, 1, 0)), MackWolfe(peak=1))
        >>> round(float(table.power[0, 0]), 1)
        0.8

    See Also:
        sample_size: The size that reaches a given power.
        detectable_effect: The effect that is found with a given power.
        asymptotic_power: An approximation that needs no simulation.
    """
    checked_designs, design_names = named("designs", designs, check_design)
    columns, test_names = named("statistics", ChenWolfe() if statistics is None else statistics, check_column)
    table_settings = Settings.checked(alpha, alternative, method)
    tests, settings = zip(*(split_column(column, table_settings) for column in columns))
    if all(design.blocks is not None for design in checked_designs):
        # Checkpoints know such a table's functions as the statistics that they stand for.
        tests = tuple(as_statistic(test) if is_bare_function(test) else test for test in tests)
    if target_error is not None and check_probability("target_error", target_error) < _SMALLEST_TARGET:
        raise ValueError(f"`target_error={target_error!r}` must be at least {_SMALLEST_TARGET:g}.")
    study = Study(
        checked_designs,
        tests,
        **as_fields(table_settings),
        n_simulations=check_integer("n_simulations", n_simulations),
        n_resamples=None if n_resamples is None else check_integer("n_resamples", n_resamples),
        target_error=None if target_error is None else float(target_error),
        seed=check_seed(seed),
        settings=settings,
    )
    for part in study.parts:
        warn_before(part)
    check_same_inputs(lambda: describe(study), agrees)
    progress_so_far = Checkpoint(study, checkpoint)
    with Progress(progress, " draws") as bar:
        summed, sections = dict[tuple[int, int], SummedCell](), list[Section]()
        for part in study.parts:
            summed |= {} if part.is_size_adjusted else summed_cells(part, bar)
            sections += plan_sections(part, summed, progress_so_far.remember, bar)
        try:
            _simulate(study, sections, progress_so_far, bar)
        finally:
            progress_so_far.save()
    result = _result(study, sections, summed, progress_so_far.counts, columns, design_names, test_names)
    for part in study.parts:
        warn_of_lost_power(part, result.power)
    if target_error is not None and (worst := result.standard_error.max()) > target_error:
        warn(
            f"`target_error={target_error:g}` was not reached: a standard error is {worst:.2g}. "
            + (
                "A simulated critical value adds an error that more draws do not shrink. "
                + ("Leave out `n_resamples`, or raise it." if n_resamples else 'Try `method="exact"`.')
            )
        )
    return result


class _Task(NamedTuple):
    section: Section
    designs: list[int]
    tests: list[int]  # of the section, which lack these draws
    draws: range


def _simulate(study: Study, sections: list[Section], checkpoint: Checkpoint, progress: Progress) -> None:
    def work(task: _Task) -> list[np.ndarray]:
        wanted = [task.section.tests.index(test) for test in task.tests]
        return [counts[:, wanted] for counts in task.section.simulate(task.designs, task.draws)]

    previous = 0
    for milestone in _milestones(study):
        stretches = list(_stretches(study, sections, checkpoint.counts, previous, milestone))
        # The costliest start first, so that no core is left alone with one at the end.
        stretches.sort(key=lambda s: -len(s.designs) * len(s.draws) * sum(study.sizes[s.designs[0]]))
        progress.expect(sum(len(stretch.designs) * len(stretch.draws) for stretch in stretches))
        for task, counts in spread(work, _in_turns(stretches)):
            checkpoint.add(task.designs, task.tests, Counts(*counts))
            progress.advance(len(task.designs) * len(task.draws))
        previous = milestone


def _stretches(
    study: Study, sections: list[Section], counts: Counts, previous: int, milestone: int
) -> Iterator[_Task]:
    """What the sections must still draw to get from one milestone to the next."""
    if not counts.draws.any():
        yield from (_Task(section, section.designs, section.tests, range(milestone)) for section in sections)
        return
    # Precision is judged at milestones only, so that a resumed run stops where an unbroken one does.
    is_judged = (counts.draws == previous) & (previous > 0)
    is_imprecise = is_judged & (counts.safe_error > (study.target_error or 0))
    is_behind = (counts.draws >= previous) & (counts.draws < milestone)
    for section in sections:
        cells = np.ix_(section.designs, section.tests)
        is_due = is_behind[cells] & (is_imprecise[cells].any(axis=1, keepdims=True) | ~is_judged[cells])
        # A design's tests are at different draws only in a checkpoint of format 1.
        alike = defaultdict[tuple[int, tuple[int, ...]], list[int]](list)
        for design, draws, due in zip(section.designs, counts.draws[cells].tolist(), is_due.tolist()):
            for done in sorted(set(itertools.compress(draws, due))):
                tests = (t for t, own, wanted in zip(section.tests, draws, due) if wanted and own == done)
                alike[done, tuple(tests)].append(design)
        for (done, behind), designs in alike.items():
            yield _Task(section, designs, list(behind), range(done, milestone))


def _in_turns(stretches: list[_Task]) -> Iterator[_Task]:
    """The stretches cut into tasks. They take turns, so that different kernels compile side by side."""
    parts = [aligned_ranges(stretch.draws, stretch.section.draws_per_task) for stretch in stretches]
    for turn in itertools.zip_longest(*parts):
        yield from (
            stretch._replace(draws=part) for stretch, part in zip(stretches, turn) if part is not None
        )


def _milestones(study: Study) -> Iterator[int]:
    """The numbers of draws at which a design may stop."""
    if study.target_error is None:
        yield study.n_simulations
        return
    milestone = float(study.n_simulations)
    while True:
        yield (rounded := math.ceil(milestone / _ROUND_MULTIPLE) * _ROUND_MULTIPLE)
        # By now the draws' own error is half the target; more would not shrink the shared null's.
        if rounded >= study.target_error**-2:
            return
        milestone = 1.25 * rounded


def _result(
    study: Study,
    sections: list[Section],
    summed: Mapping[tuple[int, int], SummedCell],
    counts: Counts,
    columns: tuple[Column, ...],
    design_names: tuple[str, ...] | None,
    test_names: tuple[str, ...] | None,
) -> PowerResult:
    methods = np.empty(counts.draws.shape, dtype=object)
    for section in sections:
        methods[np.ix_(section.designs, section.tests)] = section.methods
    counts = Counts(*map(np.copy, counts))
    rates, errors = counts.power, counts.standard_error
    peaks, leads = counts.peaks.astype(float), counts.leads.astype(float)
    for cell, exact in summed.items():
        # An older checkpoint may have draws of such a cell. They stay in the file, and add nothing here.
        for array in (*counts, errors, peaks, leads):
            array[cell] = 0
        rates[cell], methods[cell] = exact.power, exact.method
        peaks[cell][: len(exact.peaks)], leads[cell][: len(exact.leads)] = exact.peaks, exact.leads

    def shares(parts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        total = parts.sum(axis=-1, keepdims=True)
        applies = (np.arange(parts.shape[-1]) < lengths[..., None]) & (total > 0)
        return frozen(np.where(applies, parts / np.where(total > 0, total, 1), np.nan))

    statistics = [test if isinstance(test, Statistic) else None for test in study.tests]
    n_members = np.array([len(s.members) if s and s.is_combination else 0 for s in statistics])
    n_groups = np.array([[len(sizes)] for sizes in study.sizes])
    n_peaks = n_groups * [bool(s and s.estimates_peak) for s in statistics]
    # A search for a dose counts its LOEC as a peak, and the draws without one in the control's place.
    doses = shares(peaks, n_groups * [isinstance(test, EffectiveDose) for test in study.tests]).clip(0, 1)
    doses[..., 0] *= 0
    return PowerResult(
        power=frozen(rates),
        standard_error=frozen(errors),
        peak_frequencies=shares(peaks, n_peaks),
        leader_frequencies=shares(leads, n_members),
        n_simulations=frozen(counts.draws),
        methods=frozen(methods.astype(str)),
        designs=study.designs,
        statistics=columns,
        design_names=design_names,
        statistic_names=test_names or tuple(map(name_of_test, columns)),
        alpha=study.alpha,
        alternative=study.alternative,
        seed=study.seed,
        dose_frequencies=frozen(doses),
        alphas=tuple(own.alpha for own in study.settings),
        alternatives=tuple(own.alternative for own in study.settings),
        version=__version__,
        _counts=counts,
    )
