"""The manual's first page, run as it stands on made-up files and on copies of the publisher's."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import afm_sm as afm
from tests.evidence.manual_tables import DOCS

FILES = {
    "industries.csv": "49_Industry_Portfolios.csv",
    "factors.csv": "F-F_Research_Data_5_Factors_2x3.csv",
}


def run_page(folder, monkeypatch):
    monkeypatch.chdir(folder)
    plt.switch_backend("agg")
    page, names = (DOCS / "getting-started.md").read_text("utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    plt.close("all")
    return names


def made_up():
    """Return 240 months of returns on last trading days, factors on month ends, and the betas."""
    rng = np.random.default_rng(0)
    ends = pd.date_range("2000-01-01", periods=240, freq=pd.offsets.MonthEnd())
    factors = pd.DataFrame(rng.normal(size=(240, 5)), ends, ["Mkt-RF", "SMB", "HML", "RMW", "CMA"])
    betas = rng.normal(size=(20, 5)) * [1, 1, 1, 0.5, 0.5]
    factors["RF"] = rng.uniform(size=240)
    values = factors.to_numpy() @ np.c_[betas, np.ones(20)].T + rng.normal(0, 0.5, (240, 20))
    days = pd.date_range("2000-01-01", periods=240, freq=pd.offsets.BMonthEnd())
    return pd.DataFrame(values, days).add_prefix("s"), factors, betas


@pytest.mark.parametrize("resaved", [False, True])
def test_it_keeps_every_month_however_the_files_date_it(resaved, tmp_path, monkeypatch):
    returns, factors, betas = made_up()
    returns.to_csv(tmp_path / "industries.csv")
    if resaved:
        table = factors.rename(columns=str.lower).to_csv(sep=";", decimal=",", date_format="%b %Y")
        (tmp_path / "factors.csv").write_text(f"Five factors\n\n{table}\nSource: made up")
    else:
        factors.to_csv(tmp_path / "factors.csv")
    names = run_page(tmp_path, monkeypatch)
    assert names["res"].nobs == 240
    np.testing.assert_allclose(names["excess"], returns - factors[["RF"]].to_numpy(), atol=1e-12)
    assert np.abs(names["betas"].loadings - betas[:, :3]).mean(axis=None) < 0.1


def test_it_names_an_absent_factor(tmp_path, monkeypatch):
    returns, factors, _ = made_up()
    returns.to_csv(tmp_path / "industries.csv")
    factors.drop(columns="RF").to_csv(tmp_path / "factors.csv")
    with pytest.raises(afm.InputError, match=r"no column \['RF'\]"):
        run_page(tmp_path, monkeypatch)


def test_it_ends_with_a_table_and_a_figure(data_dir, tmp_path, monkeypatch):
    for name, source in FILES.items():
        table = afm.datasets.read_french(data_dir / "french" / source)
        table.set_axis(table.index.strftime("%Y%m")).to_csv(tmp_path / name, na_rep="-99.99")
    with pytest.warns(afm.DroppedDataWarning):  # The factors start 37 years later.
        names = run_page(tmp_path, monkeypatch)
    assert f"{names['missed'].missed_share['FF5']:.3f}" in (tmp_path / "missed.tex").read_text()
    assert (tmp_path / "betas.pdf").read_bytes().startswith(b"%PDF")
    design = sm.add_constant(names["factors"][names["ff3"]])
    for industry, betas in names["betas"].loadings.iterrows():
        excess = names["excess"][industry].dropna()
        ols = sm.OLS(excess, design.loc[excess.index]).fit(cov_type="HC1")
        assert (np.abs(betas.to_numpy() - ols.params[1:]) < 2 * ols.bse[1:]).all(), industry
