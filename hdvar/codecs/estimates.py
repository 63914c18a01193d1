"""The saved form of estimates, checks and statistics. The keys spelt out here are the format."""

import re
from typing import Any

from hdvar.codecs.blocks import (
    ARRAY,
    FLAG,
    MATRIX,
    REAL,
    TEXT,
    WHOLE,
    Codec,
    added,
    by_name,
    instance,
    keyed,
    optional,
    sequence,
)
from hdvar.coefficients.table import CoefficientTable
from hdvar.dependence.restoring import DependentCov, FittedCorr, FromDecorrelated
from hdvar.inference.check_kinds import KINDS, Check, CheckKind
from hdvar.inference.component_likelihood import ComponentLikelihood
from hdvar.inference.estimate import Estimate, SamplingCov
from hdvar.inference.gaussian import GaussianCov
from hdvar.inference.likelihood import InformationCov
from hdvar.inference.quantiles import QuantileCov
from hdvar.inference.robust import PlugInCov, RobustCov
from hdvar.inference.variance_components import VarianceComponents
from hdvar.inputs.column_terms import NamedTerm
from hdvar.methods.increments import Increment
from hdvar.solvers.statistics import CrossValidation, LeastSquares, Quadrature, Spectrum

CROSS_VALIDATION = instance(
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
    leverage_trend=added(REAL, 0.0),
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
_QUANTILES = keyed(margins=ARRAY, kurtosis=REAL, unseen_variance=REAL)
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
    quantiles=added(_QUANTILES),
    robust_cov=added(Codec(lambda cov: SAMPLING_COV.write(cov), lambda x: SAMPLING_COV.read(x))),
    shares=("components", added(_COMPONENTS)),
    settings=by_name(REAL),
    converged=FLAG,
)


def _write_estimate(estimate: Estimate) -> dict[str, Any]:
    cov = estimate.cov
    plug_in = vars(cov) | {"is_robust": cov.is_robust} if isinstance(cov, PlugInCov) else None
    fields = {"polynomials": None, "df_resid": None, "plug_in": plug_in}
    fields["dependent"] = plug_in if isinstance(cov, DependentCov) else None
    fields["quantiles"] = plug_in if isinstance(cov, QuantileCov) else None
    return _ESTIMATE_KEYS.write(fields | vars(estimate) | vars(cov))


def _read_estimate(plain: dict[str, Any]) -> Estimate:
    # Format 1 wrote two more keys, always as None.
    fields = _ESTIMATE_KEYS.read(
        {k: v for k, v in plain.items() if k not in ("weights", "coefficients")}
    )
    matrix, polynomials, df_resid, plug_in, dependent, quantiles = map(
        fields.pop, ("matrix", "polynomials", "df_resid", "plug_in", "dependent", "quantiles")
    )
    cov = SamplingCov(matrix)
    is_robust = plug_in and plug_in.pop("is_robust")
    if dependent:
        cov = DependentCov(matrix, robust=is_robust, **plug_in, **dependent)
    elif quantiles:
        cov = QuantileCov(matrix, **plug_in, **quantiles)
    elif plug_in:
        cov = (RobustCov if is_robust else PlugInCov)(matrix, **plug_in)
    elif fields["from_likelihood"]:
        cov = InformationCov(matrix)
    elif polynomials is not None:
        cov = GaussianCov(matrix, polynomials=polynomials, df_resid=df_resid)
    return Estimate(cov=cov, **fields)


ESTIMATE = Codec(_write_estimate, _read_estimate)
# As an estimate that has nothing else.
SAMPLING_COV: Codec = Codec(
    lambda cov: _write_estimate(Estimate(0.0, 0.0, cov)), lambda plain: _read_estimate(plain).cov
)
DECORRELATED = added(
    instance(
        FromDecorrelated,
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
QUADRATURE = added(
    instance(
        Quadrature, probes=WHOLE, estimated=ARRAY, block=WHOLE, has_trace=FLAG, is_settled=FLAG
    )
)
SPECTRUM = instance(
    Spectrum,
    eigenvalues=ARRAY,
    counts=ARRAY,
    energies=("squares", ARRAY),
    level=("mean_eigenvalue", REAL),
    d=WHOLE,
    kurtosis=REAL,
    quadrature=QUADRATURE,
)
INCREMENT = instance(
    Increment,
    name=TEXT,
    share=REAL,
    variance=REAL,
    null_variance=REAL,
    slope=REAL,
    pvalue=REAL,
    spanned_by=added(TEXT, ""),
)
LEAST_SQUARES = instance(LeastSquares, n=WHOLE, rank=WHOLE, rss=REAL)
_NAMES = sequence(TEXT, tuple)
_TABLE_KEYS = keyed(
    labels=sequence(TEXT),
    values=ARRAY,
    errors=ARRAY,
    df=added(ARRAY),
    method=added(TEXT, "gls"),
    cov_type=added(TEXT, "model-based"),
    correlation=added(MATRIX),
    flaws=added(by_name(TEXT), {}),
    terms=added(sequence(instance(NamedTerm, factors=_NAMES, variables=_NAMES, is_marginal=FLAG))),
)


def _read_table(plain: dict[str, Any]) -> CoefficientTable:
    fields = _TABLE_KEYS.read(plain)
    terms = fields.pop("terms") or list(map(_term_in, fields["labels"]))
    return CoefficientTable(**fields, terms=terms)


def _term_in(label: str) -> NamedTerm:
    """Earlier files hold only labels, in which C(a)[T.q]:x belongs to C(a):x, or a:x."""
    term = re.sub(r"(?<=.)\[.*?\](?=:|$)", "", label)
    return NamedTerm((term,), (re.sub(r"\bC\((\w+)(,.*?)?\)(?=:|$)", r"\1", term),))


COEFFICIENT_TABLE = Codec(lambda table: _TABLE_KEYS.write(vars(table)), _read_table)

_CHECK_KEYS = keyed(
    kind=added(TEXT),
    name=TEXT,
    value=REAL,
    limit=REAL,
    passed=FLAG,
    problem=TEXT,
    borderline=added(FLAG, False),
)


def _write_check(check: Check) -> dict[str, Any]:
    text = {"kind": check.kind.id, "name": check.kind.statistic, "problem": check.problem}
    return _CHECK_KEYS.write(vars(check) | text)


def _read_check(plain: dict[str, Any]) -> Check:
    """Rebuild a check. Earlier files name only its statistic, and may hold a retired check."""
    fields = _CHECK_KEYS.read(plain)
    own, name, problem = map(fields.pop, ("kind", "name", "problem"))
    matches = (each for each in KINDS if (each.id == own if own else each.statistic == name))
    sentences = filter(None, re.split(r"(?<=[\w)%]\.) (?=[A-Z])", problem))
    return Check(next(matches, CheckKind(name, name, name)), sentences=tuple(sentences), **fields)


CHECK = Codec(_write_check, _read_check)
