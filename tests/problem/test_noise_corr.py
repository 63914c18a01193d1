"""The correlation of the noise, against the matrix written out entry by entry."""

import numpy as np
import pytest

from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.noise.filters import Cycle
from hdvar.solvers.dense.correlated_noise import _DiagonalBlock
from tests import textbook

CASES = {
    "groups": (True, False, {"group": 0.6}),
    "autoregression": (False, True, {"serial": 1.0, "decay": 0.9}),
    "with white noise": (False, True, {"serial": 0.4, "decay": 0.8}),
    "groups and time": (True, True, {"group": 0.3, "serial": 0.7, "decay": 0.6}),
    "cycle": (False, True, {"serial": 0.3, "seasonal": 0.7, "seasonal_decay": 0.9}),
    "all": (True, True, {"group": 0.2, "serial": 0.5, "seasonal": 0.3, "seasonal_decay": 0.7}),
}


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_products_and_solves_are_those_of_the_matrix(case, shuffled):
    (grouped, timed, parameters), rng = CASES[case], np.random.default_rng(0)
    groups = np.repeat(range(4), [1, 150, 9, 40])
    time = np.cumsum(rng.choice([1, 2, 5], 200, p=[0.9, 0.07, 0.03])).astype(float)
    rows = rng.permutation(200) if shuffled else np.arange(200)
    groups, time = groups[rows] if grouped else None, time[rows] if timed else None
    dependence = Dependence(groups, time)
    cycle = Cycle(dependence, 7) if "seasonal" in parameters else None
    corr = NoiseCorr(dependence, cycle=cycle, **parameters)
    matrix, identity = textbook.noise_corr(groups, time, period=7, **parameters), np.eye(200)

    white = corr.whiten(identity)
    np.testing.assert_allclose(corr.times(identity), matrix, atol=1e-12)
    np.testing.assert_allclose(white @ matrix @ white.T, identity, atol=1e-9)
    np.testing.assert_allclose(corr.unwhiten(white), identity, atol=1e-9)
    np.testing.assert_allclose(corr.solve(matrix), identity, atol=1e-9)
    np.testing.assert_array_equal(identity, np.eye(200))
    assert corr.log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    some = np.arange(20, 180)
    factor = np.tril(_DiagonalBlock(some, [], dependence).cholesky(corr, np.zeros(0)))
    np.testing.assert_allclose(factor @ factor.T, matrix[np.ix_(some, some)], atol=1e-12)

    basis = np.linalg.qr(rng.normal(size=(200, 3)))[0]
    centred = matrix - basis @ basis.T @ matrix
    expected = np.trace(centred), np.trace(centred @ centred)
    np.testing.assert_allclose(corr.centred_traces(basis), expected)


@pytest.mark.parametrize("case", CASES)
def test_a_fold_is_whitened_as_it_is_among_all_the_rows(case, rng):
    grouped, timed, parameters = CASES[case]
    rows = rng.permutation(6000)
    time = np.cumsum(rng.choice([1, 2, 5], 6000, p=[0.9, 0.07, 0.03])).astype(float)
    dependence = Dependence(rows // 70 if grouped else None, time[rows] if timed else None)
    cycle = Cycle(dependence, 7) if "seasonal" in parameters else None
    corr = NoiseCorr(dependence, cycle=cycle, **parameters)
    values = rng.normal(size=(6000, 2))
    for fold in dependence.folds:
        needed, part = corr.for_fold(fold)
        white = part.whiten(values[needed])[-len(fold) :]
        np.testing.assert_allclose(white, corr.whiten(values)[fold], atol=1e-10)
        assert len(needed) < 5000


def test_many_columns_are_whitened_as_each_is_alone(rng):
    series = Dependence(None, np.cumsum(rng.choice([1.0, 2.0], 300)))
    corr, values = NoiseCorr(series, serial=0.1, decay=0.99), rng.normal(size=(300, 40))
    np.testing.assert_allclose(corr.whiten(values).T, list(map(corr.whiten, values.T)), atol=1e-12)


def test_the_seasonal_filter_stays_exact_once_it_has_settled():
    time = np.delete(np.arange(701.0), 500)
    series, parameters = Dependence(None, time), {"serial": 0.5, "seasonal": 0.3}
    corr = NoiseCorr(series, cycle=Cycle(series, 4), **parameters)
    matrix = textbook.noise_corr(None, time, period=4, **parameters)
    np.testing.assert_allclose(corr.solve(matrix), np.eye(700), atol=1e-10)
    assert corr.log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
