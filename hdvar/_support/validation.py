"""Checks on the options that users pass."""

import difflib
import importlib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np

from hdvar._support.messages import counted

FEWEST_ROWS = 3


def one_of(value: object, name: str, choices: Iterable[str]) -> str:
    allowed = list(choices)
    if isinstance(value, str) and value in allowed:
        return value
    raise ValueError(
        f"{name}={value!r} is not known.{suggestion(value, allowed)} "
        f"Choose from {', '.join(map(repr, allowed))}."
    )


def suggestion(word: object, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), list(choices), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def between(
    value: Any, name: str, low: float = 0, high: float = math.inf, closed: bool = False
) -> float:
    """Require low < value < high, or low <= value < high when `closed`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not (low < number < high or (closed and number == low)):
        lower = f"at least {low:g}" if closed else f"above {low:g}"
        upper = "finite" if high == math.inf else f"below {high:g}"
        raise ValueError(f"{name} must be {lower} and {upper}, not {value}.")
    return number


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"seed must be a non-negative integer or a NumPy Generator, not {seed!r}."
        ) from error


def optional_import(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.split('.')[0]}, which hdvar's extra {extra!r} "
            f'installs. In a clone of hdvar, run: pip install ".[{extra}]"'
        ) from error


def require_rows(rows: int, used: int) -> None:
    if rows - used < FEWEST_ROWS:
        raise ValueError(
            f"Too few rows: the model has {counted(rows, 'row')}, and needs at least "
            f"{FEWEST_ROWS + used} ({FEWEST_ROWS} beyond the intercept and covariates). "
            "Add rows, or use fewer covariates."
        )
