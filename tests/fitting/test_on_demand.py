"""What follows from the declaration of a result that is computed on demand."""

import copy
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from hdvar import HighDimOLS
from hdvar.fitting.store import ON_DEMAND
from tests.routes import as_if_large
from tests.support import draw

pytestmark = [pytest.mark.parametrize("each", ON_DEMAND, ids=lambda k: k.name)]


@pytest.fixture
def large(each, monkeypatch):
    """A fit that computes nothing unasked."""
    as_if_large(monkeypatch)
    y, x = draw(60, 8)
    data = pd.DataFrame(x).add_prefix("x").assign(y=y, g=np.arange(60) % 6)
    model = HighDimOLS.from_formula("y ~ . - g + (1 | g)", data, covariates="x0")
    if each.name == "own_regression":
        return model.fit("ols", check=False)
    return model.fit(check=False, traces="randomized")


def reloaded(results):
    return pickle.loads(pickle.dumps(results))._fit


def test_what_was_asked_for_is_saved(each, large):
    getattr(large._fit, each.name)()
    assert type(getattr(reloaded(large), each.name)()) is type(large._fit.known(each.name))


def test_only_what_names_no_column_or_sample_outlives_the_data(each, large):
    getattr(large._fit, each.name)()
    bare = copy.copy(large)
    bare.remove_data()
    assert (bare._fit.known(each.name) is None) == each.is_revealing


def test_what_is_lacking_says_how_to_get_it(each, large):
    loaded = reloaded(large)
    loaded.forget(each.name)
    advice = "make the same call" if each.is_revealing else f"ask for {re.escape(each.request)}"
    with pytest.raises(ValueError, match=f"{advice} before saving"):
        getattr(loaded, each.name)()
