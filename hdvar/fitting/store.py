"""The one store of results: what a fit found, and what is computed from its data on demand.

A result that was loaded, or had its data removed, is the same store with no `FitData`. It still has
all that was computed before then.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hdvar import methods
from hdvar._support.caching import Cache
from hdvar._support.numerics import Array
from hdvar.codecs import estimates, predictions
from hdvar.codecs.blocks import REAL, by_name, sequence, under
from hdvar.coefficients import COEFFICIENT_METHODS, gls
from hdvar.coefficients.least_squares import LeastSquaresFit
from hdvar.coefficients.method import FittedModel
from hdvar.coefficients.table import CoefficientTable, are_few
from hdvar.coefficients.targets import CoefficientColumns
from hdvar.dependence.restoring import BackTransform, FromDecorrelated
from hdvar.exceptions import NotIdentifiedError
from hdvar.fitting.comparing.steps import drop_each_term
from hdvar.fitting.comparison import COMPARED, COMPARISON, Compared, compare, papers_estimator
from hdvar.fitting.description import (
    Caveats,
    Coefficients,
    Description,
    SavedText,
    SelectedPredictors,
)
from hdvar.fitting.diagnosis import Diagnosis
from hdvar.fitting.on_demand import Budget, OnDemand, on_demand
from hdvar.fitting.preparation import Prepared
from hdvar.inference.estimate import Estimate, SamplingCov
from hdvar.inference.likelihood_ratio import likelihood_ratio_test, permutation_pvalue
from hdvar.inference.parameters import units
from hdvar.inference.signal import SignalTest, signal_test
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.design_info import SuspectColumns
from hdvar.methods import METHODS, increments, ols, reml
from hdvar.methods.increments import Increment
from hdvar.methods.method import Request
from hdvar.prediction import uncertainty
from hdvar.prediction.blup import Blup
from hdvar.prediction.random_effects import random_effects
from hdvar.prediction.regression import Regression, TrainingData
from hdvar.solvers import choice
from hdvar.solvers.route import Cost
from hdvar.solvers.solver import Solver, unwhitened
from hdvar.solvers.statistics import CrossValidation, LeastSquares, Spectrum

SIGNAL_TESTS = ("score", "lrt")


@dataclass(frozen=True)
class FitData:
    """The data of a live fit, with the solvers that read them."""

    dataset: Dataset
    given: Solver  # for the rows as they were given
    progress: bool | None
    missing_codes: dict[int, SuspectColumns]
    estimate: Estimate  # as the method gave it, for the `solver`
    request: Request
    checker: Solver | None = None  # if the checks had a solver of their own

    @property
    def prepared(self) -> Prepared:
        return Prepared.of(self.given, self.request.select)

    @property
    def whole(self) -> Solver:
        """The solver of the decorrelated rows, before any predictor is selected."""
        return self.prepared.whole

    @property
    def solver(self) -> Solver:
        """The solver that the methods see."""
        return self.prepared.solver

    @property
    def checked(self) -> Solver:
        """The tests and intervals use the spectrum that the checks did, but for any selection."""
        return self.checker or self.whole


def _spectrum_is_cheap(fit: "Fit", budget: Budget) -> bool:
    return budget.affords("checks") or fit.intervals_use_spectrum or bool(fit.known("spectrum"))


def _paper_is_cheap(fit: "Fit", budget: Budget) -> bool:
    has_spectrum = budget.solver.cost("spectrum") is Cost.INCLUDED
    return has_spectrum and fit.method != "moments"


def _is_solved_alone(fit: "Fit", budget: Budget) -> bool:
    return budget.is_alone and budget.affords("solves")


def _robust_cov_is_due(fit: "Fit", budget: Budget) -> bool:
    """Whether to compute a robust covariance that is lacking. It takes residuals."""
    has_residuals = budget.solver.cost("solves") is Cost.INCLUDED
    return has_residuals and methods.lacks_robust_cov(fit.estimate, METHODS[fit.method])


def _table_is_cheap(fit: "Fit", budget: Budget) -> bool:
    if not (fit.has_own_table and budget.is_one_of_few and budget.affords("solves")):
        return False
    is_ols = fit.coefficient_method == "ols"
    return is_ols or (bool(fit.description.covariates) and budget.affords("eigenbasis"))


def _without_rows(fit: "Fit", regression: Regression, budget: Budget) -> Regression:
    """A regression that still predicts, with its errors if those are small and hold no rows."""
    bare = Regression(None, is_lasso=regression.is_lasso).knowing(predictor=regression.predictor())
    has_errors = not (regression.is_lasso or fit.description.from_kernel)
    if has_errors and budget.is_alone and budget.affords("coefficient covariance"):
        blup = fit.model_of_errors(regression)
        errors = uncertainty.errors(blup) if blup is regression else None
        bare.knowing(noise=uncertainty.noise(regression, blup), errors=errors)
    return bare


_REGRESSION = {"is_revealing": True, "without_rows": _without_rows}


@dataclass(eq=False, repr=False)
class Fit(Cache):
    description: Description
    method: str
    cov_type: str
    estimate: Estimate
    diagnosis: Diagnosis
    signal: SignalTest | None  # if the checks computed it
    default_test: str  # of signal
    cross_validation: CrossValidation | None  # if the checks or the errors used it
    back_transform: BackTransform  # from the decorrelated rows to those that were given
    coefficients: Coefficients | None
    selected: SelectedPredictors | None
    data_warnings: int  # how many remarks doubt a row or a column
    caveats: Caveats | SavedText
    data: FitData | None = None
    why_chosen: str = ""  # the end of a sentence, if the method was not named
    why_no_predictions: str = ""  # or no more of them, once the data is gone

    @on_demand("test_signal()", under("known_spectrum", estimates.SPECTRUM), _spectrum_is_cheap)
    def spectrum(self, data: FitData) -> Spectrum:
        return data.checked.spectrum()

    @on_demand("test_signal()", under("known_permutation_pvalue", REAL), _spectrum_is_cheap)
    def permutation_pvalue(self, data: FitData) -> float:
        return permutation_pvalue(data.checked)

    @on_demand("conf_int()", under("known_robust_cov", estimates.SAMPLING_COV), _robust_cov_is_due)
    def robust_cov(self, data: FitData) -> SamplingCov:
        robust = methods.robust(data.estimate, data.solver)
        return data.prepared.restored(robust, METHODS[self.method]).cov

    @on_demand(
        ".classical",
        under("known_least_squares", estimates.LEAST_SQUARES),
        lambda fit, budget: budget.affords("gram"),
    )
    def least_squares(self, data: FitData) -> LeastSquares:
        return data.whole.least_squares()

    @on_demand("compare()", COMPARISON, lambda fit, budget: budget.affords("checks"))
    def comparison(self, data: FitData) -> dict[str, Compared]:
        return compare(data.prepared)

    @on_demand("compare()", under("known_alternatives", by_name(COMPARED)), _paper_is_cheap)
    def alternatives(self, data: FitData) -> dict[str, Compared]:
        """The methods that the summary sets beside this one: the paper's."""
        return papers_estimator(data.prepared)

    @on_demand(
        "drop1()",
        under("known_additions", sequence(estimates.INCREMENT)),
        lambda fit, budget: (
            fit.estimate.components and budget.is_alone and budget.affords("decompositions")
        ),
    )
    def drop1(self, data: FitData) -> list[Increment]:
        if self.estimate.components is None:
            return drop_each_term(data.dataset, data.given)
        solver = choice.for_exact_fit(data.solver.problem, data.solver.place)
        return increments.drop_each(solver, self.back_transform.factors_for)

    @on_demand(
        ".fe_params",
        under("known_fixed_effects", estimates.COEFFICIENT_TABLE),
        lambda fit, budget: budget.is_one_of_few and budget.affords("solves"),
    )
    def fixed_effects(self, data: FitData) -> CoefficientTable:
        return self._table_by(data, gls.model_based, self._kept_columns(data))

    @on_demand(
        'coefficients(method="gls")',
        under("known_gls", estimates.COEFFICIENT_TABLE),
        lambda fit, budget: fit.description.d and Fit.fixed_effects.is_cheap(fit, budget),
    )
    def gls_table(self, data: FitData) -> CoefficientTable:
        return self.coefficients_by(data, "gls", self._kept_columns(data))

    @on_demand(
        "coefficients()", under("known_coefficients", estimates.COEFFICIENT_TABLE), _table_is_cheap
    )
    def coefficient_table(self, data: FitData) -> CoefficientTable:
        return self.coefficients_by(data, self.coefficient_method, self._kept_columns(data))

    @on_demand(
        ".random_effects",
        under("random_effects", predictions.RANDOM_EFFECTS),
        lambda fit, budget: fit.has_random_effects and _is_solved_alone(fit, budget),
        is_revealing=True,
    )
    def random_effects(self, data: FitData) -> dict[str, pd.DataFrame]:
        return random_effects(data.dataset, self._blup(data))

    @on_demand(
        "ridge()",
        under("known_cross_validation", estimates.CROSS_VALIDATION),
        lambda fit, budget: budget.affords("checks") or _is_solved_alone(fit, budget),
    )
    def best_ridge(self, data: FitData) -> CrossValidation:
        return data.prepared.back_transform.restored_cv(
            reml.one_kernel(data.solver).out_of_sample()
        )

    @on_demand('ridge("reml")', under("known_reml_ridge", sequence(REAL, tuple)), _is_solved_alone)
    def reml_ridge(self, data: FitData) -> tuple[float, float]:
        return self.penalty_and_error(data, self.reml_regression())

    @on_demand(
        "predict()",
        predictions.regression("own"),
        lambda fit, budget: fit.coefficients or (fit.has_own_regression and budget.has_room),
        **_REGRESSION,
    )
    def own_regression(self, data: FitData) -> Regression:
        """The regression of least squares, or of a lasso."""
        if (lasso := self.estimate.coefficients) is not None:
            regression = Regression(self._training_data(data, data.solver), is_lasso=True)
            return regression.knowing(coefficients=lasso)
        rows = replace(self._training_data(data, data.given), df=self.back_transform.coefficient_df)
        if not self.has_own_table:
            return Regression(rows)
        return Regression(rows, sandwiches=lambda: LeastSquaresFit(data.dataset, data.given).covs())

    @on_demand(
        "ridge().predict()",
        predictions.regression("cv"),
        lambda fit, budget: (
            budget.affords("solves")
            and (budget.is_alone or (budget.has_room and not fit.has_own_regression))
        ),
        **_REGRESSION,
    )
    def cv_regression(self, data: FitData) -> Regression:
        solver = reml.one_kernel(data.solver)
        return Regression(
            self._training_data(data, solver), solver.out_of_sample().penalty, is_best=True
        )

    @on_demand(
        'ridge("reml").predict()', predictions.regression("reml"), _is_solved_alone, **_REGRESSION
    )
    def reml_regression(self, data: FitData) -> Regression:
        blup = self._blup(data)
        return Regression(self._training_data(data, blup.solver), blup.penalty)

    def coefficients_by(
        self, data: FitData, method: str, positions: Array, is_joint: bool = False
    ) -> CoefficientTable:
        """The table of the columns at `positions`, with correlations if `is_joint` or if few."""
        return self._table_by(data, COEFFICIENT_METHODS[method].estimate, positions, is_joint)

    def _table_by(
        self,
        data: FitData,
        estimate: Callable[[FittedModel, Array, bool], CoefficientTable],
        positions: Array,
        is_joint: bool = False,
    ) -> CoefficientTable:
        def left_out() -> Array:
            solver = reml.one_kernel(unwhitened(data.solver))
            ridge = Regression(self._training_data(data, solver), solver.out_of_sample().penalty)
            return ridge.left_out()[0]

        model = FittedModel(
            data.dataset,
            data.given,
            data.solver,
            is_least_squares=METHODS[self.method].is_least_squares,
            is_robust=self.cov_type == "robust",
            select=data.request.select,
            most_df=self.back_transform.coefficient_df,
            blup=lambda: self._blup(data),
            left_out=left_out,
        )
        is_joint = is_joint or are_few(len(positions), len(data.dataset.outcome))
        table = estimate(model, positions, is_joint)
        columns = CoefficientColumns(data.dataset, data.given.design)
        return replace(table, terms=list(map(columns.term, positions)))

    def _kept_columns(self, data: FitData) -> Array:
        """The fixed effects, which for least squares are all the columns."""
        columns = CoefficientColumns(data.dataset, data.given.design)
        is_all = self.coefficient_method == "ols"
        return np.arange(len(columns.labels if is_all else columns.fixed_labels))

    def ridge_regression(self, data: FitData, alpha: float) -> Regression:
        """Ridge regression at a penalty in the units of `ridge_alpha`. It is not kept."""
        penalty = alpha / data.solver.design.total_variance
        return Regression(self._training_data(data, reml.one_kernel(data.solver)), penalty)

    def _training_data(self, data: FitData, solver: Solver) -> TrainingData:
        given = data.given.design
        df = self.back_transform.effective_rows
        return TrainingData(data.dataset, given, solver, data.progress, df, data.missing_codes)

    def _blup(self, data: FitData) -> Blup:
        return self.cached("at REML's variances", lambda: Blup(data.solver))

    @property
    def coefficient_method(self) -> str:
        """The default method. A model of random intercepts alone takes GLS, as lme4 does."""
        if METHODS[self.method].is_least_squares:
            return "ols"
        return "debiased" if self.description.d else "gls"

    @property
    def has_own_table(self) -> bool:
        """Whether that method's coefficients or errors differ from `fixed_effects`."""
        if self.coefficient_method == "ols":
            return self.cov_type == "robust" or self.has_dependent_rows
        return self.coefficient_method == "debiased"

    @property
    def has_dependent_rows(self) -> bool:
        return isinstance(self.back_transform, FromDecorrelated)

    @property
    def has_own_regression(self) -> bool:
        """A kernel has no coefficients to print, so there the default keeps to ridge regression."""
        is_default_for_kernel = self.description.from_kernel and self.why_chosen
        is_least_squares = METHODS[self.method].is_least_squares and not is_default_for_kernel
        return is_least_squares or self.coefficients is not None

    @property
    def has_random_effects(self) -> bool:
        return self.description.from_kernel or self.estimate.has_random_intercept

    def regression(self) -> Regression:
        """The regression that the result predicts with."""
        return self.own_regression() if self.has_own_regression else self.cv_regression()

    def model_of_errors(self, regression: Regression) -> Regression:
        """The regression whose model gives the errors of this one: the BLUP, or else itself.

        A penalty that cross-validation chose says little of them, as it may be near 0 by chance.
        """
        if regression.rows is None:
            has_errors = regression.known("errors")
            return regression if has_errors else self.known("reml_regression") or regression
        if regression.penalty:
            with suppress(NotIdentifiedError):
                blup = self.reml_regression()
                # With no noise at all, rounding may decide the BLUP's residuals.
                if np.isnan(blup.left_out()[0]).sum() <= np.isnan(regression.left_out()[0]).sum():
                    return blup
        return regression

    def penalty_and_error(self, data: FitData, regression: Regression) -> tuple[float, float]:
        """A regression's penalty over the mean eigenvalue, and its left-out error over T₁."""
        alpha = regression.penalty * data.solver.design.total_variance
        if np.isnan(error := regression.cv_error()):
            raise ValueError(
                f"alpha={alpha:.3g} is so small that rounding decides some leave-one-out "
                'residuals. Use a larger one, or fit("ols") for least squares.'
            )
        return alpha / self.description.total_variance, error / self.description.variance

    def signal_test(self, method: str) -> SignalTest:
        if self.signal and self.signal.method == method:
            return self.signal
        if method == "score":
            return self.back_transform.restored_test(signal_test(self.spectrum()))
        # For dependent rows a test that fits R again decides, as its statistic is the smaller.
        test = likelihood_ratio_test(self.spectrum(), simulate=not self.has_dependent_rows)
        # Older files lack the p-value among shuffles, and have only the Gaussian one.
        shuffled = self.permutation_pvalue() if self.data else self.known("permutation_pvalue")
        return self.back_transform.restored_test(
            replace(test, pvalue=max(test.pvalue, shuffled or 0.0))
        )

    def cheap_tests(self) -> Iterator[SignalTest]:
        """The tests of signal that cost no further decomposition, the method's own first."""
        if self.signal and (self.signal.method == "lrt" or self.interval_spectrum() is None):
            yield self.signal
        elif self.signal:
            yield from map(
                self.signal_test, sorted(SIGNAL_TESTS, key=lambda name: name != self.default_test)
            )

    def classical(self, least_squares: LeastSquares) -> Estimate:
        """The estimate by least squares, which is generalized if the rows are dependent."""
        return self.back_transform.restored(ols.estimate(least_squares), by_kernel=False)

    @property
    def intervals_use_spectrum(self) -> bool:
        """A fit whose solves need no spectrum does without. It only lifts r2's lower end off 0."""
        given = self.data and self.data.given
        if given and given.cost("solves") < given.cost("spectrum"):
            return False
        return bool(self.estimate.from_likelihood or self.estimate.cov.is_robust or self.signal)

    def interval_spectrum(self) -> Spectrum | None:
        """The spectrum, if the bounded intervals use it."""
        return self.any_spectrum() if self.intervals_use_spectrum else None

    def bounded_intervals(self, alpha: float) -> Array:
        """The (4, 2) ends, in the caller's units."""
        estimate = self.estimate
        if not isinstance(cov := Fit.robust_cov.for_summary(self), str):
            estimate = replace(estimate, robust_cov=cov)
        ends = estimate.bounded_intervals(self.description.n, alpha, self.interval_spectrum())
        return ends * units(self.description.variance)[:, None]

    def any_spectrum(self) -> Spectrum | None:
        """The spectrum, unless it was lost with the data."""
        return self.spectrum() if self.data else self.known("spectrum")


ON_DEMAND = [each for each in vars(Fit).values() if isinstance(each, OnDemand)]
