"""Running small problems on one BLAS thread.

NumPy and SciPy each bring their own BLAS, with its own pool of threads. After a call, a pool's idle
threads spin for a while, and take the cores from the other pool. A fit makes many short calls to
both, so it can be twice as slow with threads as without. Small products gain little from threads.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl

SMALL = 4_000_000
"""The number of cells of the largest panel that runs on one thread."""
_LIMITING = threading.Lock()
"""The limit is global, so only one caller at a time may set it and restore it."""


@functools.cache
def _libraries() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def for_panel(cells: int) -> Iterator[None]:
    """Use one BLAS thread inside the block if `cells` is small, then restore the user's setting."""
    with contextlib.ExitStack() as stack:
        if cells <= SMALL and _LIMITING.acquire(blocking=False):
            stack.callback(_LIMITING.release)
            stack.enter_context(_libraries().limit(limits=1))
        yield
