"""The paper's second alternative (section 5): T₂ from random projections, for Σ = I."""

from typing import Any

import numpy as np

from hdvar._support import progress_bars, validation
from hdvar.design.regression import Regression
from hdvar.design.summaries import Spectrum
from hdvar.inference.checks import Check
from hdvar.inference.estimate import Estimate, require_uneven
from hdvar.inference.scrutiny import Scrutiny
from hdvar.methods import linear
from hdvar.methods.method import Method, Request


def estimate(
    spectrum: Spectrum,
    *,
    rank: int | None = None,
    draws: int = 20,
    seed: Any = 0,
    weighted: bool = False,
) -> Estimate:
    require_uneven(spectrum)
    n, d = spectrum.n, spectrum.d
    available = n - spectrum.null_count
    rank = max(available // 2, 1) if rank is None else validation.whole_number(rank, "rank")
    draws, rng = validation.whole_number(draws, "draws"), validation.generator(seed)
    if rank > min(available, n - 1):
        raise ValueError(
            f"rank must be at most {min(available, n - 1)} for these predictors, not {rank}."
        )

    # For Haar U, XU spans what Λ^½ G does in the eigenvectors' basis, G being Gaussian.
    # There the mean projection is diagonal, so only its leverages need to be averaged.
    spaces = np.repeat(
        np.arange(len(spectrum.counts)), spectrum.counts * (spectrum.eigenvalues > 0)
    )
    lengths = np.sqrt(spectrum.eigenvalues[spaces])[:, None]
    leverages = np.zeros(available)
    with progress_bars.bar(draws, "Random projections") as bar:
        for _ in range(draws):
            basis = np.linalg.qr(lengths * rng.standard_normal((available, rank)))[0]
            leverages += np.einsum("ij,ij->i", basis, basis) / draws
            bar.update()
    shares = np.bincount(spaces, leverages, len(spectrum.counts)) / spectrum.counts

    signal = rank / d + rank / n * (1 - rank / d)
    if weighted:  # the rows are then not alike in law, so the mean is taken given X
        signal = float(spectrum.mean(shares * spectrum.eigenvalues))
    settings = {"rank": float(rank), "draws": float(draws)}
    return linear.from_statistic(spectrum, shares, rank / n, signal, settings=settings)


class Projection(Method):
    name = "projection"
    cov_types = ("conditional",)
    options = ("rank", "draws", "seed")

    def estimate(self, data: Regression, request: Request, spectral: bool) -> Estimate:
        return estimate(data.spectrum(), weighted=request.weighted, **request.options)

    def checks(self, fit: Scrutiny) -> list[Check]:
        return fit.whitening() + fit.in_range()

    def checks_need_spectrum(self, request: Request) -> bool:
        return False
