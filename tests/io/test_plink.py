import pickle
import re

import numpy as np
import pandas as pd
import pytest

from hdvar import DesignWarning, HighDimMultiOLS, HighDimOLS
from hdvar.io import _bed, read_grm, read_plink
from tests import real_data
from tests.io.files import run, write_plink
from tests.support import assert_same, genotypes, may_warn, message_of


@pytest.fixture
def written(tmp_path):
    y, x, gaps = genotypes(63, 90)
    return write_plink(tmp_path / "set", np.where(gaps, -1, x), y), y, np.where(gaps, np.nan, x)


@pytest.mark.real_data
def test_a_file_that_plink_wrote_gives_plinks_own_counts():
    folder = real_data.folder() / "plink"
    g, raw = read_plink(folder / "tiny.bed"), pd.read_csv(folder / "tiny.raw", sep=" ")
    np.testing.assert_array_equal(g.to_pandas(), raw.iloc[:, 6:])
    assert list(g.index) == list(raw["IID"])
    assert list(g.columns + "_" + g.bim["allele1"]) == list(raw.columns[6:])
    y = raw["PHENOTYPE"].replace(-9, np.nan)
    np.testing.assert_array_equal(g.fam["phenotype"], y)
    found = HighDimOLS(g.fam["phenotype"], g, missing="mean").fit()
    assert_same(found, HighDimOLS(y, raw.iloc[:, 6:], missing="mean").fit())
    assert (found.nobs, found.n_predictors) == (48, 196)


@may_warn("noise has outliers")
@pytest.mark.parametrize("method", ["moments", "reml", "ridgepath"])
def test_a_fit_in_small_tiles_equals_that_of_the_array(written, method, monkeypatch):
    monkeypatch.setattr(_bed, "STRIP_ENTRIES", 500)
    prefix, y, x = written
    g, expected = read_plink(prefix), HighDimOLS(y, x, missing="mean").fit(method)
    for exog in (g, pickle.loads(pickle.dumps(g)), g.to_dask(variants=40)):
        assert_same(HighDimOLS(y, exog, missing="mean").fit(method), expected)
    results = HighDimOLS(g.fam["phenotype"], g, missing="mean").fit(method)
    np.testing.assert_allclose(results.predict(g.loc[["s5", "s1"]]), expected.fittedvalues[[5, 1]])
    many = HighDimMultiOLS(np.column_stack([y, y**2]), g, missing="mean").fit(method)
    assert_same(many["y1"], expected)


@pytest.mark.filterwarnings("ignore::hdvar.MissingValueWarning")
def test_missing_calls_follow_the_policy(written):
    prefix, y, x = written
    g = read_plink(prefix).loc[:, :"v1_19"]
    assert 'missing="mean"' in message_of(lambda: HighDimOLS(y, g))
    assert_same(HighDimOLS(y, g, "drop").fit(), HighDimOLS(y, x[:, :20], "drop").fit())


def test_selection_by_label_and_mask(written):
    prefix, _, x = written
    g = read_plink(prefix)
    chosen = g.loc[(g.fam["sex"] == 2)[::-1], np.arange(90) % 3 == 0].loc[["s7", "s3"], "v1_3":]
    np.testing.assert_array_equal(chosen, x[[7, 3], 3::3])
    assert list(chosen.fam["iid"]) == ["s7", "s3"]
    assert list(chosen.bim["position"]) == list(range(4, 90, 3))
    with pytest.raises(KeyError, match="No sample is labelled 'nobody'"):
        g.loc[["nobody"]]
    assert "one for each variant" in message_of(lambda: g.loc[:, [True, False]])
    assert "does not name each sample" in message_of(lambda: g.loc[pd.Series(np.ones(63, bool))])


def test_an_outcome_in_another_order_is_refused_with_advice_that_works(written):
    prefix, y, x = written
    exog = read_plink(prefix)
    names = {"exog": exog, "endog": exog.fam["phenotype"][::-1]}
    message = message_of(lambda: HighDimOLS(**names, missing="mean"))
    exec(re.search(r"write (.*)\.$", message)[1], {}, names)
    assert_same(HighDimOLS(**names, missing="mean").fit(), HighDimOLS(y, x, "mean").fit())


def test_a_file_for_each_chromosome(tmp_path):
    y, x, _ = genotypes(80, 150)
    for k, chromosome in enumerate([2, 10, "X"]):
        write_plink(tmp_path / f"chr{chromosome}", x[:, 50 * k :][:, :50], y, chromosome=chromosome)
    g = read_plink(tmp_path / "chr*.bed")
    np.testing.assert_array_equal(g, x)
    found = HighDimOLS(y, g, components=g.bim["chromosome"]).fit("reml").components
    expected = HighDimOLS(y, x, components=np.repeat(["2", "10", "X"], 50)).fit("reml").components
    pd.testing.assert_frame_equal(found, expected)
    other = write_plink(tmp_path / "other", x, ids=[f"f s{79 - i}" for i in range(80)])
    assert "same samples" in message_of(lambda: read_plink([tmp_path / "chr2", other]))


def without_lines(count):
    return lambda data: b"".join(data.splitlines(keepends=True)[count:])


@pytest.mark.parametrize(
    ("suffix", "damage", "words"),
    [
        (".bed", lambda data: data[:-5], "truncated"),
        (".bed", lambda data: b"", "magic number is absent"),
        (".bed", lambda data: b"\x1f\x8b" + data[2:], "magic number is 1f 8b"),
        (".bed", lambda data: data[:2] + b"\x00" + data[3:], "old order"),
        (".bim", without_lines(1), ".bim should have 90 lines"),
        (".bim", lambda data: data[:-5], "6 fields"),
        (".fam", without_lines(8), ".fam should have 61 to 64 lines"),
        (".fam", without_lines(1), "has lost lines"),
        (".fam", lambda data: data.replace(b"f0 s1 ", b"f0 s0 "), "repeats the sample id 's0'"),
    ],
)
def test_a_damaged_set_is_refused(written, suffix, damage, words):
    path = written[0].with_suffix(suffix)
    path.write_bytes(damage(path.read_bytes()))
    assert words in message_of(lambda: read_plink(written[0]))


def test_ids_and_codes(tmp_path):
    calls, ids = np.ones((4, 3), int), ["a 007", "b 007", "b NA", "b 7"]
    prefix = write_plink(tmp_path / "set", calls, [1, 2, 0, -9], ids=ids)
    prefix.with_suffix(".bim").write_text("1 . 0 5 A G\n1 . 0 5 A G\n1 rs1 0 6 C T\n")
    g = read_plink(prefix)
    assert list(g.index) == ["a_007", "b_007", "b_NA", "b_7"]
    assert list(g.columns) == ["1:5:A:G", "1:5:A:G#2", "rs1"]
    np.testing.assert_array_equal(g.fam["phenotype"], [1, 2, np.nan, np.nan])
    with pytest.raises(FileNotFoundError, match="absent.bim"):
        read_plink(tmp_path / "absent")


def rewrite(path, change):
    lines = map(str.split, path.read_text().splitlines())
    path.write_text("".join(" ".join(change(i, words)) + "\r\n" for i, words in enumerate(lines)))


def test_gemmas_further_phenotypes(written, tmp_path):
    prefix, y, _ = written
    rewrite(prefix.with_suffix(".fam"), lambda i, words: [*words, str(i or "NA"), "-9", "cage"])
    fam = read_plink(prefix).fam
    np.testing.assert_allclose(fam["phenotype"], y)
    np.testing.assert_array_equal(fam["phenotype2"], [np.nan, *range(1, 63)])
    assert fam["phenotype3"].isna().all()
    run("gemma", "-bfile", prefix, "-gk", "-n", 2, folder=tmp_path)
    kernel = read_grm(tmp_path / "output/result")
    assert HighDimOLS.from_kernel(fam["phenotype2"].to_numpy(), kernel, "drop").fit().nobs == 62


@pytest.mark.parametrize(
    "change",
    [
        lambda j, words: words[:2] + words[3:],
        lambda j, words: [*words, "note"],
        lambda j, words: [*words[:3], f"{j + 1:e}", *words[4:]],
    ],
    ids=["no distances", "a seventh field", "positions as R writes them"],
)
def test_other_forms_of_the_bim(written, change):
    expected = read_plink(written[0]).bim
    rewrite(written[0].with_suffix(".bim"), change)
    pd.testing.assert_frame_equal(read_plink(written[0]).bim, expected)


def test_a_negative_position_leaves_a_variant_out_as_in_plink(written, tmp_path):
    prefix, _, x = written
    rewrite(prefix.with_suffix(".bim"), lambda j, w: [*w[:3], w[3] if j % 9 else "-1", *w[4:]])
    with pytest.warns(DesignWarning, match="10 variants with a negative position"):
        g = read_plink(prefix)
    np.testing.assert_array_equal(g, x[:, np.arange(90) % 9 > 0])
    run("plink2", "--bfile", prefix, "--make-bed", "--out", tmp_path / "out")
    pd.testing.assert_frame_equal(read_plink(tmp_path / "out").to_pandas(), g.to_pandas())


@pytest.mark.parametrize("name", ["rs{}", "."])
def test_variants_in_two_files_are_pointed_out(name, tmp_path):
    def write(stem, positions, alleles):
        bim = [f"1 {name.format(j)} 0 {j} {alleles}\n" for j in positions]
        return write_plink(tmp_path / stem, np.ones((4, len(bim)), int), bim=bim)

    first, apart = write("a", [1, 2, 2, 3], "A G"), write("b", [4, 5], "A G")
    assert read_plink([first, apart]).shape == (4, 6)
    message = message_of(lambda: read_plink([first, write("c", [3, 6], "G A")]))
    assert re.search(r"c\.bim repeats variants of .*a\.bim\. In all, 1 variant ", message)


def test_selection_by_ids_as_read_csv_gives_them(tmp_path):
    calls = np.arange(12).reshape(4, 3) % 3
    g = read_plink(write_plink(tmp_path / "a", calls, ids=["1 007", "1 8", "2 9", "2 10"]))
    assert list(g.loc[[9, 7]].index) == ["9", "007"]
    assert list(g.loc[pd.MultiIndex.from_tuples([(2, 10), (1, 8)])].index) == ["10", "8"]
    assert list(g.loc[pd.Series([True, False, False, True], [10, 9, 8, 7])].index) == ["007", "10"]
    assert ".astype(bool)" in message_of(lambda: g.loc[:, [1, 0, 1]])
