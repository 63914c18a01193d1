"""Two outcomes' 2 × 2 covariance matrices Gₖ, for the noise and for each of several components."""

import numpy as np
from scipy import optimize

from hdvar._support.numerics import Array
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference.correlation import PairEstimate
from hdvar.methods import reml
from hdvar.solvers.dense.bivariate_model import ENTRIES, BivariateModel, Evaluation
from hdvar.solvers.solver import Solver

_MOST_STEPS = 100
_TOLERANCE = 1e-8  # of the gain in deviance from the next step
_ZERO_BELOW = 1e-6  # an eigenvalue of Gₖ, in its standard errors
_ROWS, _COLUMNS = [0, 0, 1], [0, 1, 1]


def by_reml(first: Solver, second: Solver) -> list[PairEstimate]:
    """The maximum over semidefinite matrices, with the inverse of the expected information."""
    model = first.bivariate_model(second)
    found = _maximum(model, first, second)
    information = model.information(found)
    sizes = np.sqrt(np.diag(information))
    inverse = np.linalg.pinv(information / np.outer(sizes, sizes), hermitian=True)
    return _by_component(found.matrices, 2 * inverse / np.outer(sizes, sizes), is_bounded=True)


def by_moments(first: Solver, second: Solver) -> list[PairEstimate]:
    """Solve YᵀKₖY = Σ tr(KₖKₗ)Gₗ. As for one outcome, the errors take V from REML."""
    model = first.bivariate_model(second)
    assumed, inverse = _maximum(model, first, second).matrices, np.linalg.inv(model.products)
    # yᵀVᵢy counts the entry that both outcomes share twice.
    solving = np.kron(inverse, np.diag([1, 0.5, 1]))
    covariance = 2 * solving @ model.sandwich(assumed) @ solving
    return _by_component(np.tensordot(inverse, model.quadratic_forms(), 1), covariance, False)


def _by_component(matrices: Array, covariance: Array, is_bounded: bool) -> list[PairEstimate]:
    """Each component's matrix beside the noise's, with their blocks of the covariance."""
    blocks = [covariance[i : i + 3, i : i + 3] for i in range(0, len(covariance), 3)]
    return [
        PairEstimate(matrix, matrices[0], [(block, blocks[0])], on_boundary=is_bounded)
        for matrix, block in zip(matrices[1:], blocks[1:], strict=True)
    ]


def _maximum(model: BivariateModel, first: Solver, second: Solver) -> Evaluation:
    """Newton's method with the average information, from each outcome's own highest peak."""
    thetas = np.array([reml.maximum(each).theta for each in (first, second)]).T
    roots = np.sqrt(thetas + 1e-3 * thetas[0] + 1e-6)  # so that no matrix starts singular
    shared = 0.9 * float(first.outcome.values @ second.outcome.values) / model.n
    current = model.evaluate(roots[:, :, None] * roots[:, None] * [[1, shared], [shared, 1]])
    assert current is not None
    for _ in range(_MOST_STEPS):
        gradient, information = model.derivatives(current)
        target = _newton_target(current.matrices, gradient, information)
        expected = -gradient @ (target - current.matrices)[:, _ROWS, _COLUMNS].ravel()
        for length in 0.5 ** np.arange(20):
            found = model.evaluate(current.matrices + length * (target - current.matrices))
            if found and found.deviance < current.deviance - length * expected / 10 + _TOLERANCE:
                break
        else:
            if expected < 1e-3:  # Rounding hides any further gain.
                return current
            break
        if expected < _TOLERANCE:
            return found
        current = found
    raise NotIdentifiedError(
        "REML did not converge for this pair. Its outcomes may have one noise between them, or "
        "the components may be too much alike."
    )


def _newton_target(matrices: Array, gradient: Array, information: Array) -> Array:
    """The semidefinite matrices that minimize gᵀs + sᵀIs/2, for the step s to them."""
    # Each matrix is scaled by its own information, and so is still semidefinite.
    roots = np.maximum(np.diag(information).reshape(-1, 3)[:, [0, 2]], 1e-8) ** 0.25
    factors = roots[:, :, None] * roots[:, None]
    sizes = factors[:, _ROWS, _COLUMNS].ravel()
    gradient, information = gradient / sizes, information / np.outer(sizes, sizes)
    now = (matrices * factors)[:, _ROWS, _COLUMNS].ravel()
    free = _matrices(now - np.linalg.solve(information + 1e-10 * np.eye(len(now)), gradient))
    values, vectors = np.linalg.eigh(free)
    if values.min() > 0:
        return free / factors

    def quadratic(flat: Array) -> tuple[float, Array]:
        """For Gₖ = LₖLₖᵀ with any square Lₖ, which has no false minimum."""
        roots = flat.reshape(-1, 2, 2)
        step = (roots @ roots.transpose(0, 2, 1))[:, _ROWS, _COLUMNS].ravel() - now
        slope = gradient + information @ step
        by_matrix = _matrices(slope) * [[2, 1], [1, 2]]
        return float((gradient + slope) @ step / 2), (by_matrix @ roots).ravel()

    start = vectors * np.sqrt(np.maximum(values, 0.1))[:, None]
    found = optimize.minimize(quadratic, start.ravel(), jac=True, options={"gtol": 1e-9}).x
    vectors, values, _ = np.linalg.svd(found.reshape(-1, 2, 2))
    values = np.where(values**2 > _ZERO_BELOW, values**2, 0.0)
    return vectors * values[:, None] @ vectors.transpose(0, 2, 1) / factors


def _matrices(entries: Array) -> Array:
    """The (k + 1, 2, 2) matrices that have these entries."""
    return np.tensordot(entries.reshape(-1, 3), ENTRIES, 1)
