"""New genotypes are matched to the model's by variant and by allele."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

from hdvar import DesignWarning, HighDimOLS, MissingValueWarning
from hdvar.io import _bed, dosages, read_plink
from tests import real_data
from tests.io.files import run, write_plink
from tests.support import genotypes, message_of

Y, X, GAPS = genotypes(60, 40)
CALLS, SWAPPED = np.where(GAPS, -1, X), np.arange(40) % 3 == 0


@pytest.fixture
def write(tmp_path):
    def write(stem, order=range(40), swapped=(), alleles="AG", name="rs{}", calls=CALLS):
        calls = np.where(np.isin(range(40), swapped) & (calls >= 0), 2 - calls, calls)
        pairs = [alleles[:: -1 if j in swapped else 1] for j in range(40)]
        bim = [f"1 {name.format(j)} 0 {j + 1} {' '.join(pairs[j])}\n" for j in order]
        return read_plink(write_plink(tmp_path / stem, calls[:, order], bim=bim))

    return write


@pytest.mark.parametrize("name", ["rs{}", "."])
@pytest.mark.parametrize("old_is_loaded", [False, True])
@pytest.mark.parametrize("new_is_loaded", [False, True])
def test_swapped_and_reordered_variants(write, name, old_is_loaded, new_is_loaded, monkeypatch):
    monkeypatch.setattr(_bed, "STRIP_ENTRIES", 500)
    old, new = (
        write("a", name=name),
        write("b", range(39, -1, -1), np.flatnonzero(SWAPPED), name=name),
    )
    model = HighDimOLS(Y, old.to_pandas() if old_is_loaded else old, "mean")
    results = pickle.loads(pickle.dumps(model)).fit()
    found = results.predict(new.to_pandas() if new_is_loaded else new)
    np.testing.assert_allclose(found, results.fittedvalues)


def test_a_variant_inside_a_formula_is_flipped_too(write):
    old, new = write("a"), write("b", swapped=[0, 1, 2, 3])
    data = pd.DataFrame({"y": Y, "age": np.arange(60) % 7}, old.index)
    results = HighDimOLS.from_formula(
        "y ~ age:rs0 + I(rs1 ** 2) - rs3", data, predictors=old, covariates="rs2", missing="mean"
    ).fit()
    np.testing.assert_allclose(results.predict(data, predictors=new), results.fittedvalues)


def test_an_allele_that_no_new_row_has(write, tmp_path):
    results = HighDimOLS(Y, write("a"), "mean").fit()
    bim = [f"1 rs{j} 0 {j + 1} 0 {'GA'[j % 2]}\n" for j in range(40)]
    new = read_plink(write_plink(tmp_path / "b", np.zeros((1, 40), int), bim=bim))
    np.testing.assert_allclose(results.predict(new), results.predict(np.arange(40) % 2 * 2))


def test_other_alleles_are_refused_and_ambiguous_ones_noted(write):
    results = HighDimOLS(Y, write("a", alleles="AT"), "mean").fit()
    message = message_of(lambda: results.predict(write("b", alleles="AG")))
    assert "40 variants: rs0 (A/T, now A/G)" in message
    results.predict(write("c", alleles="at"))
    with pytest.warns(DesignWarning, match="2 A/T or C/G variants had to be flipped"):
        found = results.predict(write("d", swapped=[4, 5], alleles="AT"))
    np.testing.assert_allclose(found, results.fittedvalues)


def test_absent_variants_follow_missing(write):
    old, new = write("a", calls=X), write("b", range(3, 40), [5], calls=X)
    for policy in ("raise", "drop"):
        results = HighDimOLS(Y, old, policy).fit()
        with pytest.raises(ValueError, match='lack 3 of the model.s 40 variants.*missing="mean"'):
            results.predict(new)
    results = HighDimOLS(Y, old, "mean").fit()
    with pytest.warns(MissingValueWarning, match="lack 3 of the model.s 40 variants"):
        found = results.predict(new)
    np.testing.assert_allclose(found, results.predict(np.where(np.arange(40) < 3, X.mean(0), X)))
    other = write("c", name="x{}", alleles="CT")
    assert "'rs0' is not a column" in message_of(lambda: results.predict(other))


@pytest.mark.real_data
def test_a_part_of_a_study_as_plink_writes_it(tmp_path):
    """PLINK 1.9 counts whichever allele is rarer in the samples that it keeps."""
    tiny = real_data.folder() / "plink/tiny"
    g = read_plink(tiny)
    g.fam[["fid", "iid"]][:6].to_csv(tmp_path / "keep", sep=" ", header=False, index=False)
    run("plink1.9", "--bfile", tiny, "--keep", "keep", "--make-bed", "--out", "b", folder=tmp_path)
    part, results = read_plink(tmp_path / "b"), HighDimOLS(g.fam["phenotype"], g, "mean").fit()
    assert (part.bim["allele1"] != g.bim["allele1"]).sum() > 10
    np.testing.assert_allclose(results.predict(part), results.predict(g.loc[part.index]))


def as_text(calls):
    return pd.DataFrame(np.array([*calls, "--"])[CALLS]).add_prefix("m")


@pytest.mark.parametrize("calls", ["AA AG GG", "A R G", "1/1 1/2 2/2", "A H B", "0/0 0/1 1/1"])
@pytest.mark.parametrize("rows", [1, 2, 10])
def test_text_that_is_converted_apart(calls, rows):
    text = as_text(calls.split())
    old, new, outcome = dosages(text), dosages(text[:rows]), pd.DataFrame({"y": Y})
    for model in (
        HighDimOLS(Y, old, "mean"),
        HighDimOLS.from_formula("y ~ . + m0:m1", old.assign(y=Y), missing="mean"),
        HighDimOLS.from_formula("y ~ 1", outcome, predictors=old, missing="mean"),
    ):
        results = model.fit()
        np.testing.assert_allclose(results.predict(new), results.predict(old[:rows]))


def test_alleles_survive_a_parquet_file(tmp_path):
    text = as_text(["AA", "AG", "GG"])
    dosages(text[:5]).to_parquet(tmp_path / "new")
    if not (new := pd.read_parquet(tmp_path / "new")).attrs:
        pytest.skip("this pandas does not write attrs")
    results = HighDimOLS(Y, dosages(text), "mean").fit()
    np.testing.assert_allclose(results.predict(new), results.fittedvalues[:5])


def test_a_lost_or_stale_record_is_pointed_out():
    text = as_text(["AA", "AG", "GG"])
    counts, new = dosages(text), dosages(text[:5])
    results = HighDimOLS(Y, pd.DataFrame(counts.to_numpy(), columns=text.columns), "mean").fit()
    assert "do not say which alleles" in message_of(lambda: results.predict(new))
    np.testing.assert_allclose(results.predict(counts[:5]), results.fittedvalues[:5])
    centred = counts - 1
    centred.attrs = counts.attrs
    results = HighDimOLS(Y, centred, "mean").fit()
    assert re.search("m\\d+.* cannot be flipped", message_of(lambda: results.predict(new)))
