"""Each route to the noise's correlation, against the likelihood written out in full."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, optimize

from hdvar import HighDimMultiOLS, HighDimOLS
from hdvar.solvers.dense import correlated_noise
from tests import real_data, textbook
from tests.benchmarks.dependent_speed import sample


def reml_by_nelder_mead(y, x, groups, time, start):
    """The least deviance over (g, aφ, φ, log s), and σ² and the deviance at the start."""
    contrasts = linalg.null_space(np.ones((1, len(y))))
    z, kernel = y @ contrasts, contrasts.T @ x @ x.T @ contrasts

    def profiled(point):
        group, lag_one, decay, log_snr = point
        serial = min(lag_one / decay, 1) * (time is not None)
        corr = textbook.noise_corr(groups, time, group * (groups is not None), serial, decay)
        factor = linalg.cho_factor(contrasts.T @ corr @ contrasts + np.exp(log_snr) * kernel)
        sigma2 = z @ linalg.cho_solve(factor, z) / len(z)
        return 2 * np.log(np.diag(factor[0])).sum() + len(z) * np.log(sigma2), sigma2

    simplex = start + np.vstack([np.zeros(4), 0.02 * np.eye(4)])
    least = optimize.minimize(
        lambda point: profiled(point)[0],
        start,
        method="Nelder-Mead",
        bounds=[(0, 0.99), (0, 0.99), (0.02, 0.99), (-20, 5)],
        options={"initial_simplex": simplex, "fatol": 1e-4, "xatol": 1},
    )
    return least.fun, *profiled(start)


@pytest.mark.parametrize(
    ("n", "d", "groups", "has_time"),
    [
        (90, 150, 15, False),  # the groups are the narrowest
        (90, 40, 15, False),
        (90, 150, 45, False),  # the rows are
        (90, 150, 15, True),
        (90, 12, 15, False),  # the columns are
        (90, 12, 0, True),
        pytest.param(820, 1000, 0, True, marks=pytest.mark.slow),  # from a rough start
        pytest.param(820, 1000, 82, True, marks=pytest.mark.slow),
    ],
)
def test_no_other_correlation_is_more_likely(n, d, groups, has_time):
    y, x, declared = sample(n, d, groups, has_time)
    results = HighDimOLS(y, x, standardize=False, **declared).fit("reml", check=False)
    corr = results._fit.back_transform.corr
    start = [corr.group, corr.lag_one or 0, corr.decay, -np.log(results.ridge("reml").alpha)]
    labels, time = declared.get("groups"), declared.get("time")
    least, deviance, sigma2 = reml_by_nelder_mead(y, x, labels, time, np.array(start))
    assert results.sigma2 == pytest.approx(sigma2, 1e-5)
    # A tenth of a standard error would cost 0.01.
    assert deviance - least < (0.01 if n > 100 else 1e-4)


def test_a_long_series_gets_the_fit_that_its_columns_get_from_the_grid(monkeypatch):
    y, x, declared = sample(3000, 20, has_time=True)
    from_residuals = HighDimOLS(y, x, **declared).fit("reml", check=False)
    monkeypatch.setattr(correlated_noise, "LARGE_SAMPLE", np.inf)
    monkeypatch.setattr(correlated_noise, "_FEWEST_LONG_ROWS", np.inf)
    from_grid = HighDimOLS(y, x, **declared).fit("reml", check=False)
    assert np.abs((from_residuals.params - from_grid.params) / from_grid.bse).max() < 0.05


@pytest.mark.real_data
def test_the_penalty_of_a_real_panel_is_not_at_a_lesser_dip():
    data = real_data.read("panels/districts")
    results = HighDimOLS.from_formula("y ~ .", data, groups="group").fit("reml", check=False)
    errors = [results.ridge(alpha).cv_error for alpha in np.geomspace(0.1, 1e5, 13)]
    assert results.ridge().cv_error < min(errors) * 1.001


@pytest.mark.parametrize("d", [12, 40, 150])
def test_outcomes_that_share_the_work_get_the_fits_that_they_get_alone(d):
    y, x, declared = sample(90, d, groups=15, outcomes=3)
    together = HighDimMultiOLS(y, x, **declared).fit("ridgepath")
    for outcome, name in zip(y.T, together, strict=True):
        alone = HighDimOLS(outcome, x, **declared).fit("ridgepath")
        np.testing.assert_allclose(
            together[name].conf_int(method="bounded"), alone.conf_int(method="bounded"), 1e-4
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"groups": 4000}, {"has_time": True}, {"groups": 400, "has_time": True}]
)
def test_a_tall_x_in_memory_is_not_copied_and_gives_the_fit_of_one_that_is(options, tmp_path, rng):
    y, x, declared = sample(40_000, 250, **options)
    declared |= {"covariates": x[:, :1] + rng.normal(size=(len(y), 1))}
    declared |= {"weights": rng.uniform(1, 2, len(y))}
    tracemalloc.start()
    results = HighDimOLS(y, x, **declared).fit("ridgepath")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes

    np.save(tmp_path / "x.npy", x)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    loaded = HighDimOLS(y, mapped, **declared).fit("ridgepath")
    np.testing.assert_allclose(results.noise_corr, loaded.noise_corr, 1e-4)
    np.testing.assert_allclose(results.bse, loaded.bse, 1e-4)
    np.testing.assert_allclose(results.ridge().loo_resid, loaded.ridge().loo_resid, atol=1e-4)

    model = HighDimOLS(y, x, **declared)
    x[7, 7] += 1
    with pytest.raises(ValueError, match="changed"):
        model.fit("ridgepath")
