"""Every kind of X gives the dense result, in bounded memory."""

import io
import sys
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hdvar import DesignWarning, HighDimOLS
from hdvar._support import memory, progress_bars
from hdvar.containers import views
from hdvar.covariance import AR, Banded
from hdvar.solvers.dense import eigen, gram
from hdvar.tables import dense_table, sparse_table, table
from tests.support import ar_matrix, assert_same, draw, ignore_design

pytestmark = ignore_design


def counts(n, d, density):
    rng = np.random.default_rng(0)
    x = rng.integers(1, 120, (n, d)) * (rng.uniform(size=(n, d)) < density)
    x[rng.integers(n, size=d), np.arange(d)] = rng.integers(1, 120, d)
    x[:, 3], x[:, 7] = 0, 100 + np.arange(n) % 3
    return x @ rng.normal(size=d) / 100 + rng.normal(size=n), x.astype(float)


def mapped(x, folder):
    np.save(folder / "x.npy", x.astype(np.int8))
    return np.load(folder / "x.npy", mmap_mode="r")


def mixed(x, folder):
    dtypes = ["int8", "float32", "Int64", "float64"]
    return pd.DataFrame(x).astype({j: dtypes[j % 4] for j in range(x.shape[1])})


KINDS = {
    "int8": lambda x, _: x.astype(np.int8),
    "float32, Fortran": lambda x, _: np.asfortranarray(x, dtype=np.float32),
    "strided": lambda x, _: np.repeat(x, 2, axis=1)[:, ::2],
    "memmap": mapped,
    "frame": lambda x, _: pd.DataFrame(x),
    "mixed frame": mixed,
    "frame from a file": lambda x, _: pd.concat(
        [pd.Series(c, name=j) for j, c in enumerate(x.T)], axis=1
    ),
    "csr": lambda x, _: sparse.csr_matrix(x.astype(np.int8)),
    "csc array": lambda x, _: sparse.csc_array(x),
    "coo": lambda x, _: sparse.coo_matrix(x),
    "sparse frame": lambda x, _: pd.DataFrame(x).astype(pd.SparseDtype(float, 0)),
    "dask rows": lambda x, _: da.from_array(x, chunks=(50, -1)),
    "dask columns": lambda x, _: da.from_array(x.astype(np.int8), chunks=(-1, 45)),
    "dask both": lambda x, _: da.from_array(x, chunks=(70, 50)),
}
SHAPES = [(90, 160), (200, 70)]


@pytest.fixture
def small_tiles(monkeypatch):
    """Make small data take the paths of large data."""

    def shrink():
        monkeypatch.setattr(table.LocalTable.strip_shape, "__defaults__", (2000,))
        monkeypatch.setattr(table, "THINNEST_STRIP", 1)
        monkeypatch.setattr(dense_table, "CACHE_ENTRIES", 4096)
        for module in (views, dense_table, gram, sparse_table):
            monkeypatch.setattr(
                module, "STRIP_ENTRIES", 2000 if module is not sparse_table else 400
            )
        monkeypatch.setattr(sparse_table, "DENSE_TILES_ABOVE", 0.1)

    return shrink


def everything(y, x, **options):
    model = HighDimOLS(y, x, **options)
    plain = model.fit(check=False)
    classical = plain.classical
    found = [*plain.params, *plain.bse, *plain.compare().to_numpy().ravel()]
    return [*found, plain.n_predictors, classical.sigma2 if classical else 0]


@pytest.mark.parametrize("density", [0.02, 0.5])
@pytest.mark.parametrize(("n", "d"), SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gives_the_dense_result(kind, n, d, density, small_tiles, tmp_path, rng):
    y, x = counts(n, d, density)
    x[:, 11] = x[:, 10]
    settings = [{"covariates": rng.normal(size=(n, 2))}, {"intercept": False, "standardize": False}]
    expected = [everything(y, x, **options) for options in settings]
    small_tiles()
    found = [everything(y, KINDS[kind](x, tmp_path), **options) for options in settings]
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(("n", "d"), SHAPES)
@pytest.mark.parametrize("kind", ["memmap", "mixed frame", "csr", "dask both"])
@pytest.mark.parametrize("structure", ["identity", "given", AR(2), Banded(3)], ids=str)
def test_each_covariance_gives_the_dense_result(kind, n, d, structure, small_tiles, tmp_path):
    y, x = counts(n, d, 0.05)
    options = {
        "predictor_cov": ar_matrix(d, 0.3) if structure == "given" else structure,
        "standardize": True,
    }
    expected = everything(y, x, **options)
    small_tiles()
    found = everything(y, KINDS[kind](x, tmp_path), **options)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("missing", ["drop", "mean"])
@pytest.mark.parametrize(
    "kind", ["float32, Fortran", "frame", "mixed frame", "csc array", "sparse frame", "dask both"]
)
def test_each_kind_handles_missing_values(kind, missing, small_tiles):
    y, x = counts(90, 160, 0.02)
    x[5, 9] = x[80, 150] = y[40] = np.nan
    expected = everything(y, x, missing=missing)
    small_tiles()
    if kind == "mixed frame":
        held = pd.DataFrame(x).astype(dict.fromkeys(range(0, 160, 3), "Int16"))
    else:
        held = KINDS[kind](x, None)
    np.testing.assert_allclose(
        everything(y, held, missing=missing), expected, rtol=1e-8, atol=1e-10
    )
    with pytest.raises(ValueError, match="Missing values.*2 columns"):
        HighDimOLS(np.nan_to_num(y), held).fit()


@pytest.mark.parametrize("kind", ["frame", "mixed frame", "sparse frame"])
def test_a_large_frame_with_generated_columns(kind, small_tiles):
    y, x = counts(90, 160, 0.02)
    y[3] = np.nan

    def fit(frame):
        data = frame.add_prefix("x").assign(y=y, g=np.resize(list("uvw"), 90))
        return HighDimOLS.from_formula("y ~ . - x20 + x7:x8 + g:x7", data, missing="mean").fit()

    expected = fit(pd.DataFrame(x))
    small_tiles()
    assert_same(fit(KINDS[kind](x, None)), expected)


@pytest.mark.parametrize("kind", ["frame", "frame from a file"])
def test_a_model_keeps_the_columns_that_it_was_built_on(kind, small_tiles):
    y, x = counts(90, 160, 0.5)
    expected = HighDimOLS(y, x).fit()
    small_tiles()
    frame = KINDS[kind](x, None)
    model = HighDimOLS(y, frame)
    frame[5] = 1.0
    del frame[0]
    assert_same(model.fit(), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_no_kind_is_changed_by_a_fit(kind, small_tiles, tmp_path):
    y, x = counts(90, 160, 0.02)
    small_tiles()
    held = KINDS[kind](x.copy(), tmp_path)
    HighDimOLS(y, held).fit().summary()
    np.testing.assert_array_equal(held.toarray() if sparse.issparse(held) else np.asarray(held), x)


def test_an_untidy_sparse_matrix_is_summed_and_left_as_it_was():
    y, x = counts(90, 160, 0.02)
    tidy = sparse.csr_matrix(x)
    halves = (np.repeat(tidy.data / 2, 2), np.repeat(tidy.indices, 2), 2 * tidy.indptr)
    untidy = sparse.csr_matrix(halves, shape=x.shape)
    assert_same(HighDimOLS(y, untidy).fit(), HighDimOLS(y, x).fit())
    assert untidy.nnz == 2 * tidy.nnz


@pytest.mark.parametrize("kind", ["csr", "dask both"])
def test_repeated_rows_are_found_in_each_kind(kind):
    y, x = counts(90, 160, 0.01)
    y[80], x[80] = y[2], x[2]
    with pytest.warns(DesignWarning, match="1 row of 90"):
        HighDimOLS(y, KINDS[kind](x, None)).fit()


@pytest.mark.parametrize(("n", "d"), [(200, 150_000), (300_000, 100)])
@pytest.mark.parametrize("kind", ["array", "frame", "csr"])
@pytest.mark.slow
def test_x_is_never_copied_whole(kind, n, d, rng):
    x = (rng.integers(0, 50, (n, d), dtype=np.int8) == 0).view(np.int8)
    held = {"array": np.asarray, "frame": pd.DataFrame, "csr": sparse.csr_matrix}[kind](x)
    tracemalloc.start()
    HighDimOLS(rng.normal(size=n), held).fit().summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * d / 2


def test_identity_needs_no_gram_matrix(monkeypatch):
    monkeypatch.delattr(gram.GramOperator, "matrix")
    assert HighDimOLS(*draw(50, 80), predictor_cov="identity").fit(check=False).nobs == 50


@pytest.mark.parametrize(
    ("kind", "named"), [("memmap", "memory-mapped"), ("csr", "sparse"), ("dask rows", "Dask")]
)
def test_a_method_that_needs_all_of_x_says_so(kind, named, tmp_path):
    y, x = counts(90, 160, 0.02)
    with pytest.raises(ValueError, match=f"scaled_lasso.*in memory.*{named}"):
        HighDimOLS(y, KINDS[kind](x, tmp_path)).fit("scaled_lasso")


@pytest.mark.parametrize("method", ["moments", "reml", "ols"])
def test_a_gram_matrix_that_will_not_fit_is_refused_before_any_pass(method, rng, monkeypatch):
    x = np.lib.stride_tricks.sliding_window_view(rng.normal(size=999_999), 500_000)
    monkeypatch.delattr(table.LocalTable, "reduce")
    with pytest.raises(ValueError, match='500,000 x 500,000 Gram matrix.*traces="randomized"'):
        HighDimOLS(rng.normal(size=500_000), x).fit(method)


def test_the_advised_option_then_works(monkeypatch, rng):
    monkeypatch.setattr(memory, "available", lambda: 10**8)
    x = sparse.random(3000, 4000, density=0.002, random_state=0)
    model = HighDimOLS(x @ rng.normal(size=4000) + rng.normal(size=3000), x)
    with pytest.raises(ValueError, match="randomized"):
        model.fit("ridgepath")
    results = model.fit(traces="randomized")
    assert model.fit().sigma2 == results.sigma2
    assert "traces are randomized" in " ".join(str(model.fit().summary()).split())
    assert results.diagnostics.passed
    assert abs(results.sigma2 - 1) < 3 * results.bse["sigma2"]


@pytest.mark.parametrize(("n", "d"), [(100, 600), (400, 60)])
def test_randomized_errors_include_the_probes(n, d, rng):
    y, x = draw(n, d, rho=0.9, tau2=3)
    model = HighDimOLS(y, x, covariates=rng.normal(size=n))
    exact = model.fit("moments", check=False)
    fits = [
        model.fit("moments", traces="randomized", seed=s, probes=32, check=False)
        for s in range(300)
    ]
    estimates = np.array([results.sigma2 for results in fits])
    added = np.mean([results.bse["sigma2"] ** 2 for results in fits]) - exact.bse["sigma2"] ** 2
    assert abs(estimates.mean() - exact.sigma2) < 0.3 * estimates.std()
    assert added == pytest.approx(estimates.var(), rel=0.35)
    assert (
        model.fit("moments", traces="randomized", seed=0, probes=32, check=False).sigma2
        == estimates[0]
    )
    many = model.fit("moments", traces="randomized", probes=32 * 400, check=False)
    assert abs(many.sigma2 - exact.sigma2) < 3.5 * estimates.std() / 20
    assert many.bse["sigma2"] == pytest.approx(exact.bse["sigma2"], rel=0.02)


@pytest.mark.parametrize("kind", ["memmap", "csr", "dask both"])
@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_randomized_traces_do_not_depend_on_the_kind(kind, n, d, tmp_path, monkeypatch):
    monkeypatch.delattr(gram.GramOperator, "matrix")
    y, x = counts(n, d, 0.005)
    models = HighDimOLS(y, KINDS[kind](x, tmp_path)), HighDimOLS(y, x)
    assert_same(*(model.fit(traces="randomized", seed=3, check=False) for model in models))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "d"), [(150, 400), (400, 130)])
@pytest.mark.slow
def test_a_seed_gives_the_same_ridge_path_on_every_kind(
    kind, n, d, small_tiles, tmp_path, monkeypatch
):
    def fit(x):
        return HighDimOLS(y, x).fit("ridgepath", traces="randomized", probes=8, check=False)

    y, x = counts(n, d, 0.05)
    x[:, 7] = 0
    expected = fit(x)
    monkeypatch.delattr(gram.GramOperator, "matrix")
    if "dask" not in kind and "frame" not in kind:
        small_tiles()
    assert_same(fit(KINDS[kind](x, tmp_path)), expected, 1e-6)


@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_randomized_traces_are_the_same_by_tiles_as_by_strips(n, d, small_tiles, monkeypatch, rng):
    model = HighDimOLS(*counts(n, d, 0.5), covariates=rng.normal(size=n))
    by_strips = model.fit(traces="randomized", check=False)
    small_tiles()
    monkeypatch.setattr(gram, "LONGEST_STRIP", 10)
    assert_same(model.fit(traces="randomized", check=False), by_strips)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "notebook", "progress", "shown"),
    [
        (Terminal, False, None, True),
        (Terminal, False, False, False),
        (io.StringIO, False, None, False),
        (io.StringIO, False, True, True),
        (io.StringIO, True, None, True),
    ],
)
def test_progress_bars(stream, notebook, progress, shown, monkeypatch):
    monkeypatch.setattr(progress_bars, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", object())
    HighDimOLS(*draw(50, 80)).fit(progress=progress).summary()
    assert ("Gram matrix" in sys.stderr.getvalue()) == shown
    assert bool(sys.stderr.getvalue()) == shown


@pytest.mark.parametrize(
    ("module", "step"),
    [(gram, "add_outer"), (eigen, "tridiagonalize"), (eigen, "_eigenpairs")],
)
def test_a_model_survives_ctrl_c(module, step, monkeypatch):
    y, x = draw(50, 80)
    model, original = HighDimOLS(y, x), getattr(module, step)

    def interrupted(*arguments):
        original(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(module, step, interrupted)
        with pytest.raises(KeyboardInterrupt):
            model.fit()
    assert_same(model.fit(), HighDimOLS(y, x).fit(), rtol=1e-12)
