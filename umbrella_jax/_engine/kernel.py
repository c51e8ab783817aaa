"""A compiled loop over jobs, sharded over this process's devices.

A job is one batch of replicates. Its result depends on its own arguments alone, and so on neither the
number of devices nor the *chunk*, the number of jobs that run side by side. A CPU core takes one job at a
time, which stays in its cache. An accelerator takes all the jobs of a call, or as many as its memory holds.
"""

from __future__ import annotations

import contextlib
import functools
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import Array

from .devices import is_accelerator, kernel_devices, memory_bytes, setting

Spec = TypeVar("Spec", bound=Hashable)
Shared = TypeVar("Shared")
Job = TypeVar("Job")
Result = TypeVar("Result")

# Numbers handled per call and device. On a CPU core that is some tens of milliseconds, so that Python's
# share is small. On an accelerator it is a few gigabytes, so that launches are few.
_CPU_CALL_ELEMENTS = 2**24
_ACCELERATOR_CALL_ELEMENTS = 2**28
_MOST_ACCELERATOR_JOBS = 2**14
_LEAST_JOBS = 10
_CALLS_WANTED = 8
# Two calls may be on a card at once, so that one runs while the host serves the other, and each may take
# this share of its memory.
_CALLS_PER_ACCELERATOR = 2
_SHARE_OF_MEMORY = 1 / 4
# Every core already runs a kernel, so handing parts of one to XLA's own threads only adds waiting.
# XLA also keeps to 256-bit vectors unless it is told that wider ones, where they exist, are welcome.
_CPU_OPTIONS: dict[str, xla.OptionValue] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
}

_compile_locks: dict[int, threading.Lock] = {}
_turns = defaultdict[jax.Device, threading.Semaphore](lambda: threading.Semaphore(_CALLS_PER_ACCELERATOR))


class Layout(NamedTuple):
    """How the jobs of one call are laid over the devices."""

    devices: tuple[jax.Device, ...]
    accelerator: bool
    slots: int  # for jobs, on each device
    chunk: int


@dataclass(frozen=True)
class Kernel(Generic[Spec, Shared, Job, Result]):
    """`job(spec, shared, one job's arrays)`, for many jobs. Equal specs and shapes compile once."""

    job: Callable[[Spec, Shared, Job], Result]
    spec: Spec
    elements: int  # about how many numbers a job handles
    most_jobs: int = 512  # per call on a CPU device, which sets aside room for the results of all
    double: bool = False  # run in float64, for exact enumeration
    is_tuned: bool = False  # compile for the fastest code, and not in the shortest time

    @property
    def capacity(self) -> int:
        """The most jobs in one call. All processes of a run must have like devices, and so agree on it."""
        devices = kernel_devices(double=self.double)
        if is_accelerator(devices[0]):
            most = min(_ACCELERATOR_CALL_ELEMENTS // self.elements, _MOST_ACCELERATOR_JOBS)
            return len(devices) * 2 ** (max(1, most).bit_length() - 1)
        return len(devices) * max(1, min(_CPU_CALL_ELEMENTS // self.elements, self.most_jobs))

    def jobs_per_call(self, n_jobs: int) -> int:
        """On a CPU even a short run is cut into several calls, so that every core gets some."""
        if is_accelerator():
            return self.capacity
        return min(self.capacity, max(_LEAST_JOBS, -(-n_jobs // _CALLS_WANTED)))

    def layout(self, n_jobs: int) -> Layout:
        devices = kernel_devices(double=self.double)
        accelerator = is_accelerator(devices[0])
        slots = _rounded_up(-(-n_jobs // len(devices))) if accelerator else self.capacity // len(devices)
        chunk = min(slots, setting("UMBRELLA_JAX_CHUNK") or (slots if accelerator else 1))
        return Layout(devices, accelerator, chunk * -(-slots // chunk), chunk)

    def compile(self, shared: Shared, jobs: Job) -> tuple[Layout, jax.stages.Compiled]:
        """What a call with these arguments runs, compiled unless it has been before."""
        one_job = jax.tree.map(lambda array: array[0], jobs)
        arrays, structure = jax.tree.flatten((shared, one_job))
        types = tuple((np.shape(array), np.result_type(array)) for array in arrays)
        key = self, self.layout(_length(jobs)), structure, types
        # Threads that arrive together would otherwise each compile their own copy.
        with _compile_locks.setdefault(hash(key), threading.Lock()):
            return _compiled(*key)

    def __call__(self, shared: Shared, jobs: Job) -> Result:
        """NumPy results for `jobs`, whose arrays have up to `capacity` jobs on their first axis."""
        (devices, accelerator, slots, chunk), executable = self.compile(shared, jobs)
        n_jobs = _length(jobs)
        each = -(-n_jobs // len(devices))
        # Unused slots repeat a real job, so that a chunk which reaches into them stays well defined.
        job_of_slot = np.minimum(
            np.arange(len(devices))[:, None] * each + np.arange(slots), n_jobs - 1
        ).ravel()
        in_slots = jobs if len(job_of_slot) == n_jobs else jax.tree.map(lambda x: x[job_of_slot], jobs)

        def used(array: jax.Array) -> np.ndarray:
            by_device = np.asarray(array).reshape(len(devices), slots, *array.shape[1:])
            return by_device[:, :each].reshape(len(devices) * each, *array.shape[1:])[:n_jobs]

        turn = _turns[devices[0]] if accelerator else contextlib.nullcontext()
        with turn, jax.enable_x64(self.double), xla.standard_jax():
            return jax.tree.map(used, executable(shared, in_slots, np.int32(-(-each // chunk))))

    def loop(self, layout: Layout) -> Callable[[Shared, Job, Int[Array, ""]], Result]:
        """One device's work. A CPU stops after the first `n_chunks` chunks."""
        chunk = layout.chunk

        @jax.jit
        def run_chunk(shared: Shared, jobs: Job) -> Result:
            run = functools.partial(self.job, self.spec, shared)
            if chunk > 1:
                return jax.vmap(run)(jobs)
            return jax.tree.map(lambda x: x[None], run(jax.tree.map(lambda x: x[0], jobs)))

        def umbrella_jax_kernel(shared: Shared, jobs: Job, n_chunks: Int[Array, ""]) -> Result:
            def part(index: Array) -> Job:
                return jax.tree.map(lambda x: xla.slice_rows(x, index * chunk, chunk), jobs)

            def store(index: Array, results: Result) -> Result:
                update = functools.partial(lax.dynamic_update_slice_in_dim, start_index=index * chunk, axis=0)
                return jax.tree.map(update, results, run_chunk(shared, xla.apart(part, index, index=index)))

            with xla.for_accelerator(layout.accelerator):
                if layout.slots == chunk:
                    return run_chunk(shared, jobs)
                shapes = run_chunk.eval_shape(shared, part(jnp.int32(0)))
                empty = jax.tree.map(lambda x: jnp.zeros((layout.slots, *x.shape[1:]), x.dtype), shapes)
                return xla.repeat(store, empty, needed=n_chunks, most=layout.slots // chunk)

        return umbrella_jax_kernel


def _length(jobs: object) -> int:
    return len(jax.tree.leaves(jobs)[0])


def _rounded_up(n: int) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12, ...: few shapes to compile, and at most a third of padding."""
    step = 2 ** max(0, (n - 1).bit_length() - 2)
    return -(-n // step) * step


@functools.lru_cache(maxsize=256)
def _compiled(
    kernel: Kernel,
    layout: Layout,
    structure: jax.tree_util.PyTreeDef,
    types: tuple[tuple[tuple[int, ...], np.dtype], ...],
) -> tuple[Layout, jax.stages.Compiled]:
    """The kernel, with a smaller chunk if the compiler finds it too large for an accelerator's memory."""
    while True:
        with jax.enable_x64(kernel.double), xla.standard_jax():
            arrays = [jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(t)) for shape, t in types]
            shared, one_job = jax.tree.unflatten(structure, arrays)
            compiled = _compile(kernel, layout, shared, one_job)
        if not layout.accelerator or layout.chunk == 1 or (memory := compiled.memory_analysis()) is None:
            return layout, compiled
        excess = memory.temp_size_in_bytes / (_SHARE_OF_MEMORY * memory_bytes(layout.devices[0]))
        if excess <= 1:
            return layout, compiled
        fitting = (c for c in range(int(layout.chunk / excess), 0, -1) if layout.slots % c == 0)
        layout = layout._replace(chunk=next(fitting, 1))


def _compile(kernel: Kernel, layout: Layout, shared: object, one_job: object) -> jax.stages.Compiled:
    function, mesh = kernel.loop(layout), Mesh(np.array(layout.devices), ("jobs",))
    everywhere = split = PartitionSpec()
    if len(layout.devices) > 1:
        split = PartitionSpec("jobs")
        specs = everywhere, split, everywhere
        function = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    placement = tuple(jax.NamedSharding(mesh, spec) for spec in (everywhere, split, everywhere))
    slots = len(layout.devices) * layout.slots
    jobs = jax.tree.map(lambda x: jax.ShapeDtypeStruct((slots, *x.shape), x.dtype), one_job)
    lowered = jax.jit(function, in_shardings=placement).lower(
        shared, jobs, jax.ShapeDtypeStruct((), np.int32)
    )
    if layout.devices[0].platform != "cpu":
        return lowered.compile()
    options = xla.known_options(_CPU_OPTIONS) | xla.emitter(is_quick=not kernel.is_tuned)
    return lowered.compile(options)  # type: ignore[arg-type]  # XLA takes whole numbers too
