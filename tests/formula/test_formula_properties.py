"""The formula reader against patsy, and against arbitrary text."""

import linecache

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hdvar import HighDimOLS
from tests.support import ignore_design, ignore_missing, small_frame

pytestmark = [ignore_design, ignore_missing, pytest.mark.filterwarnings("ignore:::patsy")]

FACTORS = [*"abgh.", "np.exp(a)", "center(b)", "C(k)", "C(h, Sum)", "I(a > 0)", "bs(b, df=3)"]

right_sides = st.recursive(
    st.sampled_from(FACTORS),
    lambda parts: (
        st.builds("({} {} {})".format, parts, st.sampled_from("++-*:/"), parts)
        | st.builds("{} {} {}".format, parts, st.sampled_from("+*:"), parts)
        | st.builds("({})**2".format, parts)
    ),
    max_leaves=5,
)


@st.composite
def frames(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 1000))), draw(st.integers(12, 25))

    def levels(values):
        return rng.permutation(np.resize(values[: draw(st.integers(2, len(values)))], n))

    columns = {name: rng.normal(size=n) for name in "yab"} | {
        "g": pd.Series(levels(["u", "v", "w"]), dtype=object),
        "h": pd.Categorical(levels(["r", "q", "p"])),
        "k": levels([5, 2, 11]),
    }
    return pd.DataFrame({name: columns[name] for name in draw(st.permutations(list(columns)))})


def by_name(names, values):
    """An interaction's factors may be written in any order."""
    keys = [":".join(sorted(name.split(":"))) for name in names]
    return pd.DataFrame(np.asarray(values), columns=keys).drop(columns="Intercept", errors="ignore")


@settings(max_examples=250)
@given(frames(), right_sides, st.sampled_from(["", " - 1"]))
def test_the_design_is_patsys_for_the_written_out_formula(data, right, intercept):
    dot = f"({' + '.join(data.columns.drop('y'))})"
    written_out = right.replace("np.", "np@").replace(".", dot).replace("@", ".")
    try:
        design = patsy.dmatrix(written_out + intercept, data)
        found = HighDimOLS.from_formula(f"y ~ {right}{intercept}", data)
    except ValueError as error:
        # Patsy lets removal leave nothing, or nothing to interact with.
        assume(not any(cause in str(error) for cause in ("no predictors", "must be variables")))
        raise
    expected = by_name(design.design_info.column_names, design)
    pd.testing.assert_frame_equal(by_name(found.exog_names, found.exog), expected, check_like=True)


def raised_on_purpose(error):
    """Errors that escape from other code, or from a bug of ours, have no `raise` of ours last."""
    last = error.traceback[-1]
    return "hdvar" in last.path.parts and "raise " in linecache.getline(
        str(last.path), last.lineno + 1
    )


# Formulas are run as code, so the pieces can spell nothing that has an effect.
PIECES = [
    *"yxagw~~++--*:/^().,`'\"[]{} 012=<\\#\n|%!é",
    "**",
    "I(",
    "C(",
    "Q(",
    "log(",
    "offset(",
    "if",
]
arbitrary_text = st.lists(st.sampled_from(PIECES), max_size=10).map("".join)


@settings(max_examples=1500)
@given(
    st.sampled_from(["{}", "y ~ {}", "y ~ x + {}", "y ~ I({})", "y ~ C({})", "{} ~ ."]),
    arbitrary_text,
)
def test_arbitrary_text_gives_a_model_or_a_clear_error(template, text):
    try:
        model = HighDimOLS.from_formula(template.format(text), small_frame(), eval_env=-1)
    except (ValueError, TypeError):
        error = pytest.ExceptionInfo.from_current()
        assert raised_on_purpose(error), error.getrepr()
    else:
        assert model.exog.shape == (len(model.endog), len(model.exog_names))
        assert np.isfinite(model.exog).all()


labels = st.one_of(
    st.text(max_size=6),
    arbitrary_text,
    st.integers(-3, 3),
    st.floats(),
    st.sampled_from(["C", "Q", "I", "np", "Intercept", "None", "1/0", "log(x)", "_hdvar_column_0"]),
)


@settings(max_examples=300)
@given(st.lists(labels, min_size=4, max_size=4, unique_by=str))
def test_arbitrary_labels_are_data(names):
    values = np.random.default_rng(0).normal(size=(8, 4))
    data = pd.DataFrame(values, columns=pd.Index(names, dtype=object))
    y, removed, squared = ("`" + str(name).replace("`", "``") + "`" for name in names[:3])
    formula = f"{y} ~ . - {removed} + I({squared}^2) + exp(Q({str(names[3])!r}))"
    model = HighDimOLS.from_formula(formula, data)
    np.testing.assert_array_equal(model.endog, values[:, 0])
    expected = np.column_stack([values[:, 2:], values[:, 2] ** 2, np.exp(values[:, 3])])
    np.testing.assert_allclose(model.exog, expected)
    assert [model.endog_names, *model.exog_names[:2]] == [str(names[i]) for i in (0, 2, 3)]
