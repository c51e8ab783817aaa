import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parent.parent
# Results of other packages and real matrices. Tests that need them skip where the folder is absent.
SHARED = ROOT.parent / "shared"

# This halves the time to compile the tests' own JAX code. Kernels choose their emitter themselves.
if jax.__version_info__ < (0, 11):
    os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {os.environ.get('XLA_FLAGS', '')}"


@pytest.fixture(scope="session")
def command_environment(tmp_path_factory):
    """For subprocesses: on CPU, and with a compilation cache that is not the user's."""
    kept = {
        name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "UMBRELLA_JAX_"))
    }
    return kept | {"XDG_CACHE_HOME": str(tmp_path_factory.mktemp("cache")), "JAX_PLATFORMS": "cpu"}


@pytest.fixture
def start_command(command_environment):
    """Start `umbrella-jax` in a process of its own, which does not outlive the test."""
    started = []

    def start(*arguments, **environment):
        command = [sys.executable, "-m", "umbrella_jax", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, cwd=ROOT, env=command_environment | environment, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def run_command(capsys, monkeypatch):
    """Run `umbrella-jax` in this process, leaving JAX's cache settings alone: (status, stdout, stderr)."""
    from umbrella_jax._cli import main, runtime

    monkeypatch.setattr(runtime, "_keep_compiled_kernels", lambda: None)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
