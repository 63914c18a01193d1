"""Traces from products with random vectors, by Hutchinson's estimator tr A ≈ mean(zᵀAz).

The probes z are random signs, with the fixed effects projected out. The estimators need
mean(ℓ²) - 1, a small difference when d is far above n. So each matrix is probed less its mean
eigenvalue, which gives that difference with a small relative error.
"""

from typing import Any

import numpy as np

from hdvar._support import memory
from hdvar._support.numerics import Array
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.problem import Design
from hdvar.solvers.dense.gram import GramOperator
from hdvar.solvers.randomized.kernel_products import kernel
from hdvar.solvers.route import Probes
from hdvar.solvers.statistics import KernelMoments, Traces


def _signs(shape: tuple[int, int], seed: Any, entries_each: int) -> Array:
    """A probe in each column, if there is room for the work, which takes `entries_each`."""
    count = shape[1]
    memory.require(8 * count * entries_each, f"Using {count:,} probes", "Pass a smaller probes=.")
    return np.random.default_rng(seed).choice([-1.0, 1.0], size=shape)


def traces(design: Design, probes: int, seed: Any) -> Traces:
    """tr A² ≈ mean ‖Az‖² and tr A³ ≈ mean (Az)ᵀA(Az), for A = G/tr G less its mean eigenvalue."""
    vectors = _signs((design.width, probes), seed, 6 * design.width)
    gram = GramOperator.of(design).products()
    n = design.n
    d = design.d
    dimension = n if design.wide else design.width
    if design.wide:
        vectors = project_out(design.fixed.basis, vectors)

    product = gram @ vectors
    if design.whitener() is None:
        trace = float(design.scan.squares.sum())
    else:
        trace = float(dimension * np.sum(vectors * product) / np.sum(vectors**2))
    mean = 1 / dimension
    once = product / trace - mean * vectors
    twice = gram @ once / trace - mean * once

    squares = np.einsum("ij,ij->j", once, once)
    square = float(squares.mean())
    cube = float(np.sum(once * twice)) / probes
    cube += 3 * mean * square + mean**2
    return Traces(n, d, trace / (n * d), square + mean, cube, float(squares.var(ddof=1)) / probes)


class ProbedKernels:
    """The products Cₖz of the centred kernels Cₖ = Kₖ - I with one set of probes."""

    def __init__(self, design: Design, y: Array, probes: Probes) -> None:
        rows = len(y)
        count = design.kernel_count
        entries_each = (count + 1) * (6 * rows + 2 * len(design.scan.kept))
        signs = _signs((rows, probes.count), probes.seed, entries_each)
        self.n = design.n
        self.vectors = project_out(design.fixed.basis, signs)
        self.kernels = [kernel(design, design.scan_of(k)) for k in range(count)]
        both = np.column_stack([y, self.vectors])
        centred = np.array([each @ both - both for each in self.kernels])
        self.forms = centred[:, :, 0] @ y
        self.images = centred[:, :, 1:]

    def moments(self) -> KernelMoments:
        """tr(KₖKₗ) ≈ n + mean (Cₖz)ᵀCₗz, and yᵀKₖy, which is exact."""
        products = np.einsum("kip,lip->pkl", self.images, self.images)
        by_probe = self.n + np.pad(products, [(0, 0), (1, 0), (1, 0)])
        return KernelMoments(by_probe.mean(axis=0), self.n + np.append(0, self.forms), by_probe)

    def sandwich(self, theta: Array) -> Array:
        """tr(KₖVKₗV) ≈ mean (VKₖz)ᵀKₗVz, for V = ΣθₖKₖ. The shape is (k + 1, k + 1)."""
        rows, probes = self.vectors.shape
        weighted = theta.sum() * self.vectors + np.tensordot(theta[1:], self.images, 1)
        # Every Kₖz, and then Vz, side by side: one product with each kernel serves them all.
        stacked = np.hstack([self.vectors, *(self.vectors + self.images), weighted])
        left, right = theta[0] * stacked[:, :-probes], [weighted]
        for variance, each in zip(theta[1:], self.kernels, strict=True):
            products = each @ stacked
            left += variance * products[:, :-probes]
            right.append(products[:, -probes:].copy())
            del products
        traces = np.einsum("ikp,lip->kl", left.reshape(rows, -1, probes), np.array(right)) / probes
        return (traces + traces.T) / 2
