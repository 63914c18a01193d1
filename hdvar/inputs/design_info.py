"""What was learnt in building a model's columns, for building them again from new rows."""

import importlib
import io
import marshal
import pickle
from dataclasses import dataclass
from types import CodeType, ModuleType
from typing import Any

from hdvar._support.numerics import Array
from hdvar.formula.evaluation import Learnt
from hdvar.formula.functions import PROVIDED_WHEN_CALLED
from hdvar.formula.parser import Formula
from hdvar.inputs.na_values import NaValues


@dataclass(frozen=True)
class DesignInfo:
    formula: Formula
    factors: set[int]  # those on the right-hand side that were loaded
    plain: list[int]
    labels: list[str]  # of the table that was read in place
    by_label: bool  # whether those labels are the caller's own
    codes: NaValues
    missing: str
    means: Array | None  # of that table's columns, if gaps are filled
    learnt: Learnt
    levels: dict[int, list[Any]]  # of each categorical factor
    centres: dict[int, Array]  # the column means of each other factor
    kept: Array | None = None  # the generated columns that drop_cols left

    def __deepcopy__(self, memo: dict[int, Any]) -> "DesignInfo":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A model must travel between processes even if its formula's functions cannot."""
        try:
            _Pickler(file := io.BytesIO()).dump(vars(self))
        except (pickle.PicklingError, AttributeError, NotImplementedError, TypeError):
            return _restored, (None,)
        return _restored, (file.getvalue(),)


def _restored(pickled: bytes | None) -> DesignInfo | None:
    try:
        return DesignInfo(**pickle.loads(pickled)) if pickled else None
    except (AttributeError, ImportError):  # a function of the sender's __main__
        return None


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return importlib.import_module, (value.__name__,)
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if callable(value) and not isinstance(value, type):
            for name, function in PROVIDED_WHEN_CALLED.items():
                if value is function:
                    return _provided, (name,)
        if type(value).__module__.startswith("patsy."):  # its objects refuse to be pickled
            return _rebuilt, (type(value), vars(value))
        return NotImplemented


def _provided(name: str) -> Any:
    return PROVIDED_WHEN_CALLED[name]


def _rebuilt(kind: type, attributes: dict[str, Any]) -> Any:
    value: Any = object.__new__(kind)
    vars(value).update(attributes)
    return value
