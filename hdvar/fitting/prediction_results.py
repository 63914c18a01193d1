"""Where the reference once showed PredictionResults, so programs may import it from here."""

from hdvar.prediction.results import PredictionResults

__all__ = ["PredictionResults"]
