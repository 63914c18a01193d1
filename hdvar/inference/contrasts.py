"""Linear hypotheses, and the estimates that they are about."""

from dataclasses import dataclass

import numpy as np

from hdvar._support.numerics import Array
from hdvar.inference.parameters import NAMES, Parameters
from hdvar.inference.variance_components import VarianceComponents


@dataclass(frozen=True)
class Hypotheses:
    """Rθ = q, for the parameters that they involve."""

    positions: Array  # of those among all
    names: list[str]
    matrix: Array  # R
    constants: Array  # q

    def row_labels(self) -> list[str]:
        """Each left-hand side, such as a - 2*b."""
        labels = []
        for row in self.matrix:
            terms = (f"{row[j]:+g}*{self.names[j]}" for j in np.flatnonzero(row))
            text = " ".join(f"{term[0]} {term[1:].removeprefix('1*')}" for term in terms)
            labels.append(text.removeprefix("+ "))
        return labels


@dataclass(frozen=True)
class Contrasts:
    """The estimates Rθ̂."""

    hypotheses: Hypotheses
    effects: Array
    errors: Array
    correlation: Array
    df: Array  # of each, which is the least among its parameters
    redundancy: str  # how the hypotheses could be redundant, and the remedy

    @classmethod
    def of(
        cls,
        hypotheses: Hypotheses,
        values: Array,
        errors: Array,
        correlation: Array,
        df: Array,
        redundancy: str,
    ) -> "Contrasts":
        """Rθ̂ with its covariance, from arrays for the parameters that the hypotheses involve."""
        weighted = hypotheses.matrix * errors
        sizes = np.abs(weighted).max(axis=1)
        weighted = weighted / sizes[:, None]
        covariance = weighted @ correlation @ weighted.T
        deviations = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(deviations, deviations)
        df = np.where(hypotheses.matrix != 0, df, np.inf).min(axis=1)
        effects = hypotheses.matrix @ values
        return cls(hypotheses, effects, deviations * sizes, correlation, df, redundancy)

    @classmethod
    def of_variances(cls, hypotheses: Hypotheses, parameters: Parameters, n: int) -> "Contrasts":
        """The contrasts of σ², τ², snr and r2, on n degrees of freedom."""
        used = hypotheses.positions
        if lacking := [NAMES[j] for j in used if np.isnan(parameters.errors[j])]:
            raise ValueError(
                f"This fit has no standard error for {', '.join(lacking)}, so no test of it. Test "
                "r2 in place of an undefined snr, or use a method that gives standard errors."
            )
        redundancy = (
            "snr and r2 are functions of sigma2 and tau2, and of each other. Test at most two, and "
            "not snr together with r2."
        )
        values, errors = parameters.values[used], parameters.errors[used]
        correlation = parameters.correlation[np.ix_(used, used)]
        return cls.of(hypotheses, values, errors, correlation, np.full(len(used), n), redundancy)

    @classmethod
    def of_components(
        cls, hypotheses: Hypotheses, components: VarianceComponents, variance: float, n: int
    ) -> "Contrasts":
        """The contrasts of the τₖ², which `variance` takes to the caller's units."""
        used = hypotheses.positions + 1
        covariance = components.covariance[np.ix_(used, used)]
        errors = np.sqrt(np.diag(covariance))
        return cls.of(
            hypotheses,
            components.variances[used] * variance,
            errors * variance,
            covariance / np.outer(errors, errors),
            np.full(len(used), n),
            "some follow from the others. Test fewer.",
        )
