import io
import itertools
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from statsmodels.iolib.summary import Summary

import afm_sm as afm
from afm_sm import demo
from afm_sm.report import escaping, fit_tables, tables
from tests.helpers import LS, close, dated, fit
from tests.sample_results import ODD


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_the_summary_prints_the_results_own_numbers(res):
    summary = res.summary()
    assert isinstance(summary, Summary)
    numbers = [f"{res.s_test(m).statistic:.4f}" for m in ("corrected", "asymptotic")]
    numbers += [
        f"{res.eigenvalues[2]:.4f}",
        f"{res.explained_share['f2']:.3f}",
        "2000-01 to 2009-12",
    ]
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert all(number in text for number in numbers)
    row = next(r for r in res.summary(max_series=None).tables[3].data if r[0] == "y7")
    assert row[2] == f"{res.loadings.f2['y7']:.3f} ({res.bse.f2['y7']:.3f})"


def test_the_summary_is_one_screen_at_any_size():
    y, x, _ = dated(150, 3000, 9)
    res = fit(y, x, 9, LS)
    lines = str(res.summary()).splitlines()
    assert len(lines) < 70
    assert max(map(len, lines)) <= 90
    strongest = np.sum(res.loadings.iloc[:, :4] ** 2, axis=1).idxmax()
    assert res.summary().tables[3].data[1][0] == strongest


def test_small_numbers_do_not_print_as_zero():
    assert [tables.number(v) for v in (1.5e-7, 0.0, 12.3, np.nan)] == [
        "1.50e-07",
        "0.0000",
        "12.3000",
        "n/a",
    ]


def test_no_zero_has_a_sign_and_a_precise_estimate_keeps_its_digits():
    cells = [tables.fixed(-4e-4), tables.fixed(-0.004, 2), tables.number(-0.0), tables.fixed(-6e-4)]
    assert cells == ["0.000", "0.00", "0.0000", "-0.001"]
    loadings, errors = pd.DataFrame([[-3.1e-4, -3.1e-4]]), pd.DataFrame([[2e-5, 0.1]])
    row = fit_tables.loadings_table(loadings, errors, None)[0].data[1]
    assert row[1:] == ["-0.00031 (2e-05)", "0.000 (0.100)"]


def test_names_are_escaped_in_html(results):
    for name, result in results.items():
        tags, text, parser = set(), [], HTMLParser()
        parser.handle_starttag = lambda tag, attrs, tags=tags: tags.add(tag)
        parser.handle_data = text.append
        parser.feed(result._repr_html_())
        assert {"table", "td"} <= tags <= {"table", "caption", "tr", "th", "td", "p", "br"}
        assert ODD in "".join(text), name


def test_names_are_escaped_in_latex(results):
    escaped = r"\textless{}b\textgreater{}\&\%\_\textasciicircum{}\textasciitilde{}"
    escaped += r"\$x\$\textbackslash{}\{\}\#"
    for name, result in results.items():
        latex = result.summary().as_latex()
        assert escaped in latex, name
        assert "%" not in latex.replace(r"\%", "")
    assert escaped in results["fit"].summary().tables[3].as_latex_tabular()


PLOTS = [
    ("fit", "plot_scree", "ax", False),
    ("fit", "plot_cv", "ax", False),
    ("fit", "plot_loadings", "fig", True),
    ("rotated", "plot_factors", "fig", True),
    ("fit", "plot_explained", "fig", True),
    ("fit", "plot_kurtosis", "fig", False),
    ("proxies", "plot", "fig", True),
    ("multi_index", "plot", "fig", True),
    ("rolling_s_test", "plot", "fig", False),
    ("rolling_forecast", "plot", "fig", True),
]


@pytest.mark.parametrize(("result", "plot", "where", "named"), PLOTS)
def test_plots_draw_where_they_are_told(results, result, plot, where, named):
    draw, fig = getattr(results[result], plot), Figure(dpi=30)
    target = {where: fig if where == "fig" else fig.add_subplot()}
    assert draw(**target) is fig
    count = len(fig.axes)
    assert draw(**target) is fig
    FigureCanvasAgg(fig).draw()  # savefig would draw it twice.
    shares_axes = where == "ax" or result == "rolling_s_test"
    assert len(fig.axes) == (count if shares_axes else 2 * count)
    assert_nothing_overlaps(fig)
    assert any(escaping.plot(ODD) in text.get_text() for text in fig.findobj(Text)) == named


def assert_nothing_overlaps(fig):
    for a, b in itertools.combinations(fig.axes, 2):
        assert not a.get_position().overlaps(b.get_position())
    for ax in fig.axes:
        places = [text.get_position() for text in ax.texts]
        assert len(places) == len(set(places))


def test_a_plot_goes_below_other_plots_or_into_empty_axes(results):
    fig, own = plt.subplots()
    own.plot([1, 2])
    for draw in (results["rolling_s_test"].plot, results["fit"].plot_kurtosis):
        draw(fig=fig)
    results["rolling_s_test"].plot(fig=fig)
    fig.draw_without_rendering()
    assert [len(ax.lines) for ax in fig.axes] == [1, 3, 2, 4, 1, 1]
    assert own.get_position().y0 > fig.axes[1].get_position().y1
    assert_nothing_overlaps(fig)
    fig, axes = plt.subplots(2, 1)
    assert results["rolling_s_test"].plot(fig=fig).axes == list(axes)


@pytest.mark.parametrize(("result", "plot"), [entry[:2] for entry in PLOTS])
@pytest.mark.parametrize("style", ["dark_background", {"axes.facecolor": "0.7"}])
def test_plots_stand_out_from_the_background_of_any_style(results, result, plot, style):
    with plt.style.context(style):
        fig = getattr(results[result], plot)()
        for ax in fig.axes:
            colours = [part.get_color() for part in (*ax.lines, *ax.texts)]
            colours += [c for part in ax.collections for c in part.get_edgecolor()]
            colours += [bar.get_edgecolor() for bar in ax.patches]
            paper = np.array(to_rgb(ax.get_facecolor()))
            assert min(np.abs(to_rgb(colour) - paper).max() for colour in colours) > 0.2
            assert all(np.allclose(image.cmap(0.0)[:3], paper, atol=0.01) for image in ax.images)


def test_labels_use_symbols_and_legends_name_the_marks(results):
    def legend(fig):
        return [text.get_text() for text in fig.axes[0].get_legend().get_texts()]

    assert results["rolling_s_test"].plot().axes[1].get_ylabel() == r"Vol($\gamma$)"
    assert results["proxies"].plot().axes[1].get_xlabel().startswith("Canonical $R^2$, one circle")
    for fig in (results["fit"].plot_explained(), results["multi_index"].plot()):
        assert legend(fig)[:2] == ["partial residual", "fitted curve"]
    assert legend(results["fit"].plot_scree())[:2] == ["in the model (K = 2)", "not in the model"]


def test_the_title_calls_loadings_betas_only_if_they_pass_the_check():
    def titles(res):
        found = (ax.get_title("left") for ax in res.plot_loadings().axes)
        return [title.removesuffix(", with 95% intervals") for title in found]

    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"])
    y = pd.DataFrame(x.to_numpy() @ rng.normal(size=(2, 30)) + rng.normal(size=(300, 30)))
    res = fit(y, x, 2, LS)
    assert titles(res) == ["Loadings", ""]
    assert titles(res.rotate("betas")) == ["Betas", ""]
    assert titles(res.rotate("betas", ["b"])) == ["Betas", "Loadings on the other factors"]
    scaled = fit(y, x, 2, LS, standardize=True).rotate("betas")
    assert titles(scaled)[0] == "Betas of the standardised series"
    y += 5 * rng.normal(size=(300, 1)) * rng.normal(size=30)  # A third, stronger factor.
    with pytest.warns(afm.SpecificationWarning):
        missed = afm.AugmentedFactorModel(y, x, 2).fit("joint", sieve_order=1).rotate("betas")
    assert titles(missed)[0] == "Loadings (not betas: the check failed)"


def test_plots_show_the_right_values(results):
    z, critical = results["rolling_s_test"].plot().axes[0].lines
    close(z.get_ydata(), results["rolling_s_test"].zstat)
    close(critical.get_ydata(), [1.6448536] * 2, 1e-7)
    run = results["rolling_forecast"]
    gain = run.plot().axes[1].lines[0].get_ydata()[-1]
    close([gain], run.oos_rsquared * ((run.actual - run.benchmark) ** 2).sum())


def test_many_series_are_drawn_by_group_with_the_extremes_named():
    y, x, _ = dated(60, 80)
    res = fit(y.rename(columns={"y1": ODD}), x, 2, LS)
    loadings = res.loadings.f1
    top, bottom = (text.get_text() for text in res.plot_loadings().axes[0].texts)
    assert top.startswith(f"{loadings.max():.2f}  {escaping.plot(loadings.idxmax())}")
    assert bottom.endswith(escaping.plot(loadings.idxmin()))
    fig = res.plot_loadings(groups={"y2": ODD, "y3": "b", "y4": ODD})
    fig.savefig(io.BytesIO(), format="png", dpi=30)
    labels = [label.get_text() for label in fig.axes[-1].get_xticklabels()]
    assert labels == [escaping.plot(ODD), "b", "no group"]
    close(fig.axes[0].lines[0].get_ydata()[:3], [*sorted(loadings[["y2", "y4"]]), loadings["y3"]])


@pytest.mark.filterwarnings("ignore::afm_sm.DroppedDataWarning")
def test_groups_skip_the_series_that_were_dropped():
    y, x, _ = dated(60, 6)
    y.iloc[0, 0] = np.nan
    res = fit(y, x, 2, LS, missing="drop-series")
    expected = [*sorted(res.loadings.f1[:2]), *sorted(res.loadings.f1[2:])]
    for groups in ([*"caabbb"], [*"aabbb"], dict(zip(y, "caabbb", strict=True))):
        fig = res.plot_loadings(groups=groups)
        assert [label.get_text() for label in fig.axes[-1].get_xticklabels()] == ["a", "b"]
        close(fig.axes[0].lines[0].get_ydata(), expected)


@pytest.mark.filterwarnings("ignore::afm_sm.AfmWarning")
def test_an_outlier_is_marked_and_does_not_stretch_the_axis(data):
    y, x, _ = data
    calm = fit(y, x, 2, LS).plot_factors().axes[0]
    assert not calm.collections
    y.iloc[50] *= 200
    x.iloc[50] *= 200
    res = fit(y, x, 2, LS)
    ax, f = res.plot_factors().axes[0], np.c_[res.factors.f1, res.explained_factors.f1]
    assert np.ptp(ax.get_ylim()) < 1.5 * np.ptp(np.delete(f, 50, axis=0)) < np.ptp(f) / 5
    assert [len(marks.get_offsets()) for marks in ax.collections] == [1]
    assert float(ax.texts[0].get_text()) == pytest.approx(max(f[50], key=abs), rel=0.005)
    cell = res.plot_explained().axes[0]
    assert np.ptp(cell.get_xlim()) < 1.5 * np.ptp(x.x1.drop(x.index[50]))
    assert len(cell.collections[0].get_offsets()) == 1


def test_the_demo_prints_the_readmes_example_and_then_the_missed_shares(capsys):
    demo.main()
    output = capsys.readouterr()
    titles = [
        "Augmented Factor Model Results",
        "S test (asymptotic",
        "Bootstrap",
        "Multi-Index Forecast",
        "Forecast of S1V5",
        "What the Proxies Miss",
    ]
    places = [output.out.index(title) for title in titles]
    assert places == sorted(places)
    assert output.err == ""


def test_plot_cv_needs_a_cross_validation(res):
    with pytest.raises(afm.InputError, match="Nothing was cross-validated"):
        res.plot_cv()
