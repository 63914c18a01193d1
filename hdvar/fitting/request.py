"""Reading the arguments of fit()."""

import re
from dataclasses import dataclass, replace
from typing import Any

from hdvar._support import validation
from hdvar.exceptions import kernel_error
from hdvar.fitting.sample import Sample
from hdvar.inputs.arguments.shared import MODEL_OPTIONS
from hdvar.methods import METHODS, adaptive
from hdvar.methods.method import Method, Request
from hdvar.solvers.route import Probes

# The default takes the adaptive estimator's options. Its errors are the chosen method's own.
_AUTO = replace(adaptive.METHOD, name="auto", cov_types=("auto", "robust"))
_CHOICES = {"auto": _AUTO, **METHODS}


@dataclass(frozen=True)
class Call:
    """The arguments of fit(), as they were given."""

    method: str
    cov_type: str | None
    check: Any
    options: dict[str, Any]

    def request(self, sample: Sample) -> Request:
        """Refuse what is unsound, or does not suit the model, before X is read."""
        method = _CHOICES[validation.one_of(self.method, "method", _CHOICES)]
        if sample.first.components and method.refuses_components:
            raise ValueError(
                f'method="{method.name}" cannot use components or random intercepts, since '
                f"{method.refuses_components}. Call fit() with no method, or leave those out of "
                "the model."
            )
        if sample.first.dependence and method.refuses_dependence:
            raise ValueError(
                f'method="{method.name}" cannot use groups or time, since '
                f"{method.refuses_dependence}. Call fit() with no method."
            )
        # statsmodels' users pass cov_kwds with it, and that is not the thing to tell them about.
        cov_type = _cov_type(method, self.cov_type)
        _require_known_options(method, self.options)
        request = Request(
            method,
            cov_type,
            sample.predictor_cov,
            weighted=not sample.noise.is_identity,
            options=self.options,
            probes=_probes(self.options, method.probes) if "traces" in method.options else None,
            check=self.check,
            select=validation.flag(self.options.get("select", False), "select"),
            is_auto=method is _AUTO,
        )
        if request.select:
            _require_selectable(sample, request)
        method.needs(request)
        if self.check not in (True, False, "always"):
            raise ValueError(f'check must be True, False or "always", not {self.check!r}.')
        return request


def _require_selectable(sample: Sample, request: Request) -> None:
    if sample.first.kernels:
        raise kernel_error("select=True")
    if sample.first.components:
        raise ValueError(
            "select=True cannot be combined with components or random intercepts, since what the "
            "selected predictors explain together cannot be divided among those. Give the strong "
            "predictors a component of their own, or pass a grouping as groups=."
        )
    if request.probes:
        raise ValueError(
            'select=True cannot be combined with traces="randomized", since each round of its '
            "search rests on the exact decomposition. Leave traces out if memory holds the Gram "
            "matrix, and otherwise leave select out."
        )


def _probes(options: dict[str, Any], default: int) -> Probes | None:
    traces = validation.one_of(options.get("traces", "exact"), "traces", ("exact", "randomized"))
    if traces == "randomized":
        count = validation.whole_number(options.get("probes", default), "probes", least=8)
        validation.generator(seed := options.get("seed", 0))
        return Probes(count, seed)
    if unused := sorted(options.keys() & {"probes", "seed"}):
        raise TypeError(
            f'{unused[0]} applies only with traces="randomized". Add that, or leave it out.'
        )
    return None


def _require_known_options(method: Method, options: dict[str, Any]) -> None:
    known = method.options
    for name in sorted(options.keys() - known):
        if name in MODEL_OPTIONS:
            raise TypeError(f"{name} is an argument of the model, not of fit(). Pass it there.")
        near = validation.suggestion(name, [*known, "method", "cov_type", "check", "progress"])
        takes = f"Its options are {', '.join(known)}." if known else "It takes none of its own."
        raise TypeError(f'method="{method.name}" has no option {name!r}.{near} {takes}')


def _cov_type(method: Method, cov_type: str | None) -> str:
    if cov_type is None:
        return method.cov_types[0]
    robust = 'cov_type="robust"' if "robust" in method.cov_types else "fit() with no method"
    if method.is_least_squares and cov_type == "HC3":
        return "robust"
    if re.fullmatch(r"(?i)hc\d?|white|sandwich", str(cov_type)):
        raise ValueError(
            f"cov_type={cov_type!r} is for the standard errors of coefficients, and a fit gives "
            f"variances too. For heavy tails and unequal noise, use {robust}. Least squares' "
            "coefficients() then have HC3 errors."
        )
    if re.fullmatch(r"(?i)cluster.*|hac.*|nw.*", str(cov_type)):
        raise ValueError(
            f"cov_type={cov_type!r} is not offered: noise that rows share biases sigma2 itself, "
            "which no standard error mends. Build the model with groups= for clusters, or with "
            "time= for a series, and coefficients() will have such errors. "
            f"For heavy tails and unequal noise, use {robust}."
        )
    owner = next((each.name for each in METHODS.values() if cov_type in each.cov_types), None)
    if method is _AUTO and cov_type not in method.cov_types and owner:
        raise ValueError(
            f"cov_type={cov_type!r} belongs to one method, and fit() may choose another. Name it: "
            f'fit("{owner}", cov_type="{cov_type}").'
        )
    if len(method.cov_types) == 1 and cov_type not in method.cov_types:
        raise ValueError(
            f'cov_type={cov_type!r} does not apply to method="{method.name}", which has one '
            "kind of standard error. Leave cov_type out."
        )
    return validation.one_of(cov_type, "cov_type", method.cov_types)
