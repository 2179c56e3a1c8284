"""Summaries that the user adds to or edits, as in statsmodels, and their CSV."""

import copy
import csv
import io
import pickle

import pytest
from statsmodels.iolib.summary import summary_params
from statsmodels.iolib.summary2 import summary_col
from statsmodels.iolib.table import SimpleTable

import afm_sm as afm
from afm_sm.report import escaping, tables
from tests.helpers import LS, fit

TEXT = "=<i>R&D_1</i>, 5%"


def cells(printable, delimiter=","):
    rows = csv.reader(io.StringIO(printable.as_csv()), delimiter=delimiter)
    return [cell for row in rows for cell in row]


@pytest.fixture
def linear(data, res):
    return res.fit_forecast(data[2])


EDITS = {
    "cell": lambda s, _: setattr(s.tables[1][1][1], "data", TEXT),
    "plain cell": lambda s, _: s.tables[1][1].__setitem__(1, TEXT),
    "header": lambda s, _: setattr(s.tables[1][0][1], "data", TEXT),
    "title": lambda s, _: setattr(s.tables[0], "title", TEXT),
    "new title": lambda s, _: setattr(s.tables[1], "title", TEXT),
    "short row": lambda s, _: s.tables[1].insert(1, [TEXT, 1.5], "data"),
    "appended table": lambda s, _: s.tables.append(SimpleTable([[1]], [TEXT], ["a"])),
    "params": lambda s, r: s.add_table_params(r, xname=["a", TEXT, "b"]),
    "pairs": lambda s, r: s.add_table_2cols(r, gleft=[("a", [TEXT])], gright=[("b", [1])] * 2),
    "pairs' title": lambda s, r: s.add_table_2cols(r, title=TEXT),
    "notes": lambda s, _: s.add_extra_txt(["first\n" + TEXT]),
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_an_edit_shows_escaped_in_every_format(linear, edit):
    edited = linear.summary()
    before = edited.as_text()
    edit(edited, linear)
    for summary in (edited, copy.deepcopy(edited), pickle.loads(pickle.dumps(edited))):
        assert TEXT in summary.as_text()
        assert "=&lt;i&gt;R&amp;D_1&lt;/i&gt;, 5%" in summary.as_html()
        assert escaping.latex(TEXT) in summary.as_latex()
        assert "'" + TEXT in cells(summary)
    assert linear.summary().as_text() == before


def test_added_tables_hold_statsmodels_numbers(linear):
    summary = tables.Summary([])
    summary.add_table_params(linear, alpha=0.1, use_t=False)
    theirs = summary_params(linear._results, alpha=0.1, use_t=False).data
    assert summary.tables[0].data == [[cell.strip() for cell in row] for row in theirs]
    summary.tables.append(SimpleTable([[1 / 3]], data_fmts=["%.2f"]))
    assert "0.33" in cells(summary)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_factor_fit_adds_a_row_for_each_loading(data, res, labelled):
    found = res if labelled else fit(data[0].to_numpy(), data[1].to_numpy())
    summary = found.summary()
    summary.add_table_params(found)
    summary.add_table_2cols(found)
    name, *row = summary.tables[-2].data[6]
    assert name == ("y3 / f2" if labelled else "y3 / 2")
    expected = [frame.f2["y3"] for frame in (res.params, res.bse, res.tvalues, res.pvalues)]
    expected += res.conf_int().loc["y3", "f2"].tolist()
    assert list(map(float, row)) == pytest.approx(expected, abs=1e-3)
    assert summary.tables[-1].data[0] == ["Dep. Variable:", "y1, y2, y3 and 17 more"]


def test_the_linear_summary_takes_names_and_a_title(linear):
    named = linear.summary(0.1, yname="GDP", xname=["c", "level", "slope"], title=TEXT)
    head, body = named.tables
    assert (head.title, head.data[0][1]) == (TEXT, "GDP")
    assert [row[0] for row in body.data[1:]] == ["c", "level", "slope"]
    assert [row[1:] for row in body.data] == [row[1:] for row in linear.summary(0.1).tables[1].data]
    with pytest.raises(afm.InputError, match="xname must hold 3 names, for const, f1, f2; got 2"):
        linear.summary(xname=["level", "slope"])


def test_summary_col_fails_rather_than_print_a_wrong_table(data, res, linear):
    for fits in ([res], [linear, res.rotate()], fit(data[0].to_numpy(), data[1].to_numpy(), 1)):
        with pytest.raises(ValueError, match="dimensions"):
            summary_col(fits)
    with pytest.raises(ValueError, match="dimensions"):
        summary_col([res.fit_forecast(data[2], link="multi-index").bootstrap(19, rng=0)])


@pytest.mark.parametrize(
    "name", ["=1+1", "@SUM(A1)", "+A1", "-1+1", "-1 (1)+A1", "\t=A1", "\r@A1", "a,=A1", "a;=A1"]
)
def test_a_spreadsheet_evaluates_no_name_as_a_formula(data, name):
    y, x, z = data
    res = fit(y.rename(columns={"y1": name}), x.rename(columns={"x2": name}), 2, LS)
    whole = res.summary(max_series=None)
    forecast = res.fit_forecast(z.rename(name), predictors="covariates")
    for printable in (whole, whole.tables[-1], forecast.summary()):
        assert any(cell.replace("'", "").strip() == name.strip() for cell in cells(printable))
        for cell in cells(printable) + cells(printable, ";"):
            assert not cell.lstrip().startswith(("=", "@", "+", "-1+", "-1 (1)"))


def test_numbers_stay_numbers_in_csv():
    row = ["-0.5", "-1.50e-07", "-0.5 (0.1)", "-0.500 (n/a)", "-2.1***", "-5%", "+3", "-3 to 9"]
    row += ["-0.5 [-0.7, -0.3]", "-inf", "-", "Mkt-RF", "<0.001"]
    assert cells(tables.Table([row], title="Ours")) == row


def test_html_leaves_space_between_the_parts(results):
    summary = results["fit"].summary()
    assert summary.as_html().count('style="margin-bottom:') == len(summary.tables)
