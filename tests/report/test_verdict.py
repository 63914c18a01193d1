"""What a reader meets first, in the summary and in the plots."""

import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from statsmodels.iolib.summary2 import summary_col

from hdvar import HighDimMultiOLS, HighDimOLS
from tests import real_data
from tests.support import draw, ignore_assumptions, ignore_design, ignore_missing

pytestmark = [ignore_assumptions, ignore_design, ignore_missing]


def real(name, outcome=None):
    y = real_data.read(name)[outcome or real_data.WIDE[name]]
    return HighDimOLS(y, real_data.predictors(name), "mean")


def opening(results):
    return "\n".join(str(results.summary()).splitlines()[:10])


def numbers(label, text):
    line = re.search(rf"{label} ?[=:] (.*?\])", text)[1]
    return np.array(re.findall(r"\d[\d.e+-]*", line), dtype=float)


def assert_gives_the_recommended_fit(results):
    text = opening(results)
    assert text.splitlines()[2].startswith("Checks FAILED")
    recommended = eval("results.model." + re.search(r"Use (fit\(.*\)), which", text)[1])
    ends = recommended.conf_int(method="bounded")
    for name in ("sigma2", "r2"):
        expected = [recommended.params[name], *ends.loc[name]]
        np.testing.assert_allclose(numbers(name, text), expected, rtol=5e-4)
    np.testing.assert_allclose(numbers("noise SD", text) ** 2, numbers("sigma2", text), rtol=2e-3)
    assert opening(pickle.loads(pickle.dumps(results))) == text
    return recommended


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["wheat", "gasoline", "tecator", "permeability_qsar"])
def test_ten_lines_give_the_recommended_fit(name):
    # In wheat's other trials, neighbouring lines share enough noise to call for another model.
    results = real(name, "4" if name == "wheat" else None).fit()
    assert assert_gives_the_recommended_fit(results).diagnostics.passed


@pytest.mark.parametrize("method", ["reml", "ols"])
def test_if_only_the_errors_fail_the_robust_ones_come_first(method, rng):
    _, x = draw(600, 30)
    results = HighDimOLS(x.sum(axis=1) / 4 + rng.laplace(size=600), x).fit(method)
    assert "do not rely on the standard errors" in opening(results)
    assert assert_gives_the_recommended_fit(results).cov_type == "robust"


def test_an_impossible_value_is_never_given():
    seen = 0
    for seed in range(25):
        model = HighDimOLS(*draw(20, 60, seed, rho=0.9, tau2=30))
        text = opening(model.fit())
        assert not re.search(r"(sigma2|r2|SD) ?[=:] (-|nan)", text)
        if "Use fit" in text and model.fit("ridgepath").sigma2 < 0:
            seen += 1
            assert "r2 is between" in text
    assert seen


def test_a_sound_fit_gives_its_noise_sd():
    model = HighDimOLS(*draw(200, 20))
    results = model.fit("ols")
    expected = np.sqrt([results.sigma2, *results.conf_int(method="bounded").loc["sigma2"]])
    np.testing.assert_allclose(numbers("Noise SD", opening(results)), expected, rtol=5e-4)
    assert "Checks passed" in opening(results)
    assert "NOT CHECKED" in opening(model.fit(check=False))
    assert "<strong>" not in results.summary().as_html()


@pytest.mark.real_data
def test_checks_do_not_contradict_the_rest():
    gasoline = real("gasoline").fit()
    assert re.findall(r"(?m)^.*the ridge path .* (ok|FAILED)$", str(gasoline.summary())) == [
        "FAILED"
    ]
    assert gasoline.diagnostics.table.loc["Difference from the ridge path (|z|)", "passed"]
    assert gasoline.summary().as_html().startswith('<div role="alert"')
    soil = real("nirsoil", "CEC").fit()
    assert soil.classical is None
    assert "least squares" not in " ".join(str(soil.summary()).split())


def test_many_outcomes_start_with_their_verdict():
    y, x = draw(100, 60, rho=0.9)
    many = HighDimMultiOLS(np.column_stack([y, x.sum(axis=1) + y]), x).fit()
    assert opening(many).splitlines()[2].startswith("Checks FAILED")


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
