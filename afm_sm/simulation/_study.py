"""Run Monte Carlo studies, and measure the accuracy of their estimates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from afm_sm import _checks, _parallel
from afm_sm._arrays import Floats
from afm_sm.exceptions import InputError

Row = Mapping[str, Any]

_MIN_SCALE = 1e-300
"""Keeps a column of zeros from being divided by zero."""
_MAX_GRID = 100_000
_MAX_DRAWS = 5_000_000
"""The limits on the size of a study. A draw's results take 400 bytes or more, or 2 GB in all."""


def canonical_correlations(first: Any, second: Any, *, demean: bool = True) -> Floats:
    """Return the canonical correlations of two sets of columns, largest first.

    They measure how well loadings or factors are estimated, and do not depend on the rotation.

    Parameters
    ----------
    first, second : DataFrame or array
        The two sets of columns. They must have the same rows, in the same order.
    demean : bool
        Centre the columns first. If False, the results are the cosines of the principal angles
        between the two column spaces.

    Returns
    -------
    ndarray
        One correlation for each column of the set that has fewer columns.

    Examples
    --------
    >>> from afm_sm.simulation import canonical_correlations
    >>> canonical_correlations([1, 2, 3, 4], [1, 3, 2, 4]).round(3)
    array([0.8])
    """
    if len(first) != len(second):
        raise InputError(f"first has {len(first)} rows and second {len(second)}. They must match.")
    bases = []
    widths = []
    for name, given in (("first", first), ("second", second)):
        values = np.asarray(given, dtype=float).reshape(len(given), -1)
        if not np.isfinite(values).all():
            raise InputError(f"{name} has missing or infinite values. Drop those rows from both.")
        if demean:  # Centring a constant leaves rounding error, which would be scaled up to 1.
            values = np.where(np.ptp(values, axis=0) > 0, values - values.mean(axis=0), 0.0)
        scale = np.maximum(np.abs(values).max(axis=0), _MIN_SCALE)
        bases.append(linalg.orth(values / scale))
        widths.append(values.shape[1])
    cosines = np.linalg.svd(bases[0].T @ bases[1], compute_uv=False)
    found = np.minimum(cosines, 1.0)
    return np.append(found, np.zeros(min(widths) - len(found)))


def _run_draw(
    draw: Callable[..., Any], cells: list[dict[str, Any]], reps: int, entropy: int, number: int
) -> list[dict[str, Any]]:
    """Run one draw of a study and return its rows. Draws are numbered cell by cell."""
    cell = cells[number // reps]
    rep = number % reps
    found = draw(_parallel.seeded(rep, entropy), **cell)
    rows = [found] if isinstance(found, Mapping) else found
    if not isinstance(rows, Sequence) or not all(isinstance(row, Mapping) for row in rows):
        raise InputError(f"draw must return a dict of results, or a list of them; got {found!r}.")
    return [{**cell, "rep": rep, **row} for row in rows]


def _grid(cells: Any, reps: int) -> list[dict[str, Any]]:
    """Return the parameters of each cell, from the argument `cells` of `monte_carlo`."""
    if cells is None:
        return [{}]
    if not isinstance(cells, Mapping):
        given = _checks.listed("cells", cells, _MAX_GRID)
        _check_size(len(given), reps)
        return [dict(cell) for cell in given]
    lists = [
        _checks.listed(f"cells[{key!r}]", v, _MAX_GRID) if pd.api.types.is_list_like(v) else [v]
        for key, v in cells.items()
    ]
    _check_size(math.prod(map(len, lists)), reps)
    return [dict(zip(cells, values, strict=True)) for values in itertools.product(*lists)]


def _check_size(count: int, reps: int) -> None:
    if count * reps > _MAX_DRAWS:
        raise InputError(
            f"{count:,} cells with reps={reps:,} make more than {_MAX_DRAWS:,} draws, the limit. "
            "Give fewer cells, or lower reps."
        )


def monte_carlo(
    draw: Callable[..., Row | Sequence[Row]],
    cells: Mapping[str, Sequence[Any]] | Sequence[Row] | None = None,
    reps: int = 200,
    *,
    rng: _parallel.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run an experiment many times in each cell of a design.

    A cell is one combination of the design's parameters. Draw i has the same seed in every cell, so
    adding a cell does not change the others, and the result is the same for any number of workers.

    Parameters
    ----------
    draw : callable
        Called as ``draw(generator, **cell)``. It returns a dict of results, or a list of dicts.
    cells : dict of lists, or list of dicts, optional
        A dict of lists gives one cell for each combination of the lists' values. A list of dicts
        gives one cell for each dict.
    reps : int
        The number of draws in each cell.
    rng : int or Generator, optional
        The seed.
    n_jobs : int, optional
        The number of workers, as in joblib.
    progress : bool, optional
        Show a progress bar. By default it appears for long runs in a terminal or notebook.

    Returns
    -------
    DataFrame
        One row for each dict that `draw` returned. The columns are the cell's parameters, the
        draw's number ``rep``, and the results.

    Examples
    --------
    >>> import afm_sm as afm
    >>> def draw(rng, omega):
    ...     sim = afm.simulation.simulate(200, 60, 2, model="II", omega=omega, rng=rng)
    ...     res = afm.AugmentedFactorModel(sim.endog, sim.exog, 2).fit("spca-ls", sieve_order=8)
    ...     return {"share": res.explained_share.mean()}
    >>> table = afm.simulation.monte_carlo(draw, {"omega": [1, 10]}, reps=20, rng=0)
    >>> table.groupby("omega")["share"].mean().round(1).tolist()
    [0.5, 0.9]
    """
    reps = _checks.integer("reps", reps, 1, _checks.MAX_REPS)
    grid = _grid(cells, reps)
    if not grid:
        raise InputError("cells is empty. Give at least one cell, or None.")
    task = partial(_run_draw, draw, grid, reps, _parallel.entropy(rng))
    runner = _parallel.Runner(n_jobs, progress)
    parts = runner.map(task, range(len(grid) * reps), "draw")
    return pd.DataFrame([row for part in parts for row in part])
