"""The results of release 0.2.0 stay as they were, except where a better method is listed here."""

import json
from fnmatch import fnmatchcase

import numpy as np
import pytest
import recorded
from conftest import ROOT

LINES = (ROOT / "tests" / "stored" / "results-0.2.0.jsonl").read_text(encoding="utf-8").splitlines()
RELEASED = {fields.pop("case"): fields for fields in map(json.loads, LINES)}

# Each entry has its line in docs/upgrading.md. The stored results themselves are never edited.
# A pattern of cases: (the fields that differ, why). Their other fields are still compared.
IMPROVED: dict[str, tuple[tuple[str, ...], str]] = {
    "screen median-ratio": (
        ("pvalue", "qvalue", "size_factors", "statistic"),
        "Factors leave out features that respond, and low counts are thinned and not divided.",
    ),
    "pairwise max-t, large tied": (("pvalue",), "A step of two groups is exact."),
    "effective_dose*, large tied": (("unadjusted_pvalue",), "A step of two groups is exact."),
    "asymptotic_power*": (("value",), "it allows for the skewness and the short tails of finite groups"),
}

# Limits and theory rest on quadrature, and a kernel may sum in single precision.
ROUNDING = {"rtol": 1e-6, "atol": 1e-9}
RESAMPLE = 1 / (recorded.N_RESAMPLES + 1)


def tolerance(field, released):
    if field == "power":
        # Draws are not kept from release to release: four standard errors of a difference.
        return {"rtol": 0, "atol": 4 * np.sqrt(2) * np.asarray(released["standard_error"])}
    if released.get("is_resampled") and ("pvalue" in field or field == "qvalue"):
        # A resample that ties with the data may fall on either side, and an adjustment multiplies that.
        is_adjusted = field == "qvalue" or (field == "pvalue" and "unadjusted_pvalue" in released)
        return {"rtol": 0, "atol": 2.001 * RESAMPLE * (np.size(released[field]) if is_adjusted else 1)}
    return ROUNDING


def agrees(found, expected, tolerance):
    if isinstance(expected, dict):
        return list(found) == list(expected) and agrees([*found.values()], [*expected.values()], tolerance)
    if np.shape(found) != np.shape(expected):
        return False
    if not all(np.asarray(side).dtype.kind in "fi" for side in (found, expected)):
        return found == expected
    return np.allclose(found, expected, equal_nan=True, **tolerance)


def differences(found, released):
    compared = [field for field in released if field not in ("is_resampled", "standard_error")]
    return {
        field: {"released": released[field], "now": found.get(field)}
        for field in compared
        if not agrees(found.get(field), released[field], tolerance(field, released))
    }


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if recorded.CASES[name].is_quick else pytest.mark.slow)
        for name in RELEASED
    ],
)
def test_a_released_result_is_unchanged(name):
    excused = {f for pattern, (fields, _) in IMPROVED.items() if fnmatchcase(name, pattern) for f in fields}
    changed = differences(recorded.result(name), RELEASED[name])
    assert {field: values for field, values in changed.items() if field not in excused} == {}


def test_every_listed_improvement_names_a_case():
    assert [p for p in IMPROVED if not any(fnmatchcase(name, p) for name in RELEASED)] == []


@pytest.mark.parametrize(
    ("released", "found", "is_change"),
    [
        ({"pvalue": 0.03}, {"pvalue": 0.03 + 1e-15}, False),
        ({"pvalue": 0.03}, {"pvalue": 0.03001}, True),
        ({"pvalue": 0.03, "is_resampled": True}, {"pvalue": 0.03 + RESAMPLE}, False),
        ({"pvalue": 0.03, "is_resampled": True}, {"pvalue": 0.03 + 3 * RESAMPLE}, True),
        ({"power": [0.5], "standard_error": [0.005]}, {"power": [0.51]}, False),
        ({"power": [0.5], "standard_error": [0.005]}, {"power": [0.54]}, True),
        ({"peak": 2}, {"peak": None}, True),
        ({"confidence_set": [1, 2]}, {"confidence_set": [1]}, True),
    ],
)
def test_rounding_passes_and_changes_fail(released, found, is_change):
    assert bool(differences(found, released)) == is_change
