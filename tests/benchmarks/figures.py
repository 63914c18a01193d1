"""Draw the manual's figures: python -m tests.benchmarks.figures"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

from hdvar import HighDimOLS
from tests import textbook
from tests.benchmarks.harness import DOCS
from tests.benchmarks.summaries import cells
from tests.support import draw


def ridge_path():
    """g(α) against κ, as docs/methods.md defines them, by plain algebra."""
    y, x = draw(1000, 1250, rho=0.5, tau2=3)
    results = HighDimOLS(y, x).fit("ridgepath")
    y, x = textbook.adjusted(y, x)
    values, vectors = np.linalg.eigh(x @ x.T / len(y))
    penalties = np.geomspace(np.median(values) / 100, 30 * values[-1], 16)[:, None]
    kappa = 1 / np.mean(1 / (values + penalties), axis=1)
    errors = kappa * np.mean((vectors.T @ y) ** 2 / (values + penalties), axis=1)

    figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    held = kappa / (1 + kappa)
    ax.plot(held, errors, "o-", label="ridge regression, at 16 penalties")
    ax.plot([0, held[0]], [results.sigma2, errors[0]], ":", color="C1")
    ends = results.conf_int(method="bounded").loc["sigma2"]
    margins = np.abs(ends.to_numpy() - results.sigma2)[:, None]
    label = "the ridge path, with its 95% interval"
    ax.errorbar(0, results.sigma2, margins, fmt="D", color="C1", capsize=4, label=label)
    ax.axhline(1, color="0.3", ls="--", label="the true noise variance")
    arrow = {"arrowprops": {"arrowstyle": "->", "color": "0.4"}, "fontsize": "small"}
    ax.annotate(
        "the smallest penalty", (held[0], errors[0]), (held[0] + 0.12, errors[0] - 0.3), **arrow
    )
    ax.set(
        xlabel="How much the coefficients are held back", ylabel="Estimate of the noise variance"
    )
    ax.set_xticks([0, 1], ["not at all", "entirely"])
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return figure


def real_outcomes(table):
    """Draw the full table of the study of real outcomes, which calls this as it writes."""
    headings, rows = cells(table)
    columns = dict(zip(headings, zip(*rows, strict=True), strict=True))
    n, d = np.array([each.split(" × ") for each in columns["n × d"]], float).T
    is_held_out = np.array([each.endswith("*") for each in columns["Table"]])
    panels = {
        "Intervals that cover σ² (%)": ([each.split()[0] for each in columns["Covers"]], 95),
        "RMSE of σ², over the ridge path's": (columns["RMSE ratio"], 1),
    }
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.8), sharex=True, layout="constrained")
    for ax, (title, (values, level)) in zip(axes, panels.items(), strict=True):
        for label, chosen, marker in [
            ("tuning", ~is_held_out, "."),
            ("held-out", is_held_out, "x"),
        ]:
            ax.plot(
                (n / d)[chosen], np.array(values, float)[chosen], marker, label=f"{label} tables"
            )
        ax.axhline(level, color="0.4", lw=1, ls="--")
        ax.set(title=title, xlabel="Rows for each predictor", xscale="log")
        ax.set_xticks([0.2, 0.35, 0.7, 1.5, 3], ["0.2", "0.35", "0.7", "1.5", "3"])
        ax.minorticks_off()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ridge_path().savefig(DOCS / "figures" / "ridge-path.png", dpi=110)
