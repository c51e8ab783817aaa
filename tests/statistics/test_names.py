"""What a user sees of a statistic, and the tests that the manual lists under other names."""

import itertools

import numpy as np
import pytest
from oracles import random_groups, regroupings, share_at_least

import umbrella_jax as uj


def test_tab_completion_shows_the_settings_alone():
    def shown(statistic):
        return [name for name in dir(statistic) if not name.startswith("_")]

    assert shown(uj.MackWolfe()) == ["peak", "tie_correction"]
    assert shown(uj.MaxContrast("dunnett")) == ["contrasts"]
    assert shown(uj.KruskalWallis()) == []


def test_cochran_armitage_is_a_pattern_on_binary_values():
    doses, sizes, events = np.array([0, 1, 4]), np.array([10, 12, 9]), np.array([1, 3, 5])
    share, centred = events.sum() / sizes.sum(), doses - np.average(doses, weights=sizes)
    z = centred @ events / np.sqrt(share * (1 - share) * (sizes @ centred**2))
    groups = [np.arange(n) < m for n, m in zip(sizes, events)]
    found = uj.homogeneity_test(groups, uj.HettmanspergerNorton(pattern=doses), method="asymptotic")
    assert found.statistic == pytest.approx(z * np.sqrt(1 - 1 / sizes.sum()))


def test_gaurs_test_compares_the_extremes_of_sub_samples():
    def gaur(groups):
        pairs = [list(itertools.combinations(group, 2)) for group in groups]
        return sum(
            g * (len(groups) - g) * (int(max(x) < min(y)) - int(min(x) > max(y)))
            for g in range(1, len(groups))
            for x, y in itertools.product(pairs[g - 1], pairs[g])
        )

    groups = random_groups(np.random.default_rng(4), (2,) * 4)
    expected = share_at_least([gaur(each) for each in regroupings(groups)], gaur(groups))
    found = uj.homogeneity_test(groups, uj.GoyalKumar(peak=3, c=2, d=2, i=2, j=1), method="exact")
    assert found.pvalue == pytest.approx(expected)
