"""Reading linear hypotheses: as text, as a dict of values, or as weights."""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.coefficients.names import ParameterNames, UnknownNameError
from hdvar.containers.row_labels import is_default
from hdvar.formula.tokens import BACKTICKED, STRING
from hdvar.inference.contrasts import Hypotheses

_OPERATORS = "+-*/=,()"
# Where an operand can end.
_END = r"(?=\s*(?:[-+*/=,)]|\Z))"
_NUMBER = re.compile(rf"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?{_END}")
_QUOTED = re.compile(rf"(?:{BACKTICKED}|Q\(\s*(?P<literal>{STRING}|\d+)\s*\)){_END}")
_LONGEST_NAME = 1000

# An operator or a number, or else the positions that a name stands for.
_Piece = str | list[int]


def read(given: Any, names: ParameterNames) -> Hypotheses:
    """Read hypotheses in any form that statsmodels takes. Labelled weights go by their labels."""
    if isinstance(given, Hypotheses):
        return given
    positions = np.arange(len(names.labels))
    if isinstance(given, Mapping):
        values = {j: value for k, value in given.items() for j in names.locate([str(k)])}
        positions = np.array(list(values), int)
        given = np.eye(len(values)), list(values.values())
    elif _is_text(given):
        positions, given = _with_stand_ins(
            given if isinstance(given, str) else ",".join(given), names
        )
    else:
        weights, *constants = given if _is_pair(given) else [given]
        if (labels := _labels_of(weights)) is not None and (
            not is_default(labels) or names.by_label.keys() >= set(map(str, labels))
        ):
            positions = names.locate(list(map(str, labels)))
            if len(positions) != len(labels):
                raise ValueError("Give each weight the label of one coefficient, and each once.")
        weights = weights.to_numpy() if hasattr(weights, "to_numpy") else weights
        given = (weights, *constants) if constants else weights
    try:
        stand_ins = [f"_{j}_" for j in positions]
        constraint = DesignInfo(stand_ins or ["_"]).linear_constraint(given)
    except (PatsyError, ValueError) as error:
        labels = names.labels
        raise ValueError(
            f"The hypothesis cannot be read: {getattr(error, 'message', error)}. Write it in terms "
            f'of {listing(labels, 6, quote=False)}, as in "{labels[-1]} = 0.5", or give a matrix '
            f"with {counted(len(labels), 'column')}."
        ) from None
    used = constraint.coefs.any(axis=0)
    involved = [names.labels[j] for j in positions[used]]
    return Hypotheses(
        positions[used], involved, constraint.coefs[:, used], constraint.constants[:, 0]
    )


def unlabelled_width(given: Any) -> int | None:
    """The number of columns of weights that can only be read by position."""
    weights = given[0] if _is_pair(given) else given
    labels = _labels_of(weights)
    if _is_text(given) or not (labels is None or is_default(labels)):
        return None
    return (np.shape(weights) or [None])[-1]


def _is_text(given: Any) -> bool:
    return isinstance(given, str | list | tuple) and all(isinstance(each, str) for each in given)


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple) and len(given) == 2


def _labels_of(weights: Any) -> pd.Index | None:
    return weights.axes[-1] if isinstance(weights, pd.Series | pd.DataFrame) else None


def _with_stand_ins(text: str, names: ParameterNames) -> tuple[Array, str]:
    """The positions that the text involves, and the text with _j_ for position j.

    A hypothesis about a term of several columns is one about each of them.
    """
    hypotheses = []
    involved: dict[int, None] = {}
    for is_comma, group in groupby(_pieces(text, names), lambda piece: piece == ","):
        pieces = list(group)
        named = [piece for piece in pieces if isinstance(piece, list)]
        count = max(map(len, named), default=not is_comma)
        if count > 1 and len(named) > 1:
            labels = listing(names.labels[j] for j in max(named, key=len))
            raise ValueError(f"A term with several columns cannot be in a sum. Name one: {labels}.")
        for k in range(count):
            hypotheses.append(" ".join(p if isinstance(p, str) else f"_{p[k]}_" for p in pieces))
        involved.update((j, None) for piece in named for j in piece)
    return np.array(list(involved), int), ",".join(hypotheses)


def _pieces(text: str, names: ParameterNames, without: str = "") -> list[_Piece]:
    """Cut a text into names, numbers and operators, as if no label were `without`."""
    pieces: list[_Piece] = []
    while text := text.lstrip():
        expects_operand = not pieces or (pieces[-1] != ")" and str(pieces[-1]) in _OPERATORS)
        piece, length = _operand(text, names, without) if expects_operand else (text[0], 1)
        pieces.append(piece)
        text = text[length:]
    return pieces


def _operand(text: str, names: ParameterNames, without: str) -> tuple[_Piece, int]:
    """What the text starts with, and its length. That may be a sign or a bracket."""
    ends = (match.start() for match in re.finditer(_END, text[:_LONGEST_NAME]))
    starts = [text[:end] for end in ends if end and not text[end - 1].isspace()]
    starts = [each for each in starts if each != without]
    if quoted := _QUOTED.match(text):
        literal = quoted["literal"]
        name = str(ast.literal_eval(literal)) if literal else quoted[0][1:-1].replace("``", "`")
        return names.locate([name]).tolist(), quoted.end()
    for label in reversed(starts):
        if label in names.by_label and not _NUMBER.fullmatch(label.lstrip("+-")):
            _require_one_reading(label, names)
            return [names.by_label[label]], len(label)
    if number := _NUMBER.match(text):
        return number[0], number.end()
    if text[0] in _OPERATORS:
        return text[0], 1
    for term in starts:
        if positions := names.positions(term):
            return positions, len(term)
    closed = (k for k in starts if k.count("(") + k.count("[") == k.count(")") + k.count("]"))
    raise names.unknown_error([next(closed, text)])


def _require_one_reading(label: str, names: ParameterNames) -> None:
    """Refuse a bare label such as a-b, if it is also arithmetic on other names."""
    if set(label) & set("+-*/=,"):
        with suppress(UnknownNameError):
            _pieces(label, names, without=label)
            raise ValueError(
                f"{label!r} could be one name, or arithmetic. For the name, write `{label}` in "
                "backticks. For the arithmetic, put each of its names in backticks."
            )
