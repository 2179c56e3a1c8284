"""Anderson acceleration of a fixed-point iteration (Walker and Ni 2011)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import Array

MEMORY = 8


@dataclass(frozen=True)
class Step:
    """One plain step, from some point to `following`."""

    following: Array
    merit: float
    """Of the point that it left. Plain steps raise it, or nearly."""
    change: float
    """How far it moved what matters."""


def fixed_point(
    step: Callable[[Array], Step],
    start: Array,
    tolerance: float,
    max_steps: int,
    slack: float = 0.0,
) -> tuple[Array, bool]:
    """Iterate until two steps running move less than `tolerance`. Say whether that happened.

    Each next point combines the last few plain steps so that their moves cancel as far as they
    can. A combination that turns back is heading for a saddle, so the plain step is stretched
    instead. A point whose merit falls by more than `slack` is thrown away, with its history.
    """
    moves, ends = np.empty((2, MEMORY, start.size))
    point, last, last_move = start, None, start
    count, quiet, stretch, is_plain = 0, 0, 1.0, True
    for _ in range(max_steps):
        with np.errstate(all="ignore"):
            now = step(point)
        is_sound = last is None or (now.merit >= last.merit - slack and np.isfinite(now.change))
        if last is not None and not (is_plain or is_sound):
            point, count, stretch, is_plain = last.following, 0, 1.0, True
            continue
        quiet = quiet + 1 if now.change <= tolerance else 0
        if quiet == 2:
            return now.following, True
        move, point = now.following - point, now.following
        if last is not None:
            moves[count % MEMORY] = move - last_move
            ends[count % MEMORY] = now.following - last.following
            count += 1
            recent = moves[:count]
            gram = recent @ recent.T
            gram += np.diag(1e-8 * np.diag(gram) + 1e-300)
            jump = -np.linalg.solve(gram, recent @ move) @ ends[:count]
            if (jump + move) @ move < 0:
                stretch *= 2
                jump = stretch * move
            point = point + jump
        last, last_move, is_plain = now, move, count == 0
    return start if last is None else last.following, False
