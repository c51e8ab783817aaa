"""The same counts however the work is divided, and runs that survive being cut short."""

import contextlib
import json
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from conftest import ROOT

from umbrella_jax._cli.cluster import check_coordinator
from umbrella_jax._engine import hosts

WECHSLER = ROOT / "examples" / "wechsler.csv"
STUDY = """
n_simulations = 20_001
method = "permutation"
sizes = [[5, 7, 6], 9]
patterns = [[0, 1, 0.3]]
effects = [0, 1]
tests = ["chen-wolfe", {max_of = ["mack-wolfe", "jonckheere"]}]
"""
LONG_STUDY = """
n_simulations = 12_000_000
method = "asymptotic"
sizes = 8
patterns = [[0, 0.5, 0], [0, 1, 0]]
tests = [{statistic = "shan", peak = 1}]
"""
EVERY_VERB = """
import json, numpy as np, umbrella_jax as uj
x = np.random.default_rng(0).poisson(3, size=(300, 24))
designs = [uj.Design((7, 9, 8), (0, 1, 0)), uj.Design((7, 9, 8), (0, 1, 0), resolution=1)]
print(json.dumps([
    uj.power(designs, uj.ChenWolfe(), n_simulations=1300).to_dict(),
    uj.homogeneity_test(x[0].reshape(3, 8), n_resamples=200_001).to_dict(),
    uj.screen(x, groups=np.arange(24) // 8).to_dict(),
]))
"""
PATIENCE = 240


def output_of(process):
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, err
    return out


@pytest.mark.slow
def test_devices_threads_and_chunks_do_not_change_a_result(command_environment):
    def run(devices, threads, chunk):
        settings = {
            "JAX_NUM_CPU_DEVICES": devices,
            "UMBRELLA_JAX_THREADS": threads,
            "UMBRELLA_JAX_CHUNK": chunk,
        }
        script = f"import jax; assert jax.local_device_count() == {devices}\n{EVERY_VERB}"
        environment = command_environment | {name: str(value) for name, value in settings.items()}
        return subprocess.check_output(
            [sys.executable, "-c", script], cwd=ROOT, env=environment, timeout=PATIENCE
        )

    assert run(1, 1, 1) == run(3, 2, 5)


@pytest.fixture
def start_pair(start_command):
    """Two processes that find each other on the loopback address, without any cluster detection."""

    def start(*arguments, second=None):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            cluster = (
                "--coordinator",
                f"127.0.0.1:{probe.getsockname()[1]}",
                "--num-processes",
                2,
                "--lost-after",
                10,
            )
        threads = ({"UMBRELLA_JAX_THREADS": str(rank + 1)} for rank in range(2))
        return [
            start_command(*own, *cluster, "--process-id", rank, **env)
            for rank, (own, env) in enumerate(zip((arguments, second or arguments), threads))
        ]

    return start


@pytest.mark.slow
def test_two_processes_give_the_table_of_one(start_pair, run_command, tmp_path):
    (study := tmp_path / "study.toml").write_text(STUDY)
    first, second = map(output_of, start_pair("power", study, "--json"))
    assert json.loads(first) == json.loads(run_command("power", study, "--json")[1])
    assert second == ""


@pytest.mark.slow
def test_two_processes_give_the_screen_of_one(start_pair, run_command, tmp_path):
    counts = np.random.default_rng(1).poisson(4, size=(400, 18))
    lines = [["gene", *np.arange(18) // 6], *([f"g{i}", *row] for i, row in enumerate(counts))]
    (matrix := tmp_path / "counts.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    first, second = map(output_of, start_pair("screen", matrix, "--json"))
    assert json.loads(first) == json.loads(run_command("screen", matrix, "--json")[1])
    assert second == ""


def assert_both_refuse(pair, reason):
    for process in pair:
        out, err = process.communicate(timeout=PATIENCE)
        assert (process.returncode, out) == (1, "")
        assert err.splitlines()[-1].startswith(
            f"umbrella-jax: error: The inputs differ: processes 0 and 1 disagree on {reason}."
        )


def test_processes_with_different_data_and_flags_refuse_to_start(start_pair, tmp_path):
    (other := tmp_path / "other.csv").write_text(WECHSLER.read_text().replace("8.62", "8.26"))
    pair = start_pair("test", WECHSLER, second=("test", other, "--seed", 1))
    assert_both_refuse(pair, "--seed, the data file")


@pytest.mark.parametrize(
    ("other", "is_same"),
    [
        (np.arange(2000.0), True),
        (np.where(np.arange(2000) == 1000, 0, np.arange(2000.0)), False),
        (np.arange(2000.0).reshape(2, -1), False),
        (np.arange(2000.0).view(np.int64), False),
    ],
)
def test_arrays_are_compared_whole(other, is_same, monkeypatch):
    sent = []
    monkeypatch.setattr(hosts, "rank_and_count", lambda: (0, 2))
    monkeypatch.setattr(hosts, "gather", lambda mine: sent.append(mine) or sent)
    hosts.check_same_inputs(lambda: {"the data": np.arange(2000.0), "the seed": 0})
    with contextlib.nullcontext() if is_same else pytest.raises(ValueError, match=r"on the data\. Give"):
        hosts.check_same_inputs(lambda: {"the data": other, "the seed": 0})


@pytest.mark.parametrize(
    ("host", "address", "warns"),
    [
        ("node0", "127.0.1.1", True),
        ("node0", "::1", True),
        ("node0", "192.0.2.1", False),
        ("localhost", "127.0.0.1", False),
        ("127.0.0.1", "127.0.0.1", False),
    ],
)
def test_a_coordinator_that_others_cannot_reach_is_pointed_out(host, address, warns, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [(0, 0, 0, "", (address, 0))])
    with pytest.warns(UserWarning, match="no other machine") if warns else contextlib.nullcontext():
        check_coordinator(f"{host}:7777")


@pytest.fixture
def long_run(tmp_path):
    (study := tmp_path / "study.toml").write_text(LONG_STUDY)
    return "power", study, "--json", "--checkpoint", tmp_path / "checkpoint.json"


@pytest.fixture(scope="module")
def unbroken_table(tmp_path_factory):
    import umbrella_jax as uj
    from umbrella_jax._cli.study_file import read_study

    (study := tmp_path_factory.mktemp("study") / "study.toml").write_text(LONG_STUDY)
    return uj.power(**read_study(study)).to_dict()


def draws_saved(checkpoint):
    return json.loads(checkpoint.read_text())["content"]["draws"][0][0] if checkpoint.exists() else 0


def wait_until_under_way(process, checkpoint):
    deadline = time.monotonic() + PATIENCE
    while not draws_saved(checkpoint):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("interruption", [signal.SIGKILL, signal.SIGINT], ids=["kill", "ctrl-c"])
@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_table(
    interruption, long_run, start_command, run_command, unbroken_table
):
    # A shell that starts the tests in the background makes its children ignore Ctrl-C.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = start_command(*long_run, UMBRELLA_JAX_THREADS="1")
    signal.signal(signal.SIGINT, previous)
    wait_until_under_way(process, long_run[-1])
    process.send_signal(interruption)
    out, err = process.communicate(timeout=PATIENCE)
    assert (out, "Traceback" in err) == ("", False)
    assert process.returncode == (130 if interruption == signal.SIGINT else -signal.SIGKILL)
    assert 0 < draws_saved(long_run[-1]) < 12_000_000
    assert json.loads(run_command(*long_run)[1]) == unbroken_table


@pytest.mark.parametrize("lost", [0, 1])
@pytest.mark.slow
def test_losing_a_process_ends_the_other_and_the_checkpoint_resumes(
    lost, long_run, start_pair, run_command, unbroken_table
):
    pair = start_pair(*long_run)
    wait_until_under_way(pair[0], long_run[-1])
    pair[lost].kill()
    out, err = pair[1 - lost].communicate(timeout=PATIENCE)
    assert pair[1 - lost].returncode != 0 and out == ""
    (message,) = [line for line in err.splitlines() if "progress:" not in line]
    assert "was lost" in message and f"resume from {long_run[-1]}" in message
    assert 0 < draws_saved(long_run[-1]) < 12_000_000
    assert json.loads(run_command(*long_run)[1]) == unbroken_table
