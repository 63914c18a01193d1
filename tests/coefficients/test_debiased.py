"""The debiased estimator: its algebra, its invariances and its coverage."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

from hdvar import HighDimOLS
from hdvar.coefficients.instrument import Path
from hdvar.solvers import choice
from tests.benchmarks import coefficient_designs as designs
from tests.support import binomial_margin, draw, ignore_design

pytestmark = ignore_design


def confounded(n=50, d=80, seed=0):
    index, x = draw(n, d, seed, rho=0.5)
    own, noise = np.random.default_rng(seed + 1).normal(size=(2, n))
    return 0.5 * (index + own) + index + noise, index + own, x


def row(y, t, x, name="covariate", **options):
    results = HighDimOLS(y, x, covariates=t, **options).fit("reml", check=False)
    return results.coefficients(name).summary_frame().iloc[0]


@pytest.mark.parametrize("d", [40, 80])
@pytest.mark.parametrize("name", ["covariate", "x3"])
def test_the_fits_decomposition_stands_in_for_that_of_the_other_columns(name, d, monkeypatch):
    y, t, x = confounded(d=d)
    seen, combination = [], Path._combination
    monkeypatch.setattr(Path, "_combination", lambda *both: seen.append(both) or combination(*both))
    row(y, t, x, name)
    (path, column), x = seen[0], (x - x.mean(axis=0)) / x.std(axis=0)
    adjusted = linalg.null_space([np.ones(50), t]).T @ x
    unit = np.sum(adjusted**2) / 48
    if name == "covariate":
        contrasts = linalg.null_space(np.ones((1, 50))).T
        own, others = contrasts @ t / (50 * t.var()) ** 0.5, contrasts @ x
    else:
        own, others = adjusted[:, 2] / unit**0.5, np.delete(adjusted, 2, axis=1)
    for k, penalty in enumerate(path.penalties):
        inverse = np.linalg.inv(others @ others.T / unit + penalty * np.eye(len(own)))
        found = column.trace[-1, k], column.form[-1, k], column.square[-1, k]
        expected = np.trace(inverse), own @ inverse @ own, np.sum((inverse @ own) ** 2)
        np.testing.assert_allclose(found, expected, 1e-7)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.floats(-3, 3), st.sampled_from([1e-6, -2.0, 1e5]))
def test_units_shifts_and_the_order_of_rows_do_not_matter(seed, effect, unit):
    y, t, x = confounded(seed=seed)
    order, before = np.random.default_rng(seed).permutation(50), row(y, t, x)
    after = row(7 * (y + effect * t)[order] + 3, unit * (t[order] + 9), x[order, ::-1] * 5)
    expected = 7 * (before.estimate + effect) / unit, 7 * before.std_err / abs(unit)
    np.testing.assert_allclose([after.estimate, after.std_err], expected, 1e-4)
    scaled, plain = row(y, t, x * unit, "x2"), row(y, t, sparse.csr_matrix(x), "x2")
    assert scaled.estimate * unit == pytest.approx(plain.estimate, 1e-4)


def test_with_many_rows_it_is_least_squares_with_errors_no_smaller():
    y, t, x = confounded(200, 20)
    y += 3 * t**2 * np.random.default_rng(5).normal(size=200)
    found = HighDimOLS(y, x, covariates=t).fit(check=False).coefficients(["covariate", "x1"])
    theirs = sm.OLS(y, sm.add_constant(np.column_stack([t, x]))).fit()
    np.testing.assert_allclose(found.params, theirs.params[1:3])
    assert (found.bse >= theirs.bse[1:3] * (1 - 1e-9)).all()
    assert found.bse.iloc[0] == pytest.approx(theirs.HC3_se[1], 0.15)


@pytest.mark.parametrize("shape", [(400, 900), (900, 300)])
def test_a_randomized_fit_agrees_with_the_exact_one(shape, monkeypatch):
    monkeypatch.setattr(choice, "DENSE_WIDTH", 1)
    y, t, x = confounded(*shape)
    model, names = HighDimOLS(y, x, covariates=t), ["covariate", "x1", "x200"]
    found = model.fit("ridgepath", traces="randomized").coefficients(names)
    assert model._sample.problem("y")[0].design.known("decomposition") is None
    exact = model.fit("ridgepath").coefficients(names)
    np.testing.assert_array_less(np.abs(found.params - exact.params), exact.bse / 3)
    np.testing.assert_allclose(found.bse, exact.bse, 0.1)


def coverage(samples):
    covered = []
    for y, t, x, declared, truth, _ in samples:
        found = row(y, t, x, **declared)
        covered.append(found.lower <= truth <= found.upper)
    return np.mean(covered)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("confounding", "variant"),
    [("dense", "Gaussian"), ("sparse", "binary"), ("aligned", "heavy tails")],
)
def test_it_covers_under_confounding(confounding, variant):
    found = coverage(designs.simulated_samples(confounding, variant, 150, 200))
    assert found == pytest.approx(0.95, abs=binomial_margin(0.95, 200))


@pytest.mark.slow
@pytest.mark.real_data
@pytest.mark.parametrize("design", [("card", 0, 84), ("districts", 0, 30), ("stations", 0, 171)])
def test_it_covers_on_real_data(design):
    assert coverage(designs.table_samples(*design, 60)) > 0.95 - binomial_margin(0.95, 60)


@pytest.mark.slow
@pytest.mark.real_data
def test_one_marker_in_twenty_with_no_effect_is_significant():
    rates = [
        np.mean(HighDimOLS(y, x).fit(check=False).coefficients(names).pvalues < 0.05)
        for y, x, names in designs.marker_samples("wheat", 0.05, 6)
    ]
    assert 0.03 < np.mean(rates) < 0.07


@pytest.mark.slow
@pytest.mark.parametrize("is_grouped", [False, True])
def test_the_joint_test_of_a_confounded_factor_keeps_its_size(is_grouped):
    rejected, groups = [], np.arange(100) // 4
    for seed in range(200):
        rng, (_, x) = np.random.default_rng(seed + 999), draw(100, 130, seed, rho=0.5)
        index, shared = x @ rng.normal(size=130) / 130**0.5, rng.normal(size=(2, 25))[:, groups]
        own, noise = rng.normal(size=(2, 100)) + shared * is_grouped
        data = pd.DataFrame({"y": index + noise, "k": pd.qcut(index + own, 4, labels=False)})
        declared = {"groups": groups} if is_grouped else {}
        model = HighDimOLS.from_formula("y ~ 1", data, predictors=x, covariates="C(k)", **declared)
        results = model.fit(check=False)
        rejected.append([results.wald_test(f"C(k) = {value}").pvalue < 0.05 for value in (0, 6)])
    size, power = np.mean(rejected, axis=0)
    assert size < 0.05 + binomial_margin(0.05, 200)
    assert power > 0.8
