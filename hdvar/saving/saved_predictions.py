"""The saved form of a result's regressions and random effects. The keys are part of format 3."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from hdvar.codecs.blocks import (
    DOUBLES,
    FLAG,
    INTEGERS,
    MATRIX,
    REAL,
    TEXT,
    Codec,
    by_name,
    instance,
    keyed,
    optional,
)
from hdvar.codecs.values import INDEX, UnsavableError
from hdvar.fitting.store import Kept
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
)
_REGRESSIONS = by_name(
    keyed(
        coef=DOUBLES,
        slopes=DOUBLES,
        intercept=REAL,
        is_lasso=FLAG,
        noise=optional(_NOISE),
        errors=optional(_ERRORS),
    )
)


def _write_effects(table: pd.DataFrame) -> list[Any]:
    return [INDEX.write(table.index), list(table), MATRIX.write(table.to_numpy(float))]


def _read_effects(plain: list[Any]) -> pd.DataFrame:
    table = pd.DataFrame(MATRIX.read(plain[2]), INDEX.read(plain[0]), plain[1])
    return table.astype({"measured": bool}) if "measured" in table else table


def _kept(columns: Codec) -> Codec:
    return keyed(
        columns=optional(columns),
        regressions=_REGRESSIONS,
        random_effects=optional(by_name(Codec(_write_effects, _read_effects))),
        reason=TEXT,
    )


def write_kept(kept: Kept, write_columns: Callable[[Columns], Any]) -> dict[str, Any]:
    """The regressions of one result share their columns."""
    columns, regressions = None, {}
    for name, each in kept.regressions.items():
        columns = each.predictor().columns
        own = {
            "is_lasso": each.is_lasso,
            "errors": each.known("errors"),
            "noise": each.known("noise"),
        }
        regressions[name] = vars(each.predictor()) | own
    try:
        fields = vars(kept) | {"columns": columns, "regressions": regressions}
        return _kept(Codec(write_columns, str)).write(fields)
    except UnsavableError as kind:
        reason = (
            f"This result was saved without its coefficients, as a level, an id or a transform of "
            f"its model holds a {kind}, which a file cannot. Use text or numbers, and fit again."
        )
        return write_kept(Kept(reason=reason), write_columns)


def read_kept(state: dict[str, Any], version: int, read_columns: Callable[[Any], Columns]) -> Kept:
    """From what holds one result."""
    if version < 3:
        return Kept(
            reason=f"This result was saved in format {version}, which holds no coefficients or "
            "random effects, so it cannot predict. Fit the model again, and save that."
        )
    fields, regressions = _kept(Codec(str, read_columns)).read(state["predictions"]), {}
    for name, each in fields["regressions"].items():
        known = {"errors": each.pop("errors"), "noise": each.pop("noise")}
        found = Regression(None, is_lasso=each.pop("is_lasso"))
        regressions[name] = found.knowing(predictor=Predictor(fields["columns"], **each), **known)
    return Kept(regressions, fields["random_effects"], fields["reason"])
