"""Coefficients with their errors, in the caller's units, as every method returns them."""

from dataclasses import dataclass, field, replace

import numpy as np

from hdvar._support.numerics import Array
from hdvar.coefficients.names import ParameterNames
from hdvar.inputs.column_terms import NamedTerm

# What may be wrong with a coefficient. Saved files hold these words.
COLLINEAR = "collinear"  # with other unpenalized columns. Its value and error are NaN.
DETERMINED = "determined"  # by the other predictors, exactly. Its error is infinite.
WEAK = "weak"  # Those may explain nearly all of its column.


@dataclass(frozen=True)
class CoefficientTable:
    labels: list[str]
    values: Array
    errors: Array
    df: Array  # of each t statistic
    method: str = "gls"
    cov_type: str = "model-based"  # in words
    correlation: Array | None = None  # 0 for a coefficient that has no finite error
    flaws: dict[str, str] = field(default_factory=dict)  # DETERMINED or WEAK, by label
    terms: list[NamedTerm] = field(default_factory=list)  # of each, which `Fit` adds

    def select(self, positions: Array) -> "CoefficientTable":
        labels = [self.labels[j] for j in positions]
        among = np.ix_(positions, positions)
        return replace(
            self,
            labels=labels,
            values=self.values[positions],
            errors=self.errors[positions],
            df=self.df[positions],
            correlation=None if self.correlation is None else self.correlation[among],
            flaws={label: self.flaws[label] for label in labels if label in self.flaws},
            terms=self.terms and [self.terms[j] for j in positions],
        )

    @property
    def names(self) -> ParameterNames:
        return ParameterNames(self.labels, self.terms.__getitem__)

    def by_term(self) -> dict[NamedTerm, list[int]]:
        """The rows of each term."""
        rows: dict[NamedTerm, list[int]] = {}
        for row, term in enumerate(self.terms):
            rows.setdefault(term, []).append(row)
        return rows

    def flaw(self, row: int) -> str:
        """COLLINEAR, DETERMINED or WEAK for a coefficient that has a flaw, or else ""."""
        return COLLINEAR if np.isnan(self.errors[row]) else self.flaws.get(self.labels[row], "")


def correlation_of(covariance: Array, errors: Array) -> Array:
    """Cᵢⱼ/√(CᵢᵢCⱼⱼ), among the coefficients whose errors are finite."""
    variances = np.diag(covariance)
    deviations = np.sqrt(np.where(np.isfinite(errors) & (variances > 0), variances, np.inf))
    return np.nan_to_num(covariance / deviations / deviations[:, None])


def are_few(count: int, rows: int) -> bool:
    """Whether their correlations are small enough to compute and to save unasked."""
    return count <= 300 and count * rows <= 2**24
