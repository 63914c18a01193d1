"""The numeric data of a model, as read from a formula or from arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.containers import containers
from hdvar.exceptions import Remark, changed_error
from hdvar.inputs.arguments.missing import RowMask
from hdvar.inputs.column_terms import ColumnTerms
from hdvar.inputs.design_info import DesignInfo, KernelColumns
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.problem import Components
from hdvar.tables.table import Table, digest


@dataclass(frozen=True)
class Provenance:
    """Where the numbers came from, for checking them and for advice that names things."""

    index: pd.Index  # of the rows used
    positions: Array | None  # of the rows that `subset` chose
    mask: RowMask
    loaded: dict[str, Array]  # the numeric columns outside the table, before any transform
    outcome: set[str]  # the names of those that the outcome is made from
    table: Table  # the predictors that are the caller's own columns, in all the rows
    plain: list[str]  # their labels
    under_dot: Sequence[bool]  # whether a formula's dot stands for each
    sums: Array | None  # of each in the wanted rows, if its gaps were counted
    columns: list[str]  # of a formula's data
    used: list[int]  # the positions of those that the formula uses
    was_read: bool  # whether anything here was derived from the predictors' values
    watched: Sequence[Any]  # the caller's own outcome and covariates, if X may be read later
    label_columns: Mapping[str, pd.Series]  # whole columns that might hold groups or times
    groups: pd.Index  # the distinct labels of the declared groups, if any


@dataclass(frozen=True)
class GivenKernel:
    """K. With an intercept its factor is that of K - u1ᵀ - 1uᵀ + c, where c is the mean of u."""

    columns: KernelColumns  # whose positions are those of all the rows, before any is dropped
    matrix: Array  # the caller's own, with the samples that have no outcome
    means: Array  # u, the mean of K in each of those rows. It is NaN where K is.

    def require_unchanged(self) -> None:
        present = ~np.isnan(self.means)
        rows = self.columns.positions[present]
        block = self.matrix[np.ix_(rows, rows)].astype(np.float64, copy=False)
        gaps = (block.mean(axis=0) + block.mean(axis=1)) / 2 - self.means[present]
        if not np.abs(gaps).max() <= 1e-10 * np.abs(np.diag(block)).max():
            raise changed_error()


@dataclass(frozen=True)
class Kernels:
    """The predictors are only factors of given kernels."""

    sizes: Array  # how many predictors made each kernel
    of_column: Array  # the kernel of each column
    assumed: bool  # whether a size was a guess
    given: list[GivenKernel]

    def multiplicity(self, kept: Array) -> Array:
        """How many predictors each kept column counts as, so that they add up to the sizes.

        A triangular factor's last columns are 0 in most rows, and vanish when the rest are dropped.
        """
        kernels = self.of_column[kept]
        return self.sizes[kernels] / np.bincount(kernels)[kernels]


@dataclass(frozen=True)
class Dataset:
    outcome: Array  # less the offset
    outcome_name: str
    offset: Array | float
    weights: Array | None
    dependence: Dependence | None
    predictors: Table
    labels: list[str]
    covariates: Array  # has no columns when there are none
    covariate_labels: list[str]
    terms: ColumnTerms
    intercept: bool
    rows_dropped: int
    values_filled: int
    remarks: tuple[Remark, ...]
    components: Components | None
    origin: Provenance
    design_info: DesignInfo | None  # None if it could not be sent from another process
    formula: str | None = None
    kernels: Kernels | None = None
    replicates: Array | None = None  # if its rows are means, a mask of the rows that went into them

    @property
    def observed(self) -> Array:
        return self.outcome + self.offset

    def is_intercept(self, constant: float) -> bool:
        """Whether a predictor that always has this value serves as the intercept.

        Any but 0 does if the model has no other. Without a formula, so does sm.add_constant's.
        """
        return constant == 1 and not self.formula if self.intercept else constant != 0

    @property
    def rows_used(self) -> Array:
        """A mask of the caller's rows."""
        return self.origin.mask.keep if self.replicates is None else self.replicates

    def by_row(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.origin.index, name=name, copy=True)

    def fingerprint(self) -> tuple[bytes, ...]:
        """Digests that show edits between building a model and first reading a large X.

        The outcome and covariates were copied, and X was not. If X alone is edited, the fit is
        that of the edited data. So the copies' originals are compared in full, and a sample of X.
        """
        return self.predictors.fingerprint(), *map(_contents, self.origin.watched)


def _contents(original: Any) -> bytes:
    if containers.has_named_columns(original):
        original = containers.as_frame(original)
    values = np.asarray(containers.loaded(original))
    return digest(values.astype(str) if values.dtype == object else values)
