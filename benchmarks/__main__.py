"""Time jaxwave beside its peers, each in a fresh process on the same cores."""

import argparse
import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Timing
from benchmarks.report import draw_curves, print_work

MODULES = ("simulation", "phase_plane", "bounds", "startup")


def works_of(module):
    return import_module(f"benchmarks.{module}").WORKS


def measure_here(module, work, entry, quick, destination):
    chosen = works_of(module)[int(work)]
    found = (*chosen.contenders, *chosen.curves)[int(entry)].measure(quick == "True")
    timings = found if isinstance(found, list) else [found]
    usages = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    peak = max(usage.ru_maxrss for usage in usages) / (2**20 if sys.platform == "darwin" else 2**10)
    document = {"timings": [asdict(timing) for timing in timings], "peak": peak}
    Path(destination).write_text(json.dumps(document, default=float))


def measure_apart(module, work, entry, quick):
    """The timings of one contender or curve, and the peak MiB of its largest process."""
    with tempfile.TemporaryDirectory() as folder:
        destination = Path(folder, "timings.json")
        job = map(str, (module, work, entry, quick, destination))
        command = [sys.executable, "-m", "benchmarks", "--job", *job]
        subprocess.run(command, check=True, stdout=sys.stderr)
        document = json.loads(destination.read_text())
    return [Timing(**timing) for timing in document["timings"]], document["peak"]


def describe_machine():
    probe = "import jax; print('JAX', jax.__version__, 'on', jax.devices()[0].device_kind)"
    backend = subprocess.check_output([sys.executable, "-c", probe], text=True).strip()
    cores = f"{os.cpu_count()} {platform.machine()} cores"
    return f"{cores}, Python {platform.python_version()}, {backend}"


def main():
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MODULES, default=MODULES)
    parser.add_argument("--quick", action="store_true", help="token work, to check that it runs")
    parser.add_argument("--plot", type=Path, help="also draw error against time in this file")
    parser.add_argument("--job", nargs=5, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        return measure_here(*options.job)
    print(describe_machine())
    panels = {}
    for module in options.only:
        for index, work in enumerate(works_of(module)):
            entries = len(work.contenders) + len(work.curves) * bool(options.plot)
            found = [measure_apart(module, index, entry, options.quick) for entry in range(entries)]
            print_work(work, found[: len(work.contenders)])
            for curve, (timings, _) in zip(
                work.curves, found[len(work.contenders) :], strict=False
            ):
                panels.setdefault(work.title, {})[curve.name] = timings
    if panels:
        draw_curves(panels, options.plot)


if __name__ == "__main__":
    main()
