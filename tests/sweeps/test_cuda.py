"""Every batched kernel lowers for CUDA, on any machine, and never calls back to the host."""

import re

import jax
import numpy as np
import pytest

import jaxwave as jw
from jaxwave.methods import METHODS
from jaxwave.sweeps.chunks import batch_size
from jaxwave.sweeps.kernel import Job, Kernel

VARIANTS = [(method(), False) for method in METHODS.values()] + [
    (jw.Pde(precision=32), False),
    (jw.PhasePlane(), True),
]
MODELS = [
    "porous-fisher",
    *(
        pytest.param(name, marks=pytest.mark.slow)
        for name in ("ecm-crowded", "fisher-stefan", "haptotaxis")
    ),
]


def lower_for_cuda(job):
    kernel = Kernel(job, batch_size(job, "gpu", 10**6, 10**6))
    values = jax.ShapeDtypeStruct((kernel.batch, len(job.model.parameter_names)), np.float64)
    return jax.export.export(kernel.function, platforms=["cuda"])(values)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("method", "sensitivity"), VARIANTS, ids=lambda x: getattr(x, "name", x))
def test_kernel_lowers_for_cuda(name, method, sensitivity):
    exported = lower_for_cuda(Job(jw.catalogue[name], method, sensitivity))
    assert exported.platforms == ("cuda",)
    targets = re.findall(r"custom_call @([\w.]+)", exported.mlir_module())
    assert not [target for target in targets if re.search("callback|lapack", target)]


def test_a_host_callback_would_be_caught():
    def diffusion(u, p):
        shape = jax.ShapeDtypeStruct((), np.float64)
        held = jax.lax.stop_gradient(p["a"])
        return jax.pure_callback(np.abs, shape, held, vmap_method="expand_dims")

    with pytest.raises((NotImplementedError, ValueError), match="callback|lowering platform"):
        lower_for_cuda(Job(jw.Model(diffusion, lambda u, p: u * (1 - u)), jw.Linear()))
