"""What must not change a result, for every method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdvar import HighDimOLS
from tests.support import SPECTRAL_METHODS, assert_same, draw

seeds = st.integers(0, 10_000)
problems = st.tuples(st.integers(10, 40), st.integers(2, 60), seeds)
methods = st.sampled_from(SPECTRAL_METHODS)


def fit(y, x, method, **options):
    return HighDimOLS(y, x, **options).fit(method, check=False)


@given(problems, methods, seeds)
def test_order_of_rows_and_columns(problem, method, seed):
    y, x = draw(*problem, rho=0.5)
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(len(y)), rng.permutation(x.shape[1])
    assert_same(fit(y[rows], x[rows][:, columns], method), fit(y, x, method), rtol=1e-6)


@given(problems, methods, seeds)
def test_shifts_signs_and_units_of_the_predictors(problem, method, seed):
    y, x = draw(*problem, rho=0.5)
    rng, d = np.random.default_rng(seed), x.shape[1]
    units = rng.choice([-1, 1], d) * 10 ** rng.uniform(-100, 100, d)
    moved = (x + rng.normal(scale=100, size=d)) * units
    assert_same(fit(y + 1000, moved, method), fit(y, x, method), rtol=1e-6)


@given(problems, methods, st.integers(-100, 100))
def test_units_of_the_outcome(problem, method, power):
    y, x = draw(*problem, rho=0.5)
    plain, scaled = fit(y, x, method), fit(y * 10.0**power, x, method)
    factors = np.array([100.0**power, 100.0**power, 1, 1])
    np.testing.assert_allclose(scaled.params / factors, plain.params, rtol=1e-6)
    np.testing.assert_allclose(scaled.bse / factors, plain.bse, rtol=1e-6)
    bounded = [results.conf_int(method="bounded").to_numpy() for results in (scaled, plain)]
    np.testing.assert_allclose(bounded[0] / factors[:, None], bounded[1], rtol=1e-5)


@given(problems, methods)
def test_adding_covariate_effects_and_recombining_the_covariates(problem, method):
    y, x = draw(*problem)
    z = np.random.default_rng(1 + problem[2]).uniform(size=(len(y), 2))
    recombined = np.column_stack([z[:, 0] + z[:, 1], 1e6 * z[:, 1], z[:, 0], np.ones(len(y))])
    moved = fit(y + z @ [30, -2], x, method, covariates=recombined)
    assert_same(moved, fit(y, x, method, covariates=z), rtol=1e-6)


@given(problems, methods, st.floats(0.001, 0.5))
def test_bounded_intervals_are_admissible_nested_and_hold_the_estimate(problem, method, alpha):
    results = fit(*draw(*problem, rho=0.5), method)
    wide, narrow = (results.conf_int(a, "bounded") for a in (alpha, 1.5 * alpha))
    assert (wide[0] >= 0).all()
    assert wide.loc["r2", 1] <= 1
    assert (wide[0] <= narrow[0] + 1e-9).all()
    assert (narrow[1] <= wide[1] * (1 + 1e-9)).all()
    if np.isfinite(results.r2):
        assert wide.loc["r2", 0] - 1e-9 <= np.clip(results.r2, 0, 1) <= wide.loc["r2", 1] + 1e-9
    np.testing.assert_allclose(1 - 1 / (1 + wide.loc["snr"]), wide.loc["r2"], atol=1e-12)


@pytest.mark.parametrize("method", SPECTRAL_METHODS)
@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_a_common_unit_of_unstandardized_predictors(method, unit):
    y, x = draw(30, 50, rho=0.5)
    assert_same(fit(y, x * unit, method, standardize=False), fit(y, x, method, standardize=False))
