"""What the data checks know of X. It is found once, however many outcomes share the rows."""

import numpy as np

from hdvar._support.caching import Cache, cached
from hdvar._support.numerics import Array
from hdvar.inputs.dataset import Dataset
from hdvar.problem.scan import Scan
from hdvar.tables.row_groups import first_equal_rows

# Rows agree by design or by chance when there are only a few predictors, or one factor.
_FEWEST_PREDICTORS = 20


class Profile(Cache):
    def __init__(self, dataset: Dataset, scan: Scan) -> None:
        super().__init__()
        self.dataset = dataset
        self.scan = scan
        labels = dataset.labels
        self.labels = labels if len(scan.kept) == len(labels) else [labels[j] for j in scan.kept]
        self.first = first_equal_rows(scan.table)  # for each row, the first with its predictors
        self.distinct = np.count_nonzero(self.first == np.arange(len(self.first)))

    @cached
    def own_columns(self) -> Array:
        """A mask of the caller's own columns, which no formula generated."""
        plain = set(self.dataset.origin.plain)
        return np.array([label in plain for label in self.labels])

    @cached
    def tells_rows_apart(self) -> bool:
        """Whether there are enough predictors that two individuals would not agree in all."""
        scan = self.scan
        own = self.own_columns()
        # For dummies, this adds up to the number of factors that they code.
        filled = ((scan.mean - scan.low) / (scan.high - scan.low))[own]
        return bool(own.sum() >= _FEWEST_PREDICTORS and np.minimum(filled, 1 - filled).sum() > 3)

    def individuals(self) -> Array | None:
        """`first`, if equal rows are records of one individual, and not cells of a design."""
        rows = len(self.first)
        distinct = self.distinct
        if distinct == rows:
            return None
        few_repeats = 4 * distinct >= rows and distinct > len(self.labels) + 2
        return self.first if few_repeats or (self.tells_rows_apart() and distinct > 3) else None
