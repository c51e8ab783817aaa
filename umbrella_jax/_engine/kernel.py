"""A compiled loop over jobs, sharded over this process's devices.

A job is one block of replicates. Its result depends on its own arguments alone, and so on neither
the number of devices nor the number of blocks that run side by side.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from .spread import setting

# Numbers handled per call and device: some tens of milliseconds on a CPU core, so that Python's
# share is small.
_CALL_ELEMENTS = 2**23
_LEAST_JOBS = 10
_CALLS_WANTED = 8
# Generous bytes of temporaries per number in a job, and the memory assumed where a device reports none.
_BYTES_PER_ELEMENT = 256
_ASSUMED_DEVICE_BYTES = 2**32
# Every core already runs a kernel, so handing parts of one to XLA's own threads only adds waiting.
_CPU_OPTIONS: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}

_compile_locks: dict[Hashable, threading.Lock] = {}


@dataclass(frozen=True)
class Kernel:
    job: Callable[[Any, Any, Any], Any]  # (static, shared, one job's arguments) -> arrays
    static: Hashable
    elements: int  # about how many numbers a job handles
    most_jobs: int = 256  # per call and device, unless a chunk holds more
    double: bool = False  # run in float64, for exact enumeration

    @property
    def capacity(self) -> int:
        """The most jobs in one call. All processes of a run must have like devices, and so agree on it."""
        devices, _, per_device = self._layout()
        return len(devices) * per_device

    def batch_size(self, n_jobs: int) -> int:
        """Jobs per call: a short run is still cut into several, so that every core gets some."""
        devices, chunk, _ = self._layout()
        return min(self.capacity, max(_LEAST_JOBS, len(devices) * chunk, -(-n_jobs // _CALLS_WANTED)))

    def __call__(self, shared: Any, jobs: Any) -> Any:
        """NumPy results for `jobs`, a pytree whose arrays have up to `capacity` jobs on their first axis."""
        devices, chunk, per_device = self._layout()
        n_jobs = len(jax.tree.leaves(jobs)[0])
        each = -(-n_jobs // len(devices))
        # Unused slots repeat a real job, so that a chunk which reaches into them stays well defined.
        slots = np.minimum(
            np.arange(len(devices))[:, None] * each + np.arange(per_device), n_jobs - 1
        ).ravel()
        arguments = shared, jax.tree.map(lambda array: array[slots], jobs), np.int32(-(-each // chunk))
        with jax.enable_x64(self.double):
            shapes, structure = jax.tree.flatten(jax.tree.map(jax.typeof, arguments))
            key = (self, devices, chunk, structure, tuple(shapes))
            # Threads that arrive together would otherwise each compile their own copy.
            with _compile_locks.setdefault(hash(key), threading.Lock()):
                executable = _compiled(*key)
            results = executable(*arguments)

        def used(array: jax.Array) -> np.ndarray:
            by_device = np.asarray(array).reshape(len(devices), per_device, *array.shape[1:])
            return by_device[:, :each].reshape(-1, *array.shape[1:])[:n_jobs]

        return jax.tree.map(used, results)

    def loop(self, chunk: int) -> Callable[[Any, Any, Any], Any]:
        """One device's work: the first `n_chunks` chunks of `chunk` jobs."""

        @jax.jit
        def run_chunk(shared: Any, jobs: Any) -> Any:
            run = functools.partial(self.job, self.static, shared)
            if chunk > 1:
                return jax.vmap(run)(jobs)
            return jax.tree.map(lambda x: x[None], run(jax.tree.map(lambda x: x[0], jobs)))

        def umbrella_jax_kernel(shared: Any, jobs: Any, n_chunks: Any) -> Any:
            def part(index: Any) -> Any:
                return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, index * chunk, chunk), jobs)

            def store(index: Any, results: Any) -> Any:
                update = functools.partial(lax.dynamic_update_slice_in_dim, start_index=index * chunk, axis=0)
                return jax.tree.map(update, results, run_chunk(shared, part(index)))

            slots, shapes = len(jax.tree.leaves(jobs)[0]), run_chunk.eval_shape(shared, part(0))
            empty = jax.tree.map(lambda x: jnp.zeros((slots, *x.shape[1:]), x.dtype), shapes)
            return lax.fori_loop(0, n_chunks, store, empty)

        return umbrella_jax_kernel

    def _layout(self) -> tuple[tuple[Any, ...], int, int]:
        """The devices, the jobs that run side by side on each, and the jobs per call on each."""
        devices = tuple(jax.local_devices())
        if self.double and devices[0].platform == "tpu":
            devices = tuple(jax.local_devices(backend="cpu"))
        chunk = setting("UMBRELLA_JAX_CHUNK") or chunk_size(devices[0], self.elements)
        per_call = min(max(1, _CALL_ELEMENTS // self.elements), self.most_jobs)
        return devices, chunk, chunk * -(-per_call // chunk)


def chunk_size(device: Any, elements: int) -> int:
    """One block stays within a CPU core's cache.

    An accelerator takes as many as fill a quarter of its memory.
    """
    if device.platform == "cpu":
        return 1
    memory = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_DEVICE_BYTES)
    fitting = max(1, memory // 4 // (_BYTES_PER_ELEMENT * elements))
    return min(2 ** (fitting.bit_length() - 1), 4096)


@functools.lru_cache(maxsize=256)
def _compiled(kernel: Kernel, devices: tuple[Any, ...], chunk: int, structure: Any, shapes: Any) -> Any:
    function, mesh = kernel.loop(chunk), Mesh(np.array(devices), ("jobs",))
    everywhere = split = PartitionSpec()
    if len(devices) > 1:
        split = PartitionSpec("jobs")
        specs = everywhere, split, everywhere
        function = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    placement = tuple(jax.NamedSharding(mesh, spec) for spec in (everywhere, split, everywhere))
    abstract = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(s.shape, s.dtype) for s in shapes])
    options = _CPU_OPTIONS if devices[0].platform == "cpu" else None
    return jax.jit(function, in_shardings=placement).lower(*abstract).compile(options)
