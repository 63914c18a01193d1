"""Fitting several methods to many simulated data sets."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import progress_bars, validation
from hdvar.inference.parameters import NAMES
from hdvar.inputs.arguments.shared import MODEL_OPTIONS
from hdvar.model import HighDimOLS
from hdvar.simulate._scenarios import Scenario

Methods = str | Iterable[str] | Mapping[str, Mapping[str, Any]]
_FIT_OPTIONS: dict[str, Any] = {"method": "moments", "check": False, "progress": False}


def replicate(
    scenario: Scenario,
    methods: Methods = "moments",
    *,
    runs: int = 200,
    seed: Any = 0,
    alpha: float = 0.05,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit each method to ``runs`` data sets, and return every estimate.

    The arguments are those of :func:`study`. There is one row for each run, method and
    parameter, with columns ``estimate``, ``std_err``, ``lower`` and ``upper``, and
    ``coef_error``, which is ‖β̂ - β‖² for the methods that estimate β.
    """
    runs = validation.whole_number(runs, "runs", least=2)
    rng = validation.generator(seed)
    plans = _plans(methods)
    rows = []
    with progress_bars.showing(progress), progress_bars.bar(runs, "Simulating") as bar:
        for run in range(runs):
            y, x = scenario._arrays(rng)
            models: dict[tuple[Any, ...], HighDimOLS] = {}
            for label, (of_model, of_fit) in plans.items():
                # Methods that ask for the same model share its decomposition.
                key = tuple(sorted((name, id(value)) for name, value in of_model.items()))
                if key not in models:
                    models[key] = HighDimOLS(y, x, **of_model)
                results = models[key].fit(**_FIT_OPTIONS | of_fit)
                error = np.nan
                if (coef := results.coef) is not None:
                    coef = coef.reindex(models[key].exog_names, fill_value=0.0)
                    error = float(np.sum((coef.to_numpy() - scenario.beta) ** 2))
                ends = results.conf_int(alpha, "wald")
                figures = np.column_stack([results.params, results.bse, ends])
                rows += [
                    (run, label, name, *row, error)
                    for name, row in zip(NAMES, figures, strict=True)
                ]
            bar.update()
    columns = ["run", "method", "parameter", "estimate", "std_err", "lower", "upper", "coef_error"]
    return pd.DataFrame(rows, columns=columns)


def study(
    scenario: Scenario,
    methods: Methods = "moments",
    *,
    runs: int = 200,
    seed: Any = 0,
    alpha: float = 0.05,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure each method's bias, spread and coverage on a scenario.

    Parameters
    ----------
    scenario : Scenario
        Where the data sets come from.
    methods : str, list or dict
        Names of methods, or a dict from labels to arguments of the model and of ``fit``,
        such as ``{"known": {"predictor_cov": "identity"}, "reml": {"method": "reml"}}``.
        Where no method is named it is the paper's, ``"moments"``, and the checks are off.
    runs : int
        The number of data sets. Every method sees the same ones.
    seed : int
        Fixes the data sets.
    alpha : float
        One minus the level of the Wald intervals.
    progress : bool, optional
        Whether to show a progress bar. By default, on a terminal and in a notebook.

    Returns
    -------
    DataFrame
        Indexed by method and parameter, with columns ``truth``, ``mean``, ``sd``,
        ``mean_se``, ``coverage`` and ``undefined``. The last is the share of runs with no
        estimate, as for ``snr`` when σ̂² is not positive; those runs count as misses.
    """
    draws = replicate(scenario, methods, runs=runs, seed=seed, alpha=alpha, progress=progress)
    truth = draws["parameter"].map(scenario.truth)
    draws = draws.assign(
        truth=truth,
        covered=(draws["lower"] <= truth) & (truth <= draws["upper"]),
        undefined=draws["estimate"].isna(),
    )
    table = draws.groupby(["method", "parameter"], sort=False).agg(
        truth=("truth", "first"),
        mean=("estimate", "mean"),
        sd=("estimate", "std"),
        mean_se=("std_err", "mean"),
        coverage=("covered", "mean"),
        undefined=("undefined", "mean"),
    )
    return table.assign(coverage=table["coverage"].where(table["mean_se"].notna()))


def _plans(methods: Methods) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """Split each method's arguments into the model's and those of fit()."""
    if not isinstance(methods, Mapping):
        methods = {m: {"method": m} for m in ([methods] if isinstance(methods, str) else methods)}
    if not methods or not all(isinstance(options, Mapping) for options in methods.values()):
        raise TypeError(
            'methods must be names such as ["moments", "reml"], or a dict from labels to '
            'arguments, such as {"known": {"predictor_cov": "identity"}}.'
        )
    return {
        label: (
            {name: value for name, value in options.items() if name in MODEL_OPTIONS},
            {name: value for name, value in options.items() if name not in MODEL_OPTIONS},
        )
        for label, options in methods.items()
    }
