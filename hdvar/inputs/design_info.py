"""What was learnt in building a model's columns, for building them again from new rows."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.containers.alleles import Alleles
from hdvar.formula import portable
from hdvar.formula.evaluation import Learnt
from hdvar.formula.parser import Formula
from hdvar.inputs.arguments.missing import Missing
from hdvar.inputs.arguments.na_values import NaValues


@dataclass(frozen=True)
class ColumnLabels:
    """The column labels of one argument."""

    labels: list[str]
    are_own: bool  # whether the labels are the caller's


@dataclass(frozen=True)
class KernelColumns:
    """Which columns of a kernel belong to the model's rows."""

    name: str | None  # None unless the kernels came in a dict
    index: pd.Index  # of all the samples of the kernel as it was given
    are_own: bool  # whether those labels are the kernel's, and not the outcome's
    positions: Array  # of each of the model's rows among them


@dataclass(frozen=True)
class SuspectColumns:
    """The columns in which one number seems to be a code for a missing value."""

    labels: list[str]
    has_unread: bool = False  # whether further columns end in that number

    @property
    def may_be_more(self) -> bool:
        return self.has_unread and len(self.labels) > 1

    @property
    def listed(self) -> str:
        return listing(self.labels) + " and perhaps others" * self.may_be_more


@dataclass(frozen=True)
class DesignInfo:
    formula: Formula
    factors: set[int]  # those on the right-hand side that were loaded
    plain: list[int]
    labels: list[str]  # of the table that was read in place
    tables: dict[
        str, ColumnLabels
    ]  # of "predictors" and "covariates", if they came apart from the data
    alleles: Alleles | None
    codes: NaValues
    missing: Missing
    join: str
    means: Array | None  # of that table's columns, if gaps are filled
    learnt: Learnt
    levels: dict[int, list[Any]]  # of each categorical factor
    centres: dict[int, Array]  # the column means of each other factor
    # For each column that a formula made, its place in the table that was read in place, or -1.
    places: Array | None
    weights: str | None  # the label of their column
    kept: Array | None = None  # the columns that drop_cols left
    ranges: pd.DataFrame | None = None  # the "low" and "high" of each column, once X is scanned
    missing_codes: dict[int, SuspectColumns] = field(
        default_factory=dict
    )  # then found there, by code
    depend_on_batch: list[int] = field(default_factory=list)  # the factors that look at other rows
    kernels: list[KernelColumns] | None = None  # if their columns take the predictors' place

    def __deepcopy__(self, memo: dict[int, Any]) -> "DesignInfo":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle what can be, as a model must travel even if its formula's functions cannot."""
        return _restored, (portable.dumps(vars(self)),)


def _restored(pickled: bytes | None) -> DesignInfo | None:
    fields = portable.loads(pickled)
    return fields and DesignInfo(**fields)
