"""Restricted maximum likelihood for two outcomes, with zᵢ ~ N(0, noise + ℓᵢ signal).

Some two combinations of the outcomes have uncorrelated signals and uncorrelated noises.
Given the combinations, the problem is two of one outcome. Given those two fits, the best
combinations solve a 2 × 2 eigenproblem. Alternating never lowers the likelihood, and
reaches a boundary exactly.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.special import expit

from hdvar._support.numerics import Array
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference.correlation import PairEstimate
from hdvar.inference.information import inverse
from hdvar.inference.likelihood import ProfileLikelihood
from hdvar.solvers.dense.bivariate_model import ENTRIES
from hdvar.solvers.statistics import PairSpectrum

_MOST_STEPS = 500
_TOLERANCE = 1e-10


def estimate(pair: PairSpectrum) -> PairEstimate:
    """The semidefinite 2 × 2 matrices of the signal and the noise that maximize the likelihood."""
    scatter = pair.scatter
    spectrum = pair.spectrum
    total = scatter.sum(axis=0)
    combinations = linalg.eigh(np.tensordot(np.log1p(spectrum.eigenvalues), scatter, 1), total)[1]
    previous = np.full((2, 2, 2), np.inf)
    for _ in range(_MOST_STEPS):
        squares = np.einsum("ja,ijk,ka->ai", combinations, scatter, combinations)
        floor = 1e-30 * spectrum.counts
        profiles = [
            ProfileLikelihood(replace(spectrum, squares=np.maximum(each, floor)))
            for each in squares
        ]
        log_snrs = np.array([profile.maximum() for profile in profiles])
        fits = list(zip(profiles, log_snrs, strict=True))
        loadings = np.linalg.inv(combinations)
        scales = np.array([profile.scale(at) for profile, at in fits])
        signal, noise = ((loadings.T * scales * expit(s * log_snrs)) @ loadings for s in (1, -1))
        state = np.array([signal, noise])
        if np.abs(state - previous).max() < _TOLERANCE or log_snrs[0] == log_snrs[1]:
            break
        previous = state
        weighted = [np.tensordot(1 / profile.shape(at), scatter, 1) for profile, at in fits]
        try:
            combinations = linalg.eigh(weighted[0], weighted[0] + weighted[1])[1]
        except linalg.LinAlgError:
            raise NotIdentifiedError(
                "These outcomes differ by an exact combination of the predictors, so they have "
                "one noise between them."
            ) from None
    covariance = _inverse_information(pair, signal, noise) * spectrum.inflation
    return PairEstimate(
        signal,
        noise,
        [(covariance[:3, :3], covariance[3:, 3:])],
        on_boundary=bool(np.isinf(log_snrs).any()),
    )


def _inverse_information(pair: PairSpectrum, signal: Array, noise: Array) -> Array:
    """The (6, 6) inverse of Σ tr(V⁻¹∂V V⁻¹∂V)/2, with V = noise + ℓ signal. Signal is first."""
    ell = pair.spectrum.eigenvalues
    counts = pair.spectrum.counts
    scores = np.linalg.inv(noise + ell[:, None, None] * signal)[:, None] @ ENTRIES
    products = np.einsum("iajk,ibkj->iab", scores, scores) * counts[:, None, None] / 2
    powers = np.array([ell, np.ones_like(ell)])
    information = np.einsum("si,ti,iab->satb", powers, powers, products, optimize=True)
    return inverse(information.reshape(6, 6), floor=1e-14)
