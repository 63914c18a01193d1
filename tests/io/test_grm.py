import numpy as np
import pandas as pd
import pytest

from hdvar import HighDimOLS
from hdvar.io import read_grm, read_plink
from tests import real_data
from tests.support import ignore_assumptions, message_of


@pytest.mark.real_data
@ignore_assumptions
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
    (tmp_path / "c.rel").write_text("1\n0.1 1\n")
    assert "--make-rel square" in message_of(lambda: read_grm(tmp_path / "c.rel"))
