"""Anderson acceleration of a fixed-point iteration (Walker and Ni 2011)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from afm_sm.core.linalg import TINY, Array

MEMORY = 8
"""The number of past steps that are combined."""
MAX_STEPS_AHEAD = 30.0
"""The cap on the estimated distance left, in plain steps. Also used when there is no estimate."""
_MIN_STEPS_AHEAD = 0.25
"""A safety margin added to that distance, so that a jump of zero does not end the iteration."""
_RIDGE = 1e-8
"""The relative ridge that keeps the weights finite when the past moves are nearly collinear."""


@dataclass(frozen=True)
class Step:
    """One plain (unaccelerated) step of the iteration, which ends at `next_point`."""

    next_point: Array
    objective: Callable[[], float]
    """Computes the objective at the step's starting point. Plain steps raise the objective, or
    nearly so. It is computed only if the step is not clearly shorter than the previous one."""
    change: float
    """The size of the step, in the measure to which the tolerance applies."""


def fixed_point(
    step: Callable[[Array], Step],
    start: Array,
    tolerance: float,
    max_steps: int,
    slack: float = 0.0,
    leading: int | None = None,
) -> tuple[Array, bool]:
    """Iterate `step` from `start`. Return the last point, and whether the iteration converged.

    Each new point is the combination of the last few plain steps whose moves cancel best. The
    length of the jump to that point, counted in plain steps, estimates how far a slow iteration
    still has to go. The iteration has converged when that count times `change` is at most
    `tolerance`.

    A combination that reverses the plain step is heading for a saddle point, so the plain step is
    lengthened instead. A point that fails `_is_acceptable` is discarded, along with the stored
    steps. The weights of the combination are computed from the first `leading` entries of a point,
    and applied to all its entries.
    """
    lead = slice(leading)
    # Each row of `moves` and `ends` is the difference between two successive moves or end points.
    moves = np.empty((MEMORY, start[lead].size))
    ends = np.empty((MEMORY, start.size))
    gram = np.empty((MEMORY, MEMORY))
    point = start
    last = None
    last_move = start
    count = 0
    stretch = 1.0
    for _ in range(max_steps):
        with np.errstate(all="ignore"):
            now = step(point)
            is_acceptable = last is None or not count or _is_acceptable(now, last, slack)
        if last and not is_acceptable:
            point = last.next_point
            count = 0
            stretch = 1.0
            continue
        move = now.next_point - point
        point = now.next_point
        ahead = MAX_STEPS_AHEAD
        if last is not None:
            slot = count % MEMORY
            count += 1
            np.subtract(move[lead], last_move[lead], out=moves[slot])
            np.subtract(now.next_point, last.next_point, out=ends[slot])
            used = min(count, MEMORY)
            gram[slot, :used] = gram[:used, slot] = moves[:used] @ moves[slot]
            gram[slot, slot] += _RIDGE * gram[slot, slot] + TINY
            weights = np.linalg.solve(gram[:used, :used], moves[:used] @ move[lead])
            jump = -weights @ ends[:used]
            is_reversed = (jump[lead] + move[lead]) @ move[lead] < 0
            if is_reversed:
                stretch *= 2
                jump = stretch * move
            elif count > 1:
                squared_jump = jump[lead] @ jump[lead]
                squared_move = move[lead] @ move[lead] + TINY
                ahead = _MIN_STEPS_AHEAD + np.sqrt(squared_jump / squared_move)
            point = point + jump
        if now.change * min(ahead, MAX_STEPS_AHEAD) <= tolerance:
            return now.next_point, True
        last = now
        last_move = move
    if last is None:
        return start, False
    return last.next_point, False


def _is_acceptable(now: Step, last: Step, slack: float) -> bool:
    """Return whether the step size has halved, or else the objective fell by at most `slack`."""
    if now.change < last.change / 2:
        return True
    return bool(np.isfinite(now.change)) and now.objective() >= last.objective() - slack
