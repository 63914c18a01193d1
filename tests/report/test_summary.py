"""The summary in its four formats."""

import csv
import io
import pickle
import shutil
import subprocess
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.api import OLS
from statsmodels.iolib.summary import Summary

from hdvar import HighDimOLS
from hdvar.report import digits, escaping
from tests.support import SPECTRAL_METHODS, draw, ignore_design, may_warn

pytestmark = ignore_design


def summary_with_label(label):
    """The label appears as the outcome and as a covariate, each twice, and in a note."""
    y, x = draw(40, 5)
    predictors = pd.DataFrame(x).assign(**{label + "!": 2 * y})
    covariates = pd.Series(np.cos(np.arange(40)), name=label)
    return (
        HighDimOLS(pd.Series(y, name=label), predictors, covariates=covariates)
        .fit("adaptive")
        .summary()
    )


@may_warn("correlations or unequal variances")
@pytest.mark.parametrize("method", [*SPECTRAL_METHODS, "ols"])
@pytest.mark.parametrize("unit", [1e-100, 0.02, 1, 3e4, 1e100])
def test_text_keeps_four_digits_within_78_columns(method, unit):
    y, x = draw(60, 30, rho=0.5)
    results = HighDimOLS(y * unit, x).fit(method)
    lines = results.summary(alpha=0.01).as_text().splitlines()
    assert max(map(len, lines)) <= 78
    intervals = [results.conf_int(0.01, kind) for kind in ("wald", "bounded")]
    expected = pd.concat([results.params, results.bse, *intervals], axis=1)
    for name in expected.index:
        printed = next(line for line in lines if line.startswith(name + " ")).split()[1:]
        np.testing.assert_allclose(np.array(printed, dtype=float), expected.loc[name], rtol=5e-4)
    assert "[0.005" in "".join(lines)


def test_it_shows_the_comparison_and_the_test_of_signal():
    results = HighDimOLS(*draw(100, 30)).fit("reml")
    summary = results.summary()
    assert isinstance(summary, Summary)
    assert len(summary.tables) == 3
    rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(summary.as_csv())) if row}
    assert float(rows["classical OLS (69 df)"][0]) == pytest.approx(
        results.classical.sigma2, rel=5e-4
    )
    paper = results.model.fit("moments")
    assert float(rows["paper's estimator"][0]) == pytest.approx(paper.sigma2, rel=5e-4)
    assert rows["Checks:"][1:] == ["Prob (no signal):", f"{results.test_signal().pvalue:#.4g}"]


@may_warn("correlations or unequal variances")
@pytest.mark.parametrize("method", [*SPECTRAL_METHODS, "ols"])
def test_bounded_intervals_in_every_table_and_plot(method):
    model = HighDimOLS(*draw(60, 30, rho=0.5))
    results = model.fit(method)
    expected = results.conf_int(0.1, "bounded")
    np.testing.assert_array_equal(results.summary_frame(0.1, "bounded").iloc[:, -2:], expected)
    for slim in (False, True):
        table = results.summary(0.1, slim=slim, method="bounded").tables[1].data
        assert "ounded" in "".join(table[0])
        np.testing.assert_allclose(np.array(table)[1:, -2:].astype(float), expected, 1e-3)
    for each in (results, pickle.loads(pickle.dumps(results))):
        compared = each.compare(0.1, "bounded")
        for name, row in compared.iterrows():
            own = model.fit(name).conf_int(0.1, "bounded").loc[["sigma2", "r2"]]
            np.testing.assert_allclose(row.filter(regex="lower|upper"), np.ravel(own), 1e-6)
    figure = results.plot_compare(parameter="r2", alpha=0.1, method="bounded")
    drawn = [collection.get_segments()[0][:, 0] for collection in figure.axes[0].collections]
    np.testing.assert_allclose(drawn, compared[["r2_lower", "r2_upper"]])
    assert "90% bounded" in figure.axes[0].get_xlabel()
    plt.close(figure)
    for request in (results.summary, results.summary_frame, results.compare, results.plot_compare):
        with pytest.raises(ValueError, match="bounded"):
            request(method="profile")


@pytest.mark.parametrize(
    ("values", "printed"),
    [
        ([0.9365, 0.7055, 1.119], ["0.9", "0.7", "1.1"]),
        ([1.1776, 1.1713, 1.1838], ["1.178", "1.171", "1.184"]),
        ([23456.0, 20111.0, 27999.0], ["23,000", "20,000", "28,000"]),
        ([0.5, 0.043, 1.24], ["0.5", "0.04", "1.2"]),
        ([2.345e-30, 2.21e-30, 2.52e-30], ["2.35e-30", "2.21e-30", "2.52e-30"]),
        ([1.2345, np.nan, np.nan], ["1.2", "nan", "nan"]),
    ],
)
def test_digits_follow_the_interval(values, printed):
    assert digits.supported(values, *values[1:]) == printed


def test_a_share_reads_as_all_or_nothing_only_if_it_is():
    assert digits.percentages([0, 0.002, 0.998, 1], 0, 1) == ["0%", "under 1%", "over 99%", "100%"]
    assert digits.percentages([0.9904], 0.985, 0.995) == ["99.0%"]


def test_long_labels_wrap():
    text = summary_with_label("a long label\nwith a break " * 3 + "z" * 90).as_text()
    assert max(map(len, text.splitlines())) <= 78


def test_labels_stay_text_in_html():
    summary = summary_with_label("<b>&amp;")
    root = ElementTree.fromstring(f"<div>{summary._repr_html_()}</div>")
    assert root.find(".//b") is None
    assert "".join(root.itertext()).count("<b>&amp;") == 5


def test_labels_stay_text_in_latex():
    latex = summary_with_label("a_b%^{}~<\\&").as_latex()
    escaped = r"a\_b\%\textasciicircum{}\{\}\textasciitilde{}\textless{}\textbackslash{}"
    assert latex.count(escaped) == 5
    assert "a_b" not in latex


@pytest.mark.parametrize("label", ["=1+1", "@SUM(A1)", "-2+3", '+a,"b"'])
def test_labels_stay_text_in_csv(label):
    rows = list(csv.reader(io.StringIO(summary_with_label(label).as_csv())))
    assert rows[1][:2] == ["Dep. Variable:", "'" + label]


def test_extra_text_appears_in_every_format():
    summary = HighDimOLS(*draw(300, 20)).fit().summary()
    summary.add_extra_txt(["Collected in May."])
    for text in (str(summary), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert "Collected in May." in text


@pytest.mark.parametrize(
    ("label", "render", "escaped"),
    [
        ("<b>y</b>", "as_html", "&lt;b&gt;y"),
        ("<b>y</b>", "_repr_html_", "&lt;b&gt;y"),
        (r"\textbf{y}", "as_latex_tabular", r"\textbackslash{}textbf\{y\}"),
        (r"\textbf{y}", "_repr_latex_", r"\textbackslash{}textbf\{y\}"),
        ("=1+1", "as_csv", ",'=1+1,"),
    ],
)
def test_labels_stay_text_in_the_tables(label, render, escaped):
    assert escaped in getattr(summary_with_label(label).tables[0], render)()


def test_the_summary_shows_its_tables_as_they_are_now():
    results = HighDimOLS(*draw(300, 20)).fit("reml")
    summary = results.summary()
    ols = OLS(*draw(30, 2)).fit()
    summary.add_table_params(ols, yname="y", xname=["a<1", "b"])
    del summary.tables[2]
    summary.tables[1][1][0].data = "noise"
    for text in (str(summary), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert "coef" in text
        assert f"{ols.params[0]:.4f}" in text.split("coef")[1]
        assert "Comparison" not in text
        assert "noise" in text
    assert "a&lt;1" in summary.as_html()


LABELS = [
    "Δ weight",
    "µg/m³ ≥ 5 °C",
    "größe é ñ ą ł Å þ",
    "体重 вес 🙂",
    'a_b%^{}~<\\&#$`"',
    "ﬁ ½ Ά",
]


def test_latex_is_ascii_and_spells_what_it_can():
    assert r"$\Delta$ weight" in summary_with_label("Δ weight").as_latex()
    assert r"$\mu$g/m\textsuperscript{3} $\ge$ 5" in summary_with_label(LABELS[1]).as_latex()
    assert all(summary_with_label(label).as_latex().isascii() for label in LABELS)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with booktabs")
def test_latex_compiles(tmp_path):
    alphabets = "".join(map(chr, [*range(32, 0x500), *range(0x2000, 0x2300)]))
    parts = [summary_with_label(label).as_latex() for label in LABELS]
    parts += [summary_with_label(LABELS[0]).tables[0].as_latex_tabular()]
    parts += [escaping.latex(character) for character in alphabets]
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text("\n".join([preamble, *parts, r"\end{document}"]))
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
