"""The paper's first alternative (section 5): T₂ from the fitted values of a ridge regression."""

from hdvar._support import validation
from hdvar.design.regression import Regression
from hdvar.design.summaries import Spectrum
from hdvar.inference.checks import Check
from hdvar.inference.estimate import Estimate, NotIdentifiedError, require_uneven
from hdvar.inference.scrutiny import Scrutiny
from hdvar.methods import linear
from hdvar.methods.method import Method, Request


def estimate(spectrum: Spectrum, *, penalty: float | None = None) -> Estimate:
    """`penalty` is added to XᵀX/n. The default is the best one for an SNR of 1."""
    require_uneven(spectrum)
    penalty = spectrum.level if penalty is None else validation.between(penalty, "penalty")
    ell = spectrum.eigenvalues
    shares = (ell / (ell + penalty / spectrum.level)) ** 2
    noise, signal = float(spectrum.mean(shares)), float(spectrum.mean(shares * ell))
    if not signal - noise > 1e-9 * signal:
        raise NotIdentifiedError(
            f"With penalty={penalty:g}, ridge regression fits signal and noise alike. Use a "
            f"penalty nearer to the mean eigenvalue, {spectrum.level:.4g}."
        )
    return linear.from_statistic(spectrum, shares, noise, signal, settings={"penalty": penalty})


class Ridge(Method):
    name = "ridge"
    cov_types = ("conditional",)
    options = ("penalty",)

    def estimate(self, data: Regression, request: Request, spectral: bool) -> Estimate:
        return estimate(data.spectrum(), **request.options)

    def checks(self, fit: Scrutiny) -> list[Check]:
        return fit.even_signal() + fit.in_range()
