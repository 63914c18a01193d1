"""Predictions with their errors and intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from hdvar._support import validation
from hdvar._support.messages import counted
from hdvar._support.numerics import Array
from hdvar.exceptions import AssumptionWarning, DesignWarning, warn
from hdvar.prediction.conformal import Scores, fewest_rows


@dataclass(frozen=True)
class PredictionNoise:
    """What a fit says of the noise, for a row of the model's mean weight."""

    variance: float  # σ², in the caller's units
    df: float  # of the t distribution
    mean_weight: float
    is_weighted: bool
    scores: Scores | None  # None for least squares


class PredictionResults:
    """What :meth:`HighDimOLSResults.get_prediction` returns.

    As in statsmodels, its members are arrays in the order of ``row_labels``.
    """

    def __init__(
        self,
        mean: Array,
        variances: Array,
        weights: Array | None,
        index: pd.Index,
        noise: PredictionNoise,
    ) -> None:
        """`variances` are those of the means, over σ²."""
        self._mean = mean
        self._weights = weights
        self._index = index
        self._noise = noise
        self._variances = np.where(np.isnan(mean), np.nan, variances)

    @property
    def row_labels(self) -> pd.Index:
        """The index of the rows."""
        return self._index

    @property
    def predicted_mean(self) -> Array:
        """The predictions, as ``predict`` gives them."""
        return self._mean.copy()

    @property
    def se_mean(self) -> Array:
        """How far each prediction may be from its row's true mean, as a standard deviation.

        For ``ridge("reml")`` it is the BLUP's prediction error, which assumes that the signal is
        spread evenly over the predictors. Any other ridge regression adds its own distance from
        the BLUP to that, in quadrature.
        """
        return np.sqrt(self.var_pred_mean)

    @property
    def var_pred_mean(self) -> Array:
        """The square of ``se_mean``."""
        return self._noise.variance * self._variances

    @property
    def df(self) -> float:
        """The degrees of freedom of the t distribution behind the interval for the mean."""
        return self._noise.df

    @property
    def se_obs(self) -> Array:
        """``se_mean`` for a new observation, with the noise's variance added."""
        return np.sqrt(self._noise.variance * (self._variances + self._noise_variances()))

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """The lower and the upper end for each row, in two columns.

        Parameters
        ----------
        obs : bool
            Whether the interval is for a new observation, noise included, and not for its mean.
            For ridge regression that rests on the errors of rows that were left out, and assumes
            neither Gaussian noise nor an even signal.
        alpha : float
            One minus the confidence level.

        Warns
        -----
        AssumptionWarning
            If the model has too few rows, or groups, to show errors as rare as ``alpha``.
        DesignWarning
            If the model has weights, and these rows have none.
        """
        alpha = validation.between(alpha, "alpha", 0, 1)
        noise = self._noise
        factor = -special.stdtrit(noise.df, alpha / 2) * noise.variance**0.5
        if not validation.flag(obs, "obs"):
            margins = factor * np.sqrt(self._variances)
        elif noise.scores is None:
            margins = factor * np.sqrt(self._noise_variances() + self._variances)
        else:
            variances = self._noise_variances() + self._variances * noise.scores.slope
            margins = checked_quantile(noise.scores, alpha) * np.sqrt(variances)
        return np.column_stack([self._mean - margins, self._mean + margins])

    def _noise_variances(self) -> Array | float:
        if self._weights is not None:
            with np.errstate(divide="ignore"):
                return self._noise.mean_weight / np.where(self._weights < 0, np.nan, self._weights)
        if self._noise.is_weighted:
            warn(
                "The model has weights and the new rows have none, so their intervals are for a "
                f"weight of 1, where the model's mean is {self._noise.mean_weight:.4g}. Pass "
                "theirs, as in get_prediction(new, weights=w).",
                DesignWarning,
            )
        return self._noise.mean_weight

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``mean`` and ``mean_se``, with both intervals, in statsmodels' six columns."""
        ends = [self.conf_int(obs, alpha) for obs in (False, True)]
        names = "mean mean_se mean_ci_lower mean_ci_upper obs_ci_lower obs_ci_upper".split()
        return pd.DataFrame(np.column_stack([self._mean, self.se_mean, *ends]), self._index, names)

    def __repr__(self) -> str:
        return f"<PredictionResults of {counted(len(self._mean), 'row')}: see summary_frame()>"


def checked_quantile(scores: Scores, alpha: float) -> float:
    """The scores' quantile at 1 - α, with a warning if the rows are too few for that level."""
    rows = len(scores.values)
    fewest = fewest_rows(alpha)
    level = f"{100 * (1 - alpha):g}%"
    if scores.df < fewest:
        least = np.ceil(1000 / (np.floor(rows if rows < fewest else scores.df) + 1)) / 1000
        what = (
            f"only {rows:,} can be left out and predicted. The intervals are therefore infinite"
            if rows < fewest
            else f"these {rows:,} share so much noise that they count as {scores.df:.0f}. The "
            "intervals reach as far as the largest error seen, and may cover less"
        )
        warn(
            f"A {level} interval for a new observation needs {fewest:,} independent rows in the "
            f"model, and {what}. Ask for alpha={least:g} or more.",
            AssumptionWarning,
        )
    return scores.quantile(alpha)
