"""What hdvar's readers leave in a frame's `attrs`, to be found when the frame is passed to a model.

Each value is text. pandas copies `attrs` at every operation and writes them to Parquet files, and
only text makes the one cheap and the other possible.
"""

import json
from typing import Any

import pandas as pd

ALLELES, FAMILIES, N_PREDICTORS = "hdvar.alleles", "hdvar.families", "hdvar.n_predictors"


def remember(frame: Any, key: str, value: Any) -> None:
    frame.attrs[key] = json.dumps(value)


def recall(frame: Any, key: str) -> Any:
    """None for any other container, and for a frame that holds nothing under the key."""
    text = frame.attrs.get(key) if isinstance(frame, pd.DataFrame | pd.Series) else None
    return None if text is None else json.loads(text)


def as_lists(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {"label": table.index.tolist()} | {name: table[name].tolist() for name in table}


def from_lists(lists: dict[str, list[Any]]) -> pd.DataFrame:
    return pd.DataFrame(lists).set_index("label")
