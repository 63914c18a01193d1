"""The paper's second alternative (section 5): T₂ from random projections, for Σ = I."""

from typing import Any

import numpy as np

from hdvar._support import progress_bars, validation
from hdvar.inference import checks
from hdvar.inference.estimate import Estimate
from hdvar.methods import linear
from hdvar.methods.method import Method
from hdvar.solvers.statistics import Spectrum


def estimate(
    spectrum: Spectrum,
    *,
    rank: int | None = None,
    draws: int = 20,
    seed: Any = 0,
    weighted: bool = False,
) -> Estimate:
    """T₂ = mean ‖Pₖy‖²/n over `draws` projections on k = `rank` random combinations of X.

    Its mean is τ²k/d + (k/n){σ² + τ²(1 - k/d)}.
    """
    spectrum.require_identified()
    n, d = spectrum.n, spectrum.d
    available = n - spectrum.null_count
    rank = max(available // 2, 1) if rank is None else validation.whole_number(rank, "rank")
    draws = validation.whole_number(draws, "draws")
    rng = validation.generator(seed)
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
    factors = np.bincount(spaces, leverages, len(spectrum.counts)) / spectrum.counts

    signal = rank / d + rank / n * (1 - rank / d)
    if weighted:  # the rows then differ in distribution, so the mean is taken given X
        signal = float(spectrum.mean(factors * spectrum.eigenvalues))
    settings = {"rank": float(rank), "draws": float(draws)}
    return linear.from_statistic(spectrum, factors, rank / n, signal, settings=settings)


METHOD = Method(
    "projection",
    lambda solver, request: estimate(
        solver.spectrum(), weighted=request.weighted, **request.options
    ),
    cov_types=("conditional",),
    checks=(checks.enough_rows, checks.uncorrelated, checks.in_range),
    options=("rank", "draws", "seed"),
    refuses_components="it takes all the predictors to have one variance",
    refuses_dependence="it takes the rows of X to be independent too",
    fits_line=True,
)
