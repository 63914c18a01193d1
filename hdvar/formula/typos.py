"""Formulas that are valid, but probably do not say what their writer means."""

import ast
import re
from collections.abc import Iterable

from hdvar.containers import containers
from hdvar.exceptions import Remarks
from hdvar.formula.expressions import Expression
from hdvar.formula.labels import quoted
from hdvar.formula.tokens import BACKTICKED, STRING

_QUOTED = re.compile(f"{STRING}|{BACKTICKED}", re.DOTALL)
_SYNTAX = re.compile(r"[-+*/:^(]")


def report_spelt_labels(text: str, labels: list[str], remarks: Remarks) -> None:
    """Beside a column `x-1`, the text x-1 still means x less the intercept."""
    bare = _QUOTED.sub("`", text)
    for label in filter(_SYNTAX.search, labels):
        if label in bare and re.search(r"\w", label):
            start = r"(?<![\w.])" if label[0] not in "+-" else r"(?<![\w.)`])"
            if re.search(rf"{start}{re.escape(label)}(?![\w.(])", bare):
                remarks.add(
                    f"The text {label} is read as part of a formula, and not as the column of "
                    f"that name. For the column, write {quoted(label)} in backticks."
                )


def report_indirect_outcome(
    sources: set[str],
    outcome: Expression | None,
    others: Iterable[Expression],
    used: set[str],
    remarks: Remarks,
) -> None:
    """Warn of an outcome that is among the predictors by way of a frame, as in data.y ~ y.

    `sources` are the outcome's columns, and `used` those on the right-hand side.
    """
    indirect = reached_through_frames(outcome) if outcome else set()
    if len(sources | indirect) != 1:
        return  # In `y - x ~ x`, x is a fair predictor.
    reached = {label for each in others for label in reached_through_frames(each)}
    for label in (indirect & (used | reached)) | (sources & reached):
        remarks.add(
            f"The column {label!r} is on both sides of the formula, once by way of a frame, so "
            f"the outcome explains itself. Write it as {quoted(label)} alone, on the left only."
        )


def reached_through_frames(expression: Expression) -> set[str]:
    """The labels in data.y and data["y"]."""
    labels = set()
    for node in ast.walk(expression.tree):
        if isinstance(node, ast.Attribute | ast.Subscript):
            base = node.value
            if isinstance(base, ast.Attribute) and base.attr == "loc":
                base = base.value
            frame = expression.outside.get(getattr(base, "id", ""))
            if containers.has_named_columns(frame):
                keys = [node.attr] if isinstance(node, ast.Attribute) else _constants(node.slice)
                labels |= set(keys) & set(map(str, containers.column_labels(frame)))
    return labels


def _constants(node: ast.AST) -> list[str]:
    return [str(each.value) for each in ast.walk(node) if isinstance(each, ast.Constant)]
