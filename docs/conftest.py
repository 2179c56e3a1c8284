"""Runs the manual's examples in a folder that holds the publishers' files that they read."""

import os
import re
import shutil
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import afm_sm as afm

FILES = {
    "2026-02-MD.csv": "fred/2026-02-MD.csv",
    "2026-02-QD.csv": "fred/2026-02-QD.csv",
    "feds200628.csv": "bonds/FED-SVENY.csv",
}


@pytest.fixture(autouse=True)
def page_folder(request, tmp_path, monkeypatch):
    """With AFM_SM_FIGURES set, the figures that a page saves replace those in docs/figures."""
    page = request.path.read_text("utf-8")
    for name in (name for name in FILES if f'("{name}"' in page):
        if not os.environ.get("AFM_SM_DATA"):
            pytest.skip("AFM_SM_DATA is not set, so the publishers' files are not at hand")
        shutil.copy(Path(os.environ["AFM_SM_DATA"], FILES[name]), tmp_path / name)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    with warnings.catch_warnings(), plt.rc_context({"savefig.dpi": 110}):
        if ".csv" in page:  # Real files have dates without covariates, as the pages say.
            warnings.simplefilter("ignore", afm.DroppedDataWarning)
        yield
    plt.close("all")
    saved = sorted(tmp_path.glob("*.png"))
    assert [path.name for path in saved] == sorted(re.findall(r"figures/(.+\.png)", page))
    for path in saved if os.environ.get("AFM_SM_FIGURES") else ():
        shutil.copy(path, Path(__file__).parent / "figures")
