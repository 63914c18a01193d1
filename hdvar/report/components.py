"""The table, notes and plot of the components."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import listing, shorten
from hdvar._support.numerics import Array
from hdvar.fitting.store import Fit
from hdvar.inference.variance_components import VarianceComponents
from hdvar.methods import METHODS
from hdvar.report.digits import figure
from hdvar.report.frames import intervals
from hdvar.report.plots import new_axes, plain

COLUMNS = ["n_predictors", "tau2", "tau2_se", "share", "share_se", "lower", "upper"]


def require(fit: Fit) -> VarianceComponents:
    if fit.estimate.components is None:
        raise ValueError(
            "This model has no components. Build it with components=, or compare two fits "
            "with hdvar.anova."
        )
    return fit.estimate.components


def _frame(fit: Fit, masks: dict[str, Array], alpha: float) -> pd.DataFrame:
    shares = require(fit)
    variance = fit.description.variance
    rows = [[*shares.row(mask), *_interval(fit, mask, alpha)] for mask in masks.values()]
    table = pd.DataFrame(
        np.array(rows) * [variance, variance, 1, 1, 1, 1],
        pd.Index(list(masks), name="component"),
        COLUMNS[1:],
    )
    table.insert(0, COLUMNS[0], [int(np.dot(mask, shares.sizes)) for mask in masks.values()])
    return table


def _interval(fit: Fit, mask: Array, alpha: float) -> Array:
    """The share of a lone component is r2, and has r2's bounded interval."""

    def compute() -> Array:
        is_bounded = METHODS[fit.method].is_always_possible
        if len(mask) == 1 and (is_bounded or fit.method == "reml"):
            return intervals(fit, alpha, "bounded")[3]
        ends = require(fit).interval(mask, alpha)
        return ends.clip(0, 1) if is_bounded else ends

    return fit.cached(("share", mask.tobytes(), alpha), compute)


def _effect_variances(fit: Fit) -> Array:
    """The variance of one effect in each component. It is NaN for older files."""
    sizes = np.array(fit.description.mean_eigenvalues or np.nan)
    return require(fit).variances[1:] * fit.description.variance / sizes


def frame(fit: Fit, alpha: float) -> pd.DataFrame:
    names = require(fit).names
    table = _frame(fit, dict(zip(names, np.eye(len(names)), strict=True)), alpha)
    ends = {f"share_{end}": table[end] for end in ("lower", "upper")}
    return table.assign(variance=_effect_variances(fit), **ends)


def for_display(fit: Fit, alpha: float) -> pd.DataFrame:
    """Random intercepts are written as such, and stand apart from the predictors' total."""
    shares = require(fit)
    random = np.array(shares.random)
    eye = np.eye(len(shares.names))
    masks = {shares.names[k]: eye[k] for k in np.flatnonzero(~random)}
    if random.any() and len(masks) > 1:
        masks["all the predictors"] = ~random * 1.0
    masks |= {f"(1 | {shares.names[k]})": eye[k] for k in np.flatnonzero(random)}
    return _frame(fit, masks, alpha)


def intercept_lines(fit: Fit) -> list[list[str]]:
    """Each random intercept's levels, variance and standard deviation, as lme4 prints them."""
    shares = require(fit)
    return [
        [shorten(name), str(size), figure(variance), figure(max(variance, 0) ** 0.5)]
        for name, size, variance, is_random in zip(
            shares.names, shares.sizes, _effect_variances(fit), shares.random, strict=True
        )
        if is_random and not np.isnan(variance)
    ]


def intercepts(shares: VarianceComponents) -> str:
    """The random intercepts, as a formula writes them."""
    names = np.array(shares.names)[shares.random]
    return listing((f"(1 | {name})" for name in names), quote=False)


def notes(shares: VarianceComponents, method: str) -> list[str]:
    random = np.array(shares.random)
    written = []
    if random.any():
        _, _, share, error = shares.row(~random * 1.0)
        own = (
            f"The predictors' own share is {share:.3f} (standard error {error:.3f})."
            if not random.all()
            else "There are no other predictors."
        )
        written.append(f"tau2 and r2 include the variance of {intercepts(shares)}. {own}")
    if shares.source != method and METHODS[method].is_always_possible:
        written.append(
            "The components divide this r2 in REML's proportions. drop1() gives what each adds "
            "beyond the others."
        )
    elif shares.source != method:
        written.append(
            "The shares by component are REML's, and need not add up to this r2. drop1() gives "
            "what each component adds by the ridge path."
        )
    return written


def plot(fit: Fit, alpha: float, ax: Any) -> Any:
    source = require(fit).source
    table = for_display(fit, alpha)
    failed = bool(fit.diagnosis.failed)
    ax = new_axes(ax, (7.2, 1.7 + 0.32 * len(table)))
    places = np.arange(len(table))
    colour = "C3" if failed else "C0"
    ax.axvline(0, color="0.6", lw=1)
    ax.hlines(places, table["lower"], table["upper"], color=colour, lw=2)
    ax.plot(table["share"], places, "x" if failed else "o", color=colour, ms=8, mew=2)
    ends = ax.get_xlim()
    ax.axvspan(0, 1, color="0.94", zorder=0)
    ax.set_xlim(ends)
    labels = [f"{shorten(name, 30)}  [{size:,}]" for name, size in table["n_predictors"].items()]
    ax.set_yticks(places, list(map(plain, labels)))
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.set_xlabel(
        f"Share of the variance, with {100 * (1 - alpha):g}% interval\n(shaded: possible values)"
    )
    ax.set_ylabel("Component [columns]")
    # The checks of another method say nothing for REML's shares.
    is_checked = fit.diagnosis.passed and source == fit.method
    verdict = ": checks FAILED" if failed else "" if is_checked else ", not checked"
    outcome = shorten(fit.description.outcome, 30)
    ax.set_title(plain(f"Shares of {outcome}, by {source}{verdict}"))
    return ax.figure
