"""The steps of correlating pairs of outcomes."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from hdvar._support import progress_bars
from hdvar.design import passes
from hdvar.design.regression import Regression
from hdvar.fitting.many import GENERAL_ERRORS, Outcomes, prepare
from hdvar.fitting.preparation import Preparation
from hdvar.fitting.steps import Plan
from hdvar.inference.correlation import Correlation, correlation
from hdvar.inputs.outcomes import assemble_one

Pair = tuple[str, str]

_COPIES_ABOVE = 1 - 1e-10


def correlate(
    outcomes: Outcomes, pairs: list[Pair], call: tuple[Any, ...], alpha: float
) -> dict[Pair, Correlation]:
    """`call` holds the arguments of the fit."""
    found = {}
    with progress_bars.bar(len(pairs), "Pairs") as bar:
        for group, prepared, errors, rows in _on_common_rows(outcomes, pairs):
            residuals: dict[str, Any] = {}
            for pair in group:
                if failed := [name for name in pair if name in errors]:
                    reason = f"In the {rows:,} rows that both have: {errors[failed[0]]}"
                    found[pair] = Correlation.undefined(rows, reason)
                else:
                    found[pair] = _one(pair, prepared, call, alpha, residuals)
                bar.update()
    return found


def shares_rows(outcomes: Outcomes, pair: Pair) -> bool:
    return outcomes.prepared[pair[0]].shared is outcomes.prepared[pair[1]].shared


def _on_common_rows(
    outcomes: Outcomes, pairs: list[Pair]
) -> Iterator[tuple[list[Pair], dict[str, Preparation], dict[str, Exception], int]]:
    """Pairs that have the same rows in common share a decomposition."""
    by_rows: dict[bytes, list[Pair]] = defaultdict(list)
    for pair in pairs:
        if not shares_rows(outcomes, pair):
            first, second = (outcomes.prepared[name].dataset.origin.mask.keep for name in pair)
            by_rows[(first & second).tobytes()].append(pair)
    yield [pair for pair in pairs if shares_rows(outcomes, pair)], outcomes.prepared, {}, 0

    formula = outcomes.parts.formula
    factors = dict(zip(outcomes.names, formula.outcomes, strict=True))
    for key, group in by_rows.items():
        rows = np.frombuffer(key, dtype=bool)
        names = list(dict.fromkeys(name for pair in group for name in pair))
        # X is about to be read afresh, and must still be the one that these outcomes met.
        scan = outcomes.prepared[names[0]].regression.predictors.scan
        passes.product(scan, np.zeros((scan.table.shape[1], 1)))
        datasets = {
            name: assemble_one(outcomes.parts, factors[name], outcomes.missing, rows)
            for name in names
        }
        yield group, *prepare(datasets, outcomes.covariance, outcomes.standardize), int(rows.sum())


def _one(
    pair: Pair,
    prepared: dict[str, Preparation],
    call: tuple[Any, ...],
    alpha: float,
    residuals: dict[str, Any],
) -> Correlation:
    plan, rows = Plan.of(prepared[pair[0]], *call), len(prepared[pair[0]].dataset.outcome)
    first, second = (prepared[name].regression for name in pair)
    if abs(first.outcome.values @ second.outcome.values) > _COPIES_ABOVE * first.n:
        return Correlation.undefined(rows, "These are one outcome, up to units and covariates.")
    try:
        estimate = plan.method.pair(first, second, plan.request)
    except GENERAL_ERRORS:
        raise
    except ValueError as error:
        return Correlation.undefined(rows, str(error))
    left_out = None
    if plan.request.cov_type == "robust":
        for name, data in zip(pair, (first, second), strict=True):
            if name not in residuals:
                residuals[name] = _left_out(data)
        left_out = np.column_stack([residuals[name] for name in pair])
    return correlation(estimate, pair, rows, alpha, left_out)


def _left_out(data: Regression) -> Any:
    return data.left_out(data.cross_validation().penalty)
