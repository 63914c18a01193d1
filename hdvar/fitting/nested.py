"""Comparing nested models: drop1 and anova."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import progress_bars, validation
from hdvar._support.messages import listing
from hdvar._support.typing import Array
from hdvar.design.batch import Batch
from hdvar.design.partitioned import Layout, Partitioned
from hdvar.design.regression import Regression
from hdvar.design.split import Split
from hdvar.fitting.preparation import Preparation
from hdvar.inference.addition import Addition
from hdvar.methods.additions import Submodel, addition


def drop_each(split: Split) -> list[Addition]:
    names, found = split.layout.names, []
    with progress_bars.bar(len(names) + 1, "Dropping each component") as bar:
        whole = Submodel.of(split, np.ones(len(names), dtype=bool))
        for k, name in enumerate(names):
            bar.update()
            found.append(
                addition(split, name, Submodel.of(split, np.arange(len(names)) != k), whole)
            )
    return found


def additions_frame(found: list[Addition], unit: float, alpha: float, name: str) -> pd.DataFrame:
    alpha = validation.between(alpha, "alpha", 0, 1)
    rows = [
        [
            each.share * unit,
            each.variance**0.5 * unit,
            each.share,
            *np.multiply(each.interval(alpha), unit),
            each.pvalue,
        ]
        for each in found
    ]
    columns = ["tau2", "std_err", "share", "lower", "upper", "pvalue"]
    return pd.DataFrame(rows, pd.Index([each.name for each in found], name=name), columns)


def anova(*results: Any, alpha: float = 0.05) -> pd.DataFrame:
    """What each of a sequence of nested models adds to the one before.

    Parameters
    ----------
    *results : HighDimOLSResults
        Fits by any method, from the smallest model to the largest. They need the same rows,
        outcome, covariates and weights, and each must have all the predictors of the one before.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    DataFrame
        One row for each step, named after the predictors that it adds, with the columns of
        :meth:`HighDimOLSResults.drop1`.

    Examples
    --------
    >>> import hdvar
    >>> data = hdvar.simulate.independent(n=300, d=200).sample(seed=1)
    >>> small, large = (hdvar.HighDimOLS.from_formula(f, data).fit() for f in ("y ~ x1", "y ~ ."))
    >>> bool(hdvar.anova(small, large)["pvalue"].iloc[0] < 0.01)
    True
    """
    if len(results) < 2:
        raise TypeError(
            "anova needs two or more nested fits. For the components of one, use drop1()."
        )
    models = [_preparation(each) for each in results]
    largest = models[-1].regression
    labels = largest.predictors.labels
    steps = np.full(len(labels), len(models) - 1)
    names: list[str] = []
    for number, (smaller, larger) in enumerate(pairwise(models), 1):
        _require_same_rows(smaller, larger, number)
        places = _places(smaller.regression, larger.regression, number)
        names.append(_step_name(np.delete(larger.regression.predictors.labels, places), names))
    for step in reversed(range(len(models) - 1)):
        steps[_places(models[step].regression, largest, step + 1)] = step

    split, step_of = _split_by(
        steps, largest, [listing(models[0].regression.predictors.labels, 2, quote=False), *names]
    )
    found, smaller_model = [], Submodel.of(split, step_of == 0)
    with progress_bars.bar(len(names), "Comparing models") as bar:
        for step, name in enumerate(names, 1):
            larger_model = Submodel.of(split, step_of <= step)
            found.append(addition(split, name, smaller_model, larger_model))
            smaller_model = larger_model
            bar.update()
    return additions_frame(found, largest.outcome.unit, alpha, "added")


def _preparation(results: Any) -> Preparation:
    if not hasattr(results, "_record"):
        raise TypeError(
            f"anova compares results of HighDimOLS, and not a {type(results).__name__}. Pass each "
            "model's fit()."
        )
    prepared = vars(results.model).get("_prepared")
    if prepared is None:
        raise ValueError(
            "A result that was loaded, or had its data removed, cannot be compared. Fit it again."
        )
    return prepared


def _step_name(added: Array, earlier: list[str]) -> str:
    name = listing(dict.fromkeys(label.split("[")[0] for label in added), 2, quote=False)
    return f"{name} (step {len(earlier) + 1})" if name in earlier else name


def _require_same_rows(smaller: Preparation, larger: Preparation, number: int) -> None:
    pair, (a, b) = f"Models {number} and {number + 1}", (each.dataset for each in (smaller, larger))
    if not a.origin.index.equals(b.origin.index) and not np.array_equal(a.outcome, b.outcome):
        raise ValueError(
            f"{pair} use different rows ({len(a.outcome):,} and {len(b.outcome):,}), as when they "
            "lose different ones to missing values. Fit both to the same rows, as with "
            "subset=larger.fittedvalues.index."
        )
    if not np.array_equal(a.outcome, b.outcome):
        raise ValueError(
            f"{pair} have different outcomes. Give them the same, and the same offset."
        )
    first, second = (each.regression for each in (smaller, larger))
    same_size = first.n == second.n and np.isclose(first.outcome.unit, second.outcome.unit, 1e-9, 0)
    if not (same_size and np.allclose(first.outcome.values, second.outcome.values)):
        raise ValueError(
            f"{pair} differ in their covariates, intercept or weights. Give them the same, and "
            "name what is to be tested among the predictors."
        )


def _places(smaller: Regression, larger: Regression, number: int) -> Array:
    """Where the smaller model's columns stand in the larger."""
    pair, labels = f"Models {number} and {number + 1}", np.array(smaller.predictors.labels)
    position = {label: j for j, label in enumerate(larger.predictors.labels)}
    places = np.array([position.get(label, -1) for label in labels])
    if (places < 0).any():
        raise ValueError(
            f"{pair} are not nested: the second lacks {listing(labels[places < 0])}. List the "
            "models from the smallest to the largest, and write their shared terms alike."
        )
    if len(places) == len(position):
        raise ValueError(f"{pair} have the same predictors. Leave one out.")
    mine, theirs = smaller.predictors.scan, larger.predictors.scan.subset(places)
    # The witnesses were taken about each scan's own shift.
    root = smaller.predictors.adjustment.root
    moved = (mine.shift - theirs.shift) * (root @ mine.witness.probe)
    differ = (
        np.abs(mine.witness.products + moved - theirs.witness.products)
        > 10 * mine.witness.tolerance
    )
    if differ.any():
        raise ValueError(
            f"{pair} are not nested: {listing(labels[differ])} holds other values in each. Build "
            "both from the same data; columns of arrays are matched by position."
        )
    return places


def _split_by(steps: Array, data: Regression, names: list[str]) -> tuple[Split, Array]:
    """Divide the largest model by step, within any components of its own."""
    x = data.predictors
    stands_for = x.scan.stands_for
    own = x.layout if isinstance(x, Partitioned) else Layout([""], [False], 0 * steps, stands_for)
    cells, of_column = np.unique(steps * len(own.names) + own.of_column, return_inverse=True)
    step_of, component_of = np.divmod(cells, len(own.names))
    parts = [
        f"{names[s]} {own.names[c]}".strip() for s, c in zip(step_of, component_of, strict=True)
    ]
    layout = Layout(parts, [own.random[c] for c in component_of], of_column, stands_for)
    factors = layout.balancing(x.scan)
    divided = Partitioned(x.scan.rescaled(factors), x.adjustment, x._labels, x._alike, layout)
    batch = Batch(divided, data.outcome.values[:, None], None)
    return Split(Regression(batch, 0, data.outcome)), step_of
