"""Dask frames, and a real cluster on loopback."""

import os
import signal
from types import SimpleNamespace

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import sparse

from hdvar import DesignWarning, HighDimOLS
from hdvar.containers import dask_frames
from hdvar.covariance import AR
from hdvar.solvers.randomized.lanczos import KrylovSpace
from tests.support import assert_same, draw, fit, may_warn, small_frame


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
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
def test_generated_columns_stand_beside_those_that_stay_in_dask(formula):
    frame = dd.from_pandas(small_frame(), npartitions=2)
    assert_same(fit(formula, frame), fit(formula, small_frame()))


def sites():
    y, x = draw(400, 6, tau2=9)
    data = pd.DataFrame(x).add_prefix("x").assign(y=y, site=np.arange(400) % 7)
    return data.assign(age=np.cos(np.arange(400)) + y / 5)


SHUFFLES = {
    "set_index": lambda frame: frame.set_index("site"),
    "merge": lambda frame: frame.merge(
        dd.from_pandas(pd.DataFrame({"site": range(7)}), npartitions=3), on="site"
    ).drop(columns="site"),
    "sort_values": lambda frame: frame.sort_values("site").drop(columns="site"),
    "cut up afterwards": lambda frame: (
        frame.shuffle("site").repartition(npartitions=6).drop(columns="site").reset_index(drop=True)
    ),
}


def assert_paired(shuffle):
    data = sites()
    expected = fit("y ~ . - site", data, covariates="age")
    frame = SHUFFLES[shuffle](dd.from_pandas(data, npartitions=4))
    assert_same(fit("y ~ .", frame, covariates="age"), expected)
    model = HighDimOLS(frame["y"], frame.drop(columns=["y", "age"]), covariates=frame[["age"]])
    assert_same(model.fit(check=False), expected)


@pytest.mark.parametrize("scheduler", ["threads", "sync"])
@pytest.mark.parametrize("shuffle", SHUFFLES)
def test_rows_stay_paired_after_a_shuffle(shuffle, scheduler):
    with dask.config.set(scheduler=scheduler):
        assert_paired(shuffle)


@pytest.mark.slow
def test_rows_stay_paired_on_a_cluster(client):
    for shuffle in SHUFFLES:
        assert_paired(shuffle)


def test_rows_stay_paired_when_the_shuffled_frame_is_too_large_to_keep(monkeypatch):
    monkeypatch.setattr(dask_frames, "memory", SimpleNamespace(fits=lambda size: False))
    assert_paired("set_index")


def test_rows_stay_paired_when_each_run_has_an_order_of_its_own():
    data = sites()
    frame = dd.from_pandas(data, npartitions=3).map_partitions(pd.DataFrame.sample, frac=1)
    assert_same(fit("y ~ .", frame), fit("y ~ .", data))
    halves = frame.map_partitions(pd.DataFrame.sample, frac=0.5)
    with pytest.raises(ValueError, match=r"other rows each time.*\.persist\(\)"):
        fit("y ~ .", halves)
    kept = halves.persist()
    assert_same(fit("y ~ .", kept), fit("y ~ .", kept.compute()))


@may_warn("is impossible")
def test_parts_of_a_shuffled_frame_that_are_computed_apart_are_pointed_out():
    frame = dd.from_pandas(sites(), npartitions=4).set_index("site")
    with pytest.raises(ValueError, match=r"Dask shuffle.*\.persist\(\)"):
        HighDimOLS(frame["y"].compute(), frame.drop(columns="y"))
    with pytest.raises(DesignWarning, match="Dask shuffle"):
        HighDimOLS(frame["y"].values, frame.drop(columns="y").values)
    frame, expected = frame.persist(), fit("y ~ . - site", sites())
    for y in (frame["y"].compute(), frame["y"].values):
        assert_same(HighDimOLS(y, frame.drop(columns="y")).fit(), expected)


def test_arrays_cut_from_one_shuffled_array_stay_paired():
    frame = dd.from_pandas(sites(), npartitions=4).set_index("site").drop(columns="age")
    array = frame.to_dask_array(lengths=True)
    expected = fit("y ~ . - site - age", sites())
    assert_same(HighDimOLS(array[:, -1], array[:, :-1]).fit(), expected)


@may_warn("predictors are correlated")
def test_the_row_numbers_of_each_partition_are_not_labels():
    data = sites()
    frame = dd.from_pandas(data, npartitions=3).reset_index(drop=True)
    assert_same(HighDimOLS(data["y"], frame.drop(columns="y")).fit(), fit("y ~ .", data))


@pytest.mark.parametrize("chunk", [np.asarray, sparse.csr_matrix, np.ma.masked_invalid])
def test_gaps_are_filled_in_any_kind_of_chunk(chunk):
    y, x = draw(60, 30)
    x[3, 4] = x[50, 29] = np.nan
    chunked = da.from_array(x, chunks=(25, 20)).map_blocks(chunk)
    assert_same(HighDimOLS(y, chunked, "mean").fit(), HighDimOLS(y, x, "mean").fit())


def test_a_vector_of_unknown_length():
    y, x = draw(60, 1)
    column, kept = da.from_array(x[:, 0], chunks=20), x[:, 0] > -1
    assert_same(HighDimOLS(y[kept], column[column > -1]).fit(), HighDimOLS(y[kept], x[kept]).fit())


@may_warn("correlations or unequal variances")
@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_x_stays_on_the_workers_between_passes_and_outlives_one_of_them(
    client, tmp_path, monkeypatch
):
    y, x = draw(120, 800)

    def logged(block, block_id=None):
        with (tmp_path / "reads").open("a") as log:
            log.write("." * (block.size > 1))
        return block

    def fit(x):
        (tmp_path / "reads").write_text("")
        return HighDimOLS(y, x).fit("reml", traces="randomized", probes=8, check=False)

    chunked = da.from_array(x, chunks=(60, 400)).map_blocks(logged, meta=np.empty((0, 0)))
    model = HighDimOLS(y, chunked)
    model.fit(traces="randomized", check=False)  # scans X
    reads, extended = [], KrylovSpace.extended

    def watched(self, images):
        reads.append(len((tmp_path / "reads").read_text()))
        if self.steps == 3:
            holder = max(client.has_what().items(), key=lambda pair: len(pair[1]))[0]
            os.kill(client.run(os.getpid)[holder], signal.SIGKILL)
        return extended(self, images)

    expected, workers = fit(x), set(client.nthreads())
    monkeypatch.setattr(KrylovSpace, "extended", watched)
    assert_same(model.fit("reml", traces="randomized", probes=8, check=False), expected)
    assert workers - set(client.nthreads())
    # Each of the four chunks is made once, and again if it was lost.
    assert reads[:4] == [4] * 4
    assert 4 < reads[-1] <= 8
