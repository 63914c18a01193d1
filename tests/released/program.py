"""A user's program, written against the public interface of commit 00c0bec.

It changes only by the steps in docs/changelog.md, and what it printed and saved there never does.
To see its output: python -m tests.released.program
"""

import inspect
import io
import json
import warnings

import numpy as np
import pandas as pd
from scipy import linalg, sparse

import hdvar
from hdvar import HighDimOLS, HighDimOLSResults, simulate
from hdvar.covariance import AR, Banded

METHODS = ["moments", "reml", "eigenprism", "ridgepath", "ridge", "projection", "ols"]
FORMULAS = {
    "y ~ .": {},
    "log(y) ~ . - x2 + I(k^2) + I(flag + flag)": {},
    "y ~ (x1 + x2 + g)^2 + center(x3):x4": {"covariates": "x5 + C(k)"},
    "y ~ . - 1 + offset(x6)": {"missing": "mean", "standardize": False},
    "y ~ C(g, Sum) + bs(x1, df=4) + I(x2 > 0)": {"subset": range(5, 75)},
    "y ~ g/x1 + .": {"drop_cols": ["x7"], "covariates": ["x8"]},
}


def numbers(*values):
    return np.concatenate([np.ravel(np.asarray(value, dtype=float)) for value in values]).tolist()


def arrays(n, d):
    # RandomState's stream is frozen, where a Generator's may change between releases.
    rng = np.random.RandomState(0)
    x = rng.normal(size=(n, d)) @ linalg.cholesky(linalg.toeplitz(0.4 ** np.arange(d)))
    return x @ rng.normal(size=d) / d**0.5 + rng.normal(size=n), x


def frame():
    y, x = arrays(80, 8)
    data = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(8)])
    data = data.assign(y=np.exp(y / 4), g=np.resize(list("uvw"), 80), flag=x[:, 0] > x[:, 1])
    data["k"] = np.resize([100, 3, -120, 40], 80).astype("int8")
    data.loc[[3, 30], "x2"] = data.loc[11, "y"] = np.nan
    return data


def describe(results):
    sizes = [results.nobs, results.nobs_effective, results.n_predictors]
    return {
        "estimates": numbers(results.params, results.scale, results.rsquared, sizes),
        "errors": numbers(results.summary_frame(0.1, "wald"), results.cov_params()),
        "bounded": numbers(results.conf_int(method="bounded")),
        "names": [results.method, results.cov_type, results.model.endog_names],
    }


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [f"{p.name}, {p.kind.name}, {p.default!r}" for p in found]


def signatures():
    functions = [HighDimOLS, HighDimOLS.from_formula, HighDimOLS.fit, hdvar.sample_size, AR, Banded]
    members = "conf_int t_test wald_test summary summary_frame compare plot_compare plot_spectrum"
    functions += [getattr(HighDimOLSResults, name) for name in [*members.split(), "save", "load"]]
    scenarios = "independent example1 example2 example3 study replicate"
    functions += [getattr(simulate, name) for name in scenarios.split()]
    return {function.__qualname__: parameters(function) for function in functions}


def run():
    output = {}
    for n, d in [(90, 30), (60, 100)]:
        y, x = arrays(n, d)
        model = HighDimOLS(y, x)
        for method in METHODS[: None if d < n else -1]:
            if method != "projection":  # its draws come from a Generator
                output[f"{n} x {d}, {method}"] = describe(model.fit(method))
        lasso = model.fit("scaled_lasso", tol=1e-10)
        output[f"{n} x {d}, scaled_lasso"] = {"estimates": numbers(lasso.params, lasso.coef)}
        for name, (held, options, fitting) in {
            "unchecked": (x, {}, {"check": False}),
            "conditional": (x, {}, {"cov_type": "conditional"}),
            "exact": (x, {"predictor_cov": "identity"}, {"cov_type": "exact"}),
            "given": (x, {"predictor_cov": linalg.toeplitz(0.4 ** np.arange(d))}, {}),
            "sparse given": (x, {"predictor_cov": sparse.identity(d) * 1.1}, {}),
            "AR": (x, {"predictor_cov": AR(2)}, {}),
            "Banded": (x, {"predictor_cov": Banded()}, {}),
            "covariates": (x[:, 2:], {"covariates": x[:, :2], "intercept": False}, {}),
            "sparse": (sparse.csr_matrix(x * (x > 1)), {}, {}),
        }.items():
            output[f"{n} x {d}, {name}"] = describe(
                HighDimOLS(y, held, **options).fit("moments", **fitting)
            )

    for formula, options in FORMULAS.items():
        model = HighDimOLS.from_formula(formula, frame(), **options)
        output[formula] = describe(model.fit("moments")) | {
            "columns": model.exog_names,
            "data": numbers(model.endog.sum(), (model.exog**2).sum(axis=0)),
        }

    results = HighDimOLS(*arrays(90, 30)).fit("moments")
    results.save(file := io.BytesIO(), remove_data=True)
    loaded = HighDimOLSResults.load(io.BytesIO(file.getvalue()))
    for name, each in {"detached": results, "loaded": loaded}.items():
        output[name] = describe(each) | {
            "classical": numbers(each.classical.conf_int(0.1, "bounded"), each.classical.df_resid),
            "signal": numbers(each.test_signal().statistic, each.test_signal().pvalue),
            "tests": numbers(each.t_test("r2 = 0.3").pvalue, each.wald_test("tau2 = 1").pvalue),
            "penalty": numbers(each.ridge_alpha),
            "compare": numbers(each.compare().loc[["moments", "ols", "reml", "eigenprism"]]),
        }
    output["planning"] = {
        "rows": [hdvar.sample_size(500, r2=0.4, width=0.2), hdvar.sample_size(50, snr=1, power=0.9)]
    }
    return output


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    entries = {"signatures": signatures(), **run()}.items()
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries) + "\n}")
