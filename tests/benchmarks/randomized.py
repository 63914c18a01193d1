"""Randomized fits against exact ones: python -m tests.benchmarks.randomized [--write]

The tables in TUNING set the stopping rule, and mice in two components the probes for those.
The rest had no part in that.
"""

import argparse
import warnings
import zlib
from unittest import mock

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from hdvar import HighDimOLS
from hdvar.solvers.randomized.kernel_products import KernelProducts
from tests import real_data
from tests.benchmarks import harness
from tests.benchmarks.coverage import DESIGNS
from tests.benchmarks.coverage_designs import CORE, HELD_OUT, UNTIDY
from tests.benchmarks.summaries import markdown

METHODS = ("reml", "ridgepath")
TUNING = ["wheat", "mice", "nirsoil", "tall/ames", "tall/crime"]
UNTIDY_FORMULAS = {
    "ames_raw": ("log(SalePrice) ~ . - Order - PID", None),
    "arabmagic": ("bolting_days ~ . - id", "-"),
    "communities_crime": (
        "ViolentCrimesPerPop ~ . - state - county - community - communityname - fold",
        "?",
    ),
}
PANELS = [f"panels/{name}" for name in ("counties", "districts", "earnings", "schools")]
HALVED = [f"{name}, two components" for name in ("wheat", "mice", "riboflavin", "tall/card")]
PRODUCTS = [f"tall/{name}, with products" for name in ("crime", "income", "chicago", "soil")]
TABLES = list(
    dict.fromkeys([*TUNING, *real_data.CLEAN, *UNTIDY_FORMULAS, *PRODUCTS, *HALVED, *PANELS])
)


def model_of(table):
    name = table.partition(", ")[0]
    data = real_data.read(name)
    if name in UNTIDY_FORMULAS:
        formula, codes = UNTIDY_FORMULAS[name]
        if name == "arabmagic":  # The other traits are no predictors.
            data = data.drop(columns=data.columns[2:9])
        return HighDimOLS.from_formula(formula, data, missing="mean", na_values=codes)
    if name in PANELS:
        return HighDimOLS.from_formula("y ~ .", data, groups="group")
    is_wide = name in real_data.WIDE
    y = data[real_data.WIDE[name] if is_wide else "y"]
    x = real_data.predictors(name) if is_wide else data.drop(columns="y")
    if table in PRODUCTS:  # They are heavy-tailed, and too many for the passes to exhaust.
        centred, (first, second) = (x - x.mean()).to_numpy(), np.triu_indices(x.shape[1], 1)
        x = np.hstack([centred, centred[:, first] * centred[:, second]])
    halves = np.arange(x.shape[1]) * 2 // x.shape[1] if table in HALVED else None
    return HighDimOLS(y, x, "mean", components=halves)


def against_exact(job):
    """For each method, the root mean square gap in σ̂² and r2, over the exact standard errors."""
    table, seeds = job
    counting = mock.patch.object(
        KernelProducts, "__call__", autospec=True, side_effect=KernelProducts.__call__
    )
    with warnings.catch_warnings(record=True) as caught, counting as products:
        warnings.simplefilter("always")
        model = model_of(table)
        fits = [
            {m: model.fit(m, traces="randomized", seed=k) for m in METHODS} for k in range(seeds)
        ]
        passes, exact = products.call_count / seeds, {m: model.fit(m) for m in METHODS}
    found = {"n": exact["reml"].nobs, "d": exact["reml"].n_predictors, "passes": passes}
    found["unsettled"] = sum(each.category is ConvergenceWarning for each in caught)
    for m, wanted in exact.items():
        own = [each[m] for each in fits]
        gaps = pd.DataFrame([(each.params - wanted.params) / wanted.bse for each in own])
        found[m] = (gaps[["sigma2", "r2"]] ** 2).mean().max() ** 0.5
        found[f"{m} error"] = np.median([each.bse["sigma2"] / wanted.bse["sigma2"] for each in own])
        found[f"{m} verdict"] = np.mean(
            [each.diagnostics.passed == wanted.diagnostics.passed for each in own]
        )
    return found


def agreement_table(names, results):
    rows = [
        [
            name + " (tuning)" * (name in TUNING),
            f"{r['n']:,} × {r['d']:,}",
            f"{r['passes']:.0f}",
            *(
                f"{r[m]:.2f} / {r[f'{m} error']:.2f} / {100 * r[f'{m} verdict']:.0f}"
                for m in METHODS
            ),
            r["unsettled"],
        ]
        for name, r in zip(names, results, strict=True)
    ]
    return markdown(["Table", "n × d", "Passes", "REML", "Ridge path", "Unsettled"], rows)


def coverage(job):
    """Of σ² = 1 by the Wald interval, and the share of failed checks, on the same samples."""
    name, runs = job
    rng, rows = np.random.default_rng(zlib.crc32(name.encode())), []
    warnings.simplefilter("ignore")
    for seed in range(runs):
        model, row = HighDimOLS(*DESIGNS[name].draw(rng)[::-1]), {}
        for kind, options in {
            "exact": {},
            "randomized": {"traces": "randomized", "seed": seed},
        }.items():
            for m in METHODS:
                results = model.fit(m, check=m == "reml", **options)
                low, high = results.conf_int(method="wald").loc["sigma2"]
                row[m, kind] = low <= 1 <= high
                if m == "reml":
                    row["checks", kind] = results.diagnostics.passed is False
        rows.append(row)
    return pd.DataFrame(rows).mean()


def coverage_table(groups, results):
    rows = []
    for group, names in groups.items():
        own, cells = pd.DataFrame([results[name] for name in names]) * 100, []
        for what in (*METHODS, "checks"):
            exact, found = own[what, "exact"], own[what, "randomized"]
            gaps = found - exact
            cells.append(
                f"{exact.mean():.1f} / {found.mean():.1f} / {gaps.min():+.0f} to {gaps.max():+.0f}"
            )
        rows.append([f"{group} ({len(names)})", *cells])
    return markdown(["Designs", "REML covers", "Ridge path covers", "REML's checks fail"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="*", choices=TABLES, default=TABLES)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--runs", type=int, default=100, help="of each simulated design")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    arguments = parser.parse_args()
    if not real_data.folder():
        parser.error(f"This study needs the real data: set {real_data.VARIABLE}")
    tables = {}
    if names := arguments.tables:
        found = harness.in_parallel(against_exact, [(k, arguments.seeds) for k in names], "Tables")
        tables["randomized-real"] = agreement_table(names, found)
    if arguments.runs:
        groups = {"core": CORE, "held-out": HELD_OUT, "untidy": UNTIDY}
        groups = {group: [each.name for each in designs] for group, designs in groups.items()}
        names = [name for each in groups.values() for name in each]
        found = harness.in_parallel(coverage, [(k, arguments.runs) for k in names], "Designs")
        tables["randomized-coverage"] = coverage_table(groups, dict(zip(names, found, strict=True)))
    harness.publish("validation.md", tables, arguments.write)


if __name__ == "__main__":
    main()
