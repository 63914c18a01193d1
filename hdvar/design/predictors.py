"""All that belongs to X alone. Any number of outcomes on the same rows can share it."""

import numpy as np

from hdvar._support import memory, progress_bars
from hdvar._support.once import Remembers, once
from hdvar._support.typing import Array
from hdvar.design import decomposition, passes
from hdvar.design.adjustment import Adjustment, project_out
from hdvar.design.decomposition import Decomposition
from hdvar.design.gram import Gram, GramOperator, require_room
from hdvar.design.predictor_cov import PredictorCov
from hdvar.design.probes import probe_traces
from hdvar.design.scan import Scan
from hdvar.design.summaries import Traces
from hdvar.design.whitening import Whitener

# Past this width of the Gram matrix, a decomposition is made only on request.
ROUTINE_WIDTH = 5000
# LAPACK reports no progress, so a bar for a long call must be up before it starts.
_SLOW_WIDTH = 3000


class Predictors(Remembers):
    def __init__(
        self, scan: Scan, adjustment: Adjustment, labels: list[str], covariance: PredictorCov
    ) -> None:
        """`labels` names all the columns, constant ones included."""
        super().__init__()
        self.scan, self.adjustment, self.covariance = scan, adjustment, covariance
        self._labels = labels
        self.n, self.d = adjustment.n, len(scan.kept)
        self.width = min(scan.table.shape)  # of the smaller Gram matrix
        self.wide = scan.table.shape[0] <= self.d

    @property
    def labels(self) -> list[str]:
        return [self._labels[j] for j in self.scan.kept]

    @once
    def is_routine(self) -> bool:
        """Whether a decomposition is cheap enough to be made unasked."""
        needed = decomposition.MATRICES_NEEDED * 8 * self.width**2
        return self.width <= ROUTINE_WIDTH and memory.fits(needed)

    @once
    def whitener(self) -> Whitener | None:
        return self.covariance.whitener(self.scan, self._labels, self.n, self.columns)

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
        return probe_traces(self.operator(), self.n, probes, rng)

    @once
    def decomposition(self) -> Decomposition:
        gram = self.gram_with_room(decomposition.MATRICES_NEEDED)
        with progress_bars.bar(2, "Eigenvalues", at_once=self.width > _SLOW_WIDTH) as bar:
            reduced = decomposition.tridiagonalize(gram)
            bar.update()
            return decomposition.decompose(gram, reduced, self.n, self.d, self.wide)

    def columns(self, purpose: str) -> Array:
        """Load the adjusted, unwhitened X as one array."""
        table = self.scan.table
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
