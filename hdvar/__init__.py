"""Residual variance and the signal-to-noise ratio in high-dimensional linear models."""

from hdvar import covariance, io, simulate
from hdvar.coefficient_results import CoefficientResults
from hdvar.exceptions import AssumptionWarning, DesignWarning, MissingValueWarning
from hdvar.fitting.planning import sample_size
from hdvar.fitting.prediction import RidgeFit
from hdvar.inference.signal import SignalTest
from hdvar.model import HighDimOLS
from hdvar.multi_model import HighDimMultiOLS
from hdvar.multi_results import HighDimMultiOLSResults
from hdvar.nested import anova
from hdvar.prediction.results import PredictionResults
from hdvar.report.classical import Classical
from hdvar.report.diagnostics import Diagnostics
from hdvar.results import HighDimOLSResults

__version__ = "0.1.0"

__all__ = [
    "AssumptionWarning",
    "Classical",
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
    "io",
    "sample_size",
    "simulate",
]
