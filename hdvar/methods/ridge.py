"""The paper's first alternative (section 5): T₂ from the fitted values of a ridge regression."""

from hdvar._support import validation
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference import checks
from hdvar.inference.estimate import Estimate
from hdvar.methods import linear
from hdvar.methods.method import Method
from hdvar.solvers.statistics import Spectrum


def estimate(spectrum: Spectrum, *, penalty: float | None = None) -> Estimate:
    """T₂ = ‖Xβ̂‖²/n = mean(z²λ²/(λ + penalty)²), where `penalty` is added to XᵀX/n.

    The default is the mean eigenvalue, which is the best penalty for an SNR of 1.
    """
    spectrum.require_identified()
    penalty = (
        spectrum.mean_eigenvalue if penalty is None else validation.between(penalty, "penalty")
    )
    ell = spectrum.eigenvalues
    factors = (ell / (ell + penalty / spectrum.mean_eigenvalue)) ** 2
    noise, signal = float(spectrum.mean(factors)), float(spectrum.mean(factors * ell))
    if not signal - noise > 1e-9 * signal:
        raise NotIdentifiedError(
            f"With penalty={penalty:g}, ridge regression fits signal and noise alike. Use a "
            f"penalty nearer to the mean eigenvalue, {spectrum.mean_eigenvalue:.4g}."
        )
    return linear.from_statistic(spectrum, factors, noise, signal, settings={"penalty": penalty})


METHOD = Method(
    "ridge",
    lambda solver, request: estimate(solver.spectrum(), **request.options),
    cov_types=("conditional",),
    checks=(checks.even_signal, checks.in_range),
    options=("penalty",),
    fits_line=True,
)
