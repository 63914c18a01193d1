"""The model of several outcomes on the same predictors."""

from dataclasses import replace
from typing import Any

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from hdvar._support import progress_bars, validation
from hdvar._support.messages import listing
from hdvar.design.predictor_cov import read_assumptions
from hdvar.exceptions import AssumptionWarning, DesignWarning, warn
from hdvar.fitting.many import Outcomes
from hdvar.formula.expressions import caller_namespace
from hdvar.inputs.arrays import read_arrays
from hdvar.inputs.formulas import read_formula
from hdvar.inputs.missing import policy
from hdvar.inputs.na_values import NaValues
from hdvar.model import HighDimOLS
from hdvar.multi_results import HighDimMultiOLSResults
from hdvar.report.many import failure_message
from hdvar.report.notes import ILL_CONDITIONED, convergence_message
from hdvar.report.record import FELL_BACK
from hdvar.results import HighDimOLSResults


class HighDimMultiOLS:
    """Noise and signal in each of several outcomes, for little more than the cost of one.

    The arguments are those of :class:`HighDimOLS`, except that ``endog`` has a column for
    each outcome. Each outcome keeps its own rows under ``missing="drop"`` or ``"mean"``, and
    those with the same rows share the work on the predictors.

    Examples
    --------
    >>> from hdvar import HighDimMultiOLS, simulate
    >>> data = simulate.independent(n=300, d=200).sample(seed=1)
    >>> many = HighDimMultiOLS.from_formula("cbind(y, x1) ~ .", data).fit("reml")
    >>> list(many)
    ['y', 'x1']
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        missing: str = "raise",
        *,
        covariates: Any = None,
        intercept: bool = True,
        predictor_cov: Any = None,
        standardize: bool | None = None,
        na_values: Any = None,
        weights: Any = None,
        components: Any = None,
        precision: str = "double",
    ) -> None:
        assumptions, missing = read_assumptions(predictor_cov, standardize), policy(missing)
        intercept, codes = validation.flag(intercept, "intercept"), NaValues.of(na_values)
        single = validation.is_single(precision)
        with progress_bars.showing(False):
            parts = read_arrays(
                endog, exog, covariates, weights, intercept, codes, components, several=True
            )
            self._outcomes = Outcomes.of(replace(parts, single=single), missing, *assumptions)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        covariates: Any = None,
        predictor_cov: Any = None,
        standardize: bool | None = None,
        missing: str = "drop",
        eval_env: Any = 0,
        na_values: Any = None,
        weights: Any = None,
        components: Any = None,
        precision: str = "double",
    ) -> "HighDimMultiOLS":
        """Build a model from a formula such as ``"cbind(a, b, log(c)) ~ ."``.

        The dot leaves out all the outcomes. The other arguments are those of
        :meth:`HighDimOLS.from_formula`.
        """
        assumptions, missing = read_assumptions(predictor_cov, standardize), policy(missing)
        model = cls.__new__(cls)
        single = validation.is_single(precision)
        with progress_bars.showing(False):
            parts = read_formula(
                formula,
                data,
                subset=subset,
                drop_cols=drop_cols,
                covariates=covariates,
                weights=weights,
                codes=NaValues.of(na_values),
                namespace=caller_namespace(eval_env, depth=1),
                components=components,
                several=True,
            )
            model._outcomes = Outcomes.of(replace(parts, single=single), missing, *assumptions)
        return model

    def fit(
        self,
        method: str = "moments",
        *,
        cov_type: str | None = None,
        check: bool | str = True,
        progress: bool | None = None,
        **options: Any,
    ) -> HighDimMultiOLSResults:
        """Fit each outcome as :meth:`HighDimOLS.fit` would.

        Warns
        -----
        AssumptionWarning
            Once, if any outcome fails its checks.
        DesignWarning
            Once, if any outcome cannot be fitted. The rest still are.
        """
        progress = None if progress is None else validation.flag(progress, "progress")
        call = (method, cov_type, check, options)
        with progress_bars.showing(progress):
            fits, reasons = self._outcomes.fit(*call)
        if reasons:
            name, reason = next(iter(reasons.items()))
            warn(f"{listing(reasons)} could not be fitted. For {name!r}: {reason}", DesignWarning)
        records = {name: record for name, (record, _) in fits.items()}
        if any(each.description.precision == FELL_BACK for each in records.values()):
            warn(ILL_CONDITIONED, DesignWarning)
        if unconverged := [name for name, each in records.items() if not each.estimate.converged]:
            problem = convergence_message(method, records[unconverged[0]].estimate)
            warn(f"For {listing(unconverged)}: {problem}", ConvergenceWarning)
        if message := failure_message(method, records):
            warn(message, AssumptionWarning)
        results = {
            name: HighDimOLSResults._of_model(HighDimOLS._of(self._outcomes.prepared[name]), *fit)
            for name, fit in fits.items()
        }
        return HighDimMultiOLSResults._of_model(self, results, reasons, call, progress)

    @property
    def endog_names(self) -> list[str]:
        """The outcomes' names, those that cannot be fitted included."""
        return list(self._outcomes.names)

    @property
    def formula(self) -> str | None:
        """The formula, if the model was built from one."""
        return self._outcomes.parts.formula.text

    def __repr__(self) -> str:
        return f"<HighDimMultiOLS of {listing(self._outcomes.names)}>"
