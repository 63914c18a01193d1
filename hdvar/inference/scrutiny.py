"""A fit under scrutiny, and the groups of checks that methods choose from."""

from dataclasses import dataclass

import numpy as np

from hdvar.design.probes import DEFAULT_PROBES
from hdvar.design.regression import Regression
from hdvar.design.summaries import Traces
from hdvar.inference import checks, referees
from hdvar.inference.checks import Check, Dispersion
from hdvar.inference.estimate import Estimate

_HEAVY_ABOVE = 0.5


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

    def correlated(self, traces: Traces) -> bool:
        return Dispersion.of(traces, self.data.predictors.adjustment).shows_correlation

    def even_signal(self, reported_errors: bool = False) -> list[Check]:
        if not self.others:
            return []
        reml, path, spectrum = self.others["reml"], self.others["ridgepath"], self.data.spectrum()
        evidence = (self.estimate, spectrum, reml, path, self._unit)
        correlated = self.correlated(spectrum.traces())
        heavy_tails = self.data.cross_validation().kurtosis_beyond_chance > _HEAVY_ABOVE
        errors = checks.moment_errors(*evidence, correlated) if reported_errors else []
        return checks.even_signal(*evidence, correlated, heavy_tails) + errors

    def even_components(self, confirm: bool) -> list[Check]:
        """`data` weights the components by REML, whose fit of that one kernel is then its own."""
        if not self.others:
            return []
        spectrum, path = self.data.spectrum(), self.others["ridgepath"]
        reml, correlated = self.others["reml"], self.correlated(spectrum.traces())
        heavy_tails = self.data.cross_validation().kurtosis_beyond_chance > _HEAVY_ABOVE
        found = checks.even_signal(reml, spectrum, reml, path, self._unit, correlated, heavy_tails)
        return (
            found + [checks.agrees_with_path(self.estimate, path, self._unit, correlated)] * confirm
        )

    def sparse_signal(self) -> list[Check]:
        if not self.others:
            return []
        return [checks.sparse_signal(self.estimate, self.others["ridgepath"], self._unit)]

    def referees(self) -> list[Check]:
        """Every method's fit meets these."""
        if not self.others:
            return []
        spectrum, reml, cv = self.data.spectrum(), self.others["reml"], self.data.cross_validation()
        return [
            *referees.against_least_squares(self.estimate, spectrum, reml, self._unit),
            referees.against_cross_validation(self.estimate, cv, self._unit),
        ]

    def tails(self, has_robust: bool) -> list[Check]:
        """For any fit whose standard errors assume Gaussian noise."""
        estimate, data = self.estimate, self.data
        if not self.others or estimate.is_robust or np.isnan(estimate.sigma2_error):
            return []
        return [referees.gaussian_errors(estimate, data.cross_validation(), data.n, has_robust)]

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
        return [*found, checks.uncorrelated(Dispersion.of(traces, data.predictors.adjustment))]

    def in_range(self, strict: bool = False, total: bool = False) -> list[Check]:
        found = [checks.in_range(self.estimate, self._unit, strict)]
        return found + [checks.total_in_range(self.estimate, self._unit)] * total
