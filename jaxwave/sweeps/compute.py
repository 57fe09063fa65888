"""The loop that keeps a pool busy and hands over each chunk as soon as it is whole."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field

import numpy as np

from jaxwave.sweeps.chunks import Region, flat_indices, neighbours_together
from jaxwave.sweeps.grid import Grid
from jaxwave.sweeps.kernel import Kernel
from jaxwave.sweeps.pool import Pool

# Enough queued work to cover the time that writing a chunk takes.
_TASKS_PER_WORKER = 4


@dataclass
class _Chunk:
    kernel: Kernel
    region: Region
    task_count: int
    parts: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    def rows(self) -> np.ndarray:
        members, rows = (np.concatenate(each) for each in zip(*self.parts, strict=True))
        return rows[np.argsort(members)]


def compute(
    grid: Grid,
    work: Iterable[tuple[Kernel, Region]],
    pool: Pool,
    advance: Callable[[int], None],
) -> Iterator[tuple[Kernel, Region, np.ndarray]]:
    """The output rows of each piece of work, in the order in which they end.

    Which points share a batch depends on the chunk alone, and never on the pool's timing.
    """
    tasks = _tasks(grid, work, pool.batches_per_task)
    running: dict[Future[np.ndarray], tuple[_Chunk, np.ndarray]] = {}
    while True:
        room = _TASKS_PER_WORKER * pool.width()
        while len(running) < room and (task := next(tasks, None)):
            chunk, members, values = task
            running[pool.submit(chunk.kernel, values)] = chunk, members
        if not running:
            return
        # The timeout lets Ctrl-C through, and a growing cluster be noticed.
        for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
            chunk, members = running.pop(future)
            chunk.parts.append((members, future.result()))
            if len(chunk.parts) == chunk.task_count:
                yield chunk.kernel, chunk.region, chunk.rows()
            advance(len(members))


def _tasks(
    grid: Grid, work: Iterable[tuple[Kernel, Region]], batches_per_task: int
) -> Iterator[tuple[_Chunk, np.ndarray, np.ndarray]]:
    for kernel, region in work:
        flat = flat_indices(grid.shape, region)
        values = grid.values(flat)
        order = neighbours_together(grid.positions(flat), kernel.batch)
        size = kernel.batch * batches_per_task
        chunk = _Chunk(kernel, region, math.ceil(len(flat) / size))
        for start in range(0, len(flat), size):
            members = order[start : start + size]
            yield chunk, members, values[members]
