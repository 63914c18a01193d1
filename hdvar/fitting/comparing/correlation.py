"""The correlation of two estimates of σ², from the same rows and different predictors.

Each is a quadratic form uᵀGu in the whitened outcome u, and G has two parts. Its multiple of I is
the mean square of the fit's true noise ε, and two of those have the covariance 2c²/n, where
c = Cov(ε, ε'). The rest is the price of the unknown coefficients. Two of those have the covariance
2r²{tr(GG') - tr G tr G'/n}, where r is the correlation of the two fits' left-out residuals.
"""

from dataclasses import dataclass, replace

import numpy as np

from hdvar._support.numerics import Array
from hdvar.coefficients.targets import block_size
from hdvar.fitting.store import FitData
from hdvar.methods import reml, weights_of
from hdvar.problem.fixed_effects import project_out
from hdvar.solvers import choice
from hdvar.solvers.solver import Solver


@dataclass(frozen=True)
class _QuadraticForm:
    """One fit's σ̂², in units of T₁."""

    solver: Solver
    eigenvalues: Array  # of G, which are g = wv, for each eigenspace
    sigma2: float  # kept within [0, 1]
    residuals: Array  # by leave-one-out
    predictions: Array  # the same
    by_moments: bool

    @classmethod
    def of(cls, data: FitData) -> "_QuadraticForm":
        solver = reml.one_kernel(choice.for_eigenvectors(data.solver))
        spectrum = solver.spectrum()
        fitted = reml.from_spectrum(spectrum)
        whole = data.whole.outcome
        # Selected predictors leave an outcome of less variance.
        share = solver.outcome.variance / whole.variance
        weights = share * weights_of(solver, replace(data.request, probes=None))
        residuals = share**0.5 * solver.leave_one_out(solver.cross_validation().penalty)[0]
        return cls(
            solver,
            weights * spectrum.variances(fitted.sigma2, fitted.tau2),
            float(np.clip(weights @ spectrum.squares, 0, 1)),
            residuals,
            whole.values - residuals,
            data.request.method.name == "moments",
        )

    def trace(self, power: int = 1) -> float:
        """The trace of G to that power."""
        return float(self.eigenvalues**power @ self.solver.spectrum().counts)

    def at(self, vectors: Array) -> Array:
        """vᵀGv for each column v."""
        adjusted = project_out(self.solver.design.fixed.basis, vectors)
        return self.solver.squares_of(adjusted, np.random.default_rng(0)) @ self.eigenvalues

    def trace_with(self, other: "_QuadraticForm") -> float:
        """tr(GG'), from G = g₀(I - QQᵀ) + Σ(g - g₀)vvᵀ, where g₀ is that of the null space."""
        design = self.solver.design
        spectrum = self.solver.spectrum()
        null = self.eigenvalues[0] if spectrum.null_count else 0.0
        trace = null * (other.trace() - other.at(design.fixed.basis).sum())
        excess = np.repeat(self.eigenvalues - null, spectrum.counts * (spectrum.eigenvalues > 0))
        basis = self.solver.eigenbasis(np.zeros((len(design.scan.kept), 1)))
        size = block_size(design)
        for start in range(0, len(excess), size):
            block = excess[start : start + size]
            trace += block @ other.at(basis.vectors(np.eye(len(excess), len(block), -start)))
        return float(trace)


def correlation_of_estimates(first: FitData, second: FitData) -> float:
    """The covariance above, over 2√(tr G² tr G'²).

    With k the covariance of the two signals, c = 1 - τ² - τ'² + k. A moment estimator also falls
    when its signal's sample variance rises, which raises the other's noise: it adds -2(τ² - k)²/n.
    """
    a, b = _QuadraticForm.of(first), _QuadraticForm.of(second)
    used = ~np.isnan(a.residuals + b.residuals)
    residuals = np.array([a.residuals, b.residuals])[:, used]
    n = first.whole.n

    # The weaker signal shares as much with the other as the weaker predictions do.
    products = np.cov(a.predictions[used], b.predictions[used])
    overlap = np.clip(products[0, 1] / max(products.diagonal().min(), 1e-300), 0, 1)
    shared_signal = overlap * (1 - max(a.sigma2, b.sigma2))
    shared_noise = max(a.sigma2 + b.sigma2 - 1 + shared_signal, 0.0)
    traces = a.trace() * b.trace() / n
    of_noises = traces * shared_noise**2 / (a.sigma2 * b.sigma2) if shared_noise else 0.0
    of_noises -= sum((1 - k.sigma2 - shared_signal) ** 2 for k in (a, b) if k.by_moments) / n

    r = np.corrcoef(residuals)[0, 1]
    covariance = of_noises + r**2 * (a.trace_with(b) - traces)
    correlation = covariance / np.sqrt(a.trace(2) * b.trace(2))
    # Gaussian residuals' squares have the correlation r². It is less if one fit explains outliers.
    return float(np.clip(min(correlation, np.corrcoef(residuals**2)[0, 1]), -1, 1))
