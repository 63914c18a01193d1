"""Reading the arguments of fit()."""

import re
from typing import Any

from hdvar._support import validation
from hdvar.fitting.preparation import Preparation
from hdvar.methods.method import Method, Request

MODEL_OPTIONS = (
    "components",
    "covariates",
    "intercept",
    "missing",
    "na_values",
    "precision",
    "predictor_cov",
    "standardize",
    "weights",
)


def read_request(
    method: Method, cov_type: str | None, options: dict[str, Any], prepared: Preparation
) -> Request:
    partition = prepared.dataset.partition
    if partition and not method.uses_components:
        raise ValueError(
            f'method="{method.name}" cannot use components or random intercepts. Use "moments", '
            '"reml" or "ridgepath", or leave those out of the model.'
        )
    # statsmodels' users pass cov_kwds with it, and that is not the thing to tell them about.
    cov_type = _cov_type(method, cov_type)
    _require_known_options(method, options)
    return Request(cov_type, options, prepared.covariance, prepared.weighted)


def _require_known_options(method: Method, options: dict[str, Any]) -> None:
    known = method.options
    for name in options.keys() - known:
        if name in MODEL_OPTIONS:
            raise TypeError(f"{name} is an argument of the model, not of fit(). Pass it there.")
        near = validation.suggestion(name, [*known, "method", "cov_type", "check", "progress"])
        takes = f"Its options are {', '.join(known)}." if known else "It takes none of its own."
        raise TypeError(f'method="{method.name}" has no option {name!r}.{near} {takes}')


def _cov_type(method: Method, cov_type: str | None) -> str:
    if cov_type is None:
        return method.cov_types[0]
    robust = 'cov_type="robust"' if "robust" in method.cov_types else 'method="ridgepath"'
    if re.fullmatch(r"(?i)hc\d?|white|sandwich", str(cov_type)):
        raise ValueError(
            f"cov_type={cov_type!r} is for the standard errors of coefficients, and these are "
            f"variances. For heavy tails and unequal noise, use {robust}."
        )
    if re.fullmatch(r"(?i)cluster.*|hac.*|nw.*", str(cov_type)):
        raise ValueError(
            f"cov_type={cov_type!r} is not offered: noise that rows share biases sigma2 itself, "
            "which no standard error mends. Add (1 | group) to the formula, or adjust for the "
            f'groups with covariates="C(group)". '
            f"For heavy tails and unequal noise, use {robust}."
        )
    if len(method.cov_types) == 1 and cov_type not in method.cov_types:
        raise ValueError(
            f'cov_type={cov_type!r} does not apply to method="{method.name}", which has one '
            "kind of standard error. Leave cov_type out."
        )
    return validation.one_of(cov_type, "cov_type", method.cov_types)
