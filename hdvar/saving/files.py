"""Writing results to a file, and opening one."""

import io
import os
import pickle
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def write_atomically(target: Any, content: bytes) -> None:
    """Write to a path or a file. A failure or an interrupt leaves what was at a path before."""
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(os.path.realpath(os.fsdecode(target)))
    if not path.parent.is_dir() or (
        path.exists() and not (path.is_file() and os.access(path, os.W_OK))
    ):
        # A device or a pipe must not be replaced. Otherwise this raises the usual error.
        with open(target, "wb") as file:
            file.write(content)
        return
    draft = path.with_name(f".hdvar-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


class _Foreign(Exception):
    pass


class _State:
    """Stands in for the results, so that their dict can be checked before it is believed."""

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _RESULTS:
            return _State
        if name in ("_reconstructor", "object") and module in _OLD_PROTOCOLS:
            return super().find_class(module, name)
        raise _Foreign(f"{module}.{name}")


_RESULTS = [
    ("hdvar.results", "HighDimOLSResults"),
    ("hdvar.multi_results", "HighDimMultiOLSResults"),
]
_OLD_PROTOCOLS = ("copy_reg", "copyreg", "__builtin__", "builtins")


def read_state(source: Any) -> Any:
    """The dict that saved results hold. No code that a file names is run."""
    file = source if hasattr(source, "read") else io.BytesIO(Path(os.fsdecode(source)).read_bytes())
    if isinstance(file, io.TextIOBase):
        raise TypeError('The file is open as text. Open it with mode "rb", or pass its path.')
    try:
        loaded = _PlainUnpickler(file).load()
    except _Foreign as foreign:
        raise _not_results(str(foreign)) from None
    except Exception as error:  # pickle's documentation promises no particular kind
        raise damaged_error() from error
    if not isinstance(loaded, _State):
        raise _not_results(type(loaded).__name__)
    return getattr(loaded, "state", None)


def passed_names(eval_env: Any) -> Mapping[str, Any]:
    """The `eval_env` of `load`. A stack frame's variables would expose far too much to a file."""
    if not isinstance(eval_env, Mapping | None):
        raise TypeError(
            f'eval_env must be a dict of what the formula may use, such as {{"f": f}}, not '
            f"{eval_env!r}."
        )
    return eval_env or {}


def _not_results(what: str) -> TypeError:
    return TypeError(f"The file holds a {what}, not hdvar results. Check the path.")


def damaged_error() -> ValueError:
    return ValueError(
        "The file is empty, cut short or damaged, or was not written by results.save(). Check "
        "the path, or fit the model and save it again."
    )
