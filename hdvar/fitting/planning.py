"""How many rows a study needs."""

from collections.abc import Callable

from scipy import special

from hdvar._support import validation
from hdvar._support.validation import FEWEST_ROWS
from hdvar.inference.estimate import Estimate
from hdvar.inference.gaussian import GaussianCov
from hdvar.inference.parameters import NAMES, Parameters
from hdvar.methods.moments import asymptotic_cov

_MOST_ROWS = 10**12


def sample_size(
    d: int,
    *,
    r2: float | None = None,
    snr: float | None = None,
    width: float | None = None,
    power: float | None = None,
    parameter: str = "r2",
    alpha: float = 0.05,
    n_covariates: int = 0,
) -> int:
    """The number of rows needed for an interval of a given width, or for a given power.

    Give one of ``r2`` and ``snr``, and one of ``width`` and ``power``.

    Parameters
    ----------
    d : int
        The number of predictors, taken to be uncorrelated. For correlated ones with an
        evenly spread signal, d divided by m₂/m₁² gives a rough answer.
    r2, snr : float
        The signal expected, as a share of the variance or as a ratio to the noise.
    width : float
        The full width wanted of the moment estimator's Wald interval.
    power : float
        The probability wanted that :meth:`~HighDimOLSResults.test_signal` rejects.
    parameter : {"r2", "snr", "sigma2", "tau2"}
        Whose interval ``width`` refers to. For ``"sigma2"`` and ``"tau2"`` it is in units
        of the outcome's variance.
    alpha : float
        One minus the confidence level, or the size of the test.
    n_covariates : int
        Each costs one more row. The intercept's row is already counted.

    Examples
    --------
    >>> sample_size(1000, r2=0.5, width=0.2)
    1212
    """
    d = validation.whole_number(d, "d")
    alpha = validation.between(alpha, "alpha", 0, 1)
    parameter = validation.one_of(parameter, "parameter", NAMES)
    adjusted = 1 + validation.whole_number(n_covariates, "n_covariates", least=0)
    if (r2 is None) == (snr is None):
        raise TypeError("Give the expected signal as exactly one of r2= and snr=.")
    if (width is None) == (power is None):
        raise TypeError("Give the goal as exactly one of width= and power=.")
    if snr is not None:
        snr = validation.between(snr, "snr", closed=power is None)
        r2 = snr / (1 + snr)
    share = validation.between(r2, "r2", 0, 1, closed=power is None)

    if power is not None:
        wanted = validation.between(power, "power", alpha, 1)
        return adjusted + _least(lambda n: _power(n, d, share, alpha) >= wanted)
    error = validation.between(width, "width") / (-2 * special.ndtri(alpha / 2))
    return adjusted + _least(lambda n: _errors(n, d, share)[parameter] <= error)


def _errors(n: int, d: int, r2: float) -> dict[str, float]:
    """The moment estimator's asymptotic standard errors, for Σ = I and T₁ = 1."""
    estimate = Estimate(1 - r2, r2, GaussianCov.at(asymptotic_cov(n, d / n, 1.0), 1 - r2, r2))
    return dict(zip(NAMES, Parameters.of(estimate, 1.0).errors, strict=True))


def _power(n: int, d: int, r2: float, alpha: float) -> float:
    """The power of a test that rejects when the squared correlations with y have a large sum.

    Given y, the columns are independent. Each squared correlation is Beta(1/2, (n-1)/2)
    without signal, and one of them carries all the signal, so the sum is close to a
    scaled noncentral χ².
    """
    from scipy import stats  # which is slow to import

    ratio = ((n + 2) / (n - 1)) ** 0.5
    critical = d + (special.chdtri(d, alpha) - d) / ratio
    shift = (n - 1) * r2
    null_variance = 2 * d / ratio**2
    variance = null_variance + 4 * shift * (1 - r2) ** 2
    # Match the variance, keeping the mean at d + shift.
    spread = (variance / (2 * d + 4 * shift)) ** 0.5
    return float(stats.ncx2.sf(d + shift + (critical - d - shift) / spread, d, shift))


def _least(is_enough: Callable[[int], bool]) -> int:
    """The least n that is enough, by doubling and then bisection."""
    too_few = FEWEST_ROWS - 1
    enough = FEWEST_ROWS
    while not is_enough(enough):
        too_few = enough
        enough = 2 * enough
        if too_few > _MOST_ROWS:
            raise ValueError(f"That would take over {_MOST_ROWS:.0e} rows. Ask for less.")
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough
