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


def coverage(table):
    """Draw the full table of the study of real outcomes, which calls this as it writes."""
    rows = [row for row in cells(table)[1] if "×" in row[1]]
    names = [row[0].replace("\\", "") for row in rows[::2]]
    figure, axes = plt.subplots(
        1, 2, figsize=(8, 7), sharex=True, sharey=True, layout="constrained"
    )
    titles = "The smaller sample", "The larger sample"
    for ax, own, title in zip(axes, (rows[::2], rows[1::2]), titles, strict=True):
        wald, bounded = np.array([row[4:6] for row in own], dtype=float).T
        ax.plot(bounded, names, "o", label="bounded interval")
        ax.plot(wald, names, "|", ms=9, mew=2, label="Wald interval")
        ax.hlines(names, wald, bounded, color="0.8", zorder=0)
        ax.axvline(95, color="0.4", lw=1, ls="--", label="95%")
        ax.set(title=title, xlabel="Intervals that cover σ² (%)", ylim=(len(names), -1))
    axes[0].set_ylabel("Table (* held out)")
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ridge_path().savefig(DOCS / "figures" / "ridge-path.png", dpi=110)
