"""One method, vmapped over a batch of fixed size and compiled once for each device."""

import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import make_single_device_sharding
from jaxtyping import Array, Float

from jaxwave.compilation import compiler_options, tracing
from jaxwave.methods import Method
from jaxwave.methods.hand_over import hands_over, prevails
from jaxwave.methods.speed import evaluate
from jaxwave.model.model import Model
from jaxwave.result import Result
from jaxwave.sweeps.devices import memory_limit

# The columns of a kernel's output. The sensitivities follow, in the model's order.
SPEED, ERROR, STATUS, REGIME, SENSITIVITIES = range(5)

# Two batches may be on a device at once, and the user's own arrays too.
_MEMORY_SHARE = 0.25


@dataclass(frozen=True)
class Job:
    """What to compute at each point. `quick` says that there are too few to repay optimisation."""

    model: Model
    method: Method
    sensitivity: bool = False
    quick: bool = False

    def row(self, values: Float[Array, " parameters"]) -> tuple[Float[Array, " columns"], Result]:
        """The output row for a row of parameters, and the result without its details."""

        def solve(values: Array) -> tuple[Array, Result]:
            point: Mapping[str, Any] = dict(zip(self.model.parameter_names, values, strict=True))
            found = evaluate(self.model, point, self.method)
            bare = Result(found.speed, found.error, found.code, found.regime_code, {}, found.kind)
            return found.speed, bare

        if self.sensitivity:
            slopes, found = jax.jacfwd(solve, has_aux=True)(values)
            slopes = jnp.where(found.ok, slopes, jnp.nan)
        else:
            slopes, found = jnp.zeros(0), solve(values)[1]
        codes = jnp.array([found.code, found.regime_code], dtype=float)
        return jnp.concatenate([jnp.array([found.speed, found.error]), codes, slopes]), found


class Kernel:
    """Threads may call a kernel at once: they share its executable, which releases the GIL."""

    def __init__(self, job: Job, batch: int) -> None:
        self.job = job
        self.batch = batch
        self._kind = ""
        # Without `keep_unused`, a model with no parameters would lose its device.
        self.function = jax.jit(self._rows, keep_unused=True)
        self._executables: dict[Any, tuple[Any, int]] = {}
        self._locks: dict[Any, threading.Lock] = {}
        self._general_kernels: dict[int, Kernel] = {}
        self._tracing = threading.Lock()

    def kind(self) -> str:
        """The kind of the results. This traces the method, so bad options raise here."""
        if not self._kind:
            self._trace(self.batch, None)
        return self._kind

    def __call__(self, values: np.ndarray, device: Any) -> np.ndarray:
        """An output row for each row of parameters, however many."""
        rows = self._run(values, device)
        left = np.flatnonzero(hands_over(self.job.model, rows[:, STATUS]))
        if len(left):
            second = self._general(device.platform)._run(values[left], device)
            taken = prevails(second[:, STATUS], rows[left, STATUS])
            rows[left[taken]] = second[taken]
        return rows

    def _general(self, platform: str) -> "Kernel":
        """The kernel of the general system, which is compiled only if a point needs it."""
        job = replace(self.job, model=self.job.model.as_system())
        sizes = job.method.workload(job.model)
        batch = min(self.batch, sizes.cpu_batch if platform == "cpu" else sizes.gpu_batch)
        return self._general_kernels.setdefault(batch, Kernel(job, batch))

    def _run(self, values: np.ndarray, device: Any) -> np.ndarray:
        executable, batch = self.executable(device)
        parts = []
        for start in range(0, len(values), batch):
            part = values[start : start + batch]
            # Copies of the last point cost no more than it does.
            padded = part[np.minimum(np.arange(batch), len(part) - 1)]
            parts.append(np.asarray(executable(padded))[: len(part)])
        return np.concatenate(parts)

    def executable(self, device: Any) -> tuple[Any, int]:
        """The compiled function and its batch size, which is cut to fit the device's memory."""
        with self._locks.setdefault(device, threading.Lock()):
            batch, limit, job = self.batch, None, self.job
            while device not in self._executables:
                flags = compiler_options(device.platform, job.method.effort(job.quick))
                compiled = self._trace(batch, device).lower().compile(flags)
                limit = limit or memory_limit(device)
                excess = _bytes_needed(compiled) / (_MEMORY_SHARE * limit) if limit else 0
                if excess <= 1 or batch == 1:
                    self._executables[device] = compiled, batch
                batch = max(batch >> int(excess).bit_length(), 1)
            return self._executables[device]

    def _rows(self, values: Float[Array, "batch parameters"]) -> Float[Array, "batch columns"]:
        rows, results = jax.vmap(self.job.row)(values)
        self._kind = results.kind
        return rows

    def _trace(self, batch: int, device: Any) -> Any:
        shape = (batch, len(self.job.model.parameter_names))
        sharding = None if device is None else make_single_device_sharding(device)
        # One thread traces; the others then find its trace in JAX's cache.
        with self._tracing, tracing():
            return self.function.trace(jax.ShapeDtypeStruct(shape, np.float64, sharding=sharding))


def kernel_for(job: Job, batch: int) -> Kernel:
    """A kernel, from an earlier sweep in this process if there was one like it."""
    return _remembered(job, batch) if _is_hashable(job) else Kernel(job, batch)


_remembered = lru_cache(maxsize=64)(Kernel)


def _is_hashable(job: Hashable) -> bool:
    try:
        hash(job)
    except TypeError:
        return False
    return True


def _bytes_needed(compiled: Any) -> int:
    memory = compiled.memory_analysis()
    if memory is None:
        return 0
    return memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
