"""Write the sweeps and test functions in files/. Only release 0.1.0 (commit 6ddd3ad) may run this:

    PYTHONPATH=CHECKOUT_OF_6ddd3ad:tests python -P -m release.write_files

The files stand for those that users keep, so a test that fails is never mended by writing them
again. The model files beside them are typed, as users' are.
"""

import json
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

from release import cases

import jaxwave as jw
from jaxwave.sweeps import run


def write_stopped_sweep(out, arguments):
    """Store a chunk for each value of the first axis, and press Ctrl-C before the last."""
    compute, last = run.compute, []

    def chunk_shape(shape, *_):
        last.append(shape[0] - 1)
        return (1, *shape[1:])

    def interrupted(grid, work, *others):
        yield from compute(grid, (each for each in work if each[1][0].start < last[0]), *others)
        raise KeyboardInterrupt

    with (
        mock.patch.multiple(run, chunk_shape=chunk_shape, compute=interrupted),
        suppress(KeyboardInterrupt),
    ):
        jw.sweep(out=out, **arguments)


def write_sweeps():
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in cases.FINISHED.items():
            jw.sweep(out=Path(folder, name), **arguments()).close()
        for name, arguments in cases.STOPPED.items():
            write_stopped_sweep(Path(folder, name), arguments())
        shutil.make_archive(cases.FILES / "sweeps", "zip", folder)


def write_test_functions():
    values = {}
    for name, (model, point, options) in cases.TEST_FUNCTIONS.items():
        result = jw.speed(jw.catalogue[model], point, "optimised", steps=5, **options)
        function = result.details["test_function"]
        jw.save_test_function(function, cases.FILES / f"{name}.json")
        phi = [float(function.phi(u)) for u in cases.DENSITIES]
        values[name] = {"phi": phi, "bound": float(result.speed), "error": float(result.error)}
    (cases.FILES / "values.json").write_text(json.dumps(values, indent=1) + "\n")


if __name__ == "__main__":
    write_sweeps()
    write_test_functions()
