"""A fit under scrutiny, and the groups of checks that methods choose from."""

from dataclasses import dataclass

import numpy as np

from hdvar.design.probes import DEFAULT_PROBES
from hdvar.design.regression import Regression
from hdvar.inference import checks
from hdvar.inference.checks import Check
from hdvar.inference.estimate import Estimate


@dataclass(frozen=True)
class Scrutiny:
    """A group that needs the other estimates is empty without them."""

    data: Regression
    estimate: Estimate
    spectral: bool
    others: dict[str, Estimate]  # REML and the ridge path, if the spectrum was taken

    @property
    def _unit(self) -> float:
        return self.data.outcome.unit

    def even_signal(self, reported_errors: bool = False) -> list[Check]:
        if not self.others:
            return []
        reml, path = self.others["reml"], self.others["ridgepath"]
        evidence = (self.estimate, self.data.spectrum(), reml, path, self._unit)
        errors = checks.moment_errors(*evidence) if reported_errors else []
        return checks.even_signal(*evidence) + errors

    def sparse_signal(self) -> list[Check]:
        if not self.others:
            return []
        return [checks.sparse_signal(self.estimate, self.others["ridgepath"], self._unit)]

    def referees(self) -> list[Check]:
        if not self.others:
            return []
        spectrum, reml = self.data.spectrum(), self.others["reml"]
        return checks.against_least_squares(self.estimate, spectrum, reml, self._unit)

    def whitening(self, unit_variance: bool = False) -> list[Check]:
        data, found = self.data, []
        if self.spectral:
            traces = data.spectrum().traces()
        else:
            traces = data.predictors.probe_traces(DEFAULT_PROBES, np.random.default_rng(0))
        if data.predictors.covariance.kind == "generic":
            found.append(checks.enough_rows_for_covariance(self.estimate, data.n, data.d))
        if unit_variance:
            found.append(checks.unit_variance(self.estimate, traces))
        return [*found, checks.uncorrelated(traces)]

    def in_range(self, strict: bool = False, total: bool = False) -> list[Check]:
        found = [checks.in_range(self.estimate, self._unit, strict)]
        return found + [checks.total_in_range(self.estimate, self._unit)] * total
