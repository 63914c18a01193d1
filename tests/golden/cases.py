"""Seeded fits over methods, shapes and containers, and all that a user can read off each."""

import itertools
import pickle
import tempfile
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
from scipy import linalg, sparse
from sklearn.covariance import LedoitWolf

import hdvar
from hdvar import HighDimMultiOLS, HighDimOLS
from hdvar.algebra import solver
from hdvar.covariance import AR, Banded
from tests.io.files import write_plink

SHAPES = {"tall": (80, 18), "wide": (42, 66)}
METHODS = ["moments", "reml", "ridgepath", "eigenprism", "ridge", "projection", "ols"]
BY_COMPONENT = METHODS[:3]
RANDOMIZED = {"traces": "randomized", "probes": 16, "seed": 3}


def draw(shape, kind="independent"):
    """RandomState's stream is frozen, where a Generator's may change between releases."""
    (n, d), rng = SHAPES[shape], np.random.RandomState(len(kind))
    x, beta, noise = rng.normal(size=(n, d)), rng.normal(size=d) / d**0.5, rng.normal(size=n)
    if kind in ("correlated", "weak directions"):
        x = x @ linalg.cholesky(linalg.toeplitz(0.85 ** np.arange(d)))
        beta = np.full(d, 0.1) if kind == "correlated" else 2 * (-1.0) ** np.arange(d)
    if kind == "hidden signal":
        noise = x[:, -1] + noise / 5
        x, beta = x * np.geomspace(1, 1e-4, d) @ np.linalg.qr(rng.normal(size=(d, d)))[0], 0 * beta
    if kind == "heavy tails":
        noise[:3] *= 9
    if kind == "repeats":
        x[-9:] = x[:9]
    if kind == "genotypes":
        x = np.digitize(x, [0, 1]).astype(float)
    return x @ beta * (kind != "no signal") + noise, x


def untidy(shape):
    y, x = draw(shape)
    rows = np.arange(len(y))
    data = pd.DataFrame(x).add_prefix("x")
    data = data.assign(y=y + np.sin(rows // 4), z=y + x[:, 0] + np.cos(rows), w=1 + rows % 3)
    data = data.assign(cage=rows // 4, sex=np.resize(list("mf"), len(y)), id=rows + 1)
    data.loc[[3, 30], "x2"] = data.loc[11, "y"] = data.loc[[5, 6, 7, 8, 9], "z"] = np.nan
    return data


def from_arrays(shape, kind="independent", held=np.asarray, **options):
    y, x = draw(shape, kind)
    return HighDimOLS(y, held(x), **options)


def from_formula(shape, formula, model=HighDimOLS, **options):
    return model.from_formula(formula, untidy(shape), **options)


def from_kernel(shape, split=False, **options):
    y, x = draw(shape)
    kernels = {"a": x[:, :8] @ x[:, :8].T, "b": x[:, 8:] @ x[:, 8:].T}
    return HighDimOLS.from_kernel(y, kernels if split else x @ x.T, **options)


def from_plink(shape, folder):
    y, x = draw(shape, "genotypes")
    calls = np.where(np.arange(x.size).reshape(x.shape) % 97, x, -1).astype(int)
    return HighDimOLS(y, hdvar.io.read_plink(write_plink(Path(folder, "g"), calls)), "mean")


def with_each(name, build, methods=METHODS, **options):
    return {f"{name}, {m}": (build, {"method": m, **options}) for m in methods}


def of_shape(shape):
    (n, d), cases = SHAPES[shape], {}
    arrays, formula = partial(from_arrays, shape), partial(from_formula, shape)
    for kind in ["independent", "correlated", "weak directions", "heavy tails", "no signal"]:
        cases |= with_each(kind, partial(arrays, kind))
    cases |= with_each("repeats", partial(arrays, "repeats"), BY_COMPONENT)
    cases |= with_each("hidden signal", partial(arrays, "hidden signal"), BY_COMPONENT)
    cases |= with_each("unchecked", arrays, check=False)
    cases |= with_each("lasso", arrays, ["scaled_lasso"], tol=1e-10)
    tails = partial(arrays, "heavy tails")
    cases |= with_each("robust", tails, ["moments", "reml", "ols"], cov_type="robust")
    cases["conditional"] = arrays, {"cov_type": "conditional"}
    cases["exact"] = partial(arrays, predictor_cov="identity"), {"cov_type": "exact"}
    cases["randomized"] = tails, RANDOMIZED

    weights, thirds = 1.0 + np.arange(n) % 4, np.arange(d) % 3
    given = linalg.toeplitz(0.85 ** np.arange(d))
    for name, value in {
        "identity": "identity",
        "given": given,
        "sparse given": sparse.csr_matrix(np.triu(np.tril(given / 3, 1), -1) + np.eye(d)),
        "AR": AR(1),
        "Banded": Banded(),
        "LedoitWolf": LedoitWolf(),
    }.items():
        build = partial(arrays, "correlated", predictor_cov=value)
        cases |= with_each(name, build, ["moments", "ridgepath"])
    for name, options in {
        "weights": {"weights": weights},
        "covariates": {"covariates": np.cos(np.outer(np.arange(n), [1, 2])), "intercept": False},
        "components": {"components": thirds},
        "weights and components": {"weights": weights, "components": thirds},
        "one component": {"components": ["all"] * d},
    }.items():
        cases |= with_each(name, partial(arrays, "correlated", **options), BY_COMPONENT)
    split = partial(tails, components=thirds)
    cases |= with_each("robust components", split, ["moments", "reml"], cov_type="robust")
    cases["randomized components"] = split, RANDOMIZED | {"check": False}
    cases["weights and Σ"] = partial(arrays, weights=weights, predictor_cov="identity"), {}

    for name, held in {
        "frame": pd.DataFrame,
        "Polars": lambda x: pl.DataFrame(x, orient="row"),
        "int8": lambda x: x.astype("int8"),
        "sparse": sparse.csr_matrix,
        "Dask": lambda x: da.from_array(x, chunks=40),
    }.items():
        cases[name] = partial(arrays, "genotypes", held), {"method": "reml"}
    cases["PLINK"] = partial(from_plink, shape), {"method": "ridgepath"}
    cases |= with_each("kernel", partial(from_kernel, shape), BY_COMPONENT)
    kernels = partial(from_kernel, shape, True, n_predictors={"a": 8, "b": d - 8})
    cases |= with_each("kernels", kernels, BY_COMPONENT)

    plain = "y ~ . - z - w - cage - id"
    for name, build in {
        "formula": partial(formula, plain),
        "filled": partial(formula, "y ~ . - z", missing="mean", weights="w", covariates="sex"),
        "random intercept": partial(formula, plain + " + (1 | cage)"),
        "many": partial(formula, "cbind(y, z, I(y > 0)) ~ . - cage - id", HighDimMultiOLS),
    }.items():
        cases |= with_each(name, build, BY_COMPONENT)
    both = partial(formula, "cbind(y, z) ~ x0 + x1 + x3 + (1 | cage)", HighDimMultiOLS)
    cases["many with components"] = both, {"method": "reml"}

    # These are fitted as if the Gram matrix were too wide to decompose unasked.
    cases |= with_each("large", arrays, ["moments", "reml", "ols"])
    cases["large, randomized"] = arrays, RANDOMIZED
    cases["large, always checked"] = arrays, {"check": "always"}
    cases["large, given"] = partial(arrays, "correlated", predictor_cov=given), {}
    cases |= with_each("large, components", partial(arrays, components=thirds), ["reml"])
    return {f"{shape}, {name}": case for name, case in cases.items()}


CASES = of_shape("tall") | of_shape("wide")

READINGS = {
    "table": lambda r: r.summary_frame(0.1)[["estimate", "std_err", "lower", "upper"]],
    "covariance": lambda r: r.cov_params().iloc[0, 1],
    "bounded": lambda r: r.conf_int(0.1, "bounded"),
    "sizes": lambda r: [r.nobs, r.nobs_effective, r.n_predictors, r.ridge_alpha],
    "checks": lambda r: r.diagnostics.table,
    "messages": lambda r: "\n".join([*r.diagnostics.table.index, *r.diagnostics.messages]),
    "summary": lambda r: str(r.summary()),
    "loaded summary": lambda r: str(pickle.loads(pickle.dumps(r)).summary()),
    "compare": lambda r: r.compare()[["sigma2", "sigma2_se", "r2"]],
    "signal": lambda r: [r.test_signal().statistic, r.test_signal().pvalue],
    "classical": lambda r: r.classical.conf_int(method="bounded") if r.classical else [],
    "components": lambda r: [] if r.components is None else r.components,
    "drop1": lambda r: [] if r.components is None else r.drop1(),
    "ridge": lambda r: [r.ridge().alpha, r.ridge().cv_error, *r.ridge("reml").loo_resid[:3]],
    "fitted": lambda r: r.fittedvalues[:3],
}
READINGS_OF_MANY = {
    "table": lambda r: r.summary_frame(method="bounded").select_dtypes("number"),
    "summary": lambda r: str(r.summary()),
    "loaded summary": lambda r: str(pickle.loads(pickle.dumps(r)).summary()),
    "correlations": lambda r: r.correlations().drop(columns="note"),
    "own summary": lambda r: str(r["z"].summary()),
}


def _read(reading, results):
    try:
        found = reading(results)
    except ValueError as error:
        return f"ValueError: {error}"
    return found if isinstance(found, str) else np.ravel(np.asarray(found, dtype=float)).tolist()


def run(name):
    """Each reading of one case, as text or as a list of numbers."""
    build, options = CASES[name]
    with (
        mock.patch.object(solver, "ROUTINE_WIDTH", 5 if "large" in name else 5000),
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        try:
            results = (build(folder) if "PLINK" in name else build()).fit(**options)
        except ValueError as error:
            return {"refused": str(error)}
        readings = READINGS_OF_MANY if "many" in name else READINGS
        found = {key: _read(reading, results) for key, reading in readings.items()}
    ours = (each for each in caught if each.category.__module__.startswith("hdvar"))
    lines = ([each.category.__name__, str(each.message)] for each in ours)
    return found | {"warnings": "\n".join(itertools.chain.from_iterable(lines))}
