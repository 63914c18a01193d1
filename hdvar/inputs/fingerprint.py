"""Noticing edits between the building of a model and its first reading of a large X.

The outcome and covariates were copied, and X was not. If X alone is edited, the fit is
that of the edited data. So the copies' originals are compared in full, and a sample of X.
"""

from typing import Any

import numpy as np

from hdvar.inputs.dataset import Dataset
from hdvar.tables import containers
from hdvar.tables.table import digest


def fingerprint(dataset: Dataset) -> tuple[bytes, ...]:
    return dataset.predictors.fingerprint(), *map(_contents, dataset.origin.watched)


def _contents(original: Any) -> bytes:
    if containers.has_named_columns(original):
        original = containers.as_frame(original)
    values = np.asarray(containers.loaded(original))
    return digest(values.astype(str) if values.dtype == object else values)
