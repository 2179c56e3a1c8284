"""Anderson acceleration of a fixed-point iteration (Walker and Ni 2011)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import Array

MEMORY = 8
UNKNOWN_REACH = 30.0
"""How many more plain steps' worth are taken to lie ahead, when the history cannot tell."""


@dataclass(frozen=True)
class Step:
    """One plain step, from some point to `following`."""

    following: Array
    merit: Callable[[], float]
    """Of the point that it left. Plain steps raise it, or nearly. It is asked for only in doubt."""
    change: float
    """How far it moved what matters."""


def fixed_point(
    step: Callable[[Array], Step],
    start: Array,
    tolerance: float,
    max_steps: int,
    slack: float = 0.0,
    leading: int | None = None,
) -> tuple[Array, bool]:
    """Iterate until what is left to move is below `tolerance`. Say whether that happened.

    Each next point combines the last few plain steps so that their moves cancel as far as they
    can. Its distance, in plain steps, tells how far a crawling iteration still has to go. A
    combination that turns back is heading for a saddle, so the plain step is stretched instead. A
    point that slows the progress and lowers the merit by over `slack` is thrown away, with its
    history. Only the `leading` entries of a point are measured; the others follow them.
    """
    lead = slice(leading)
    moves, ends, gram = (np.empty((MEMORY, n)) for n in (start[lead].size, start.size, MEMORY))
    point, last, last_move, count, stretch = start, None, start, 0, 1.0
    for _ in range(max_steps):
        with np.errstate(all="ignore"):
            now = step(point)
            is_sound = last is None or not count or _is_sound(now, last, slack)
        if last and not is_sound:
            point, count, stretch = last.following, 0, 1.0
            continue
        move, point, reach = now.following - point, now.following, UNKNOWN_REACH
        if last is not None:
            slot, count = count % MEMORY, count + 1
            np.subtract(move[lead], last_move[lead], out=moves[slot])
            np.subtract(now.following, last.following, out=ends[slot])
            used = min(count, MEMORY)
            gram[slot, :used] = gram[:used, slot] = moves[:used] @ moves[slot]
            gram[slot, slot] += 1e-8 * gram[slot, slot] + 1e-300
            jump = -np.linalg.solve(gram[:used, :used], moves[:used] @ move[lead]) @ ends[:used]
            if (jump[lead] + move[lead]) @ move[lead] < 0:
                stretch *= 2
                jump = stretch * move
            elif count > 1:
                reach = 0.25 + np.sqrt(jump[lead] @ jump[lead] / (move[lead] @ move[lead] + 1e-300))
            point = point + jump
        if now.change * min(reach, UNKNOWN_REACH) <= tolerance:
            return now.following, True
        last, last_move = now, move
    return start if last is None else last.following, False


def _is_sound(now: Step, last: Step, slack: float) -> bool:
    if now.change < last.change / 2:
        return True
    return bool(np.isfinite(now.change)) and now.merit() >= last.merit() - slack
