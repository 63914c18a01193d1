"""Each coefficient as the data show it.

Write the whitened model as y = Cγ + Xb + ε, with C = QR. For any vector f,

    fᵀQᵀy = fᵀRγ + mᵀb + fᵀQᵀε,   where m = XᵀQf.

For a covariate, f is its row of R⁻¹, so that fᵀRγ is its coefficient. What is left to do is to
estimate mᵀb and take it away. A predictor's coefficient has the same form, with f = 0 and m = -eⱼ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hdvar._support.numerics import Array
from hdvar.inputs.column_terms import NamedTerm
from hdvar.inputs.dataset import Dataset
from hdvar.problem.problem import Design

_COLLINEAR_BELOW = 1e-7


@dataclass(frozen=True)
class CoefficientColumns:
    """The intercept, the covariates and the predictors, numbered in that order."""

    dataset: Dataset
    design: Design

    @cached_property
    def intercept(self) -> list[str]:
        """The intercept's label, if it has a column of its own."""
        dataset = self.dataset
        scan = self.design.scan
        if dataset.is_intercept(scan.constant):
            return [dataset.labels[scan.constant_column[0]]]
        return ["Intercept"] if dataset.intercept else []

    @property
    def fixed_values(self) -> Array:
        """The columns of the intercept and the covariates."""
        covariates = self.dataset.covariates
        constant = self.design.scan.constant
        value = constant if self.dataset.is_intercept(constant) else 1.0
        return np.hstack([np.full((len(covariates), len(self.intercept)), value), covariates])

    @cached_property
    def fixed_labels(self) -> list[str]:
        """The labels of the intercept and the covariates."""
        return self.intercept + list(self.dataset.covariate_labels)

    @cached_property
    def labels(self) -> list[str]:
        """The labels of all the coefficients. A kernel's factor has none.

        A predictor keeps a covariate's label only if it is that covariate.
        """
        own = [] if self.dataset.kernels else self.design.labels
        if shared := set(self.fixed_labels).intersection(own):
            differs = self.design.scan.squares > 0
            own = [f"exog[{k}]" if k in shared and differs[j] else k for j, k in enumerate(own)]
        return self.fixed_labels + own

    def term(self, position: int) -> NamedTerm:
        """The term of a coefficient."""
        terms = self.dataset.terms
        label = self.labels[position]
        first = len(self.fixed_labels)
        if position >= first:
            return terms.predictor(self.design.scan.kept[position - first], label)
        if position >= len(self.intercept):
            return terms.covariate(position - len(self.intercept))
        return NamedTerm.of_label(label)

    @cached_property
    def inverse_triangle(self) -> Array:
        """R⁻¹. Whatever their order, fixed effects that are collinear have rows of NaN."""
        fixed = self.design.fixed
        columns = self.fixed_values
        inverse = np.full((columns.shape[1], fixed.basis.shape[1]), np.nan)
        # A second constant, as patsy.dmatrix adds, leaves the intercept as it is.
        is_used = columns.any(axis=0)
        is_used[np.flatnonzero(is_used & (np.ptp(columns, axis=0) == 0))[1:]] = False
        if not fixed.basis.size:
            return inverse
        coordinates = fixed.basis.T @ fixed.noise.whiten(columns[:, is_used])
        lengths = np.linalg.norm(coordinates, axis=0)
        left, values, right = np.linalg.svd(coordinates / lengths)
        rank = len(values)
        rows = right[:rank].T / values @ left.T / lengths[:, None]
        rows[np.linalg.norm(right[rank:], axis=0) > _COLLINEAR_BELOW] = np.nan
        inverse[is_used] = rows
        return inverse

    def targets(self, positions: Array, loadings: Array) -> tuple[Array, Array | sparse.csc_matrix]:
        """The (rank, k) f and the (d, k) m, for fixed effects alone or for predictors alone.

        `loadings` is QᵀX. A collinear fixed effect has zeros.
        """
        first = len(self.fixed_labels)
        count = len(positions)
        if positions[0] < first:
            contrasts = np.nan_to_num(self.inverse_triangle[positions]).T
            return contrasts, loadings.T @ contrasts
        own = positions - first
        entries = -1 / self.design.scan.scale[own], own, np.arange(count + 1)
        combinations = sparse.csc_matrix(entries, (loadings.shape[1], count))
        return np.zeros((len(loadings), count)), combinations

    def is_collinear(self, positions: Array) -> Array:
        """Whether the fixed effects leave nothing of each of these columns."""
        by_fixed = ~np.isfinite(self.inverse_triangle).all(axis=1)
        by_fixed |= not self.design.fixed.basis.size
        return np.append(by_fixed, self.design.scan.squares == 0)[positions]

    def blocks(self, positions: Array) -> list[Array]:
        """Places in `positions`: those of the fixed effects, and then runs of the predictors."""
        is_fixed = positions < len(self.fixed_labels)
        rest = np.flatnonzero(~is_fixed)
        size = block_size(self.design)
        runs = [rest[top : top + size] for top in range(0, len(rest), size)]
        return [np.flatnonzero(is_fixed), *runs] if is_fixed.any() else runs

    @cached_property
    def coded_together(self) -> list[Array]:
        """Sets of fixed effects that another reference level would mix, by their positions.

        They are a term's columns, with those of any term that it is part of. Indicators that are
        terms by themselves, and are never 1 together, are taken as one factor's.
        """
        first, count = len(self.intercept), len(self.dataset.terms.of_covariate)
        keys = [self.term(first + j).key for j in range(count)]
        terms = {key: k for k, key in enumerate(dict.fromkeys(keys))}
        of_column = np.array([terms[key] for key in keys], int)
        is_part = np.reshape([a <= b for a in terms for b in terms], (len(terms),) * 2)
        linked = is_part[np.ix_(of_column, of_column)].astype(bool)
        values = self.dataset.covariates[:, :count]
        is_dummy = ((values == 0) | (values == 1)).all(axis=0) & values.any(axis=0)
        dummies = np.flatnonzero(is_dummy & (np.bincount(of_column)[of_column] == 1))
        linked[np.ix_(dummies, dummies)] |= values[:, dummies].T @ values[:, dummies] == 0
        found, sets = connected_components(linked, directed=False)
        members = (first + np.flatnonzero(sets == k) for k in range(found))
        return [each for each in members if len(each) > 1]


def block_size(design: Design) -> int:
    """How many coefficients keep their working arrays within some tens of megabytes."""
    return int(np.clip(2**22 // len(design.fixed.basis), 32, 1024))


def dense(combinations: Array | sparse.csc_matrix) -> Array:
    return combinations if isinstance(combinations, np.ndarray) else combinations.toarray()


def as_covariates(dataset: Dataset, design: Design, positions: Array) -> tuple[Dataset, Array]:
    """The data with a design's selected predictors as covariates, and `positions` among those."""
    if (selection := design.selection) is None:
        return dataset, positions
    scan = design.scan
    chosen = selection.positions
    first = len(CoefficientColumns(dataset, design).fixed_labels)
    places = np.arange(first + len(scan.kept))
    places[first:] += len(chosen)
    places[first + chosen] = first + np.arange(len(chosen))
    centred = selection.columns + (scan.shift - scan.mean * design.fixed.intercept)[chosen]
    extended = replace(
        dataset,
        covariates=np.hstack([dataset.covariates, centred]),
        covariate_labels=[*dataset.covariate_labels, *(design.labels[j] for j in chosen)],
    )
    return extended, places[positions]
