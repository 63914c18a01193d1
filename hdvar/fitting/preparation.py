"""From Datasets to Regressions: adjust, scan, and vet what the scan found."""

from dataclasses import dataclass, replace

import numpy as np

from hdvar._support.once import Remembers, once
from hdvar._support.typing import Array
from hdvar.design.adjustment import Adjustment, Outcome
from hdvar.design.batch import Batch, batch_size
from hdvar.design.partitioned import Layout, Partitioned
from hdvar.design.passes import changed_error
from hdvar.design.predictor_cov import PredictorCov
from hdvar.design.predictors import Predictors
from hdvar.design.regression import Regression
from hdvar.design.scan import Scan, scan
from hdvar.design.split import Split
from hdvar.exceptions import Remark, Remarks
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.fingerprint import fingerprint
from hdvar.inputs.suspects import Profile
from hdvar.inputs.vetting import Vetting
from hdvar.methods import components

# Larger data are first read by fit(), which can refuse the work or show its progress.
_READ_AT_ONCE = 2e8


class SharedRows(Remembers):
    """Datasets that differ only in their outcome, and so share all the work on X."""

    def __init__(
        self, datasets: list[Dataset], covariance: PredictorCov, standardize: bool, several: bool
    ) -> None:
        """With `several`, a bad outcome is set aside in `refused`, and nothing warns."""
        super().__init__()
        self.covariance, self._standardize, self._several = covariance, standardize, several
        first = datasets[0]
        if first.partition and covariance.kind != "unknown":
            raise ValueError(
                "predictor_cov cannot be combined with components or random intercepts. Leave it "
                "out: drop1() and the ridge path need no knowledge of it."
            )
        self.adjustment = _adjustment(first, first.intercept)
        self.datasets: list[Dataset] = []
        self.refused: dict[int, ValueError] = {}  # by place among those given
        self._outcomes: list[Outcome] = []
        for place, dataset in enumerate(datasets):
            try:
                self._outcomes.append(
                    self.adjustment.outcome(dataset.outcome, dataset.outcome_name)
                )
                self.datasets.append(dataset)
            except ValueError as error:
                if not several:
                    raise
                self.refused[place] = error
        self._fingerprint, table = None, first.predictors
        # Gaps or products that came from X would go stale if it were edited before the scan.
        if table.cost > _READ_AT_ONCE and not (first.origin.was_read and table.is_editable):
            self._fingerprint = fingerprint(first)
        elif self.datasets:
            predictors = self.scanned()[0][0].predictors
            if covariance.kind == "given":
                predictors.whitener()  # A bad matrix is reported where it was passed.

    @once
    def scanned(self) -> list[tuple[Regression, list[Remark]]]:
        first, adjustment, outcomes = self.datasets[0], self.adjustment, self._outcomes
        table, labels = first.predictors, first.labels
        if self._fingerprint is not None and fingerprint(first) != self._fingerprint:
            raise changed_error()
        size = batch_size(*table.shape)
        values = _side_by_side(outcomes[:size])
        found, cross = scan(table, labels, adjustment, values, self._standardize)
        if len(found.ones) and not adjustment.intercept:
            adjustment = _adjustment(first, intercept=True)
            outcomes = [
                adjustment.outcome(each.outcome, each.outcome_name) for each in self.datasets
            ]
            values = _side_by_side(outcomes[:size])
            found, cross = scan(table, labels, adjustment, values, self._standardize)

        # Whitening would magnify float32's rounding, and a sparse product gains nothing by it.
        single = first.single and not (self.covariance.whitens or table.is_sparse)
        stands_for = first.kernels.stands_for[found.kept] if first.kernels else None
        if single or first.kernels:
            found = replace(found, single=single, stands_for=stands_for)
        vetting = Vetting(first, _profile(found, labels))
        if first.partition:
            names, random = first.partition.names, first.partition.random
            layout = Layout(names, random, first.partition.of_column[found.kept], stands_for)
            factors = layout.balancing(found)
            found, cross = found.rescaled(factors), cross * factors[:, None]
            predictors: Predictors = Partitioned(
                found, adjustment, labels, vetting.individuals, layout
            )
        else:
            predictors = Predictors(found, adjustment, labels, self.covariance, vetting.individuals)
        lengths = np.sqrt(adjustment.n * np.where(found.squares > 0, found.squares, np.inf))
        scanned = []
        for start in range(0, len(outcomes), size):
            part, datasets = outcomes[start : start + size], self.datasets[start : start + size]
            if start:
                values = _side_by_side(part)
                cross = predictors.cross(values)
            batch, remarks = (
                Batch(predictors, values, cross),
                [Remarks(self._several) for _ in part],
            )
            vetting.report(datasets, cross / lengths[:, None], remarks)
            scanned += [
                (Regression(batch, j, each), remarks[j].made) for j, each in enumerate(part)
            ]
        return scanned

    @once
    def splits(self) -> list[Split]:
        return [Split(regression) for regression, _ in self.scanned()]


@dataclass(frozen=True)
class Preparation:
    """One outcome's view of the rows that it shares."""

    shared: SharedRows
    place: int = 0

    @classmethod
    def of(cls, dataset: Dataset, covariance: PredictorCov, standardize: bool) -> "Preparation":
        return cls(SharedRows([dataset], covariance, standardize, several=False))

    @property
    def dataset(self) -> Dataset:
        return self.shared.datasets[self.place]

    @property
    def covariance(self) -> PredictorCov:
        return self.shared.covariance

    @property
    def regression(self) -> Regression:
        return self.shared.scanned()[self.place][0]

    @property
    def split(self) -> Split | None:
        return self.shared.splits()[self.place] if self.dataset.partition else None

    @property
    def components(self) -> int:
        return len(self.dataset.partition.names) if self.dataset.partition else 0

    @property
    def fitted(self) -> Regression:
        """What the ridge path, the checks and predictions use: components are weighted by REML."""
        split = self.split
        return components.weighted(split) if split and self.components > 1 else self.regression

    @property
    def remarks(self) -> list[Remark]:
        return [*self.dataset.remarks, *self.shared.scanned()[self.place][1]]

    @property
    def weighted(self) -> bool:
        return self.shared.adjustment.weighted

    @property
    def is_scanned(self) -> bool:
        return self.shared.has_computed("scanned")


def _adjustment(dataset: Dataset, intercept: bool) -> Adjustment:
    return Adjustment.of(dataset.covariates, dataset.covariate_labels, intercept, dataset.weights)


def _side_by_side(outcomes: list[Outcome]) -> Array:
    if len(outcomes) == 1:
        return outcomes[0].values[:, None]
    return np.array([outcome.values for outcome in outcomes]).T


def _profile(found: Scan, labels: list[str]) -> Profile:
    names = labels if len(found.kept) == len(labels) else [labels[j] for j in found.kept]
    return Profile(found.table, names, found.low, found.high, found.mean, found.deviation)
