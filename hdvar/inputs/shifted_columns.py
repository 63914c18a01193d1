"""Spotting a file whose rows end in a separator, which shifts every column by one.

With one more field in the rows than in the header, pandas makes the first the index.
"""

from typing import Any

import pandas as pd

from hdvar.exceptions import Remarks
from hdvar.tables.row_labels import is_default


def report_shifted_columns(data: Any, remarks: Remarks) -> str | None:
    """Warn if the shift is likely. Return what to say beside an error if it is possible."""
    if not _may_be_shifted(data):
        return None
    hint = (
        f"The last column, {data.columns[-1]!r}, is empty, and the index has no name. If each "
        "row of the file ends in a separator, every column now has its neighbour's label: "
        "read the file with index_col=False."
    )
    # Distinct whole numbers are also what filtering or sorting leaves of the default index.
    if data.index.dtype.kind != "i" or data.index.has_duplicates:
        remarks.add(hint)
    return hint


def _may_be_shifted(data: Any) -> bool:
    if not isinstance(data, pd.DataFrame) or not data.size or any(data.index.names):
        return False
    last = data.iloc[:, -1]
    return not is_default(data.index) and last.dtype.kind == "f" and bool(last.isna().all())
