"""The correlation of the noise, by REML, and the decorrelated problem that the methods then solve.

Every method takes the same R. It is fitted together with the kernels' variances, from the best
point of a grid, because the likelihood can have one peak where the rows' likeness is signal and
another where it is noise.
"""

from dataclasses import replace

import numpy as np

from hdvar._support.numerics import Array
from hdvar.dependence.detection import period
from hdvar.dependence.restoring import FEW, BackTransform, FittedCorr, FromDecorrelated
from hdvar.dependence.search import Search
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference.information import inverse
from hdvar.inference.likelihood_ratio import mixture_tail
from hdvar.methods import reml
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.noise.filters import Cycle
from hdvar.problem.problem import Design, decorrelated
from hdvar.solvers.dense.correlated_noise import CorrelatedModel
from hdvar.solvers.solver import Solver

# The signals s = τ²/σ² from which a search may start. They span all that double precision can show.
_START_SNRS = (0.03, 0.3, 3, 30, 1e3, 1e5, 1e7)


def decorrelate(solver: Solver) -> tuple[Solver, BackTransform]:
    """A solver whose rows are independent, and what takes its estimates back to this one's."""
    if solver.design.dependence is None:
        return solver, BackTransform()
    return solver.cached("decorrelated", lambda: _decorrelated(solver))


def _decorrelated(solver: Solver) -> tuple[Solver, FromDecorrelated]:
    """Whiten the rows by the fitted R, and record what is needed to undo that."""
    corr, fitted = fit(solver)
    white = solver.alike(decorrelated(solver.design, [solver.outcome], corr))
    before, after = solver.design, white.design
    unbalanced = after.scan.squares * (after.scan.scale / before.scan.scale) ** 2
    traces = [np.bincount(before.component_of, each) for each in (before.scan.squares, unbalanced)]
    scale = white.outcome.variance / solver.outcome.variance
    cv = reml.one_kernel(white).out_of_sample()
    # Whitening stresses the differences between neighbours. If the predictors explain levels
    # better than differences, only ridge regression on the rows as given will show it.
    pooled = reml.one_kernel(solver).folds().cross_validate()
    df = min(cv.satterthwaite_df, fitted.group_df if fitted.group_df < FEW else np.inf)
    return white, FromDecorrelated(
        corr=fitted,
        n=solver.n,
        scale=scale,
        kernel_scales=traces[0] / traces[1],
        kurtosis=solver.outcome.kurtosis,
        bound=min(cv.error * scale, pooled.error) / fitted.share_left_out,
        bound_df=max(df, 1.0),
    )


def fit(solver: Solver) -> tuple[NoiseCorr, FittedCorr]:
    """R, and what is known of it. They are found once for each outcome."""
    return solver.cached("noise_corr", lambda: _fit(solver))


def _fit(solver: Solver) -> tuple[NoiseCorr, FittedCorr]:
    """Search with no signal, for the test and for any cycle, and then with the signal."""
    design = solver.design
    dependence = solver.design.dependence
    count = solver.design.kernel_count
    assert dependence is not None
    model = solver.correlated_model(dependence)
    has_groups = dependence.groups is not None and _groups_are_left(solver, model, dependence)
    search = Search(dependence, has_groups)
    no_signal, null_deviance = _without_signal(search, design, model.y)
    if dependence.time is not None:
        # A cycle shows best once the outcome's drift is filtered out.
        filtered = search.corr(no_signal).whiten(model.y)
        if steps := period(filtered / filtered.std(), dependence):
            search = Search(dependence, has_groups, Cycle(dependence, steps))
            no_signal, null_deviance = _without_signal(search, design, model.y)
    best, least = _with_signal(search, model, no_signal, null_deviance)

    corr, snrs = search.parameters(best)
    if 0 < corr.serial < 1e-5:
        # A cycle has left it nothing, so its decay is wherever the search happened to be.
        corr = replace(corr, serial=0.0, decay=NoiseCorr.decay)
    sigma2, covariance, conditional = _covariances(model, corr, snrs, has_groups)
    theta = [0, *range(-count, 0)]
    group_error, lag_one_error = _errors(corr, sigma2, covariance, has_groups)
    basis = design.fixed.basis
    trace, square = corr.centred_traces(basis)
    total = search.corr(no_signal).centred_traces(basis)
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


def _without_signal(search: Search, design: Design, y: Array) -> tuple[Array, float]:
    """The best point if y has no signal, and its deviance."""
    return search.minimum(CorrelatedModel(design, y), [search.independent, *search.grid])


def _with_signal(
    search: Search, model: CorrelatedModel, no_signal: Array, null_deviance: float
) -> tuple[Array, float]:
    """The best point and its deviance.

    The grid is tried with a weak signal, a strong one, and that of independent rows.
    """
    count = model.design.kernel_count
    rough = model.rough()
    signals = [search.signal(snr, count) for snr in _START_SNRS]
    independent = search.best_of(rough, [np.append(search.independent, s) for s in signals])[0]
    if model.is_long:
        residuals = model.precision(*search.parameters(independent))(model.y[:, None])[:, 0]
        points = [_without_signal(search, model.design, residuals)[0]]
        # Each R costs a pass over X, and each s next to nothing.
        near = search.best_of(model, [np.append(points[0], each) for each in signals])[0][-count:]
        signals = [np.maximum(near + change, 0) for change in np.linspace(-2.4, 2.4, 25)]
    else:
        points = search.grid
        signals = [*signals[1:3], independent[-count:]]
    starts = [np.append(point, each) for point in points for each in np.unique(signals, axis=0)]
    if rough is not model:
        starts = [search.minimum(rough, starts)[0]]
    start, deviance = search.best_of(model, [independent, *starts])
    if deviance > null_deviance:
        start = np.append(no_signal, search.signal(0, count))
    best, least = search.minimum(model, [start])
    # Where R changes nothing, as in a fit with no noise at all, it is the identity.
    plain = np.append(search.independent, best[-count:])
    return plain if search.best_of(model, [plain])[1] < least + 1e-7 else best, least


def _groups_are_left(solver: Solver, model: CorrelatedModel, dependence: Dependence) -> bool:
    """Whether PZZᵀy is not 0. If it is also Kₖy up to a factor, g and τₖ² are one parameter."""
    fixed = solver.design.fixed
    y = solver.outcome.values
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


def _covariances(
    model: CorrelatedModel, corr: NoiseCorr, snrs: Array, has_groups: bool
) -> tuple[float, Array, Array]:
    """σ̂², the covariance of all the parameters, and that of θ if R were known.

    Near the fit, V = σ²I + v_g(ZZᵀ - I) + v_a(C - I) + δ dC/dφ + ... + Στₖ²Kₖ is linear in them.
    Their average information is uᵀVᵢPVⱼu/(2σ²), with u = Py/σ² and Vᵢ the matrix beside each.
    """
    precision = model.precision(corr, snrs)
    dependence = corr.dependence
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
    """The errors of g = v_g/σ² and of aφ = (v_a φ + δ)/(σ² - v_g), by the delta method."""
    gradients = np.zeros((2, len(covariance)))
    lag_one = corr.serial * corr.decay
    if has_groups:
        gradients[0, :2] = (-corr.group, 1)
        gradients[1, 1] = lag_one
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
