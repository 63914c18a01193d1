"""Values that are computed once, however many threads ask for them."""

import functools
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(eq=False, repr=False)
class Cache:
    """A base for objects that keep what has been computed from them."""

    _lock: Any = field(init=False, default_factory=threading.RLock)
    _values: dict[Hashable, Any] = field(init=False, default_factory=dict)

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """A value is kept only when it is whole, so an interrupt spoils nothing."""
        try:
            return self._values[key]
        except KeyError:
            pass
        with self._lock:
            if key not in self._values:
                self._values[key] = compute()
            return self._values[key]

    def known(self, key: Hashable) -> Any:
        """The value if it has been computed, and otherwise None."""
        return self._values.get(key)

    def knowing(self: "C", **values: Any) -> "C":
        """Take values as computed, by their keys. None is for one that was not."""
        self._values |= {name: value for name, value in values.items() if value is not None}
        return self

    def forget(self, *keys: Hashable) -> None:
        """Free large values. If they are needed again, they are computed in the same way."""
        with self._lock:
            self._values = {key: value for key, value in self._values.items() if key not in keys}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_values": dict(self._values)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())


C = TypeVar("C", bound=Cache)


def cached(function: Callable[[C], T]) -> Callable[[C], T]:
    """The value under `key`, computed once. It is kept only whole, so an interrupt is harmless."""

    @functools.wraps(function)
    def get(owner: C) -> T:
        return owner.cached(function.__name__, lambda: function(owner))

    return get
