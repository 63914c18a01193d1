import pickle

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from scipy import sparse

from hdvar import HighDimOLS
from hdvar.tables import stores
from tests.support import assert_same, draw, message_of


def in_hdf5(x, folder):
    return h5py.File(folder / "x.h5", "w").create_dataset("x", data=x, chunks=(16, 8))


def in_zarr(x, folder):
    array = zarr.open_array(str(folder / "x"), mode="w", shape=x.shape, chunks=(16, 8), dtype="f8")
    array[:] = x.to_numpy()
    return array


def in_netcdf(x, folder):
    xr.DataArray(x, dims=["row", "column"]).to_netcdf(folder / "x.nc", engine="scipy")
    return xr.open_dataarray(folder / "x.nc", engine="scipy")


def backed(kind):
    def write(x, folder):
        data = anndata.AnnData(x)
        data.X = kind(data.X)
        data.write_h5ad(folder / "x.h5ad")
        return anndata.read_h5ad(folder / "x.h5ad", backed="r")

    return write


KINDS = {
    "h5py": in_hdf5,
    "zarr": in_zarr,
    "xarray": lambda x, _: xr.DataArray(x),
    "xarray on Dask": lambda x, _: xr.DataArray(x).chunk(30),
    "xarray in a file": in_netcdf,
    "backed": backed(np.array),
    "backed CSR": backed(sparse.csr_matrix),
    "backed CSC": backed(sparse.csc_matrix),
}


def labelled(n, d):
    y, x = draw(n, d)
    ids = pd.Index([f"r{i}" for i in range(n)], dtype=object)
    return pd.Series(y, ids), pd.DataFrame(
        x, ids, pd.Index([f"g{j}" for j in range(d)], dtype=object)
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(40, 70), (70, 30)])
def test_a_store_gives_the_frames_fit_and_is_read_in_parts(kind, shape, tmp_path, monkeypatch):
    y, x = labelled(*shape)
    y.iloc[3], x.iloc[5, 6], x["g2"] = np.nan, np.nan, 1.5
    exog, sizes, box = KINDS[kind](x, tmp_path), [], stores.StoreSource._box

    def watched(self, rows, columns):
        sizes.append((np.ptp(rows) + 1) * (np.ptp(columns) + 1))
        return box(self, rows, columns)

    monkeypatch.setattr(stores, "CELL_ENTRIES", 600)
    monkeypatch.setattr(stores.StoreSource, "_box", watched)
    model = HighDimOLS(y, exog, "mean")
    assert_same(model.fit("ridgepath"), HighDimOLS(y, x, "mean").fit("ridgepath"))
    assert kind in ("xarray", "xarray on Dask") or 0 < max(sizes) <= 1200
    if kind not in ("h5py", "zarr"):
        assert model.exog_names == list(x)
        assert "another order" in message_of(lambda: HighDimOLS(y[::-1], exog, "mean"))


@pytest.mark.parametrize("kind", ["h5py", "backed CSR"])
def test_a_model_outlives_its_open_file(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(stores, "CELL_ENTRIES", 600)
    y, x = labelled(40, 70)
    exog = KINDS[kind](x, tmp_path)
    model = HighDimOLS(y, exog)
    exog.file.close()
    for each in (pickle.loads(pickle.dumps(model)), model):
        assert_same(each.fit(), HighDimOLS(y, x).fit())
    np.testing.assert_array_equal(model.exog, x)
