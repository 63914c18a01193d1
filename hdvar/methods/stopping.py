"""When a quadrature of the spectrum is exact enough, so that X need not be read again."""

import numpy as np

from hdvar._support.numerics import Array
from hdvar.methods import reml, ridgepath
from hdvar.solvers.statistics import Spectrum

# In standard errors.
_REML = 0.05
_PATH = 0.3
_STATISTICS = 2.0
_MEDIAN = np.log(1.5)
_PENALTIES = 2.0 ** np.arange(-50, 1)


def rule(spectrum: Spectrum, least_component: float | None) -> Array:
    """Some values, and in a second row how far each may move between checkpoints.

    They are the same for every method, since the checks compare REML with the ridge path. That can
    rest for a while before weak directions are found. So log mean(z²/(ℓ + α)) must settle too, for
    the penalties α on the path, and that only rises. So must the median eigenvalue, where the
    path starts. It keeps falling while weak directions are still being told from empty ones.
    """
    fitted = reml.from_spectrum(spectrum)
    found = np.array([[fitted.sigma2, fitted.tau2], _REML * np.sqrt(np.diag(fitted.cov.matrix))])
    if least_component is None:
        return found
    path = ridgepath.from_spectrum(spectrum, least_component)
    statistics = np.log(1 / (spectrum.eigenvalues + _PENALTIES[:, None]) @ spectrum.squares)
    is_used = ridgepath.least_penalty(spectrum) <= _PENALTIES
    tolerances = np.where(is_used, _STATISTICS * np.sqrt(2 / spectrum.n), np.inf)
    return np.c_[
        found,
        [path.sigma2, _PATH * path.sigma2_error],
        [np.log(spectrum.median_positive), _MEDIAN],
        np.array([statistics, tolerances]),
    ]
