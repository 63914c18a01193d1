"""ridge_alpha and sample_size, against simulation."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from hdvar import HighDimOLS, sample_size, simulate
from tests.support import binomial_margin, draw


@pytest.mark.parametrize(("tau2", "unit"), [(0.5, 1), (3, 1), (1, 10)])
@pytest.mark.slow
def test_ridge_alpha_is_what_a_search_finds(tau2, unit):
    scenario = simulate.independent(500, 400, tau2=tau2)
    factors = 2.0 ** np.arange(-3, 4)
    losses = np.zeros(len(factors))
    for seed in range(8):
        data = scenario.sample(seed)
        y, x = data.pop("y"), data * unit
        alpha = HighDimOLS(y, x, standardize=unit == 1).fit("reml", check=False).ridge_alpha
        for i, factor in enumerate(factors):
            losses[i] += np.sum((Ridge(alpha * factor).fit(x, y).coef_ * unit - scenario.beta) ** 2)
    assert factors[np.argmin(losses)] == 1


def test_ridge_alpha_is_infinite_when_no_signal_is_found():
    _, x = draw(30, 100)
    y = np.linalg.svd(x - x.mean(axis=0))[0][:, -2]
    assert HighDimOLS(y, x).fit(check=False).ridge_alpha == np.inf


@pytest.mark.parametrize(("parameter", "width", "unit"), [("r2", 0.4, 1), ("sigma2", 0.5, 2)])
@pytest.mark.slow
def test_sample_size_gives_the_width(parameter, width, unit):
    n = sample_size(200, r2=0.5, width=width, parameter=parameter)
    row = simulate.study(simulate.independent(n, 200), runs=300).loc[("moments", parameter)]
    assert 2 * 1.96 * row["mean_se"] / unit == pytest.approx(width, rel=0.04)
    assert 2 * 1.96 * row["sd"] / unit == pytest.approx(width, rel=3 / np.sqrt(2 * 300))


@pytest.mark.parametrize(
    ("d", "snr", "power"), [(1, 0.1, 0.8), (10, 0.25, 0.9), (200, 1, 0.8), (60, 0.2, 0.5)]
)
@pytest.mark.slow
def test_sample_size_gives_the_power(d, snr, power):
    n, runs = sample_size(d, snr=snr, power=power), 500
    fits = (HighDimOLS(*draw(n, d, seed, tau2=snr)).fit(check=False) for seed in range(runs))
    rejected = np.mean([results.test_signal().pvalue < 0.05 for results in fits])
    assert rejected == pytest.approx(power, abs=binomial_margin(power, runs))


def test_each_covariate_costs_a_row():
    assert (
        sample_size(500, r2=0.3, power=0.8, n_covariates=4)
        == sample_size(500, r2=0.3, power=0.8) + 4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 0.1}, "exactly one of r2"),
        ({"r2": 0.5}, "exactly one of width"),
        ({"r2": 1.5, "width": 0.1}, "r2 must be"),
        ({"r2": 0, "power": 0.8}, "r2 must be above 0"),
        ({"r2": 0.5, "power": 80}, "power must be"),
        ({"r2": 0.5, "width": 1e-9}, "Ask for less"),
    ],
)
def test_bad_plans(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sample_size(100, **options)
