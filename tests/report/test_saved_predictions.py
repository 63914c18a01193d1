"""A saved result predicts, and a stranger's file runs no code when it does."""

import datetime
import decimal
import io
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest

from hdvar import HighDimMultiOLS, HighDimMultiOLSResults, HighDimOLS, HighDimOLSResults
from hdvar.io import read_plink
from hdvar.saving import saved_form
from tests.io.files import write_plink
from tests.routes import as_if_large
from tests.support import (
    draw,
    genotypes,
    ignore_design,
    ignore_missing,
    message_of,
)

pytestmark = [ignore_design, ignore_missing]

SAVED = Path(__file__).parents[1] / "saved"


def frame():
    # RandomState's stream is frozen, as the committed files need.
    rng, rows = np.random.RandomState(0), np.arange(80)
    data = pd.DataFrame(rng.uniform(1, 3, (80, 4)), [f"r{i}" for i in rows], list("abxw"))
    data = data.assign(g=np.resize(list("uvw"), 80), k=rows % 7)
    y = 2 * data["a"] + np.sin(3 * data["x"]) + rng.normal(size=7)[rows % 7] + rng.normal(size=80)
    return data.assign(y=y, z=y.mask(rows < 9) + rng.normal(size=80))


DATA = frame()
OLD, NEW = DATA[:60], DATA[60:].drop(columns=["y", "z"])


def reloaded(results, **options):
    results.save(file := io.BytesIO())
    return type(results).load(io.BytesIO(file.getvalue()), **options)


@pytest.mark.parametrize("method", ["moments", "ols", "scaled_lasso"])
@pytest.mark.parametrize(
    "right",
    [
        ". - z",
        "center(a) * g + standardize(x) + poly(b, 3) + offset(w) - 1",
        "bs(x, knots=knots, lower_bound=1, upper_bound=3) + cr(a, df=3, constraints='center')",
        "te(cr(a, df=3), cc(b, df=3), constraints='center') + C(k, Sum) + C(g, Treatment('v'))",
        "np.log(a) + ln(b) + I(x^2 / math.pi) + patsy.center(w) + I(k %in% c(1, 2))",
        "np.where(a > 2, x, 0) + I(abs(b - 2)) + x.clip(1.5, 2).fillna(0) + g.map(codes)",
    ],
)
def test_a_loaded_result_predicts_as_the_live_one(method, right):
    names = {"knots": np.array([1.5, 2]), "ln": np.log, "math": math, "patsy": patsy}
    names["codes"] = {"u": 1, "v": 5.5, "w": 2}
    results = HighDimOLS.from_formula(f"y ~ {right}", OLD, eval_env=names).fit(method)
    loaded = reloaded(reloaded(results))
    pd.testing.assert_series_equal(loaded.predict(NEW), results.predict(NEW), rtol=1e-10)
    for alpha in ("cv", "reml"):
        found, expected = loaded.ridge(alpha), results.ridge(alpha)
        pd.testing.assert_series_equal(found.coef, expected.coef)
        assert (found.alpha, found.cv_error) == (expected.alpha, expected.cv_error)
        pd.testing.assert_frame_equal(
            *(k.get_prediction(NEW).summary_frame() for k in (found, expected))
        )


@pytest.mark.parametrize(
    "levels",
    [
        [True, False],
        [1.5, np.inf],
        [b"a", b"b"],
        [(1, "a"), (2, "b")],
        [decimal.Decimal("0.1"), "other"],
        [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
        pd.date_range("2020", periods=3),
        pd.date_range("2020", periods=3, tz="Europe/Paris"),
        pd.period_range("2020", periods=3, freq="Q"),
        pd.timedelta_range("1h", periods=3),
        pd.CategoricalIndex(pd.interval_range(0, 3)),
    ],
    ids=lambda levels: type(levels[0]).__name__,
)
def test_levels_of_any_common_type(levels):
    data = DATA.assign(g=pd.Series(levels).iloc[np.arange(80) % len(levels)].set_axis(DATA.index))
    results = HighDimOLS.from_formula("y ~ a + C(g)", data[:60]).fit()
    pd.testing.assert_series_equal(reloaded(results).predict(data), results.predict(data))


def test_a_level_that_no_file_can_hold_costs_only_the_predictions():
    data = DATA.assign(g=np.resize([int, str], 80))
    results = HighDimOLS.from_formula("y ~ a + C(g)", data).fit()
    assert reloaded(results).sigma2 == results.sigma2
    assert "holds a type, which a file cannot" in message_of(
        lambda: reloaded(results).predict(data)
    )


def test_means_codes_and_alleles_are_kept(tmp_path):
    y, x, absent = genotypes(90, 30)
    x[absent] = -1
    old = read_plink(write_plink(tmp_path / "old", x[:70]))
    new = read_plink(write_plink(tmp_path / "new", x[70:]))
    results = HighDimOLS(y[:70], old, "mean").fit()
    expected, bim = results.predict(new), tmp_path / "flipped.bim"
    write_plink(tmp_path / "flipped", np.where(x < 0, x, 2 - x)[70:])
    fields = [line.split() for line in bim.read_text().splitlines()]
    bim.write_text("".join("\t".join([*each[:4], each[5], each[4]]) + "\n" for each in fields))
    np.testing.assert_allclose(
        reloaded(results).predict(read_plink(tmp_path / "flipped")), expected
    )
    coded = HighDimOLS(y[:70], x[:70], "mean", na_values=-1).fit()
    np.testing.assert_allclose(reloaded(coded).predict(x[70:]), expected)


def test_a_function_of_the_callers_is_passed_in():
    def log(values):
        return values**2

    names = {"log": log, "pd": pd}
    model = HighDimOLS.from_formula("y ~ log(a) + pd.cut(x, [1, 2, 3])", OLD, eval_env=names)
    results, many = model.fit(), HighDimMultiOLS.from_formula("y ~ log(a)", OLD).fit()
    assert 'eval_env={"log": log}' in message_of(lambda: reloaded(results).predict(NEW))
    whole_module = reloaded(results, eval_env=names)
    assert 'eval_env={"pd.cut": pd.cut}' in message_of(lambda: whole_module.predict(NEW))
    loaded = reloaded(results, eval_env={"log": log, "pd.cut": pd.cut})
    pd.testing.assert_series_equal(loaded.predict(NEW), results.predict(NEW))
    pd.testing.assert_frame_equal(reloaded(many, eval_env=names).predict(NEW), many.predict(NEW))
    assert "must be a dict" in message_of(lambda: reloaded(results, eval_env=0))


def tampered(source, **changes):
    state = HighDimOLS.from_formula("y ~ np.log(a)", OLD).fit().__getstate__()
    expression = state["predictions"]["columns"]["expressions"][0][1]
    expression |= {"source": source.replace("@", next(iter(expression["columns"]))), **changes}
    loaded = HighDimOLSResults()
    loaded.__setstate__(state | {"checksum": saved_form._checksum(state)})
    return loaded


@pytest.mark.parametrize(
    ("source", "changes"),
    [
        ("__import__('os').mkdir(PATH)", {}),
        ("open(PATH, 'w')", {}),
        ("eval('1')", {}),
        ("np.save(PATH, @)", {}),
        ("np.save(PATH, @)", {"functions": {"np.save": "numpy.save"}}),
        ("f(PATH, 'w')", {"functions": {"f": "builtins.open"}}),
        ("@.to_csv(PATH)", {}),
        ("@.agg('to_csv', 0, PATH)", {}),
        ("@.values.tofile(PATH)", {}),
        ("getattr(@, 'to_csv')(PATH)", {}),
        ("np.log.__class__.__base__.__subclasses__()", {}),
        ("f.__globals__['np'].save(PATH, @)", {"functions": {"f": "hdvar.C"}}),
        ("(lambda: @)()", {}),
        ("[open(PATH, 'w') for each in @]", {}),
        ('f"{@.to_csv(PATH)}"', {}),
        ("_hdvar_run.evaluate", {"constants": {"_hdvar_run": 1}}),
        ("Q('open')", {"functions": {"Q": "hdvar.Q"}}),
    ],
)
def test_a_file_cannot_make_a_prediction_run_its_code(source, changes, tmp_path):
    loaded = tampered(source.replace("PATH", repr((tmp_path / "made").as_posix())), **changes)
    with pytest.raises(ValueError, match="a file (may not|cannot supply)"):
        loaded.predict(NEW)
    assert not list(tmp_path.iterdir())


def test_a_harmless_edit_does_run_and_a_broken_one_is_damage():
    assert tampered("np.log(@) * 0").predict(NEW).nunique() == 1
    assert "damaged" in message_of(lambda: tampered("np.log(@"))


def test_no_row_of_data_is_in_the_file():
    extra = np.cos(np.arange(60))
    names = {"extra": extra, "listed": extra.tolist()}
    model = HighDimOLS.from_formula("y ~ a + log(extra + 2) + np.sin(listed)", OLD, eval_env=names)
    state = model.fit().__getstate__()
    assert all(not each["constants"] for _, each in state["predictions"]["columns"]["expressions"])
    assert "r17" not in json.dumps(state)


def test_remove_data_drops_all_that_names_a_column_or_a_level():
    data = OLD.rename(columns={"a": "secret"}).assign(k=OLD["k"].map("ward{}".format))
    for kind, left in ((HighDimOLS, "y"), (HighDimMultiOLS, "cbind(y, z)")):
        results = kind.from_formula(
            f"{left} ~ . - z + (1 | k)", data, drop_cols=["z"] * (left == "y")
        ).fit("reml")
        assert b"secret" in pickle.dumps(results)
        for each in (reloaded(results), results):
            each.save(file := io.BytesIO(), remove_data=True)
            assert b"secret" not in file.getvalue()
            assert b"ward" not in file.getvalue()
            assert "without remove_data=True" in message_of(lambda k=each: k.predict(data))


def test_what_a_loaded_result_cannot_give(monkeypatch):
    y, x = draw(40, 60)
    loaded = reloaded(HighDimOLS(y, x).fit())
    assert "need the rows" in message_of(lambda: loaded.get_prediction(x))
    for request in ("predict()", "resid", "plot_predictions()", "ridge().loo_resid", "ridge(1.0)"):
        with pytest.raises(ValueError, match="was loaded.*Fit the model again"):
            eval(f"loaded.{request}")
    as_if_large(monkeypatch)
    large = HighDimOLS(y, x).fit("moments", check=False)
    assert "before saving" in message_of(lambda: reloaded(large).predict(x))
    expected = large.predict(x)
    pd.testing.assert_series_equal(reloaded(large).predict(x), expected)


def test_predictors_that_were_edited_after_the_fit_cost_neither_the_summary_nor_the_file():
    y, x = draw(40, 60)
    results = HighDimOLS(y, x, covariates=np.cos(np.arange(40))).fit()
    x += np.arange(40)[:, None]
    assert "coefficients() says why" in str(results.summary())
    loaded = reloaded(results)
    assert loaded.sigma2 == results.sigma2
    assert "changed in place" in message_of(lambda: loaded.predict(x, covariates=y))


@pytest.mark.parametrize("name", ["format1-reml", "format2-ridgepath", "many/format2"])
def test_older_formats_say_why_they_cannot_predict(name):
    loaded = (HighDimMultiOLSResults if "/" in name else HighDimOLSResults).load(
        SAVED / f"{name}.pickle"
    )
    for each in (loaded, reloaded(loaded)):
        assert f"in format {name.split('format')[1][0]}" in message_of(
            lambda k=each: k.predict(NEW)
        )


def examples():
    """The results whose files are committed, each with its new rows."""
    right = (
        "center(a) * g + scale(w) + poly(b, 2) + bs(x, df=4, lower_bound=1, upper_bound=3)"
        " + te(cr(a, df=3), cc(b, df=3), constraints='center') + (1 | k)"
    )
    options = {"covariates": "np.log(w)", "weights": "w", "missing": "mean"}
    kernel = np.exp(-np.abs(np.subtract.outer(*[DATA["a"].to_numpy()] * 2)))
    kernel = pd.DataFrame(kernel, DATA.index, DATA.index)
    new = NEW.assign(k=NEW["k"] + 1, a=NEW["a"].mask(NEW["k"] == 2))
    return {
        "formula": (HighDimOLS.from_formula(f"y ~ {right}", OLD, **options), new),
        "kernel": (HighDimOLS.from_kernel(OLD["y"], kernel, join="inner"), kernel[60:]),
        "many": (HighDimMultiOLS.from_formula(f"cbind(y, z) ~ {right}", OLD, **options), new),
    }


def contents(name, results, new):
    found = [results.predict(new)]
    if name != "many":
        found += [results.ridge("reml").predict(new), *results.random_effects.values()]
    if name == "formula":
        found += [results.get_prediction(new).summary_frame(), results.ridge().coef]
    return [np.asarray(each, dtype=float).tolist() for each in found]


@pytest.mark.parametrize("name", ["formula", "kernel", "many"])
def test_committed_files_predict(name):
    path = SAVED / "predictions" / f"format3-{name}.pickle"
    loaded = (HighDimMultiOLSResults if name == "many" else HighDimOLSResults).load(path)
    expected = json.loads(path.with_suffix(".json").read_text())
    for found, values in zip(contents(name, loaded, examples()[name][1]), expected, strict=True):
        # The t quantiles of SciPy 1.10 are right to only nine digits.
        np.testing.assert_allclose(found, values, 1e-8, 1e-8)


def with_a_code():
    return OLD.assign(x=OLD["x"].mask(OLD["k"] == 0, -999)).drop(columns="z")


def test_a_committed_file_knows_its_codes_and_the_kinds_of_its_checks():
    loaded = HighDimOLSResults.load(SAVED / "predictions" / "format3-codes.pickle")
    with pytest.warns(UserWarning, match="-999 does not belong with the others in 'x'"):
        loaded.predict(with_a_code()[:1])
    assert "Signal is spread evenly" in [check.kind.title for check in loaded._fit.diagnosis.checks]
