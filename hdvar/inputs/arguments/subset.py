"""The `subset` argument."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.containers import containers, selection
from hdvar.containers.row_labels import RowLabels, positions_in, require_same_rows


def subset_positions(index: pd.Index, subset: Any, join: str) -> Array:
    """The rows that a subset picks. As in statsmodels, it is a mask or labels of the index."""
    if isinstance(subset, str) or not (isinstance(subset, slice) or np.iterable(subset)):
        raise TypeError(
            f"subset must be a boolean mask or a list of index labels, not {subset!r}. For a "
            "condition, pass subset=data.eval('x > 0')."
        )
    positions = pd.Series(np.arange(len(index)), index=index)
    if isinstance(subset, slice):
        return positions.loc[subset].to_numpy()
    subset = containers.computed(subset)
    labels = containers.row_labels(subset, "subset")
    values = containers.loaded(subset)
    values = pd.Series(list(values), dtype=object)
    if pd.api.types.infer_dtype(values) != "boolean":
        _refuse_codes(values, len(index))
        absent = ~values.isin(index)
        if absent.any():
            raise ValueError(
                f"subset has labels that are not in the index: {listing(values[absent])}. "
                "Pass labels of the data's index, or a boolean mask."
            )
        return positions.loc[values.tolist()].to_numpy()
    if labels and join == "inner":
        places = positions_in(labels, RowLabels("data", index))
        return np.flatnonzero(np.isin(places, selection.chosen(values)))
    if len(values) != len(index):
        raise ValueError(
            f"subset has {len(values):,} entries for {len(index):,} rows. Give one for each row."
        )
    if labels:
        require_same_rows([RowLabels("data", index), labels], can_join=True)
    return selection.chosen(values)


def _refuse_codes(values: pd.Series, rows: int) -> None:
    """Refuse a flag with an entry for each row. Other labels may repeat, as in a bootstrap."""
    codes = sorted(values.dropna().unique(), key=str)
    if len(values) == rows > 2 and 0 < len(codes) <= max(2, rows // 10):
        chosen = 1 if 1 in codes else codes[0]
        chosen = repr(chosen) if isinstance(chosen, str) else chosen
        raise ValueError(
            f"subset has an entry for each row, but they are {listing(codes, quote=False)} and "
            "not True or False, so they would be taken as labels of the index. Pass a "
            f"condition, such as np.asarray(subset) == {chosen}."
        )
