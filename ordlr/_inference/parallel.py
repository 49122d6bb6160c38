"""Long work in chunks, through joblib.

Chunks and their seeds depend on the problem alone, and results are combined in chunk
order, so the digits are the same for any number of workers and any back end.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, starmap
from numbers import Integral
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from tqdm import TqdmWarning

from ordlr._common.types import Array
from ordlr._math import work

_CHUNK_CELLS = 30_000
_CHUNKS_A_WAVE = 8  # for each worker, between looks at whether to stop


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

    def results(self, task: Callable[..., Any], jobs: Iterable[Sequence[Any]]) -> Iterator[Any]:
        """Yield `task(*job)` for each job in turn. Jobs are made and run only as needed."""
        jobs = iter(jobs)
        n_workers = effective_n_jobs(self.n_jobs)
        if n_workers == 1:
            yield from starmap(task, jobs)
            return
        # Some back ends can neither stream results nor pickle a local function.
        portable = delayed(wrap_non_picklable_objects(task, keep_wrapper=False))
        with Parallel(n_jobs=self.n_jobs) as parallel:
            while wave := list(islice(jobs, _CHUNKS_A_WAVE * n_workers)):
                yield from parallel(portable(*job) for job in wave)

    def gather(
        self, task: Callable[..., Any], jobs: Iterable[Sequence[Any]], count: int, unit: str
    ) -> list[Any]:
        """List `task(*job)` for every job, under a progress bar if one was asked for."""
        results = self.results(task, jobs)
        if not self.progress:  # even a disabled bar starts a thread and fixes the start method
            return list(results)
        # In a notebook without ipywidgets this import warns, and then gives a bar of plain text.
        with warnings.catch_warnings(action="ignore", category=TqdmWarning):
            from tqdm.auto import tqdm
        return list(tqdm(results, total=count, unit=unit))

    def total(
        self, task: Callable[..., Array], jobs: Iterable[Sequence[Any]], n_chunks: int
    ) -> Array:
        """Sum `task(*job)` over the jobs."""
        total: Array = np.sum(self.gather(task, jobs, n_chunks, "chunk"), axis=0)
        return total


def chunks(n_tables: int, n_cells: int, most: int = _CHUNK_CELLS) -> list[range]:
    """Split table numbers into runs of a convenient size, and of `most` at most."""
    runs = work.chunks(n_tables, min(_CHUNK_CELLS // n_cells, most))
    return [range(run.start, run.stop) for run in runs]


def seeded_chunks(
    n_tables: int, n_cells: int, seed: int, most: int = _CHUNK_CELLS
) -> list[tuple[int, list[int]]]:
    """Return the size and the seed of each chunk of a simulation."""
    return [(len(run), [seed, run.start]) for run in chunks(n_tables, n_cells, most)]
