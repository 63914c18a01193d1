"""The `weights` argument."""

import numpy as np
import pandas as pd

from hdvar._support.messages import counted
from hdvar._support.typing import Array
from hdvar.formula.column_types import as_numbers
from hdvar.tables import containers

_WIDEST_RANGE = 1e24


def one_column(frame: pd.DataFrame) -> pd.Series:
    if frame.shape[1] != 1:
        raise ValueError(f"weights has shape {frame.shape}. Give one number for each row.")
    return containers.loaded(frame.iloc[:, 0])


def read_weights(column: pd.Series) -> Array:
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
        raise ValueError("No weight is positive, so no row is left. Check the weights.")
    if positive.max() / _WIDEST_RANGE > positive.min():
        raise ValueError(
            f"weights run from {positive.min():.3g} to {positive.max():.3g}, which is more than "
            "double precision can combine. Give 0 to the rows that should not count."
        )
    return weights
