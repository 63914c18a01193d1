"""What some hypotheses are about: the four estimates, the components, or the coefficients."""

from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from hdvar._support.messages import listing
from hdvar.coefficients import reading
from hdvar.coefficients.names import ParameterNames, UnknownNameError
from hdvar.fitting import coefficients
from hdvar.fitting.coefficients import RequestedCoefficients
from hdvar.fitting.store import Fit
from hdvar.inference.contrasts import Contrasts, Hypotheses
from hdvar.inference.parameters import NAMES, Parameters

_ESTIMATES = ParameterNames(list(NAMES), aliases={f"params[{k}]": j for j, k in enumerate(NAMES)})


def interpret(fit: Fit, given: Any) -> Contrasts | tuple[RequestedCoefficients, Hypotheses]:
    """The contrasts of the variances, or else some coefficients with the hypotheses about them."""
    components = fit.estimate.components
    bare = {name: k for k, name in enumerate(components.names if components else [])}
    kinds = {
        "estimates": _ESTIMATES,
        "components": ParameterNames([f"tau2[{name}]" for name in bare], aliases=bare),
        "coefficients": coefficients.names_of(fit),
    }
    if (width := reading.unlabelled_width(given)) is None:
        kind, hypotheses = _by_name(given, kinds)
    else:
        kind, hypotheses = _by_position(given, width, coefficients.default_labels(fit))
    described = fit.description
    if kind == "estimates":
        parameters = Parameters.of(fit.estimate, described.variance)
        return Contrasts.of_variances(hypotheses, parameters, described.n)
    if components and kind == "components":
        return Contrasts.of_components(hypotheses, components, described.variance, described.n)
    requested = coefficients.select(fit, hypotheses.names, None)
    return requested, replace(hypotheses, positions=np.arange(len(hypotheses.names)))


def _by_name(given: Any, kinds: dict[str, ParameterNames]) -> tuple[str, Hypotheses]:
    """The one kind of parameter that has all the names."""
    readings = {}
    for kind, names in kinds.items():
        with suppress(UnknownNameError):
            readings[kind] = reading.read(given, names)
    if len(readings) > 1:
        calls = [_call_for(kind, hypotheses.names) for kind, hypotheses in readings.items()]
        raise ValueError(" ".join(["This hypothesis has more than one meaning.", *calls]))
    if not readings:
        reading.read(given, reduce(add, kinds.values()))  # which names what is unknown to all
        raise ValueError(
            "One test cannot mix the four estimates, the components and the coefficients. Test "
            "each kind by itself."
        )
    return readings.popitem()


def _call_for(kind: str, names: list[str]) -> str:
    if kind == "coefficients":
        return f"For the coefficient, call the same test on coefficients({names[:4]})."
    if kind == "components":
        return f"For the component, write {names[0]}."
    return f"For the fit's own {listing(names, quote=False)}, write params[{names[0]}]."


def _by_position(given: Any, width: int, labels: list[str]) -> tuple[str, Hypotheses]:
    """A matrix has a column for each of the four estimates, or for each default coefficient."""
    if width == len(labels) == len(NAMES):
        raise ValueError(
            f"A matrix with four columns could be about {', '.join(NAMES)}, or about this fit's "
            "four coefficients. For the coefficients, call the same test on coefficients(). For "
            "the others, label it: pd.DataFrame(matrix, columns=results.params.index)."
        )
    if width == len(NAMES) or not labels:
        return "estimates", reading.read(given, _ESTIMATES)
    return "coefficients", reading.read(given, ParameterNames(labels))
