"""What the user has told us about Σ."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar._support import memory, validation
from hdvar._support.typing import Array
from hdvar.covariance import AR, Banded
from hdvar.design import banded
from hdvar.design.scan import Scan
from hdvar.design.whitening import Whitener, full_whitener, given_whitener

Kind = Literal["unknown", "identity", "given", "structured", "generic"]


@dataclass(frozen=True)
class PredictorCov:
    kind: Kind
    value: Any = None

    @classmethod
    def of(cls, value: Any) -> "PredictorCov":
        if value is None:
            return cls("unknown")
        if isinstance(value, str):
            validation.one_of(value, "predictor_cov", ["identity"])
            return cls("identity")
        if isinstance(value, type):
            raise TypeError(
                f"predictor_cov needs an instance, not a class: write {value.__name__}()."
            )
        if isinstance(value, AR | Banded):
            return cls("structured", value)
        if sparse.issparse(value) or isinstance(value, np.ndarray | pd.DataFrame | list | tuple):
            return cls("given", value)
        if hasattr(value, "fit"):
            return cls("generic", copy.deepcopy(value))
        raise TypeError(
            'predictor_cov must be None, "identity", a matrix, hdvar.covariance.AR or '
            f"Banded, or a scikit-learn covariance estimator, not {type(value).__name__}."
        )

    @property
    def describes_raw_units(self) -> bool:
        return self.kind in ("identity", "given")

    @property
    def whitens(self) -> bool:
        return self.kind not in ("unknown", "identity")

    def describe(self, whitener: Whitener | None) -> str:
        if isinstance(self.value, AR):
            return f"AR({self.value.order})"
        if isinstance(self.value, Banded):
            return f"Banded({getattr(whitener, 'reach', '')})"
        return type(self.value).__name__ if self.kind == "generic" else self.kind

    def whitener(
        self,
        scan: Scan,
        labels: list[str],
        n: int,
        columns: Callable[[str], Array],
    ) -> Whitener | None:
        if self.kind == "given":
            return given_whitener(self.value, labels, scan, scan.standardized)
        if isinstance(self.value, AR):
            return banded.autoregressive_whitener(scan, n, self.value.order, scan.standardized)
        if isinstance(self.value, Banded):
            return banded.banded_whitener(scan, n, self.value.bandwidth)
        if self.kind == "generic":
            return self._fitted_whitener(n, len(scan.kept), columns)
        return None

    def _fitted_whitener(self, n: int, d: int, columns: Callable[[str], Array]) -> Whitener:
        name = type(self.value).__name__
        memory.require(
            4 * 8 * d**2, f"{name} on {d:,} predictors", "Use hdvar.covariance.AR or Banded."
        )
        x = columns(f"predictor_cov={name}()")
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


def read_assumptions(predictor_cov: Any, standardize: bool | None) -> tuple[PredictorCov, bool]:
    assumed = PredictorCov.of(predictor_cov)
    if standardize is None:
        return assumed, not assumed.describes_raw_units
    return assumed, validation.flag(standardize, "standardize")
