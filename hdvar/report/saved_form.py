"""The saved form of a result: a dict of built-in types, with a format version.

The keys spelt out here are the format, and the classes' own field names are free to
change. Every file ever written must keep opening: to change a key, raise FORMAT_VERSION,
convert the older dicts in `from_plain`, and add files in the new format to tests/saved.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdvar.design.summaries import LeastSquares, Spectrum
from hdvar.inference.checks import Check
from hdvar.inference.diagnostics import Diagnostics
from hdvar.inference.estimate import Estimate
from hdvar.inference.signal import SignalTest
from hdvar.report.files import damaged_error
from hdvar.report.record import Coefficients, Description, Record
from hdvar.report.saved_evidence import SavedEvidence

FORMAT_VERSION = 1


@dataclass(frozen=True)
class _Codec:
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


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
    return _Codec(
        lambda value: {key: c.write(getattr(value, name)) for key, (name, c) in fields.items()},
        lambda plain: build(**{name: c.read(plain[key]) for key, (name, c) in fields.items()}),
    )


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
)
_ESTIMATE = _object(
    Estimate,
    sigma2=_REAL,
    tau2=_REAL,
    covariance=_ARRAY,
    law=_optional(_ARRAY),
    df_resid=_optional(_WHOLE),
    from_likelihood=_FLAG,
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
    diagnostics=_DIAGNOSTICS,
    signal=_optional(_object(SignalTest, statistic=_REAL, pvalue=_REAL)),
    notes=_list(_TEXT),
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
)
_LABELS = _optional(_list(_TEXT))


def to_plain(record: Record, evidence: SavedEvidence, labels: list[str] | None) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "record": _RECORD.write(record),
        "evidence": _EVIDENCE.write(evidence),
        "labels": _LABELS.write(labels),
    }


def from_plain(state: Any) -> tuple[Record, SavedEvidence, list[str] | None]:
    version = state.get("format_version") if isinstance(state, dict) else None
    if not isinstance(version, int) or version < 1:
        raise damaged_error()
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This result was saved in format {version}, and this release of hdvar reads format "
            f"{FORMAT_VERSION}. Upgrade hdvar to open it."
        )
    try:
        record, evidence = _RECORD.read(state["record"]), _EVIDENCE.read(state["evidence"])
        return record, evidence, _LABELS.read(state["labels"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise damaged_error() from error
