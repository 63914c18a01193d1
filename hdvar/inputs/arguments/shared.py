"""The arguments that all the constructors of both models share, each read once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hdvar._support import validation
from hdvar._support.messages import counted
from hdvar._support.numerics import Array
from hdvar.formula.column_types import Column, as_numbers
from hdvar.inputs.arguments.missing import Missing
from hdvar.inputs.arguments.na_values import NaValues
from hdvar.problem.predictor_cov import PredictorCov, read_predictor_cov

MODEL_OPTIONS = (
    "components covariates groups intercept join missing na_values precision predictor_cov "
    "predictors standardize time weights"
).split()
_BY_ROW = ["weights", "groups", "time"]
_WIDEST_RANGE = 1e24


@dataclass(frozen=True)
class Arguments:
    missing: Missing
    join: str
    codes: NaValues
    predictor_cov: PredictorCov
    standardize: bool
    intercept: bool  # for arrays and kernels, as a formula states its own
    single: bool  # whether single precision was asked for
    # These depend on the data, and are left to the reader of a formula, of arrays or of kernels.
    predictors: Any  # beside a formula's data
    covariates: Any
    components: Any
    by_row: dict[str, Any]  # those with one value for each row, or with a formula a column's label
    several: bool  # whether there may be more than one outcome

    def once_read(self, components: Any) -> "Arguments":
        """Drop the caller's containers, which may be open files that cannot be pickled."""
        return replace(self, predictors=None, covariates=None, components=components, by_row={})


def read_arguments(given: Mapping[str, Any], several: bool) -> Arguments:
    """`given` is a constructor's locals(). from_kernel lacks those that concern the predictors."""
    assumed = read_predictor_cov(given.get("predictor_cov"))
    standardize = given.get("standardize", False)
    if standardize is None:
        standardize = not assumed.is_known  # A known Σ describes the raw units.
    precision = validation.one_of(
        given.get("precision", "double"), "precision", ("double", "single")
    )
    return Arguments(
        missing=Missing.of(given["missing"], "drop" if "formula" in given else "raise"),
        join=validation.one_of(given["join"], "join", ("exact", "inner")),
        intercept=validation.flag(given.get("intercept", True), "intercept"),
        codes=NaValues.of(given["na_values"]),
        predictor_cov=assumed,
        standardize=validation.flag(standardize, "standardize"),
        single=precision == "single",
        predictors=given.get("predictors"),
        covariates=given["covariates"],
        components=given.get("components"),
        by_row={name: given[name] for name in _BY_ROW if given[name] is not None},
        several=several,
    )


def read_weights(column: Column) -> Array:
    """NaN stays, as a missing value."""
    weights = as_numbers(column, "weights")
    if weights is None:
        raise TypeError("weights must be numbers. Convert them, as with pd.to_numeric.")
    if bad := int(np.sum((weights < 0) | np.isinf(weights))):
        raise ValueError(
            f"weights is negative or infinite in {counted(bad, 'row')}. A weight is a precision: "
            "1 over the row's noise variance, up to a factor. Give 0 to leave a row out."
        )
    positive = weights[weights > 0]
    if not len(positive):
        raise ValueError("Every weight is zero or missing, so no row is left. Check the weights.")
    if positive.max() / _WIDEST_RANGE > positive.min():
        raise ValueError(
            f"weights run from {positive.min():.3g} to {positive.max():.3g}, which is more than "
            "double precision can combine. Give 0 to the rows that should not count."
        )
    return weights
