"""A regression on the factors of given kernels, in terms of the kernels themselves.

A new row has no factor, but only its kernel k(x) with the model's rows. Let kernel k have the
factor F, which the model divides by √(1/w), and let W whiten the rows. Since β = Xᵀa,

    xᵀβ = Σ w g(x)ᵀWᵀa,   with g(x) = k(x) - u,

where u is what centring took from K's columns. It also took a constant from each row. That drops
out, here and below, as the weights on the model's rows add up to 0 or to 1.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hdvar._support.numerics import Array
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.design_info import KernelColumns
from hdvar.problem.fixed_effects import project_out
from hdvar.solvers.solver import Solver
from hdvar.tables.table import Table, row_blocks


def kernel_columns(dataset: Dataset) -> tuple[list[KernelColumns], Array]:
    """Each kernel's columns for the rows that were used, and the (kernels, rows) means u."""
    assert dataset.kernels is not None
    keep = dataset.origin.mask.keep
    given = dataset.kernels.given
    means = np.array([each.means[keep] for each in given])
    if np.isnan(means).any():
        raise ValueError(
            "Some of the model's rows have no kernel, and were filled in, so other samples cannot "
            'be related to them. Build the model with missing="drop".'
        )
    columns = [replace(each.columns, positions=each.columns.positions[keep]) for each in given]
    return columns, means * dataset.intercept


class Dual:
    def __init__(self, dataset: Dataset, solver: Solver, penalty: float) -> None:
        assert dataset.kernels is not None
        self._solver = solver
        self._penalty = penalty
        scan = solver.design.scan
        self._kernel_of = dataset.kernels.of_column[scan.kept]
        self._noise = scan.noise
        self._means = kernel_columns(dataset)[1]
        self._grand_means = [np.nanmean(k.means) * dataset.intercept for k in dataset.kernels.given]
        self._weights = np.zeros(len(self._means))  # It stays 0 for a kernel with no variance.
        self._weights[self._kernel_of] = scan.scale**-2.0

    @cached_property
    def coefficients(self) -> Array:
        """wWᵀa in the outcome's units, of shape (kernels, rows)."""
        dual = self._solver.dual_coefficients(self._penalty) * self._solver.outcome.scale
        return np.outer(self._weights, self._noise.transposed_whiten(dual[:, None]))

    def variances(
        self, kernels: dict[int, tuple[Table, Array]], contrasts: Array, coordinates: Array
    ) -> Array:
        """x̃ᵀCx̃, where x̃ = x - Xᵀt is a row less a combination t = `contrasts` q of the model's.

        `kernels` has the rows k(x) and the k(x, x) of each kernel that counts. With G = FFᵀ,

            Xx̃ = Σ w (g - Gt),   and   ‖x̃‖² = Σ w {k(x, x) - mean(u) - 2tᵀg + tᵀGt}.
        """
        scan = self._solver.design.scan
        rows, _ = contrasts.shape
        products = {}
        for k in kernels:
            own = np.flatnonzero(self._kernel_of == k)
            factor = scan.table.dense(slice(0, rows), own) if len(own) else contrasts[:, :0]
            products[k] = factor @ (factor.T @ contrasts)
        forms = []
        basis = self._solver.design.fixed.basis
        for span in row_blocks(len(coordinates), rows):
            q = coordinates[span].T
            t = contrasts @ q
            images = np.zeros((rows, q.shape[1]))
            squares = np.zeros(q.shape[1])
            for k, (table, diagonal) in kernels.items():
                g = table.dense(span, slice(0, rows)).T - self._means[k][:, None]
                gt = products[k] @ q
                images += self._weights[k] * (g - gt)
                lengths = diagonal[span] - self._grand_means[k] + np.sum(t * (gt - 2 * g), axis=0)
                squares += self._weights[k] * lengths
            is_whole = np.isfinite(squares)
            images = project_out(basis, self._noise.whiten(np.where(is_whole, images, 0)))
            form = self._solver.dual_form(images, np.nan_to_num(squares), self._penalty)
            forms.append(np.where(is_whole, form, np.nan))
        return np.concatenate(forms)
