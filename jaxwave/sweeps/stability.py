"""A look at the stability of a sweep of a general system that did not ask for it."""

import warnings
from dataclasses import replace

import numpy as np

from jaxwave.errors import InputError
from jaxwave.methods.speed import speed
from jaxwave.status import Status
from jaxwave.sweeps.plan import Plan

# Each test takes a second or two.
_SAMPLE = 8


def warn_of_unstable_fronts(plan: Plan) -> None:
    """Test the first point, the last, and a few at random."""
    untested = [job.method for job in plan.jobs if job.method.options.get("stability") is False]
    if not (untested and plan.model.is_general and len(plan.model.species) > 1):
        return
    method, size = replace(untested[0], stability=True), plan.grid.size  # type: ignore[call-arg]
    drawn = np.random.default_rng(0).integers(size, size=_SAMPLE - 2)
    rows = plan.grid.values(np.unique([0, size - 1, *drawn]))
    unstable = []
    for row in rows:
        point = dict(zip(plan.model.parameter_names, row, strict=True))
        try:
            if speed(plan.model, point, method).code == Status.UNSTABLE:
                unstable.append(", ".join(f"{name}={value:.6g}" for name, value in point.items()))
        except InputError:  # An invalid point has its status in the sweep.
            continue
    if unstable:
        warnings.warn(
            f"{len(unstable)} of {len(rows)} sampled fronts are unstable, as at {unstable[0]}, so "
            "their speeds are not those of real fronts; sweep with the option stability",
            stacklevel=2,
        )
