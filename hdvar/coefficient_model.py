"""A model for tools that call fit() themselves, and are to get the coefficients."""

from typing import Any

from hdvar.coefficient_results import CoefficientResults
from hdvar.model import HighDimOLS
from hdvar.report.statsmodels_compat import Names


class CoefficientModel(HighDimOLS):
    """A :class:`HighDimOLS` whose ``fit`` returns :meth:`~HighDimOLSResults.coefficients`.

    statsmodels' ``MI`` and ``MICE`` pool whatever ``fit`` returns. Give them this class to pool
    the coefficients, and :class:`HighDimOLS` to pool the variances.
    """

    def fit(  # type: ignore[override]
        self,
        method: str = "auto",
        *,
        names: Any = None,
        coef_method: str | None = None,
        **options: Any,
    ) -> CoefficientResults:
        """Fit the model, and give its coefficients.

        Parameters
        ----------
        method, **options
            As for :meth:`HighDimOLS.fit`.
        names, coef_method
            The ``names`` and ``method`` of :meth:`HighDimOLSResults.coefficients`. ``MICE`` cannot
            pool a single coefficient, and so gets the intercept with it.
        """
        results = super().fit(method, **options)
        table = results.coefficients(names, method=coef_method)
        if "start_params" in options and len(table.params) == 1:
            labels = [*results.fe_params.index[:1], *table.params.index]
            table = results.coefficients(labels, method=coef_method)
        self._param_names = Names(list(table.params.index))
        return table
