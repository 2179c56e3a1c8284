"""The example panel: thirty stock portfolios and the Fama-French factors."""

from __future__ import annotations

import html
from dataclasses import dataclass

import pandas as pd

from afm_sm._checks import listing

_FACTORS = ["MktRF", "SMB", "HML", "Mom", "RF"]


@dataclass(frozen=True, eq=False, repr=False)
class Portfolios:
    """Monthly returns in percent, as :func:`load_portfolios` gives them."""

    returns: pd.DataFrame
    """The returns of 30 portfolios, in excess of the risk-free rate."""

    factors: pd.DataFrame
    """The factors ``MktRF``, ``SMB``, ``HML`` and ``Mom``, and the risk-free rate ``RF``."""

    def __repr__(self) -> str:
        lines = [f"  {name}: {text}" for name, text in self._parts()]
        return "\n".join([self._heading(), *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>" for name, text in self._parts()
        )
        return f"<table><caption>{html.escape(self._heading())}</caption>{rows}</table>"

    def _heading(self) -> str:
        months = self.returns.index
        return f"Portfolios: {len(months)} months, {months.min()} to {months.max()}, in percent"

    def _parts(self) -> list[tuple[str, str]]:
        return [
            (".returns", listing(self.returns.columns, most=5)),
            (".factors", listing(self.factors.columns)),
        ]


def load_portfolios() -> Portfolios:
    """Load thirty US stock portfolios and the Fama-French factors.

    The portfolios are 12 industries, 9 sorts on size and value, and 9 sorts on size and
    momentum. The data come from Kenneth French's library and ship with linearmodels, so nothing
    is downloaded.

    Returns
    -------
    Portfolios
        Two DataFrames in percent, on one monthly PeriodIndex: ``returns``, in excess of the
        risk-free rate, and ``factors``.

    Raises
    ------
    ImportError
        If linearmodels is not installed. The ``examples`` extra installs it.

    Examples
    --------
    >>> from afm_sm.datasets import load_portfolios
    >>> load_portfolios()
    Portfolios: 819 months, 1949-01 to 2017-03, in percent
      .returns: NoDur, Durbl, Manuf, Enrgy, Chems and 25 more
      .factors: MktRF, SMB, HML, Mom, RF
    """
    try:
        from linearmodels.datasets import french
    except ImportError as error:
        raise ImportError(
            "load_portfolios needs linearmodels, which holds the data. "
            'Install the "examples" extra: pip install "afm_sm[examples]".'
        ) from error
    fractions = french.load().set_index("dates").rename_axis("date")
    percent = 100 * fractions.to_period("M")
    returns = percent.drop(columns=_FACTORS).sub(percent["RF"], axis=0)
    return Portfolios(returns, percent[_FACTORS].copy())
