import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from conftest import ROOT

import umbrella_jax as uj
from umbrella_jax._planning.power import checkpoint as checkpoint_module
from umbrella_jax._planning.power.counts import Counts

STORED = ROOT / "tests" / "stored"


def difference(values, sizes):
    return values[1].sum() - values[0].sum()


def study(**changes):
    designs = [
        uj.Design((8, 8, 8), (0, 0.8, 0)),
        uj.Design((8, 8, 8), (0, 0.2, 0)),
        uj.Design((8, 8, 8), (0, 1, 0), distribution=scipy.stats.poisson(3)),
    ]
    statistics = [uj.Shan(), difference]
    return {
        "designs": designs,
        "statistics": statistics,
        "n_simulations": 1000,
        "target_error": 0.008,
    } | changes


def interrupt(monkeypatch, after, **arguments):
    add, calls = checkpoint_module.Checkpoint.add, []

    def add_until_interrupted(*given):
        if len(calls) == after:
            raise KeyboardInterrupt
        calls.append(add(*given))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoint_module.Checkpoint, "add", add_until_interrupted)
        uj.power(**arguments)


@pytest.fixture(scope="module")
def unbroken():
    return uj.power(**study()).to_dict()


def test_a_run_interrupted_again_and_again_ends_with_the_unbroken_table(unbroken, tmp_path, monkeypatch):
    path, drawn = tmp_path / "run.json", []
    for after in (1, 3, 4, 7):
        interrupt(monkeypatch, after, checkpoint=path, **study())
        drawn.append(sum(map(sum, json.loads(path.read_text())["content"]["draws"])))
    assert drawn == sorted(set(drawn))
    assert uj.power(checkpoint=path, **study()).to_dict() == unbroken
    monkeypatch.setattr(checkpoint_module.Checkpoint, "add", None)
    assert uj.power(checkpoint=path, **study()).to_dict() == unbroken, "a finished run needs no more draws"
    assert [file.name for file in tmp_path.iterdir()] == ["run.json"]


def test_a_stored_checkpoint_of_version_1_keeps_every_count_and_goes_on(unbroken, tmp_path, monkeypatch):
    path = Path(shutil.copy(STORED / "checkpoint-1.json", tmp_path))
    old = json.loads(path.read_text())["content"]
    interrupt(monkeypatch, 0, checkpoint=path, **study())
    new = json.loads(path.read_text())["content"]
    assert new["draws"] == old["draws"]
    assert (
        np.concatenate([new[name] for name in ("rejections", "peaks", "leads")], -1).tolist() == old["totals"]
    )
    resumed = uj.power(checkpoint=path, **study())
    assert (resumed.standard_error <= 0.008).all()
    errors = np.hypot(resumed.standard_error, unbroken["standard_error"])
    assert (abs(resumed.power - unbroken["power"]) < 4 * errors).all()


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_checkpoint_keeps_every_count_and_goes_on(version, unbroken, tmp_path, monkeypatch):
    path = Path(shutil.copy(STORED / f"checkpoint-{version}.json", tmp_path))
    old = json.loads(path.read_text())["content"]
    interrupt(monkeypatch, 0, checkpoint=path, **study())
    new = json.loads(path.read_text())["content"]
    # The study's description is computed anew, and its last digits depend on the processor.
    for name in ("draws", "rejections", "peaks", "leads", "corrections"):
        assert new[name] == old[name]
    assert old["calibrations"].items() <= new["calibrations"].items() and np.min(old["draws"]) > 0
    np.testing.assert_array_equal(new["by_fold"], np.reshape(old["by_fold"], (3, 2, -1, 32)).sum(axis=2))
    resumed = uj.power(checkpoint=path, **study())
    errors = np.hypot(resumed.standard_error, unbroken["standard_error"])
    assert (abs(resumed.power - unbroken["power"]) < 4 * errors).all()


@pytest.mark.parametrize("version", [1, 2])
def test_independent_draws_of_an_old_checkpoint_extend_with_the_right_error(version):
    """Of 400 repeats of 4,000 independent draws, followed by 6,000 with a quarter of their variance."""
    rng, old, new = np.random.default_rng(0), 4000, 6000
    in_fold = np.bincount(np.arange(old) % 64)
    by_fold = rng.binomial(in_fold, 0.5, (400, 64))
    stored = Counts.zeros((400,), 0, 0)._asdict() | {"draws": np.full(400, old)}
    stored["rejections"][:] = by_fold.sum(axis=1, keepdims=True)
    stored["by_fold"] = 1024 * by_fold * (version == 2)
    counts = Counts(**{name: np.array(x) for name, x in checkpoint_module._from_version_2(stored).items()})
    in_fold = np.bincount(np.arange(old, old + new) % 32)
    more = np.rint(rng.normal(in_fold / 2, np.sqrt(in_fold / 16), (400, 32))).astype(int)
    counts.draws[:], counts.by_fold[:] = old + new, counts.by_fold + 1024 * more
    counts.rejections[:] += more.sum(axis=1, keepdims=True)
    expected = np.sqrt(old / 4 + new / 16) / (old + new)
    assert np.sqrt((counts.standard_error**2).mean()) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("resolution", [None, 1])
def test_a_finished_run_is_extended_by_asking_for_more_draws(resolution, tmp_path):
    arguments = uj.Design(6, (0, 1, 0), resolution=resolution), uj.Shan(1)
    uj.power(*arguments, method="asymptotic", n_simulations=700, checkpoint=tmp_path / "run.json")
    extended = uj.power(*arguments, method="asymptotic", n_simulations=3000, checkpoint=tmp_path / "run.json")
    assert extended.to_dict() == uj.power(*arguments, method="asymptotic", n_simulations=3000).to_dict()


@pytest.mark.parametrize(
    ("changes", "difference_named"),
    [
        ({"seed": 1}, "seed"),
        ({"alpha": 0.01}, "alpha"),
        ({"n_simulations": 500}, "n_simulations"),
        ({"target_error": 0.01}, "target_error"),
        ({"statistics": [uj.ChenWolfe(), difference]}, "statistics"),
        ({"statistics": [uj.Shan(), lambda values, sizes: values[1].sum()]}, "statistics"),
        ({"designs": study()["designs"][:2]}, "designs"),
        ({"designs": [design.replace(distribution="logistic") for design in study()["designs"]]}, "designs"),
    ],
)
def test_another_studys_checkpoint_is_refused_and_kept(changes, difference_named, tmp_path):
    path = Path(shutil.copy(STORED / "checkpoint-1.json", tmp_path))
    with pytest.raises(ValueError, match=f"another study: it differs in {difference_named}"):
        uj.power(checkpoint=path, **study(**changes))
    assert path.read_bytes() == (STORED / "checkpoint-1.json").read_bytes()


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace('"draws": [[', '"draws": [[1'), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 4'), "version 4"),
        (lambda text: '{"my": "notes"}', "not a checkpoint"),
    ],
)
def test_a_damaged_checkpoint_is_refused_and_kept(damage, reason, tmp_path):
    path, text = tmp_path / "run.json", damage((STORED / "checkpoint-1.json").read_text())
    path.write_text(text)
    with pytest.raises(ValueError, match=reason):
        uj.power(checkpoint=path, **study())
    assert path.read_text() == text


def test_a_checkpoint_that_cannot_be_written_fails_before_the_run(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        uj.power(checkpoint=tmp_path / "missing" / "run.json", **study())


def test_functions_that_differ_only_in_the_tail_are_told_apart(tmp_path):
    def run(limit):
        uj.power(uj.Design(4, (0, 1)), lambda values, _: (values[1] > limit).sum(), checkpoint=tmp_path / "c")

    run(3)
    with pytest.raises(ValueError, match="differs in statistics"):
        run(30)
