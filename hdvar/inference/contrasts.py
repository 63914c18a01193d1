"""Tests of linear hypotheses, returned as statsmodels returns them.

statsmodels' own versions multiply a NaN snr by a zero coefficient, and take a
pseudo-inverse that drops r2 when σ² is in large units.
"""

from typing import Any

import numpy as np
from patsy import DesignInfo, PatsyError
from statsmodels.stats.contrast import ContrastResults

from hdvar._support.numerics import Array
from hdvar.inference.parameters import NAMES, Parameters


def _contrasts(parameters: Parameters, hypotheses: Any) -> tuple[Array, Array, Array, Array]:
    """Each contrast's estimate, null value and standard error, and their correlation."""
    try:
        constraint = DesignInfo(NAMES).linear_constraint(hypotheses)
    except (PatsyError, ValueError) as error:
        raise ValueError(
            f"The hypothesis cannot be read: {error}\nWrite it in terms of {', '.join(NAMES)}, "
            'as in "r2 = 0.5", or give a matrix with four columns.'
        ) from error
    used = constraint.coefs.any(axis=0)
    if np.isnan(parameters.errors[used]).any():
        names = [
            name for name, bad in zip(NAMES, used & np.isnan(parameters.errors), strict=True) if bad
        ]
        raise ValueError(
            f"This fit has no standard error for {', '.join(names)}, so no test of it. Test "
            "r2 in place of an undefined snr, or use a method that gives standard errors."
        )
    matrix = constraint.coefs[:, used]
    weighted = matrix * parameters.errors[used]
    sizes = np.abs(weighted).max(axis=1)
    weighted = weighted / sizes[:, None]
    covariance = weighted @ parameters.correlation[np.ix_(used, used)] @ weighted.T
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    return matrix @ parameters.values[used], constraint.constants[:, 0], errors * sizes, correlation


def z_test(parameters: Parameters, hypotheses: Any, n: int, use_t: bool) -> ContrastResults:
    """z = (Rθ̂ - q)/se(Rθ̂), for each hypothesis Rθ = q."""
    effect, null, errors, _ = _contrasts(parameters, hypotheses)
    statistic = (effect - null) / errors
    if use_t:
        return ContrastResults(effect=effect, t=statistic, sd=errors, df_denom=n)
    return ContrastResults(
        effect=effect, statistic=statistic, sd=errors, df_denom=n, distribution="norm"
    )


def wald_test(
    parameters: Parameters, hypotheses: Any, n: int, use_f: bool, scalar: bool
) -> ContrastResults:
    """χ² = (Rθ̂ - q)ᵀ Var(Rθ̂)⁻¹ (Rθ̂ - q), or F = χ² over the number of hypotheses."""
    effect, null, errors, correlation = _contrasts(parameters, hypotheses)
    count = len(effect)
    if np.linalg.matrix_rank(correlation, tol=1e-10) < count:
        raise ValueError(
            "These hypotheses are redundant: snr and r2 are functions of sigma2 and tau2, and "
            "of each other. Test at most two, and not snr together with r2."
        )
    z = (effect - null) / errors
    statistic: Any = float(z @ np.linalg.solve(correlation, z))
    if not scalar:
        statistic = np.array([[statistic]])
    if use_f:
        return ContrastResults(F=statistic / count, df_denom=n, df_num=count)
    return ContrastResults(
        chi2=statistic, df_denom=count, statistic=statistic, distribution="chi2", distargs=(count,)
    )
