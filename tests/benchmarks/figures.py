"""Draw the README's figure and that of the real outcomes: python -m tests.benchmarks.figures"""

import re
import warnings

import matplotlib.pyplot as plt
import numpy as np

from hdvar import HighDimOLS
from tests import real_data
from tests.benchmarks.harness import DOCS


def comparison():
    meats = real_data.read("tecator").drop_duplicates()
    return HighDimOLS.from_formula("fat ~ . - water - protein", meats).fit().plot_compare()


def coverage():
    """From the table that the study of real outcomes wrote."""
    text = (DOCS / "validation.md").read_text(encoding="utf-8")
    table = re.search(r"(?s)<!-- real -->(.*?)<!-- end -->", text)[1]
    rows = [
        line.strip("| ").split(" | ") for line in table.splitlines() if re.search(r"\d ×", line)
    ]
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
    comparison().savefig(DOCS / "figures" / "compare.png", dpi=110)
    coverage().savefig(DOCS / "figures" / "coverage.png", dpi=110)
