"""REML, EigenPrism, the ridge path and the paper's two alternatives."""

import numpy as np
import pytest
from scipy import optimize, stats

from hdvar import HighDimOLS
from tests import textbook
from tests.support import SPECTRAL_METHODS, assert_mean, assert_same, draw, may_warn

SHAPES = [(50, 15), (40, 70)]


@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_reml_maximizes_the_dense_likelihood(n, d, rng):
    y, x = draw(n, d, rho=0.7)
    z = rng.normal(size=(n, 2))
    data = textbook.adjusted(y, x, z)
    best = optimize.minimize(
        lambda p: textbook.deviance(*data, *p), [1, 1], method="Nelder-Mead", tol=1e-10
    )
    results = HighDimOLS(y, x, covariates=z).fit("reml", check=False)
    np.testing.assert_allclose(results.params[:2], best.x, rtol=1e-5)

    ell, _ = textbook.spectrum(*data)
    scores = np.array([np.ones_like(ell), ell]) / (results.sigma2 + results.tau2 * ell)
    np.testing.assert_allclose(
        results.cov_params().iloc[:2, :2], 2 * np.linalg.inv(scores @ scores.T)
    )


@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_reml_bounded_intervals_end_where_the_profile_likelihood_says(n, d):
    y, x = draw(n, d, rho=0.8, tau2=2)
    data = textbook.adjusted(y, x)
    results = HighDimOLS(y, x).fit("reml", check=False)
    limit = textbook.deviance(*data, results.sigma2, results.tau2) + stats.chi2.ppf(0.9, 1)
    paths = {
        "sigma2": lambda end, free: (end, free),
        "tau2": lambda end, free: (free, end),
        "snr": lambda end, free: (free, free * end),
    }
    # These are the intervals before any allowance for tails, which a small sample shows by chance.
    ends = results._fit.estimate.bounded_intervals(n - 1, 0.1, results._fit.spectrum())
    ends[:2] *= y.var(ddof=1)
    reported = results.conf_int(0.1, "bounded").to_numpy()
    assert (np.diff(reported) >= np.diff(ends) * (1 - 1e-9)).all()
    for own, point in zip(ends, paths.values(), strict=False):
        for end in own:
            profile = optimize.minimize_scalar(
                lambda free, end=end, point=point: textbook.deviance(*data, *point(end, free)),
                bounds=(1e-6, 20),
            )
            assert profile.fun == pytest.approx(limit, abs=2e-3)


@pytest.mark.parametrize(("direction", "r2"), [(0, 1), (-2, 0)])
def test_reml_says_when_its_maximum_is_on_the_boundary(direction, r2):
    _, x = draw(30, 100)
    y = np.linalg.svd((x - x.mean(axis=0)) / x.std(axis=0))[0][:, direction]
    results = HighDimOLS(y, x).fit("reml", check=False)
    assert results.r2 == r2
    assert r2 in results.conf_int(method="bounded").loc["r2"].tolist()
    assert f"boundary, at r2 = {r2}" in results.summary().extra_txt


@pytest.mark.parametrize(("n", "d"), [(25, 8), (20, 40)])
@pytest.mark.parametrize(("name", "target"), [("sigma2", (1, 0)), ("tau2", (0, 1))])
def test_eigenprism_solves_the_primal_problem(n, d, name, target):
    y, x = draw(n, d, rho=0.5)
    ell, squares = textbook.spectrum(*textbook.adjusted(y, x))
    constraints = [
        {"type": "eq", "fun": lambda p: np.array([p[1:].sum(), p[1:] @ ell]) - target},
        {"type": "ineq", "fun": lambda p: p[0] - np.array([p[1:] @ p[1:], p[1:] ** 2 @ ell**2])},
    ]
    best = optimize.minimize(lambda p: p[0], np.ones(n) / n, constraints=constraints, tol=1e-13)
    results = HighDimOLS(y, x).fit("eigenprism", check=False)
    assert results.params[name] == pytest.approx(best.x[1:] @ squares, rel=1e-4)
    assert results.bse[name] == pytest.approx(np.sqrt(2 * best.fun) * squares.mean(), rel=1e-6)


@pytest.mark.parametrize("method", ["moments", "reml", "eigenprism", "ridgepath", "ridge"])
def test_an_outcome_exactly_on_the_line_is_recovered(method):
    _, x = draw(60, 90, rho=0.7)
    values, vectors = np.linalg.eigh(x @ x.T)
    y = vectors @ np.sqrt(2 + 3 * values / values.mean())
    results = HighDimOLS(y, x, intercept=False, standardize=False).fit(method, check=False)
    np.testing.assert_allclose(results.params[:2], [2, 3], rtol=1e-7)


@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_ridge_solves_the_two_moment_equations(n, d):
    y, x = draw(n, d)
    hat = x @ np.linalg.solve(x.T @ x + n * 0.7 * np.eye(d), x.T)
    kinship = x @ x.T * n / np.sum(x**2)
    means = [[1, 1], [np.trace(hat @ hat) / n, np.trace(hat @ kinship @ hat) / n]]
    expected = np.linalg.solve(means, [y @ y / n, np.sum((hat @ y) ** 2) / n])
    model = HighDimOLS(y, x, intercept=False, standardize=False)
    np.testing.assert_allclose(model.fit("ridge", penalty=0.7, check=False).params[:2], expected)


@pytest.mark.parametrize(("n", "d"), [(30, 12), (20, 35)])
def test_projection_matches_explicit_haar_draws(n, d, rng):
    y, x = draw(n, d)
    k, estimates = 6, []
    for rotation in stats.ortho_group.rvs(d, size=3000, random_state=rng):
        second = np.sum((np.linalg.qr(x @ rotation[:, :k])[0].T @ y) ** 2) / n
        means = [[1, 1], [k / n, k / d + k / n * (1 - k / d)]]
        estimates.append(np.linalg.solve(means, [y @ y / n, second])[0])
    model = HighDimOLS(y, x, intercept=False, predictor_cov="identity")
    assert_mean(estimates, model.fit("projection", rank=k, draws=5000, check=False).sigma2)


@pytest.mark.parametrize("method", ["projection", "ridge", "ridgepath"])
@pytest.mark.slow
def test_unbiased_with_honest_errors_for_independent_predictors(method):
    models = (HighDimOLS(*draw(100, 120, seed), predictor_cov="identity") for seed in range(200))
    fits = [model.fit(method, check=False) for model in models]
    errors = np.array([results.sigma2 - 1 for results in fits])
    assert_mean(errors, 0)
    assert_mean(errors**2, np.mean([results.bse["sigma2"] ** 2 for results in fits]))


def test_projection_is_seeded():
    model = HighDimOLS(*draw(40, 60))
    first, again, other = (model.fit("projection", seed=s, check=False).sigma2 for s in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("method", SPECTRAL_METHODS)
class TestAwkwardData:
    def assert_sound(self, results):
        assert np.isfinite(results.params.drop("snr")).all()
        assert np.isfinite(results.bse.drop("snr")).all()
        assert not results.conf_int(method="bounded").isna().any(axis=None)
        assert 0 <= results.test_signal().pvalue <= 1
        assert results.method in results.summary().as_text()

    @pytest.mark.parametrize(("n", "d"), [(4, 1), (4, 9), (10, 1), (10, 5), (10, 500), (20_000, 3)])
    @may_warn("is impossible")
    def test_extreme_shapes(self, method, n, d):
        self.assert_sound(HighDimOLS(*draw(n, d)).fit(method))

    @may_warn("correlations or unequal variances")
    def test_duplicate_columns(self, method):
        y, x = draw(50, 30)
        doubled = HighDimOLS(y, np.hstack([x, x])).fit(method)
        self.assert_sound(doubled)
        assert doubled.classical.df_resid == 19
        if method in ("moments", "reml", "eigenprism", "ridge"):
            assert doubled.sigma2 == pytest.approx(HighDimOLS(y, x).fit(method).sigma2)

    def test_no_signal(self, method):
        results = HighDimOLS(*draw(200, 100, tau2=0)).fit(method)
        self.assert_sound(results)
        assert results.conf_int(method="bounded").loc["r2", 0] == 0

    @may_warn("Least squares leaves")
    def test_a_perfect_fit(self, method):
        _, x = draw(200, 5)
        results = HighDimOLS(x.sum(axis=1), x).fit(method)
        self.assert_sound(results)
        assert abs(results.r2 - 1) <= 3 * results.bse["r2"] + 1e-6
        assert results.classical.sigma2 < 1e-25

    def test_a_balanced_factor_whose_eigenvalues_are_equal(self, method, rng):
        x = np.kron(np.eye(10), np.ones((6, 1)))
        y = x @ rng.normal(size=10) + rng.normal(size=60)
        results, order = HighDimOLS(y, x).fit(method), rng.permutation(60)
        assert_same(HighDimOLS(y[order], x[order]).fit(method), results)
        if method == "adaptive":  # which is no unbiased sum of squares
            assert results.sigma2 == pytest.approx(
                results.classical.sigma2, abs=results.bse["sigma2"] / 4
            )
        elif method != "projection":
            assert results.sigma2 == pytest.approx(results.classical.sigma2)

    def test_a_dummy_for_every_row(self, method, rng):
        with pytest.raises(ValueError, match="cannot be told apart"):
            HighDimOLS(rng.normal(size=12), np.eye(12)).fit(method)


def test_reml_resolves_a_nearly_perfect_fit(rng):
    _, x = draw(300, 5)
    results = HighDimOLS(x.sum(axis=1) + 1e-9 * rng.normal(size=300), x).fit("reml", check=False)
    assert results.sigma2 == pytest.approx(results.classical.sigma2, rel=1e-4, abs=0)
    assert results.sigma2 == pytest.approx(1e-18, rel=0.3, abs=0)
    assert "fit is perfect" in results.summary().extra_txt
