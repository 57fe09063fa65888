"""`jaxwave doctor`: show the devices, and check known speeds on each."""

import argparse
import platform
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import jax
import numpy as np

from jaxwave import __version__
from jaxwave.cli.output import print_json, print_table, progress
from jaxwave.methods import METHODS
from jaxwave.model.catalogue import catalogue
from jaxwave.status import Status
from jaxwave.sweeps.devices import core_count, find_devices, memory_limit

_PACKAGES = ("jax", "jaxlib", "diffrax", "optax", "xarray", "zarr", "distributed")
# Hadeler and Rothe's exact speeds, by b: 2 for a pulled front, (2 + b)/√(2b) for a pushed one.
_MODEL = "hadeler-rothe"
_EXACT = {0.0: 2.0, 8.0: 2.5, 32.0: 4.25}
# Each method, its options, and the relative error that it must not exceed.
_CHECKS: tuple[tuple[str, dict[str, Any], float], ...] = (
    ("phase-plane", {}, 1e-8),
    ("beta", {}, 1e-8),
    ("pde", {}, 1e-3),
    ("pde", {"precision": 32}, 1e-3),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", help="cpu, gpu or gpu:0,1 (default: every device)")
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")


def run(arguments: argparse.Namespace) -> int:
    devices = find_devices(arguments.device)
    if arguments.device is None and devices[0].platform != "cpu":
        devices += jax.local_devices(backend="cpu")[:1]
    checks = _check_all(devices)
    report = {
        "versions": _versions(),
        "cores": core_count(),
        "devices": [_describe(device) for device in devices],
        "checks": checks,
        "ok": all(check["passed"] for check in checks),
    }
    if arguments.json:
        print_json(report)
    else:
        _print(report)
    return int(not report["ok"])


def _versions() -> dict[str, str | None]:
    versions: dict[str, str | None] = {"jaxwave": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            versions[package] = None
    return versions


def _name(device: Any) -> str:
    """The name that `--device` takes."""
    return f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"


def _describe(device: Any) -> dict[str, Any]:
    return {"name": _name(device), "kind": device.device_kind, "memory": memory_limit(device)}


def _check_all(devices: list[Any]) -> list[dict[str, Any]]:
    from jaxwave.sweeps.kernel import Job, Kernel

    cases = []
    for method, options, allowed in _CHECKS:
        kernel = Kernel(Job(catalogue[_MODEL], METHODS[method](**options)), len(_EXACT))
        cases += [(kernel, options, device, allowed) for device in devices]
    checks = []
    threads = ThreadPoolExecutor(core_count())
    try:
        with progress("checking", len(cases)) as update:
            for check in threads.map(lambda case: _check(*case), cases):
                checks.append(check)
                update(len(checks))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
    return sorted(checks, key=lambda check: check["device"])


def _check(kernel: Any, options: dict[str, Any], device: Any, allowed: float) -> dict[str, Any]:
    from jaxwave.sweeps.kernel import SPEED, STATUS

    try:
        rows = kernel(np.array(list(_EXACT))[:, None], device)
        error = float(np.max(np.abs(rows[:, SPEED] / np.array(list(_EXACT.values())) - 1)))
        status = Status(int(rows[:, STATUS].max())).label
    except RuntimeError as fault:  # A broken driver is a finding, not a crash.
        error, status = np.nan, str(fault).partition("\n")[0]
    return {
        "device": _name(device),
        "method": kernel.job.method.name,
        "options": options,
        "error": error,
        "allowed": allowed,
        "status": status,
        "passed": error <= allowed,
    }


def _print(report: dict[str, Any]) -> None:
    versions = report["versions"].items()
    print(", ".join(f"{name} {number or 'absent'}" for name, number in versions))
    for device in report["devices"]:
        memory = device["memory"]
        size = f"{memory / 2**30:.1f} GiB" if memory else f"{report['cores']} cores"
        print(f"{device['name']}: {device['kind']}, {size}")
    if all(device["name"].startswith("cpu") for device in report["devices"]):
        print("No GPU is in use. For NVIDIA cards, install the cuda extra.")
    print(f"\n{len(_EXACT)} exact speeds of {_MODEL}:")
    rows = [["device", "method", "relative error", "allowed", ""]]
    for check in report["checks"]:
        options = "".join(f" --{name} {value}" for name, value in check["options"].items())
        cause = "" if check["status"] == "ok" else f": {check['status']}"
        verdict = "ok" if check["passed"] else f"FAILED{cause}"
        errors = f"{check['error']:.1e}", f"{check['allowed']:.0e}"
        rows.append([check["device"], check["method"] + options, *errors, verdict])
    print_table(rows)
