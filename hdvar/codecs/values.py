"""The saved form of a value whose type is not known beforehand, such as a level or an id.

Text, numbers, flags and None stand as they are. Anything else is a pair of a tag and its parts.
"""

import datetime
import decimal
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hdvar.codecs.blocks import Codec

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()


class UnsavableError(Exception):
    """A value is of no type that a file may hold."""


def _write(value: Any) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in "biufSU":
        value = float(value) if value.dtype.kind == "f" else value.item()
    if value is None or type(value) in (str, int, float, bool):
        return value
    for tag, (kind, parts, _) in _KINDS.items():
        if isinstance(value, kind):
            return [tag, list(map(_write, parts(value)))]
    raise UnsavableError(type(value).__name__)


def _read(plain: Any) -> Any:
    if not isinstance(plain, list):
        return plain
    tag, parts = plain
    return _KINDS[tag][2](*map(_read, parts))


def _array_parts(array: Any) -> list[Any]:
    if array.dtype.kind not in "biufUO":
        raise UnsavableError(f"array of {array.dtype}")
    return [array.dtype.kind, array.shape, *array.ravel()]


def _array(kind: str, shape: tuple[int, ...], *entries: Any) -> Any:
    kinds = {"b": bool, "i": int, "u": int, "f": float, "U": str, "O": object}
    return np.array(entries, kinds[kind]).reshape(shape)


def _period(start: str, frequency: str) -> pd.Period:
    """pandas renamed some frequencies. No name for a year is known to every version."""
    if year := re.fullmatch(r"(\d*)[AY]-(\w+)", frequency):
        offset = pd.offsets.YearEnd(int(year[1] or 1), month=_MONTHS.index(year[2]) + 1)
        return pd.Period(start, offset)
    newer = {"H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
    return pd.Period(start, re.sub(r"(?<![A-Z-])[HTSLUN]$", lambda old: newer[old[0]], frequency))


# By tag: the type, its parts, and how to put them together. A subclass comes before its parent.
_KINDS: dict[str, tuple[Any, Callable[[Any], Any], Callable[..., Any]]] = {
    "list": (list, list, lambda *items: list(items)),
    "tuple": (tuple, list, lambda *items: items),
    "set": (set | frozenset, list, lambda *items: set(items)),
    "range": (range, lambda each: [each.start, each.stop, each.step], range),
    "dict": (dict, dict.items, lambda *items: dict(items)),
    "array": (np.ndarray, _array_parts, _array),
    "bytes": (bytes, lambda each: [each.hex()], bytes.fromhex),
    "decimal": (decimal.Decimal, lambda each: [str(each)], decimal.Decimal),
    "timestamp": (datetime.datetime, lambda each: [each.isoformat()], pd.Timestamp),
    "date": (datetime.date, lambda each: [each.isoformat()], datetime.date.fromisoformat),
    "time": (datetime.time, lambda each: [each.isoformat()], datetime.time.fromisoformat),
    "duration": (datetime.timedelta, lambda each: [pd.Timedelta(each).value], pd.Timedelta),
    "period": (pd.Period, lambda each: [str(each.start_time), each.freqstr], _period),
    "interval": (pd.Interval, lambda each: [each.left, each.right, each.closed], pd.Interval),
}
VALUE = Codec(_write, _read)


def _read_index(plain: Any) -> pd.Index:
    names, entries = map(_read, plain)
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(entries, names=names)
    return pd.Index(entries, name=names[0], tupleize_cols=False)


INDEX = Codec(lambda index: [_write(list(index.names)), _write(index.tolist())], _read_index)
