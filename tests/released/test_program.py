"""A program written against the first release still gives that release's output."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

from hdvar import AssumptionWarning
from tests.released import program

EXPECTED = json.loads((Path(__file__).parent / "output.json").read_text())
SIGNATURES = EXPECTED.pop("signatures")
# That release's intervals for the ridge path were too short on real outcomes.
for shape in ("90 x 30", "60 x 100"):
    del EXPECTED[f"{shape}, ridgepath"]["errors"], EXPECTED[f"{shape}, ridgepath"]["bounded"]


@pytest.fixture(scope="module")
def output():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssumptionWarning)
        return program.run()


@pytest.mark.parametrize("case", EXPECTED)
def test_the_output_is_unchanged(case, output):
    for name, expected in EXPECTED[case].items():
        if isinstance(expected[0], float):
            np.testing.assert_allclose(output[case][name], expected, 1e-6, 1e-9, err_msg=name)
        else:
            assert output[case][name] == expected


@pytest.mark.parametrize("function", SIGNATURES)
def test_arguments_keep_their_names_places_and_defaults(function):
    released, current = SIGNATURES[function], program.signatures()[function]
    positional = [parameter for parameter in released if "POSITIONAL" in parameter]
    assert current[: len(positional)] == positional
    assert set(released) <= set(current)
    assert not any("_empty" in parameter for parameter in set(current) - set(released))
