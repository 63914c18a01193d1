"""The fixed effects γ, by generalized least squares at REML's variances.

With b̂ the BLUP of the predictors' effects, γ̂ is the least-squares fit of the fixed effects C to
y - Xb̂. So with C = QR and L = QᵀX,

    γ̂ = R⁻¹(Qᵀy - Lb̂),   Var γ̂ = R⁻¹{σ²I + L Var(b̂ - b) Lᵀ}R⁻ᵀ = (CᵀV⁻¹C)⁻¹.

Every method but least squares takes REML's variances here. Another method's can be so far off that
intervals at those would not cover.
"""

import numpy as np

from hdvar.coefficients.table import CoefficientTable, correlation_of
from hdvar.coefficients.targets import CoefficientColumns
from hdvar.inputs.dataset import Dataset
from hdvar.prediction.blup import Blup, along_fixed


def generalized(dataset: Dataset, blup: Blup, most_df: float, is_joint: bool) -> CoefficientTable:
    """The table of the fixed effects. `most_df` is what an estimated R rests on."""
    columns = CoefficientColumns(dataset, blup.whole)
    labels = columns.fixed_labels
    inverse = columns.inverse_triangle
    if not inverse.size:
        return CoefficientTable(labels, *np.full((3, len(labels)), np.nan))
    values = inverse @ (along_fixed(dataset, blup.whole) - blup.loadings @ blup.coefficients)
    covariance = inverse @ blup.fixed_cov @ inverse.T * blup.sigma2
    variances = np.diag(covariance)
    errors = np.sqrt(np.abs(variances)) * blup.solver.outcome.scale
    df = np.minimum(blup.satterthwaite_df(inverse, variances), most_df)
    correlation = correlation_of(covariance, errors) if is_joint else None
    return CoefficientTable(labels, values, errors, df, correlation=correlation)
