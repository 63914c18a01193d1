"""The model of several outcomes on the same predictors."""

from typing import Any

from hdvar._support import memory, progress_bars
from hdvar._support.messages import listing
from hdvar.fitting.many import Outcomes
from hdvar.fitting.request import Call
from hdvar.formula.expressions import caller_namespace
from hdvar.inputs.arguments.shared import read_arguments
from hdvar.inputs.arrays import read_arrays
from hdvar.inputs.assembly import Parts
from hdvar.inputs.formulas import read_formula
from hdvar.inputs.kernels import read_kernels
from hdvar.model import HighDimOLS
from hdvar.multi_results import HighDimMultiOLSResults
from hdvar.report import many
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
        missing: Any = "raise",
        *,
        covariates: Any = None,
        intercept: bool = True,
        predictor_cov: Any = None,
        standardize: bool | None = None,
        join: str = "exact",
        na_values: Any = None,
        weights: Any = None,
        groups: Any = None,
        time: Any = None,
        components: Any = None,
        precision: str = "double",
    ) -> None:
        arguments = read_arguments(locals(), several=True)
        with progress_bars.showing(False), memory.guard():
            self._open(read_arrays(endog, exog, arguments))

    def _open(self, parts: Parts) -> "HighDimMultiOLS":
        self._outcomes = Outcomes.of(parts)
        return self

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        predictors: Any = None,
        covariates: Any = None,
        predictor_cov: Any = None,
        standardize: bool | None = None,
        missing: Any = "drop",
        eval_env: Any = 0,
        join: str = "exact",
        na_values: Any = None,
        weights: Any = None,
        groups: Any = None,
        time: Any = None,
        components: Any = None,
        precision: str = "double",
    ) -> "HighDimMultiOLS":
        """Build a model from a formula such as ``"cbind(a, b, log(c)) ~ ."``.

        The dot leaves out all the outcomes. The other arguments are those of
        :meth:`HighDimOLS.from_formula`.
        """
        arguments = read_arguments(locals(), several=True)
        namespace = caller_namespace(eval_env, depth=1)
        with progress_bars.showing(False), memory.guard():
            parts = read_formula(formula, data, subset, drop_cols, namespace, arguments)
            return cls.__new__(cls)._open(parts)

    @classmethod
    def from_kernel(
        cls,
        endog: Any,
        kernel: Any,
        missing: Any = "raise",
        *,
        covariates: Any = None,
        intercept: bool = True,
        n_predictors: Any = None,
        join: str = "exact",
        na_values: Any = None,
        weights: Any = None,
        groups: Any = None,
        time: Any = None,
    ) -> "HighDimMultiOLS":
        """As :meth:`HighDimOLS.from_kernel`, with a column of ``endog`` for each outcome."""
        arguments = read_arguments(locals(), several=True)
        with progress_bars.showing(False), memory.guard():
            parts = read_kernels(endog, kernel, n_predictors, arguments)
            return cls.__new__(cls)._open(parts)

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
        call, samples = Call(method, cov_type, check, options), self._outcomes.samples
        with progress_bars.showing(progress), memory.guard():
            fits, reasons = self._outcomes.fit(call)
        many.announce(fits, reasons)
        results = {
            name: HighDimOLSResults._of(
                HighDimOLS.__new__(HighDimOLS)._of(samples[name], name), fit
            )
            for name, fit in fits.items()
        }
        return HighDimMultiOLSResults._of(self, results, reasons, call, progress)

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
