"""The model of several outcomes on the same predictors."""

from typing import Any

from hdvar._support import memory, progress_bars
from hdvar._support.messages import listing
from hdvar.constructors import Model
from hdvar.fitting.many import Outcomes
from hdvar.fitting.request import Call
from hdvar.inputs.assembly import ModelInputs
from hdvar.model import HighDimOLS
from hdvar.multi_results import HighDimMultiOLSResults
from hdvar.report import many
from hdvar.results import HighDimOLSResults


class HighDimMultiOLS(Model):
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

    _takes_several = True

    def _open(self, inputs: ModelInputs) -> "HighDimMultiOLS":
        self._outcomes = Outcomes.of(inputs)
        return self

    def fit(
        self,
        method: str = "auto",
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
        call = Call(method, cov_type, check, options)
        samples = self._outcomes.samples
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
        return self._outcomes.inputs.formula.text

    def __repr__(self) -> str:
        return f"<HighDimMultiOLS of {listing(self._outcomes.names)}>"
