"""A model's random intercepts, as the debiased estimator takes them.

As in lme4, they are unrelated to the covariates. So they are shared noise, and no controls.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hdvar._support.numerics import Array
from hdvar.methods import reml
from hdvar.prediction.blup import Blup
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.noise.intercepts import InterceptCorr
from hdvar.problem.problem import Problem, decorrelated
from hdvar.solvers import choice
from hdvar.solvers.solver import Solver


@dataclass(frozen=True)
class Intercepts:
    corr: InterceptCorr
    indicators: list[sparse.csr_matrix]  # of the weighted rows, over √(tr ZₖZₖᵀ/n)
    snrs: Array  # each τₖ²/σ²
    variances: Array  # of each τ̂ₖ², over σ⁴

    @classmethod
    def of(cls, given: Solver, blup: Blup) -> "Intercepts":
        """At REML's variances."""
        design, components = given.design, blup.estimate.components
        assert components is not None
        assert blup.whole.kernel_traces is not None
        groupings = np.flatnonzero(components.random)
        roots = design.fixed.noise.intercept
        indicators = []
        for k in groupings.tolist():
            entries = roots * (blup.whole.n / blup.whole.kernel_traces[k]) ** 0.5
            levels = np.unique(design.level_of_row(k), return_inverse=True)[1]
            indicators.append(sparse.csr_matrix((entries, (np.arange(len(roots)), levels))))
        snrs = components.variances[groupings + 1] / blup.sigma2
        variances = np.diag(components.covariance)[groupings + 1] / blup.sigma2**2
        scaled = [z * snr**0.5 for z, snr in zip(indicators, snrs, strict=True)]
        corr = InterceptCorr(Dependence(np.zeros(len(roots), int), None), indicators=scaled)
        return cls(corr, indicators, snrs, variances)

    def taken_out(self, given: Solver, blup: Blup) -> Solver:
        """A solver of the whitened rows, whose one kernel is that of the other components."""
        components = blup.estimate.components
        assert components is not None
        is_predictor = ~np.array(components.random)
        weights = np.zeros(len(is_predictor))
        weights[is_predictor] = reml.kernel_weights(
            components.variances[np.append(True, is_predictor)]
        )
        part = given.problem.reweighted(given.place, weights)
        white = decorrelated(part.design, part.outcomes, self.corr)
        design = replace(white.design, duplicates=given.design.duplicates)
        return choice.for_part(given, Problem(design, white.outcomes, white.cross_products()))

    def shares(self, functionals: Array) -> tuple[Array, Array]:
        """What they add to the variance of each wᵀy, over σ², and the variance of that."""
        slopes = np.array([np.sum((z.T @ functionals) ** 2, axis=0) for z in self.indicators])
        return self.snrs @ slopes, self.variances @ slopes**2
