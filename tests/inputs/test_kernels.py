import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hdvar
from hdvar import HighDimOLS
from tests import real_data
from tests.support import (
    FAILED_CHECK,
    assert_same,
    draw,
    genotypes,
    ignore_design,
    ignore_missing,
    may_warn,
    message_of,
)

from_kernel = HighDimOLS.from_kernel


@pytest.mark.parametrize("method", ["moments", "reml", "ridgepath", "eigenprism"])
@pytest.mark.parametrize("d", [25, 150])
@pytest.mark.parametrize("intercept", [True, False])
def test_a_kernel_gives_the_fit_of_its_predictors(method, d, intercept, rng):
    y, z = draw(70, d, rho=0.6)
    options = {"covariates": rng.normal(size=(70, 2)), "intercept": intercept}
    expected = HighDimOLS(y, z, standardize=False, **options).fit(method)
    found = from_kernel(y, z @ z.T, n_predictors=d if d > 70 else None, **options).fit(method)
    assert_same(found, expected, 1e-6)
    pd.testing.assert_frame_equal(found.diagnostics.table, expected.diagnostics.table, atol=1e-6)
    np.testing.assert_allclose(found.ridge().loo_resid, expected.ridge().loo_resid, atol=1e-6)
    assert (found.classical is None) == (expected.classical is None)


@given(st.integers(0, 100), st.floats(-30, 30), st.sampled_from(["moments", "reml"]))
def test_neither_scale_nor_d_matters_to_moments_and_reml(seed, power, method):
    y, z = draw(30, 50, seed)
    expected = HighDimOLS(y, z, standardize=False).fit(method, check=False)
    found = from_kernel(y, (z @ z.T + 3) * 10**power).fit(method, check=False)
    np.testing.assert_allclose(
        [found.params, found.bse], [expected.params, expected.bse], 1e-5, 1e-7
    )


def test_randomized_traces_use_the_same_d():
    y, z = draw(200, 300)
    model = from_kernel(y, z @ z.T)
    found, exact = model.fit(traces="randomized", probes=500), model.fit()
    assert found.sigma2 == pytest.approx(exact.sigma2, abs=0.03)
    assert found.bse["sigma2"] == pytest.approx(exact.bse["sigma2"], rel=0.05)


def test_an_assumed_d_is_said_and_saved():
    y, z = draw(60, 100)
    text = str(pickle.loads(pickle.dumps(from_kernel(y, z @ z.T).fit("ridgepath"))).summary())
    assert "(assumed)" in text
    assert "n_predictors was not given" in text


@may_warn(FAILED_CHECK)
@pytest.mark.real_data
@ignore_design
@pytest.mark.parametrize("name", ["wheat", "permeability_qsar"])
@pytest.mark.slow
def test_on_real_predictors(name):
    y, z = real_data.read(name)[real_data.WIDE[name]], real_data.predictors(name).to_numpy(float)
    expected = HighDimOLS(y, z, standardize=False).fit("ridgepath")
    assert_same(
        from_kernel(y, z @ z.T, n_predictors=expected.n_predictors).fit("ridgepath"), expected, 1e-5
    )
    cautious = from_kernel(y, (z @ z.T).astype(np.float32)).fit("ridgepath")
    assert abs(cautious.sigma2 - expected.sigma2) < expected.bse["sigma2"]


def test_a_dict_gives_components():
    y, z = draw(80, 210)
    sets = {"few": z[:, :10], "many": z[:, 10:]}
    kernels = {name: each @ each.T for name, each in sets.items()}
    model = from_kernel(y, kernels, n_predictors={"many": 200})
    direct = HighDimOLS(y, z, standardize=False, components=np.repeat(list(sets), [10, 200]))
    for method in ("moments", "reml"):
        pd.testing.assert_frame_equal(model.fit(method).components, direct.fit(method).components)
    pd.testing.assert_frame_equal(model.fit().drop1(), direct.fit().drop1(), atol=1e-5)
    step = hdvar.anova(from_kernel(y, {"few": kernels["few"]}).fit(), model.fit())
    np.testing.assert_allclose(step.iloc[0], direct.fit().drop1().loc["many"], atol=1e-5)


def test_labels_are_checked_and_the_advice_works():
    y, z = draw(40, 60)
    ids = [f"s{i}" for i in range(40)]
    names = {
        "endog": pd.Series(y, ids)[:2:-1],
        "kernel": pd.DataFrame(z @ z.T, ids, ids)[ids[::-1]],
    }
    exec(re.search(r"write (.*)\.$", message_of(lambda: from_kernel(**names)))[1], {}, names)
    found = from_kernel(**names, n_predictors=60).fit()
    assert_same(found, HighDimOLS(y[3:], z[3:], standardize=False).fit())
    assert list(found.resid.index) == ids[:2:-1]


def test_missing_rows():
    y, z = draw(40, 60)
    y[0], z[1] = np.nan, np.nan
    assert 'missing="drop"' in message_of(lambda: from_kernel(y, z @ z.T))
    found = from_kernel(y, z @ z.T, "drop", n_predictors=60).fit()
    assert_same(found, HighDimOLS(y[2:], z[2:], standardize=False).fit())


def test_plinks_way_with_missing_calls_is_clipped_with_a_note():
    y, x, gaps = genotypes(200, 100)
    z, present = np.where(gaps, 0, (x - x.mean(axis=0)) / x.std(axis=0)), 1.0 * ~gaps
    found = from_kernel(y, z @ z.T / (present @ present.T), n_predictors=100).fit("reml")
    assert "slightly indefinite" in str(found.summary())
    assert found.r2 == pytest.approx(HighDimOLS(y, z).fit("reml").r2, abs=0.02)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (np.tril, "not symmetric"),
        (lambda k: k[:, :-1], "must be square"),
        (lambda k: k[:-1, :-1], "kernel has 39"),
        (lambda k: k - np.eye(40) * 45, "far from positive semidefinite"),
        (lambda k: np.diag(k) + np.diag(k)[:, None] - 2 * k, "not distances"),
        (lambda k: np.where(np.eye(40, k=1), np.nan, k), "row 0 and column 1"),
        (lambda k: np.full((40, 40), "a"), "real numbers"),
    ],
)
def test_a_bad_kernel_is_refused(spoil, words):
    y, z = draw(40, 60)
    assert words in message_of(lambda: from_kernel(y, spoil(z @ z.T)))


def test_what_needs_the_predictors_says_so():
    y, z = draw(40, 60)
    kernel = z @ z.T
    model = from_kernel(y, kernel)
    np.testing.assert_array_equal(kernel, z @ z.T)
    fit = model.fit()
    for ask in (
        lambda: model.exog,
        lambda: model.fit("scaled_lasso"),
        lambda: fit.ridge().coef,
    ):
        assert "only their kernel" in message_of(ask)
    assert "rank 39" in message_of(lambda: from_kernel(y, kernel, n_predictors=10))
    assert "from_kernel" in message_of(lambda: HighDimOLS(y, kernel))


@ignore_missing
@pytest.mark.parametrize("split", [False, True])
def test_rows_that_are_dropped_take_no_predictors_with_them(split):
    y, x = draw(40, 120)
    y[::2], kernel, sizes, labels = np.nan, x @ x.T, 120, None
    if split:
        kernel = {"a": x[:, :60] @ x[:, :60].T, "b": x[:, 60:] @ x[:, 60:].T}
        sizes, labels = dict.fromkeys(kernel, 60), np.repeat(list(kernel), 60)
    found = from_kernel(y, kernel, "drop", n_predictors=sizes).fit("ridgepath")
    expected = HighDimOLS(y, x, "drop", standardize=False, components=labels).fit("ridgepath")
    assert_same(found, expected, rtol=1e-6)
    assert re.search(r"Constant columns dropped: +0", str(found.summary()))


def test_codes_apply_to_the_outcome_and_not_to_the_kernel():
    y, _ = draw(40, 60)
    coded, kernel = np.where(np.arange(40) == 5, -9, y), np.diag(np.arange(1.0, 41))
    found = from_kernel(coded, kernel, "drop", intercept=False, na_values=[-9, 0])
    gappy = np.where(coded == -9, np.nan, y)
    assert_same(found.fit(), from_kernel(gappy, kernel, "drop", intercept=False).fit())


@may_warn("noise has outliers", "noise is skewed")
@pytest.mark.real_data
@ignore_design
@ignore_missing
@pytest.mark.parametrize("split", [False, True])
def test_least_squares_takes_no_rounding_error_of_a_kernel_for_a_predictor(split):
    x = real_data.predictors("permeability_qsar").to_numpy(float)[:, :400]
    y = real_data.read("permeability_qsar")["permeability"].to_numpy(copy=True)
    y[::9], z = np.nan, x / 7
    kernel = {"a": z[:, :200] @ z[:, :200].T, "b": z[:, 200:] @ z[:, 200:].T} if split else z @ z.T
    found, expected = from_kernel(y, kernel, "drop").fit("ols"), HighDimOLS(y, x, "drop").fit("ols")
    assert found.classical.df_resid == expected.classical.df_resid
    assert found.sigma2 == pytest.approx(expected.sigma2)
