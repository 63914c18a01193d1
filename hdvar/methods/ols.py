"""The classical estimators, from the least-squares residuals."""

from hdvar._support.typing import Array
from hdvar.design.regression import Regression
from hdvar.design.summaries import LeastSquares
from hdvar.inference.checks import Check
from hdvar.inference.estimate import SIGMA4, Estimate, NotIdentifiedError, residual_law
from hdvar.inference.scrutiny import Scrutiny
from hdvar.methods.method import Method, Needs, Request, as_requested


def estimate(fit: LeastSquares) -> Estimate:
    if fit.df_resid == 0:
        raise NotIdentifiedError(
            f"Least squares leaves no residual degrees of freedom: the predictors have rank "
            f'{fit.rank:,}, and so fit the {fit.n:,} effective rows exactly. Use method="moments" '
            'or "ridgepath".'
        )
    sigma2 = fit.rss / fit.df_resid
    law = residual_law(2 * SIGMA4 / fit.df_resid, fit.n)
    return Estimate.from_law(sigma2, 1 - sigma2, law, df_resid=fit.df_resid)


class Ols(Method):
    name = "ols"
    cov_types = ("nonrobust", "robust")
    fallbacks = ()
    uses_predictor_cov = False

    def needs(self, request: Request) -> Needs:
        return "spectrum" if request.cov_type == "robust" else "gram"

    def estimate(self, data: Regression, request: Request, spectral: bool) -> Estimate:
        return as_requested(estimate(data.least_squares(spectral)), data, request)

    def weights(self, data: Regression, request: Request) -> Array:
        spectrum = data.spectrum()
        if not spectrum.null_count:
            estimate(LeastSquares(data.n, data.n, 0.0))  # says why that cannot be
        return (spectrum.eigenvalues == 0) / spectrum.null_count

    def coefficients(self, data: Regression, estimate: Estimate, spectral: bool) -> Array:
        return data.least_squares_coefficients(spectral)

    def checks(self, fit: Scrutiny) -> list[Check]:
        return fit.in_range()

    def checks_need_spectrum(self, request: Request) -> bool:
        return False
