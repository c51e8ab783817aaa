"""Sections: the cells of a power table that are simulated together."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Container, Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from umbrella_jax._core.checks import warn
from umbrella_jax._core.memory import Memory
from umbrella_jax._designs.design import Design
from umbrella_jax._engine.decisions import Cutoffs, folded
from umbrella_jax._engine.devices import is_accelerator
from umbrella_jax._engine.draws import FAMILY_SIZE
from umbrella_jax._engine.progress import Progress
from umbrella_jax._engine.sampler import Population, has_ties
from umbrella_jax._engine.spread import meanwhile, split_range, spread
from umbrella_jax._statistics import Statistic

from . import audits
from .columns import is_bare_function
from .counts import WHOLE_REJECTION, Counts
from .cutoffs import Calibration, calibrate
from .doses import DoseSimulator
from .functions import FunctionSimulator
from .scores import choose_simulator
from .simulators import Simulator
from .size_adjusted import size_adjusted
from .study import Study

# Gives what is stored under a name, or computes and stores it, so that a resumed run need not.
Remember: TypeAlias = Callable[[str, Callable[[], list[Calibration]]], list[Calibration]]
_Null = TypeVar("_Null")

_TRIAL_DRAWS = 20_000
# With the draws' own error at half the target, the two together then stay below it.
_NULL_SHARE_OF_TARGET = 0.7
_MOST_NULL_STEPS = 10**10
_UNLIKE_GROUPS = (
    "A bare function gets its critical value from groups that are all like the first. This design's groups "
    "differ in more than location, so that is not the test that data would get, and its power depends on "
    "which group comes first. Pass `CustomStatistic(function)`, which permutes each draw."
)


@dataclass(frozen=True)
class Section:
    designs: list[int]
    tests: list[int]
    methods: list[str]  # of each test
    draws_per_task: int
    # From some of the designs and a range of draws to the counts of their cells.
    simulate: Callable[[list[int], range], Counts]


class _Family(NamedTuple):
    """Designs with the same sizes and errors, under statistics that are all audited or all not."""

    designs: list[int]
    tests: list[int]
    statistics: list[Statistic]
    simulator: Simulator
    is_audited: bool


def plan_sections(
    study: Study, skipped: Container[tuple[int, int]], remember: Remember, progress: Progress
) -> list[Section]:
    """For the cells in the study's own columns but those skipped, which are given as (design, test)."""
    populations = [Population.of(design) for design in study.designs]
    tests = [study.tests[t] for t in study.columns]
    if any(is_bare_function(test) or getattr(test, "uses_values", False) for test in tests):
        for design, population in zip(study.designs, populations):
            _check_digits(design, population)
    families = list(_families(study, populations, skipped))
    # The kernels for the draws compile while the nulls are found.
    with meanwhile(_compilations(study, families)):
        sections = [_family_section(study, family, populations, remember, progress) for family in families]
    return [*sections, *_function_sections(study, populations, remember), *_dose_sections(study)]


_compiled_before = Memory[bool](1024)


def _compilations(study: Study, families: list[_Family]) -> Iterator[Callable[[], object]]:
    """Of the kernels that this process may lack. One that is missed compiles at its first call."""
    for family in families:
        first = family.designs[0]
        # Families that differ in their errors alone run the same kernels.
        settings = study.alternative, study.planned_draws, has_ties(study.designs[first]), family.is_audited
        if not _compiled_before.get(key := hash((study.shapes[first], *family.statistics, settings))):
            _compiled_before.keep(key, True)
            yield from family.simulator.compilations(study.planned_draws)


def _families(
    study: Study, populations: list[Population], skipped: Container[tuple[int, int]]
) -> Iterator[_Family]:
    alike = defaultdict[Hashable, list[int]](list)
    for d, design in enumerate(study.designs):
        keys = populations[d].key_kind(tied=has_ties(design))
        left_out = tuple((d, t) in skipped for t in study.built_in)
        # A family shares its critical values, which if size-adjusted depend on the scales too.
        null = study.null_of(d) if study.is_size_adjusted else None
        alike[study.kinds[d], design.distribution, keys, left_out, null].append(d)
    for designs, is_audited in itertools.product(alike.values(), (False, True)):
        design = study.designs[designs[0]]
        every = zip(study.statistic_columns(designs[0]), study.statistics(designs[0]))
        chosen = {
            t: statistic
            for t, statistic in every
            if (designs[0], t) not in skipped and study.is_audited(design, statistic) == is_audited
        }
        if not chosen:
            continue
        # Audits are most of the work where there are any, and a CPU spreads them over its cores by design.
        most = 1 if is_audited and not is_accelerator() else FAMILY_SIZE
        for part in split_range(len(designs), most):
            own, statistics = designs[part.start : part.stop], list(chosen.values())
            simulator = choose_simulator(
                study,
                own[0],
                [populations[d] for d in own],
                statistics,
                study.draw_stream(own[0]),
                is_audited=is_audited,
            )
            yield _Family(own, list(chosen), statistics, simulator, is_audited)


def _family_section(
    study: Study, family: _Family, populations: list[Population], remember: Remember, progress: Progress
) -> Section:
    first = family.designs[0]

    def shared_null(study: Study) -> dict[int, list[Calibration]]:
        name = f"sizes {study.shapes[first]}, tests {family.tests}, null {study.null_size}"
        if study.is_size_adjusted:
            compute = functools.partial(size_adjusted, study, first, family.statistics)
        else:
            compute = functools.partial(
                calibrate, study, populations[first].margins(), family.statistics, progress
            )
        found = remember(name + study.null_name(first), compute)
        return dict.fromkeys(family.designs, found)

    def error_from_null(calibrations: dict[int, list[Calibration]]) -> float:
        trial = functools.partial(_count_family, study, family, populations, calibrations, family.designs)
        parts = [
            Counts(*counts)
            for _, counts in spread(lambda part: list(trial(part)), split_range(_TRIAL_DRAWS, per_task))
        ]
        return float(Counts(*map(sum, zip(*parts))).error_from_null.max())  # type: ignore[arg-type]

    if family.is_audited:
        for statistic in family.statistics:
            study.check_resolves(statistic, study.resamples_per_draw)
        per_task = audits.DRAWS_PER_AUDIT
        calibrations = {
            d: remember(
                f"pilot {d}" + (f", tests {family.tests}" if len(set(study.settings)) > 1 else ""),
                functools.partial(audits.pilot, study, d, populations[d], family.statistics),
            )
            for d in family.designs
        }
    else:
        per_task = family.simulator.draws_per_call(study.planned_draws)
        calibrations = _enlarged_until_precise(study, sum(study.sizes[first]), shared_null, error_from_null)
    methods = [calibration.method for calibration in calibrations[family.designs[0]]]
    simulate = functools.partial(_count_family, study, family, populations, calibrations)
    return Section(family.designs, family.tests, methods, per_task, simulate)


def _enlarged_until_precise(
    study: Study, total: int, calibrated: Callable[[Study], _Null], error_of: Callable[[_Null], float]
) -> _Null:
    """The study's null, or with a target error one that is large enough to leave room for the draws' error.

    A null with large steps may need far more resamples than a smooth one, which only a trial can show.
    """
    null, size = calibrated(study), study.null_size
    is_simulated = study.own_settings.method not in ("exact", "asymptotic")
    if study.target_error is None or study.n_resamples is not None or not is_simulated:
        return null
    while (
        error_of(null) > _NULL_SHARE_OF_TARGET * study.target_error and 4 * size * total <= _MOST_NULL_STEPS
    ):
        size *= 4
        null = calibrated(dataclasses.replace(study, least_null_size=size))
    return null


def _count_family(
    study: Study,
    family: _Family,
    populations: list[Population],
    calibrations: dict[int, list[Calibration]],
    designs: list[int],
    part: range,
) -> Counts:
    counts = study.no_counts(len(designs), len(family.tests))
    counts.draws[:] = len(part)
    cutoffs = [[calibration.cutoffs for calibration in calibrations[d]] for d in designs]
    by_test = family.simulator.decisions([populations[d] for d in designs], cutoffs, part)
    for t, (statistic, decisions) in enumerate(zip(family.statistics, by_test)):
        counts.rejections[:, t], counts.by_fold[:, t] = (
            decisions.rejections,
            WHOLE_REJECTION * decisions.by_fold,
        )
        counts.peaks[:, t, : decisions.peaks.shape[1]] = decisions.peaks
        counts.leads[:, t, : decisions.leads.shape[1]] = decisions.leads
        for row, d in enumerate(designs if family.is_audited else []):
            grades = np.rint(decisions.grades[row]).clip(-127, 127).astype(np.int8)
            each = audits.audited_counts(study, d, populations[d], statistic, cutoffs[row][t], part, grades)
            predicted = counts.rejections[row, t, 0] * WHOLE_REJECTION ** np.array([1, 2])
            counts.corrections[row, t] = np.array([each.sum(), (each**2).sum()]) - predicted
            counts.by_fold[row, t] = folded(each, part.start)
    return counts


def _check_digits(design: Design, population: Population) -> None:
    if not population.observations.keep_their_digits():
        raise ValueError(
            f"Your statistic is given float32 values, which lose the errors of {design} beside its "
            "locations. Subtract a constant from the locations."
        )


def _function_sections(study: Study, populations: list[Population], remember: Remember) -> Iterator[Section]:
    first_with_null: dict[Design, int] = {}
    for d, design in enumerate(study.designs):
        for t in study.functions if design.blocks is None else ():
            is_unlike = len(set(design.scales)) > 1 or len(set(design.distributions)) > 1
            if is_unlike and not study.is_size_adjusted:
                warn(_UNLIKE_GROUPS)
            null = study.null_of(d)
            simulator = FunctionSimulator(study, d, t)
            name = f"design {first_with_null.setdefault(null, d)}, function {t}, null {study.null_size}"
            (calibration,) = remember(name, functools.partial(simulator.calibrate, Population.of(null)))
            simulate = functools.partial(
                _count_function, study, simulator, populations[d], calibration.cutoffs
            )
            yield Section([d], [t], [calibration.method], simulator.draws_per_call, simulate)


def _dose_sections(study: Study) -> Iterator[Section]:
    for t, search in study.dose_searches.items():
        for d in range(len(study.designs)):
            simulator = DoseSimulator(study, d, search)
            yield Section([d], [t], [simulator.method], simulator.draws_per_task, simulator.count)


def _count_function(
    study: Study,
    simulator: FunctionSimulator,
    population: Population,
    cutoffs: Cutoffs,
    designs: list[int],
    part: range,
) -> Counts:
    values = simulator.values(population, study.draw_stream(designs[0]), part)
    counts = study.no_counts(1, 1)
    counts.draws[:] = len(part)
    is_rejected = np.asarray((values[:, None] > cutoffs.levels[..., None]).any(axis=0))
    counts.rejections[:] = is_rejected.sum(axis=1)
    counts.by_fold[:] = folded(WHOLE_REJECTION * is_rejected[0], part.start)
    return counts
