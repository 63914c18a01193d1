"""Sun and Zhang's scaled lasso and scaled MC+, which assume a sparse β."""

import math
from typing import Any

import numpy as np

from hdvar._support import validation
from hdvar._support.typing import Array
from hdvar.design.regression import Regression
from hdvar.design.summaries import Columns
from hdvar.inference.checks import Check
from hdvar.inference.estimate import Estimate
from hdvar.inference.scrutiny import Scrutiny
from hdvar.methods.method import Method, Needs, Request

_LARGEST_GAMMA = 1e6  # two identical columns give infinity, where MC+ is the lasso
_SMALLEST_SIGMA = 1e-7
_CORRELATION_BLOCK = 512


def lasso(
    columns: Columns, *, lambda0: float | None = None, max_iter: int = 200, tol: float = 1e-6
) -> Estimate:
    return _alternate(columns, lambda0, None, max_iter, tol)


def mcp(
    columns: Columns,
    *,
    lambda0: float | None = None,
    gamma: float | None = None,
    max_iter: int = 200,
    tol: float = 1e-6,
) -> Estimate:
    if gamma is None:
        gamma = 2 / max(1 - _largest_correlation(columns.x), 2 / _LARGEST_GAMMA)
    return _alternate(columns, lambda0, validation.between(gamma, "gamma", 1), max_iter, tol)


def _lengths(x: Array) -> Array:
    """The columns' lengths; infinite for one that the covariates left empty."""
    lengths = np.linalg.norm(x, axis=0)
    return np.where(lengths > 0, lengths, np.inf)


def _largest_correlation(x: Array) -> float:
    x = x / _lengths(x)
    largest = 0.0
    for start in range(0, x.shape[1], _CORRELATION_BLOCK):
        products = x[:, start : start + _CORRELATION_BLOCK].T @ x[:, start:]
        np.fill_diagonal(products, 0)
        largest = max(largest, float(np.abs(products).max()))
    return largest


def _alternate(
    columns: Columns, lambda0: float | None, gamma: float | None, max_iter: int, tol: float
) -> Estimate:
    """Fit β at the penalty σλ₀, set σ from the residuals, and repeat until σ settles."""
    (rows, d), n = columns.x.shape, columns.n
    # The theory wants columns of mean square 1, and skglm's loss divides by the rows.
    lengths = _lengths(columns.x)
    scale = np.sqrt(rows) / (lengths if columns.standardized else np.full(d, np.sqrt(n)))
    filled = np.isfinite(lengths)
    mean_squares = (lengths[filled] * scale[filled]) ** 2 / rows
    _require_usable_scale(mean_squares, lambda0, gamma)
    if lambda0 is None:
        lambda0 = math.sqrt(math.log(max(d, 2)) / n)
    lambda0 = validation.between(lambda0, "lambda0")
    max_iter, tol = validation.whole_number(max_iter, "max_iter"), validation.between(tol, "tol")
    settings = {"lambda0": lambda0} if gamma is None else {"lambda0": lambda0, "gamma": gamma}

    x, y = np.asfortranarray(columns.x * scale), columns.y * np.sqrt(rows / n)
    solver = _solver(gamma, tol)
    sigma, converged = 1.0, False
    for _ in range(max_iter):
        solver.alpha = sigma * lambda0
        solver.fit(x, y)
        previous, sigma = sigma, float(np.sqrt(np.mean((y - x @ solver.coef_) ** 2)))
        if abs(sigma - previous) <= tol * sigma or sigma < _SMALLEST_SIGMA:
            converged = bool(solver.stop_crit_ <= solver.tol)
            break
    coefficients = solver.coef_ * scale * np.sqrt(n / rows)
    return Estimate(
        sigma**2, 1 - sigma**2, coefficients=coefficients, settings=settings, converged=converged
    )


def _require_usable_scale(mean_squares: Array, lambda0: float | None, gamma: float | None) -> None:
    typical = float(np.median(mean_squares))
    if lambda0 is None and not 0.5 < typical < 2:
        raise ValueError(
            f"The default lambda0 is for predictors of variance 1, and theirs is about "
            f"{typical:.3g}. Pass standardize=True, or a lambda0 in their units."
        )
    if gamma is not None and gamma * mean_squares.min() <= 1:
        raise ValueError(
            f"MC+ needs gamma times each predictor's variance to exceed 1, and the least is "
            f"{gamma * mean_squares.min():.3g}. Pass standardize=True, or a larger gamma."
        )


def _solver(gamma: float | None, tol: float) -> Any:
    skglm = validation.optional_import("skglm", "lasso", "The scaled lasso and MC+")
    options = {"fit_intercept": False, "warm_start": True, "tol": tol / 10, "max_iter": 100}
    return skglm.Lasso(**options) if gamma is None else skglm.MCPRegression(gamma=gamma, **options)


class ScaledLasso(Method):
    name = "scaled_lasso"
    cov_types = ("none",)
    options: tuple[str, ...] = ("lambda0", "max_iter", "tol")
    uses_predictor_cov = False

    def needs(self, request: Request) -> Needs:
        return "columns"

    def estimate(self, data: Regression, request: Request, spectral: bool) -> Estimate:
        return lasso(data.columns(f'method="{self.name}"'), **request.options)

    def checks(self, fit: Scrutiny) -> list[Check]:
        return fit.sparse_signal()

    def notes(self, estimate: Estimate) -> list[str]:
        assert estimate.coefficients is not None
        return [
            f"This method assumes a sparse beta (it kept {np.count_nonzero(estimate.coefficients)} "
            "predictors), and overstates sigma2 otherwise. Theory gives it no standard error "
            "without further assumptions, so none is shown."
        ]


class ScaledMcp(ScaledLasso):
    name = "scaled_mcp"
    options = ("lambda0", "gamma", "max_iter", "tol")

    def estimate(self, data: Regression, request: Request, spectral: bool) -> Estimate:
        return mcp(data.columns(f'method="{self.name}"'), **request.options)
