"""Routes that only the size of the data opens, taken with small data.

No argument of `fit` chooses them, and data of their real size take seconds for each fit.
"""

from hdvar.solvers import choice


def as_if_large(monkeypatch, is_large=True):
    """Make a decomposition count as too costly to be made unasked."""
    if is_large:
        monkeypatch.setattr(choice, "CHEAP_WIDTH", 1)


def as_if_many_levels(monkeypatch, levels=5):
    """Send a random intercept with this many levels to Henderson's equations."""
    monkeypatch.setattr(choice, "MANY_LEVELS", levels)
    monkeypatch.setattr(choice, "HENDERSON_WIDTH", levels)
