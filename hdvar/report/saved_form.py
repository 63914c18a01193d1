"""The saved form of a result: a dict of built-in types, with a format version.

Every file ever written must keep opening. Before renaming, adding or removing a field
of a class stored here, raise FORMAT_VERSION, convert the older dicts in `from_plain`,
and add a file in the new format to tests/saved.
"""

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from hdvar.design.summaries import LeastSquares, Spectrum
from hdvar.fitting.evidence import SavedEvidence
from hdvar.inference.checks import Check
from hdvar.inference.diagnostics import Diagnostics
from hdvar.inference.estimate import Estimate
from hdvar.inference.signal import SignalTest
from hdvar.report.record import Coefficients, Description, Record

FORMAT_VERSION = 1


def to_plain(record: Record, evidence: SavedEvidence, labels: list[str] | None) -> dict[str, Any]:
    parts = {"record": record, "evidence": evidence, "labels": labels}
    return {"format_version": FORMAT_VERSION, **_plain(parts)}


def _plain(value: Any) -> Any:
    if isinstance(value, Estimate):
        # Only the fit itself needed these two.
        value = replace(value, weights=None, coefficients=None)
    if is_dataclass(value):
        return {f.name.lstrip("_"): _plain(getattr(value, f.name)) for f in fields(value)}
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def from_plain(state: dict[str, Any]) -> tuple[Record, SavedEvidence, list[str] | None]:
    version = state.get("format_version")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"This result was saved in format {version}, and this release of hdvar reads format "
            f"{FORMAT_VERSION}. Upgrade hdvar to open it."
        )
    record, evidence = state["record"], state["evidence"]
    diagnostics, coefficients = record["diagnostics"], record["coefficients"]
    spectrum, least_squares = evidence["known_spectrum"], evidence["known_least_squares"]
    return (
        Record(
            description=Description(**record["description"]),
            method=record["method"],
            cov_type=record["cov_type"],
            estimate=Estimate(**_with_arrays(record["estimate"])),
            alternatives=_estimates(record["alternatives"]),
            diagnostics=Diagnostics(
                tuple(Check(**check) for check in diagnostics["checks"]),
                diagnostics["complete"],
                diagnostics["remedy"],
            ),
            signal=record["signal"] and SignalTest(**record["signal"]),
            notes=record["notes"],
            coefficients=coefficients and Coefficients(**coefficients),
        ),
        SavedEvidence(
            spectrum and Spectrum(**_with_arrays(spectrum)),
            least_squares and LeastSquares(**least_squares),
            _estimates(evidence["known_estimates"]),
        ),
        state["labels"],
    )


def _estimates(plain: dict[str, Any]) -> dict[str, Estimate]:
    return {name: Estimate(**_with_arrays(estimate)) for name, estimate in plain.items()}


def _with_arrays(plain: dict[str, Any]) -> dict[str, Any]:
    return {k: np.array(v) if isinstance(v, list) else v for k, v in plain.items()}
