"""The numeric data of a model, as read from a formula or from arrays."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from hdvar._support.typing import Array
from hdvar.exceptions import Remark
from hdvar.inputs.components import Partition
from hdvar.inputs.missing import RowMask
from hdvar.inputs.recipe import Recipe
from hdvar.tables.table import Table


@dataclass(frozen=True)
class Origin:
    """Where the numbers came from, for vetting them and for advice that names things."""

    index: pd.Index  # of the rows used
    mask: RowMask
    loaded: dict[str, Array]  # the numeric columns outside the table, before any transform
    outcome: set[str]  # the names of those that the outcome is made from
    plain: list[str]  # the predictors that are the caller's own columns
    columns: list[str]  # of a formula's data
    used: list[int]  # the positions of those that the formula uses
    was_read: bool  # whether anything here was derived from the predictors' values
    watched: list[Any]


@dataclass(frozen=True)
class Kernels:
    """The predictors are only factors of given kernels."""

    stands_for: Array  # how many of the true predictors each column counts as
    assumed: bool  # whether their number was a guess


@dataclass(frozen=True)
class Dataset:
    outcome: Array  # less the offset
    outcome_name: str
    offset: Array | float
    weights: Array | None
    predictors: Table
    labels: list[str]
    covariates: Array  # has no columns when there are none
    covariate_labels: list[str]
    intercept: bool
    rows_dropped: int
    values_filled: int
    remarks: tuple[Remark, ...]
    partition: Partition | None
    origin: Origin
    recipe: Recipe | None  # None if it could not be sent from another process
    formula: str | None = None
    kernels: Kernels | None = None
    single: bool = False  # whether single precision was asked for
