"""Estimates as DataFrames."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hdvar._support import validation
from hdvar._support.numerics import Array
from hdvar.exceptions import DesignWarning, warn
from hdvar.fitting.store import Fit
from hdvar.inference.estimate import Estimate
from hdvar.inference.parameters import Parameters, units
from hdvar.methods.increments import Increment
from hdvar.solvers.statistics import Spectrum

KINDS = {"wald": "Wald", "bounded": "bounded"}  # of interval, by the argument `method`


def kind_of(fit: Fit, method: str | None) -> str:
    """The kind of interval that the argument `method` asks for. Only the paper's is Wald's."""
    if method is None:
        return "wald" if fit.method == "moments" else "bounded"
    return validation.one_of(method, "method", tuple(KINDS))


def intervals(
    fit: Fit,
    alpha: float,
    method: str | None,
    estimate: Estimate | None = None,
    spectrum: Callable[[], Spectrum | None] = lambda: None,
) -> Array:
    """The (4, 2) ends that the arguments of conf_int ask for, in the caller's units.

    They are the fit's own, unless another estimate is given, with the spectrum that it may use.
    """
    alpha = validation.between(alpha, "alpha", 0, 1)
    described = fit.description
    estimate = estimate or fit.estimate
    if kind_of(fit, method) == "wald":
        return Parameters.of(estimate, described.variance).wald(alpha)
    if estimate is fit.estimate:
        return fit.bounded_intervals(alpha)
    ends = estimate.bounded_intervals(described.n, alpha, spectrum())
    return ends * units(described.variance)[:, None]


def comparison_frame(
    fit: Fit,
    estimates: dict[str, Estimate],
    alpha: float,
    method: str | None,
    spectrum: Callable[[], Spectrum | None],
) -> pd.DataFrame:
    """A row for each method. `spectrum` serves the intervals of all but the fit's own."""
    rows = {}
    for name, estimate in estimates.items():
        parameters = Parameters.of(estimate, fit.description.variance)
        sigma2, tau2, snr, r2 = parameters.values
        errors = parameters.errors
        ends = intervals(fit, alpha, method, estimate, spectrum)
        rows[name] = [sigma2, errors[0], *ends[0], tau2, snr, r2, errors[3], *ends[3]]
    parts = ("", "_se", "_lower", "_upper")
    columns = [*(f"sigma2{p}" for p in parts), "tau2", "snr", *(f"r2{p}" for p in parts)]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("method")


def increments_frame(
    increments: list[Increment], variance: float, alpha: float, name: str
) -> pd.DataFrame:
    alpha = validation.between(alpha, "alpha", 0, 1)
    for each in filter(lambda each: each.spanned_by, increments):
        warn(
            f"{each.name!r} can add nothing here, however large its share: it is constant within "
            f"each level of (1 | {each.spanned_by}), whose intercepts take its place when it is "
            'left out. For the variance of an outer grouping, read fit("reml").components.',
            DesignWarning,
        )
    rows = [
        [each.share, each.variance**0.5, each.share, *each.interval(alpha), each.pvalue]
        for each in increments
    ]
    table = pd.DataFrame(
        np.array(rows) * [variance, variance, 1, variance, variance, 1],
        pd.Index([each.name for each in increments], name=name),
        ["tau2", "std_err", "share", "lower", "upper", "pvalue"],
    )
    ends = {f"tau2_{end}": table[end] for end in ("lower", "upper")}
    ends |= {f"share_{end}": table[end] / variance for end in ("lower", "upper")}
    # Programs may rely on the order of the columns, so their heading has to say this.
    return table.assign(**ends).rename_axis(columns="lower = tau2_lower")
