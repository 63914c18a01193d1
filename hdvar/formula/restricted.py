"""Expressions that come from a file, and so perhaps from a stranger.

A file holds an expression's text, and says what each name in it stood for. A name here includes
any modules before it, as in np.log, so that no module is ever within the expression's reach. It
may be a constant, a function that is listed below, or what the caller passes to `load`. The syntax
is limited to arithmetic, calls, and the methods that are listed below. Nothing that is listed reads
or writes a file, or looks a function up by its name.
"""

import ast
import builtins
from collections.abc import Collection, Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from hdvar._support.messages import listing
from hdvar.formula import runtime
from hdvar.formula.components import cells
from hdvar.formula.errors import Span
from hdvar.formula.expressions import Expression
from hdvar.formula.functions import PROVIDED_WHEN_CALLED
from hdvar.formula.missing_values import Gaps, resolve

# Besides its ufuncs, such as np.log. Others, such as np.load, can do more than compute.
_NUMPY = """all amax amin any argsort around array arange asarray clip column_stack concatenate
    cumprod cumsum diff digitize dot float32 float64 full_like hstack int8 int16 int32 int64 interp
    isclose isin linspace max mean median min nan_to_num nanmax nanmean nanmedian nanmin nanstd
    nansum nanvar ones_like outer percentile polyval prod quantile roll round searchsorted select
    sinc sort stack std sum var vstack where zeros_like""".split()
_BUILTINS = "abs bool dict float int len list max min range round str tuple".split()
# Files hold these keys.
FUNCTIONS: dict[str, Any] = {
    **{f"numpy.{k}": v for k, v in vars(np).items() if isinstance(v, np.ufunc) or k in _NUMPY},
    **{f"builtins.{name}": getattr(builtins, name) for name in _BUILTINS},
    **{f"hdvar.{name}": each for name, each in PROVIDED_WHEN_CALLED.items() if callable(each)},
    "hdvar.cells": cells,
}
# Of a column. Those such as agg, apply and transform are not here, as they take a method's name.
_METHODS = frozenset(
    """abs astype between clip contains day dayofweek dayofyear dt endswith eq fillna ge gt hour
    isin isna isnull le len lower lt map mask max mean median min month ne notna notnull quarter
    replace round startswith std str strip sum T to_numpy upper values var where year
    cumsum diff groupby pct_change rolling shift""".split()
)
_SYNTAX = (
    *(ast.BinOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.UnaryOp, ast.Call, ast.keyword),
    *(ast.operator, ast.boolop, ast.cmpop, ast.unaryop, ast.Expression, ast.Load, ast.Name),
    *(ast.Constant, ast.Dict, ast.List, ast.Set, ast.Tuple, ast.Subscript, ast.Slice),
)


def key_of(function: Any) -> str | None:
    """Its key in FUNCTIONS, if it has one. Its own name comes first, as NumPy's aliases change."""
    keys = [key for key, each in FUNCTIONS.items() if each is function]
    own = f"numpy.{getattr(function, '__name__', '')}"
    return own if own in keys else next(iter(keys), None)


def names_in(expression: Expression) -> dict[str, Any]:
    """What each name that is no column stands for. One that is not at hand is left out."""
    by_name = {}
    for node in ast.walk(expression.tree):
        if isinstance(node, ast.expr) and (name := _dotted(node)):
            value = resolve(node, expression.outside)
            is_known = value is not None or name in expression.outside
            if is_known and not isinstance(value, ModuleType):
                by_name[name] = value
    return by_name


def restored(
    text: str,
    source: str,
    columns: dict[str, int],
    by_row: Collection[str],
    gaps: Gaps,
    known: Mapping[str, Any],
    passed: Mapping[str, Any],
) -> Expression:
    """Rebuild an expression, with the file's names `known` and the caller's `passed`.

    New rows supply the names in `by_row`. Nothing is run here: an expression that may not be run
    says why, when it is asked to.
    """
    span = Span(text, 0, len(text))
    own = {*columns, *by_row, runtime.IN}
    values = {name: value for name, value in {**passed, **known}.items() if name not in own}
    values = {name: value for name, value in values.items() if not isinstance(value, ModuleType)}
    try:
        tree, hooked = (_parsed(source, values.keys()) for _ in range(2))
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ValueError("It is no expression.") from error
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    outside = {name: values[name] for name in names if name in values}
    code = None
    refusal = _refusal(text, tree, names - own - outside.keys())
    if refusal is None:
        code = compile(runtime.with_hooks(hooked, columns), "<formula>", "eval")
    return Expression(span, tree.body, source, code, columns, outside, gaps, refusal)


def _parsed(source: str, names: Collection[str]) -> ast.Expression:
    """Parse the source, with one node for each of the dotted `names`."""
    tree = ast.parse(f"({source}\n)", mode="eval")

    def joined(node: Any) -> Any:
        if isinstance(node, ast.Attribute) and (name := _dotted(node)) and name in names:
            return ast.copy_location(ast.Name(name, ast.Load()), node)
        return node

    for parent in list(ast.walk(tree)):
        for field, child in ast.iter_fields(parent):
            new = list(map(joined, child)) if isinstance(child, list) else joined(child)
            setattr(parent, field, new)
    return tree


def _dotted(node: ast.AST) -> str | None:
    parts: list[str] = []
    while isinstance(node, ast.Attribute):
        parts.insert(0, node.attr)
        node = node.value
    return ".".join([node.id, *parts]) if isinstance(node, ast.Name) else None


def _refusal(text: str, tree: ast.Expression, unknown: set[str]) -> str | None:
    lacking = sorted(_in_full(tree, unknown))
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            if node.attr in _METHODS or (_dotted(node) or "").split(".")[0] in unknown:
                continue
            what = f"the attribute {node.attr!r}"
        elif isinstance(node, _SYNTAX):
            continue
        else:
            what = f"Python's {type(node).__name__} syntax"
        return (
            f"The term {text!r} uses {what}, which a formula from a file may not, as that could "
            "run any code. Move the term into a function or a column, and fit the model again."
        )
    if not lacking:
        return None
    entries = ", ".join(f'"{name}": {name}' for name in lacking)
    return (
        f"The term {text!r} uses {listing(lacking)}, which a file cannot supply. If you trust the "
        f"file with that, pass it in: load(path, eval_env={{{entries}}})."
    )


def _in_full(tree: ast.AST, unknown: set[str]) -> Iterator[str]:
    """The unknown names, each with the attributes after it, as in pd.cut."""
    inner = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    names = {_dotted(node) for node in ast.walk(tree) if id(node) not in inner}
    dotted = {name for name in names if name and name.split(".")[0] in unknown}
    yield from dotted | (unknown - {name.split(".")[0] for name in dotted})
