"""Building blocks of the saved form: each turns a value into built-in types, and back."""

import base64
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_REQUIRED = object()


@dataclass(frozen=True)
class Codec:
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]
    default: Any = _REQUIRED


class UnknownKeyError(Exception):
    """A later release wrote the file."""


def require_known(plain: dict[str, Any], keys: Iterable[str]) -> None:
    if unknown := plain.keys() - keys:
        raise UnknownKeyError(min(unknown))


TEXT, WHOLE, REAL, FLAG = (Codec(kind, kind) for kind in (str, int, float, bool))
ARRAY = Codec(np.ndarray.tolist, np.array)


def _packed(stored: str, kind: type) -> Codec:
    return Codec(
        lambda array: base64.b64encode(np.asarray(array, stored).tobytes()).decode(),
        lambda text: np.frombuffer(base64.b64decode(text), stored).astype(kind),
    )


# For long vectors, as base64 of little-endian numbers.
DOUBLES = _packed("<f8", np.float64)
INTEGERS = _packed("<i4", np.int64)
MATRIX = Codec(
    lambda matrix: [*map(int, matrix.shape), DOUBLES.write(matrix)],
    lambda plain: DOUBLES.read(plain[2]).reshape(plain[:2]),
)


def optional(codec: Codec) -> Codec:
    return Codec(
        lambda value: None if value is None else codec.write(value),
        lambda plain: None if plain is None else codec.read(plain),
    )


def added(codec: Codec, default: Any = None) -> Codec:
    """The codec of a key that earlier files lack, and that then reads as `default`."""
    return replace(optional(codec), default=default)


def sequence(codec: Codec, container: type = list) -> Codec:
    return Codec(
        lambda values: list(map(codec.write, values)),
        lambda plain: container(map(codec.read, plain)),
    )


def by_name(codec: Codec) -> Codec:
    return Codec(
        lambda values: {str(name): codec.write(value) for name, value in values.items()},
        lambda plain: {name: codec.read(value) for name, value in plain.items()},
    )


def keyed(**keys: Codec | tuple[str, Codec]) -> Codec:
    """The codec of a dict. Each key has its codec, after the field's name if that is another."""
    fields = {key: to if isinstance(to, tuple) else (key, to) for key, to in keys.items()}
    defaults = {key: c.default for key, (_, c) in fields.items() if c.default is not _REQUIRED}

    def write(values: dict[str, Any]) -> dict[str, Any]:
        return {key: codec.write(values[name]) for key, (name, codec) in fields.items()}

    def read(plain: dict[str, Any]) -> dict[str, Any]:
        plain = defaults | plain
        values = {name: codec.read(plain[key]) for key, (name, codec) in fields.items()}
        require_known(plain, fields)
        return values

    return Codec(write, read)


def under(key: str, codec: Codec) -> Codec:
    """The codec of a value that may be None, as one key of a dict. Earlier files may lack it."""
    own = optional(codec)
    return Codec(lambda value: {key: own.write(value)}, lambda plain: own.read(plain.get(key)))


def instance(kind: type, **keys: Codec | tuple[str, Codec]) -> Codec:
    """The codec of a dataclass, whose fields are given as for `keyed`."""
    fields = keyed(**keys)
    return Codec(lambda value: fields.write(vars(value)), lambda plain: kind(**fields.read(plain)))
