"""The covariates' coefficients, and their table in the summary."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from hdvar import HighDimOLS
from hdvar.solvers import choice
from tests.support import (
    SPECTRAL_METHODS,
    binomial_margin,
    draw,
    fit,
    ignore_assumptions,
    ignore_design,
    small_frame,
)

pytestmark = [ignore_assumptions, ignore_design]


def table(results):
    return {name: cells for name, *cells in results.summary().tables[-1].data[1:]}


def test_the_table_of_least_squares_is_statsmodels():
    data = small_frame(12)
    results = HighDimOLS.from_formula("y ~ a + x", data, covariates="g + w").fit("ols")
    theirs = smf.ols("y ~ a + x + g + w", data).fit()
    columns = [theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues, theirs.conf_int()]
    expected = pd.concat(columns, axis=1)
    assert list(table(results)) == ["g[T.v]", "w"]
    for name, cells in table(results).items():
        np.testing.assert_allclose(np.array(cells, float), expected.loc[name], 1e-3)


@pytest.mark.parametrize("method", [*SPECTRAL_METHODS, "scaled_lasso"])
def test_every_method_takes_remls_variances(method):
    y, x = draw(60, 80, rho=0.7)
    model = HighDimOLS(y, x[:, 1:], covariates=x[:, 0])
    assert table(model.fit(method, check=False)) == table(model.fit("reml"))


def test_a_balanced_split_plot_has_the_classical_degrees_of_freedom(rng):
    """A treatment of whole batches is tested on the 6 batches, and a dose on the 24 rows."""
    batch = np.arange(24) // 4
    data = pd.DataFrame({"batch": batch, "treated": batch % 2, "dose": np.arange(24) % 4})
    data["y"] = 3 * rng.normal(size=6)[batch] + rng.normal(size=24)
    found = table(fit("y ~ (1 | batch)", data, covariates="treated + dose"))
    for name, df in {"treated": 4, "dose": 17}.items():
        _, error, _, _, low, high = map(float, found[name])
        assert (high - low) / error / 2 == pytest.approx(stats.t.ppf(0.975, df), 2e-3)


@pytest.mark.slow
def test_the_interval_covers_a_covariate_that_is_correlated_with_the_predictors():
    covered = []
    for seed in range(300):
        rng, (_, x) = np.random.default_rng(seed), draw(60, 90, seed, rho=0.8)
        z = x @ rng.normal(size=90) / 90**0.5 + rng.normal(size=60) / 2
        y = z + x @ rng.normal(size=90) / 45**0.5 + rng.normal(size=60)
        low, high = table(HighDimOLS(y, x, covariates=z).fit(check=False))["covariate"][-2:]
        covered.append(float(low) < 1 < float(high))
    assert np.mean(covered) == pytest.approx(0.95, abs=binomial_margin(0.95, 300))


def test_a_long_table_is_cut_and_what_is_absent_says_why(monkeypatch):
    data = small_frame(90).assign(k=np.arange(90) % 20)
    found = table(fit("y ~ a + x", data, covariates="w + I(2 * w) + C(k)"))
    assert len(found) == 12
    assert found["I(2 * w)"][0] == "not determined"
    assert found["and 10 more"][0] == "see .fe_params"
    monkeypatch.setattr(choice, "ROUTINE_WIDTH", 1)
    large = fit("y ~ a + x", data, covariates="w")
    assert "ask for .fe_params" in str(large.summary())
    assert large.fe_params["w"] == pytest.approx(float(table(large)["w"][0]), 1e-3)
