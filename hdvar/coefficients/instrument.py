"""The instrument of the debiased estimator, by the ridge path.

Let y = θt + Xb + ε and t = Xg + u, where X now holds the other predictors, with the kernel K. Then
θ is the covariance of y's noise and t's, over the variance of t's. The ridge path estimates both
with one W = Σ cₖGₖ/tr Gₖ, where Gₖ = (K + αₖI)⁻¹. So θ̂ = qᵀy/qᵀt, for the instrument q = Wt.

The fit's decomposition U diag(ℓ) Uᵀ has a covariate t projected out, and a predictor t left in. So
it differs from K's by one row and column, or by a term of rank one. With f and m as in `targets`,
scaled so that t has a coefficient of 1, and with β = UᵀXm and p = ‖f‖², both cases give

    Gt = {Qf - Uβ/(ℓ + α)}/D,   D = ‖m‖² + αp - Σβ²/(ℓ + α).

The constants were set by the study `coefficients`.
"""

from dataclasses import dataclass

import numpy as np

from hdvar._support.numerics import Array
from hdvar.methods import ridgepath
from hdvar.solvers.statistics import Spectrum

_BINS = 64
_CONFOUNDING_COST = 0.2
# Confounding gathers along the strongest directions, so bias there counts for more than for σ².
_MOST_IMPORTANCE = 3.0
_IMPORTANCE_POWER = 3
_DAMPING = 1e-10
# In its own standard errors: the least slope qᵀt that is divided by, and that of a weak instrument.
_LEAST_SLOPE = 1.3
_WEAK_SLOPE = 2.0
# The slope is at most t's variance. Where its error is this share of that, as at d = 7n in 80
# rows, the data hardly show confounding. The study `trials` set these two.
_BLIND_FROM = 0.5
_UNSEEN_BIAS = 0.8  # in SDs of y's unpredicted part, for one SD of t


class Path:
    """What the instruments of all the coefficients share."""

    def __init__(
        self, spectrum: Spectrum, top: float, sigma2: float, tau2: float, error: float
    ) -> None:
        """`top` bounds the eigenvalues of every K. The rest are y's: by REML, and its CV error."""
        self.n = spectrum.n
        self.sigma2 = sigma2
        self.tau2 = tau2
        self.error = error
        self.penalties = ridgepath.penalties(spectrum, top)
        self.eigenvalues, self.importance = ridgepath.population_eigenvalues(
            spectrum, np.inf, top, _MOST_IMPORTANCE
        )
        self.importance[self.importance > 1] **= _IMPORTANCE_POWER
        positive = spectrum.eigenvalues > 0
        ell = spectrum.eigenvalues[positive]
        counts = spectrum.counts[positive]
        self.rank = float(counts.sum())
        self.trace = counts @ (1 / (ell[:, None] + self.penalties))
        self.log_det = counts @ np.log(ell[:, None] + self.penalties)
        # K's eigenvalues lie between these, where weights fitted to these alone could be vast.
        knots = np.log(np.append(ell, 1.25 * top))
        below = np.append(0, np.cumsum(counts))
        edges = np.linspace(knots[0], knots[-1], _BINS + 1)
        bins = np.exp((edges[1:] + edges[:-1]) / 2)
        masses = np.diff(np.interp(edges, knots, below))
        inverse = 1 / (bins[:, None] + self.penalties)
        # Σℓⁱ/{(ℓ + αⱼ)(ℓ + αₖ)}, for i = 0, 1, 2.
        self.moments = np.array([inverse.T * (masses * bins**i) @ inverse for i in range(3)])

    def instruments(
        self, ell: Array, squares: Array, outside: Array, p: float, null: Array
    ) -> tuple[Array, Array, Array]:
        """The φ for which each estimate is wᵀy with w = Qf - U(φβ), a mask of the weak ones, and
        the square of the bias that they may keep.

        It takes (eigenvalues, k) β², with ‖m‖² - Σβ²/ℓ and the dimension of each K's null space.
        The estimate starts at GLS's θ₀, and is θ₀ + qᵀ(y - θ₀t)/s. The slope s is qᵀt, with a floor
        near its own standard error. Where it says next to nothing, the estimate stays nearer θ₀.
        """
        inverse = 1 / (ell[:, None] + self.penalties)
        schur = outside[:, None] + self.penalties * (p + squares.T @ (inverse / ell[:, None]))
        column = self._treatment(squares.T @ inverse, p + squares.T @ inverse**2, schur, p, null)
        combination, slope_error = self._combination(column)

        estimated = np.sum(combination * column.form / column.trace, axis=1)
        variance = (p or squares.sum(axis=0)) / self.n
        blindness = 1 / (1 + (_BLIND_FROM * variance / slope_error) ** 16)
        slope = np.maximum(estimated, slope_error * _LEAST_SLOPE * (1 + 2 * blindness))
        factors = inverse @ (combination / (column.trace * schur * slope[:, None])).T
        precisions = 1 / (self.sigma2 + self.tau2 * ell)
        start = self.tau2 if p else 1 / (precisions @ squares)
        factors += np.outer(precisions, start * (1 - estimated / slope))
        unseen = _UNSEEN_BIAS**2 * self.error / variance * blindness
        return factors, (estimated < _WEAK_SLOPE * slope_error) | (blindness > 0.5), unseen

    def _treatment(
        self, first: Array, second: Array, schur: Array, p: float, null: Array
    ) -> "_Treatment":
        """Each t's statistics, from Σβ²/(ℓ + α), p + Σβ²/(ℓ + α)² and D.

        t's variances are averaged over the penalties, each weighted by its likelihood. Its error is
        that of generalized cross-validation.
        """
        # Where t is outside the span of the other columns, D has the null direction that it adds.
        size = (self.rank + null + p)[:, None]
        trace = self.trace + null[:, None] / self.penalties + second / schur
        form = (1.0 if p else first) / schur
        square = second / schur**2
        log_det = self.log_det + null[:, None] * np.log(self.penalties) + np.log(schur)
        deviance = size * np.log(form) + log_det
        weights = np.exp((deviance.min(axis=1, keepdims=True) - deviance) / 2)
        signals = weights / weights.sum(axis=1, keepdims=True) * form / size
        error = np.min(size * square / trace**2, axis=1)
        variances = signals @ self.penalties, signals.sum(axis=1)
        return _Treatment(size / trace, trace, form, square, *variances, error, null)

    def _combination(self, t: "_Treatment") -> tuple[Array, Array]:
        """The c that minimizes variance and squared bias, with Σc = 1 and Σc(κ - α) = 0.

        Those two make W unbiased wherever the paper's estimator is. The variance is half qᵀVq and
        half its mean over t, Σw²vʸvᵗ. With c comes the slope's error, √(2Σw²vᵗ²).
        """
        penalties = self.penalties
        scales = t.trace[:, :, None] * t.trace[:, None]
        expected = self._sums(t, self.sigma2, self.tau2)
        realized = self.sigma2 * _divided_differences(-t.form, t.square, penalties)
        realized += self.tau2 * _divided_differences(
            penalties * t.form, t.form - penalties * t.square, penalties
        )
        shares = t.kappa[:, :, None] / (t.kappa[:, :, None] + self.eigenvalues)
        bias = shares * (self.importance / len(self.importance)) @ shares.transpose(0, 2, 1)
        bias *= (_CONFOUNDING_COST * self.error * t.error)[:, None, None]
        cost = (expected + realized) / (2 * scales) + bias
        cost *= 1 + _DAMPING * np.eye(len(penalties))

        constraints = np.stack([np.ones(t.kappa.shape), t.kappa - penalties], axis=2)
        solved = np.linalg.solve(cost, constraints)
        multipliers = np.linalg.pinv(constraints.transpose(0, 2, 1) @ solved)[:, :, :1]
        combination = (solved @ multipliers)[:, :, 0]
        spread = 2 * self._sums(t, t.sigma2, t.tau2) / scales
        return combination, np.abs(
            np.einsum("ij,ijk,ik->i", combination, spread, combination)
        ) ** 0.5

    def _sums(self, t: "_Treatment", sigma2: Array | float, tau2: Array | float) -> Array:
        """Σ(σ² + τ²ℓ)vᵗ/{(ℓ + αⱼ)(ℓ + αₖ)} over the eigenvalues of each K."""
        powers = sigma2 * t.sigma2, sigma2 * t.tau2 + tau2 * t.sigma2, tau2 * t.tau2
        at_zero = (powers[0] * t.null)[:, None, None] / np.outer(self.penalties, self.penalties)
        return np.tensordot(np.transpose(powers), self.moments, 1) + at_zero


@dataclass(frozen=True)
class _Treatment:
    """The statistics of each treatment t. The first four have a column for each penalty."""

    kappa: Array  # n/tr G
    trace: Array  # tr G
    form: Array  # tᵀGt
    square: Array  # tᵀG²t
    sigma2: Array  # so that vᵗ = σ² + τ²ℓ
    tau2: Array
    error: Array  # in predicting it
    null: Array


def _divided_differences(values: Array, slopes: Array, penalties: Array) -> Array:
    """{g(αⱼ) - g(αₖ)}/(αⱼ - αₖ) for each row g, with the derivative where j = k.

    As Gₖ - Gⱼ = (αⱼ - αₖ)GⱼGₖ, they give tᵀGⱼGₖt from -tᵀGt, and tᵀGⱼKGₖt from αtᵀGt.
    """
    identity = np.eye(len(penalties))
    gaps = np.subtract.outer(penalties, penalties) + identity
    return (values[:, :, None] - values[:, None]) / gaps + slopes[:, :, None] * identity
