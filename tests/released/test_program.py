"""A program written against each release gives its output still, after the changelog's steps."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from hdvar import AssumptionWarning, HighDimOLSResults
from tests.released import program, program_1c8f1a1, program_653a84b, saved_1ad5b3e
from tests.support import FAILED_CHECK

PROGRAMS = {"00c0bec": program, "653a84b": program_653a84b, "1c8f1a1": program_1c8f1a1}
EXPECTED = {
    "00c0bec": json.loads((Path(__file__).parent / "output.json").read_text()),
    "653a84b": json.loads((program_653a84b.FOLDER / "output.json").read_text()),
    "1c8f1a1": json.loads((program_1c8f1a1.FOLDER / "output.json").read_text()),
}
SIGNATURES = {release: output.pop("signatures") for release, output in EXPECTED.items()}
# The first release's intervals for the ridge path were too short on real outcomes.
for shape in ("90 x 30", "60 x 100"):
    for part in ("errors", "bounded"):
        del EXPECTED["00c0bec"][f"{shape}, ridgepath"][part]
# The summary's table of estimates has other columns.
for name in ("detached", "loaded"):
    del EXPECTED["00c0bec"][name]["table"]
SAVED = [
    (release, path.stem.replace("-", " "))
    for release in ("653a84b", "1c8f1a1")
    for path in sorted(PROGRAMS[release].FOLDER.glob("*.pickle"))
]
LATEST = json.loads((saved_1ad5b3e.FOLDER / "output.json").read_text())
# The correlation of the noise is found by finite differences, to about five digits.
DEPENDENT = ["groups", "time", "groups and time", "time, live"]
# Their bounded intervals left out the heavy tails or unequal noise that their residuals show.
WIDENED = [
    "y ~ .",
    "y ~ (x1 + x2 + g)^2 + center(x3):x4",
    "y ~ C(g, Sum) + bs(x1, df=4) + I(x2 > 0)",
    "y ~ g/x1 + .",
    "use robust errors",
]


def without_corrected(output):
    """Leave out what a new fit gives otherwise than 653a84b did. A saved one keeps it.

    REML's intervals with components were too short near 0, and come from the profile
    likelihood. A gap of one standard error to the ridge path failed half of all sound
    fits, and is a borderline pass. A failed fit now points to the default. The test of what a set
    adds did not allow for unequal noise.
    """
    output = {case: dict(parts) for case, parts in output.items()}
    for case in ("reml by component", "random intercept", "kernels"):
        del output[case]["bounded"]
        shares = np.reshape(output[case]["shares"], (-1, len(program_653a84b.SHARES)))
        output[case]["shares"] = shares[:, :-2].ravel().tolist()
    for case, parts in output.items():
        for name in parts.keys() & {"table" if case == "anova" else "drop1"}:
            added = np.reshape(parts[name], (-1, len(program_653a84b.ADDED)))
            parts[name] = added[:, np.array(program_653a84b.ADDED) != "pvalue"].ravel().tolist()
    del output["use the ridge path"]["verdict"]
    for case in ("use least squares", "use robust errors"):
        output[case]["verdict"] = output[case]["verdict"][:1]
    return output


def assert_no_narrower(found, released):
    found, released = np.reshape([found, released], (2, -1, 2))
    assert (found[:, 0] <= released[:, 0] * (1 + 1e-6) + 1e-9).all()
    assert (found[:, 1] >= released[:, 1] * (1 - 1e-6)).all()


def assert_output(found, expected, case):
    rtol, atol = (1e-3, 1e-5) if case in DEPENDENT else (1e-6, 1e-9)
    for name, values in expected.items():
        if isinstance(values[0], float):
            np.testing.assert_allclose(found[name], values, rtol, atol, err_msg=f"{case}: {name}")
        else:
            assert found[name] == values, f"{case}: {name}"


@pytest.mark.parametrize("release", EXPECTED)
def test_the_output_is_unchanged(release, tmp_path):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", FAILED_CHECK, AssumptionWarning)
        output = program.run() if release == "00c0bec" else PROGRAMS[release].run(tmp_path)
    released = EXPECTED[release]
    if release == "653a84b":
        output, released = without_corrected(output), without_corrected(released)
    for case, expected in released.items():
        if case in WIDENED:
            assert_no_narrower(output[case]["bounded"], expected["bounded"])
            expected = {name: values for name, values in expected.items() if name != "bounded"}
        assert_output(output[case], expected, case)


@pytest.mark.parametrize(("release", "name"), SAVED)
def test_the_files_that_it_saved_open_whole(release, name):
    assert_output(PROGRAMS[release].reopened(name), EXPECTED[release][name], name)


@pytest.mark.parametrize("name", LATEST)
def test_the_files_of_the_latest_release_open_whole(name):
    if name == "regressor":
        pytest.importorskip("numpy._core", reason="its arrays were pickled by NumPy 2")
    assert_output(saved_1ad5b3e.reopened(name), LATEST[name], name)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("use-the-ridge-path", "ridgepath"),
        ("use-least-squares", "ols"),
        ("use-robust-errors", "reml"),
    ],
)
def test_a_saved_failure_still_has_the_answer_to_use(name, method):
    loaded = HighDimOLSResults.load(program_653a84b.FOLDER / f"{name}.pickle")
    opening, *tables = str(loaded.summary()).split("=" * 78)[1:]
    assert f'Call fit(method="{method}"' in opening
    assert re.search(rf"(?mi)^(classical )?{method} ", tables[2])


@pytest.mark.parametrize("release", SIGNATURES)
def test_arguments_keep_their_names_places_and_defaults(release):
    signatures = PROGRAMS[release].signatures()
    # In their order, since the first program names a method by the class that defines it.
    pairs = zip(SIGNATURES[release].items(), signatures.values(), strict=True)
    for (function, released), current in pairs:
        # The changelog gives the steps for these two defaults.
        released, current = (
            [re.sub(r"^(method, \w+), .*", r"\1", each) for each in side]
            for side in (released, current)
        )
        positional = [parameter for parameter in released if "POSITIONAL" in parameter]
        assert current[: len(positional)] == positional, function
        assert set(released) <= set(current), function
        assert not any("_empty" in each for each in set(current) - set(released)), function
