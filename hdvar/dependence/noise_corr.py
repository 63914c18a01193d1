"""The correlation of the noise, by REML, and the decorrelated problem that the methods then solve.

Every method takes the same R. It is fitted together with the kernels' variances, from the best
point of a grid, because the likelihood can have one peak where the rows' likeness is signal and
another where it is noise.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from hdvar._support import progress_bars
from hdvar._support.numerics import Array
from hdvar.dependence.detection import period
from hdvar.dependence.restoring import FEW, Decorrelated, FittedCorr, Independent
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference.information import inverse
from hdvar.inference.likelihood_ratio import mixture_tail
from hdvar.methods import reml
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.noise.filters import Cycle
from hdvar.problem.problem import decorrelated
from hdvar.solvers.dense.correlated_noise import CorrelatedModel
from hdvar.solvers.solver import Solver

_LEAST_DECAY = 0.02
_MOST_SHARE = 1 - 1e-6
_LEAST_SNR, _MOST_SNR = 0.01, 1e11  # the search is linear below the first, and logarithmic above
_BEND = 4.0
_MOST_EVALUATIONS = 600


def decorrelate(solver: Solver) -> tuple[Solver, Independent]:
    """A solver whose rows are independent, and what takes its estimates back to this one's."""
    if solver.design.dependence is None:
        return solver, Independent()
    return solver.cached("decorrelated", lambda: _decorrelated(solver))


def _decorrelated(solver: Solver) -> tuple[Solver, Decorrelated]:
    """At the fitted R."""
    corr, fitted = fit(solver)
    white = solver.alike(decorrelated(solver.design, [solver.outcome], corr))
    before, after = solver.design, white.design
    unbalanced = after.scan.squares * (after.scan.scale / before.scan.scale) ** 2
    traces = [np.bincount(before.component_of, each) for each in (before.scan.squares, unbalanced)]
    scale = white.outcome.variance / solver.outcome.variance
    cv = reml.one_kernel(white).out_of_sample()
    # Whitening stresses the differences between neighbours. If the predictors explain levels
    # better than differences, only ridge regression on the rows as given will show it.
    as_given = decorrelated(solver.design, [solver.outcome], NoiseCorr(corr.dependence))
    pooled = reml.one_kernel(solver.alike(as_given)).out_of_sample()
    df = min(cv.satterthwaite_df, fitted.group_df if fitted.group_df < FEW else np.inf)
    return white, Decorrelated(
        corr=fitted,
        n=solver.n,
        scale=scale,
        kernel_scales=traces[0] / traces[1],
        kurtosis=solver.outcome.kurtosis,
        bound=min(cv.error * scale, pooled.error) / fitted.share_left_out,
        bound_df=max(df, 1.0),
    )


class _Search:
    """Coordinates in which the deviance is about equally curved, and each boundary is finite.

    They are -log(1 - g); a function of the autoregression's share of each row's fresh variance,
    and -log(1 - φ); -log(1 - b) and -log(1 - ψ); and for each kernel log(1 + 100s), with s
    relative to |R|^(1/rows). Those that do not apply are left out.
    """

    def __init__(
        self, dependence: Dependence, has_groups: bool, cycle: Cycle | None = None
    ) -> None:
        self.dependence, self.has_groups, self.cycle = dependence, has_groups, cycle
        self.bounds: list[tuple[float, float]] = []
        self.most_decay, axes = 1.0, []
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

    def corr(self, point: Array) -> NoiseCorr:
        """R, from the first coordinates. A part with no variance keeps the default decay."""
        values = (-np.expm1(-point)).tolist()
        corr = NoiseCorr(self.dependence, values[0] if self.has_groups else 0.0, cycle=self.cycle)
        first = int(self.has_groups)
        if self.cycle and values[first + 2]:
            corr = replace(corr, seasonal=values[first + 2], seasonal_decay=values[first + 3])
        if self.dependence.time is not None and point[first]:
            fresh, decay = np.expm1(_BEND * point[first]) / np.expm1(_BEND), values[first + 1]
            share = min(fresh / (fresh + (1 - fresh) * (1 - decay**2)), 1.0)
            corr = replace(corr, serial=float(share * (1 - corr.seasonal)), decay=decay)
        return corr

    def without_signal(self, model: CorrelatedModel, y: Array) -> tuple[Array, float]:
        """The best point if y has no signal, and its deviance."""
        return _minimum(
            lambda point: model.deviance_without_signal(self.corr(point), y),
            [self.independent, *self.grid],
            self.bounds,
            np.full(len(self.bounds), model.n),
        )

    def parameters(self, point: Array) -> tuple[NoiseCorr, Array]:
        """R, and each s = τ²/σ²."""
        corr, rows = self.corr(point), len(self.dependence.codes)
        return corr, _LEAST_SNR * np.expm1(point[len(self.bounds) :]) * np.exp(corr.log_det / rows)


def _rate(share: Any) -> Any:
    """-log(1 - share)."""
    return -np.log1p(-np.asarray(share))


def fit(solver: Solver) -> tuple[NoiseCorr, FittedCorr]:
    """R, and what is known of it. They are found once for each outcome."""
    return solver.cached("noise_corr", lambda: _fit(solver))


def _fit(solver: Solver) -> tuple[NoiseCorr, FittedCorr]:
    """The grid is tried with a weak signal, a strong one, and that of independent rows."""
    design, dependence, count = solver.design, solver.design.dependence, solver.design.kernel_count
    assert dependence is not None
    model = solver.correlated_model()
    has_groups = dependence.groups is not None and _groups_are_left(solver, model, dependence)
    search = _Search(dependence, has_groups)
    no_signal, null_deviance = search.without_signal(model, model.y)
    # A cycle shows best once the outcome's drift is filtered out.
    filtered = search.corr(no_signal).whiten(model.y)
    if dependence.time is not None and (steps := period(filtered / filtered.std(), dependence)):
        search = _Search(dependence, has_groups, Cycle(dependence, steps))
        no_signal, null_deviance = search.without_signal(model, model.y)
    signal_bounds = [(0.0, np.log1p(_MOST_SNR / _LEAST_SNR))] * count

    def signal(snr: float) -> Array:
        return np.full(count, np.log1p(snr / count / _LEAST_SNR))

    with progress_bars.bar(_MOST_EVALUATIONS // 4, "Correlation of the noise") as bar:

        def deviance(point: Array) -> float:
            bar.update()
            return model.deviance(*search.parameters(point))

        signals = list(map(signal, [0.03, 0.3, 3, 30, 1e3, 1e5, 1e7]))
        independent = min((np.append(search.independent, each) for each in signals), key=deviance)
        if model.is_long:
            residuals = model.precision(*search.parameters(independent))(model.y[:, None])[:, 0]
            points = [search.without_signal(model, residuals)[0]]
        else:
            points, signals = search.grid, [signal(0.3), signal(3), independent[-count:]]
        starts = [np.append(point, each) for point in points for each in np.unique(signals, axis=0)]
        starts += [independent, np.append(no_signal, signal(0))]
        sizes = np.append(
            np.full(len(search.bounds), solver.n), np.minimum(design.component_sizes, solver.n)
        )
        best, least = _minimum(
            deviance, starts, search.bounds + signal_bounds, sizes, model.tolerance
        )
        # Where R changes nothing, as in a fit with no noise at all, it is the identity.
        if deviance(plain := np.append(search.independent, best[-count:])) < least + 1e-7:
            best = plain

    corr, snrs = search.parameters(best)
    sigma2, covariance, conditional = _covariances(model, corr, snrs, has_groups)
    theta = [0, *range(-count, 0)]
    (group_error, lag_one_error), basis = (
        _errors(corr, sigma2, covariance, has_groups),
        design.fixed.basis,
    )
    (trace, square), total = (
        corr.centred_traces(basis),
        search.corr(no_signal).centred_traces(basis),
    )
    has_time = dependence.time is not None
    return corr, FittedCorr(
        groups=None if dependence.groups is None else len(dependence.sizes),
        absorbed=dependence.groups is not None and not has_groups,
        group=corr.group,
        group_error=group_error,
        lag_one=corr.serial * corr.decay if has_time else None,
        lag_one_error=lag_one_error,
        decay=corr.decay,
        period=corr.cycle.period if corr.cycle else None,
        seasonal=corr.seasonal,
        at_limit=bool(has_time and corr.serial > 0.5 and corr.decay > search.most_decay - 1e-9),
        sigma2=sigma2,
        covariance=covariance[np.ix_(theta, theta)],
        conditional=conditional,
        noise_share=trace / solver.n,
        df=min(trace**2 / square, solver.n),
        total_df=total[0] ** 2 / total[1],
        pvalue=mixture_tail(null_deviance - least, count),
    )


def _groups_are_left(solver: Solver, model: CorrelatedModel, dependence: Dependence) -> bool:
    """Whether PZZᵀy is not 0. If it is also Kₖy up to a factor, g and τₖ² are one parameter."""
    fixed, y = solver.design.fixed, solver.outcome.values
    roots = fixed.noise.intercept
    image = project_out(fixed.basis, roots * dependence.group_totals(roots * y))
    if image @ image < 1e-16 * solver.n:
        return False
    for name, own in zip(
        solver.design.component_names or ["the predictors"], model.kernels_times(y), strict=True
    ):
        if (image @ own) ** 2 > (1 - 1e-10) * (image @ image) * (own @ own):
            raise NotIdentifiedError(
                f"groups and {name} divide the rows in the same way, so what a group shares "
                "would be both noise and signal. Keep groups if it is noise, or else leave it out."
            )
    return True


def _minimum(
    function: Callable[[Array], float],
    starts: list[Array],
    bounds: list[tuple[float, float]],
    sizes: Array,
    tolerance: float = 0.0,
) -> tuple[Array, float]:
    """By L-BFGS-B from the best of the starts. Return the point and its value.

    `sizes` is about how many observations each coordinate rests on, and sets its first step.
    """
    values = list(map(function, starts))
    start, least = starts[int(np.argmin(values))], min(values)
    if not bounds:
        return start, least
    scales, limits = np.sqrt(sizes / 4), np.array(bounds)

    def gain(point: Array) -> float:
        # The optimizer cannot step back from an infinite value.
        return min(function(np.clip(point / scales, *limits.T)) - least, 1e6)

    found = optimize.minimize(
        gain,
        start * scales,
        method="L-BFGS-B",
        bounds=limits * scales[:, None],
        options={
            "eps": 1e-6 * scales,
            "ftol": 1e-12 * sizes.max(),
            "gtol": max(1e-7 * sizes.max(), tolerance),
            "maxfun": _MOST_EVALUATIONS,
        },
    )
    return np.clip(found.x / scales, *limits.T), least + found.fun


def _covariances(
    model: CorrelatedModel, corr: NoiseCorr, snrs: Array, has_groups: bool
) -> tuple[float, Array, Array]:
    """σ̂², the covariance of all the parameters, and that of θ if R were known.

    Near the fit, V = σ²I + v_g(ZZᵀ - I) + v_a(C - I) + δ dC/dφ + ... + Στₖ²Kₖ is linear in them.
    Their average information is uᵀVᵢPVⱼu/(2σ²), with u = Py/σ² and Vᵢ the matrix beside each.
    """
    precision, dependence = model.precision(corr, snrs), corr.dependence
    solved = precision(model.y[:, None])
    sigma2 = float(model.y @ solved[:, 0]) / model.n
    solved /= sigma2
    noise = [solved]
    if has_groups:
        noise.append(dependence.group_totals(solved) - solved)
    for series, _, decay in corr.autoregressions():
        step = 1e-4 * min(decay, 1 - decay)
        below, above = (series.autoregression(decay + h, solved) for h in (-step, step))
        noise += [(below + above) / 2 - solved, (above - below) / (2 * step)]
    signal = model.kernels_times(solved[:, 0])
    images = np.column_stack([corr.times(solved), *noise, *signal])
    information = images.T @ precision(images) / (2 * sigma2)
    known = [0, *range(-len(signal), 0)]
    covariance = inverse(information[1:, 1:]) * model.inflation
    return sigma2, covariance, inverse(information[np.ix_(known, known)])


def _errors(corr: NoiseCorr, sigma2: float, covariance: Array, has_groups: bool) -> Array:
    """Of g = v_g/σ², and of aφ = (v_a φ + δ)/(σ² - v_g), by the delta method."""
    gradients, lag_one = np.zeros((2, len(covariance))), corr.serial * corr.decay
    if has_groups:
        gradients[0, :2], gradients[1, 1] = (-corr.group, 1), lag_one
    if corr.dependence.time is not None:
        gradients[1, [0, 1 + has_groups, 2 + has_groups]] = -lag_one, corr.decay, 1
    gradients /= sigma2 * np.array([[1], [1 - corr.group]])
    return np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", gradients, covariance, gradients), 0))


def common(first: Solver, second: Solver) -> tuple[Solver, Solver]:
    """Two outcomes on rows that are decorrelated alike, by the mean of their parameters."""
    if first.design.dependence is None:
        return first.paired(second)
    a, b = fit(first)[0], fit(second)[0]
    serial = a.serial + b.serial
    decay = (a.serial * a.decay + b.serial * b.decay) / serial if serial else a.decay
    corr = replace(
        max(a, b, key=lambda each: each.seasonal),
        group=(a.group + b.group) / 2,
        serial=serial / 2,
        decay=decay,
        seasonal=(a.seasonal + b.seasonal) / 2,
    )
    white = decorrelated(first.design, [first.outcome, second.outcome], corr)
    return first.alike(white, 0), first.alike(white, 1)
