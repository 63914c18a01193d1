"""The coverage study: python -m tests.benchmarks.coverage [--runs 1000] [--write]"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd

from hdvar import AssumptionWarning, DesignWarning, HighDimOLS
from tests import real_data
from tests.benchmarks import harness
from tests.benchmarks.coverage_designs import CORE, HELD_OUT, TUNING, UNTIDY
from tests.benchmarks.summaries import markdown

GROUPS = {"core": CORE, "tuning": TUNING, "held-out": HELD_OUT, "untidy": UNTIDY}
DESIGNS = {design.name: design for group in GROUPS.values() for design in group}
METHODS = ("moments", "reml", "eigenprism", "ridgepath")


def one_run(design, rng):
    x, y = design.draw(rng)
    r2 = design.tau2 / (1 + design.tau2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssumptionWarning)
        warnings.simplefilter("ignore", DesignWarning)
        model = HighDimOLS(y, x)
        fits = {name: model.fit(name, check=name in ("moments", "reml")) for name in METHODS}

    def covers(results, parameter, truth, method="wald"):
        low, high = results.conf_int(method=method).loc[parameter]
        return low <= truth <= high

    row = {}
    for name, results in fits.items():
        flagged = results.diagnostics.passed is False
        row[f"{name} covers"] = covers(results, "sigma2", 1)
        row[f"{name} mse"] = (results.sigma2 - 1) ** 2
        row[f"{name} flagged"] = flagged
        row[f"{name} silent"] = not (flagged or row[f"{name} covers"])
    row["r2 covers"] = covers(fits["ridgepath"], "r2", r2)
    row["r2 bounded"] = covers(fits["ridgepath"], "r2", r2, "bounded")
    if design in UNTIDY:
        for name in ("moments", "reml"):
            robust = model.fit(name, cov_type="robust", check=False)
            row[f"{name} robust"] = covers(robust, "sigma2", 1)
    return row


def measure(job):
    name, runs = job
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    return pd.DataFrame([one_run(DESIGNS[name], rng) for _ in range(runs)]).mean()


def table(results):
    def percent(share):
        return f"{100 * share:.0f}"

    def method(row, name):
        robust = f" ({percent(row[f'{name} robust'])})" if f"{name} robust" in row else ""
        return f"{percent(row[f'{name} covers'])}{robust} / {row[f'{name} mse'] ** 0.5:.2f}"

    def checks(row, name):
        return " / ".join(percent(row[f"{name} {k}"]) for k in ("flagged", "silent"))

    rows = [
        [
            design,
            *(method(row, name) for name in METHODS),
            " / ".join(percent(row[k]) for k in ("r2 covers", "r2 bounded")),
            checks(row, "moments"),
            checks(row, "reml"),
        ]
        for design, row in results.items()
    ]
    headings = ["Design", "moments", "REML", "EigenPrism", "ridge path", "ridge path r2"]
    return markdown([*headings, "moments checks", "REML checks"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    arguments = parser.parse_args()
    if arguments.write and not real_data.folder():
        parser.error(f"--write needs the real data: set {real_data.VARIABLE}")

    names = [
        design.name
        for group in arguments.groups
        for design in GROUPS[group]
        if real_data.folder() or not design.needs_data
    ]
    if not real_data.folder():
        print(f"{real_data.VARIABLE} is not set, so the designs on real data are left out.")
    jobs = [(name, arguments.runs) for name in names]
    results = dict(zip(names, harness.in_parallel(measure, jobs, "Designs"), strict=True))
    tables = {
        group: table({d.name: results[d.name] for d in GROUPS[group] if d.name in results})
        for group in arguments.groups
    }
    harness.publish("validation.md", tables, arguments.write)


if __name__ == "__main__":
    main()
