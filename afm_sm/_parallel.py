"""Run long computations on parallel workers, with a progress bar and reproducible seeds."""

import contextlib
import math
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import cloudpickle
import joblib
import numpy as np
from tqdm import tqdm

from afm_sm import _checks
from afm_sm.exceptions import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
Seed = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None

_CHUNKS_PER_WORKER = 12
"""More chunks balance the workers' loads, but each is sent separately. It affects only speed."""
_CHUNKS_PER_ROUND = 4
"""The chunks that each worker is sent at once by `_run_in_rounds`. It affects only speed."""
_PROGRESS_DELAY_SECONDS = 2.0
"""By default, a run that is shorter than this shows no progress bar."""
_MAX_N_JOBS = 1024
"""An n_jobs beyond this, of either sign, is taken for a mistake. -n means all cores but n - 1."""
_SEED_WORDS = 4
_MAX_INT32 = 2**31 - 1
"""A RandomState seeds a Generator with four integers, in a range that every platform can draw."""
_ENTROPY_BOUND = 2**63
"""The entropy of a computation is any non-negative 64-bit integer."""


def generator(rng: Seed) -> np.random.Generator:
    if isinstance(rng, np.random.RandomState):
        seed = rng.randint(_MAX_INT32, size=_SEED_WORDS)
        return np.random.default_rng(seed)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be None, an integer of at least 0 or a NumPy Generator; got {rng!r}."
        ) from None


def entropy(rng: Seed) -> int:
    """Draw from `rng` the one integer from which all the draws of a computation are seeded."""
    return int(generator(rng).integers(_ENTROPY_BOUND))


def seeded(i: int, entropy: int) -> np.random.Generator:
    """Return the generator of draw `i`, which is the same on whichever worker runs the draw."""
    return np.random.default_rng([i, entropy])


@dataclass(frozen=True)
class Runner:
    """Runs tasks with the user's choice of `n_jobs` and `progress`."""

    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if _checks.optional_integer("n_jobs", self.n_jobs, -_MAX_N_JOBS, _MAX_N_JOBS) == 0:
            raise InputError("n_jobs cannot be 0. Give a number of workers, or -1 for all cores.")
        if self.progress is not None:
            _checks.flag("progress", self.progress)

    def draws(
        self, draw: Callable[[np.random.Generator], Result], reps: int, entropy: int
    ) -> list[Result]:
        """Return draw(generator) for `reps` generators, each seeded by its number and `entropy`."""
        return self.map(partial(_run_draw, draw, entropy), range(reps), "draw")

    def map(self, task: Callable[[Item], Result], items: Sequence[Item], unit: str) -> list[Result]:
        """Return task(item) for each item, in order. `unit` names an item in the progress bar."""
        interactive = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        shows_bar = interactive if self.progress is None else self.progress
        results: list[Result] = []
        with (
            tqdm(
                total=len(items),
                unit=unit,
                disable=not shows_bar,
                delay=0 if self.progress else _PROGRESS_DELAY_SECONDS,
                leave=False,
            ) as bar,
            contextlib.closing(self._batches(task, items)) as batches,
        ):
            for batch in batches:
                results.extend(batch)
                bar.update(len(batch))
        return results

    def _batches(self, task: Callable[[Item], Result], items: Sequence[Item]) -> Any:
        """Yield lists of results in the order of `items`, computed here or on the workers."""
        workers = 1 if self.n_jobs == 1 else joblib.effective_n_jobs(self.n_jobs)
        if workers == 1 or len(items) == 1:
            yield from ([task(item)] for item in items)
            return
        size = math.ceil(len(items) / (workers * _CHUNKS_PER_WORKER))
        chunks = [items[first : first + size] for first in range(0, len(items), size)]
        backend, _ = joblib.parallel.get_active_backend()
        if not backend.supports_return_generator:
            yield from _run_in_rounds(task, chunks, workers)
            return
        # Threads share the warning filters. If several change and restore them at once, an "ignore"
        # filter can remain, so restore the filters here.
        with _share_task(task) as shared, warnings.catch_warnings():
            yield from joblib.Parallel(workers, batch_size=1, return_as="generator")(
                joblib.delayed(_run_chunk)(shared, chunk) for chunk in chunks
            )


def _run_draw(draw: Callable[[np.random.Generator], Result], entropy: int, i: int) -> Result:
    return draw(seeded(i, entropy))


def _run_chunk(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [task(item) for item in items]


def _run_in_rounds(task: object, chunks: list[Any], workers: int) -> Iterator[Any]:
    """Yield each chunk's results, on a backend that returns results only when all are finished.

    One such backend is multiprocessing. Sending a few chunks at a time lets the progress bar
    advance. The backend's own pickle cannot handle a lambda, so the task, the items and the results
    are converted to bytes with cloudpickle.
    """
    pickled = cloudpickle.dumps(task)
    size = workers * _CHUNKS_PER_ROUND
    with joblib.Parallel(workers, batch_size=1) as pool:
        for first in range(0, len(chunks), size):
            calls = (
                joblib.delayed(_run_pickled)(pickled, cloudpickle.dumps(chunk))
                for chunk in chunks[first : first + size]
            )
            yield from map(pickle.loads, pool(calls))


def _run_pickled(task: bytes, items: bytes) -> bytes:
    return cloudpickle.dumps(_run_chunk(pickle.loads(task), pickle.loads(items)))


@contextlib.contextmanager
def _share_task(task: object) -> Iterator[object]:
    """Yield the task to send with each chunk. On Dask, yield a future that workers fetch once.

    The future comes from `submit` and not from `scatter`, so the scheduler can recompute it if the
    workers that hold it die. Cancelling the future also cancels every chunk that is still waiting.
    """
    backend, _ = joblib.parallel.get_active_backend()
    client = getattr(backend, "client", None)
    if client is None:
        yield task
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        future = client.submit(pickle.loads, cloudpickle.dumps(task), pure=False)
    try:
        yield future
    finally:
        future.cancel()
