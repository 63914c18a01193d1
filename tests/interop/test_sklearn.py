import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import hdvar
from hdvar import HighDimOLS
from hdvar.sklearn import HighDimRegressor
from tests.support import draw, ignore_design


# scikit-learn's data are tiny or far from Gaussian, and some have an outcome that copies a feature.
@ignore_design
@pytest.mark.filterwarnings("ignore:Do not rely on th")
def test_scikit_learns_own_checks():
    checks = check_estimator(HighDimRegressor(), on_skip=None)
    assert sum(each["status"] == "passed" for each in checks) > 50


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("intercept", [True, False])
def test_it_is_scikit_learns_ridge_at_the_chosen_penalty(container, intercept):
    y, x = draw(80, 120)
    x[:, 3] = 0
    fitted = HighDimRegressor(fit_intercept=intercept, standardize=False).fit(container(x), y + 2)
    ridge = Ridge(fitted.results_.ridge().alpha, fit_intercept=intercept).fit(x, y + 2)
    np.testing.assert_allclose(fitted.coef_, ridge.coef_, atol=1e-9)
    np.testing.assert_allclose(fitted.predict(container(2 * x)), ridge.predict(2 * x), atol=1e-8)


def test_least_squares_takes_weights_by_position(rng):
    y, x = draw(60, 5)
    weights = pd.Series(rng.uniform(1, 3, 60), rng.permutation(60))
    fitted = HighDimRegressor("ols").fit(pd.DataFrame(x), y, sample_weight=weights)
    expected = LinearRegression().fit(x, y, sample_weight=weights)
    np.testing.assert_allclose(fitted.coef_, expected.coef_)
    assert fitted.intercept_ == pytest.approx(expected.intercept_)


@pytest.mark.parametrize("select", [False, True])
def test_it_gives_what_the_model_does_under_the_features_names(select):
    y, x = draw(100, 150)
    x, y = pd.DataFrame(x + 5).add_prefix("gene"), y + 3 * x[:, 7]
    fitted = HighDimRegressor(select=select).fit(x[:90], y[:90])
    results = HighDimOLS(y[:90], x[:90]).fit(select=select)
    assert (fitted.sigma2_, fitted.r2_) == pytest.approx((results.sigma2, results.r2))
    assert fitted.results_.selected == (["gene7"] if select else None)
    expected = results.get_prediction(x[90:])
    np.testing.assert_allclose(
        fitted.predict(x[90:], return_std=True), [expected.predicted_mean, expected.se_obs]
    )
    loaded = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_allclose(loaded.predict(x[90:]), expected.predicted_mean)


def test_pipelines_and_searches(rng):
    y, x = draw(200, 60, tau2=3)
    y += 4 * x[:, 0]
    pipeline = make_pipeline(StandardScaler(), hdvar.sklearn.HighDimRegressor())
    weights = {"highdimregressor__sample_weight": rng.uniform(1, 2, 200)}
    scores = cross_val_score(pipeline, x, y, cv=KFold(4), params=weights)
    assert 0.85 < scores.mean() < pipeline.fit(x, y)[-1].r2_
    search = GridSearchCV(pipeline, {"highdimregressor__select": [False, True]}, cv=3).fit(x, y)
    assert search.best_estimator_[-1].results_.selected[0] == "x1"
