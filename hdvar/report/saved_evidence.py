"""What a result that has no data left can still draw on."""

from dataclasses import dataclass

from hdvar.design.predictors import ROUTINE_WIDTH
from hdvar.design.summaries import LeastSquares, Spectrum
from hdvar.inference.estimate import Estimate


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
