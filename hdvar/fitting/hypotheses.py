"""What some hypotheses are about: the four estimates, the components, or the coefficients."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hdvar._support.messages import listing
from hdvar.coefficients.names import mentioned
from hdvar.exceptions import DesignWarning, warn
from hdvar.fitting.coefficients import RequestedCoefficients, labels_of, select
from hdvar.fitting.store import Fit
from hdvar.inference.parameters import NAMES, Parameters, hypothesis_text


def of_coefficients(fit: Fit, hypotheses: Any) -> RequestedCoefficients | None:
    """The coefficients that they are about, or None if they are about variances."""
    if (text := hypothesis_text(hypotheses)) is None:
        is_pair = isinstance(hypotheses, tuple) and len(hypotheses) == 2
        shape = np.shape(hypotheses[0] if is_pair else hypotheses)
        if shape and shape[-1] != len(NAMES):
            return select(fit, None, None)
        if fit.coefficient_method == "ols" and fit.data and len(labels_of(fit)) == len(NAMES):
            warn(
                f"A matrix with four columns tests {', '.join(NAMES)}, and not this fit's four "
                "coefficients. For those, call the same test on coefficients().",
                DesignWarning,
            )
        return None
    if _names_only(text, list(NAMES)) or "tau2[" in text:
        return None
    labels = labels_of(fit)
    if not _names_only(text, _bare_names(fit)):
        names = mentioned(text, labels)
        return select(fit, names, None) if names else None
    named = [name for name in _bare_names(fit) if _pattern([name]).search(text)]
    if named and set(named) <= set(labels):
        raise ValueError(
            f"{listing(named)} could mean a component or a coefficient. For the component, write "
            f"tau2[{named[0]}]. For the coefficient, call the same test on coefficients({named})."
        )
    return None


def of_variances(fit: Fit, given: Any) -> Any:
    """The `Contrasts` of the four estimates, or of the components' τₖ²."""
    from hdvar.inference.contrasts import Contrasts, Hypotheses  # which is slow to import

    text = hypothesis_text(given)
    components = fit.estimate.components
    variance = fit.description.variance
    n = fit.description.n
    if components is None or text is None or _names_only(text, list(NAMES)):
        parameters = Parameters.of(fit.estimate, variance)
        return Contrasts.of_variances(Hypotheses.read(given, NAMES), parameters, n)
    labels = [f"tau2[{name}]" for name in components.names]
    is_bare = "tau2[" not in text and _bare_names(fit) == components.names
    hypotheses = Hypotheses.read(given, components.names if is_bare else labels)
    hypotheses = replace(hypotheses, names=[labels[k] for k in hypotheses.positions])
    return Contrasts.of_components(hypotheses, components, variance, n)


def _bare_names(fit: Fit) -> list[str]:
    """The components' names, but for those that would be read as numbers."""
    names = fit.estimate.components.names if fit.estimate.components else []
    return [name for name in names if not re.fullmatch(r"[\d.+-]+", name)]


def _pattern(names: list[str]) -> re.Pattern[str]:
    """A pattern that matches any of the names as a whole word."""
    alternatives = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return re.compile(rf"(?<![\w.])(?:{alternatives})(?![\w.\[])")


def _names_only(text: str, names: list[str]) -> bool:
    """Whether the text has no words but these."""
    return not re.search(r"(?<![\w.])[^\W\d]", _pattern(names).sub("", text))
