"""The plots. Matplotlib is imported only when one is drawn."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hdvar._support import validation
from hdvar._support.messages import shorten
from hdvar._support.numerics import Array
from hdvar.dependence.restoring import FromDecorrelated
from hdvar.fitting.comparison import Compared
from hdvar.fitting.store import Fit
from hdvar.methods import METHODS, reml
from hdvar.report.digits import figure
from hdvar.report.frames import intervals
from hdvar.solvers.statistics import Spectrum

_BINS = 12
_STYLES = {
    "": ("C0", "-", "o"),
    "checks FAILED": ("C3", ":", "x"),
    "only std err FAILED": ("C1", ":", "o"),
    "ignores shared noise": ("0.45", ":", "s"),
    "not checked": ("0.45", "-", "s"),
}


def new_axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    pyplot = validation.optional_import("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def plain(text: str) -> str:
    return text.replace("$", r"\$")


def _verdicts(fit: Fit) -> dict[str, str]:
    """For each method, a key of _STYLES."""
    compared = fit.comparison()
    own = fit.diagnosis
    if own.passed is not None:
        compared = compared | {
            fit.method: Compared(fit.estimate, own.passed, own.only_tails_failed)
        }
    verdicts = {fit.method: "not checked"}
    for name, each in compared.items():
        if each.passed is False:
            verdicts[name] = "only std err FAILED" if each.only_errors_failed else "checks FAILED"
        elif each.passed:
            verdicts[name] = "ignores shared noise" if own.is_dependent else ""
        else:
            verdicts[name] = "not checked"
    return verdicts


def plot_comparison(fit: Fit, frame: pd.DataFrame, parameter: str, interval: str, ax: Any) -> Any:
    verdicts = _verdicts(fit)
    method = fit.method
    outcome = fit.description.outcome
    top = fit.description.variance if parameter == "sigma2" else 1.0  # the most that is possible
    ax = new_axes(ax, (7.2, 1.7 + 0.4 * len(frame)))
    values, lower, upper = (frame[parameter + part].to_numpy() for part in ("", "_lower", "_upper"))
    ax.axvspan(0, top, color="0.93", zorder=0)
    for place, name in enumerate(frame.index):
        colour, line, marker = _STYLES[verdicts[name]]
        ax.hlines(place, lower[place], upper[place], color=colour, ls=line, lw=2)
        ax.plot(values[place], place, marker, color=colour, ms=8, mew=2)
    # An interval must stay visible beside estimates that are a hundred times as large.
    size = np.nanmin(np.fmax(np.abs(values), np.abs(upper - lower) / 2))
    linear = top if parameter == "r2" else 10 ** np.floor(np.log10(max(size, 1e-9 * top)))
    ends = np.concatenate([values, lower, upper, [0, top]])
    logarithmic = np.nanmax(np.abs(ends)) > (5 * top if parameter == "r2" else 20 * size)
    if logarithmic:
        ax.set_xscale("symlog", linthresh=linear, linscale=2 if parameter == "r2" else 0.5)
        ax.xaxis.get_major_locator().set_params(numticks=7)
        scale = ax.xaxis.get_transform()
        span = scale.transform([np.nanmin(ends), np.nanmax(ends)])
        ax.set_xlim(scale.inverted().transform(span + np.ptp(span) * np.array([-0.04, 0.04])))
    names = [f"{name} (this fit)" if name == method else name for name in frame.index]
    ax.set_yticks(range(len(frame)), names)
    ax.set_ylim(len(frame) - 0.5, -0.5)
    figures = [f"{figure(v, 3)}  {verdicts[str(k)]}" for k, v in frame[parameter].items()]
    margin = ax.secondary_yaxis("right")
    margin.set_yticks(range(len(frame)), figures)
    margin.tick_params(length=0)
    what = "Residual variance σ²" if parameter == "sigma2" else "Share explained r2"
    axis = "; logarithmic axis" if logarithmic else ""
    ax.set_xlabel(f"{what}, with {interval}\n(shaded: possible values{axis})")
    ax.set_title(plain(f"Estimates for {shorten(outcome, 30)}, by method"))
    return ax.figure


def binned(spectrum: Spectrum) -> tuple[Array, Array, Array]:
    """Mean eigenvalue, mean z² and count in each bin. The null space is a bin of its own.

    Bins narrow toward the top, where a few eigenvalues span most of the range.
    """
    first = int(spectrum.null_count > 0)
    ranks = np.cumsum(spectrum.counts[first:])
    size = round(float(ranks[-1]))
    even = np.linspace(0, size, min(_BINS, max(size // 5, 2)) + 1)[:-1]
    halves = (size - even[-1]) / 2.0 ** np.arange(1, 12)
    edges = np.concatenate([even, size - halves[halves >= 1]]).astype(int)
    starts = np.searchsorted(ranks, edges + 0.5) + first
    starts = np.unique(np.append([0, first], starts))
    counts = np.add.reduceat(spectrum.counts, starts)
    ell = np.add.reduceat(spectrum.eigenvalues * spectrum.counts, starts) / counts
    return ell, np.add.reduceat(spectrum.squares, starts) / counts, counts


def _lines(fit: Fit) -> dict[str, tuple[float, float]]:
    """The σ² and τ² of each, on the rows of the spectrum. A method that fits no line has τ² = 0."""
    fitted = reml.from_spectrum(fit.spectrum())
    estimate = fit.estimate
    shares = fit.estimate.components
    line = fitted.sigma2, fitted.tau2
    if isinstance(fit.back_transform, FromDecorrelated):
        own = estimate.sigma2 / fit.back_transform.scale
        lines = {"line by reml, on decorrelated rows": line}
    elif shares and len(shares.names) > 1:
        # The spectrum weights the components equally, and this fit does not.
        own = estimate.sigma2
        lines = {"line by reml, as one component": line}
    elif fit.selected and fit.selected.labels:
        own = estimate.sigma2
        lines = {"line by reml, with no selection": line}
    elif METHODS[fit.method].fits_line:
        return {"line by reml": line, f"line by {fit.method}": (estimate.sigma2, estimate.tau2)}
    else:
        own = estimate.sigma2
        lines = {"line by reml": line}
    return lines | {f"σ² by {fit.method}": (own, 0.0)}


def plot_spectrum(fit: Fit, ax: Any) -> Any:
    spectrum = fit.spectrum()
    variance = fit.description.variance
    outcome = fit.description.outcome
    variance *= (
        fit.back_transform.scale if isinstance(fit.back_transform, FromDecorrelated) else 1.0
    )
    ax = new_axes(ax, (6.4, 4.4))
    ell, squares, counts = binned(spectrum.in_bands())
    eigenvalues = ell * spectrum.mean_eigenvalue
    squares = squares * variance
    low, high = squares * counts / special.chdtri(counts, [[0.025], [0.975]])
    # One or two directions bound their variance from above only very loosely.
    ceiling = 3 * max(squares.max(), high[counts >= 3].max(initial=0))
    label = "mean of a bin, 95% interval"
    ax.errorbar(
        eigenvalues, squares, [squares - low, high - squares], fmt="o", color="0.2", label=label
    )

    positive = ell[ell > 0]
    grid = np.geomspace(positive[0] / 1.5, positive[-1] * 1.2, 300)
    if spectrum.null_count:
        grid = np.append(np.linspace(0, grid[0], 20), grid)
    for (name, (sigma2, tau2)), style in zip(_lines(fit).items(), ("C0--", "C1-"), strict=False):
        line = (sigma2 + tau2 * grid) * variance
        ax.plot(
            grid * spectrum.mean_eigenvalue,
            np.where(line > 0, line, np.nan),
            style,
            label=name,
        )

    least, most = intervals(fit, 0.05, "bounded")[0]
    if np.isfinite(most):
        name = f"σ² by {fit.method}, 95% interval"
        ax.axhspan(least, most, color="C1", alpha=0.15, lw=0, label=name)

    if positive[-1] > 30 * positive[0]:
        if spectrum.null_count:
            threshold = 10 ** np.floor(np.log10(positive[0] * spectrum.mean_eigenvalue))
            ax.set_xscale("symlog", linthresh=threshold)
            ax.set_xlim(left=-0.3 * threshold)
        else:
            ax.set_xscale("log")
        ax.xaxis.get_major_locator().set_params(numticks=8)
    ax.set_yscale("log")
    ax.set_ylim(low.min() / 1.5, min(ceiling, high.max() * 1.5))
    ax.set_xlabel("Strength of a direction of the predictors (eigenvalue λ)")
    ax.set_ylabel("Variance of the outcome along it (z²)")
    ax.set_title(
        plain(f"Variance of {shorten(outcome, 24)} along the predictors' directions"), pad=38
    )
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    ax.legend(ncols=2, frameon=False, fontsize="small", columnspacing=1, **above)
    return ax.figure
