"""Finding a model's columns among those of new rows: by label, by variant, or by position."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.containers.alleles import match_variants
from hdvar.exceptions import DesignWarning, MissingValuesError, MissingValueWarning, warn
from hdvar.formula.column_types import Column
from hdvar.formula.labels import not_found, require_distinct
from hdvar.inputs.design_info import ColumnLabels, DesignInfo
from hdvar.inputs.labelled import Labelled
from hdvar.tables.dense_table import DenseTable
from hdvar.tables.sources import Source
from hdvar.tables.table import Table


@dataclass(frozen=True)
class MatchedColumns:
    """Some of a model's columns, as an argument of `predict` holds them."""

    given: Labelled
    info: DesignInfo
    names: list[str]
    places: Array  # among the given columns, and -1 for a variant that is absent
    flips: Array  # whether each counts the other allele

    def table(self, which: Array) -> Table:
        """The numeric columns `names[which]`, with NaN for their codes."""
        places = self.places[which]
        flips = self.flips[which]
        present = places >= 0
        names = [self.names[k] for k in which[present]]
        table = self.given.table(names, self.info.codes, places[present])
        if present.all() and not flips.any():
            return table
        return DenseTable.of(Recoded(table, np.where(present, np.cumsum(present) - 1, -1), flips))

    def column(self, k: int) -> Column:
        if self.places[k] >= 0 and not self.flips[k]:
            return self.info.codes.decoded(self.given.column(self.places[k]), self.names[k])
        return self.table(np.array([k])).column(0)


class Recoded(Source):
    """A table's columns at `places`, with NaN at -1, and 2 - x where they are flipped."""

    def __init__(self, table: Table, places: Array, flips: Array) -> None:
        self._table = table
        self._places = places
        self._flips = flips
        self.shape = table.shape[0], len(places)
        self.tile = table.sources[0].tile if isinstance(table, DenseTable) else None

    def take(self, rows: slice | Array, columns: Array) -> Array:
        table = self._table
        places = self._places[columns]
        if not isinstance(rows, slice):
            table = table.select_rows(rows)
            rows = slice(0, len(rows))
        values = np.full((rows.stop - rows.start, len(columns)), np.nan, order="F")
        if (present := places >= 0).any():
            values[:, present] = table.dense(rows, places[present])
        # A code such as -9 stays as it is, so that it can be pointed out.
        return np.where(self._flips[columns] & (np.abs(values - 1) <= 1), 2 - values, values)


def match(
    given: Labelled, names: list[str], old: ColumnLabels | None, info: DesignInfo
) -> MatchedColumns:
    """Find the columns `names`. `old` has all that this argument had, unless it is the data."""
    flips = np.zeros(len(names), bool)
    if old and not _goes_by_label(given, old):
        if len(given.columns) != len(old.labels):
            raise ValueError(
                f"{_called(given).capitalize()} have {counted(len(given.columns), 'column')}, and "
                f"the model has {len(old.labels):,}. Give them the same columns, in the same order."
            )
        return MatchedColumns(given, info, names, _places(names, old.labels), flips)

    require_distinct(given.columns, names, "the new data")
    places = _places(names, given.columns)
    mine = info.alleles
    theirs = given.alleles
    if mine and theirs:
        places, flips = match_variants(mine, theirs, names, given.columns, places)
    elif (known := mine or theirs) and known.chosen_here and known.table.index.isin(names).any():
        lacking = "new rows" if mine else "model's rows"
        warn(
            "dosages counts the allele that is rarer in the rows that it is given, and the "
            f"{lacking} do not say which alleles they count, so the two may differ. join, merge "
            "and concat lose that record. Pass the results of dosages as they are, with a formula "
            "as predictors=, or convert old and new rows together.",
            DesignWarning,
        )
    if absent := [names[k] for k in np.flatnonzero(places < 0)]:
        _report_absent(absent, names, given, info)
    return MatchedColumns(given, info, names, places, flips)


def _called(given: Labelled) -> str:
    return f"the new {'rows' if given.name == 'exog' else given.name}"


def _goes_by_label(given: Labelled, old: ColumnLabels) -> bool:
    if not given.has_labels:
        return False
    if len(given.columns) == len(old.labels) and set(given.columns) == set(old.labels):
        return True
    if given.name != "covariates":
        return old.are_own
    # A frame that was made from an array has only numbers for labels.
    if not old.are_own or any(each == _numbered(each) for each in (given.columns, old.labels)):
        return False
    if len(given.columns) == len(old.labels) == 1:
        warn(
            f"The model's covariate is {old.labels[0]!r}, and {given.columns[0]!r} of the new rows "
            "is taken for it. If that is right, give it the same name.",
            DesignWarning,
        )
        return False
    return True


def _numbered(labels: list[str]) -> list[str]:
    return list(map(str, range(len(labels))))


def _places(names: list[str], labels: list[str]) -> Array:
    position = {label: j for j, label in enumerate(labels)}
    return np.array([position.get(name, -1) for name in names], dtype=int)


def _report_absent(absent: list[str], names: list[str], given: Labelled, info: DesignInfo) -> None:
    """Warn of absent variants, which count as missing in every row, and refuse any other lack."""
    variants = info.alleles.table.index if info.alleles else pd.Index([])
    is_file = given.alleles is not None and given.alleles.on_disk
    needed = [] if is_file else pd.Index(absent).difference(variants, sort=False).tolist()
    if needed or len(absent) == len(names):
        cause = not_found((needed or absent)[0], given.columns, given.values)
        if (
            given.name == "exog"
            and names[0] in info.formula.labels[info.formula.wide.start : info.formula.wide.stop]
        ):
            cause += " This model was built with predictors=, so pass theirs in the same way."
        raise ValueError(f"In {_called(given)}, {cause}")
    lack = f"The new rows lack {len(absent):,} of the model's {counted(len(names), 'variant')}"
    lack += f" ({listing(absent, 3)})"
    if info.missing.predictors != "mean":
        raise MissingValuesError(
            f"{lack}, so no row is complete. To use their means, build the model with "
            'missing="mean". Or build it from the variants that both have.'
        )
    warn(f"{lack}. Their means are used, so their signal is lost.", MissingValueWarning)
