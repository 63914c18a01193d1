"""What a reader meets first, in the summary and in the plots."""

import pickle
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary2 import summary_col

from hdvar import HighDimMultiOLS, HighDimOLS
from tests import real_data
from tests.support import (
    FAILED_CHECK,
    assert_answers,
    draw,
    ignore_design,
    ignore_missing,
    may_warn,
)

pytestmark = [ignore_design, ignore_missing]


def real(name, outcome=None):
    y = real_data.read(name)[outcome or real_data.WIDE[name]]
    return HighDimOLS(y, real_data.predictors(name), "mean")


def opening(results):
    return "\n".join(str(results.summary()).splitlines()[:10])


def assert_points_to_the_default(results):
    text, default = opening(results), results.model.fit()
    assert_answers(results, results)
    assert f"sigma2 = {default.sigma2:.4g} and r2 = {default.r2:.3f}" in " ".join(text.split())
    assert "Checks FAILED" in text
    assert opening(pickle.loads(pickle.dumps(results))) == text
    assert default.diagnostics.passed


@may_warn("noise has outliers", "predictors are correlated")
@pytest.mark.real_data
@pytest.mark.parametrize("name", ["wheat", "gasoline", "tecator", "permeability_qsar"])
def test_ten_lines_give_a_failed_fits_own_answer_and_the_defaults(name):
    # In wheat's other trials, neighbouring lines share enough noise to call for another model.
    results = real(name, "4" if name == "wheat" else None).fit("moments")
    assert_points_to_the_default(results)


@may_warn("noise has outliers")
@pytest.mark.parametrize("method", ["reml", "ols"])
def test_if_only_the_errors_fail_the_opening_says_so(method, rng):
    _, x = draw(600, 30)
    results = HighDimOLS(x.sum(axis=1) / 4 + rng.laplace(size=600), x).fit(method)
    assert "do not rely on these standard errors" in opening(results)
    assert_points_to_the_default(results)


@may_warn(FAILED_CHECK)
def test_an_impossible_value_is_never_given():
    seen = 0
    for seed in range(25):
        model = HighDimOLS(*draw(20, 60, seed, rho=0.9, tau2=30))
        results = model.fit("ridgepath")
        text = opening(results)
        assert not re.search(r"(explain|SD is) (-|nan)", text)
        if results.sigma2 < 0:
            seen += 1
            assert "explain between" in text
            assert_answers(results, results)
    assert seen


@pytest.mark.parametrize("unit", [1e-100, 0.02, 1, 3e4, 1e100])
def test_a_sound_fit_opens_with_its_answer(unit):
    y, x = draw(200, 20)
    model = HighDimOLS(y * unit, x)
    results = model.fit("ols")
    assert opening(results).splitlines()[2].startswith("In a linear model, the predictors explain")
    assert_answers(results, results)
    assert "Checks passed" in opening(results)
    assert "NOT CHECKED" in opening(model.fit(check=False))
    assert "<strong>" not in results.summary().as_html()


@may_warn("predictors are correlated", "share some of their noise")
@pytest.mark.real_data
def test_checks_do_not_contradict_the_rest():
    gasoline = real("gasoline").fit("moments")
    assert re.findall(r"(?m)^.*the ridge path .* (ok|FAILED)$", str(gasoline.summary())) == [
        "FAILED"
    ]
    assert gasoline.diagnostics.table.index.str.contains("the ridge path").sum() == 2
    assert gasoline.summary().as_html().startswith('<div role="alert"')
    soil = real("nirsoil", "CEC").fit("moments")
    assert soil.classical is None
    assert "least squares" not in " ".join(str(soil.summary()).split())


@may_warn("predictors are so correlated")
def test_many_outcomes_start_with_their_verdict():
    y, x = draw(100, 60, rho=0.9)
    many = HighDimMultiOLS(np.column_stack([y, x.sum(axis=1) + y]), x).fit("moments")
    assert opening(many).splitlines()[2].startswith("Checks FAILED")


@may_warn("Noise and signal add up", "predictors are correlated")
@pytest.mark.real_data
@pytest.mark.parametrize("saved", [False, True])
def test_the_plot_marks_each_methods_own_verdict(saved):
    results = real("tecator").fit()
    failed = [not results.model.fit(name).diagnostics.passed for name in results.compare().index]
    figure = (pickle.loads(pickle.dumps(results)) if saved else results).plot_compare()
    (ax,) = figure.axes
    assert ["FAILED" in each.get_text() for each in ax.child_axes[0].get_yticklabels()] == failed
    assert 0 < sum(failed) < len(failed)
    assert ax.get_xscale() == "symlog"
    plt.close(figure)


@pytest.mark.parametrize("plot", ["plot_compare", "plot_spectrum", "plot_residuals"])
def test_nothing_is_clipped_or_covered(plot):
    y, x = draw(60, 40, rho=0.8)
    data = {"a rather long name " * 6: y} | {f"x{j}": column for j, column in enumerate(x.T)}
    figure = getattr(HighDimOLS.from_formula(f"`{next(iter(data))}` ~ .", data).fit(), plot)()
    figure.canvas.draw()
    drawn, (ax,) = figure.get_tightbbox(), figure.axes
    assert all(figure.bbox_inches.padded(0.01).contains(*corner) for corner in drawn.corners())
    if ax.get_legend():
        assert ax.get_legend().get_window_extent().y0 >= ax.bbox.y1 - 1
    plt.close(figure)


def test_statsmodels_compatibility():
    results = HighDimOLS(*draw(80, 10)).fit()
    assert str(summary_col([results], include_r2=False)).count(f"{results.r2:.4f}") == 1
    assert f"R-squared {results.r2:.4f}" in " ".join(str(summary_col([results])).split())
    assert results.rsquared == results.rsquared_adj == results.r2
    for name, way in {
        "summary2": "summary_frame",
        "df_resid": "classical",
        "compare_f_test": "anova",
    }.items():
        with pytest.raises(AttributeError, match=way) as caught:
            getattr(results, name)
        assert "d >" not in str(caught.value)


def test_a_doubt_about_the_data_comes_with_the_verdict():
    y, x = draw(200, 20)
    assert "see the notes" not in opening(HighDimOLS(y, x).fit())
    assert "drew 1 warning" in opening(HighDimOLS(y, np.column_stack([x, 2 * y])).fit(check=False))


@may_warn("share some of their noise")
def test_the_slim_summary_keeps_to_20_lines_whatever_it_has_to_say(rng):
    (y, x), label, unit = draw(120, 30), "a rather long label " * 4, np.arange(120) // 6
    data = pd.DataFrame(x + rng.normal(size=(20, 30))[unit]).add_prefix("x")
    data = data.assign(**{label: y + 4 * rng.normal(size=20)[unit]}, code=[-999, *np.ones(119)])
    data = data.set_axis(pd.MultiIndex.from_arrays([unit, np.arange(120)], names=[label, "t" * 60]))
    results = HighDimOLS.from_formula(f"`{label}` ~ .", data, covariates="x0").fit()
    lines = str(results.summary(slim=True)).splitlines()
    assert len(lines) <= 20
    assert max(map(len, lines)) <= 78
    assert all(word in " ".join(lines) for word in ("FAILED", "groups=", "drew 1 warning", "snr"))


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["tecator", "riboflavin", "gasoline", "chem_proc_yield"])
@pytest.mark.parametrize("method", ["auto", "moments", "reml", "ridgepath"])
def test_nothing_is_said_twice_and_no_warning_quotes_a_statistic(name, method):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = real(name).fit(method)
    for each in caught:
        assert not re.search(r"z =|chi2|kurtosis|direction|spectrum|eigen|Gram", str(each.message))
    summary = results.summary()
    text = " ".join([str(summary).split("=" * 78)[1], summary.extra_txt or ""])
    sentences = re.split(r"(?<=\.) (?:\[\d+\] )?", " ".join(text.split()))
    assert len(set(sentences)) == len(sentences)
    assert text.count("with no method") <= 1
    assert len(str(results.summary(slim=True)).splitlines()) <= 20


def test_a_fault_in_the_data_is_the_first_note_and_bounded_intervals_are_advised_once():
    y, x = draw(20, 60, 1, rho=0.9, tau2=30)
    results = HighDimOLS(y, np.column_stack([x, 2 * y])).fit("reml")
    assert "copy of the outcome" in results.summary().extra_txt.splitlines()[1]
    assert results.summary().extra_txt.count("Wald intervals are unreliable") == 1


@may_warn("share some of their noise")
def test_the_plot_tells_failed_errors_and_shared_noise_from_other_failures(rng):
    def remarks(results):
        figure = results.plot_compare()
        labels = figure.axes[0].child_axes[0].get_yticklabels()
        plt.close(figure)
        return dict(zip(results.compare().index, (k.get_text() for k in labels), strict=True))

    y, x = draw(600, 30)
    heavy = HighDimOLS(x.sum(axis=1) / 4 + rng.laplace(size=600), x).fit("ridgepath")
    assert remarks(pickle.loads(pickle.dumps(heavy)))["ols"].endswith("only std err FAILED")
    walks = HighDimOLS(y[:150].cumsum(), x[:150].cumsum(axis=0)).fit()
    assert remarks(walks)["ridgepath"].endswith("ignores shared noise")
