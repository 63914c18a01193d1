"""Replicates: rows of a group that share one outcome, as when a sample is scanned several times.

Their noise is all shared, so they count as one row, with the mean of their predictors.
"""

import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from hdvar._support.numerics import Array
from hdvar.containers import views
from hdvar.exceptions import Remarks
from hdvar.inputs.dataset import Dataset
from hdvar.tables.dense_table import DenseTable
from hdvar.tables.sources import Source
from hdvar.tables.table import Table, row_blocks

# Of the outcome's variance. The search for the noise's correlation resolves no smaller share.
_LEAST_SHARE_WITHIN = 2e-6
_FEWEST_GROUPS = 3


class _Means(Source):
    """A @ table, for a sparse A whose rows are weights that add up to 1."""

    gives_copies = True

    def __init__(self, table: Table, averaging: sparse.csr_matrix) -> None:
        self._table = table
        self._averaging = averaging
        self.shape = averaging.shape[0], table.shape[1]
        self.on_disk = None if table.in_memory else table.kind

    def take(self, rows: slice | Array, columns: Array) -> Array:
        part = self._averaging[rows]
        members = np.unique(part.indices)
        means = np.zeros((part.shape[0], len(columns)))
        for span in row_blocks(len(members), len(columns)):
            table = self._table.select_rows(members[span])
            means += part[:, members[span]] @ table.dense(slice(0, table.shape[0]), columns)
        return means


def averaged(dataset: Dataset, quiet: bool) -> Dataset:
    """The data with one row for each group, if the outcome is the same within each.

    That row has the label of the group's first, and the mean of its weights.
    """
    dependence = dataset.dependence
    y = dataset.observed
    if dependence is None or dependence.groups is None or len(dependence.sizes) < _FEWEST_GROUPS:
        return dataset
    with np.errstate(all="ignore"):
        within = y - dependence.group_totals(y) / dependence.sizes[dependence.groups]
        if not np.mean(within**2) < _LEAST_SHARE_WITHIN * np.var(y):
            return dataset
    starts = np.unique(dependence.groups, return_index=True)[1]
    first = np.sort(starts)
    codes = np.argsort(np.argsort(starts))[dependence.groups]
    weights = np.ones(len(y)) if dataset.weights is None else dataset.weights
    totals = np.bincount(codes, weights)
    averaging = sparse.csr_matrix((weights / totals[codes], (codes, np.arange(len(y)))))

    def mean(values: Array) -> Array:
        """Taken about the first row, so that what a group has in common stays exact."""
        return values[first] + averaging @ (values - values[first][codes])

    origin = dataset.origin
    kernels = dataset.kernels
    table = dataset.predictors
    done = "the mean of its rows"
    if kernels:  # whose predictions need a sample for each row
        table = table.select_rows(first)
        done = "its first row of the kernel"
    else:
        table = DenseTable.of(_Means(table, averaging))
        if dataset.predictors.in_memory:
            table = views.matrix_table(table.dense(slice(0, len(first)), slice(0, table.shape[1])))
    mask = copy.copy(origin.mask)
    mask.keep = np.zeros(len(mask.keep), bool)
    mask.keep[np.flatnonzero(origin.mask.keep)[first]] = True
    remarks = Remarks(quiet, list(dataset.remarks))
    remarks.add(
        "The outcome is the same in all the rows of each group, so those are replicates. Each of "
        f"the {len(first):,} groups is fitted as one row, with {done}, and has one residual."
    )
    loaded = {name: values[first] for name, values in origin.loaded.items()}
    return replace(
        dataset,
        outcome=mean(dataset.outcome),
        offset=mean(np.asarray(dataset.offset)) if np.ndim(dataset.offset) else dataset.offset,
        weights=None if dataset.weights is None else totals / np.bincount(codes),
        dependence=None,
        predictors=table,
        covariates=mean(dataset.covariates),
        remarks=tuple(remarks.made),
        origin=replace(origin, index=origin.index[first], mask=mask, loaded=loaded, was_read=True),
        replicates=origin.mask.keep,
    )
