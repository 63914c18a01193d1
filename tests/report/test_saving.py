"""Saving, loading, and the promise that old files keep opening."""

import gc
import io
import json
import os
import pickle
import pickletools
import re
import struct
import weakref
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary2 import summary_col

from hdvar import HighDimOLS, HighDimOLSResults
from hdvar.saving import saved_form
from tests.routes import as_if_large
from tests.support import SPECTRAL_METHODS, draw, may_warn, small_frame

SAVED = Path(__file__).parents[1] / "saved"


def contents(results):
    """Everything that a user can read off a result, as plain numbers and text."""
    classical, coef = results.classical, results.coef
    numbers = {
        "frame": results.summary_frame(method="wald"),
        "covariance": results.cov_params(),
        "bounded": results.conf_int(0.1, "bounded"),
        "compare": results.compare(method="wald"),
        "signal": [results.test_signal().statistic, results.test_signal().pvalue],
        "classical": classical.conf_int(method="wald") if classical else [],
        "checks": results.diagnostics.table,
        "coef": [] if coef is None else coef,
        "sizes": [results.nobs, results.nobs_effective, results.n_predictors, results.ridge_alpha],
    }
    text = [results.method, results.cov_type, results.model.endog_names, results.model.formula]
    return {
        "numbers": {k: np.asarray(v, dtype=float).tolist() for k, v in numbers.items()},
        "text": [*text, results.summary().extra_txt, *results.diagnostics.messages],
    }


def assert_contents(results, expected):
    found = contents(results)
    # A summary may add a last note to those in the file, on its test of signal.
    on_the_test = r"(^Notes:)?\n\[\d+\] (The test |An interval for r2 ).*$"
    notes, saved = found["text"].pop(4) or "", expected["text"][4] or ""
    assert re.sub(on_the_test, "", notes) == re.sub(on_the_test, "", saved)
    assert found["text"] == expected["text"][:4] + expected["text"][5:]
    for name, values in expected["numbers"].items():
        np.testing.assert_allclose(found["numbers"][name], values, rtol=1e-6, err_msg=name)


@may_warn("correlations or unequal variances", "predictors are so correlated")
@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("check", [False, True])
@pytest.mark.parametrize("method", [*SPECTRAL_METHODS, "ols", "scaled_lasso"])
def test_a_saved_result_opens_whole(method, check, remove_data, tmp_path):
    y, x = draw(60, 30, rho=0.6)
    results = HighDimOLS(y, x).fit(method, check=check)
    results.save(tmp_path / "fit.pickle", remove_data=remove_data)
    loaded, fresh = (
        HighDimOLSResults.load(tmp_path / "fit.pickle"),
        HighDimOLS(y, x).fit(method, check=check),
    )
    assert_contents(loaded, contents(fresh))
    assert str(loaded.summary()) == str(fresh.summary())
    assert str(summary_col([loaded])) == str(summary_col([fresh]))


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.pickle")), ids=lambda path: path.stem)
def test_committed_files_open_whole(path):
    assert_contents(HighDimOLSResults.load(path), json.loads(path.with_suffix(".json").read_text()))


def test_the_current_format_has_a_committed_file():
    assert list(SAVED.rglob(f"format{saved_form.FORMAT_VERSION}-*.pickle"))


def test_a_file_holds_plain_data_and_no_function_of_the_callers():
    calls = []

    def doubled(values):
        calls.append(1)
        return 2 * values

    results = HighDimOLS.from_formula("y ~ . + doubled(x):a", small_frame()).fit()
    calls.clear()
    saved = pickle.dumps(results, protocol=2)
    imports = [arg for op, arg, _ in pickletools.genops(saved) if op.name == "GLOBAL"]
    assert imports == ["hdvar.results HighDimOLSResults"]
    pd.testing.assert_series_equal(pickle.loads(saved).params, results.params)
    assert not calls


@may_warn("is impossible")
def test_remove_data_frees_the_data_and_leaves_a_tiny_file(rng):
    y, x = rng.normal(size=100), rng.normal(size=(100, 20_000))
    model, alive = HighDimOLS(y, x), weakref.ref(x)
    results = model.fit()
    results.remove_data()
    assert model.fit().sigma2 == results.sigma2
    del model, x
    gc.collect()
    assert alive() is None
    assert len(pickle.dumps(results)) < 10_000
    with pytest.raises(ValueError, match="Build a new model"):
        results.model.fit()


def test_what_was_too_large_to_compute_says_so(monkeypatch):
    as_if_large(monkeypatch)
    loaded = pickle.loads(
        pickle.dumps(HighDimOLS(*draw(60, 30)).fit("moments", traces="randomized"))
    )
    assert "not computed" in loaded.summary().as_text()
    with pytest.raises(ValueError, match="before saving"):
        loaded.compare()


def test_a_newer_format_and_a_foreign_file_are_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saved_form, "FORMAT_VERSION", 99)
        saved = pickle.dumps(HighDimOLS(*draw(30, 5)).fit())
    with pytest.raises(ValueError, match="format 99.*Upgrade"):
        pickle.loads(saved)
    with pytest.raises(TypeError, match="not hdvar results"):
        HighDimOLSResults.load(io.BytesIO(pickle.dumps([1])))


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file_and_the_data(step, failure, tmp_path, monkeypatch):
    def fail(*_):
        raise failure

    old, new = (HighDimOLS(*draw(30, 5, seed)).fit() for seed in (0, 1))
    old.save(path := tmp_path / "fit.pickle")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(failure):
        new.save(path, remove_data=True)
    assert HighDimOLSResults.load(path).sigma2 == old.sigma2
    assert list(tmp_path.iterdir()) == [path]
    assert new.model.fit().sigma2 == new.sigma2


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_keeps_a_link_and_the_files_mode(tmp_path):
    results, path, link = HighDimOLS(*draw(30, 5)).fit(), tmp_path / "fit", tmp_path / "link"
    path.touch(0o600)
    link.symlink_to(path)
    results.save(str(link))
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert HighDimOLSResults.load(path).sigma2 == results.sigma2
    with pytest.raises(FileNotFoundError, match="nowhere"):
        results.save(tmp_path / "nowhere" / "fit")


def test_a_file_that_is_cut_short_or_is_no_pickle_is_refused():
    whole = pickle.dumps(HighDimOLS(*draw(30, 5)).fit())
    renamed = whole.replace(b"total_variance", b"total_varianze")
    for content in [b"col,b\n1,2\n", renamed, *(whole[:k] for k in range(0, len(whole), 97))]:
        with pytest.raises((ValueError, TypeError), match="Check the path"):
            HighDimOLSResults.load(io.BytesIO(content))


def test_loading_runs_no_code_of_a_foreign_pickle(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    with pytest.raises(TypeError, match="mkdir, not hdvar results"):
        HighDimOLSResults.load(io.BytesIO(pickle.dumps(MakesAFolder())))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_results_that_were_pickled_directly_load_too(protocol):
    results = HighDimOLS(*draw(30, 5)).fit()
    loaded = HighDimOLSResults.load(io.BytesIO(pickle.dumps(results, protocol)))
    assert loaded.sigma2 == results.sigma2


def test_a_changed_digit_is_noticed():
    results = HighDimOLS(*draw(30, 5)).fit()
    whole, number = pickle.dumps(results), struct.pack(">d", results.test_signal().pvalue)
    with pytest.raises(ValueError, match="damaged"):
        HighDimOLSResults.load(io.BytesIO(whole.replace(number, struct.pack(">d", 0.5))))


def test_a_part_that_a_later_release_added_is_not_dropped_in_silence():
    state = HighDimOLS(*draw(30, 5)).fit().__getstate__()
    state["record"]["novelty"] = 1
    with pytest.raises(ValueError, match="holds novelty.*Upgrade"):
        saved_form.from_plain(state | {"checksum": saved_form._checksum(state)})


@pytest.mark.parametrize("check", [False, True])
def test_a_loaded_result_keeps_its_cross_validation_and_says_what_it_cannot_do(check):
    y, x = draw(60, 30)
    results = HighDimOLS(y, x, weights=np.arange(1, 61)).fit("reml", cov_type="robust", check=check)
    loaded = pickle.loads(pickle.dumps(results))
    assert_contents(loaded, contents(results))
    assert str(loaded.summary()) == str(results.summary())
    assert loaded.ridge().cv_error == pytest.approx(results.ridge().cv_error)
    assert loaded.ridge().alpha == pytest.approx(results.ridge().alpha)
    for request in ("resid", "plot_residuals()", "ridge(1.0)"):
        with pytest.raises(ValueError, match="was loaded.*Fit the model again"):
            eval(f"loaded.{request}")


@pytest.mark.parametrize("path", sorted(SAVED.glob("format1-*.pickle")), ids=lambda path: path.stem)
def test_format_1_keeps_its_figures_when_saved_again_and_has_no_cross_validation(path):
    results = pickle.loads(pickle.dumps(HighDimOLSResults.load(path)))
    assert_contents(results, json.loads(path.with_suffix(".json").read_text()))
    with pytest.raises(ValueError, match=r"ridge\(\) was not computed beforehand"):
        results.ridge()


def test_a_recommendation_is_saved_as_data_and_not_read_back_from_its_wording():
    results = HighDimOLSResults.load(SAVED / "format2-recommendation.pickle")
    state = results.__getstate__()
    state["record"]["diagnostics"]["remedy"] = "Other words."
    reworded = HighDimOLSResults()
    reworded.__setstate__(state | {"checksum": saved_form._checksum(state)})
    assert reworded.diagnostics.messages[-1] == "Other words."
    assert "ridgepath (advised)" in str(reworded.summary())
