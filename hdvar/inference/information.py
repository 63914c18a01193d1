"""Inverting an information matrix, whose parameters may be on very different scales."""

import numpy as np

from hdvar._support.numerics import Array


def scaled_eigenpairs(information: Array, least: float = 1e-150) -> tuple[Array, Array, Array]:
    """The sizes sₖ = √Iₖₖ, at least √`least`, with the eigenvalues and vectors of Iₖₗ/(sₖsₗ)."""
    sizes = np.sqrt(np.maximum(np.abs(np.diag(information)), least))
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    return sizes, values, vectors


def inverse(information: Array, floor: float = 1e-10) -> Array:
    """I⁻¹, with the scaled eigenvalues raised to `floor`.

    So a direction that the data say nothing of gets a vast variance, and not none.
    """
    sizes, values, vectors = scaled_eigenpairs(information)
    return (vectors / np.maximum(values, floor)) @ vectors.T / np.outer(sizes, sizes)
