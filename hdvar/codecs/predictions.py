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
)
from hdvar.codecs.values import INDEX
from hdvar.prediction.conformal import Scores
from hdvar.prediction.predictor import Columns, Predictor
from hdvar.prediction.regression import Regression
from hdvar.prediction.results import Noise
from hdvar.prediction.uncertainty import Errors
from hdvar.solvers.coefficient_cov import SpectralCov

_NOISE = instance(
    Noise,
    variance=REAL,
    df=REAL,
    mean_weight=REAL,
    is_weighted=FLAG,
    scores=optional(instance(Scores, values=DOUBLES, df=REAL, slope=REAL)),
)
_ERRORS = instance(
    Errors,
    cov=instance(
        SpectralCov,
        shift=DOUBLES,
        scale=DOUBLES,
        loadings=MATRIX,
        axes=MATRIX,
        along=DOUBLES,
        across=REAL,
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
    """It has a shift of its own if it takes the constant columns too."""
    return vars(null) | {"shift": null.columns.shift if null.coef.any() else None}


def _null(columns: Columns, shift: Array | None, **fields: Any) -> Predictor:
    if shift is not None:
        columns = replace(columns, labels=[], positions=np.arange(len(shift)), shift=shift)
    return Predictor(columns, **fields)


def regression(name: str) -> Codec:
    """With no rows. Its columns are left as they are, as a result's regressions share them."""

    def write(found: Regression | None) -> dict[str, Any]:
        if found is None:
            return {"regressions": {}}
        known = {"errors": found.known("errors"), "noise": found.known("noise")}
        fields = vars(found.predictor()) | known | {"is_lasso": found.is_lasso}
        fields["null"] = (null := found.predictor().null) and _null_fields(null)
        return {"columns": fields["columns"], "regressions": {name: _REGRESSION.write(fields)}}

    def read(plain: dict[str, Any]) -> Regression | None:
        if name not in plain["regressions"]:
            return None
        fields = _REGRESSION.read(plain["regressions"][name])
        known = {"errors": fields.pop("errors"), "noise": fields.pop("noise")}
        fields["null"] = fields["null"] and _null(plain["columns"], **fields["null"])
        found = Regression(None, is_lasso=fields.pop("is_lasso"))
        return found.knowing(predictor=Predictor(plain["columns"], **fields), **known)

    return Codec(write, read)
