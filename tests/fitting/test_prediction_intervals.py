"""get_prediction, against statsmodels, plain kriging and new rows."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from hdvar import AssumptionWarning, DesignWarning, HighDimOLS
from hdvar.prediction.conformal import Scores
from hdvar.tables import table
from tests import textbook
from tests.benchmarks import predictions
from tests.support import (
    ar_matrix,
    assert_mean,
    draw,
    fit,
    ignore_missing,
    may_warn,
    message_of,
    small_frame,
)

DATA = small_frame(80).assign(k=np.arange(80) % 5).set_axis([f"r{i}" for i in range(80)])
OLD, NEW = DATA[:60], DATA[60:]


@pytest.mark.parametrize("right", ["a + x", "center(a) * g + x - 1", "a + I(2 * a) + C(k)"])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("new", [NEW, None], ids=["new", "own"])
@pytest.mark.filterwarnings("ignore:.*(rank|singular)")
def test_least_squares_gives_statsmodels_frame(right, is_weighted, new):
    weights = {"weights": new["w"].to_numpy()} if is_weighted and new is not None else {}
    theirs = smf.wls(f"y ~ {right} + I(x**2)", OLD, weights=OLD["w"] if is_weighted else 1).fit()
    expected = theirs.get_prediction(new, **weights)
    found = HighDimOLS.from_formula(
        f"y ~ {right}", OLD, covariates="I(x**2)", weights="w" if is_weighted else None
    ).fit("ols")
    found = found.get_prediction(new)
    frame = expected.summary_frame(0.1).set_axis((OLD if new is None else new).index)
    pd.testing.assert_frame_equal(found.summary_frame(0.1), frame, rtol=1e-8)
    np.testing.assert_allclose(found.conf_int(obs=True), expected.conf_int(obs=True))


def test_least_squares_on_more_columns_than_rows_and_a_row_that_it_does_not_determine():
    y, x = draw(30, 5)
    new, results = np.tile(draw(3, 5, seed=1)[1], 8), HighDimOLS(y, np.tile(x, 8)).fit("ols")
    expected = sm.OLS(y, sm.add_constant(x)).fit().get_prediction(sm.add_constant(new[:, :5]))
    np.testing.assert_allclose(
        results.get_prediction(new).summary_frame(), expected.summary_frame()
    )
    new[1, 0] += 1
    with pytest.warns(DesignWarning, match="does not determine the prediction of 1 row"):
        assert np.isnan(results.get_prediction(new).se_mean).tolist() == [False, True, False]


def study(n, d, rng):
    """Old rows, and then 12 new ones."""
    y, x = draw(n + 12, d, rho=0.5, tau2=3)
    z, w, groups = rng.normal(size=(n + 12, 2)), rng.uniform(1, 4, n + 12), np.arange(n + 12) // 4
    return y + z[:, 0] + rng.normal(size=n + 12)[groups], 3 * x + 5, z, w, groups


@pytest.mark.parametrize(("n", "d"), [(64, 20), (64, 90)])
@pytest.mark.parametrize("feature", ["plain", "weights", "components", "groups", "Σ", "randomized"])
def test_the_blups_error_is_that_of_kriging(n, d, feature, rng, monkeypatch):
    monkeypatch.setattr(table, "BLOCK_ENTRIES", 1)
    y, x, z, w, groups = study(n, d, rng)
    options = {
        "weights": {"weights": w[:n]},
        "components": {"components": np.arange(d) % 2},
        "groups": {"groups": groups[:n], "weights": w[:n]},
        "Σ": {"predictor_cov": ar_matrix(d, 0.3)},
    }.get(feature, {})
    fitting = {"traces": "randomized"} if feature == "randomized" else {}
    model = HighDimOLS(y[:n], x[:n], covariates=z[:n], standardize=False, **options)
    results = model.fit("reml", **fitting)
    blup = results.ridge("reml")

    if feature == "Σ":
        results = HighDimOLS(y[:n], x[:n], covariates=z[:n], standardize=False).fit("reml")
    roots = (w[:n] if "weights" in options else np.ones(n)) ** -0.5
    noise = textbook.fitted_noise_corr(results, groups[:n], None) if "groups" in options else 1
    noise = (
        results.sigma2
        * noise
        * (np.outer(roots, roots) if "groups" in options else np.diag(roots**2))
    )
    prior = results.sigma2 / blup.alpha / (w[:n].mean() if "weights" in options else 1)
    if feature == "components":
        prior = results.components["variance"].to_numpy()[np.arange(d) % 2]
    kernel, fixed = x * prior @ x.T, sm.add_constant(z)
    mean, variances = textbook.kriging(
        y[:n], fixed[:n], kernel[:n, :n] + noise, kernel[:, :n], np.diag(kernel), fixed
    )
    for rows, found in (
        (slice(n, None), blup.get_prediction(x[n:], covariates=z[n:])),
        (slice(n), blup.get_prediction()),
    ):
        np.testing.assert_allclose(found.predicted_mean, mean[rows], 1e-3, 1e-3)
        np.testing.assert_allclose(found.se_mean, np.sqrt(variances[rows]), 1e-3)


def test_another_penalty_adds_its_distance_from_the_blup():
    (y, x), new = draw(50, 70), draw(6, 70, seed=1)[1]
    results = HighDimOLS(y, x).fit()
    blup, other = (results.ridge(alpha).get_prediction(new) for alpha in ("reml", 1e-3))
    gaps = other.predicted_mean - blup.predicted_mean
    np.testing.assert_allclose(other.se_mean, np.hypot(blup.se_mean, gaps))
    np.testing.assert_allclose(results.get_prediction(new).predicted_mean, results.predict(new))


@pytest.mark.parametrize(("n", "d"), [(48, 10), (48, 60)])
@pytest.mark.parametrize("is_grouped", [False, True])
def test_the_scores_are_those_of_rows_that_are_really_left_out(n, d, is_grouped, rng):
    y, x, z, w, groups = (each[:n] for each in study(n, d, rng))
    y = y + 2 * rng.normal(size=n)
    options = {"groups": groups} if is_grouped else {}
    results = HighDimOLS(y, x, covariates=z, weights=w, standardize=False, **options).fit("reml")
    blup, fixed, w = results.ridge("reml"), sm.add_constant(z), w / w.mean()
    noise = textbook.fitted_noise_corr(results, groups, None) if is_grouped else np.eye(n)
    kernel, (residuals, variances) = x @ x.T / blup.alpha, np.empty((2, n))
    covariance = kernel + noise / np.sqrt(np.outer(w, w))
    for label in np.unique(folds := groups if is_grouped else np.arange(n)):
        out, kept = folds == label, folds != label
        mean, variances[out] = textbook.kriging(
            *(y[kept], fixed[kept], covariance[kept][:, kept]),
            *(kernel[out][:, kept], np.diag(kernel)[out], fixed[out]),
        )
        residuals[out] = y[out] - mean
    found = blup._regression.left_out()
    np.testing.assert_allclose(found, [residuals * w**0.5, variances * w], 1e-4, 1e-6)


def test_the_quantile_has_the_conformal_rank():
    scores = Scores.of(-np.arange(1.0, 40), None, np.inf)
    assert [scores.quantile(alpha) for alpha in (0.5, 0.05, 0.025, 0.02)] == [20, 38, 39, np.inf]
    assert Scores.of(np.arange(1.0, 101), None, df=25).quantile(0.1) == 94


@pytest.mark.parametrize("slope", [0.25, 1, 4])
def test_the_slope_is_recovered(slope, rng):
    variances = rng.exponential(2, 40_000)
    errors = rng.standard_t(5, len(variances)) * np.sqrt(1 + slope * variances)
    assert Scores.of(errors, variances, np.inf).slope == pytest.approx(slope, rel=0.2)


@pytest.mark.parametrize("kind", ["heavy tails", "weights", "groups", "random intercept"])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No new row has a level")
def test_new_rows_are_covered(kind):
    covered = []
    for seed in range(60):
        rng, (y, x) = np.random.default_rng(seed), draw(300, 60, seed, rho=0.5)
        w, groups, data = rng.uniform(0.05, 5, 300), np.arange(300) // 3, pd.DataFrame(x)
        data = data.add_prefix("x").assign(y=y + rng.standard_t(2, 300))
        formula, options = "y ~ .", {}
        if kind == "weights":
            data, options = (
                data.assign(y=y + 3 * rng.normal(size=300) / w**0.5, w=w),
                {"weights": "w"},
            )
        elif kind != "heavy tails":
            data = data.assign(y=y + 2 * rng.normal(size=100)[groups], g=groups)
            formula, options = (
                ("y ~ .", {"groups": "g"}) if kind == "groups" else ("y ~ . + (1 | g)", {})
            )
        found = fit(formula, data[:120], **options).get_prediction(data[120:])
        low, high = found.conf_int(obs=True, alpha=0.1).T
        covered.append(np.mean((low <= data["y"][120:]) & (data["y"][120:] <= high)))
    # The rank is rounded up, and groups count as fewer rows.
    assert_mean(np.subtract(covered, 0.015 * (kind == "groups")), 0.9)


@pytest.mark.real_data
def test_unusual_spectra_are_covered():
    overall, unusual, width, _ = predictions.independent(("soil", 88, 40, {}))
    assert 0.93 < overall < 0.97
    assert unusual > 0.87
    assert width < 3


def test_a_randomized_fits_errors_and_intervals_are_near_the_exact_ones(rng):
    y, x = draw(1000, 1500, rho=0.7)
    x *= rng.lognormal(0, 0.3, (1000, 1))
    model = HighDimOLS(y[:800], x[:800])
    exact, found = (
        model.fit("reml", check=False, **options).ridge("reml").get_prediction(x[800:])
        for options in ({}, {"traces": "randomized"})
    )
    np.testing.assert_allclose(found.se_mean, exact.se_mean, 0.08)
    np.testing.assert_allclose(*(np.ptp(k.conf_int(True), axis=1) for k in (found, exact)), 0.12)


@pytest.mark.parametrize("seen", [50, 300])
def test_a_randomized_error_does_not_depend_on_the_rest_of_the_batch(seen):
    """Rows that the model has seen have far smaller errors than the ten new ones."""
    y, x = draw(510, 900, tau2=9)
    model = HighDimOLS(y[:500], x[:500])
    exact, found = (
        model.fit("reml", check=False, **options).ridge("reml").get_prediction(x[500 - seen :])
        for options in ({}, {"traces": "randomized"})
    )
    np.testing.assert_allclose(found.se_mean, exact.se_mean, 0.1)


@given(st.floats(1e-3, 1e3), st.floats(-100, 100), st.floats(1e-3, 1e3), st.integers(0, 5))
def test_intervals_follow_the_units_and_ignore_the_order_of_rows(unit, origin, factor, seed):
    (y, x), w = draw(46, 30, seed), np.linspace(1, 2, 46)
    order = np.random.default_rng(seed).permutation(40)
    plain = HighDimOLS(y[:40], x[:40], weights=w[:40]).fit(check=False)
    other = HighDimOLS(unit * y[order] + origin, factor * x[order], weights=factor * w[order])
    found = other.fit(check=False).get_prediction(factor * x[40:], weights=factor * w[40:])
    expected = plain.get_prediction(x[40:], weights=w[40:])
    for obs in (False, True):
        ends = (found.conf_int(obs) - origin) / unit
        np.testing.assert_allclose(ends, expected.conf_int(obs), 1e-5, 1e-6)


def test_too_few_rows_give_an_infinite_interval_and_say_so():
    found = fit("y ~ a + x", DATA[:15]).ridge().get_prediction(NEW)
    with pytest.warns(AssumptionWarning, match="needs 19 .* only 15 .* infinite.*alpha=0.063"):
        assert np.isinf(found.summary_frame().iloc[:, 4:]).all(axis=None)
    assert np.isfinite(found.conf_int(obs=True, alpha=0.063)).all()


@may_warn("rows count as about")
def test_too_few_groups_say_so(rng):
    (y, x), groups = draw(80, 10), np.arange(80) // 10
    results = HighDimOLS(y + 9 * rng.normal(size=8)[groups], x, groups=groups).fit(check=False)
    with pytest.warns(AssumptionWarning, match="these 80 share so much noise.*may cover less"):
        assert np.isfinite(results.ridge().get_prediction(x).conf_int(obs=True)).all()


def test_the_new_rows_weights_in_each_form():
    results = fit("y ~ a + x", OLD, weights="w")
    expected = results.get_prediction(NEW).summary_frame()
    bare = NEW.rename(columns={"w": "precision"})
    for weights in ("precision", NEW["w"], NEW["w"].to_numpy(), NEW["w"].tolist()):
        found = results.get_prediction(bare, weights=weights).summary_frame()
        pd.testing.assert_frame_equal(found, expected)
    with pytest.warns(DesignWarning, match="for a weight of 1"):
        unweighted = results.get_prediction(bare).summary_frame()
    pd.testing.assert_frame_equal(
        unweighted, results.get_prediction(bare, weights=1).summary_frame()
    )
    for weights, words in [("v", "not a column"), (-1, "negative"), (NEW["w"][::-1], "indexes")]:
        assert words in message_of(lambda w=weights: results.get_prediction(NEW, weights=w))
    assert "for new rows" in message_of(lambda: results.get_prediction(weights=1))


@ignore_missing
@pytest.mark.parametrize("right", ["a + x", "a * x + g"])
def test_gaps_follow_the_models_policy(right):
    new = NEW.assign(a=NEW["a"].mask(NEW.index == "r61"))
    dropped = fit(f"y ~ {right}", OLD).get_prediction(new).summary_frame()
    assert dropped.index[dropped.isna().any(axis=1)].tolist() == ["r61"]
    assert dropped.loc["r61"].isna().all()
    results = fit(f"y ~ {right}", OLD, missing="mean")
    frames = (results.get_prediction(k).summary_frame() for k in (new, new.fillna(OLD["a"].mean())))
    pd.testing.assert_frame_equal(*frames)


def test_a_lasso_points_to_ridge_regression():
    results = HighDimOLS(*draw(60, 100, tau2=9)).fit("scaled_lasso", check=False)
    assert "ridge().get_prediction()" in message_of(results.get_prediction)
    assert np.isfinite(results.ridge().get_prediction().se_mean).all()


def test_the_plot_shows_the_rows_the_interval_and_the_noise_floor():
    y, x = draw(99, 30)
    results = HighDimOLS(y, x).fit("reml")
    figure = results.plot_predictions(alpha=0.1)
    figure.canvas.draw()
    (ax,), left_out = figure.axes, results.ridge().loo_resid
    inside, outside = (each.get_offsets() for each in ax.collections[:2])
    assert len(outside) == 9
    np.testing.assert_allclose(
        np.sort(np.diff(np.vstack([inside, outside]))[:, 0]), np.sort(left_out)
    )
    floor = np.diff(ax.lines[1].get_xydata())
    np.testing.assert_allclose(floor, 1.644854 * results.sigma2**0.5, 1e-6)
    ends = results.conf_int(0.1, "bounded").loc["sigma2"].to_numpy() ** 0.5
    strip = np.diff(ax.collections[3].get_paths()[0].vertices)
    np.testing.assert_allclose([strip.min(), strip.max()], 1.644854 * ends, 1e-6)
    printed = re.search(r"noise SD (\S+) \(90% interval (\S+) to (\S+)\)", ax.get_title()).groups()
    np.testing.assert_allclose(np.array(printed, float), [results.sigma2**0.5, *ends], atol=0.05)
    plt.close(figure)


def test_the_spectrum_shows_the_interval_of_the_noise():
    results = HighDimOLS(*draw(99, 30)).fit("ridgepath")
    (ax,) = results.plot_spectrum().axes
    (band,) = ax.patches
    heights = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    ends = results.conf_int(method="bounded").loc["sigma2"]
    np.testing.assert_allclose([heights.min(), heights.max()], ends)
    plt.close(ax.figure)
