"""Tests of linear hypotheses, returned as statsmodels returns them.

statsmodels' own versions multiply a NaN snr by a zero coefficient, and take a
pseudo-inverse that drops r2 when σ² is in large units.
"""

from typing import Any

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from hdvar.inference.contrasts import Contrasts
from hdvar.report.tables import Grid, adopted


class _TTestResults(ContrastResults):
    def summary(self, *args: Any, **options: Any) -> Grid:
        """statsmodels' table, which keeps names as text in HTML, LaTeX and CSV."""
        return adopted(super().summary(*args, **options))


def t_test(contrasts: Contrasts, use_t: bool) -> ContrastResults:
    """t or z = (Rθ̂ - q)/se(Rθ̂), for each hypothesis."""
    statistic = (contrasts.effects - contrasts.hypotheses.constants) / contrasts.errors
    df = contrasts.df if np.ptp(contrasts.df) else contrasts.df[0]
    kind = {"t": statistic} if use_t else {"statistic": statistic, "distribution": "norm"}
    results = _TTestResults(effect=contrasts.effects, sd=contrasts.errors, df_denom=df, **kind)
    results.c_names = contrasts.hypotheses.row_labels()
    return results


def wald_test(contrasts: Contrasts, use_f: bool, scalar: bool) -> ContrastResults:
    """χ² = (Rθ̂ - q)ᵀ Var(Rθ̂)⁻¹ (Rθ̂ - q), or F = χ² over the number of hypotheses."""
    count = len(contrasts.effects)
    if np.linalg.matrix_rank(contrasts.correlation, tol=1e-10) < count:
        raise ValueError(f"These hypotheses are redundant: {contrasts.redundancy}")
    z = (contrasts.effects - contrasts.hypotheses.constants) / contrasts.errors
    statistic: Any = float(z @ np.linalg.solve(contrasts.correlation, z))
    if not scalar:
        statistic = np.array([[statistic]])
    if use_f:
        return ContrastResults(F=statistic / count, df_denom=contrasts.df.min(), df_num=count)
    return ContrastResults(
        chi2=statistic,
        df_denom=count,
        statistic=statistic,
        distribution="chi2",
        distargs=(count,),
    )
