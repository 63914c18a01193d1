"""Looking for what the user probably does not mean. What concerns X alone is done once."""

from hdvar._support.typing import Array
from hdvar.exceptions import Remarks
from hdvar.inputs import codes, repeats, suspects
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.suspects import Profile
from hdvar.tables.row_groups import first_alike


class Vetting:
    def __init__(self, dataset: Dataset, profile: Profile) -> None:
        self._profile = profile
        self._codes = {} if dataset.kernels else codes.in_predictors(dataset, profile)
        self._repeats = repeats.Repeats.of(dataset, profile, first_alike(profile.table))
        self.individuals = self._repeats.individuals if self._repeats else None

    def report(self, datasets: list[Dataset], correlations: Array, remarks: list[Remarks]) -> None:
        """`correlations` has a row for each predictor, and a column for each dataset's outcome."""
        for dataset, own in zip(datasets, remarks, strict=True):
            codes.report_codes(dataset, self._profile, self._codes, own)
        suspects.report_outcomes_among_predictors(datasets, self._profile, correlations, remarks)
        for dataset, own in zip(datasets, remarks, strict=True):
            if self._repeats:
                self._repeats.report(dataset, own)
            suspects.report_total_row(dataset.outcome, self._profile.table, own)
