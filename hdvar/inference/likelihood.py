"""The restricted likelihood, for zᵢ ~ N(0, σ² + τ²ℓᵢ)."""

from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.special import expit

from hdvar._support.numerics import Array
from hdvar.inference.estimate import Estimate, SamplingCov
from hdvar.inference.intervals import GRID, last_accepted
from hdvar.solvers.statistics import Spectrum

_GRID_STEP = 0.25
_MARGIN = 14.0


class ProfileLikelihood:
    """The likelihood with the scale profiled out, as a function of log(snr).

    That scale resolves both a tiny signal and a nearly perfect fit. Its ends, minus and
    plus infinity, are the boundaries r2 = 0 and r2 = 1. A `log_snr` is a number or a vector.
    """

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum

    def grid(self) -> Array:
        """Values of log(snr), from where all of the spectrum is noise to where none is."""
        spectrum = self.spectrum
        smallest = spectrum.eigenvalues[spectrum.eigenvalues > 0][0]
        if spectrum.null_count:
            smallest *= min(spectrum.squares[0] / spectrum.null_count, 1.0)
        low, high = -np.log(spectrum.eigenvalues[-1]) - _MARGIN, _MARGIN - np.log(smallest)
        # With a null space, r2 = 1 has no likelihood.
        last = [] if spectrum.null_count else [np.inf]
        return np.concatenate([[-np.inf], np.arange(low, high, _GRID_STEP), last])

    def shape(self, log_snr: Any) -> Array:
        """h = 1 - r2 + r2 ℓ, to which E z² is proportional. The last axis is the eigenspaces."""
        log_snr = np.asarray(log_snr)[..., None]
        return expit(-log_snr) + expit(log_snr) * self.spectrum.eigenvalues

    def scale(self, log_snr: Any) -> Array:
        """mean(z²/h), the best σ² + τ²."""
        return (self.spectrum.squares / self.shape(log_snr)).sum(axis=-1) / self.spectrum.n

    def deviance(self, log_snr: Any) -> Array:
        """The deviance, n log mean(z²/h) + Σ log h."""
        log_shape = self.spectrum.mean(np.log(self.shape(log_snr)))
        return self.spectrum.n * (np.log(self.scale(log_snr)) + log_shape)

    def _on_grid(self, grid: Array) -> Array:
        """The deviance over n. Outcomes differ only in how far the grid reaches."""

        def from_x() -> tuple[Array, Array]:
            shapes = self.shape(grid)
            return 1 / shapes, self.spectrum.mean(np.log(shapes))

        inverses, logs = self.spectrum.cached(("shapes", len(grid)), from_x, shared=True)
        return np.log(np.einsum("ij,j->i", inverses, self.spectrum.squares)) + logs

    def slope(self, log_snr: float) -> float:
        """The derivative of the deviance in r2: Σ(1 - z²/(h scale))(ℓ - 1)/h."""
        spectrum = self.spectrum
        shape = self.shape(log_snr)
        scaled = spectrum.squares / shape
        misfit = spectrum.counts - scaled * (spectrum.n / scaled.sum())
        return float(misfit @ ((spectrum.eigenvalues - 1) / shape))

    def maximum(self) -> float:
        """The best log(snr): first on the grid, and then as a root of the slope."""
        grid = self.grid()
        best = int(np.argmin(self._on_grid(grid)))
        if np.isinf(grid[best]):
            return float(grid[best])
        other = best + 1 if self.slope(grid[best]) < 0 else best - 1
        if other == len(grid):
            return float(grid[best])
        if np.isinf(grid[other]):
            return float(grid[other])
        if self.slope(grid[best]) * self.slope(grid[other]) > 0:
            return float(grid[best])
        # A root of the slope has twice the digits of a minimum of the deviance.
        return float(optimize.brentq(self.slope, grid[best], grid[other], xtol=1e-13))


class InformationCov(SamplingCov):
    """The inverse of the expected information. Its intervals are the profile likelihood's."""

    def bounded(self, fit: Estimate, n: int, alpha: float, spectrum: Spectrum | None) -> Array:
        """The extent of the region whose deviance is within χ²₁(α) of the least."""
        assert spectrum is not None
        profile = ProfileLikelihood(spectrum)
        best = profile.maximum()
        grid = profile.grid()
        limit = float(profile.deviance(best)) + float(special.chdtri(1, alpha)) * spectrum.inflation

        def excess(log_snr: Any) -> Any:
            return profile.deviance(log_snr) - limit

        low = last_accepted(excess, np.append(best, grid[grid < best][::-1]))
        high = last_accepted(excess, np.append(best, grid[grid > best]))

        # Evenly in r2 and evenly in log(snr), since either can be the scale that matters.
        finite = grid[np.isfinite(grid)]
        even = np.linspace(expit(low), expit(high), GRID)[1:-1]
        first, last = np.clip([low, high], finite[0], finite[-1])
        logarithmic = np.linspace(first, last, GRID)
        points = np.concatenate([[low, best, high], logarithmic, special.logit(even[even < 1])])
        slack = np.maximum(-excess(points), 1e-12) / n
        # At each point the scale may be divided by any x with x - 1 - log x <= slack.
        ratios = [-special.lambertw(-np.exp(-1 - slack - 1e-14), branch).real for branch in (-1, 0)]
        scales = profile.scale(points) / np.array(ratios)
        variances = [
            [part.min(), part.max()] for part in (scales * expit(-points), scales * expit(points))
        ]
        return np.array([*variances, np.exp([low, high]), expit([low, high])])
