"""Running small problems on one BLAS thread.

NumPy and SciPy each bring their own BLAS, with its own pool of threads. After a call, a pool's idle
threads spin for a while, and take the cores from the other pool. A fit makes many short calls to
both, so it can be twice as slow with threads as without. Small products gain little from threads.

The limit applies to the whole process. If another thread entered `threadpool_limits` meanwhile, it
would take our limit for the user's setting and later restore it for good, and a process that it
forked would inherit the limit. So the limit is set only when no other thread can run a user's code.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl

SMALL = 4_000_000
"""The number of cells of the largest panel that runs on one thread."""
_BACKGROUND_PACKAGES = ("IPython", "ipykernel", "joblib", "tqdm")
"""The packages whose own threads only pass messages, keep a history or redraw a progress bar. The
workers of joblib's threading backend are not among those threads: multiprocessing starts them."""


@functools.cache
def _libraries() -> Any:
    """Return the OpenBLAS libraries. With MKL, NumPy and SciPy share one pool and need no limit."""
    return threadpoolctl.ThreadpoolController().select(internal_api="openblas")


def _is_background(thread: threading.Thread) -> bool:
    """Say whether the function or the class that `thread` runs is in `_BACKGROUND_PACKAGES`."""
    code = getattr(thread, "_target", None) or type(thread)
    module = getattr(code, "__module__", None) or ""
    package, _, _ = module.partition(".")
    return package in _BACKGROUND_PACKAGES


def _is_alone() -> bool:
    """Say whether the calling thread is the only one that can run the user's code."""
    current = threading.current_thread()
    return all(thread is current or _is_background(thread) for thread in threading.enumerate())


@contextlib.contextmanager
def for_panel(cells: int) -> Iterator[None]:
    """Use one BLAS thread inside the block, if `cells` is small and the limit is safe to set."""
    with contextlib.ExitStack() as stack:
        if cells <= SMALL and _is_alone():
            stack.enter_context(_libraries().limit(limits=1))
        yield
