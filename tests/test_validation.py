"""The validation studies fail when a rate misses its level. `make validate` runs them."""

import pytest

from validation import follow_ups
from validation.__main__ import main


@pytest.mark.parametrize(("rates", "status"), [((0.06, 0.95), 0), ((0.08, 0.95), 1), ((0.05, 0.92), 1)])
def test_a_missed_level_or_coverage_sets_the_exit_status(rates, status, monkeypatch, capsys):
    monkeypatch.setattr(follow_ups, "pair_rates", lambda *_: rates)
    assert main(["pairs"]) == status
    assert ("*" in capsys.readouterr().out) == bool(status)
