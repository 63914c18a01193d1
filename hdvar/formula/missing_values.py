"""What the functions in an expression do with missing values.

That is known only for pandas' and NumPy's own, under whatever name they were imported. Any other
function is treated like all the rest, even if it is called `fillna`.
"""

import ast
from collections.abc import Iterator
from enum import Flag, auto
from types import ModuleType
from typing import Any

import numpy as np


class Gaps(Flag):
    TESTED = auto()
    FILLED = auto()
    MOVED = auto()  # a row's value may come from other rows than its own
    HIDDEN = auto()  # a missing input gives an ordinary value


_LIBRARIES = ("pandas", "numpy", "math")
_TREATMENT = {
    name: treatment
    for treatment, names in {
        Gaps.TESTED: "isna isnull notna notnull isnan isfinite",
        Gaps.FILLED: "fillna ffill bfill interpolate combine_first nan_to_num",
        Gaps.MOVED: "shift rolling expanding ewm roll transform",
        Gaps.HIDDEN: "isin between eq ne lt le gt ge contains digitize get_dummies",
    }.items()
    for name in names.split()
}


def treatment(tree: ast.AST, outside: dict[str, Any]) -> Gaps:
    """What an expression does with missing values. `outside` has the names of non-columns."""
    gaps = Gaps(0)
    for name in _library_calls(tree, outside):
        gaps |= _TREATMENT.get(name, Gaps(0))
    return gaps


def _library_calls(tree: ast.AST, outside: dict[str, Any]) -> Iterator[str]:
    for call in ast.walk(tree):
        if not isinstance(call, ast.Call):
            continue
        if (function := resolve(call.func, outside)) is not None:
            if isinstance(function, np.ufunc) or _is_from_a_library(function):
                yield getattr(function, "__name__", "")
        elif isinstance(call.func, ast.Attribute):
            # A column is a Series, and so is nearly all that is computed from one.
            owner = resolve(call.func.value, outside)
            if owner is None or _is_from_a_library(type(owner)):
                yield call.func.attr


def resolve(node: ast.expr, outside: dict[str, Any]) -> Any:
    """What a name such as `f` or `np.isnan` stands for. None if only running it would tell."""
    if isinstance(node, ast.Attribute):
        module = resolve(node.value, outside)
        return getattr(module, node.attr, None) if isinstance(module, ModuleType) else None
    return outside.get(node.id) if isinstance(node, ast.Name) else None


def _is_from_a_library(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).split(".")[0] in _LIBRARIES
