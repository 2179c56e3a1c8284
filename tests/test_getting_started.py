"""The manual's first page, run as it stands on plain copies of the publisher's files."""

import re

import matplotlib.pyplot as plt
import pytest

import afm_sm as afm
from tests.evidence.manual_tables import DOCS

FILES = {
    "industries.csv": "49_Industry_Portfolios.csv",
    "factors.csv": "F-F_Research_Data_5_Factors_2x3.csv",
}


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
def test_it_ends_with_a_table_and_a_figure(data_dir, tmp_path, monkeypatch):
    for name, source in FILES.items():
        table = afm.datasets.read_french(data_dir / "french" / source)
        table.set_axis(table.index.strftime("%Y%m")).to_csv(tmp_path / name, na_rep="-99.99")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    page, names = (DOCS / "getting-started.md").read_text("utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    plt.close("all")
    assert f"{names['missed'].missed_share['FF5']:.3f}" in (tmp_path / "missed.tex").read_text()
    assert (tmp_path / "betas.pdf").read_bytes().startswith(b"%PDF")
    assert names["betas"].loadings["f(Mkt-RF)"].between(0.4, 1.6).all()
