"""Pickling modules and patsy's transforms, so that a model can go to a worker."""

import importlib
import io
import pickle
from types import ModuleType
from typing import Any

from hdvar.formula.functions import PROVIDED_WHEN_CALLED


def dumps(value: Any) -> bytes | None:
    """Pickle a value, or return None if it holds a function that cannot be, such as a lambda."""
    try:
        _Pickler(file := io.BytesIO()).dump(value)
    except (pickle.PicklingError, AttributeError, NotImplementedError, TypeError):
        return None
    return file.getvalue()


def loads(pickled: bytes | None) -> Any:
    try:
        return pickle.loads(pickled) if pickled else None
    except (AttributeError, ImportError):  # a function of the sender's __main__
        return None


def lost_function_error() -> ValueError:
    return ValueError(
        "This model came from another process, without a function that its formula uses, so it "
        "cannot evaluate the formula again. Build it here, or define the function in a module."
    )


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return importlib.import_module, (value.__name__,)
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
