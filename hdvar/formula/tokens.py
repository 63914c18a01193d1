"""Cutting a formula into operators and operands."""

import re
from typing import NamedTuple

from hdvar.formula.errors import Span

DEEPEST = 100
STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
BACKTICKED = r"`(?:[^`]|``)*`"

_OPERATOR = re.compile(r"\*\*|%in%|[-+*/:^~()]")
_SPACE = re.compile(r"\s*")
_LANDMARK = re.compile(rf"""{STRING}|{BACKTICKED}|%in%|[-+*/:^~()\[\]{{}}'"`]""", re.DOTALL)
_SEPARATOR = re.compile(rf"{STRING}|{BACKTICKED}|[,()\[\]{{}}]", re.DOTALL)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_TYPOGRAPHIC = {"−–—‐‑": "-", "∼˜～": "~", "×∗": "*", "“”„": '"', "‘’": "'", "＋": "+"}


class Token(NamedTuple):
    operator: str  # empty for an operand
    span: Span


def tokenize(formula: str) -> list[Token]:
    tokens = []
    opened: list[Span] = []
    position = _skip_space(formula, 0)
    while position < len(formula):
        if match := _OPERATOR.match(formula, position):
            span = Span(formula, position, match.end())
            if span.text == "(":
                opened.append(span)
                _require_shallow(len(opened), span)
            elif span.text == ")":
                if not opened:
                    raise span.error("This bracket closes nothing. Remove it, or open one.")
                opened.pop()
            tokens.append(Token(span.text.replace("**", "^"), span))
        else:
            text = formula[position : _operand_end(formula, position, len(opened))].rstrip()
            span = Span(formula, position, position + len(text))
            tokens.append(Token("", span))
        position = _skip_space(formula, span.stop)
    if opened:
        raise opened[-1].error("This bracket is never closed. Add the closing bracket.")
    return tokens


def refuse_typography(span: Span) -> None:
    """Raise if unreadable text has a typographic sign, as text copied from a paper may."""
    for signs, plain in _TYPOGRAPHIC.items():
        if match := re.search(f"[{signs}]", span.text):
            start = span.start + match.start()
            raise Span(span.formula, start, start + 1).error(
                f"This is the typographic sign {match.group()} (U+{ord(match.group()):04X}). "
                f"Replace it by a plain {plain}"
            )


def arguments_of(function: str, span: Span) -> list[Span] | None:
    """The arguments, if the whole span is one call of that function."""
    opening = re.match(rf"{function}\s*\(", span.text)
    if not opening:
        return None
    formula = span.formula
    start = span.start + opening.end()
    depth = 1
    parts = []
    for match in _SEPARATOR.finditer(formula, start, span.stop):
        mark = match.group()
        depth += (mark in _CLOSERS) - (mark in _CLOSERS.values())
        if depth == 0 or (depth == 1 and mark == ","):
            first = min(_skip_space(formula, start), match.start())
            parts.append(Span(formula, first, first + len(formula[first : match.start()].rstrip())))
            start = match.end()
        if depth == 0:
            return parts if start == span.stop else None
    return None


def _skip_space(formula: str, position: int) -> int:
    match = _SPACE.match(formula, position)
    return match.end() if match else position


def _operand_end(formula: str, start: int, depth: int) -> int:
    """An operand runs to the first operator outside its own brackets and quotes."""
    opened: list[Span] = []
    for match in _LANDMARK.finditer(formula, start):
        mark = match.group()
        if mark == "%in%" and not opened:
            return match.start()
        if len(mark) > 1:
            continue
        if not opened and mark in "+-*/:^~)":
            return match.start()
        span = Span(formula, *match.span())
        if mark in "'\"`":
            raise span.error(
                "This quote is never closed. If it is part of a column's name, put the "
                "name in backticks."
            )
        if mark in _CLOSERS:
            opened.append(span)
            _require_shallow(depth + len(opened), span)
        elif mark in ")]}" and (not opened or _CLOSERS[opened.pop().text] != mark):
            raise span.error("This bracket does not match an open one. Check the brackets.")
    if opened:
        raise opened[-1].error("This bracket is never closed. Add the closing bracket.")
    return len(formula)


def _require_shallow(depth: int, span: Span) -> None:
    if depth > DEEPEST:
        raise span.error(f"Parentheses are nested over {DEEPEST} deep. Simplify the formula.")
