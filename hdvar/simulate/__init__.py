"""Simulated data with a known truth, and studies of how the methods do on it."""

from hdvar.simulate._scenarios import Scenario, example1, example2, example3, independent
from hdvar.simulate._study import replicate, study

__all__ = ["Scenario", "example1", "example2", "example3", "independent", "replicate", "study"]
