"""Regenerate the paper's tables and figures: python -m tests.benchmarks.paper [--write]"""

import argparse
import zlib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.covariance import OAS, EmpiricalCovariance, LedoitWolf

from hdvar import simulate
from hdvar.covariance import AR, Banded
from hdvar.inference.estimate import Estimate
from hdvar.inference.gaussian import GaussianCov
from hdvar.inference.parameters import Parameters
from hdvar.methods.moments import asymptotic_cov
from tests.benchmarks import harness
from tests.benchmarks.summaries import markdown
from tests.paper_tables import SETTINGS

FIGURES = {
    1: ("normal", "identity"),
    2: ("normal", "unknown"),
    3: ("wishart", "unknown"),
    4: ("binary", "unknown"),
}
LABELS = {"sigma2": "σ²", "tau2": "τ²", "snr": "SNR", "coef_error": "‖β̂ − β‖²"}
# The standard errors that the paper prints for its normal curves.
CURVES = {
    ("normal", 500): (0.2000, 0.2366, 0.4195),
    ("normal", 1000): (0.1095, 0.1414, 0.2366),
    ("wishart", 500): (0.1835, 0.2211, 0.3841),
    ("wishart", 1000): (0.1054, 0.1383, 0.2290),
}


def simulated(name):
    return SETTINGS[name].draws(seed=zlib.crc32(name.encode()))


def table(found):
    def pair(row, figure):
        if np.isnan(row[f"paper_{figure}"]):
            return [f"{row[figure]:.4f}", "", ""]
        error = f"{row[f'{figure}_error']:.4f}"
        flagged = f"{error} (**z = {row[f'{figure}_z']:.1f}**)"
        marked = flagged if abs(row[f"{figure}_z"]) > 2.5 else error
        return [f"{row[figure]:.4f}", f"{row[f'paper_{figure}']:.4f}", marked]

    rows = [
        [
            row["setting"],
            row["method"],
            LABELS[row["quantity"]],
            *pair(row, "mean"),
            *pair(row, "sd"),
        ]
        for _, row in found.iterrows()
    ]
    return markdown(
        ["Setting", "Method", "Of", "Mean", "Paper", "Error", "SD", "Paper", "Error"], rows
    )


def predicted_errors(predictors, n):
    eigenvalues = np.linalg.eigvalsh(SETTINGS[f"{predictors}, n = {n}"].scenario().cov)
    m1, m2, m3 = (np.mean(eigenvalues**k) for k in (1, 2, 3))
    cov = asymptotic_cov(n, len(eigenvalues) * m1**2 / (n * m2), m1 * m3 / m2**2)
    return Parameters.of(Estimate(1, 1, GaussianCov.at(cov, 1, 1)), 1).errors[:3]


def draw_figure(number, draws, folder):
    predictors, method = FIGURES[number]
    figure, grid = plt.subplots(2, 3, figsize=(9, 5), layout="constrained")
    for axes, n in zip(grid, (500, 1000), strict=True):
        published = CURVES["wishart" if predictors == "wishart" else "normal", n]
        panels = zip(axes, LABELS, predicted_errors(predictors, n), published, strict=False)
        for ax, quantity, error, printed in panels:
            values = draws[f"{predictors}, n = {n}"].loc[method, quantity]
            edges = np.linspace(1 - 4.5 * error, 1 + 6 * error, 36)
            weights = np.full(len(values), 1 / (len(values) * (edges[1] - edges[0])))
            ax.hist(values, edges, weights=weights, color="0.8")
            ax.plot(
                points := np.linspace(edges[0], edges[-1], 200), stats.norm.pdf(points, 1, error)
            )
            ax.set_title(
                f"{LABELS[quantity]}, n = {n}\ncurve's SD {error:.4f} (paper: {printed:.4f})",
                size=9,
            )
    figure.suptitle(f"Figure {number}: {predictors} predictors, estimator for Σ {method}")
    figure.savefig(folder / f"figure{number}.png", dpi=80)


def estimated_covariance(shape):
    n, d = shape
    estimators = [AR(1), Banded(), LedoitWolf(), OAS(), *[EmpiricalCovariance()] * (d < n)]
    methods = {type(each).__name__: {"predictor_cov": each} for each in estimators}
    found = simulate.study(simulate.example3(n, d, beta="dense"), methods, runs=200, progress=False)
    rows = found.xs("sigma2", level="parameter").iterrows()
    cells = [f"{row['mean']:.2f} / {100 * row['coverage']:.0f}" for _, row in rows]
    return [f"{n} × {d}", *cells, *[""] * (d >= n)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/paper.md and its figures")
    write = parser.parse_args().write
    folder = harness.DOCS / "figures" if write else Path("build/figures")
    folder.mkdir(parents=True, exist_ok=True)

    names = sorted(SETTINGS, key=lambda name: "2400" not in name)
    draws = dict(zip(names, harness.in_parallel(simulated, names, "Settings"), strict=True))
    found = pd.concat([setting.comparison(draws[name]) for name, setting in SETTINGS.items()])
    tables = {f"table {number}": table(rows) for number, rows in found.groupby("table")}
    rows = harness.in_parallel(estimated_covariance, [(200, 600), (400, 500), (600, 200)], "Σ")
    headings = ["n × d", "AR(1)", "Banded()", "LedoitWolf", "OAS", "EmpiricalCovariance"]
    tables["estimated"] = markdown(headings, rows)
    harness.publish("paper.md", tables, write)

    z = found[["mean_z", "sd_z"]].abs().stack().dropna()
    print(f"\n{len(z)} figures; over 2 errors away: {sum(z > 2)}; over 2.5: {sum(z > 2.5)}")
    for number in FIGURES:
        draw_figure(number, draws, folder)
    print(f"Figures 1 to 4 are in {folder}.")


if __name__ == "__main__":
    main()
