"""Residual variance and the signal-to-noise ratio in high-dimensional linear models."""

import importlib
from typing import TYPE_CHECKING, Any

from hdvar import covariance, io, simulate
from hdvar.coefficient_model import CoefficientModel
from hdvar.coefficient_results import CoefficientResults
from hdvar.comparing import anova, difference
from hdvar.exceptions import AssumptionWarning, DesignWarning, MissingValueWarning
from hdvar.fitting.planning import sample_size
from hdvar.fitting.prediction import RidgeFit
from hdvar.inference.signal import SignalTest
from hdvar.model import HighDimOLS
from hdvar.multi_model import HighDimMultiOLS
from hdvar.multi_results import HighDimMultiOLSResults
from hdvar.prediction.results import PredictionResults
from hdvar.report.classical import Classical
from hdvar.report.diagnostics import Diagnostics
from hdvar.results import HighDimOLSResults

__version__ = "0.3.0"

__all__ = [
    "AssumptionWarning",
    "Classical",
    "CoefficientModel",
    "CoefficientResults",
    "DesignWarning",
    "Diagnostics",
    "HighDimMultiOLS",
    "HighDimMultiOLSResults",
    "HighDimOLS",
    "HighDimOLSResults",
    "MissingValueWarning",
    "PredictionResults",
    "RidgeFit",
    "SignalTest",
    "anova",
    "covariance",
    "difference",
    "io",
    "sample_size",
    "simulate",
]

if not TYPE_CHECKING:  # or a type checker would accept any attribute

    def __getattr__(name: str) -> Any:
        """hdvar.sklearn is imported at its first use, as scikit-learn is optional and slow."""
        if name != "sklearn":
            raise AttributeError(f"module 'hdvar' has no attribute {name!r}")
        return importlib.import_module("hdvar.sklearn")
