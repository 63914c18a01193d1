"""The one problem that every fit solves.

    Y = Cγ + X₁β₁ + X₂β₂ + ... + ε,   Var ε = σ²R

Y has a column for each outcome, C holds the fixed effects, and each Xₖ is a component with
the kernel Kₖ ∝ XₖXₖᵀ. A given kernel comes as a factor Xₖ. A plain fit has one outcome, one
component and R = I. Nothing is solved here: a Design and a Problem only keep what `solvers`
computes from them.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from hdvar._support import memory
from hdvar._support.caching import Cache, cached
from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.exceptions import kernel_error
from hdvar.problem import passes
from hdvar.problem.fixed_effects import FixedEffects, Outcome, project_out
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.predictor_cov import PredictorCov
from hdvar.problem.scan import Scan
from hdvar.problem.whitening import Whitener

ISOLATED_BELOW = 1e-9  # of 1 less a row's leverage


@dataclass(frozen=True)
class Components:
    """Named sets of columns, each with a variance of its own."""

    names: list[str]
    random: list[bool]  # whether each is a random intercept
    of_column: Array  # (columns,): the number of each column's component

    def select(self, positions: Array) -> "Components":
        """The components of the columns at `positions` alone."""
        return replace(self, of_column=self.of_column[positions])

    def balancing(self, scan: Scan) -> tuple[Array, Array]:
        """Factors for the columns that make tr(XₖXₖᵀ) the same for all k, and what each was."""
        # A random intercept's indicator columns are not standardized.
        factors = np.where(np.array(self.random)[self.of_column], scan.scale, 1.0)
        totals = np.bincount(self.of_column, scan.squares * factors**2, len(self.names))
        if not totals.all():
            raise ValueError(
                f"The component {listing(np.array(self.names)[totals == 0])} has nothing left: its "
                "columns are constant, or the covariates explain them. Leave it out."
            )
        return factors * np.sqrt(scan.squares.sum() / len(totals) / totals)[self.of_column], totals


@dataclass(frozen=True)
class Mixture:
    """How a design with the one kernel ΣwₖKₖ was made from one with components."""

    whole: "Design"
    weights: Array  # (components,)
    positions: Array  # of the columns whose weight is not 0
    factors: Array  # that those were multiplied by


@dataclass(frozen=True)
class Selection:
    """How a design was made from another, by adding some predictors to its fixed effects.

    Their columns stay in X, with nothing left of them.
    """

    whole: "Design"
    positions: Array  # among the columns that vary
    columns: Array  # (rows, selected): in the caller's units, less their shifts


@dataclass(eq=False, repr=False)
class Design(Cache):
    """All of a problem but its outcomes. Any number of outcomes on the same rows share it."""

    scan: Scan  # X. With components it is balanced, so that XXᵀ is the mean of their kernels.
    fixed: FixedEffects
    all_labels: list[str]  # constant columns included
    predictor_cov: PredictorCov = field(default_factory=PredictorCov)
    duplicates: Array | None = None  # rows with equal entries are left out together
    components: Components | None = None  # None if X is one component with no name
    mixture: Mixture | None = None
    selection: Selection | None = None
    dependence: Dependence | None = None  # of rows whose correlation is still to be estimated
    before_decorrelation: "Design | None" = None
    kernel_traces: Array | None = None  # tr(XₖXₖᵀ) of each component, before it was balanced

    def __post_init__(self) -> None:
        rows, columns = self.scan.table.shape
        multiplicity = self.scan.multiplicity
        self.n = self.fixed.n
        self.d = columns if multiplicity is None else round(multiplicity.sum())
        if self.selection:
            self.d -= len(self.selection.positions)
        self.wide = rows <= columns
        self.width = min(rows, columns)  # of the smaller Gram matrix
        self.component_names = self.components.names if self.components else []
        self.kernel_count = len(self.component_names) or 1

    @property
    def labels(self) -> list[str]:
        """The labels of the columns that vary."""
        return [self.all_labels[j] for j in self.scan.kept]

    @property
    def total_variance(self) -> float:
        """tr(XᵀX)/n, which is the mean eigenvalue of XXᵀ."""
        return float(self.scan.squares.sum()) / self.n

    @property
    def component_of(self) -> Array:
        """The number of each column's component."""
        return self.components.of_column if self.components else np.zeros(len(self.scan.kept), int)

    @property
    def component_sizes(self) -> Array:
        """The number of predictors in each component."""
        sizes = np.bincount(self.component_of, self.scan.multiplicity, self.kernel_count)
        return np.rint(sizes).astype(int)

    def scan_of(self, component: int) -> Scan:
        """The scan of one component's columns, Xₖ."""
        return self.scan.subset(np.flatnonzero(self.component_of == component))

    @cached
    def whitener(self) -> Whitener | None:
        """Σ^(-1/2), or None if the columns are left as they are."""
        if self.selection and self.predictor_cov.whitens:
            return self.selection.whole.whitener()
        return self.predictor_cov.whitener(self.scan, self.all_labels, self.n, self.columns)

    @cached
    def unwhitened(self) -> "Design":
        """This design with nothing assumed of Σ."""
        selection = self.selection
        if selection:
            selection = replace(selection, whole=selection.whole.unwhitened())
        return replace(self, predictor_cov=PredictorCov(), selection=selection)

    @cached
    def predictable(self) -> Array:
        """A mask that is False where the covariates fit a row by itself, as with its own level."""
        return 1 - np.sum(self.fixed.basis**2, axis=1) > ISOLATED_BELOW

    def with_components(self, components: Components) -> tuple["Design", Array]:
        """This X divided into components, and the factors by which its columns were balanced."""
        factors, traces = components.balancing(self.scan)
        divided = replace(
            self,
            scan=self.scan.rescaled(factors),
            predictor_cov=PredictorCov(),
            components=components,
            kernel_traces=traces,
        )
        return divided, factors

    def level_of_row(self, component: int) -> Array:
        """For a random intercept, the number of the column in which each row has its 1, or -1."""
        scan = self.scan_of(component)
        scan = replace(scan, noise=scan.noise.diagonal)
        numbers = np.arange(len(scan.kept)) + 1
        sums = passes.product(scan, (numbers * scan.scale)[:, None])[:, 0]
        return np.rint(sums / scan.noise.intercept + scan.shift @ numbers).astype(int) - 1

    def times(self, vectors: Array) -> Array:
        """X @ vectors, for (d, k) vectors, in one pass. Nothing is projected out."""
        return passes.product(self.scan, vectors)

    def transposed_times(self, vectors: Array) -> Array:
        """Xᵀ @ vectors, for (rows, k) vectors, in the same way."""
        return passes.product(self.scan, vectors, transpose=True)

    def images(self, combinations: Array | sparse.csc_matrix) -> Array:
        """The adjusted X times (d, k) vectors. Sparse ones have one entry each."""
        if isinstance(combinations, np.ndarray):
            return project_out(self.fixed.basis, self.times(combinations))
        used, places = np.unique(combinations.indices, return_inverse=True)
        columns = passes.load(self.scan.subset(used))[:, places]
        return project_out(self.fixed.basis, columns) * combinations.data

    def correlations(self, cross: Array) -> Array:
        """Each column's correlation with each outcome, given the fixed effects, from XᵀY."""
        lengths = np.sqrt(self.n * np.where(self.scan.squares > 0, self.scan.squares, np.inf))
        return cross / lengths[:, None]

    def columns(self, purpose: str) -> Array:
        """Load the adjusted X, not whitened by Σ, as one (rows, d) array."""
        table = self.scan.table
        if self.scan.multiplicity is not None:
            raise kernel_error(purpose)
        if not table.in_memory:
            raise ValueError(
                f"{purpose} needs all of X in memory as a dense array, and X is {table.kind}. "
                "Load it into a NumPy array yourself if it fits, or choose another option."
            )
        rows, d = table.shape
        memory.require(4 * 8 * rows * d, f"{purpose} on {rows:,} x {d:,}", "Choose another.")
        x = project_out(self.fixed.basis, passes.load(self.scan))
        x[:, self.scan.squares == 0] = 0
        return x


def outcomes_per_problem(rows: int, d: int) -> int:
    """How many outcomes keep a problem's working arrays within some tens of megabytes."""
    return max(min(2**23 // d, 2**21 // rows, 1024), 1)


class Problem(Cache):
    """Outcomes on one design, whose costly steps are taken together as matrix products."""

    def __init__(self, design: Design, outcomes: list[Outcome], cross: Array | None) -> None:
        """`cross` is XᵀY, of shape (d, outcomes) and not whitened by Σ, if it is at hand."""
        super().__init__()
        self.design = design
        self.outcomes = outcomes
        self.y = side_by_side(outcomes)
        self._norms = None if cross is None else _squared_norms(cross)
        # For many outcomes on a wide X it would be larger than they are, and is seldom needed.
        self._cross = None if design.wide and len(outcomes) > 1 else cross

    def cross_products(self) -> Array:
        """Σ^(-1/2) XᵀY, of shape (d, outcomes). It may cost a pass over X."""
        cross = self._cross
        whitener = self.design.whitener()
        if cross is None:
            cross = self.design.transposed_times(self.y)
        return cross if whitener is None else whitener.transposed_times(cross)

    @cached
    def cross_norms(self) -> Array:
        """‖Σ^(-1/2) Xᵀy‖² for each outcome."""
        if self._norms is None or self.design.predictor_cov.whitens:
            return _squared_norms(self.cross_products())
        return self._norms

    def unwhitened(self) -> "Problem":
        """This problem with nothing assumed of Σ, so that no wrong Σ blinds a check."""
        if not self.design.predictor_cov.whitens:
            return self
        design = self.design.unwhitened()
        return self.cached("unwhitened", lambda: Problem(design, self.outcomes, self._cross))

    def reweighted(self, place: int, weights: Array, single: bool = False) -> "Problem":
        """One outcome's problem with the one kernel ΣwₖKₖ. A weight of 0 leaves a component out.

        With `single`, a wide X's kernel is first decomposed in float32.
        """
        whole = self.design
        by_column = (weights * whole.kernel_count / weights.sum())[whole.component_of]
        positions = np.flatnonzero(by_column)
        factors = np.sqrt(by_column[positions])
        scan = whole.scan.subset(positions).rescaled(factors)
        if single and len(positions) >= len(self.y):
            scan = replace(scan, single=True)
        design = replace(
            whole,
            scan=scan,
            components=None,
            mixture=Mixture(whole, weights, positions, factors),
            before_decorrelation=None,
        )
        cross = None if self._cross is None else (self._cross[positions, place] * factors)[:, None]
        return Problem(design, [self.outcomes[place]], cross)


def decorrelated(design: Design, outcomes: list[Outcome], corr: NoiseCorr) -> Problem:
    """The problem WY = WCγ + WXβ + Wε, whose rows are independent if their correlation was R."""
    fixed = design.fixed.decorrelated(corr)
    outcomes = list(map(fixed.readjust, outcomes))
    scan, cross = passes.rescanned(design.scan, fixed, side_by_side(outcomes))
    whitened = Design(scan, fixed, design.all_labels, before_decorrelation=design)
    if design.components:
        whitened, factors = whitened.with_components(design.components)
        cross = cross * factors[:, None]
    return Problem(whitened, outcomes, cross)


def with_selected(whole: Design, outcome: Outcome, positions: Array) -> Problem:
    """The problem in which the predictors at `positions` are fixed effects."""
    scan = whole.scan
    loaded = passes.load(whole.scan.subset(positions))
    fixed = whole.fixed.extended(loaded)
    added = whole.transposed_times(fixed.basis[:, -len(positions) :]).T
    squares = scan.squares - np.einsum("ij,ij->j", added, added)
    squares[squares < 1e-12 * scan.squares] = 0
    squares[positions] = 0
    design = replace(
        whole,
        scan=replace(scan, loadings=np.vstack([scan.loadings, added]), squares=squares),
        fixed=fixed,
        selection=Selection(whole, positions, scan.noise.unwhiten(loaded) * scan.scale[positions]),
        before_decorrelation=None,
    )
    outcome = fixed.rescaled(outcome, outcome.values)
    return Problem(design, [outcome], design.transposed_times(outcome.values[:, None]))


def side_by_side(outcomes: list[Outcome]) -> Array:
    """Y, of shape (rows, outcomes)."""
    if len(outcomes) == 1:
        return outcomes[0].values[:, None]
    return np.array([outcome.values for outcome in outcomes]).T


def _squared_norms(columns: Array) -> Array:
    """‖c‖² for each column c."""
    return np.einsum("ij,ij->j", columns, columns)
