"""From a Dataset to a Regression: adjust, scan, and vet what the scan found."""

from hdvar._support.once import Remembers, once
from hdvar.design.adjustment import Adjustment, Outcome
from hdvar.design.passes import changed_error
from hdvar.design.predictor_cov import PredictorCov
from hdvar.design.predictors import Predictors
from hdvar.design.regression import Regression
from hdvar.design.scan import scan
from hdvar.exceptions import Remarks
from hdvar.inputs import suspects
from hdvar.inputs.dataset import Dataset

# Larger data are first read by fit(), which can refuse the work or show its progress.
_READ_AT_ONCE = 2e8


class Preparation(Remembers):
    def __init__(self, dataset: Dataset, covariance: PredictorCov, standardize: bool) -> None:
        super().__init__()
        self.dataset, self.covariance, self._standardize = dataset, covariance, standardize
        self._adjusted = self._adjust(dataset.intercept)
        self._fingerprint = None
        if dataset.predictors.cost > _READ_AT_ONCE:
            self._fingerprint = dataset.predictors.fingerprint()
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
    def is_scanned(self) -> bool:
        return self.has_computed("_scanned")

    def _adjust(self, intercept: bool) -> tuple[Adjustment, Outcome]:
        dataset = self.dataset
        adjustment = Adjustment.of(dataset.covariates, dataset.covariate_labels, intercept)
        return adjustment, adjustment.outcome(dataset.outcome, dataset.outcome_name)

    @once
    def _scanned(self) -> tuple[Regression, list[str]]:
        dataset, (adjustment, outcome) = self.dataset, self._adjusted
        table, labels = dataset.predictors, dataset.labels
        if self._fingerprint is not None and table.fingerprint() != self._fingerprint:
            raise changed_error()
        found, cross = scan(table, labels, adjustment, outcome.values[:, None], self._standardize)
        if len(found.ones) and not adjustment.intercept:
            adjustment, outcome = self._adjust(intercept=True)
            found, cross = scan(
                table, labels, adjustment, outcome.values[:, None], self._standardize
            )
        remarks = Remarks()
        suspects.inspect(dataset, found, cross[:, 0], adjustment.n, remarks)
        predictors = Predictors(found, adjustment, labels, self.covariance)
        return Regression(predictors, outcome, cross[:, 0]), remarks.messages
