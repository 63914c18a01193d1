"""The default: which method fit() chooses, and what a fit that fails its checks should do.

Each candidate takes the route of a named method, so an exact default has that method's own numbers.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from hdvar.exceptions import NotIdentifiedError, TooLargeError
from hdvar.fitting.diagnosis import Recommendation
from hdvar.fitting.preparation import prepare
from hdvar.fitting.request import Call
from hdvar.fitting.sample import Sample
from hdvar.fitting.store import Fit
from hdvar.inference import check_kinds as kinds
from hdvar.inference.checks import is_correlated
from hdvar.methods import adaptive, moments, ols, reml
from hdvar.methods.method import Method, Request
from hdvar.problem.predictor_cov import PredictorCov
from hdvar.problem.problem import Design
from hdvar.solvers import choice
from hdvar.solvers.route import LANCZOS_PROBES, Cost, Probes
from hdvar.solvers.solver import Solver

# A convention: the paper's estimator may have this many times the standard error of the next one.
_MOST_ERROR_RATIO = 2.0
_RANDOMIZED = " Its traces are randomized, as the data are too large for an exact fit."


@dataclass(frozen=True)
class Default:
    """The choice for one outcome."""

    sample: Sample
    name: str
    request: Request  # which names no method
    fit_by: Callable[[Sample, str, Request], Fit]  # the route of one that does

    def fit(self) -> Fit:
        """The fit by the first method that applies, with the reason."""
        if self.sample.first.components:
            return self._for_components()
        if self.sample.predictor_cov.is_assumed:
            return self._for_an_assumed_cov()
        whole = prepare(self.sample, self.name, self._request(adaptive.METHOD)).whole
        if self.sample.first.dependence:
            return self._supported(self._for_any_predictors(whole, "the rows share noise"))
        if self._is_tall(whole) or is_correlated(whole):
            return self._for_any_predictors(whole, "the predictors are many and correlated")
        paper = self._by(moments.METHOD, "the predictors are many and uncorrelated")
        return self._unless_unsound(paper)

    def _for_components(self) -> Fit:
        fit = self._by_reml("the model has components or random intercepts")
        if fit.diagnosis.needs("another method"):
            other = self._by(adaptive.METHOD, "REML fails its checks")
            return fit if other.diagnosis.fails(kinds.SUPPORT) else other
        return fit

    def _for_an_assumed_cov(self) -> Fit:
        paper = self._by(moments.METHOD, "predictor_cov is given")
        if paper.diagnosis.fails(kinds.VARIANCE, kinds.CORRELATION, kinds.ROWS):
            plain = replace(self, request=replace(self.request, predictor_cov=PredictorCov()))
            return plain._in_place_of_moments("the data do not bear out predictor_cov")
        return self._unless_unsound(paper)

    def _unless_unsound(self, paper: Fit) -> Fit:
        """The paper's estimator, unless it is in doubt, impossible or imprecise."""
        if not self.request.check:
            return paper
        diagnosis, estimate = paper.diagnosis, paper.estimate
        if diagnosis.failed or diagnosis.is_borderline or not estimate.is_possible:
            return self._in_place_of_moments("the paper's estimator is in doubt here")
        other = self._in_place_of_moments("the paper's estimator is imprecise here")
        is_precise = estimate.sigma2_error <= _MOST_ERROR_RATIO * other.estimate.sigma2_error
        return paper if is_precise else other

    def _in_place_of_moments(self, why: str) -> Fit:
        whole = prepare(self.sample, self.name, self._request(adaptive.METHOD)).whole
        return self._for_any_predictors(whole, why)

    def _for_any_predictors(self, whole: Solver, why: str) -> Fit:
        """Least squares or else, for the reason `why`, the adaptive estimator."""
        if self._is_tall(whole):
            return self._by(ols.METHOD, "it leaves enough residual degrees of freedom", robust=True)
        return self._by(adaptive.METHOD, why)

    def _supported(self, fit: Fit) -> Fit:
        """With a trend, what the fitted noise leaves of the variance need not be signal."""
        if fit.diagnosis.fails(kinds.SUPPORT) and fit.method == "ols":
            fit = self._by(adaptive.METHOD, "least squares would count shared noise as signal")
        if fit.diagnosis.fails(kinds.SUPPORT):
            return self._by_reml("the other methods would count shared noise as signal")
        return fit

    def _is_tall(self, whole: Solver) -> bool:
        """Whether least squares leaves half of the rows as residual df, and takes the options."""
        # A wide X of low rank may leave as many, but then determines no coefficient.
        if whole.design.wide or self.request.select or self._request(adaptive.METHOD).probes:
            return False
        least = whole.n / 2
        # Least squares sees weaker directions than the spectrum does, and so may have fewer.
        return whole.spectrum().null_count >= least and whole.least_squares().df_resid >= least

    def _by_reml(self, why: str) -> Fit:
        fit = self._by(reml.METHOD, why)
        if fit.diagnosis.needs("robust errors"):
            return self._by(reml.METHOD, why, robust=True)
        return fit

    def _by(self, method: Method, why: str, robust: bool = False) -> Fit:
        request = self._request(method, robust)
        fit = self.fit_by(self.sample, self.name, request)
        is_unasked = request.probes and not self.request.probes
        return replace(fit, why_chosen=f"{why}.{_RANDOMIZED if is_unasked else ''}")

    def _request(self, method: Method, robust: bool = False) -> Request:
        return naming(method, robust, self.request, self.sample.problem(self.name)[0].design)


def naming(method: Method, robust: bool, auto: Request, design: Design) -> Request:
    """The default's request with a method named. It has probes if the Gram matrix is too large."""
    cov_type = "robust" if robust or auto.cov_type == "robust" else method.cov_types[0]
    request = replace(auto, method=method, cov_type=cov_type, probes=None, is_auto=False)
    needs = method.needs(request)
    probes = auto.probes
    is_open = not (auto.select or auto.check == "always" or "traces" in auto.options)
    if is_open and choice.needs_probes(design, needs):
        probes = Probes(LANCZOS_PROBES, 0)
    if not probes or "traces" not in method.options or (needs == "passes" and not auto.check):
        return request
    if method is moments.METHOD:
        # The choice has already paid for a quadrature of the spectrum, which gives the traces.
        method = replace(method, needs=lambda request: "spectrum")
    return replace(request, method=method, probes=probes)


def recommendation(
    fit: Fit, sample: Sample, request: Request, fit_by: Callable[[Request], Fit]
) -> Recommendation:
    """A named method points to the default. If that fails too, the data are at fault."""
    if not request.is_auto:
        options = _shared_options(request)
        typed = ", ".join(f"{name}={value!r}" for name, value in options.items())
        advice = Recommendation("use the default", typed.replace("'", '"'))
        assert fit.data is not None
        has_spectrum = fit.data.checked.cost("spectrum") is Cost.INCLUDED
        if not has_spectrum or choice.has_costly_passes(fit.data.given.design, request.probes):
            return advice  # Quoting the default would take as long as this fit did, or longer.
        with suppress(NotIdentifiedError, TooLargeError):
            default = fit_by(Call("auto", None, request.check, options).request(sample))
            if not default.diagnosis.failed:
                return replace(advice, method=default.method, estimate=default.estimate.totals())
    if fit.diagnosis.fails(kinds.SUPPORT):
        return Recommendation("report the interval")
    return Recommendation(
        "reconsider the dependence" if fit.has_dependent_rows else "inspect the data"
    )


def _shared_options(request: Request) -> dict[str, object]:
    """The options with which the default can reuse this fit's work, and be typed again."""
    if request.select:
        return {"select": True}
    if request.probes is None:
        return {}
    options: dict[str, object] = {"traces": "randomized"}
    if "probes" in request.options:
        options["probes"] = request.probes.count
    if seed := request.probes.with_whole_seed.seed:
        options["seed"] = seed
    return options
