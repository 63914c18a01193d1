"""From estimates with the selected predictors as fixed effects, back to the whole signal.

A method then sees an outcome of variance T₁' = sT₁, in n' dimensions. Its σ̂² needs only new units.
The selected predictors are signal too, so what they explain, 1 - s, is added to its τ̂².
"""

from dataclasses import dataclass, replace

import numpy as np

from hdvar.dependence.restoring import BackTransform
from hdvar.inference.estimate import Estimate, SamplingCov
from hdvar.inference.gaussian import GaussianCov
from hdvar.inference.robust import PlugInCov
from hdvar.methods import ols
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import CrossValidation


def restoring(whole: Solver, selected: Solver, then: BackTransform) -> BackTransform:
    """What undoes the selection, if there was one, and then does what `then` does."""
    return then if selected is whole else _FromSelected(whole, selected, then)


@dataclass(frozen=True)
class _FromSelected(BackTransform):
    """Adds what the selected predictors explain back to the signal."""

    whole: Solver
    selected: Solver
    then: BackTransform  # which undoes any decorrelation

    @property
    def share(self) -> float:
        """The share s of T₁ that the selected predictors leave."""
        return self.selected.outcome.variance / self.whole.outcome.variance

    def restored(self, estimate: Estimate, by_kernel: bool) -> Estimate:
        if isinstance(estimate.cov, GaussianCov) and estimate.cov.df_resid:
            # Least squares fits every predictor one by one in any case.
            return self.then.restored(ols.estimate(self.whole.least_squares()), by_kernel)
        unselected = replace(
            estimate,
            sigma2=self.share * estimate.sigma2,
            tau2=self.share * estimate.tau2 + 1 - self.share,
            cov=self._restored_cov(estimate.cov),
            robust_cov=estimate.robust_cov and self._restored_cov(estimate.robust_cov),
            weights=None,
        )
        return self.then.restored(unselected, by_kernel)

    def _restored_cov(self, cov: SamplingCov) -> SamplingCov:
        """Var τ̂² gains Var(T₁ - T₁') = 2(1 - s²)/n + 2s²(1/n' - 1/n), and T₁'s own cumulant."""
        s = self.share
        n = self.whole.n
        added = 2 * (1 - s**2) / n + 2 * s**2 * (1 / self.selected.n - 1 / n)
        if not isinstance(cov, PlugInCov):
            return PlugInCov(
                cov.matrix * s**2 + np.diag([0, added]), bound=s, bound_df=self.selected.n
            )
        total_cumulant = max(self.whole.outcome.kurtosis, cov.total_cumulant * s**2)
        added += (total_cumulant - cov.total_cumulant * s**2) / n
        return replace(
            cov,
            matrix=cov.matrix * s**2 + np.diag([0, added]),
            bound=cov.bound * s,
            noise_cumulant=cov.noise_cumulant * s**2,
            total_cumulant=total_cumulant,
            leverage_variance=cov.leverage_variance * s**2,
        )

    def restored_cv(self, cv: CrossValidation) -> CrossValidation:
        unit = self.selected.design.total_variance / self.whole.design.total_variance
        unselected = replace(
            cv,
            penalty=cv.penalty * unit,
            error=cv.error * self.share,
            fourth_moment=cv.fourth_moment * self.share**2,
            leverage_excess=cv.leverage_excess * self.share,
        )
        return self.then.restored_cv(unselected)

    def added_variance(self) -> float:
        return self.then.added_variance() / self.share**2

    def noise_bound(self) -> float | None:
        bound = self.then.noise_bound()
        return bound and bound / self.share
