"""Every pair of features works together, or is refused for a reason that is listed here.

A new feature is one more entry in FEATURES, which `build` and `textbook_variances` must honour.
"""

import copy
import inspect
import itertools
import pickle
import random
import re
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from hdvar import HighDimMultiOLS, HighDimOLS, difference
from hdvar.io import read_plink
from hdvar.methods import adaptive
from tests import textbook
from tests.io.files import write_plink
from tests.routes import as_if_large, as_if_many_levels
from tests.support import SPECTRAL_METHODS, ignore_design, ignore_missing, may_warn

pytestmark = ignore_missing

LASSOS = ["scaled_lasso", "scaled_mcp"]
WITHOUT_OPTIONS = ["eigenprism", "ridge", "projection", "ols", *LASSOS]
FEATURES = {
    "method": ["auto", *SPECTRAL_METHODS, "ols", *LASSOS],
    "source": ["formula", "arrays", "kernel", "file", "formula and file"],
    "joined": [False, True],  # the predictors have further rows, and another order
    "shape": ["tall", "wide"],
    "many": [False, True],
    "weights": [False, True],
    "covariates": [False, True],
    "components": [False, True],
    "gaps": [False, True],
    "dependence": [False, "groups", "time", "groups and time"],
    "loaded": [False, True],
    "unchecked": [False, True],
    "large": [False, True],  # too large to decompose unasked
    "randomized": [False, True],
    "select": [False, True],  # and one predictor is strong enough to be selected
}
# The first that matches a cell gives the words of its error.
REFUSALS = [
    ({"method": ["projection"], "components": [True]}, "all the predictors to have one variance"),
    ({"method": LASSOS, "components": [True]}, "gives no set a variance"),
    (
        {"method": ["eigenprism", "projection", *LASSOS], "dependence": FEATURES["dependence"][1:]},
        "cannot use groups or time",
    ),
    ({"method": WITHOUT_OPTIONS, "select": [True]}, "no option 'select'"),
    ({"method": WITHOUT_OPTIONS, "randomized": [True]}, "no option 'traces'"),
    ({"select": [True], "source": ["kernel"]}, "select=True needs the predictors themselves"),
    ({"select": [True], "components": [True]}, "cannot be divided among those"),
    ({"select": [True], "randomized": [True]}, "rests on the exact decomposition"),
    ({"method": LASSOS, "source": ["kernel"]}, "needs the predictors themselves"),
    ({"method": LASSOS, "source": ["file", "formula and file"]}, "needs all of X in memory"),
    ({"method": ["ols"], "shape": ["wide"]}, "no residual degrees of freedom"),
]
SHAPES = {"tall": (70, 16), "wide": (50, 64)}


ALL_PAIRS = [
    ((first, a), (second, b))
    for first, second in itertools.combinations(FEATURES, 2)
    for a, b in itertools.product(FEATURES[first], FEATURES[second])
]


def refusal(cell):
    matches = (why for where, why in REFUSALS if all(cell[k] in where[k] for k in where))
    return next(matches, None)


def pairs_in(cell):
    return set(itertools.combinations(cell.items(), 2))


def cells_for_all_pairs():
    """Each pair is in a cell that works, unless there is none. Those get a cell that is refused."""
    rng, chosen, seen = random.Random(0), [], set()

    def add_best(fixed, has_to_work):
        """Of some random cells with these values, the one that has most new pairs."""
        cells = [{k: rng.choice(v) for k, v in FEATURES.items()} | fixed for _ in range(100)]
        working = [cell for cell in cells if not refusal(cell)]
        if working or not has_to_work:
            chosen.append(max(working or cells, key=lambda cell: len(pairs_in(cell) - seen)))
            seen.update(pairs_in(chosen[-1]))

    for has_to_work in (True, False):
        for pair in ALL_PAIRS:
            if pair not in seen:
                add_best(dict(pair), has_to_work)
    for where, why in REFUSALS:
        while why not in map(refusal, chosen):
            cell = {k: rng.choice(where.get(k, v)) for k, v in FEATURES.items()}
            chosen += [cell] if refusal(cell) == why else []
    return chosen


@cache
def study(shape, gaps, dependence, select=False):
    (n, d), rng = SHAPES[shape], np.random.RandomState(1)
    x = rng.binomial(2, 0.4, (n, d)).astype(float)
    age, weights = rng.normal(size=n), rng.uniform(1, 3, n)
    y = x @ rng.normal(size=d) * 1.5 / d**0.5 + age + rng.normal(size=n) * (2 / weights) ** 0.5
    y += 12 * select * x[:, 1]
    groups, time = np.arange(n) // 5, np.arange(n) + np.arange(n) // 9
    declared = {k: v for k, v in {"groups": groups, "time": time}.items() if k in str(dependence)}
    if declared:
        corr = textbook.noise_corr(groups, time, group=0.4, serial=0.9, decay=0.6)
        y += np.linalg.cholesky(corr) @ rng.normal(size=n) * (2 / weights) ** 0.5
    z = y + rng.normal(size=n)
    if gaps:
        y[3] = x[7, 2] = z[9] = np.nan
    kept = ~np.isnan(y + x.sum(axis=1))
    return SimpleNamespace(
        x=x, y=y, z=z, age=age, w=weights, kept=kept, halves=np.arange(d) % 2, declared=declared
    )


def build(cell, folder, intercepts=""):
    data, kind = (
        study(cell.shape, cell.gaps, cell.dependence, cell.select),
        HighDimMultiOLS if cell.many else HighDimOLS,
    )
    n = len(data.y)
    small = pd.DataFrame({"y": data.y, "z": data.z, "age": data.age, "w": data.w} | data.declared)
    if intercepts:
        small["pen"], small["side"] = np.arange(n) % 6, np.arange(n) // 6 % 2
    small.index = ids = pd.Index([f"s{i}" for i in range(n)])
    rows = np.append(np.arange(n)[::-1], 0) if cell.joined else np.arange(n)
    labels = [*ids[rows[:n]], "other"][: len(rows)]
    x = pd.DataFrame(data.x[rows], labels).add_prefix("x")
    if "file" in cell.source:
        calls, pairs = x.fillna(-1).to_numpy(int), [f"f {each}" for each in labels]
        x = read_plink(write_plink(folder / "study", calls, ids=pairs))

    options = {"missing": "raise", "join": "inner" if cell.joined else "exact"}
    if cell.gaps:
        options["missing"] = {"predictors": "drop", "covariates": "mean"} if cell.joined else "drop"
    components = data.halves if cell.components else None
    if "formula" in cell.source:
        is_apart = cell.joined or "file" in cell.source
        right = ("1" if is_apart else " + ".join(x)) + intercepts
        return kind.from_formula(
            f"{'cbind(y, z)' if cell.many else 'y'} ~ {right}",
            small if is_apart else small.join(x),
            predictors=x if is_apart else None,
            covariates="age" if cell.covariates else None,
            weights="w" if cell.weights else None,
            components=components,
            **options | {name: name for name in data.declared},
        )
    options |= {name: small[name] for name in data.declared}
    endog = small[["y", "z"]] if cell.many else small["y"]
    options["covariates"] = small[["age"]] if cell.covariates else None
    options["weights"] = small["w"] if cell.weights else None
    if cell.source == "kernel":
        kernel, sizes = kernel_arguments(cell, data, data.x[rows], labels)
        return kind.from_kernel(endog, kernel, n_predictors=sizes, **options)
    return kind(endog, x, components=components, **options)


def kernel_arguments(cell, data, values, labels):
    """The kernel is of the predictors as a fit to y would standardize them."""
    x, weights = data.x[data.kept], data.w[data.kept] if cell.weights else None
    z = values / (x.std(axis=0) / textbook.standardized(x, weights).std(axis=0))
    z[np.isnan(z).any(axis=1)] = np.nan
    z = pd.DataFrame(z, labels)
    if not cell.components:
        return z @ z.T, z.shape[1]
    blocks = {k: z.loc[:, data.halves == k] for k in (0, 1)}
    return {k: b @ b.T for k, b in blocks.items()}, {k: b.shape[1] for k, b in blocks.items()}


def plain_route(cell, columns=None):
    """One outcome, from arrays of the complete rows."""
    data = study(cell.shape, cell.gaps, cell.dependence, cell.select)
    return HighDimOLS(
        data.y[data.kept],
        data.x[data.kept, :columns],
        covariates={"age": data.age[data.kept]} if cell.covariates else None,
        weights=data.w[data.kept] if cell.weights else None,
        components=data.halves if cell.components else None,
        **{name: values[data.kept] for name, values in data.declared.items()},
    )


def textbook_variances(cell, results):
    """σ², or σ² and each component's τ², from rows that are whitened and projected by hand."""
    data = study(cell.shape, cell.gaps, cell.dependence, cell.select)
    rows = data.kept.sum()
    weights = data.w[data.kept] if cell.weights else np.ones(rows)
    covariates = data.age[data.kept] if cell.covariates else np.empty((rows, 0))
    if cell.select:
        assert results.selected == results.model.exog_names[1:2]
        covariates = np.column_stack([covariates, data.x[data.kept, 1]])
        data = SimpleNamespace(**vars(data) | {"x": np.delete(data.x, 1, axis=1)})
    y, x = textbook.whitened(data.y[data.kept], data.x[data.kept], covariates, weights)
    blocks = [x[:, data.halves == k] for k in (0, 1)] if cell.components else [x]
    if cell.dependence:
        return decorrelated_variances(cell, data, covariates, weights, results)
    kernels = textbook.kernels(blocks)
    if cell.method == "moments":
        return textbook.moments_by_kernel(y, kernels)
    if cell.method == "ols":
        return np.linalg.lstsq(x, y, rcond=None)[1] / (len(y) - x.shape[1])
    theta = textbook.reml_by_kernel(y, kernels)
    if cell.method == "reml":
        return theta
    # The others have no textbook version. They meet these rows in the simplest model.
    if cell.method == "projection" and cell.weights:
        return []  # which cannot know that the rows were weighted
    if cell.components:
        x = np.hstack(
            [b * (t / np.sum(b**2)) ** 0.5 for b, t in zip(blocks, theta[1:], strict=True)]
        )
    if cell.method in LASSOS:
        simplest = HighDimOLS(y, x, intercept=False)
    else:
        simplest = HighDimOLS(y, x / weights.mean() ** 0.5, intercept=False, standardize=False)
    if cell.method == "ridgepath" and cell.components:
        return []  # where each component's own eigenvalues count too
    return [simplest.fit(cell.method, check=False).sigma2]


def decorrelated_variances(cell, data, covariates, weights, results):
    """σ², by the method's fit to rows that are whitened by hand, at the fitted correlation."""
    groups, time = (
        data.declared[k][data.kept] if k in data.declared else None for k in ("groups", "time")
    )
    root = np.linalg.cholesky(textbook.fitted_noise_corr(results, groups, time))
    columns = data.y[data.kept], textbook.standardized(data.x[data.kept], weights)
    y, x, fixed = (
        np.linalg.solve(root, (each.T * weights**0.5).T)
        for each in (*columns, np.column_stack([np.ones(len(weights)), covariates]))
    )
    components = data.halves if cell.components else None
    model = HighDimOLS(
        y, x, covariates=fixed, intercept=False, standardize=False, components=components
    )
    return [model.fit(cell.method, check=False).sigma2]


def readings(results):
    found = {
        "estimates": results.summary_frame()[["estimate", "std_err"]],
        "bounded": results.conf_int(method="bounded"),
        "sizes": [results.nobs, results.nobs_effective, results.n_predictors],
        "checks": results.diagnostics.table,
        "components": [] if results.components is None else results.components,
        "noise_corr": [] if results.noise_corr is None else results.noise_corr,
    }
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}


def fit_options(cell):
    options = {"check": not cell.unchecked} | ({"select": True} if cell.select else {})
    return options | ({"traces": "randomized"} if cell.randomized else {})


def check_cell(cell, folder, monkeypatch):
    why, cell = refusal(cell), SimpleNamespace(**cell)
    as_if_large(monkeypatch, cell.large)
    model = build(cell, folder)
    options = fit_options(cell)
    if why:
        with pytest.raises(TypeError if "option" in why else ValueError, match=why):
            model.fit(cell.method, **options)
        return
    whole = model.fit(cell.method, **options)
    live = whole["y"] if cell.many else whole
    results = live
    method = cell.method
    # The default is held to all that the method it chose is.
    cell.method, cell.is_named = live.method, method != "auto"
    if cell.loaded:
        loaded = pickle.loads(pickle.dumps(whole))
        assert text(loaded) == text(whole)
        results = loaded["y"] if cell.many else loaded

    with monkeypatch.context() as patch:
        compared = results
        if cell.method == "adaptive":
            # The textbook rotates the rows, which changes the terms that rest on leaving one out.
            patch.setattr(adaptive, "_FOR_LEVERAGE", 0.0)
            patch.setattr(adaptive, "_MOST_EVIDENCE", 0.0)
            compared = build(cell, folder).fit("adaptive", **options)
            compared = compared["y"] if cell.many else compared
        expected = textbook_variances(cell, compared)
    variances = [
        compared.sigma2,
        *(compared.components["tau2"] if cell.components else [compared.tau2]),
    ]
    if cell.randomized and method == "moments":
        # Hutchinson's probes leave an error at any size, and depend on the columns' number.
        assert results.sigma2 == pytest.approx(expected[0], abs=results.bse["sigma2"] / 2)
        assert text(results) == text(live)
        return
    # The textbook's τ² leaves out a selected predictor's share.
    count = 1 if cell.select else len(expected)
    np.testing.assert_allclose(variances[:count], expected[:count], 1e-4)

    # The correlation of the noise is found by finite differences, to about five digits.
    slack = 100 if cell.dependence else 1
    other = plain_route(cell).fit(method, **options)
    for (name, found), wanted in zip(
        readings(results).items(), readings(other).values(), strict=True
    ):
        np.testing.assert_allclose(found, wanted, 1e-5 * slack, 1e-7 * slack, err_msg=name)
    assert verdict(results) == verdict(other)
    assert len(str(results.summary(slim=True, method="bounded")).splitlines()) <= 20
    assert text(results) == text(live)
    # Saving computes only what is cheap.
    is_bare = cell.loaded and (cell.large or cell.randomized and cell.unchecked)
    if not is_bare:
        for kind in ("wald", "bounded"):
            tables = (each.compare(method=kind) for each in (results, other))
            np.testing.assert_allclose(*tables, 1e-5 * slack, 1e-7 * slack)
        np.testing.assert_allclose(results.ridge().cv_error, other.ridge().cv_error, 1e-5 * slack)
    if not cell.loaded:
        np.testing.assert_allclose(
            results.fittedvalues, other.fittedvalues, 1e-4 * slack, 1e-6 * slack
        )
    if not is_bare:
        for name in ("fe_params", "bse_fe"):
            found, wanted = getattr(results, name), getattr(other, name)
            if (cell.method, cell.source) == ("ols", "kernel"):
                # A kernel has no coefficients of its own, and no origin for the intercept.
                found, wanted = found[1:], wanted[1 : len(found)]
            np.testing.assert_allclose(found, wanted, 1e-4 * slack, 1e-6)
        check_coefficients(cell, results, other, 1e-4 * slack)
        check_predictions(cell, folder, loaded if cell.loaded else whole, other, 1e-4 * slack)
        assert results.test_signal("lrt").pvalue == pytest.approx(
            other.test_signal("lrt").pvalue, 1e-3 * slack
        )
    check_comparisons(cell, results, other, 1e-4 * slack)
    if cell.many and not cell.loaded:
        table = whole.correlations()
        assert len(table) == 1 + cell.components
        assert (table["signal_corr"].notna() | (table["note"] != "")).all()
    if not cell.components and cell.source == "kernel" and not cell.loaded:
        with pytest.raises(ValueError, match="needs the predictors themselves"):
            results.drop1()
    elif (cell.components and not (is_bare or cell.loaded and cell.many)) or (
        cell.shape == "tall" and not cell.loaded
    ):
        np.testing.assert_allclose(results.drop1(), other.drop1(), 1e-4 * slack, 1e-6 * slack)


def check_comparisons(cell, results, other, tolerance):
    """With a fit of fewer predictors, between the components, and with statsmodels' fit."""
    if cell.components:
        found, wanted = (each.t_test("tau2[0] = tau2[1]").pvalue for each in (results, other))
        assert found == pytest.approx(wanted, 10 * tolerance)
    fewer = plain_route(SimpleNamespace(**vars(cell) | {"components": False}), 5).fit("reml")
    if cell.loaded or cell.method in LASSOS:
        with pytest.raises(ValueError, match="Fit it again|no standard errors"):
            difference(results, fewer)
        return
    tables = (
        difference(each, fewer, paired=True).drop(columns="pvalue") for each in (results, other)
    )
    np.testing.assert_allclose(*tables, 10 * tolerance, 10 * tolerance)
    if cell.method == "ols" and cell.source == "kernel":
        with pytest.raises(ValueError, match="needs the predictors themselves"):
            results.to_statsmodels()
    elif cell.method == "ols":
        converted, own = results.to_statsmodels(), results.coefficients()
        pd.testing.assert_series_equal(converted.params, own.params)
        assert (own.bse / converted.bse).between(1 - 1e-7, 3 if cell.dependence else 1 + 1e-7).all()


def check_coefficients(cell, results, other, tolerance):
    """Of the covariate, which is saved, and of two predictors, which a kernel lacks."""
    for method in (None, "gls") if cell.covariates else ():
        tables = (each.coefficients("age", method=method) for each in (results, other))
        found, wanted = (each.summary_frame() for each in tables)
        np.testing.assert_allclose(found.iloc[:, :-1], wanted.iloc[:, :-1], tolerance, tolerance)
    if cell.source == "kernel" or (cell.loaded and cell.method != "ols"):
        with pytest.raises(ValueError, match="a kernel have none|no longer has its data"):
            results.coefficients("x1")
        return
    labels = results.model.exog_names[1:3], other.model.exog_names[1:3]
    found, wanted = results.coefficients(labels[0]), other.coefficients(labels[1])
    np.testing.assert_allclose(found.params, wanted.params, tolerance, tolerance)
    np.testing.assert_allclose(found.cov_params(), wanted.cov_params(), tolerance, tolerance)


def check_predictions(cell, folder, whole, other, tolerance):
    """Of new rows, which come in the form that the model's did."""
    data = study(cell.shape, cell.gaps, cell.dependence, cell.select)
    x, ids = data.x[data.kept][::-1].copy(), [f"new{i}" for i in range(data.kept.sum())]
    x[:, ::3] = 1
    small = pd.DataFrame({"age": data.age[: len(x)], "w": data.w[: len(x)]}, ids)
    plain = {"covariates": small[["age"]].to_numpy()} if cell.covariates else {}
    new, beside = pd.DataFrame(x, ids).add_prefix("x"), plain
    if "file" in cell.source:
        new = read_plink(write_plink(folder / "new", x.astype(int), ids=[f"f {k}" for k in ids]))
    if cell.source == "kernel":
        labels = [*(f"s{i}" for i in range(len(data.x))), *ids]
        kernel, _ = kernel_arguments(cell, data, np.vstack([data.x, x]), labels)
        new = {k: v.loc[ids] for k, v in kernel.items()} if cell.components else kernel.loc[ids]
    elif "formula" in cell.source:
        is_apart = cell.joined or "file" in cell.source
        new, beside = (small, {"predictors": new}) if is_apart else (small.join(new), {})
    found = whole.predict(new, **beside)
    expected = other.predict(x, **plain)
    np.testing.assert_allclose(found["y"] if cell.many else found, expected, tolerance, tolerance)

    results, weights = whole["y"] if cell.many else whole, small["w"].to_numpy()
    is_saved = cell.shape == "tall" and not (
        cell.many or cell.randomized or cell.source == "kernel"
    )
    if cell.method in LASSOS or (cell.loaded and not is_saved):
        with pytest.raises(ValueError, match="no standard errors|need the rows"):
            results.get_prediction(new, **beside)
    elif (cell.method, cell.source) == ("ols", "kernel") and cell.dependence and cell.is_named:
        with pytest.raises(ValueError, match="no robust or clustered errors"):
            results.get_prediction(new, **beside)
    elif not (cell.randomized and cell.source == "kernel"):  # whose errors alone are exact
        found = results.get_prediction(new, weights=weights, **beside).summary_frame(0.2)
        expected = other.get_prediction(x, weights=weights, **plain).summary_frame(0.2)
        np.testing.assert_allclose(found, expected, 10 * tolerance, 10 * tolerance)


def text(results):
    """Where least squares was not computed, only a live result can say how to ask for it."""
    return re.sub(r" +not computed.*", "", str(results.summary()))


def verdict(results):
    """Without its figures, and the labels of what was selected, which differ by the source."""
    opening = str(results.summary()).split("=" * 78)[1]
    return re.sub(r"\d[\d.e+-]*", "#", re.sub("in these rows: .*", "", opening)).split()


def label(cell):
    return "-".join(
        value if isinstance(value, str) else name for name, value in cell.items() if value
    )


CELLS = cells_for_all_pairs()


@may_warn("Too many predictors matter")
@pytest.mark.parametrize("cell", CELLS, ids=label)
def test_a_cell_agrees_or_is_refused(cell, tmp_path, monkeypatch):
    check_cell(cell, tmp_path, monkeypatch)


@pytest.mark.filterwarnings("ignore:.*can add nothing")
@pytest.mark.parametrize("method", ["auto", "reml", "moments", "ridgepath"])
@pytest.mark.parametrize(
    "cell",
    [c for c in CELLS if "formula" in c["source"] and c["shape"] == "tall" and not c["large"]][:8],
    ids=label,
)
def test_nested_intercepts_agree_by_either_route(cell, method, tmp_path, monkeypatch):
    cell, found = SimpleNamespace(**cell | {"select": False}), []
    for levels in (1000, 5):
        as_if_many_levels(monkeypatch, levels)
        whole = build(cell, tmp_path, " + (1 | pen/side)").fit(method, check=not cell.unchecked)
        live = whole["y"] if cell.many else whole
        live.drop1()  # which Henderson's equations leave to be asked for before saving
        results = pickle.loads(pickle.dumps(live)) if cell.loaded else live
        assert text(results) == text(live)
        tables = [results.components, results.fe_params, results.drop1(), live.ridge("reml").resid]
        tables += [live.coefficients(live.model.exog_names[0]).conf_int()]
        tables += [*results.random_effects.values(), live.ridge("reml").get_prediction().se_mean]
        found.append(np.concatenate([np.ravel(each) for each in tables]))
    np.testing.assert_allclose(*found, 1e-3, 1e-5)


@ignore_design
@pytest.mark.parametrize(
    "cell", [c for c in CELLS if not refusal(c) and c["source"] != "kernel"][::4], ids=label
)
def test_replicates_agree_by_every_route(cell, tmp_path, monkeypatch):
    cell = SimpleNamespace(**cell | {"dependence": "groups"})
    data = copy.copy(study(cell.shape, cell.gaps, "groups"))
    data.declared = {"groups": np.arange(len(data.y)) // 2}
    data.y = np.where(np.isnan(data.y), np.nan, data.y[::2].repeat(2))
    monkeypatch.setitem(globals(), "study", lambda *_: data)
    as_if_large(monkeypatch, cell.large)
    method = "reml" if refusal(vars(cell)) else cell.method
    options = fit_options(cell)
    whole, other = (k.fit(method, **options) for k in (build(cell, tmp_path), plain_route(cell)))
    results = whole["y"] if cell.many else whole
    assert results.nobs == len(data.y) // 2
    np.testing.assert_allclose(results.params[:2], other.params[:2], 1e-5, 1e-7)
    np.testing.assert_allclose(results.fittedvalues, other.fittedvalues, 1e-4, 1e-6)


def test_each_pair_is_in_a_cell_that_works_unless_it_is_refused():
    working = set().union(*(pairs_in(cell) for cell in CELLS if not refusal(cell)))
    for pair in set(ALL_PAIRS) - working:
        values = dict(pair)
        assert any(all(values.get(k) in where[k] for k in where) for where, _ in REFUSALS), pair
    assert set().union(*map(pairs_in, CELLS)) == set(ALL_PAIRS)


def test_each_refusal_is_met():
    assert set(map(refusal, CELLS)) == {None, *(why for _, why in REFUSALS)}


@pytest.mark.parametrize("method", ["auto", "moments", "reml", "ridgepath"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_large_saved_fit_with_components_prints_its_summary(method, shape, tmp_path, monkeypatch):
    cell = dict.fromkeys(FEATURES, False) | {"method": method, "source": "arrays", "shape": shape}
    features = dict.fromkeys(["components", "loaded", "unchecked", "large"], True)
    check_cell(cell | features, tmp_path, monkeypatch)


@pytest.mark.parametrize("constructor", ["__init__", "from_formula", "from_kernel", "fit"])
def test_both_models_take_the_same_arguments(constructor):
    one, many = (
        inspect.signature(getattr(kind, constructor)) for kind in (HighDimOLS, HighDimMultiOLS)
    )
    assert one.parameters == many.parameters
