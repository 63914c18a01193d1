"""Rows that depend on each other: python -m tests.benchmarks.dependent_rows [--write]

Each sample is fitted by the ridge path twice: with nothing declared, which tries the check, and
with its groups or time.
"""

import warnings

import pandas as pd

from hdvar import HighDimOLS
from hdvar.inference.checks import INDEPENDENCE
from tests.benchmarks.dependent_designs import DESIGNS


def readings(results, draw):
    bounded, table = results.conf_int(method="bounded"), results.diagnostics.table
    (low, high), (least, most) = bounded.loc["sigma2"], bounded.loc["r2"]
    passed, covers = results.diagnostics.passed, low <= draw.sigma2 <= high
    return {
        "sigma2": results.sigma2,
        "covers": covers,
        "r2 covers": least <= draw.r2 <= most,
        "width": high - low,
        "r2 width": most - least,
        "signal": least > 0,
        "rejects": results.test_signal().pvalue < 0.05,
        "fails": not passed,
        "silent": passed and not covers,
        "silent signal": passed and least > 0,
        "alarm": not table["passed"].get(INDEPENDENCE, True),
    }


def one_run(draw, method):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        found = readings(HighDimOLS(draw.y, draw.x).fit(method), draw)
        found = {f"plain {name}": value for name, value in found.items()}
        if draw.declared:
            found |= readings(HighDimOLS(draw.y, draw.x, **draw.declared).fit(method), draw)
            found["widening"] = found["width"] / found["plain width"]
    return found | {"truth": draw.sigma2, "shape": draw.x.shape[1]}


def measure(job):
    name, runs, method = job
    found = pd.DataFrame([one_run(draw, method) for draw in DESIGNS[name].samples(runs)])
    shares = found.select_dtypes(bool)
    return {**found.drop(columns=shares.columns).median(), **100 * shares.mean()}
