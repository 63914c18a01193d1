"""Two outcomes' 2 × 2 covariance matrices Gₖ, for the noise and for each of several components."""

import numpy as np
from scipy import optimize

from hdvar._support.numerics import Array
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference.correlation import PairEstimate
from hdvar.inference.information import inverse
from hdvar.methods import reml
from hdvar.methods.average_information import climb
from hdvar.solvers.dense.bivariate_model import (
    ENTRY_COLUMNS,
    ENTRY_ROWS,
    BivariateModel,
    matrices_of,
)
from hdvar.solvers.solver import Solver

_ZERO_BELOW = 1e-6  # an eigenvalue of Gₖ, in its standard errors
_NOT_CONVERGED = (
    "REML did not converge for this pair. Its outcomes may have one noise between them, or "
    "the components may be too much alike."
)


def by_reml(first: Solver, second: Solver) -> list[PairEstimate]:
    """The maximum over semidefinite matrices, with the inverse of the expected information."""
    model = _model(first, second)
    theta = _maximum(model, first, second)
    if (at := model.evaluate(theta)) is None:
        raise NotIdentifiedError(_NOT_CONVERGED)
    covariance = 2 * inverse(model.information(at), floor=1e-14)
    return _by_component(matrices_of(theta), covariance, is_bounded=True)


def by_moments(first: Solver, second: Solver) -> list[PairEstimate]:
    """Solve YᵀKₖY = Σ tr(KₖKₗ)Gₗ. As for one outcome, the errors take V from REML."""
    model = _model(first, second)
    assumed = matrices_of(_maximum(model, first, second))
    weights = np.linalg.inv(model.products)
    # yᵀVᵢy counts the entry that both outcomes share twice.
    solving = np.kron(weights, np.diag([1, 0.5, 1]))
    covariance = 2 * solving @ model.sandwich(assumed) @ solving
    return _by_component(np.tensordot(weights, model.quadratic_forms(), 1), covariance, False)


def _model(first: Solver, second: Solver) -> BivariateModel:
    cross = float(first.outcome.values @ second.outcome.values)
    return BivariateModel(first.mixed_model(), second.mixed_model(), cross)


def _by_component(matrices: Array, covariance: Array, is_bounded: bool) -> list[PairEstimate]:
    """Each component's matrix beside the noise's, with their blocks of the covariance."""
    blocks = [covariance[i : i + 3, i : i + 3] for i in range(0, len(covariance), 3)]
    return [
        PairEstimate(matrix, matrices[0], [(block, blocks[0])], on_boundary=is_bounded)
        for matrix, block in zip(matrices[1:], blocks[1:], strict=True)
    ]


def _maximum(model: BivariateModel, first: Solver, second: Solver) -> Array:
    """The θ that a climb reaches from each outcome's own highest peak."""
    thetas = np.array([reml.maximum(each).theta for each in (first, second)]).T
    roots = np.sqrt(thetas + 1e-3 * thetas[0] + 1e-6)  # so that no matrix starts singular
    shared = 0.9 * float(first.outcome.values @ second.outcome.values) / model.n
    start = roots[:, :, None] * roots[:, None] * [[1, shared], [shared, 1]]
    peak = climb(model, _entries(start), _newton_target)
    if not peak.converged:
        raise NotIdentifiedError(_NOT_CONVERGED)
    return peak.theta


def _newton_target(theta: Array, gradient: Array, information: Array, is_last: bool) -> Array:
    """The entries of the semidefinite matrices that minimize gᵀs + sᵀIs/2, for the step s."""
    # Each matrix is scaled by its own information, and so is still semidefinite.
    roots = np.maximum(np.diag(information).reshape(-1, 3)[:, [0, 2]], 1e-8) ** 0.25
    factors = roots[:, :, None] * roots[:, None]
    sizes = _entries(factors)
    gradient = gradient / sizes
    information = information / np.outer(sizes, sizes)
    now = theta * sizes
    free = matrices_of(now - np.linalg.solve(information + 1e-10 * np.eye(len(now)), gradient))
    values, vectors = np.linalg.eigh(free)
    if values.min() > 0:
        return _entries(free) / sizes

    def quadratic(flat: Array) -> tuple[float, Array]:
        """The quadratic model and its gradient at Gₖ = LₖLₖᵀ. Square Lₖ leave no false minimum."""
        roots = flat.reshape(-1, 2, 2)
        step = _entries(roots @ roots.transpose(0, 2, 1)) - now
        slope = gradient + information @ step
        by_matrix = matrices_of(slope) * [[2, 1], [1, 2]]
        return float((gradient + slope) @ step / 2), (by_matrix @ roots).ravel()

    start = vectors * np.sqrt(np.maximum(values, 0.1))[:, None]
    square_roots = optimize.minimize(quadratic, start.ravel(), jac=True, options={"gtol": 1e-9}).x
    vectors, values, _ = np.linalg.svd(square_roots.reshape(-1, 2, 2))
    values = np.where(values**2 > _ZERO_BELOW, values**2, 0.0)
    return _entries(vectors * values[:, None] @ vectors.transpose(0, 2, 1)) / sizes


def _entries(matrices: Array) -> Array:
    """θ, from (k + 1, 2, 2) symmetric matrices."""
    return matrices[:, ENTRY_ROWS, ENTRY_COLUMNS].ravel()
