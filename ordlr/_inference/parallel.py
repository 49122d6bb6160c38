"""Long work in chunks, through joblib.

Chunks and their seeds depend on the problem alone, and results are combined in chunk
order, so the digits are the same for any number of workers and any back end.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm.auto import tqdm

from ordlr._math.types import Array

_CHUNK_CELLS = 30_000


@dataclass(frozen=True)
class Workers:
    """How chunks are run."""

    n_jobs: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.n_jobs is not None and not (isinstance(self.n_jobs, Integral) and self.n_jobs):
            raise ValueError(
                "n_jobs must be None, a number of workers, or -1 for all cores; "
                f"got {self.n_jobs!r}."
            )

    def total(
        self, task: Callable[..., Array], jobs: Iterable[Sequence[Any]], n_chunks: int
    ) -> Array:
        """Sum `task(*job)` over the jobs, which are made only as they are needed."""
        parallel = Parallel(n_jobs=self.n_jobs, return_as="generator")
        results = parallel(delayed(task)(*job) for job in jobs)
        if self.progress:
            results = tqdm(results, total=n_chunks, unit="chunk")
        total: Array = np.sum(list(results), axis=0)
        return total


def chunks(n_tables: int, n_cells: int) -> list[range]:
    """Split table numbers into runs of a convenient size."""
    size = max(1, _CHUNK_CELLS // n_cells)
    return [range(first, min(first + size, n_tables)) for first in range(0, n_tables, size)]


def seeded_chunks(
    n_tables: int, n_cells: int, rng: np.random.Generator
) -> list[tuple[int, list[int]]]:
    """Return the size and the seed of each chunk of a simulation."""
    root = int(rng.integers(2**63))
    return [(len(run), [root, run.start]) for run in chunks(n_tables, n_cells)]
