"""No more is assumed of a library or a format than it promises."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from hdvar import DesignWarning, HighDimOLS
from hdvar._support import numerics
from hdvar.io import read_grm, read_plink
from tests.io.files import write_plink
from tests.support import assert_same, draw, genotypes, run_python, small_frame

Y, CALLS, _ = genotypes(40, 30)


def edited(prefix, suffix, change):
    path = prefix.with_suffix(suffix)
    path.write_text("\n".join(change(path.read_text().splitlines())) + "\n")


def with_field(lines, place, values):
    rows = [line.split() for line in lines]
    return [
        " ".join([*row[:place], v, *row[place + 1 :]]) for row, v in zip(rows, values, strict=True)
    ]


def grm(prefix, z):
    pairs = np.tril_indices(len(z))
    (z @ z.T / z.shape[1])[pairs].astype("<f4").tofile(f"{prefix}.grm.bin")
    np.full(len(pairs[0]), z.shape[1], "<f4").tofile(f"{prefix}.grm.N.bin")
    prefix.with_suffix(".grm.id").write_text("".join(f"f{i} s{i}\n" for i in range(len(z))))
    return read_grm(prefix)


def test_a_grm_keeps_its_count_only_while_it_is_that_grm(tmp_path):
    def count(kernel):
        results = HighDimOLS.from_kernel(Y[: len(kernel)], kernel).fit(check=False)
        return None if results._fit.description.d_assumed else results.n_predictors

    z = draw(40, 500)[1]
    a, b = grm(tmp_path / "a", z[:, :100]), grm(tmp_path / "b", z[:, 100:])
    renamed = a.rename(index=str.upper, columns=str.upper)
    assert {count(each) for each in (a, 7 * a, a.iloc[::-2, ::-2], renamed)} == {100}
    assert {count(each) for each in (a + b, b + a, a**2)} == {None}


@pytest.fixture
def opposite(tmp_path):
    """A fit to a frame of counts, and a frame of the same samples that counts the other allele."""
    write_plink(tmp_path / "a", CALLS)
    write_plink(tmp_path / "b", 2 - CALLS)
    edited(
        tmp_path / "b",
        ".bim",
        lambda lines: [" ".join(k.split()[:4] + k.split()[:3:-1]) for k in lines],
    )
    old, new = (read_plink(tmp_path / name).to_pandas() for name in "ab")
    return HighDimOLS(Y, old).fit("ols", check=False), old, new


def test_counts_that_were_flipped_or_renamed_by_hand(opposite):
    results, old, new = opposite
    flipped, some = 2 - new, new.copy()
    flipped.attrs = new.attrs  # as some versions of pandas leave them
    some.iloc[:, :3] = 2 - some.iloc[:, :3]
    for each in (new, flipped, some):
        np.testing.assert_allclose(results.predict(each), results.fittedvalues)
    renamed = HighDimOLS(Y, old.rename(columns="my {}".format)).fit("ols", check=False)
    np.testing.assert_allclose(
        renamed.predict(new.rename(columns="my {}".format)), results.fittedvalues
    )
    np.testing.assert_allclose(results.predict(new[:5]), results.fittedvalues[:5])
    with pytest.warns(DesignWarning, match="recoded or renamed"):
        results.predict(flipped[:5])


def test_chromosomes_match_however_plink_writes_them(tmp_path):
    for name, codes in {"a": ["chr1", "X", "chrM"], "b": ["1", "23", "26"]}.items():
        write_plink(tmp_path / name, CALLS)
        edited(
            tmp_path / name,
            ".bim",
            lambda k, c=codes: with_field(with_field(k, 0, c * 10), 1, "." * 30),
        )
    results = HighDimOLS(Y, read_plink(tmp_path / "a")).fit("ols", check=False)
    np.testing.assert_allclose(results.predict(read_plink(tmp_path / "b")), results.fittedvalues)


def test_comments_further_fields_and_words_are_read(tmp_path):
    write_plink(prefix := tmp_path / "a", CALLS)
    expected = read_plink(prefix).bim
    edited(
        prefix,
        ".bim",
        lambda lines: ["# build 38", lines[0], "", f"{lines[1]} more", "#", *lines[2:]],
    )
    edited(
        prefix,
        ".fam",
        lambda k: [
            "#FID IID",
            *with_field(with_field(k, 5, ["N/A", "lost", *["1.5"] * 38]), 4, "MF" * 20),
        ],
    )
    with pytest.warns(DesignWarning, match="'lost'.*counts as missing"):
        found = read_plink(prefix)
    pd.testing.assert_frame_equal(found.bim, expected)
    np.testing.assert_array_equal(
        found.fam[["sex", "phenotype"]][:3], [[1, np.nan], [2, np.nan], [1, 1.5]]
    )


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["off", "cut short"])
def test_any_failure_of_numba_falls_back_on_decoding(fault, tmp_path):
    write_plink(tmp_path / "a", CALLS)
    variable = "NUMBA_DISABLE_JIT='1'" if fault == "off" else f"NUMBA_CACHE_DIR={str(tmp_path)!r}"
    program = f"""
        import os; os.environ.update({variable})
        import numpy as np, hdvar, hdvar.io._bed as bed
        bed.FEWEST_PACKED = 0
        calls = hdvar.io.read_plink({str(tmp_path / "a")!r})
        model = hdvar.HighDimOLS(np.sin(np.arange(40)), calls)
        print(bed.compiled(), model.fit(traces="randomized", check=False).sigma2)
    """
    if fault == "cut short":
        assert run_python(program).startswith("True")
        for path in tmp_path.rglob("*.nbi"):
            path.write_bytes(b"")
    works, sigma2 = run_python(program).split()
    expected = HighDimOLS(np.sin(np.arange(40)), CALLS).fit(traces="randomized", check=False)
    assert (works, float(sigma2)) == ("False", pytest.approx(expected.sigma2))


def test_a_pickled_model_holds_no_bytecode():
    data = small_frame()
    model = HighDimOLS.from_formula("y ~ center(a) + np.abs(x) + I(x^2 > w)", data)
    assert b"marshal" not in (pickled := pickle.dumps(model))
    found = pickle.loads(pickled).fit("ols", check=False)
    np.testing.assert_allclose(found.predict(data), model.fit("ols", check=False).fittedvalues)


def test_matrices_too_wide_for_lapacks_workspace_take_other_drivers(monkeypatch):
    y, x = draw(40, 20)
    kernel = x @ x.T - 0.1 * np.eye(40)
    expected = HighDimOLS.from_kernel(y, kernel).fit("reml", check=False)
    monkeypatch.setattr(numerics, "WIDEST_DIVIDE_AND_CONQUER", 5)
    assert_same(HighDimOLS.from_kernel(y, kernel).fit("reml", check=False), expected, 1e-6)


def test_the_error_of_a_new_observation_is_statsmodels():
    data = small_frame()
    found = HighDimOLS.from_formula("y ~ a + x", data, weights="w").fit("ols", check=False)
    theirs = smf.wls("y ~ a + x", data, weights=data.w).fit().get_prediction(data, weights=data.w)
    np.testing.assert_allclose(found.get_prediction(data).se_obs, theirs.se_obs)
