"""The saved form of a result: a dict of built-in types, with a format version.

The keys spelt out here, in `codecs` and in the declarations of `Fit` are the format, and the
classes' own field names are free to change. Every file ever written must keep opening.

The format is meant to grow. A key marked `added` has a default for files that lack it,
which is also how older formats are read, and a key that this release does not know gets the
advice to upgrade. So a new part of a result is one more such key, with a new file in
tests/saved. Only renaming, removing or reinterpreting a key calls for a new version.

Format 1 has no checksum or cross-validation. Format 3 has the part "predictions". Format 4 keeps
the summary's other estimates among the evidence, and has fewer keys in a recommendation.
"""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from hdvar.codecs.blocks import (
    FLAG,
    REAL,
    TEXT,
    WHOLE,
    Codec,
    UnknownKeyError,
    added,
    instance,
    keyed,
    optional,
    require_known,
    sequence,
)
from hdvar.codecs.columns import read_columns, write_columns
from hdvar.codecs.estimates import CHECK, CROSS_VALIDATION, DECORRELATED, ESTIMATE
from hdvar.codecs.values import UnsavableError
from hdvar.dependence.restoring import BackTransform, FromDecorrelated
from hdvar.fitting.description import Coefficients, Description, SavedText, SelectedPredictors
from hdvar.fitting.diagnosis import Diagnosis, Recommendation
from hdvar.fitting.store import ON_DEMAND, Fit
from hdvar.inference.liability import Cases
from hdvar.inference.signal import SignalTest
from hdvar.report.diagnostics import remedy
from hdvar.report.notes import notes
from hdvar.saving.files import damaged_error
from hdvar.solvers.statistics import Spectrum

FORMAT_VERSION = 4
ONE_OUTCOME = "one outcome"
SEVERAL_OUTCOMES = "several outcomes"
_LOADERS = {ONE_OUTCOME: "HighDimOLSResults", SEVERAL_OUTCOMES: "HighDimMultiOLSResults"}

_DESCRIPTION = instance(
    Description,
    outcome=TEXT,
    formula=optional(TEXT),
    nobs=WHOLE,
    n=WHOLE,
    d=WHOLE,
    unit=("variance", REAL),
    total_variance=REAL,
    intercept=FLAG,
    covariates=sequence(TEXT),
    predictor_cov=TEXT,
    standardized=FLAG,
    rows_dropped=WHOLE,
    rows_averaged=added(WHOLE, 0),
    values_filled=WHOLE,
    constant_columns=WHOLE,
    weighted=added(FLAG, False),
    cases=added(instance(Cases, control=REAL, case=REAL, share=REAL)),
    from_kernel=added(FLAG, False),
    d_assumed=added(FLAG, False),
    precision=added(TEXT, "double"),
    mean_eigenvalues=added(sequence(REAL)),
)
_RECORD = keyed(
    description=_DESCRIPTION,
    method=TEXT,
    cov_type=TEXT,
    estimate=ESTIMATE,
    why_chosen=added(TEXT, ""),
    diagnostics=keyed(
        checks=sequence(CHECK, tuple),
        complete=FLAG,
        remedy=TEXT,
        recommendation=added(
            instance(
                Recommendation,
                action=TEXT,
                arguments=added(TEXT),
                method=optional(TEXT),
                estimate=optional(ESTIMATE),
            )
        ),
    ),
    signal=optional(instance(SignalTest, statistic=REAL, pvalue=REAL, method=added(TEXT, "score"))),
    default_test=added(TEXT, "score"),
    cross_validation=added(CROSS_VALIDATION),
    decorrelated=("back_transform", DECORRELATED),
    notes=sequence(TEXT),
    data_warnings=added(WHOLE, 0),
    coefficients=optional(instance(Coefficients, labels=sequence(TEXT), values=sequence(REAL))),
    selected=added(instance(SelectedPredictors, labels=sequence(TEXT), share=REAL)),
)
_EVIDENCE = [each for each in ON_DEMAND if not each.is_revealing]
_PREDICTIONS = [each for each in ON_DEMAND if each.is_revealing]
_EVIDENCE_KEYS = {key for each in _EVIDENCE for key in each.codec.write(None)}
_PREDICTION_KEYS = {"columns", "reason"}.union(*(each.codec.write(None) for each in _PREDICTIONS))

# From a value and a function that writes it, to what stands for it in the file.
Share = Callable[[Any, Callable[[Any], Any]], Any]


def to_plain(fit: Fit, labels: list[str] | None) -> dict[str, Any]:
    """The saved form of a fit that has let go of its data."""
    return sealed(ONE_OUTCOME, write_fit(fit, labels, lambda value, write: write(value)))


def from_plain(state: Any, passed: Mapping[str, Any] = {}) -> tuple[Fit, list[str] | None]:
    """The fit and its labels. `passed` has the functions and variables given to `load`."""
    with opening(state, ONE_OUTCOME):
        fit = read_fit(state, state["format_version"], partial(read_columns, passed=passed))
        return fit, optional(sequence(TEXT)).read(state["labels"])


def write_fit(fit: Fit, labels: list[str] | None, share: Share, apart: str = "") -> dict[str, Any]:
    """One fit as built-in types.

    Several outcomes `share` their labels and columns, and save the result named `apart` elsewhere.
    """
    diagnostics = vars(fit.diagnosis) | {"remedy": remedy(fit)}
    record = vars(fit) | {"diagnostics": diagnostics, "notes": notes(fit)}
    record["back_transform"] = (
        fit.back_transform if isinstance(fit.back_transform, FromDecorrelated) else None
    )
    evidence: dict[str, Any] = {}
    for each in _EVIDENCE:
        evidence |= each.codec.write(None if each.name == apart else fit.known(each.name))
    return {
        "record": _RECORD.write(record),
        "evidence": evidence,
        "labels": None if labels is None else share(labels, sequence(TEXT).write),
        "predictions": _write_predictions(fit, share),
    }


def _write_predictions(fit: Fit, share: Share) -> dict[str, Any]:
    """The regressions stand together under one key, and have the same columns."""
    nothing: dict[str, Any] = dict.fromkeys(sorted(_PREDICTION_KEYS)) | {"regressions": {}}
    plain: dict[str, Any] = nothing | {"reason": fit.why_no_predictions}
    try:
        for each in _PREDICTIONS:
            keys = each.codec.write(fit.known(each.name))
            plain |= keys | {"regressions": plain["regressions"] | keys.get("regressions", {})}
        write = partial(write_columns, nobs=fit.description.nobs)
        return plain | {"columns": plain["columns"] and share(plain["columns"], write)}
    except UnsavableError as kind:
        reason = (
            f"This result was saved without its coefficients, as a level, an id or a transform of "
            f"its model holds a {kind}, which a file cannot. Use text or numbers, and fit again."
        )
        return nothing | {"reason": reason}


def read_fit(
    state: dict[str, Any],
    version: int,
    read_columns: Callable[[Any], Any],
    spectrum: Spectrum | None = None,
) -> Fit:
    """Rebuild one fit from any format. `spectrum` is given if it was saved apart."""
    if version < 4:
        state = _in_format_4(state)
    record = _RECORD.read(state["record"])
    evidence = state["evidence"]
    diagnostics = record.pop("diagnostics")
    text = SavedText(record.pop("notes"), diagnostics.pop("remedy"))
    record["back_transform"] = record["back_transform"] or BackTransform()
    fit = Fit(**record, diagnosis=Diagnosis(**diagnostics), caveats=text)
    require_known(evidence, _EVIDENCE_KEYS)
    fit.knowing(**{each.name: each.codec.read(evidence) for each in _EVIDENCE})
    fit.knowing(spectrum=spectrum)
    if version < 3:
        fit.why_no_predictions = (
            f"This result was saved in format {version}, which holds no coefficients or "
            "random effects, so it cannot predict. Fit the model again, and save that."
        )
    else:
        plain = state["predictions"]
        require_known(plain, _PREDICTION_KEYS)
        plain = plain | {"columns": optional(Codec(str, read_columns)).read(plain["columns"])}
        fit.knowing(**{each.name: each.codec.read(plain) for each in _PREDICTIONS})
        fit.why_no_predictions = TEXT.read(plain["reason"])
    return fit


def _in_format_4(state: dict[str, Any]) -> dict[str, Any]:
    """Move an earlier format's keys. Those that go had their say in the saved remedy."""
    record = dict(state["record"])
    unchecked = {"passed": None, "only_errors_failed": False}
    others = {k: {"estimate": v} | unchecked for k, v in record.pop("alternatives").items()}
    diagnostics = {k: v for k, v in record["diagnostics"].items() if k != "options"}
    if advice := diagnostics.get("recommendation"):
        retired = "robust", "bounded", "also", "is_rough"
        diagnostics["recommendation"] = {k: v for k, v in advice.items() if k not in retired}
    if robust := record.pop("robust", None):
        advice = {"action": "refit", "method": record["method"], "estimate": robust}
        diagnostics["recommendation"] = advice
    return state | {
        "record": record | {"diagnostics": diagnostics},
        "evidence": state["evidence"] | {"known_alternatives": others},
    }


def sealed(kind: str, content: dict[str, Any]) -> dict[str, Any]:
    state = {"format_version": FORMAT_VERSION, "kind": kind, **content}
    return state | {"checksum": _checksum(state)}


def _checksum(state: dict[str, Any]) -> str:
    """The SHA-256 of the content, as a pickle with a changed digit still opens."""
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
            raise UnknownKeyError(kind)
        if kind == expected:
            yield
            return
    except UnknownKeyError as key:
        raise _too_new(f"holds {key}, which this release does not know") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged_error() from error
    raise TypeError(f"The file holds results for {kind}. Open it with {_LOADERS[kind]}.load.")


def _too_new(reason: str) -> ValueError:
    return ValueError(f"This result {reason}. Upgrade hdvar to open it.")
