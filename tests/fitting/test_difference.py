"""Comparing two fits, and two components of one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hdvar
from hdvar import AssumptionWarning, HighDimOLS, difference
from tests import textbook
from tests.benchmarks import differences as study
from tests.support import binomial_margin, draw

ROWS = ["sigma2", "tau2", "r2"]


def frame(n=160, d=40, seed=0):
    y, x = draw(n, d, seed)
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def fit(data, columns=slice(None), method="reml", **options):
    x = data.drop(columns="y").iloc[:, columns]
    return HighDimOLS(data["y"], x, **options).fit(method, check=False)


def test_different_rows_combine_their_bounded_intervals():
    data = frame()
    a, b = fit(data[:100]), fit(data[100:], method="ridgepath")
    table, change = difference(a, b, alpha=0.1), (a.params - b.params)[ROWS]

    def margins(results, end):
        distance = (results.conf_int(0.1, "bounded")[end] - results.params).abs()
        return np.maximum(distance, stats.norm.isf(0.05) * results.bse)[ROWS]

    expected = {
        "estimate": change,
        "std_err": np.hypot(a.bse, b.bse)[ROWS],
        "lower": change - np.hypot(margins(a, 0), margins(b, 1)),
        "upper": change + np.hypot(margins(a, 1), margins(b, 0)),
    }
    pd.testing.assert_frame_equal(table.drop(columns="pvalue"), pd.DataFrame(expected))


@pytest.mark.parametrize("same_rows", [False, True])
def test_the_pvalue_is_where_the_interval_reaches_zero(same_rows):
    data = frame()
    a, b = fit(data[:80], slice(10)), fit(data[:80] if same_rows else data[80:], slice(10, None))
    for name, pvalue in difference(a, b)["pvalue"].items():
        ends = difference(a, b, pvalue).loc[name, ["lower", "upper"]]
        assert ends.abs().min() < 1e-3


def test_few_predictors_have_the_textbook_covariance():
    """Least squares on many rows gives Var(σ̂₁² - σ̂₂²) = Var(e₁² - e₂²)/n."""
    data = frame(5000, 6)
    a, b = fit(data, slice(4), "ols"), fit(data, slice(2, None), "ols")
    expected = np.std(a.resid**2 - b.resid**2) / 5000**0.5
    assert difference(a, b).loc["sigma2", "std_err"] == pytest.approx(expected, rel=0.05)
    assert expected < 0.7 * np.hypot(a.bse["sigma2"], b.bse["sigma2"])


def test_nested_fits_agree_with_anova():
    data = frame(300, 200)
    small, large = fit(data, slice(120), "ridgepath"), fit(data, method="ridgepath")
    step, change = hdvar.anova(small, large).iloc[0], difference(large, small).loc["tau2"]
    assert change["estimate"] == pytest.approx(step["tau2"], abs=step["std_err"] / 4)
    assert change["std_err"] == pytest.approx(step["std_err"], rel=0.25)


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([1e-40, 3.0, 1e40]), st.booleans())
def test_swapping_the_fits_or_changing_units_changes_nothing_else(seed, unit, same_rows):
    def table(data, order):
        other = data[:50] if same_rows else data[50:]
        return difference(*[fit(data[:50], slice(60)), fit(other, slice(60, None))][::order])

    data = frame(100, 70, seed)
    forward, backward = table(data, 1), table(data.assign(y=unit * data["y"]), -1)
    units = np.array([[unit**2], [unit**2], [1]])
    mirrored = backward[["estimate", "std_err", "upper", "lower"]] / units * [-1, 1, -1, -1]
    np.testing.assert_allclose(forward.drop(columns="pvalue"), mirrored, 1e-5, 1e-7)
    np.testing.assert_allclose(forward["pvalue"], backward["pvalue"], 1e-3)


def test_a_fit_does_not_differ_from_itself():
    results = fit(frame())
    table = difference(results, results)
    np.testing.assert_allclose(table[["estimate", "std_err"]], 0, atol=1e-6)
    assert (table["pvalue"] == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [("Two groups, simulated", "no signal in one"), ("Two sets, simulated", "strong and weak")],
)
def test_coverage(design):
    coverage = study.measure((*design, 200))[ROWS]
    assert (coverage > 0.95 - binomial_margin(0.95, 200)).all(axis=None)


def test_rows_that_partly_overlap_are_refused():
    data = frame()
    first = fit(data[:100])
    for rows in (slice(80, None), slice(90), slice(99, None, -1)):
        for paired in (None, False, True):
            with pytest.raises(ValueError, match="partly overlap"):
                difference(first, fit(data[rows]), paired=paired)
    with pytest.raises(ValueError, match=r"no rows in common.*hdvar\.difference"):
        hdvar.anova(first, fit(data[100:]))


@pytest.mark.parametrize("is_binary", [False, True])
def test_rows_that_are_only_counted_need_paired(is_binary):
    data = frame().assign(y=np.arange(160) % 80 < 40) if is_binary else frame()
    first, second = fit(data[:80]), fit(data[80:].reset_index(drop=True))
    with pytest.raises(ValueError, match="paired=True if all are, or paired=False"):
        difference(first, second)
    table = difference(first, second, paired=False)
    pd.testing.assert_frame_equal(table, difference(first, fit(data[80:])))
    assert table.loc["r2", "std_err"] == pytest.approx(np.hypot(first.bse, second.bse)["r2"])


def test_a_binary_outcome_is_paired_on_request():
    data = frame().assign(y=lambda d: d["y"] > 0)
    a, b = fit(data), fit(data, slice(1, None))
    errors = [difference(a, b, paired=each).loc["r2", "std_err"] for each in (True, False)]
    assert errors[0] < errors[1] / 2
    assert len(hdvar.anova(b, a)) == 1


def test_fits_that_share_groups_are_not_independent():
    data = frame()
    school = pd.Series(np.arange(160) % 20)
    a, b = (fit(data[rows], groups=school[rows]) for rows in (slice(80), slice(80, None)))
    for paired in (None, False):
        with pytest.raises(ValueError, match="share the groups '0', '1'.*different labels"):
            difference(a, b, paired=paired)
    assert difference(a, fit(data[80:], groups=school[80:] + 20)).notna().all(axis=None)


def test_the_remedies_of_each_refusal_work():
    data = frame().assign(z=lambda d: d["y"] + d["x0"] ** 2)
    data.loc[:9, "x1"] = np.nan

    def of(formula, rows=data, method="reml", **options):
        return HighDimOLS.from_formula(formula, rows, **options).fit(method, check=False)

    first, second = of("y ~ x0 + x2"), of("y ~ x1 + x3")
    with pytest.raises(ValueError, match="subset=other.fittedvalues.index"):
        difference(first, second)
    first = of("y ~ x0 + x2", subset=second.fittedvalues.index)
    with pytest.raises(ValueError, match=r"not nested.*hdvar\.difference"):
        hdvar.anova(first, second)
    assert difference(first, second).notna().all(axis=None)
    with pytest.raises(ValueError, match="different outcomes"):
        difference(first, of("z ~ x1 + x3"), paired=True)
    assert len(difference(first, of("z ~ x1 + x3", data.set_axis(data.index + 1000)))) == 3
    with pytest.raises(ValueError, match="differ in their covariates"):
        difference(first, of("y ~ x1", covariates="x3"))
    with pytest.raises(ValueError, match="Fit it again"):
        difference(first, pickle.loads(pickle.dumps(second)))


def test_two_outcomes_on_the_same_array_are_refused():
    y, x = draw(80, 20)
    a, b = (HighDimOLS(each, x).fit("reml", check=False) for each in (y, y + x[:, 0]))
    for paired, message in [(None, "not known whether"), (True, "different outcomes")]:
        with pytest.raises(ValueError, match=message):
            difference(a, b, paired=paired)


def test_a_failed_fit_warns():
    y, x = draw(200, 40, rho=0.95)
    models = [HighDimOLS((y + x.sum(axis=1))[k::2], x[k::2]) for k in (0, 1)]
    with pytest.warns(AssumptionWarning, match="Do not rely"):
        failed = models[1].fit("moments")
    with pytest.warns(AssumptionWarning, match="the second fit failed"):
        difference(models[0].fit("ridgepath"), failed, paired=False)


def with_components(names, **options):
    data = frame(120, 30)
    components = {name: range(10 * k, 10 * k + 10) for k, name in enumerate(names)}
    return data, fit(data, components=components, **options)


def test_components_are_compared_by_the_textbook_information():
    data, results = with_components(["a", "ab", "my genes"])
    y, x = textbook.adjusted(data["y"].to_numpy(), data.drop(columns="y").to_numpy())
    kernels = textbook.kernels(np.split(x, 3, axis=1))
    theta = textbook.reml_by_kernel(y, kernels)
    solved = np.linalg.solve(np.tensordot(theta, kernels, 1), kernels)
    covariance = 2 * np.linalg.inv(np.einsum("kij,lji->kl", solved, solved))
    contrast = np.array([0, 0, 1, -1])
    loaded = pickle.loads(pickle.dumps(results))
    for test in (results.t_test("ab = my genes"), loaded.t_test("tau2[ab] = tau2[my genes]")):
        assert test.effect == pytest.approx(contrast @ theta, rel=1e-3)
        assert test.sd**2 == pytest.approx(contrast @ covariance @ contrast, rel=1e-3)
        assert test.c_names == ["tau2[ab] - tau2[my genes]"]
    assert results.wald_test("a = ab, a = my genes").df_denom == 2
    assert results.t_test("r2 = 0.5").effect == pytest.approx(results.r2)


def test_a_components_name_that_could_be_misread_needs_tau2():
    _, results = with_components(["x0", "0", "1"])
    with pytest.raises(ValueError, match=r"write tau2\[x0\]"):
        results.t_test("x0 = 0")
    with pytest.raises(ValueError, match="cannot be read"):
        results.t_test("0 = 1")
    variances = results.components["tau2"]
    assert results.t_test("tau2[x0] = 0").effect == pytest.approx(variances["x0"])
    assert results.t_test("tau2[0] = tau2[1]").effect == pytest.approx(-variances.diff()["1"])
    assert results.t_test("x1 = 0").effect == pytest.approx(results.coefficients("x1").params)
