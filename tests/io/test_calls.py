"""Products that are taken straight from a .bed's 2-bit codes, against those of decoded calls."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdvar import HighDimOLS
from hdvar.io import _bed, read_plink
from hdvar.tables import call_kernels, calls, table
from hdvar.tables.calls import Calls
from tests.io.files import bed_bytes, write_plink
from tests.support import assert_same, genotypes, ignore_missing, may_warn, run_python

pytestmark = ignore_missing


@given(st.integers(0, 99), st.integers(1, 600), st.integers(1, 70), st.sampled_from([1, 16, 35]))
def test_products_equal_those_of_the_decoded_calls(seed, n, d, count):
    rng = np.random.default_rng(seed)
    whole = rng.choice([-1, 0, 1, 2], (n, 2 * d))
    files = [np.frombuffer(bed_bytes(x), np.uint8).reshape(d, -1) for x in np.hsplit(whole, 2)]
    rows, columns = rng.integers(n, size=n // 2 + 1), rng.integers(2 * d, size=d + 3)
    fill, x = rng.uniform(0, 2, len(columns)), whole[np.ix_(rows, columns)]
    packed, filled = Calls(files, *np.divmod(columns, d), rows, fill), np.where(x < 0, fill, x)
    right, left = (rng.normal(size=(size, count)) for size in x.shape[::-1])
    np.testing.assert_allclose(packed.times(right), filled @ right, atol=1e-11)
    np.testing.assert_allclose(packed.transposed_times(left), filled.T @ left, atol=1e-11)
    np.testing.assert_allclose(packed.row_totals(packed.values() ** 2), np.sum(filled**2, axis=1))
    by_code = np.array([left[:, 0] @ (x == value) for value in (2, -1, 1, 0)]).T
    np.testing.assert_allclose(packed.totals(left[:, 0]), by_code, atol=1e-11)


def test_the_number_of_threads_changes_no_digit(monkeypatch, rng):
    codes = rng.integers(256, size=(300, 200), dtype=np.uint8)
    codes.flags.writeable = False
    packed, found = Calls([codes], np.zeros(300, int), np.arange(300), np.arange(800)), []
    for threads, longest in [(1, 8192), (3, 64)]:
        monkeypatch.setattr(call_kernels, "threads", lambda count=threads: count)
        monkeypatch.setattr(calls, "_LONGEST_TASK", longest)
        found.append(packed.times(packed.transposed_times(np.cos(np.arange(800))[:, None])))
    np.testing.assert_array_equal(*found)


@pytest.mark.slow
def test_numbas_own_setting_limits_the_threads():
    code = """
import os
os.environ["NUMBA_NUM_THREADS"] = "3"
import numba
from hdvar.tables import call_kernels
assert call_kernels.threads() == 3
numba.set_num_threads(1)
assert call_kernels.threads() == 1
"""
    run_python(code)


@pytest.fixture
def study(tmp_path):
    y, x, gaps = genotypes(203, 500)
    x[:, 3], x[:, 8], gaps[:, 50:] = 1, 2, False
    for k, part in enumerate(np.hsplit(np.where(gaps, -1, x), [130])):
        write_plink(tmp_path / f"chr{k}", part, chromosome=k + 1)
    return y, read_plink(tmp_path / "chr*.bed")


@pytest.mark.parametrize(
    "options",
    [
        {"missing": "mean"},
        {"missing": "drop", "intercept": False},
        {"missing": "mean", "weights": np.arange(203) % 3, "covariates": np.cos(np.arange(203))},
        {"missing": "mean", "components": np.arange(500) % 2, "standardize": False},
        {"missing": "mean", "groups": np.arange(203) // 4},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_fit_is_that_of_the_plain_route(options, study, monkeypatch):
    def readings():
        results = HighDimOLS(*study, **options).fit("ridgepath", traces="randomized")
        return results, [*results.diagnostics.table["value"], *results.ridge().coef]

    plain, values = readings()
    monkeypatch.setattr(_bed, "FEWEST_PACKED", 1)
    found, own = readings()
    assert_same(found, plain, 1e-5)
    np.testing.assert_allclose(own, values, 1e-4, 1e-8)


@may_warn("effects seem to be spread")
def test_a_fit_decodes_no_more_than_a_few_rows_or_columns(study, monkeypatch):
    monkeypatch.setattr(_bed, "FEWEST_PACKED", 1)
    shapes, reduce = [], table.LocalTable.reduce
    monkeypatch.setattr(
        table.LocalTable, "reduce", lambda t, r: shapes.append(t.shape) or reduce(t, r)
    )
    HighDimOLS(*study, "mean").fit("reml", traces="randomized")
    assert max(np.prod(shapes, axis=1)) < 203 * 100


def test_missing_calls_are_refused_as_they_are_when_decoded(study, monkeypatch):
    messages = []
    for fewest in (np.inf, 1):
        monkeypatch.setattr(_bed, "FEWEST_PACKED", fewest)
        with pytest.raises(ValueError, match="Missing values") as caught:
            HighDimOLS(*study)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@may_warn("effects seem to be spread")
def test_a_file_that_was_rewritten_is_noticed(study, tmp_path, monkeypatch):
    monkeypatch.setattr(_bed, "FEWEST_PACKED", 1)
    model, path = HighDimOLS(*study, "mean"), tmp_path / "chr1.bed"
    before = model.fit("reml", traces="randomized", seed=1)
    os.utime(path, (1, 1))
    assert_same(HighDimOLS(*study, "mean").fit("reml", traces="randomized", seed=1), before, 1e-6)
    path.write_bytes(path.read_bytes()[:-51] + bytes(51))
    with pytest.raises(ValueError, match="changed in place"):
        model.fit("reml", traces="randomized", seed=2)


@may_warn("effects seem to be spread")
def test_without_numba_the_calls_are_decoded(study, monkeypatch):
    monkeypatch.setattr(_bed, "FEWEST_PACKED", 1)
    monkeypatch.setattr(_bed, "compiled", lambda: None)
    monkeypatch.delattr(call_kernels, "column_sums")
    assert HighDimOLS(*study, "mean").fit("reml", traces="randomized").n_predictors == 498
