"""The JAX settings that a command may change and the library may not: the cache and the cluster."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

import jax


def start(args: argparse.Namespace) -> None:
    _keep_compiled_kernels()
    if "cluster" in args:
        _join_cluster(args)


def abandon_cluster(status: int) -> None:
    """After a failure, leave at once. An orderly shutdown would wait for processes that wait for this one."""
    if jax.distributed.is_initialized():
        sys.stderr.flush()
        os._exit(status)


def _keep_compiled_kernels() -> None:
    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "umbrella-jax"
            # Cached kernels are code, so nobody else may write there.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # without a cache the command is only slower
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _join_cluster(args: argparse.Namespace) -> None:
    given = [value is not None for value in (args.coordinator, args.num_processes, args.process_id)]
    if not args.cluster:
        if not any(given):
            return
        if not all(given):
            raise ValueError(
                "Pass --coordinator, --num-processes and --process-id together, or pass --cluster."
            )
        if not 0 <= args.process_id < args.num_processes:
            raise ValueError(
                f"--process-id {args.process_id} must be from 0 to one less than --num-processes."
            )
    if args.coordinator is not None:
        host, _, port = args.coordinator.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise ValueError(f"--coordinator {args.coordinator} must be HOST:PORT.")
    if args.lost_after < 1:
        raise ValueError("--lost-after must be at least 1 second.")
    # Results travel through the coordinator, so CPU collectives need open no port of their own.
    jax.config.update("jax_cpu_collectives_implementation", None)
    # This service would swallow the SIGTERM with which a scheduler ends a job.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        args.coordinator,
        args.num_processes,
        args.process_id,
        cluster_detection_method=None if args.cluster else "deactivate",
        coordinator_bind_address=args.coordinator,
        heartbeat_timeout_seconds=args.lost_after,
    )
    # Starting a backend waits for every process, so none may leave it until it first needs a kernel.
    jax.local_devices()
