"""One file a method: pure functions from a Solver to an Estimate, and a Method that lists them."""

from dataclasses import replace

import numpy as np

from hdvar._support.numerics import Array
from hdvar.inference.estimate import Estimate
from hdvar.inference.gaussian import GaussianCov
from hdvar.inference.quantiles import SCORES, QuantileCov
from hdvar.inference.robust import make_robust
from hdvar.inference.variance_components import VarianceComponents
from hdvar.methods import (
    adaptive,
    eigenprism,
    moments,
    ols,
    projection,
    reml,
    ridge,
    ridgepath,
    scaled_lasso,
)
from hdvar.methods.method import Method, Request
from hdvar.solvers.route import Cost
from hdvar.solvers.solver import Solver

METHODS = {
    method.name: method
    for method in (
        adaptive.METHOD,
        moments.METHOD,
        ridgepath.METHOD,
        reml.METHOD,
        eigenprism.METHOD,
        ols.METHOD,
        ridge.METHOD,
        projection.METHOD,
        scaled_lasso.LASSO,
        scaled_lasso.MCP,
    )
}


def estimate(solver: Solver, request: Request) -> Estimate:
    """Fit any problem by the method, and with the standard errors, that were requested.

    A method that knows only one kernel gets the components weighted by REML, and REML's shares.
    """
    method = request.method
    design = solver.design
    fitted = method.estimator(solver if method.by_component else reml.one_kernel(solver), request)
    if request.cov_type == "robust" and not fitted.cov.is_robust:
        fitted = robust(fitted, solver)
    if request.probes:
        fitted = replace(fitted, settings={"probes": float(request.probes.count)})
        uses_one_kernel = design.kernel_count == 1 or not method.by_component
        if uses_one_kernel and solver.cost("spectrum") is Cost.INCLUDED:
            fitted = replace(fitted, converged=reml.one_kernel(solver).spectrum().is_settled)
    if not design.components or fitted.components:
        return fitted
    if design.kernel_count > 1:
        return replace(fitted, components=reml.estimate(solver).components)
    # The one component is the whole signal.
    variances = np.array([fitted.sigma2, fitted.tau2])
    df = design.component_sizes * 1.0
    components = VarianceComponents.of(design, variances, fitted.cov.matrix, df, method.name)
    return replace(fitted, components=components)


def weights_of(solver: Solver, request: Request) -> Array:
    """The w of the method's σ̂² = Σwz², for a problem with one kernel."""
    if request.method.weights:
        return request.method.weights(solver)
    weights = estimate(solver, request).weighted(solver.spectrum()).weights
    assert weights is not None
    return weights


def robust(estimate: Estimate, solver: Solver) -> Estimate:
    """Give an estimate standard errors that allow for heavy tails and unequal noise."""
    cv = reml.one_kernel(solver).cross_validation()
    fitted = make_robust(estimate, cv, solver.n, solver.outcome.kurtosis)
    if not (isinstance(estimate.cov, GaussianCov) and (df := estimate.cov.df_resid)):
        return fitted
    # Least squares' log σ̂² has the variance 2/ν, of which a known signal would leave 2/n.
    margins = np.tile(SCORES * np.sqrt(2 / df - 2 / solver.n), (2, 1))
    return replace(fitted, cov=QuantileCov.of(fitted.cov, margins, cv))


def with_robust_cov(estimate: Estimate, solver: Solver, method: Method) -> Estimate:
    """Add the covariance that widens the bounded intervals. Least squares keeps its exact ones."""
    if not lacks_robust_cov(estimate, method):
        return estimate
    return replace(estimate, robust_cov=robust(estimate, solver).cov)


def lacks_robust_cov(estimate: Estimate, method: Method) -> bool:
    """Whether `with_robust_cov` would add one."""
    has_one = estimate.cov.is_robust or estimate.robust_cov
    return not (has_one or method.is_least_squares or np.isnan(estimate.sigma2_error))
