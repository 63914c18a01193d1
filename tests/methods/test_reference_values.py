"""Real data, against the values of other software."""

import math

import pytest

from hdvar import AssumptionWarning, HighDimOLS
from tests import real_data
from tests.support import failures, fit, ignore_design

pytestmark = [pytest.mark.real_data, ignore_design]


def model(name, outcome):
    data = real_data.predictors(name).assign(outcome=real_data.read(name)[outcome])
    return HighDimOLS.from_formula("outcome ~ .", data)


def centred_and_scaled(name, outcome):
    x, y = real_data.predictors(name), real_data.read(name)[outcome]
    return y - y.mean(), (x - x.mean()) / x.std()


def test_identity_matches_ridgevar():
    data = centred_and_scaled("wheat", "1")
    assumed = HighDimOLS(*data, intercept=False, predictor_cov="identity")
    assert "have correlations" in failures(assumed, "moments")
    results = assumed.fit("moments", check=False)
    assert results.sigma2 == pytest.approx(-3.91958036687, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "outcome", "sigma2", "error"),
    [
        ("wheat", "1", 0.8243284464, 0.0738828),
        ("wheat", "2", 0.7174330357, 0.0824149),
        ("riboflavin", "y", 0.7326125866, 0.1547401),
    ],
)
def test_moments(name, outcome, sigma2, error):
    results = model(name, outcome).fit("moments", check=False)
    assert results.sigma2 == pytest.approx(sigma2, abs=1e-10)
    assert results.bse["sigma2"] == pytest.approx(error, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "outcome", "sigma2", "tau2"),
    [
        ("wheat", "1", 0.53200, 0.52964),
        ("wheat", "2", 0.57443, 0.46788),
        ("riboflavin", "y", 0.06324, 0.99788),
        ("gasoline", "octane", 0.024523, 3.3980),
    ],
)
def test_reml_matches_glimix_core(name, outcome, sigma2, tau2):
    results = model(name, outcome).fit("reml", check=False)
    assert results.sigma2 == pytest.approx(sigma2, rel=5e-5)
    assert results.tau2 == pytest.approx(tau2, rel=5e-5)


@pytest.mark.slow
def test_reml_with_a_covariate_matches_glimix_core():
    mice = real_data.read("mice")
    data = mice[["Obesity.BMI", "GENDER", *mice.columns[38:]]]
    results = HighDimOLS.from_formula("Obesity.BMI ~ .", data, covariates="GENDER")
    assert results.fit("reml", check=False).sigma2 == pytest.approx(0.0022598, rel=5e-5)


@pytest.mark.parametrize(
    ("name", "outcome", "sigma2", "df"),
    [
        ("tecator", "fat", 1.4895819708, 114),
        ("permeability_qsar", "permeability", 19.2240278299, 27),
    ],
)
def test_classical_matches_statsmodels(name, outcome, sigma2, df):
    classical = model(name, outcome).fit(check=False).classical
    assert classical.sigma2 == pytest.approx(sigma2, rel=1e-9)
    assert classical.df_resid == df


def test_scaled_lasso_matches_scalreg():
    y, x = centred_and_scaled("riboflavin", "y")
    lambda0 = math.sqrt(2 * math.log(4088) / 71)
    results = HighDimOLS(y, x, intercept=False, standardize=False).fit(
        "scaled_lasso", lambda0=lambda0, check=False
    )
    assert results.sigma2**0.5 == pytest.approx(0.596, abs=5e-4)


def test_the_main_job_on_wheat():
    wheat = real_data.read("wheat").drop(columns=["id", "sets", "2", "4", "5"])
    with pytest.warns(AssumptionWarning, match="share some of their noise"):
        text = str(HighDimOLS.from_formula("`1` ~ .", wheat).fit().summary())
    line = next(line for line in text.splitlines() if line.startswith("paper's"))
    assert line.split()[3:5] == ["0.8243", "0.07388"]


def test_gasoline_is_not_called_noise_without_a_warning():
    gasoline = model("gasoline", "octane")
    with pytest.warns(AssumptionWarning, match='chooses "adaptive"'):
        assert gasoline.fit("moments").r2 == pytest.approx(0.2, abs=0.01)
    assert min(gasoline.fit().r2, gasoline.fit("ridgepath").r2) > 0.95


def test_least_squares_refutes_the_moment_estimator_on_tecator():
    assert "Least squares leaves a variance of only 1.49," in failures(
        model("tecator", "fat"), "moments"
    )


def test_reml_on_tecator_is_flagged_for_its_impossible_total():
    assert "times the outcome's variance" in failures(model("tecator", "fat"), "reml")


@pytest.mark.parametrize("outcome", ["fat", "water", "protein"])
def test_the_ridge_path_finds_tecators_signal_in_weak_directions(outcome):
    results = model("tecator", outcome).fit("ridgepath")
    assert abs(results.sigma2 - results.classical.sigma2) < 2 * results.bse["sigma2"]


def test_constant_columns_are_counted():
    results = fit("permeability ~ .", real_data.read("permeability_qsar"))
    assert results.n_predictors == 1107 - 38
    assert "Constant columns dropped:,38" in results.summary().as_csv()
