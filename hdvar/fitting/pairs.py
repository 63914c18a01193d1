"""The steps of correlating pairs of outcomes."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hdvar import methods
from hdvar._support import progress_bars
from hdvar._support.numerics import Array
from hdvar.dependence import noise_corr
from hdvar.exceptions import GENERAL_ERRORS, NotIdentifiedError
from hdvar.fitting.default import naming
from hdvar.fitting.many import Outcomes, group_by_rows
from hdvar.fitting.preparation import needs_of
from hdvar.fitting.request import Call
from hdvar.fitting.sample import Sample
from hdvar.fitting.store import Fit
from hdvar.inference.correlation import Correlation, PairEstimate, correlation, linear_pair
from hdvar.inputs.outcomes import assemble_one
from hdvar.methods import METHODS, adaptive, bivariate_components, bivariate_reml, reml, stopping
from hdvar.methods.method import Request
from hdvar.solvers import choice
from hdvar.solvers.solver import Solver

Pair = tuple[str, str]
# By component. The key is None where one row stands for the pair, or for all its components.
Correlations = dict[str | None, Correlation]

_COPIES_ABOVE = 1 - 1e-10


def correlate(
    outcomes: Outcomes, pairs: list[Pair], call: Call, fits: dict[str, Fit], alpha: float
) -> dict[Pair, Correlations]:
    by_pair: dict[Pair, Correlations] = {}
    with progress_bars.bar(len(pairs), "Pairs") as bar:
        for group, samples, errors, rows in _on_common_rows(outcomes, pairs):
            residuals: dict[str, Array] = {}
            for pair in group:
                if failed := [name for name in pair if name in errors]:
                    reason = f"In the {rows:,} rows that both have: {errors[failed[0]]}"
                    by_pair[pair] = {None: Correlation.undefined(rows, reason)}
                elif samples[pair[0]] is not samples[pair[1]]:
                    reason = "Only one varies within the groups. Average the other over each group."
                    by_pair[pair] = {None: Correlation.undefined(rows, reason)}
                else:
                    request = _request(call, samples[pair[0]], pair[0], [fits[k] for k in pair])
                    by_pair[pair] = _correlation(pair, samples, request, alpha, residuals)
                bar.update()
    return by_pair


def shares_rows(outcomes: Outcomes, pair: Pair) -> bool:
    return outcomes.samples[pair[0]] is outcomes.samples[pair[1]]


def _on_common_rows(
    outcomes: Outcomes, pairs: list[Pair]
) -> Iterator[tuple[list[Pair], dict[str, Sample], dict[str, Exception], int]]:
    """Pairs that have the same rows in common share a decomposition."""
    by_rows: dict[bytes, list[Pair]] = defaultdict(list)
    for pair in pairs:
        if not shares_rows(outcomes, pair):
            first, second = (outcomes.samples[name].first.rows_used for name in pair)
            by_rows[(first & second).tobytes()].append(pair)
    yield [pair for pair in pairs if shares_rows(outcomes, pair)], outcomes.samples, {}, 0

    inputs = outcomes.inputs
    factors = dict(zip(outcomes.names, inputs.formula.outcomes, strict=True))
    for key, group in by_rows.items():
        rows = np.frombuffer(key, dtype=bool)
        names = list(dict.fromkeys(name for pair in group for name in pair))
        # X is about to be read afresh. A pass shows that it is still what these outcomes met.
        design = outcomes.samples[names[0]].problem(names[0])[0].design
        design.times(np.zeros((len(design.scan.kept), 1)))
        datasets = {name: assemble_one(inputs, factors[name], rows) for name in names}
        yield group, *group_by_rows(datasets, inputs.arguments), int(rows.sum())


def _request(call: Call, sample: Sample, name: str, fits: list[Fit]) -> Request:
    """The fits' own. If the default chose two methods for a pair, it takes the adaptive one's."""
    request = call.request(sample)
    if not request.is_auto:
        return request
    method = METHODS[fits[0].method] if fits[0].method == fits[1].method else adaptive.METHOD
    robust = any(fit.cov_type == "robust" for fit in fits)
    return naming(method, robust, request, sample.problem(name)[0].design)


def _correlation(
    pair: Pair,
    samples: dict[str, Sample],
    request: Request,
    alpha: float,
    residuals: dict[str, Array],
) -> Correlations:
    """`residuals` keeps each outcome's leave-one-out residuals for its next pair."""
    first, second = (_solver(samples[name], name, request) for name in pair)
    rows = len(first.outcome.values)
    if abs(first.outcome.values @ second.outcome.values) > _COPIES_ABOVE * first.n:
        return {
            None: Correlation.undefined(rows, "These are one outcome, up to units and covariates.")
        }
    try:
        first, second = noise_corr.common(first, second)
        estimates = _estimates(first, second, request)
    except GENERAL_ERRORS:
        raise
    except ValueError as error:
        return {None: Correlation.undefined(rows, str(error))}
    both = None
    if request.cov_type == "robust":
        for name, solver in zip(pair, map(reml.one_kernel, (first, second)), strict=True):
            # Dependent rows are decorrelated anew for each pair.
            if name not in residuals or solver.design.fixed.noise.corr:
                residuals[name] = solver.leave_one_out(solver.cross_validation().penalty)[0]
        both = np.column_stack([residuals[name] for name in pair])
    return {name: correlation(each, pair, rows, alpha, both) for name, each in estimates.items()}


def _solver(sample: Sample, name: str, request: Request) -> Solver:
    """A solver that has the spectrum, which is exact unless the fit's own came from probes."""
    needs = needs_of(sample.datasets[name], request)
    return choice.for_fit(*sample.problem(name), needs, "always", request.probes, stopping.rule)


def _estimates(first: Solver, second: Solver, request: Request) -> dict[str | None, PairEstimate]:
    """An estimate for each component. A method that knows only one kernel leaves those to REML."""
    method = request.method
    if not method.correlates:
        raise NotIdentifiedError(f'method="{method.name}" gives no correlations. Use plain fit().')
    if first.design.kernel_count == 1:
        return {None: _estimate(first, second, request)}
    estimates = (method.pair_by_component or bivariate_components.by_reml)(first, second)
    return dict(zip(first.design.component_names, estimates, strict=True))


def _estimate(first: Solver, second: Solver, request: Request) -> PairEstimate:
    """The method's own estimate for a pair, or else Σwzz' at the mean of the outcomes' weights."""
    method = request.method
    spectrum = first.pair_spectrum(second)
    first.spectrum().require_identified()
    if method.pair:
        return method.pair(spectrum)
    weights = np.array([methods.weights_of(solver, request) for solver in (first, second)])
    return linear_pair(spectrum, weights.mean(axis=0), bivariate_reml.estimate(spectrum))
