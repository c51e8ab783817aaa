"""A study in plain values, by which a checkpoint or another process recognises it."""

from __future__ import annotations

import json

import numpy as np

from umbrella_jax._designs.distributions import Distribution
from umbrella_jax._output import Json
from umbrella_jax._statistics import Statistic

from .columns import EffectiveDose, Test
from .probes import probe_values
from .study import Study


def describe(study: Study) -> dict[str, Json]:
    """What a checkpoint must agree on. Distributions and functions are known by what they compute."""

    def of_test(test: Test) -> object:
        if isinstance(test, EffectiveDose):
            return repr(test)
        if not isinstance(test, Statistic):
            return _probed(probe_values(test, study.designs[0]))
        points = np.linspace(0.1, 0.8, 5)
        functions = [f for member in test.members for f in getattr(member, "score_functions", ())]
        custom = [member.user_function for member in test.members if member.user_function is not None]
        probes = [*(f(points) for f in functions), *(probe_values(f, study.designs[0]) for f in custom)]
        # A function from a study file is also known by its source and its arguments, which miss no change.
        sources = [f.source_digest for f in custom if hasattr(f, "source_digest")]
        return [repr(test), *map(_probed, probes), *sources]

    def of_column(t: int) -> object:
        is_plain = not study.settings or study.settings[t] == study.own_settings
        return of_test(study.tests[t]) if is_plain else [of_test(study.tests[t]), study.settings[t]]

    def of_distribution(distribution: Distribution) -> object:
        if len(distribution.members) > 1:
            return list(map(of_distribution, distribution.members))
        if (atoms := distribution.atoms()) is not None:
            return [_probed([x.sum(), x @ np.sin(np.arange(len(x)))]) for x in map(np.asarray, atoms)]
        return _probed(distribution.tail_quantiles(np.array([0.001, 0.1, 0.3])))

    distributions = {d: of_distribution(d) for d in {design.distribution for design in study.designs}}
    options = "n_simulations", "n_resamples", "target_error", "seed"
    description = {
        "designs": [
            [d.sizes, d.locations, d.scales, d.resolution, distributions[d.distribution]]
            + ([] if d.blocks is None else [d.cells, d.block_weights])
            for d in study.designs
        ],
        "statistics": list(map(of_column, range(len(study.tests)))),
        **study.own_settings._asdict(),
        **{name: getattr(study, name) for name in options},
    }
    return json.loads(json.dumps(description))


def _probed(values: object) -> dict[str, list[float]]:
    return {"probe": np.asarray(values, dtype=np.float64).ravel().tolist()}


def agrees(stored: Json, current: Json) -> bool:
    """Probes may differ in their last digits between releases of SciPy or JAX; nothing else may."""
    if isinstance(stored, dict) and isinstance(current, dict):
        a, b = stored["probe"], current["probe"]
        cancellation = 1e-6 * np.abs(a).max(initial=1e-3, where=np.isfinite(a))
        return len(a) == len(b) and np.allclose(a, b, rtol=1e-5, atol=cancellation, equal_nan=True)
    if isinstance(stored, list) and isinstance(current, list):
        return len(stored) == len(current) and all(map(agrees, stored, current))
    return stored == current
