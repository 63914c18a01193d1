"""What a result that has no data left can still draw on."""

from dataclasses import dataclass
from typing import NoReturn

from hdvar.design.predictors import ROUTINE_WIDTH
from hdvar.design.summaries import CrossValidation, LeastSquares, Spectrum
from hdvar.inference.addition import Addition
from hdvar.inference.estimate import Estimate


@dataclass(frozen=True)
class SavedEvidence:
    known_spectrum: Spectrum | None
    known_least_squares: LeastSquares | None
    known_estimates: dict[str, Estimate]
    known_cross_validation: CrossValidation | None
    known_additions: list[Addition] | None
    known_verdicts: dict[str, bool] | None = None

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

    def verdicts(self) -> dict[str, bool]:
        return self.known_verdicts or {}

    def cross_validation(self) -> CrossValidation:
        if self.known_cross_validation is None:
            raise ValueError(
                "This result was saved without its cross-validation, and no longer has its data. "
                "Fit the model again, and call ridge() before saving."
            )
        return self.known_cross_validation

    def predictor(self) -> NoReturn:
        raise no_rows_error()

    def left_out(self) -> NoReturn:
        raise no_rows_error()

    def additions(self) -> list[Addition]:
        if self.known_additions is None:
            raise _not_kept("table of what each component adds", "drop1()")
        return self.known_additions

    def saved(self, thorough: bool = True) -> "SavedEvidence":
        return self


def no_rows_error() -> ValueError:
    return ValueError(
        "This result was loaded or had its data removed, so it has no rows and no ridge "
        "coefficients: it cannot predict, give residuals or try another penalty. Fit the model "
        "again for those. Its estimates, intervals and ridge().cv_error still work."
    )


def _not_kept(what: str, request: str) -> ValueError:
    return ValueError(
        f"This result no longer has its data, and its {what} was not computed beforehand: with "
        f"a Gram matrix over {ROUTINE_WIDTH:,} wide that happens only on request. Fit again, and "
        f"ask for {request} before saving."
    )
