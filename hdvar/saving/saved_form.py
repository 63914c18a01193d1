"""The saved form of a result: a dict of built-in types, with a format version.

The keys spelt out here are the format, and the classes' own field names are free to
change. Every file ever written must keep opening.

The format is meant to grow. A key marked `added` has a default for files that lack it,
which is also how older formats are read, and a key that this release does not know gets the
advice to upgrade. So a new part of a result is one more such key, with a new file in
tests/saved. Only renaming, removing or reinterpreting a key calls for a new version.

Format 1 has no checksum or cross-validation. Format 3 has the part "predictions", which
`saved_predictions` and `saved_columns` spell out.
"""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from hdvar.codecs.blocks import (
    ARRAY,
    FLAG,
    REAL,
    TEXT,
    WHOLE,
    Codec,
    UnknownKeyError,
    added,
    by_name,
    instance,
    keyed,
    optional,
    sequence,
)
from hdvar.codecs.columns import read_columns, write_columns
from hdvar.dependence.restoring import Decorrelated, DependentCov, FittedCorr, Independent
from hdvar.fitting.comparison import Compared
from hdvar.fitting.diagnosis import Diagnosis, Recommendation
from hdvar.fitting.store import Coefficients, Description, Fit, SavedText
from hdvar.inference.checks import Check
from hdvar.inference.component_likelihood import ComponentLikelihood
from hdvar.inference.estimate import Estimate, SamplingCov
from hdvar.inference.gaussian import GaussianCov
from hdvar.inference.liability import Cases
from hdvar.inference.likelihood import InformationCov
from hdvar.inference.robust import PlugInCov, RobustCov, make_robust
from hdvar.inference.signal import SignalTest
from hdvar.inference.variance_components import VarianceComponents
from hdvar.methods import ols
from hdvar.methods.increments import Increment
from hdvar.prediction.gls import FixedEstimates
from hdvar.report.diagnostics import remedy
from hdvar.report.notes import notes
from hdvar.saving.files import damaged_error
from hdvar.saving.keeping import OUTLIVE_THE_DATA
from hdvar.saving.saved_predictions import read_kept, write_kept
from hdvar.solvers.statistics import CrossValidation, LeastSquares, Quadrature, Spectrum

FORMAT_VERSION = 3
ONE_OUTCOME, SEVERAL_OUTCOMES = "one outcome", "several outcomes"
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
    values_filled=WHOLE,
    constant_columns=WHOLE,
    weighted=added(FLAG, False),
    cases=added(instance(Cases, control=REAL, case=REAL, share=REAL)),
    from_kernel=added(FLAG, False),
    d_assumed=added(FLAG, False),
    precision=added(TEXT, "double"),
    mean_eigenvalues=added(sequence(REAL)),
)
_CROSS_VALIDATION = instance(
    CrossValidation,
    penalty=REAL,
    rows=WHOLE,
    freedom=("effective_df", REAL),
    error=REAL,
    fourth_moment=REAL,
    gap=("leverage_excess", REAL),
    kurtosis=REAL,
    skewness=added(REAL, 0.0),
    outcome_skewness=added(REAL, 0.0),
    variance_trend=added(REAL, 0.0),
)
_LIKELIHOOD = added(instance(ComponentLikelihood, theta=ARRAY, information=ARRAY, gradient=ARRAY))
_COMPONENTS = instance(
    VarianceComponents,
    names=sequence(TEXT),
    sizes=sequence(WHOLE),
    random=sequence(FLAG),
    variances=ARRAY,
    covariance=ARRAY,
    freedom=("df", ARRAY),
    source=TEXT,
    likelihood=_LIKELIHOOD,
)
_PLUG_IN = keyed(
    noise_cumulant=REAL,
    total_cumulant=REAL,
    gap_variance=("leverage_variance", REAL),
    bound=REAL,
    bound_df=REAL,
    robust=("is_robust", added(FLAG, True)),
)
_DEPENDENT = keyed(df=REAL, corr_variance=REAL, corr_df=REAL, pvalue=REAL, signal_scale=REAL)
_ESTIMATE_KEYS = keyed(
    sigma2=REAL,
    tau2=REAL,
    covariance=("matrix", ARRAY),
    law=("polynomials", optional(ARRAY)),
    df_resid=optional(WHOLE),
    from_likelihood=FLAG,
    likelihood=_LIKELIHOOD,
    allowance=("plug_in", added(_PLUG_IN)),
    dependent=added(_DEPENDENT),
    shares=("components", added(_COMPONENTS)),
    settings=by_name(REAL),
    converged=FLAG,
)


def _write_estimate(estimate: Estimate) -> dict[str, Any]:
    cov = estimate.cov
    plug_in = vars(cov) | {"is_robust": cov.is_robust} if isinstance(cov, PlugInCov) else None
    fields = {"polynomials": None, "df_resid": None, "plug_in": plug_in}
    fields["dependent"] = plug_in if isinstance(cov, DependentCov) else None
    return _ESTIMATE_KEYS.write(fields | vars(estimate) | vars(cov))


def _read_estimate(plain: dict[str, Any]) -> Estimate:
    # Format 1 wrote two more keys, always as None.
    fields = _ESTIMATE_KEYS.read(
        {k: v for k, v in plain.items() if k not in ("weights", "coefficients")}
    )
    matrix, polynomials, df_resid, plug_in, dependent = map(
        fields.pop, ("matrix", "polynomials", "df_resid", "plug_in", "dependent")
    )
    cov = SamplingCov(matrix)
    if dependent:
        cov = DependentCov(matrix, robust=plug_in.pop("is_robust"), **plug_in, **dependent)
    elif plug_in:
        cov = (RobustCov if plug_in.pop("is_robust") else PlugInCov)(matrix, **plug_in)
    elif fields["from_likelihood"]:
        cov = InformationCov(matrix)
    elif polynomials is not None:
        cov = GaussianCov(matrix, polynomials=polynomials, df_resid=df_resid)
    return Estimate(cov=cov, **fields)


_ESTIMATE = Codec(_write_estimate, _read_estimate)
_REFIT: dict[str, Any] = {
    "action": TEXT,
    "method": optional(TEXT),
    "robust": FLAG,
    "estimate": optional(_ESTIMATE),
    "bounded": optional(ARRAY),
    "arguments": added(TEXT),
}
_DECORRELATED = added(
    instance(
        Decorrelated,
        corr=instance(
            FittedCorr,
            groups=optional(WHOLE),
            absorbed=FLAG,
            group=REAL,
            group_error=REAL,
            lag_one=optional(REAL),
            lag_one_error=REAL,
            decay=REAL,
            period=optional(WHOLE),
            seasonal=REAL,
            at_limit=FLAG,
            sigma2=REAL,
            covariance=ARRAY,
            conditional=ARRAY,
            noise_share=REAL,
            df=REAL,
            total_df=REAL,
            pvalue=REAL,
        ),
        n=WHOLE,
        scale=REAL,
        kernel_scales=ARRAY,
        kurtosis=REAL,
        bound=REAL,
        bound_df=REAL,
    )
)
_CHECK = instance(
    Check,
    name=TEXT,
    value=REAL,
    limit=REAL,
    passed=FLAG,
    problem=TEXT,
    borderline=added(FLAG, False),
)
_RECORD = keyed(
    description=_DESCRIPTION,
    method=TEXT,
    cov_type=TEXT,
    estimate=_ESTIMATE,
    alternatives=by_name(_ESTIMATE),
    robust=added(_ESTIMATE),  # for files with no recommendation, its estimate with robust errors
    diagnostics=keyed(
        checks=sequence(_CHECK, tuple),
        complete=FLAG,
        remedy=TEXT,
        options=added(TEXT, ""),
        recommendation=added(
            instance(Recommendation, **_REFIT, also=optional(instance(Recommendation, **_REFIT)))
        ),
    ),
    signal=optional(instance(SignalTest, statistic=REAL, pvalue=REAL, method=added(TEXT, "score"))),
    default_test=added(TEXT, "score"),
    cross_validation=added(_CROSS_VALIDATION),
    decorrelated=("rows", _DECORRELATED),
    notes=sequence(TEXT),
    data_warnings=added(WHOLE, 0),
    coefficients=optional(instance(Coefficients, labels=sequence(TEXT), values=sequence(REAL))),
)
QUADRATURE = added(
    instance(
        Quadrature, probes=WHOLE, estimated=ARRAY, block=WHOLE, has_trace=FLAG, is_settled=FLAG
    )
)
_SPECTRUM = instance(
    Spectrum,
    eigenvalues=ARRAY,
    counts=ARRAY,
    energies=("squares", ARRAY),
    level=("mean_eigenvalue", REAL),
    d=WHOLE,
    kurtosis=REAL,
    quadrature=QUADRATURE,
)
_INCREMENT = instance(
    Increment,
    name=TEXT,
    share=REAL,
    variance=REAL,
    null_variance=REAL,
    slope=REAL,
    pvalue=REAL,
    spanned_by=added(TEXT, ""),
)
_ON_DEMAND = keyed(
    known_spectrum=("spectrum", optional(_SPECTRUM)),
    known_least_squares=(
        "least_squares",
        optional(instance(LeastSquares, n=WHOLE, rank=WHOLE, rss=REAL)),
    ),
    known_estimates=("estimates", by_name(_ESTIMATE)),
    known_cross_validation=("best_ridge", added(_CROSS_VALIDATION)),
    known_additions=("drop1", added(sequence(_INCREMENT))),
    known_fixed_effects=(
        "fixed",
        added(
            instance(
                FixedEstimates,
                labels=sequence(TEXT),
                values=sequence(REAL),
                errors=sequence(REAL),
                df=added(sequence(REAL)),
            )
        ),
    ),
    known_reml_ridge=("reml_ridge", added(sequence(REAL, tuple))),
    known_permutation_pvalue=("permuted", added(REAL)),
    known_verdicts=("verdicts", added(by_name(FLAG))),
    known_failed_errors=("failed_errors", added(sequence(TEXT), [])),
)
_LABELS = optional(sequence(TEXT))


def to_plain(fit: Fit, labels: list[str] | None) -> dict[str, Any]:
    """For a fit that has no data."""
    content = write_fit(fit, fit.known("spectrum")) | {"labels": _LABELS.write(labels)}
    predictions = write_kept(fit.kept, partial(write_columns, nobs=fit.description.nobs))
    return sealed(ONE_OUTCOME, content | {"predictions": predictions})


def from_plain(state: Any, passed: Mapping[str, Any] = {}) -> tuple[Fit, list[str] | None]:
    """`passed` has the functions and variables that the caller lends to a formula."""
    with opening(state, ONE_OUTCOME):
        fit, version = read_fit(state), state["format_version"]
        fit.kept = read_kept(state, version, partial(read_columns, passed=passed))
        return fit, _LABELS.read(state["labels"])


def write_fit(fit: Fit, spectrum: Spectrum | None) -> dict[str, Any]:
    diagnostics = vars(fit.diagnosis) | {"remedy": remedy(fit)}
    record = vars(fit) | {"diagnostics": diagnostics, "notes": notes(fit), "robust": None}
    record["rows"] = fit.rows if isinstance(fit.rows, Decorrelated) else None
    comparison = fit.known("comparison") or {}
    known = {name: fit.known(name) for name in OUTLIVE_THE_DATA} | {
        "spectrum": spectrum,
        "estimates": {name: each.estimate for name, each in comparison.items()},
        "verdicts": {k: each.passed for k, each in comparison.items() if each.passed is not None},
        "failed_errors": [name for name, each in comparison.items() if each.only_errors_failed],
    }
    return {"record": _RECORD.write(record), "evidence": _ON_DEMAND.write(known)}


def read_fit(state: dict[str, Any], spectrum: Spectrum | None = None) -> Fit:
    """`spectrum` is for one that was saved apart."""
    record, known = _RECORD.read(state["record"]), _ON_DEMAND.read(state["evidence"])
    diagnostics, robust = record.pop("diagnostics"), record.pop("robust")
    text = SavedText(record.pop("notes"), diagnostics.pop("remedy"))
    estimates, verdicts = known.pop("estimates"), known.pop("verdicts") or {}
    errors = known.pop("failed_errors")
    comparison = {k: Compared(each, verdicts.get(k), k in errors) for k, each in estimates.items()}
    record["rows"] = record["rows"] or Independent()
    fit = Fit(**record, diagnosis=Diagnosis(**diagnostics), caveats=text)
    fit.knowing(**known, comparison=comparison or None).knowing(spectrum=spectrum)
    if fit.diagnosis.failed and not fit.diagnosis.recommendation:
        recommendation = _migrated_recommendation(fit, text.remedy, robust)
        fit.diagnosis = replace(fit.diagnosis, recommendation=recommendation)
    return fit


def _migrated_recommendation(
    fit: Fit, remedy: str, with_robust_errors: Estimate | None
) -> Recommendation:
    """From a file that holds only its wording."""
    if remedy.startswith("Leave predictor_cov"):
        return Recommendation("drop predictor_cov")
    if remedy.startswith("Take ridge()"):
        return Recommendation("use cross-validation")
    if not (call := re.match(r'Call fit\(method="(\w+)"(, cov_type="robust")?', remedy)):
        return Recommendation("inspect the data")
    method, robust = call[1], bool(call[2])
    estimate = with_robust_errors if robust else fit.alternatives.get(method)
    least_squares, spectrum = fit.known("least_squares"), fit.known("spectrum")
    if not estimate and method == "ols" and least_squares and least_squares.df_resid:
        estimate = ols.estimate(least_squares)
        if robust and fit.cross_validation and spectrum:
            estimate = make_robust(estimate, fit.cross_validation, spectrum.n, spectrum.kurtosis)
    return Recommendation("refit", method, robust, estimate)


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
