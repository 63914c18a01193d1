"""Running an expression, with the hooks that keep its arithmetic and its gaps honest."""

import ast
import operator
from collections.abc import Callable
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.formula.errors import Span

# Python has no %in%, so `a %in% b` is compiled from `a @ IN @ b`.
IN = "_hdvar_in"
_RUN = "_hdvar_run"

_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Pow: "pow"}
_TAKE_NUMBERS = frozenset(
    "I offset log log2 log10 log1p exp sqrt center scale standardize add subtract".split()
)


def with_hooks(tree: ast.Expression, columns: dict[str, int]) -> ast.Expression:
    """Route arithmetic, comparisons and calls through a Run. The tree is changed in place."""

    def hook(name: str, *arguments: ast.expr) -> ast.Call:
        method = ast.Attribute(ast.Name(_RUN, ast.Load()), name, ast.Load())
        return ast.Call(method, list(arguments), [])

    def as_number(node: ast.expr) -> ast.expr:
        return hook("number", node) if getattr(node, "id", None) in columns else node

    def rewritten(node: Any) -> Any:
        if isinstance(node, ast.BinOp):
            left = node.left
            if isinstance(left, ast.BinOp) and getattr(left.right, "id", None) == IN:
                return hook("is_in", left.left, node.right)
            if name := _ARITHMETIC.get(type(node.op)):
                return hook(
                    "arithmetic", ast.Constant(name), as_number(left), as_number(node.right)
                )
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            node.operand = as_number(node.operand)
        elif isinstance(node, ast.Compare) and not isinstance(node.ops[0], ast.In | ast.NotIn):
            node.left = hook("compared", node.left)
            node.comparators = [hook("compared", each) for each in node.comparators]
        elif isinstance(node, ast.Call):
            if _called_name(node) in _TAKE_NUMBERS:
                node.args = list(map(as_number, node.args))
            node.func = hook("function", node.func)
        return node

    # Children before parents, and without recursion: a sum may have thousands of terms.
    for parent in reversed(list(ast.walk(tree))):
        for field, child in ast.iter_fields(parent):
            new = list(map(rewritten, child)) if isinstance(child, list) else rewritten(child)
            setattr(parent, field, new)
    for node in ast.walk(tree):
        if isinstance(node, ast.expr) and not hasattr(node, "lineno"):
            node.lineno = 1
            node.col_offset = 0
    return tree


def _called_name(call: ast.Call) -> str:
    # In an expression from a file, np.log is one name.
    return str(getattr(call.func, "id", None) or getattr(call.func, "attr", "")).split(".")[-1]


def is_stateful(function: Any) -> bool:
    return callable(function) and hasattr(function, "__patsy_stateful_transform__")


class Run:
    """One evaluation. Stateful transforms learn from the rows in `keep`, unless `learnt`."""

    def __init__(self, keep: Array, learnt: list[Any] | None = None) -> None:
        self._keep = keep
        self._learnt = None if learnt is None else iter(learnt)
        self.transforms: list[Any] = []  # in the order of their calls
        self.compared_gaps = np.zeros(len(keep), dtype=bool)

    def evaluate(
        self, code: CodeType, span: Span, outside: dict[str, Any], values: dict[str, Any]
    ) -> Any:
        # Copies, as a function may write into its arguments.
        copies = {
            k: v.copy(deep=False) if v.ndim > 1 and isinstance(v, pd.DataFrame) else v.copy()
            for k, v in values.items()
        }
        try:
            with np.errstate(all="ignore"):
                return eval(code, {**outside, **copies, _RUN: self})
        except Exception as error:
            cause = str(error).split("\n")[0]
            if "outermost knots" in cause:
                raise span.error(
                    "Some values lie outside the outermost knots, beyond the range of this spline. "
                    "Give bs a lower_bound and an upper_bound that hold them, or use cr(), which "
                    "goes on as a straight line."
                ) from error
            raise span.error(
                f"This could not be evaluated ({type(error).__name__}: {cause}). Check the "
                "arguments, and that numeric columns were not read as text."
            ) from error

    def number(self, column: pd.Series) -> pd.Series:
        """Make flags numbers, as True + True is True to NumPy, and 2 to a statistician."""
        if column.dtype.kind != "b":
            return column
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan), index=column.index)

    def arithmetic(self, name: str, left: Any, right: Any) -> Any:
        """Apply an operator, in floats where whole numbers would wrap around."""
        apply = getattr(operator, name)
        result = apply(left, right)
        if _kind(result) not in ("i", "u"):
            return result
        in_floats = apply(*(np.multiply(side, 1.0) for side in (left, right)))
        # Wrapping around is a far larger error than any rounding in the floats.
        lost = np.abs(result - in_floats) > 2.0 ** (4 * getattr(result.dtype, "itemsize", 8))
        return in_floats if np.any(lost) else result

    def compared(self, operand: Any) -> Any:
        if self._has_rows(operand) and operand.ndim == 1:
            self.compared_gaps = self.compared_gaps | np.asarray(pd.isna(operand))
        return operand

    def is_in(self, values: Any, among: Any) -> pd.Series:
        among = [among] if np.ndim(among) == 0 and not isinstance(among, set) else among
        return pd.Series(self.compared(values)).isin(among)

    def function(self, function: Any) -> Callable[..., Any]:
        if not is_stateful(function):
            return function
        return lambda *args, **options: self._transformed(function, args, options)

    def _has_rows(self, value: Any) -> bool:
        return isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and (
            value.shape[:1] == self._keep.shape
        )

    def _transformed(self, function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        by_row = [value for value in (*args, *options.values()) if self._has_rows(value)]
        if not by_row:
            return function(*args, **options)
        present = ~np.any([pd.DataFrame(value).isna().any(axis=1) for value in by_row], axis=0)

        def on(rows: Array, method: Callable[..., Any]) -> Any:
            def part(value: Any) -> Any:
                return _plain(value[rows]) if self._has_rows(value) else value

            return method(*map(part, args), **{k: part(v) for k, v in options.items()})

        rows = present & self._keep
        if self._learnt is None:
            transform = function.__patsy_stateful_transform__()
            on(rows, transform.memorize_chunk)
            transform.memorize_finish()
        else:
            transform = next(self._learnt)
            if isinstance(transform, dict):  # its attributes, from a file
                attributes = transform
                transform = function.__patsy_stateful_transform__()
                vars(transform).update(attributes)
        self.transforms.append(transform)
        try:
            values = on(present, transform.transform)
            rows = present
        except (NotImplementedError, ValueError):  # a spline refuses what lies beyond its knots
            values = on(rows, transform.transform)
        return _scattered(values, rows, getattr(by_row[0], "index", None))


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def _plain(values: Any) -> Any:
    """Convert pandas' own dtypes to NumPy's, since patsy's transforms do not know them."""
    if isinstance(values, pd.Series) and _kind(values) in ("b", "i", "u", "f"):
        return pd.Series(values.to_numpy(dtype=np.float64), index=values.index)
    return values


def _scattered(values: Any, rows: Array, index: pd.Index | None) -> Any:
    if rows.all():
        return values
    values = np.asarray(values)
    dtype = np.float64 if values.dtype.kind in "biuf" else object
    everything = np.full((len(rows), *values.shape[1:]), np.nan, dtype=dtype)
    everything[rows] = values
    if index is None:
        return everything
    return (pd.Series if values.ndim == 1 else pd.DataFrame)(everything, index=index)
