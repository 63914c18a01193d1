"""Rows that depend on each other: python -m tests.benchmarks.dependent_rows [--write]

Each sample is fitted twice: with nothing declared, which tries the check, and with its groups or
time. The real data sets are also checked once, each in its own order.
"""

import argparse
import re
import warnings

import pandas as pd

from hdvar import HighDimOLS
from hdvar.inference.check_kinds import INDEPENDENCE
from tests import real_data
from tests.benchmarks import harness
from tests.benchmarks.dependent_designs import DESIGNS
from tests.benchmarks.summaries import markdown


def readings(results, draw):
    bounded, table = results.conf_int(method="bounded"), results.diagnostics.table
    (low, high), (least, most) = bounded.loc["sigma2"], bounded.loc["r2"]
    passed, covers = results.diagnostics.passed, low <= draw.sigma2 <= high
    return {
        "sigma2": results.sigma2,
        "covers": covers,
        "r2 covers": least <= draw.r2 <= most,
        "width": high - low,
        "signal": least > 0,
        "rejects": results.test_signal().pvalue < 0.05,
        "fails": not passed,
        "silent": passed and not covers,
        "silent signal": passed and least > 0,
        "alarm": not table["passed"].get(INDEPENDENCE.statistic, True),
    }


def one_run(draw, method):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        found = readings(HighDimOLS(draw.y, draw.x).fit(method), draw)
        found = {f"plain {name}": value for name, value in found.items()}
        if draw.declared:
            model = HighDimOLS(draw.y, draw.x, **draw.declared)
            found |= readings(model.fit(method), draw)
            found |= {f"path {k}": v for k, v in readings(model.fit("ridgepath"), draw).items()}
            found["widening"] = found["width"] / found["plain width"]
    return found | {"truth": draw.sigma2}


def measure(job):
    name, runs, method = job
    found = pd.DataFrame([one_run(draw, method) for draw in DESIGNS[name].samples(runs)])
    shares = found.select_dtypes(bool)
    return {**found.drop(columns=shares.columns).median(), **100 * shares.mean()}


def in_own_order(job):
    name, outcome = job
    data = real_data.read(name)
    x = (
        data.drop(columns=["y", "group"], errors="ignore")
        if "/" in name
        else real_data.predictors(name)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        plain = HighDimOLS(data[outcome], x, "mean").fit()
        timed = HighDimOLS(data[outcome], x, "mean", time=range(len(x))).fit()
    passed = plain.diagnostics.table["passed"].get(INDEPENDENCE.statistic)
    found = "nothing" if passed is None else "a note" if passed else "**fails**"
    figures = (f"{each.sigma2:.3g} ({each.bse['sigma2']:.2g})" for each in (plain, timed))
    return [name.split("/")[-1] + f" `{outcome}`" * (name == "wheat"), found, *figures]


OWN_ORDER = [
    *(("wheat", trial) for trial in "124"),
    *real_data.WIDE.items(),
    *((f"tall/{name}", "y") for name in real_data.TALL),
    *((f"panels/{name}", "y") for name in ("counties", "districts", "earnings", "schools")),
]
_CHECK = {"Check fails": "plain alarm", "Silent misses": "plain silent"}
_COVERAGE = {"σ² covered": "covers", "r2 covered": "r2 covers", "Width": "width"}
_COVERAGE |= {"Ridge path: σ²": "path covers", "Ridge path: r2": "path r2 covers"}
COLUMNS = {
    "panel": {"True σ²": "truth", **_CHECK, "Median σ²": "sigma2", **_COVERAGE, "Warns": "fails"},
    "unrelated": {
        "Check fails": "plain alarm",
        "Silent signal": "plain silent signal",
        "Signal found": "signal",
        "Ridge path: signal": "path signal",
        "Test rejects": "rejects",
        "Warns": "fails",
    },
    "simulated": {**_CHECK, **_COVERAGE, "Signal found": "signal", "Warns": "fails"},
    "independent": {"Check fails": "plain alarm", "Widening": "widening", "σ² covered": "covers"},
}


def table(kind, results):
    def cell(row, column):
        digits = 2 if column in ("truth", "sigma2", "width", "widening") else 0
        return f"{row[column]:.{digits}f}" if column in row else ""

    rows = [
        [
            name + "\\*" * DESIGNS[name].held_out,
            *(cell(row, each) for each in COLUMNS[kind].values()),
        ]
        for name, row in results.items()
        if DESIGNS[name].kind == kind
    ]
    return markdown(["Design", *COLUMNS[kind]], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--only", default="", help="a pattern for the designs' kinds and names")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    arguments = parser.parse_args()
    if not real_data.folder():
        parser.error(f"this study needs the real data: set {real_data.VARIABLE}")
    names = [k for k, each in DESIGNS.items() if re.search(arguments.only, f"{each.kind} {k}")]
    jobs = [(name, arguments.runs, arguments.method) for name in names]
    results = dict(zip(names, harness.in_parallel(measure, jobs, "Designs"), strict=True))
    tables = {f"dependent {kind}": table(kind, results) for kind in COLUMNS}
    if is_whole := not arguments.only and arguments.method == "auto":
        rows = harness.in_parallel(in_own_order, OWN_ORDER, "Data sets")
        headings = ["Data", "The check", "σ² (std err)", "The same, with `time`"]
        tables["own order"] = markdown(headings, rows)
    harness.publish("validation.md", tables, arguments.write and is_whole)


if __name__ == "__main__":
    main()
