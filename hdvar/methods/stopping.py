"""When a quadrature of the spectrum is exact enough, so that X need not be read again."""

import numpy as np

from hdvar._support.numerics import Array
from hdvar.methods import reml, ridgepath
from hdvar.solvers.statistics import Spectrum

# These were set by the study `randomized`. The first three are in standard errors.
_REML_TOLERANCE = 0.05
_PATH_TOLERANCE = 0.3
_STATISTIC_TOLERANCE = 2.0
_MEDIAN_TOLERANCE = np.log(1.5)
_PENALTIES = 2.0 ** np.arange(-50, 1)


def rule(spectrum: Spectrum, least_component: float | None) -> Array:
    """The values that must settle, and in a second row how far each may move between checkpoints.

    They are the same for every method, since the checks compare REML with the ridge path. That can
    rest for a while before weak directions are found. So log mean(z²/(ℓ + α)) must settle too, for
    the penalties α on the path, and that only rises. So must the median eigenvalue, where the
    path starts. It keeps falling while weak directions are still being told from empty ones.
    """
    fitted = reml.from_spectrum(spectrum)
    of_reml = np.array(
        [[fitted.sigma2, fitted.tau2], _REML_TOLERANCE * np.sqrt(np.diag(fitted.cov.matrix))]
    )
    if least_component is None:
        return of_reml
    path = ridgepath.from_spectrum(spectrum, least_component)
    statistics = np.log(1 / (spectrum.eigenvalues + _PENALTIES[:, None]) @ spectrum.squares)
    is_used = ridgepath.least_penalty(spectrum) <= _PENALTIES
    tolerances = np.where(is_used, _STATISTIC_TOLERANCE * np.sqrt(2 / spectrum.n), np.inf)
    return np.c_[
        of_reml,
        [path.sigma2, _PATH_TOLERANCE * path.sigma2_error],
        [np.log(spectrum.median_positive), _MEDIAN_TOLERANCE],
        np.array([statistics, tolerances]),
    ]
