"""From a Dataset to a Regression: adjust, scan, and vet what the scan found."""

import numpy as np

from hdvar._support.once import Remembers, once
from hdvar._support.typing import Array
from hdvar.design.adjustment import Adjustment, Outcome
from hdvar.design.passes import changed_error
from hdvar.design.predictor_cov import PredictorCov
from hdvar.design.predictors import Predictors
from hdvar.design.regression import Regression
from hdvar.design.scan import Scan, scan
from hdvar.exceptions import Remarks
from hdvar.inputs import suspects
from hdvar.inputs.codes import report_codes
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.fingerprint import fingerprint
from hdvar.inputs.repeats import individuals, report_repeats
from hdvar.tables.row_groups import first_alike

# Larger data are first read by fit(), which can refuse the work or show its progress.
_READ_AT_ONCE = 2e8


class Preparation(Remembers):
    def __init__(self, dataset: Dataset, covariance: PredictorCov, standardize: bool) -> None:
        super().__init__()
        self.dataset, self.covariance, self._standardize = dataset, covariance, standardize
        self._adjusted = self._adjust(dataset.intercept)
        self._fingerprint = None
        table = dataset.predictors
        # Gaps or products that came from X would go stale if it were edited before the scan.
        if table.cost > _READ_AT_ONCE and not (dataset.origin.was_read and table.is_editable):
            self._fingerprint = fingerprint(dataset)
        else:
            predictors = self.regression.predictors
            if covariance.kind == "given":
                predictors.whitener()  # A bad matrix is reported where it was passed.

    @property
    def regression(self) -> Regression:
        return self._scanned()[0]

    @property
    def remarks(self) -> list[str]:
        return [*self.dataset.remarks, *self._scanned()[1]]

    @property
    def weighted(self) -> bool:
        return self._adjusted[0].weighted

    @property
    def is_scanned(self) -> bool:
        return self.has_computed("_scanned")

    def _adjust(self, intercept: bool) -> tuple[Adjustment, Outcome]:
        dataset = self.dataset
        adjustment = Adjustment.of(
            dataset.covariates, dataset.covariate_labels, intercept, dataset.weights
        )
        return adjustment, adjustment.outcome(dataset.outcome, dataset.outcome_name)

    @once
    def _scanned(self) -> tuple[Regression, list[str]]:
        dataset, (adjustment, outcome) = self.dataset, self._adjusted
        table, labels = dataset.predictors, dataset.labels
        if self._fingerprint is not None and fingerprint(dataset) != self._fingerprint:
            raise changed_error()
        found, cross = scan(table, labels, adjustment, outcome.values[:, None], self._standardize)
        if len(found.ones) and not adjustment.intercept:
            adjustment, outcome = self._adjust(intercept=True)
            found, cross = scan(
                table, labels, adjustment, outcome.values[:, None], self._standardize
            )
        remarks = Remarks()
        profile = _profile(found, labels, cross[:, 0], adjustment.n)
        report_codes(dataset, profile, remarks)
        suspects.report_outcome_among_predictors(dataset, profile, remarks)
        first = first_alike(found.table)
        report_repeats(dataset, profile, first, remarks)
        suspects.report_total_row(dataset.outcome, found.table, remarks)
        predictors = Predictors(
            found, adjustment, labels, self.covariance, individuals(dataset, profile, first)
        )
        return Regression(predictors, outcome, cross[:, 0]), remarks.messages


def _profile(found: Scan, labels: list[str], cross: Array, n: int) -> suspects.Profile:
    lengths = np.sqrt(n * np.where(found.squares > 0, found.squares, np.inf))
    names = labels if len(found.kept) == len(labels) else [labels[j] for j in found.kept]
    return suspects.Profile(
        found.table, names, found.low, found.high, found.mean, found.deviation, cross / lengths
    )
