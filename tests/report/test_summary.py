"""The summary in its four formats."""

import csv
import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary

from hdvar import HighDimOLS
from tests.support import SPECTRAL_METHODS, draw, ignore_assumptions, ignore_design

pytestmark = [ignore_assumptions, ignore_design]


def summary_with_label(label):
    """The label appears as the outcome, as a covariate and in a note."""
    y, x = draw(40, 5)
    predictors = pd.DataFrame(x).assign(**{label + "!": 2 * y})
    covariates = pd.Series(np.cos(np.arange(40)), name=label)
    return HighDimOLS(pd.Series(y, name=label), predictors, covariates=covariates).fit().summary()


@pytest.mark.parametrize("method", [*SPECTRAL_METHODS, "ols"])
@pytest.mark.parametrize("unit", [1e-100, 0.02, 1, 3e4, 1e100])
def test_text_keeps_four_digits_within_78_columns(method, unit):
    y, x = draw(60, 30, rho=0.5)
    results = HighDimOLS(y * unit, x).fit(method)
    lines = results.summary(alpha=0.01).as_text().splitlines()
    assert max(map(len, lines)) <= 78
    expected = results.summary_frame(alpha=0.01)
    for name in expected.index:
        printed = next(line for line in lines if line.startswith(name + " ")).split()[1:]
        np.testing.assert_allclose(np.array(printed, dtype=float), expected.loc[name], rtol=5e-4)
    assert "[0.005" in "".join(lines)


def test_it_shows_the_comparison_and_the_test_of_signal():
    results = HighDimOLS(*draw(100, 30)).fit()
    summary = results.summary()
    assert isinstance(summary, Summary)
    assert len(summary.tables) == 4
    rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(summary.as_csv())) if row}
    assert float(rows["classical OLS (69 df)"][0]) == pytest.approx(
        results.classical.sigma2, rel=5e-4
    )
    for method in ("reml", "ridgepath"):
        assert float(rows[method][0]) == pytest.approx(results.model.fit(method).sigma2, rel=5e-4)
    assert rows["Checks:"][1:] == ["Prob (no signal):", f"{results.test_signal().pvalue:#.4g}"]


def test_long_labels_wrap():
    text = summary_with_label("a long label\nwith a break " * 3 + "z" * 90).as_text()
    assert max(map(len, text.splitlines())) <= 78


def test_labels_stay_text_in_html():
    summary = summary_with_label("<b>&amp;")
    root = ElementTree.fromstring(f"<div>{summary._repr_html_()}</div>")
    assert root.find(".//b") is None
    assert "".join(root.itertext()).count("<b>&amp;") == 3


def test_labels_stay_text_in_latex():
    latex = summary_with_label("a_b%^{}~<\\&").as_latex()
    escaped = r"a\_b\%\textasciicircum{}\{\}\textasciitilde{}\textless{}\textbackslash{}"
    assert latex.count(escaped) == 3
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
