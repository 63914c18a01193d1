"""Progress bars for long passes over the data."""

import importlib.util
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from hdvar._support import validation

QUIET_SECONDS = 1.5

_wanted: ContextVar[bool | None] = ContextVar("progress", default=None)


@contextmanager
def showing(wanted: bool | None) -> Iterator[None]:
    """Turn bars on or off. None shows them on a terminal or in a notebook."""
    token = _wanted.set(None if wanted is None else validation.flag(wanted, "progress"))
    try:
        yield
    finally:
        _wanted.reset(token)


class _NoBar:
    def __enter__(self) -> "_NoBar":
        return self

    def __exit__(self, *_: object) -> None: ...

    def update(self) -> None: ...


def bar(total: int | None, label: str, at_once: bool = False) -> Any:
    """Return a bar that appears at once, or else when the work outlasts a short wait.

    With no total, it only counts.
    """
    notebook = "ipykernel" in sys.modules
    wanted = _wanted.get()
    if wanted is None:
        wanted = notebook or _stderr_is_a_terminal()
    if not wanted or sys.stderr is None:
        return _NoBar()
    style = _style(notebook and importlib.util.find_spec("ipywidgets") is not None)
    return style(total=total, desc=label, delay=0 if at_once else QUIET_SECONDS, leave=False)


def _stderr_is_a_terminal() -> bool:
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):  # it is a logger, or is closed
        return False


@cache
def _style(widgets: bool) -> Any:
    """tqdm's own class starts a thread, and its lock fixes multiprocessing's start method."""
    base = importlib.import_module("tqdm.notebook" if widgets else "tqdm").tqdm
    style: Any = type("Bar", (base,), {"monitor_interval": 0})
    style.set_lock(threading.RLock())
    return style


def wanted() -> bool | None:
    return _wanted.get()
