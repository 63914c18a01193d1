"""Each column knows its term, for joint tests, `drop1`, `anova` and the summary."""

import csv
import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

from hdvar import HighDimOLS, HighDimOLSResults, anova
from tests.support import draw, fit, ignore_design, trial

pytestmark = ignore_design

DATA = trial().assign(t=np.arange(120), school=np.arange(120) // 6, w=np.arange(120) % 3 + 1.0)
SAVED = Path(__file__).parents[1] / "saved"


def words(summary):
    return " ".join(str(summary).split())


@pytest.mark.parametrize("term", ["g", "C(g)", "C(g, Poly)", "C(g, Treatment('q'))", "C(g, Sum)"])
@pytest.mark.parametrize("level", ["q", "B [oral]: low"])
def test_a_factors_name_tests_all_its_columns(term, level):
    data, term = DATA.replace({"g": {"q": level}}), term.replace("'q'", repr(level))
    expected = anova_lm(*(smf.ols(k, data).fit() for k in ("y ~ x0", "y ~ x0 + g"))).iloc[1]
    results = fit("y ~ x0", data, "ols", covariates=term)
    for name in (term, "g"):
        test = results.wald_test(name)
        assert (test.df_num, test.pvalue) == pytest.approx((2, expected["Pr(>F)"]))
        assert len(results.coefficients(name).params) == 2
    assert results.coefficients().summary().tables[1].data[1][0] == term


def test_an_interaction_is_the_same_in_either_order():
    results = fit("y ~ x1", DATA, "ols", covariates="g * x0")
    expected = anova_lm(*(smf.ols(f"y ~ x1 + g {k} x0", DATA).fit() for k in "+*")).iloc[1]
    for name in ("x0:g", "g:x0", "g : x0"):
        assert results.wald_test(name).fvalue == pytest.approx(expected["F"])


def test_nested_models_may_write_a_term_in_either_order():
    small = fit("y ~ x0 * g", DATA)
    one, other = (anova(small, fit(f"y ~ {k} + x1 * s", DATA)) for k in ("x0 * g", "C(g) * x0"))
    pd.testing.assert_frame_equal(one, other, rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"covariates": "d"}, {"weights": "w"}, {"groups": "school"}, {"time": "t"}]
)
def test_drop1_of_a_term_is_anova_without_it(options):
    terms = ["x0", "g", "x1", "s", "x1:s"]
    whole = fit(f"y ~ {' + '.join(terms)}", DATA, **options)
    table = whole.drop1()
    assert (table.index.name, list(table.index)) == ("term", ["x0", "g", "x1:s"])
    for term in table.index:
        smaller = fit(f"y ~ {' + '.join(k for k in terms if k != term)}", DATA, **options)
        np.testing.assert_allclose(table.loc[term], anova(smaller, whole).iloc[0], 1e-4, 1e-8)


def test_drop1_on_many_rows_is_the_rise_in_least_squares_variance():
    data = trial(3000)
    data["y"] += data["g"] == "q"
    whole = smf.ols("y ~ x0 + x1 + g", data).fit().scale
    table = fit("y ~ x0 + x1 + g", data).drop1()
    for term, row in table.iterrows():
        rise = smf.ols(f"y ~ x0 + x1 + g - {term}", data).fit().scale - whole
        assert row["tau2"] == pytest.approx(rise, abs=0.01)


def test_drop1_of_the_only_term_is_all_the_signal():
    results = fit("y ~ x2", DATA, "ridgepath")
    assert results.drop1().loc["x2", "tau2"] == pytest.approx(results.tau2, 1e-3)


def test_drop1_of_too_many_terms_points_to_components():
    y, x = draw(30, 201)
    with pytest.raises(ValueError, match="201 terms.*components="):
        HighDimOLS(y, x).fit().drop1()
    assert len(HighDimOLS(y, x, components=np.arange(201) % 2).fit().drop1()) == 2


def test_a_row_in_an_interaction_is_explained_and_centring_gives_the_average_effect():
    data = DATA.assign(age=DATA["x0"] + 40, y=DATA["y"] + DATA["d"] * DATA["x0"])
    results = fit("y ~ age + d:age", data, "ols", covariates="d")
    for summary in (results.summary(), results.coefficients().summary()):
        assert "'d', 'age'. Such a row is the effect where the other variable is 0" in words(
            summary
        )
    assert "interaction" not in words(fit("y ~ age", data, "ols", covariates="d").summary())
    centred = fit("y ~ d * center(age)", data, "ols", covariates="d").coefficients()
    effects = results.predict(data.assign(d=1.0)) - results.predict(data.assign(d=0.0))
    assert centred.params["d"] == pytest.approx(effects.mean())


def test_long_labels_are_printed_whole():
    stem = "Professional, scientific and technical services, and related activities: "
    table = fit("y ~ x0", DATA.assign(g=stem + DATA["g"]), covariates="g").coefficients("g")
    labels = list(table.params.index)
    summary = table.summary()
    assert set(labels) <= {
        row[0].strip() for row in csv.reader(io.StringIO(summary.as_csv())) if row
    }
    assert all(label in words(summary) for label in labels)
    assert max(map(len, str(summary).splitlines())) <= 78


def test_only_the_factors_that_are_shown_are_tested():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.choice(list("abc"), (40, 200))).add_prefix("m").assign(y=draw(40, 1)[0])
    table = fit("y ~ .", data, "reml").coefficients()
    _, *tests = table.summary().tables[1].data
    assert len(tests) == 100
    assert float(tests[7][1]) == pytest.approx(table.wald_test("m7").fvalue, 1e-3)


def test_a_pickled_table_is_whole_and_does_not_grow_with_the_rows():
    few, many = (fit("y ~ x0", trial(n), covariates="g * d").coefficients() for n in (300, 3000))
    loaded = pickle.loads(pickle.dumps(few))
    assert str(loaded.summary()) == str(few.summary())
    assert loaded.wald_test("d:g").pvalue == few.wald_test("d:g").pvalue
    assert len(pickle.dumps(many)) == len(pickle.dumps(few))


def test_a_table_pickled_by_an_earlier_release_opens():
    loaded = pickle.loads((SAVED / "terms" / "table.pickle").read_bytes())
    theirs = smf.ols("y ~ g * d + x0", DATA).fit()
    np.testing.assert_allclose(loaded.bse, theirs.bse)
    assert loaded.wald_test("d:g").df_num == 2
    assert (loaded.scale, loaded.nobs) == pytest.approx((theirs.scale, 120))


def test_a_result_that_coded_its_covariates_apart_still_predicts_and_tests():
    """1ad5b3e saved y ~ x0 + g + d:g with the covariates d + C(s, Sum) + C(w)."""
    loaded = HighDimOLSResults.load(SAVED / "terms" / "coded-apart.pickle")
    theirs = smf.ols("y ~ x0 + g * d + s + C(w)", DATA).fit()
    np.testing.assert_allclose(loaded.predict(DATA[:9]), theirs.predict(DATA[:9]))
    expected = theirs.wald_test_terms(scalar=True).table.loc["C(w)", "pvalue"]
    assert loaded.wald_test("w").pvalue == pytest.approx(expected)
