"""The files that commit 1ad5b3e saved, and what can be read off each.

The folder 1ad5b3e was written there, by python -m tests.released.saved_1ad5b3e, and is not edited.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np

from hdvar import HighDimMultiOLS, HighDimOLS
from tests.released.program import arrays, numbers
from tests.released.program_1c8f1a1 import study

FOLDER = Path(__file__).with_name("1ad5b3e")


def wide():
    """60 rows to fit and 6 new ones, with one strong predictor."""
    y, x = arrays(66, 100)
    return y + 3 * x[:, 7], x


def fits():
    from hdvar.sklearn import HighDimRegressor

    y, x = (each[:60] for each in wide())
    right = " + ".join(f"x{j}" for j in range(12))

    def model(left="y", kind=HighDimOLS, **options):
        data = study().iloc[:120]
        options |= {"covariates": "age + sex", "missing": "mean"}
        return kind.from_formula(f"{left} ~ {right}", data, **options)

    trend = np.arange(60.0) + arrays(60, 5)[0] / 20
    return {
        "coefficients": model().fit("ridgepath"),
        "clustered": model(groups="firm").fit("ols"),
        "selection": HighDimOLS(y, x).fit("reml", select=True),
        "correlated": HighDimOLS(x.sum(axis=1) + y, x.cumsum(axis=1)).fit("moments"),
        "undeclared": model("I(z + 4 * np.sin(day / 9))").fit("reml"),
        "trend": HighDimOLS(trend, x, time=np.arange(60)).fit("ridgepath"),
        "many": model("cbind(y, z)", HighDimMultiOLS).fit("moments"),
        "regressor": HighDimRegressor().fit(x, y),
    }


def describe(results, name):
    new = wide()[1][60:]
    if name == "regressor":
        own = numbers(results.predict(new), results.coef_, results.intercept_, results.r2_)
        return describe(results.results_, "selection") | {"own": own, "method": [results.method]}
    if name == "many":
        table = results.summary_frame(method="wald").select_dtypes(float)
        return {"table": numbers(table), **describe(results["z"], "coefficients")}
    has_covariates = name in ("coefficients", "clustered", "undeclared")
    found = {
        "estimates": numbers(results.params, results.bse),
        "intervals": numbers(*(results.conf_int(method=kind) for kind in ("wald", "bounded"))),
        "compare": numbers(results.compare(method="bounded")),
        "checks": numbers(results.diagnostics.table[["value", "limit"]]),
        "predictions": numbers(results.predict(study().iloc[118:] if has_covariates else new)),
        "text": [results.method, *(results.selected or []), *results.diagnostics.messages],
    }
    if has_covariates:
        found["coefficients"] = numbers(results.coefficients().summary_frame().iloc[:, :6])
    return found


def reopened(name):
    return describe(pickle.loads((FOLDER / f"{name}.pickle").read_bytes()), name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    lines = []
    for name, results in fits().items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(results))
        lines.append(f"{json.dumps(name)}: {json.dumps(describe(results, name))}")
    (FOLDER / "output.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
