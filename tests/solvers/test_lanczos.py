"""Fits from products with X alone, against the exact ones."""

import copy
import io
import pickle
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.errors import PerformanceWarning
from scipy import linalg, sparse
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from hdvar import AssumptionWarning, HighDimMultiOLS, HighDimOLS
from hdvar._support import memory, progress_bars
from hdvar.methods import reml, ridgepath
from hdvar.solvers import choice
from hdvar.solvers.dense import eigen, gram
from hdvar.solvers.randomized import lanczos, likelihoods
from hdvar.solvers.randomized import solver as lanczos_solver
from hdvar.solvers.randomized.kernel_products import KernelProducts
from hdvar.solvers.randomized.lanczos import KrylovSpace
from tests import real_data
from tests.routes import as_if_large
from tests.support import (
    ar_matrix,
    assert_same,
    binomial_margin,
    draw,
    ignore_design,
    ignore_missing,
    may_warn,
)

RANDOMIZED = {"traces": "randomized"}
METHODS = ["reml", "ridgepath"]


@pytest.fixture
def no_matrices(monkeypatch):
    """Call it once the exact fits are made."""

    def forbid():
        monkeypatch.delattr(gram.GramOperator, "matrix")
        monkeypatch.delattr(eigen, "tridiagonalize")
        monkeypatch.setattr(choice, "DENSE_WIDTH", 0)
        monkeypatch.setattr(choice, "QUICK_GRAM", 0)

    return forbid


@pytest.fixture
def passes(monkeypatch):
    """The width of each block that X has been multiplied by."""
    widths, multiply = [], KernelProducts.__call__
    monkeypatch.setattr(
        KernelProducts, "__call__", lambda self, v: widths.append(v.shape[1]) or multiply(self, v)
    )
    return widths


def gap(found, exact):
    """In the exact standard errors, for whichever of σ² and r2 is further off."""
    return ((found.params - exact.params) / exact.bse)[["sigma2", "r2"]].abs().max()


@given(st.integers(0, 99), st.integers(1, 4), st.integers(1, 5), st.integers(0, 2))
def test_the_quadrature_is_exact_for_polynomials(seed, steps, width, rank):
    rng = np.random.default_rng(seed)
    fixed = np.linalg.qr(rng.normal(size=(40, 3)))[0][:, :rank]
    x, start = (each - fixed @ (fixed.T @ each) for each in rng.normal(size=(2, 40, 50)) / 7)
    kernel, start = x @ x.T, start[:, :width]
    space = KrylovSpace.of(start, fixed)
    for _ in range(steps):
        space = space.extended((kernel @ space.pending)[None])
    for power in range(2 * steps):
        found = space.rotated.T * space.ritz[0] ** power @ space.rotated
        wanted = start.T @ np.linalg.matrix_power(kernel, power) @ start
        np.testing.assert_allclose(found, wanted, atol=1e-10 * np.abs(wanted).max())


@pytest.mark.parametrize(("n", "d"), [(700, 1400), (1200, 450)])
def test_estimates_checks_and_predictions_are_near_the_exact_ones(n, d, no_matrices, rng):
    y, x = draw(n, d, rho=0.3)
    weights, age = rng.uniform(0.5, 2, n), rng.normal(size=n)
    x[rng.random(x.shape) < 0.01] = np.nan

    def readings(**options):
        model = HighDimOLS(y + age, x, "mean", covariates=age, weights=weights)
        return [(each := model.fit(m, **options), each.ridge(d)) for m in METHODS]

    exact = readings()
    for each, ridge in exact:
        each.fe_params, each.ridge().loo_resid, ridge.coef, each.compare()
    no_matrices()
    for (found, ridge), (wanted, other) in zip(readings(**RANDOMIZED), exact, strict=True):
        assert found._fit.spectrum().quadrature.estimated.sum() > 50
        assert gap(found, wanted) < 0.6
        np.testing.assert_allclose(found.bse, wanted.bse, rtol=0.12)
        margins = 0.7 * wanted.bse.to_numpy()[:, None]
        bounded = [each.conf_int(method="bounded").to_numpy() for each in (found, wanted)]
        assert (np.abs(bounded[0] - bounded[1]) < margins)[[0, 1, 3]].all()
        tables = found.diagnostics.table, wanted.diagnostics.table
        assert tables[0].index.equals(tables[1].index)
        np.testing.assert_allclose(tables[0]["value"], tables[1]["value"], atol=0.7)
        for test in ("score", "lrt"):
            statistics = [each.test_signal(test).statistic for each in (found, wanted)]
            assert statistics[0] == pytest.approx(statistics[1], rel=0.05)
        np.testing.assert_allclose(ridge.coef, other.coef, atol=1e-3 * other.coef.std())
        assert found.ridge().cv_error == pytest.approx(wanted.ridge().cv_error, rel=0.02)
        assert np.std(ridge.loo_resid - other.loo_resid) < 0.03 * other.loo_resid.std()
        np.testing.assert_allclose(
            found.fe_params, wanted.fe_params, atol=0.2 * wanted.bse_fe.min()
        )
        np.testing.assert_allclose(found.bse_fe, wanted.bse_fe, rtol=0.03)
        assert list(found.compare().index) == [k for k in wanted.compare().index if k != "ols"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_the_standard_errors_gain_what_the_probes_leave(method):
    model = HighDimOLS(*draw(400, 1600, rho=0.5, tau2=4))
    exact = model.fit(method, check=False)
    fits = [model.fit(method, check=False, probes=8, seed=k, **RANDOMIZED) for k in range(40)]
    squared_gaps = np.mean([(each.sigma2 - exact.sigma2) ** 2 for each in fits])
    claimed = []
    for each in fits:
        spectrum = each._fit.spectrum()
        errorless = replace(
            spectrum, quadrature=replace(spectrum.quadrature, probes=np.inf), shared={}
        )
        estimate = (
            reml.from_spectrum
            if method == "reml"
            else partial(ridgepath.from_spectrum, least_component=np.inf)
        )
        claimed.append(estimate(spectrum).sigma2_error ** 2 - estimate(errorless).sigma2_error ** 2)
        assert each._fit.estimate.sigma2_error >= estimate(spectrum).sigma2_error
    # A mean of 40 squares has a relative error of 0.22.
    assert squared_gaps == pytest.approx(np.mean(claimed) * exact._variance**2, rel=0.67)


@may_warn("noise has outliers")
@ignore_design
@pytest.mark.parametrize(("n", "d"), [(60, 200), (300, 40)])
@pytest.mark.parametrize("method", METHODS)
def test_a_space_that_holds_every_direction_gives_the_exact_fit(method, n, d):
    y, x = draw(n, d, rho=0.8)
    x[5], x[9] = x[4], x[4]
    model = HighDimOLS(np.exp(y), x)
    found, exact = model.fit(method, **RANDOMIZED), model.fit(method)
    assert_same(found, exact, 1e-6)
    np.testing.assert_allclose(
        found.diagnostics.table["value"], exact.diagnostics.table["value"], 1e-5
    )
    np.testing.assert_allclose(found.ridge().loo_resid, exact.ridge().loo_resid, 1e-5)
    assert found.test_signal("lrt").pvalue == pytest.approx(exact.test_signal("lrt").pvalue, 1e-5)


@ignore_design
def test_equal_rows_are_left_out_together_and_leverage_is_seen(rng):
    y, x = draw(500, 900)
    x[:20] *= 4
    y, x = np.append(y, y[100:300] + 0.1 * rng.normal(size=200)), np.vstack([x, x[100:300]])
    model = HighDimOLS(y, x)
    found, exact = (model.fit("ridgepath", **options) for options in (RANDOMIZED, {}))
    assert found.ridge().cv_error == pytest.approx(exact.ridge().cv_error, rel=0.03)
    residuals = [each.ridge(900).loo_resid for each in (found, exact)]
    np.testing.assert_allclose(residuals[0][:20], residuals[1][:20], rtol=0.15, atol=0.05)


@ignore_design
def test_an_eigenvalue_that_is_repeated_more_often_than_there_are_probes(rng):
    sizes = np.repeat([2, 3, 12], [200, 20, 5])
    x = sparse.csr_matrix(np.repeat(np.eye(len(sizes)), sizes, axis=0))
    model = HighDimOLS(
        x @ rng.normal(size=len(sizes)) + rng.normal(size=x.shape[0]), x, standardize=False
    )
    exact, found = (model.fit("reml", check=False, **options) for options in ({}, RANDOMIZED))
    assert gap(found, exact) < 0.5
    assert found._fit.spectrum().counts.sum() == pytest.approx(x.shape[0] - 1)


@settings(max_examples=8)
@given(st.integers(0, 99), st.floats(1e-6, 1e6), st.floats(-1e3, 1e3))
def test_units_and_the_order_of_columns_change_nothing(seed, scale, shift):
    y, x = draw(200, 500, seed)
    order, options = np.random.default_rng(seed).permutation(500), RANDOMIZED | {"check": False}
    plain = HighDimOLS(y, x).fit("ridgepath", seed=seed, **options)
    moved = HighDimOLS(scale * (y + shift), (x[:, order] + shift) / scale)
    found = moved.fit("ridgepath", seed=seed, **options)
    assert (found.r2, found.bse["r2"]) == pytest.approx((plain.r2, plain.bse["r2"]), rel=1e-6)


def test_a_kernel_gives_what_its_predictors_give():
    y, x = draw(300, 700)
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    kernel = HighDimOLS.from_kernel(y, z @ z.T, n_predictors=700)
    for method in METHODS:
        assert_same(*(each.fit(method, **RANDOMIZED) for each in (kernel, HighDimOLS(y, x))), 1e-6)


def test_a_seed_decides_the_result_whatever_was_asked_before():
    y, x = draw(300, 700)
    used = HighDimOLS(y, x)
    used.fit("reml", seed=2, **RANDOMIZED).ridge(1.0).coef, used.fit("ridgepath")
    fits = [
        model.fit("ridgepath", seed=seed, check=check, **RANDOMIZED)
        for model, seed, check in [
            (HighDimOLS(y, x), 2, False),
            (used, np.int64(2), True),
            (used, 3, True),
        ]
    ]
    assert fits[0].sigma2 == fits[1].sigma2 != fits[2].sigma2
    drawn = [used.fit("reml", seed=np.random.default_rng(1), **RANDOMIZED) for _ in range(2)]
    assert drawn[0].sigma2 == drawn[1].sigma2
    assert drawn[0].ridge().cv_error == drawn[1].ridge().cv_error


def test_a_model_and_its_results_can_be_copied_after_a_fit():
    model = HighDimOLS(*draw(200, 500), components=np.arange(500) % 2)
    results = model.fit("ridgepath", **RANDOMIZED)
    assert_same(pickle.loads(pickle.dumps(model)).fit("ridgepath", **RANDOMIZED), results, 0)
    pd.testing.assert_series_equal(copy.deepcopy(results).resid, results.resid)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(results)).compare(), results.compare())


@may_warn("effects seem to be spread")
@pytest.mark.slow
def test_outcomes_share_the_passes(passes, monkeypatch, no_matrices, rng):
    monkeypatch.setattr(lanczos_solver, "_OUTCOMES_AT_ONCE", 4)
    x = draw(600, 2500)[1]
    y = x @ (rng.normal(size=(2500, 1)) + rng.normal(size=(2500, 6))) / 50 + rng.normal(
        size=(600, 6)
    )
    model = HighDimMultiOLS(y, x)
    exact = model.fit("reml")
    wanted = exact.correlations()
    no_matrices()
    found = model.fit("reml", **RANDOMIZED)
    assert set(passes) == {4 + 15, 2 + 15}
    assert len(passes) <= 2 * 21
    assert max(gap(found[name], exact[name]) for name in exact.summary_frame().index) < 0.3
    gaps = (found.correlations()["signal_corr"] - wanted["signal_corr"]) / wanted["signal_corr_se"]
    assert gaps.abs().max() < 0.3
    loaded = pickle.loads(pickle.dumps(found))
    pd.testing.assert_frame_equal(
        *(each.summary_frame(method="bounded") for each in (loaded, found))
    )


@pytest.mark.slow
def test_components_are_near_the_exact_ones(no_matrices, rng):
    x, labels = draw(500, 900)[1], np.arange(900) // 300
    y = x[:, :600] @ (rng.normal(size=600) * np.repeat([0.06, 0.03], 300)) + rng.normal(size=500)
    model = HighDimOLS(y, x, components=labels)
    exact, path = model.fit("reml"), model.fit("ridgepath")
    no_matrices()
    model = HighDimOLS(y, x, components=labels)
    fits = [model.fit("reml", check=False, seed=k, **RANDOMIZED).components for k in range(8)]
    gaps = [
        (each["share"] - exact.components["share"]) / exact.components["share_se"] for each in fits
    ]
    # The probes should leave 1/√31 = 0.18, and a root mean square of 24 has an error of 0.03.
    assert np.sqrt(np.mean(np.square(gaps))) < 0.27
    ratios = np.mean([each["share_se"] for each in fits], axis=0) / exact.components["share_se"]
    np.testing.assert_allclose(ratios, (32 / 31) ** 0.5, rtol=0.02)
    assert gap(model.fit("ridgepath", **RANDOMIZED), path) < 0.6


def test_the_gradient_is_that_of_the_estimated_deviance(no_matrices, monkeypatch):
    # The gradient holds the Krylov space fixed, which is exact once that has converged.
    monkeypatch.setattr(likelihoods, "_DEVIANCE_TOLERANCE", 1e-8)
    no_matrices()
    model = HighDimOLS(*draw(300, 400, rho=0.5), components=np.arange(400) // 100 > 0)
    # Each point gets a new one, since a search takes fewer steps for points that are worse.
    likelihood = model.fit("reml", check=False, **RANDOMIZED)._fit.data.solver.likelihood
    theta, step = np.array([0.5, 0.3, 0.1]), 1e-5
    slopes = [
        np.subtract(*(likelihood().evaluate(theta + h * axis).deviance for h in (step, -step)))
        for axis in np.eye(3)
    ]
    found = likelihood().derivatives(likelihood().evaluate(theta))[0]
    np.testing.assert_allclose(found, np.array(slopes) / (2 * step), atol=1e-3)


def dependent(name, n=400, d=700):
    rng, (y, x) = np.random.default_rng(0), draw(n, d)
    if name == "groups":
        labels = np.arange(n) // 8
        return y + rng.normal(size=n)[labels], x + 0.3 * rng.normal(size=x.shape)[labels], labels
    root = linalg.cholesky(ar_matrix(n, 0.8), lower=True)
    return y + root @ rng.normal(size=n), x + 0.3 * root @ rng.normal(size=x.shape), np.arange(n)


@pytest.mark.parametrize("name", ["groups", "time"])
@pytest.mark.slow
def test_dependent_rows_are_near_the_exact_fit(name, no_matrices):
    y, x, labels = dependent(name)
    exact = HighDimOLS(y, x, **{name: labels}).fit("reml")
    residuals = exact.ridge(700).loo_resid
    no_matrices()
    found = HighDimOLS(y, x, **{name: labels}).fit("reml", **RANDOMIZED)
    assert gap(found, exact) < 0.8
    np.testing.assert_allclose(found.bse, exact.bse, rtol=0.15)
    np.testing.assert_allclose(found.noise_corr, exact.noise_corr, atol=0.1)
    assert found.ridge().cv_error == pytest.approx(exact.ridge().cv_error, rel=0.02)
    assert np.std(found.ridge(700).loo_resid - residuals) < 0.05 * residuals.std()


def test_undeclared_dependence_is_caught(no_matrices):
    no_matrices()
    y, x, _ = dependent("time", 500, 1500)
    with pytest.warns(AssumptionWarning, match="share some of their noise"):
        HighDimOLS(y, x + 2 * np.cumsum(x, axis=0) / 50).fit("reml", **RANDOMIZED)


@pytest.mark.slow
def test_outliers_in_rows_of_high_leverage_do_not_pass_for_signal(rng):
    runs, x = 98, rng.normal(size=(400, 1600)) * np.exp(rng.normal(size=(400, 1)) / 4)
    results = HighDimMultiOLS(rng.standard_t(2, (400, runs)), x).fit(
        "reml", check=False, probes=8, **RANDOMIZED
    )
    fits = [results[name] for name in results.summary_frame().index]
    rejected = np.mean([each.test_signal("lrt").pvalue < 0.05 for each in fits])
    assert rejected < 0.05 + binomial_margin(0.05, runs)
    assert np.mean([each.test_signal("score").pvalue < 0.05 for each in fits]) > 0.15


def uneven(n=400, d=800):
    y, x = draw(n, d, rho=0.7, tau2=0)
    return y + x.sum(axis=1) / np.sqrt(3 * d), x


@pytest.mark.parametrize("options", [{}, {"traces": "randomized", "seed": 4}])
def test_a_large_fit_by_moments_is_checked_and_recommends_a_call_that_gives_its_figures(
    options, monkeypatch
):
    y, x = uneven()
    unchecked = HighDimOLS(y, x).fit("moments", check=False, **options)
    as_if_large(monkeypatch)
    monkeypatch.delattr(eigen, "tridiagonalize")
    with pytest.warns(AssumptionWarning) as caught:
        results = HighDimOLS(y, x).fit("moments", **options)
    assert_same(results, unchecked, 1e-12)
    call = str(caught[0].message).partition("Call ")[2].partition(" with no method")[0]
    refit = eval(f"model.{call}", {"model": HighDimOLS(y, x)})
    assert f"sigma2 = {refit.sigma2:.4g} and r2 = {refit.r2:.3f}" in str(caught[0].message)
    assert call in str(pickle.loads(pickle.dumps(results)).summary())


def test_a_large_fit_with_heavy_tails_gets_robust_errors_by_probes(monkeypatch, rng):
    as_if_large(monkeypatch)
    monkeypatch.delattr(eigen, "tridiagonalize")
    y, x = draw(900, 200)
    model = HighDimOLS(y + rng.standard_t(3, 900), x)
    with pytest.warns(AssumptionWarning, match="these standard errors.*with no method"):
        model.fit("moments")
    assert model.fit().cov_type == "robust"
    assert model.fit().diagnostics.passed


def test_a_fit_whose_checks_have_no_room_is_still_given(monkeypatch):
    as_if_large(monkeypatch)
    model = HighDimOLS(*draw(200, 300))
    model.fit("moments", check=False)
    monkeypatch.setattr(memory, "fits", lambda size: False)
    results = model.fit("moments")
    assert results.diagnostics.passed is None
    assert "memory is short" in results.summary().extra_txt


def test_weak_directions_are_not_left_among_the_empty_ones(rng):
    x = rng.normal(size=(1000, 450)) * np.geomspace(1, 1e-6, 450)
    model = HighDimOLS(x @ rng.normal(size=450) / 4 + rng.normal(size=1000), x, standardize=False)
    exact, found = (model.fit("ridgepath", **each) for each in ({}, {"traces": "randomized"}))
    assert found.bse["sigma2"] == pytest.approx(exact.bse["sigma2"], rel=0.02)
    assert found.sigma2 == pytest.approx(exact.sigma2, abs=0.1 * exact.bse["sigma2"])


@may_warn("predictors are correlated")
def test_what_has_not_settled_says_so(monkeypatch):
    monkeypatch.setattr(lanczos, "CHECKPOINTS", (1, 2, 3))
    y, x = draw(300, 300, rho=0.9)
    with pytest.warns(ConvergenceWarning, match="still moving.*Raise probes"):
        results = HighDimOLS(y, x).fit("ridgepath", check=False, **RANDOMIZED)
    assert "still moving" in results.summary().extra_txt
    with pytest.warns(ConvergenceWarning, match="solve had not settled after 3 passes"):
        results.predict()
    as_if_large(monkeypatch)
    assert "checks are in doubt" in HighDimOLS(y, x).fit("moments").summary().extra_txt


def test_a_slow_decomposition_names_the_faster_call_once(monkeypatch):
    monkeypatch.setattr(gram, "SLOW_WIDTH", 40)
    y, x = draw(40, 60)
    HighDimOLS(y, x).fit(check=False), HighDimOLS(y, x).fit("reml", check=False, **RANDOMIZED)
    with pytest.warns(PerformanceWarning, match='40 rows.*traces="randomized"') as caught:
        HighDimOLS(y, x).fit("reml", check=False).compare()
    assert len(caught) == 1


@pytest.mark.parametrize("at", [0, 4])
def test_ctrl_c_leaves_the_model_usable(at, monkeypatch):
    y, x = draw(200, 500)
    model, extended = HighDimOLS(y, x), KrylovSpace.extended

    def interrupted(self, images):
        if self.steps == at:
            raise KeyboardInterrupt
        return extended(self, images)

    with monkeypatch.context() as patch:
        patch.setattr(KrylovSpace, "extended", interrupted)
        with pytest.raises(KeyboardInterrupt):
            model.fit("reml", **RANDOMIZED)
    assert_same(model.fit("reml", **RANDOMIZED), HighDimOLS(y, x).fit("reml", **RANDOMIZED), 0)


def test_the_bar_counts_the_passes(passes, monkeypatch):
    counts, update = [], progress_bars._style(False).update
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setattr(progress_bars, "QUIET_SECONDS", 0)
    monkeypatch.setattr(
        progress_bars._style(False), "update", lambda bar: counts.append(bar.desc) or update(bar)
    )
    HighDimOLS(*draw(200, 500)).fit("reml", check=False, progress=True, **RANDOMIZED)
    assert "Passes over X" in sys.stderr.getvalue()
    assert counts.count("Passes over X") == len(passes) > 0


@ignore_design
@ignore_missing
@pytest.mark.real_data
@pytest.mark.parametrize("name", ["wheat", "nirsoil", "tecator"])
def test_real_data_are_near_the_exact_fit(name):
    y = real_data.read(name)[real_data.WIDE[name]]
    model = HighDimOLS(y, real_data.predictors(name), "drop")
    for method, limit in zip(METHODS, (0.35, 0.5), strict=True):
        assert (
            gap(model.fit(method, check=False, **RANDOMIZED), model.fit(method, check=False))
            < limit
        )


def test_remls_checks_stop_sooner_on_a_large_x(monkeypatch):
    x = draw(600, 900, rho=0.9)[1]
    y = x[:, 0::2].sum(axis=1) - x[:, 1::2].sum(axis=1)
    y = y / y.std() + np.random.default_rng(0).normal(size=600) / 2
    fresh = HighDimOLS(y, x).fit("ridgepath", traces="randomized")
    monkeypatch.setattr(choice, "COSTLY_PASS", 0)
    model = HighDimOLS(y, x)
    with pytest.warns(AssumptionWarning, match="with no method.$"):
        results = model.fit("reml", traces="randomized")
    quoted = results.compare().loc["ridgepath", "sigma2"]
    assert 0 < abs(quoted - fresh.sigma2) < fresh.bse["sigma2"] / 3
    assert model.fit("ridgepath", traces="randomized").sigma2 == pytest.approx(fresh.sigma2)
