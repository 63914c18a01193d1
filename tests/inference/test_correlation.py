"""The correlation of two signals, and the liability scale."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from hdvar import AssumptionWarning, HighDimMultiOLS, HighDimOLS
from hdvar.methods import bivariate_reml
from tests import real_data, textbook
from tests.benchmarks import correlations
from tests.support import assert_mean, binomial_margin, draw, ignore_missing, may_warn

FIGURES = ["signal_corr", "signal_corr_se", "lower", "upper", "noise_corr", "noise_corr_se"]


def pair(n, d, seed=0, rho=0.5):
    rng, x = np.random.default_rng(seed), draw(n, d, seed + 1, rho=0.5)[1]
    signals = correlations.mixed(x @ rng.normal(size=(d, 2)) / d**0.5, rho)
    return signals + correlations.mixed(rng.normal(size=(n, 2)), 0.3), x


def correlated(y, x, method, **options):
    return HighDimMultiOLS(y, x, **options).fit(method, check=False).correlations().iloc[0]


@may_warn("predictors are so correlated", "share some of their noise")
@pytest.mark.real_data
def test_wheat_matches_gemma():
    model = HighDimMultiOLS(real_data.read("wheat")[["2", "4"]], real_data.predictors("wheat"))
    assert model.fit("moments").correlations()["signal_corr"].iloc[0] == pytest.approx(
        0.9892735, abs=1e-7
    )
    many = model.fit("reml")
    row = many.correlations().loc["2", "4"]
    np.testing.assert_allclose(
        row[["signal_corr", "noise_corr"]].tolist(), [0.960156, 0.470683], atol=2e-6
    )
    assert row["signal_corr_se"] == pytest.approx(0.029, abs=5e-4)
    first, second = (results._fit.data.solver for results in many.values())
    found = bivariate_reml.estimate(first.pair_spectrum(second))
    entries = [matrix[np.triu_indices(2)] for matrix in (found.signal, found.noise)]
    expected = [[0.481729, 0.425573, 0.407814], [0.571645, 0.285249, 0.642489]]
    np.testing.assert_allclose(entries, expected, atol=2e-6)


@pytest.mark.parametrize(("n", "d"), [(80, 25), (60, 90)])
@pytest.mark.parametrize("method", ["moments", "ridge"])
def test_a_linear_method_gives_what_three_single_fits_give(n, d, method):
    y, x = pair(n, d)
    a, b, both = (
        HighDimOLS(each, x).fit(method, check=False).params[:2] for each in (*y.T, y.sum(axis=1))
    )
    found = correlated(y, x, method)
    np.testing.assert_allclose(
        found[["noise_corr", "signal_corr"]].tolist(), (both - a - b) / 2 / np.sqrt(a * b)
    )


def test_least_squares_correlates_its_residuals():
    y, x = pair(80, 25)
    residuals = [HighDimOLS(each, x).fit("ols").resid for each in y.T]
    assert correlated(y, x, "ols")["noise_corr"] == pytest.approx(np.corrcoef(residuals)[0, 1])


@pytest.mark.parametrize(("n", "d", "seed"), [(40, 12, 0), (30, 45, 1), (40, 12, 5)])
def test_bivariate_reml_maximizes_the_dense_likelihood(n, d, seed):
    y, x = pair(n, d, seed, rho=0.8)
    adjusted, x_adjusted = textbook.adjusted(y, x)
    kernel, stacked = x_adjusted @ x_adjusted.T / d, adjusted.T.ravel()

    def matrices(p):
        roots = np.array([[[p[0], 0], [p[1], p[2]]], [[p[3], 0], [p[4], p[5]]]])
        return roots @ roots.transpose(0, 2, 1)

    def deviance(p):
        signal, noise = matrices(p)
        covariance = np.kron(signal, kernel) + np.kron(noise, np.eye(n - 1))
        return np.linalg.slogdet(covariance)[1] + stacked @ np.linalg.solve(covariance, stacked)

    best = matrices(optimize.minimize(deviance, [1, 0.2, 1, 1, 0.2, 1], tol=1e-9).x)
    expected = best[:, 0, 1] / np.sqrt(best[:, 0, 0] * best[:, 1, 1])
    found = correlated(y, x, "reml")[["signal_corr", "noise_corr"]].tolist()
    np.testing.assert_allclose(found, expected, atol=2e-4)


@settings(max_examples=15)
@given(
    st.integers(0, 1000), st.sampled_from(["moments", "reml", "ridgepath"]), st.floats(0.01, 100)
)
def test_units_order_and_sign_do_what_they_should(seed, method, unit):
    y, x = pair(80, 20, seed)
    plain = correlated(y, x, method)[FIGURES].to_numpy(float)
    turned = correlated(y[:, ::-1] * [-unit, 1] + 5, x, method)[FIGURES].to_numpy(float)
    np.testing.assert_allclose(
        turned[[0, 1, 3, 2, 4, 5]] * [-1, 1, -1, -1, -1, 1], plain, 1e-4, 1e-6
    )


@ignore_missing
def test_a_pair_uses_the_rows_that_both_have():
    y, x = pair(120, 30)
    gappy = np.column_stack([y, y[::-1, 0]])
    gappy[:20, 0] = gappy[100:, 1] = gappy[20:, 2] = np.nan
    many = HighDimMultiOLS(gappy, x, "drop").fit("reml", check=False)
    table = many.correlations()
    pd.testing.assert_series_equal(table.iloc[0], correlated(y[20:100], x[20:100], "reml"))
    assert table["n"].tolist() == [80, 0, 20]
    assert "In the 0 rows that both have: Too few rows" in table["note"].iloc[1]

    x[5, 5] += 1
    with pytest.raises(ValueError, match="changed in place"):
        many.correlations(alpha=0.1)


@pytest.mark.parametrize("method", ["moments", "reml", "ridgepath"])
def test_no_nan_is_bare(method, rng):
    x, signal = draw(60, 90)[::-1]
    y = np.column_stack([signal, 2 * signal, x.sum(axis=1), rng.normal(size=(60, 8))])
    table = HighDimMultiOLS(y, x).fit(method, check=False).correlations()
    undefined = table[table.isna().any(axis=1)]
    assert undefined["note"].str.contains("No signal|No noise|one outcome").all()
    assert table["note"].str.contains("No signal was found in 'y").any()
    assert table["note"].str.contains("too uncertain").any()
    assert (
        (table["lower"] >= -1) & (table["lower"] <= table["upper"]) & (table["upper"] <= 1)
    ).all()


@pytest.mark.parametrize(
    "pairs", [[("y1", "y1")], [("y1", "y3")], ["y1"], [], [("y1", "y2", "y1")]]
)
def test_bad_pairs(pairs):
    with pytest.raises(ValueError, match="pairs"):
        HighDimMultiOLS(*pair(40, 5)).fit().correlations(pairs)


@pytest.mark.slow
def test_the_ridge_paths_interval_covers_for_an_aligned_signal():
    runs = 40
    (found,) = correlations.measure(("AR, aligned", runs, ["ridgepath"]))
    assert found[[0, 2]].mean(axis=1).min() > 0.95 - binomial_margin(0.95, 3 * runs)


@pytest.mark.real_data
@pytest.mark.slow
def test_the_mices_liability_matches_gemma_and_ldsc():
    mice = real_data.read("mice")
    obese = mice["Obesity.BMI"] > mice["Obesity.BMI"].quantile(0.8)
    results = HighDimOLS(obese, real_data.predictors("mice"), covariates=mice["GENDER"]).fit(
        "reml", check=False
    )
    assert results.r2 == pytest.approx(0.0753792, abs=1e-6)
    assert results.liability(obese.mean())["r2"] == pytest.approx(0.153839, abs=2e-6)
    with pytest.warns(AssumptionWarning, match='20.0% of the rows are cases.*fit\\("moments"\\)'):
        assert results.liability(0.05)["r2"] == pytest.approx(0.099890, abs=2e-6)


def test_liability_recovers_the_truth_when_cases_are_oversampled(rng):
    found = []
    for _ in range(60):
        x = rng.normal(size=(4000, 200))
        ill = x.sum(axis=1) / 400**0.5 + rng.normal(size=4000) / 2**0.5 > stats.norm.isf(0.1)
        rows = np.append(np.flatnonzero(ill)[:200], np.flatnonzero(~ill)[:200])
        found.append(HighDimOLS(1 + ill[rows], x[rows]).fit(check=False).liability(0.1))
    assert_mean([each["r2"] for each in found], 0.5)
    assert np.mean([each["lower"] < 0.5 < each["upper"] for each in found]) > 0.85
    assert "y = 2 is a case" in found[0].name


def test_a_two_valued_outcome_gets_its_own_note_and_no_other_has_a_liability():
    y, x = draw(400, 20)
    notes = HighDimOLS(y > 2.3, x).fit(check=False).summary().extra_txt
    assert "observed scale" in notes
    assert "outliers" not in notes
    with pytest.raises(ValueError, match="two values"):
        HighDimOLS(y, x).fit().liability(0.1)
    with pytest.raises(ValueError, match="prevalence must be above 0 and below 1"):
        HighDimOLS(y > 0, x).fit().liability(10)


def test_outcomes_that_differ_by_a_predictor_have_one_noise():
    y, x = draw(36, 8)
    row = HighDimMultiOLS({"y": y, "z": y + x[:, 0]}, x).fit("reml").correlations().iloc[0]
    # Rounding decides whether the search reaches the boundary, or its matrices become singular.
    assert "one noise" in str(row["note"]) or row["noise_corr"] > 0.999
