"""Structures under which the predictors' covariance can be estimated with d > n.

Pass one as ``predictor_cov``. Both take the order of the columns as meaningful, as
for wavelengths, time points or positions along a chromosome.
"""

from dataclasses import dataclass

from hdvar._support import validation

__all__ = ["AR", "Banded"]


@dataclass(frozen=True)
class AR:
    r"""The predictors of each row form a stationary autoregression.

    Parameters
    ----------
    order : int
        How many preceding columns each column depends on.

    Notes
    -----
    The Yule-Walker equations are solved for autocovariances pooled over all rows and
    columns,

    .. math:: \hat\gamma_k = \frac{1}{n(d-k)} \sum_i \sum_{j>k} x_{ij} x_{i,j-k}.

    With ``standardize=False`` the variance :math:`\gamma_0` is taken to be 1, as in
    Example 3 of the paper, and the checks report it if that is not so.
    """

    order: int = 1

    def __post_init__(self) -> None:
        validation.whole_number(self.order, "order")


@dataclass(frozen=True)
class Banded:
    """Each predictor depends on the few before it, with coefficients of its own.

    Parameters
    ----------
    bandwidth : int, optional
        How many preceding columns each column is regressed on. By default the
        corrected AIC, summed over the columns, chooses it from 0 to 30.

    Notes
    -----
    The regressions give a banded Cholesky factor of the inverse covariance matrix.
    """

    bandwidth: int | None = None

    def __post_init__(self) -> None:
        if self.bandwidth is not None:
            validation.whole_number(self.bandwidth, "bandwidth", least=0)
