"""The one store of results: what a fit found, and what is computed from its data on demand.

A result that was loaded, or had its data removed, is the same store with no source. It still has
all that was computed before then.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

import pandas as pd

from hdvar import methods
from hdvar._support import memory, progress_bars
from hdvar._support.caching import Cache
from hdvar.dependence import noise_corr
from hdvar.dependence.restoring import Independent
from hdvar.exceptions import LATE_ERRORS, TooLargeError
from hdvar.fitting.comparison import Compared, compare
from hdvar.fitting.diagnosis import Diagnosis
from hdvar.inference.estimate import Estimate
from hdvar.inference.liability import Cases
from hdvar.inference.likelihood_ratio import likelihood_ratio_test, permutation_pvalue
from hdvar.inference.signal import SignalTest, signal_test
from hdvar.inputs.dataset import Dataset
from hdvar.methods import increments, ols, reml
from hdvar.methods.increments import Increment
from hdvar.prediction import gls
from hdvar.prediction.random_effects import random_effects
from hdvar.prediction.regression import Regression
from hdvar.solvers.solver import ROUTINE_WIDTH, Solver
from hdvar.solvers.statistics import CrossValidation, LeastSquares, Spectrum

T = TypeVar("T")

FELL_BACK = "double (fell back)"
SIGNAL_TESTS = ("score", "lrt")


@dataclass(frozen=True)
class Description:
    outcome: str
    formula: str | None
    nobs: int
    n: int
    d: int
    variance: float  # T₁, that of the adjusted outcome
    total_variance: float  # of the adjusted predictors, summed
    intercept: bool
    covariates: list[str]
    predictor_cov: str
    standardized: bool
    rows_dropped: int
    values_filled: int
    constant_columns: int
    weighted: bool
    cases: Cases | None  # if the outcome has two values
    from_kernel: bool
    d_assumed: bool
    precision: str  # of the Gram product: "double", "single" or FELL_BACK
    # Of each component's XₖXₖᵀ, so that τₖ² over it is the variance of one effect.
    mean_eigenvalues: list[float] | None


@dataclass(frozen=True)
class Coefficients:
    labels: list[str]
    values: list[float]  # in the caller's units


@dataclass(frozen=True)
class Caveats:
    """What the notes of a summary are written from, beside the estimates."""

    warnings: list[str]  # about the data
    remarks: list[str]  # on the data, which drew no warning
    checked: bool
    had_residuals: bool
    checks_settled: bool
    asked_for_single: bool
    unstructured_cov: bool
    kurtosis: float  # of the outcome
    collinear: list[str]  # components


@dataclass(frozen=True)
class SavedText:
    """A loaded result repeats what it said when it was saved, as files hold no Caveats."""

    notes: list[str]
    remedy: str


@dataclass(frozen=True)
class Kept:
    """What a result without data has of its predictions. All of it names columns or samples."""

    regressions: dict[str, Regression] = field(default_factory=dict)  # "own", "cv" or "reml"
    random_effects: dict[str, pd.DataFrame] | None = None
    reason: str = ""  # why it has no more


@dataclass(frozen=True)
class Source:
    dataset: Dataset
    given: Solver  # for the rows as they were given
    progress: bool | None
    checker: Solver | None = None  # if the checks had a solver of their own

    @property
    def solver(self) -> Solver:
        """The one that the methods see, whose rows are independent."""
        return noise_corr.decorrelate(self.given)[0]


@dataclass(eq=False, repr=False)
class Fit(Cache):
    description: Description
    method: str
    cov_type: str
    estimate: Estimate
    alternatives: dict[str, Estimate]  # those that the checks computed
    diagnosis: Diagnosis
    signal: SignalTest | None  # if the checks computed it
    default_test: str  # of signal
    cross_validation: CrossValidation | None  # if the checks or the errors used it
    rows: Independent  # takes what the source's solver gives back to the rows as they were given
    coefficients: Coefficients | None
    data_warnings: int  # how many remarks doubt a row or a column
    caveats: Caveats | SavedText
    source: Source | None = None
    kept: Kept = Kept()

    def _on_demand(
        self, name: str, compute: Callable[[Solver], T], refusal: Callable[[], ValueError]
    ) -> T:
        def from_the_data() -> T:
            if self.source is None:
                raise refusal()
            with progress_bars.showing(self.source.progress), memory.guard():
                return compute(self.source.solver)

        return self.cached(name, from_the_data)

    def spectrum(self) -> Spectrum:
        refusal = _not_kept("spectrum", "test_signal()")
        return self._on_demand("spectrum", lambda solver: self._checker(solver).spectrum(), refusal)

    def _checker(self, solver: Solver) -> Solver:
        """The tests and intervals use the spectrum that the checks did."""
        return self.source and self.source.checker or solver

    def least_squares(self) -> LeastSquares:
        refusal = _not_kept("least-squares fit", "its attribute classical")
        return self._on_demand("least_squares", lambda solver: solver.least_squares(), refusal)

    def comparison(self) -> dict[str, Compared]:
        refusal = _not_kept("comparison", "compare()")
        return self._on_demand("comparison", lambda solver: compare(solver, self.rows), refusal)

    def drop1(self) -> list[Increment]:
        refusal = _not_kept("table of what each component adds", "drop1()")
        return self._on_demand(
            "drop1",
            lambda solver: increments.drop_each(solver.exact(), self.rows.factors_for),
            refusal,
        )

    def blup(self, solver: Solver) -> gls.Blup:
        return self.cached("at REML's variances", lambda: gls.Blup(solver))

    def fixed_effects(self) -> gls.FixedEstimates:
        def compute(solver: Solver) -> gls.FixedEstimates:
            assert self.source is not None
            dataset, most_df = self.source.dataset, self.rows.coefficient_df
            if methods.METHODS[self.method].is_least_squares:
                return gls.ordinary(dataset, solver, most_df)
            return gls.generalized(dataset, self.blup(solver), most_df)

        return self._on_demand("fixed", compute, _not_kept("table of fixed effects", "fe_params"))

    def routine_fixed_effects(self) -> gls.FixedEstimates | str:
        """The estimates, or why a summary leaves them out."""
        if found := self.known("fixed"):
            return found
        if self.source is None:
            return "not computed before the data were removed"
        if not self.is_solved():
            return "not computed at this size: ask for .fe_params"
        try:
            return self.fixed_effects()
        except LATE_ERRORS:
            return "not computed: .fe_params says why"

    def random_effects(self) -> dict[str, pd.DataFrame] | None:
        if not (self.description.from_kernel or self.estimate.has_random_intercept):
            return None

        def compute(solver: Solver) -> dict[str, pd.DataFrame]:
            assert self.source is not None
            return random_effects(self.source.dataset, self.blup(solver))

        return self.kept.random_effects or self._on_demand(
            "random_effects", compute, lambda: ValueError(self.kept.reason)
        )

    def is_solved(self) -> bool:
        """Whether coefficients and residuals cost little more than has been spent."""
        solver = self.source and self.source.solver
        return bool(solver and (solver.at_hand() == "spectrum" or solver.has_residuals))

    def signal_test(self, method: str) -> SignalTest:
        if self.signal and self.signal.method == method:
            return self.signal
        if method == "score":
            return self.rows.restored_test(signal_test(self.spectrum()))
        test = likelihood_ratio_test(self.spectrum())
        return self.rows.restored_test(replace(test, pvalue=max(test.pvalue, self.permuted())))

    def permuted(self) -> float:
        """The p-value among shuffles. Older files lack it, and have only the Gaussian one."""
        if self.source is None:
            return self.known("permuted") or 0.0
        return self._on_demand(
            "permuted", lambda solver: permutation_pvalue(self._checker(solver)), ValueError
        )

    def routine_tests(self) -> Iterator[SignalTest]:
        """Those that cost no further decomposition, the method's own first."""
        if self.signal and (self.signal.method == "lrt" or self.interval_spectrum() is None):
            yield self.signal
        elif self.signal:
            yield from map(
                self.signal_test, sorted(SIGNAL_TESTS, key=lambda name: name != self.default_test)
            )

    def best_ridge(self) -> CrossValidation:
        return self._on_demand(
            "best_ridge",
            lambda solver: self.rows.restored_cv(reml.one_kernel(solver).out_of_sample()),
            lambda: ValueError(
                "This result was saved without its cross-validation, and no longer has its data. "
                "Fit the model again, and call ridge() before saving."
            ),
        )

    def classical(self, found: LeastSquares) -> Estimate:
        """By least squares, which is generalized if the rows are dependent."""
        return self.rows.restored(ols.estimate(found), by_kernel=False)

    def interval_spectrum(self) -> Spectrum | None:
        """The spectrum, if the bounded intervals use it."""
        estimate = self.estimate
        used = estimate.from_likelihood or estimate.cov.is_robust or self.signal
        if self.source and not self.source.given.has_spectrum and self.source.given.has_residuals:
            return None
        if not used or (self.source is None and self.known("spectrum") is None):
            # Files with components may lack it. It only lifts r2's lower end off 0.
            return None
        return self.spectrum()

    def any_spectrum(self) -> Spectrum | None:
        """The spectrum, unless it was lost with the data."""
        return self.spectrum() if self.source else self.known("spectrum")

    def routine_least_squares(self) -> LeastSquares | str:
        """The fit, or why a summary leaves it out."""
        if self.source is None:
            return self.known("least_squares") or "not computed before the data were removed"
        solver = self.source.solver
        if not solver.may_form_gram():
            return "not computed at this size: ask for .classical"
        try:
            return self.least_squares()
        except TooLargeError:
            return "not computed: too large for memory"


def _not_kept(what: str, request: str) -> Callable[[], ValueError]:
    return lambda: ValueError(
        f"This result no longer has its data, and its {what} was not computed beforehand. That "
        f"happens only on request where it is costly, as with a Gram matrix over "
        f"{ROUTINE_WIDTH:,} wide or a randomized fit. Fit again, and ask for {request} "
        "before saving."
    )
