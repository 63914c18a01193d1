"""Whatever carries labels is matched by them, or refused."""

import io
import pickle
import re

import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from hdvar import DesignWarning, HighDimMultiOLS, HighDimOLS, MissingValueWarning
from tests import real_data
from tests.support import assert_same, draw, may_warn, message_of

N, D = 36, 8
IDS, RNG = pd.Index([f"s{i}" for i in range(N)]), np.random.default_rng(3)
X = pd.DataFrame(draw(N, D)[1], IDS).add_prefix("x")
Y = pd.Series(draw(N, D)[0], IDS, name="y")
C = pd.DataFrame(RNG.normal(size=(N, 2)), IDS, ["age", "dose"])
FIRST = pd.Series(np.arange(D) < 3, X.columns)
ARGUMENTS = {
    "endog": Y,
    "exog": X,
    "kernel": X @ X.T,
    "covariates": C,
    "weights": pd.Series(RNG.uniform(1, 2, N), IDS),
    "groups": pd.Series(np.arange(N) // 3, IDS),
    "time": pd.Series(np.arange(N), IDS),
    "mask": FIRST,
    "components": FIRST.map({True: "a", False: "b"}),
    "predictor_cov": pd.DataFrame(
        np.eye(D) + np.outer(range(D), range(D)) / 99, X.columns, X.columns
    ),
    "subset": pd.Series(np.arange(N) > 2, IDS),
    "new": X * 2,
    "new covariates": C + 1,
}
# Each takes the arguments, and names those that it uses.
MODELS = {
    "endog exog covariates weights mask": lambda a: HighDimOLS(
        a["endog"], a["exog"], **both(a), components={"a": a["mask"]}
    ),
    "endog exog covariates weights components groups time": lambda a: HighDimOLS(
        a["endog"], a["exog"], **both(a), **{k: a[k] for k in ("components", "groups", "time")}
    ),
    "exog predictor_cov": lambda a: HighDimOLS(
        a["endog"], a["exog"], **both(a), predictor_cov=a["predictor_cov"]
    ),
    "endog kernel covariates weights": lambda a: HighDimOLS.from_kernel(
        a["endog"], a["kernel"], **both(a)
    ),
    "exog covariates weights mask subset": lambda a: HighDimOLS.from_formula(
        "y ~ 1",
        Y.to_frame(),
        a["subset"],
        predictors=a["exog"],
        components={"a": a["mask"]},
        **both(a),
    ),
}


def both(arguments):
    return {"join": "inner"} | {name: arguments[name] for name in ("covariates", "weights")}


def answer(uses, arguments):
    results = MODELS[uses](arguments).fit(check=False)
    found = [results.params, results.fittedvalues.sort_index()]
    if results.components is not None:
        found.append(results.components["tau2"].sort_index())
    if "kernel" not in uses:
        new = results.predict(arguments["new"], covariates=arguments["new covariates"])
        found.append(new.sort_index())
    return pd.concat(found)


EXPECTED = {}


@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32), held=st.sampled_from([lambda value: value, xr.DataArray]))
@pytest.mark.parametrize(
    ("uses", "name"),
    [(uses, name) for uses in MODELS for name in uses.split()]
    + [(uses, name) for uses in list(MODELS)[::4] for name in ("new", "new covariates")],
)
def test_permuting_one_argument_changes_nothing(uses, name, seed, held):
    rng, value = np.random.default_rng(seed), ARGUMENTS[name]
    value = value.iloc[tuple(rng.permutation(size) for size in value.shape)]
    if uses not in EXPECTED:
        EXPECTED[uses] = answer(uses, ARGUMENTS)
    found = answer(uses, ARGUMENTS | {name: held(value)})
    assert list(found.index) == list(EXPECTED[uses].index)
    np.testing.assert_allclose(found, EXPECTED[uses], 1e-3 if "time" in uses else 1e-6, 1e-4)


def tau2(members, x=X):
    model = HighDimOLS(Y, x, components={"a": members})
    return model.fit(check=False).components["tau2"].to_numpy()


@pytest.mark.parametrize(
    "members",
    [
        FIRST.to_numpy(),
        FIRST.set_axis(range(0, 2 * D, 2)),
        FIRST[::-1].astype("boolean").where(FIRST),
        FIRST[::-1].to_frame(),
        dd.from_pandas(FIRST[::-1], 1, sort=False),
        zarr.array(FIRST.to_numpy()),
        pa.array(FIRST.to_numpy()),
        slice(3),
        slice("x0", "x2"),
        range(3),
        {"x0", "x1", "x2"},
    ],
    ids=lambda members: type(members).__name__,
)
def test_the_ways_to_name_a_component(members):
    np.testing.assert_allclose(tau2(members), tau2(["x0", "x1", "x2"]))


def test_a_mask_works_with_a_formula():
    model = HighDimOLS.from_formula("y ~ .", X.assign(y=Y), components={"a": FIRST[::-1]})
    np.testing.assert_allclose(model.fit(check=False).components["tau2"], tau2(FIRST))


def test_what_could_be_either_is_said_to_be():
    for zeros_and_ones in (FIRST.astype(int), FIRST.to_numpy(float), FIRST.astype(int).tolist()):
        assert ".astype(bool)" in message_of(lambda mask=zeros_and_ones: tau2(mask))
    assert "it lacks 'x7'" in message_of(lambda: tau2(FIRST[:-1]))
    assert "index does not" in message_of(
        lambda: tau2(FIRST.reset_index(drop=True)[::-1], X.values)
    )
    exog = X.set_axis(range(2, 18, 2), axis=1)
    for members, taken in (
        (range(2, 7), "positions"),
        (slice(2, 7), "positions"),
        ([2, 4], "labels"),
    ):
        message = message_of(lambda members=members: tau2(members, exog))
        assert f"taken as {taken}" in message
    mask = eval(re.search(r"such as (.*) < 1000", message)[1]) < 7
    np.testing.assert_allclose(tau2(mask, exog), tau2(FIRST))
    np.testing.assert_allclose(tau2(exog.columns[:3], exog), tau2(FIRST))
    np.testing.assert_allclose(tau2(range(3), X.set_axis(range(D), axis=1)), tau2(FIRST))
    np.testing.assert_allclose(tau2(range(3), X.set_axis(range(900, 908), axis=1)), tau2(FIRST))


def test_new_rows_go_by_label_in_every_container():
    results = HighDimOLS(Y, X.astype(pd.SparseDtype(float, 0)), covariates=C).fit()
    expected, x, c = results.fittedvalues, X.iloc[:, ::-1], C.iloc[:, ::-1].assign(other="u")
    for held in (lambda v: v.astype(pd.SparseDtype(float, 0)), pa.Table.from_pandas, dict):
        pd.testing.assert_series_equal(
            results.predict(held(x), covariates=c), expected, check_names=False
        )
    for held in (pd.Series, xr.DataArray):
        found = results.predict(held(x.iloc[4]), covariates=held(C.iloc[4, ::-1]))
        np.testing.assert_allclose(found, expected.iloc[4])
    for unlabelled in (C.to_numpy(), C.set_axis([0, 1], axis=1)):
        np.testing.assert_allclose(results.predict(X, covariates=unlabelled), expected)
    upper = C.rename(columns=str.upper)
    assert "'age' is not a column" in message_of(lambda: results.predict(X, covariates=upper))
    assert "another order" in message_of(lambda: results.predict(X, covariates=C[::-1]))
    one = HighDimOLS(Y, X, covariates=C["age"]).fit()
    assert "'dose' of the new rows" in message_of(lambda: one.predict(X, covariates=C["dose"]))


def test_codes_go_by_label_in_a_series():
    coded = X.assign(x0=X["x0"].mask(IDS == "s1", -9), x1=X["x1"].mask(IDS == "s2", -9))
    with pytest.warns(DesignWarning, match="x1"):
        model = HighDimOLS(Y, coded, "drop", na_values=pd.Series({"x0": -9}))
    assert len(model.endog) == N - 1


@pytest.mark.parametrize("held", [pd.DataFrame, sparse.csr_matrix, da.from_array])
def test_new_rows_are_searched_for_codes_and_the_advice_works(held):
    x = np.zeros((300, 40))
    x[np.arange(300), np.arange(300) % 40] = 1 + np.arange(300) % 3 // 2
    y, age, new = RNG.normal(size=300), RNG.uniform(20, 60, 300), x[:9].copy()
    results = HighDimOLS(y, x, covariates=age).fit()
    new[2, 5] = -9
    assert "999 in 'covariate'" in message_of(lambda: results.predict(x[:1], covariates=[999]))
    message = message_of(lambda: results.predict(held(new), covariates=age[:9]))
    options = eval(f"dict({re.search(r'with (na_values=.*)[.]$', message)[1]})")
    found = HighDimOLS(y, x, covariates=age, **options).fit().predict(held(new), covariates=age[:9])
    new[2, 5] = x[:, 5].mean()
    np.testing.assert_allclose(found, results.predict(new, covariates=age[:9]))


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["caravan", "chicago"])
def test_long_tails_and_frosts_in_new_rows_are_no_codes(name):
    data = real_data.read(f"tall/{name}").sample(frac=1, random_state=0)
    results = HighDimOLS.from_formula("y ~ .", data[:40]).fit(check=False)
    assert results.predict(data).notna().all()  # A warning would be an error here.


def test_new_rows_get_the_other_warnings_of_old_ones():
    data = X.assign(y=Y, x0=np.exp(X["x0"]), site=np.arange(N) % 3)
    results = HighDimOLS.from_formula("y ~ log(x0) + C(site)", data, missing="mean").fit()
    with pytest.warns(MissingValueWarning, match=r"log\(x0\) is undefined \(NaN\) in 1 row"):
        results.predict(data[:1].assign(x0=-0.5))
    text = data.astype({"site": str})
    remedy = re.search(r"with (\.astype.*)\.$", message_of(lambda: results.predict(text)))[1]
    found = results.predict(text.assign(site=eval(f"text['site']{remedy}")))
    np.testing.assert_allclose(found, results.fittedvalues)


def test_a_random_intercept_ignores_the_callers_own_c():
    data, formula = X.assign(y=Y, g=np.arange(N) // 4), "y ~ x0 + (1 | g)"
    fits = (
        HighDimOLS.from_formula(formula, data, eval_env=names).fit("reml")
        for names in ({"C": np.cov}, {})
    )
    assert_same(*fits)


@pytest.mark.parametrize("form", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
@pytest.mark.parametrize("kind", ["array", "matrix"])
def test_every_sparse_format_in_every_argument(form, kind):
    def fit(held):
        x, covariates = held(X.to_numpy()), held(C.to_numpy())
        y, weights = (held(ARGUMENTS[k].to_numpy()[:, None]) for k in ("endog", "weights"))
        results = HighDimOLS(y, x, covariates=covariates, weights=weights).fit()
        known = HighDimOLS(y, x, predictor_cov=held(ARGUMENTS["predictor_cov"].to_numpy()))
        kernel = HighDimOLS.from_kernel(y, held(ARGUMENTS["kernel"].to_numpy()))
        others = (model.fit(check=False).params for model in (known, kernel))
        return np.hstack([results.predict(x, covariates=covariates), *others])

    np.testing.assert_allclose(fit(getattr(sparse, f"{form}_{kind}")), fit(np.asarray))


def test_one_row_of_a_sparse_array():
    x = sparse.csr_array(X.to_numpy())
    try:
        row, column = x[3], x[:, 0]
    except NotImplementedError:
        pytest.skip("this SciPy has no sparse arrays of one dimension")
    results = HighDimOLS(Y.to_numpy(), x).fit()
    np.testing.assert_allclose(results.predict(row), results.fittedvalues[3])
    assert_same(*(HighDimOLS(Y, each).fit() for each in (column, X["x0"])))
    assert_same(*(HighDimOLS(each, X.iloc[:, 1:]).fit() for each in (column, X["x0"])))


@may_warn("noise has outliers")
@pytest.mark.parametrize("library", ["h5py", "zarr"])
def test_a_store_in_every_argument(library):
    def stored(values):
        if library == "zarr":
            return zarr.array(values.astype(str) if values.dtype == object else values)
        return file.create_dataset(str(len(file)), data=values)

    def fit(held):
        a = {name: held(value.to_numpy()) for name, value in ARGUMENTS.items()}
        a["groups"] = held(ARGUMENTS["groups"].map("g{}".format).to_numpy(object))
        names = "covariates", "weights", "groups", "components"
        model = HighDimOLS(a["endog"], X, **{name: a[name] for name in names})
        results = pickle.loads(pickle.dumps(model)).fit(check=False)
        assert list(results.components.index) == ["a", "b"]
        data = {"y": a["endog"], "x": held(X["x0"].to_numpy()), "g": a["groups"]}
        others = [
            HighDimOLS.from_kernel(a["endog"], a["kernel"], time=a["time"]),
            HighDimOLS(Y, a["exog"], predictor_cov=a["predictor_cov"]),
            HighDimOLS.from_formula("y ~ .", data, a["subset"], covariates=a["covariates"]),
            HighDimOLS.from_formula("y ~ 1", data, predictors=a["exog"], weights=a["weights"]),
        ]
        many = HighDimMultiOLS(a["covariates"], X, weights=a["weights"])
        return np.hstack(
            [
                results.predict(a["new"], covariates=a["new covariates"]),
                results.predict(held(X.to_numpy()[0]), covariates=held(C.to_numpy()[0])),
                pickle.loads(pickle.dumps(many)).fit()["y2"].params,
                *(model.fit(check=False).params for model in others),
            ]
        )

    with h5py.File(io.BytesIO(), "w") as file:
        np.testing.assert_allclose(fit(stored), fit(np.asarray))


@pytest.mark.parametrize("index", [IDS, IDS.rename("id"), pd.MultiIndex.from_arrays([IDS, IDS])])
def test_an_arrow_tables_stored_index_labels_its_rows(index):
    x, y = X.set_axis(index), Y.set_axis(index)
    expected = HighDimOLS(y, x).fit()
    table, exog = pa.Table.from_pandas(x.assign(y=y)), pa.Table.from_pandas(x[::-1])
    for formula in ("y ~ .", f"y ~ . - {table.column_names[-1]}"):
        results = HighDimOLS.from_formula(formula, table).fit()
        pd.testing.assert_series_equal(results.fittedvalues, expected.fittedvalues)
        assert list(results.predict(exog).index) == list(index[::-1])
    assert_same(HighDimOLS(y, exog, join="inner").fit(), expected)
    names = {"endog": y, "exog": exog}
    exec(re.search(r"write (.*)\.$", message_of(lambda: HighDimOLS(**names)))[1], {}, names)
    np.testing.assert_allclose(HighDimOLS(**names).fit().params, expected.params)


@may_warn("effects seem to be spread")
def test_categories_with_nulls_or_not_yet_known():
    codes = np.arange(N) % 4
    data = X.assign(y=Y, g=np.array(["u", None, "v", "w"])[codes]).reset_index(drop=True)
    options = {"missing": "mean", "covariates": "g"}
    expected = HighDimOLS.from_formula("y ~ .", data, **options).fit()
    column = pa.DictionaryArray.from_arrays(codes, ["u", None, "v", "w"])
    table = pa.Table.from_pandas(data.drop(columns="g")).append_column("g", column)
    lazy = dd.from_pandas(data.sort_values("g", ascending=False), 9, sort=False)
    for held in (
        table,
        table.to_pandas(types_mapper=pd.ArrowDtype),
        lazy.astype({"g": "category"}),
    ):
        results = HighDimOLS.from_formula("y ~ .", held, **options).fit()
        assert_same(results, expected)
        np.testing.assert_allclose(results.predict(held).sort_index(), expected.fittedvalues)
        names = HighDimOLS.from_formula("y ~ g", held, missing="mean").exog_names
        assert names == ["g[T.v]", "g[T.w]", "g[T.<missing>]"]
    g = lazy["g"].astype("category")
    assert_same(
        HighDimOLS(lazy["y"].compute(), lazy[list(X)].compute(), "mean", covariates=g).fit(),
        expected,
    )
    assert_same(HighDimOLS(lazy["y"], lazy[list(X)], "mean", covariates=g).fit(), expected)


def test_many_outcomes_go_to_a_worker_with_or_without_their_functions():
    data = X.assign(y=Y, z=(Y + C["age"]).mask(IDS == "s3"))
    for term, names in (("I(x1 ** 2)", {}), ("f(x1)", {"f": lambda x: x**2})):
        model = HighDimMultiOLS.from_formula(f"cbind(y, z) ~ . + {term}", data, eval_env=names)
        sent, kept = pickle.loads(pickle.dumps(model)).fit(), model.fit()
        assert_same(sent["z"], kept["z"])
        if names:
            assert "another process" in sent.correlations()["note"].iloc[0]
        else:
            assert sent.correlations()["noise_corr"].notna().all()
            pd.testing.assert_frame_equal(sent.correlations(), kept.correlations())
