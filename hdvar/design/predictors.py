"""All that belongs to X alone. Any number of outcomes on the same rows can share it."""

from dataclasses import replace

import numpy as np
from scipy.linalg import blas

from hdvar._support import memory, progress_bars
from hdvar._support.once import Remembers, once
from hdvar._support.typing import Array
from hdvar.design import decomposition, passes, single
from hdvar.design.adjustment import Adjustment, project_out
from hdvar.design.decomposition import Decomposition
from hdvar.design.eigenspaces import Eigenspaces
from hdvar.design.gram import Gram, GramOperator, require_room
from hdvar.design.predictor_cov import PredictorCov
from hdvar.design.probes import probe_traces
from hdvar.design.scan import Scan
from hdvar.design.summaries import Traces
from hdvar.design.whitening import Whitener
from hdvar.exceptions import kernel_error

# Past this width of the Gram matrix, a decomposition is made only on request.
ROUTINE_WIDTH = 5000
# LAPACK reports no progress, so a bar for a long call must be up before it starts.
_SLOW_WIDTH = 3000
_ISOLATED_BELOW = 1e-9
# More equal rows than this are a common pattern, such as all zeros, and not one individual.
_LARGEST_GROUP = 100


class Predictors(Remembers):
    def __init__(
        self,
        scan: Scan,
        adjustment: Adjustment,
        labels: list[str],
        covariance: PredictorCov,
        alike: Array | None = None,
    ) -> None:
        """`labels` names all the columns, constant ones included.

        Rows with the same entry in `alike` are left out together in cross-validation.
        """
        super().__init__()
        self.scan, self.adjustment, self.covariance = scan, adjustment, covariance
        self._labels, self._alike = labels, alike
        self.n, self.d = adjustment.n, len(scan.kept)
        if scan.stands_for is not None:
            self.d = round(scan.stands_for.sum())
        self.width = min(scan.table.shape)  # of the smaller Gram matrix
        self.wide = scan.table.shape[0] <= len(scan.kept)

    @property
    def labels(self) -> list[str]:
        return [self._labels[j] for j in self.scan.kept]

    @once
    def is_routine(self) -> bool:
        """Whether a decomposition is cheap enough to be made unasked."""
        needed = decomposition.MATRICES_NEEDED * 8 * self.width**2
        return self.width <= ROUTINE_WIDTH and memory.fits(needed * (1 + self.covariance.whitens))

    @once
    def whitener(self) -> Whitener | None:
        return self.covariance.whitener(self.scan, self._labels, self.n, self.columns)

    @once
    def unwhitened(self) -> "Predictors":
        """Ridge regression uses these, so that a wrong Σ cannot blind it as a referee."""
        return Predictors(
            self.scan, self.adjustment, self._labels, PredictorCov("unknown"), self._alike
        )

    def least_typical_strength(self) -> float:
        """Among any components, the least √m₂, in units of the mean eigenvalue."""
        return np.inf

    def whitened(self, cross: Array) -> Array:
        whitener = self.whitener()
        return cross if whitener is None else whitener.transposed_times(cross)

    def cross(self, outcomes: Array) -> Array:
        """XᵀY for adjusted outcomes that were not at hand for the scan. It costs a pass."""
        return passes.product(self.scan, outcomes, transpose=True)

    def operator(self) -> GramOperator:
        return GramOperator(self.scan, self.adjustment.basis, self.whitener())

    @once
    def gram(self) -> Gram:
        return self._new_gram()

    def _new_gram(self) -> Gram:
        return self.operator().matrix()

    def gram_with_room(self, matrices: float) -> Gram:
        """Refuse first, if the work to come needs more than memory holds."""
        require_room(self.width, matrices - self.has_computed("gram") / 2)
        return self.gram()

    @once
    def traces(self) -> Traces:
        return self.gram_with_room(1.5).traces(self.n, self.d)

    def probe_traces(self, probes: int, rng: np.random.Generator) -> Traces:
        memory.require(
            6 * 8 * self.width * probes, f"Using {probes:,} probes", "Pass a smaller probes=."
        )
        return probe_traces(self.operator(), self.n, self.d, probes, rng)

    @once
    def decomposition(self) -> Decomposition:
        gram = self.gram_with_room(decomposition.MATRICES_NEEDED)
        found = self._decomposed(gram)
        if not gram.single or self._is_well_conditioned(found.values, gram.removed):
            return found
        del found
        return self._decomposed(self.double_gram())

    def _is_well_conditioned(self, values: Array, removed: float) -> bool:
        """float32 cannot tell a null direction from a weak one, so there must be neither."""
        return single.suits_spectrum(values[-min(self.n, len(values)) :], removed, self.wide)

    def double_gram(self) -> Gram:
        """For when float32's has turned out too coarse."""
        return replace(self.operator(), scan=replace(self.scan, single=False)).matrix()

    def _decomposed(self, gram: Gram) -> Decomposition:
        with progress_bars.bar(2, "Eigenvalues", at_once=self.width > _SLOW_WIDTH) as bar:
            reduced = decomposition.tridiagonalize(gram, gram.single and self.wide)
            bar.update()
            return decomposition.decompose(gram, reduced, self.n, self.d, self.wide)

    @once
    def eigenspaces(self) -> Eigenspaces:
        return Eigenspaces(self.decomposition())

    def release(self) -> None:
        self.forget("gram", "decomposition", "eigenvectors")
        if self.has_computed("unwhitened"):
            self.unwhitened().release()

    @once
    def eigenvectors(self) -> Array:
        """Of the Gram matrix. Those of XXᵀ have the adjustment projected out."""
        found, basis = self.decomposition(), self.adjustment.basis
        require_room(self.width, 1)
        with progress_bars.bar(1, "Eigenvectors", at_once=self.width > _SLOW_WIDTH):
            vectors = found.rotation.times_square(found.vectors)
        if self.wide and basis.size:
            loadings = blas.dgemm(1.0, vectors.T, basis)
            blas.dgemm(-1.0, loadings, basis, 1.0, vectors.T, trans_b=1, overwrite_c=1)
        return vectors

    @once
    def predictable(self) -> Array:
        """False for a row that the covariates fit by itself, as with a level of its own."""
        return 1 - np.sum(self.adjustment.basis**2, axis=1) > _ISOLATED_BELOW

    @once
    def groups(self) -> list[Array]:
        """The rows that are left out together: one array for each size, with a row a group."""
        if self._alike is None:
            return []
        order = np.argsort(self._alike, kind="stable")
        _, starts, sizes = np.unique(self._alike[order], return_index=True, return_counts=True)
        found = []
        for size in np.unique(sizes[(sizes > 1) & (sizes <= _LARGEST_GROUP)]):
            members = order[starts[sizes == size, None] + np.arange(size)]
            if self.adjustment.basis.size:
                # The covariates may fit a whole group, as they may a single row.
                singular = np.linalg.svd(self.adjustment.basis[members], compute_uv=False)
                members = members[1 - singular[:, 0] ** 2 > _ISOLATED_BELOW]
            found.append(members)
        return found

    def columns(self, purpose: str) -> Array:
        """Load the adjusted, unwhitened X as one array."""
        table = self.scan.table
        if self.scan.stands_for is not None:
            raise kernel_error(purpose)
        if not table.in_memory:
            raise ValueError(
                f"{purpose} needs all of X in memory as a dense array, and X is {table.kind}. "
                "Load it into a NumPy array yourself if it fits, or choose another option."
            )
        rows, d = table.shape
        memory.require(4 * 8 * rows * d, f"{purpose} on {rows:,} x {d:,}", "Choose another.")
        x = project_out(self.adjustment.basis, passes.load(self.scan))
        x[:, self.scan.squares == 0] = 0
        return x
