"""How long the command line keeps its user waiting, beside the import of JAX and diffrax."""

import math
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.harness import Contender, Timing, Work, timed


def _seconds(*words, cache="off"):
    command = [sys.executable, *words]
    environment = os.environ | {"JAXWAVE_CACHE": cache}
    run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
    return timed(run)[1]


def _median_of(*words):
    def measure(quick):
        times = [_seconds(*words) for _ in range(1 if quick else 7)]
        return Timing(1, statistics.median(times), 0.0, math.nan)

    return measure


def _speed(quick):
    def run(m, cache):
        words = ("-m", "jaxwave", "speed", "porous-fisher", "-p", f"m={m}", "-p", "n=1")
        return _seconds(*words, cache=cache)

    with tempfile.TemporaryDirectory() as cache:
        first = run(2, cache)
        repeated = statistics.median(run(m, cache) for m in ([3] if quick else [1, 1.5, 3, 4, 5]))
    return Timing(1, repeated, first - repeated, math.nan)


def _against_import(title, ours, target):
    peer = Contender("`import jax, diffrax`", _median_of("-c", "import jax, diffrax"), target)
    return Work(title, (ours, peer), unit="runs")


WORKS = [
    _against_import(
        "A repeated `jaxwave speed porous-fisher`, with other values",
        Contender("jaxwave", _speed, note="the first, uncached run takes time plus compile."),
        1 / 3,
    ),
    _against_import("`jaxwave --help`", Contender("jaxwave", _median_of("-m", "jaxwave", "-h")), 1),
    _against_import(
        "`jaxwave models`", Contender("jaxwave", _median_of("-m", "jaxwave", "models")), 1
    ),
]
