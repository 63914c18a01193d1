"""Several outcomes: each is its own single fit, and they share the work."""

import copy
import io
import json
import pickle
import sys
import warnings
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from statsmodels.stats.multitest import multipletests

from hdvar import (
    AssumptionWarning,
    DesignWarning,
    HighDimMultiOLS,
    HighDimMultiOLSResults,
    HighDimOLS,
    HighDimOLSResults,
    MissingValueWarning,
)
from hdvar._support import progress_bars
from hdvar.covariance import AR
from hdvar.fitting import many as steps
from hdvar.fitting import sample
from hdvar.solvers.dense import cross_validation, eigen
from tests.support import (
    FAILED_CHECK,
    SPECTRAL_METHODS,
    draw,
    ignore_design,
    ignore_missing,
    may_warn,
)


def outcomes(n, d, count=3, seed=0):
    rng, x = np.random.default_rng(seed), draw(n, d, seed, rho=0.5)[1]
    return x @ rng.normal(size=(d, count)) / d**0.5 + rng.normal(size=(n, count)), x


def untidy(n=70):
    y, x = outcomes(n, 12, count=4)
    data = pd.DataFrame(
        np.hstack([np.exp(y / 3), x]), columns=[*"abce", *(f"x{j}" for j in range(12))]
    )
    data = data.assign(g=np.resize(list("uvw"), n), w=np.linspace(1, 3, n))
    data.loc[:9, ["a", "e"]] = data.loc[30:33, "b"] = data.loc[50, "x3"] = np.nan
    return data.sample(frac=1, random_state=0)


def assert_own_fit(found, expected):
    np.testing.assert_allclose(
        found.summary_frame(), expected.summary_frame(), rtol=1e-5, atol=1e-9
    )
    assert found.diagnostics.table["passed"].equals(expected.diagnostics.table["passed"])
    assert found.summary().as_text() == expected.summary().as_text()
    np.testing.assert_allclose(found.resid, expected.resid, atol=1e-6)


@may_warn(FAILED_CHECK)
@pytest.mark.parametrize(("n", "d"), [(60, 20), (40, 70)])
@pytest.mark.parametrize("method", [*SPECTRAL_METHODS, "scaled_lasso"])
@pytest.mark.parametrize("covariance", [None, AR(1)], ids=str)
def test_each_outcome_is_its_own_fit(n, d, method, covariance, monkeypatch, rng):
    monkeypatch.setattr(sample, "outcomes_per_problem", lambda *_: 2)
    monkeypatch.setattr(
        cross_validation, "_MOST_ENTRIES_FOR_WHOLE_GRID", 0 if covariance else 10**6
    )
    y, x = outcomes(n, d)
    options = {
        "covariates": rng.normal(size=n),
        "weights": rng.uniform(1, 3, n),
        "predictor_cov": covariance,
    }
    many = HighDimMultiOLS(y, x, **options).fit(method)
    assert list(many) == ["y1", "y2", "y3"]
    for name, column in zip(many, y.T, strict=True):
        assert_own_fit(
            many[name], HighDimOLS(pd.Series(column, name=name), x, **options).fit(method)
        )


@pytest.mark.parametrize("columns", [list(range(9)), [*range(9), 0], list(range(9)) * 8])
@pytest.mark.parametrize("method", ["ols", "moments"])
def test_unchecked_fits_by_every_route_to_least_squares(columns, method):
    y, x = outcomes(50, 9)
    many = HighDimMultiOLS(y, x[:, columns]).fit(method, check=False)
    for name, column in zip(many, y.T, strict=True):
        assert_own_fit(
            many[name],
            HighDimOLS(pd.Series(column, name=name), x[:, columns]).fit(method, check=False),
        )


@pytest.mark.parametrize(("n", "d"), [(60, 20), (40, 70)])
@pytest.mark.parametrize(
    "held", [pd.DataFrame, sparse.csc_matrix, lambda x: da.from_array(x, chunks=30)]
)
def test_every_kind_of_x(n, d, held):
    y, x = outcomes(n, d)
    y[3, 1] = np.nan
    found, expected = (HighDimMultiOLS(y, each, "drop").fit("ridgepath") for each in (held(x), x))
    pd.testing.assert_frame_equal(found.summary_frame(), expected.summary_frame())
    pd.testing.assert_frame_equal(found.correlations(), expected.correlations())


@may_warn("is impossible", "noise is skewed")
@ignore_missing
@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_a_formula_gives_each_outcome_its_own_rows(missing):
    data, right = untidy(), "center(x1):x2 + offset(x0)"
    options = {"covariates": "g", "weights": "w", "missing": missing}
    many = HighDimMultiOLS.from_formula(
        f"cbind(a, b, scale(log(c)), `e`) ~ . + {right}", data, **options
    ).fit()
    assert list(many) == ["a", "b", "scale(log(c))", "e"]
    for name, results in many.items():
        alone = data.drop(columns=list(set("abce") - {name.strip(")")[-1]}))
        expected = HighDimOLS.from_formula(f"{name} ~ . + {right}", alone, **options).fit()
        assert_own_fit(results, expected)
        pd.testing.assert_series_equal(results.predict(data), expected.predict(data))
    assert many["a"].model.fit("reml").nobs == 60 - (missing == "drop")


@may_warn("noise has outliers")
def test_outcomes_from_a_shuffled_dask_frame_stay_paired():
    data = untidy(200).dropna()
    frame = dd.from_pandas(data, npartitions=3).set_index("g")
    expected = HighDimMultiOLS(data[["a", "b"]], data[["x1", "x2"]]).fit().summary_frame()
    for model in (
        HighDimMultiOLS.from_formula("cbind(a, b) ~ x1 + x2", frame),
        HighDimMultiOLS(frame[["a", "b"]], frame[["x1", "x2"]]),
    ):
        pd.testing.assert_frame_equal(model.fit().summary_frame(), expected)


@may_warn("noise is skewed")
@ignore_missing
def test_outcomes_with_the_same_rows_share_a_decomposition(monkeypatch):
    made, reduce = [], eigen.tridiagonalize
    monkeypatch.setattr(eigen, "tridiagonalize", lambda *gram: made.append(1) or reduce(*gram))
    model = HighDimMultiOLS.from_formula("cbind(a, b, c, log(e), I(2 * c)) ~ .", untidy())
    kept = model.fit("reml")
    model.fit("ridgepath").correlations([("a", "log(e)")])
    assert len(made) == 3

    monkeypatch.setattr(steps, "_MOST_KEPT_BYTES", 0)
    released = model.fit("reml")
    assert not released["b"]._fit.data.solver.design.known("decomposition")
    pd.testing.assert_series_equal(released["b"].resid, kept["b"].resid, check_exact=True)


@ignore_missing
def test_a_bad_outcome_gets_a_row_with_its_reason():
    data = untidy().assign(
        flat=1.0, empty=np.nan, few=[1, 2] + [np.nan] * 68, text="u", huge=np.inf
    )
    model = HighDimMultiOLS.from_formula(
        "cbind(flat, c, empty, few, text, huge, b) ~ x1 + x2", data
    )
    with pytest.warns(DesignWarning, match="could not be fitted") as caught:
        many = model.fit()
    assert sum(each.category is DesignWarning for each in caught) == 1
    table = many.summary_frame()
    assert list(many) == ["c", "b"]
    assert list(table.index) == model.endog_names
    reasons = {
        "flat": "constant",
        "empty": "Too few",
        "few": "Too few",
        "text": "numeric",
        "huge": "Infinite",
    }
    for name, reason in reasons.items():
        assert table.loc[name, "checks"] == "not fitted"
        assert reason in table.loc[name, "reason"]
        assert reason in many.summary().extra_txt
    with pytest.raises(KeyError, match="'flat' was not fitted.*constant"):
        many["flat"]
    assert "not fitted" in many.correlations([("c", "flat")])["note"].iloc[0]


@ignore_missing
def test_a_method_that_suits_only_some_outcomes_rows():
    y, x = outcomes(40, 20)
    y[:25, 0] = np.nan
    with pytest.warns(DesignWarning, match="'y1'.*no residual degrees of freedom"):
        assert list(HighDimMultiOLS(y, x, "drop").fit("ols", check=False)) == ["y2", "y3"]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda d: HighDimOLS.from_formula("cbind(a, b) ~ .", d), "HighDimMultiOLS"),
        (lambda d: HighDimOLS(d[["a", "b"]], d[["x1"]]), "HighDimMultiOLS"),
        (lambda d: HighDimMultiOLS.from_formula("a + b ~ .", d), r"cbind\(a, b\)"),
        (lambda d: HighDimMultiOLS.from_formula("cbind(a, a) ~ .", d), "named twice"),
        (lambda d: HighDimMultiOLS.from_formula("cbind(a, ) ~ .", d), "outcome is missing"),
        (lambda d: HighDimMultiOLS.from_formula("cbind(a, bb) ~ .", d), "Did you mean b"),
        (lambda d: HighDimMultiOLS.from_formula("cbind(a, log(b)) ~ b", d), "explain itself"),
        (
            lambda d: HighDimMultiOLS.from_formula("cbind(a, b) ~ t", d.assign(t="1,5")),
            "mostly numbers",
        ),
        (lambda d: HighDimMultiOLS(d[["c", "b"]], d[["x1"]]), "Missing values.*'b'"),
        (lambda d: HighDimMultiOLS(d[["c", "x0"]], d[["x3"]]), "Missing values.*'x3'"),
        (lambda d: HighDimMultiOLS(d[["c", "x0"]], d[["x1"]]).fit("ridge", penalty=-1), "penalty"),
    ],
)
def test_faults_of_the_whole_model_are_raised(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(untidy())


def test_failed_checks_make_one_warning_and_remarks_a_few():
    y, x = outcomes(100, 80, count=12)
    y += 3 * x[:, :40].mean(axis=1, keepdims=True) * 3
    y[np.arange(100)[:, None] // 12 == np.arange(12) % 6] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        many = HighDimMultiOLS(y, x, "drop").fit("moments")
    categories = [each.category for each in caught]
    assert (categories.count(AssumptionWarning), categories.count(MissingValueWarning)) == (1, 3)
    failed = (many.summary_frame()["checks"] == "FAILED").sum()
    assert f"{failed} of these 12" in str(caught[-1].message)
    assert {each.filename for each in caught} == {__file__}


@pytest.fixture(scope="module")
def hundreds():
    y, x = outcomes(60, 30, count=300)
    y[:, 100:] = np.random.default_rng(1).normal(size=(60, 200))
    with pytest.warns(AssumptionWarning, match="of these 300 estimates"):
        return HighDimMultiOLS(y, x).fit("reml")


def test_the_frame_holds_each_outcomes_figures_and_the_false_discovery_rate(hundreds):
    table, one = hundreds.summary_frame(0.1), hundreds["y7"]
    assert table.loc["y7", ["n", "r2", "tau2_se"]].tolist() == [60, one.r2, one.bse["tau2"]]
    assert (
        table.loc["y7", ["sigma2_lower", "sigma2_upper"]].tolist()
        == one.conf_int(0.1).loc["sigma2"].tolist()
    )
    assert table.loc["y7", "pvalue"] == one.test_signal().pvalue
    np.testing.assert_allclose(table["fdr"], multipletests(table["pvalue"], method="fdr_bh")[1])
    assert (hundreds.summary_frame(method="bounded")["r2_lower"] >= 0).all()


def test_the_summary_stays_short(hundreds):
    lines = hundreds.summary().as_text().splitlines()
    assert len(lines) < 55
    assert max(map(len, lines)) <= 78
    assert any(line.startswith(hundreds.summary_frame()["r2"].idxmax() + " ") for line in lines)


def test_the_plot_draws_the_shares_and_marks_failures(hundreds):
    figure, table = hundreds.plot(), hundreds.summary_frame()
    figure.canvas.draw()
    drawn = {line.get_label(): sorted(line.get_xdata()) for line in figure.axes[0].lines}
    assert drawn["checks FAILED"] == sorted(table.loc[table["checks"] == "FAILED", "r2"])
    assert drawn["checks passed"] == sorted(table.loc[table["checks"] == "passed", "r2"])
    plt.close(figure)


@may_warn("predictors are so correlated")
def test_a_long_run_shows_progress(monkeypatch):
    monkeypatch.setattr(progress_bars, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    HighDimMultiOLS(*outcomes(40, 10)).fit(progress=True)
    assert "Outcomes" in sys.stderr.getvalue()


def saved_example():
    data = untidy().assign(flat=1.0, c=lambda d: d["c"] > 1)
    many = HighDimMultiOLS.from_formula("cbind(a, b, c, flat, e) ~ .", data).fit("ridgepath")
    many.correlations([("b", "a")])
    return many


def contents(many):
    tables = [many.summary_frame(method=kind).loc[:, :"reason"] for kind in ("wald", "bounded")]
    tables += [many["b"].compare(method="wald")]
    tables += [many.correlations([("a", "b"), ("e", "a")]), many["c"].liability(0.2).to_frame()]
    return [table.to_csv(float_format="%.5g") for table in tables]


@may_warn("of the rows are cases")
@ignore_design
@ignore_missing
@pytest.mark.parametrize("remove_data", [False, True])
def test_results_save_and_load(remove_data, tmp_path):
    many, path = saved_example(), tmp_path / "many.pickle"
    expected, twin = contents(saved_example()), copy.deepcopy(many)
    many.save(path, remove_data=remove_data)
    for each in (HighDimMultiOLSResults.load(path), pickle.loads(path.read_bytes()), many):
        assert contents(each) == expected
        assert str(each.summary()) == str(twin.summary())
        assert str(each["a"].summary()) == str(twin["a"].summary())
    with pytest.raises(ValueError, match=r"call correlations\(\) before saving"):
        HighDimMultiOLSResults.load(path).correlations()
    assert len(twin.correlations()) == 6
    with pytest.raises(TypeError, match="HighDimMultiOLSResults.load"):
        HighDimOLSResults.load(path)


@may_warn("of the rows are cases")
def test_the_committed_file_opens_whole():
    path = Path(__file__).parents[1] / "saved" / "many" / "format2.pickle"
    assert contents(HighDimMultiOLSResults.load(path)) == json.loads(
        path.with_suffix(".json").read_text()
    )
