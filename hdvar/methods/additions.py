"""What components add to others, as a difference of two ridge paths.

Each σ̂² is a quadratic form in y, so the difference is yᵀDy, with variance 2 tr(DVDV).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from hdvar._support.typing import Array
from hdvar.design.kernel_space import KernelSpace
from hdvar.design.split import Split
from hdvar.design.triangle import Triangle
from hdvar.inference.addition import Addition, upper_tail
from hdvar.methods import components, ridgepath

# A set's own variance is taken to be estimated from at least this share of the rows.
_USEFUL_ROWS = 1 / 3


@dataclass(frozen=True)
class Submodel:
    chosen: Array  # a mask of the components
    theta: Array  # by REML, with 0 for the others
    sigma2: float
    form: Triangle
    outside: float
    left_out: Array
    gap: float
    unequal: float  # what unequal noise adds to the variance of its σ̂²
    inflation: float  # and how many times that enlarges it

    @classmethod
    def of(cls, split: Split, chosen: Array) -> "Submodel":
        theta = np.append(1.0, np.zeros(len(chosen)))
        if not chosen.any():
            form, outside = split.quadratic_form(None, np.array([1 / split.x.n]))
            return cls(
                chosen,
                theta,
                1.0,
                Triangle(form),
                outside,
                split.data.outcome.values,
                0.0,
                0.0,
                1.0,
            )
        if chosen.all():
            theta, data = components.fitted(split).theta, components.weighted(split)
        else:
            own, weights = (
                components.maximize(split.space().only(chosen)).theta,
                np.zeros(len(chosen)),
            )
            theta[np.append(True, chosen)], weights[chosen] = own, components.proportions(own)
            data = split.reweighted(weights)
        cv = data.cross_validation()
        path = ridgepath.of(data)
        assert path.weights is not None
        form, outside = split.quadratic_form(data, path.weights)
        assert path.allowance is not None
        unequal = path.allowance.gap_variance
        gaussian = path.covariance[0, 0] - unequal - path.allowance.noise_cumulant / split.x.n
        inflation = 1 + unequal / max(gaussian, 1e-6 * unequal, 1e-300)
        left_out = data.left_out(cv.penalty)
        return cls(
            chosen,
            theta,
            path.sigma2,
            Triangle(form),
            outside,
            left_out,
            cv.gap,
            unequal,
            inflation,
        )


def addition(split: Split, name: str, smaller: Submodel, larger: Submodel) -> Addition:
    space, delta = split.space(), smaller.sigma2 - larger.sigma2
    difference = smaller.form.unpacked()
    larger.form.add_to(difference, -1.0)
    form, outside = Triangle(difference), smaller.outside - larger.outside
    del difference

    added = np.flatnonzero(larger.chosen & ~smaller.chosen)
    theta = larger.theta.copy()
    theta[added + 1] += max(delta - theta[added + 1].sum(), 0) / len(added)
    variance = _cumulants(space, form, outside, theta, third=False)[1]
    for k in added.tolist():
        # That variance lets β vary, and Δ with it. For a small set, most of it is only that.
        size = split.layout.sizes[k]
        own = 2 * theta[k + 1] ** 2 * _squared_trace(space, form, k) if theta[k + 1] else 0.0
        variance -= own * (1 - size / (size + _USEFUL_ROWS * space.n))
    mean, null_variance, third = _cumulants(space, form, outside, smaller.theta, third=True)

    tails = _for_tails(smaller.left_out, larger.left_out) / space.n
    # The added columns may matter most in the rows of high leverage, which both fits discount.
    excess = max((smaller.gap - larger.gap) ** 2 - variance, larger.unequal) + tails
    variance += excess
    # A strong addition has tails of its own, which must not count against it.
    widening = smaller.inflation + min(tails / max(null_variance, 1e-300), 1.0)
    pvalue = 1.0
    if null_variance > 1e-24:
        pvalue = upper_tail(delta, mean, null_variance * widening, third * widening**1.5)
    slope = 4 * max(larger.sigma2, 0.0) / space.n + excess / max(delta, variance**0.5, 1e-300)
    return Addition(name, delta, float(variance), null_variance * widening, float(slope), pvalue)


def _symmetric(lower: Array) -> Array:
    return np.asfortranarray(lower + np.tril(lower, -1).T)


def _cumulants(
    space: KernelSpace, form: Triangle, outside: float, theta: Array, third: bool
) -> tuple[float, float, float]:
    """Of yᵀDy, for Gaussian y."""
    lower = lapack.dsygst(form.unpacked(), space.cholesky(theta), itype=2, lower=1, overwrite_a=1)[
        0
    ]
    diagonal, rest = np.diag(lower), outside * theta[0]
    square = 2 * np.einsum("ij,ij", lower, lower) - diagonal @ diagonal
    cube = 0.0
    if third:
        full = _symmetric(lower)
        squared = blas.dsyrk(1.0, full, lower=1)
        cube = 2 * np.einsum("ij,ij", squared, lower) - np.diag(squared) @ diagonal
    return (
        float(diagonal.sum() + space.null_count * rest),
        float(2 * (square + space.null_count * rest**2)),
        float(8 * (cube + space.null_count * rest**3)),
    )


def _squared_trace(space: KernelSpace, form: Triangle, component: int) -> float:
    """tr(DKDK)."""
    product = blas.dsymm(
        space.n, form.unpacked(), _symmetric(space.kernels[component].unpacked()), lower=1
    )
    return float(np.einsum("ij,ji", product, product))


def _for_tails(before: Array, after: Array) -> float:
    """How much more the rows' gains in squared error vary than they would for Gaussian rows."""
    used = ~(np.isnan(before) | np.isnan(after))
    before, after = before[used], after[used]
    gaussian = 2 * (
        np.mean(before**2) ** 2 + np.mean(after**2) ** 2 - 2 * np.mean(before * after) ** 2
    )
    return float(max(np.var(before**2 - after**2) - gaussian, 0.0))
