"""The kernels in the form that they take on a GPU or TPU, run on the CPU and lowered for the others."""

import contextlib
import re
import threading

import jax
import numpy as np
import pytest

import umbrella_jax as uj
from umbrella_jax._core import xla
from umbrella_jax._engine import kernel
from umbrella_jax._statistics import pure

DATA = np.random.default_rng(0).integers(9, size=(3, 12))
EVERY_FAMILY = [uj.MackWolfe(), uj.Shan(), uj.Brion(), uj.GoyalKumar(c=2), uj.LocationScale("normal")]


@pytest.fixture
def accelerator_form(monkeypatch):
    @contextlib.contextmanager
    def form():
        with monkeypatch.context() as patch:
            patch.setenv("UMBRELLA_JAX_ACCELERATOR_FORM", "1")
            yield

    return form


SAME_COUNTS = {
    "untied": lambda: uj.power(
        [uj.Design((7, 12, 8), (0, h, 0)) for h in (0, 0.5, 1)],
        [uj.ChenWolfe(), uj.Shan(1), uj.Mood()],
        n_simulations=1300,
        method="permutation",
    ),
    "tied": lambda: uj.power(
        [uj.Design((7, 12, 8), (0, h, 0), resolution=1) for h in (0.5, 1)], n_simulations=600, n_resamples=255
    ),
    "permutation": lambda: uj.homogeneity_test(DATA, uj.Zhang()),
    "large": lambda: uj.homogeneity_test(np.random.default_rng(0).normal(size=(3, 90)), uj.Shan()),
}


@pytest.mark.parametrize("name", SAME_COUNTS)
@pytest.mark.slow
def test_the_accelerators_form_gives_the_cpus_counts(name, accelerator_form):
    on_cpu = SAME_COUNTS[name]().to_dict()
    with accelerator_form():
        assert SAME_COUNTS[name]().to_dict() == on_cpu


@pytest.mark.slow
def test_the_accelerators_form_of_a_pure_function_gives_the_cpus_values():
    rng, statistic = np.random.default_rng(0), uj.Shan()
    values, sizes = rng.normal(size=(300, 3, 6)).round(1).astype("f"), rng.integers(1, 7, (300, 3))
    with xla.for_accelerator(True):
        found = jax.jit(pure._of_batch)(statistic, values, sizes.astype("f"))
    np.testing.assert_allclose(found, jax.vmap(statistic)(values, sizes), atol=1e-5)


def test_a_chunk_shrinks_to_the_memory_that_the_compiler_measures(accelerator_form, monkeypatch):
    def run():
        return uj.homogeneity_test(DATA[:, :7], method="permutation").pvalue

    compile_, layouts, expected = kernel._compile, [], run()
    monkeypatch.setattr(kernel, "_compile", lambda *given: layouts.append(given[1]) or compile_(*given))
    monkeypatch.setattr(kernel, "memory_bytes", lambda device: 2**20)
    with accelerator_form():
        assert run() == expected
    assert layouts[-1].chunk < layouts[0].chunk == layouts[-1].slots


def test_threads_take_turns_on_an_accelerator(accelerator_form, monkeypatch):
    inside, most, meeting = [], [], threading.Barrier(3)

    def executable(shared, jobs, n_chunks):
        inside.append(None)
        most.append(len(inside))
        with contextlib.suppress(threading.BrokenBarrierError):
            meeting.wait(timeout=0.5)  # a third thread would arrive now, if it could
        inside.pop()
        return jobs

    monkeypatch.setattr(kernel.Kernel, "compile", lambda self, *_: (self.layout(1), executable))
    with accelerator_form():
        threads = [
            threading.Thread(target=kernel.Kernel(None, None, 1), args=(None, np.zeros(1))) for _ in range(6)
        ]
        for method in ("start", "join"):
            for thread in threads:
                getattr(thread, method)()
    assert (len(most), max(most)) == (6, 2)


class Captured(Exception):
    pass


HOT_KERNELS = {
    "permutation": ("resample_batch", lambda: uj.homogeneity_test(DATA, uj.MaxOf(*EVERY_FAMILY, uj.Zhang()))),
    "bootstrap": ("count_batch", lambda: uj.homogeneity_test(DATA, uj.LocationScale(), method="bootstrap")),
    "draws": ("count_rejections", lambda: uj.power(uj.Design((9,) * 3), EVERY_FAMILY, method="asymptotic")),
    "discrete": (
        "count_rejections",
        lambda: uj.power(
            uj.Design((9,) * 3, distribution=uj.Empirical(range(7))), EVERY_FAMILY, method="asymptotic"
        ),
    ),
    "function": (
        "apply_to_draws",
        lambda: uj.power(uj.Design((9,) * 3), lambda values, sizes: values[1].sum()),
    ),
}


@pytest.mark.filterwarnings("ignore:The limit of GoyalKumar")
@pytest.mark.parametrize("name", HOT_KERNELS)
def test_hot_kernels_lower_for_accelerators_in_32_bits_without_callbacks(name, accelerator_form, monkeypatch):
    def capture(*arguments):
        raise Captured(*arguments)

    job, call = HOT_KERNELS[name]
    monkeypatch.setattr(kernel.Kernel, "__call__", capture)
    monkeypatch.setattr(kernel.Kernel, "compile", lambda *_: None)
    with accelerator_form(), jax.enable_x64(False):
        with pytest.raises(Captured) as captured:
            call()
        hot, shared, jobs = captured.value.args
        assert hot.job.__name__ == job
        loop, jobs = jax.jit(hot.loop(hot.layout(4))), jax.tree.map(lambda x: x[[0] * 4], jobs)
        module = jax.export.export(loop, platforms=["cuda", "tpu"])(shared, jobs, np.int32(1)).mlir_module()
    # Attributes, such as a window's padding, are 64-bit in every StableHLO module; values are not.
    operations = re.sub(r"\w+ = dense<[^>]*> : tensor<[^>]*>(?=[,}])|#loc.*", "", module)
    assert not re.findall(
        r"tensor<[^>]*[if]64>|stablehlo.case|callback|custom_call|infeed|outfeed", operations
    )
