"""The restricted likelihoods of `mixed_model` and `correlated_noise`, from products with X alone.

Each kernel ΣθₖKₖ that a search tries gets a Lanczos iteration, from y and the probes z. Then

    log|V| ≈ mean zᵀlog(V)z,

with the same probes every time, so that the deviance is a smooth function. That has the error of
one more draw of the score for each probe, and so adds 1/probes to every variance.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import partial

import numpy as np

from hdvar._support.numerics import Array
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.problem import Design
from hdvar.solvers.dense.correlated_noise import CorrelatedModel
from hdvar.solvers.likelihood import LOOSE_TOLERANCE, Evaluation
from hdvar.solvers.randomized.lanczos import Iteration, KrylovSpace, Products, solve, until_settled
from hdvar.solvers.statistics import KernelMoments

# These were set by the study `randomized`.
_DEVIANCE_TOLERANCE = 1e-3  # in each part of the deviance
_EXCESS_TOLERANCE = 0.03
_FORM_TOLERANCE = 3e-3


def _parts(space: KrylovSpace, n: int, snr: float) -> Array:
    """log|I + sK| and yᵀ(I + sK)⁻¹y, for a space that started at y and the probes."""
    values = 1 + snr * space.ritz[0]
    squares = space.rotated**2
    counts = squares[:, 1:].sum(axis=1)
    return np.array([n * counts @ np.log(values) / counts.sum(), squares[:, 0] @ (1 / values)])


class _RecentIterations:
    """The points that a search has tried. One that is far above the best needs few digits."""

    def __init__(self, n: int) -> None:
        self._n = n
        self._least = np.inf
        self._recent: dict[Hashable, Iteration] = {}

    def iteration(self, start: Array, fixed: Array, variances: Array, key: Hashable) -> Iteration:
        """The iteration for ΣθₖKₖ. Points on a line, or in a finite difference, often share one."""
        weights = _shares(variances).round(13)
        if (key := (key, weights.tobytes())) not in self._recent:
            new = Iteration(KrylovSpace.of(start, fixed, weights))
            self._recent = dict(list(self._recent.items())[-1:]) | {key: new}
        return self._recent[key]

    def settled(
        self, spaces: Iterator[KrylovSpace], snr: float, offset: float = 0.0
    ) -> KrylovSpace:
        """The first space that gives both parts of offset + log|I + sK| + n log yᵀ(I + sK)⁻¹y."""

        def measure(space: KrylovSpace) -> tuple[Array, float]:
            log_det, quadratic = _parts(space, self._n, snr)
            parts = np.array([log_det, self._n * np.log(quadratic)])
            return parts, _DEVIANCE_TOLERANCE + _EXCESS_TOLERANCE * max(
                offset + parts.sum() - self._least, 0
            )

        space = until_settled(spaces, measure, window=2)[0]
        self._least = min(self._least, offset + measure(space)[0].sum())
        return space


def _shares(variances: Array) -> Array:
    """The kernels' weights, which are equal if none has any variance."""
    return (
        variances / variances.sum()
        if variances.any()
        else np.full(len(variances), 1 / len(variances))
    )


def _solve(vectors: Array, products: Products, fixed: Array, snrs: Array, probes: Array) -> Array:
    """(I + ΣsₖKₖ)⁻¹ vectors. The forms that it serves have twice as many digits."""
    if not snrs.any():
        return project_out(fixed, vectors)

    def total(block: Array) -> Array:
        return np.tensordot(_shares(snrs), products(block), 1)[None]

    return solve(vectors, total, fixed, 1 / snrs.sum(), probes, _FORM_TOLERANCE) / snrs.sum()


class LanczosModel:
    """The likelihood of a MixedModel, in the same terms."""

    tolerance = LOOSE_TOLERANCE

    def __init__(
        self, design: Design, y: Array, probes: Array, kernels: Products, moments: KernelMoments
    ) -> None:
        self.n = design.n
        self.products = moments.products
        self._y = y
        self._probes = probes
        self._fixed = design.fixed.basis
        self._kernels = kernels
        self._moments = moments
        self._search = _RecentIterations(design.n)

    def moments(self) -> KernelMoments:
        return self._moments

    def evaluate(self, theta: Array) -> Evaluation[KrylovSpace]:
        """The deviance log|V| + yᵀV⁻¹y."""
        start = np.column_stack([self._y, self._probes])
        iteration = self._search.iteration(start, self._fixed, theta[1:], None)
        space = self._search.settled(
            iteration.spaces(self._kernels), snr := theta[1:].sum() / theta[0]
        )
        log_det, quadratic = _parts(space, self.n, snr) / [1, theta[0]]
        return Evaluation(theta, self.n * np.log(theta[0]) + log_det + quadratic, quadratic, space)

    def derivatives(self, at: Evaluation[KrylovSpace]) -> tuple[Array, Array]:
        """The deviance's gradient, and the average information uᵀKₖV⁻¹Kₗu, with u = V⁻¹y.

        On the Ritz vectors, the derivative of log V multiplies each entry of Kₖ by the divided
        difference (log vᵢ - log vⱼ)/(vᵢ - vⱼ). That is the formula of Daleckii and Krein.
        """
        space = at.factored
        variances = self._variances(at)
        probes = space.rotated[:, 1:]
        vectors = space.ritz[1]
        logs = np.log(variances[:, None] / variances)
        differences = np.divide(logs, np.expm1(logs), np.ones(logs.shape), where=logs != 0)
        coordinates = space.rotated[:, 0] / variances
        slopes = probes @ probes.T * differences / variances * (self.n / np.sum(probes**2))
        slopes = vectors @ (slopes - np.outer(coordinates, coordinates)) @ vectors.T
        gradient = np.append(np.trace(slopes), np.tensordot(space.projections, slopes))
        return gradient, self._forms(space.function(1 / variances, slice(0, 1)), at.theta)

    def information(self, theta: Array) -> Array:
        """tr(KₖV⁻¹KₗV⁻¹) ≈ mean aᵀKₖV⁻¹Kₗa with a = V^(-1/2)z, less what the probes cost."""
        at = self.evaluate(theta)
        count = self._probes.shape[1]
        # Each probe costs a solve for each kernel here, and a standard error needs fewer.
        roots = at.factored.function(self._variances(at) ** -0.5, slice(1, 1 + count // 2))
        return self._forms(roots, theta) / (count // 2) / (1 + 1 / count)

    def _variances(self, at: Evaluation[KrylovSpace]) -> Array:
        """The Ritz values of V."""
        return at.theta[0] + at.theta[1:].sum() * at.factored.ritz[0]

    def _forms(self, vectors: Array, theta: Array) -> Array:
        """Σ aᵀKₖV⁻¹Kₗa over the columns a."""
        images = np.hstack([vectors, *self._kernels(vectors)])
        solved = _solve(
            images,
            self._kernels,
            self._fixed,
            theta[1:] / theta[0],
            self._probes[:, : self._probes.shape[1] // 2],
        )
        left, right = (each.reshape(len(each), len(theta), -1) for each in (images, solved))
        forms = np.einsum("ikp,ilp->kl", left, right) / theta[0]
        return (forms + forms.T) / 2


class LanczosCorrelatedModel(CorrelatedModel):
    """log|V| = log|R| + log|I + ΣsₖWKₖWᵀ|, where W whitens. Only the last term needs probes."""

    def __init__(self, design: Design, y: Array, probes: Array, kernels: Products) -> None:
        super().__init__(design, y)
        self._probes = probes
        self._kernels = kernels
        self._search = _RecentIterations(design.n)
        self.tolerance = LOOSE_TOLERANCE
        self.inflation = 1 + 1 / probes.shape[1]

    def _whitened(self, corr: NoiseCorr, basis: Array, vectors: Array) -> Array:
        """WKₖWᵀ vectors for each k, with the whitened fixed effects `basis` projected out."""
        images = self._kernels(corr.transposed_whiten(vectors))
        return np.array([project_out(basis, corr.whiten(each)) for each in images])

    def deviance(self, corr: NoiseCorr, snrs: Array) -> float:
        plain = super().deviance(corr, snrs)
        if not snrs.any():
            return plain
        basis = np.linalg.qr(corr.whiten(self.basis))[0]
        y = project_out(basis, corr.whiten(self.y))
        iteration = self._search.iteration(np.column_stack([y, self._probes]), basis, snrs, corr)
        spaces = iteration.spaces(partial(self._whitened, corr, basis))
        offset = plain - self.n * np.log(y @ y)
        log_det, quadratic = _parts(
            self._search.settled(spaces, snrs.sum(), offset), self.n, snrs.sum()
        )
        return float(offset + log_det + self.n * np.log(quadratic))

    def precision(self, corr: NoiseCorr, snrs: Array) -> Callable[[Array], Array]:
        basis = np.linalg.qr(corr.whiten(self.basis))[0]
        products = partial(self._whitened, corr, basis)
        return lambda vectors: corr.transposed_whiten(
            _solve(corr.whiten(vectors), products, basis, snrs, self._probes)
        )

    def kernels_times(self, vector: Array) -> list[Array]:
        return list(self._kernels(vector[:, None])[:, :, 0])
