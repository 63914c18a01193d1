"""Real outcomes with a known truth: python -m tests.benchmarks.real_outcomes [--write]

On a table with far more rows than columns, least squares gives σ². Each run fits a small
sample of its rows, by the default and by the ridge path. The same rows with the outcome shuffled
show what is found where there is no signal.
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd

from hdvar import HighDimOLS
from tests import real_data
from tests.benchmarks import figures, harness
from tests.benchmarks.real_tables import SET_ASIDE, TABLES, all_sizes, population, samples
from tests.benchmarks.summaries import markdown


def readings(results, sigma2, r2):
    """How a fit's own estimates and default intervals fare."""
    ends = results.conf_int()
    (low, high), (least, most) = ends.loc["sigma2"], ends.loc["r2"]
    return {
        "covers": low <= sigma2 <= high,
        "covers r2": least <= r2 <= most,
        "squared error": (results.sigma2 - sigma2) ** 2,
        "width": high**0.5 - max(low, 0) ** 0.5,
        "fails": results.diagnostics.passed is False,
        "is impossible": min(results.sigma2, results.tau2) < 0 and results.method != "ols",
    }


def beside_the_ridge_path(model, sigma2, r2):
    path = readings(model.fit("ridgepath"), sigma2, r2)
    return readings(model.fit(), sigma2, r2) | {f"path {k}": v for k, v in path.items()}


def averaged(runs):
    """The means, and the default's RMSE and width over the ridge path's."""
    found = pd.DataFrame(runs).mean()
    found["rmse"] = found["squared error"] ** 0.5
    found["rmse ratio"] = found["rmse"] / found["path squared error"] ** 0.5
    found["width ratio"] = found["width"] / found["path width"]
    return found


def one_run(y, x, sigma2, r2):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = HighDimOLS(y, x)
        row = beside_the_ridge_path(model, sigma2, r2)
        reml = readings(model.fit("reml"), sigma2, r2)
        order = np.random.default_rng(zlib.crc32(y.tobytes())).permutation(len(y))
        shuffled = HighDimOLS(y[order], x).fit()
    return row | {
        "REML silent": not (reml["fails"] or reml["covers"]),
        "shuffled r2": shuffled.r2,
        "reaches 0": shuffled.conf_int().loc["r2", 0] <= 0,
        "lrt": shuffled.test_signal("lrt").pvalue < 0.05,
        "score": shuffled.test_signal("score").pvalue < 0.05,
    }


def measure(job):
    name, n, runs = job
    truth = population(name)[2:]
    return averaged([one_run(y, x, *truth) for y, x in samples(name, n, runs)])


def percentages(row, *columns):
    return " / ".join(f"{100 * row[column]:.0f}" for column in columns)


def table(results):
    def cells(name, n, row):
        _, x, sigma2, _ = population(name)
        ratio = f"{row['rmse ratio']:.2f}"
        return {
            "Table": name + "\\*" * (name in SET_ASIDE),
            "n × d": f"{n} × {x.shape[1]}",
            "σ²": f"{sigma2:.3f}",
            "RMSE": f"{row['rmse']:.3f}",
            "Covers": percentages(row, "covers", "covers r2"),
            "RMSE ratio": ratio,
            "If wide": ratio * (x.shape[1] > 1.7 * n),
            "Width ratio": f"{row['width ratio']:.2f}",
            "Fails": percentages(row, "fails", "is impossible"),
            "Shuffled": f"{row['shuffled r2']:.3f} / {percentages(row, 'reaches 0')}",
            "Size": percentages(row, "lrt", "score"),
            "Ridge path": percentages(row, "path covers", "path covers r2"),
            "REML, silent": percentages(row, "REML silent"),
        }

    rows = [cells(*design, row) for design, row in results.iterrows()]
    return markdown(list(rows[0]), [row.values() for row in rows])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--tables", nargs="+", default=list(TABLES))
    parser.add_argument("--csv", help="also write the unrounded figures to this file")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    arguments = parser.parse_args()
    if not real_data.folder():
        parser.error(f"this study needs the real data: set {real_data.VARIABLE}")
    chosen = list(all_sizes(arguments.tables))
    jobs = [(*design, arguments.runs) for design in chosen]
    found = harness.in_parallel(measure, jobs, "Designs")
    results = pd.DataFrame(found, index=pd.MultiIndex.from_tuples(chosen))
    if arguments.csv:
        results.to_csv(arguments.csv)
    if set(arguments.tables) == set(TABLES):
        full = table(results)
        harness.publish("validation.md", {"real": full}, arguments.write)
        if arguments.write:
            figure = figures.real_outcomes(full)
            figure.savefig(harness.DOCS / "figures" / "real-outcomes.png", dpi=110)
    else:
        print(results.round(3).to_string())


if __name__ == "__main__":
    main()
