"""A hypothesis has one reading, or is refused with the call for each."""

import numpy as np
import pandas as pd
import pytest

from hdvar import HighDimOLS
from tests.support import fit, ignore_design, trial

pytestmark = ignore_design

DATA = trial()


def effect(test):
    return test.effect.item()


@pytest.fixture(scope="module")
def numbered():
    x = pd.DataFrame(DATA[["x0", "x1", "x2"]].to_numpy())
    return HighDimOLS(DATA["y"], x, covariates=DATA["d"]).fit("ols")


@pytest.mark.parametrize(
    ("hypothesis", "weights", "constant"),
    [
        ("d = 0", {"d": 1}, 0),
        ("d = 1", {"d": 1}, 1),
        ("2 * d - 1", {"d": 2}, 1),
        ("d = `0`", {"d": 1, "0": -1}, 0),
        ("Q(1) + Q('2') = 2", {"1": 1, "2": 1}, 2),
        ({0: 1}, {"0": 1}, 1),
        (pd.Series({"d": 3.0, "Intercept": 0.0}), {"d": 3}, 0),
        (pd.Series({2: 1.0, "d": -1.0}), {"2": 1, "d": -1}, 0),
        ((pd.DataFrame([{"1": 1.0, "d": 2.0}]), [4]), {"1": 1, "d": 2}, 4),
        ([0, 1, 0, 0, -1], {"d": 1, "2": -1}, 0),
    ],
    ids=lambda each: " ".join(str(each).split()),
)
def test_numbers_are_numbers_and_labels_are_labels(numbered, hypothesis, weights, constant):
    table = numbered.coefficients()
    row = pd.Series(weights).reindex(table.params.index, fill_value=0)
    expected = (row @ table.params - constant) / (row @ table.cov_params() @ row) ** 0.5
    for each in (numbered, table):
        assert each.t_test(hypothesis).tvalue.item() == pytest.approx(expected)


def test_a_covariate_named_like_an_estimate_is_refused_with_both_calls():
    results = fit("y ~ x0", DATA.rename(columns={"d": "snr"}), covariates="snr")
    with pytest.raises(ValueError, match=r"params\[snr\].*coefficients\(\['snr'\]\)"):
        results.t_test("snr = 0")
    assert effect(results.t_test("params[snr] = 0")) == pytest.approx(results.snr)
    table = results.coefficients(["snr"])
    assert effect(table.t_test("snr = 0")) == pytest.approx(table.params["snr"])


def test_a_matrix_for_four_coefficients_is_refused_with_both_calls():
    results, matrix = fit("y ~ x0 + x1 + x2", DATA, "ols"), [[0, 1, 0, 0]]
    with pytest.raises(ValueError, match=r"on coefficients\(\).*columns=results.params.index"):
        results.t_test(matrix)
    assert effect(results.coefficients().t_test(matrix)) == pytest.approx(results.fe_params["x0"])
    labelled = pd.DataFrame(matrix, columns=results.params.index)
    assert effect(results.t_test(labelled)) == pytest.approx(results.tau2)


def test_a_label_that_is_also_arithmetic_needs_backticks():
    table = fit("y ~ x0 + x1 + `x0-x1`", DATA.assign(**{"x0-x1": DATA["x2"]}), "ols").coefficients()
    with pytest.raises(ValueError, match="backticks"):
        table.t_test("x0-x1 = 0")
    params = table.params
    assert effect(table.t_test("`x0-x1` = 0")) == pytest.approx(params["x0-x1"])
    assert effect(table.t_test("`x0`-`x1` = 0")) == pytest.approx(params["x0"] - params["x1"])


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("does = 0", "Did you mean 'dose'"),
        ("sigma = 1", "Did you mean 'sigma2'"),
        (pd.Series({"Dose": 1.0}), "Did you mean 'dose'"),
        ("dose = sigma2", "cannot mix"),
        ("g = dose", r"Name one: 'g\[T.q\]'"),
        (pd.Series({"g": 1.0}), "label of one coefficient"),
    ],
    ids=lambda each: " ".join(str(each).split()),
)
def test_what_cannot_be_read_is_named(hypothesis, message):
    results = fit("y ~ x0", DATA.rename(columns={"d": "dose"}), covariates="dose + g")
    with pytest.raises(ValueError, match=message):
        results.t_test(hypothesis)


@pytest.mark.parametrize("name", ["params", "bse", "pvalues", "tvalues"])
def test_a_coefficient_looked_for_among_the_estimates_gives_the_call(numbered, name):
    with pytest.raises(KeyError, match=r"results.coefficients\('d'\)"):
        getattr(numbered, name)["d"]
    assert "d" not in getattr(numbered, name)
    assert np.isfinite(getattr(numbered.coefficients("d"), name)["d"])


def test_names_in_the_table_of_a_test_stay_text():
    names = {"x0": "<script>alert(1)</script>", "x1": "\\input{x}"}
    covariates = DATA[list(names)].rename(columns=names)
    results = HighDimOLS(DATA["y"], DATA[["x2"]], covariates=covariates).fit("reml")
    table = results.coefficients().t_test(np.eye(2)).summary()
    assert "&lt;script&gt;" in table.as_html()
    assert "\\input{" not in table.as_latex_tabular()
