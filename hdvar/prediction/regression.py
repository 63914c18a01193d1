"""One regression of a model's outcome: its coefficients, its residuals and its predictions.

With β the predictors' coefficients, the fixed effects are fitted to y - Xβ by least squares. In
their basis Q, and with L = QᵀX, they are Qᵀy - Lβ. They include any predictors that were selected.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg

from hdvar._support import memory, progress_bars
from hdvar._support.caching import Cache
from hdvar._support.numerics import Array
from hdvar.formula import portable
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.design_info import SuspectColumns
from hdvar.prediction.blup import along_fixed
from hdvar.prediction.dual import Dual, kernel_columns
from hdvar.prediction.new_tables import open_new_rows
from hdvar.prediction.predictor import Predictor, PredictorColumns, predict
from hdvar.problem.problem import Design
from hdvar.solvers.solver import Solver

T = TypeVar("T")

NO_ROWS = (
    "This result was loaded or had its data removed, so it has no rows. It cannot give residuals "
    "or fitted values, or try another penalty. Fit the model again for those."
)


@dataclass(frozen=True)
class TrainingData:
    """The rows of a regression, as the solver of its one kernel sees them."""

    dataset: Dataset
    given: Design  # before any reweighting or decorrelation
    solver: Solver
    progress: bool | None
    df: float  # how many independent rows they are worth
    missing_codes: dict[int, SuspectColumns]


@dataclass(eq=False, repr=False)
class Regression(Cache):
    """One that was loaded has no rows, and knows only what was kept."""

    rows: TrainingData | None
    penalty: float = 0.0  # over the solver's mean eigenvalue, and 0 for least squares
    is_best: bool = False  # whether cross-validation chose it
    is_lasso: bool = False  # whose coefficients are known from the start
    sandwiches: Callable[[], list[Array]] | None = None  # of least squares, as in `SpectralCov`

    @contextmanager
    def working(self) -> Iterator[None]:
        with progress_bars.showing(self.rows.progress if self.rows else None), memory.guard():
            yield

    def from_rows(self, name: str, compute: Callable[[TrainingData], T]) -> T:
        def computed() -> T:
            if self.rows is None:
                raise ValueError(NO_ROWS)
            with self.working():
                return compute(self.rows)

        return self.cached(name, computed)

    def coefficients(self) -> Array:
        """β, which takes the scaled predictors to the scaled outcome."""
        penalty = None if self.is_best else self.penalty
        return self.from_rows("coefficients", lambda rows: rows.solver.coefficients(penalty))

    def adjusted_residuals(self) -> Array:
        """(I - QQᵀ)(y - Xβ), for the scaled outcome."""

        def compute(rows: TrainingData) -> Array:
            signal = rows.solver.design.images(self.coefficients()[:, None])[:, 0]
            return rows.solver.outcome.values - signal

        return self.from_rows("residuals", compute)

    def resid(self) -> pd.Series:
        residuals = self.adjusted_residuals()
        rows = self.rows
        assert rows is not None
        residuals = rows.solver.design.fixed.noise.unwhiten(residuals * rows.solver.outcome.scale)
        return rows.dataset.by_row(residuals, "resid")

    def fittedvalues(self) -> pd.Series:
        residuals = self.resid()
        assert self.rows is not None
        return (self.rows.dataset.observed - residuals).rename("fittedvalues")

    def left_out(self) -> tuple[Array, Array | None]:
        """The leave-out residuals of the weighted rows, and if known the v of their predictions."""

        def compute(rows: TrainingData) -> tuple[Array, Array | None]:
            if rows.solver.design.fixed.noise.corr:
                folds = rows.solver.folds()
                residuals = folds.residuals_at(self.penalty)
                variances = folds.variances(self.penalty)
            else:
                residuals, precisions = rows.solver.leave_one_out(self.penalty)
                variances = 1 / np.where(precisions > 0, precisions, np.nan) - 1
            return residuals * rows.solver.outcome.scale, variances

        return self.from_rows("left out", compute)

    def cv_error(self) -> float:
        """mean(e²) over the rows that can be predicted. It is NaN if rounding decides any e."""

        def compute(rows: TrainingData) -> float:
            residuals = self.left_out()[0][rows.solver.design.predictable()]
            return float(np.mean(residuals**2)) * rows.given.fixed.noise.mean_weight

        return self.from_rows("cv_error", compute)

    def loo_resid(self) -> pd.Series:
        residuals = self.left_out()[0]
        rows = self.rows
        assert rows is not None
        return rows.dataset.by_row(rows.given.fixed.noise.unwhiten(residuals), "loo_resid")

    def predictor(self) -> Predictor:
        return self.from_rows("predictor", self._predictor)

    def _predictor(self, rows: TrainingData) -> Predictor:
        dataset = rows.dataset
        design = rows.solver.design
        scale = rows.solver.outcome.scale
        columns = _columns(rows)
        coef = self.coefficients() * scale
        along = along_fixed(dataset, design) - design.scan.loadings @ coef
        (intercept,), slopes, selected = np.split(to_basis(rows) @ along, _ends(rows))
        coef = coef / design.scan.scale
        if design.selection:
            coef[design.selection.positions] += selected
        if dataset.kernels:
            intercept -= design.scan.shift @ coef
            whole = self.dual().coefficients.ravel()
        else:
            # The BLUP leaves out a component that has no variance.
            whole = np.zeros(len(columns.positions))
            whole[np.searchsorted(columns.positions, design.scan.kept)] = coef
        is_least_squares = not (self.penalty or self.is_lasso)
        null = rows.given.cached(("null", is_least_squares), lambda: _null(rows, is_least_squares))
        return Predictor(columns, whole, slopes, float(intercept), null)

    def coef(self) -> pd.Series:
        predictor = self.predictor()
        return pd.Series(predictor.coef, predictor.columns.labels, name="coef", copy=True)

    def dual(self) -> Dual:
        return self.from_rows("dual", lambda rows: Dual(rows.dataset, rows.solver, self.penalty))

    def predict(self, given: dict[str, Any]) -> pd.Series:
        """`given` has the arguments of `HighDimOLSResults.predict`."""
        if not (given := new_rows(given)):
            return self.fittedvalues()
        predictor = self.predictor()
        with self.working():
            new = open_new_rows(predictor.columns.info, given)
            return pd.Series(predict([predictor], new)[:, 0], new.index, name="predicted")


def new_rows(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that were passed. None at all stand for the model's own rows."""
    given = {name: value for name, value in given.items() if value is not None}
    if given.keys() == {"covariates"}:
        raise TypeError("covariates are for new rows. Pass those rows' exog too.")
    return given


def _centres(rows: TrainingData) -> Array:
    fixed = rows.given.fixed
    covariates = rows.dataset.covariates
    return fixed.noise.mean(covariates) if fixed.intercept else np.zeros(covariates.shape[1])


def _ends(rows: TrainingData) -> list[int]:
    """Where the intercept and the covariates end, among the rows of `to_basis`."""
    return [1, 1 + rows.dataset.covariates.shape[1]]


def to_basis(rows: TrainingData) -> Array:
    """The pseudo-inverse of QᵀW[1, covariates - centres, selected predictors - shifts]."""

    def compute() -> Array:
        covariates = rows.dataset.covariates
        constant = np.full(len(fixed.basis), fixed.intercept)
        selection = rows.solver.design.selection
        selected = selection.columns if selection else covariates[:, :0]
        sizes = np.abs(np.column_stack([constant, covariates, selected])).max(axis=0)
        sizes = np.where(sizes > 0, sizes, 1.0)
        columns = np.column_stack([constant, covariates - _centres(rows), selected]) / sizes
        if not fixed.basis.size:
            return np.empty((len(sizes), 0))
        left, values, right = linalg.svd(fixed.basis.T @ fixed.noise.whiten(columns), False)
        return right.T / values @ left.T / sizes[:, None]

    fixed = rows.solver.design.fixed
    return rows.solver.design.cached("to basis", compute)


def _null(rows: TrainingData, is_least_squares: bool) -> Predictor | None:
    """A random combination of the unpenalized columns, less its own least-squares fit.

    It is None if they have full rank. Least squares does not penalize a formula's dummies either.
    """
    dataset = rows.dataset
    design = rows.given
    columns = _columns(rows)
    fixed = design.fixed
    scan = design.scan
    rng = np.random.default_rng(0)
    has_dummies = is_least_squares and columns.info.levels and not dataset.components
    has_dummies = has_dummies and not dataset.kernels
    if has_dummies:
        has_dummies = rows.solver.least_squares().rank < len(dataset.labels)
    if not has_dummies and fixed.basis.shape[1] == fixed.intercept + len(columns.centres):
        return None
    sizes = np.abs(dataset.covariates).max(axis=0, initial=0.0)
    slopes = rng.normal(size=len(sizes)) / np.where(sizes > 0, sizes, 1.0)
    combination = (dataset.covariates - columns.centres) @ slopes
    own = rows.solver.design
    along = own.fixed.basis.T @ own.fixed.noise.whiten(combination)
    coef = np.zeros(len(columns.positions))
    if has_dummies:
        beta = rng.normal(size=len(scan.kept))
        beta -= rows.solver.coefficients(0.0, own.images(beta[:, None]))[:, 0]
        along += own.scan.loadings @ beta
        # A column that was constant is such a combination by itself.
        shift = dataset.predictors.dense(slice(0, 1), slice(0, len(dataset.labels)))[0].astype(
            float
        )
        coef = rng.normal(size=len(shift)) / np.maximum(np.abs(shift), 1.0)
        shift[scan.kept] = scan.shift
        coef[scan.kept] = beta / own.scan.scale
        columns = replace(columns, labels=[], positions=np.arange(len(shift)), shift=shift)
    (intercept,), fitted, _ = np.split(to_basis(rows) @ along, _ends(rows))
    return Predictor(columns, coef, slopes - fitted, -float(intercept))


def _columns(rows: TrainingData) -> PredictorColumns:
    """The predictor's columns. They are kept with the design, so its regressions share them."""
    dataset = rows.dataset
    scan = rows.given.scan
    if (info := dataset.design_info) is None:
        raise portable.lost_function_error()

    def compute() -> PredictorColumns:
        loaded = dataset.origin.loaded
        outcome = dataset.origin.outcome
        finite = {k: v[np.isfinite(v)] for k, v in loaded.items() if k not in outcome}
        ends = {name: (v.min(), v.max()) for name, v in finite.items() if len(v)}
        labels = [] if dataset.kernels else rows.given.labels
        ends |= dict(zip(labels, zip(scan.low, scan.high, strict=True), strict=False))
        ranges = pd.DataFrame(list(ends.values()), list(ends), ["low", "high"], float)
        known = replace(info, ranges=ranges, missing_codes=rows.missing_codes)
        if not dataset.kernels:
            return PredictorColumns(known, labels, scan.kept, scan.shift, _centres(rows))
        kernels, means = kernel_columns(dataset)
        # No mean can stand in for a sample that has no kernel.
        policy = "raise" if info.missing.predictors == "raise" else "drop"
        known = replace(
            known,
            kernels=kernels,
            labels=[],
            tables={name: each for name, each in info.tables.items() if name != "predictors"},
            missing=replace(info.missing, predictors=policy),
            means=None,
        )
        return PredictorColumns(known, [], np.arange(means.size), means.ravel(), _centres(rows))

    return rows.given.cached("columns", compute)
