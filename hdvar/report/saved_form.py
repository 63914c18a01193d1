"""The saved form of a result: a dict of built-in types, with a format version.

The keys spelt out here are the format, and the classes' own field names are free to
change. Every file ever written must keep opening.

Format 2 is meant to grow. A key marked `_added` has a default for files that lack it,
which is also how format 1 is read, and a key that this release does not know gets the
advice to upgrade. So a new part of a result is one more such key, with a new file in
tests/saved. Only renaming, removing or reinterpreting a key calls for a new version.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hdvar.design.summaries import CrossValidation, LeastSquares, Spectrum
from hdvar.inference.addition import Addition
from hdvar.inference.checks import Check
from hdvar.inference.diagnostics import Diagnostics
from hdvar.inference.estimate import Allowance, Estimate
from hdvar.inference.liability import Cases
from hdvar.inference.shares import Shares
from hdvar.inference.signal import SignalTest
from hdvar.report.files import damaged_error
from hdvar.report.record import Coefficients, Description, Record
from hdvar.report.saved_evidence import SavedEvidence

FORMAT_VERSION = 2
_REQUIRED = object()


@dataclass(frozen=True)
class _Codec:
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]
    default: Any = _REQUIRED


class _UnknownKey(Exception):
    pass


def _added(codec: _Codec, default: Any = None) -> _Codec:
    return replace(_optional(codec), default=default)


def _optional(codec: _Codec) -> _Codec:
    return _Codec(
        lambda value: None if value is None else codec.write(value),
        lambda plain: None if plain is None else codec.read(plain),
    )


def _list(codec: _Codec, container: type = list) -> _Codec:
    return _Codec(
        lambda values: list(map(codec.write, values)),
        lambda plain: container(map(codec.read, plain)),
    )


def _by_name(codec: _Codec) -> _Codec:
    return _Codec(
        lambda values: {str(name): codec.write(value) for name, value in values.items()},
        lambda plain: {name: codec.read(value) for name, value in plain.items()},
    )


def _object(build: type, **keys: _Codec | tuple[str, _Codec]) -> _Codec:
    """Each key has its codec, after the name of its field if that is another."""
    fields = {key: to if isinstance(to, tuple) else (key, to) for key, to in keys.items()}

    def write(value: Any) -> dict[str, Any]:
        return {key: codec.write(getattr(value, name)) for key, (name, codec) in fields.items()}

    def read(plain: dict[str, Any]) -> Any:
        defaults = {key: c.default for key, (_, c) in fields.items() if c.default is not _REQUIRED}
        plain = defaults | plain
        found = build(**{name: codec.read(plain[key]) for key, (name, codec) in fields.items()})
        if unknown := plain.keys() - fields.keys() - _NEVER_USED:
            raise _UnknownKey(min(unknown))
        return found

    return _Codec(write, read)


# Format 1 wrote these keys in each estimate, always as None.
_NEVER_USED = {"weights", "coefficients"}
_TEXT, _WHOLE, _REAL, _FLAG = (_Codec(kind, kind) for kind in (str, int, float, bool))
_ARRAY = _Codec(np.ndarray.tolist, np.array)

_DESCRIPTION = _object(
    Description,
    outcome=_TEXT,
    formula=_optional(_TEXT),
    nobs=_WHOLE,
    n=_WHOLE,
    d=_WHOLE,
    unit=_REAL,
    total_variance=_REAL,
    intercept=_FLAG,
    covariates=_list(_TEXT),
    predictor_cov=_TEXT,
    standardized=_FLAG,
    rows_dropped=_WHOLE,
    values_filled=_WHOLE,
    constant_columns=_WHOLE,
    weighted=_added(_FLAG, False),
    cases=_added(_object(Cases, control=_REAL, case=_REAL, share=_REAL)),
    from_kernel=_added(_FLAG, False),
    d_assumed=_added(_FLAG, False),
    precision=_added(_TEXT, "double"),
)
_ALLOWANCE = _object(
    Allowance,
    noise_cumulant=_REAL,
    total_cumulant=_REAL,
    gap_variance=_REAL,
    bound=_REAL,
    bound_df=_REAL,
    robust=_added(_FLAG, True),
)
_CROSS_VALIDATION = _object(
    CrossValidation,
    penalty=_REAL,
    rows=_WHOLE,
    freedom=_REAL,
    error=_REAL,
    fourth_moment=_REAL,
    gap=_REAL,
    kurtosis=_REAL,
)
_SHARES = _object(
    Shares,
    names=_list(_TEXT),
    sizes=_list(_WHOLE),
    random=_list(_FLAG),
    variances=_ARRAY,
    covariance=_ARRAY,
    freedom=_ARRAY,
    source=_TEXT,
)
_ADDITION = _object(
    Addition,
    name=_TEXT,
    share=_REAL,
    variance=_REAL,
    null_variance=_REAL,
    slope=_REAL,
    pvalue=_REAL,
)
_ESTIMATE = _object(
    Estimate,
    sigma2=_REAL,
    tau2=_REAL,
    covariance=_ARRAY,
    law=_optional(_ARRAY),
    df_resid=_optional(_WHOLE),
    from_likelihood=_FLAG,
    allowance=_added(_ALLOWANCE),
    shares=_added(_SHARES),
    settings=_by_name(_REAL),
    converged=_FLAG,
)
_CHECK = _object(Check, name=_TEXT, value=_REAL, limit=_REAL, passed=_FLAG, problem=_TEXT)
_DIAGNOSTICS = _object(
    Diagnostics,
    checks=("_checks", _list(_CHECK, tuple)),
    complete=("_complete", _FLAG),
    remedy=("_remedy", _TEXT),
)
_RECORD = _object(
    Record,
    description=_DESCRIPTION,
    method=_TEXT,
    cov_type=_TEXT,
    estimate=_ESTIMATE,
    alternatives=_by_name(_ESTIMATE),
    robust=_added(_ESTIMATE),
    diagnostics=_DIAGNOSTICS,
    signal=_optional(_object(SignalTest, statistic=_REAL, pvalue=_REAL)),
    cross_validation=_added(_CROSS_VALIDATION),
    notes=_list(_TEXT),
    data_warnings=_added(_WHOLE, 0),
    coefficients=_optional(_object(Coefficients, labels=_list(_TEXT), values=_list(_REAL))),
)
_SPECTRUM = _object(
    Spectrum,
    eigenvalues=_ARRAY,
    counts=_ARRAY,
    energies=_ARRAY,
    level=_REAL,
    d=_WHOLE,
    kurtosis=_REAL,
)
_EVIDENCE = _object(
    SavedEvidence,
    known_spectrum=_optional(_SPECTRUM),
    known_least_squares=_optional(_object(LeastSquares, n=_WHOLE, rank=_WHOLE, rss=_REAL)),
    known_estimates=_by_name(_ESTIMATE),
    known_cross_validation=_added(_CROSS_VALIDATION),
    known_additions=_added(_list(_ADDITION)),
    known_verdicts=_added(_by_name(_FLAG)),
)
_LABELS = _optional(_list(_TEXT))
ONE_OUTCOME, SEVERAL_OUTCOMES = "one outcome", "several outcomes"
_LOADERS = {ONE_OUTCOME: "HighDimOLSResults", SEVERAL_OUTCOMES: "HighDimMultiOLSResults"}


def to_plain(record: Record, evidence: SavedEvidence, labels: list[str] | None) -> dict[str, Any]:
    return sealed(ONE_OUTCOME, write_parts(record, evidence) | {"labels": _LABELS.write(labels)})


def from_plain(state: Any) -> tuple[Record, SavedEvidence, list[str] | None]:
    with opening(state, ONE_OUTCOME):
        return *read_parts(state), _LABELS.read(state["labels"])


def write_parts(record: Record, evidence: SavedEvidence) -> dict[str, Any]:
    return {"record": _RECORD.write(record), "evidence": _EVIDENCE.write(evidence)}


def read_parts(state: dict[str, Any]) -> tuple[Record, SavedEvidence]:
    return _RECORD.read(state["record"]), _EVIDENCE.read(state["evidence"])


def sealed(kind: str, content: dict[str, Any]) -> dict[str, Any]:
    state = {"format_version": FORMAT_VERSION, "kind": kind, **content}
    return state | {"checksum": _checksum(state)}


def _checksum(state: dict[str, Any]) -> str:
    """A pickle with a changed digit still opens, and would give a wrong number."""
    content = {key: value for key, value in state.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


@contextmanager
def opening(state: Any, expected: str) -> Iterator[None]:
    """Check the version, checksum and kind, and report any flaw found in reading on."""
    version = state.get("format_version") if isinstance(state, dict) else None
    if not isinstance(version, int) or version < 1:
        raise damaged_error()
    if version > FORMAT_VERSION:
        raise _too_new(
            f"was saved in format {version}, and this release reads up to {FORMAT_VERSION}"
        )
    try:
        if (version > 1 or "checksum" in state) and state["checksum"] != _checksum(state):
            raise ValueError("The checksum differs.")
        kind = state.get("kind", ONE_OUTCOME)
        if kind not in _LOADERS:
            raise _UnknownKey(kind)
        if kind == expected:
            yield
            return
    except _UnknownKey as key:
        raise _too_new(f"holds {key}, which this release does not know") from None
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise damaged_error() from error
    raise TypeError(f"The file holds results for {kind}. Open it with {_LOADERS[kind]}.load.")


def _too_new(reason: str) -> ValueError:
    return ValueError(f"This result {reason}. Upgrade hdvar to open it.")
