"""The publishers' files as the studies and benchmarks use them, from the folder AFM_SM_DATA."""

import os
from functools import cache
from pathlib import Path

import numpy as np

import afm_sm as afm
from tests.helpers import MACRO, read_stocks

HELD_OUT = ["stocks on FF5", "49 industries on FF5", "FRED-MD on seven aggregates"]


def folder():
    if not os.environ.get("AFM_SM_DATA"):
        raise SystemExit("This study needs the publishers' files. Set AFM_SM_DATA.")
    return Path(os.environ["AFM_SM_DATA"])


@cache
def fred():
    return afm.datasets.read_fred_md(folder() / "fred/2026-02-MD.csv")


@cache
def french(name):
    return afm.datasets.read_french(folder() / f"french/{name}.csv")


def factors():
    """Fama and French's five, and momentum."""
    five = french("F-F_Research_Data_5_Factors_2x3").drop(columns="RF")
    return five.join(french("F-F_Momentum_Factor"))


def industries():
    """Excess returns from 1963-07 to 2024-12."""
    rate = french("F-F_Research_Data_5_Factors_2x3").RF
    return french("49_Industry_Portfolios").sub(rate, axis=0).loc["1963-07":"2024-12"]


@cache
def stocks():
    return read_stocks(folder())[0]


def held_out_panel(name):
    """The panel, its covariates, the window, the dates after it, and whether to standardise."""
    five = factors().iloc[:, :5]
    return [
        (stocks(), five, 60, 24, False),
        (industries().loc["1970":], five, 60, 48, False),
        (fred().loc["1964":"2019"], fred()[MACRO], 240, 72, True),
    ][HELD_OUT.index(name)]


def macro_targets():
    """Monthly growth of production and employment, the change in unemployment, and inflation."""
    prices = afm.datasets.read_fred_md(folder() / "fred/2026-02-MD.csv", transform=False).CPIAUCSL
    return fred().assign(CPIAUCSL=np.log(prices).diff()).loc[:"2025-08"]


@cache
def bonds():
    """FRED-MD's complete series to 2023-03, the forward rates and aggregates, and bond returns."""
    yields = afm.datasets.read_gsw_yields(folder() / "bonds/FED-SVENY.csv", unfinished="drop")
    x = afm.datasets.forward_rates(yields).join(fred()[MACRO])
    return fred().loc["1964":"2023-03"].dropna(axis=1), x, afm.datasets.bond_excess_returns(yields)
