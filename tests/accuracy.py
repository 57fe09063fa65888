"""Print the accuracy table of docs/methods.md: each method against every known speed."""

import jax
import numpy as np
from reference import EXACT, REFERENCE

import jaxwave as jw

ROWS = REFERENCE + EXACT
ADVANCING = [row for row in ROWS if row.speed > 0]
ALONE = [row for row in ADVANCING if not row.has_residents]
WITH_RESIDENTS = [row for row in ADVANCING if row.has_residents]
STUDIES = [
    ("phase-plane", "all", ROWS),
    ("pde", "all", ROWS),
    *((method, "one species", ALONE) for method in ("beta", "optimised", "upper")),
    *((method, "residents", WITH_RESIDENTS) for method in ("beta", "pontryagin", "optimised")),
]


def main():
    print("| method | fronts | ok | lowest | highest | miss / `error` |\n" + "|---" * 6 + "|")
    for method, title, rows in STUDIES:
        found = [
            jax.device_get(jw.speed(jw.catalogue[r.model], r.parameters, method)) for r in rows
        ]
        misses = np.array([each.speed - row.speed for each, row in zip(found, rows, strict=True)])
        relative = misses / [abs(row.speed) for row in rows]
        allowed = [each.error + row.uncertainty for each, row in zip(found, rows, strict=True)]
        coverage = f"{np.nanmax(np.abs(misses) / allowed):.2f}" if title == "all" else ""
        ok = f"{sum(each.ok for each in found)} of {len(rows)}"
        extremes = f"{np.nanmin(relative):+.1e} | {np.nanmax(relative):+.1e}"
        print(f"| `{method}` | {title} | {ok} | {extremes} | {coverage} |", flush=True)


if __name__ == "__main__":
    main()
