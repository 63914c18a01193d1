"""The results object, as a statsmodels user meets it."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

from hdvar import HighDimOLS
from tests import textbook
from tests.support import draw

NAMES = ["sigma2", "tau2", "snr", "r2"]


@pytest.fixture(scope="module")
def results():
    return HighDimOLS(*draw(200, 120)).fit()


def test_estimates_and_their_aliases(results):
    s, t = results.sigma2, results.tau2
    assert results.params.to_dict() == pytest.approx(
        dict(zip(NAMES, [s, t, t / s, t / (s + t)], strict=True))
    )
    assert (results.scale, results.rsquared) == (s, results.r2)
    assert type(s) is float


def test_z_tests_and_wald_intervals(results):
    z = results.params / results.bse
    pd.testing.assert_series_equal(results.tvalues, z)
    np.testing.assert_allclose(results.pvalues, 2 * stats.norm.sf(z.abs()))
    expected = np.transpose(stats.norm.interval(0.9, results.params, results.bse))
    pd.testing.assert_frame_equal(results.conf_int(0.1), pd.DataFrame(expected, index=NAMES))
    np.testing.assert_allclose(results.summary_frame(0.1)[["lower", "upper"]], expected)


def test_the_covariance_of_the_ratios_follows_by_differentiation(results):
    def parameters(s, t):
        return np.array([s, t, t / s, t / (s + t)])

    point = results.params[:2].to_numpy()
    gradient = np.array([parameters(*(point + 1e-20j * axis)).imag * 1e20 for axis in np.eye(2)])
    covariance = results.cov_params()
    np.testing.assert_allclose(covariance, gradient.T @ covariance.to_numpy()[:2, :2] @ gradient)
    np.testing.assert_allclose(np.diag(covariance), results.bse**2)


def test_the_bounded_interval_ends_where_the_papers_psi_rejects():
    n, d = 400, 300
    results = HighDimOLS(*draw(n, d), intercept=False, predictor_cov="identity").fit()
    total = results.sigma2 + results.tau2
    for end in results.conf_int(method="bounded").loc["sigma2"]:
        variance = 2 / n * (d / n * total**2 + end**2 + (total - end) ** 2)
        assert abs(results.sigma2 - end) / variance**0.5 == pytest.approx(stats.norm.ppf(0.975))


def test_editing_what_is_returned_changes_nothing(results):
    before = results.summary().as_text()
    for series in (results.params, results.bse, results.classical.bse):
        series.iloc[0] = 99
    results.diagnostics.messages.append("edited")
    assert results.summary().as_text() == before
    assert 99 not in (results.params.iloc[0], results.classical.bse.iloc[0])
    with pytest.raises(AttributeError):
        results.sigma2 = 1


def test_t_test(results):
    test = results.t_test("sigma2 = tau2, r2 = 0.5")
    contrast = np.array([1, -1, 0, 0])
    z = contrast @ results.params / np.sqrt(contrast @ results.cov_params() @ contrast)
    np.testing.assert_allclose(test.tvalue, [z, (results.r2 - 0.5) / results.bse["r2"]])
    np.testing.assert_allclose(results.t_test(np.eye(4)).conf_int(), results.conf_int())
    assert "P>|z|" in str(results.t_test("r2 = 0.5"))


def test_t_and_f_references_on_request(results):
    expected = 2 * stats.t.sf(abs(results.r2 - 0.5) / results.bse["r2"], 199)
    assert results.t_test("r2 = 0.5", use_t=True).pvalue == pytest.approx(expected)
    assert results.wald_test("r2 = 0.5", use_f=True).pvalue == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1, 1e12, 1e-100])
def test_wald_test_at_any_scale(results, unit):
    difference = results.params[["sigma2", "r2"]] - [1, 0.5]
    covariance = results.cov_params().loc[difference.index, difference.index]
    expected = difference @ np.linalg.solve(covariance, difference)
    y, x = draw(200, 120)
    test = HighDimOLS(y * unit, x).fit().wald_test(f"sigma2 = {unit**2}, r2 = 0.5", scalar=True)
    assert test.statistic == pytest.approx(expected)
    assert test.pvalue == pytest.approx(stats.chi2.sf(expected, 2))


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [("snr = 1, r2 = 0.4", "redundant"), ("beta = 0", "names are 'sigma2'")],
)
def test_bad_hypotheses(results, hypothesis, message):
    with pytest.raises(ValueError, match=message):
        results.wald_test(hypothesis)


def test_summary_col_beside_ols(results):
    ols = sm.OLS(results.model.endog, results.model.exog[:, :2]).fit()
    text = str(summary_col([results, results.model.fit("reml"), ols], stars=True))
    assert f"{results.sigma2:.4f}***" in text
    assert f"({results.bse['r2']:.4f})" in text


@pytest.mark.parametrize(
    ("name", "reason"),
    [("get_influence", "loo_resid"), ("llf", "likelihood"), ("fvalue", "test_signal")],
)
def test_members_that_make_no_sense_say_why(results, name, reason):
    with pytest.raises(AttributeError, match=reason):
        getattr(results, name)


def test_compare_holds_each_methods_own_fit(results):
    table = results.compare(alpha=0.1)
    assert list(table.index) == ["moments", "ols", "reml", "eigenprism", "ridgepath", "adaptive"]
    for method, row in table.iterrows():
        own = results.model.fit(method)
        np.testing.assert_allclose(row[NAMES], own.params)
        np.testing.assert_allclose(
            row[["r2_lower", "r2_upper"]], own.conf_int(0.1, "wald").loc["r2"]
        )
    assert results.model.fit("ridge").compare().index[0] == "ridge"


def test_plot_compare_draws_the_intervals(results):
    figure, ax = plt.subplots()
    assert results.plot_compare(ax=ax) is figure
    drawn = [collection.get_segments()[0][:, 0] for collection in ax.collections]
    np.testing.assert_allclose(drawn, results.compare()[["sigma2_lower", "sigma2_upper"]])
    plt.close(figure)


@pytest.mark.parametrize(("n", "d"), [(200, 120), (60, 300), (10, 1)])
@pytest.mark.parametrize("method", ["moments", "ridgepath"])
def test_plot_spectrum_draws_the_bins_and_a_line_only_if_one_was_fitted(n, d, method):
    y, x = draw(n, d, rho=0.8)
    results = HighDimOLS(pd.Series(y, name="$_$"), x).fit(method, check=False)
    figure = results.plot_spectrum()
    figure.canvas.draw()
    lines = {line.get_label(): line.get_xydata().T for line in figure.axes[0].lines}
    eigenvalues, fitted = lines["line by moments" if method == "moments" else "σ² by ridgepath"]
    slope = results.tau2 if method == "moments" else 0.0
    line = results.sigma2 + slope * eigenvalues * (n - 1) / d
    np.testing.assert_allclose(fitted[line > 0], line[line > 0])
    if d < n:
        _, squares = textbook.spectrum(*textbook.adjusted(y, x))
        null_space = figure.axes[0].lines[0].get_xydata()[0]
        np.testing.assert_allclose(null_space, [0, squares[: n - 1 - d].mean()])
    plt.close(figure)


def test_the_extras_are_not_imported_by_a_plain_fit():
    program = (
        "import sys, hdvar; data = hdvar.simulate.independent(30, 40).sample(0);"
        "hdvar.HighDimOLS.from_formula('y ~ .', data).fit().summary();"
        "print(sorted({'matplotlib', 'dask', 'sklearn', 'skglm'} & set(sys.modules)))"
    )
    output = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert output.stdout.strip() == "[]"
