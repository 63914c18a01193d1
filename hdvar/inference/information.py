"""Solving with an information matrix, whose parameters may be on very different scales."""

from typing import Any

import numpy as np
from scipy import optimize

from hdvar._support.numerics import Array


def scaled_eigenpairs(information: Array, least: float = 1e-150) -> tuple[Array, Array, Array]:
    """The sizes sₖ = √Iₖₖ, at least √`least`, with the eigenvalues and vectors of Iₖₗ/(sₖsₗ)."""
    sizes = np.sqrt(np.maximum(np.abs(np.diag(information)), least))
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    return sizes, values, vectors


def bounded_newton_step(
    gradient: Array, values: Array, vectors: Array, bounds: tuple[Any, Any], tolerance: float
) -> Array:
    """The s within the bounds that minimizes gᵀs + sᵀHs/2, from the eigenpairs of H.

    It is solved as least squares, and so is never singular.
    """
    roots = np.sqrt(np.maximum(values, 1e-12))
    target = -vectors.T @ gradient / roots
    return optimize.lsq_linear(vectors.T * roots[:, None], target, bounds, "bvls", tolerance).x


def inverse(information: Array, floor: float = 1e-10) -> Array:
    """I⁻¹, with the scaled eigenvalues raised to `floor`.

    So a direction that the data say nothing of gets a vast variance, and not none.
    """
    sizes, values, vectors = scaled_eigenpairs(information)
    return (vectors / np.maximum(values, floor)) @ vectors.T / np.outer(sizes, sizes)
