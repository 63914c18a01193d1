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
    places = np.arange(len(rows))
    wald, bounded = np.array([row[4:6] for row in rows], dtype=float).T
    figure, ax = plt.subplots(figsize=(8, 4.4), layout="constrained")
    ax.axhline(95, color="0.4", lw=1, ls="--", label="95%")
    ax.vlines(places, wald, bounded, color="0.8", zorder=0)
    ax.plot(places, bounded, "o", label="bounded interval")
    ax.plot(places, wald, "_", ms=9, mew=2, label="Wald interval")
    names = [f"{row[0]}, {row[1].split()[0]}".replace("\\", "") for row in rows]
    ax.set_xticks(places, names, rotation=90, fontsize="small")
    ax.set(xlabel="Table, and rows sampled (* held out)", ylabel="Intervals that cover σ² (%)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    comparison().savefig(DOCS / "figures" / "compare.png", dpi=110)
    coverage().savefig(DOCS / "figures" / "coverage.png", dpi=110)
