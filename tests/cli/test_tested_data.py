"""The flags that a warning or an error names lead to the right p-value."""

import itertools
import json
import re
import shlex

import numpy as np
import pytest

DOSES = np.repeat([0, 1, 5], 2)
ALIVE = [4, 3, 4, 1, 2, 0]


def exact_trend(scores):
    """The share of all assignments whose count of rising pairs reaches that of the data."""

    def count(doses):
        pairs = itertools.permutations(zip(doses, scores), 2)
        return sum((a < b) + (a == b) / 2 for (low, a), (high, b) in pairs if low < high)

    return np.mean([count(doses) >= count(DOSES) for doses in set(itertools.permutations(DOSES))])


def rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns))])


@pytest.mark.parametrize(
    ("content", "flags", "advised", "scores"),
    [
        (
            rows("dose,dead,n", DOSES, 4 - np.array(ALIVE), [4] * 6),
            "--count dead --total n",
            "--units rows",
            -np.array(ALIVE),
        ),
        (
            rows("dose,y,Becken", DOSES.repeat(2), [1, 2, 5, 6, 3, 4, 9, 10, 7, 8, 11, 12], "aabbccddeeff"),
            "--value y --group dose",
            "--units Becken",
            [1, 3, 2, 5, 4, 6],
        ),
        (rows("dose,y", DOSES, [1, 3, 2, "OVER", 4, "OVER"]), "", "--above-limit OVER", [1, 3, 2, 9, 4, 9]),
        (rows("dose,y", DOSES, [1, "ND", 2, "ND", 4, 3]), "", "--below-limit ND", [1, 0, 2, 0, 4, 3]),
    ],
)
def test_following_the_advice_gives_the_enumerated_p_value(
    run_command, tmp_path, content, flags, advised, scores
):
    (path := tmp_path / "data.csv").write_text(content)
    arguments = "test", path, "--group", "dose", "--statistic", "jonckheere", "--json", *shlex.split(flags)
    assert re.search(rf"(warning|error): .*{advised}", run_command(*arguments)[2])
    _, output, remarks = run_command(*arguments, *shlex.split(advised))
    assert json.loads(output)["pvalue"] == pytest.approx(exact_trend(scores)) and "independent" not in remarks
