"""A fitted linear predictor, which needs no data, and its values for new rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hdvar._support import memory
from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.exceptions import DesignWarning, infinite_error, warn
from hdvar.formula.column_types import as_numbers
from hdvar.inputs.columns import BuiltColumns
from hdvar.inputs.design_info import DesignInfo
from hdvar.inputs.warnings.missing_codes import Extremes, report_new_codes
from hdvar.prediction.new_rows import gaps_error, read_new_rows, report_doubts
from hdvar.prediction.new_tables import NewTables
from hdvar.tables.reduction import PairedReduction, Reduction, State, Tile

_NOT_ZERO = 1e-6  # for a combination of columns that are each scaled to about 1


@dataclass(frozen=True)
class PredictorColumns:
    """What the predictors of all the outcomes on the same rows share."""

    info: DesignInfo
    labels: list[str]  # of the columns that vary. A kernel's columns have none.
    positions: Array  # of those among all that `info` builds
    shift: Array
    centres: Array  # of the covariates

    @property
    def places(self) -> Array:
        """Each column's position in the table that is read in place, or -1 if it is generated."""
        places = self.info.places
        kept = self.info.kept
        if places is None:
            return self.positions
        return (places if kept is None else places[kept])[self.positions]


@dataclass(frozen=True)
class Predictor:
    """ŷ = intercept + (covariates - centres) slopes + (X - shift) coef + offset."""

    columns: PredictorColumns
    coef: Array
    slopes: Array
    intercept: float
    # A combination of unpenalized columns that is 0 in the model's rows. Any multiple of it could
    # be added, so the data determine a prediction only where it is 0.
    null: "Predictor | None" = None


class _Times(Reduction):
    """(X - shift)B for new rows, with a count of the gaps by row and by column.

    A gap in column j counts as the shift, and then adds row j of `at_gaps`.
    """

    label = "Predicting"

    def __init__(
        self, rows: int, shift: Array, coefficients: Array, at_gaps: Array | None = None
    ) -> None:
        self.rows = rows
        self.shift = shift
        self.coefficients = coefficients
        self.at_gaps = at_gaps
        self.multiplies = coefficients.shape[1] > 32

    def start(self) -> State:
        d, count = self.coefficients.shape
        return [np.zeros((self.rows, count)), np.zeros(self.rows, int), np.zeros(d, int)]

    def add(self, state: State, tile: Tile) -> None:
        values = tile.shifted(self.shift)
        coefficients = self.coefficients[tile.columns]
        product = values @ coefficients
        if not np.isfinite(values.sum()):
            values = values.toarray() if sparse.issparse(values) else values
            absent = np.isnan(values)
            state[1][tile.rows] += absent.sum(axis=1)
            state[2][tile.columns] += absent.sum(axis=0)
            product = np.where(absent | ~coefficients.any(axis=1), 0, values) @ coefficients
            if self.at_gaps is not None:
                product += absent @ self.at_gaps[tile.columns]
        state[0][tile.rows] += product


def predict(predictors: Sequence[Predictor], new: NewTables) -> Array:
    """A column for each predictor of one model's outcomes, in one pass over the new X."""
    nulls = {id(each.null): each.null for each in predictors if each.null}
    values = _evaluate([*predictors, *nulls.values()], new)
    is_open = dict(zip(nulls, np.abs(values[:, len(predictors) :].T) > _NOT_ZERO, strict=True))
    values = values[:, : len(predictors)]
    for k, each in enumerate(predictors):
        if each.null:
            values[is_open[id(each.null)], k] = np.nan
    if len(rows := new.index[np.any(list(is_open.values()), axis=0)] if nulls else []):
        warn(
            f"The data do not determine the prediction of {counted(len(rows), 'row')} "
            f"({listing(rows, quote=False)}), which is NaN. Such a row has a combination of levels "
            "that the model has not seen, or breaks a linear relation among the columns that are "
            "not penalized. Fit the model without the interaction, or one of those columns.",
            DesignWarning,
        )
    return values


def _evaluate(predictors: Sequence[Predictor], new: NewTables) -> Array:
    info = predictors[0].columns.info
    rows = len(new.index)
    memory.require(
        8 * len(predictors) * 2 * (rows + new.table.shape[1]),
        f"Predicting {len(predictors):,} outcomes in {rows:,} rows",
        "Predict fewer rows at a time.",
    )
    values, incomplete, gaps = _from_plain_columns(predictors, new)
    if info.missing.predictors == "raise" and gaps.any():
        raise gaps_error([info.labels[j] for j in np.flatnonzero(gaps)] if info.labels else [])
    incomplete &= info.missing.predictors != "mean"

    sharing: dict[int, list[int]] = {}
    for k, each in enumerate(predictors):
        sharing.setdefault(id(each.columns), []).append(k)
    for places in sharing.values():
        group = [predictors[k] for k in places]
        read, lacking = read_new_rows(group[0].columns.info, new, ~incomplete)
        if 0 in places:
            report_doubts(read, ~lacking)
        with np.errstate(invalid="ignore"):
            total = values[:, places] + _from_built_columns(group, read)
        if (infinite := ~lacking & ~np.isfinite(total).all(axis=1)).any():
            raise infinite_error(f"the new rows ({listing(new.index[infinite], quote=False)})")
        values[:, places] = np.where(lacking[:, None], np.nan, total)
    return values


def _from_plain_columns(
    predictors: Sequence[Predictor], new: NewTables
) -> tuple[Array, Array, Array]:
    """The caller's own columns' part of each prediction, and masks of the rows and columns with
    gaps.

    Outcomes that were observed in different rows have shifts and means of their own.
    """
    info = predictors[0].columns.info
    rows, d = new.table.shape
    shift = np.zeros(d)
    coefficients = np.zeros((d, len(predictors)))
    constants = []
    at_gaps = None if info.means is None else np.zeros_like(coefficients)
    for k, each in enumerate(predictors):
        columns = each.columns
        places = each.columns.places
        places, own, coef = (v[places >= 0] for v in (places, columns.shift, each.coef))
        if k == 0 and not new.table.is_sparse:  # whose zeros it would fill in
            shift[places] = own
        coefficients[places, k] = coef
        constants.append((shift[places] - own) @ coef)
        if at_gaps is not None and columns.info.means is not None:
            at_gaps[places, k] = (columns.info.means - shift)[places] * coef

    times = _Times(rows, shift, coefficients, at_gaps)
    extremes = None
    if info.labels and not new.is_file:
        extremes, *state = new.table.reduce(PairedReduction(Extremes(d), times))
    else:
        state = new.table.reduce(times) if d else times.start()
    report_new_codes(info, _numeric_columns(info, new), new.table, extremes, new.remarks)
    return state[0] + constants, state[1] > 0, state[2] > 0


def _numeric_columns(info: DesignInfo, new: NewTables) -> dict[str, Array]:
    """The loaded columns by label. A new group may have any id, so groups are left out."""
    formula = info.formula
    used = {j for factor in info.factors - formula.random.keys() for j in formula.columns(factor)}
    columns = {formula.labels[j]: new.columns[j] for j in sorted(used)} | new.outside
    numbers = {label: as_numbers(column, label) for label, column in columns.items()}
    return {label: values for label, values in numbers.items() if values is not None}


def _from_built_columns(group: list[Predictor], new: BuiltColumns) -> Array:
    """The part of each prediction from the fixed effects, the offset and generated columns."""
    columns = group[0].columns
    total = (new.covariates - columns.centres) @ np.array([each.slopes for each in group]).T
    total += np.array([each.intercept for each in group]) + np.reshape(new.offset, (-1, 1))
    if (generated := columns.places < 0).any():
        coefficients = np.array([each.coef[generated] for each in group]).T
        shift = columns.shift
        for span, table in new.blocks():
            own = np.zeros(generated.sum()) if table.is_sparse else shift[generated]
            times = _Times(table.shape[0], own, coefficients)
            part, gaps, _ = table.select_columns(columns.positions[generated]).reduce(times)
            part += (own - shift[generated]) @ coefficients
            total[span] += np.where(gaps[:, None], np.nan, part)
    return total
