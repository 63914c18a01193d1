"""Reading the arguments of fit()."""

from typing import Any

from hdvar._support import validation
from hdvar.design.predictor_cov import PredictorCov
from hdvar.methods.method import Method, Request

MODEL_OPTIONS = ("covariates", "intercept", "missing", "na_values", "predictor_cov", "standardize")


def read_request(
    method: Method, cov_type: str | None, options: dict[str, Any], covariance: PredictorCov
) -> Request:
    _require_known_options(method, options)
    return Request(_cov_type(method, cov_type), options, covariance)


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
    if len(method.cov_types) == 1 and cov_type not in method.cov_types:
        raise ValueError(
            f'cov_type={cov_type!r} does not apply to method="{method.name}", which has one '
            "kind of standard error. Leave cov_type out."
        )
    return validation.one_of(cov_type, "cov_type", method.cov_types)
