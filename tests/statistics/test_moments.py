"""Null moments, and covariances between peaks, against full enumeration."""

import numpy as np
import pytest
from oracles import against_the_rest, regroupings, split, tie_counts, with_moments

import umbrella_jax as uj
from umbrella_jax._core.arrangement import margins_of_ties

DATA_SETS = [
    split(pooled, sizes)
    for sizes, pools in {
        (1, 1): [(0, 1)],
        (1, 2): [(0, 1, 2), (0, 0, 1)],
        (1, 1, 1): [(0, 1, 2), (0, 1, 1)],
        (2, 2): [(0, 1, 2, 3), (0, 0, 1, 1)],
        (1, 2, 1): [(0, 1, 2, 3), (0, 1, 1, 2), (0, 0, 0, 1)],
        (1, 1, 1, 1): [(0, 1, 2, 3), (0, 0, 1, 2)],
        (3, 1, 2): [range(6), (0, 0, 0, 1, 2, 2)],
        (1, 2, 1, 2): [(0, 1, 1, 1, 1, 2)],
        (1, 1, 1, 1, 1): [(0, 0, 1, 2, 3)],
    }.items()
    for pooled in pools
]
STATISTICS = [
    uj.MackWolfe,
    uj.Shan,
    uj.Brion,
    lambda peak: uj.Brion(peak, approach=2),
    uj.HettmanspergerNorton,
]


@pytest.mark.parametrize("groups", DATA_SETS, ids=lambda groups: str([g.tolist() for g in groups]))
def test_moments_are_those_of_all_permutations(groups):
    peaks, dealt = range(len(groups)), list(regroupings(groups))
    margins = margins_of_ties([len(group) for group in groups], tie_counts(groups))
    for kind in STATISTICS:
        values = np.array([[with_moments(kind(None), g, peak)[0] for g in dealt] for peak in peaks])
        for peak, at_peak in zip(peaks, values):
            expected = at_peak.mean(), at_peak.var()
            assert with_moments(kind(None), groups, peak)[1:] == pytest.approx(expected, abs=1e-11)
            result = uj.homogeneity_test(groups, kind(peak), method="asymptotic")
            assert result.zscore == pytest.approx((at_peak[0] - at_peak.mean()) / at_peak.std(), abs=1e-11)
            reported = (0, 1) if kind is uj.HettmanspergerNorton else expected
            assert (result.null_mean, result.null_variance) == pytest.approx(reported, abs=1e-11)

        found = kind(None).joint_covariance(margins)
        if kind is uj.MackWolfe:
            preferences = [[against_the_rest(g, peak) for g in dealt] for peak in peaks]
            np.testing.assert_allclose(found, np.corrcoef([*values, *preferences]), atol=1e-11)
        else:
            np.testing.assert_allclose(found, np.corrcoef([*values, *values]), atol=1e-11)


def test_without_tie_correction_the_variance_is_that_of_untied_data():
    tied, untied = split([0, 0, 1, 1, 1, 2, 0], (2, 3, 2)), split(range(7), (2, 3, 2))
    result = uj.homogeneity_test(tied, uj.MackWolfe(1, tie_correction=False), method="asymptotic")
    values = [with_moments(uj.MackWolfe(), groups, 1)[0] for groups in regroupings(untied)]
    assert result.null_variance == pytest.approx(np.var(values))
