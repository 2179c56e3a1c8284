"""Running and scoring Monte Carlo studies."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from afm_sm import _checks, _parallel
from afm_sm.exceptions import InputError
from afm_sm.simulation._processes import Floats

Row = Mapping[str, Any]


def canonical_correlations(first: Any, second: Any, *, demean: bool = True) -> Floats:
    """Return the canonical correlations of two sets of columns, descending.

    They measure how well loadings or factors are estimated, whatever their rotation.

    Parameters
    ----------
    first, second : DataFrame or array
        Columns over the same rows, in the same order.
    demean : bool
        Centre the columns. Otherwise these are the cosines of the angles between the spans.

    Returns
    -------
    ndarray
        As many correlations as the narrower set has columns.

    Examples
    --------
    >>> from afm_sm.simulation import canonical_correlations
    >>> canonical_correlations([1, 2, 3, 4], [1, 3, 2, 4]).round(3)
    array([0.8])
    """
    if len(first) != len(second):
        raise InputError(f"first has {len(first)} rows and second {len(second)}. They must match.")
    bases, count = [], []
    for name, given in (("first", first), ("second", second)):
        values = np.asarray(given, dtype=float).reshape(len(given), -1)
        if not np.isfinite(values).all():
            raise InputError(f"{name} has missing or infinite values. Drop those rows from both.")
        values = values - values.mean(axis=0) if demean else values
        bases.append(linalg.orth(values / np.maximum(np.abs(values).max(axis=0), 1e-300)))
        count.append(values.shape[1])
    found = np.minimum(np.linalg.svd(bases[0].T @ bases[1], compute_uv=False), 1.0)
    return np.append(found, np.zeros(min(count) - len(found)))


@dataclass(frozen=True)
class _Task:
    draw: Callable[..., Row | Sequence[Row]]
    cells: list[dict[str, Any]]
    reps: int
    entropy: int

    def __call__(self, number: int) -> list[dict[str, Any]]:
        place, rep = divmod(number, self.reps)
        cell = self.cells[place]
        found = _parallel.Seeded(lambda rng: self.draw(rng, **cell), self.entropy)(rep)
        rows = [found] if isinstance(found, Mapping) else found
        if not isinstance(rows, Sequence) or not all(isinstance(row, Mapping) for row in rows):
            raise InputError(
                f"draw must return a dict of results, or a list of them; got {found!r}."
            )
        return [{**cell, "rep": rep, **row} for row in rows]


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

    Draw i has the same seed in every cell, so adding a cell changes no other, and the result is
    the same for any number of workers.

    Parameters
    ----------
    draw : callable
        Called as ``draw(generator, **cell)``. It returns a dict of results, or a list of dicts.
    cells : dict of lists, or list of dicts, optional
        Every combination of the lists' values, or the cells themselves.
    reps : int
        The number of draws in a cell.
    rng : int or Generator, optional
        The seed.
    n_jobs : int, optional
        The number of workers, as in joblib.
    progress : bool, optional
        Show a progress bar. By default, on long work in a terminal or notebook.

    Returns
    -------
    DataFrame
        A row for each dict returned: the cell, ``rep`` and the results.

    Examples
    --------
    >>> import afm_sm as afm
    >>> def draw(rng, omega):
    ...     sim = afm.simulation.simulate(200, 60, 2, model="II", omega=omega, rng=rng)
    ...     res = afm.AugmentedFactorModel(sim.endog, sim.exog, 2).fit("spca-ls")
    ...     return {"share": res.explained_share.mean()}
    >>> table = afm.simulation.monte_carlo(draw, {"omega": [1, 10]}, reps=20, rng=0)
    >>> table.groupby("omega")["share"].mean().round(1).tolist()
    [0.5, 0.9]
    """
    if isinstance(cells, Mapping):
        lists = [v if pd.api.types.is_list_like(v) else [v] for v in cells.values()]
        grid = [dict(zip(cells, values, strict=True)) for values in itertools.product(*lists)]
    else:
        grid = [{}] if cells is None else [dict(cell) for cell in cells]
    if not grid:
        raise InputError("cells is empty. Give at least one cell, or None.")
    task = _Task(
        draw, grid, _checks.integer("reps", reps, 1, _checks.MAX_REPS), _parallel.entropy(rng)
    )
    parts = _parallel.Runner(n_jobs, progress).map(task, range(len(grid) * reps), "draw")
    return pd.DataFrame([row for part in parts for row in part])
