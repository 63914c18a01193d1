"""Standard errors that allow for heavy tails and unequal noise.

Both show in the leave-one-out residuals of ridge regression. The outcome's own
distribution would hide them when the signal is strong.
"""

from dataclasses import replace

import numpy as np

from hdvar.design.summaries import CrossValidation
from hdvar.inference.estimate import Allowance, Estimate
from hdvar.inference.shares import Shares


def with_allowance(estimate: Estimate, cv: CrossValidation, n: int, kurtosis: float) -> Estimate:
    """Add to a covariance that assumes Gaussian noise. `kurtosis` is the outcome's."""
    noise = cv.cumulant
    total = max(kurtosis, noise)
    # Every estimator discounts rows of high leverage. What their errors add to the
    # cross-validated error may be noise that was missed, or may be error of estimation.
    gap = max(cv.gap**2 - estimate.covariance[0, 0], 0.0)
    added = np.array([[noise / n + gap, -gap], [-gap, (total - noise) / n + gap]])
    return replace(
        estimate,
        covariance=estimate.covariance + added,
        shares=estimate.shares and _with_noise_tails(estimate.shares, noise / n + gap),
        law=None,
        df_resid=None,
        allowance=Allowance(noise, total, float(gap), cv.error, cv.degrees_of_freedom),
    )


def _with_noise_tails(shares: Shares, added: float) -> Shares:
    covariance = shares.covariance.copy()
    covariance[0, 0] += added
    return replace(shares, covariance=covariance)
