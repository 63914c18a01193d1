"""The R and the signal that maximize a restricted likelihood, by Newton's method."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from hdvar._support import progress_bars
from hdvar._support.numerics import Array
from hdvar.inference.information import bounded_newton_step
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.noise.filters import Cycle
from hdvar.solvers.dense.correlated_noise import CorrelatedModel

# The search's limits and tolerances were set by the studies `dependent_rows` and `dependent_speed`.
_LEAST_DECAY = 0.02
_MOST_SHARE = 1 - 1e-6
_LEAST_SNR = 0.01  # the search is linear below this, and logarithmic above
_MOST_SNR = 1e11
_FRESH_SHARE_BEND = 4.0
_MOST_STEPS = 100
_FINITE_DIFFERENCE = 1e-6
# In the coordinates of the search. They keep it from leaping where the deviance is nearly level.
_LONGEST_STEP = 2.0
_LEAST_CURVATURE = 0.05
# A step that gains more deviance than this has gone too far for the same curvature to serve.
_FAR = 2.0
_LEAST_GAIN = 1e-8
_SHORT = 0.02  # Over a longer step, the curvature of a panel of 120 groups was off by a third.


class Search:
    """Coordinates in which the deviance is about equally curved, and each boundary is finite.

    They are -log(1 - g); a function of the autoregression's share of each row's fresh variance,
    and -log(1 - φ); -log(1 - b) and -log(1 - ψ); and for each kernel log(1 + 100s), with s
    relative to |R|^(1/rows). Those that do not apply are left out.
    """

    def __init__(
        self, dependence: Dependence, has_groups: bool, cycle: Cycle | None = None
    ) -> None:
        self.dependence = dependence
        self.has_groups = has_groups
        self.cycle = cycle
        self.bounds: list[tuple[float, float]] = []
        self.most_decay = 1.0
        axes = []
        if has_groups:
            self.bounds.append((0.0, _rate(_MOST_SHARE)))
            axes.append(_rate([0, 0.2, 0.5, 0.8, 0.95] if dependence.time is None else [0, 0.5]))
        if dependence.time is not None:
            # Noise that outlasts a series looks like its mean, and σ² could grow without limit.
            spans = 0.5 if dependence.groups is None else 10.0 if has_groups else 1.0
            self.most_decay = np.exp(-1 / max(spans * dependence.span, 1.0))
            self.bounds += [(0.0, 1.0), (_rate(_LEAST_DECAY), _rate(self.most_decay))]
            decays = np.minimum([0.5, 0.9] if cycle else [0.3, 0.7, 0.9, 0.97], self.most_decay)
            axes += [[0.5, 1.0], _rate(np.unique(decays))]
        if cycle:
            self.bounds += [(0.0, _rate(_MOST_SHARE)), (_rate(_LEAST_DECAY), _rate(_MOST_SHARE))]
            axes += [_rate([0.3, 0.9]), _rate([0.8])]
        self.grid = [np.array(point) for point in itertools.product(*axes)]
        self.independent = np.array([low for low, _ in self.bounds])
        self._recent: dict[bytes, NoiseCorr] = {}

    def corr(self, point: Array) -> NoiseCorr:
        """R, from the first coordinates. A part with no variance keeps the default decay."""
        values = (-np.expm1(-point)).tolist()
        corr = NoiseCorr(self.dependence, values[0] if self.has_groups else 0.0, cycle=self.cycle)
        first = int(self.has_groups)
        if self.cycle and values[first + 2]:
            corr = replace(corr, seasonal=values[first + 2], seasonal_decay=values[first + 3])
        if self.dependence.time is not None and point[first]:
            fresh = np.expm1(_FRESH_SHARE_BEND * point[first]) / np.expm1(_FRESH_SHARE_BEND)
            decay = values[first + 1]
            share = min(fresh / (fresh + (1 - fresh) * (1 - decay**2)), 1.0)
            corr = replace(corr, serial=float(share * (1 - corr.seasonal)), decay=decay)
        return corr

    def parameters(self, point: Array) -> tuple[NoiseCorr, Array]:
        """R, and each s = τ²/σ². Points that differ only in s share R, and so its filter."""
        own = point[: len(self.bounds)]
        signal = point[len(self.bounds) :]
        if (key := own.tobytes()) not in self._recent:
            self._recent = dict(list(self._recent.items())[-max(len(own), 1) :]) | {
                key: self.corr(own)
            }
        corr = self._recent[key]
        if not len(signal):
            return corr, signal
        unit = np.exp(corr.log_det / len(self.dependence.codes))
        return corr, _LEAST_SNR * np.expm1(signal) * unit

    @staticmethod
    def signal(snr: float, count: int) -> Array:
        """The coordinates of that many kernels, which share this s equally."""
        return np.full(count, np.log1p(snr / count / _LEAST_SNR))

    def best_of(self, model: CorrelatedModel, points: list[Array]) -> tuple[Array, float]:
        """The point with the least deviance, and that deviance."""
        deviances = [model.deviance(*self.parameters(point)) for point in points]
        return points[int(np.argmin(deviances))], min(deviances)

    def minimum(self, model: CorrelatedModel, starts: list[Array]) -> tuple[Array, float]:
        """The point that is reached from the best of the starts, and its deviance.

        The curvature is the average information. Near the end, the changes in the gradient
        correct it, by the update of Broyden, Fletcher, Goldfarb and Shanno.
        """
        point, deviance = self.best_of(model, starts)
        if not len(point) or deviance == np.inf:
            return point, deviance
        signal_bounds = [(0.0, np.log1p(_MOST_SNR / _LEAST_SNR))] * (len(point) - len(self.bounds))
        lowest, highest = np.transpose(self.bounds + signal_bounds)
        gain = np.inf
        step = 0 * point
        before = 0 * point
        with progress_bars.bar(None, "Correlation of the noise") as bar:
            for _ in range(_MOST_STEPS):
                bar.update()
                widths = np.where(
                    point + _FINITE_DIFFERENCE > highest, -_FINITE_DIFFERENCE, _FINITE_DIFFERENCE
                )
                nearby = point + np.diag(widths)
                if gain > _FAR:
                    curvature = self._information(model, point, nearby, widths)
                beside = [model.deviance(*self.parameters(each)) for each in nearby]
                gradient = np.nan_to_num(np.subtract(beside, deviance) / widths, posinf=0, neginf=0)
                if gain <= _FAR:
                    curvature = _updated(curvature, step, gradient - before)
                step = _newton_step(gradient, curvature, lowest - point, highest - point)
                expected = -gradient @ step
                while True:
                    trial = np.clip(point + step, lowest, highest)
                    gain = deviance - model.deviance(*self.parameters(trial))
                    if gain > -gradient @ step / 10 or -gradient @ step < model.tolerance:
                        break
                    step /= 3
                if gain > 0:
                    point = trial
                    deviance = deviance - gain
                    before = gradient
                length = np.abs(step[: len(self.bounds)]).max(initial=0)
                if gain <= 0 or _is_last(expected, gain, length, model.tolerance):
                    break
        return point, deviance

    def _information(
        self, model: CorrelatedModel, point: Array, nearby: Array, widths: Array
    ) -> Array:
        """uᵀVᵢPVⱼu/σ², with u = Py and Vᵢ the slope of V in coordinate i. σ² is profiled out."""
        precision = model.precision(*self.parameters(point))
        solved = precision(model.y[:, None])
        kernels = np.reshape(model.kernels_times(solved[:, 0]), (-1, len(solved)))
        images = np.array(
            [
                corr.times(solved)[:, 0] + snrs @ kernels
                for corr, snrs in map(self.parameters, [point, *nearby])
            ]
        ).T
        slopes = (images[:, 1:] - images[:, :1]) / widths
        squares = model.y @ solved[:, 0]
        along = solved[:, 0] @ slopes
        information = slopes.T @ precision(slopes) - np.outer(along, along) / squares
        return information * model.n / squares + _LEAST_CURVATURE * np.eye(len(point))


def _is_last(expected: float, gain: float, length: float, tolerance: float) -> bool:
    """Whether a step left nothing to pursue. On a parabola it gains half of what its slope would.

    One that gains nearly all of that has met no curvature yet. A step of up to a standard error
    also ends the search, if it hardly moved R and gained just what the parabola foretold.
    """
    if expected < _LEAST_GAIN:
        return True
    excess = 2 * gain / expected - 1
    if expected < tolerance:
        return excess < 0.8
    return length < _SHORT and expected < 100 * tolerance and excess**2 * expected < tolerance / 10


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """The BFGS update for this change in the gradient, with Powell's damping."""
    expected = curvature @ step
    assumed = step @ expected
    seen = step @ change
    if seen < assumed / 5:
        change = expected + 0.8 * assumed / (assumed - seen) * (change - expected)
    return (
        curvature
        - np.outer(expected, expected) / assumed
        + np.outer(change, change) / (step @ change)
    )


def _newton_step(gradient: Array, curvature: Array, lowest: Array, highest: Array) -> Array:
    """The s within these bounds that minimizes gᵀs + sᵀHs/2."""
    values, vectors = np.linalg.eigh(curvature)
    bounds = np.maximum(lowest, -_LONGEST_STEP), np.minimum(highest, _LONGEST_STEP)
    return bounded_newton_step(gradient, np.abs(values), vectors, bounds, 1e-10)


def _rate(share: Any) -> Any:
    """The coordinate of a share, -log(1 - share)."""
    return -np.log1p(-np.asarray(share))
