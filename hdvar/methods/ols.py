"""The classical estimators, from the least-squares residuals."""

from hdvar._support.numerics import Array
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference import checks
from hdvar.inference.estimate import Estimate
from hdvar.inference.gaussian import SIGMA4, GaussianCov, residual_cov
from hdvar.methods.method import Method
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import LeastSquares


def estimate(fit: LeastSquares) -> Estimate:
    """σ̂₀² = RSS/ν, with variance 2σ⁴/ν, and τ̂₀² = T₁ - σ̂₀²."""
    _require_residuals(fit.n, fit.df_resid)
    sigma2 = fit.rss / fit.df_resid
    polynomials = residual_cov(2 * SIGMA4 / fit.df_resid, fit.n)
    return Estimate(
        sigma2, 1 - sigma2, GaussianCov.at(polynomials, sigma2, 1 - sigma2, fit.df_resid)
    )


def _weights(solver: Solver) -> Array:
    """w = 1/ν on the null space, and 0 elsewhere."""
    spectrum = solver.spectrum()
    _require_residuals(spectrum.n, spectrum.null_count)
    return (spectrum.eigenvalues == 0) / spectrum.null_count


def _require_residuals(n: int, df_resid: int) -> None:
    if not df_resid:
        raise NotIdentifiedError(
            "Least squares leaves no residual degrees of freedom: the predictors have rank "
            f"{n:,}, and so fit the {n:,} effective rows exactly. Call fit() with no method."
        )


METHOD = Method(
    "ols",
    lambda solver, request: estimate(solver.least_squares()),
    cov_types=("nonrobust", "robust"),
    checks=(checks.in_range,),
    needs=lambda request: "spectrum" if request.cov_type == "robust" else "gram",
    uses_predictor_cov=False,
    weights=_weights,
    is_least_squares=True,
)
