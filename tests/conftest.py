import os
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parent.parent
# Results of other packages and real matrices. Tests that need them skip where the folder is absent.
SHARED = ROOT.parent / "shared"

# This halves the time to compile the tests' own JAX code. Kernels choose their emitter themselves.
if jax.__version_info__ < (0, 11):
    os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {os.environ.get('XLA_FLAGS', '')}"

_CACHE = "JAX_COMPILATION_CACHE_DIR"
# The folders whose files take longest go first, so that no process is left to finish a long one alone.
_ORDER = ["planning", "engine", "analysis", "inference", "tests", "statistics", "reproduce", "cli", "designs"]


def pytest_configure(config):
    """One cache of compiled kernels for all processes of a run, which inherit it. Set your own to keep it."""
    if not os.environ.get(_CACHE):
        folder = tempfile.TemporaryDirectory(prefix="kernels-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ[_CACHE] = folder.name
    jax.config.update("jax_compilation_cache_dir", os.environ[_CACHE])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # One process may read an entry that another is still writing. JAX then compiles the kernel itself.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache entry")


def pytest_collection_modifyitems(items):
    places = {folder: place for place, folder in enumerate(_ORDER)}
    items.sort(key=lambda item: places.get(item.path.parent.name, len(places)))


@pytest.fixture(scope="session")
def command_environment(tmp_path_factory):
    """For subprocesses: on CPU, with the run's compilation cache, and never with the user's."""
    kept = {
        name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "UMBRELLA_JAX_"))
    }
    kept |= {_CACHE: os.environ[_CACHE], "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    return kept | {"XDG_CACHE_HOME": str(tmp_path_factory.mktemp("cache")), "JAX_PLATFORMS": "cpu"}


@pytest.fixture
def start_command(command_environment):
    """Start `umbrella-jax` in a process of its own, which does not outlive the test."""
    started = []

    def start(*arguments, **environment):
        command = [sys.executable, "-m", "umbrella_jax", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        if "XDG_CACHE_HOME" in environment:  # a test of the command's own cache
            environment = {_CACHE: ""} | environment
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
