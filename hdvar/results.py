"""The results of a fit.

Saved files name this module and class, so neither may move.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from hdvar._support import memory, progress_bars, validation
from hdvar._support.numerics import Array
from hdvar.coefficient_results import CoefficientResults
from hdvar.coefficients.statsmodels_fit import by_statsmodels
from hdvar.coefficients.table import DETERMINED
from hdvar.exceptions import DesignWarning, OversamplingWarning, warn
from hdvar.fitting import coefficients, hypotheses, prediction
from hdvar.fitting.prediction import RidgeFit
from hdvar.fitting.store import SIGNAL_TESTS, Fit
from hdvar.inference.parameters import NAMES, Parameters, parameter_values
from hdvar.inference.signal import SignalTest
from hdvar.methods import METHODS
from hdvar.prediction.results import PredictionResults
from hdvar.report import coefficients as coefficient_report
from hdvar.report import components as component_report
from hdvar.report import (
    frames,
    plots,
    prediction_plots,
    shared_noise,
    statsmodels_compat,
)
from hdvar.report.classical import Classical
from hdvar.report.diagnostics import Diagnostics
from hdvar.report.rendering import Summary
from hdvar.report.summary import full_summary, slim_summary
from hdvar.saving import keeping, saved_form
from hdvar.saving.saveable import Saveable


class HighDimOLSResults(Saveable):
    """What :meth:`HighDimOLS.fit` returns.

    Its Series and DataFrames are indexed ``["sigma2", "tau2", "snr", "r2"]``. A named
    method's estimates are not clipped, so a variance can come out negative.
    """

    model: Any
    _fit: Fit

    @classmethod
    def _of(cls, model: Any, fit: Fit) -> "HighDimOLSResults":
        results = cls()
        results.model = model
        results._fit = fit
        return results

    @property
    def _variance(self) -> float:
        return self._fit.description.variance

    @property
    def _parameters(self) -> Parameters:
        return Parameters.of(self._fit.estimate, self._variance)

    @property
    def sigma2(self) -> float:
        """The residual variance σ². ``scale`` is its statsmodels name."""
        return parameter_values(self._fit.estimate, self._variance)[0]

    @property
    def tau2(self) -> float:
        """The signal strength τ², the variance that the predictors explain."""
        return parameter_values(self._fit.estimate, self._variance)[1]

    @property
    def snr(self) -> float:
        """The signal-to-noise ratio τ²/σ². NaN unless ``sigma2`` is positive."""
        return parameter_values(self._fit.estimate, self._variance)[2]

    @property
    def r2(self) -> float:
        """The share explained, τ²/(σ² + τ²).

        ``rsquared`` and ``rsquared_adj`` are other names for it. For least squares, all three are
        the adjusted R² of statsmodels and R, and not their plain R².
        """
        return parameter_values(self._fit.estimate, self._variance)[3]

    scale = sigma2
    rsquared = rsquared_adj = r2
    use_t = False

    @property
    def params(self) -> pd.Series:
        """The four estimates."""
        return _series(self._parameters.values)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors. NaN for the two lasso methods."""
        return _series(self._parameters.errors)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error: a z statistic."""
        return _series(self._parameters.z)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the z statistics. To test for signal, use :meth:`test_signal`."""
        return _series(self._parameters.pvalues)

    @property
    def method(self) -> str:
        """The name of the method that was used, whether it was named or chosen."""
        return self._fit.method

    @property
    def cov_type(self) -> str:
        """The kind of standard error."""
        return self._fit.cov_type

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.description.nobs

    @property
    def nobs_effective(self) -> int:
        """The paper's n, which is the rows less the rank of the intercept and covariates."""
        return self._fit.description.n

    @property
    def n_predictors(self) -> int:
        """The paper's d, which is the number of predictors that are not constant."""
        return self._fit.description.d

    @property
    def diagnostics(self) -> Diagnostics:
        """What the checks found."""
        return Diagnostics(self._fit)

    @property
    def classical(self) -> Classical | None:
        """The least-squares estimates, or None with no residual degrees of freedom."""
        return Classical(self._fit) if self._fit.least_squares().df_resid else None

    @property
    def noise_corr(self) -> pd.DataFrame | None:
        """The correlation of the noise, or None without ``groups`` and ``time``.

        The row ``groups`` is the share of σ² that a group's rows have in common. The row ``time``
        is the correlation of the rest in rows one step apart, where a step is the median gap.
        Each has an ``estimate``, and a 95% interval from ``lower`` to ``upper``.
        """
        return shared_noise.frame(self._fit, 0.05)

    @property
    def coef(self) -> pd.Series | None:
        """The coefficients of the two lasso methods, in the data's units. Otherwise None."""
        lasso = self._fit.coefficients
        return None if lasso is None else pd.Series(lasso.values, index=lasso.labels, name="coef")

    @property
    def selected(self) -> list[str] | None:
        """The predictors that ``select=True`` fitted one by one, in the order of their selection.

        It is empty if none stood out, and None without that option.
        """
        return None if self._fit.selected is None else list(self._fit.selected.labels)

    @property
    def ridge_alpha(self) -> float:
        """The ridge penalty that this fit's SNR implies, as ``alpha`` for scikit-learn's ``Ridge``.

        It is the predictors' total variance over the SNR: d/snr for standardized ones. It
        applies to the predictors as the model scaled them, so standardize them for
        ``Ridge`` too unless the model did not. Infinite when no signal is found, and NaN
        when ``snr`` is. It is a poor penalty when the fit fails its checks, so to predict,
        use :meth:`ridge`.
        """
        return math.inf if self.snr <= 0 else self._fit.description.total_variance / self.snr

    @property
    def components(self) -> pd.DataFrame | None:
        """One row for each component, or None without any.

        It gives ``n_predictors``, ``tau2`` and its ``share`` of the total variance, each with an
        ``_se``. The share's 95% interval runs from ``share_lower`` to ``share_upper``, which
        ``lower`` and ``upper`` repeat. They assume that each component's signal is spread evenly
        over its predictors, which :meth:`drop1` does not.

        ``variance`` is that of one effect: of a group's intercept, as lme4 prints it, or of the
        coefficient of one predictor as the model scaled it. For a kernel, it is the coefficient of
        the kernel as it was given.
        """
        return component_report.frame(self._fit, 0.05) if self._fit.estimate.components else None

    def coefficients(self, names: Any = None, *, method: str | None = None) -> CoefficientResults:
        """Coefficients with standard errors, tests and intervals, even where d exceeds n.

        Parameters
        ----------
        names : label or list of labels, optional
            Of covariates or predictors. A factor's term stands for its columns. The default is the
            covariates, or every predictor if there are none. After least squares it is the
            intercept and every column.
        method : {"debiased", "ols", "gls"}, optional
            ``"debiased"`` lets the predictors drive both a column and the outcome. Its errors allow
            for unequal noise, and for ``groups`` or ``time``. It is the default, but for these two
            cases.

            ``"ols"`` is the default after least squares, and equals statsmodels' with
            ``use_t=True``. Its errors are HC3 if the fit's ``cov_type`` is ``"robust"``, and
            otherwise classical. They are clustered with ``groups``, and HAC with ``time`` alone.
            Those two are raised where they would be too small, as with few treated groups.

            ``"gls"`` gives :attr:`fe_params`. It is the most precise for a covariate that is
            unrelated to the predictors, as in a randomized trial, and is biased otherwise. Its
            errors allow for unequal noise. Where the only predictors are random intercepts it is
            the default, and has lme4's errors.

        Warns
        -----
        DesignWarning
            Where the predictors determine a column exactly, so that its interval is infinite.
        """
        selection = coefficients.select(self._fit, names, method)
        if reason := coefficient_report.flaws(selection.table).get(DETERMINED):
            warn(reason, DesignWarning)
        return CoefficientResults(selection, self._fit)

    @property
    def fe_params(self) -> pd.Series:
        """The intercept and the covariates' coefficients, by generalized least squares (GLS).

        They are biased if the covariates are related to the predictors. For coefficients that
        allow for that, with tests and intervals, call :meth:`coefficients`.

        They are taken at REML's variances, as in statsmodels' ``MixedLM``, whichever method was
        fitted. The intercept is for predictors at their means. For ``"ols"`` they are those of
        least squares, and the predictors' follow. A coefficient that the data do not determine is
        NaN.
        """
        table = self._fit.fixed_effects()
        return pd.Series(table.values, table.labels, float, "fe_params", copy=True)

    @property
    def bse_fe(self) -> pd.Series:
        """The standard errors of :attr:`fe_params`. For robust ones, call :meth:`coefficients`."""
        table = self._fit.fixed_effects()
        return pd.Series(table.errors, table.labels, float, "bse_fe", copy=True)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame] | None:
        """A table for each random intercept and each kernel, or None if the model has neither.

        ``blup`` is the best linear unbiased prediction of each effect, at REML's variances, and
        ``std_err`` is the standard deviation of its error.

        A random intercept has a row for each level. Its ``cond_sd`` takes the fixed effects as
        known, as lme4's ``condsd`` does, and so is smaller.

        A kernel has a row for every sample that it was given with, and ``measured`` says which
        the fit used. These breeding values are differences from the mean of the measured rows. A
        lone kernel is named ``"kernel"``.
        """
        if not self._fit.has_random_effects:
            return None
        return {name: table.copy() for name, table in self._fit.random_effects().items()}

    def drop1(self, alpha: float = 0.05) -> pd.DataFrame:
        """What each component adds beyond all the others, by the ridge path.

        With no components, each term of the predictors is dropped in turn, for up to 200 terms. As
        in R, one that is part of an interaction is not dropped.

        ``tau2`` is how much σ² rises without it, with its ``std_err`` and an interval from
        ``tau2_lower`` to ``tau2_upper``. ``lower`` and ``upper`` are the same. ``share``,
        ``share_lower`` and ``share_upper`` are those over the outcome's variance, and ``pvalue``
        tests that it is 0. The components need not be independent, nor the signal even.

        Warns
        -----
        DesignWarning
            For a component that is constant within each level of a random intercept, such as an
            outer grouping. It cannot add anything.
        """
        name = "component" if self._fit.estimate.components else "term"
        return frames.increments_frame(self._fit.drop1(), self._variance, alpha, name)

    def plot_components(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Plot each component's share with its interval, and return the figure."""
        alpha = validation.between(alpha, "alpha", 0, 1)
        return component_report.plot(self._fit, alpha, ax)

    def ridge(self, alpha: float | str = "cv") -> RidgeFit:
        """Fit a ridge regression, for predictions, residuals and the cross-validated error.

        It is the same for every method and ``predictor_cov``. With ``select=True`` it does not
        penalize the selected predictors, and a row is left out of their selection too.

        Parameters
        ----------
        alpha : {"cv", "reml"} or float
            The penalty: the one with the least leave-one-out error, the one that REML
            implies (which gives the BLUP), or a number on the scale of :attr:`ridge_alpha`.
        """
        return prediction.ridge(self._fit, alpha)

    def predict(
        self, exog: Any = None, *, covariates: Any = None, predictors: Any = None
    ) -> pd.Series:
        """Predict new rows by :meth:`ridge`. Least squares and the lassos use their own fit.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            With a formula, rows like the model's data, which need no outcome. They go
            through the transforms, levels and means that the model learnt. Otherwise rows
            like the model's ``exog``. For a model of a kernel, its new rows, with a column
            for each of the model's samples, or a dict of those for several kernels. By default,
            the model's own rows.
        covariates, predictors : array_like, optional
            Those of the new rows, if the model got them as tables of their own.

        Notes
        -----
        A missing value is filled in under ``missing="mean"``, gives NaN under ``"drop"``, and
        is an error under ``"raise"``. Columns are matched by label, and rows as ``join`` says.
        Genotypes are matched by variant, and flipped where they count the other allele. A group
        that the model has not seen gets a random intercept of 0.
        """
        given = {"exog": exog, "covariates": covariates, "predictors": predictors}
        return self._fit.regression().predict(given)

    def get_prediction(
        self,
        exog: Any = None,
        *,
        covariates: Any = None,
        predictors: Any = None,
        weights: Any = None,
    ) -> PredictionResults:
        """What :meth:`predict` gives, with standard errors and intervals, as in statsmodels.

        After least squares, the means have errors of the same kind as :meth:`coefficients`.
        Otherwise the interval for a new observation rests on the errors of rows that were left out.
        With ``groups`` or ``time`` it is for a row of a new group, or from another stretch of time.
        The lassos have none.

        Parameters
        ----------
        exog, covariates, predictors
            As for :meth:`predict`. A kernel's new rows also need each one's entry with itself,
            unless the model's kernel had that sample.
        weights : float, label or array_like, optional
            Those of the new rows, on the scale of the model's. If the model took its weights from
            a column, that column is the default.
        """
        given = {"exog": exog, "covariates": covariates, "predictors": predictors}
        return prediction.get_prediction(self._fit, self._fit.regression(), given, weights)

    @property
    def fittedvalues(self) -> pd.Series:
        """What :meth:`predict` gives for the rows used, with their index."""
        return self._fit.regression().fittedvalues()

    @property
    def resid(self) -> pd.Series:
        """The outcome less ``fittedvalues``. For honest errors, see ``ridge().loo_resid``."""
        return self._fit.regression().resid()

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the four estimates. Its rank is 2."""
        return pd.DataFrame(self._parameters.covariance, index=NAMES, columns=NAMES)

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Confidence intervals, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "bounded"}, optional
            By default ``"wald"`` for the paper's estimator, ``"moments"``, and otherwise
            ``"bounded"``.

            A Wald interval is the estimate plus or minus a multiple of its standard error. A
            bounded one holds only possible values, and covers better on real data. Its upper end
            for ``snr`` may be infinite. It allows for heavy tails and unequal noise, except after
            ``fit("ols")``, where it is the exact χ² interval, and after moments with
            ``check=False``, which has no residuals. ``cov_type="robust"`` covers those two.
        """
        ends = pd.DataFrame(self._intervals(alpha, method), index=NAMES)
        return statsmodels_compat.pointing_to_coefficients(ends)

    def _intervals(self, alpha: float, method: str | None) -> Array:
        return frames.intervals(self._fit, alpha, method)

    def liability(self, prevalence: float, *, alpha: float = 0.05) -> pd.Series:
        r"""For an outcome with two values, r2 on the scale of an underlying Gaussian liability.

        The larger value counts as a case, as the name of the Series says. It holds ``r2``,
        ``std_err``, and the Wald interval's ``lower`` and ``upper``. If the sample has more cases
        than the population, only the paper's estimator is right. So after plain ``fit()`` these
        figures are then that one's, whichever method was chosen.

        Parameters
        ----------
        prevalence : float
            The share of cases in the population, K.
        alpha : float
            One minus the confidence level.

        Warns
        -----
        AssumptionWarning
            For any named method but moments, if the sample has more cases than the population.

        Notes
        -----
        With P the share of cases in the sample, and z the normal density at the threshold,
        each figure is multiplied by :math:`K^2(1-K)^2/\{z^2P(1-P)\}`.
        """
        prevalence = validation.between(prevalence, "prevalence", 0, 1)
        described = self._fit.description
        if (cases := described.cases) is None:
            raise ValueError(
                f"liability() is for an outcome with two values, and {described.outcome!r} has "
                'more, or was saved in format 1. Fit a two-valued one, as in "I(y > 0) ~ .".'
            )
        name = f"liability scale, where {described.outcome} = {cases.case:g} is a case"
        estimate = self._fit.estimate
        is_biased = not METHODS[self.method].allows_oversampling and cases.are_oversampled(
            prevalence, self.nobs
        )
        if is_biased and self._fit.why_chosen:
            estimate = self._fit.alternatives()["moments"].estimate
            name += ", by moments"
        elif is_biased:
            warn(
                f"{cases.share:.1%} of the rows are cases, for a prevalence of {prevalence:.3g}. "
                f'With such sampling method="{self.method}" misjudges r2 on the liability scale. '
                'Use fit("moments").',
                OversamplingWarning,
            )
        parameters = Parameters.of(estimate, self._variance)
        ends = frames.intervals(self._fit, alpha, "wald", estimate)[3]
        observed = [parameters.values[3], parameters.errors[3], *ends]
        return pd.Series(
            observed, ["r2", "std_err", "lower", "upper"], name=name
        ) * cases.liability_factor(prevalence)

    def test_signal(self, method: str | None = None) -> SignalTest:
        """Test τ² = 0. With Gaussian noise either test is exact for any X, whatever d is.

        With ``groups`` or ``time`` it is approximate, as their correlation has to be estimated.

        Parameters
        ----------
        method : {"score", "lrt"}, optional
            The score test looks along the predictors' strongest directions. The restricted
            likelihood ratio test also finds signal in weaker ones, and its p-value is simulated
            from a fixed seed. It allows for heavy tails, by shuffling the outcome.
            The default is ``"lrt"`` for the adaptive estimator and the ridge path, and
            ``"score"`` for the other methods.
        """
        method = self._fit.default_test if method is None else method
        return self._fit.signal_test(validation.one_of(method, "method", SIGNAL_TESTS))

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> Any:
        """Tests of linear hypotheses, such as ``"r2 = 0.5"`` or ``"dose = 0"``, as in statsmodels.

        Those of the four estimates are z-tests, or with ``use_t``, t-tests on ``nobs_effective``
        degrees of freedom. Those of coefficients are :meth:`CoefficientResults.t_test`'s.

        The name of a component stands for its τ², so that ``"genes = diet"`` compares two by a
        z-test. A name with two meanings is refused. Then write ``tau2[genes]`` for a component, or
        ``params[snr]`` for one of the four estimates, or call the test on :meth:`coefficients`.

        Weights in a Series or a DataFrame are matched by label. Any other matrix has a column for
        each of the four estimates, or for each row of :meth:`coefficients`. If those are four too,
        it is refused.
        """
        from hdvar import contrast_results  # which is slow to import

        tested = hypotheses.interpret(self._fit, r_matrix)
        if isinstance(tested, tuple):
            return CoefficientResults(tested[0], self._fit).t_test(tested[1], use_t=use_t)
        return contrast_results.t_test(tested, bool(use_t))

    def wald_test(self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True) -> Any:
        """A joint χ² test (F, with ``use_f``) of hypotheses such as ``"sigma2 = 1, tau2 = 1"``.

        For coefficients, or a factor's term, it is :meth:`CoefficientResults.wald_test`.
        """
        from hdvar import contrast_results  # which is slow to import

        tested = hypotheses.interpret(self._fit, r_matrix)
        if isinstance(tested, tuple):
            table = CoefficientResults(tested[0], self._fit)
            return table.wald_test(tested[1], use_f=use_f, scalar=scalar)
        return contrast_results.wald_test(tested, bool(use_f), scalar)

    def to_statsmodels(self) -> Any:
        """After least squares, statsmodels' own results of the same regression.

        They have ``aic`` and ``get_influence``, and serve statsmodels' diagnostic tests and plots.
        Their coefficients and errors equal those of :meth:`coefficients`, and their outcome is
        less any offset. With ``groups`` or ``time`` all else in them takes the rows to be
        independent, and with ``time`` alone the rows are in its order.
        """
        if not METHODS[self.method].is_least_squares:
            raise ValueError(
                f'statsmodels has no results equal to those of method="{self.method}". Call '
                'model.fit("ols").to_statsmodels(), which needs more rows than columns.'
            )
        data = prediction.with_rows(self._fit.data)
        with progress_bars.showing(data.progress), memory.guard():
            return by_statsmodels(data.dataset, data.given.design, self.cov_type == "robust")

    @property
    def _results(self) -> Any:
        return statsmodels_compat.unlabelled(self)

    def summary(
        self, alpha: float = 0.05, *, slim: bool = False, method: str | None = None
    ) -> Summary:
        """A statsmodels ``Summary``, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        It opens with the answer, the reason for its method, and the verdict of the checks.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        slim : bool
            Whether to give only that opening, the four estimates and the first few
            coefficients, in about 20 lines.
        method : {"wald", "bounded"}, optional
            The intervals of the comparison and of the slim table, as for :meth:`conf_int`. The
            full table has both kinds, and those of the opening are always bounded.
        """
        build = slim_summary if validation.flag(slim, "slim") else full_summary
        method = frames.kind_of(self._fit, method)
        return build(self._fit, validation.between(alpha, "alpha", 0, 1), method)

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """One row for each parameter: estimate, standard error, z, p and :meth:`conf_int`."""
        low, high = self._intervals(alpha, method).T
        columns = {"estimate": self.params, "std_err": self.bse, "z": self.tvalues}
        return pd.DataFrame({**columns, "pvalue": self.pvalues, "lower": low, "upper": high})

    def compare(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """One row for each method, this fit's first, with intervals for sigma2 and r2.

        The others are moments, REML, EigenPrism, the ridge path, the adaptive estimator and, where
        it is defined, least squares. The arguments are those of :meth:`conf_int`, and every row has
        this fit's kind of interval.
        """
        fit = self._fit
        own = {self.method: self._fit.estimate}
        others = {name: each.estimate for name, each in fit.comparison().items()}
        return frames.comparison_frame(fit, own | others | own, alpha, method, fit.any_spectrum)

    def plot_compare(
        self,
        ax: Any = None,
        *,
        parameter: str = "sigma2",
        alpha: float = 0.05,
        method: str | None = None,
    ) -> Any:
        """Plot :meth:`compare` for ``"sigma2"`` or ``"r2"``, and return the figure.

        Methods that fail their checks are marked. The axis is logarithmic if they differ widely.
        """
        parameter = validation.one_of(parameter, "parameter", ("sigma2", "r2"))
        frame = self.compare(alpha, method)
        interval = (
            f"{100 * (1 - alpha):g}% {frames.KINDS[frames.kind_of(self._fit, method)]} interval"
        )
        return plots.plot_comparison(self._fit, frame, parameter, interval, ax)

    def plot_spectrum(self, ax: Any = None) -> Any:
        """Plot the outcome's variance along each direction of X, and return the figure.

        If the signal is spread evenly, the points follow the line σ² + τ²λ/mean(λ). That of REML
        is drawn, and this fit's. The variance axis is logarithmic, so they appear curved. For a
        method that fits no such line, such as the adaptive estimator, only σ² is marked. A
        band shows the bounded interval of this fit's σ².
        """
        return plots.plot_spectrum(self._fit, ax)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Plot the leave-one-out residuals of :meth:`ridge`, and return the figure.

        The rows that carry most of the squared error are named by their index.
        """
        return prediction_plots.plot_residuals(self._fit, ax)

    def plot_predictions(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Plot the outcome against its left-out prediction by :meth:`ridge`, and return the figure.

        The band is a typical row's interval for a new observation. The dashed lines are the noise
        floor: the interval that the true coefficients would give, if the noise were Gaussian. The
        strips around them show how well that floor is known.
        """
        alpha = validation.between(alpha, "alpha", 0, 1)
        return prediction_plots.plot_predictions(self._fit, alpha, ax)

    @property
    def _fits(self) -> dict[str, Fit]:
        return {self._fit.description.outcome: self._fit}

    def _state(self, remove_data: bool) -> dict[str, Any]:
        labels = None if remove_data else self._labels()
        return saved_form.to_plain(keeping.without_data(self._fit, remove_data), labels)

    def _restore(self, state: Any, passed: Mapping[str, Any]) -> None:
        self._detach(*saved_form.from_plain(state, passed))

    def _detach(self, fit: Fit, labels: list[str] | None) -> "HighDimOLSResults":
        outcome = fit.description.outcome
        formula = fit.description.formula
        self._fit = fit
        self.model = statsmodels_compat.DetachedModel(outcome, labels, formula)
        return self

    def _labels(self) -> list[str] | None:
        """The model's own list, which outcomes with the same rows share."""
        return self._fit.data.dataset.labels if self._fit.data else self.model.exog_names

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        failed = ", checks FAILED" if self.diagnostics.passed is False else ""
        return f"<HighDimOLSResults by {self.method}: {values}{failed}>"

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> Any:
            raise statsmodels_compat.no_attribute(self, name)


def _series(values: Array) -> pd.Series:
    return statsmodels_compat.pointing_to_coefficients(pd.Series(values, index=NAMES))
