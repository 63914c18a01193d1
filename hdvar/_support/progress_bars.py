"""Progress bars for long passes over the data."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 1.5

_wanted: ContextVar[bool | None] = ContextVar("progress", default=None)


@contextmanager
def showing(wanted: bool | None) -> Iterator[None]:
    """Turn bars on or off. None shows them on a terminal or in a notebook."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def bar(total: int, label: str, at_once: bool = False) -> Any:
    """Return a bar that appears at once, or else when the work outlasts a short wait."""
    notebook = "ipykernel" in sys.modules
    wanted = _wanted.get()
    if wanted is None:
        wanted = notebook or (sys.stderr is not None and sys.stderr.isatty())
    style: Any = tqdm
    if wanted and notebook and importlib.util.find_spec("ipywidgets"):
        style = importlib.import_module("tqdm.notebook").tqdm
    delay = 0 if at_once else QUIET_SECONDS
    return style(total=total, desc=label, disable=not wanted, delay=delay, leave=False)


def wanted() -> bool | None:
    return _wanted.get()
