"""A regressor for scikit-learn's pipelines. It needs the extra ``sklearn``."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar.model import HighDimOLS

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "hdvar.sklearn needs scikit-learn 1.6 or later, which hdvar's extra 'sklearn' installs. "
        'In a clone of hdvar, run: pip install ".[sklearn]"'
    ) from error

__all__ = ["HighDimRegressor"]

_FORMATS = ["csr", "csc"]


class HighDimRegressor(RegressorMixin, BaseEstimator):
    """Predicts as :meth:`hdvar.HighDimOLSResults.predict` does, and says how much is noise.

    Parameters
    ----------
    method, check, select
        As for :meth:`hdvar.HighDimOLS.fit`.
    fit_intercept, standardize : bool
        The ``intercept`` and ``standardize`` of :class:`hdvar.HighDimOLS`.

    Attributes
    ----------
    coef_ : ndarray
        A coefficient for each feature, in its own units. That of a constant feature is 0.
    intercept_ : float
    sigma2_ : float
        The residual variance σ².
    r2_ : float
        The share explained, which is the R² that the true coefficients would score.
    results_ : HighDimOLSResults
        The whole fit, with its summary and its intervals.
    """

    def __init__(
        self,
        method: str = "auto",
        *,
        fit_intercept: bool = True,
        standardize: bool = True,
        select: bool = False,
        check: bool | str = True,
    ) -> None:
        self.method = method
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.select = select
        self.check = check

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "HighDimRegressor":
        """Fit dense or sparse features. ``sample_weight`` holds precisions, and not counts."""
        X, y = validate_data(
            self, X, y, accept_sparse=_FORMATS, y_numeric=True, ensure_min_samples=2
        )
        model = HighDimOLS(
            y,
            self._labelled(X),
            intercept=self.fit_intercept,
            standardize=self.standardize,
            weights=_weights(sample_weight, len(y)),
        )
        options: dict[str, Any] = {"select": True} if self.select else {}
        self.results_ = model.fit(self.method, check=self.check, **options)
        self.sigma2_ = self.results_.sigma2
        self.r2_ = self.results_.r2

        fit = self.results_._fit
        predictor = (fit.cv_regression() if self._is_ridge else fit.regression()).predictor()
        self.coef_ = np.zeros(X.shape[1])
        self.coef_[predictor.columns.positions] = predictor.coef
        self.intercept_ = float(predictor.intercept - predictor.columns.shift @ predictor.coef)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The predictions, and with ``return_std`` the standard error of each new observation.

        That includes the noise of a row of weight 1, as ``BayesianRidge``'s does.
        """
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=_FORMATS, reset=False)
        mean = X @ self.coef_ + self.intercept_
        if not return_std:
            return mean
        regression = self.results_.ridge() if self._is_ridge else self.results_
        return mean, regression.get_prediction(self._labelled(X), weights=np.ones(len(mean))).se_obs

    @property
    def _is_ridge(self) -> bool:
        """Ridge regression predicts better than least squares, even where `fit()` chooses that."""
        return bool(self.results_._fit.why_chosen)

    def _labelled(self, X: Any) -> Any:
        """Give X the features' names, so that the results use them."""
        if sparse.issparse(X) or not hasattr(self, "feature_names_in_"):
            return X
        return pd.DataFrame(X, columns=self.feature_names_in_, copy=False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _weights(sample_weight: Any, rows: int) -> Any:
    """The weights as an array, since scikit-learn pairs them by position and not by index."""
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        return np.full(rows, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, input_name="sample_weight")
    if weights.shape != (rows,):
        raise ValueError(
            f"sample_weight has the shape {weights.shape}. Give one weight for each of the "
            f"{rows:,} rows."
        )
    return weights
