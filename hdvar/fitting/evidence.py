"""What a result computes on demand: from its model's data, or from what was saved."""

from contextlib import suppress
from dataclasses import dataclass

from hdvar._support import progress_bars
from hdvar.design.prepared import ROUTINE_WIDTH, Design
from hdvar.design.summaries import LeastSquares, Spectrum
from hdvar.exceptions import TooLargeError
from hdvar.inference.estimate import Estimate, NotIdentifiedError
from hdvar.methods import METHODS

COMPARED = ("moments", "ols", "reml", "eigenprism", "ridgepath")


@dataclass(frozen=True)
class SavedEvidence:
    known_spectrum: Spectrum | None
    known_least_squares: LeastSquares | None
    known_estimates: dict[str, Estimate]

    def spectrum(self) -> Spectrum:
        if self.known_spectrum is None:
            raise _not_kept("spectrum", "test_signal()")
        return self.known_spectrum

    def least_squares(self) -> LeastSquares:
        if self.known_least_squares is None:
            raise _not_kept("least-squares fit", "its attribute classical")
        return self.known_least_squares

    def routine_least_squares(self) -> LeastSquares | str:
        return self.known_least_squares or "not computed before the data were removed"

    def estimates(self) -> dict[str, Estimate]:
        self.spectrum()
        return self.known_estimates

    def saved(self) -> "SavedEvidence":
        return self


def _not_kept(what: str, request: str) -> ValueError:
    return ValueError(
        f"This result no longer has its data, and its {what} was not computed beforehand: with "
        f"a Gram matrix over {ROUTINE_WIDTH:,} wide that happens only on request. Fit again, and "
        f"ask for {request} before saving."
    )


@dataclass(frozen=True)
class LiveEvidence:
    design: Design
    progress: bool | None

    @property
    def known_spectrum(self) -> Spectrum | None:
        return self.design.known_spectrum

    def spectrum(self) -> Spectrum:
        with progress_bars.showing(self.progress):
            return self.design.spectrum()

    def least_squares(self) -> LeastSquares:
        with progress_bars.showing(self.progress):
            return self.design.least_squares()

    def routine_least_squares(self) -> LeastSquares | str:
        """The fit, or why it is left out of a summary."""
        if not self.design.least_squares_is_routine:
            return "not computed at this size: ask for .classical"
        try:
            return self.least_squares()
        except TooLargeError:
            return "not computed: too large for memory"

    def estimates(self) -> dict[str, Estimate]:
        """One for each compared method that these data allow."""
        design, spectrum = self.design, self.spectrum()
        traces = spectrum.traces() if design.predictor_cov.kind == "unknown" else None
        summaries = {"moments": design.moments(traces), "ols": self.least_squares()}
        estimates = {}
        for name in COMPARED:
            with suppress(NotIdentifiedError):
                estimates[name] = METHODS[name].estimate(summaries.get(name, spectrum))
        return estimates

    def saved(self) -> SavedEvidence:
        if self.design.is_routine or self.known_spectrum is not None:
            return SavedEvidence(self.spectrum(), self.least_squares(), self.estimates())
        fit = self.routine_least_squares()
        return SavedEvidence(None, None if isinstance(fit, str) else fit, {})
