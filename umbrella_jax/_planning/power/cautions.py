"""Warnings for a power that is computed rightly, but does not mean what it seems to."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.checks import warn
from umbrella_jax._designs.design import whole_cells
from umbrella_jax._engine.draws import arrange_on_host
from umbrella_jax._engine.sampler import Population, has_ties
from umbrella_jax._inference import at_most, choose_null
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.dose_steps import STEP_STATISTICS

from .study import Study

NEVER_REJECTS = "can never reject"
_TRIAL_DRAWS = 64
# A null that takes longer than this has far smaller p-values than any level in use.
_SECONDS_FOR_SMALL_NULL = 0.05


def warn_before(study: Study) -> None:
    """Of what shows without simulating. Each test is spoken of once, however many designs it concerns."""
    faults: dict[tuple[int, str], str] = {}
    for d in dict(zip(zip(study.kinds, map(has_ties, study.designs)), range(len(study.designs)))).values():
        design = study.designs[d]
        for t, test in zip(study.statistic_columns(d), study.statistics(d)):
            if study.own_settings.method == "asymptotic" and (
                fault := test.limit_fault(whole_cells(design).min(axis=0).tolist(), has_ties(design))
            ):
                faults[t, fault] = (
                    f"The limit of {test.one_sided} {fault}, so the test may exceed its level, and gain "
                    'power by that. Use `method="auto"`, or "size-adjusted".'
                )
            if test.uses_values and test.is_blocked and not _are_proportional(whole_cells(design)):
                faults[t, "blocks"] = (
                    f"The power of {study.tests[t]} assumes that there are no block effects. It reads the "
                    "values themselves, so where blocks hold the groups in unequal shares, such effects can "
                    "lower it a great deal. They do not change the power of a rank test."
                )
    for message in faults.values():
        warn(message)


def warn_of_lost_power(study: Study, power: Float[np.ndarray, "design test"]) -> None:
    """Say why a test fails for a reason other than the size of the effect."""
    for column, t in enumerate(study.built_in):
        powerless = _one_of_each_kind(study, power[:, t] == 0)
        for d in dict.fromkeys([*powerless, 0]):
            test = study.statistics(d)[column]
            _warn_if_undefined(study, d, test)
            if d in powerless and _warn_if_too_small(study, d, test):
                break
    for t, search in study.dose_searches.items():
        for d in _one_of_each_kind(study, power[:, t] == 0):
            if study.designs[d].blocks is None and _warn_if_too_small(
                study, d, STEP_STATISTICS[search.procedure]
            ):
                break


def _one_of_each_kind(study: Study, is_chosen: np.ndarray) -> list[int]:
    return list({study.kinds[d]: d for d in np.flatnonzero(is_chosen).tolist()}.values())


def _are_proportional(cells: np.ndarray) -> bool:
    return np.array_equal(cells * cells.sum(), np.outer(cells.sum(axis=1), cells.sum(axis=0)))


def _warn_if_undefined(study: Study, d: int, test: Statistic) -> None:
    """A user's function is tried on a few of the design's draws, as if they were data."""
    if functions := [member for member in test.members if member.unblocked.user_function is not None]:
        design, draws = study.designs[d], np.arange(_TRIAL_DRAWS)
        data = arrange_on_host(Population.of(design), study.draw_stream(d), draws, tied=has_ties(design))
        for member in functions:
            member.warn_of_undefined(
                member.evaluate_on_host(data, member.constants(data.margins)), data.margins
            )


def _warn_if_too_small(study: Study, d: int, test: Statistic) -> bool:
    if study.method == "asymptotic" or study.has_one_cutoff(test) or test.uses_values:
        return False
    route = choose_null(test, Population.of(study.designs[d]).margins(), "auto", _SECONDS_FOR_SMALL_NULL)
    least = route.solve().least_pvalue * len(study.directions(test)) if route else 0
    if is_too_small := not at_most(least, study.alpha):
        warn(
            f"With so few observations the test {NEVER_REJECTS}: on {study.designs[d]} the smallest possible "
            f"p-value of {test} is {min(least, 1):.3g}, and `alpha={study.alpha:g}`."
        )
    return is_too_small
