"""The numeric data of a model, as read from a formula or from arrays."""

from dataclasses import dataclass, field

from hdvar._support.typing import Array
from hdvar.exceptions import DesignWarning, warn
from hdvar.tables.table import Table


@dataclass
class Remarks:
    """Warnings about the data. They are raised once, and repeated in the summary."""

    messages: list[str] = field(default_factory=list)

    def add(self, message: str, category: type[Warning] = DesignWarning) -> None:
        if message not in self.messages:
            warn(message, category)
            self.messages.append(message)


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
    remarks: Remarks
    formula: str | None = None
