"""Values that are computed once, however many threads ask for them."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Remembers:
    """A base for objects whose methods are marked `once`."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._remembered: dict[str, Any] = {}

    def has_computed(self, name: str) -> bool:
        return name in self._remembered

    def forget(self, *names: str) -> None:
        """Free large values. If they are needed again, they are computed in the same way."""
        with self._lock:
            self._remembered = {k: v for k, v in self._remembered.items() if k not in names}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_remembered": dict(self._remembered)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())


def once(method: Callable[[Any], T]) -> Callable[[Any], T]:
    """A value is kept only when it is whole, so an interrupt spoils nothing."""
    name = method.__name__

    @functools.wraps(method)
    def remembered(self: Remembers) -> T:
        try:
            return self._remembered[name]
        except KeyError:
            pass
        with self._lock:
            if name not in self._remembered:
                self._remembered[name] = method(self)
            return self._remembered[name]

    return remembered
