"""What is said of the noise's correlation."""

import pandas as pd

from hdvar.dependence.restoring import FEW, FromDecorrelated
from hdvar.fitting.store import Fit


def frame(fit: Fit, alpha: float) -> pd.DataFrame | None:
    if not isinstance(fit.back_transform, FromDecorrelated):
        return None
    intervals = fit.back_transform.corr.intervals(alpha)
    return pd.DataFrame.from_dict(intervals, orient="index", columns=["estimate", "lower", "upper"])


def few_rows(fit: Fit) -> str:
    """A line for the opening and a warning, if the rows are worth only a handful."""
    if (
        not isinstance(fit.back_transform, FromDecorrelated)
        or (worth := fit.back_transform.corr.df) >= FEW - 0.5
    ):
        return ""
    how = "widely shared" if fit.back_transform.corr.groups else "persistent"
    return f"The noise is so {how} that the rows count as about {worth:.0f} independent ones."


def limits(fit: Fit) -> list[str]:
    """A note if the rows say so little of their correlation that Wald intervals fail."""
    if not isinstance(fit.back_transform, FromDecorrelated):
        return []
    corr = fit.back_transform.corr
    if corr.group_df + 1 < FEW:
        return [
            f"With only {corr.groups} groups, the variance that a group shares is poorly known, "
            "however many rows each has."
        ]
    if corr.at_limit or (corr.df < FEW and not corr.groups):
        return [
            "The noise is too persistent to learn much from a series this short: its rows are "
            f"worth about {corr.df:.0f} independent ones. Noise that wanders like a random walk "
            "has no fixed variance, so consider fitting the differences between rows."
        ]
    return []


def notes(fit: Fit) -> list[str]:
    if not isinstance(fit.back_transform, FromDecorrelated):
        return []
    corr = fit.back_transform.corr
    written = []
    if corr.absorbed:
        written.append(
            "The covariates already fit each group's mean, so sigma2 is the variance within a "
            "group, and what a group shares is not estimated."
        )
    elif corr.groups:
        written.append("sigma2 is the noise of a new row from a new group.")
    else:
        written.append(
            "sigma2 is the noise's variance in the long run. A stretch as long as this one shows "
            f"about {corr.noise_share:.0%} of it."
        )
    if corr.lag_one and corr.lag_one > 0.05:
        written[-1] += f" Each further step multiplies the correlation in time by {corr.decay:.3g}."
    if corr.seasonal > 0.01:
        written.append(
            f"A cycle of {corr.period} steps makes up {corr.seasonal * (1 - corr.group):.0%} of "
            "the noise. To leave it out of sigma2, adjust for it by covariates."
        )
    return written
