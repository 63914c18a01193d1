"""Variances by component, by moments and by restricted maximum likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import blas, lapack

from hdvar._support import progress_bars
from hdvar._support.messages import listing
from hdvar._support.typing import Array
from hdvar.design.kernel_space import KernelSpace
from hdvar.design.regression import Regression
from hdvar.design.split import Split
from hdvar.inference.estimate import Allowance, Estimate, NotIdentifiedError
from hdvar.inference.shares import Shares

_MOST_STEPS = 200
_TOLERANCE = 1e-9  # of the gain in deviance from the last step, which is still taken
_LEAST_NOISE = 1e-10
_SAME_BELOW, _ALIKE_BELOW = 1e-9, 0.01
# A component that REML finds empty may still hold a signal that favours some directions.
_LEAST_WEIGHT = 0.05


@dataclass(frozen=True)
class Maximum:
    theta: Array
    converged: bool


def alike(products: Array, names: list[str], below: float = _ALIKE_BELOW) -> list[str]:
    """The components whose kernels nearly repeat one another, or the noise's."""
    n = products[0, 0]
    centred = products[1:, 1:] - n
    spreads = np.diag(centred)
    if (flat := spreads < _SAME_BELOW * n).any():
        return [*np.array(names)[flat], "the noise"]
    values, vectors = np.linalg.eigh(centred / np.sqrt(np.outer(spreads, spreads)))
    involved = np.abs(vectors[:, values < below]).max(axis=1, initial=0) > 0.1
    return np.array(names)[involved].tolist()


def _require_distinct(products: Array, names: list[str]) -> None:
    if same := alike(products, names, _SAME_BELOW):
        raise NotIdentifiedError(
            f"The variances of {listing(same, 8)} cannot be told apart, as they relate the rows "
            "in the same way. Merge those components, or leave one out."
        )


def _deviance(space: KernelSpace, theta: Array) -> tuple[float, Array, Array] | None:
    """With the Cholesky factor and V⁻¹y."""
    if (factor := space.cholesky(theta)) is None:
        return None
    solved = lapack.dpotrs(factor, space.y, lower=1)[0]
    inside = 2 * np.log(np.diag(factor)).sum() - space.basis.shape[1] * np.log1p(theta[0])
    outside = space.null_count * np.log(theta[0]) + space.null_energy / theta[0]
    return float(inside + outside + np.einsum("i,i", space.y, solved)), factor, solved


def _slope(space: KernelSpace, theta: Array, factor: Array, solved: Array) -> tuple[Array, Array]:
    """The deviance's gradient, and the average of observed and expected information."""
    inverse, images = lapack.dpotri(factor, lower=1, overwrite_c=1)[0], space.images(solved)
    noise = np.trace(inverse) - space.basis.shape[1] / (1 + theta[0]) + space.null_count / theta[0]
    diagonal = np.diag(inverse)
    traces = [space.n * (2 * k.inner(inverse) - k.diagonal @ diagonal) for k in space.kernels]
    gradient = np.array([noise, *traces]) - np.einsum("ki,i->k", images, solved)
    curvature = np.einsum("ki,il->kl", images, blas.dsymm(1.0, inverse, images.T, lower=1))
    gradient[0] -= space.null_energy / theta[0] ** 2
    curvature[0, 0] += space.null_energy / theta[0] ** 3
    return gradient, curvature


def _step(theta: Array, gradient: Array, curvature: Array) -> Array:
    """Newton's step, kept to θ ≥ 0 as a least-squares problem, which is never singular."""
    lowest = np.append(max(theta[0] / 20, _LEAST_NOISE), np.zeros(len(theta) - 1))
    sizes = np.sqrt(np.maximum(np.diag(curvature), 1e-8))
    values, vectors = np.linalg.eigh(curvature / np.outer(sizes, sizes))
    roots = np.sqrt(np.maximum(values, 1e-12))
    root = vectors.T * roots[:, None]
    target = root @ ((theta - lowest) * sizes) - vectors.T @ (gradient / sizes) / roots
    found = optimize.lsq_linear(root, target, (0, np.inf), method="bvls", tol=1e-14).x
    return np.maximum(found, 0) / sizes + lowest - theta


def maximize(space: KernelSpace) -> Maximum:
    if not space.kernels:
        return Maximum(np.ones(1), True)
    products = space.products()
    _require_distinct(products, space.names)
    start = np.linalg.solve(products, _statistics(space))
    theta = np.maximum(start, np.append(0.1, np.full(len(start) - 1, 0.1 / len(start))))
    theta /= theta.sum()
    current = _deviance(space, theta)
    assert current is not None  # a tenth is noise
    with progress_bars.bar(_MOST_STEPS, "REML") as bar:
        for _ in range(_MOST_STEPS):
            deviance = current[0]
            gradient, curvature = _slope(space, theta, *current[1:])
            step = _step(theta, gradient, curvature)
            expected = -gradient @ step
            if expected < _TOLERANCE:
                return Maximum(np.maximum(theta + step, 0), True)
            for length in 0.5 ** np.arange(30):
                trial = np.maximum(theta + length * step, 0)
                current = _deviance(space, trial)
                if current is not None and current[0] < deviance - length * expected / 10 + 1e-9:
                    break
            else:
                # Rounding hides any further gain.
                return Maximum(theta, bool(expected < 1e-3))
            theta = trial
            if deviance - current[0] < 1e-9 and length < 1:
                return Maximum(theta, bool(expected < 1e-3))
            bar.update()
    return Maximum(theta, False)


def _statistics(space: KernelSpace) -> Array:
    """yᵀKₖy."""
    return np.append(float(space.n), np.einsum("ki,i->k", space.images(space.y)[1:], space.y))


def fitted(split: Split) -> Maximum:
    return split.derived("maximum", lambda: maximize(split.space()))


def proportions(theta: Array) -> Array:
    """The weights of the kernels in the ridge path, so that a few strong predictors count."""
    signal = theta[1:]
    if not signal.any():
        return np.ones(len(signal))
    return np.maximum(signal, _LEAST_WEIGHT * signal.mean())


def weighted(split: Split) -> Regression:
    return split.derived("weighted", lambda: split.reweighted(proportions(fitted(split).theta)))


def reml(split: Split) -> Estimate:
    return split.derived("reml", lambda: _reml(split))


def _reml(split: Split) -> Estimate:
    found = fitted(split)
    information, traces = split.space().sandwiched(found.theta, inverse=True)
    sizes = np.sqrt(np.diag(information))
    values, vectors = linalg.eigh(information / np.outer(sizes, sizes))
    covariance = 2 * (vectors / np.maximum(values, 1e-14)) @ vectors.T / np.outer(sizes, sizes)
    theta = np.append(found.theta[0] * (found.theta[0] > 1.5 * _LEAST_NOISE), found.theta[1:])
    freedom = (traces / sizes)[1:] ** 2
    return _estimate(split, "reml", theta, covariance, freedom, converged=found.converged)


def moments(split: Split) -> Estimate:
    """The errors take y's covariance from REML. The moment fit's own makes them too small."""
    space = split.space()
    products = space.products()
    _require_distinct(products, space.names)
    inverse = np.linalg.inv(products)
    covariance = 2 * inverse @ space.sandwiched(fitted(split).theta, inverse=False)[0] @ inverse
    freedom = space.n**2 / np.diag(products)[1:]
    return _estimate(split, "moments", inverse @ _statistics(space), covariance, freedom)


def randomized_moments(split: Split, probes: int, rng: np.random.Generator) -> Estimate:
    """Hutchinson's estimator for every trace, applied to each kernel less the identity."""
    n, count, y = split.x.n, split.x.count, split.data.outcome.values
    vectors = split.probes(probes, rng)
    both = np.column_stack([y, vectors])
    centred = np.array([split.kernel_times(k, both) - both for k in range(count)])
    statistics, once = centred[:, :, 0] @ y, centred[:, :, 1:]
    each = np.einsum("kip,lip->pkl", once, once)
    products = np.full((count + 1, count + 1), float(n))
    products[1:, 1:] += each.mean(axis=0)
    _require_distinct(products, split.layout.names)
    inverse = np.linalg.inv(each.mean(axis=0))
    signal = inverse @ statistics
    theta = np.append(1 - signal.sum(), signal)

    # tr(AVBV) is the mean of (VAz)ᵀ(BVz). Here A and B run over I and the centred kernels.
    # With no REML to lean on, the errors take at least half of the variance to be signal.
    share = float(np.clip(signal.sum(), 0.5, 1.0))
    weights = proportions(np.maximum(theta, 0))
    model = np.append(1 - share, share * weights / weights.sum())
    firsts = np.hstack([vectors, *once])
    spread = vectors + np.tensordot(model[1:], once, 1)
    left, right = model[0] * firsts, [spread]
    for k in range(count):
        images = split.kernel_times(k, np.hstack([firsts, spread]))
        left += model[k + 1] * images[:, :-probes]
        right.append(images[:, -probes:] - spread)
    sandwich = (
        np.einsum("ikp,lip->kl", left.reshape(len(y), count + 1, probes), np.array(right)) / probes
    )
    to_signal = np.column_stack([np.zeros(count), inverse])
    solving = np.vstack([np.eye(count + 1)[0] / n - to_signal.sum(axis=0), to_signal])
    covariance = solving @ (sandwich + sandwich.T) @ solving.T
    errors = np.column_stack([np.zeros(probes), each @ signal]) @ solving.T
    covariance += np.cov(errors.T) / probes
    freedom = n**2 / np.diag(products)[1:]
    return _estimate(
        split, "moments", theta, covariance, freedom, settings={"probes": float(probes)}
    )


def _estimate(
    split: Split,
    source: str,
    theta: Array,
    covariance: Array,
    freedom: Array,
    converged: bool = True,
    settings: dict[str, float] | None = None,
) -> Estimate:
    layout, n = split.layout, split.x.n
    shares = Shares(
        layout.names, layout.sizes.tolist(), layout.random, theta, covariance, freedom, source
    )
    sigma2, tau2, totals = shares.totals()
    bounds = Allowance(0.0, 0.0, 0.0, max(sigma2, 1.0), n, robust=False)
    return Estimate(
        sigma2,
        tau2,
        totals,
        allowance=bounds,
        shares=shares,
        converged=converged,
        settings=settings or {},
    )
