"""A summary's LaTeX fits the page of a 12 pt article, and has no Python advice."""

import re
import shutil
import subprocess

import pytest

import afm_sm as afm
from afm_sm.report import escaping, latex, tables
from tests.helpers import LS, dated, fit, read_stocks

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
pytestmark = pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
LONG = "WHOLESALE_MONEY_MARKET_" * 4


def overfull_boxes(parts, folder):
    (folder / "all.tex").write_text(
        r"\documentclass[12pt]{article}\usepackage{booktabs}\begin{document}"
        + "\n".join(parts)
        + r"\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"], cwd=folder, capture_output=True, input=b""
    )
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-800:]
    return re.findall("Overfull.*", log)


@pytest.fixture(scope="module")
def large():
    """Summaries that are too wide or too long as plain tables."""
    y, x, z = dated(150, 70, 9)
    y, x = y.rename(columns={"y1": LONG}), x.rename(columns={"x1": LONG})
    model, res = afm.AugmentedFactorModel(y, x, 3), fit(y, x, 9, LS)
    sets = {f"The first {i} of the covariates": list(x)[:i] for i in range(1, 10)}
    return [
        model.assess_proxies(dict(list(sets.items())[:5])).summary(),
        model.assess_proxies(sets).summary(),
        res.summary(max_series=None),
        res.fit_forecast(z.rename(LONG), predictors="covariates").summary(title=LONG),
    ]


@needs_latex
def test_every_summary_fits_the_page(results, large, tmp_path):
    summaries = [*(result.summary() for result in results.values()), *large]
    assert overfull_boxes([summary.as_latex() for summary in summaries], tmp_path) == []
    assert overfull_boxes([large[0].tables[0].as_latex_tabular(center=False)], tmp_path)


@needs_latex
def test_five_sets_of_proxies_for_the_stocks_fit_the_page_in_one_table(data_dir, tmp_path):
    stocks, factors = read_stocks(data_dir)
    sets = {f"FF{i}": list(factors)[:i] for i in range(1, 6)}
    text = afm.AugmentedFactorModel(stocks, factors, 5).assess_proxies(sets).summary().as_latex()
    assert overfull_boxes([text], tmp_path) == []
    assert text.count("Missed share") == 1
    assert "The cell of NVR" in text
    assert "outliers=" not in text


def test_a_table_that_is_split_keeps_each_number_in_its_row_and_column():
    rows = [[f"r{i}", *(f"{i}.{j:04d}" for j in range(20))] for i in range(50)]
    text, found = tables.Table(rows, ["", *range(20)]).as_latex_tabular(), []
    for part in text.split(r"\toprule")[1:]:
        header, *body = (line[:-3].split(" & ") for line in part.splitlines() if " & " in line)
        for name, *cells in body:
            assert cells == [f"{name[1:]}.{int(j):04d}" for j in header[1:]]
            found += cells
    assert text.count(r"\toprule") > 3
    assert sorted(found) == sorted(cell for row in rows for cell in row[1:])


def test_advice_is_in_the_text_and_not_in_latex(results, data):
    y, x, _ = data
    y.iloc[50, 0] = 1e4
    with pytest.warns(afm.InfluenceWarning, match='use outliers="clip"'):
        summary = fit(y, x, 2, LS).summary()
    assert 'outliers="clip"' in summary.as_text()
    assert "The cell of y1 at 2004-03" in summary.as_latex()
    for each in (summary, *(result.summary() for result in results.values())):
        assert not re.search(r"=\\texttt|=True|=None|\w\(\)|\b(Use|Try) ", each.as_latex())


@pytest.mark.parametrize(
    "advice",
    [
        "Try fewer factors.",
        "If the series differ in units, use standardize=True.",
        'method="joint" or fewer factors may work better.',
        "The model's assess_proxies() corrects for the noise.",
    ],
)
def test_the_findings_around_advice_stay(advice):
    assert latex.without_advice(f"It is 0.5. {advice} It is rare.") == "It is 0.5. It is rare."


def test_the_names_and_notes_of_the_user_stay():
    names = 'Estimator: PCA. Covariates: cr(x, constraints="center"), day_type=2, Avg. Fit Index.'
    summary = tables.Summary([], [names, "Try 1: gamma, R2."])
    mine = 'Our note. Use method="joint".'
    summary.extra_txt += "\n" + mine
    for note in (names, "Try 1: gamma, R2.", mine):
        assert escaping.latex(note) in summary.as_latex()


def test_symbols_are_typeset(results):
    assert r"Vol($\gamma$)" in results["s_test"].summary().as_latex()
    assert "Canonical $R^2$, 1" in results["proxies"].summary().as_latex()
    assert r"Out-of-sample $R^2$ (\%)" in results["comparison"].as_latex()
