"""A model's data, with each summary of it computed once and only when needed."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hdvar._support import memory, progress_bars
from hdvar.design import least_squares, spectrum
from hdvar.design.adjustment import EPSILON, Adjustment, adjust, project_out, require_rows
from hdvar.design.gram import Gram, GramOperator
from hdvar.design.predictor_cov import PredictorCov
from hdvar.design.probes import probe_traces
from hdvar.design.scan import Scan, scan
from hdvar.design.summaries import Columns, LeastSquares, Moments, Spectrum, Traces
from hdvar.design.whitening import Whitener
from hdvar.inputs import suspects
from hdvar.inputs.dataset import Dataset

# Past this width of the Gram matrix, a decomposition is made only on request.
ROUTINE_WIDTH = 5000
# Larger data are first read by fit(), which can refuse the work or show its progress.
_READ_AT_ONCE = 2e8
# LAPACK reports no progress, so a bar for a long call must be up before it starts.
_SLOW_WIDTH = 3000


class Design:
    """Each cache is set only once its value is whole, so an interrupt spoils none."""

    def __init__(self, dataset: Dataset, predictor_cov: PredictorCov, standardize: bool) -> None:
        self.dataset, self.predictor_cov, self.standardize = dataset, predictor_cov, standardize
        self._gram: Gram | None = None
        self._traces: Traces | None = None
        self._spectrum: Spectrum | None = None
        self._least_squares: LeastSquares | None = None

        require_rows(len(dataset.outcome), int(dataset.intercept))
        self._first_adjustment = adjust(dataset, dataset.intercept)
        self._fingerprint = dataset.predictors.fingerprint()
        self._scanned: tuple[Adjustment, Scan] | None = None
        if dataset.predictors.cost <= _READ_AT_ONCE:
            self._scanned = self._scan()
            if predictor_cov.kind == "given":
                self.whitener  # noqa: B018  A bad matrix is reported where it was passed.

    def _scan(self) -> tuple[Adjustment, Scan]:
        dataset, adjustment = self.dataset, self._first_adjustment
        found = scan(dataset.predictors, dataset.labels, adjustment, self.standardize)
        if len(found.ones) and not adjustment.intercept:
            adjustment = adjust(dataset, intercept=True)
            found = scan(dataset.predictors, dataset.labels, adjustment, self.standardize)
        suspects.inspect(dataset, found, adjustment.n)
        return adjustment, found

    def _ensure_scanned(self) -> tuple[Adjustment, Scan]:
        if self._scanned is None:
            self._require_unchanged()
            self._scanned = self._scan()
        return self._scanned

    @property
    def adjustment(self) -> Adjustment:
        return self._ensure_scanned()[0]

    @property
    def scan(self) -> Scan:
        return self._ensure_scanned()[1]

    @property
    def n(self) -> int:
        return self.adjustment.n

    @property
    def d(self) -> int:
        return len(self.scan.kept)

    @property
    def labels(self) -> list[str]:
        return [self.dataset.labels[j] for j in self.scan.kept]

    @property
    def width(self) -> int:
        """Of the smaller Gram matrix. It never starts a pass over the data."""
        return min((self._scanned[1].table if self._scanned else self.dataset.predictors).shape)

    @property
    def is_routine(self) -> bool:
        return self.width <= ROUTINE_WIDTH and (
            self._spectrum is not None or memory.fits(3 * 8 * self.width**2)
        )

    @property
    def known_spectrum(self) -> Spectrum | None:
        """The spectrum if it has been computed. Asking never computes it."""
        return self._spectrum

    @property
    def least_squares_is_routine(self) -> bool:
        computed = (self._gram, self._spectrum, self._least_squares)
        return self.is_routine or any(part is not None for part in computed)

    @cached_property
    def whitener(self) -> Whitener | None:
        if self.predictor_cov.kind == "structured":
            self._require_unchanged()
        return self.predictor_cov.whitener(
            self.scan, self.dataset.labels, self.n, self.standardize, self.columns
        )

    def moments(self, traces: Traces | None) -> Moments:
        cross = float(np.sum((self._cross() / self.n) ** 2))
        return Moments(self.n, self.d, cross, traces, self._spectrum)

    def traces(self) -> Traces:
        if self._traces is None:
            if self._spectrum is not None:
                self._traces = self._spectrum.traces()
            else:
                self._traces = self._gram_matrix(copies=2).traces(self.n, self.d)
        return self._traces

    def probe_traces(self, probes: int, rng: np.random.Generator) -> Traces:
        memory.require(
            6 * 8 * self.width * probes, f"Using {probes:,} probes", "Pass a smaller probes=."
        )
        return probe_traces(self._operator(), self.n, probes, rng)

    def spectrum(self) -> Spectrum:
        if self._spectrum is None:
            self._spectrum = self._with_exact_residual(self._decompose())
        return self._spectrum

    def _decompose(self) -> Spectrum:
        gram, wide = self._gram_matrix(copies=3), self._is_wide()
        # The reduction overwrites the matrix, and the next step needs its room.
        self._gram = None
        vector = self.adjustment.outcome if wide else self._cross()
        with progress_bars.bar(2, "Eigenvalues", at_once=self.width > _SLOW_WIDTH) as bar:
            reduced = spectrum.tridiagonalize(gram, vector, wide)
            del gram
            bar.update()
            return spectrum.decompose(reduced, self.n, self.d, wide, self.adjustment.kurtosis)

    def least_squares(self) -> LeastSquares:
        if self._least_squares is None:
            if self._spectrum is not None:
                found = least_squares.from_spectrum(self._spectrum)
            else:
                gram = self._gram_matrix(copies=2)
                found = least_squares.from_gram(
                    gram, self.adjustment, self._cross(), self._is_wide()
                )
            self._least_squares = found or self._factor_columns()
        return self._least_squares

    def columns(self, purpose: str) -> Columns:
        """Load the adjusted, unwhitened X as one array."""
        table = self.dataset.predictors
        if not table.in_memory:
            raise ValueError(
                f"{purpose} needs all of X in memory as a dense array, and X is {table.kind}. "
                "Load it into a NumPy array yourself if it fits, or choose another option."
            )
        rows, d = self.scan.table.shape
        memory.require(4 * 8 * rows * d, f"{purpose} on {rows:,} x {d:,}", "Choose another.")
        self._require_unchanged()
        x = self.scan.table.dense(slice(0, rows), slice(0, d))
        x = project_out(self.adjustment.basis, (x - self.scan.shift) / self.scan.scale)
        x[:, self.scan.squares == 0] = 0
        return Columns(x, self.adjustment.outcome, self.n, self.standardize)

    def _is_wide(self) -> bool:
        return len(self.dataset.outcome) <= self.d

    def _cross(self) -> np.ndarray:
        cross = self.scan.cross
        return cross if self.whitener is None else self.whitener.transposed_times(cross)

    def _operator(self) -> GramOperator:
        self._require_unchanged()
        return GramOperator(self.scan, self.adjustment.basis, self.whitener)

    def _gram_matrix(self, copies: int) -> Gram:
        self._require_room(copies - (self._gram is not None))
        if self._gram is None:
            self._gram = self._operator().matrix()
        return self._gram

    def _factor_columns(self) -> LeastSquares:
        self._require_room(2)
        self._require_unchanged()
        return least_squares.from_columns(self.scan, self.adjustment, self._is_wide())

    def _with_exact_residual(self, found: Spectrum) -> Spectrum:
        """In a nearly perfect fit, subtraction leaves the null space's energy no digits."""
        if not found.null_count or found.energies[0] > 1e-6 * found.n:
            return found
        exact = self._least_squares = self._least_squares or self._factor_columns()
        if not exact.df_resid:
            return found
        energies = found.energies.copy()
        energies[0] = found.null_count * max(exact.rss / exact.df_resid, EPSILON**2)
        return replace(found, energies=energies)

    def _require_room(self, copies: int) -> None:
        memory.require(
            copies * 8.0 * self.width**2,
            f"Working on the {self.width:,} x {self.width:,} Gram matrix",
            'The moment estimator can do without it: call fit(traces="randomized", seed=0).',
        )

    def _require_unchanged(self) -> None:
        if self.dataset.predictors.fingerprint() != self._fingerprint:
            raise ValueError(
                "The predictors were changed in place after this model was built. It reads "
                "them without copying, so build the model again, or give it a copy."
            )
