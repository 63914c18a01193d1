"""Asking for coefficients, testing them, and their table in the summary."""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.multitest import multipletests

from hdvar import HighDimOLS, HighDimOLSResults
from tests.routes import as_if_large, as_if_many_levels
from tests.support import (
    SPECTRAL_METHODS,
    binomial_margin,
    draw,
    fit,
    ignore_design,
    small_frame,
)

pytestmark = ignore_design


def words(summary):
    return " ".join(str(summary).split())


def table(results):
    return {name: cells for name, *cells in results.summary().tables[-1].data[1:]}


def test_least_squares_prints_every_coefficient_as_statsmodels_does():
    data = small_frame(12)
    results = HighDimOLS.from_formula("y ~ a + x", data, covariates="g + w").fit("ols")
    theirs = smf.ols("y ~ a + x + g + w", data).fit()
    columns = [theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues, theirs.conf_int()]
    expected = pd.concat(columns, axis=1)
    assert list(table(results)) == list(results.fe_params.index)
    for name, cells in table(results).items():
        np.testing.assert_allclose(np.array(cells, float), expected.loc[name], 1e-3)
    assert len(table(HighDimOLS(*draw(90, 60)).fit("ols"))) == 61


@pytest.mark.parametrize("method", [*SPECTRAL_METHODS, "scaled_lasso"])
def test_every_method_has_the_same_table(method):
    y, x = draw(60, 80, rho=0.7)
    model = HighDimOLS(y, x[:, 1:], covariates=x[:, 0])
    assert table(model.fit(method, check=False)) == table(model.fit("reml"))


def test_a_balanced_split_plot_has_the_classical_degrees_of_freedom(rng):
    """A treatment of whole batches is tested on the 6 batches, and a dose on the 24 rows."""
    batch = np.arange(24) // 4
    data = pd.DataFrame({"batch": batch, "treated": batch % 2, "dose": np.arange(24) % 4})
    data["y"] = 3 * rng.normal(size=6)[batch] + rng.normal(size=24)
    found = table(fit("y ~ (1 | batch)", data, covariates="treated + dose"))
    for name, df in {"treated": 4, "dose": 17}.items():
        _, error, _, _, low, high = map(float, found[name])
        assert (high - low) / error / 2 == pytest.approx(stats.t.ppf(0.975, df), 2e-3)


@pytest.mark.slow
def test_gls_covers_if_the_predictors_effects_are_unrelated_to_the_covariate():
    covered = []
    for seed in range(300):
        rng, (_, x) = np.random.default_rng(seed), draw(60, 90, seed, rho=0.8)
        z = x @ rng.normal(size=90) / 90**0.5 + rng.normal(size=60) / 2
        y = z + x @ rng.normal(size=90) / 45**0.5 + rng.normal(size=60)
        results = HighDimOLS(y, x, covariates=z).fit(check=False)
        low, high = results.coefficients(method="gls").conf_int().loc["covariate"]
        covered.append(low < 1 < high)
    assert np.mean(covered) == pytest.approx(0.95, abs=binomial_margin(0.95, 300))


def test_a_long_table_is_cut_at_a_factors_levels():
    data = small_frame(90).assign(k=np.arange(90) % 20)
    results = fit("y ~ a", data, "adaptive", covariates="C(k) + w + I(2 * w) + x")
    found = table(results)
    assert len(found) == 12
    assert found["w"][0] == found["I(2 * w)"][0] == "not determined"
    assert found["and 11 more"][0] == "see coefficients()"
    slim = str(results.summary(slim=True))
    assert len(slim.splitlines()) <= 20
    assert all(word in slim for word in ("debiased (robust)", found["x"][0], "sigma2"))


def test_a_large_fit_says_how_to_get_its_table(monkeypatch):
    as_if_large(monkeypatch)
    large = fit("y ~ a + x", small_frame(90), "moments", covariates="w")
    assert "ask for coefficients()" in str(large.summary())
    assert large.coefficients().params["w"] == pytest.approx(float(table(large)["w"][0]), 1e-3)


def test_a_fit_that_cannot_afford_the_debiased_table_prints_gls_and_says_so(monkeypatch):
    as_if_many_levels(monkeypatch, 5)
    data = small_frame(90).assign(k=np.arange(90) % 20)
    results = HighDimOLS.from_formula("y ~ a + (1 | k)", data, covariates="w").fit("reml")
    assert float(table(results)["w"][0]) == pytest.approx(results.fe_params["w"], 1e-3)
    assert "assumes that the covariates are unrelated" in words(results.summary())
    assert "by GLS: biased if" in words(results.summary(slim=True))
    assert results.coefficients().method == "debiased"
    assert "GLS" not in words(results.summary())


@pytest.mark.parametrize("method", ["reml", "ols"])
def test_covariates_with_a_constant_of_their_own_keep_their_names(method):
    data = small_frame(60)
    given = patsy.dmatrix("a + w", data, return_type="dataframe")
    found = HighDimOLS(data.y, data[["x"]], covariates=given).fit(method)
    assert table(found) == table(
        HighDimOLS(data.y, data[["x"]], covariates=data[["a", "w"]]).fit(method)
    )


def test_names_are_labels_or_terms():
    data = small_frame(90).assign(k=np.arange(90) % 3, c=1.5)
    results = fit("y ~ a * g + c", data, "adaptive", covariates="C(k) + w")
    labels = {
        None: ["C(k)[T.1]", "C(k)[T.2]", "w"],
        "k": ["C(k)[T.1]", "C(k)[T.2]"],
        ("a:g", "w", "a", "w"): ["a:g[T.v]", "w", "a"],
    }
    for names, expected in labels.items():
        assert list(results.coefficients(names).params.index) == expected
    assert results.coefficients(["a", "w"]).params["w"] == pytest.approx(
        results.coefficients().params["w"]
    )
    assert list(fit("y ~ a + x + (1 | k)", data).coefficients().params.index) == ["a", "x"]
    assert list(fit("y ~ (1 | k)", data).coefficients().params.index) == ["Intercept"]


def test_each_refusal_names_its_cause():
    data = small_frame(40).assign(k=np.arange(40) % 5)
    results, (y, x) = fit("y ~ a + x + (1 | k)", data), draw(20, 30)
    loaded = pickle.loads(pickle.dumps(fit("y ~ a + x", data, "adaptive", covariates="w")))
    requests = {
        "Did you mean 'a'": lambda: results.coefficients("aa"),
        "names is empty": lambda: results.coefficients([]),
        "Choose from 'debiased'": lambda: results.coefficients(method="lasso"),
        "not of predictors": lambda: results.coefficients("a", method="gls"),
        "See random_effects": lambda: results.coefficients(results.model.exog_names[-1]),
        "more rows than columns": lambda: HighDimOLS(y, x).fit().coefficients(method="ols"),
        "no coefficients to give": lambda: (
            HighDimOLS.from_kernel(y, x @ x.T, n_predictors=30).fit().coefficients()
        ),
        "which the coefficient of 'a' needs": lambda: loaded.coefficients("a"),
        'which method="ols" needs': lambda: loaded.coefficients(method="ols"),
    }
    for message, request in requests.items():
        with pytest.raises(ValueError, match=message):
            request()


def test_tests_of_coefficients_are_statsmodels():
    data = small_frame(60).assign(k=np.arange(60) % 3)
    results = HighDimOLS.from_formula("y ~ a + x", data, covariates="C(k)").fit("ols")
    theirs = smf.ols("y ~ C(k) + a + x", data).fit()
    for hypothesis in (
        "a = 0",
        "a = 2 * x, C(k)[T.1] = 1",
        ["x"],
        np.eye(5)[1:3],
        (np.eye(5)[3], 1),
    ):
        found, expected = results.t_test(hypothesis), theirs.t_test(hypothesis)
        np.testing.assert_allclose(found.summary_frame(), expected.summary_frame())
        assert results.wald_test(hypothesis).pvalue == pytest.approx(
            theirs.f_test(hypothesis).pvalue
        )
    expected = theirs.f_test(np.eye(5)[1:3]).fvalue
    assert results.wald_test("C(k)").fvalue == pytest.approx(expected)
    assert float(results.coefficients().summary().tables[1].data[1][1]) == pytest.approx(
        expected, 1e-3
    )
    assert list(results.t_test("a - 2 * x = 1").summary_frame().index) == ["a - 2*x"]


def test_correlations_that_were_not_kept_are_computed_for_a_test():
    results = HighDimOLS(*draw(40, 320)).fit(check=False)
    whole, pair = results.coefficients(), results.coefficients(["x7", "x300"])
    assert whole.wald_test("x7, x300").fvalue == pytest.approx(pair.wald_test("x7, x300").fvalue)
    np.testing.assert_allclose(whole.cov_params().iloc[[6, 299], [6, 299]], pair.cov_params(), 1e-5)
    expected = multipletests(whole.pvalues, method="fdr_bh")[1]
    np.testing.assert_allclose(whole.summary_frame()["fdr"], expected)


def test_summary_col_takes_the_table():
    results = fit("y ~ a + x", small_frame(), covariates="w + g")
    tables = [results.coefficients(method=method) for method in ("debiased", "gls")]
    printed = str(summary_col(tables, info_dict={"N": lambda each: each.nobs}))
    assert all(f"({each.bse['w']:.4f})" in printed for each in tables)


@pytest.mark.parametrize(("prefix", "is_band"), [("nm", True), ("", True), (None, False)])
def test_ordered_labels_are_drawn_as_a_band(prefix, is_band):
    y, x = draw(50, 60)
    numbers = np.arange(900, 1020, 2)
    labels = [f"{'abc'[k % 3] if prefix is None else prefix}{k}" for k in numbers]
    found = HighDimOLS(y, pd.DataFrame(x, columns=labels)).fit(check=False).coefficients()
    figure = found.plot(alpha=0.1)
    drawn = figure.axes[0].lines[0].get_xydata()
    if is_band:
        np.testing.assert_allclose(drawn, np.column_stack([numbers, found.params]))
    else:
        np.testing.assert_allclose(drawn[:, 0], found.params[found.pvalues.nsmallest(40).index])
    plt.close(figure)


def with_an_empty_cell():
    """The model's rows, and new ones of which the last is in the cell that those lack."""
    data = small_frame(64).assign(k=np.resize(list("pq"), 64))
    is_empty = (data.k == "q") & (data.g == "v")
    return data[~is_empty], pd.concat([data[~is_empty][:3], data[is_empty][:1]])


def test_a_committed_file_keeps_its_table_and_knows_what_it_cannot_predict():
    loaded = HighDimOLSResults.load(
        Path(__file__).parents[1] / "saved/predictions/format3-coefficients.pickle"
    )
    old, new = with_an_empty_cell()
    live = fit("y ~ a + x", old, "moments", covariates="w + k * g")
    found, expected = loaded.coefficients(), live.coefficients()
    np.testing.assert_allclose(found.params, expected.params, 1e-6)
    # The file has the errors of its release, which allowed less for unequal noise.
    np.testing.assert_allclose(found.cov_params(), expected.cov_params(), 0.1)
    np.testing.assert_allclose(loaded.coefficients(method="gls").bse, live.bse_fe[1:], 1e-6)
    assert list(loaded.predict(new).isna()) == [False, False, False, True]
