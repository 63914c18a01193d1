"""Many outcomes predict into one frame, and new rows take one pass and little memory."""

import pickle
import tracemalloc

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hdvar import HighDimMultiOLS, HighDimOLS
from hdvar.containers.dask_table import DaskTable
from hdvar.io import read_plink
from hdvar.tables import table
from tests.io.files import write_plink
from tests.support import (
    draw,
    genotypes,
    ignore_design,
    ignore_missing,
    may_warn,
    message_of,
    small_frame,
)

pytestmark = [ignore_design, ignore_missing]


def traits(rng):
    """Three outcomes, of which one has gaps, and calls with gaps of their own."""
    y, x, absent = genotypes(120, 40)
    outcomes = pd.DataFrame({name: y + rng.normal(size=120) for name in "abc"})[:90]
    return outcomes.assign(b=outcomes["b"].mask(x[:90, 0] == 1)), np.where(absent, np.nan, x)


@pytest.mark.parametrize("method", ["moments", "ols", "scaled_lasso"])
@pytest.mark.parametrize("missing", ["mean", "drop"])
def test_each_column_is_that_outcomes_own_prediction(method, missing, rng):
    data = small_frame(90).assign(z=rng.normal(size=90), u=rng.normal(size=90), k=np.arange(90) % 9)
    data.loc[:20, "z"] = data.loc[[3, 80], "a"] = data.loc[85, "w"] = np.nan
    right, options = "a * g + bs(x, df=4, lower_bound=-9, upper_bound=9)", {"missing": missing}
    options["covariates"] = "center(w)"
    many = HighDimMultiOLS.from_formula(f"cbind(y, z, u) ~ {right}", data[:70], **options).fit(
        method
    )
    found, fitted = many.predict(data[70:]), many.predict()
    assert list(found) == ["y", "z", "u"]
    for name in found:
        alone = HighDimOLS.from_formula(f"{name} ~ {right}", data[:70], **options).fit(method)
        np.testing.assert_allclose(found[name], alone.predict(data[70:]), 1e-6)
        np.testing.assert_allclose(fitted[name], alone.fittedvalues.reindex(fitted.index), 1e-6)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(many)).predict(data[70:]), found)


def test_an_outcome_that_was_not_fitted_is_nan():
    y, x = draw(40, 10)
    many = HighDimMultiOLS(pd.DataFrame({"flat": 1.0, "y": y}), x).fit()
    for found in (many.predict(x), many.predict()):
        assert found.isna().all().to_dict() == {"flat": True, "y": False}
    assert "no rows" in message_of(pickle.loads(pickle.dumps(many)).predict)


@may_warn("noise is skewed")
def test_the_new_rows_are_read_once(rng):
    (outcomes, x), reads = traits(rng), []
    many = HighDimMultiOLS(outcomes, x[:90], "mean").fit()

    def watched(block):
        reads.append(block.size)
        return block

    new = da.from_array(x[90:], chunks=(10, 25)).map_blocks(watched, meta=np.empty((0, 0)))
    found = many.predict(new)
    assert sum(reads) == x[90:].size
    for name in found:
        means = np.nanmean(x[:90][outcomes[name].notna()], axis=0)
        filled = np.where(np.isnan(x[90:]), means, x[90:])
        np.testing.assert_allclose(found[name], many[name].predict(filled))


@may_warn("noise is skewed")
@pytest.mark.parametrize("kind", ["sparse", "dask", "file", "memory map"])
def test_new_rows_of_any_kind(kind, rng, tmp_path, monkeypatch):
    outcomes, x = traits(rng)
    many = HighDimMultiOLS(outcomes, x[:90], "mean").fit()
    expected, frame = many.predict(x[90:]), many["b"].get_prediction(x[90:]).summary_frame()
    monkeypatch.setattr(table, "BLOCK_ENTRIES", 1)
    np.save(tmp_path / "x.npy", x[90:])
    calls = np.nan_to_num(x[90:], nan=-1).astype(int)
    new = {
        "sparse": lambda: sparse.csr_matrix(x[90:]),
        "dask": lambda: da.from_array(x[90:], chunks=(11, 15)),
        "file": lambda: read_plink(write_plink(tmp_path / "new", calls)),
        "memory map": lambda: np.load(tmp_path / "x.npy", mmap_mode="r"),
    }[kind]()
    np.testing.assert_allclose(many.predict(new), expected)
    np.testing.assert_allclose(many["b"].get_prediction(new).summary_frame(), frame)


def test_a_formulas_numeric_predictors_stay_in_dask(monkeypatch):
    data = small_frame(90).assign(b=np.cos(np.arange(90)))
    model = HighDimOLS.from_formula("y ~ . + log(w) + b:g", data[:60], weights="w", covariates="x")
    results, tables = model.fit(), []
    expected = results.get_prediction(data[60:]).summary_frame()
    reduce = DaskTable.reduce
    monkeypatch.setattr(DaskTable, "reduce", lambda *a: tables.append(a[0].shape) or reduce(*a))
    found = results.get_prediction(dd.from_pandas(data[60:], 3)).summary_frame()
    np.testing.assert_allclose(found, expected)
    assert tables[0] == (30, 2)


def test_generated_columns_are_built_a_block_of_rows_at_a_time(rng, monkeypatch):
    data = pd.DataFrame(rng.normal(size=(20_000, 30))).add_prefix("x")
    data = data.assign(y=data["x0"] * data["x1"] + rng.normal(size=len(data)), g=data.index % 7)
    results = HighDimOLS.from_formula("y ~ .^2 + (1 | g)", data[:100]).fit(check=False)
    expected = results.get_prediction(data[-50:]).summary_frame()
    monkeypatch.setattr(table, "BLOCK_ENTRIES", 2**17)
    tracemalloc.start()
    found = results.get_prediction(data).summary_frame()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(data) * 435 / 3
    pd.testing.assert_frame_equal(found[-50:], expected)
