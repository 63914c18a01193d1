"""Σ estimated by AR, Banded and scikit-learn."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, signal
from sklearn.covariance import EmpiricalCovariance, LedoitWolf

from hdvar import AssumptionWarning, HighDimOLS, simulate
from hdvar.covariance import AR, Banded
from tests import textbook
from tests.support import ar_matrix, assert_mean, assert_same, draw

RAW = {"intercept": False, "standardize": False}
SHAPES = [(80, 20), (40, 70)]


def second_order(n, d, rng):
    x = signal.lfilter([1], [1, -0.5, 0.4], rng.normal(size=(n, d + 50)))[:, 50:]
    return x[:, ::7].sum(axis=1) * (7 / d) ** 0.5 + rng.normal(size=n), x


@pytest.mark.parametrize("method", ["moments", "reml"])
@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_ar1_on_raw_data_uses_the_papers_alpha(n, d, method):
    y, x = draw(n, d, rho=0.5)
    alpha = np.sum(x[:, 1:] * x[:, :-1]) / (n * (d - 1))
    found, expected = (
        HighDimOLS(y, x, predictor_cov=cov, **RAW).fit(method, check=False)
        for cov in (AR(1), ar_matrix(d, alpha))
    )
    assert_same(found, expected)


@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_ar2_uses_the_yule_walker_covariance(n, d, rng):
    y, x = second_order(n, d, rng)
    z = rng.normal(size=(n, 2))
    v, w = textbook.adjusted(y, x, z)
    gamma = [np.mean(w[:, k:] * w[:, : d - k]) for k in range(3)]
    phi = linalg.solve_toeplitz(gamma[:2], gamma[1:])
    while len(gamma) < d:
        gamma.append(phi @ gamma[:-3:-1])
    whitened = w @ np.linalg.inv(linalg.cholesky(linalg.toeplitz(gamma)))
    results = HighDimOLS(y, x, covariates=z, predictor_cov=AR(2)).fit(check=False)
    np.testing.assert_allclose(results.params[:2], textbook.identity(v, whitened))


@pytest.mark.parametrize("method", ["moments", "reml"])
@pytest.mark.parametrize("bandwidth", [0, 1, 4])
@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_banded_regresses_each_column_on_its_neighbours(n, d, bandwidth, method, rng):
    y, x = second_order(n, d, rng)
    v, w = textbook.adjusted(y, x)
    whitened = np.empty_like(w)
    for j in range(d):
        residual = np.linalg.qr(w[:, max(j - bandwidth, 0) : j + 1])[0][:, -1]
        whitened[:, j] = residual * np.sqrt(n - 1)
    expected = HighDimOLS(v, whitened, predictor_cov="identity", **RAW).fit(method, check=False)
    found = HighDimOLS(y, x, predictor_cov=Banded(bandwidth)).fit(method, check=False)
    assert_same(found, expected)


def test_the_bandwidth_is_chosen_from_the_data(rng):
    for data, chosen in [
        (draw(100, 300), 0),
        (draw(100, 300, rho=0.5), 1),
        (second_order(100, 300, rng), 2),
    ]:
        results = HighDimOLS(*data, predictor_cov=Banded()).fit()
        assert f"Banded({chosen})" in results.summary().as_text()


def test_structured_estimates_remove_the_bias_of_example_3():
    methods = {"AR": {"predictor_cov": AR(1)}, "Banded": {"predictor_cov": Banded()}}
    draws = simulate.replicate(simulate.example3(200, 300, beta="dense"), methods, runs=100)
    for _, estimates in draws.query("parameter == 'sigma2'").groupby("method")["estimate"]:
        assert_mean(estimates, 1)


@pytest.mark.parametrize("structure", [AR(2), Banded()])
def test_no_d_by_d_matrix_is_formed(structure, rng):
    n, d = 30, 50_000
    y, x = second_order(n, d, rng)
    tracemalloc.start()
    HighDimOLS(y, x, predictor_cov=structure).fit("reml", check=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * d**2 / 100


def test_a_scikit_learn_estimator_is_fitted_on_a_copy():
    y, x = draw(400, 6, rho=0.5)
    estimator = EmpiricalCovariance()
    found = HighDimOLS(y, x, predictor_cov=estimator).fit()
    assert_same(found, HighDimOLS(y, x, predictor_cov=np.cov(x.T)).fit())
    assert not hasattr(estimator, "covariance_")


def test_a_generic_estimator_with_d_above_n_is_biased_and_warns():
    scenario = simulate.example3(100, 200, beta="dense")
    table = simulate.study(scenario, {"LW": {"predictor_cov": LedoitWolf()}}, runs=30)
    row = table.loc[("LW", "sigma2")]
    assert abs(row["mean"] - 1) > 4 * row["sd"] / np.sqrt(30)
    with pytest.warns(AssumptionWarning, match="too few to estimate the covariance"):
        HighDimOLS.from_formula("y ~ .", scenario.sample(0), predictor_cov=LedoitWolf()).fit(
            "moments"
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"predictor_cov": EmpiricalCovariance()}, "not positive definite"),
        ({"predictor_cov": AR(40)}, "more than 40 predictors"),
        ({"predictor_cov": AR(1), "standardize": False}, "standardize=True"),
        ({"predictor_cov": Banded(25)}, "smaller bandwidth"),
        ({"predictor_cov": Banded(2)}, "exact combination"),
    ],
)
def test_an_impossible_estimate_is_an_error(options, message):
    y, x = draw(20, 40, rho=0.5)
    x[:, 5] = x[:, 4]
    with pytest.raises(ValueError, match=message):
        HighDimOLS(y, 5 * x, **options).fit()


def test_bad_structures():
    with pytest.raises(ValueError, match="order must be at least 1"):
        AR(0)
    with pytest.raises(TypeError, match="whole number"):
        Banded(1.5)
