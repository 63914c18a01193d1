"""Seeded fits over methods, shapes and containers, and all that a user can read off each."""

import difflib
import pickle
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np
import pandas as pd
from scipy import linalg, sparse

import hdvar
from hdvar import HighDimMultiOLS, HighDimOLS
from hdvar.covariance import AR, Banded
from hdvar.solvers import choice
from tests.io.files import write_plink

SHAPES = {"tall": (80, 18), "wide": (42, 66)}
RANDOMIZED = {"traces": "randomized", "probes": 16, "seed": 3}
NEW_ROWS = slice(1, 4)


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
    if kind == "one strong effect":
        beta[5] = 4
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
    data = data.assign(y=y + 2 * np.sin(rows // 4), z=y + x[:, 0] + np.cos(rows), w=1 + rows % 3)
    data = data.assign(cage=rows // 4, sex=np.resize(list("mf"), len(y)), id=rows + 1)
    data.loc[[3, 30], "x2"] = data.loc[11, "y"] = data.loc[[5, 6, 7, 8, 9], "z"] = np.nan
    return data


# Each of these gives a model, and the arguments that predict some new rows.


def arrays(shape, kind="independent", held=np.asarray, **options):
    y, x = draw(shape, kind)
    new = {"exog": x[NEW_ROWS, ::-1]}
    if "covariates" in options:
        new["covariates"] = options["covariates"][NEW_ROWS]
    return HighDimOLS(y, held(x), **options), new


def formula(shape, text, model=HighDimOLS, **options):
    """One of the new rows has a gap, and one is in a new cage."""
    data = untidy(shape)
    new = data[NEW_ROWS].assign(x0=[0.5, -1, 2], cage=[0, 99, 1])
    return model.from_formula(text, data, **options), {"exog": new}


def kernel(shape, split=False, **options):
    y, x = draw(shape)
    x = np.vstack([x, x[NEW_ROWS, ::-1]])
    parts = {"a": x[:, :8], "b": x[:, 8:]} if split else {"all": x}
    old = {name: each[: len(y)] @ each[: len(y)].T for name, each in parts.items()}
    new = {name: each[len(y) :] @ each.T for name, each in parts.items()}
    if not split:
        old, new = old["all"], new["all"]
    return HighDimOLS.from_kernel(y, old, **options), {"exog": new}


def plink(shape):
    y, x = draw(shape, "genotypes")
    calls = np.where(np.arange(x.size).reshape(x.shape) % 97, x, -1).astype(int)
    genotypes = hdvar.io.read_plink(write_plink(Path("study").absolute(), calls))
    return HighDimOLS(y, genotypes, "mean"), {"exog": genotypes.loc[genotypes.index[NEW_ROWS]]}


def case(build, *arguments, fit=None, **options):
    return partial(build, *arguments, **options), {"method": "moments"} | (fit or {})


def by(method, **options):
    return {"method": method, **options}


def thirds(shape):
    return np.arange(SHAPES[shape][1]) % 3


AUTO, REML, PATH, OLS = by("auto"), by("reml"), by("ridgepath"), by("ols")
WEIGHTS = 1.0 + np.arange(SHAPES["tall"][0]) % 4
WAVES = np.cos(np.outer(np.arange(SHAPES["wide"][0]), [1, 2]))
AR_COV = linalg.toeplitz(0.85 ** np.arange(SHAPES["wide"][1]))
PLAIN = "y ~ . - z - w - cage - id"
SEVERAL = "cbind(y, z, I(y > 0)) ~ . - cage - id"
RANDOM = PLAIN + " + (1 | cage)"
SCALED = "y ~ center(x0) * sex + bs(x1, df=4) + x2 + offset(x3)"

# "large" is fitted as if the Gram matrix were too wide to decompose unasked, and "many levels" as
# if the cages were enough for Henderson's equations.
CASES = {
    "moments": case(arrays, "wide"),
    "moments, correlated": case(arrays, "tall", "correlated"),
    "moments, weak directions": case(arrays, "wide", "weak directions"),
    "moments, hidden signal": case(arrays, "tall", "hidden signal"),
    "moments, no signal": case(arrays, "wide", "no signal"),
    "moments, unchecked": case(arrays, "tall", fit={"check": False}),
    "moments, robust": case(arrays, "tall", "heavy tails", fit={"cov_type": "robust"}),
    "moments, conditional": case(arrays, "wide", fit={"cov_type": "conditional"}),
    "moments, exact": case(arrays, "wide", predictor_cov="identity", fit={"cov_type": "exact"}),
    "moments, randomized": case(arrays, "tall", "heavy tails", fit=RANDOMIZED),
    "REML": case(arrays, "wide", "correlated", fit=REML),
    "REML, heavy tails": case(arrays, "tall", "heavy tails", fit=REML),
    "REML, repeated rows": case(arrays, "wide", "repeats", fit=REML),
    "REML, randomized": case(arrays, "wide", fit=REML | RANDOMIZED),
    "ridge path": case(arrays, "wide", "weak directions", fit=PATH),
    "ridge path, randomized": case(arrays, "tall", "correlated", fit=PATH | RANDOMIZED),
    "ridge path, selected": case(arrays, "wide", "one strong effect", fit=PATH | {"select": True}),
    "EigenPrism": case(arrays, "wide", fit=by("eigenprism")),
    "ridge": case(arrays, "tall", "correlated", fit=by("ridge")),
    "projection": case(arrays, "wide", fit=by("projection")),
    "least squares": case(arrays, "tall", fit=OLS),
    "least squares, robust": case(arrays, "tall", "heavy tails", fit=OLS | {"cov_type": "robust"}),
    "least squares, wide": case(arrays, "wide", fit=OLS),
    "lasso": case(arrays, "wide", fit=by("scaled_lasso", tol=1e-10)),
    "covariance, given": case(arrays, "wide", "correlated", predictor_cov=AR_COV),
    "covariance, wrong": case(arrays, "tall", "correlated", predictor_cov="identity"),
    "covariance, AR": case(arrays, "wide", "correlated", predictor_cov=AR(1), fit=PATH),
    "covariance, banded": case(arrays, "tall", "correlated", predictor_cov=Banded()),
    "weights": case(arrays, "tall", "correlated", weights=WEIGHTS, fit=PATH),
    "covariates, no intercept": case(arrays, "wide", covariates=WAVES, intercept=False, fit=REML),
    "components": case(arrays, "wide", "correlated", components=thirds("wide")),
    "components, weights": case(
        arrays, "tall", "correlated", components=thirds("tall"), weights=WEIGHTS, fit=REML
    ),
    "components, ridge path": case(arrays, "wide", components=thirds("wide"), fit=PATH),
    "components, randomized": case(
        arrays, "tall", components=thirds("tall"), fit=RANDOMIZED | {"check": False}
    ),
    "sparse": case(arrays, "tall", "genotypes", sparse.csr_matrix, fit=REML),
    "Dask": case(arrays, "wide", "genotypes", partial(da.from_array, chunks=40), fit=REML),
    "PLINK": case(plink, "wide", fit=PATH),
    "kernel": case(kernel, "wide", fit=REML),
    "kernels": case(kernel, "tall", split=True, n_predictors={"a": 8, "b": 10}),
    "formula": case(formula, "wide", PLAIN, fit=PATH),
    "formula, transforms": case(formula, "tall", SCALED, covariates="x4", fit=OLS),
    "formula, filled": case(
        formula, "tall", "y ~ . - z", missing="mean", weights="w", covariates="sex", fit=REML
    ),
    "groups": case(formula, "tall", PLAIN, groups="cage", covariates="x0 + sex", fit=REML),
    "groups, wide": case(formula, "wide", PLAIN, groups="cage", fit=PATH),
    "groups, least squares": case(formula, "tall", PLAIN, groups="cage", covariates="x0", fit=OLS),
    "groups, randomized": case(formula, "wide", PLAIN, groups="cage", fit=REML | RANDOMIZED),
    "groups, undeclared": case(formula, "tall", PLAIN, fit=REML),
    "time": case(formula, "tall", PLAIN, time="id", covariates="sex", fit=PATH),
    "groups and time": case(formula, "tall", PLAIN, groups="cage", time="id"),
    "random intercept": case(formula, "tall", RANDOM, covariates="sex", fit=REML),
    "random intercept, wide": case(formula, "wide", RANDOM, fit=PATH),
    "random intercept, many levels": case(
        formula, "tall", "y ~ x1 + x2 + (1 | cage)", covariates="x0", fit=REML
    ),
    "outcomes": case(formula, "wide", SEVERAL, HighDimMultiOLS, fit=REML),
    "outcomes, ridge path": case(formula, "tall", SEVERAL, HighDimMultiOLS, fit=PATH),
    "outcomes, components": case(
        formula, "tall", "cbind(y, z) ~ x0 + x1 + (1 | cage)", HighDimMultiOLS, fit=REML
    ),
    "default, uncorrelated": case(arrays, "wide", fit=AUTO),
    "default, correlated": case(arrays, "wide", "correlated", covariates=WAVES, fit=AUTO),
    "default, tall": case(formula, "tall", PLAIN, groups="cage", covariates="sex", fit=AUTO),
    "default, outcomes": case(formula, "wide", SEVERAL, HighDimMultiOLS, fit=AUTO),
    "default, large": case(arrays, "wide", "correlated", fit=AUTO),
    "adaptive, components": case(
        arrays, "wide", "correlated", components=thirds("wide"), fit=by("adaptive")
    ),
    "large": case(arrays, "wide", covariates=WAVES),
    "large, unchecked": case(arrays, "wide", covariates=WAVES, fit={"check": False}),
    "large, always checked": case(arrays, "tall", fit={"check": "always"}),
    "large, randomized": case(arrays, "tall", fit=RANDOMIZED),
    "large, least squares": case(arrays, "tall", fit=OLS),
    "large, components": case(arrays, "wide", components=thirds("wide"), fit=REML),
}


def _random_effects(results, new):
    return [each.iloc[-3:] for each in (results.random_effects or {}).values()]


# Each takes the results and the new rows. It gives text, or a list of tables and numbers.
READINGS = {
    "summary": lambda r, new: str(r.summary()),
    "messages": lambda r, new: "\n".join(r.diagnostics.messages),
    "estimates": lambda r, new: [r.params, r.bse, r.cov_params().iloc[0, 1], r.ridge_alpha],
    "bounded": lambda r, new: [r.conf_int(0.1, "bounded")],
    "checks": lambda r, new: [r.diagnostics.table[["value", "limit"]]],
    "names of the checks": lambda r, new: "; ".join(r.diagnostics.table.index),
    "compare": lambda r, new: [r.compare()[["sigma2", "sigma2_se", "r2"]]],
    "signal": lambda r, new: [r.test_signal().statistic, r.test_signal().pvalue],
    "classical": lambda r, new: [r.classical.conf_int(method="bounded")] if r.classical else [],
    "noise_corr": lambda r, new: [] if r.noise_corr is None else [r.noise_corr],
    "components": lambda r, new: [] if r.components is None else [r.components.iloc[:, :8]],
    "drop1": lambda r, new: [] if r.components is None else [r.drop1().iloc[:, :6]],
    "fe_params": lambda r, new: [r.fe_params[:4], r.bse_fe[:4]],
    "coefficients": lambda r, new: [r.coefficients().summary_frame().iloc[:4, :2]],
    "random_effects": _random_effects,
    "ridge": lambda r, new: [r.ridge().alpha, r.ridge().cv_error, r.ridge("reml").alpha],
    "residuals": lambda r, new: [r.resid[:3], r.ridge("reml").loo_resid[:3]],
    "predict": lambda r, new: [r.predict(**new)],
    "get_prediction": lambda r, new: [r.get_prediction(**new).summary_frame(0.2)[:2]],
}
READINGS_OF_MANY = {
    "summary": lambda r, new: str(r.summary()),
    "estimates": lambda r, new: [r.summary_frame(method="bounded").filter(regex="^(sigma2|r2)")],
    "correlations": lambda r, new: [r.correlations().drop(columns="note")],
    "summary of z": lambda r, new: str(r["z"].summary()),
    "predict": lambda r, new: [r.predict(**new)],
}


def _read(reading, results, new):
    try:
        value = reading(results, new)
    except ValueError as error:
        return f"ValueError: {error}"
    if isinstance(value, str):
        return value
    return [float(number) for part in value for number in np.ravel(np.asarray(part, dtype=float))]


def _lost_in_saving(live, loaded):
    """What a loaded result refuses, and the lines in which its text differs."""
    for key, value in loaded.items():
        if isinstance(value, str) and value.startswith("ValueError"):
            yield f"{key}: refused"
        elif isinstance(value, str):
            changes = difflib.ndiff(live[key].splitlines(), value.splitlines())
            yield from (f"{key}: {line}" for line in changes if line[0] in "+-")
        elif not np.allclose(value, live[key], 1e-6, 1e-9, equal_nan=True):
            yield f"{key}: has other values"


def run(name):
    """Each reading of one case that is not empty, as text or as a list of numbers."""
    build, options = CASES[name]
    has_many_levels = "many levels" in name
    with (
        mock.patch.object(choice, "CHEAP_WIDTH", 5 if "large" in name else 5000),
        mock.patch.object(choice, "MANY_LEVELS", 5 if has_many_levels else 200),
        mock.patch.object(choice, "HENDERSON_WIDTH", 5 if has_many_levels else 1000),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        try:
            model, new = build()
            results = model.fit(**options)
        except ValueError as error:
            return {"refused": str(error)}
        # Saved first, so that the file holds only what is computed unasked.
        reopened = pickle.loads(pickle.dumps(results))
        readings = READINGS_OF_MANY if "outcomes" in name else READINGS
        live = {key: _read(reading, results, new) for key, reading in readings.items()}
        loaded = {key: _read(reading, reopened, new) for key, reading in readings.items()}
    ours = (each for each in caught if each.category.__module__.startswith("hdvar"))
    messages = dict.fromkeys(f"{each.category.__name__}: {each.message}" for each in ours)
    live["once loaded"] = "\n".join(_lost_in_saving(live, loaded))
    live["warnings"] = "\n".join(messages)
    return {key: value for key, value in live.items() if len(value)}
