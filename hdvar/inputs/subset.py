"""The `subset` argument."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import listing
from hdvar._support.typing import Array


def subset_positions(frame: Any, subset: Any) -> Array:
    """As in statsmodels, a subset is a boolean mask or labels of the index."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError("subset needs a pandas frame. Filter a Dask frame before passing it.")
    if isinstance(subset, str) or not (isinstance(subset, slice) or np.iterable(subset)):
        raise TypeError(
            f"subset must be a boolean mask or a list of index labels, not {subset!r}. For a "
            "condition, pass subset=data.eval('x > 0')."
        )
    positions = pd.Series(np.arange(len(frame)), index=frame.index)
    if isinstance(subset, slice):
        return positions.loc[subset].to_numpy()
    values = subset if isinstance(subset, pd.Series) else pd.Series(list(subset), dtype=object)
    if pd.api.types.infer_dtype(values) != "boolean":
        absent = ~values.isin(frame.index)
        if absent.any():
            raise ValueError(
                f"subset has labels that are not in the index: {listing(values[absent])}. "
                "Pass labels of the data's index, or a boolean mask."
            )
        return positions.loc[values.tolist()].to_numpy()
    if len(values) != len(frame):
        raise ValueError(
            f"subset has {len(values):,} entries for {len(frame):,} rows. Give one for each row."
        )
    if isinstance(subset, pd.Series) and not subset.index.equals(frame.index):
        raise ValueError(
            "The index of subset differs from the data's. Align it, or pass subset.to_numpy() "
            "to match by position."
        )
    return np.flatnonzero(values.astype("boolean").to_numpy(dtype=bool, na_value=False))
