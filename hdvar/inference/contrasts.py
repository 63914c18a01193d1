"""Tests of linear hypotheses, returned as statsmodels returns them.

statsmodels' own versions multiply a NaN snr by a zero coefficient, and take a
pseudo-inverse that drops r2 when σ² is in large units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from patsy import DesignInfo, PatsyError
from statsmodels.stats.contrast import ContrastResults

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.inference.parameters import NAMES, Parameters, hypothesis_text
from hdvar.inference.variance_components import VarianceComponents


@dataclass(frozen=True)
class Hypotheses:
    """Rθ = q, for the parameters that they involve."""

    positions: Array  # of those among all
    names: list[str]
    matrix: Array  # R
    constants: Array  # q

    @classmethod
    def read(cls, given: Any, names: Sequence[str]) -> "Hypotheses":
        """Read hypotheses in any form that statsmodels takes."""
        text = hypothesis_text(given)
        # patsy would build one regular expression from thousands of names.
        positions = [j for j, name in enumerate(names) if text is None or name in text]
        try:
            constraint = DesignInfo([names[j] for j in positions] or names[:1]).linear_constraint(
                given.to_numpy() if hasattr(given, "to_numpy") else given
            )
        except (PatsyError, ValueError) as error:
            raise ValueError(
                f"The hypothesis cannot be read: {error}\nWrite it in terms of "
                f'{listing(names, 6, quote=False)}, as in "{names[-1]} = 0.5", or give a matrix '
                f"with {counted(len(names), 'column')}."
            ) from error
        used = constraint.coefs.any(axis=0)
        involved = np.array(positions, int)[used]
        labels = [names[j] for j in involved]
        return cls(involved, labels, constraint.coefs[:, used], constraint.constants[:, 0])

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

    def t_test(self, use_t: bool) -> ContrastResults:
        """t or z = (Rθ̂ - q)/se(Rθ̂), for each hypothesis."""
        statistic = (self.effects - self.hypotheses.constants) / self.errors
        df = self.df if np.ptp(self.df) else self.df[0]
        kind = {"t": statistic} if use_t else {"statistic": statistic, "distribution": "norm"}
        results = ContrastResults(effect=self.effects, sd=self.errors, df_denom=df, **kind)
        results.c_names = self.hypotheses.row_labels()
        return results

    def wald_test(self, use_f: bool, scalar: bool) -> ContrastResults:
        """χ² = (Rθ̂ - q)ᵀ Var(Rθ̂)⁻¹ (Rθ̂ - q), or F = χ² over the number of hypotheses."""
        count = len(self.effects)
        if np.linalg.matrix_rank(self.correlation, tol=1e-10) < count:
            raise ValueError(f"These hypotheses are redundant: {self.redundancy}")
        z = (self.effects - self.hypotheses.constants) / self.errors
        statistic: Any = float(z @ np.linalg.solve(self.correlation, z))
        if not scalar:
            statistic = np.array([[statistic]])
        if use_f:
            return ContrastResults(F=statistic / count, df_denom=self.df.min(), df_num=count)
        return ContrastResults(
            chi2=statistic,
            df_denom=count,
            statistic=statistic,
            distribution="chi2",
            distargs=(count,),
        )
