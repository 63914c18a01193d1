"""The saved form of a result's regressions and random effects. The keys are part of format 3."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.codecs.blocks import (
    DOUBLES,
    FLAG,
    INTEGERS,
    MATRIX,
    REAL,
    Codec,
    added,
    by_name,
    instance,
    keyed,
    optional,
    sequence,
)
from hdvar.codecs.values import INDEX
from hdvar.prediction.conformal import Scores
from hdvar.prediction.predictor import Predictor, PredictorColumns
from hdvar.prediction.regression import Regression
from hdvar.prediction.results import PredictionNoise
from hdvar.prediction.uncertainty import PredictionCov
from hdvar.solvers.coefficient_cov import SpectralCov

_NOISE = instance(
    PredictionNoise,
    variance=REAL,
    df=REAL,
    mean_weight=REAL,
    is_weighted=FLAG,
    scores=optional(instance(Scores, values=DOUBLES, df=REAL, slope=REAL)),
)
_ERRORS = instance(
    PredictionCov,
    cov=instance(
        SpectralCov,
        shift=DOUBLES,
        scale=DOUBLES,
        loadings=MATRIX,
        axes=MATRIX,
        along=DOUBLES,
        across=REAL,
        sandwiches=added(sequence(MATRIX), []),
    ),
    positions=INTEGERS,
    to_basis=MATRIX,
    new_groups=by_name(REAL),
    selected=added(INTEGERS),
)
_REGRESSION = keyed(
    coef=DOUBLES,
    slopes=DOUBLES,
    intercept=REAL,
    is_lasso=FLAG,
    noise=optional(_NOISE),
    errors=optional(_ERRORS),
    null=added(keyed(coef=DOUBLES, slopes=DOUBLES, intercept=REAL, shift=optional(DOUBLES))),
)


def _write_effects(table: pd.DataFrame) -> list[Any]:
    return [INDEX.write(table.index), list(table), MATRIX.write(table.to_numpy(float))]


def _read_effects(plain: list[Any]) -> pd.DataFrame:
    table = pd.DataFrame(MATRIX.read(plain[2]), INDEX.read(plain[0]), plain[1])
    return table.astype({"measured": bool}) if "measured" in table else table


RANDOM_EFFECTS = by_name(Codec(_write_effects, _read_effects))


def _null_fields(null: Predictor) -> dict[str, Any]:
    """The fields of the model without signal, with its own shift if it uses constant columns."""
    return vars(null) | {"shift": null.columns.shift if null.coef.any() else None}


def _null(columns: PredictorColumns, shift: Array | None, **fields: Any) -> Predictor:
    if shift is not None:
        columns = replace(columns, labels=[], positions=np.arange(len(shift)), shift=shift)
    return Predictor(columns, **fields)


def regression(name: str) -> Codec:
    """The codec of a regression without its rows. Its columns are shared, and saved apart."""

    def write(fitted: Regression | None) -> dict[str, Any]:
        if fitted is None:
            return {"regressions": {}}
        known = {"errors": fitted.known("errors"), "noise": fitted.known("noise")}
        fields = vars(fitted.predictor()) | known | {"is_lasso": fitted.is_lasso}
        fields["null"] = (null := fitted.predictor().null) and _null_fields(null)
        return {"columns": fields["columns"], "regressions": {name: _REGRESSION.write(fields)}}

    def read(plain: dict[str, Any]) -> Regression | None:
        if name not in plain["regressions"]:
            return None
        fields = _REGRESSION.read(plain["regressions"][name])
        known = {"errors": fields.pop("errors"), "noise": fields.pop("noise")}
        fields["null"] = fields["null"] and _null(plain["columns"], **fields["null"])
        fitted = Regression(None, is_lasso=fields.pop("is_lasso"))
        return fitted.knowing(predictor=Predictor(plain["columns"], **fields), **known)

    return Codec(write, read)
