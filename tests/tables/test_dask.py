"""Dask frames, and a real cluster on loopback."""

import os

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from hdvar import HighDimOLS
from hdvar.covariance import AR
from tests.support import assert_same, draw, ignore_assumptions, small_frame

pytestmark = ignore_assumptions


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_a_dask_frame_through_a_formula(missing):
    data = small_frame(60).assign(k=np.arange(60) % 7)
    data.loc[3, "x"] = data.loc[50, "y"] = np.nan
    found, expected = (
        HighDimOLS.from_formula("log(y) ~ .", frame, covariates="g + w", missing=missing).fit()
        for frame in (dd.from_pandas(data, npartitions=4), data)
    )
    assert_same(found, expected)
    assert found.classical.sigma2 == pytest.approx(expected.classical.sigma2)


def test_filtered_dask_collections_of_unknown_length():
    data = small_frame(60).drop(columns="g").sort_values("a", ignore_index=True)
    frame, kept = dd.from_pandas(data, npartitions=6), data[data["a"] > -0.5]
    frame = frame[frame["a"] > -0.5]
    expected = HighDimOLS.from_formula("y ~ .", kept).fit()
    predictors = frame.drop(columns="y")
    assert_same(HighDimOLS.from_formula("y ~ .", frame).fit(), expected)
    assert_same(HighDimOLS(frame["y"], predictors).fit(), expected)
    assert_same(HighDimOLS(frame["y"].values, predictors.values).fit(), expected)


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ a:x", "y ~ log(w)"])
def test_predictors_that_would_have_to_be_loaded_are_refused(formula):
    with pytest.raises(ValueError, match="plain numeric columns"):
        HighDimOLS.from_formula(formula, dd.from_pandas(small_frame(), npartitions=2))


def test_the_work_runs_on_the_clusters_workers(client):
    here = os.getpid()

    def away_from_the_client(block):
        assert os.getpid() != here or block.size <= 1
        return block

    for (n, d), chunks in [((80, 200), (30, 50)), ((300, 40), (64, -1))]:
        y, x = draw(n, d)
        chunked = da.from_array(x, chunks=chunks).map_blocks(away_from_the_client, dtype=float)
        assert_same(HighDimOLS(y, chunked).fit("reml"), HighDimOLS(y, x).fit("reml"))
        deficient = da.hstack([chunked[:, :20]] * 5)
        found = HighDimOLS(y, deficient, predictor_cov=AR(2)).fit()
        assert_same(found, HighDimOLS(y, np.hstack([x[:, :20]] * 5), predictor_cov=AR(2)).fit())
        assert found.classical.sigma2 == pytest.approx(HighDimOLS(y, x[:, :20]).fit("ols").sigma2)
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    found = HighDimOLS.from_formula("y ~ .", dd.from_pandas(data, npartitions=3)).fit()
    assert_same(found, HighDimOLS(y, x).fit())


def test_a_worker_lost_mid_fit_changes_nothing(client, tmp_path):
    y, x = draw(80, 400)
    trap = tmp_path / "armed"

    def die_once(block, block_id=None):
        if block_id == (0, 5):
            try:
                trap.unlink()
            except FileNotFoundError:
                return block
            os._exit(1)
        return block

    chunked = da.from_array(x, chunks=(-1, 40)).map_blocks(die_once, dtype=float)
    undisturbed = HighDimOLS(y, chunked).fit()
    workers = set(client.nthreads())

    model = HighDimOLS(y, chunked)
    model.fit(traces="randomized", check=False)  # leaves only the Gram pass to come
    trap.touch()
    disturbed = model.fit()

    assert not trap.exists()
    assert workers - set(client.nthreads())
    pd.testing.assert_frame_equal(disturbed.compare(), undisturbed.compare(), check_exact=True)
    assert_same(disturbed, HighDimOLS(y, x).fit())
