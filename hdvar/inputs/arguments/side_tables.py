"""Predictors and covariates that come beside a formula's data, in tables of their own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import memory
from hdvar._support.messages import listing
from hdvar.containers import containers
from hdvar.exceptions import Remarks
from hdvar.formula.parser import Formula
from hdvar.formula.terms import factors_of
from hdvar.inputs.arguments.shared import Arguments
from hdvar.inputs.labelled import Labelled, read_labelled
from hdvar.tables import stores
from hdvar.tables.table import Table


def read(arguments: Arguments, own: list[str]) -> dict[str, Labelled]:
    """Read the tables that were given. `own` has the labels of the data."""
    given = {} if arguments.predictors is None else {"predictors": arguments.predictors}
    if isinstance(arguments.predictors, str):
        raise TypeError(
            "predictors is text, and must be a table. Name the data's own columns in the formula, "
            "and open PLINK files with hdvar.io.read_plink."
        )
    if containers.kind(arguments.covariates) != "other" or stores.is_stored(arguments.covariates):
        given["covariates"] = arguments.covariates
    tables = read_labelled(given)
    for name, each in tables.items():
        # Labels that hdvar made up must not hide the data's.
        if not (each.has_labels or set(own).isdisjoint(each.columns)):
            tables[name] = replace(each, columns=[f"{name}[{j}]" for j in range(each.shape[1])])
    if len(tables) > 1 and (both := set.intersection(*(set(v.columns) for v in tables.values()))):
        raise ValueError(
            f"{listing(sorted(both))} is in both predictors and covariates. Drop it from one."
        )
    return tables


def check(formula: Formula, by_row: list[int], components: Any, remarks: Remarks) -> None:
    """Refuse a label that two tables have. `by_row` has the columns of weights, groups and time."""
    if not (formula.wide or formula.adjusted):
        return
    own = set(formula.labels[: formula.wide.start])
    named = {*formula.outcomes, *formula.offsets, *formula.expressions}
    named.update(j for j in factors_of(formula.covariates) if j not in formula.adjusted)
    for j in {j for factor in named for j in formula.columns(factor)}.union(by_row):
        if j >= formula.wide.start and formula.labels[j] in own:
            side = "predictors" if j in formula.wide else "covariates"
            raise ValueError(
                f"{formula.labels[j]!r} is a column of both data and {side}, so it is not clear "
                "which is meant. Drop it from one."
            )
    beside = [
        ":".join(map(formula.name, term))
        for term in formula.predictors
        if term[0] not in formula.wide and term[0] not in formula.random
    ]
    if beside and formula.wide and components is None:
        remarks.add(
            f"The formula's own terms ({listing(beside, quote=False)}) count as signal, together "
            "with the columns of predictors. To adjust for them, name them in covariates instead.",
            None,
        )


def column(tables: dict[str, Labelled], formula: Formula, j: int, index: pd.Index) -> pd.Series:
    """The column at a formula's position j, with the data's index."""
    name, span = (
        ("predictors", formula.wide) if j in formula.wide else ("covariates", formula.adjusted)
    )
    return pd.Series(tables[name].column(j - span.start), name=formula.labels[j]).set_axis(index)


def joined(own: Table, wide: Table) -> Table:
    """Load the data's columns and put them first. The wide table is still read in place."""
    rows, count = own.shape
    d = wide.shape[1]
    if not count:
        return wide
    memory.require(
        16 * rows * count, f"Loading {count:,} columns of the data", "Move them to predictors."
    )
    loaded = own.dense(slice(0, rows), slice(0, count))
    return wide.interleave([loaded], np.append(np.arange(d, d + count), np.arange(d)))
