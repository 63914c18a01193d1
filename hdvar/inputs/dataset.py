"""The numeric data of a model, as read from a formula or from arrays."""

from dataclasses import dataclass

from hdvar._support.typing import Array
from hdvar.tables.table import Table


@dataclass(frozen=True)
class Dataset:
    outcome: Array
    outcome_name: str
    predictors: Table
    labels: list[str]
    covariates: Array  # has no columns when there are none
    covariate_labels: list[str]
    intercept: bool
    rows_dropped: int
    values_filled: int
    remarks: tuple[str, ...]
    formula: str | None = None
