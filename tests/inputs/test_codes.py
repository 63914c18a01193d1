"""Codes for missing values: found where they do not belong, and declared with na_values."""

import re
import tracemalloc
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hdvar import DesignWarning, HighDimOLS
from tests import real_data
from tests.support import assert_same, fit, genotypes, ignore_missing, message_of, small_frame

Y, G, GAPS = genotypes()
ROWS = GAPS[:, :3].any(axis=1)
_rng = np.random.default_rng(1)
SCALES = {
    "height": _rng.normal(170, 7, 300),
    "bmi": _rng.uniform(16, 45, 300),
    "age": _rng.integers(18, 90, 300),
    "income": np.round(_rng.lognormal(10, 1, 300)),
    "rating": _rng.integers(1, 6, 300),
    "case": _rng.integers(1, 3, 300),
    "visits": _rng.poisson(0.8, 300),
    "z": _rng.normal(size=300).round(2),
}


def followed(build):
    """Build with the arguments that the warning gives."""
    advice = re.search(r"pass (na_values=.*)\.$", message_of(build))[1]
    return build(**eval(f"dict({advice})")).fit(check=False)


@pytest.mark.parametrize("role", ["endog", "exog", "covariates"])
@pytest.mark.parametrize(
    ("scale", "code"),
    [
        *[(scale, code) for scale in SCALES for code in (-9, -127, -9999)],
        *[(scale, -1) for scale in ("height", "age", "income", "rating", "visits")],
        *[("case", 9), ("rating", 9), ("z", 9), ("rating", 99), ("bmi", 999)],
    ],
)
def test_a_code_is_found_and_the_advice_mends_it(scale, code, role):
    def model(value, **options):
        column = np.where(ROWS, value, SCALES[scale])
        arguments = {"endog": Y, "exog": G[:, :40], "covariates": None, role: column}
        if role == "exog":
            arguments[role] = np.column_stack([G[:, :40], column])
        return HighDimOLS(**arguments, **options)

    expected = model(np.nan, missing="mean").fit(check=False)
    assert_same(followed(lambda **options: model(code, **options)), expected)


@pytest.mark.parametrize("code", [-127, -9, -1, 9])
@pytest.mark.parametrize("held", [np.asarray, sparse.csr_matrix, pd.DataFrame, da.from_array])
@pytest.mark.parametrize("gaps", [GAPS, GAPS & np.roll(GAPS, 1)], ids=["2%", "0.04%"])
def test_codes_among_genotypes(code, held, gaps):
    coded = held(np.where(gaps, code, G).astype(np.int8))

    def build(**options):
        model = HighDimOLS(Y, coded, **options)
        model.fit(check=False)
        return model

    expected = HighDimOLS(Y, np.where(gaps, np.nan, G), "mean").fit(check=False)
    assert_same(followed(build), expected)


def test_a_code_is_found_beside_filled_gaps_and_inside_an_expression():
    x = np.where(GAPS, -1, np.where(np.roll(GAPS, 1), np.nan, G))
    assert "The value -1" in message_of(lambda: HighDimOLS(Y, x, "mean"))
    data = pd.DataFrame({"y": Y, "age": np.where(ROWS, -9, SCALES["age"])})
    assert "in 'age'" in message_of(lambda: fit("y ~ I(age^2)", data))


def test_the_advice_spares_a_column_where_the_value_is_real():
    data = pd.DataFrame({"y": np.where(ROWS, -9, SCALES["bmi"]), "t": np.arange(300) % 40 - 20})
    results = followed(lambda **options: HighDimOLS.from_formula("y ~ .", data, **options))
    assert_same(results, fit("y ~ .", data[~ROWS]))


CLEAN = {
    "-1/0/1": lambda rng, size: rng.binomial(2, rng.uniform(0.02, 0.98, size[1]), size) - 1,
    "-1/1": lambda rng, size: rng.choice([-1, 1], size),
    "copy numbers": lambda rng, size: rng.choice(5, size, p=[0.02, 0.1, 0.76, 0.1, 0.02]) - 2,
    "Poisson": lambda rng, size: rng.poisson(rng.lognormal(0, 1.5, size[1]), size),
    "overdispersed": lambda rng, size: rng.negative_binomial(
        0.3, rng.uniform(0.1, 0.9, size[1]), size
    ),
    "1 to 9": lambda rng, size: rng.binomial(8, rng.uniform(0.2, 0.9, size[1]), size) + 1,
    "0 to 10": lambda rng, size: rng.integers(0, 11, size),
    "-3 to 3": lambda rng, size: rng.binomial(6, rng.uniform(0.3, 0.9, size[1]), size) - 3,
    "degrees": lambda rng, size: np.round(rng.normal(rng.uniform(-5, 15, size[1]), 4, size)),
    "tenths": lambda rng, size: np.round(rng.normal(0, rng.uniform(0.3, 4, size[1]), size), 1),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_codings_counts_and_rating_scales_stay_quiet(kind, rng):
    alarms = []
    for n, d in [(40, 10), (100, 300), (500, 30)] * 15:
        x = CLEAN[kind](rng, (n, d + 1))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            HighDimOLS(x[:, np.argmax(x.std(axis=0))], x[:, 1:][::-1])
        alarms += [str(w.message) for w in caught if "code" in str(w.message)]
    assert alarms == []


@pytest.mark.real_data
@pytest.mark.parametrize("name", real_data.CLEAN)
def test_no_real_table_draws_a_warning_but_for_its_repeated_rows(name):
    data = real_data.read(name)
    if name in real_data.WIDE:
        outcome, x = data[real_data.WIDE[name]], real_data.predictors(name)
    else:
        numbers = data.apply(pd.to_numeric, errors="coerce").dropna(axis=1, how="all")
        label = "y" if "y" in data else data.columns[-1]
        outcome, x = numbers[label], numbers.drop(columns=label)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        HighDimOLS(outcome, x, "mean")
    found = [str(w.message) for w in caught if w.category is DesignWarning]
    assert len(found) == (name in ("tecator", "permeability_qsar")), found
    assert all("exactly repeat" in message for message in found)


@pytest.mark.parametrize(
    ("calls", "mark"),
    [
        ("AA AG GG", "NN"),
        ("AA AG GG", "00"),
        ("A/A A/G G/G", "N/N"),
        ("0/0 0/1 1/1", "./."),
        ("A H B", "-"),
        ("low mid high", "-9"),
    ],
)
def test_a_failed_call_is_no_category(calls, mark):
    text = pd.DataFrame(np.where(GAPS, mark, np.array(calls.split())[G])[:, :4]).assign(y=Y)
    results = followed(lambda **options: HighDimOLS.from_formula("y ~ .", text, **options))
    assert_same(results, fit("y ~ .", text.mask(text == mark)))


def test_nn_among_other_words_is_a_category():
    data = small_frame().assign(g=["NN", "VB", "JJ"] * 10)
    assert fit("y ~ g", data).n_predictors == 2


@ignore_missing
@pytest.mark.parametrize("missing", ["drop", "mean"])
@pytest.mark.parametrize("held", [pd.DataFrame, lambda data: dd.from_pandas(data, npartitions=2)])
def test_na_values_by_column_and_of_every_type(missing, held):
    gappy = small_frame(60).assign(k=np.arange(60) % 4, h=np.resize(list("pqr"), 60))
    coded = gappy.astype({"w": "float32", "x": str}).assign(a=gappy["a"].mask(gappy.index == 9, -9))
    gappy = coded.astype({"x": float})
    codes = {"y": -9, "w": -99.9, "x": ["?", "."], "g": "none", "k": "7", "h": "lost"}
    for row, (label, code) in enumerate(codes.items()):
        code = {"x": "?", "k": 7, "w": np.float32(-99.9)}.get(label, code)
        coded.loc[row, label], gappy[label] = code, gappy[label].mask(gappy.index == row)
    coded = coded.astype({"h": "category"})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DesignWarning)  # the -9 in `a` is left undeclared
        found = fit("y ~ . + C(k):w", held(coded), na_values=codes, missing=missing)
        assert_same(found, fit("y ~ . + C(k):w", gappy, missing=missing))


@pytest.mark.slow
def test_na_values_leave_a_file_unchanged_and_uncopied(tmp_path, rng):
    x = rng.integers(-1, 3, (200, 100_000), dtype=np.int8)
    np.save(tmp_path / "x.npy", x)
    mapped, y = np.load(tmp_path / "x.npy", mmap_mode="r"), rng.normal(size=200)
    tracemalloc.start()
    found = HighDimOLS(y, mapped, "mean", na_values=-1).fit(check=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * x.size / 2
    assert_same(found, HighDimOLS(y, np.where(x < 0, np.nan, x), "mean").fit(check=False))


@pytest.mark.parametrize(
    ("x", "na_values", "message"),
    [
        (G, 2, "Missing values"),
        (G, {2: 2}, "1 column: 'x3'"),
        (G, {"x0": 2}, "'x0', which is not a column"),
        (G, [None], "numbers and text"),
        (sparse.csr_matrix(G), 0, "cannot include 0"),
    ],
)
def test_bad_na_values(x, na_values, message):
    with pytest.raises((ValueError, TypeError), match=message):
        HighDimOLS(Y, x, na_values=na_values)
