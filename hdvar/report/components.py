"""The table, notes and plot of the components."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import listing, shorten
from hdvar.inference.variance_components import VarianceComponents
from hdvar.report.plots import new_axes, plain

COLUMNS = ["n_predictors", "tau2", "tau2_se", "share", "share_se", "lower", "upper"]


def _frame(
    shares: VarianceComponents, masks: dict[str, Any], variance: float, alpha: float
) -> pd.DataFrame:
    rows = [shares.row(np.asarray(mask, dtype=float), alpha) for mask in masks.values()]
    table = pd.DataFrame(
        np.array(rows) * [variance, variance, 1, 1, 1, 1],
        pd.Index(list(masks), name="component"),
        COLUMNS[1:],
    )
    table.insert(0, COLUMNS[0], [int(np.dot(mask, shares.sizes)) for mask in masks.values()])
    return table


def frame(shares: VarianceComponents, variance: float, alpha: float) -> pd.DataFrame:
    return _frame(
        shares, dict(zip(shares.names, np.eye(len(shares.names)), strict=True)), variance, alpha
    )


def for_display(shares: VarianceComponents, variance: float, alpha: float) -> pd.DataFrame:
    """Random intercepts are written as such, and stand apart from the predictors' total."""
    random, eye = np.array(shares.random), np.eye(len(shares.names))
    masks = {shares.names[k]: eye[k] for k in np.flatnonzero(~random)}
    if random.any() and len(masks) > 1:
        masks["all the predictors"] = ~random
    return _frame(
        shares,
        masks | {f"(1 | {shares.names[k]})": eye[k] for k in np.flatnonzero(random)},
        variance,
        alpha,
    )


def notes(shares: VarianceComponents, method: str, collinear: list[str]) -> list[str]:
    names, random, written = np.array(shares.names), np.array(shares.random), []
    if random.any():
        groups = listing((f"(1 | {name})" for name in names[random]), quote=False)
        _, _, share, error, *_ = shares.row(~random * 1.0, 0.05)
        own = (
            f"The predictors' own share is {share:.3f} (standard error {error:.3f})."
            if not random.all()
            else "There are no other predictors."
        )
        written.append(f"tau2 and r2 include the variance of {groups}. {own}")
    if shares.source != method:
        written.append(
            "The shares by component are REML's, and need not add up to this r2. drop1() gives "
            "what each component adds by the ridge path."
        )
    if collinear:
        written.append(
            f"The components {listing(collinear, 8)} are nearly the same, so only their sum is "
            "well determined. Merge them, or see drop1()."
        )
    if shares.source == "reml" and (zero := shares.variances[1:] == 0).any():
        written.append(
            f"The likelihood is highest where {listing(names[zero], 8)} has no variance. On that "
            "boundary, standard errors are approximate."
        )
    if shares.source == "reml" and shares.variances[0] == 0:
        written.append(
            f"The likelihood is highest with no noise, where "
            f"{listing(names[shares.variances[1:] > 0], 8)} "
            "explain everything. snr is then undefined."
        )
    if (negative := shares.variances[1:] < 0).any():
        written.append(
            f"The variance of {listing(names[negative], 8)} is negative. It is not clipped, "
            "as that would bias it."
        )
    return written


def plot(
    table: pd.DataFrame, outcome: str, source: str, failed: bool, alpha: float, ax: Any
) -> Any:
    ax = new_axes(ax, (7.2, 1.5 + 0.32 * len(table)))
    places, colour = np.arange(len(table)), "C3" if failed else "C0"
    ax.axvline(0, color="0.6", lw=1)
    ax.hlines(places, table["lower"], table["upper"], color=colour, lw=2)
    ax.plot(table["share"], places, "x" if failed else "o", color=colour, ms=8, mew=2)
    labels = [f"{shorten(name, 30)}  [{size:,}]" for name, size in table["n_predictors"].items()]
    ax.set_yticks(places, list(map(plain, labels)))
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.set_xlabel(f"Share of the variance, with {100 * (1 - alpha):g}% interval")
    ax.set_ylabel("Component [columns]")
    verdict = ": checks FAILED" if failed else ""
    ax.set_title(plain(f"{shorten(outcome, 30)}, by {source}{verdict}"))
    return ax.figure
