"""Full disks, foreign terminals, logs and damaged caches: nothing is lost, and each failure has a message."""

import errno
import io
import json
import os
import re
import sys
import tempfile
from pathlib import Path

import pytest
from conftest import ROOT

from umbrella_jax._cli import main
from umbrella_jax._engine import progress
from umbrella_jax._output import files as output

ALPHA = "\N{GREEK SMALL LETTER ALPHA}"
FULL = OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def screen(tmp_path):
    rows = f"gene,0,0,1,1,2,2\nTNF-{ALPHA},1,2,5,6,3,4\n" + "".join(f"g{i},2,6,1,4,5,3\n" for i in range(20))
    (matrix := tmp_path / "matrix.csv").write_text(rows, encoding="utf-8")
    return "screen", str(matrix)


class FullStream(io.StringIO):
    def write(self, text):
        raise FULL


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(("flag", "name"), [("--output", "out.csv"), ("--plot", "out.png")])
@pytest.mark.parametrize("obstacle", ["full disk", "read-only folder"])
def test_a_destination_is_tried_before_the_work(obstacle, flag, name, run_command, tmp_path, monkeypatch):
    (target := tmp_path / name).write_text("kept")
    # Permissions do not bind root, so the system's refusals are imitated.
    if obstacle == "full disk":
        monkeypatch.setattr(output, "open", raising(FULL), raising=False)
    else:
        monkeypatch.setattr(Path, "touch", raising(PermissionError(errno.EACCES, "Permission denied")))
    status, out, err = run_command("screen", tmp_path / "never read.csv", flag, target)
    reason = "No space left" if obstacle == "full disk" else "permission denied in the folder"
    assert (status, out) == (1, "") and f"Cannot write {target}: {reason}" in err
    assert os.listdir(tmp_path) == [name] and target.read_text() == "kept"


@pytest.mark.parametrize("name", ["out.csv", "out.json"])
def test_a_table_that_cannot_be_saved_goes_to_standard_output(
    name, screen, run_command, tmp_path, monkeypatch
):
    run_command(*screen, "--output", target := tmp_path / name)
    whole = target.read_bytes()
    target.write_text("kept")
    monkeypatch.setattr(os, "fsync", raising(FULL))
    status, out, err = run_command(*screen, "--output", target)
    assert (status, out.encode()) == (1, whole)
    assert f"Cannot write {target}: No space left on device. The whole result went to standard" in err
    assert target.read_text() == "kept" and sorted(os.listdir(tmp_path)) == ["matrix.csv", name]


@pytest.mark.parametrize("has_spare_folder", [True, False])
def test_a_table_that_cannot_be_printed_is_kept(has_spare_folder, screen, run_command, tmp_path, monkeypatch):
    whole = run_command(*screen)[1]
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path if has_spare_folder else tmp_path / "absent"))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", FullStream())
        status, _, err = run_command(*screen)
    assert status == 1 and "Cannot write to standard output: No space left on device." in err
    place = re.search(r"The result is in (.*)\.$", err)[1]
    assert whole in (Path(place).read_bytes().decode() if has_spare_folder else err)


def test_a_plot_that_cannot_be_saved_is_named_and_costs_no_result(screen, run_command, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", raising(FULL))
    status, out, err = run_command(*screen, "--json", "--plot", tmp_path / "out.png")
    assert status == 1 and len(json.loads(out)["pvalue"]) == 21
    assert f"Cannot write {tmp_path / 'out.png'}" in err


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-16"])
def test_standard_output_gets_the_bytes_of_the_file(encoding, screen, run_command, tmp_path, monkeypatch):
    run_command(*screen, "--output", tmp_path / "out.csv")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding, newline="\r\n"))
        assert main([*screen, "--output", "-"]) == 0
    assert stream.buffer.getvalue() == (tmp_path / "out.csv").read_bytes()
    assert ALPHA.encode() in stream.buffer.getvalue()


def test_a_log_gets_a_plain_line_a_minute(capsys, monkeypatch):
    clock = [0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    with progress.Progress(True, " draws", 1500) as shown:
        for clock[0] in range(1, 151):
            shown.advance(10)
    assert capsys.readouterr().err == (
        "umbrella-jax: progress: 600 of 1,500 draws after 1 min\n"
        "umbrella-jax: progress: 1,200 of 1,500 draws after 2 min\n"
    )


def test_a_second_run_uses_the_cache_and_repairs_an_entry_that_was_cut_short(start_command, tmp_path):
    def run():
        arguments = "critical-value", "--sizes", "4,4,4", "--method", "permutation", "--statistic", "mood"
        return start_command(*arguments, XDG_CACHE_HOME=str(tmp_path)).communicate(timeout=240)

    first = run()
    damaged, *sound = entries = sorted((tmp_path / "umbrella-jax").glob("*-cache"))
    damaged.write_bytes(damaged.read_bytes()[:500])
    written = [entry.stat().st_mtime_ns for entry in sound]
    assert run() == first and first[1] == ""
    assert damaged.stat().st_size > 500 and [entry.stat().st_mtime_ns for entry in sound] == written
    assert sorted((tmp_path / "umbrella-jax").glob("*-cache")) == entries


def test_a_platform_that_cannot_start_is_one_line(start_command):
    process = start_command("test", ROOT / "examples" / "wechsler.csv", JAX_PLATFORMS="absent")
    out, err = process.communicate(timeout=240)
    assert (process.returncode, out, len(err.splitlines())) == (1, "", 1)
    assert "JAX_PLATFORMS=absent" in err and "Set JAX_PLATFORMS=cpu" in err
