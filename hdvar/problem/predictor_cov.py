"""What is assumed of the predictors' covariance Σ. Each kind gives a whitener Σ^(-1/2)."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar._support import memory, validation
from hdvar._support.numerics import Array
from hdvar.containers import containers
from hdvar.covariance import AR, Banded
from hdvar.problem import banded
from hdvar.problem.scan import Scan
from hdvar.problem.whitening import Whitener, full_whitener, given_whitener

Loader = Callable[[str], Array]  # loads X whole, or says why it cannot for that purpose


@dataclass(frozen=True)
class PredictorCov:
    """Nothing is assumed, so m₁ and m₂ are estimated from X (section 3.2 of the paper)."""

    value: Any = None  # what the caller passed

    is_assumed = False
    is_known = False  # rather than estimated, so that it describes the raw units
    is_unstructured = False  # estimated from these rows with no structure, which biases σ̂²
    whitens = False

    def whitener(self, scan: Scan, labels: list[str], n: int, load: Loader) -> Whitener | None:
        """Σ^(-1/2) for the columns that vary. `labels` names the constant ones too."""
        return None

    def describe(self, whitener: Callable[[], Any]) -> str:
        """The name of this covariance in a summary."""
        return "unknown"


class IdentityCov(PredictorCov):
    """Σ = I (section 2)."""

    is_assumed = is_known = True

    def describe(self, whitener: Callable[[], Any]) -> str:
        return "identity"


class GivenCov(PredictorCov):
    """Σ is a matrix, dense or sparse, and X is replaced by XΣ^(-1/2)."""

    is_assumed = is_known = whitens = True

    def whitener(self, scan: Scan, labels: list[str], n: int, load: Loader) -> Whitener:
        return given_whitener(self.value, labels, scan)

    def describe(self, whitener: Callable[[], Any]) -> str:
        return "given"


class AutoregressiveCov(PredictorCov):
    """Σ is that of a stationary autoregression, and is estimated (section 3.1)."""

    is_assumed = whitens = True

    def whitener(self, scan: Scan, labels: list[str], n: int, load: Loader) -> Whitener:
        return banded.autoregressive_whitener(scan, n, self.value.order)

    def describe(self, whitener: Callable[[], Any]) -> str:
        return f"AR({self.value.order})"


class BandedCov(PredictorCov):
    """Σ⁻¹ has a banded Cholesky factor, and is estimated."""

    is_assumed = whitens = True

    def whitener(self, scan: Scan, labels: list[str], n: int, load: Loader) -> Whitener:
        return banded.banded_whitener(scan, n, self.value.bandwidth)

    def describe(self, whitener: Callable[[], Any]) -> str:
        return f"Banded({whitener().reach})"


class UnstructuredCov(PredictorCov):
    """Σ is whatever a scikit-learn covariance estimator finds."""

    is_assumed = is_unstructured = whitens = True

    def whitener(self, scan: Scan, labels: list[str], n: int, load: Loader) -> Whitener:
        name = type(self.value).__name__
        d = len(scan.kept)
        memory.require(
            4 * 8 * d**2, f"{name} on {d:,} predictors", "Use hdvar.covariance.AR or Banded."
        )
        x = load(f"predictor_cov={name}()")
        estimator = copy.deepcopy(self.value)
        estimator.fit(x)
        if not hasattr(estimator, "covariance_"):
            raise TypeError(
                f"{name} is not a covariance estimator: fitting it set no covariance_. "
                "Use one from sklearn.covariance."
            )
        # scikit-learn divides by the rows, but the adjusted columns span only n of them.
        covariance = np.asarray(estimator.covariance_) * (len(x) / n)
        return full_whitener(covariance, f"The covariance matrix that {name} estimated")

    def describe(self, whitener: Callable[[], Any]) -> str:
        return type(self.value).__name__


def read_predictor_cov(value: Any) -> PredictorCov:
    """The covariance that the argument `predictor_cov` states."""
    if value is None:
        return PredictorCov()
    if isinstance(value, str):
        validation.one_of(value, "predictor_cov", ["identity"])
        return IdentityCov()
    if isinstance(value, type):
        raise TypeError(f"predictor_cov needs an instance, not a class: write {value.__name__}().")
    if isinstance(value, AR):
        return AutoregressiveCov(value)
    if isinstance(value, Banded):
        return BandedCov(value)
    if containers.kind(value) in ("store", "xarray", "dask array"):
        value = containers.loaded(value)
    if sparse.issparse(value) or isinstance(value, np.ndarray | pd.DataFrame | list | tuple):
        return GivenCov(value)
    if hasattr(value, "fit"):
        return UnstructuredCov(copy.deepcopy(value))
    raise TypeError(
        'predictor_cov must be None, "identity", a matrix, hdvar.covariance.AR or '
        f"Banded, or a scikit-learn covariance estimator, not {type(value).__name__}."
    )
