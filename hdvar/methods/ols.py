"""The classical estimators, from the least-squares residuals."""

from hdvar.design.summaries import LeastSquares
from hdvar.inference.estimate import SIGMA4, Estimate, NotIdentifiedError, residual_law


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
