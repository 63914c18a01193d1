import pickle
import warnings

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from hdvar import DesignWarning, HighDimMultiOLS, HighDimOLS
from hdvar.solvers.dense import single
from tests import real_data
from tests.support import draw, may_warn, message_of


def both(y, x, method="moments", check=True, **options):
    return [
        HighDimOLS(y, x, precision=precision, **options).fit(method, check=check)
        for precision in ("single", "double")
    ]


def assert_single_and_close(found, expected, y):
    assert 0 < abs(found.sigma2 - expected.sigma2) < 1e-5 * np.var(y)
    assert pickle.loads(pickle.dumps(found)).summary().tables[0].as_csv().count("Precision:,single")


@may_warn("predictors are correlated")
@pytest.mark.parametrize("shape", [(100, 300), (300, 60)])
@pytest.mark.parametrize("method", ["moments", "reml", "ridgepath"])
@pytest.mark.parametrize("kind", ["C", "F", "Dask", "components"])
def test_it_is_used_and_is_close(shape, method, kind, rng, monkeypatch):
    monkeypatch.setattr(single, "_MOST_TERMS", 100)
    y, x = draw(*shape, rho=0.5)
    x = (
        da.from_array(x + 1e4, chunks=50)
        if kind == "Dask"
        else np.array(x + 1e4, order=kind[0].upper())
    )
    options = {"weights": rng.uniform(1, 2, len(y)), "covariates": rng.normal(size=len(y))}
    options |= {"components": np.arange(shape[1]) % 2} if kind == "components" else {}
    assert_single_and_close(*both(y, x, method, **options), y)


@given(st.floats(-60, 60))
def test_units_beyond_float32s_range(power):
    y, x = draw(40, 80)
    found, expected = both(y, x * 10**power, check=False, standardize=False)
    assert found.sigma2 == pytest.approx(expected.sigma2, abs=1e-5)


@pytest.mark.real_data
@pytest.mark.parametrize("name", [name for name in real_data.WIDE if name != "mice"])
@pytest.mark.slow
def test_real_data_are_within_the_bound_or_fall_back(name):
    y, x = real_data.read(name)[real_data.WIDE[name]], real_data.predictors(name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        models = [HighDimOLS(y, x, "mean", precision=each) for each in ("single", "double")]
        for method, check in [("moments", False), ("reml", True), ("ridgepath", True)]:
            found, expected = (model.fit(method, check=check) for model in models)
            assert abs(found.sigma2 - expected.sigma2) < 1e-4 * y.var()
            if expected.classical:
                assert abs(found.classical.sigma2 - expected.classical.sigma2) < 1e-4 * y.var()
    fell_back = any("fell back" in str(each.message) for each in caught)
    assert fell_back == ("fell back" in str(found.summary()))
    assert fell_back == {"tecator": True, "riboflavin": False}.get(name, fell_back)


@may_warn("noise has outliers")
def test_a_null_direction_makes_it_fall_back():
    y, x = draw(200, 40)
    x[:, 0] = x[:, 1]
    with pytest.warns(DesignWarning, match="fell back"):
        found, expected = both(y, x, "reml")
    assert found.sigma2 == expected.sigma2
    with pytest.warns(DesignWarning, match="fell back"):
        HighDimMultiOLS(np.column_stack([y, y**2]), x, precision="single").fit()


def test_where_it_cannot_serve_the_summary_says_so():
    y, x = draw(200, 400)
    found, expected = both(y, sparse.csr_matrix(x * (x > 2.3)), check=False)
    assert found.sigma2 == expected.sigma2
    assert "had no effect" in str(found.summary())
    assert "'double', 'single'" in message_of(lambda: HighDimOLS(y, x, precision="half"))
