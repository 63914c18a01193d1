"""A model can be shared by outcomes, threads, processes and copies, and keeps no history."""

import copy
import itertools
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hdvar import HighDimOLS
from hdvar.covariance import AR
from hdvar.fitting import sample
from hdvar.solvers.dense import gram
from tests.routes import as_if_large
from tests.support import assert_same, draw, run_python, small_frame

CALLS = [
    {"check": False},
    {},
    {"method": "reml", "check": False},
    {"method": "ols", "check": False},
    {"traces": "randomized", "check": False},
]


def figures(results):
    classical = results.classical.sigma2
    return [*results.params, *results.bse, classical, str(results.summary())]


@pytest.mark.parametrize("is_large", [False, True])
def test_a_result_does_not_depend_on_earlier_calls(is_large, monkeypatch):
    as_if_large(monkeypatch, is_large)
    y, x = draw(60, 20, rho=0.5)
    for before, call in itertools.permutations(CALLS, 2):
        used = HighDimOLS(y, x)
        used.fit(**before).compare()
        assert figures(used.fit(**call)) == figures(HighDimOLS(y, x).fit(**call))


def test_threads_get_the_serial_results_from_one_gram_matrix(monkeypatch):
    y, x = draw(300, 200)
    expected = [figures(HighDimOLS(y, x).fit(**call)) for call in CALLS]
    built, matrix = [], gram.GramOperator.matrix
    monkeypatch.setattr(gram.GramOperator, "matrix", lambda self: built.append(1) or matrix(self))
    for attempt in range(5):
        model, gate = HighDimOLS(y, x), threading.Barrier(len(CALLS))

        def fit(call, model=model, gate=gate):
            gate.wait()
            return figures(model.fit(**call))

        with ThreadPoolExecutor(len(CALLS)) as pool:
            assert list(pool.map(fit, CALLS)) == expected
        assert len(built) == attempt + 1


def test_no_warning_is_ever_switched_off(monkeypatch):
    """Filters are the whole process's, so even a moment's change would reach other threads."""
    HighDimOLS(*draw(30, 5)).fit("scaled_lasso")
    muted, simplefilter = [], warnings.simplefilter

    def watched(action, category=Warning, *rest, **options):
        muted.extend([action] * (category is Warning))
        simplefilter(action, category, *rest, **options)

    monkeypatch.setattr(warnings, "simplefilter", watched)
    HighDimOLS.from_formula("y ~ np.sin(x) + Q('a')", small_frame()).fit("scaled_lasso")
    assert muted == []


def test_a_fit_leaves_the_process_as_it_was():
    run_python("""
        import multiprocessing, sys, threading, numpy as np, hdvar

        class Logger:
            def write(self, text): ...
            def flush(self): ...

        data = hdvar.simulate.independent(30, 5).sample(0)
        stderr, sys.stderr, state = sys.stderr, Logger(), np.random.get_state()[1].copy()
        try:
            for progress in (None, False, True):
                hdvar.HighDimOLS.from_formula("y ~ .", data).fit(progress=progress)
        finally:
            sys.stderr = stderr
        assert threading.active_count() == 1
        assert (np.random.get_state()[1] == state).all()
        multiprocessing.set_start_method("spawn")
    """)


@pytest.mark.slow
def test_joblib_can_hand_out_a_fitted_model_as_read_only_files():
    run_python("""
        import joblib, hdvar
        data = hdvar.simulate.independent(200, 300).sample(0)
        with joblib.Parallel(2, max_nbytes=100) as parallel:
            for first in ({"check": False}, {"method": "reml", "check": False}):
                model = hdvar.HighDimOLS.from_formula("y ~ . + center(x1):x2", data)
                model.fit(**first)
                methods = ["reml", "moments", "ridgepath"]
                found = parallel(joblib.delayed(model.fit)(method) for method in methods)
                for method, results in zip(methods, found):
                    assert abs(results.sigma2 - model.fit(method).sigma2) < 1e-10
    """)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_copies_keep_their_model(duplicate):
    results = HighDimOLS.from_formula("y ~ . + np.sin(x)", small_frame()).fit()
    expected, twin = results.model.fit("reml"), duplicate(results)
    results.remove_data()
    assert_same(twin.model.fit("reml"), expected)
    assert_same(duplicate(twin.model).fit("reml"), expected)


def test_a_model_with_a_local_function_can_be_sent_to_another_process():
    model = HighDimOLS.from_formula("y ~ f(x) + a", small_frame(), eval_env={"f": lambda x: x**2})
    assert_same(pickle.loads(pickle.dumps(model)).fit(), model.fit())


EDITS = {
    "a block": lambda x: np.multiply(x[4:, 1:-1], 2, out=x[4:, 1:-1]),
    "one value": lambda x: x.__setitem__((31, 7), x[31, 7] + 1e-6),
    "two rows swapped": lambda x: x.__setitem__([20, 30], x[[30, 20]]),
    "a gap": lambda x: x.__setitem__((31, 7), np.nan),
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize(("n", "d"), [(60, 20), (40, 70)])
@pytest.mark.parametrize(
    ("options", "call"),
    [
        ({}, {}),
        ({}, {"traces": "randomized", "check": False}),
        ({}, {"method": "scaled_lasso", "check": False}),
        ({"predictor_cov": AR(1)}, {"check": False}),
    ],
)
def test_any_edit_in_place_is_noticed(edit, n, d, options, call):
    y, x = draw(n, d)
    model = HighDimOLS(y, x, **options)
    EDITS[edit](x)
    with pytest.raises(ValueError, match="changed in place"):
        model.fit(**call)


def test_an_edit_to_a_sparse_matrix_is_noticed():
    x = sparse.random(100, 300, 0.02, "csc", random_state=0)
    x = x[:, x.getnnz(axis=0) > 0]
    model = HighDimOLS(np.cos(np.arange(100)), x)
    x.data[77] += 1
    with pytest.raises(ValueError, match="changed in place"):
        model.fit()


def test_large_data_that_are_read_late_give_no_mixture(monkeypatch):
    monkeypatch.setattr(sample, "_READ_AT_ONCE", 0)
    y, x = draw(60, 20)
    model = HighDimOLS(y, x)
    x[31, 7] += 1
    assert_same(model.fit(), HighDimOLS(y, x).fit())

    both, filled = HighDimOLS(y, x, covariates=pd.Series(np.cos(y))), HighDimOLS(y, x, "mean")
    x[31, 7], y[31] = 0, 0
    for model in (both, filled):
        with pytest.raises(ValueError, match="changed in place"):
            model.fit()
