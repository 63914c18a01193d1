"""From Datasets to Problems: adjust the outcomes, scan X, and check the data."""

from dataclasses import replace

from hdvar._support.caching import Cache, cached
from hdvar._support.numerics import Array
from hdvar.exceptions import Remark, Remarks, changed_error
from hdvar.inputs.arguments.shared import Arguments
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.warnings import missing_codes
from hdvar.inputs.warnings.data_checks import check_data
from hdvar.inputs.warnings.profile import Profile
from hdvar.inputs.warnings.row_structure import Structure, structures
from hdvar.problem.fixed_effects import FixedEffects, Outcome
from hdvar.problem.noise.covariance import noise_cov
from hdvar.problem.problem import Design, Problem, outcomes_per_problem, side_by_side
from hdvar.problem.scan import Scan, scan

# Larger data are first read by fit(), which can refuse the work or show its progress.
_READ_AT_ONCE = 2e8


class Sample(Cache):
    """The outcomes that were observed in the same rows, and so share all the work on X."""

    def __init__(self, datasets: dict[str, Dataset], arguments: Arguments) -> None:
        """Check each outcome. Of several, a bad one goes into `refused`, without a warning."""
        super().__init__()
        self.predictor_cov = arguments.predictor_cov
        self.single = arguments.single
        self._standardize = arguments.standardize
        self.several = arguments.several
        self.first = first = next(iter(datasets.values()))
        if first.components and self.predictor_cov.is_assumed:
            raise ValueError(
                "predictor_cov cannot be combined with components or random intercepts. Leave it "
                "out: fit() and drop1() need no knowledge of it."
            )
        if first.dependence and self.predictor_cov.is_assumed:
            raise ValueError(
                "predictor_cov cannot be combined with groups or time, since it serves only "
                "independent rows. Leave it out: fit() needs no knowledge of it."
            )
        # The likelihood of the noise's correlation is differenced, which float32 would not bear.
        self._single = self.single and not first.dependence
        self.noise = noise_cov(len(first.outcome), first.weights)
        self._fixed = self._fixed_effects(first.intercept)
        self.datasets: dict[str, Dataset] = {}
        self.refused: dict[str, Exception] = {}
        self._outcomes: list[Outcome] = []
        for name, dataset in datasets.items():
            try:
                self._outcomes.append(self._fixed.adjust(dataset.outcome, dataset.outcome_name))
                self.datasets[name] = dataset
            except ValueError as error:
                if not self.several:
                    raise
                self.refused[name] = error

        self._fingerprint = None
        table = first.predictors
        # Gaps or products that came from X would go stale if it were edited before the scan.
        if table.cost > _READ_AT_ONCE and not (first.origin.was_read and table.is_editable):
            self._fingerprint = first.fingerprint()
        elif self.datasets:
            problem, _ = self.problem(next(iter(self.datasets)))
            if self.predictor_cov.is_known:
                problem.design.whitener()  # A bad matrix is reported where it was passed.

    @property
    def is_scanned(self) -> bool:
        return self.known("_scanned") is not None

    def problem(self, name: str) -> tuple[Problem, int]:
        """The problem that holds an outcome, and its place there."""
        return self._scanned()[name][:2]

    def remarks(self, name: str) -> list[Remark]:
        """What has been said of an outcome's data so far."""
        later = self._scanned()[name][2] if self.is_scanned else []
        return [*self.datasets[name].remarks, *later]

    @cached
    def structures(self) -> list[Structure]:
        """The ways in which these rows might depend on each other."""
        return structures(self.first)

    def _fixed_effects(self, intercept: bool) -> FixedEffects:
        first = self.first
        return FixedEffects.of(first.covariates, first.covariate_labels, intercept, self.noise)

    def _scan(self, fixed: FixedEffects, outcomes: list[Outcome]) -> tuple[Scan, Array]:
        table = self.first.predictors
        labels = self.first.labels
        kernels = self.first.kernels
        # Whitening would magnify float32's rounding, and a sparse product gains nothing by it.
        single = self._single and not (self.predictor_cov.whitens or table.is_sparse)
        column_scan, cross = scan(
            table, labels, fixed, side_by_side(outcomes), self._standardize, single
        )
        if kernels:
            column_scan = replace(column_scan, multiplicity=kernels.multiplicity(column_scan.kept))
        return column_scan, cross

    @cached
    def _scanned(self) -> dict[str, tuple[Problem, int, list[Remark]]]:
        first = self.first
        fixed = self._fixed
        outcomes = self._outcomes
        if self._fingerprint is not None and first.fingerprint() != self._fingerprint:
            raise changed_error()
        names = list(self.datasets)
        datasets = list(self.datasets.values())
        size = outcomes_per_problem(*first.predictors.shape)
        column_scan, cross = self._scan(fixed, outcomes[:size])
        if column_scan.constant and not fixed.intercept:
            fixed = self._fixed_effects(intercept=True)
            outcomes = [fixed.adjust(each.outcome, each.outcome_name) for each in datasets]
            column_scan, cross = self._scan(fixed, outcomes[:size])

        profile = Profile(first, column_scan)
        self.missing_codes = missing_codes.in_predictors(profile)
        design = Design(
            column_scan,
            fixed,
            first.labels,
            self.predictor_cov,
            profile.individuals(),
            dependence=first.dependence,
        )
        if first.components:
            design, factors = design.with_components(first.components.select(column_scan.kept))
            cross = cross * factors[:, None]
        scanned = {}
        for start in range(0, len(outcomes), size):
            part = slice(start, start + size)
            if start:
                cross = design.transposed_times(side_by_side(outcomes[part]))
            problem = Problem(design, outcomes[part], cross)
            remarks = [Remarks(self.several) for _ in names[part]]
            check_data(profile, datasets[part], design.correlations(cross), remarks)
            for place, (name, own) in enumerate(zip(names[part], remarks, strict=True)):
                scanned[name] = problem, place, own.made
        return scanned
