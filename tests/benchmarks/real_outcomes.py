"""Real outcomes with a known truth: python -m tests.benchmarks.real_outcomes [--write]

On a table with far more rows than columns, least squares gives σ². Each run fits a
sample of its rows that is too small for that. TUNING set the constants of the ridge path
and of the checks. HELD_OUT had no part in that, and is only worth having while this
stays true.
"""

import argparse
import warnings
import zlib
from functools import cache

import numpy as np
import pandas as pd

from hdvar import HighDimOLS
from tests import real_data
from tests.benchmarks import harness

TUNING = real_data.TALL
# Thinned from the wide tables: the source, its outcome, and the step between predictors.
HELD_OUT = {
    "mice_glucose": ("mice", "Biochem.Glucose", 80),
    "mice_weight": ("mice", "Obesity.EndNormalBW", 61),
    "soil_carbon": ("nirsoil", "Ciso", 11),
    "soil_exchange": ("nirsoil", "CEC", 14),
    "wheat_yield": ("wheat", "2", 16),
}


def _table(name):
    if name in TUNING:
        return real_data.read(f"tall/{name}")
    source, outcome, step = HELD_OUT[name]
    y = real_data.read(source)[outcome]
    return real_data.predictors(source).iloc[:, ::step].copy().assign(y=y / y.std()).dropna()


def residual_variance(y, x):
    scaled = np.column_stack([np.ones(len(y)), (x - x.mean(axis=0)) / x.std(axis=0)])
    coefficients, _, rank, _ = np.linalg.lstsq(scaled, y, rcond=None)
    return np.sum((y - scaled @ coefficients) ** 2) / (len(y) - rank)


@cache
def population(name):
    """y, X, and the true σ² and r2."""
    data = _table(name)
    y, x = data["y"].to_numpy(), data.drop(columns="y").to_numpy(float)
    sigma2 = residual_variance(y, x)
    return y, x, sigma2, 1 - sigma2 / y.var(ddof=1)


def designs(names):
    for name in names:
        rows, d = population(name)[1].shape
        yield name, max(int(0.7 * d), 50)
        yield name, min(int(1.5 * d), rows // 4)


def samples(name, n, runs):
    y, x, _, _ = population(name)
    rng = np.random.default_rng(zlib.crc32(f"{name} {n}".encode()))
    while runs:
        rows = rng.choice(len(y), n, replace=False)
        if np.ptp(y[rows]):  # a rare 0/1 outcome can be constant in a sample
            runs -= 1
            yield y[rows], x[rows]


def one_run(y, x, sigma2, r2):
    def covers(results, method="wald", parameter="sigma2"):
        low, high = results.conf_int(method=method).loc[parameter]
        return low <= {"sigma2": sigma2, "r2": r2}[parameter] <= high

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = HighDimOLS(y, x)
        path, default, reml = (model.fit(name) for name in ("ridgepath", "moments", "reml"))
    return {
        "wald": covers(path),
        "bounded": covers(path, "bounded"),
        "r2 bounded": covers(path, "bounded", "r2"),
        "length": np.ptp(path.conf_int(method="bounded").loc["sigma2"].to_numpy()),
        "squared error": (path.sigma2 - sigma2) ** 2,
        "flagged": path.diagnostics.passed is False,
        "default silent": default.diagnostics.passed is not False and not covers(default),
        "REML silent": reml.diagnostics.passed is not False and not covers(reml),
    }


def measure(job):
    name, n, runs = job
    truth = population(name)[2:]
    found = pd.DataFrame([one_run(y, x, *truth) for y, x in samples(name, n, runs)])
    result = found.mean()
    result["rmse"] = result.pop("squared error") ** 0.5
    result["width"] = found["length"].median() / (3.92 * result["rmse"])
    return result.drop("length")


SHARES = ["wald", "bounded", "r2 bounded", "flagged", "default silent", "REML silent"]


def table(results):
    def cells(row):
        shares = [f"{100 * row[column]:.0f}" for column in SHARES]
        return [*shares[:3], f"{row['width']:.2f}", *shares[3:]]

    rows = [
        [name + "\\*" * (name in HELD_OUT), f"{n} × {population(name)[1].shape[1]}"]
        + [f"{population(name)[2]:.3f}", f"{row['rmse']:.3f}", *cells(row)]
        for (name, n), row in results.iterrows()
    ]
    for label, names in {"Mean": TUNING, "Mean, held out": list(HELD_OUT)}.items():
        part = results.loc[names]
        rows.append(
            [f"**{label}**", "", "", "", *cells({**part.mean(), "width": part["width"].median()})]
        )
    headings = ["Table", "n × d", "σ²", "RMSE", "Wald", "Bounded", "r2", "Width", "Warns"]
    return harness.markdown([*headings, "Default, silent", "REML, silent"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--tables", nargs="+", default=[*TUNING, *HELD_OUT])
    parser.add_argument("--csv", help="also write the unrounded figures to this file")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    arguments = parser.parse_args()
    if not real_data.folder():
        parser.error(f"this study needs the real data: set {real_data.VARIABLE}")
    chosen = list(designs(arguments.tables))
    jobs = [(*design, arguments.runs) for design in chosen]
    found = harness.in_parallel(measure, jobs, "Designs")
    results = pd.DataFrame(found, index=pd.MultiIndex.from_tuples(chosen))
    if arguments.csv:
        results.to_csv(arguments.csv)
    if set(arguments.tables) == {*TUNING, *HELD_OUT}:
        harness.publish("validation.md", {"real": table(results)}, arguments.write)
    else:
        print(results.round(3).to_string())


if __name__ == "__main__":
    main()
