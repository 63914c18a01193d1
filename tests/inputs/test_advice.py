"""Each message names the real cause, and its advice works when followed to the letter."""

import io
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

from hdvar import DesignWarning, HighDimOLS
from tests.support import assert_same, draw, fit, genotypes, message_of, small_frame

Y, X = (values.round(3) for values in draw(40, 6))
DATA = pd.DataFrame(X).add_prefix("x").assign(y=Y)
CLEAN = fit("y ~ .", DATA)


def advice(pattern, build):
    message = message_of(build)
    assert re.search(pattern, message), message
    return re.search(pattern, message)[1]


def arrays(y, x, **options):
    return HighDimOLS(y, x, **options).fit(check=False)


def read(text, options=""):
    return pd.read_csv(io.StringIO(text), **eval(f"dict({options})"))


def test_a_table_with_a_row_for_each_variable():
    table = DATA.T.rename_axis("gene").reset_index()
    names = {"table": table, "data": table, "exog": table[:-1]}
    mended = advice(r"first: (.*?T)\.", lambda: fit("y ~ .", table.T))
    assert_same(fit("y ~ .", eval(mended, names)), CLEAN)
    assert mended == advice(r"first: (.*?T)\.", lambda: arrays(np.arange(41.0), table.T))
    assert_same(
        fit("y ~ .", eval(advice(r"Pass (.*?T)\.", lambda: fit("y ~ .", table)), names)), CLEAN
    )
    assert_same(
        arrays(Y, eval(advice(r"Pass (.*)\.$", lambda: arrays(Y, table[:-1])), names)), CLEAN
    )
    assert advice(r"Pass (.*?T)\.", lambda: fit("y ~ .", DATA.T)) == "data.T"
    assert advice(r"Pass (.*)\.$", lambda: arrays(Y, X.T)) == "exog.T"


def test_files_without_a_header():
    y, x = (pd.DataFrame(v).to_csv(index=False, header=False) for v in (Y, X))
    options = advice(r"of endog .* with (.*)\.$", lambda: arrays(read(y), X))
    assert options == advice(r"of exog .* with (.*)\.$", lambda: arrays(Y, read(x)))
    assert_same(arrays(read(y, options), read(x, options)), CLEAN)
    assert "header=None and names=" in message_of(lambda: fit("y ~ .", read(x)))


def test_a_header_that_was_read_as_data():
    text = DATA.to_csv(index=False)
    misread = read(text, "header=None")
    options = advice(r"with (header=\d)", lambda: fit("y ~ .", misread))
    assert options == advice(r"with (header=\d)", lambda: arrays(Y, misread))
    assert options == advice(r"with (header=\d)", lambda: arrays(misread[6], misread[[0, 1]]))
    assert_same(fit("y ~ .", read(text, options)), CLEAN)


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ x0 + x1"])
def test_rows_that_end_in_a_comma(formula):
    header, *rows = DATA[["y", *DATA.columns[:-1]]].to_csv(index=False).splitlines()
    text = "\n".join([header, *(row + "," for row in rows)])
    options = advice(r"with (index_col=False)", lambda: fit(formula, read(text)))
    assert_same(fit(formula, read(text, options)), fit(formula, DATA))


def test_shifted_columns_behind_an_id_are_named_before_the_error_that_they_cause():
    header, *rows = DATA.set_axis(range(100, 140)).to_csv(index_label="id").splitlines()
    text = "\n".join([header, *(row + "," for row in rows)])
    assert "index_col=False" in message_of(lambda: fit("x0 ~ . - id", read(text)))


@pytest.mark.parametrize("minus", ["-", "\u2212", "\u2013"])
@pytest.mark.parametrize("label", ["y", "x1"])
def test_numbers_held_as_text(label, minus):
    data = DATA.assign(**{label: DATA[label].astype(str).str.replace("-", minus)})
    for build in (lambda: fit("y ~ .", data), lambda: arrays(data["y"], data.iloc[:, :-1])):
        assert "na_values" not in message_of(build)
        assert "C(y)" not in message_of(build)
        assert ("minus" in message_of(build)) == (minus != "-")
        mended = eval("data[label]" + advice(r"with (\..*?astype\(float\))", build))
        assert_same(fit("y ~ .", data.assign(**{label: mended})), CLEAN)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (lambda v: f"{v:.3f}".replace(".", ","), "decimal=','"),
        (lambda v: f"{v * 1e4:,.1f}", "thousands=','"),
        (lambda v: f"{v * 1e4:,.1f}".replace(",", "'"), 'thousands="\'"'),
        (lambda v: f"{v * 1e4:,.1f}".translate({44: 46, 46: 44}), "thousands='.', decimal=','"),
    ],
)
def test_separators(written, expected):
    text = DATA.assign(x1=DATA["x1"].map(written))[["x1"]].to_csv(index=False, sep=";")

    def with_column(options=""):
        return fit("y ~ .", DATA.assign(x1=read(text, f"sep=';', {options}")["x1"]))

    assert expected in message_of(with_column)
    assert_same(with_column(expected), CLEAN)


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        (["1", "0", "1", "?"] * 10, r"na_values=\['\?'\]"),
        (["?"] * 37 + ["1", "2.5", "3"], r"na_values=\['\?'\]"),
        ([1.5, 2.5, "n.d.", 4] * 10, r"na_values=\['n.d.'\]"),
        (["0.2", "<0.1", "0.4", "0.3"] * 10, "symbols.*'<0.1'"),
        (["1,200", "3,400"] * 20, "thousands=',' or with decimal=','"),
        (["5%", "12%"] * 20, "symbols.*'5%'"),
        (["$5", "$7.50"] * 20, r"symbols.*'\$5'"),
        ([f"{i % 15} kg" for i in range(40)], "units.*'0 kg'"),
    ],
)
def test_other_text_that_is_mostly_numbers(values, remedy):
    data = DATA.assign(t=values)
    assert re.search(rf"{remedy}.*C\(t\)", message_of(lambda: fit("y ~ .", data)))
    assert re.search(rf"{remedy}[^C]*$", message_of(lambda: fit("t ~ .", data)))
    assert fit("y ~ C(t)", data).n_predictors == len(set(values)) - 1


@pytest.mark.parametrize("values", [["11/26/2007", "12/03/2007"], ["1", "2"]])
def test_advice_for_arrays_needs_no_formula(values):
    batch = pd.Series(values * 20, name="batch")
    assert "C(" not in message_of(lambda: arrays(Y, X, covariates=batch))
    mended = eval(
        "batch" + advice(r"use (\.astype\(.*?\))", lambda: arrays(Y, X, covariates=batch))
    )
    assert_same(arrays(Y, X, covariates=mended), arrays(Y, X, covariates=np.arange(40) % 2))


@pytest.mark.parametrize("dtype", [int, float, "Int64"])
def test_a_subset_of_zeros_and_ones(dtype):
    subset = (DATA["x1"] > 0).astype(dtype)
    mended = eval(advice(r"such as (.*)\.$", lambda: fit("y ~ .", DATA, subset=subset)))
    assert_same(fit("y ~ .", DATA, subset=mended), fit("y ~ .", DATA[DATA["x1"] > 0]))


def test_a_subset_may_repeat_labels_as_a_bootstrap_does(rng):
    rows = rng.integers(0, 40, 40)
    with pytest.warns(DesignWarning, match="exactly repeat"):
        assert_same(fit("y ~ .", DATA, subset=rows), fit("y ~ .", DATA.loc[rows]))


def test_rows_that_differ_in_a_covariate_are_not_called_repeats():
    data = pd.concat([DATA, DATA[:2]], ignore_index=True).assign(age=[*range(41), 1])
    build = partial(fit, "y ~ .", covariates="age")
    mended = advice(r"^1 row .*\(row 41\).*remove them with (.*)\.$", lambda: build(data))
    assert build(eval(mended)).nobs == 41


@pytest.mark.parametrize("unused", [0, 1, 20])
def test_repeated_rows_are_named_and_the_advice_removes_them(unused):
    ids = {f"id{j}": [f"a{i}" for i in range(43)] for j in range(unused)}
    data = pd.concat([DATA, DATA[:3]], ignore_index=True).assign(**ids)
    formula = " - ".join(["y ~ .", *ids])
    mended = advice(r"\(rows 40, 41, 42\).*remove them with (.*)\.$", lambda: fit(formula, data))
    assert_same(fit(formula, eval(mended)), CLEAN)
    endog, exog = data["y"], data.iloc[:, :6]
    keep = eval(advice(r"rows where (.*)\.$", lambda: arrays(endog, exog)))
    assert_same(arrays(endog[keep], exog[keep]), CLEAN)


def test_rows_that_share_their_predictors(rng):
    y, x, _ = genotypes(100, 300)
    rows = np.repeat(np.arange(100), 3)
    with pytest.warns(DesignWarning, match=r"200 rows of 300 repeat the predictors.*rows 1, 2, 4"):
        HighDimOLS(y[rows] + rng.normal(size=300), x[rows])
    x[7] = x[3]
    assert "1 row of 100 repeats the predictors" in arrays(y, x).summary().extra_txt


def test_replicates_of_a_factor_are_not_pointed_out(rng):
    levels, y = np.arange(200) % 50, rng.normal(size=200)
    for results in (fit("y ~ C(g)", {"y": y, "g": levels}), arrays(y, np.eye(50)[levels])):
        assert "repeat" not in results.summary().as_text()


def test_covariates_in_a_list_or_with_commas():
    data = small_frame().assign(cage=np.arange(30) % 3)
    expected = fit("y ~ .", data, covariates="x + C(cage)")
    assert_same(fit("y ~ .", data, covariates=["x", "C(cage)"]), expected)
    assert "joined by '+'" in message_of(lambda: fit("y ~ .", data, covariates="x,C(cage)"))
