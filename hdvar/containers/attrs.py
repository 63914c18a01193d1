"""What hdvar's readers leave in a frame's `attrs`, to be found when the frame is passed to a model.

Each value is text. pandas copies `attrs` at every operation and writes them to Parquet files, and
only text makes the one cheap and the other possible. They outlive arithmetic and renaming too, so a
record that describes the values comes with a sample of those, and is checked against them.
"""

import json
from typing import Any

import numpy as np
import pandas as pd

ALLELES = "hdvar.alleles"
FAMILIES = "hdvar.families"
N_PREDICTORS = "hdvar.n_predictors"


def remember(frame: Any, key: str, value: Any) -> None:
    frame.attrs[key] = json.dumps(value)


def recall(frame: Any, key: str) -> Any:
    """What a frame holds under the key. It is None for any other container."""
    text = frame.attrs.get(key) if isinstance(frame, pd.DataFrame | pd.Series) else None
    return None if text is None else json.loads(text)


def remember_n_predictors(kernel: pd.DataFrame, count: int) -> None:
    """Record the count, with the kernel's diagonal and the entries next to it."""
    values = kernel.to_numpy()
    bands = [np.diagonal(values, offset).tolist() for offset in (0, 1)]
    remember(kernel, N_PREDICTORS, {"count": count, "ids": kernel.index.tolist(), "bands": bands})


def recall_n_predictors(kernel: Any) -> int | None:
    """The recorded count, if this is that kernel but for a factor, labels or choice of samples."""
    record = recall(kernel, N_PREDICTORS)
    if not isinstance(record, dict):
        return record  # Frames that earlier releases wrote hold the count alone.
    values = kernel.to_numpy()
    ids = pd.Index(record["ids"]).astype(str)
    guesses = [np.arange(len(ids))] * (len(kernel) == len(ids))
    if (labels := kernel.index.to_flat_index().map(str)).is_unique:
        guesses.append(labels.get_indexer(ids))
    for places in guesses:
        rows, columns = np.append(places, places[:-1]), np.append(places, places[1:])
        is_there = (rows >= 0) & (columns >= 0)
        old = np.concatenate(record["bands"])[is_there]
        new = values[rows[is_there], columns[is_there]].astype(float)
        old, new = old[np.isfinite(old + new)], new[np.isfinite(old + new)]
        if old.any() and np.allclose(new * (old @ old), old * (old @ new), 1e-5, 1e-7 * old @ old):
            return int(record["count"])
    return None


def as_lists(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {"label": table.index.tolist()} | {name: table[name].tolist() for name in table}


def from_lists(lists: dict[str, list[Any]]) -> pd.DataFrame:
    return pd.DataFrame(lists).set_index("label")
