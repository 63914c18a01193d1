"""Shares by component, random intercepts, and what a set adds."""

import json
import pickle
import tracemalloc
from pathlib import Path

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, sparse

import hdvar
from hdvar import AssumptionWarning, DesignWarning, HighDimMultiOLS, HighDimOLS, HighDimOLSResults
from hdvar._support import memory
from hdvar.methods import increments
from hdvar.solvers.dense import gram
from tests import real_data
from tests.benchmarks import components as study
from tests.support import (
    assert_mean,
    assert_same,
    binomial_margin,
    draw,
    fit,
    genotypes,
    ignore_design,
    may_warn,
    small_frame,
)

SHAPES = [(70, 24), (40, 60)]
METHODS = ["moments", "reml", "ridgepath"]


def thirds(d):
    return np.resize(["a", "b", "c"], d)


def dense(y, x, labels, z, w):
    """The adjusted y, and the kernels with the identity first."""
    basis = np.sqrt(w)[:, None] * linalg.null_space(np.sqrt(w) * np.array([np.ones(len(y)), z]))
    x = basis.T @ (x / np.sqrt(np.diag(np.cov(x.T, aweights=w))))
    kernels = [x[:, labels == k] @ x[:, labels == k].T for k in "abc"]
    return basis.T @ y, np.array([np.eye(len(x)), *(k / np.diag(k).mean() for k in kernels)])


@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_both_methods_and_their_covariances_are_the_textbooks(n, d, rng):
    (y, x), z, w = draw(n, d, rho=0.5, tau2=3), rng.normal(size=n), rng.uniform(1, 3, n)
    model = HighDimOLS(y, x, covariates=z, weights=w, components=thirds(d))
    y, kernels = dense(y, x, thirds(d), z, w)

    def deviance(theta):
        v = np.tensordot(theta, kernels, 1)
        return np.linalg.slogdet(v)[1] + y @ np.linalg.solve(v, y)

    def traces(middle):
        return np.einsum("kij,lji->kl", kernels @ middle, kernels @ middle)

    best = optimize.minimize(deviance, np.ones(4), bounds=[(1e-9, None)] * 4, tol=1e-14).x
    v, solving = np.tensordot(best, kernels, 1), np.linalg.inv(traces(np.eye(len(y))))
    expected = {
        "reml": (best, 2 * np.linalg.inv(traces(np.linalg.inv(v)))),
        "moments": (solving @ (kernels @ y @ y), 2 * solving @ traces(v) @ solving),
    }
    summing = np.array([[1, 0, 0, 0], [0, 1, 1, 1]])
    for method, (theta, covariance) in expected.items():
        results = model.fit(method)
        table, gradient = (
            results.components,
            (np.eye(4)[1:] - np.clip(theta[1:, None] / theta.sum(), 0, 1)) / theta.sum(),
        )
        np.testing.assert_allclose([results.sigma2, *table["tau2"]], theta, atol=2e-4)
        np.testing.assert_allclose(table["tau2_se"] ** 2, np.diag(covariance)[1:], rtol=1e-3)
        np.testing.assert_allclose(
            table["share_se"] ** 2, np.diag(gradient @ covariance @ gradient.T), rtol=1e-3
        )
        np.testing.assert_allclose(
            results.cov_params().iloc[:2, :2], summing @ covariance @ summing.T, 1e-3
        )
        assert table["share"].sum() == pytest.approx(results.r2)


@pytest.mark.real_data
def test_wheat_matches_gemma():
    model = HighDimOLS(
        real_data.read("wheat")["1"], real_data.predictors("wheat"), components={"a": range(400)}
    )
    moments, reml = (model.fit(method, check=False) for method in ("moments", "reml"))
    np.testing.assert_allclose(
        [*moments.components["tau2"], moments.sigma2], [0.081901426, 0.098312218, 0.819786357], 1e-7
    )
    np.testing.assert_allclose(
        [*reml.components["tau2"], reml.sigma2], [0.0637575, 0.4683454, 0.5321626], 1e-5
    )
    np.testing.assert_allclose(
        [*reml.components["tau2_se"], reml.bse["sigma2"]], [0.06533, 0.10407, 0.04419], 1e-4
    )


@pytest.mark.parametrize("method", METHODS)
def test_one_component_is_the_ordinary_fit(method):
    y, x = draw(50, 70)
    results, plain = (
        HighDimOLS(y, x, components=["all"] * 70).fit(method),
        HighDimOLS(y, x).fit(method),
    )
    assert_same(results, plain)
    assert results.components.loc["all", ["tau2", "share_se"]].tolist() == pytest.approx(
        [plain.tau2, plain.bse["r2"]]
    )
    assert plain.components is None
    assert results.drop1().loc["all", "tau2"] == pytest.approx(plain.model.fit("ridgepath").tau2)


@pytest.mark.parametrize(("n", "d"), SHAPES)
@pytest.mark.parametrize(
    "held", [pd.DataFrame, sparse.csr_matrix, lambda x: da.from_array(x, chunks=30)]
)
def test_every_kind_of_x(n, d, held):
    y, x = draw(n, d)
    found, expected = (HighDimOLS(y, each, components=thirds(d)) for each in (held(x), x))
    for options in ({}, {"traces": "randomized", "check": False}):
        pd.testing.assert_frame_equal(
            found.fit(**options).components, expected.fit(**options).components
        )
    pd.testing.assert_frame_equal(found.fit().drop1(), expected.fit().drop1())


@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_each_column_enters_one_gram_product(n, d, monkeypatch):
    columns, matrix = [], gram.GramOperator.matrix
    monkeypatch.setattr(
        gram.GramOperator,
        "matrix",
        lambda self: columns.append(len(self.scan.kept)) or matrix(self),
    )
    model = HighDimOLS(*draw(n, d), components=thirds(d))
    for method in METHODS:
        model.fit(method).summary()
    model.fit().drop1()
    assert sum(columns) == d


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(SHAPES))
def test_the_order_of_rows_and_columns_and_the_units_do_not_matter(seed, shape):
    (y, x), rng = draw(*shape, seed, tau2=3), np.random.default_rng(seed)
    rows, columns, labels = rng.permutation(shape[0]), rng.permutation(shape[1]), thirds(shape[1])
    plain = HighDimOLS(y, x, components=labels).fit("reml")
    moved = HighDimOLS(
        y[rows] + 3,
        (x * rng.uniform(1, 99, shape[1]))[rows][:, columns],
        components=labels[columns],
    ).fit("reml")
    pd.testing.assert_frame_equal(moved.components.sort_index(), plain.components, atol=1e-4)
    pd.testing.assert_frame_equal(moved.drop1().sort_index(), plain.drop1(), atol=1e-3)


def awkward(case, n, rng):
    x = rng.normal(size=(n, 100))
    y, halves = x[:, :50].sum(axis=1) / 7 + rng.normal(size=n), np.arange(100) // 50
    return {
        "no signal": (rng.normal(size=n), x, halves),
        "no noise": (x.sum(axis=1), x, halves),
        "nearly the same": (y, np.hstack([x[:, :50], x[:, :50] + 1e-3 * x[:, 50:]]), halves),
        "one column": (y + 30 * x[:, 0], x, np.arange(100) > 0),
        "one useless column": (y, x, np.arange(100) < 99),
        "25 components": (y, x, np.arange(100) // 4),
    }[case]


@may_warn("effects seem to be spread")
@pytest.mark.parametrize("n", [30, 200])
@pytest.mark.parametrize(
    "case",
    [
        "no signal",
        "no noise",
        "nearly the same",
        "one column",
        "one useless column",
        "25 components",
    ],
)
@pytest.mark.slow
def test_reml_always_ends_well(case, n, rng):
    for _ in range(1 if case == "25 components" else 4):
        y, x, labels = awkward(case, n, rng)
        results = HighDimOLS(y, x, components=labels).fit("reml")
        assert np.isfinite(results.components).all(axis=None)
        assert np.isfinite(results.drop1()).all(axis=None)
        assert not results.conf_int(method="bounded").isna().any(axis=None)
        notes = results.summary().extra_txt or ""
        assert ("nearly the same" in notes) == (case == "nearly the same")
        is_said = "has no variance" in notes or "at r2 = 0" in notes
        assert (results.components["tau2"] == 0).any() == is_said
        assert results.sigma2 > 0 or "at r2 = 1" in notes


@pytest.mark.parametrize("method", METHODS)
def test_components_that_cannot_be_told_apart_are_named(method):
    y, x = draw(40, 30)
    with pytest.raises(ValueError, match="'a', 'b' cannot be told apart"):
        HighDimOLS(y, np.hstack([x[:, :9], x]), components=[*"a" * 9, *"b" * 9, *"c" * 21]).fit(
            method
        )
    with pytest.raises(ValueError, match="'id', 'the noise' cannot be told apart"):
        HighDimOLS.from_formula(
            "y ~ x + (1 | id)", {"y": y, "x": x[:, 0], "id": np.arange(40)}
        ).fit(method)


@pytest.mark.parametrize(("n", "d"), [(150, 300), (300, 60)])
def test_randomized_shares_approach_the_exact_ones_and_need_no_kernel(n, d, monkeypatch, rng):
    y, x = draw(n, d, tau2=1.5)
    options = {"components": thirds(d), "covariates": rng.normal(size=n)}
    exact = HighDimOLS(y, x, **options).fit("moments", check=False).components
    monkeypatch.delattr(gram.GramOperator, "matrix")
    model = HighDimOLS(y, x, **options)
    tables = [
        model.fit("moments", traces="randomized", seed=seed, check=False).components
        for seed in range(40)
    ]
    assert_mean([table["tau2"] for table in tables], exact["tau2"].to_numpy())
    np.testing.assert_allclose(
        np.mean([table["tau2_se"] for table in tables], axis=0), exact["tau2_se"], 0.4
    )


def test_kernels_that_will_not_fit_are_refused_first_and_the_advice_works(monkeypatch, rng):
    x = sparse.random(2000, 3000, density=0.005, random_state=0)
    monkeypatch.setattr(memory, "available", lambda: 3 * 10**8)
    monkeypatch.delattr(gram.GramOperator, "matrix")
    model = HighDimOLS(rng.normal(size=2000), x, components=np.arange(3000) % 5)
    for method in METHODS:
        with pytest.raises(ValueError, match='traces="randomized"'):
            model.fit(method)
    assert len(model.fit(traces="randomized", seed=0).components) == 5


def test_tall_data_build_nothing_n_by_n():
    y, x = draw(20_000, 12)
    tracemalloc.start()
    HighDimOLS(y, x, components=thirds(12)).fit("reml").drop1()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


DATA = small_frame(60).assign(sex=np.arange(60) % 3, cage=np.arange(60) // 5)


@pytest.mark.parametrize(
    ("formula", "components", "expected"),
    [
        ("y ~ .", {"genes": ".", "clinical": "a + C(sex)"}, {"genes": 4, "clinical": 3}),
        ("y ~ . - cage", {"one": ["a", "g"], "two": ". - x"}, {"one": 2, "two": 2, "other": 1}),
        ("y ~ a * g + x", {"slopes": "a:g"}, {"slopes": 1, "other": 3}),
        ("y ~ a + C(sex) + x", ["u", "v", None], {"u": 1, "v": 2, "other": 1}),
        ("y ~ .", pd.Series({"g": 1, "w": 1, "a": 2, "unused": 3}), {"2": 1, "1": 2, "other": 3}),
        ("y ~ . + (1 | cage)", None, {"predictors": 5, "cage": 12}),
        ("y ~ (1|cage) + (1 | sex) + .", {"w": "w"}, {"w": 1, "other": 3, "cage": 12, "sex": 3}),
    ],
)
def test_naming_components_in_a_formula(formula, components, expected):
    results = fit(formula, DATA, components=components)
    assert list(results.components["n_predictors"].items()) == list(expected.items())
    np.testing.assert_allclose(results.predict(DATA), results.fittedvalues)


@pytest.mark.parametrize(
    "components",
    [
        {"u": ["x", "w"]},
        {"u": [1, -1]},
        {"u": slice(1, 3)},
        {"u": [False, True, True]},
        pd.Series("u", ["w", "x"]),
    ],
)
def test_naming_components_of_arrays(components):
    found, expected = (
        HighDimOLS(DATA["y"], DATA[["a", "x", "w"]], components=c).fit()
        for c in (components, [None, "u", "u"])
    )
    pd.testing.assert_frame_equal(found.components, expected.components)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: fit("y ~ .", DATA, components={"u": "a + x", "v": "x"}),
            "'x' is in two components",
        ),
        (lambda: fit("y ~ .", DATA, components={"u": ".", "v": "."}), "Only one"),
        (lambda: fit("y ~ .", DATA, components={"u": "w"}, covariates="w"), "not a predictor"),
        (lambda: fit("y ~ a", DATA, components={"u": "a", "v": "."}), "'v' has no predictors"),
        (lambda: fit("y ~ .", DATA, components={"u": "aa"}), "Did you mean a"),
        (lambda: fit("y ~ .", DATA, components=["u"]), "1 entries for 6"),
        (lambda: fit("y ~ .", DATA, components="u"), "must be a dict"),
        (lambda: fit("y ~ .", DATA.assign(k=1), components={"u": "k"}), "'u' has nothing left"),
        (lambda: fit("y ~ a + (1 | cage)", DATA, covariates="C(cage)"), "'cage' has nothing left"),
        (lambda: fit("y ~ a + (1 | cage)", DATA, predictor_cov="identity"), "cannot be combined"),
        (lambda: fit("y ~ (1 | cage)", DATA).model.fit("projection"), "cannot use components"),
        (lambda: fit("y ~ .", DATA).plot_components(), "no components"),
        (lambda: fit("y ~ .", DATA).model.fit(cov_type="cluster"), "groups= for clusters"),
        (lambda: HighDimOLS(*draw(30, 4), components={"u": [0, 1], "v": [1]}), "'x2' is in two"),
        (lambda: HighDimOLS(*draw(30, 4), components={"u": [4]}), "no column of exog"),
    ],
)
def test_bad_components(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_a_random_intercept_alone_is_statsmodels_mixedlm(rng):
    groups = rng.integers(0, 25, 150)
    data = pd.DataFrame({"g": groups, "z": rng.normal(size=150)})
    data["y"] = data["z"] + rng.normal(size=25)[groups] + rng.normal(size=150)
    expected = smf.mixedlm("y ~ z", data, groups="g").fit(gtol=1e-10)
    results = HighDimOLS.from_formula("y ~ (1 | g)", data, covariates="z").fit("reml")
    dummies = sm.OLS(np.eye(25)[groups], sm.add_constant(data["z"].to_numpy())).fit().resid
    assert results.sigma2 == pytest.approx(expected.scale, rel=1e-5)
    assert results.tau2 == pytest.approx(
        expected.cov_re.iloc[0, 0] * np.sum(dummies**2) / 148, rel=1e-4
    )
    np.testing.assert_allclose(results.ridge("reml").fittedvalues, expected.fittedvalues, atol=1e-4)


def test_a_random_intercept_mends_repeated_records(rng):
    shares = []
    for seed in range(12):
        x, rows = genotypes(200, 400, seed)[1], np.repeat(np.arange(200), 3)
        signal = (x - x.mean(axis=0)) / x.std(axis=0) @ rng.normal(size=400) * (0.4 / 400) ** 0.5
        y = (signal + rng.normal(0, 0.4**0.5, 200))[rows] + rng.normal(0, 0.2**0.5, 600)
        data = pd.concat(
            [pd.DataFrame(x[rows]).add_prefix("m"), pd.DataFrame({"y": y, "animal": rows})], axis=1
        )
        results = HighDimOLS.from_formula("y ~ . + (1 | animal)", data).fit("reml", check=False)
        shares.append(results.components["share"])
    assert_mean(shares, [0.4, 0.4])
    assert f"predictors' own share is {shares[-1].iloc[0]:.3f}" in results.summary().extra_txt
    with pytest.warns(DesignWarning, match=r"\(1 \| individual\)"):
        assert HighDimOLS.from_formula("y ~ . - animal", data).fit("reml", check=False).r2 > 0.7


@pytest.mark.slow
def test_the_ridge_paths_totals_stay_sound_when_a_few_strong_predictors_join_many_weak(rng):
    errors = []
    for y, x, first, _ in study.simulated(None, study.designs.dense, (5, 1000), (2, 0.5), n=200)(
        rng, 50
    ):
        results = HighDimOLS(y, x, components={"few": range(first)}).fit("ridgepath", check=False)
        errors.append(
            [
                results.sigma2 - 1,
                results.bse["sigma2"],
                HighDimOLS(y, x).fit("ridgepath", check=False).sigma2 - 1,
            ]
        )
    weighted, reported, plain = np.transpose(errors)
    assert_mean(weighted, 0)
    assert np.mean(np.abs(weighted) < 1.96 * reported) > 0.95 - binomial_margin(0.95, 50)
    assert weighted.std() < 0.7 * plain.std()


@pytest.mark.parametrize("method", ["moments", "reml"])
def test_the_checks_cover_components(method):
    data = hdvar.simulate.example3(n=400, d=500, beta="dense").sample(seed=1)
    with pytest.warns(AssumptionWarning, match='chooses "adaptive"'):
        HighDimOLS.from_formula("y ~ .", data, components=np.arange(500) // 250).fit(method)
    sound = HighDimOLS(*draw(200, 300), components=thirds(300))
    assert sound.fit(method).diagnostics.passed
    assert sound.fit(method, cov_type="robust").diagnostics.passed


def test_with_many_rows_anova_and_drop1_are_statsmodels(rng):
    data = pd.DataFrame(draw(5000, 6, rho=0.6)[1], columns=list("abcdef"))
    data["y"] = data["a"] + 0.3 * data["c"] + 0.04 * data["f"] + rng.normal(size=5000)
    formulas = ["y ~ a + b", "y ~ a + b + c + d", "y ~ a + b + c + d + e + f"]
    fits = [smf.ols(formula, data).fit() for formula in formulas]
    table, expected = (
        hdvar.anova(*(fit(formula, data) for formula in formulas)),
        sm.stats.anova_lm(*fits)[1:],
    )
    assert list(table.index) == ["c, d", "e, f"]
    np.testing.assert_allclose(table["tau2"], -np.diff([each.scale for each in fits]), atol=2e-4)
    np.testing.assert_allclose(np.log(table["pvalue"]), np.log(expected["Pr(>F)"]), rtol=0.15)
    textbook = np.sqrt((2 * table["tau2"] ** 2 + 4 * table["tau2"] * fits[-1].scale) / 5000)
    np.testing.assert_allclose(table["std_err"], textbook, rtol=0.3)
    dropped = fit("y ~ .", data, components={"last": "e + f"}).drop1().loc["last"]
    np.testing.assert_allclose(dropped, table.iloc[1], rtol=0.05, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("repeats_rows", [False, True])
def test_a_large_drop1_has_the_digits_that_matter(repeats_rows, monkeypatch):
    """A repeated row gives an eigenvalue of 0, which float32 cannot tell from a weak one."""
    y, x = draw(850, 2000, rho=0.7)
    if repeats_rows:
        x[1] = x[0]
    sets = np.digitize(np.arange(2000), [2, 1000])

    def table():
        return HighDimOLS(y, x, components=sets).fit(check=False).drop1()

    rough = table()
    monkeypatch.setattr(increments, "LARGE_SAMPLE", np.inf)
    exact = table()
    assert not rough.equals(exact)
    np.testing.assert_allclose((rough["tau2"] - exact["tau2"]) / exact["std_err"], 0, atol=0.02)
    np.testing.assert_allclose(rough["std_err"], exact["std_err"], rtol=0.01)
    np.testing.assert_allclose(rough["pvalue"], exact["pvalue"], atol=0.01)


@pytest.mark.parametrize("name", ["twins", "factors, top, none", "heavy tails, none"])
@pytest.mark.slow
def test_the_study_of_additions_in_small(name):
    runs = 40
    found = study.measure_addition((name, runs))
    assert found["covers"] >= 0.92 - binomial_margin(0.92, runs) / 2
    assert found["rejects"] <= 0.15 if "none" in name else found["rejects"] > 0.3


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (lambda: fit("y ~ a + w", DATA), {}, "not nested: the second lacks 'w'"),
        (lambda: fit("y ~ a + x", DATA), {}, "same predictors"),
        (lambda: fit("y ~ a", DATA[1:]), {}, "different rows"),
        (lambda: fit("log(y) ~ a", DATA), {}, "different outcomes"),
        (lambda: fit("y ~ a", DATA), {"covariates": "w"}, "covariates, intercept or weights"),
        (lambda: fit("y ~ a", DATA), {"weights": "w"}, "covariates, intercept or weights"),
        (lambda: fit("y ~ a", DATA.assign(a=DATA["w"])), {}, "'a' holds other values"),
        (lambda: pickle.loads(pickle.dumps(fit("y ~ a", DATA))), {}, "was loaded"),
        (lambda: smf.ols("y ~ a", DATA).fit(), {}, "results of HighDimOLS"),
    ],
)
def test_anova_refuses_what_is_not_nested(first, second, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hdvar.anova(first(), fit("y ~ a + x", DATA, **second))


def test_anova_with_covariates_weights_and_a_random_intercept():
    options = {"covariates": "g", "weights": "w"}
    small, large = (fit(f"y ~ {right} + (1 | cage)", DATA, **options) for right in ("a", "a + x"))
    expected = (
        fit("y ~ a + x + (1 | cage)", DATA, components={"x": "x"}, **options).drop1().loc["x"]
    )
    np.testing.assert_allclose(hdvar.anova(small, large).loc["x"], expected, rtol=1e-3, atol=1e-6)


def test_statsmodels_comparisons_point_here():
    small, large = fit("y ~ a", DATA), fit("y ~ .", DATA)
    for comparison in (
        lambda: large.compare_f_test(small),
        lambda: sm.stats.anova_lm(large),
        lambda: sm.stats.anova_lm(small, large),
    ):
        with pytest.raises(AttributeError, match=r"hdvar.anova.*drop1"):
            comparison()


def test_the_summary_and_the_plot_show_the_table():
    results = fit("y ~ . + (1 | cage)", DATA, components={"u": "a + x"}).model.fit("reml")
    lines = results.summary().as_text().splitlines()
    assert max(map(len, lines)) <= 78
    for label, name in {"u": "u", "(1 | cage)": "cage"}.items():
        printed = (
            next(line for line in lines if line.startswith(label + " ")).removeprefix(label).split()
        )
        np.testing.assert_allclose(
            np.array(printed, float),
            results.components.loc[name, :"upper"].drop("tau2_se"),
            1e-3,
        )
    assert any(line.startswith("all the predictors") for line in lines)
    figure = results.plot_components()
    np.testing.assert_allclose(
        figure.axes[0].lines[1].get_xdata()[[0, 1, 3]], results.components["share"]
    )
    plt.close(figure)


def test_several_outcomes_take_components():
    many = HighDimMultiOLS.from_formula("cbind(y, w) ~ . + (1 | cage)", DATA).fit("reml")
    alone = HighDimOLS.from_formula("w ~ . - y + (1 | cage)", DATA).fit("reml")
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(many))["w"].components, alone.components
    )


@pytest.mark.parametrize("n", [30, 100])
def test_the_intervals_stay_near_a_share_of_almost_one(n, rng):
    for _ in range(8):
        y, x, labels = awkward("one column", n, rng)
        results = HighDimOLS(y, x, components=labels).fit("reml", check=False)
        assert results.conf_int(method="bounded").loc["r2", 0] > 0.9
        assert results.components["lower"].iloc[0] > 0.9
        assert results.components["upper"].iloc[1] < 0.1


def saved_example():
    return HighDimOLS(*draw(50, 60, tau2=4), components=thirds(60)).fit("reml")


def contents(results):
    tables = [
        results.components.loc[:, :"variance"],
        results.drop1(0.1).loc[:, :"pvalue"],
        results.conf_int(method="bounded"),
        results.compare(method="wald"),
    ]
    return [table.to_csv(float_format="%.5g") for table in tables]


def test_each_interval_has_columns_that_name_what_it_is_for():
    results = saved_example()
    shares, added = results.components, results.drop1()
    for end in ("lower", "upper"):
        assert shares[f"share_{end}"].equals(shares[end])
        assert added[f"tau2_{end}"].equals(added[end])
        np.testing.assert_allclose(
            added[f"share_{end}"] * added["tau2"], added[end] * added["share"]
        )


def test_components_are_saved_whole():
    assert contents(pickle.loads(pickle.dumps(saved_example()))) == contents(saved_example())
    path = Path(__file__).parents[1] / "saved" / "components" / "format2.pickle"
    found = contents(HighDimOLSResults.load(path))
    # That file holds nothing for the last column, the variance of one effect.
    found[0] = found[0].replace(",variance\n", "\n").replace(",\n", "\n")
    assert found == json.loads(path.with_suffix(".json").read_text())


@may_warn("share some of their noise")
@pytest.mark.real_data
@ignore_design
def test_a_signal_of_hundreds_of_times_the_variance_still_gets_its_interval():
    data = real_data.read("tecator").drop(columns=["water", "protein"])
    results = fit("fat ~ . + (1 | g)", data.assign(g=data.index // 5)).model.fit("reml")
    low, high = results.conf_int(method="bounded").loc["tau2"]
    assert results.tau2 > 200 * data["fat"].var()
    assert low < results.tau2 < high


@pytest.mark.parametrize("method", ["ols", "eigenprism", "ridge"])
@pytest.mark.slow
def test_a_method_for_one_kernel_covers_the_noise_and_shows_remls_shares(method):
    runs, hits, labels = 150, [], np.arange(40) // 10 > 0
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(120, 40))
        y = x @ (rng.normal(size=40) * np.where(labels, 0.1, 0.3)) + rng.normal(size=120)
        model = HighDimOLS(y, x, components=labels)
        results = model.fit(method, check=False)
        low, high = results.conf_int(method="bounded").loc["sigma2"]
        hits.append(low <= 1 <= high)
    assert np.mean(hits) >= 0.95 - binomial_margin(0.95, runs)
    pd.testing.assert_frame_equal(results.components, model.fit("reml").components)
    assert "shares by component are REML's" in results.summary().extra_txt


def test_drop1_prints_whose_interval_lower_and_upper_are():
    table = HighDimOLS(*draw(60, 20), components=np.arange(20) % 2).fit(check=False).drop1()
    assert str(table).startswith("lower = tau2_lower")
    np.testing.assert_array_equal(table[["lower", "upper"]], table[["tau2_lower", "tau2_upper"]])
