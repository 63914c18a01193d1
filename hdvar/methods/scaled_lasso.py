"""Sun and Zhang's scaled lasso and scaled MC+, which assume a sparse β."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hdvar._support import validation
from hdvar._support.numerics import Array
from hdvar.inference import checks
from hdvar.inference.estimate import Estimate
from hdvar.methods.method import Method, Request
from hdvar.solvers.solver import Solver

_LARGEST_GAMMA = 1e6  # two identical columns give infinity, where MC+ is the lasso
_SMALLEST_SIGMA = 1e-7
_CORRELATION_BLOCK = 512


def lasso(solver: Solver, request: Request) -> Estimate:
    """The scaled lasso, whose penalty is σλ₀‖β‖₁."""
    return alternate(solver, solver.design.columns('method="scaled_lasso"'), **request.options)


def mcp(solver: Solver, request: Request) -> Estimate:
    """The scaled MC+. By default γ = 2/(1 - ρ), for the largest |correlation| ρ in X."""
    x = solver.design.columns('method="scaled_mcp"')
    gamma = request.options.get("gamma")
    if gamma is None:
        gamma = 2 / max(1 - _largest_correlation(x), 2 / _LARGEST_GAMMA)
    options: dict[str, Any] = {"gamma": validation.between(gamma, "gamma", 1)}
    return alternate(solver, x, **request.options | options)


def _lengths(x: Array) -> Array:
    """The columns' lengths; infinite for one that the covariates left empty."""
    lengths = np.linalg.norm(x, axis=0)
    return np.where(lengths > 0, lengths, np.inf)


def _largest_correlation(x: Array) -> float:
    """max |cor(xⱼ, xₖ)| over j ≠ k, a block of columns at a time."""
    x = x / _lengths(x)
    largest = 0.0
    for start in range(0, x.shape[1], _CORRELATION_BLOCK):
        products = x[:, start : start + _CORRELATION_BLOCK].T @ x[:, start:]
        np.fill_diagonal(products, 0)
        largest = max(largest, float(np.abs(products).max()))
    return largest


def alternate(
    solver: Solver,
    x: Array,
    lambda0: float | None = None,
    gamma: float | None = None,
    max_iter: int = 200,
    tol: float = 1e-6,
) -> Estimate:
    """Fit β at the penalty σλ₀, set σ² = ‖y - Xβ‖²/n, and repeat until σ settles.

    `x` is the adjusted (rows, d) array. By default λ₀ = √(log(d)/n).
    """
    rows, d = x.shape
    n = solver.n
    # The theory wants columns of mean square 1, and skglm's loss divides by the rows.
    lengths = _lengths(x)
    scale = np.sqrt(rows) / (lengths if solver.design.scan.standardized else np.full(d, np.sqrt(n)))
    filled = np.isfinite(lengths)
    mean_squares = (lengths[filled] * scale[filled]) ** 2 / rows
    _require_usable_scale(mean_squares, lambda0, gamma)
    if lambda0 is None:
        lambda0 = math.sqrt(math.log(max(d, 2)) / n)
    lambda0 = validation.between(lambda0, "lambda0")
    max_iter = validation.whole_number(max_iter, "max_iter")
    tol = validation.between(tol, "tol")
    settings = {"lambda0": lambda0} if gamma is None else {"lambda0": lambda0, "gamma": gamma}

    x, y = np.asfortranarray(x * scale), solver.outcome.values * np.sqrt(rows / n)
    model = _skglm_model(gamma, tol)
    sigma = 1.0
    converged = False
    for _ in range(max_iter):
        model.alpha = sigma * lambda0
        model.fit(x, y)
        previous = sigma
        sigma = float(np.sqrt(np.mean((y - x @ model.coef_) ** 2)))
        if abs(sigma - previous) <= tol * sigma or sigma < _SMALLEST_SIGMA:
            converged = bool(model.stop_crit_ <= model.tol)
            break
    coefficients = model.coef_ * scale * np.sqrt(n / rows)
    return Estimate(
        sigma**2, 1 - sigma**2, coefficients=coefficients, settings=settings, converged=converged
    )


def _require_usable_scale(mean_squares: Array, lambda0: float | None, gamma: float | None) -> None:
    """Refuse variances at which the default λ₀ is wrong, or MC+ is not convex in a coordinate."""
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


def _skglm_model(gamma: float | None, tol: float) -> Any:
    """skglm's estimator. Its penalty is set at each step, and it starts from the last β."""
    skglm = validation.optional_import("skglm", "lasso", "The scaled lasso and MC+")
    options = {"fit_intercept": False, "warm_start": True, "tol": tol / 10, "max_iter": 100}
    return skglm.Lasso(**options) if gamma is None else skglm.MCPRegression(gamma=gamma, **options)


def _caveat(estimate: Estimate) -> str:
    assert estimate.coefficients is not None
    return (
        "This method assumes that few predictors matter (it kept "
        f"{np.count_nonzero(estimate.coefficients)}), and overstates the noise otherwise. It has "
        "no standard errors."
    )


LASSO = Method(
    "scaled_lasso",
    lasso,
    cov_types=("none",),
    checks=(checks.sparse_signal,),
    options=("lambda0", "max_iter", "tol"),
    needs=lambda request: "passes",
    refuses_components="it picks single predictors, and gives no set a variance",
    refuses_dependence="their correlation is estimated for a signal that is not sparse",
    uses_predictor_cov=False,
    correlates=False,
    caveat=_caveat,
)
MCP = replace(
    LASSO, name="scaled_mcp", estimator=mcp, options=("lambda0", "gamma", "max_iter", "tol")
)
