"""Small data sets and assertions that many tests use."""

import re
import subprocess
import sys
import textwrap
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz

from hdvar import AssumptionWarning, HighDimOLS

SPECTRAL_METHODS = ["moments", "reml", "eigenprism", "ridgepath", "adaptive", "ridge", "projection"]

FAILED_CHECK = "Do not rely on"  # for a test on so many data sets that any check may fail

ignore_design = pytest.mark.filterwarnings("ignore::hdvar.DesignWarning")
ignore_missing = pytest.mark.filterwarnings("ignore::hdvar.MissingValueWarning")


def may_warn(*phrases):
    """Let an AssumptionWarning pass if it has one of these phrases. Any other is an error."""
    return pytest.mark.filterwarnings(f"ignore:.*({'|'.join(phrases)}):hdvar.AssumptionWarning")


def ar_matrix(d, rho):
    return toeplitz(rho ** np.arange(d))


def draw(n, d, seed=0, rho=0.0, tau2=1.0):
    """Return y and X, with σ² = 1."""
    rng = np.random.default_rng(seed)
    white = rng.normal(size=(n, d))
    root = np.linalg.cholesky(ar_matrix(d, rho)).T if rho else np.eye(d)
    beta = root @ rng.normal(size=d)
    y = white @ beta * np.sqrt(tau2 / (beta @ beta)) + rng.normal(size=n)
    return y, white @ root if rho else white


def small_frame(n=30):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "a": rng.normal(size=n),
            "y": rng.uniform(1, 5, n),
            "x": rng.normal(size=n),
            "g": rng.permutation(np.resize(["u", "v"], n)),
            "w": rng.uniform(1, 2, n),
        }
    )


def fit(formula, data, method="auto", **options):
    return HighDimOLS.from_formula(formula, data, **options).fit(method, check=False)


def assert_same(actual, expected, rtol=1e-8):
    """Two results agree on estimates, standard errors and sizes."""
    np.testing.assert_allclose(actual.params, expected.params, rtol=rtol)
    np.testing.assert_allclose(actual.bse, expected.bse, rtol=rtol)
    assert actual.nobs_effective == expected.nobs_effective
    assert actual.n_predictors == expected.n_predictors


def assert_mean(draws, expected):
    """The mean of simulated values is within 3.5 Monte Carlo errors of `expected`."""
    draws = np.asarray(draws, dtype=float)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - expected), 3.5 * error)


def failures(model, *args, **options):
    """All that a fit's checks say is wrong. Its warning gives only the first few sentences."""
    with pytest.warns(AssumptionWarning, match="Do not rely"):
        return " ".join(model.fit(*args, **options).diagnostics.messages)


def assert_answers(results, expected):
    """The summary of `results` opens with the figures of `expected`, each rounded correctly."""
    text = " ".join(str(results.summary(slim=True)).split("=" * 78)[1].split())
    sentence = re.search(r" explain (.*?) of the variance of .*?(\(bounded.*\)|, and.*\))\.", text)
    found = re.findall(
        r"(?<![\w.])\d[\d.,]*(?:e[-+]\d+)?", " ".join(sentence.groups()).replace("95% int", "")
    )
    ends = expected.conf_int(method="bounded")
    share, deviation = list(100 * ends.loc["r2"]), list(np.sqrt(ends.loc["sigma2"]))
    if "between" not in sentence[1]:
        share, deviation = [100 * expected.r2, *share], [expected.sigma2**0.5, *deviation]
    for printed, value in zip(found, share + deviation, strict=True):
        number = Decimal(printed.replace(",", ""))
        unit = 10.0 ** number.as_tuple().exponent
        if "." not in printed and value > 100:
            unit = 10.0 ** (len(str(number)) - len(str(number).rstrip("0")))
        slack = 1 if re.search(f"(under|over) {printed}%", text) else 0.501
        assert abs(float(number) - value) <= slack * unit, (printed, value)


def binomial_margin(rate, runs):
    return 3 * np.sqrt(rate * (1 - rate) / runs)


def genotypes(n=300, d=200, seed=0):
    """Return y, counts of 0, 1 and 2, and a mask that picks 2% of those."""
    rng = np.random.default_rng(seed)
    x = rng.binomial(2, rng.uniform(0.1, 0.5, d), (n, d))
    return x @ rng.normal(size=d) / d**0.5 + rng.normal(size=n), x, rng.random((n, d)) < 0.02


def message_of(build):
    """The error, or the first of hdvar's warnings, which the test settings raise."""
    with pytest.raises((ValueError, TypeError, UserWarning)) as caught:
        build()
    return str(caught.value)


def run_python(code):
    """For what cannot be undone in this process, or could crash it."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def trial(n=120, seed=0):
    """Three controls, a treatment d with no effect, and the factors g and s."""
    y, x = draw(n, 3, seed)
    rng = np.random.default_rng([seed, 1])
    levels = {"d": [0.0, 1.0], "g": list("pqr"), "s": list("uv")}
    shuffled = {name: rng.permutation(np.resize(each, n)) for name, each in levels.items()}
    return pd.DataFrame(x).add_prefix("x").assign(y=y, **shuffled)
