"""The saved form of what a model learnt of its columns. The keys are part of format 3."""

import itertools
from collections.abc import Mapping, Sized
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hdvar.codecs.blocks import (
    DOUBLES,
    FLAG,
    INTEGERS,
    MATRIX,
    REAL,
    TEXT,
    WHOLE,
    Codec,
    added,
    by_name,
    instance,
    keyed,
    optional,
    sequence,
)
from hdvar.codecs.values import INDEX, VALUE, UnsavableError
from hdvar.containers.alleles import COLUMNS, Alleles
from hdvar.formula import restricted
from hdvar.formula.evaluation import Learnt
from hdvar.formula.expressions import Expression
from hdvar.formula.missing_values import Gaps
from hdvar.formula.parser import Formula
from hdvar.formula.terms import Term
from hdvar.inputs import design_info
from hdvar.inputs.arguments.missing import Missing
from hdvar.inputs.arguments.na_values import NaValues
from hdvar.inputs.design_info import DesignInfo, KernelColumns, SuspectColumns
from hdvar.prediction.predictor import PredictorColumns

_LABELS = sequence(TEXT)
_WHOLES = Codec(INTEGERS.write, lambda text: INTEGERS.read(text).tolist())
_RANGE = Codec(lambda span: [span.start, span.stop], lambda ends: range(*ends))


def _by_number(codec: Codec) -> Codec:
    return Codec(
        lambda values: [[int(number), codec.write(value)] for number, value in values.items()],
        lambda plain: {int(number): codec.read(value) for number, value in plain},
    )


def _write_terms(terms: list[Term]) -> list[str]:
    factors = list(itertools.chain.from_iterable(terms))
    return [_WHOLES.write(list(map(len, terms))), _WHOLES.write(factors)]


def _read_terms(plain: list[str]) -> list[Term]:
    degrees = _WHOLES.read(plain[0])
    factors = iter(_WHOLES.read(plain[1]))
    return [tuple(itertools.islice(factors, degree)) for degree in degrees]


def _read_alleles(plain: Any) -> pd.DataFrame:
    labels, *columns = map(VALUE.read, plain)
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), pd.Index(labels))


_TERMS = Codec(_write_terms, _read_terms)
_FORMULA = keyed(
    text=optional(TEXT),
    labels=_LABELS,
    predictors=_TERMS,
    covariates=_TERMS,
    offsets=_WHOLES,
    intercept=FLAG,
    random=_by_number(TEXT),
    wide=_RANGE,
    adjusted=_RANGE,
    is_joint=added(FLAG, False),
)
_EXPRESSIONS = _by_number(
    keyed(
        text=TEXT,
        source=TEXT,
        columns=by_name(WHOLE),
        by_row=_LABELS,
        gaps=sequence(TEXT),
        functions=by_name(TEXT),
        constants=by_name(VALUE),
        transforms=sequence(by_name(VALUE)),  # the attributes of each, in the order of their calls
        means=by_name(REAL),
    )
)
_ALLELES = instance(
    Alleles,
    table=Codec(
        lambda table: [VALUE.write(v.tolist()) for v in (table.index, *map(table.get, COLUMNS))],
        _read_alleles,
    ),
    on_disk=FLAG,
    chosen_here=FLAG,
    is_stale=added(FLAG, False),
)
_RANGES = Codec(
    lambda ranges: [_LABELS.write(ranges.index), MATRIX.write(ranges.to_numpy())],
    lambda plain: pd.DataFrame(MATRIX.read(plain[1]), _LABELS.read(plain[0]), ["low", "high"]),
)
_INFO = keyed(
    factors=sequence(WHOLE, set),
    plain=_WHOLES,
    labels=_LABELS,
    tables=by_name(instance(design_info.ColumnLabels, labels=_LABELS, are_own=FLAG)),
    alleles=optional(_ALLELES),
    codes=instance(NaValues, everywhere=VALUE, by_column=VALUE),
    missing=instance(Missing, outcome=TEXT, predictors=TEXT, covariates=TEXT),
    join=TEXT,
    means=optional(DOUBLES),
    levels=_by_number(sequence(VALUE)),
    centres=_by_number(DOUBLES),
    places=optional(INTEGERS),
    weights=optional(TEXT),
    kept=optional(INTEGERS),
    ranges=optional(_RANGES),
    missing_codes=added(_by_number(instance(SuspectColumns, labels=_LABELS, has_unread=FLAG)), []),
    depend_on_batch=added(sequence(WHOLE), []),
    kernels=optional(
        sequence(
            instance(
                KernelColumns, name=optional(TEXT), index=INDEX, are_own=FLAG, positions=INTEGERS
            )
        )
    ),
)
_COLUMNS = keyed(labels=_LABELS, positions=INTEGERS, shift=DOUBLES, centres=DOUBLES)


def write_columns(columns: PredictorColumns, nobs: int) -> dict[str, Any]:
    """The saved form. It raises UnsavableError for a level, id or transform that has none."""
    info = columns.info
    used = sorted(info.factors & info.formula.expressions.keys())
    return {
        "columns": _COLUMNS.write(vars(columns)),
        "learnt": _INFO.write(vars(info)),
        "formula": _FORMULA.write(vars(info.formula)),
        "expressions": _EXPRESSIONS.write({f: _described(info, f, nobs) for f in used}),
    }


def refusals(columns: PredictorColumns, nobs: int) -> list[str]:
    """Why a result with these columns would not predict, once saved and loaded."""
    info = columns.info
    try:
        # The rest is long, and holds only numbers and text.
        VALUE.write([info.levels, [each.index.tolist() for each in info.kernels or []]])
        used = sorted(info.factors & info.formula.expressions.keys())
        plain = _EXPRESSIONS.write({f: _described(info, f, nobs) for f in used})
    except UnsavableError as kind:
        return [f"A level, an id or a transform holds a {kind}, which a file cannot."]
    # A name that can be passed to `load` later costs no refit.
    names = {f: restricted.names_in(info.formula.expressions[f]) for f in used}
    expressions = (_expression(each, names[f]) for f, each in _EXPRESSIONS.read(plain).items())
    return [each.refusal for each in expressions if each.refusal]


def _expression(fields: dict[str, Any], passed: Mapping[str, Any]) -> Expression:
    functions = {name: restricted.FUNCTIONS.get(k) for name, k in fields["functions"].items()}
    known = fields["constants"] | {name: f for name, f in functions.items() if f is not None}
    gaps = Gaps(sum(Gaps[name].value for name in set(fields["gaps"])))
    return restricted.restored(
        fields["text"], fields["source"], fields["columns"], fields["by_row"], gaps, known, passed
    )


def _described(info: DesignInfo, factor: int, nobs: int) -> dict[str, Any]:
    """A name that is neither a function nor a constant here is left for the caller of `load`."""
    expression = info.formula.expressions[factor]
    learnt = info.learnt
    by_row = learnt.row_variables.get(factor, [])
    functions = {}
    constants = {}
    for name, value in restricted.names_in(expression).items():
        # Whatever is as long as the rows may be data.
        is_long = (
            isinstance(value, Sized)
            and not isinstance(value, str | type)
            and (np.size(value) if isinstance(value, np.ndarray) else len(value)) >= nobs
        )
        if key := restricted.key_of(value):
            functions[name] = key
        elif name not in by_row and not is_long:
            with suppress(UnsavableError):
                constants[name] = VALUE.read(VALUE.write(value))
    transforms = learnt.transforms.get(expression.key, [])
    return {
        "text": expression.name,
        "source": expression.source,
        "columns": expression.columns,
        "by_row": by_row,
        "gaps": [flag.name for flag in Gaps if flag in expression.gaps],
        "functions": functions,
        "constants": constants,
        "transforms": [each if isinstance(each, dict) else vars(each) for each in transforms],
        "means": {name: mean for (own, name), mean in learnt.means.items() if own == factor},
    }


def read_columns(plain: dict[str, Any], passed: Mapping[str, Any]) -> PredictorColumns:
    """Rebuild the columns, with the functions and variables that were `passed` to `load`."""
    expressions = {}
    learnt = Learnt()
    for factor, each in _EXPRESSIONS.read(plain["expressions"]).items():
        expressions[factor] = expression = _expression(each, passed)
        learnt.transforms[expression.key] = each["transforms"]
        learnt.row_variables[factor] = each["by_row"]
        learnt.means.update({(factor, name): mean for name, mean in each["means"].items()})
    # New rows need no outcome.
    formula = Formula(-1, [], dot=[], expressions=expressions, **_FORMULA.read(plain["formula"]))
    info = DesignInfo(formula=formula, learnt=learnt, **_INFO.read(plain["learnt"]))
    return PredictorColumns(info, **_COLUMNS.read(plain["columns"]))
