"""The plots of the predictions for rows that were left out."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hdvar._support.messages import counted, shorten
from hdvar._support.numerics import Array
from hdvar.fitting import prediction
from hdvar.fitting.store import Fit
from hdvar.prediction import uncertainty
from hdvar.prediction.conformal import spread
from hdvar.prediction.results import checked_quantile
from hdvar.report.digits import figure, supported
from hdvar.report.frames import intervals
from hdvar.report.plots import new_axes, plain

_MOST_NAMED = 6


def _dots(count: int) -> dict[str, Any]:
    return {"s": 4 if count > 5000 else 14, "linewidths": 0, "rasterized": count > 5000}


def noisiest(residuals: pd.Series, root: Array) -> tuple[Array, float]:
    """The positions of the few rows that stand out, and their share of the squared error."""
    squares = np.nan_to_num((residuals.to_numpy() * root) ** 2)
    order = np.argsort(-squares)[: min(_MOST_NAMED, max(len(squares) // 10, 1))]
    # Stop once half the error is named. Among n Gaussian rows, the largest stays below 2 log n.
    before = np.cumsum(squares[order]) - squares[order]
    is_large = squares[order] >= 2 * np.log(len(squares)) * squares.mean()
    named = order[(before < squares.sum() / 2) & is_large]
    return named, float(squares[named].sum() / max(squares.sum(), 1e-300))


def _name_points(ax: Any, x: Array, y: Array, names: list[Any]) -> None:
    """Labels go toward the middle, at heights that keep them apart, with a line to the point."""
    left, right = ax.get_xlim()
    bottom, top = ax.get_ylim()
    across = (x - left) / (right - left)
    up = (y - bottom) / (top - bottom)
    taken: list[tuple[float, float]] = []
    for i in np.argsort(-np.abs(y)):
        side = 1 if across[i] < 0.5 else -1
        height = up[i]
        near = np.abs(up - height) < 0.1
        cluster = across[near & (np.abs(across - across[i]) < 0.25)]
        start = (cluster.max() if side > 0 else cluster.min()) + 0.04 * side
        while any(abs(start - a) < 0.4 and abs(height - b) < 0.05 for a, b in taken):
            height -= 0.01 * np.sign(y[i])
        taken.append((start, height))
        ax.annotate(
            plain(shorten(str(names[i]), 20)),
            (x[i], y[i]),
            xytext=(start, height),
            textcoords="axes fraction",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "color": "0.5", "lw": 0.7, "relpos": (side < 0, 0.5)},
        )


def _left_out(fit: Fit) -> tuple[Array, pd.Series, Array, str]:
    """The predictions, their residuals, the roots of the relative weights, and an axis's label."""
    data = prediction.with_rows(fit.data)
    residuals = fit.cv_regression().loo_resid()
    what = "the row"
    if dependence := data.dataset.dependence:
        what = "its block of time" if dependence.groups is None else "its group"
    return (
        data.dataset.observed - residuals.to_numpy(),
        residuals,
        data.given.design.fixed.noise.intercept,
        f"Prediction by ridge regression, with {what} left out",
    )


def plot_residuals(fit: Fit, ax: Any) -> Any:
    x, residuals, root, label = _left_out(fit)
    ax = new_axes(ax, (6.4, 4.2))
    y = residuals.to_numpy() * root
    named, share = noisiest(residuals, root)
    ax.axhline(0, color="0.6", lw=1)
    ax.scatter(x, y, color="C0", alpha=0.6, **_dots(len(x)))
    ax.scatter(x[named], y[named], s=36, marker="D", color="C1")
    ax.margins(0.08)
    _name_points(ax, x[named], y[named], residuals.index[named].tolist())
    ax.set_xlabel(label)
    ax.set_ylabel("Residual × √(weight / mean weight)" if np.ptp(root) else "Residual")
    carry = (
        f"The {counted(len(named), 'named row')} of {len(x):,}: {share:.0%} of the squared error"
    )
    title = f"Cross-validated residuals of {shorten(fit.description.outcome, 40)}"
    ax.set_title(plain(f"{title}\n{carry if len(named) else 'No row stands out'}"))
    return ax.figure


def _noise_floor(fit: Fit, alpha: float) -> tuple[Array, str]:
    """σ for a row of mean weight, with the ends of its bounded interval, and its data.

    A fit that failed its checks is not used.
    """
    estimate = fit.estimate
    method = fit.method
    if fit.diagnosis.failed:
        advice = fit.diagnosis.recommendation
        if not (advice and advice.estimate):
            return np.full(3, np.nan), ""
        estimate = advice.estimate
        method = "the call that the summary recommends"
    mean_weight = prediction.with_rows(fit.data).given.design.fixed.noise.mean_weight
    sigma2 = estimate.sigma2 * fit.description.variance if estimate.sigma2 >= 0 else np.nan
    ends = intervals(fit, alpha, "bounded", estimate)[0]
    return np.sqrt(np.append(sigma2, ends) / mean_weight), method


def _noise_in_words(deviations: Array, level: str) -> str:
    deviation, low, high = deviations
    value, *ends = supported([deviation, low, high], low, high)
    if np.isnan(high):
        return "no sound noise SD" if np.isnan(deviation) else f"noise SD {value}"
    interval = f"{level} interval {' to '.join(ends)}"
    return f"noise SD: {interval}" if np.isnan(deviation) else f"noise SD {value} ({interval})"


def plot_predictions(fit: Fit, alpha: float, ax: Any) -> Any:
    x, residuals, root, label = _left_out(fit)
    regression = fit.cv_regression()
    errors = residuals.to_numpy()
    blup = fit.model_of_errors(regression)
    scores = uncertainty.noise(regression, blup).scores
    variances = uncertainty.left_out(regression, blup)
    assert scores is not None
    spreads = 1.0 if variances is None else spread(variances, scores.slope)
    margins = checked_quantile(scores, alpha) * spreads
    margins = margins / root
    level = f"{100 * (1 - alpha):g}%"
    # The score that sets the interval lies on its end.
    is_outside = np.abs(errors) > margins * (1 + 1e-9)
    y = x + errors

    ax = new_axes(ax, (6.4, 5.6))
    ax.scatter(x[~is_outside], y[~is_outside], color="C0", alpha=0.6, **_dots(len(x)))
    outside = f"outside its own {level} interval ({is_outside.sum():,} of {len(x):,} rows)"
    ax.scatter(x[is_outside], y[is_outside], color="C1", marker="D", label=outside, **_dots(len(x)))
    ends = np.array(ax.get_xlim())
    ax.plot(ends, ends, color="0.4", lw=1)
    if np.isfinite(typical := np.nanmedian(margins)):
        band = f"{level} interval of a typical row: ±{figure(typical, 3)}"
        ax.fill_between(ends, ends - typical, ends + typical, color="0.88", zorder=0, label=band)
    deviations, method = _noise_floor(fit, alpha)
    floor, least, most = -special.ndtri(alpha / 2) * deviations
    for side in (1, -1):
        # Matplotlib's legend leaves out an empty label.
        name = f"noise floor, by {method}: ±{figure(floor, 3)}" * (side > 0)
        if np.isfinite(floor):
            ax.plot(ends, ends + side * floor, "k--", lw=1, label=name)
        name = f"{level} interval of the noise floor" * (side > 0)
        if np.isfinite(most):
            limits = ends + side * least, ends + side * most
            ax.fill_between(ends, *limits, color="C2", alpha=0.2, lw=0, zorder=0.5, label=name)
    outcome = shorten(fit.description.outcome, 40)
    rmse = np.nanmean((errors * root) ** 2) ** 0.5
    noise = _noise_in_words(deviations, level)
    ax.set(xlim=ends, xlabel=label, ylabel=plain(outcome))
    ax.set_title(plain(f"Left-out predictions of {outcome}\nRMSE {figure(rmse, 3)}, {noise}"))
    # Inside the axes it would hide the very rows that it describes.
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), fontsize="small", frameon=False)
    return ax.figure
