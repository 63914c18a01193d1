"""The paper's designs, and the study runner."""

import numpy as np
import pandas as pd
import pytest

from hdvar import HighDimOLS, simulate
from hdvar._support import progress_bars

SCENARIOS = [
    simulate.independent(20_000, 6, sigma2=2, tau2=0.5),
    simulate.example1(20_000, 6, predictors="wishart"),
    simulate.example1(20_000, 6, predictors="binary"),
    simulate.example2(20_000, 6),
    simulate.example3(20_000, 75, beta="dense"),
]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_samples_have_the_stated_truth(scenario):
    x = scenario.sample(seed=4)
    noise = x.pop("y") - x @ scenario.beta
    tolerance = 4.5 * np.sqrt(2 / scenario.n)
    np.testing.assert_allclose(np.cov(x.T), scenario.cov, atol=tolerance)
    assert noise.var() == pytest.approx(scenario.sigma2, rel=tolerance)
    assert scenario.beta @ scenario.cov @ scenario.beta == pytest.approx(scenario.tau2)


def test_example_3_has_the_papers_beta():
    sparse, dense = simulate.example3().beta, simulate.example3(beta="dense").beta
    assert (np.count_nonzero(sparse), np.count_nonzero(dense)) == (35, 833)
    assert sparse @ sparse == pytest.approx(1.2449, abs=5e-5)


def test_samples_are_seeded():
    scenario = simulate.independent(10, 4)
    pd.testing.assert_frame_equal(scenario.sample(1), scenario.sample(1))
    assert not scenario.sample(1).equals(scenario.sample(2))


def test_a_study_summarizes_the_fits_it_made():
    scenario, rng = simulate.independent(60, 20), np.random.default_rng(5)
    fits = [HighDimOLS.from_formula("y ~ .", scenario.sample(rng)).fit("ols") for _ in range(20)]
    table = simulate.study(scenario, ["moments", "ols"], runs=20, seed=5, alpha=0.5)
    estimates = np.array([results.sigma2 for results in fits])
    errors = np.array([results.bse["sigma2"] for results in fits])
    expected = [estimates.mean(), estimates.std(ddof=1), errors.mean()]
    expected.append(np.mean(np.abs(estimates - 1) < 0.67449 * errors))
    found = table.loc[("ols", "sigma2"), ["mean", "sd", "mean_se", "coverage"]]
    np.testing.assert_allclose(found, expected)


def test_a_study_shows_its_progress(capsys, monkeypatch):
    monkeypatch.setattr(progress_bars, "QUIET_SECONDS", 0)
    simulate.study(simulate.independent(20, 5), runs=3, progress=True)
    assert "Simulating" in capsys.readouterr().err
