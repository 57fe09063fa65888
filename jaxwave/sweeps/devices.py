"""Finding devices and cores."""

import os
from collections.abc import Sequence
from typing import Any

import jax

from jaxwave.errors import InputError, unknown

_PLATFORMS = ("cpu", "gpu", "cuda", "rocm", "tpu")

DeviceChoice = str | Any | Sequence[Any] | None


def find_devices(choice: DeviceChoice = None) -> list[Any]:
    """The local devices meant by "gpu", "gpu:0,2", JAX devices, or None for JAX's default kind."""
    if choice is None:
        return jax.local_devices()
    if isinstance(choice, str):
        return _named(choice)
    devices: list[Any] = list(choice) if isinstance(choice, Sequence) else [choice]
    if not devices or not all(isinstance(device, jax.Device) for device in devices):
        raise InputError(f"device must be a name, such as 'gpu', or JAX devices, not {choice!r}")
    if len({device.platform for device in devices}) > 1:
        raise InputError("the devices of a sweep must be of one kind")
    return devices


def core_count() -> int:
    """The cores that this process may use, which under SLURM are those of its job."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def memory_limit(device: Any) -> int | None:
    """The bytes that JAX may allocate on an accelerator."""
    return (device.memory_stats() or {}).get("bytes_limit")


def _named(choice: str) -> list[Any]:
    platform, separator, numbers = choice.strip().lower().partition(":")
    if platform not in _PLATFORMS:
        raise unknown("device", platform, _PLATFORMS)
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError:
        hint = ". For NVIDIA cards, install the cuda extra" if platform in ("gpu", "cuda") else ""
        raise InputError(
            f"JAX finds no {platform} device here, only {jax.default_backend()}{hint}"
        ) from None
    if not separator:
        return devices
    known = {str(number): device for number, device in enumerate(devices)}
    chosen = dict.fromkeys(number.strip() for number in numbers.split(","))
    for number in chosen:
        if number not in known:
            choices = ", ".join(f"{platform}:{each}" for each in known)
            raise InputError(f"there is no device {platform}:{number}, only {choices}")
    return [known[number] for number in chosen]
