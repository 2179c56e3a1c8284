"""A summary's LaTeX fits the page of a 12 pt article, and has no Python advice."""

import re
import shutil
import subprocess

import pytest

import afm_sm as afm
from afm_sm.report import escaping, latex, tables
from tests.helpers import LS, dated, fit, read_stocks
from tests.sample_results import ODD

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
    return re.findall("Overfull.*|Float too large.*", log)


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
def test_every_summary_fits_the_page_as_a_float(results, large, tmp_path):
    summaries = [*(result.summary(title=ODD) for result in results.values()), *large]
    floats = [
        summary.as_latex(caption=f"{ODD} {LONG}", label=f"tab:a_{i}") + r"\clearpage"
        for i, summary in enumerate(summaries)
    ]
    assert overfull_boxes(floats, tmp_path) == []
    assert "(continued)" in floats[-2]
    assert [text.count(r"\caption") for text in floats] == [1] * len(floats)


def test_the_parts_share_one_width_and_one_font(results, large):
    for summary in (*(result.summary() for result in results.values()), *large):
        text = summary.as_latex(notes=False)
        assert text.count(r"\begin{tabular*}{\linewidth}") >= len(summary.tables)
        assert text.count(r"\toprule") == text.count(r"\bottomrule") == 1
        assert not re.search(r"\\(small|footnotesize)", text.partition(r"\toprule")[2])
        assert r"\begin{table}" not in text


def test_captions_and_titles_stay_text(results):
    for result in results.values():
        text = result.summary(title="5% & $x_1$").as_latex(caption="95% of R&D_1 in $")
        assert r"\caption{95\% of R\&D\_1 in \$}" in text
        assert r"5\% \& \$x\_1\$" in text


def test_a_label_alone_makes_the_title_the_caption(results):
    text = results["premia"].summary().as_latex(label="tab:premia")
    assert r"\caption{Risk Premia}\label{tab:premia}" in text
    assert text.count("Risk Premia") == 1


@pytest.mark.parametrize(
    "bad", [{"label": "a}b"}, {"label": "5%"}, {"caption": 3}, {"digits": -1}, {"notes": "no"}]
)
def test_bad_arguments_are_named(results, bad):
    with pytest.raises(afm.InputError, match=f"^{next(iter(bad))} must be"):
        results["premia"].summary().as_latex(**bad)


def test_digits_round_the_exact_values_and_leave_labels_alone():
    estimate = tables.joined("{} ({})", tables.fixed(-0.12496), tables.fixed(0.0351))
    row = ["1995.083", estimate, tables.number(-0.0004), tables.pvalue(0.0004), 12]
    summary = tables.Summary([tables.Table([row])])
    assert (
        "1995.083 & $-$0.125 (0.035) & $-$4.00e-04 & \\textless{}0.001 & 12" in summary.as_latex()
    )
    two = "1995.083 & $-$0.12 (0.04) & 0.00 & \\textless{}0.01 & 12"
    assert two in summary.as_latex(digits=2)
    assert "$-$0.12496 (0.03510) & $-$0.00040 & 0.00040" in summary.as_latex(digits=5)
    assert "& 0 (0) & 0 & \\textless{}0.01" in summary.as_latex(digits=0)


def test_digits_reach_every_estimate(results):
    for name, result in results.items():
        summary = result.summary()
        summary.tables = [table for table in summary.tables if table[0].datatype == "header"]
        text = summary.as_latex(digits=6, notes=False)
        rows = [line for line in text.splitlines() if " & " in line and "0.975]" not in line]
        assert not re.findall(r"\d\.\d{1,5}\b", "\n".join(rows)), name


def test_every_summary_stands_on_its_own(results):
    for name, result in results.items():
        text = " ".join(result.summary().as_text().split())
        assert "Fan, Ke and Liao" in text, name
        assert "the paper" not in text.lower(), name
        for words in ("Estimator: ", "center(np.tanh(x1))", "2000-01 to 2004-12"):
            assert words in text, name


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
