"""The ridge path estimator, for a signal that may favour some directions of Σ.

Each ridge statistic is σ² plus a leak of signal whose shape is known. A combination of
them is chosen to cancel the leaks. The constants come from the studies in
tests/benchmarks; docs/methods.md gives the argument.
"""

from dataclasses import replace

import numpy as np

from hdvar._support.typing import Array
from hdvar.design.regression import Regression
from hdvar.design.split import Split
from hdvar.design.summaries import CrossValidation, Spectrum
from hdvar.inference.allowance import with_allowance
from hdvar.inference.checks import Check
from hdvar.inference.estimate import (
    TOTAL4,
    Estimate,
    conditional_law,
    covariance_at,
    require_uneven,
    residual_law,
)
from hdvar.inference.scrutiny import Scrutiny
from hdvar.methods import components, reml
from hdvar.methods.method import Method, Request

_PENALTIES = 16
_STRENGTHS = 40
_LEAK_COST = 9.0
_DEVIATIONS_BELOW_MEAN = 1.5
# Near-infrared spectra hold real signal in directions a millionth as strong as the first.
_LEAST_IMPORTANCE = 0.02
# Unlike a cut-off on singular values, damping keeps the weights continuous in the data.
_DAMPING = 1e-6


def of(data: Regression) -> Estimate:
    require_uneven(data.spectrum())
    return estimate(
        data.spectrum(), data.cross_validation(), data.predictors.least_typical_strength()
    )


def estimate(spectrum: Spectrum, cv: CrossValidation, least_typical: float = np.inf) -> Estimate:
    """Directions as strong as `least_typical` count in full, however strong the others are."""
    fitted = reml.estimate(spectrum)
    weights = _weights(spectrum, fitted, least_typical)
    sigma2 = float(weights @ spectrum.energies)

    noise = min(max(sigma2, 0.0), 1.0)
    law = conditional_law(spectrum, weights, weights)
    at_estimate = covariance_at(law, noise, 1 - noise)[0, 0]
    # Two models of E z², and one that needs none: E z⁴ = 3v², or k(k+2)v² when pooled.
    variance = max(
        at_estimate,
        covariance_at(law, fitted.sigma2, fitted.tau2)[0, 0],
        2 * np.sum((weights * spectrum.energies) ** 2 / (spectrum.counts + 2)),
    )
    law = residual_law(law[0] + (variance - at_estimate) * TOTAL4, spectrum.n)
    gaussian = Estimate(sigma2, 1 - sigma2, covariance_at(law, noise, 1 - noise), weights=weights)
    return with_allowance(gaussian, cv, spectrum.n, spectrum.kurtosis)


def _strengths(spectrum: Spectrum, least_typical: float) -> tuple[Array, Array]:
    """Eigenvalues of Σ at which signal may sit, and how much a leak at each matters."""
    n, d = spectrum.n, spectrum.d
    mean = n / d
    excess = max(spectrum.traces().dispersion - 1, 0.0)
    weakest = max(
        spectrum.median_positive * (n - spectrum.null_count) / (2 * d),
        # A Σ close to spherical has no much weaker direction to guard.
        mean * (1 - _DEVIATIONS_BELOW_MEAN * np.sqrt(excess + 2 / n)),
    )
    strengths = np.geomspace(weakest, spectrum.eigenvalues[-1], _STRENGTHS)
    # Effects of a given size carry less variance along weaker directions.
    return strengths, np.clip(
        strengths / min(mean * np.sqrt(1 + excess), least_typical), _LEAST_IMPORTANCE, 1.0
    )


def _family(spectrum: Spectrum, least_typical: float) -> tuple[Array, Array]:
    """The weights of combinations of ridge statistics, and the cost of their leaks."""
    n, ell, counts = spectrum.n, spectrum.eigenvalues, spectrum.counts
    penalties = np.geomspace(spectrum.median_positive / 100, 30 * ell[-1], _PENALTIES)[:, None]
    kappa = 1 / spectrum.mean(1 / (ell + penalties))[:, None]
    statistics = kappa / (n * (ell + penalties))

    strengths, importance = _strengths(spectrum, least_typical)
    leaks = kappa / (kappa + strengths) * np.sqrt(_LEAK_COST * importance / _STRENGTHS) / 2
    damping = np.eye(_PENALTIES) * _DAMPING / np.sqrt(n)

    # Σw = 1 and Σwℓ = 0: unbiased wherever the paper's estimator is.
    constraints = statistics @ np.array([counts, counts * ell]).T
    q, r = np.linalg.qr(constraints, mode="complete")
    feasible = q[:, :2] @ np.linalg.solve(r[:2].T, [1.0, 0.0])
    # The first combination meets the constraints, and any amount of the others may be added.
    combinations = np.column_stack([feasible, q[:, 2:]]).T
    return combinations @ statistics, combinations @ np.hstack([leaks, damping])


def _weights(spectrum: Spectrum, fitted: Estimate, least_typical: float) -> Array:
    weights, leaks = spectrum.derived(
        "ridge path", lambda: _family(spectrum, least_typical), from_x_alone=True
    )
    deviations = spectrum.variances(fitted.sigma2, fitted.tau2) * np.sqrt(2 * spectrum.counts)
    cost = np.hstack([weights * deviations, leaks]).T
    step = np.linalg.lstsq(cost[:, 1:], cost[:, 0], rcond=None)[0]
    return weights[0] - np.einsum("i,ij->j", step, weights[1:])


class RidgePath(Method):
    name = "ridgepath"
    cov_types = ("robust",)
    fallbacks = ("ols",)
    uses_components = True

    def estimate(self, data: Regression, request: Request, spectral: bool) -> Estimate:
        return of(data)

    def by_component(self, split: Split, request: Request) -> Estimate:
        found = of(components.weighted(split))
        return replace(found, shares=components.reml(split).shares)

    def checks(self, fit: Scrutiny) -> list[Check]:
        return fit.in_range()

    def checks_need_spectrum(self, request: Request) -> bool:
        return False

    def notes(self, estimate: Estimate) -> list[str]:
        return [
            "The ridge path estimator rests on simulations, not on a proof. It counts signal "
            "in the predictors' very weakest directions as noise."
        ]
