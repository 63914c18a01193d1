import gc
import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from tests import real_data

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    # The libraries are loaded by now, and every full collection would walk them again.
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_runtest_setup(item):
    if item.get_closest_marker("real_data") and real_data.folder() is None:
        reason = f"set {real_data.VARIABLE} to the folder of public data sets"
        if os.environ.get("HDVAR_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)


@pytest.fixture
def rng():
    return np.random.default_rng(2013)
