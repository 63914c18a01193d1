"""The restricted likelihood, for zᵢ ~ N(0, σ² + τ²ℓᵢ)."""

from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import expit

from hdvar._support.typing import Array
from hdvar.design.summaries import Spectrum

_GRID_STEP = 0.25
_MARGIN = 14.0


class Profile:
    """The likelihood with the scale profiled out, as a function of log(snr).

    That scale resolves both a tiny signal and a nearly perfect fit. Its ends, minus and
    plus infinity, are the boundaries r2 = 0 and r2 = 1.
    """

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum

    def grid(self) -> Array:
        spectrum = self.spectrum
        smallest = spectrum.eigenvalues[spectrum.eigenvalues > 0][0]
        if spectrum.null_count:
            smallest *= min(spectrum.energies[0] / spectrum.null_count, 1.0)
        low, high = -np.log(spectrum.eigenvalues[-1]) - _MARGIN, _MARGIN - np.log(smallest)
        # With a null space, r2 = 1 has no likelihood.
        last = [] if spectrum.null_count else [np.inf]
        return np.concatenate([[-np.inf], np.arange(low, high, _GRID_STEP), last])

    def shape(self, log_snr: Any) -> Array:
        log_snr = np.asarray(log_snr)[..., None]
        return expit(-log_snr) + expit(log_snr) * self.spectrum.eigenvalues

    def scale(self, log_snr: Any) -> Array:
        return (self.spectrum.energies / self.shape(log_snr)).sum(axis=-1) / self.spectrum.n

    def deviance(self, log_snr: Any) -> Array:
        log_shape = self.spectrum.mean(np.log(self.shape(log_snr)))
        return self.spectrum.n * (np.log(self.scale(log_snr)) + log_shape)

    def _on_grid(self, grid: Array) -> Array:
        """The deviance over n. Outcomes differ only in how far the grid reaches."""

        def from_x() -> tuple[Array, Array]:
            shapes = self.shape(grid)
            return 1 / shapes, self.spectrum.mean(np.log(shapes))

        inverses, logs = self.spectrum.derived(("shapes", len(grid)), from_x, from_x_alone=True)
        return np.log(np.einsum("ij,j->i", inverses, self.spectrum.energies)) + logs

    def slope(self, log_snr: float) -> float:
        """The derivative of the deviance with respect to r2."""
        spectrum, shape = self.spectrum, self.shape(log_snr)
        scaled = spectrum.energies / shape
        misfit = spectrum.counts - scaled * (spectrum.n / scaled.sum())
        return float(misfit @ ((spectrum.eigenvalues - 1) / shape))

    def maximum(self) -> float:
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
