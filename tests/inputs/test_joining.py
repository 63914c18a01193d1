"""join="inner", predictors=, a table of covariates, and a dict for missing."""

import io
import re

import anndata
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from hdvar import DesignWarning, HighDimMultiOLS, HighDimOLS, MissingValueWarning
from hdvar.io import read_grm, read_plink
from tests.io.files import write_plink
from tests.support import assert_same, genotypes, ignore_missing, may_warn, message_of

N, D = 80, 30
Y, CALLS, GAPS = genotypes(N, D)
IDS = pd.Index(range(101, 101 + N), name="id")
X = pd.DataFrame(CALLS, IDS).add_prefix("v1_")
DATA = pd.DataFrame({"y": Y, "age": np.cos(range(N)), "cage": np.arange(N) // 4}, IDS)
FILL_ONLY_PREDICTORS = {"predictors": "mean", "covariates": "drop"}


def notes(results):
    return " ".join(results.summary().extra_txt.split())


def through_a_file(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(sep=" ", na_rep="NA")), sep=r"\s+", **options)


@pytest.mark.parametrize("shared_ids", [False, True])
def test_the_usual_study_takes_three_reads_and_one_call(shared_ids, tmp_path):
    fid, iid = np.arange(N) // 5, np.arange(N) % 5 if shared_ids else IDS
    ids = [f"{a} {b:04}" for a, b in zip(fid, iid, strict=True)]
    data = DATA.set_axis(pd.MultiIndex.from_arrays([fid, iid], names=["FID", "IID"]))
    data = data.assign(age=data["age"].mask(np.arange(N) == 20), sex=["f", "m", "m", "f"] * 20)

    g = read_plink(write_plink(tmp_path / "a", np.where(GAPS, -1, CALLS)[2:], ids=ids[2:]))
    traits = through_a_file(data[["y"]][:2:-1], index_col=[0, 1])
    covariates = through_a_file(data[["age", "sex", "cage"]][:-2], index_col=[0, 1])
    options = {"join": "inner", "missing": FILL_ONLY_PREDICTORS}
    model = HighDimOLS.from_formula(
        "y ~ (1 | cage)", traits, predictors=g, covariates=covariates, **options
    )
    results = model.fit("reml")

    by_hand = X.mask(GAPS).set_axis(data.index).join(data)[3:-2].dropna(subset="age")[::-1]
    expected = HighDimOLS.from_formula(
        "y ~ . + (1 | cage)", by_hand, covariates="age + sex", missing="mean"
    ).fit("reml")
    pd.testing.assert_frame_equal(results.components, expected.components)
    pd.testing.assert_series_equal(results.fittedvalues, expected.fittedvalues)
    losses = "data lost 2 of 77, predictors lost 3 of 78, covariates lost 3 of 78."
    assert f"kept the 75 rows that all the labelled arguments have: {losses}" in notes(results)
    with pytest.warns(MissingValueWarning, match="kept the 10 rows"):
        found = results.predict(g, covariates=covariates[4:14])
    np.testing.assert_allclose(found[::-1], results.fittedvalues[-11:-1])

    cages, adjusters = covariates["cage"], covariates[["age", "sex"]]
    arrays = HighDimOLS(traits["y"], g, covariates=adjusters, groups=cages, **options)
    named = HighDimOLS.from_formula(
        "y ~ 1", traits, predictors=g, covariates=covariates, groups="cage", **options
    )
    assert_same(arrays.fit(check=False), named.fit(check=False), 1e-4)


@may_warn("share some of their noise")
@pytest.mark.parametrize(
    "held",
    [
        lambda x: x,
        lambda x: x.set_axis(x.index.astype(float)),
        lambda x: x.set_axis(x.index.map("{:05}".format)),
        lambda x: x.set_axis(x.index.map(b"%d".__mod__)),
        lambda x: x.set_axis(pd.CategoricalIndex(x.index.astype(str))),
        lambda x: anndata.AnnData(x.rename(index=str)),
        lambda x: dd.from_pandas(x, 3, sort=False),
    ],
    ids=["frame", "floats", "padded", "bytes", "categories", "AnnData", "Dask"],
)
def test_inner_keeps_the_rows_that_all_have(held):
    exog, expected = held(X[:1:-1]), HighDimOLS(Y[2:-3], CALLS[2:-3]).fit()
    for model in (
        HighDimOLS(DATA["y"][:-3], exog, join="inner"),
        HighDimOLS.from_formula("y ~ 1", DATA[:-3], predictors=exog, join="inner"),
    ):
        assert_same(results := model.fit(), expected)
        assert results.resid.index.equals(IDS[2:-3])
    many = HighDimMultiOLS(DATA[["age", "y"]][:-3], exog, join="inner").fit()
    assert_same(many["y"], expected)
    assert 'with join="inner"' in message_of(lambda: HighDimOLS(DATA["y"][:-3], exog))


def test_several_records_share_one_row_of_predictors():
    y = pd.concat([DATA["y"], DATA["y"] + DATA["age"]])
    found = HighDimOLS(y, X, join="inner", groups=y.index).fit(check=False)
    assert_same(found, HighDimOLS(y, X.loc[y.index], groups=y.index).fit(check=False))
    message = message_of(lambda: HighDimOLS(DATA["y"], X.loc[y.index], join="inner"))
    assert "The index of exog repeats '101'" in message


def test_row_numbers_are_not_taken_for_ids():
    numbered, text = pd.Series(Y), X.set_axis([str(i + 1) for i in range(N)])
    for y, x in [
        (numbered, text),
        (numbered.drop(5), text),
        (numbered, X.set_axis(range(1, N + 1))),
        (numbered[:-1], X.reset_index(drop=True)),
    ]:
        assert "numbered from 0" in message_of(lambda y=y, x=x: HighDimOLS(y, x, join="inner"))
    found = HighDimOLS(numbered.drop(5), X.reset_index(drop=True), join="inner").fit()
    assert_same(found, HighDimOLS(np.delete(Y, 5), np.delete(CALLS, 5, axis=0)).fit())


@pytest.mark.parametrize("join", ["exact", "inner"])
def test_ids_that_were_left_in_columns(join, tmp_path):
    g = read_plink(write_plink(tmp_path / "a", CALLS))
    names = {
        "data": g.fam[["fid", "iid"]].rename(columns=str.upper).assign(y=Y).reset_index(drop=True)
    }

    def build():
        return HighDimOLS.from_formula("y ~ 1", names["data"], predictors=g, join=join)

    exec(re.search(r"Write (.*?\))\.", message_of(build))[1], {}, names)
    assert_same(build().fit(), HighDimOLS(Y, CALLS).fit())


def test_a_sample_of_another_family_is_not_matched(tmp_path):
    g = read_plink(write_plink(tmp_path / "a", CALLS))
    pairs = g.fam[["fid", "iid"]]
    y = pd.Series(Y, pd.MultiIndex.from_frame(pairs.assign(fid=["other", *pairs["fid"][1:]])))
    assert HighDimOLS(y, g, join="inner").fit().nobs == N - 1
    y = pd.Series(Y, pd.MultiIndex.from_frame(pairs.assign(fid=0)))
    assert HighDimOLS(y, g).fit().resid.index.equals(y.index)


def test_levels_go_by_their_names():
    index = pd.MultiIndex.from_product([range(8), range(10)], names=["firm", "year"])
    data, x = DATA.set_axis(index), X.set_axis(index).swaplevel()[::-1]
    found = HighDimOLS.from_formula("y ~ 1", data, predictors=x, groups="firm", join="inner")
    expected = HighDimOLS(Y, CALLS, groups=np.arange(N) // 10)
    assert_same(found.fit(check=False), expected.fit(check=False), 1e-4)


def test_the_row_numbers_of_a_dict_of_series_are_labels():
    data, x = {"y": pd.Series(Y)}, pd.DataFrame(CALLS)[::-1]
    assert "another order" in message_of(
        lambda: HighDimOLS.from_formula("y ~ 1", data, predictors=x)
    )
    found = HighDimOLS.from_formula("y ~ 1", data, predictors=x, join="inner").fit()
    assert_same(found, HighDimOLS(Y, CALLS).fit())


def test_an_argument_without_labels_goes_with_the_outcome():
    weights, y = 1 + DATA["cage"].to_numpy(), DATA["y"]
    with pytest.warns(DesignWarning, match="in the order of endog, and not in that of exog"):
        found = HighDimOLS(y, X[::-1], weights=weights, join="inner").fit()
    assert_same(found, HighDimOLS(y, X, weights=weights).fit())
    assert "no labels to join by" in message_of(lambda: HighDimOLS(y[1:], CALLS, join="inner"))
    assert "no label in common" in message_of(lambda: HighDimOLS(y[:9], X[9:], join="inner"))


@ignore_missing
@pytest.mark.parametrize("reader", ["index_col", "plain", "read_grm", "header only"])
def test_a_kinship_matrix_from_a_csv_file(reader, tmp_path):
    kernel, path = (
        (X @ X.T).rename(index="{:04}".format, columns="{:04}".format),
        tmp_path / "k.csv",
    )
    kernel[::-1].iloc[:, ::-1].to_csv(path, index=reader != "header only")
    read = (
        read_grm(path)
        if reader == "read_grm"
        else pd.read_csv(path, index_col=0 if reader == "index_col" else None)
    )
    found = HighDimOLS.from_kernel(DATA["y"][:50], read, join="inner").fit("reml")
    assert_same(
        found, HighDimOLS.from_kernel(Y[:50], kernel.to_numpy()[:50, :50]).fit("reml"), 1e-6
    )


def test_columns_that_r_renamed():
    names = {"kernel": (X @ X.T).add_prefix("X")}

    def build():
        return HighDimOLS.from_kernel(DATA["y"], names["kernel"])

    exec(re.search(r"write (.*)\.$", message_of(build))[1], {}, names)
    assert_same(build().fit(), HighDimOLS.from_kernel(Y, CALLS @ CALLS.T).fit())


def test_a_kernel_without_ids_asks_for_all_the_outcomes_rows():
    kernel, y = pd.DataFrame(CALLS @ CALLS.T), pd.Series(Y).mask(np.arange(N) == 3)
    for shorter in (y.dropna().reset_index(drop=True), y.dropna().to_numpy(), DATA["y"][1:]):
        message = message_of(lambda y=shorter: HighDimOLS.from_kernel(y, kernel))
        assert 'NaN for its gaps and missing="drop"' in message
    assert HighDimOLS.from_kernel(y, kernel, "drop").fit().nobs == N - 1


@may_warn("predictors are so correlated")
@pytest.mark.parametrize(
    ("formula", "options", "whole", "whole_options"),
    [
        ("y ~ .", {}, "y ~ .", {}),
        ("y ~ -1", {}, "y ~ . - age - cage - 1", {}),
        ("y ~ C(cage) + age:v1_0 - v1_1", {}, "y ~ . - age - cage + C(cage) + age:v1_0 - v1_1", {}),
        ("y ~ 1", {"covariates": "age + v1_2"}, "y ~ . - cage", {"covariates": "age + v1_2"}),
        ("y ~ 1", {"drop_cols": "v1_3", "na_values": {"v1_4": 2}}, "y ~ . - age - cage", None),
        ("y ~ 1", {"subset": IDS[:9:-1]}, "y ~ . - age - cage", None),
    ],
)
@pytest.mark.parametrize(
    "held", [pd.DataFrame, lambda x: dd.from_pandas(x, 2)], ids=["pandas", "Dask"]
)
def test_predictors_are_as_if_they_were_in_the_data(formula, options, whole, whole_options, held):
    found = HighDimOLS.from_formula(
        formula, DATA, predictors=held(X), missing="mean", **options
    ).fit()
    both, whole_options = DATA.join(X), options if whole_options is None else whole_options
    expected = HighDimOLS.from_formula(whole, both, missing="mean", **whole_options).fit()
    assert_same(found, expected)
    for predicted in (found.predict(DATA, predictors=held(X)), found.predict(both)):
        pd.testing.assert_series_equal(predicted, expected.predict(both))


@pytest.mark.parametrize(
    ("components", "sizes"),
    [
        (None, {"predictors": 31}),
        ({"clinical": "age"}, {"clinical": 1, "predictors": 30}),
        ({"a": np.arange(D) < 4}, {"a": 4, "other": 27}),
        ({"a": range(4), "b": "."}, {"a": 4, "b": 27}),
        ({"a": slice(4), "b": ["age", "v1_9"]}, {"a": 4, "b": 2, "other": 25}),
        (np.arange(D) // 20, {"0": 20, "1": 10, "other": 1}),
        (pd.Series(np.arange(D) // 20, X.columns)[::-1], {"0": 20, "1": 10, "other": 1}),
    ],
)
def test_the_components_of_predictors(components, sizes):
    model = HighDimOLS.from_formula(
        "y ~ age + (1 | cage)", DATA, predictors=X, components=components
    )
    results = model.fit(check=False)
    assert results.components["n_predictors"].to_dict() == sizes | {"cage": 20}
    assert ("(age) count as signal" in notes(results)) == (components is None)


def test_predictors_without_labels_and_labels_in_two_tables():
    data, expected = DATA.assign(x1=DATA["age"]), HighDimOLS(Y, CALLS, covariates=DATA["age"]).fit()
    found = HighDimOLS.from_formula("y ~ 1", data, predictors=CALLS, covariates="x1").fit()
    assert_same(found, expected)
    np.testing.assert_allclose(found.predict(data, predictors=CALLS), expected.fittedvalues)
    assert "as predictors=" in message_of(lambda: found.predict(CALLS))
    assert "as predictors=" in message_of(lambda: found.predict(CALLS, covariates=data))
    both = DATA.join(X)
    hidden = HighDimOLS.from_formula("y ~ . - cage", both, predictors=X, covariates=DATA[["age"]])
    assert_same(hidden.fit(), expected)
    message = message_of(lambda: HighDimOLS.from_formula("y ~ 1", DATA, predictors=both))
    assert "'y' is a column of both data and predictors" in message


@ignore_missing
@pytest.mark.parametrize("formula", [False, True])
@pytest.mark.parametrize("predictors", ["mean", "drop"])
@pytest.mark.parametrize("covariates", ["mean", "drop"])
def test_missing_for_each_part(formula, predictors, covariates):
    x, age, y = X.mask(GAPS), DATA["age"].mask(IDS < 110), DATA["y"].mask(IDS == 150)
    missing = {"predictors": predictors, "covariates": covariates}

    def build(missing):
        if formula:
            data = x.assign(y=y, age=age)
            return HighDimOLS.from_formula("y ~ .", data, covariates="age", missing=missing)
        return HighDimOLS(y, x, missing, covariates=age)

    lacking = x.isna().any(axis=1) & (predictors == "drop") | age.isna() & (covariates == "drop")
    results, rows = build(missing).fit(), y.notna() & ~lacking
    assert_same(results, HighDimOLS(y[rows], x[rows], "mean", covariates=age[rows]).fit())
    found = results.predict(x.assign(age=age)) if formula else results.predict(x, covariates=age)
    assert found.isna().equals(lacking)
    np.testing.assert_allclose(found[rows], results.fittedvalues)
    for key, name in (("covariates", "'age'"), ("outcome", "'y'")):
        assert f"1 column: {name}" in message_of(lambda key=key: build(missing | {key: "raise"}))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"missing": {"predictor": "mean"}}, "Did you mean 'predictors'"),
        ({"missing": {"covariates": "fill"}}, "missing['covariates']='fill'"),
        ({"missing": {"outcome": "mean"}}, "cannot be filled in"),
        ({"join": "outer"}, "Choose from 'exact', 'inner'"),
        ({"predictors": "study.bed"}, "read_plink"),
        ({"predictors": X, "covariates": X[["v1_0"]]}, "in both predictors and covariates"),
    ],
)
def test_bad_arguments(options, words):
    assert words in message_of(lambda: HighDimOLS.from_formula("y ~ age", DATA, **options))
