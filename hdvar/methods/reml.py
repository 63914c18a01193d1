"""Restricted maximum likelihood, for zᵢ ~ N(0, σ² + τ²ℓᵢ)."""

import numpy as np
from scipy.special import expit

from hdvar.design.regression import Regression
from hdvar.design.split import Split
from hdvar.design.summaries import Spectrum
from hdvar.inference.checks import Check
from hdvar.inference.correlation import PairEstimate
from hdvar.inference.estimate import Estimate, require_uneven
from hdvar.inference.likelihood import Profile
from hdvar.inference.scrutiny import Scrutiny
from hdvar.methods import bivariate_reml, components
from hdvar.methods.method import Method, Request, as_requested


def estimate(spectrum: Spectrum) -> Estimate:
    return spectrum.derived("reml", lambda: _maximized(spectrum))


def _maximized(spectrum: Spectrum) -> Estimate:
    require_uneven(spectrum)
    profile = Profile(spectrum)
    log_snr = profile.maximum()
    scale = float(profile.scale(log_snr))
    sigma2, tau2 = float(scale * expit(-log_snr)), float(scale * expit(log_snr))

    variances = spectrum.variances(sigma2, tau2)
    scores = np.array([1 / variances, spectrum.eigenvalues / variances])
    (a, b), (_, c) = (scores * spectrum.counts) @ scores.T / 2
    covariance = np.array([[c, -b], [-b, a]]) / (a * c - b * b)
    weights = covariance[0] @ scores / (2 * variances)
    return Estimate(sigma2, tau2, covariance, from_likelihood=True, weights=weights)


class Reml(Method):
    name = "reml"
    cov_types = ("information", "robust")
    uses_components = True
    suffers_from_oversampling = True

    def estimate(self, data: Regression, request: Request, spectral: bool) -> Estimate:
        return as_requested(estimate(data.spectrum()), data, request)

    def by_component(self, split: Split, request: Request) -> Estimate:
        found = components.reml(split)
        return (
            as_requested(found, components.weighted(split), request)
            if request.cov_type == "robust"
            else found
        )

    def component_checks(self, fit: Scrutiny) -> list[Check]:
        return fit.even_components(confirm=False) + fit.in_range(total=True)

    def pair(self, first: Regression, second: Regression, request: Request) -> PairEstimate:
        require_uneven(first.spectrum())
        return bivariate_reml.estimate(first.pair_spectrum(second))

    def checks(self, fit: Scrutiny) -> list[Check]:
        return fit.even_signal() + fit.in_range(total=True)
