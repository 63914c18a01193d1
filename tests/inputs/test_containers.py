"""One data set gives one answer, whatever holds it."""

import io
import re

import anndata
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from hdvar import DesignWarning, HighDimOLS
from tests import textbook
from tests.support import assert_same, draw, fit, ignore_missing, message_of, small_frame

LEVELS = ["lo", "mid", "hi"]


@st.composite
def untidy_frames(draw):
    """With gaps in every column, declared levels, and a shuffled index."""
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(40, 60))
    data = pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "a": rng.normal(size=n),
            "k": pd.array(rng.integers(0, 5, n), dtype="Int64"),
            "g": pd.Categorical(rng.permutation(np.resize(LEVELS, n)), LEVELS),
            "t": pd.Series(rng.permutation(np.resize(["u", "v"], n)), dtype=object),
            "z": rng.normal(size=n),
        }
    )
    for label in data:
        data.loc[draw(st.sets(st.integers(0, n - 1), max_size=2).map(sorted)), label] = None
    ids = rng.permutation(n)
    return data.set_axis([f"s{i}" for i in ids] if draw(st.booleans()) else ids)


def masked(column, dtype):
    """With a wrong value under each mask."""
    values = column.astype(object).where(column.notna(), 77).to_numpy().astype(dtype)
    return np.ma.array(values, mask=column.isna().to_numpy())


def to_polars(data):
    lists = {k: v.astype(object).where(v.notna(), None).tolist() for k, v in data.items()}
    return pl.DataFrame(lists, schema_overrides={"g": pl.Enum(LEVELS)})


def to_arrow(data):
    return pa.Table.from_pandas(data, preserve_index=False)


FRAMES = {
    "pandas": lambda data: data,
    "nullable": lambda data: data.convert_dtypes(),
    "big-endian": lambda data: data.astype({"y": ">f8", "a": ">f8", "z": ">f8"}),
    "Arrow dtypes": lambda data: to_arrow(data).to_pandas(types_mapper=pd.ArrowDtype),
    "Arrow table": to_arrow,
    "Polars": to_polars,
    "Dask": lambda data: dd.from_pandas(data, npartitions=3),
    "dict of Series": lambda data: dict(data.items()),
    "dict of all sorts": lambda data: {
        "y": xr.DataArray(data["y"]),
        "a": masked(data["a"], float),
        "k": masked(data["k"], np.int8),
        "g": to_polars(data)["g"],
        "t": masked(data["t"], str),
        "z": data["z"],
    },
}
MATRICES = {
    "frame": lambda x: x,
    "array": lambda x: x.to_numpy(),
    "masked": lambda x: np.ma.column_stack([masked(x[k], float) for k in x]),
    "list of masked rows": lambda x: list(MATRICES["masked"](x)),
    "sparse": lambda x: sparse.csr_matrix(x.to_numpy()),
    "Dask array": lambda x: da.from_array(MATRICES["masked"](x), chunks=(25, 3)),
    "Polars": pl.from_pandas,
    "Arrow": to_arrow,
    "xarray": xr.DataArray,
    "AnnData": lambda x: anndata.AnnData(x.rename(index=str)),
}


def plain_numbers(data, missing):
    """y, X and the covariate, as the manual says that they are built."""
    data = data.dropna(subset=None if missing == "drop" else ["y"])
    numbers = data[["a", "k", "z"]].astype(float)
    numbers = numbers.fillna(numbers.mean())
    dummies = [data["g"] == "mid", data["g"] == "hi", data["t"].fillna("") == "v"]
    dummies += [data[label].isna() for label in "gt" if data[label].hasnans]
    return data["y"], np.column_stack([numbers["a"], numbers["k"], *dummies]), numbers["z"]


@ignore_missing
@settings(max_examples=12)
@given(untidy_frames(), st.sampled_from(["drop", "mean"]))
def test_every_container_gives_one_answer(data, missing):
    y, x, z = plain_numbers(data, missing)
    expected = textbook.unknown(*textbook.adjusted(y.to_numpy(), x, z.to_numpy()))
    for name, held in FRAMES.items():
        results = fit("y ~ .", held(data), "moments", covariates="z", missing=missing)
        np.testing.assert_allclose(results.params[:2], expected, rtol=1e-8, err_msg=name)

    numbers = data[["a", "k", "z"]].astype(float)
    expected = fit("y ~ a + k + z", data, covariates="g + t", missing=missing)
    for name, held in MATRICES.items():
        model = HighDimOLS(data["y"], held(numbers), missing, covariates=data[["g", "t"]])
        np.testing.assert_allclose(
            model.fit(check=False).params, expected.params, 1e-8, 0, True, name
        )


def labelled():
    y, x = draw(40, 5)
    ids = [f"s{i}" for i in np.random.default_rng(0).permutation(40)]
    return pd.Series(y, ids), pd.DataFrame(x, ids, list("abcde"))


@pytest.mark.parametrize(
    "outcome", [pd.Series, xr.DataArray, lambda y: dd.from_pandas(y, 2, sort=False)]
)
@pytest.mark.parametrize(
    "predictors", [pd.DataFrame, xr.DataArray, anndata.AnnData, lambda x: dd.from_pandas(x, 2)]
)
@pytest.mark.parametrize("rows", [slice(None, None, -1), slice(3, None)], ids=["reversed", "fewer"])
def test_the_advice_on_differing_labels_mends_them(outcome, predictors, rows):
    y, x = labelled()
    names = {"endog": outcome(y.iloc[rows]), "exog": predictors(x)}
    message = message_of(lambda: HighDimOLS(**names))
    assert "to_numpy" not in message
    exec(re.search(r"[Ww]rite (.*)\.$", message)[1], names)
    found = HighDimOLS(names["endog"], names["exog"]).fit(check=False)
    assert_same(found, HighDimOLS(y.iloc[rows], x.iloc[rows]).fit(check=False))


def test_labels_that_loc_cannot_mend_say_why():
    y, x = labelled()
    assert "repeated" in message_of(lambda: HighDimOLS(y.set_axis(["a", "b"] * 20), x))
    assert "same ids" in message_of(lambda: HighDimOLS(y.reset_index(drop=True), x))
    numbers, text = y.set_axis(range(1, 41)), x.set_axis([str(i) for i in range(40, 0, -1)])
    assert "astype(str)" in message_of(lambda: HighDimOLS(numbers, text))
    with pytest.warns(DesignWarning, match="matched by position"):
        HighDimOLS(y.reset_index(drop=True), xr.DataArray(x))


def test_labels_are_checked_in_a_dict_and_in_subset():
    y, x = labelled()
    message = message_of(lambda: fit("y ~ a", {"y": y, "a": x["a"][::-1]}))
    assert "data['a'] = data['a'].loc[data['y'].index]" in message
    message = message_of(lambda: fit("y ~ a", x.assign(y=y), subset=(y > 0)[::-1]))
    assert "subset = subset.loc[data.index]" in message


def test_declared_levels_that_are_numbers_stay_categories():
    data = small_frame(40).assign(k=pd.Categorical([70, 10, 20, 40] * 10, [40, 70, 10, 20]))
    expected = fit("y ~ a + k", data)
    for held in (FRAMES["Arrow dtypes"](data), to_arrow(data)):
        assert fit("y ~ a + k", held).model.exog_names == expected.model.exog_names
    text = pl.DataFrame({"y": data["y"].tolist(), "k": data["k"].astype(str).tolist()})
    assert fit("y ~ k", text.cast({"k": pl.Categorical})).n_predictors == 3


@pytest.mark.parametrize("held", [pl.DataFrame, pa.table])
def test_large_integer_levels_stay_apart_beside_a_null(held):
    ids = [None, *([2**60 + 1, 2**60 + 2, 2**60 + 3] * 10)[1:]]
    names = fit("y ~ C(g)", held({"y": draw(30, 1)[0], "g": ids})).model.exog_names
    assert names == [f"C(g)[T.{2**60 + 2}]", f"C(g)[T.{2**60 + 3}]"]


def test_a_masked_record_array():
    data = small_frame()
    data.loc[3, "a"] = data.loc[5, "g"] = None
    text = io.StringIO(data.to_csv(index=False))
    read = np.genfromtxt(text, None, delimiter=",", names=True, usemask=True, encoding="utf-8")
    assert_same(fit("y ~ .", read), fit("y ~ .", data))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: to_polars(data).with_columns(bad=pl.struct("a", "x")),
        lambda data: to_polars(data).with_columns(bad=pl.lit(1).cast(pl.Int128)),
        lambda data: to_arrow(data).append_column("bad", pa.array([[1, 2]] * 30)),
        lambda data: dict(data.items()) | {"bad": np.ones((3, 3))},
        lambda data: dict(data.items()) | {"bad": data["a"][::-1]},
        lambda data: pd.concat([data, *[data["a"].rename("bad")] * 2], axis=1),
        lambda data: data.assign(bad=1j),
        lambda data: pd.DataFrame({"a": data["a"], "bad": np.ones(30, ">f8"), **data}),
    ],
)
def test_a_column_that_is_left_out_causes_no_error(spoil):
    data, keep = small_frame().assign(g=LEVELS * 10), np.arange(30) > 2
    data["g"] = pd.Categorical(data["g"], LEVELS)
    for formula in ("y ~ . - bad", "y ~ a + x + g + w"):
        assert_same(fit(formula, spoil(data), subset=keep), fit("y ~ .", data[keep]))


def test_an_unsupported_container_is_named_with_the_way_out():
    y, x = labelled()
    expected = HighDimOLS(y, x).fit(check=False)
    for exog in (pl.from_pandas(x).lazy(), (row for row in x.to_numpy())):
        message = message_of(lambda exog=exog: HighDimOLS(y, exog))
        assert type(exog).__name__ in message
        mended = eval(re.search(r"Pass (.*) instead", message)[1])
        assert_same(HighDimOLS(y, mended).fit(check=False), expected)
    assert "data.collect()" in message_of(lambda: fit("a ~ .", pl.from_pandas(x).lazy()))
