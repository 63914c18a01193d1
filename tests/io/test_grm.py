import csv
import gzip
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

from hdvar import HighDimOLS
from hdvar.io import read_grm, read_plink
from tests import real_data
from tests.io.files import run
from tests.support import message_of


@pytest.mark.real_data
def test_the_matrices_that_plink_and_gemma_wrote():
    folder = real_data.folder() / "plink"
    g, binary = read_plink(folder / "tiny"), read_grm(folder / "tiny")
    np.testing.assert_allclose(
        binary.iloc[:2, :2], [[0.98782027, 0.01330103], [0.01330103, 0.9143351]], 1e-6
    )
    assert np.linalg.eigvalsh(binary)[0] == pytest.approx(-0.0163, abs=1e-4)
    assert list(binary.index) == list(binary.columns) == list(g.index)
    pd.testing.assert_frame_equal(read_grm(folder / "tiny.rel"), binary, atol=1e-5)
    y = g.fam["phenotype"]
    assert np.isfinite(HighDimOLS.from_kernel(y, binary, "drop").fit("reml").r2)
    # GEMMA centres the counts, fills gaps with the mean, and leaves out rare variants.
    gemma = HighDimOLS.from_kernel(y.to_numpy(), read_grm(folder / "tiny.cXX.txt"), "drop").fit()
    counts = g.to_pandas().astype(float)
    counts = counts.loc[:, counts[y.notna()].isna().mean() <= 0.05]
    direct = HighDimOLS(y, counts, "mean", standardize=False).fit()
    assert gemma.r2 == pytest.approx(direct.r2, abs=0.1)


@pytest.fixture
def matrix(rng):
    z = rng.normal(size=(5, 9))
    return z @ z.T


def test_plink2s_header_and_its_triangle_of_zeros(tmp_path, matrix):
    np.savetxt(tmp_path / "a.rel", np.tril(matrix))
    (tmp_path / "a.rel.id").write_text("#IID\n" + "\n".join("vwxyz"))
    found = read_grm(tmp_path / "a")
    np.testing.assert_allclose(found, matrix)
    assert list(found.index) == list("vwxyz")


def test_damaged_files_are_refused(tmp_path, matrix):
    matrix[np.tril_indices(5)].astype("<f4")[:-1].tofile(tmp_path / "a.grm.bin")
    with pytest.raises(FileNotFoundError, match="a.grm.id"):
        read_grm(tmp_path / "a")
    (tmp_path / "a.grm.id").write_text("".join(f"f {i}\n" for i in range(5)))
    assert "truncated" in message_of(lambda: read_grm(tmp_path / "a.grm.bin"))
    np.savetxt(tmp_path / "b.rel", matrix[:4])
    assert "not square" in message_of(lambda: read_grm(tmp_path / "b.rel"))
    (tmp_path / "c.rel").write_text("1\n0.1 1\n0.2\n")
    assert "Row 3 of" in message_of(lambda: read_grm(tmp_path / "c.rel"))


def rows_of(matrix, triangle):
    lines = ("\t".join(map(str, row[: i + 1] if triangle else row)) for i, row in enumerate(matrix))
    return "".join(line + "\n" for line in lines).encode()


def pairs_of(matrix):
    pairs = zip(*np.tril_indices(len(matrix)), strict=True)
    return "".join(f"{i + 1}\t{j + 1}\t{9 - j}\t{matrix[i, j]}\n" for i, j in pairs).encode()


FILES = {
    "triangle.rel": lambda k: rows_of(k, True),
    "windows.rel": lambda k: rows_of(k, False).replace(b"\n", b"\r\n"),
    "square.rel.gz": lambda k: gzip.compress(rows_of(k, False)),
    "square.rel.bin": lambda k: k.tobytes(),
    "zeros.rel.bin": lambda k: np.tril(k).astype("<f4").tobytes(),
    "triangle.rel.bin": lambda k: k[np.tril_indices(len(k))].tobytes(),
    "triangle.grm.bin": lambda k: k[np.tril_indices(len(k))].astype("<f4").tobytes(),
    "pairs.grm": pairs_of,
    "pairs.grm.gz": lambda k: gzip.compress(pairs_of(k)),
}


def written(folder, name, data):
    (folder / name).write_bytes(data)
    stem = ".".join(name.split(".")[:2])
    (folder / f"{stem}.id").write_text("".join(f"f{i // 2}\t{i % 2}\n" for i in range(5)))
    return folder / name


@pytest.mark.parametrize("name", FILES)
def test_each_form_by_its_name_and_by_its_prefix(name, tmp_path, matrix):
    path = written(tmp_path, name, FILES[name](matrix))
    for found in (read_grm(path), read_grm(tmp_path / name.split(".")[0])):
        np.testing.assert_allclose(found, matrix, 1e-6)
        assert list(found.columns) == ["f0_0", "f0_1", "f1_0", "f1_1", "f2_0"]


@pytest.mark.parametrize("name", FILES)
def test_a_file_that_is_cut_anywhere_is_named(name, tmp_path, matrix):
    data = FILES[name](matrix)
    for size in range(0, len(data), 7):
        if name.endswith(".rel.bin") and size in (60, 100, 120):
            continue  # The file then has the size of another form.
        path = written(tmp_path, name, data[:size])
        assert name in message_of(partial(read_grm, path)), size


def test_the_number_of_variants_comes_from_the_files(tmp_path, rng):
    z, y = rng.normal(size=(5, 9)), rng.normal(size=5)

    def size(kernel, **options):
        return HighDimOLS.from_kernel(y, kernel, **options).fit(check=False).n_predictors

    assert size(read_grm(written(tmp_path, "a.grm", pairs_of(z @ z.T)))) == 9
    path = written(tmp_path, "b.grm.bin", FILES["triangle.grm.bin"](z @ z.T))
    guess, counts = size(read_grm(path)), tmp_path / "b.grm.N.bin"
    np.arange(1, 16, dtype="<f4").tofile(counts)
    assert (size(read_grm(path)), size(read_grm(path), n_predictors=7)) == (15, 7)
    np.full(15, 2, "<f4").tofile(counts)  # which the rank disproves
    assert size(read_grm(path)) == guess
    counts.write_bytes(counts.read_bytes()[:-4])
    assert "b.grm.N.bin is truncated" in message_of(lambda: read_grm(path))


@pytest.mark.parametrize(
    "write",
    [
        lambda k: k.to_csv(),
        lambda k: k.to_csv().replace(",", ", ").replace("\n", ",\n"),
        lambda k: k.to_csv(sep="\t", index_label="id"),
        lambda k: "\ufeff" + k.to_csv(sep=";", decimal=","),
        lambda k: k.iloc[:, ::-1].to_csv(quoting=csv.QUOTE_NONNUMERIC),
        lambda k: k.add_prefix("X").to_csv(
            sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC
        ),
    ],
    ids=["pandas", "untidy", "tabs", "spreadsheet", "reordered", "R"],
)
def test_a_table_with_ids_on_both_sides(write, tmp_path, matrix):
    ids = ["007", "12", "3", "40", "5"]
    kernel = pd.DataFrame(matrix, ids, ids)
    (tmp_path / "kinship.csv").write_text(write(kernel), encoding="utf-8")
    pd.testing.assert_frame_equal(read_grm(tmp_path / "kinship.csv"), kernel)


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("program", "options", "suffix"),
    [
        ("plink1.9", "--make-rel", "rel"),
        ("plink1.9", "--make-rel square0 gz", "rel.gz"),
        ("plink1.9", "--make-rel bin", "rel.bin"),
        ("plink1.9", "--make-rel triangle bin4", "rel.bin"),
        ("plink1.9", "--make-grm-gz", "grm.gz"),
        ("plink2", "--make-rel", "rel"),
        ("plink2", "--make-rel square bin4", "rel.bin"),
        ("plink2", "--make-grm-list id-header", "grm"),
        ("plink2", "--make-grm-bin", "grm.bin"),
        ("plink2", "--make-rel zs", "rel.zst"),
    ],
)
def test_what_the_programs_write(program, options, suffix, tmp_path):
    tiny, path = real_data.folder() / "plink/tiny", tmp_path / f"out.{suffix}"
    run(program, "--bfile", tiny, *options.split(), "--out", tmp_path / "out")
    if suffix.endswith("zst"):
        run(*re.search(r"with (plink2 .*)\.$", message_of(lambda: read_grm(path)))[1].split())
    pd.testing.assert_frame_equal(read_grm(tmp_path / "out"), read_grm(tiny), atol=1e-5)


@pytest.mark.parametrize("suffix", ["zip", "gz", "bz2", "xz"])
def test_a_compressed_table_is_read_as_pandas_would(suffix, tmp_path):
    kernel = pd.DataFrame(np.eye(3) + 0.5, list("abc"), list("abc"))
    kernel.to_csv(path := tmp_path / f"kinship.csv.{suffix}")
    pd.testing.assert_frame_equal(read_grm(path), kernel)
