"""Fitting and predicting build their columns alike, and say the same of what those hold."""

import pickle
import re
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from hdvar import DesignWarning, HighDimOLS
from hdvar.prediction.new_rows import read_new_rows
from hdvar.prediction.new_tables import open_new_rows
from tests.inputs.test_codes import CLEAN, GAPS, ROWS, SCALES, G, Y
from tests.support import fit, message_of

TERMS = (
    "b k g flag log(size) center(b) C(k,Sum) bs(a,df=4) a:b g:b g:flag I(b>0) first(b) "
    "offset(flag) offset(size) (1|unit)"
).split()
# Each spoils rows of its own, so that a row which one drops hides no other.
FLAWS = {
    "gap in a number": ("b", [0, 1], np.nan),
    "gap in a category": ("g", [2, 3], None),
    "code": ("b", [4, 5, 6], -999.0),
    "nines": ("k", [7, 8, 9, 10], 9),
    "outside a transform": ("size", [11], -0.5),
    "mark": ("g", [12, 13], "?"),
    "another spelling": ("g", [14, 15], "Low"),
}


def first(values):
    """It hides a gap."""
    return np.where(values < 0, 1.0, 2.0)


def survey(seed, flaws):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(80, 4)), columns=["y", "a", "b", "age"])
    data = data.assign(k=rng.integers(1, 6, 80), size=rng.uniform(0.2, 9, 80))
    data = data.assign(g=rng.choice(["low", "mid", "top"], 80), flag=rng.random(80) < 0.5)
    for label, rows, value in map(FLAWS.get, flaws):
        data.loc[rows, label] = value
    return data.assign(unit=np.arange(80) % 8)


def with_warnings(job):
    """Without their remedies, which name different calls."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = job()
    return value, {re.sub(r" If so, .*", "", str(each.message)) for each in caught}


@given(
    st.integers(0, 100),
    st.sets(st.sampled_from(TERMS), max_size=5),
    st.sampled_from([None, "age", "center(age) * C(unit < 3)"]),
    st.sets(st.sampled_from(list(FLAWS))),
    st.sampled_from(["drop", "mean"]),
    st.booleans(),
)
def test_the_models_own_rows_give_the_same_columns_and_warnings(
    seed, terms, covariates, flaws, missing, loaded
):
    data, formula = survey(seed, flaws), " + ".join(["y ~ a", *sorted(terms)])
    options = {"covariates": covariates, "missing": missing}
    model, in_fitting = with_warnings(lambda: HighDimOLS.from_formula(formula, data, **options))
    live = results = model.fit(check=False)
    if loaded and "first(b)" not in terms:
        results = pickle.loads(pickle.dumps(live))

    predicted, in_predicting = with_warnings(lambda: results.predict(data))
    assert in_predicting == in_fitting
    pd.testing.assert_series_equal(predicted.dropna(), live.fittedvalues, check_names=False)

    info, used = results._fit.regression().predictor().columns.info, predicted.notna().to_numpy()
    new = open_new_rows(info, {"exog": data})
    (built, _), _ = with_warnings(lambda: read_new_rows(info, new, used))
    table, labels, _ = built.predictors()
    assert labels == model.exog_names
    np.testing.assert_allclose(table.dense(slice(0, 80), slice(0, len(labels)))[used], model.exog)
    np.testing.assert_allclose(built.covariates[used], model._dataset.covariates)


@pytest.mark.parametrize("role", ["exog", "covariates"])
@pytest.mark.parametrize(
    ("scale", "code"),
    [
        *[(scale, code) for scale in SCALES for code in (-9, -127, -9999)],
        *[(scale, -1) for scale in ("height", "age", "income", "rating", "visits")],
        *[("case", 9), ("rating", 9), ("z", 9), ("rating", 99), ("bmi", 999)],
    ],
)
def test_a_code_that_fitting_would_find_is_found_in_new_rows(scale, code, role):
    def columns(value):
        column = np.where(ROWS, value, SCALES[scale])
        if role == "exog":
            return {"exog": np.column_stack([G[:, :40], column])}
        return {"exog": G[:, :40], "covariates": column}

    def fitted(**options):
        return HighDimOLS(Y, **columns(SCALES[scale]), **options).fit(check=False)

    message = message_of(lambda: fitted().predict(**columns(code)))
    advice = eval(f"dict({re.search(r'build the model with (.*)[.]$', message)[1]})")
    expected = fitted(missing="mean").predict(**columns(np.nan))
    np.testing.assert_allclose(fitted(**advice).predict(**columns(code)), expected)


@pytest.mark.parametrize("code", [-127, -9, -1, 9])
@pytest.mark.parametrize("held", [np.asarray, sparse.csr_matrix, lambda x: da.from_array(x, 70)])
@pytest.mark.parametrize("rows", [1, 300])
def test_codes_among_new_genotypes(code, held, rows):
    new = np.where(GAPS, code, G)[:rows].astype(np.int8)
    with pytest.warns(DesignWarning, match=f"new rows have the value {code} "):
        HighDimOLS(Y, G).fit(check=False).predict(held(new))


def test_nines_among_new_answers_from_one_to_five(rng):
    items = pd.DataFrame(rng.integers(1, 6, (300, 30))).add_prefix("q")
    results = fit("y ~ .", items.assign(y=Y))
    with pytest.warns(DesignWarning, match="value 9 in 'q3',"):
        results.predict(items.assign(q3=items["q3"].mask(items.index < 20, 9)))


@pytest.mark.parametrize("kind", CLEAN)
def test_new_rows_on_the_models_scale_stay_quiet(kind, rng):
    alarms = []
    for n, d in [(40, 10), (100, 300), (500, 30)] * 3:
        x = CLEAN[kind](rng, (n + 200, d))
        results = HighDimOLS(rng.normal(size=n), x[:n]).fit(check=False)
        for new in (x[-1:], x[-5:], x[n:]):
            alarms += with_warnings(lambda new=new, fitted=results: fitted.predict(new))[1]
    assert alarms == []
